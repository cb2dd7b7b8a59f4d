"""Test signals for planning an experiment."""

import numpy as np

from .._arrays import Array, interval, number, whole
from .._errors import DataError
from .clock import SHORTEST_PERIOD, clock

_TAPS = {
    2: (1,), 3: (2,), 4: (3,), 5: (3,), 6: (5,), 7: (6,), 8: (7, 6, 1), 9: (5,), 10: (7,), 11: (9,), 12: (11, 10, 4),
    13: (12, 11, 8), 14: (13, 12, 2), 15: (14,), 16: (15, 13, 4), 17: (14,), 18: (11,), 19: (18, 17, 14), 20: (17,),
    21: (19,), 22: (21,), 23: (18,), 24: (23, 22, 17),
}  # fmt: skip
"""For each register length n, the middle powers of a primitive polynomial xⁿ + … + 1."""
_EDGE = 1e-9
"""A line this close to an edge of the band, in spacings of the lines, misses it only by rounding."""


def multisine(
    period: int, dt: float, band: tuple[float, float], *, periods: int = 1, rms: float = 1.0, seed: int | None = 0
) -> Array:
    """A periodic signal with random phases and equal power on every line of a band.

    Args:
        period: The samples in one period; the lines lie 1 / (period × dt) apart.
        dt: The sample time in seconds.
        band: (low, high) in Hz.
        periods: How many periods to return.
        rms: The signal's root mean square.
        seed: Chooses the phases. Give each input its own.
    """
    period, (low, high) = whole("period", period, SHORTEST_PERIOD, DataError), interval("band", band, DataError)
    duration = period * (clock(dt, None, period)[0] or 0.0)
    lines = np.arange(period // 2 + 1)
    excited = (lines >= max(low * duration - _EDGE, 1)) & (lines <= high * duration + _EDGE) & (2 * lines < period)
    if not excited.any() or high * duration > period / 2 + _EDGE:
        raise DataError(
            f"the band {band} must hold a line and end by the Nyquist frequency: the lines lie {1 / duration:g} Hz "
            f"apart, up to {period / duration / 2:g} Hz; change the band, the period or dt"
        )
    signal = np.fft.irfft(excited * np.exp(2j * np.pi * np.random.default_rng(seed).random(len(lines))), period)
    return np.tile(signal * number("rms", rms, DataError) / signal.std(), whole("periods", periods, 1, DataError))


def prbs(samples: int, *, bit: int = 1, amplitude: float = 1.0, seed: int | None = 0) -> Array:
    """The shortest maximum-length binary sequence that does not repeat within `samples`, up to 2²⁴ − 1 bits.

    Args:
        samples: The length of the signal.
        bit: The samples for which each bit is held. The power is flat up to about 0.44 / (bit × dt) Hz.
        amplitude: The signal takes this value and its negative.
        seed: Chooses where the sequence starts. Give each input its own.
    """
    samples, bit = whole("samples", samples, 1, DataError), whole("bit", bit, 1, DataError)
    count = -(-samples // bit)
    length = min(max(count.bit_length(), min(_TAPS)), max(_TAPS))
    bits, known = np.ones(2**length - 1, bool), length
    while known < len(bits):
        # Squaring a polynomial over two elements doubles its powers, so longer and longer stretches follow at once.
        stride = 1 << ((known // length).bit_length() - 1)
        size = min(stride * min(_TAPS[length]), len(bits) - known)
        lags = [stride * lag for lag in (length, *_TAPS[length])]
        bits[known : known + size] = np.logical_xor.reduce([bits[known - lag :][:size] for lag in lags])
        known += size
    sequence = np.resize(np.roll(bits, np.random.default_rng(seed).integers(len(bits))), count)
    signal: Array = np.repeat(np.where(sequence, 1.0, -1.0), bit)[:samples] * number("amplitude", amplitude, DataError)
    return signal
