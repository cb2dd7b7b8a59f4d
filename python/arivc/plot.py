"""Pictures to judge a fit by. Each function draws on the axes it is given, or on new ones, and returns them.

`data` is the record to compare with. Left out, it is the fit's own first record, which a result has until it is
pickled or saved.
"""

from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from . import Data, DataError, FrequencyData, Model, Result, Validation
from ._extras import extra
from ._text import gain_unit, headline

__all__ = ["bode", "convergence", "order_search", "overview", "residuals", "simulation"]

_Array = NDArray[np.float64]
_MEASURED, _MODEL, _LEFT = "0.6", "C0", "C3"
_MOST_POINTS, _MOST_CHANNELS = 3000, 4
_LITERAL = {"parse_math": False, "usetex": False}
"""Names and units are the user's text, never markup."""


def _pyplot() -> Any:
    return extra("matplotlib.pyplot", "plot", "plotting")


def _axes(given: Any, rows: int = 1, **shared: bool) -> Any:
    return _pyplot().subplots(rows, layout="constrained", **shared)[1] if given is None else given


def _record(result: Result, data: Data | FrequencyData | None) -> Data | FrequencyData | None:
    return next(iter(result.records), None) if data is None else data


def _validation(result: Result, data: Data | Validation | None) -> Validation:
    if isinstance(data, Validation):
        return data
    if (record := _record(result, data)) is None:
        raise DataError("this result no longer holds its record; pass the record as data")
    return result.validate(record)


def _lines(result: Result, measured: FrequencyData | None) -> _Array:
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
    hz: _Array = np.unique(np.concatenate([np.geomspace(low, high, 800), *peaks]))
    return hz[(low <= hz) & (hz <= high)]


def _decibels(values: Any) -> Any:
    return 20 * np.log10(np.maximum(np.abs(values), 1e-300))


def bode(
    result: Result, data: Data | FrequencyData | None = None, axes: Any = None, *, output: int = 0, input: int = 0
) -> Any:
    """The model with its 95 % band and each of its terms, over the measured response.

    `axes` is a pair, for magnitude and phase, or one for the magnitude. `output` and `input` choose the channel.
    """
    return _bode(result, _measured(result, _record(result, data)), _axes(axes, 2, sharex=True), output, input)


def _measured(result: Result, record: Data | FrequencyData | None) -> FrequencyData | None:
    """The record's response, read as the fit read it."""
    if isinstance(record, Data):
        if result.model.hold != "zoh" and record.hold == "zoh" and record.dt:
            u, y, r, d = record.u, record.y, record.r, record.d
            record = Data(u=u, y=y, r=r, d=d, dt=record.dt, hold=result.model.hold, period=record.period)
        return record.frequency_response()
    if record is not None and any(finding.kind == "phase_sign" for finding in result.findings):
        return FrequencyData(hz=record.hz, response=record.response.conj(), coherence=record.coherence)
    return record


def _bode(result: Result, measured: FrequencyData | None, axes: Any, output: int, input: int) -> Any:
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
        dots = {"color": _MEASURED, "markersize": 3 if len(lines) < 1000 else 1.5}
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
            color=_MODEL,
            alpha=0.3,
            linewidth=0,
            label="95 % band",
        )
        magnitude.plot(hz, _decibels(response), color=_MODEL, linewidth=1.2, label="model")
    if shown.size:
        magnitude.set_ylim(max(shown.min(), shown.max() - 140) - 8, shown.max() + 6)
    unit = gain_unit(result.units["y"][output], result.units["u"][input])
    magnitude.set_ylabel(f"magnitude (dB{f' re 1 {unit}' if unit else ''})", **_LITERAL)
    magnitude.set_title(f"{result.names['u'][input]} → {result.names['y'][output]}", fontsize="medium", **_LITERAL)
    if (output, input) == (0, 0) and magnitude.lines:
        magnitude.legend(fontsize="small", loc="lower left")
    if phase is not None:
        spread = np.degrees(np.arcsin(np.minimum(error / np.maximum(size, 1e-300), 1)))
        phase.fill_between(hz, angle - spread, angle + spread, color=_MODEL, alpha=0.3, linewidth=0)
        phase.plot(hz, angle, color=_MODEL, linewidth=1.2)
        phase.set_ylabel("phase (degrees)")
    for each in np.ravel(axes):
        each.set(xscale="log", xlim=(hz[0], hz[-1]))
        each.grid(alpha=0.3)
    np.ravel(axes)[-1].set_xlabel("frequency (Hz)")
    return axes


