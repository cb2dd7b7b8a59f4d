"""The paper's vector of coefficients."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._arrays import Array
from .._model.model import Model


class Places(NamedTuple):
    """The positions of one term's coefficients in beta."""

    a: NDArray[np.intp]
    """Of a₁ … aₙ."""
    b: NDArray[np.intp]
    """Of b₀ … bₘ, as (outputs, inputs, powers)."""


def layout(model: Model) -> list[Places]:
    """Each term's positions, as the core has them."""
    return [
        Places(np.arange(first, middle), np.arange(middle, end).reshape(model.outputs, model.inputs, -1))
        for first, middle, end in _core.coefficients(model._for_core())[1]
    ]


def values(model: Model) -> Array:
    """The vector itself."""
    return _core.coefficients(model._for_core())[0]
