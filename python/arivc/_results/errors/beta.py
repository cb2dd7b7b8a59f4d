"""The paper's vector of coefficients."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._arrays import Array
from ..._model.model import Model


class Places(NamedTuple):
    """The positions of one term's coefficients in beta."""

    a: NDArray[np.intp]
    """Of a₁ … aₙ."""
    b: NDArray[np.intp]
    """Of b₀ … bₘ, as (outputs, inputs, powers)."""


def layout(model: Model) -> list[Places]:
    """Each term's positions, as the core has them."""
    places, first = [], 0
    for num, den in model._parts:
        middle = first + int(np.flatnonzero(den)[-1])
        places.append(Places(np.arange(first, middle), np.arange(middle, middle + num.size).reshape(num.shape)))
        first = middle + num.size
    return places


def values(model: Model) -> Array:
    """The vector itself."""
    return _core.coefficients(model._for_core())
