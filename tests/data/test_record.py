"""Records take any array, and tell even stamps from uneven ones."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from arivc import Data, Lag, fit
from helpers import bits, lag_record


@pytest.mark.parametrize(
    ("t", "even"),
    [
        (1.7e9 + np.arange(3000) * 1e-3, True),
        (np.cumsum(np.full(3000, 0.1)), True),
        (np.round(np.arange(3000) / 3000, 6), True),
        (np.array([float(f"{t:.6g}") for t in np.arange(3000) / 4096]), True),
        (np.float32(np.arange(3000) * 0.01), True),
        (np.datetime64("2024-01-01") + np.arange(3000) * np.timedelta64(10, "ms"), True),
        (np.arange(3000) + 1e-3 * np.sin(np.arange(3000)), False),
        (np.delete(np.arange(3001) * 0.01, 1500), False),
        (np.round(np.arange(3000) + 0.06 * np.sin(np.arange(3000) * np.pi / 2999 * 700), 1), False),
    ],
)
def test_only_rounding_passes_for_even(t, even):
    assert (Data(u=np.ones(3000), y=np.ones(3000), t=t).dt is not None) == even


@pytest.mark.parametrize(
    "convert",
    [
        list,
        np.int16,
        np.float32,
        pd.Series,
        lambda x: np.repeat(x, 2)[::2],
        lambda x: x[:, None],
        lambda x: x.astype(">f8"),
        lambda x: pd.Series(x, dtype="Float64"),
    ],
)
def test_any_array_like_is_taken(rng, convert):
    u = rng.integers(-50, 50, 500).astype(float)
    y = np.round(signal.lfilter([0, 1], [1, -0.9], u))
    results = [fit(Data(u=make(u), y=make(y), dt=1), [Lag()]) for make in (convert, np.asarray)]
    assert results[0].beta.tolist() == results[1].beta.tolist()
    assert results[0].model.simulate(convert(u), 1).shape == (500,)


def test_memory_mapped_arrays_are_not_copied(tmp_path):
    expected = lag_record(3)
    np.save(tmp_path / "record.npy", np.column_stack([expected.u, expected.y]))
    np.save(tmp_path / "u.npy", expected.u)
    both, u = np.load(tmp_path / "record.npy", mmap_mode="r"), np.load(tmp_path / "u.npy", mmap_mode="r")
    data = Data(u=u, y=both[:, 1], dt=1.0)
    assert np.shares_memory(data.u, u)
    assert np.shares_memory(data.y, both)
    assert bits(fit(data, [Lag()])) == bits(fit(expected, [Lag()]))
