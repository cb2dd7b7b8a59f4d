"""Accuracy on the paper's examples: variance, coverage of the error bars, bias in a tight loop, and poor starts.

python benchmarks/paper_targets.py [RUNS]
"""

import sys
import warnings

import numpy as np

import arivc
from common import systems

SAMPLES = 20_000
PAPER = systems.AS_IN_THE_PAPER
# N × MSE in the limit, from an independent NumPy implementation.
GAINS, CRAMER_RAO = [35.7, 2.71, 0.441, 0.221], [34.9, 2.57, 0.397, 0.154]
UNFACTORED, CLOSED = [1.03, 1.35, 1.21, 1.04], [0.20, 0.035, 14.5, 1.3e-3, 1.5e-5, 6.9]


def show(label, values):
    print(f"{label:<58}", " ".join(f"{value:6.3g}" for value in np.atleast_1d(values)))


def study(label, results, truth, reference, chosen=slice(None)):
    errors = np.array([result.beta - truth for result in results])
    mse = SAMPLES * np.mean(errors**2, axis=0)[chosen]
    show(f"{label}: N x MSE over its limit", mse / reference)
    inside = 100 * np.mean(np.abs(errors) < 1.96 * np.array([result.stderr for result in results]), axis=0)
    show(f"{label}: coverage in %, least and most", [inside.min(), inside.max()])
    return mse


def open_loop(runs):
    rng, white, whitened, srivc = np.random.default_rng(1), [], [], []
    for _ in range(runs):
        data, start = systems.open_loop(rng, SAMPLES), systems.perturbed(rng, systems.OPEN_BETA, 0.05)
        white.append(arivc.fit(data, start, **PAPER))
        whitened.append(arivc.fit(data, start, **PAPER | {"noise": "auto"}))
        srivc.append(arivc.fit(data, systems.unfactored(start), method="plain"))
    mse = study("open loop", white, systems.OPEN_BETA, GAINS, slice(2, None, 3))
    study("open loop, noise model", whitened, systems.OPEN_BETA, CRAMER_RAO, slice(2, None, 3))
    errors = np.array([systems.factored_beta(result.model) - systems.OPEN_BETA for result in srivc])
    show(f"SRIVC over additive (in the limit {UNFACTORED})", SAMPLES * np.mean(errors**2, axis=0)[2::3] / mse)
    show("SRIVC converged, %", 100 * np.mean([result.converged for result in srivc]))


def closed_loop(runs):
    rng, results = np.random.default_rng(2), []
    for _ in range(runs):
        data, start = systems.closed_loop(rng, SAMPLES), systems.perturbed(rng, systems.CLOSED_BETA, 0.05)
        results.append(arivc.fit(data, start, controller=systems.CLOSED_CONTROLLER, **PAPER))
    study("closed loop", results, systems.CLOSED_BETA, CLOSED)


def rigid_loop(runs):
    start, blank = [arivc.RigidBody(90.0), arivc.Mode(58.0, 0.03, -6e-4)], [arivc.RigidBody(), arivc.Mode()]
    ways = {
        "controller": lambda data: arivc.fit(data, start, controller=systems.RIGID_CONTROLLER, **PAPER),
        "controller, all automatic": lambda data: arivc.fit(data, blank, controller=systems.RIGID_CONTROLLER),
        "no controller": lambda data: arivc.fit(data, start, delay=0.0, noise="white"),
        "no controller, all automatic": lambda data: arivc.fit(data, blank),
        "loop ignored": lambda data: arivc.fit(arivc.Data(u=data.u, y=data.y, dt=data.dt), start, **PAPER),
    }
    print("rigid-body gain of 100 at deviation 0.15: mean, its error, spread, coverage %, converged %")
    for label, way in ways.items():
        rng = np.random.default_rng(3)
        results = [way(systems.rigid_loop(rng, SAMPLES, 0.15)) for _ in range(runs)]
        gains, errors = np.array([(result.beta[0], result.stderr[0]) for result in results]).T
        shares = 100 * np.mean([np.abs(gains - 100) < 1.96 * errors, [result.converged for result in results]], axis=1)
        show(f"  {label}", [gains.mean(), gains.std() / runs**0.5, gains.std(), *shares])


def found(data, start, truth, **options):
    """Whether the fit from `start` ends where one from the truth does."""
    best, result = arivc.fit(data, truth.terms, **options), arivc.fit(data, start, **options)
    return result.converged and np.all(np.abs(result.beta - best.beta) < 0.5 * best.stderr)


def poor_starts(runs):
    for method in ("auto", "plain"):
        rng, options = np.random.default_rng(4), PAPER | {"method": method}
        hits = [
            found(
                systems.open_loop(rng, SAMPLES), systems.perturbed(rng, systems.OPEN_BETA, 0.5), systems.OPEN, **options
            )
            for _ in range(runs)
        ]
        show(f"{method}: open loop from starts within 50 %, found %", 100 * np.mean(hits))
        options["delay"] = systems.BEAM.delay
        hits = [
            found(systems.beam(rng), systems.modes(systems.BEAM_START), systems.BEAM, **options) for _ in range(runs)
        ]
        show(f"{method}: beam from its printed start, found %", 100 * np.mean(hits))


if __name__ == "__main__":
    warnings.simplefilter("ignore", arivc.ConvergenceWarning)
    for part in (open_loop, closed_loop, rigid_loop, poor_starts):
        part(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
