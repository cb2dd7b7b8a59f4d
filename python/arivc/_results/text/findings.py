"""What about a result to distrust, in plain words and by kind."""

import math
from collections.abc import Collection, Iterator

import numpy as np

from ..._core import EARLIEST_DELAY, SUSPICIOUS, UNSTABLE
from ..._model.modes import Resonance
from ..._model.physical import Lag, Mode
from ..._text import percent
from ..contents.fitted import DECISIVE, Fitted
from ..contents.report import STATUS, converged, fit_percent, is_physical
from ..contents.shares import term_products
from ..modal.roles import double_modes, doubles_in_one_term, residual_terms, split_peaks
from .doubts import of_doubts
from .faults import of_actuators, of_signals
from .finding import Finding

_POOR_FIT = 50
"""Below this percentage the simulation misses more than half of the output, and users ask why."""
_NOISY_INPUT = 0.03
"""Noise of this share on an input lowers a gain by a tenth of a per cent at most; less is not worth a word."""
_FAR = 3
"""A value that moved by this factor has probably found another part of the system than its start meant."""
_ON_LIMIT = 1e-6
"""A value within this share of a limit stopped there; it is the iteration's default tolerance."""
_BAND_MARGIN = 0.02
"""A mode this share outside the excited band still has a flank within it."""
_CANCELLING = 0.2
"""Two terms nearly cancel when their sum is below this share of the smaller."""
_LISTED_NAMES = 3
"""A text lists this many names of a channel; the finding's value has all."""
_MEASURED_INPUT = (EARLIEST_DELAY, -0.2)
"""The delays, in samples, that pass for the −0.5 of a hold that was not there. The search ends at the first."""


def findings(fitted: Fitted) -> tuple[Finding, ...]:
    """All the findings, the gravest first."""
    return tuple(_each(fitted))


def _each(fitted: Fitted) -> Iterator[Finding]:
    if not converged(fitted.report):
        yield Finding("not_converged", f"The fit {STATUS[fitted.report['status']]}.", severity="warning")
    if not fitted.model.terms:
        yield Finding(
            "no_dynamics",
            "No dynamics were found: nothing in the output follows the input. Check the channels, or excite harder.",
            severity="warning",
        )
    yield from _of_constraints(fitted)
    yield from of_doubts(fitted.report, fitted.origin)
    yield from _of_names(fitted)
    yield from _of_experiment(fitted)
    yield from of_signals(fitted.report["faults"], fitted.origin)
    yield from of_actuators(fitted.report, fitted.origin)
    yield from _of_misfit(fitted)
    yield from _of_choice(fitted)
    residual, doubles = residual_terms(fitted), list(double_modes(fitted))
    doubled = {mode.term for pair in doubles for mode in pair}
    yield from _of_terms(fitted, residual, doubled)
    yield from _of_pairs(fitted, {*residual, *doubled})
    yield from (_of_double_mode(*pair) for pair in doubles)
    yield from map(_of_two_shapes, doubles_in_one_term(fitted))
    yield from _of_split_peaks(fitted, doubled)
    yield from _of_delay(fitted)
    yield from _of_data(fitted)


def _of_constraints(fitted: Fitted) -> Iterator[Finding]:
    if fitted.report["contradicted"]:
        gains, degrees = zip(*fitted.origin.settings.constraints, strict=True)
        stated = ["static_gain"] * (set(gains) != {None}) + ["relative_degree"] * any(degrees)
        yield Finding(
            "constraint",
            f"The data contradict the stated {' or '.join(stated)}: without it they are fitted better than chance "
            "allows. The model obeys it, so its values are biased and their errors too small. Check the value and its "
            "unit, or add a term for what lies beyond the band.",
            value=tuple(stated),
            severity="warning",
        )


