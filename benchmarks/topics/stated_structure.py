"""The 95 % intervals should hold with a delay for each path, under constraints, and for ring-downs."""

import numpy as np
from scipy.signal import lfilter

import arivc
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import coverage, share
from benchmarks.board.meter import fit

DT = 1e-3
MODES = [arivc.Mode(14, 0.02, 1.0), arivc.Mode(90, 0.015, -0.4)]


def noisy(rng, y, size=0.05, pole=0.7):
    noise = lfilter([1], [1, -pole], rng.standard_normal(y.shape), axis=0)
    return y + size * y.std(axis=0) * noise / noise.std(axis=0)


def of_modes(result, modes):
    pairs = list(zip(result.modes, modes, strict=True))
    return [((a.hz - b.hz) / a.hz_error, (a.damping - b.damping) / a.damping_error) for a, b in pairs]


def delays(rng):
    """A 2 x 2 process has two lags, and a dead time on each path."""
    truth = rng.uniform(1, 8, (2, 2))
    terms = [arivc.Lag(20, [[12, -4], [2, -15]]), arivc.Lag(5, [[1, -9], [6, -3]])]
    u = np.repeat(rng.standard_normal((200, 2)), 10, axis=0)
    y = noisy(rng, arivc.Model(terms, delays=truth).simulate(u, 0.5), 0.02)
    result = fit(arivc.Data(u=u, y=y, dt=0.5), [arivc.Lag()] * 2, delays=[[(0, 10)] * 2] * 2)
    return result, (result.model.delays - truth) / result.delay_errors


def static_gain(rng):
    u = rng.standard_normal(5000)
    data = arivc.Data(u=u, y=noisy(rng, arivc.Model(MODES).simulate(u, DT)), dt=DT)
    result = fit(data, [arivc.Mode()] * 2, static_gain=0.6, delay=0.0)
    return result, (result.beta - [x for m in MODES for x in (*m.den[1::-1], m.gain)]) / result.stderr


def relative_degree(rng):
    """A load behind a spring is in a loop that is excited at its input."""
    w = 2 * np.pi * 60
    plant = arivc.Model([arivc.Term(num=[100], den=[1 / w**2, 0.04 / w, 1, 0, 0])])
    lead = arivc.Controller(np.array([14.847, 0.308, -14.540]) / 3, [1, -1.556, 0.603])
    data = plant.simulate_closed_loop(lead, DT, d=rng.standard_normal(5000), noise=1e-4 * rng.standard_normal(5000))
    terms = [arivc.RigidBody(), arivc.Mode()]
    result = fit(data, terms, controller=lead, relative_degree=4, delay=0.0)
    gain = (result.model.terms[0].num[-1] - 100) / result.errors[0]["num"][-1]
    return result, [*of_modes(result, [arivc.Mode(60, 0.02)])[0], gain]


def ring_down(rng):
    """Nothing is stated."""
    y = arivc.Model(MODES).simulate(np.eye(1, 3000, rng.integers(400))[0], DT)
    result = fit(arivc.Data(y=noisy(rng, y, pole=0.0), dt=DT))
    return result, of_modes(result, MODES) if len(result.modes) == 2 else np.full((2, 2), np.inf)


def tanks(rng):
    """Nothing is stated of three equal lags. The values are the static gain and the longest time constant."""
    u = np.repeat(rng.uniform(-1, 1, 100), 40)
    y = arivc.Model([arivc.Term(num=[2], den=[1000, 300, 30, 1])]).simulate(u, 1.0)
    result = fit(arivc.Data(u=u, y=noisy(rng, y, 0.005, 0.0), dt=1.0))
    (row,) = arivc.table([result])
    wanted = {"static_gain": 2, "time_constant1": 10}
    return result, [
        (row[name] - value) / row[f"{name}_error"] if name in row else np.inf for name, value in wanted.items()
    ]


def stated(study, seed):
    result, errors = study(np.random.default_rng(seed))
    contradicted = any(finding.kind == "constraint" for finding in result.findings)
    return {"coverage": dict(enumerate(np.ravel(errors))), "converged": result.converged, "contradicted": contradicted}


BENCHMARKS = [
    Benchmark(
        "structure",
        stated,
        {
            "a delay on each path of a 2 × 2 process": delays,
            "a known static gain": static_gain,
            "a relative degree of 4, in closed loop": relative_degree,
            "a ring-down, with nothing stated": ring_down,
            "three equal lags, with nothing stated": tanks,
        },
        [
            coverage("coverage"),
            coverage("of single values", "coverage", apart="range"),
            share("converged"),
            share("contradicted", best=0.0),
        ],
        runs=(15, 200),
    )
]
