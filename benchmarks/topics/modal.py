"""Simulated modal tests show whether the modes are found with nothing stated, and whether their errors hold."""

import numpy as np

from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import Figure, coverage, percent, share, worst
from benchmarks.board.meter import fit
from benchmarks.records import structures


def modal_test(make, seed):
    data, truth = make(seed)
    errors = structures.errors(fit(data), truth)
    return {"right": bool(errors)} | dict(zip(("frequency", "damping", "least MAC"), errors or (), strict=False))


def errors_by_blocks(make, seed):
    """With 120 points, the covariance is kept by blocks."""
    deviations = structures.deviations(*make(seed, 120, count=10, lines=800))
    return dict(zip(("frequency", "damping", "gains"), deviations, strict=True))


BENCHMARKS = [
    Benchmark(
        "modal",
        modal_test,
        structures.KINDS,
        [
            share("right"),
            worst("frequency", form=lambda error: f"{100 * error:.3f} %"),
            worst("damping", form=percent),
            Figure("least MAC", pool=np.min, form="{:.3f}".format, best=1.0),
        ],
        runs=(2, 20),
        pooled=True,
    ),
    Benchmark(
        "modal-errors",
        errors_by_blocks,
        {"independent in each path": structures.structure, "mostly the force's": structures.with_common_noise},
        [coverage("frequency"), coverage("damping"), coverage("gains")],
        runs=(4, 50),
    ),
]
