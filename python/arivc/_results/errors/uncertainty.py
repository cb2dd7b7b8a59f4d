"""Carries the covariance of the coefficients over to physical values and to the response, to first order."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._arrays import Array, ComplexArray, frozen
from ..._model.model import Model
from ..._model.modes import Resonance
from ..._model.physical import Lag, Mode
from ..._model.polynomial import Term
from .beta import Places, layout
from .covariance import Covariance


def deviation(slopes: Array, cov: Array) -> float:
    """That of a value with these slopes by some coefficients, whatever their units."""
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
    return {name: 0.0 if name in term.fixed else deviation(row, block) for name, row in rows}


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


def _slopes(model: Model, cov: Covariance, s: ComplexArray) -> Callable[[tuple[int, int]], tuple[ComplexArray, Array]]:
    """A function of a channel: its response's slopes at `s`, with a row for each coefficient, and their covariance.

    The turn of the channel's own delay is left out of all of them.
    """
    places = layout(model)
    # All channels share the slopes by the b, and those by the a but for the factor of their term's response.
    by_a, by_b = [], []
    for (num, den), own in zip(model._parts, places, strict=True):
        by_a.append(-(s ** np.arange(1, len(own.a) + 1)[:, None]) / np.polyval(np.trim_zeros(den, "b"), s))
        by_b.append(s ** np.arange(num.shape[2])[:, None] / np.polyval(den, s))
    shared, first_delay = np.concatenate([own.a for own in places]), sum(own.a.size + own.b.size for own in places)

    def of(channel: tuple[int, int]) -> tuple[ComplexArray, Array]:
        parts = [num[channel][::-1] @ slopes for (num, _), slopes in zip(model._parts, by_b, strict=True)]
        rows = [*(part * slopes for part, slopes in zip(parts, by_a, strict=True)), *by_b, -s * sum(parts)]
        delay = first_delay + (channel[0] * model.inputs + channel[1]) % (cov.size - first_delay)
        return np.vstack(rows), cov.of(np.concatenate([shared, *(own.b[channel] for own in places), [delay]]))

    return of


def _variances(slopes: ComplexArray, cov: Array) -> Array:
    """Those of the real parts, and those of the imaginary parts."""
    both = np.ascontiguousarray(slopes).view(float)
    variances: Array = np.einsum("kf,kf->f", cov @ both, both).reshape(-1, 2).T
    return variances


def response_error(model: Model, cov: Covariance, hz: Array, outputs: Sequence[int], inputs: Sequence[int]) -> Array:
    """The deviation of the complex response of these channels, as (frequencies, outputs, inputs)."""
    errors = np.zeros((len(hz), len(outputs), len(inputs)))
    if not model.terms:
        return errors
    slopes = _slopes(model, cov, 2j * np.pi * hz.astype(complex))
    for row, column in np.ndindex(errors.shape[1:]):
        errors[:, row, column] = np.sqrt(np.abs(_variances(*slopes((outputs[row], inputs[column]))).sum(axis=0)))
    return errors


def zero_errors(model: Model, cov: Covariance, zeros: ComplexArray, channel: tuple[int, int]) -> Array:
    """For some zeros of a channel: the relative errors of their sizes, and the errors of their angles.

    A zero z moves by −δG(z) / G′(z). The errors are infinite for one that is repeated, or cancels a pole.
    """
    with np.errstate(all="ignore"):
        slope = np.zeros(len(zeros), complex)
        for num, den in model._parts:
            top, bottom = np.poly1d(num[channel]), np.poly1d(den)
            slope += (top.deriv()(zeros) - top(zeros) * bottom.deriv()(zeros) / bottom(zeros)) / bottom(zeros)
        slopes, block = _slopes(model, cov, zeros)(channel)
        errors: Array = np.sqrt(np.abs(_variances(slopes / (slope * zeros), block)))
    errors[np.isnan(errors)] = np.inf
    return errors
