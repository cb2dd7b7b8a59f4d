"""The paper's vector of coefficients."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._model.model import Model


class Places(NamedTuple):
    """The positions of one term's coefficients in beta."""

    a: NDArray[np.intp]
    """Of a₁ … aₙ."""
    b: NDArray[np.intp]
    """Of b₀ … bₘ, as (outputs, inputs, powers)."""


def layout(model: Model) -> list[Places]:
    """For each term a₁ … aₙ, then b₀ … bₘ for each output and input. Nothing else knows this order."""
    places, first = [], 0
    for num, den in model._parts:
        middle = first + len(np.trim_zeros(den, "b")) - 1
        places.append(Places(np.arange(first, middle), np.arange(middle, middle + num.size).reshape(num.shape)))
        first = middle + num.size
    return places


def size(model: Model) -> int:
    """The number of entries."""
    return sum(places.a.size + places.b.size for places in layout(model))


def values(model: Model) -> Array:
    """The vector itself."""
    found = np.zeros(size(model))
    for (num, den), places in zip(model._parts, layout(model), strict=True):
        found[places.a], found[places.b] = np.trim_zeros(den, "b")[-2::-1], num[:, :, ::-1]
    return found
