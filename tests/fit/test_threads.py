"""Threads and long records. Nothing here is timed but the answer to Ctrl-C."""

import multiprocessing
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import systems
from arivc import Data, Model, fit
from helpers import bits, posix

START = systems.OPEN.terms


@pytest.fixture(scope="module")
def long_record():
    return systems.open_loop(np.random.default_rng(0), 600_000)


@pytest.mark.parametrize("options", [systems.AS_IN_THE_PAPER, {}, {"band": (0.01, 5)}])
def test_thread_count_changes_no_bit(long_record, options):
    assert len({bits(fit(long_record, START, threads=threads, **options)) for threads in (1, 2, 5)}) == 1


def test_thread_count_changes_no_bit_with_several_channels(rng):
    data = systems.plate(rng, 5000)
    assert bits(fit(data, threads=1)) == bits(fit(data, threads=3))


def test_chunks_join_without_a_seam(long_record):
    data = Data(u=long_record.u, y=Model(START, 0.12).simulate(long_record.u, 0.05), dt=0.05)[777:]
    result = fit(data, START, delay=0.12, noise=(1, 0))
    assert_allclose(result.beta, systems.OPEN_BETA, rtol=1e-9)
    assert result.fit_percent == pytest.approx(100, abs=1e-7)


def test_several_python_threads_at_once(long_record):
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(lambda _: bits(fit(long_record[:50_000])), range(8)))) == 1


def fit_long():
    return bits(fit(systems.open_loop(np.random.default_rng(0), 300_000), START, threads=2, delay=0.0))


@posix
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_forked_child():
    expected = fit_long()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(fit_long).get(60) == expected


@posix
@pytest.mark.parametrize("call", ["arivc.fit(data, terms, threads=2)", "arivc.fit_many([data] * 9, terms, threads=2)"])
def test_ctrl_c_stops_a_long_fit(call):
    script = (
        # A shell starts its background jobs with SIGINT ignored.
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "import arivc, numpy as np; u, y = np.random.default_rng(0).standard_normal((2, 2_000_000));"
        "data, terms = arivc.Data(u=u, y=y, dt=1), [arivc.Mode()] * 60; print(flush=True);" + call
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            child.stdout.readline()
            time.sleep(0.7)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=10)[1]
        finally:
            child.kill()


def test_earlier_fits_change_no_bit(rng):
    """Each thread keeps the plans of its transforms, and that for a prime length is built on others."""
    data = systems.open_loop(rng, 16_000)

    def last_of(lengths):
        with ThreadPoolExecutor(1) as thread:
            fits = thread.map(lambda length: fit(data[:length], START, band=(0.01, 5), delay=0, threads=1), lengths)
            return bits(list(fits)[-1])

    assert last_of([6587]) == last_of([512, 1728, 2304, 3456, 4608, 6912, 13_824, 6587])
