"""What about a result to distrust, in plain words."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from .._arrays import TINY
from .._core import EARLIEST_DELAY, SUSPICIOUS, UNSTABLE
from .._model.model import Model
from .._model.physical import Lag, Mode
from .fitted import Fitted
from .report import STATUS, converged, fit_percent

_POOR_FIT = 50
"""Below this percentage the simulation misses more than half of the output, and users ask why."""
_EXACT_FIT = 99.9
"""A controller's law holds to the logger's digits, and a plant with noise seldom reaches this percentage."""
_SLOW_CYCLES = (1e-3, 1e-2)
"""In cycles a sample: so far below the Nyquist frequency that a controller's inverse shows its sign."""
_DECISIVE = 10.0
"""A lead in the Bayesian criterion that counts as very strong evidence (Kass and Raftery, 1995)."""
_FAR = 3
"""A value that moved by this factor has probably found another part of the system than its start meant."""
_ON_LIMIT = 1e-6
"""A value within this share of a limit stopped there; it is the iteration's default tolerance."""
_BAND_MARGIN = 0.02
"""A mode this share outside the excited band still has a flank within it."""
_CANCELLING = 0.2
"""Two terms nearly cancel when their sum is below this share of the smaller."""
_BEYOND_POLES, _COMPARED_LINES = 10, 200
"""Terms are compared up to this factor beyond the poles, where only asymptotes are left, on so many lines."""
_BESIDE_POLE = 1e-6
"""Each peak is compared too, this share beside its pole, where an undamped one is finite."""
_MEASURED_INPUT = (EARLIEST_DELAY, -0.2)
"""The delays, in samples, that pass for the −0.5 of a hold that was not there. The search ends at the first."""


def notes(fitted: Fitted) -> Iterator[str]:
    """All the notes, the gravest first."""
    if not converged(fitted.report):
        yield f"The fit {STATUS[fitted.report['status']]}."
    if not fitted.model.terms:
        yield "No dynamics were found: nothing in the output follows the input. Check the channels, or excite harder."
    yield from _of_residual(fitted)
    yield from _of_terms(fitted)
    yield from _of_pairs(fitted)
    yield from _of_delay(fitted)
    yield from _of_data(fitted)


def _mirrors_a_controller(fitted: Fitted) -> bool:
    """Without excitation u = −C y holds exactly, so the best model is −1 / C."""
    model, dt = fitted.model, fitted.origin.records[0].dt
    if (
        not dt
        or fit_percent(fitted.report) < _EXACT_FIT
        or model.delay >= dt
        or (model.outputs, model.inputs) != (1, 1)
    ):
        return False
    direct = sum(num[0, 0, 0] / den[0] for num, den in model._parts if num.shape[2] == len(den))
    return bool(direct < 0 and np.all(model.frequency_response(np.divide(_SLOW_CYCLES, dt)).real < 0))


def _of_residual(fitted: Fitted) -> Iterator[str]:
    report, asked = fitted.report, fitted.origin.settings
    _, explained, feedback = report["tests"]
    poor = fit_percent(report) < _POOR_FIT
    if feedback > SUSPICIOUS:
        yield (
            "There are signs of feedback: the residual predicts later inputs. If the loop was closed, this open-loop "
            "fit may be biased; give r or d. Noise on a measured input shows in the same way."
        )
    closed = any(facts.kind == "closed" for facts in fitted.origin.records)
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
    if closed and asked.stable and explained > SUSPICIOUS and (poor or not converged(report)):
        yield "If the plant is unstable without its controller, pass stable=False."
    if poor and explained <= SUSPICIOUS and np.any(fitted.model.poles == 0):
        yield (
            "Slow disturbances pass through the integrators and swamp the simulation, so the fit percentage says "
            "little; a band above them gives a telling one."
        )
    if not closed and _mirrors_a_controller(fitted):
        yield (
            "The output follows the input at once, against its sign and almost without noise. If both were logged in "
            "a loop that nothing excited, this is the controller's inverse and not the plant; excite r or d."
        )
    poles = len(fitted.model.poles)
    if close := [trial for trial in fitted.trials if trial.score < _DECISIVE and len(trial.model.poles) < poles]:
        yield (
            f"A model with only {len(close[0].model.poles)} poles scores nearly as well, so the weakest term may be "
            "chance; check it on another record."
        )
    if report["capped"]:
        yield "The data support more poles than were allowed; raise order to see them."
    if report["too_small"] and asked.noise is None:
        yield "No noise prefilter was used, since it clearly worsened the simulation: the residual is mostly misfit."


