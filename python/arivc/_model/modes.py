"""The resonances of a model, with their shapes."""

import math
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, ComplexArray, frozen
from .._errors import DataError
from .physical import Mode
from .term import AnyTerm

_REAL_POLE = 1e-4
"""A pole whose imaginary part is below this share is real: rounding splits a repeated one by a root of itself."""
_DOUBLE_POLE_GAP = 1e-8
"""A critically damped mode has no finite residue, so its poles count as this share apart, as rounding leaves them."""
_FACTORS: "WeakKeyDictionary[Resonance, tuple[ComplexArray, ComplexArray]]" = WeakKeyDictionary()
"""Each resonance's shape and participation, kept beside it so that `vars` and pickles hold its fields alone."""


@dataclass(frozen=True, eq=False)
class Resonance:
    """A pair of poles of a model, whatever kind of term holds it."""

    hz: float
    """The natural frequency."""
    damping: float
    """The damping ratio."""
    pole: complex
    """The pole above the real axis, in rad/s."""
    term: int
    """The position of its term in the model."""
    residue: ComplexArray
    """(outputs, inputs): the mode adds residue / (p − pole) and its conjugate to the response."""

    def _factors(self) -> tuple[ComplexArray, ComplexArray]:
        if self not in _FACTORS:
            left = np.linalg.svd(self.residue, full_matrices=False)[0][:, 0]
            shape = left / left[np.argmax(np.abs(left))]
            _FACTORS[self] = shape, shape.conj() @ self.residue / np.vdot(shape, shape)
        return _FACTORS[self]

    @property
    def shape(self) -> ComplexArray:
        """The motion at each output, with the largest scaled to 1."""
        return self._factors()[0].copy()

    @property
    def participation(self) -> ComplexArray:
        """How strongly each input drives the mode. Its outer product with `shape` is the nearest rank-one residue."""
        return self._factors()[1].copy()

    @property
    def complexity(self) -> float:
        """1 less the modal phase collinearity: 0 if all points move in phase or against it, and up to 1.

        It is taken over the outputs, or over the inputs where those are more, as with a roving hammer.
        """
        return complexity(max(self._factors(), key=len))

    def __repr__(self) -> str:
        return f"Resonance(hz={self.hz:.6g}, damping={self.damping:.4g})"


@dataclass(frozen=True, eq=False, repr=False)
class FittedResonance(Resonance):
    """A resonance with the standard errors of its fit."""

    hz_error: float
    damping_error: float


def complexity(shape: ComplexArray) -> float:
    """1 − |φᵀφ|² / (φᴴφ)², which no scaling or turning of the shape φ changes."""
    if not (peak := np.abs(shape).max()):
        return 0.0
    scaled = shape / peak
    return max(1 - float(abs(scaled @ scaled) / np.vdot(scaled, scaled).real) ** 2, 0.0)


def roots(den: Array) -> ComplexArray:
    """The roots of a polynomial, found at a scale where they are of size one."""
    a = np.trim_zeros(den, "b")
    degree = len(a) - 1
    rate = math.exp((math.log(abs(a[-1])) - math.log(abs(a[0]))) / degree) if degree else 1.0
    found = rate * np.roots(a / a[-1] * rate ** np.arange(degree, -1, -1.0))
    return np.concatenate([found, np.zeros(len(den) - len(a))]).astype(complex)


def resonances(index: int, term: AnyTerm, num: Array, den: Array) -> list[Resonance]:
    """Those of one term. A `Mode` counts even if it is overdamped."""
    poles = roots(den)
    if isinstance(term, Mode):
        pairs = [(complex(poles[np.argmax(poles.imag + poles.real)]), term.hz, term.damping)]
    else:
        upper = [complex(pole) for pole in poles if pole.imag > _REAL_POLE * abs(pole)]
        pairs = [(pole, abs(pole) / math.tau, -pole.real / abs(pole)) for pole in upper]
    found = []
    for pole, hz, damping in pairs:
        slope = np.polyval(np.polyder(den), pole) or _DOUBLE_POLE_GAP * den[0] * abs(pole) ** (len(den) - 2)
        residue = num @ pole ** np.arange(num.shape[2] - 1, -1, -1) / slope
        found.append(Resonance(hz, damping, pole, index, frozen(residue)))
    return found


def mac(a: ArrayLike, b: ArrayLike) -> Any:
    """The modal assurance criterion between shapes: 1 if they are parallel, 0 if orthogonal.

    `a` and `b` are each one shape, or a row for each shape. Two single shapes give a number; otherwise the result
    has a row for each of `a` and a column for each of `b`.
    """
    first, second = np.asarray(a, complex), np.asarray(b, complex)
    if not (1 <= first.ndim <= 2 and 1 <= second.ndim <= 2 and first.shape[-1] == second.shape[-1]):
        raise DataError(
            f"the shapes are {first.shape} and {second.shape}; give each shape as a row over the same points"
        )
    peaks = [np.abs(shapes).max(axis=-1, keepdims=True, initial=0) for shapes in (first, second)]
    if not all(np.all((peak > 0) & np.isfinite(peak)) for peak in peaks):
        raise DataError("a shape is zero or not finite, so it has no direction; leave it out")
    first, second = first / peaks[0], second / peaks[1]
    sizes = np.multiply.outer(*((np.abs(shapes) ** 2).sum(axis=-1) for shapes in (first, second)))
    return np.abs(first.conj() @ second.T) ** 2 / sizes
