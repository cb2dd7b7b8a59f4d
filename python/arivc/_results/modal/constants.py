"""The modal constants of a mode, φφᵀ at unit modal mass, and the errors of what is made from them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Array, ComplexArray
from ..._model.modes import roots
from ..errors.beta import Places
from .sensors import Sensors

Indices = NDArray[np.intp]
Block = Callable[[Indices], Array]
"""The covariance of the entries of beta at some positions."""
STEP = 1e-6
"""The relative step of a central difference, whose errors from curvature and rounding are then both below 1e-9."""
_AT_ONCE = 200
"""So many gains' covariance is formed at a time: more cost their square, and fewer cost calls."""


class Constants(NamedTuple):
    """A matrix over the channels, with its slopes along the coefficients that it depends on."""

    values: ComplexArray
    """(rows, columns)."""
    poles: Indices
    """The positions in beta of the denominators' coefficients."""
    by_poles: ComplexArray
    """(rows, columns, poles)."""
    gains: Indices
    """(rows, columns, coefficients): the positions of each entry's own numerators."""
    by_gains: ComplexArray
    """In the same shape."""

    def transposed(self) -> "Constants":
        """With the inputs as rows."""
        by_poles, by_gains = self.by_poles.swapaxes(0, 1), self.by_gains.swapaxes(0, 1)
        return Constants(self.values.T, self.poles, by_poles, self.gains.swapaxes(0, 1), by_gains)

    def errors(self, rows: Indices, columns: Indices, block: Block) -> Array:
        """The standard errors of `values[rows, columns]`, for given poles."""
        slopes, shape = self.by_gains[rows, columns], (len(rows), self.gains.shape[2])
        cov = block(self.gains[rows, columns].ravel()).reshape(shape * 2)
        errors: Array = np.sqrt(np.abs(np.einsum("pk,pkpl,pl->p", slopes, cov, slopes.conj())))
        return errors


def _weights(den: Array, near: complex, orders: Array, powers: int) -> ComplexArray:
    """(outputs, 1, powers): what each of b₀ … bₘ adds to the constant, which is the residue times (λ − λ̄) / λᵒʳᵈᵉʳ."""
    poles = roots(den)
    pole = poles[np.argmin(np.abs(poles - near))]
    rest = den[0] if len(den) == 3 else np.polyval(np.polyder(den), pole) / (2j * pole.imag)
    weights: ComplexArray = pole ** (np.arange(powers) - orders[:, None, None]) / rest
    return weights


def of_term(part: tuple[Array, Array], places: Places, pole: complex, sensors: Sensors, variances: Array) -> Constants:
    """Those of one pole of a term, in SI units. The delay is the instruments', and no part of them."""
    num, den = part[0][..., ::-1] * sensors.sizes[..., None], part[1]
    powers, constant = num.shape[2], len(places.a)
    weights = _weights(den, pole, sensors.orders, powers)
    by_poles = np.zeros((*num.shape[:2], len(places.a)), complex)
    for power in range(1, len(places.a) + 1):
        step = STEP * abs(pole) ** -power * (np.arange(len(den)) == constant - power)
        above, below = (_weights(den + side * step, pole, sensors.orders, powers) for side in (1, -1))
        by_poles[..., power - 1] = (num * (above - below)).sum(axis=2) / (2 * step.max())
    free = variances[places.b].any(axis=(0, 1))
    by_gains = weights[..., free] * sensors.sizes[..., None]
    return Constants((num * weights).sum(axis=2), places.a, by_poles, places.b[..., free], by_gains)


def summed(parts: Sequence[Constants]) -> Constants:
    """Those of modes that share a frequency."""
    values, *others = zip(*parts, strict=True)
    return Constants(np.sum(values, axis=0), *(np.concatenate(each, axis=-1) for each in others))


def noise_in(constants: Constants, variances: Array) -> float:
    """The norm of the entries' standard errors, with their coefficients taken as independent."""
    return float(np.sqrt((np.abs(constants.by_gains) ** 2 * variances[constants.gains]).sum()))


class Combination(NamedTuple):
    """Shapes that are `values[:, columns] @ weights`, where the weights depend on `values[rows, columns]`."""

    rows: Indices
    columns: Indices
    weights: ComplexArray
    """(columns, shapes)."""
    slopes: ComplexArray
    """(rows, columns, columns, shapes): of the weights, along each of those entries."""

    def shapes(self, constants: Constants) -> ComplexArray:
        """(points, shapes)."""
        return constants.values[:, self.columns] @ self.weights

    def errors(self, constants: Constants, points: Indices, block: Block, *, real: bool) -> Array:
        """Their standard errors at `points`, to first order. Those of complex shapes are √E|δφ|²."""
        core = np.ix_(self.rows, self.columns)
        shared = np.concatenate([constants.poles, constants.gains[core].ravel()])
        by_poles = np.einsum("ijcm,ijk->cmk", self.slopes, constants.by_poles[core])
        by_gains = np.einsum("ijcm,ijk->cmijk", self.slopes, constants.by_gains[core])
        by_shared = np.concatenate([by_poles, by_gains.reshape(*self.weights.shape, -1)], axis=2)
        errors = np.zeros((len(points), self.weights.shape[1]))
        count = max(_AT_ONCE // max(len(self.columns) * constants.gains.shape[2], 1), 1)
        for first in range(0, len(points), count):
            own = np.ix_(points[first : first + count], self.columns)
            size = len(own[0])
            common = np.tensordot(constants.values[own], by_shared, 1)
            common[..., : len(constants.poles)] += np.einsum("pck,cm->pmk", constants.by_poles[own], self.weights)
            direct = np.einsum("pq,pck,cm->pmqck", np.eye(size), constants.by_gains[own], self.weights)
            slopes = np.concatenate([common, direct.reshape(*common.shape[:2], -1)], axis=2)
            indices, where = np.unique(np.concatenate([shared, constants.gains[own].ravel()]), return_inverse=True)
            cov, rows = block(indices)[np.ix_(where, where)], slopes.reshape(-1, len(where))
            variances = sum(((part @ cov) * part).sum(axis=1) for part in (rows.real, rows.imag)[: 2 - real])
            errors[first : first + count] = np.sqrt(np.abs(variances)).reshape(size, -1)
        return errors
