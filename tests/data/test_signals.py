"""Test signals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arivc import DataError, multisine, prbs


def test_multisine_is_flat_in_its_band_and_silent_outside():
    u = multisine(200, 0.01, (2, 10), periods=3, rms=2.0)
    lines = np.abs(np.fft.rfft(u))
    assert np.flatnonzero(lines > 1e-9).tolist() == list(range(12, 61, 3))
    assert_allclose(lines[12:61:3], lines[12])
    assert u.std() == pytest.approx(2.0)
    with pytest.raises(DataError, match="Nyquist"):
        multisine(200, 0.01, (2, 60))


@pytest.mark.parametrize("length", range(2, 23))
def test_prbs_has_maximum_length(length):
    period = 2**length - 1
    u = prbs(period)
    # Such a sequence is orthogonal to its own shifts, but for one sample.
    assert abs(u.sum()) == 1
    for shift in (1, period // 3, period // 2):
        assert u @ np.roll(u, shift) == -1


def test_prbs_holds_each_bit():
    assert_allclose(prbs(45, bit=3, amplitude=2.0), 2 * np.repeat(prbs(15), 3))
