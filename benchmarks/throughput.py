"""Speed and memory, side by side with other methods in one run. Run nothing else beside it.

python benchmarks/throughput.py [PART ...]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import arivc
import common
import peers
import scipy_version
from common import systems, timed

STATED = systems.AS_IN_THE_PAPER | {"repair": False, "tol": 1e-8, "threads": 1}
HZ = np.linspace(0.02, 2.5, 500)


def error(response, truth=systems.OPEN):
    return f"{100 * common.response_error(response(HZ), truth.frequency_response(HZ)):.2f} %"


def row(*cells):
    print(f"{cells[0]:<44}", *(f"{cell:>11}" for cell in cells[1:]), flush=True)


def ms(seconds):
    return f"{1e3 * seconds:.2f} ms"


def open_loop(samples, seed=0):
    rng = np.random.default_rng(seed)
    return systems.open_loop(rng, samples), systems.perturbed(rng, systems.OPEN_BETA, 0.05)


def against_scipy():
    row(
        "from starts within 5 % (medians of 5 records)",
        "arivc",
        "error",
        "SciPy",
        "error",
        "ratio",
        "plain ratio",
        "differ by",
    )
    cases = [("open", 100_000), ("open", 2000), ("closed", 100_000)]
    for loop, samples in cases:
        make, truth, beta, controller = {
            "open": (systems.open_loop, systems.OPEN, systems.OPEN_BETA, None),
            "closed": (systems.closed_loop, systems.CLOSED, systems.CLOSED_BETA, systems.CLOSED_CONTROLLER),
        }[loop]
        found = [one_against_scipy(make, truth, beta, controller, samples, seed) for seed in range(5)]
        ours, our_error, theirs, their_error, ratio, plain, apart = np.median(found, axis=0)
        row(
            f"  {loop} loop, N = {samples:,}",
            ms(ours),
            f"{our_error:.2%}",
            ms(theirs),
            f"{their_error:.2%}",
            f"{ratio:.1f} x",
            f"{plain:.1f} x",
            f"{apart:.0e}",
        )


def one_against_scipy(make, truth, beta, controller, samples, seed):
    rng = np.random.default_rng(seed)
    data, start = make(rng, samples), beta * (1 + rng.uniform(-0.05, 0.05, len(beta)))
    terms = systems.modes(start)
    (ours, result), (plain, _), (theirs, (other, _)) = timed(
        lambda: arivc.fit(data, terms, controller=controller, **STATED),
        lambda: arivc.fit(data, terms, controller=controller, method="plain", **STATED),
        lambda: scipy_version.fit(
            data.u, data.y, data.dt, start, 1e-8, controller and (controller.num, controller.den), data.r
        ),
    )
    models = result.model, arivc.Model(systems.modes(other))
    errors = [common.response_error(model.frequency_response(HZ), truth.frequency_response(HZ)) for model in models]
    return ours, errors[0], theirs, errors[1], theirs / ours, theirs / plain, np.abs(result.beta / other - 1).max()


def against_peers():
    row("told the order, N = 100,000", "time", "error", "over arivc")
    data, _ = open_loop(100_000)
    names = ["arivc.fit(data, order=8)", "python-control's ERA", "Welch and vector fitting, given the band"]
    found = timed(
        lambda: arivc.fit(data, order=8, repair=False, threads=1).model.frequency_response,
        lambda: peers.era(data, 8),
        lambda: peers.welch_vector_fit(data, (HZ[0], HZ[-1]), 4),
        seconds=5,
    )
    for name, (seconds, response) in zip(names, found, strict=True):
        row(f"  {name}", ms(seconds), error(response), f"{seconds / found[0][0]:.2f} x")


def threads():
    row("threads", "one", "two", "ratio", "error")
    (data, start), short = open_loop(4_000_000), [open_loop(2000, seed)[0] for seed in range(10_000)]
    calls = {
        "one record of 4 million samples": lambda count: [arivc.fit(data, start, **STATED | {"threads": count})],
        "10,000 records of 2,000 samples": lambda count: arivc.fit_many(short, start, **STATED | {"threads": count}),
    }
    for name, call in calls.items():
        (one, _), (two, results) = timed(lambda call=call: call(1), lambda call=call: call(2), seconds=5)
        row(f"  {name}", ms(one), ms(two), f"{one / two:.2f} x", error(results[0].model.frequency_response))


def length():
    row("ten times the samples", "time", "error", "ratio")
    records = [open_loop(10**power) for power in (4, 5, 6, 7)]
    found = timed(
        *(lambda data=data, start=start: arivc.fit(data, start, **STATED) for data, start in records), seconds=3
    )
    for index, (seconds, result) in enumerate(found):
        ratio = f"{seconds / found[index - 1][0]:.1f} x" if index else ""
        row(f"  N = {len(records[index][0]):,}", ms(seconds), error(result.model.frequency_response), ratio)


MEMORY = """
import re, sys, numpy as np, arivc
from arivc import Mode
u, y = np.load(sys.argv[1], mmap_mode="r")
def peak(): return int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1e3
u.sum(), y.sum()
before = peak()
arivc.fit(arivc.Data(u=u, y=y, dt=0.05), {start}, **{options})
print(peak() - before)
"""


def memory():
    row("10 million samples, memory-mapped (Linux)", "peak beyond")
    data, start = open_loop(10_000_000)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "record.npy", [data.u, data.y])
        for name, options in (("options stated", STATED), ("options automatic", {"repair": False})):
            command = [sys.executable, "-c", MEMORY.format(start=start, options=options), path]
            row(f"  from starts, {name}", f"{float(subprocess.check_output(command)):.0f} MB")


def kernel():
    matrix, samples, rng = np.ones((1200, 1200)), 500_000, np.random.default_rng(0)
    peak = 2 * 1200**3 / timed(lambda: matrix @ matrix)[0][0]
    row(f"a fit of one pass (BLAS: {peak / 1e9:.0f} GFLOP/s)", "per sample", "GFLOP/s", "of BLAS")
    inputs = {
        "noise": rng.standard_normal(samples),
        "step": np.ones(samples),
        "hammer": 1.0 * (np.arange(samples) == 10),
    }
    for count, name in [
        (1, "noise"),
        (2, "noise"),
        (4, "noise"),
        (8, "noise"),
        (16, "noise"),
        (32, "noise"),
        (4, "step"),
        (4, "hammer"),
    ]:
        terms = [arivc.Mode(hz, 0.01, 1.0) for hz in np.linspace(0.02, 0.4, count)]
        data = arivc.Data(
            u=inputs[name], y=arivc.Model(terms).simulate(inputs[name], 1.0) + rng.normal(0, 1e-5, samples), dt=1.0
        )
        ((seconds, result),) = timed(lambda data=data, terms=terms: arivc.fit(data, terms, **STATED | {"tol": 0.01}))
        assert result.iterations == 1
        # For each mode 16 products in the filter and 2 in the residual; then a triangle of sums over 4 states each.
        operations = 2 * (18 * count + (4 * count + 1) * (4 * count + 2) / 2) * samples / seconds
        row(
            f"  {count} modes, {name}",
            f"{1e9 * seconds / samples:.1f} ns",
            f"{operations / 1e9:.1f}",
            f"{operations / peak:.0%}",
        )


def study():
    row("the paper's open-loop study", "fits", "time")
    seconds = 0.0
    for samples in np.geomspace(2000, 100_000, 30).astype(int):
        for seed in range(300):
            data, start = open_loop(samples, seed)
            started = time.perf_counter()
            arivc.fit(data, start, **STATED | {"tol": 1e-10})
            seconds += time.perf_counter() - started
    row("  30 sizes x 300 runs, tol=1e-10", "9000", f"{seconds:.1f} s")


PARTS = {part.__name__: part for part in (against_scipy, against_peers, threads, length, memory, kernel, study)}
if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