def _of_names(fitted: Fitted) -> Iterator[Finding]:
    if aliases := fitted.origin.aliases:
        listed = ", ".join(map(repr, aliases[0][:_LISTED_NAMES])) + ", ..." * (len(aliases[0]) > _LISTED_NAMES)
        others = f", and likewise at {len(aliases) - 1} more" * (len(aliases) > 1)
        yield Finding(
            "names",
            f"The records' channels were matched by position, although their names differ: {listed} were fitted as one "
            f"channel{others}. If they are different points, as with a roving hammer or roving sensors, pass "
            'match="names".',
            value=aliases,
        )


def _of_experiment(fitted: Fitted) -> Iterator[Finding]:
    report = fitted.report
    if report["mirrors_a_controller"]:
        yield Finding(
            "feedback",
            "The output follows the input at once and against its sign. If both were logged in a loop that nothing "
            "excited, this is the controller's inverse and not the plant; excite r or d.",
            severity="warning",
        )
    elif report["tests"][2] > SUSPICIOUS:
        yield Finding(
            "feedback",
            "There are signs of feedback: the residual predicts later inputs. If the loop was closed, this open-loop "
            "fit may be biased; give r or d. Noise on a measured input shows in the same way.",
            # A noise model makes up for much of a loop's bias, and the output error for none.
            severity="warning" if report["too_small"] else "note",
        )
    if _is_closed(fitted) and not report["instrumented"]:
        yield Finding(
            "no_instrument",
            "r and d are only a few steps or hits, which give no instrument without the controller. The record was "
            "fitted as open loop, which noise biases; give the controller.",
        )
    if report["conjugated"]:
        yield Finding(
            "phase_sign",
            "The phase rises where a stable system's falls, so the response was taken to be saved with the other sign "
            "of phase, and its conjugate was fitted. If the plant is really unstable, pass stable=False.",
            repaired=True,
        )
    if (share := report["input_noise"]) > _NOISY_INPUT:
        yield Finding(
            "input_noise",
            f"{percent(share)} of the input does not repeat from period to period. If that is its sensor's noise it "
            "lowers the gains; the mean of the periods was fitted, and each further period lowers them less.",
            repaired=True,
            value=share,
        )


def _is_closed(fitted: Fitted) -> bool:
    return any(facts.kind == "closed" for facts in fitted.origin.records)


_MISFITS = {
    "nonlinear": "The system is not linear: distortion makes about {} of the output. The model holds for this level of "
    "excitation; repeat the test at another to see how far it moves.",
    "time_varying": "The system changes during the record, which makes about {} of the output. The model is an "
    "average; arivc.Tracker, or the command arivc track, shows its values over time.",
    "misfit": "The response departs from this model by about {}, which is not noise: the system distorts or changes, "
    "or the model lacks a term.",
}


def _of_misfit(fitted: Fitted) -> Iterator[Finding]:
    report, closed = fitted.report, _is_closed(fitted)
    incomplete, poor = report["tests"][1] > SUSPICIOUS, fit_percent(report) < _POOR_FIT
    if report["misfit"]:
        kind, share = report["misfit"]
        yield Finding(kind, f"{_MISFITS[kind].format(percent(share))} The errors allow for it.", value=share)
    elif incomplete:
        yield Finding(
            "misfit",
            f"The {'excitation' if closed else 'input'} still explains part of the residual, so the model lacks a "
            "term or a delay, or the system is not linear. The errors cover noise only, and are too small.",
        )
    # A stable fit of an unstable plant presses its poles against their limits, or misses altogether.
    pressed = any(on_bound for _, on_bound, _ in report["support"]) or not converged(report)
    if closed and fitted.origin.settings.stable and incomplete and (pressed or poor):
        yield Finding(
            "maybe_unstable", "If the plant is unstable without its controller, pass stable=False.", severity="warning"
        )
    if poor and not incomplete and np.any(fitted.model.poles == 0):
        yield Finding(
            "swamped",
            "Slow disturbances pass through the integrators and swamp the simulation, so the fit percentage says "
            "little; a band above them gives a telling one.",
        )


