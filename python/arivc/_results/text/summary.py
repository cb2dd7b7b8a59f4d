"""A fit as text, and as a table in Jupyter."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

from ..._model.model import Model
from ..._model.modes import Resonance
from ..._model.physical import SENSORS, Mode
from ..._model.polynomial import Term
from ..._text import aligned, gain_unit, headline, plus_minus
from ..contents.fitted import RUNNERS_UP, Fitted
from ..contents.origin import Origin
from ..contents.report import converged, covariance, delay_errors, fit_percent, friction, is_physical
from ..contents.shares import carrying_terms
from ..errors import uncertainty
from ..errors.series import antiresonances, is_repeated_lag, series
from ..modal.roles import is_modal_test, residual_terms
from .choices import choices
from .finding import Finding, is_trusted, warning_kinds

_MOST_GAINS = 12
"""A term with more gains than this shows only its largest, so that the summary stays a page."""
_MOST_NAMES = 6
"""More channels than this are counted, since their names would not fit on the first line."""
_MOST_PATHS_WITH_ZEROS = 4
"""Each path has its own antiresonances, and those of more paths would not fit on the page."""
_CHANGED_FIT = 0.01
"""The fit is shown to this many per cent, so repairs that change it by less are not worth a line."""

Row = tuple[str, str, str, str]
"""A term's title, the value's name, the value ± its error, and the unit."""


def _gains(origin: Origin, name: str, values: Any, errors: Any, seconds: int) -> Iterator[tuple[str, str, str]]:
    values, errors = np.atleast_2d(values), np.atleast_2d(errors)
    channels: Iterable[Any] = np.ndindex(values.shape)
    if values.size > _MOST_GAINS:
        channels, name = [np.unravel_index(np.argmax(np.abs(values)), values.shape)], f"largest {name}"
    for output, input_ in channels:
        label = name if values.size == 1 else f"{name} {origin.names['u'][input_]} -> {origin.names['y'][output]}"
        yield (
            label,
            plus_minus(values[output, input_], errors[output, input_]),
            gain_unit(origin.units["y"][output], origin.units["u"][input_], seconds),
        )


def _values(
    origin: Origin, term: Any, errors: Mapping[str, Any], modes: Sequence[tuple[Resonance, Mapping[str, float]]]
) -> Iterator[tuple[str, str, str]]:
    """Those of one term, which has these errors and these modes with theirs."""
    for mode, its in modes:
        yield "frequency", plus_minus(mode.hz, its["hz"]), "Hz"
        yield "damping", plus_minus(100 * mode.damping, 100 * its["damping"]), "%"
    if "tau" in errors:
        yield "time constant", plus_minus(term.tau, errors["tau"]), "s"
    if not isinstance(term, Term):
        seconds = SENSORS.index(term.sensor) if isinstance(term, Mode) else -int(np.sum(term.den == 0))
        yield from _gains(origin, "gain", term.gain, errors["gain"], seconds)
        return
    if not (modes and term.poles == 2):
        for power in range(1, term.poles + 1):
            place = term.poles - power
            yield f"a{power}", plus_minus(term.den[place], errors["den"][place]), f"s^{power}" if power > 1 else "s"
    for power in range(term.zeros + 1):
        yield from _gains(
            origin, f"b{power}", term.num[..., -1 - power], errors["num"][..., -1 - power], power - term.integrators
        )


def _mode_table(fitted: Fitted) -> list[tuple[str, ...]]:
    """The titles, and a row for each mode. Where there is one output or one input, its column is left out."""
    names, (outputs, inputs) = fitted.origin.names, fitted.origin.channels
    rows = [("mode", "term", "frequency (Hz)", "damping (%)", "complexity", "moves most at", "driven most at")]
    for number, mode in enumerate(fitted.modes, 1):
        values = plus_minus(mode.hz, mode.hz_error), plus_minus(100 * mode.damping, 100 * mode.damping_error)
        places = names["y"][np.argmax(np.abs(mode.shape))], names["u"][np.argmax(np.abs(mode.participation))]
        rows.append((str(number), str(mode.term + 1), *values, f"{mode.complexity:.3f}", *places))
    return [(*row[:-2], *[row[-2]] * (outputs > 1), *[row[-1]] * (inputs > 1)) for row in rows]


def _titled(title: str, values: Iterable[tuple[str, str, str]]) -> list[Row]:
    return [(title if row == 0 else "", *value) for row, value in enumerate(values)]


def _delays(fitted: Fitted) -> Iterator[tuple[str, str, str]]:
    """One row for each delay that the paths of an input, of an output or all of them do not share."""
    both = np.array([fitted.model.delays, delay_errors(fitted.report, fitted.origin.channels)])
    by_output, by_input = (np.ptp(both, axis=axis).any() for axis in (1, 2))
    delays, errors = both[:, : None if by_output else 1, : None if by_input else 1]
    for output, input_ in np.ndindex(delays.shape) if both.any() else ():
        ends = [fitted.origin.names["u"][input_]] * int(by_input) + [fitted.origin.names["y"][output]] * int(by_output)
        yield f"delay {' -> '.join(ends)}".strip(), plus_minus(delays[output, input_], errors[output, input_]), "s"


def _series(fitted: Fitted) -> Iterator[tuple[str, str, str]]:
    """The model as a process engineer writes it, if it has one channel and no modes."""
    if not (found := series(fitted.model, covariance(fitted.report))):
        return
    units, (stated, _) = fitted.origin.units, next(iter(fitted.origin.settings.constraints), (None, 0))
    if not fitted.origin.settings.free_decay and found.gain:
        yield (
            "static gain",
            plus_minus(*found.gain if stated is None else (stated, 0)),
            gain_unit(units["y"][0], units["u"][0]),
        )
    for lag in found.lags:
        yield "time constant", f"{lag.lags} x " * (lag.lags > 1) + plus_minus(lag.seconds, lag.error), "s"
    if not fitted.origin.settings.free_decay:
        yield from (("lead time constant", plus_minus(lead.seconds, lead.error), "s") for lead in found.leads)
        yield "dead time (delay)", plus_minus(fitted.model.delay, delay_errors(fitted.report, (1, 1)).item()), "s"


def _antiresonances(fitted: Fitted) -> list[Row]:
    """Those within the excited band. A ring-down's zeros belong to its initial state, and not to the plant."""
    (outputs, inputs), names, rows = fitted.origin.channels, fitted.origin.names, []
    if outputs * inputs > _MOST_PATHS_WITH_ZEROS or fitted.origin.settings.free_decay or not fitted.model.terms:
        return []
    for output, input_ in np.ndindex(outputs, inputs):
        path = f" {names['u'][input_]} -> {names['y'][output]}" * (outputs * inputs > 1)
        for dip in antiresonances(fitted.model, covariance(fitted.report), (output, input_), fitted.report["excited"]):
            rows += [
                ("zeros", f"antiresonance{path}", plus_minus(dip.hz, dip.hz_error), "Hz"),
                ("", "damping", plus_minus(100 * dip.damping, 100 * dip.damping_error), "%"),
            ]
    return rows


