"""Results as rows of a table."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._model.model import Model
from .._model.polynomial import Term
from .contents import report
from .errors import series
from .result import Result
from .text.finding import warning_kinds


def table(results: Iterable[Result]) -> list[dict[str, Any]]:
    """A row for each of the `results`, as `pandas.DataFrame` and `csv.DictWriter` take them.

    All rows have the same keys, with None where a value does not apply. Modes count by rising frequency, and terms
    in the model's order; each value has its standard error under the same name with `_error`. `findings` has the
    kinds of the `notes`, separated by spaces, and `warnings` those that make `trusted` false.
    """
    rows = [_row(result) for result in results]
    last = ("findings", "notes")
    empty = dict.fromkeys(name for row in rows for name in row if name not in last) | dict.fromkeys(last)
    return [empty | row for row in rows]


def _row(result: Result) -> dict[str, Any]:
    row: dict[str, Any] = {"converged": result.converged, "status": result.status, "trusted": result.trusted}
    row["warnings"] = " ".join(warning_kinds(result.findings))
    kinds = " ".join(dict.fromkeys(finding.kind for finding in result.findings))
    if result.failed:
        return row | {"findings": kinds}
    model = result.model
    row |= {"fit_percent": result.fit_percent, "iterations": result.iterations, "poles": len(model.poles)}
    row |= _named("delay", model.delay, result.delay_error)
    if np.ptp(model.delays):
        row |= _named("delay", model.delays, result.delay_errors)
    if result.friction is not None:
        levels, spreads = np.atleast_1d(result.friction), np.atleast_1d(result.friction_error)
        for index, (level, error) in enumerate(zip(levels, spreads, strict=True)):
            row |= _named("friction" + f"_u{index}" * (len(levels) > 1), level, error)
    physical = [any(own.term == mode.term for own in result.modes) for mode in model.modes]
    row |= values_by_name(model, result.mode_errors, result.errors, physical)
    return row | _of_the_sum(result) | {"findings": kinds, "notes": " ".join(result.notes)}


def _named(name: str, values: Any, errors: Any) -> dict[str, Any]:
    row = {}
    for index, value, error in zip(np.ndindex(np.shape(values)), *map(np.ravel, (values, errors)), strict=True):
        key = name + (f"_y{index[0]}_u{index[1]}" if index else "")
        row[key], row[f"{key}_error"] = float(value), float(error)
    return row


def values_by_name(
    model: Model,
    mode_errors: Sequence[Mapping[str, float]],
    term_errors: Sequence[Mapping[str, Any]],
    physical: Sequence[bool] = (),
) -> dict[str, Any]:
    """The values of a model's modes and terms, with their errors."""
    row: dict[str, Any] = {}
    for number, (mode, errors) in enumerate(zip(model.modes, mode_errors, strict=True), 1):
        for name in ("hz", "damping"):
            row |= _named(f"mode{number}_{name}", getattr(mode, name), errors[name])
        if physical:
            row[f"mode{number}_physical"] = physical[number - 1]
    for number, (term, own) in enumerate(zip(model.terms, term_errors, strict=True), 1):
        row[f"term{number}"] = type(term).__name__
        if isinstance(term, Term):
            for power in range(1, term.poles + 1):
                row |= _named(f"term{number}_a{power}", term.den[term.poles - power], own["den"][term.poles - power])
            for power in range(term.zeros + 1):
                row |= _named(f"term{number}_b{power}", term.num[..., -1 - power], own["num"][..., -1 - power])
        else:
            for name, error in own.items():
                row |= _named(f"term{number}_{name}", getattr(term, name), error)
    return row


def _of_the_sum(result: Result) -> dict[str, Any]:
    """What the summary shows of a single channel as a whole."""
    model, cov, row = result.model, report.covariance(result._report), dict[str, Any]()
    if (model.outputs, model.inputs) != (1, 1) or result._origin.settings.free_decay or not model.terms:
        return row
    if found := series.series(model, cov):
        row |= _named("static_gain", *found.gain) if found.gain else {}
        for number, lag in enumerate([each for each in found.lags for _ in range(each.lags)], 1):
            row |= _named(f"time_constant{number}", lag.seconds, lag.error)
    for number, dip in enumerate(series.antiresonances(model, cov, (0, 0), result.excited_band), 1):
        row |= _named(f"antiresonance{number}_hz", dip.hz, dip.hz_error)
        row |= _named(f"antiresonance{number}_damping", dip.damping, dip.damping_error)
    return row
