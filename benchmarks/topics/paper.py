"""The paper's examples show the variance, the bias in a tight loop, and how poor a start may be."""

import numpy as np

import arivc
import systems
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import Figure, Target, coverage, share
from benchmarks.board.meter import fit, generator

SAMPLES = 20_000
PAPER = systems.AS_IN_THE_PAPER
# These are N × MSE in the limit, from an independent NumPy implementation.
GAINS, CRAMER_RAO = [35.7, 2.71, 0.441, 0.221], [34.9, 2.57, 0.397, 0.154]
CLOSED = [0.20, 0.035, 14.5, 1.3e-3, 1.5e-5, 6.9]
SAME_OPTIMUM = 0.5
"""Two fits within this share of a standard error have found the same optimum; others lie many errors apart."""


def additive(data, start, **options):
    result = fit(data, start, **PAPER | options)
    return result, result.beta, result.stderr


def unfactored(data, start):
    """SRIVC estimates other parameters, so it has no standard errors of these."""
    result = fit(data, systems.unfactored(start), method="plain")
    return result, systems.factored_beta(result.model), None


OPEN_LOOP = systems.open_loop, systems.OPEN_BETA, slice(2, None, 3)
CLOSED_LOOP = systems.closed_loop, systems.CLOSED_BETA, slice(None)
STUDIES = {
    "open loop": (*OPEN_LOOP, GAINS, additive),
    "open loop, noise model": (*OPEN_LOOP, CRAMER_RAO, lambda *given: additive(*given, noise="auto")),
    "open loop, unfactored SRIVC": (*OPEN_LOOP, GAINS, unfactored),
    "closed loop": (*CLOSED_LOOP, CLOSED, lambda *given: additive(*given, controller=systems.CLOSED_CONTROLLER)),
}


def variance(case, seed):
    (record, truth, chosen, limits, estimator), rng = case, generator(seed)
    result, beta, stderr = estimator(record(rng, SAMPLES), systems.perturbed(rng, truth, 0.05))
    seen = {"squares": dict(enumerate(SAMPLES * (beta - truth)[chosen] ** 2 / limits)), "converged": result.converged}
    if stderr is None:
        return seen
    mode, true_mode, errors = result.model.terms[0], systems.modes(truth)[0], result.errors[0]
    return seen | {
        "variances": dict(enumerate(SAMPLES * stderr[chosen] ** 2 / limits)),
        "coverage": dict(enumerate((beta - truth) / stderr)),
        "first mode": {name: (getattr(mode, name) - getattr(true_mode, name)) / errors[name] for name in errors},
    }


def of_additive(low, high):
    """These targets hold from 300 runs on, where chance moves a mean square by 8 % and a coverage by 1.3 points."""
    return {label: Target(low, high, runs=300) for label in STUDIES if "unfactored" not in label}


START, BLANK = [arivc.RigidBody(90.0), arivc.Mode(58.0, 0.03, -6e-4)], [arivc.RigidBody(), arivc.Mode()]
LOOP_FITS = {
    "with the controller": lambda data: fit(data, START, controller=systems.RIGID_CONTROLLER, **PAPER),
    "with the controller, all automatic": lambda data: fit(data, BLANK, controller=systems.RIGID_CONTROLLER),
    "from r alone": lambda data: fit(data, START, delay=0.0, noise="white"),
    "from r alone, all automatic": lambda data: fit(data, BLANK),
    "loop ignored": lambda data: fit(arivc.Data(u=data.u, y=data.y, dt=data.dt), START, **PAPER),
}
RIGID_GAIN = systems.RIGID.terms[0].gain
UNBIASED = {label: Target(RIGID_GAIN - 3, RIGID_GAIN + 3, runs=30) for label in LOOP_FITS if label != "loop ignored"}
"""The mean of 30 gains scatters by about 1.5, and ignoring the loop takes 60 from it."""


def tight_loop(way, seed):
    result = way(systems.rigid_loop(generator(seed), SAMPLES, 0.15))
    gain = result.beta[0]
    return {"gain": gain, "coverage": (gain - RIGID_GAIN) / result.stderr[0], "converged": result.converged}


def far_start(rng):
    return systems.open_loop(rng, SAMPLES), systems.perturbed(rng, systems.OPEN_BETA, 0.5), systems.OPEN


def printed_start(rng):
    return systems.beam(rng), systems.modes(systems.BEAM_START), systems.BEAM


def poor_start(make, seed):
    """A method finds the system if its fit from the start ends where that from the truth does."""
    data, start, truth = make(generator(seed))

    def found(method):
        options = PAPER | {"method": method, "delay": truth.delay}
        best, result = fit(data, truth.terms, **options), fit(data, start, **options)
        return result.converged and np.all(np.abs(result.beta - best.beta) < SAME_OPTIMUM * best.stderr)

    return {"default method": found("auto"), "plain method": found("plain")}


BENCHMARKS = [
    Benchmark(
        "paper",
        variance,
        STUDIES,
        [
            Figure("N × MSE over its limit", "squares", np.mean, apart="each", target=of_additive(0.7, 1.3)),
            Figure(
                "stated variance over the limit",
                "variances",
                np.mean,
                best=1.0,
                apart="range",
                target=of_additive(0.9, 1.1),
            ),
            coverage("coverage", apart="range", target=of_additive(0.9, 0.99)),
            Figure(
                "scatter in standard errors",
                "first mode",
                np.std,
                test=None,
                apart="range",
                target=of_additive(0.85, 1.15),
            ),
            share("converged"),
        ],
        runs=(300, 300),
    ),
    Benchmark(
        "tight-loop",
        tight_loop,
        LOOP_FITS,
        [
            Figure("mean gain", "gain", np.mean, "{:.1f}".format, best=RIGID_GAIN, test="difference", target=UNBIASED),
            Figure("standard deviation", "gain", np.std, test=None),
            coverage("coverage"),
            share("converged"),
        ],
        runs=(30, 300),
    ),
    Benchmark(
        "poor-starts",
        poor_start,
        {"open loop, within ±50 %": far_start, "the beam's printed start": printed_start},
        [share("default method"), share("plain method")],
        runs=(15, 300),
    ),
]
