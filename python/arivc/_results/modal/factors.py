"""Splits the modal constants A = ΦΦᵀ of one frequency into its shapes Φ.

With fixed weights U and V near its singular vectors, A = X M⁻¹ Yᵀ for X = AV, Y = AᵀU and M = UᵀAV. The shapes are XP
on the rows and YQ on the columns, with PQᵀ = M⁻¹. A driving point is both, which gives PPᵀ. U and V are zero outside
a *core* of the strongest rows and columns, so that a point's value depends on its own row and the core alone, and its
error needs only a small block of the covariance.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Array, ComplexArray
from .constants import STEP, Combination, Indices

_CORE = 12
"""So many of the strongest rows, columns or driving points are used; more would hardly lower the errors."""
_NODE = 0.01
"""A point that moves by less than this share of the largest is on a node, within the width of a sensor."""
SIGNIFICANT = 3
"""A value counts if it is this many standard errors."""
MOST_PHASE = math.radians(60)
"""A driving point's constant is near zero in phase; a wrong sensor turns it by 90°, and a reversed one by 180°."""
_SWAP_GAIN = 1 + 1e-9
"""A pivot is replaced by an entry that is this much larger, which rounding cannot make it."""


def _pivots(basis: ComplexArray) -> Indices:
    """A row for each column, such that all other rows are combinations of those with factors of at most 1."""
    rest, chosen = basis, []
    for _ in range(basis.shape[1]):
        chosen.append(np.argmax(np.linalg.norm(rest, axis=1)))
        row = rest[chosen[-1]]
        rest = rest - np.outer(rest @ row.conj(), row) / np.vdot(row, row)
    while (factors := np.abs(basis @ np.linalg.inv(basis[chosen]))).max() > _SWAP_GAIN:
        row, column = np.unravel_index(np.argmax(factors), factors.shape)
        chosen[column] = row
    return np.array(chosen)


def _strongest(basis: ComplexArray) -> Indices:
    """The pivots, then the largest other rows."""
    by_size = np.argsort(-np.linalg.norm(basis, axis=1), kind="stable")[:_CORE]
    return np.array(list(dict.fromkeys([*_pivots(basis), *by_size])))


def _swapped(matrices: Any) -> Any:
    return np.swapaxes(matrices, -1, -2)


def _cholesky(matrices: ComplexArray) -> ComplexArray:
    """The lower triangle L with LLᵀ as given, without conjugation."""
    rest, lower = matrices, np.zeros_like(matrices)
    for k in range(matrices.shape[-1]):
        lower[..., k:, k] = rest[..., k:, k] / np.sqrt(rest[..., k, k, None])
        rest = rest - lower[..., :, k, None] * lower[..., None, :, k]
    return lower


class Factors:
    """The nearest matrix of `rank` to some constants, by its singular vectors."""

    def __init__(self, values: ComplexArray, rank: int) -> None:
        left, self.sizes, right = np.linalg.svd(values, full_matrices=False)
        self.values, self.left, self.right = values, left[:, :rank], right[:rank].T
        self.rank = rank

    def at_driving_points(self, rows: Indices, columns: Indices, errors: Array) -> ComplexArray | None:
        """The eigenvalues of ΦᵀΦ over the driving points, all positive for real shapes; None on a node.

        `errors` are those of the driving points' own constants. They do not judge a double mode, where the fit may give
        the undetermined split between two terms any variance.
        """
        if len(rows) < self.rank:
            return None
        for basis, own in ((self.left, rows), (self.right, columns)):
            if np.linalg.svd(basis[own], compute_uv=False)[-1] < _NODE * np.abs(basis).max():
                return None
        found: ComplexArray = np.linalg.eigvals(self.right[columns].T @ self.left[rows] * self.sizes[: self.rank])
        error = math.sqrt(np.average(errors**2, weights=np.linalg.norm(self.left[rows], axis=1) ** 2))
        return found if self.rank > 1 or abs(found[0]) > SIGNIFICANT * error else None

    def largest_one(self) -> Combination:
        """The shapes on the rows, each 1 at its largest entry, where the others of its frequency are 0."""
        columns = _strongest(self.right)
        v = self.right[columns].conj()
        rows = _pivots(self.values[:, columns] @ v)
        return self._combination(rows, columns, lambda core: v @ np.linalg.inv(core @ v))

    def unit_mass(self, driven_rows: Indices, driven_columns: Indices) -> tuple[Combination, Combination]:
        """The shapes on the rows, and on the columns for the transposed constants.

        Each driving point weighs by its motion. The first shape is positive at the strongest, where the second of a
        double mode is 0.
        """
        used = _strongest(self.left[driven_rows])
        rows, columns = (
            np.array(list(dict.fromkeys([*own[used], *_strongest(basis)])))
            for own, basis in ((driven_rows, self.left), (driven_columns, self.right))
        )
        u, v, w = self.left[rows].conj(), self.right[columns].conj(), self.left[driven_rows[used]].conj().T

        def p_and_q(core: ComplexArray) -> tuple[Any, Any]:
            x, y = (core @ v)[..., : len(used), :], (_swapped(core) @ u)[..., : len(used), :]
            inverse, first = _swapped(np.linalg.inv(u.T @ core @ v)), x[..., : self.rank, :]
            square = first @ np.linalg.solve(w @ x, w @ y) @ inverse @ _swapped(first)
            p = np.linalg.solve(first, _cholesky((square + _swapped(square)) / 2))
            return p, inverse @ _swapped(np.linalg.inv(p))

        on_columns = self._combination(rows, columns, lambda core: u @ p_and_q(core)[1])
        return (
            self._combination(rows, columns, lambda core: v @ p_and_q(core)[0]),
            Combination(columns, rows, on_columns.weights, np.swapaxes(on_columns.slopes, 0, 1)),
        )

    def _combination(
        self, rows: Indices, columns: Indices, weights: Callable[[ComplexArray], ComplexArray]
    ) -> Combination:
        """The weights are analytic in the core, so real steps give their complex slopes."""
        core = self.values[np.ix_(rows, columns)]
        size = STEP * np.abs(core).max()
        steps = size * np.eye(core.size).reshape(*core.shape, *core.shape)
        return Combination(rows, columns, weights(core), (weights(core + steps) - weights(core - steps)) / (2 * size))
