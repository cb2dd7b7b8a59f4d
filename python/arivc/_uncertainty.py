"""Carries the covariance of the coefficients over to physical values and to the response, to first order."""

import math
from typing import Any

import numpy as np

from ._arrays import Array, ComplexArray, frozen
from ._model import Model
from ._modes import Resonance
from ._terms import Lag, Mode, Term


def _layout(model: Model) -> list[tuple[slice, slice]]:
    """Where each term's a₁ … aₙ and its numerators stand in beta."""
    places, first = [], 0
    for num, den in model._parts:
        middle = first + len(np.trim_zeros(den, "b")) - 1
        places.append((slice(first, middle), slice(middle, middle + num.size)))
        first = middle + num.size
    return places


def _deviation(slopes: Array, cov: Array) -> float:
    scale = np.sqrt(np.diag(cov))
    weighted, safe = slopes * scale, np.where(scale > 0, scale, 1.0)
    return math.sqrt(max(float(weighted @ (cov / safe / safe[:, None]) @ weighted), 0.0))


def mode_errors(model: Model, cov: Array, mode: Resonance) -> dict[str, float]:
    """The errors of one mode's frequency and damping."""
    term, poles = model.terms[mode.term], _layout(model)[mode.term][0]
    a = np.trim_zeros(model._parts[mode.term][1], "b")
    if len(a) == 3:
        omega = math.tau * mode.hz
        slopes = np.array([[0, -mode.hz * omega**2 / 2], [omega / 2, -mode.damping * omega**2 / 2]])
    else:
        # The relative change of a root λ with aₖ is −λᵏ⁻¹ / A′(λ).
        moves = -(mode.pole ** np.arange(len(a) - 1)) / np.polyval(np.polyder(a), mode.pole)
        slopes = np.array([mode.hz * moves.real, math.sqrt(1 - mode.damping**2) * moves.imag])
    rows = zip(("hz", "damping"), slopes, strict=True)
    return {name: 0.0 if name in term.fixed else _deviation(row, cov[poles, poles]) for name, row in rows}


def term_errors(model: Model, cov: Array) -> list[dict[str, Any]]:
    """For each term, the errors of its values by their names."""
    stderr, found = np.sqrt(np.diag(cov)), []
    for index, (term, (poles, gains)) in enumerate(zip(model.terms, _layout(model), strict=True)):
        num = frozen(stderr[gains].reshape(*term.num.shape)[..., ::-1])
        errors: dict[str, Any] = {}
        if isinstance(term, Term):
            errors = {"num": num, "den": frozen(np.concatenate([stderr[poles][::-1], np.zeros(term.integrators + 1)]))}
        else:
            if isinstance(term, Mode):
                errors |= mode_errors(model, cov, next(mode for mode in model.modes if mode.term == index))
            if isinstance(term, Lag):
                errors["tau"] = float(stderr[poles][0])
            errors["gain"] = float(num[0]) if num.ndim == 1 else num[..., 0]
        found.append(errors)
    return found


def response_error(model: Model, cov: Array, hz: Array) -> Array:
    """The deviation of the complex response, as (frequencies, outputs, inputs). `cov` ends with the delay."""
    s, places = 2j * np.pi * hz[:, None], _layout(model)
    errors = np.zeros((len(hz), model.outputs, model.inputs))
    for output, input_ in np.ndindex(model.outputs, model.inputs):
        slopes: list[ComplexArray] = []
        columns, total = [], np.zeros_like(s)
        for (num, den), (poles, gains) in zip(model._parts, places, strict=True):
            bottom, powers = np.polyval(den, s), num.shape[2]
            part = np.polyval(num[output, input_], s) / bottom
            first = gains.start + (output * model.inputs + input_) * powers
            columns += [*range(poles.start, poles.stop), *range(first, first + powers)]
            slopes += [-part * s ** np.arange(1, poles.stop - poles.start + 1) / np.polyval(np.trim_zeros(den, "b"), s)]
            slopes += [s ** np.arange(powers) / bottom]
            total = total + part
        jacobian, block = np.hstack([*slopes, -s * total]), cov[np.ix_([*columns, -1], [*columns, -1])]
        errors[:, output, input_] = np.sqrt(np.abs(((jacobian @ block) * jacobian.conj()).sum(axis=1)))
    return errors