def _of_terms(fitted: Fitted) -> Iterator[str]:
    model, records, (low, high) = fitted.model, fitted.origin.records, fitted.report["excited"]
    for index, (significant, on_bound, undetermined) in enumerate(fitted.report["support"]):
        name = f"Term {index + 1} ({type(model.terms[index]).__name__})"
        if undetermined:
            yield f"{name} cannot be told apart from the other terms or the initial state; drop it, or fix a value."
        elif not significant:
            yield f"{name} is not significant: its gain is within its error of zero, so its other values mean little."
        if on_bound:
            yield f"{name} stopped on a bound or on a limit of the poles, where its errors do not hold."
        given, term = (fitted.origin.terms or model.terms)[index], model.terms[index]
        for value in ("hz",) if isinstance(term, Mode) else ("tau",) if isinstance(term, Lag) else ():
            start, end = getattr(given, value), getattr(term, value)
            if start and not 1 / _FAR < end / start < _FAR:
                yield f"{name} moved far from its start: {value} went from {start:.4g} to {end:.4g}."
    nyquist = max((0.5 / facts.dt if facts.dt else math.inf for facts in records), default=math.inf)
    held = records[0].hold == "zoh"
    for mode in model.modes:
        if mode.hz > nyquist * (1 - _ON_LIMIT):
            yield (
                f"The mode at {mode.hz:.5g} Hz is not below the Nyquist frequency, {nyquist:.5g} Hz; "
                "it may be an alias or a stand-in."
            )
        elif not (1 - _BAND_MARGIN) * low <= mode.hz <= (1 + _BAND_MARGIN) * high:
            yield (
                f"The mode at {mode.hz:.5g} Hz lies outside the excited band, {low:.4g} to {min(high, nyquist):.4g} "
                "Hz; it may only stand in for what lies beyond"
                + (', or for hold="bandlimited" if the input was measured.' if held and mode.hz > high else ".")
            )
    if np.any(model.poles.real > UNSTABLE * np.abs(model.poles)):
        yield "The model is unstable, so its fit is measured on frequency lines, not by a simulation from rest."


def _of_pairs(fitted: Fitted) -> Iterator[str]:
    model, (low, high) = fitted.model, fitted.report["excited"]
    rates = np.abs(model.poles[model.poles != 0]) / math.tau
    if len(model.terms) < 2 or not rates.size:
        return
    low, high = max(low, rates.min() / _BEYOND_POLES), min(high, rates.max() * _BEYOND_POLES)
    if not 0 < low < high:
        return
    peaks = rates[(low < rates) & (rates < high)] * (1 + _BESIDE_POLE)
    hz = np.concatenate([np.geomspace(low, high, _COMPARED_LINES), peaks])
    parts = np.array([Model([term]).frequency_response(hz).reshape(len(hz), -1) for term in model.terms])
    parts = (parts / np.maximum(np.abs(parts).max(axis=(0, 1)), TINY)).reshape(len(parts), -1)
    sizes = np.linalg.norm(parts, axis=1)
    for a, b in itertools.combinations(range(len(parts)), 2):
        if np.linalg.norm(parts[a] + parts[b]) < _CANCELLING * min(sizes[a], sizes[b]):
            yield f"Terms {a + 1} and {b + 1} nearly cancel; trust their sum, not each by itself."


def _of_delay(fitted: Fitted) -> Iterator[str]:
    delay, (low, high), first = fitted.model.delay, fitted.report["delay_bounds"], fitted.origin.records[0]
    if low == high:
        return
    if first.dt and first.hold == "zoh" and _MEASURED_INPUT[0] * first.dt <= delay < _MEASURED_INPUT[1] * first.dt:
        yield (
            f"The delay is {delay / first.dt:.2f} samples. About minus half a sample is how an input shows that was "
            'measured and not held; try hold="bandlimited" or hold="foh".'
        )
    elif delay < 0:
        yield "The delay is negative: the output leads the input, or the delay stands in for a missing term."
    if min(delay - low, high - delay) <= _ON_LIMIT * min(high - low, abs(delay)):
        yield "The delay stopped on a bound, where its error does not hold; widen delay=(low, high)."


def _of_data(fitted: Fitted) -> Iterator[str]:
    report, asked, records = fitted.report, fitted.origin.settings, fitted.origin.records
    if missing := sum(facts.missing for facts in records):
        yield f"{missing} output samples are missing (NaN), and were left out."
    if spare := sum(facts.length % facts.period for facts in records if facts.period):
        yield f"{spare} samples at the start do not fill a period, and were left out."
    if any(facts.zero_hz for facts in records) and np.any(fitted.model.poles == 0):
        yield "The line at 0 Hz was left out, since a term with an integrator is infinite there."
    if report["on_lines"] and any(facts.kind != "response" for facts in records):
        if asked.initial is False and report["estimated"][0]:
            yield (
                "This fit ran on frequency lines, where the end of the record needs a free state; "
                'initial="rest" could not remove it.'
            )
        if asked.offset is False:
            yield "This fit ran on frequency lines above 0 Hz, so offset=False makes no difference to the model."
