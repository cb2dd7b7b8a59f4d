"""Fits without start values are timed beside other tools, and on hard records beside easy ones."""

import numpy as np

import systems
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import median, ratio, seconds, small_percent
from benchmarks.board.meter import fitting, race
from benchmarks.records import timing
from benchmarks.records.judging import response_error
from benchmarks.records.timing import DT, FIVE, HZ
from benchmarks.rivals import peers

SAMPLES = 20_000


def with_errors(times, values, hz, truth):
    """Each method's time is joined by the error of its frequency response."""
    responses = values | {"arivc": values["arivc"].model.frequency_response}
    errors = {name: response_error(response(hz), truth.frequency_response(hz)) for name, response in responses.items()}
    return times | {f"{name}'s error": error for name, error in errors.items()}


def beside(*rivals):
    """This returns the figures of arivc and of each rival."""
    figures = [seconds("time", "arivc"), median("error", "arivc's error", small_percent)]
    for rival in rivals:
        figures += [ratio(f"time over {rival}'s", "arivc", rival), median(f"{rival}'s error", form=small_percent)]
    return figures


def blind_record(case, seed):
    samples, options, names = case
    data = systems.open_loop(np.random.default_rng(seed), samples)
    rivals = {"Welch": lambda: peers.welch_vector_fit(data, (HZ[0], HZ[-1]), 4), "ERA": lambda: peers.era(data, 8)}
    found = race({"arivc": fitting(data, **options)}, {name: rivals[name] for name in names})
    return with_errors(*found, HZ, systems.OPEN)


def blind_response(noise, seed):
    data = timing.five_modes(np.random.default_rng(seed), noise)
    rivals = {
        "scikit-rf": lambda: peers.vector_fit(data.hz, data.response, 5),
        "sdypy-EMA": lambda: peers.ema(data.hz, data.response, [term.hz for term in FIVE.terms]),
    }
    return with_errors(*race({"arivc": fitting(data)}, rivals), data.hz, FIVE)


def jittered(rng):
    return rng.standard_normal(SAMPLES), DT * (np.arange(SAMPLES) + rng.uniform(-0.2, 0.2, SAMPLES))


def hard_record(excite, seed):
    rng = np.random.default_rng(seed)
    hard, easy = timing.two_modes(rng, *excite(rng)), timing.two_modes(rng, rng.standard_normal(SAMPLES))
    return race({"time": fitting(hard), "easy": fitting(easy)})[0]


BENCHMARKS = [
    Benchmark(
        "blind-speed",
        blind_record,
        {
            "100,000 samples": (100_000, {}, ["Welch"]),
            "100,000 samples, told the order": (100_000, {"order": 8, "repair": False}, ["Welch", "ERA"]),
            "2,000 samples": (2000, {}, []),  # This is less than one of Welch's segments.
        },
        beside("Welch", "ERA"),
        runs=(5, 10),
        speed=True,
    ),
    Benchmark(
        "responses",
        blind_response,
        {"1 % of noise": 0.01, "10 % of noise": 0.1},
        beside("scikit-rf", "sdypy-EMA"),
        runs=(3, 10),
        speed=True,
    ),
    Benchmark(
        "excitation",
        hard_record,
        {
            "timestamps that jitter by a fifth of a step": jittered,
            "a step": lambda rng: [1.0 * (np.arange(SAMPLES) >= 1000)],
            "an impact": lambda rng: [1.0 * (np.arange(SAMPLES) == 1000)],
        },
        [seconds("time"), ratio("over that for noise on even timestamps", "time", "easy")],
        runs=(3, 10),
        speed=True,
    ),
]
