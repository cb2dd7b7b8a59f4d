"""Modal tests with nothing stated are timed beside sdypy-EMA's LSCF and LSFD, and beside scikit-rf's vector fitting."""

from functools import partial

import numpy as np

from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import median, ratio, seconds, small_percent
from benchmarks.board.meter import fitting, race
from benchmarks.records import structures
from benchmarks.rivals import peers
from benchmarks.topics.measured_modes import STRUCTURES

MOST_PATHS_FOR_VECTOR_FITTING = 100
"""It takes half a minute for 200."""
RIVALS = "LSCF", "vector fitting"


def poles_by_method(data, pairs):
    """This returns each method's time, and its poles in Hz. Vector fitting is told the number of pairs."""
    paths = data.response.reshape(len(data), -1)
    rivals = {"LSCF": lambda: peers.lscf(data.hz, paths)}
    if paths.shape[1] <= MOST_PATHS_FOR_VECTOR_FITTING:
        rivals["vector fitting"] = lambda: peers.shared_poles(data.hz, paths, pairs)
    times, poles = race({"arivc": fitting(data)}, rivals)
    return times, poles | {"arivc": np.array([mode.pole for mode in poles["arivc"].modes]) / (2 * np.pi)}


def damping_error(poles, truth):
    """This returns the worst relative error over the true modes, each against the nearest pole."""
    if not len(poles):
        return np.inf
    nearest = poles[np.abs(np.abs(poles) - truth.hz[:, None]).argmin(axis=1)]
    return np.abs(-nearest.real / np.abs(nearest) / truth.damping - 1).max()


def simulated(make, seed):
    data, truth = make(seed)
    times, poles = poles_by_method(data, len(truth.hz) + (make is structures.stage))  # A rigid body takes a pair.
    return times | {f"{name}'s error": damping_error(own, truth) for name, own in poles.items()}


def measured(structure, _):
    times, poles = poles_by_method(structure.data(), structure.pairs)
    return times | {f"{name}'s modes": len(own) for name, own in poles.items()}


def size(case, seed):
    outputs, inputs = case
    few, many = (structures.structure(seed, count, inputs)[0] for count in (outputs, 10 * outputs))
    return race({"few": fitting(few), "many": fitting(many)})[0]


TIMES = [seconds("time", "arivc"), *(ratio(f"over {rival}'s", "arivc", rival) for rival in RIVALS)]
SIZES = {
    f"20 modes, {outputs} × {inputs}": partial(structures.structure, outputs=outputs, inputs=inputs)
    for outputs, inputs in ((10, 1), (30, 1), (100, 2), (300, 3))
} | {"wafer stage, 17 modes, 4 × 13": structures.stage}
BENCHMARKS = [
    Benchmark(
        "modal-speed",
        simulated,
        SIZES,
        [*TIMES, *(median(f"{name}'s error", form=small_percent) for name in ("arivc", *RIVALS))],
        runs=(2, 3),
        speed=True,
        long=list(SIZES)[1:],
    ),
    Benchmark(
        "modal-size",
        size,
        {"3 × 3 to 30 × 3": (3, 3), "30 × 3 to 300 × 3": (30, 3), "200 × 1 to 2,000 × 1": (200, 1)},
        [seconds("time of the larger", "many"), ratio("over the smaller's", "many", "few")],
        runs=(1, 3),
        speed=True,
        long={"30 × 3 to 300 × 3", "200 × 1 to 2,000 × 1"},
    ),
    Benchmark(
        "measured-speed",
        measured,
        STRUCTURES,
        [*TIMES, *(median(f"{name}'s modes", form="{:.0f}".format, best=None) for name in ("arivc", *RIVALS))],
        runs=(1, 3),
        speed=True,
        long={"rail wheel, 12 points"},
        measured=True,
    ),
]
