"""`arivc.read` is timed beside `pandas.read_csv` on a long table of text."""

import tempfile
import time
from pathlib import Path

import numpy as np

import arivc
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import ratio, seconds
from benchmarks.board.meter import race

ROWS = 300_000
"""So many rows take a tenth of a second to read, beside which opening the file does not count."""
DIALECTS = {
    "commas, 6 decimals": ({}, {"float_format": "%.6f"}),
    "commas, 17 digits": ({}, {}),
    "semicolons, decimal commas, CRLF": (
        {"sep": ";", "decimal": ","},
        {"float_format": "%.6f", "lineterminator": "\r\n"},
    ),
}


def read(case, seed):
    import pandas as pd

    (dialect, style), (u, y) = case, np.random.default_rng(seed).standard_normal((2, ROWS))
    frame = pd.DataFrame({"time": np.arange(ROWS) / 1000, "force": u, "position": y})
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "rig.csv"), index=False, **dialect, **style)
        times, values = race(
            {"arivc": lambda: arivc.read(path, u="force", y="position")},
            {"pandas": lambda: pd.read_csv(path, **dialect)},
            clock=time.perf_counter,
        )
        assert "pandas" not in values or np.allclose(values["arivc"].y, values["pandas"].position, rtol=0, atol=1e-12)
    return times


BENCHMARKS = [
    Benchmark(
        "reading",
        read,
        DIALECTS,
        [seconds("time", "arivc"), ratio("over pandas'", "arivc", "pandas")],
        runs=(1, 3),
        speed=True,
    )
]
