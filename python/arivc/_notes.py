"""What a result decided, and what about it to distrust, in plain words."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ._model import Model
from ._report import SUSPICIOUS
from ._result import Result
from ._terms import Lag, Mode

_CANCELLING = 0.2
"""Two terms nearly cancel when their sum is below this share of the smaller."""
_DECISIVE = 10.0
"""A lead in the Bayesian criterion that counts as very strong evidence (Kass and Raftery, 1995)."""


def decisions(result: Result) -> list[tuple[str, str]]:
    """How each part of the fit was set: stated, or decided from the data."""
    report, asked, records = result._report, result._origin.settings, result._origin.records
    kinds = {facts.kind for facts in records}

    def how(stated: object) -> str:
        return "" if stated is not None or asked.plain else " (decided)"

    found = []
    if result._origin.terms is None:
        ceiling = f", at most {asked.order} poles" if asked.order else ""
        found.append(("terms", f"chosen by the Bayesian information criterion{ceiling}"))
    if asked.delay is None and not asked.plain:
        whole = "whole samples, as the terms can imitate any fraction" if result.model.delay else "none"
        found.append(("delay", f"{'estimated' if result.delay_error else whole} (decided)"))
    if report["instrumented"]:
        found.append(
            ("loop", "closed; the instrument comes from " + ("the controller" if asked.controller else "r and d alone"))
        )
    if asked.band:
        found.append(("band", f"{asked.band[0]:g} to {asked.band[1]:g} Hz; the fit percentage is within it"))
    if asked.shapes:
        found.append(("shapes", f"{asked.shapes}, each residue of rank one"))
    if kinds != {"response"}:
        if all(facts.period for facts in records):
            found.append(("initial state", "periodic steady state"))
        elif report["steady"]:
            found.append(("initial state", "steady at the input's first level (decided)"))
        else:
            found.append(("initial state", ("estimated" if report["estimated"][0] else "at rest") + how(asked.initial)))
        offsets: Any = np.ravel(result.offset) if result.offset is not None and report["estimated"][1] else []
        shown = f"{offsets[0]:.6g} {result.units['y'][0]}".strip() if len(offsets) == 1 else "estimated"
        found.append(("offset", (shown if report["estimated"][1] else "none") + how(asked.offset)))
    orders = sorted({(len(ar) - 1, len(ma) - 1) for ar, ma, _ in report["noise"]})
    shown = ", ".join("white" if order == (0, 0) else f"ARMA{order}" for order in orders)
    found.append(("noise", ("grows with the size of the response" if report["relative"] else shown) + how(asked.noise)))
    return found


def notes(result: Result) -> Iterator[str]:
    """All the notes, the gravest first."""
    if not result.converged:
        yield f"The fit {result.status}." if not result.failed else result.status
    if result.failed:
        return
    if not result.model.terms:
        yield "No dynamics were found: nothing in the output follows the input. Check the channels, or excite harder."
    yield from _of_residual(result)
    yield from _of_terms(result)
    yield from _of_pairs(result)
    yield from _of_delay(result)
    yield from _of_data(result)


def _mirrors_a_controller(result: Result) -> bool:
    """Without excitation u = −C y holds exactly, so the best model is −1 / C."""
    model, dt = result.model, result._origin.records[0].dt
    if not dt or result.fit_percent < 99.9 or model.delay >= dt or (model.outputs, model.inputs) != (1, 1):
        return False
    direct = sum(num[0, 0, 0] / den[0] for num, den in model._parts if num.shape[2] == len(den))
    return bool(direct < 0 and np.all(model.frequency_response([1e-3 / dt, 1e-2 / dt]).real < 0))


def _of_residual(result: Result) -> Iterator[str]:
    report, asked = result._report, result._origin.settings
    _, explained, feedback = report["tests"]
    if feedback > SUSPICIOUS:
        yield (
            "There are signs of feedback: the residual predicts later inputs. If the loop was closed, this open-loop "
            "fit may be biased; give r or d. Noise on a measured input shows in the same way."
        )
    closed = any(facts.kind == "closed" for facts in result._origin.records)
    if closed and not report["instrumented"]:
        yield (
            "r and d are only a few steps or hits, which give no instrument without the controller. The record was "
            "fitted as open loop, which noise biases; give the controller."
        )
    if explained > SUSPICIOUS:
        yield (
            f"The {'excitation' if closed else 'input'} still explains part of the residual, so the model lacks a "
            "term or a delay, or the system is not linear. The errors cover noise only, and are too small."
        )
    if closed and asked.stable and explained > SUSPICIOUS and (result.fit_percent < 50 or not result.converged):
        yield "If the plant is unstable without its controller, pass stable=False."
    if result.fit_percent < 50 and explained <= SUSPICIOUS and np.any(result.model.poles == 0):
        yield (
            "Slow disturbances pass through the integrators and swamp the simulation, so the fit percentage says "
            "little; a band above them gives a telling one."
        )
    if not closed and _mirrors_a_controller(result):
        yield (
            "The output follows the input at once, against its sign and almost without noise. If both were logged in "
            "a loop that nothing excited, this is the controller's inverse and not the plant; excite r or d."
        )
    poles = len(result.model.poles)
    if close := [trial for trial in result.trials if trial.score < _DECISIVE and len(trial.model.poles) < poles]:
        yield (
            f"A model with only {len(close[0].model.poles)} poles scores nearly as well, so the weakest term may be "
            "chance; check it on another record."
        )
    if report["capped"]:
        yield "The data support more poles than were allowed; raise order to see them."
    if report["too_small"] and asked.noise is None:
        yield "No noise prefilter was used, since it clearly worsened the simulation: the residual is mostly misfit."


def _of_terms(result: Result) -> Iterator[str]:
    model, records, (low, high) = result.model, result._origin.records, result._report["excited"]
    for index, (significant, on_bound, undetermined) in enumerate(result._report["support"]):
        name = f"Term {index + 1} ({type(model.terms[index]).__name__})"
        if undetermined:
            yield f"{name} cannot be told apart from the other terms or the initial state; drop it, or fix a value."
        elif not significant:
            yield f"{name} is not significant: its gain is within its error of zero, so its other values mean little."
        if on_bound:
            yield f"{name} stopped on a bound or on a limit of the poles, where its errors do not hold."
        given, term = (result._origin.terms or model.terms)[index], model.terms[index]
        for value in ("hz",) if isinstance(term, Mode) else ("tau",) if isinstance(term, Lag) else ():
            start, end = getattr(given, value), getattr(term, value)
            if start and not 1 / 3 < end / start < 3:
                yield f"{name} moved far from its start: {value} went from {start:.4g} to {end:.4g}."
    nyquist = max((0.5 / facts.dt if facts.dt else math.inf for facts in records), default=math.inf)
    held = records[0].hold == "zoh"
    for mode in model.modes:
        if mode.hz > nyquist * (1 - 1e-6):
            yield (
                f"The mode at {mode.hz:.5g} Hz is not below the Nyquist frequency, {nyquist:.5g} Hz; "
                "it may be an alias or a stand-in."
            )
        elif not 0.98 * low <= mode.hz <= 1.02 * high:
            yield (
                f"The mode at {mode.hz:.5g} Hz lies outside the excited band, {low:.4g} to {min(high, nyquist):.4g} "
                "Hz; it may only stand in for what lies beyond"
                + (', or for hold="bandlimited" if the input was measured.' if held and mode.hz > high else ".")
            )
    if np.any(model.poles.real > 1e-9 * np.abs(model.poles)):
        yield "The model is unstable, so its fit is measured on frequency lines, not by a simulation from rest."


def _of_pairs(result: Result) -> Iterator[str]:
    model, (low, high) = result.model, result._report["excited"]
    rates = np.abs(model.poles[model.poles != 0]) / math.tau
    if len(model.terms) < 2 or not rates.size:
        return
    low, high = max(low, rates.min() / 10), min(high, rates.max() * 10)
    if not 0 < low < high:
        return
    hz = np.concatenate([np.geomspace(low, high, 200), rates[(low < rates) & (rates < high)] * (1 + 1e-6)])
    parts = np.array([Model([term]).frequency_response(hz).reshape(len(hz), -1) for term in model.terms])
    parts = (parts / np.maximum(np.abs(parts).max(axis=(0, 1)), 1e-300)).reshape(len(parts), -1)
    sizes = np.linalg.norm(parts, axis=1)
    for a, b in itertools.combinations(range(len(parts)), 2):
        if np.linalg.norm(parts[a] + parts[b]) < _CANCELLING * min(sizes[a], sizes[b]):
            yield f"Terms {a + 1} and {b + 1} nearly cancel; trust their sum, not each by itself."


def _of_delay(result: Result) -> Iterator[str]:
    delay, (low, high), first = result.model.delay, result._report["delay_bounds"], result._origin.records[0]
    if low == high:
        return
    if first.dt and first.hold == "zoh" and -0.9 * first.dt <= delay < -0.2 * first.dt:
        yield (
            f"The delay is {delay / first.dt:.2f} samples. About minus half a sample is how an input shows that was "
            'measured and not held; try hold="bandlimited" or hold="foh".'
        )
    elif delay < 0:
        yield "The delay is negative: the output leads the input, or the delay stands in for a missing term."
    if min(delay - low, high - delay) <= 1e-6 * min(high - low, abs(delay)):
        yield "The delay stopped on a bound, where its error does not hold; widen delay=(low, high)."


def _of_data(result: Result) -> Iterator[str]:
    report, asked, records = result._report, result._origin.settings, result._origin.records
    if missing := sum(facts.missing for facts in records):
        yield f"{missing} output samples are missing (NaN), and were left out."
    if spare := sum(facts.length % facts.period for facts in records if facts.period):
        yield f"{spare} samples at the start do not fill a period, and were left out."
    if any(facts.zero_hz for facts in records) and np.any(result.model.poles == 0):
        yield "The line at 0 Hz was left out, since a term with an integrator is infinite there."
    if report["on_lines"] and any(facts.kind != "response" for facts in records):
        if asked.initial is False and report["estimated"][0]:
            yield (
                "This fit ran on frequency lines, where the end of the record needs a free state; "
                'initial="rest" could not remove it.'
            )
        if asked.offset is False:
            yield "This fit ran on frequency lines above 0 Hz, so offset=False makes no difference to the model."