def _of_choice(fitted: Fitted) -> Iterator[Finding]:
    poles = len(fitted.model.poles)
    if close := [trial for trial in fitted.trials if trial.score < DECISIVE and len(trial.model.poles) < poles]:
        yield Finding(
            "close_call",
            f"A model with only {len(close[0].model.poles)} poles scores nearly as well, so the weakest term may be "
            "chance; check it on another record.",
        )
    if fitted.report["capped"]:
        yield Finding("capped", "The data support more poles than were allowed; raise order to see them.")
    if fitted.report["too_small"] and fitted.origin.settings.noise is None:
        yield Finding(
            "no_prefilter",
            "No noise prefilter was used, since it clearly worsened the simulation: the residual is mostly misfit.",
        )


def _of_terms(fitted: Fitted, residual: Collection[int], doubled: Collection[int]) -> Iterator[Finding]:
    model, records, (low, high) = fitted.model, fitted.origin.records, fitted.report["excited"]
    for index, (significant, on_bound, undetermined) in enumerate(fitted.report["support"]):
        if not is_physical(fitted.report, index) or index in residual:
            continue
        name = f"Term {index + 1} ({type(model.terms[index]).__name__})"
        # The two terms of a double mode trade their shapes, so that neither is determined by itself.
        if undetermined and index not in doubled:
            yield Finding(
                "undetermined",
                f"{name} cannot be told apart from the other terms or the initial state; drop it, or fix a value.",
                value=index,
                severity="warning",
            )
        elif not significant and index not in doubled:
            yield Finding(
                "not_significant",
                f"{name} is not significant: its gain is within its error of zero, so its other values mean little.",
                value=index,
            )
        if on_bound:
            yield Finding(
                "on_bound",
                f"{name} stopped on a bound or on a limit of the poles, where its errors do not hold.",
                value=index,
            )
        given, term = (fitted.origin.terms or model.terms)[index], model.terms[index]
        for value in ("hz",) if isinstance(term, Mode) else ("tau",) if isinstance(term, Lag) else ():
            start, end = getattr(given, value), getattr(term, value)
            if start and not 1 / _FAR < end / start < _FAR:
                yield Finding(
                    "far_from_start",
                    f"{name} moved far from its start: {value} went from {start:.4g} to {end:.4g}.",
                    value=index,
                )
    nyquist = max((0.5 / facts.dt if facts.dt else math.inf for facts in records), default=math.inf)
    held = records[0].hold == "zoh" and not fitted.report["measured"]
    for mode in model.modes:
        if not is_physical(fitted.report, mode.term) or mode.term in residual:
            continue
        if mode.hz > nyquist * (1 - _ON_LIMIT):
            yield Finding(
                "above_nyquist",
                f"The mode at {mode.hz:.5g} Hz is not below the Nyquist frequency, {nyquist:.5g} Hz; "
                "it may be an alias or a stand-in.",
                value=mode.hz,
            )
        elif not (1 - _BAND_MARGIN) * low <= mode.hz <= (1 + _BAND_MARGIN) * high:
            yield Finding(
                "outside_band",
                f"The mode at {mode.hz:.5g} Hz lies outside the excited band, {low:.4g} to {min(high, nyquist):.4g} "
                "Hz; it may only stand in for what lies beyond"
                + (', or for hold="bandlimited" if the input was measured.' if held and mode.hz > high else "."),
                value=mode.hz,
            )
    if np.any(model.poles.real > UNSTABLE * np.abs(model.poles)):
        yield Finding(
            "unstable",
            "The model is unstable, so its fit is measured on frequency lines, not by a simulation from rest.",
        )


def _of_pairs(fitted: Fitted, exempt: Collection[int]) -> Iterator[Finding]:
    if (products := term_products(fitted)) is None:
        return
    squares = np.diag(products)
    cancelling = squares[:, None] + squares + 2 * products < _CANCELLING**2 * np.minimum.outer(squares, squares)
    for a, b in np.argwhere(np.triu(cancelling, 1)).tolist():
        if a not in exempt and b not in exempt:
            yield Finding(
                "cancelling",
                f"Terms {a + 1} and {b + 1} nearly cancel; trust their sum, not each by itself.",
                value=(a, b),
            )