def _rows(fitted: Fitted, told: Collection[int]) -> list[Row]:
    """The values of the terms that are physical or carry the response, but those that are `told` elsewhere."""
    model, cov = fitted.model, covariance(fitted.report)
    modes = list(zip(model.modes, uncertainty.mode_errors(model, cov), strict=True))
    found, carrying = [], set() if is_modal_test(fitted) else carrying_terms(fitted)
    for index, (term, errors) in enumerate(zip(model.terms, uncertainty.term_errors(model, cov), strict=True)):
        if not (is_physical(fitted.report, index) or index in carrying) or index in told:
            continue
        sensor = f" ({term.sensor})" if isinstance(term, Mode) and term.sensor != "position" else ""
        title = f"{index + 1} {type(term).__name__}{sensor}"
        own = [pair for pair in modes if pair[0].term == index]
        own = [pair for pair in own if isinstance(term, Mode) or not is_repeated_lag(model, cov, pair[0])]
        found += _titled(title, _values(fitted.origin, term, errors, own))
    found += _titled("in series", _series(fitted)) or _titled("", _delays(fitted))
    for each in friction(fitted.report):
        name = f"Coulomb friction {fitted.origin.names['u'][each.input] * (model.inputs > 1)}".strip()
        found.append(("", name, plus_minus(each.level, each.error), fitted.origin.units["u"][each.input]))
    return found + _antiresonances(fitted)


def _residual(model: Model, residual: Mapping[int, float], band: tuple[float, float]) -> list[tuple[str, str]]:
    """One line for all the residual terms."""
    sides: dict[str, list[str]] = {"below": [], "above": []}
    for index, hz in residual.items():
        what = f"at {hz:.4g} Hz" if 0 < hz < math.inf else type(model.terms[index]).__name__
        sides["below" if hz <= band[0] else "above"].append(f"{index + 1} {what}")
    listed = "; ".join(f"{', '.join(terms)} for the modes {side} the band" for side, terms in sides.items() if terms)
    return [("residual terms", listed)] if residual else []


