"""Threads, batches, executors and long records. Nothing here is timed but the answer to Ctrl-C."""

import functools
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import systems
from arivc import ConvergenceWarning, Data, Lag, Mode, Model, ModelError, fit, fit_many, table

START = systems.OPEN.terms
posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def lag_record(seed):
    """Its time constant tells which record it is."""
    u, noise = np.random.default_rng(seed).standard_normal((2, 300))
    return Data(u=u, y=Model([Lag(1 + seed / 10, 1.0)]).simulate(u, 1.0) + 1e-5 * noise, dt=1.0)


def seeds(results):
    return [round(10 * (result.model.terms[0].tau - 1)) if result.converged else None for result in results]


def bits(result):
    return result.beta.tobytes(), result.cov.tobytes()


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


def test_memory_mapped_arrays_are_not_copied(tmp_path):
    expected = lag_record(3)
    np.save(tmp_path / "record.npy", np.column_stack([expected.u, expected.y]))
    np.save(tmp_path / "u.npy", expected.u)
    both, u = np.load(tmp_path / "record.npy", mmap_mode="r"), np.load(tmp_path / "u.npy", mmap_mode="r")
    data = Data(u=u, y=both[:, 1], dt=1.0)
    assert np.shares_memory(data.u, u)
    assert np.shares_memory(data.y, both)
    assert bits(fit(data, [Lag()])) == bits(fit(expected, [Lag()]))


def test_batch_keeps_order_and_equals_single_fits():
    results = fit_many((lag_record(seed) for seed in range(600)), [Lag()], delay=0.0)
    assert seeds(results) == list(range(600))
    assert bits(results[555]) == bits(fit(lag_record(555), [Lag()], delay=0.0))


def test_a_reused_buffer_does_not_change_earlier_records():
    def records(u=np.empty(300), y=np.empty(300)):  # noqa: B008
        for seed in range(3):
            u[:], y[:] = lag_record(seed).u, lag_record(seed).y
            yield Data(u=u, y=y, dt=1.0)

    assert seeds(fit_many(records(), [Lag()])) == [0, 1, 2]


@pytest.mark.parametrize(
    "executor",
    [None, ThreadPoolExecutor, functools.partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn"))],
)
def test_bad_records_fail_alone(executor):
    silent = Data(u=np.zeros(50), y=np.arange(50), dt=1.0)
    records = [lag_record(0), silent, "text", functools.partial(lag_record, 3), functools.partial(open, "no such file")]
    pool = executor and executor(2)
    with pytest.warns(ConvergenceWarning, match="3 of 5"):
        results = fit_many(records, [Lag()], executor=pool)
    if pool:
        pool.shutdown()
    assert seeds(results) == [0, None, None, 3, None]
    assert "excites nothing" in results[1].status
    assert "not a record" in results[2].summary()
    with pytest.raises(ModelError, match="FileNotFoundError"):
        _ = results[4].model
    frame = pd.DataFrame(table(results))
    assert frame.converged.tolist() == [True, False, False, True, False]
    assert_allclose(frame.term1_tau, [1, np.nan, np.nan, 1.3, np.nan], rtol=1e-3)


def test_an_error_in_the_iterator_loses_nothing():
    def make(seed):
        return lag_record(seed) if seed != 1 else Data(u=[1, 2], y=[1], dt=1)

    with pytest.warns(ConvergenceWarning):
        mapped, generated = fit_many(map(make, range(3)), [Lag()]), fit_many((make(k) for k in range(3)), [Lag()])
    assert (seeds(mapped), seeds(generated)) == ([0, None, 2], [0, None])
    assert "generator ended" in generated[1].status


def test_progress_is_shown_only_when_asked(capsys):
    records = [lag_record(seed) for seed in range(3)]
    fit_many(records, [Lag()])
    assert capsys.readouterr() == ("", "")
    fit_many(records, [Lag()], progress=True)
    assert "3/3 records" in capsys.readouterr().err


def test_table_has_modes_and_errors(rng):
    result = fit(systems.open_loop(rng, 5000), [Mode()] * 4)
    (row,) = table([result])
    assert (row["mode2_hz"], row["mode2_hz_error"]) == (result.model.modes[1].hz, result.errors[1]["hz"])


def record_or_death(seed, marker):
    """The first worker to meet record 60 is killed."""
    if seed == 60 and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return lag_record(seed)


@posix
def test_dask_cluster_survives_a_killed_worker(tmp_path):
    from dask.distributed import Client, LocalCluster

    records = [functools.partial(record_or_death, seed, tmp_path / "killed") for seed in range(120)]
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
        "local_directory": str(tmp_path),
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster) as client:
        assert seeds(fit_many(records, [Lag()], executor=client.get_executor())) == list(range(120))
        assert seeds(fit_many(map(lag_record, range(5)), [Lag()], executor=client)) == list(range(5))
    assert (tmp_path / "killed").exists()
