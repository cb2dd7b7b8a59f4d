"""Awkward calls and damaged files must end in a finite result or in a refusal, within a minute."""

import tempfile
import time
from pathlib import Path

from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import duration, share, worst
from benchmarks.records import awkward

PATIENCE = 60.0
"""No record here has more than 2,100 samples, so a call that takes a minute counts as hung."""


def awkward_call(call, seed):
    if call is awkward.random_file:
        awkward.sound_files()  # They are made once, outside the time of a call.
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        return {
            "refused": awkward.outcome(call, seed, Path(folder)) == "refused",
            "time": time.process_time() - started,
        }


BENCHMARKS = [
    Benchmark(
        "stress",
        awkward_call,
        {
            "fits": awkward.random_fit,
            "text tables": awkward.random_text,
            "saved results": awkward.random_load,
            "files of other formats": awkward.random_file,
        },
        [share("refused", best=None), worst("longest time", "time", duration)],
        runs=(150, 5000),
        patience=PATIENCE,
    )
]