def _of_double_mode(first: Resonance, second: Resonance) -> Finding:
    a, b = sorted((first.term, second.term))
    return Finding(
        "double_mode",
        f"Terms {a + 1} and {b + 1} are a double mode at {first.hz:.5g} Hz, as a symmetric structure has: nearly one "
        "pole, with two shapes. Any combination of the two shapes is a shape too, so compare them as a pair.",
        value=(a, b),
    )


def _of_two_shapes(mode: Resonance) -> Finding:
    return Finding(
        "double_mode",
        f"Term {mode.term + 1} holds a double mode at {mode.hz:.5g} Hz: the inputs drive different shapes, of which "
        '`shape` is only the strongest. Pass shapes="real" or "complex" to get each as a mode of its own.',
        value=(mode.term, mode.term),
    )


def _of_split_peaks(fitted: Fitted, doubled: Collection[int]) -> Iterator[Finding]:
    peaks = split_peaks(fitted)
    if any(mode.term not in doubled for peak in peaks for mode in peak):
        yield Finding(
            "split_peaks",
            f"{len(peaks)} peaks each hold several modes that are closer than their width. A nearly symmetric "
            "structure has such pairs, but they also imitate single modes that shifted between the points, as under a "
            "roving sensor's mass. Fit a few points one by one: if each peak is then one mode, state one for each.",
            value=tuple(tuple(mode.term for mode in peak) for peak in peaks),
        )


def _of_delay(fitted: Fitted) -> Iterator[Finding]:
    """Each kind once, however many paths have it."""
    pairs = zip(fitted.model.delays.ravel().tolist(), fitted.report["delay_bounds"], strict=False)
    each = (finding for delay, bounds in pairs for finding in _of_one_delay(fitted, delay, *bounds))
    yield from {finding.kind: finding for finding in each}.values()


def _of_one_delay(fitted: Fitted, delay: float, low: float, high: float) -> Iterator[Finding]:
    if low == high:
        return
    first = fitted.origin.records[0]
    held = first.hold == "zoh" and not fitted.report["measured"]
    if first.dt and held and _MEASURED_INPUT[0] * first.dt <= delay < _MEASURED_INPUT[1] * first.dt:
        yield Finding(
            "measured_input",
            f"The delay is {delay / first.dt:.2f} samples. About minus half a sample is how an input shows that was "
            'measured and not held; try hold="bandlimited" or hold="foh".',
            value=delay,
        )
    elif delay < 0:
        yield Finding(
            "negative_delay",
            "The delay is negative: the output leads the input, or the delay stands in for a missing term.",
            value=delay,
        )
    if min(delay - low, high - delay) <= _ON_LIMIT * min(high - low, abs(delay)):
        yield Finding(
            "on_bound", "The delay stopped on a bound, where its error does not hold; widen delay=(low, high)."
        )


def _of_data(fitted: Fitted) -> Iterator[Finding]:
    report, asked, records = fitted.report, fitted.origin.settings, fitted.origin.records
    if missing := sum(facts.missing for facts in records):
        yield Finding("missing", f"{missing} output samples are missing (NaN), and were left out.", value=missing)
    if spare := sum(facts.length % facts.period for facts in records if facts.period):
        yield Finding(
            "partial_period", f"{spare} samples at the start do not fill a period, and were left out.", value=spare
        )
    if any(facts.zero_hz for facts in records) and np.any(fitted.model.poles == 0):
        yield Finding("zero_hz", "The line at 0 Hz was left out, since a term with an integrator is infinite there.")
    if report["on_lines"] and any(facts.kind != "response" for facts in records):
        if asked.initial is False and not asked.free_decay and report["estimated"][0]:
            yield Finding(
                "ignored_option",
                "This fit ran on frequency lines, where the end of the record needs a free state; "
                'initial="rest" could not remove it.',
            )
        if asked.offset is False:
            yield Finding(
                "ignored_option",
                "This fit ran on frequency lines above 0 Hz, so offset=False makes no difference to the model.",
            )
