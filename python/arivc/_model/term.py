"""What all kinds of terms share: fixed values, bounds, and the forms that the core takes and gives."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np

from .._arrays import Array, frozen, number
from .._errors import ModelError
from .._immutable import Immutable

Bounds = Mapping[str, tuple[float | None, float | None]]
_Value = tuple[float, float, float]
CoreTerm = tuple[bool, list[_Value], int, list[int], list[_Value]]
TermValues = tuple[bool, list[float], int, list[int], list[float]]
"""Whether the denominator's values are (ω, ζ), those values, the integrators, the numerator's powers, the gains."""


class Form(NamedTuple):
    """A term as the core knows it, less the gains."""

    resonance: bool
    """Whether the denominator's values are (ω, ζ)."""
    den: list[_Value]
    integrators: int
    powers: list[int]
    """Those that the numerator has, rising."""


class AnyTerm(Immutable):
    """B(p) / (p^ℓ A(p)). Values are start values unless named in `fixed`; `bounds` limits them."""

    fixed: tuple[str, ...]
    _bounds: dict[str, tuple[float, float]]
    _fields: ClassVar[tuple[str, ...]]

    def _constrain(self, fixed: str | Iterable[str], bounds: Bounds | None) -> None:
        values, kind = self._named_values(), type(self).__name__
        if not isinstance(fixed, Iterable) or not isinstance(bounds, Mapping | None):
            raise ModelError(
                "fixed takes names and bounds a dictionary, as in fixed=('hz',), bounds={'gain': (0, None)}"
            )
        names, limits = (fixed,) if isinstance(fixed, str) else tuple(fixed), {}
        for name in (*names, *(bounds or ())):
            if not isinstance(name, str) or name not in values:
                raise ModelError(f"a {kind} has no value {name!r:.40} to fix or bound; name one of {', '.join(values)}")
            if name in names and values[name] is None:
                raise ModelError(f"{name} is fixed but has no value; give the {kind} one")
        for name, pair in (bounds or {}).items():
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise ModelError(f"the bounds of {name} are {pair!r:.60}; give (low, high), with None for no limit")
            low, high = (
                side if given is None or given == side else number(f"a bound of {name}", given, ModelError)
                for given, side in zip(pair, (-math.inf, math.inf), strict=True)
            )
            if low >= high or (name == "hz" and high <= 0):
                raise ModelError(f"the bounds of {name} are {pair!r}; give (low, high) with room between, or fix it")
            if values[name] is not None and not np.all((low <= values[name]) & (values[name] <= high)):
                raise ModelError(f"{name} is {values[name]}, outside its bounds {pair!r}; change either")
            limits[name] = (low, high)
        self.__dict__.update(fixed=names, _bounds=limits)

    @property
    def bounds(self) -> Mapping[str, tuple[float, float]]:
        """The limits on the values, by name."""
        return MappingProxyType(self._bounds)

    @property
    def order(self) -> int:
        """The number of poles, integrators included."""
        return len(self._form.den) + self._form.integrators

    def _named_values(self) -> dict[str, Any]:
        """The values that can be fixed or bounded."""
        return {name: getattr(self, name) for name in self._fields if name != "sensor"}

    def _values(self, name: str, value: Any, scale: float = 1.0, group: str = "") -> list[_Value]:
        """A value, or each of an array of them, with its bounds."""
        given = [math.nan] if value is None else [value] if isinstance(value, float) else value.ravel().tolist()
        if name in self.fixed or group in self.fixed:
            return [(each * scale,) * 3 for each in given]
        (low, high), wide = (self._bounds.get(key, (-math.inf, math.inf)) for key in (name, group))
        return [(each * scale, max(low, wide[0]) * scale, min(high, wide[1]) * scale) for each in given]

    @cached_property
    def _form(self) -> Form:
        raise NotImplementedError

    def _gains(self) -> dict[str, Any]:
        """By name, the number or the (outputs, inputs) that go with each of the numerator's powers."""
        return {"gain": self.__dict__["gain"]}

    @cached_property
    def _for_core(self) -> CoreTerm:
        by_power = [self._values(name, value, group="num") for name, value in self._gains().items()]
        return *self._form, [gain for channel in zip(*by_power, strict=True) for gain in channel]

    @property
    def _channels(self) -> tuple[int, int] | None:
        """The outputs and inputs, if the numerator is a matrix."""
        gain = self.__dict__.get("gain")
        return gain.shape if isinstance(gain, np.ndarray) else None

    @cached_property
    def _polynomials(self) -> tuple[Array, Array] | None:
        """The numerators as (outputs, inputs, powers) and A with its integrators, highest power first."""
        (resonance, den, integrators, powers), gains = self._form, self._gains().values()
        if any(math.isnan(value) for value, _, _ in den) or any(gain is None for gain in gains):
            return None
        num = np.zeros((*(self._channels or (1, 1)), powers[-1] + 1))
        for power, gain in zip(powers, gains, strict=True):
            num[:, :, power] = gain
        rising = denominator(resonance, [value for value, _, _ in den])
        return frozen(num[:, :, ::-1]), frozen(np.array(rising[::-1] + [0.0] * integrators))

    @property
    def num(self) -> Any:
        """B, highest power first; (outputs, inputs, powers) with several channels. None while values are missing."""
        if self._polynomials is None:
            return None
        return self._polynomials[0] if self._channels else self._polynomials[0][0, 0]

    @property
    def den(self) -> Any:
        """p^ℓ A, highest power first. None while values are missing."""
        return None if self._polynomials is None else self._polynomials[1]

    def _given(self) -> dict[str, Any]:
        """What the constructor needs to make this term again."""
        values = {name: getattr(self, name) for name in self._fields} | {"fixed": self.fixed, "bounds": self._bounds}
        return {
            name: value
            for name, value in values.items()
            if isinstance(value, np.ndarray) or value not in (None, (), {}, "position")
        }

    def _arguments(self) -> dict[str, Any]:
        """The same as plain Python values."""
        given = self._given()
        return {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in given.items()}

    def _part(self, outputs: Sequence[int], inputs: Sequence[int]) -> "AnyTerm":
        """The term between some of its channels."""
        if not self._channels:
            return self
        given, paths = self._given(), np.ix_(outputs, inputs)
        return type(self)(**given | {name: given[name][paths] for name in ("gain", "num") if name in given})

    def __init__(self, **values: Any) -> None:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._arguments().items())})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((type(self), self.order))

    def __reduce__(self) -> tuple[Any, ...]:
        return rebuild, (type(self), self._arguments())


def rebuild(kind: type[AnyTerm], arguments: dict[str, Any]) -> AnyTerm:
    """A term from a pickle."""
    return kind(**arguments)


def denominator(resonance: bool, values: Sequence[float]) -> list[float]:
    """A, lowest power first."""
    return [1.0, 2 * values[1] / values[0], values[0] ** -2] if resonance else [1.0, *values]


def checked(terms: object) -> tuple[AnyTerm, ...]:
    """One term or several, as a tuple."""
    given = tuple(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else (terms,)
    for term in given:
        if not isinstance(term, AnyTerm):
            hint = f"write {term.__name__}() with its brackets" if isinstance(term, type) else ""
            raise ModelError(
                f"{term!r:.60} is not a term; {hint or 'give a list such as [Mode(), Lag()], or order=...'}"
            )
    return given
