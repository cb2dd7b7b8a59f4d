"""The model over the measured frequency response."""

from typing import Any

import numpy as np

from .. import Data, FrequencyData, Model, Result
from .._text import gain_unit
from ._common import LEFT, LITERAL, MEASURED, MODEL, Array, new_axes, record_of
from ._faults import repairs


def _lines(result: Result, measured: FrequencyData | None) -> Array:
    """Frequencies over the fitted range, dense around each mode."""
    rates = np.abs(result.model.poles[result.model.poles != 0]) / (2 * np.pi)
    low, high = result.excited_band
    if measured is not None:
        low, high = measured.hz[measured.hz > 0].min(), measured.hz.max()
        if measured.coherence is not None and result.excited_band[1] > 0:
            low, high = max(low, result.excited_band[0] / 2), min(high, result.excited_band[1] * 1.5)
    if band := result.band:
        low, high = max(low, band[0] / 1.5), min(high, band[1] * 1.5)
    if not 0 < low < high < np.inf:
        low, high = (rates.min() / 10, rates.max() * 10) if rates.size else (0.1, 10)
    peaks = [mode.hz * (1 + max(abs(mode.damping), 1e-4) * np.linspace(-4, 4, 40)) for mode in result.model.modes]
    hz: Array = np.unique(np.concatenate([np.geomspace(low, high, 800), *peaks]))
    return hz[(low <= hz) & (hz <= high)]


def _decibels(values: Any) -> Any:
    return 20 * np.log10(np.maximum(np.abs(values), 1e-300))


def bode(
    result: Result, data: Data | FrequencyData | None = None, axes: Any = None, *, output: int = 0, input: int = 0
) -> Any:
    """The model with its 95 % band and each of its terms, over the measured response.

    `axes` is a pair, for magnitude and phase, or one for the magnitude. `output` and `input` choose the channel.
    """
    return draw_bode(
        result, measured_response(result, record_of(result, data)), new_axes(axes, 2, sharex=True), output, input
    )


def measured_response(result: Result, record: Data | FrequencyData | None) -> FrequencyData | None:
    """The record's response, read as the fit read it."""
    if isinstance(record, Data):
        record = result.validate(record).repaired if repairs(result) else record
        if result.model.hold != "zoh" and record.hold == "zoh" and record.dt:
            u, y, r, d = record.u, record.y, record.r, record.d
            record = Data(u=u, y=y, r=r, d=d, dt=record.dt, hold=result.model.hold, period=record.period)
        return record.frequency_response()
    if record is not None and any(finding.kind == "phase_sign" for finding in result.findings):
        return FrequencyData(hz=record.hz, response=record.response.conj(), coherence=record.coherence)
    return record


def draw_bode(result: Result, measured: FrequencyData | None, axes: Any, output: int, input: int) -> Any:
    model = result.model
    magnitude, phase = axes if np.ndim(axes) else (axes, None)
    hz = _lines(result, measured)

    def channel(values: Any) -> Any:
        return np.reshape(values, (len(values), model.outputs, model.inputs))[:, output, input]

    response, error = channel(model.frequency_response(hz)), 1.96 * channel(result.response_error(hz))
    size, angle = np.abs(response), np.degrees(np.unwrap(np.angle(response)))
    angle -= 360 * np.ceil((angle[0] - 100) / 360)
    shown = _decibels(response[size > 0])
    if measured is not None:
        inside = (measured.hz >= hz[0]) & (measured.hz <= hz[-1])
        lines, values = measured.hz[inside], channel(measured.response)[inside]
        dots = {"color": MEASURED, "markersize": 3 if len(lines) < 1000 else 1.5}
        magnitude.plot(lines, _decibels(values), ".", label="measured", **dots)
        shown = np.append(shown, np.percentile(_decibels(values), [10, 100]) if len(values) else [])
        if phase is not None:
            near = np.interp(lines, hz, angle)
            phase.plot(lines, near + (np.degrees(np.angle(values)) - near + 180) % 360 - 180, ".", **dots)
    for index, term in enumerate(model.terms if len(model.terms) > 1 else ()):
        own = _decibels(channel(Model([term]).frequency_response(hz)))
        magnitude.plot(hz, own, "--", color="C1", linewidth=0.7, alpha=0.7, label=None if index else "terms")
    if model.terms:
        magnitude.fill_between(
            hz,
            _decibels(np.maximum(size - error, 0)),
            _decibels(size + error),
            color=MODEL,
            alpha=0.3,
            linewidth=0,
            label="95 % band",
        )
        magnitude.plot(hz, _decibels(response), color=MODEL, linewidth=1.2, label="model")
    for finding in repairs(result):
        if finding.kind == "tone" and finding.channel == result.names["y"][output]:
            magnitude.axvline(finding.value, color=LEFT, linestyle=":", linewidth=1, label="tone, taken out")
    if shown.size:
        magnitude.set_ylim(max(shown.min(), shown.max() - 140) - 8, shown.max() + 6)
    unit = gain_unit(result.units["y"][output], result.units["u"][input])
    magnitude.set_ylabel(f"magnitude (dB{f' re 1 {unit}' if unit else ''})", **LITERAL)
    magnitude.set_title(f"{result.names['u'][input]} → {result.names['y'][output]}", fontsize="medium", **LITERAL)
    if (output, input) == (0, 0) and magnitude.lines:
        magnitude.legend(fontsize="small", loc="lower left")
    if phase is not None:
        spread = np.degrees(np.arcsin(np.minimum(error / np.maximum(size, 1e-300), 1)))
        phase.fill_between(hz, angle - spread, angle + spread, color=MODEL, alpha=0.3, linewidth=0)
        phase.plot(hz, angle, color=MODEL, linewidth=1.2)
        phase.set_ylabel("phase (degrees)")
    for each in np.ravel(axes):
        each.set(xscale="log", xlim=(hz[0], hz[-1]))
        each.grid(alpha=0.3)
    np.ravel(axes)[-1].set_xlabel("frequency (Hz)")
    return axes
