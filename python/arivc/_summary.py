"""A result as text, and as a table in Jupyter."""

import math
from collections.abc import Iterator
from html import escape
from typing import Any

import numpy as np

from ._model import Model
from ._notes import decisions
from ._result import Result
from ._terms import SENSORS, Mode, Term

_RUNNERS_UP = 3
_MOST_GAINS = 12
"""A term with more gains than this shows only its largest."""

Row = tuple[str, str, str, str]
"""A term's title, the value's name, the value ± its error, and the unit."""


def plus_minus(value: float, error: float) -> str:
    """The value to the two digits of its error."""
    if error == 0:
        return f"{value:.6g} (fixed)"
    if error > 100 * abs(value):
        return f"{value:.2g} ± {error:.2g}"
    power = math.floor(math.log10(max(abs(value), error)))
    last = max(math.floor(math.log10(error)) - 1, power - 9)
    if -4 <= power < 6 and last <= 1:
        return (
            f"{value:.{max(-last, 0)}f} ± {error:.{max(-last, 0)}f}"
            if error >= 10.0**last
            else f"{value:.10g} ± {error:.1g}"
        )
    return f"{value:.{power - last}e} ± {error:.1e}"


def gain_unit(result: Result, output: int, input_: int, seconds: int = 0) -> str:
    """The output's unit over the input's, times a power of seconds."""
    y, u = result.units["y"][output], result.units["u"][input_]
    ratio = (
        "/".join(f"({unit})" if set(unit) & set("/ *·") else unit for unit in (y or "[y]", u or "[u]"))
        if y or u
        else ""
    )
    time = {0: "", 1: "s"}.get(abs(seconds), f"s^{abs(seconds)}")
    if not time:
        return ratio
    return f"{ratio or '1'}/{time}" if seconds < 0 else f"{ratio} {time}".strip()


def _gains(result: Result, name: str, values: Any, errors: Any, seconds: int) -> Iterator[tuple[str, str, str]]:
    values, errors = np.atleast_2d(values), np.atleast_2d(errors)
    channels = list(np.ndindex(values.shape))
    if values.size > _MOST_GAINS:
        channels, name = [max(channels, key=lambda channel: abs(values[channel]))], f"largest {name}"
    for output, input_ in channels:
        label = name if values.size == 1 else f"{name} {result.names['u'][input_]} -> {result.names['y'][output]}"
        yield (
            label,
            plus_minus(values[output, input_], errors[output, input_]),
            gain_unit(result, output, input_, seconds),
        )


def _values(result: Result, index: int) -> Iterator[tuple[str, str, str]]:
    term, errors = result.model.terms[index], result.errors[index]
    modes = [
        (mode, its) for mode, its in zip(result.model.modes, result.mode_errors, strict=True) if mode.term == index
    ]
    for mode, its in modes:
        yield "frequency", plus_minus(mode.hz, its["hz"]), "Hz"
        yield "damping", plus_minus(100 * mode.damping, 100 * its["damping"]), "%"
    if "tau" in errors:
        yield "time constant", plus_minus(term.tau, errors["tau"]), "s"
    if not isinstance(term, Term):
        seconds = SENSORS.index(term.sensor) if isinstance(term, Mode) else -int(np.sum(term.den == 0))
        yield from _gains(result, "gain", term.gain, errors["gain"], seconds)
        return
    if not (modes and term.poles == 2):
        for power in range(1, term.poles + 1):
            place = term.poles - power
            yield f"a{power}", plus_minus(term.den[place], errors["den"][place]), f"s^{power}" if power > 1 else "s"
    for power in range(term.zeros + 1):
        yield from _gains(
            result, f"b{power}", term.num[..., -1 - power], errors["num"][..., -1 - power], power - term.integrators
        )


def rows(result: Result) -> list[Row]:
    """Every physical value of the model."""
    found = []
    for index, term in enumerate(result.model.terms):
        sensor = f" ({term.sensor})" if isinstance(term, Mode) and term.sensor != "position" else ""
        title = f"{index + 1} {type(term).__name__}{sensor}"
        found += [(title if row == 0 else "", *value) for row, value in enumerate(_values(result, index))]
    if result.model.delay or result.delay_error:
        found.append(("", "delay", plus_minus(result.model.delay, result.delay_error), "s"))
    return found


def structure(model: Model) -> str:
    """The kinds of terms and how many of each."""
    kinds = [type(term).__name__ for term in model.terms] + ["delay"] * (model.delay != 0)
    counts = {kind: kinds.count(kind) for kind in kinds}
    return " + ".join(kind if count == 1 else f"{count} x {kind}" for kind, count in counts.items()) or "no dynamics"


def heading(result: Result) -> list[str]:
    """The data, the fit, and whether it converged."""
    records, first = result._origin.records, result._origin.records[0]
    size = f"{sum(facts.length for facts in records)} {'lines' if first.kind == 'response' else 'samples'}"
    timing = "" if first.kind == "response" else f" at {1 / first.dt:.6g} Hz" if first.dt else " with uneven stamps"
    size += f" in {len(records)} records" if len(records) > 1 else timing
    each = (
        f" ({', '.join(f'{fit:.1f}' for fit in result.fit_by_output)})"
        if 1 < len(result.fit_by_output) <= _MOST_GAINS
        else ""
    )
    count = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    ending = f"converged in {count}" if result.converged else f"NOT converged after {count}"
    channels = " -> ".join(
        ", ".join(names) if len(names := result.names[key]) <= 6 else f"{len(names)} channels" for key in "uy"
    )
    return [f"{channels}: {size}", f"fit {result.fit_percent:.2f} %{each}, {len(result.model.poles)} poles, {ending}"]


def runners_up(result: Result) -> list[tuple[str, str]]:
    """The next best structures, with their scores above the chosen one's."""
    trials = result.trials[1 : 1 + _RUNNERS_UP]
    return [(f"{trial.score:+.1f}", f"{len(trial.model.poles)} poles: {structure(trial.model)}") for trial in trials]


def table(cells: list[Any]) -> list[str]:
    """Rows of text in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def text(result: Result) -> str:
    """The whole summary."""
    if result.failed:
        return f"The fit {result.status}"
    blocks = [heading(result), table(rows(result)), table(decisions(result))]
    if others := runners_up(result):
        blocks.append(["Runners-up, by score above the chosen model's:", *(f"  {line}" for line in table(others))])
    if result.notes:
        blocks.append(["Notes:", *(f"  {number}. {note}" for number, note in enumerate(result.notes, 1))])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def html(result: Result) -> str:
    """The summary for Jupyter."""

    def shown(text: str) -> str:
        # A dollar sign would start a formula, unless it stands in an element of its own.
        return escape(text).replace("$", "<span>$</span>")

    def grid(cells: list[Any]) -> str:
        lines = ("".join(f'<td style="text-align:left">{shown(cell)}</td>' for cell in row) for row in cells)
        return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"

    if result.failed:
        return f"<p>{shown(text(result))}</p>"
    notes = "".join(f"<li>{shown(note)}</li>" for note in result.notes)
    others = [("runner-up", f"{kinds} (score {score})") for score, kinds in runners_up(result)]
    head = "<br>".join(map(shown, heading(result)))
    return f"<p>{head}</p>{grid(rows(result))}{grid(decisions(result) + others)}<ol>{notes}</ol>"
