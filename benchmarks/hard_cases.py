"""Three systems that other tools find hard, from no start values.

python benchmarks/hard_cases.py [RUNS]

A run counts if it converges with every coefficient within four standard errors of the truth.
"""

import sys

import numpy as np

import arivc
from common import systems


def rao_garnier(rng):
    truth = arivc.Model([arivc.Term(num=[-6400, 1600], den=[1, 5, 408, 416, 1600])])
    u = arivc.prbs(7161, bit=7, seed=rng.integers(2**32))
    y = truth.simulate(u, 0.01)
    data = arivc.Data(u=u, y=y + rng.normal(0, y.std() / 10**0.5, len(u)), dt=0.01)
    return arivc.fit(data, arivc.Term(poles=4, zeros=1)), [0.26, 0.255, 0.003125, 0.000625, 1, -4]


def beam(rng):
    result = arivc.fit(systems.beam(rng))
    return result, systems.BEAM_BETA if abs(result.model.delay - systems.BEAM.delay) < 4 * result.delay_error else []


def unstable(rng):
    truth, controller = arivc.Model([arivc.Term(num=[1], den=[1, 0, -4])]), arivc.Controller.pid(20, 0, 500)
    data = truth.simulate_closed_loop(
        controller, 0.01, r=rng.standard_normal(10_000), noise=rng.normal(0, 0.01, 10_000)
    )
    return arivc.fit(data, arivc.Term(poles=2), controller=controller, stable=False), [0, -0.25, -0.25]


runs = int(sys.argv[1]) if len(sys.argv) > 1 else 200
for case in (rao_garnier, beam, unstable):
    fits = (case(np.random.default_rng(seed)) for seed in range(runs))
    hits = [
        fit.converged and len(fit.beta) == len(truth) and np.all(np.abs(fit.beta - truth) < 4 * fit.stderr)
        for fit, truth in fits
    ]
    print(f"{case.__name__}: recovered in {100 * np.mean(hits):.1f} % of {runs} runs")
