"""Trials run in worker processes: those of accuracy two at a time, and those of speed alone."""

import queue
import zlib
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from benchmarks.board.benchmark import Benchmark, Outcome, Trial
from benchmarks.board.worker import Worker, WorkerError, run_trial

LANES = 2
"""This many accuracy trials run at once, since the tiers are sized for two cores."""


class Job(NamedTuple):
    """A job is a benchmark with the cases and the seeds that were picked."""

    benchmark: Benchmark
    cases: Sequence[str]
    seeds: range


def attempt(worker, benchmark, case, seed, rivals, records):
    """This returns the outcome of one trial on one build. A crash makes it a failure."""
    arguments = benchmark.trial.__module__, benchmark.name, case, seed, rivals, records
    try:
        return worker.call(run_trial, *arguments, patience=benchmark.patience)
    except WorkerError as error:
        return Outcome(failure=str(error))


def paired(workers, benchmark, case, seed, records):
    """The builds run the same trial back to back, and take turns to go first. Only this build runs the rivals."""
    order = list(enumerate(workers))[:: -1 if (seed + zlib.crc32(case.encode())) % 2 else 1]
    found = {index: attempt(worker, benchmark, case, seed, index == 0, records) for index, worker in order}
    if other := found.get(1):
        theirs = tuple(found[0].rivals)
        other.seen |= {name: value for name, value in found[0].seen.items() if name.startswith(theirs)}
    return Trial(case, seed, found[0], other)


def run(jobs, other_build=None, records=None):
    """This yields each job with its trials as soon as they are done, and accuracy before speed."""
    for speed in (False, True):
        yield from _run(
            [job for job in jobs if job.benchmark.speed == speed], other_build, records, 1 if speed else LANES
        )


def _run(jobs, other_build, records, lanes):
    builds = [None, other_build] if other_build else [None]
    crews, idle = [[Worker(build) for build in builds] for _ in range(lanes)], queue.SimpleQueue()
    workers = [worker for crew in crews for worker in crew]
    for crew in crews:
        idle.put(crew)

    def work(benchmark, case, seed):
        crew = idle.get()
        try:
            return paired(crew, benchmark, case, seed, records)
        finally:
            idle.put(crew)

    pool = ThreadPoolExecutor(len(crews))
    try:
        # Seeds are the outer loop, so that a busy spell falls on all cases alike.
        pending = [[pool.submit(work, job.benchmark, case, k) for k in job.seeds for case in job.cases] for job in jobs]
        for job, futures in zip(jobs, pending, strict=True):
            yield job, [future.result() for future in futures]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.stop()
        pool.shutdown()
        for worker in workers:
            worker.close()
