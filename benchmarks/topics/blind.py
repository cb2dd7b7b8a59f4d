"""`fit(data)` is given no start values, on random systems and on three that other tools find hard."""

import numpy as np

import arivc
import systems
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import duration, seconds, share, worst
from benchmarks.board.meter import fit, fitting, timed
from benchmarks.records import random_systems
from benchmarks.records.judging import alarmed, response_error
from benchmarks.records.random_systems import DT, HZ

MOST_EXCESS = 2
"""A success has at most this many times the error of a fit from the truth, which is told the terms and the delay."""
MOST_ERRORS = 4
"""A coefficient is recovered within this many standard errors, which chance exceeds once in 16,000."""
FAMILIES = {
    "1 to 6 modes": "modes",
    "two close modes": "close",
    "1 to 3 lags": "lags",
    "closed loop": "rigid",
    "closed loop, slow force": "force",
    "a sweep": "sweep",
    "a step": "step",
    "a hammer impact": "hammer",
}


def random_system(family, seed):
    model, data, options = random_systems.draw(family, seed)
    result, spent = timed(fitting(data, **options))
    informed = fit(data, model.terms, delay=(model.delay - DT, model.delay + DT), **options)
    truth, ordered = model.frequency_response(HZ), len(result.model.poles) == len(model.poles)
    error, least = (response_error(own.model.frequency_response(HZ), truth) for own in (result, informed))
    success = ordered and error <= MOST_EXCESS * least
    return {"true order": ordered, "successes": success, "false alarms": alarmed(result), "time": spent}


def rao_garnier(rng):
    truth = arivc.Model([arivc.Term(num=[-6400, 1600], den=[1, 5, 408, 416, 1600])])
    u = arivc.prbs(7161, bit=7, seed=rng.integers(2**32))
    y = truth.simulate(u, 0.01)
    data = arivc.Data(u=u, y=y + rng.normal(0, y.std() / 10**0.5, len(u)), dt=0.01)
    return fit(data, arivc.Term(poles=4, zeros=1)), [0.26, 0.255, 0.003125, 0.000625, 1, -4], True


def beam(rng):
    result = fit(systems.beam(rng))
    return result, systems.BEAM_BETA, abs(result.model.delay - systems.BEAM.delay) < MOST_ERRORS * result.delay_error


def unstable(rng):
    truth, controller = arivc.Model([arivc.Term(num=[1], den=[1, 0, -4])]), arivc.Controller.pid(20, 0, 500)
    r, noise = rng.standard_normal(10_000), rng.normal(0, 0.01, 10_000)
    data = truth.simulate_closed_loop(controller, 0.01, r=r, noise=noise)
    return fit(data, arivc.Term(poles=2), controller=controller, stable=False), [0, -0.25, -0.25], True


def hard_system(make, seed):
    result, truth, delay_holds = make(np.random.default_rng(seed))
    holds = len(result.beta) == len(truth) and np.all(np.abs(result.beta - truth) < MOST_ERRORS * result.stderr)
    return {"recovered": result.converged and delay_holds and holds}


BENCHMARKS = [
    Benchmark(
        "blind",
        random_system,
        FAMILIES,
        [
            share("true order"),
            share("successes"),
            share("false alarms", best=0.0),
            seconds("median time", "time"),
            worst("longest time", "time", duration),
        ],
        runs=(20, 200),
        pooled=True,
    ),
    Benchmark(
        "hard-systems",
        hard_system,
        {"Rao-Garnier": rao_garnier, "the beam with its delay": beam, "the unstable 1 / (p² − 4)": unstable},
        [share("recovered")],
        runs=(15, 200),
    ),
]
