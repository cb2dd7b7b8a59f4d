"""Trials call arivc through these functions, which note the time of each call and the fingerprint of each fit."""

import functools
import time
import traceback
import warnings
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import arivc
from benchmarks.board.benchmark import Outcome

TURN, ROUNDS = 0.02, 3
"""In a race, a call is repeated for `TURN` seconds, so that it finds warm caches. Three rounds give it a median."""
LONG_ROUND = 0.5
"""A round of this many seconds averages over short disturbances by itself, and is not repeated."""


@dataclass
class _Running:
    outcome: Outcome
    rivals: bool
    records: Path | None


_running = None
_loaded_rivals = set()


def observe(trial, case, seed, rivals=True, records=None):
    """This runs one trial and returns its outcome. An exception makes it a failure."""
    global _running
    _running = _Running(outcome := Outcome(), rivals, records)
    started = time.process_time()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", arivc.ConvergenceWarning)
            outcome.seen = trial(case, seed)
    except BaseException as error:  # A panic in the core is no `Exception`.
        if isinstance(error, KeyboardInterrupt):
            raise
        outcome.failure = traceback.format_exc()
    finally:
        _running, outcome.cost = None, time.process_time() - started
    return outcome


def records_folder():
    """This returns the folder that `--records` names."""
    return _running.records


def generator(seed, *names):
    """This returns random numbers that differ between cases with other names, so that their trials can be pooled."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])


def note(seconds, value=None):
    """This adds a call of arivc to the running trial. Outside a trial, as in the tests, nothing is kept."""
    if _running is not None:
        _running.outcome.seconds += seconds
        for result in value if isinstance(value, list) else [value]:
            if isinstance(result, arivc.Result):
                rows = [result.beta, result.model.delays], [result.stderr, result.delay_errors]
                _running.outcome.fits.append(np.array([np.append(*row) for row in rows]))


def timed(call):
    """This makes one call of arivc, and returns its value and its processor time."""
    value, started = None, time.process_time()
    try:
        value = call()
    finally:
        note(seconds := time.process_time() - started, value)
    return value, seconds


def fitting(data, terms=None, **options):
    """This returns a call of `arivc.fit` on one thread, for `timed` or `race`."""
    return functools.partial(arivc.fit, data, terms, **{"threads": 1} | options)


def fit(data, terms=None, **options):
    """This is `arivc.fit` on one thread, with its time and its fingerprint noted."""
    return timed(fitting(data, terms, **options))[0]


def race(ours, rivals=None, clock=time.process_time):
    """The calls take turns, so that a busy spell slows them alike. This returns their median times and their values.

    Both arguments and both results are dictionaries by name. The rivals are left out on the other build of a
    comparison. Work on several threads needs `time.perf_counter` as its clock.
    """
    rivals = rivals if rivals and (_running is None or _running.rivals) else {}
    if _running is not None:
        _running.outcome.rivals += rivals
    for name in rivals.keys() - _loaded_rivals:
        rivals[name]()  # The first call imports the rival's library.
        _loaded_rivals.add(name)
    calls, values = ours | rivals, {}
    times = {name: [] for name in calls}
    for _ in range(ROUNDS):
        started = clock()
        for name, call in calls.items():
            turn = after = clock()
            while after - turn < TURN:
                before, values[name], after = clock(), call(), clock()
                times[name].append(after - before)
        if clock() - started > LONG_ROUND:
            break
    medians = {name: float(np.median(own)) for name, own in times.items()}
    for name in ours:
        note(medians[name], values[name])
    return medians, values
