"""Carries the covariance of the coefficients over to physical values and to the response, to first order."""

import math
from typing import Any

import numpy as np

from .._arrays import Array, ComplexArray, frozen
from .._model.model import Model
from .._model.modes import Resonance
from .._model.physical import Lag, Mode
from .._model.polynomial import Term
from .beta import Places, layout


def _deviation(slopes: Array, cov: Array) -> float:
    scale = np.sqrt(np.diag(cov))
    weighted, safe = slopes * scale, np.where(scale > 0, scale, 1.0)
    return math.sqrt(max(float(weighted @ (cov / safe / safe[:, None]) @ weighted), 0.0))


def mode_errors(model: Model, cov: Array) -> list[dict[str, float]]:
    """For each mode, the errors of its frequency and damping."""
    places = layout(model)
    return [_errors_of_mode(model, cov, mode, places[mode.term]) for mode in model.modes]


def _errors_of_mode(model: Model, cov: Array, mode: Resonance, places: Places) -> dict[str, float]:
    term, block = model.terms[mode.term], cov[np.ix_(places.a, places.a)]
    a = np.trim_zeros(model._parts[mode.term][1], "b")
    if len(a) == 3:
        omega = math.tau * mode.hz
        slopes = np.array([[0, -mode.hz * omega**2 / 2], [omega / 2, -mode.damping * omega**2 / 2]])
    else:
        # The relative change of a root λ with aₖ is −λᵏ⁻¹ / A′(λ).
        moves = -(mode.pole ** np.arange(len(a) - 1)) / np.polyval(np.polyder(a), mode.pole)
        slopes = np.array([mode.hz * moves.real, math.sqrt(1 - mode.damping**2) * moves.imag])
    rows = zip(("hz", "damping"), slopes, strict=True)
    return {name: 0.0 if name in term.fixed else _deviation(row, block) for name, row in rows}


def term_errors(model: Model, cov: Array) -> list[dict[str, Any]]:
    """For each term, the errors of its values by their names."""
    stderr, found = np.sqrt(np.diag(cov)), []
    for index, (term, places) in enumerate(zip(model.terms, layout(model), strict=True)):
        num = frozen(stderr[places.b].reshape(term.num.shape)[..., ::-1])
        errors: dict[str, Any] = {}
        if isinstance(term, Term):
            den = np.concatenate([stderr[places.a][::-1], np.zeros(term.integrators + 1)])
            errors = {"num": num, "den": frozen(den)}
        else:
            if isinstance(term, Mode):
                mode = next(mode for mode in model.modes if mode.term == index)
                errors |= _errors_of_mode(model, cov, mode, places)
            if isinstance(term, Lag):
                errors["tau"] = float(stderr[places.a[0]])
            errors["gain"] = float(num[0]) if num.ndim == 1 else num[..., 0]
        found.append(errors)
    return found


def response_error(model: Model, cov: Array, hz: Array) -> Array:
    """The deviation of the complex response, as (frequencies, outputs, inputs). `cov` ends with the delay."""
    s, all_places = 2j * np.pi * hz[:, None], layout(model)
    errors = np.zeros((len(hz), model.outputs, model.inputs))
    for output, input_ in np.ndindex(model.outputs, model.inputs):
        slopes: list[ComplexArray] = []
        columns: list[int] = []
        total = np.zeros_like(s)
        for (num, den), places in zip(model._parts, all_places, strict=True):
            bottom, powers = np.polyval(den, s), num.shape[2]
            part = np.polyval(num[output, input_], s) / bottom
            columns += [*places.a, *places.b[output, input_]]
            slopes += [-part * s ** np.arange(1, len(places.a) + 1) / np.polyval(np.trim_zeros(den, "b"), s)]
            slopes += [s ** np.arange(powers) / bottom]
            total = total + part
        jacobian, block = np.hstack([*slopes, -s * total]), cov[np.ix_([*columns, -1], [*columns, -1])]
        errors[:, output, input_] = np.sqrt(np.abs(((jacobian @ block) * jacobian.conj()).sum(axis=1)))
    return errors