def _shaping(fitted: Fitted, told: Collection[int]) -> list[tuple[str, str]]:
    """One line for all the terms that only shape the response."""
    modes = [mode for mode in fitted.model.modes if not (is_physical(fitted.report, mode.term) or mode.term in told)]
    listed = ", ".join(f"{mode.term + 1} at {mode.hz:.4g} Hz" for mode in modes)
    return [("shaping terms", f"{listed}; not to be read as modes")] if modes else []


def _body(fitted: Fitted) -> tuple[list[tuple[str, ...]], list[Row], list[tuple[str, str]]]:
    """The table of modes that a modal test has, the other values, and the lines on what was decided."""
    modes, residual = _mode_table(fitted) if is_modal_test(fitted) else [], residual_terms(fitted)
    # A term with further poles has more to tell than its modes.
    tabled = {mode.term for mode in fitted.modes if modes and fitted.model.terms[mode.term].order == 2}
    lines = _residual(fitted.model, residual, fitted.report["excited"]) + _shaping(fitted, residual) + choices(fitted)
    return modes, _rows(fitted, {*tabled, *residual}), lines


def counted(kinds: Iterable[str]) -> str:
    """The kinds of terms and how many of each."""
    return " + ".join(kind if count == 1 else f"{count} x {kind}" for kind, count in Counter(kinds).items())


def _structure(model: Model) -> str:
    return counted([type(term).__name__ for term in model.terms] + ["delay"] * int(model.delays.any())) or "no dynamics"


def _heading(fitted: Fitted, findings: Sequence[Finding]) -> list[str]:
    """The data, the fit, and whether it converged and is trusted."""
    records, first = fitted.origin.records, fitted.origin.records[0]
    size = f"{sum(facts.length for facts in records)} {'lines' if first.kind == 'response' else 'samples'}"
    timing = "" if first.kind == "response" else f" at {1 / first.dt:.6g} Hz" if first.dt else " with uneven stamps"
    size += f" in {len(records)} records" if len(records) > 1 else timing
    channels = " -> ".join(
        ", ".join(names) if len(names := fitted.origin.names[key]) <= _MOST_NAMES else f"{len(names)} channels"
        for key in "uy"
    )
    report = fitted.report
    ending = headline(
        report["fit"], len(fitted.model.poles), len(report["changes"]), converged(report), is_trusted(findings)
    )
    lines = [f"{channels}: {size}", ending]
    if kinds := warning_kinds(findings):
        lines.append(f"warnings: {', '.join(kinds)}; see the notes")
    if (as_logged := report["fit_as_logged"]) and abs(np.mean(as_logged) - fit_percent(report)) >= _CHANGED_FIT:
        lines.append(f"that fit is to the repaired output; as logged it is {np.mean(as_logged):.2f} %")
    return lines


def _notes(findings: Sequence[Finding]) -> list[str]:
    return ["WARNING: " * (finding.severity == "warning") + finding.text for finding in findings]


def _runners_up(fitted: Fitted) -> list[tuple[str, str]]:
    """The next best structures, with their scores above the chosen one's."""
    trials = fitted.trials[1 : 1 + RUNNERS_UP]
    return [(f"{trial.score:+.1f}", f"{len(trial.model.poles)} poles: {_structure(trial.model)}") for trial in trials]


def text(fitted: Fitted, findings: Sequence[Finding]) -> str:
    """The whole summary."""
    modes, values, lines = _body(fitted)
    blocks = [_heading(fitted, findings), aligned(modes), aligned(values), aligned(lines)]
    if others := _runners_up(fitted):
        blocks.append(["Runners-up, by score above the chosen model's:", *(f"  {line}" for line in aligned(others))])
    if notes := _notes(findings):
        blocks.append(["Notes:", *(f"  {number}. {note}" for number, note in enumerate(notes, 1))])
    return "\n\n".join("\n".join(block) for block in blocks if block)


def escaped(words: str) -> str:
    """Text for Jupyter. A dollar sign would start a formula, unless it stands in an element of its own."""
    return escape(words).replace("$", "<span>$</span>")


def _grid(cells: Sequence[Sequence[str]]) -> str:
    lines = ("".join(f'<td style="text-align:left">{escaped(cell)}</td>' for cell in row) for row in cells)
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def html(fitted: Fitted, findings: Sequence[Finding]) -> str:
    """The summary for Jupyter."""
    items = "".join(f"<li>{escaped(note)}</li>" for note in _notes(findings))
    others = [("runner-up", f"{kinds} (score {score})") for score, kinds in _runners_up(fitted)]
    head = "<br>".join(map(escaped, _heading(fitted, findings)))
    modes, values, lines = _body(fitted)
    grids = "".join(_grid(cells) for cells in (modes, values, [*lines, *others]) if cells)
    return f"<p>{head}</p>{grids}<ol>{items}</ol>"
