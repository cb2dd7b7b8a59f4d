"""These benchmarks show how time and memory depend on the record's length, on the threads and on the kernels."""

import re
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import arivc
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import Target, median, ratio, seconds, worst
from benchmarks.board.meter import fitting, note, race, timed
from benchmarks.board.worker import in_fresh_process
from benchmarks.records import structures, timing
from benchmarks.records.timing import STATED, open_loop

FEW_MEGABYTES = Target(high=10)
"""With all stated, no signal is copied. One copy of the shorter record would already take 16 MB."""


def length(samples, seed):
    data, start, _ = open_loop(np.random.default_rng(seed), samples)
    times, _ = race({"time": fitting(data, start, **STATED)})
    return times | {"for each sample": times["time"] / samples}


def threads(case, seed):
    (count, samples), rng = case, np.random.default_rng(seed)
    records, starts, _ = zip(*(open_loop(rng, samples) for _ in range(count)), strict=True)
    call = partial(arivc.fit, records[0]) if count == 1 else partial(arivc.fit_many, list(records))
    calls = {name: partial(call, starts[0], threads=own, **STATED) for name, own in (("one", 1), ("two", 2))}
    return race(calls, clock=time.perf_counter)[0]


def peak_beyond(call):
    """This returns by how many megabytes a call raises the peak of resident memory, and its time. It needs Linux."""

    def megabytes(name):
        return int(re.search(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6

    before = megabytes("VmRSS")
    _, spent = timed(call)
    return megabytes("VmHWM") - before, spent


def mapped_fit(path, start, dt, options):
    u, y = np.load(path, mmap_mode="r")
    u.sum(), y.sum()  # The record's own pages are resident before the fit.
    return peak_beyond(lambda: arivc.fit(arivc.Data(u=u, y=y, dt=dt), start, **options))


def modal_fit(path, hz):
    data = arivc.FrequencyData(hz=hz, response=np.load(path))
    return peak_beyond(lambda: arivc.fit(data, threads=1).summary())


def long_record(samples, options, seed):
    data, start, _ = open_loop(np.random.default_rng(seed), samples)
    return np.array([data.u, data.y]), mapped_fit, start, data.dt, options


def large_test(outputs, inputs, seed):
    data, _ = structures.structure(seed, outputs, inputs)
    return data.response, modal_fit, data.hz


def memory(make, seed):
    """The fit runs in a fresh process, whose peak is not that of making the record."""
    values, measure, *arguments = make(seed)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "record.npy"), values)
        peak, spent = in_fresh_process(measure, path, *arguments)
    note(spent)
    return {"peak": peak, "size": values.nbytes / 1e6}


def three_fits(seed):
    rng = np.random.default_rng(seed)
    data, start, _ = open_loop(rng, 100_000)
    calls = {"blind": fitting(data), "starts": fitting(data, start), "response": fitting(timing.five_modes(rng, 0.01))}
    return race(calls)[0]


def portable(_, seed):
    """A process chooses its kernels once, so the portable ones need their own."""
    tuned, plain = three_fits(seed), in_fresh_process(three_fits, seed, ARIVC_PORTABLE="1")
    note(sum(plain.values()))
    return {name: plain[name] / tuned[name] for name in tuned}


MEMORY = {
    "1 million samples, all stated": partial(long_record, 10**6, STATED | {"threads": 1}),
    "10 million samples, all stated": partial(long_record, 10**7, STATED | {"threads": 1}),
    "10 million samples, no repairs": partial(long_record, 10**7, {"repair": False}),
    "30 × 3 responses": partial(large_test, 30, 3),
    "300 × 3 responses": partial(large_test, 300, 3),
}
BENCHMARKS = [
    Benchmark(
        "length",
        length,
        {f"{10**power:,} samples": 10**power for power in (4, 5, 6, 7)},
        [seconds("time"), seconds("for each sample")],
        runs=(3, 5),
        speed=True,
        long={"10,000,000 samples"},
    ),
    Benchmark(
        "threads",
        threads,
        {"one record of 4 million samples": (1, 4_000_000), "300 records of 2,000 samples": (300, 2000)},
        [seconds("one thread", "one"), ratio("speed-up on two", "one", "two", best=np.inf)],
        runs=(1, 5),
        speed=True,
    ),
    Benchmark(
        "memory",
        memory,
        MEMORY,
        [
            worst("peak in MB", "peak", target={label: FEW_MEGABYTES for label in MEMORY if "all stated" in label}),
            ratio("over the data's size", "peak", "size", np.max),
        ],
        runs=(1, 1),
        speed=True,
        long={label for label in MEMORY if label.startswith(("10 million", "300"))},
    ),
    Benchmark(
        "portable",
        portable,
        {"portable over tuned kernels": None},
        [
            median("100,000 samples, blind", "blind"),
            median("from starts, default options", "starts"),
            median("2,000 lines, blind", "response"),
        ],
        runs=(1, 3),
        speed=True,
    ),
]
