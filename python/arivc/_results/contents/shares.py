"""How much of the response each term makes within the excited band."""

import math

import numpy as np

from ..._arrays import TINY, Array
from ..._model.model import Model
from .fitted import Fitted

_BEYOND_POLES, _COMPARED_LINES = 10, 200
"""Terms are compared up to this factor beyond the poles, where only asymptotes are left, on so many lines."""
_BESIDE_POLE = 1e-6
"""Each peak is compared too, this share beside its pole, where an undamped one is finite."""
_CARRIES = 0.1
"""A term with this share of the response's energy makes a third of its size, so no reader can do without it."""


def term_products(fitted: Fitted) -> Array | None:
    """The inner products of the terms' responses. None for a single term, and where there is no band to compare in."""
    model, (low, high) = fitted.model, fitted.report["excited"]
    rates = np.abs(model.poles[model.poles != 0]) / math.tau
    if len(model.terms) < 2 or not rates.size:
        return None
    low, high = max(low, rates.min() / _BEYOND_POLES), min(high, rates.max() * _BEYOND_POLES)
    if not 0 < low < high:
        return None
    peaks = rates[(low < rates) & (rates < high)] * (1 + _BESIDE_POLE)
    return _products(model, np.concatenate([np.geomspace(low, high, _COMPARED_LINES), peaks]))


def carrying_terms(fitted: Fitted) -> set[int]:
    """The terms that have integrators, or a good part of the response."""
    parts, products = fitted.model._parts, term_products(fitted)
    if products is None:
        return set(range(len(parts)))
    large = np.diag(products) >= _CARRIES * products.sum()
    return {index for index, (_, den) in enumerate(parts) if large[index] or den[-1] == 0}


def _products(model: Model, hz: Array) -> Array:
    """The inner products of the terms' responses over the lines and the paths. Each path is scaled to its largest.

    A response is a sum of fractions times gains, so the sums over the lines and over the paths can be taken apart.
    """
    fractions = model._fractions(2j * np.pi * hz.astype(complex))
    peaks = np.maximum(np.abs(fractions).max(axis=1, keepdims=True), TINY)
    fractions, gains = fractions / peaks, model._numerators() * peaks
    gains /= np.maximum(np.abs(gains).max(axis=0), TINY)
    by_row = (fractions @ fractions.conj().T).real * (gains @ gains.T)
    firsts = np.cumsum([0, *(num.shape[2] for num, _ in model._parts[:-1])])
    by_term: Array = np.add.reduceat(np.add.reduceat(by_row, firsts), firsts, axis=1)
    return by_term
