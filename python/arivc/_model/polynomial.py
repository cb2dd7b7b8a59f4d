"""The term that is given by its coefficients."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._arrays import Array, frozen, real, whole
from .._errors import ModelError
from .term import AnyTerm, Bounds, Form


class Term(AnyTerm):
    """Any proper B(p) / (p^ℓ A(p)), given by its size or by its coefficients.

    Args:
        poles: The degree of A.
        zeros: The degree of B; 0 unless `num` says otherwise.
        integrators: ℓ; 0 unless `den` says otherwise.
        num: B, highest power first; (outputs, inputs, powers) with several channels.
        den: p^ℓ A, highest power first. Trailing zeros are integrators.
        fixed: The values to hold: "num", "den", or single ones of a1 … an and b0 … bm, which are the
            coefficients by rising power once A(0) = 1.
        bounds: (low, high) by those names, with None for no limit.
    """

    poles: int
    zeros: int
    integrators: int
    _num: Array | None
    _den: Array | None
    _fields = ("poles", "zeros", "integrators", "num", "den")

    def __init__(
        self,
        poles: int | None = None,
        zeros: int | None = None,
        integrators: int | None = None,
        *,
        num: ArrayLike | None = None,
        den: ArrayLike | None = None,
        fixed: str | Iterable[str] = (),
        bounds: Bounds | None = None,
    ) -> None:
        stated = {"poles": poles, "zeros": zeros, "integrators": integrators}
        sizes = {name: whole(name, size, 0, ModelError) for name, size in stated.items() if size is not None}
        top, bottom, implied = _coefficients("num", num), _coefficients("den", den), {}
        if bottom is not None:
            if bottom.ndim != 1 or not bottom.any():
                raise ModelError("den must be one row of coefficients, not all zero; all channels share it")
            bottom = np.trim_zeros(bottom, "f")
            implied["poles"] = int(np.flatnonzero(bottom)[-1])
            implied["integrators"] = len(bottom) - 1 - implied["poles"]
        elif poles is None and integrators is None:
            raise ModelError("a Term needs its size or its coefficients; give poles=..., or num=... and den=...")
        order = sum((sizes | implied).get(name, 0) for name in ("poles", "integrators"))
        if top is not None:
            while top.shape[-1] > order + 1 and not top[..., 0].any():
                top = top[..., 1:]
            implied["zeros"] = top.shape[-1] - 1
        for name in implied.keys() & sizes.keys():
            if sizes[name] != implied[name]:
                raise ModelError(f"{name} is {sizes[name]}, but the coefficients give {implied[name]}; leave it out")
        sizes = dict.fromkeys(stated, 0) | sizes | implied
        if order > _core.MOST_POLES_IN_A_TERM:
            raise ModelError(
                f"the Term has {order} poles, and the limit is {_core.MOST_POLES_IN_A_TERM}; "
                "write it as a sum of smaller terms, or let fit(data, order=...) do so"
            )
        if sizes["zeros"] > order:
            raise ModelError(
                f"the Term is improper, with {sizes['zeros']} zeros and {order} poles; give it fewer zeros"
            )
        self.__dict__.update(sizes, _num=top, _den=bottom)
        self._constrain(fixed, bounds)

    @property
    def num(self) -> Any:
        """B as it was given, or None."""
        return self._num

    @property
    def den(self) -> Any:
        """p^ℓ A as it was given, or None. A fitted term has A(0) = 1."""
        return self._den

    @property
    def _channels(self) -> tuple[int, int] | None:
        return None if self._num is None or self._num.ndim == 1 else (self._num.shape[0], self._num.shape[1])

    def _named_values(self) -> dict[str, Any]:
        constant = 1.0 if self._den is None else self._den[self.poles]
        with np.errstate(over="ignore"):
            a = None if self._den is None else self._den[: self.poles][::-1] / constant
            b = None if self._num is None else self._num[..., ::-1] / constant
        singles = {f"a{k + 1}": None if a is None else a[k] for k in range(self.poles)}
        return (
            {"num": b, "den": a} | singles | {f"b{k}": None if b is None else b[..., k] for k in range(self.zeros + 1)}
        )

    @cached_property
    def _form(self) -> Form:
        values = self._named_values()
        den = [self._values(f"a{k + 1}", values[f"a{k + 1}"], group="den")[0] for k in range(self.poles)]
        return Form(False, den, self.integrators, list(range(self.zeros + 1)))

    def _gains(self) -> dict[str, Any]:
        return {name: value for name, value in self._named_values().items() if name.startswith("b")}

    def _given(self) -> dict[str, Any]:
        implied = ("poles", "integrators") * (self._den is not None) + ("zeros",) * (self._num is not None)
        return {name: value for name, value in super()._given().items() if name not in implied}


def _coefficients(name: str, given: ArrayLike | None) -> Array | None:
    if given is None:
        return None
    values = np.atleast_1d(real(name, given, ModelError)).copy()
    if values.ndim not in (1, 3) or not values.size or not np.isfinite(values).all():
        raise ModelError(f"{name} has shape {values.shape} or is not finite; give coefficients, highest power first")
    return frozen(values[0, 0] if values.shape[:-1] == (1, 1) else values)
