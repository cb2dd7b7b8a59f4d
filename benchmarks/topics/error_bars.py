"""The 95 % intervals should hold the truth under each option, under each pair of options, and after each repair."""

import numpy as np

import arivc
import systems
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import Figure, coverage, share
from benchmarks.board.meter import fit, generator
from benchmarks.records import error_bars
from benchmarks.records.judging import REPAIRS

NEED_EVEN_SAMPLES = {"band", "period", "controller"}
"""arivc refuses these options on uneven timestamps, which `tests/fit/test_properties.py` checks."""
ALLOWED_PAIRS = [pair for pair in error_bars.pairs() if not ("uneven" in pair and pair & NEED_EVEN_SAMPLES)]
VALUES = [coverage("coverage", "all"), coverage("frequency", "hz"), coverage("damping"), coverage("gain")]


def with_all(scores):
    """The scores by kind are joined by all of them together."""
    return scores | {"all": scores}


def under_options(chosen, seed):
    return with_all(error_bars.scores(*error_bars.case(generator(seed, *sorted(chosen)), chosen)))


def plate(case, seed):
    closed, shapes = case
    data, controller = systems.plate(generator(seed), 5000, closed), systems.PLATE_CONTROLLER if closed else None
    result = fit(data, systems.PLATE.terms, controller=controller, shapes=shapes, delay=0.0)
    mac = np.diag(arivc.mac([mode.shape for mode in result.model.modes], systems.PLATE_SHAPES))
    return with_all(error_bars.scores(systems.PLATE, result)) | {"least MAC": mac.min()}


def after_repair(kind, seed):
    model, result = error_bars.spoilt(generator(seed, kind), kind)
    scores = error_bars.scores(model, result)
    if kind == "friction":
        found = result.friction is not None
        scores["friction"] = (result.friction - error_bars.FRICTION) / result.friction_error if found else np.inf
    return with_all(scores) | {"repaired": any(own.kind == kind and own.repaired for own in result.findings)}


BENCHMARKS = [
    Benchmark(
        "options",
        under_options,
        {"none": set()} | {option: {option} for option in error_bars.OPTIONS},
        [*VALUES, coverage("delay")],
        runs=(30, 300),
        pooled=True,
    ),
    Benchmark(
        "option-pairs",
        under_options,
        {" + ".join(sorted(pair)): pair for pair in ALLOWED_PAIRS},
        VALUES[:1],
        runs=(6, 100),
        pooled=True,
        brief=True,
    ),
    Benchmark(
        "plate",
        plate,
        {
            f"{loop} loop{', real shapes' * bool(shapes)}": (loop == "closed", shapes)
            for loop in ("open", "closed")
            for shapes in (None, "real")
        },
        [*VALUES, Figure("least MAC", pool=np.min, form="{:.4f}".format, best=1.0)],
        runs=(6, 300),
        pooled=True,
    ),
    Benchmark(
        "repairs",
        after_repair,
        {kind: kind for kind in sorted(REPAIRS)},
        [share("repaired"), *VALUES, coverage("friction")],
        runs=(15, 300),
        pooled=True,
    ),
]
