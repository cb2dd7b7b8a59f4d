"""The nonparametric frequency response of a record, to judge a model by."""

from typing import NamedTuple

import numpy as np

from .. import _core
from .._arrays import TINY, Array, ComplexArray, squeezed
from .._errors import DataError

_WIDENING = 0.004
"""The lines that are averaged span at least this share of their frequency: few enough to keep a light mode's peak."""
_LINES_AVERAGED, _PERIODIC_LINES_AVERAGED = 5, 2
"""The fewest lines in an average, for each excitation. Two give a variance; leakage and a taper need more."""
_TAPER_SLOPE = 5
"""The taper rises over the outer fifth of each half of the record, which curbs leakage and wastes few samples."""
_EXCITED_LINE = 1e-4
"""A period's line is excited if it has this share of the strongest one's power; the others hold noise or distortion."""
_RANK = 1e-12
"""A direction this small in a cross-spectrum, beside its largest, is rounding."""
_PRECISE = 0.1
"""An estimate whose deviation is below this share of it is worth keeping, however weakly it was driven."""
_DRIVEN = 0.01
"""Any other needs this share of the power that the precise ones typically have."""
_LEAST_VARIANCE = 1e-30
"""About that of rounding. It keeps the variance of a noise-free record positive, as a weight needs."""


class Lines(NamedTuple):
    """The estimate, in the shapes that `FrequencyData` takes."""

    hz: Array
    response: ComplexArray
    variance: Array
    coherence: Array


def _on_even_grid(values: Array, t: Array, dt: float | None) -> Array:
    """`values`, one row for each sample, interpolated over gaps and to even steps."""
    if dt and not np.isnan(values).any():
        return values
    grid = np.linspace(t[0], t[-1], len(t))
    present = ~np.isnan(values)
    if not present.any(axis=0).all():
        raise DataError("an output is missing throughout; leave it out")
    return np.column_stack(
        [np.interp(grid, t[there], column[there]) for column, there in zip(values.T, present.T, strict=True)]
    )


def _transforms(signals: Array, inputs: int, period: int | None) -> ComplexArray:
    """The lines above 0 Hz, as (lines, repeats, channels)."""
    if period:
        cycles = signals[len(signals) % period :].reshape(-1, period, signals.shape[1]).transpose(1, 0, 2)
        return np.fft.rfft(cycles, axis=0)[1:]
    if _core.are_events(signals[:, :inputs]):
        # A few steps or hits would not survive a taper, but their differences die out without one.
        constant = np.ptp(signals, axis=0) == 0
        steps = np.diff(signals, axis=0, prepend=np.where(constant, 0.0, signals[0])[None])
        return np.fft.rfft(steps, axis=0)[1:, None]
    ramp = np.linspace(-1, 1, len(signals))[:, None]
    level = signals - signals.mean(axis=0) - ramp * (ramp * signals).sum(axis=0) / (ramp**2).sum()
    taper = np.sin(np.pi / 2 * np.minimum(_TAPER_SLOPE * (1 - np.abs(ramp)), 1)) ** 2
    return np.fft.rfft(level * taper, axis=0)[1:, None]


def estimate(u: Array, y: Array, drive: Array, *, t: Array, dt: float | None, hold: str, period: int | None) -> Lines:
    """Averages the cross-spectra with the excitation `drive` over periods and neighbouring lines.

    Lines that nothing excited are left out. `dt` is None if the stamps `t` are uneven.
    """
    inputs, outputs, step = u.shape[1], y.shape[1], dt or float(t[-1] - t[0]) / (len(t) - 1)
    signals = _on_even_grid(np.hstack([u, y, drive]), t, dt)
    scales = np.where((peaks := np.abs(signals).max(axis=0)) > 0, peaks, 1.0)
    lines = _transforms(signals / scales, inputs, period)
    index = np.arange(1.0, len(lines) + 1)
    power = (np.abs(lines[:, :, inputs + outputs :]) ** 2).sum(axis=(1, 2))
    if period:
        excited = power > _EXCITED_LINE * power.max()
        lines, index, power = lines[excited], index[excited], power[excited]
    if period and inputs == 1 and lines.shape[1] > 1:
        least = 1
    else:
        least = (_PERIODIC_LINES_AVERAGED if period else _LINES_AVERAGED) * drive.shape[1]
    if len(lines) < least:
        raise DataError(f"the record has {len(lines)} excited lines, too few for a frequency response; record longer")
    starts = [0]
    while (end := starts[-1] + max(least, int(_WIDENING * index[starts[-1]]) * (least > 1))) + least <= len(lines):
        starts.append(end)

    def summed(a: ComplexArray, b: ComplexArray) -> ComplexArray:
        return np.add.reduceat(np.einsum("kra,krb->kab", a, b.conj()), starts)

    us, ys, drives = np.split(lines, [inputs, inputs + outputs], axis=2)
    widths = np.diff([*starts, len(lines)])
    cross = summed(us, drives)
    projection = np.linalg.pinv(summed(drives, drives), _RANK, hermitian=True) @ cross.conj().transpose(0, 2, 1)
    inverse = np.linalg.pinv(cross @ projection, _RANK, hermitian=True)
    response = summed(ys, drives) @ projection @ inverse
    left = ys - np.einsum("koi,kri->kro", np.repeat(response, widths, axis=0), us)
    noise, total = (np.add.reduceat((np.abs(part) ** 2).sum(axis=1), starts) for part in (left, ys))
    freedom = np.maximum(widths * lines.shape[1] - inputs, 1)[:, None]
    variance = (noise / freedom)[:, :, None] * np.einsum("kii->ki", inverse).real[:, None, :]
    centres = np.add.reduceat(power * index, starts) / np.maximum(np.add.reduceat(power, starts), TINY)
    cycles = centres / (period or len(t))
    held = {"zoh": np.sinc(cycles) * np.exp(-1j * np.pi * cycles), "foh": np.sinc(cycles) ** 2}.get(
        hold, 1 + 0 * cycles
    )
    unit = scales[inputs : inputs + outputs, None] / scales[:inputs] / held[:, None, None]
    # Where nothing was excited the estimate is noise over nothing, and may dwarf the response.
    precise = np.sqrt(variance.max(axis=(1, 2))) < _PRECISE * np.abs(response).max(axis=(1, 2))
    driven = np.add.reduceat(power, starts) / widths
    kept = (centres > 0) & (precise | (driven >= (_DRIVEN * np.median(driven[precise]) if precise.any() else 0)))
    return Lines(
        hz=cycles[kept] / step,
        response=(response * unit)[kept],
        variance=((variance + _LEAST_VARIANCE * (1 + np.abs(response) ** 2)) * np.abs(unit) ** 2)[kept],
        coherence=squeezed(np.clip(1 - noise / np.maximum(total, TINY), 0, 1)[kept]),
    )
