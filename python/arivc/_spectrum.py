"""The nonparametric frequency response of a record, to judge a model by."""

import numpy as np

from ._arrays import Array, ComplexArray, squeezed
from ._data import Data, FrequencyData
from ._errors import DataError

_WIDENING = 0.004
"""The lines that are averaged span at least this share of their frequency."""


def on_even_grid(data: Data, values: Array) -> Array:
    """`values`, one row for each sample, interpolated over gaps and to even steps."""
    if data.dt and not np.isnan(values).any():
        return values
    t = data.t
    grid = np.linspace(t[0], t[-1], len(t))
    present = ~np.isnan(values)
    if not present.any(axis=0).all():
        raise DataError("an output is missing throughout; leave it out")
    return np.column_stack(
        [np.interp(grid, t[there], column[there]) for column, there in zip(values.T, present.T, strict=True)]
    )


def excitation(data: Data) -> Array:
    """What the noise is independent of: r and d in closed loop, else u."""
    return np.hstack([data._signals[key] for key in "rd" if key in data._signals] or [data._signals["u"]])


def _transforms(signals: Array, inputs: int, period: int | None) -> ComplexArray:
    """The lines above 0 Hz, as (lines, repeats, channels)."""
    if period:
        cycles = signals[len(signals) % period :].reshape(-1, period, signals.shape[1]).transpose(1, 0, 2)
        return np.fft.rfft(cycles, axis=0)[1:]
    constant = np.ptp(signals, axis=0) == 0
    steps = np.diff(signals, axis=0, prepend=np.where(constant, 0.0, signals[0])[None])
    energy = (steps[:, :inputs] ** 2).sum(axis=1)
    if np.sort(energy)[-max(len(energy) // 100, 1) :].sum() > 0.9 * energy.sum():
        # A few steps or hits would not survive a taper, but their differences die out without one.
        return np.fft.rfft(steps, axis=0)[1:, None]
    ramp = np.linspace(-1, 1, len(signals))[:, None]
    level = signals - signals.mean(axis=0) - ramp * (ramp * signals).sum(axis=0) / (ramp**2).sum()
    return np.fft.rfft(level * np.sin(np.pi / 2 * np.minimum(5 * (1 - np.abs(ramp)), 1)) ** 2, axis=0)[1:, None]


def estimate(data: Data) -> FrequencyData:
    """Averages the cross-spectra with the excitation over periods and neighbouring lines."""
    u, y, drive = data._signals["u"], data._signals["y"], excitation(data)
    inputs, outputs, dt = u.shape[1], y.shape[1], data.dt or float(data.t[-1] - data.t[0]) / (len(data) - 1)
    signals = on_even_grid(data, np.hstack([u, y, drive]))
    scales = np.where((peaks := np.abs(signals).max(axis=0)) > 0, peaks, 1.0)
    lines = _transforms(signals / scales, inputs, data.period)
    index = np.arange(1.0, len(lines) + 1)
    power = (np.abs(lines[:, :, inputs + outputs :]) ** 2).sum(axis=(1, 2))
    if data.period:
        excited = power > 1e-4 * power.max()
        lines, index, power = lines[excited], index[excited], power[excited]
    least = 1 if data.period and inputs == 1 and lines.shape[1] > 1 else (2 if data.period else 5) * drive.shape[1]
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
    projection = np.linalg.pinv(summed(drives, drives), 1e-12, hermitian=True) @ cross.conj().transpose(0, 2, 1)
    inverse = np.linalg.pinv(cross @ projection, 1e-12, hermitian=True)
    response = summed(ys, drives) @ projection @ inverse
    left = ys - np.einsum("koi,kri->kro", np.repeat(response, widths, axis=0), us)
    noise, total = (np.add.reduceat((np.abs(part) ** 2).sum(axis=1), starts) for part in (left, ys))
    freedom = np.maximum(widths * lines.shape[1] - inputs, 1)[:, None]
    variance = (noise / freedom)[:, :, None] * np.einsum("kii->ki", inverse).real[:, None, :]
    centres = np.add.reduceat(power * index, starts) / np.maximum(np.add.reduceat(power, starts), 1e-300)
    cycles = centres / (data.period or len(data))
    hold = {"zoh": np.sinc(cycles) * np.exp(-1j * np.pi * cycles), "foh": np.sinc(cycles) ** 2}.get(
        data.hold, 1 + 0 * cycles
    )
    unit = scales[inputs : inputs + outputs, None] / scales[:inputs] / hold[:, None, None]
    # Where nothing was excited the estimate is noise over nothing, and may dwarf the response.
    sound = np.sqrt(variance.max(axis=(1, 2))) < 0.1 * np.abs(response).max(axis=(1, 2))
    driven = np.add.reduceat(power, starts) / widths
    kept = (centres > 0) & (sound | (driven >= (0.01 * np.median(driven[sound]) if sound.any() else 0)))
    return FrequencyData(
        hz=cycles[kept] / dt,
        response=(response * unit)[kept],
        variance=((variance + 1e-30 * (1 + np.abs(response) ** 2)) * np.abs(unit) ** 2)[kept],
        coherence=squeezed(np.clip(1 - noise / np.maximum(total, 1e-300), 0, 1)[kept]),
        names=data.names,
        units=data.units,
    )