def _envelope(t: _Array, values: _Array) -> tuple[_Array, _Array]:
    """At most `_MOST_POINTS` points that keep every peak."""
    if len(t) <= _MOST_POINTS:
        return t, values
    starts = np.linspace(0, len(t), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(t[starts], 2), extremes.ravel()


def simulation(result: Result, data: Data | Validation | None = None, axes: Any = None, *, output: int = 0) -> Any:
    """The measured and the simulated `output`, and their difference."""
    axes, check = _axes(axes), _validation(result, data)
    curves = [
        (check.measured, _MEASURED, "measured"),
        (check.simulated, _MODEL, "simulated"),
        (check.residual, _LEFT, "residual"),
    ]
    # A frequency response has no such signals, and has raised its error by now.
    t, level = cast(Data, check.data).t, np.nanmean(check.measured.reshape(len(check.data), -1)[:, output])
    for values, colour, label in curves:
        column = values.reshape(len(t), -1)[:, output]
        if label == "residual" and abs(level) > np.nanstd(check.measured.reshape(len(t), -1)[:, output]):
            column, label = column + level, "residual + mean"
        axes.plot(
            *_envelope(t - t[0], column),
            color=colour,
            linewidth=1.6 if label == "measured" and len(t) <= _MOST_POINTS else 0.6,
            label=label,
        )
    name, unit = result.names["y"][output], result.units["y"][output]
    axes.set_ylabel(f"{name} ({unit})" if unit else name, **_LITERAL)
    axes.set_title(f"simulation: fit {check.fit_by_output[output]:.2f} %", fontsize="medium")
    axes.set(xlabel="time (s)", xlim=(0, t[-1] - t[0]))
    if output == 0:
        axes.legend(fontsize="x-small", ncols=3, loc="upper right", handlelength=1, columnspacing=0.8)
        axes.margins(y=0.2)
    return axes


def residuals(result: Result, data: Data | Validation | None = None, axes: Any = None) -> Any:
    """The prefiltered residual's correlation with itself and with the input, on a pair of axes.

    The shaded band holds 99 % of the points of a white residual.
    """
    axes, check = _axes(axes, 2), _validation(result, data)
    lags, limit = check.lags, 2.58 / np.sqrt(len(check.data))
    axes[0].plot(lags[lags > 0], check.autocorrelation[lags > 0][:, :_MOST_CHANNELS], ".", markersize=3)
    axes[1].plot(
        lags, check.cross_correlation[:, :_MOST_CHANNELS, :_MOST_CHANNELS].reshape(len(lags), -1), ".", markersize=3
    )
    verdicts = (
        f"residual: {'white' if check.white else 'NOT white'}",
        f"with the input: {'uncorrelated' if check.uncorrelated else 'CORRELATED'}",
    )
    for each, verdict in zip(axes, verdicts, strict=True):
        each.axhspan(-limit, limit, color="0.85", zorder=0)
        each.set(xlabel="lag (samples)", ylabel="correlation")
        each.set_title(verdict, fontsize="medium")
    return axes


def convergence(result: Result, axes: Any = None) -> Any:
    """The relative change of the parameters in each iteration."""
    axes = _axes(axes)
    axes.semilogy(np.arange(1, result.iterations + 1), np.maximum(result.history, 1e-17), "o-", markersize=3)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="iteration", ylabel="relative change")
    axes.set_title("converged" if result.converged else "NOT converged", fontsize="medium")
    return axes


def order_search(result: Result, axes: Any = None) -> Any:
    """The best score at each order, above that of the chosen structure."""
    axes = _axes(axes)
    best: dict[int, float] = {}
    for trial in result.trials:
        best.setdefault(len(trial.model.poles), trial.score)
    axes.plot(sorted(best), [best[order] for order in sorted(best)], "o-", markersize=3)
    axes.plot([len(result.model.poles)], [0], "*", color=_LEFT, markersize=10)
    axes.set_yscale("symlog", linthresh=10)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="poles", ylabel="score above the best", ylim=(-3, None))
    axes.set_title("order search" if best else "order: given", fontsize="medium")
    return axes


def overview(result: Result, data: Data | FrequencyData | None = None) -> Any:
    """All of the above on one page, for up to four inputs and outputs. Returns the figure."""
    record, model = _record(result, data), result.model
    outputs, inputs = min(model.outputs, _MOST_CHANNELS), min(model.inputs, _MOST_CHANNELS)
    check = result.validate(record) if isinstance(record, Data) else None
    try:
        measured = _measured(result, record)
    except DataError:
        measured = None
    single = outputs * inputs == 1
    heights = [4.6 if single else 0.6 + 2.1 * outputs, *([2.0] if check else []), 1.9]
    figure = _pyplot().figure(figsize=(max(10, 3.6 * inputs), sum(heights) + 0.5), layout="constrained")
    parts = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    if single:
        _bode(result, measured, parts[0].subgridspec(2, 1, height_ratios=[3, 2]).subplots(sharex=True), 0, 0)
    else:
        for (output, input_), axes in np.ndenumerate(
            parts[0].subgridspec(outputs, inputs).subplots(sharex=True, squeeze=False)
        ):
            _bode(result, measured, axes, output, input_)
            axes.set_xlabel(axes.get_xlabel() * (output == outputs - 1))
    small = list(parts[-1].subgridspec(1, 1 + 2 * bool(check) + bool(result.trials)).subplots(squeeze=False)[0])
    if check:
        for output, axes in enumerate(parts[1].subgridspec(1, outputs).subplots(squeeze=False)[0]):
            simulation(result, check, axes, output=output)
        residuals(result, check, [small.pop(0), small.pop(0)])
    convergence(result, small.pop(0))
    if result.trials:
        order_search(result, small.pop(0))
    notes = f"; see the summary's {len(result.notes)} note{'s' * (len(result.notes) > 1)}" if result.notes else ""
    part = "; the first channels are shown" if (outputs, inputs) != (model.outputs, model.inputs) else ""
    title = headline(result.fit_by_output.tolist(), len(model.poles), result.iterations, result.converged)
    figure.suptitle(title + notes + part, wrap=True, **_LITERAL)
    return figure
