"""A worker is a process that imports one build of arivc and makes calls on request, under a watchdog."""

import contextlib
import faulthandler
import hashlib
import importlib
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import arivc
from benchmarks import ROOT
from benchmarks.board import meter

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")} | {"VECLIB_MAXIMUM_THREADS": "1"}
LAST_WORDS = 4000
"""A crash is reported with this many bytes of the worker's output, which hold a traceback."""


class WorkerError(Exception):
    """The worker has ended during a call."""


class Worker:
    """The process starts at the first call, and again after a crash.

    `build` is the folder of an unpacked wheel. Without it, the worker imports what this process would.
    """

    def __init__(self, build=None, **environment):
        path = [build, os.environ.get("PYTHONPATH"), ROOT]
        self.environment = os.environ | ONE_THREAD | environment
        self.environment["PYTHONPATH"] = os.pathsep.join(str(folder) for folder in path if folder)
        self.build, self.process = build, None

    def call(self, function, *arguments, patience=600.0):
        """This returns the value of a module's function, or raises `WorkerError` if that takes the process down."""
        if self.process is None:
            self.output = tempfile.TemporaryFile()  # noqa: SIM115
            command = [sys.executable, "-c", f"import {__name__} as worker; worker.serve()"]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": self.output}
            self.process = subprocess.Popen(command, env=self.environment, **pipes)
            self.call(prepare, self.build)
        try:
            pickle.dump((function, arguments, patience), self.process.stdin)
            self.process.stdin.flush()
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            code = self.process.wait()
            self.output.seek(max(0, self.output.seek(0, os.SEEK_END) - LAST_WORDS))
            words = self.output.read().decode(errors="replace")
            self.close()
            cause = f"was stopped after {patience:g} s" if "Timeout (" in words else f"ended with code {code}"
            raise WorkerError(f"{words}\nThe worker {cause}.") from None

    def stop(self):
        """This ends the process from another thread, whose call then raises `WorkerError`."""
        if process := self.process:
            process.kill()

    def close(self):
        """This ends the process and frees its pipes."""
        process, self.process = self.process, None
        if process is not None:
            process.kill()
            with contextlib.suppress(OSError), self.output, process:
                pass


def in_fresh_process(function, *arguments, **environment):
    """This makes a call on the same build in a process of its own, for a peak of memory or another environment."""
    with contextlib.closing(Worker(**environment)) as worker:
        return worker.call(function, *arguments)


def serve():
    """The worker answers calls until its input ends. Whatever a library prints goes to the error stream."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    faulthandler.enable()
    while sys.stdin.buffer.peek():
        function, arguments, patience = pickle.load(sys.stdin.buffer)
        faulthandler.dump_traceback_later(patience, exit=True)
        value = function(*arguments)
        faulthandler.cancel_dump_traceback_later()
        pickle.dump(value, answers)
        answers.flush()


def prepare(build):
    """This checks that all of arivc comes from the build, and makes a first fit, so that no trial pays for loading."""
    u = np.random.default_rng(0).standard_normal(300)
    arivc.fit(arivc.Data(u=u, y=arivc.Model([arivc.Lag(5, 1)]).simulate(u, 1) + 0.01 * u[::-1], dt=1), threads=1)
    for name, module in list(sys.modules.items()) if build else ():
        file = getattr(module, "__file__", None)
        if name.split(".")[0] == "arivc" and file and not Path(file).resolve().is_relative_to(Path(build).resolve()):
            raise ImportError(f"{name} was imported from {file}, and not from the wheel")


def identity():
    """This names the imported build by its version and by a digest of its code."""
    digest = hashlib.sha256()
    for path in sorted(Path(arivc.__file__).parent.rglob("*")):
        digest.update(path.read_bytes() if path.suffix in (".py", ".so", ".pyd") else b"")
    return f"arivc {arivc.__version__} ({digest.hexdigest()[:8]})"


def run_trial(module, name, label, seed, rivals, records):
    """This finds a benchmark by its name, since its cases need not be picklable, and runs one trial of it."""
    (benchmark,) = (own for own in importlib.import_module(module).BENCHMARKS if own.name == name)
    return meter.observe(benchmark.trial, benchmark.cases[label], seed, rivals, records)
