"""The tracker's 95 % intervals should hold on a plant that stands still, and a sample should cost little."""

import numpy as np
from scipy.signal import cont2discrete, lfilter

import arivc
import systems
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import coverage, ratio, seconds
from benchmarks.board.meter import fit, race, timed

DT = 1e-3
MODES = [arivc.Mode(hz, 0.02, (-1) ** k / hz**0.5) for k, hz in enumerate([17, 45, 110, 190])]
LOOKS, MEMORIES = 4, 3
"""A stream is looked at four times, three memories apart, so that the estimates are nearly independent."""
LEAD = 1000
"""A stream lacks its first samples, so that it begins in motion."""


def shaken(rng, samples, pole=0.0):
    u, e = rng.standard_normal((2, samples))
    y, noise = arivc.Model(MODES).simulate(u, DT), lfilter([1], [1, -pole], e)
    return arivc.Data(u=u, y=y + 0.1 * y.std() * noise / noise.std(), dt=DT)


def coloured(rng, samples):
    return shaken(rng, samples, 0.9)


def tight_loop(rng, samples):
    return systems.rigid_loop(rng, samples, 0.05)


def standing_plant(case, seed):
    (truth, record, memory, options), rng = case, np.random.default_rng(seed)
    result = fit(record(rng, 20_000), [type(term)() for term in truth], delay=0.0, **options)
    tracker, length, errors = arivc.Tracker(result, dt=DT, memory=memory), round(MEMORIES * memory / DT), {}
    stream = record(rng, LEAD + LOOKS * length)
    for start in range(LEAD, len(stream), length):
        block = stream[start : start + length]
        model, _ = timed(lambda block=block: tracker.update(block.u, block.y, r=block.r))
        for index, (term, true, own) in enumerate(zip(model.terms, truth, tracker.errors, strict=True)):
            for name in own:
                errors.setdefault((index, name), []).append((getattr(term, name) - getattr(true, name)) / own[name])
    return {"coverage": errors}


def cost(memory, seed):
    data = shaken(np.random.default_rng(seed), 300_000)
    result = arivc.fit(data[:20_000], [arivc.Mode()] * 4, delay=0.0, threads=1)
    filters = [cont2discrete((mode.num, mode.den), DT)[:2] for mode in MODES]
    times, _ = race(
        {"tracker": lambda: arivc.Tracker(result, dt=DT, memory=memory * DT).update(data.u, data.y)},
        {"lfilter": lambda: sum(lfilter(num[0], den, data.u) for num, den in filters)},
    )
    return {name: spent / len(data) for name, spent in times.items()}


LOOP = systems.RIGID.terms, tight_loop, 5.0
BENCHMARKS = [
    Benchmark(
        "tracking",
        standing_plant,
        {
            "four modes, white noise": (MODES, shaken, 1.0, {}),
            "coloured noise": (MODES, coloured, 1.0, {}),
            "coloured noise, fitted as white": (MODES, coloured, 1.0, {"noise": "white"}),
            "the tight loop, with its controller": (*LOOP, {"controller": systems.RIGID_CONTROLLER}),
            "the tight loop, from r alone": (*LOOP, {}),
        },
        [coverage("coverage"), coverage("of single values", "coverage", apart="range")],
        runs=(6, 100),
    ),
    Benchmark(
        "tracker-speed",
        cost,
        {f"a memory of {memory:,} samples": memory for memory in (250, 1000, 4000)},
        [seconds("time for each sample", "tracker"), ratio("over lfilter's", "tracker", "lfilter")],
        runs=(2, 5),
        speed=True,
    ),
]
