"""What the benchmarks share: the example systems, timers and measures."""

import sys
import time
from pathlib import Path

import numpy as np
import threadpoolctl

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))
import arivc
import systems

__all__ = ["REPAIRS", "alarmed", "response_error", "systems", "timed", "timed_fit"]
REPAIRS = {"outliers", "drift", "tone", "clipping", "repeats", "wrap", "saturation", "friction"}
ALARMS = {"misfit", "nonlinear", "time_varying", "input_noise", "feedback", "phase_sign"} | REPAIRS


@threadpoolctl.threadpool_limits.wrap(1)
def timed(*calls, seconds=1.0):
    """Each call's median time and last result. The calls take turns, so that a busy spell slows them alike.

    BLAS is held to one thread.
    """
    times, results, started = [[] for _ in calls], [call() for call in calls], time.perf_counter()
    while len(times[0]) < 3 or time.perf_counter() - started < seconds:
        for index, call in enumerate(calls):
            turn = time.perf_counter()
            while True:
                before = time.perf_counter()
                results[index] = call()
                times[index].append(time.perf_counter() - before)
                if time.perf_counter() - turn > seconds / 50:
                    break
    return [(float(np.median(own)), result) for own, result in zip(times, results, strict=True)]


def timed_fit(data, **options):
    """One fit on one thread, and its seconds."""
    started = time.process_time()
    return arivc.fit(data, threads=1, **options), time.process_time() - started


def alarmed(result):
    """Whether a finding names a fault of the rig."""
    return any(finding.kind in ALARMS for finding in result.findings)


def response_error(response, truth):
    """The relative root-mean-square error of a complex frequency response."""
    return np.linalg.norm(response - truth) / np.linalg.norm(truth)
