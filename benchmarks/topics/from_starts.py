"""Fits from start values are timed beside a Fourier transform of the record, and beside the same iteration in SciPy."""

import numpy as np

import arivc
import systems
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import median, ratio, seconds, share, small_percent
from benchmarks.board.meter import fitting, race
from benchmarks.records import timing
from benchmarks.records.judging import response_error
from benchmarks.records.timing import HZ, STATED, closed_loop, open_loop
from benchmarks.rivals import scipy_version

TOLERANCE = 1e-8
"""Both versions iterate to this relative step, so that their answers can be compared to many digits."""


def from_start(case, seed):
    make, samples, stated = case
    data, start, options = make(np.random.default_rng(seed), samples)
    times, values = race({"time": fitting(data, start, **options | stated)}, timing.transform(data))
    return times | {"converged": values["time"].converged}


def beside_scipy(case, seed):
    make, samples, truth = case
    data, start, options = make(np.random.default_rng(seed), samples)
    beta, loop = np.ravel([(*mode.den[1::-1], mode.gain) for mode in start]), options.get("controller")
    options |= STATED | {"tol": TOLERANCE}
    law = loop and (loop.num, loop.den)
    times, values = race(
        {"arivc": fitting(data, start, **options), "plain": fitting(data, start, method="plain", **options)},
        {"SciPy": lambda: scipy_version.fit(data.u, data.y, data.dt, beta, TOLERANCE, law, data.r)[0]},
    )
    result = values["arivc"]
    seen = times | {"error": response_error(result.model.frequency_response(HZ), truth.frequency_response(HZ))}
    return seen | {"beta": result.beta} | ({"SciPy's beta": values["SciPy"]} if "SciPy" in values else {})


def one_pass(case, seed):
    """The start is the truth and the tolerance is wide, so that the fit takes one iteration."""
    (count, excite), rng, samples = case, np.random.default_rng(seed), 500_000
    u, terms = excite(rng, samples), timing.comb(count)
    data = arivc.Data(u=u, y=arivc.Model(terms).simulate(u, 1.0) + rng.normal(0, 1e-5, samples), dt=1.0)
    times, values = race({"time": fitting(data, terms, tol=0.01, **STATED)}, timing.transform(data))
    assert values["time"].iterations == 1
    return {name: spent / samples for name, spent in times.items()}


def noise(rng, samples):
    return rng.standard_normal(samples)


OVER_A_TRANSFORM = ratio("over an FFT's", "time", "FFT")
BENCHMARKS = [
    Benchmark(
        "starts",
        from_start,
        {
            "100,000 samples, all stated": (open_loop, 100_000, STATED),
            "100,000 samples, all stated, closed loop": (closed_loop, 100_000, STATED),
            "100,000 samples, default options": (open_loop, 100_000, {}),
            "2,000 samples, all stated": (open_loop, 2000, STATED),
            "2,000 samples, default options": (open_loop, 2000, {}),
            "32 modes, 500,000 samples, all stated": (timing.many_modes, 500_000, STATED),
            "20,000 very uneven timestamps, all stated": (timing.very_uneven, 20_000, STATED),
        },
        [seconds("time"), OVER_A_TRANSFORM, share("converged")],
        runs=(5, 15),
        speed=True,
    ),
    Benchmark(
        "scipy",
        beside_scipy,
        {
            "open loop, 100,000 samples": (open_loop, 100_000, systems.OPEN),
            "open loop, 2,000 samples": (open_loop, 2000, systems.OPEN),
            "closed loop, 100,000 samples": (closed_loop, 100_000, systems.CLOSED),
        },
        [
            seconds("arivc"),
            seconds("SciPy"),
            ratio("times as fast", "SciPy", "arivc", best=np.inf),
            ratio("with the plain method", "SciPy", "plain", best=np.inf),
            median("error", form=small_percent),
            median(
                "answers differ by", lambda seen: np.abs(seen["beta"] / seen["SciPy's beta"] - 1).max(), "{:.0e}".format
            ),
        ],
        runs=(3, 10),
        speed=True,
    ),
    Benchmark(
        "one-pass",
        one_pass,
        {"1 mode": (1, noise)}
        | {f"{count} modes": (count, noise) for count in (2, 4, 8, 16, 32)}
        | {"4 modes, a step": (4, lambda rng, samples: np.ones(samples))}
        | {"4 modes, an impact": (4, lambda rng, samples: 1.0 * (np.arange(samples) == 10))},
        [seconds("time for each sample", "time"), OVER_A_TRANSFORM],
        runs=(2, 5),
        speed=True,
    ),
]
