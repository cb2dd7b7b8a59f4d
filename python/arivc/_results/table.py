"""Results as rows of a table."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._model.polynomial import Term
from .result import Result


def table(results: Iterable[Result]) -> list[dict[str, Any]]:
    """A row for each of the `results`, as `pandas.DataFrame` and `csv.DictWriter` take them.

    All rows have the same keys, with None where a value does not apply. Modes count by rising frequency, and terms
    in the model's order; each value has its standard error under the same name with `_error`. `findings` has the
    kinds of the `notes`, separated by spaces.
    """
    rows = [_row(result) for result in results]
    last = ("findings", "notes")
    empty = dict.fromkeys(name for row in rows for name in row if name not in last) | dict.fromkeys(last)
    return [empty | row for row in rows]


def _row(result: Result) -> dict[str, Any]:
    row: dict[str, Any] = {"converged": result.converged, "status": result.status}
    kinds = " ".join(dict.fromkeys(finding.kind for finding in result.findings))
    if result.failed:
        return row | {"findings": kinds}

    def add(name: str, values: Any, errors: Any) -> None:
        for index, value, error in zip(np.ndindex(np.shape(values)), *map(np.ravel, (values, errors)), strict=True):
            key = name + (f"_y{index[0]}_u{index[1]}" if index else "")
            row[key], row[f"{key}_error"] = float(value), float(error)

    model = result.model
    row |= {"fit_percent": result.fit_percent, "iterations": result.iterations, "poles": len(model.poles)}
    add("delay", model.delay, result.delay_error)
    if result.friction is not None:
        levels, spreads = np.atleast_1d(result.friction), np.atleast_1d(result.friction_error)
        for index, (level, error) in enumerate(zip(levels, spreads, strict=True)):
            add("friction" + f"_u{index}" * (len(levels) > 1), level, error)
    for number, (mode, errors) in enumerate(zip(model.modes, result.mode_errors, strict=True), 1):
        for name in ("hz", "damping"):
            add(f"mode{number}_{name}", getattr(mode, name), errors[name])
        row[f"mode{number}_physical"] = any(own.term == mode.term for own in result.modes)
    for number, (term, own) in enumerate(zip(model.terms, result.errors, strict=True), 1):
        row[f"term{number}"] = type(term).__name__
        if isinstance(term, Term):
            for power in range(1, term.poles + 1):
                add(f"term{number}_a{power}", term.den[term.poles - power], own["den"][term.poles - power])
            for power in range(term.zeros + 1):
                add(f"term{number}_b{power}", term.num[..., -1 - power], own["num"][..., -1 - power])
        else:
            for name, error in own.items():
                add(f"term{number}_{name}", getattr(term, name), error)
    return row | {"findings": kinds, "notes": " ".join(result.notes)}
