"""The covariance of beta with the delays appended, in a form that grows in proportion to the channels."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._arrays import Array

Indices = NDArray[np.int64]


class Covariance:
    """common commonᵀ, plus symmetric blocks that share no index.

    Args:
        size: The number of rows.
        common: What all coefficients share, column after column. It may have no column.
        order: The indices of the blocks, one block after another. An index need not be in any.
        sizes: The size of each block.
        values: The blocks' matrices, one after another.
    """

    def __init__(self, size: int, common: Array, order: Indices, sizes: Indices, values: Array) -> None:
        self.size, self.common, self.order, self.sizes, self.values = size, common, order, sizes, values

    @classmethod
    def whole(cls, values: Array) -> "Covariance":
        """From a flat matrix, as one block."""
        size = math.isqrt(len(values))
        return cls(size, np.zeros(0), np.arange(size, dtype=np.int64), np.array([size], np.int64), values)

    def __reduce__(self) -> tuple[Any, ...]:
        return Covariance, (self.size, self.common, self.order, self.sizes, self.values)

    @cached_property
    def _factor(self) -> Array:
        """`common` with a row for each index."""
        return np.ascontiguousarray(self.common.reshape(-1, self.size).T)

    @cached_property
    def _places(self) -> Indices:
        """For each index: its block or −1, where its row starts in `values`, and its column in that row."""
        block, areas = np.repeat(np.arange(len(self.sizes)), self.sizes), self.sizes**2
        column = np.arange(len(block)) - (np.cumsum(self.sizes) - self.sizes)[block]
        places = np.full((3, self.size), -1, np.int64)
        places[:, self.order] = block, (np.cumsum(areas) - areas)[block] + column * self.sizes[block], column
        return places

    def diagonal(self) -> Array:
        """The variances."""
        _, row, column = self._places[:, self.order]
        variances: Array = np.einsum("ik,ik->i", self._factor, self._factor)
        variances[self.order] += self.values[row + column]
        return variances

    def of(self, indices: ArrayLike) -> Array:
        """The matrix of these rows and columns. Negative ones count from the end, where the delays are."""
        chosen = np.asarray(indices, np.intp).ravel()
        factor, (block, row, column) = self._factor[chosen], self._places[:, chosen]
        matrix: Array = factor @ factor.T
        first, second = np.nonzero((block[:, None] == block) & (block >= 0))
        matrix[first, second] += self.values[row[first] + column[second]]
        return matrix

    def dense(self) -> Array:
        """The whole matrix."""
        matrix: Array = self._factor @ self._factor.T
        for indices, block in self.blocks():
            matrix[np.ix_(indices, indices)] += block
        return matrix

    def blocks(self) -> list[tuple[Indices, Array]]:
        """The indices and the matrix of each block."""
        pieces = np.split(self.order, np.cumsum(self.sizes)), np.split(self.values, np.cumsum(self.sizes**2))
        return [(own, flat.reshape(len(own), len(own))) for own, flat in zip(*pieces, strict=True)][:-1]
