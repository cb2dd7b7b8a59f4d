"""How a fit came about, and what it leaves."""

from typing import Any, cast

import numpy as np

from .. import Data, DataError, Result, Validation
from ._common import (
    LEFT,
    MEASURED,
    MODEL,
    MOST_CHANNELS,
    MOST_POINTS,
    envelope,
    literal,
    new_axes,
    places,
    validation_of,
)

_SHADED_ERRORS = 2.58
"""So many standard errors to each side hold 99 % of a normal variable."""


def simulation(result: Result, data: Data | Validation | None = None, axes: Any = None, *, output: int = 0) -> Any:
    """The measured and the simulated `output`, and their difference."""
    output = range(result.model.outputs)[output]
    having = (record for record in result.records if output in places(result, record)[0])
    check = validation_of(result, next(having, None) if data is None else data)
    if output not in (own := places(result, check.data)[0].tolist()):
        raise DataError(f"the record lacks the output {result.names['y'][output]!r}; choose one that it has")
    axes, place = new_axes(axes), own.index(output)
    curves = [
        (check.measured, MEASURED, "measured"),
        (check.simulated, MODEL, "simulated"),
        (check.residual, LEFT, "residual"),
    ]
    # A frequency response has no such signals, and has raised its error by now.
    t, level = cast(Data, check.data).t, np.nanmean(check.measured.reshape(len(check.data), -1)[:, place])
    for values, colour, label in curves:
        column = values.reshape(len(t), -1)[:, place]
        if label == "residual" and abs(level) > np.nanstd(check.measured.reshape(len(t), -1)[:, place]):
            column, label = column + level, "residual + mean"
        axes.plot(
            *envelope(t - t[0], column),
            color=colour,
            linewidth=1.6 if label == "measured" and len(t) <= MOST_POINTS else 0.6,
            label=label,
        )
    name, unit = result.names["y"][output], result.units["y"][output]
    literal(axes.set_ylabel, f"{name} ({unit})" if unit else name)
    repaired = " of the repaired output" * any(each.repaired and each.channel == name for each in check.findings)
    axes.set_title(f"simulation: fit {check.fit_by_output[place]:.2f} %{repaired}", fontsize="medium")
    axes.set(xlabel="time (s)", xlim=(0, t[-1] - t[0]))
    if place == 0:
        axes.legend(fontsize="x-small", ncols=3, loc="upper right", handlelength=1, columnspacing=0.8)
        axes.margins(y=0.2)
    return axes


def residuals(result: Result, data: Data | Validation | None = None, axes: Any = None) -> Any:
    """The prefiltered residual's correlation with itself and with the input, on a pair of axes.

    The shaded band holds 99 % of the points of a residual that is white on the fitted frequencies.
    """
    axes, check = new_axes(axes, 2), validation_of(result, data)
    lags, (expected, error) = check.lags, check.white_reference
    axes[0].plot(lags[lags > 0], check.autocorrelation[lags > 0][:, :MOST_CHANNELS], ".", markersize=3)
    axes[1].plot(
        lags, check.cross_correlation[:, :MOST_CHANNELS, :MOST_CHANNELS].reshape(len(lags), -1), ".", markersize=3
    )
    verdicts = (
        f"residual: {'white' if check.white else 'NOT white'}",
        f"with the input: {'uncorrelated' if check.uncorrelated else 'CORRELATED'}",
    )
    limit = _SHADED_ERRORS * error
    centres = (lags[lags > 0], expected[lags > 0]), (lags, 0 * lags)
    for each, verdict, (at, centre) in zip(axes, verdicts, centres, strict=True):
        each.fill_between(at, centre - limit, centre + limit, color="0.85", linewidth=0, zorder=0)
        each.set(xlabel="lag (samples)", ylabel="correlation")
        each.set_title(verdict, fontsize="medium")
    return axes


def convergence(result: Result, axes: Any = None) -> Any:
    """The relative change of the parameters in each iteration."""
    axes = new_axes(axes)
    axes.semilogy(np.arange(1, result.iterations + 1), np.maximum(result.history, 1e-17), "o-", markersize=3)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="iteration", ylabel="relative change")
    axes.set_title("converged" if result.converged else "NOT converged", fontsize="medium")
    return axes


def order_search(result: Result, axes: Any = None) -> Any:
    """The best score at each order, above that of the chosen structure."""
    axes = new_axes(axes)
    best: dict[int, float] = {}
    for trial in result.trials:
        best.setdefault(len(trial.model.poles), trial.score)
    axes.plot(sorted(best), [best[order] for order in sorted(best)], "o-", markersize=3)
    axes.plot([len(result.model.poles)], [0], "*", color=LEFT, markersize=10)
    axes.set_yscale("symlog", linthresh=10)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="poles", ylabel="score above the best", ylim=(-3, None))
    axes.set_title("order search" if best else "order: given", fontsize="medium")
    return axes
