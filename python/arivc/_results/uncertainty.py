"""Carries the covariance of the coefficients over to physical values and to the response, to first order."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array, frozen
from .._model.model import Model
from .._model.modes import Resonance
from .._model.physical import Lag, Mode
from .._model.polynomial import Term
from .beta import Places, layout
from .covariance import Covariance


def _deviation(slopes: Array, cov: Array) -> float:
    scale = np.sqrt(np.diag(cov))
    weighted, safe = slopes * scale, np.where(scale > 0, scale, 1.0)
    return math.sqrt(max(float(weighted @ (cov / safe / safe[:, None]) @ weighted), 0.0))


def mode_errors(model: Model, cov: Covariance) -> list[dict[str, float]]:
    """For each mode, the errors of its frequency and damping."""
    places = layout(model)
    return [_errors_of_mode(model, cov, mode, places[mode.term]) for mode in model.modes]


def _errors_of_mode(model: Model, cov: Covariance, mode: Resonance, places: Places) -> dict[str, float]:
    term, block = model.terms[mode.term], cov.of(places.a)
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


def term_errors(model: Model, cov: Covariance) -> list[dict[str, Any]]:
    """For each term, the errors of its values by their names."""
    stderr, found = np.sqrt(cov.diagonal()), []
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


def response_error(model: Model, cov: Covariance, hz: Array, outputs: Sequence[int], inputs: Sequence[int]) -> Array:
    """The deviation of the complex response of these channels, as (frequencies, outputs, inputs)."""
    errors = np.zeros((len(hz), len(outputs), len(inputs)))
    if not model.terms:
        return errors
    s, places = 2j * np.pi * hz, layout(model)
    # All channels share the slopes by the b, and those by the a but for the factor of their term's response.
    by_a, by_b = [], []
    for (num, den), own in zip(model._parts, places, strict=True):
        by_a.append(-(s ** np.arange(1, len(own.a) + 1)[:, None]) / np.polyval(np.trim_zeros(den, "b"), s))
        by_b.append(s ** np.arange(num.shape[2])[:, None] / np.polyval(den, s))
    shared = np.concatenate([own.a for own in places])
    for row, column in np.ndindex(errors.shape[1:]):
        channel = outputs[row], inputs[column]
        parts = [num[channel][::-1] @ slopes for (num, _), slopes in zip(model._parts, by_b, strict=True)]
        jacobian = np.vstack(
            [*(part * slopes for part, slopes in zip(parts, by_a, strict=True)), *by_b, -s * sum(parts)]
        )
        block = cov.of(np.concatenate([shared, *(own.b[channel] for own in places), [-1]]))
        # The real and the imaginary part side by side: their variances add up.
        both = jacobian.view(float)
        variances = np.einsum("kf,kf->f", block @ both, both)
        errors[:, row, column] = np.sqrt(np.abs(variances[::2] + variances[1::2]))
    return errors
