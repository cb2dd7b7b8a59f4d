"""Modal tests with nothing stated, beside sdypy-EMA's LSCF and LSFD and scikit-rf's vector fitting, on one thread.

python benchmarks/modal_tests.py [speed | size | kinds | errors] [FILE.npz ...]

Each file is a measured structure for `speed`, with the arrays `hz` and `response`. Vector fitting is told as many
pole pairs as there are modes, and gets five steps.
"""

import multiprocessing
import resource
import sys
from pathlib import Path

import numpy as np

import arivc
import common
import peers
import structures

SIZES = {
    "20 modes, 10 points": lambda: structures.structure(0, 10),
    "20 modes, 30 points": lambda: structures.structure(0, 30),
    "20 modes, 100 x 2": lambda: structures.structure(0, 100, 2),
    "20 modes, 300 x 3": lambda: structures.structure(0, 300, 3),
    "wafer stage": lambda: structures.stage(0),
}
FILES = [Path(word) for word in sys.argv[1:] if word.endswith(".npz")]
MOST_PATHS_FOR_VECTOR_FITTING = 100  # it takes half a minute for 200


def fitted(data):
    result = arivc.fit(data, threads=1)
    return np.array([mode.pole for mode in result.modes]) / (2 * np.pi)


def damping_error(poles, truth):
    """The worst over the true modes, each against the nearest pole."""
    if truth is None or not len(poles):
        return f"{len(poles):3} poles"
    nearest = poles[np.abs(np.abs(poles) - truth.hz[:, None]).argmin(axis=1)]
    return f"{100 * np.abs(-nearest.real / np.abs(nearest) / truth.damping - 1).max():7.2f} %"


def speed():
    print(f"{'seconds, and worst damping error':34}{'arivc':19}{'LSCF and LSFD':19}{'vector fitting':17}arivc / LSCF")
    measured = {path.stem: lambda path=path: (arivc.FrequencyData(**np.load(path)), None) for path in FILES}
    for name, make in (SIZES | measured).items():
        data, truth = make()
        paths = data.response.reshape(len(data), -1)
        pairs = len(fitted(data)) + 1 if truth is None else len(truth.hz) + (name == "wafer stage")
        calls = [lambda data=data: fitted(data), lambda data=data, paths=paths: peers.lscf(data.hz, paths)]
        if paths.shape[1] <= MOST_PATHS_FOR_VECTOR_FITTING:
            calls.append(lambda data=data, paths=paths, pairs=pairs: peers.shared_poles(data.hz, paths, pairs))
        timings = common.timed(*calls, seconds=0)
        cells = "".join(f"{seconds:7.2f}{damping_error(poles, truth):>12}" for seconds, poles in timings)
        print(f"{name:30}{cells:57}{timings[0][0] / timings[1][0]:10.2f}", flush=True)


def peak_beyond(hz, response, pipe):
    """Runs in a fresh process, whose peak so far is that of holding the data twice."""
    data = arivc.FrequencyData(hz=hz, response=response)
    before = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    arivc.fit(data, threads=1).summary()
    pipe.send(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)


def size():
    data = structures.structure(0, 300, 3)[0]
    context = multiprocessing.get_context("forkserver")
    ours, theirs = context.Pipe()
    context.Process(target=peak_beyond, args=(data.hz, data.response, theirs)).start()
    print(f"300 x 3: peak memory beyond the data is {ours.recv() / data.response.nbytes:.1f} times their size")
    for few, inputs in ((30, 3), (200, 1)):
        both = [structures.structure(0, outputs, inputs)[0] for outputs in (few, 10 * few)]
        (short, _), (long, _) = common.timed(*(lambda data=data: fitted(data) for data in both), seconds=0)
        print(f"{10 * few} x {inputs} takes {long / short:.1f} times as long as {few} x {inputs}: {long:.1f} s")


def kinds(seeds=20):
    print(f"{'':26}right  worst frequency, damping, MAC   median seconds")
    for name, make in structures.KINDS.items():
        runs = [(*common.timed_fit(data), truth) for data, truth in map(make, range(seeds))]
        errors = np.array([own for result, _, truth in runs if (own := structures.errors(result, truth))])
        worst = f"{100 * errors[:, 0].max():10.3f} % {100 * errors[:, 1].max():8.1f} % {errors[:, 2].min():7.3f}"
        print(f"{name:26}{len(errors):3}/{seeds} {worst} {np.median([run[1] for run in runs]):8.1f}", flush=True)


def errors(seeds=30):
    """The share of 95 % intervals that hold the truth, with the covariance by blocks."""
    for name, make in (("independent noise", structures.structure), ("common noise", structures.with_common_noise)):
        deviations = [structures.deviations(*make(seed, 120, count=10, lines=800)) for seed in range(seeds)]
        shares = (100 * np.mean(np.abs(np.concatenate(own)) < 1.96) for own in zip(*deviations, strict=True))
        print("{:20} frequency {:.1f} %, damping {:.1f} %, gains {:.1f} %".format(name, *shares), flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, size, kinds, errors)}
    for word in [word for word in sys.argv[1:] if word in parts] or parts:
        parts[word]()
