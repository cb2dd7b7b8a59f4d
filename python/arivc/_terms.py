"""The terms that a model is a sum of."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import Array, choice, frozen, number, real, whole
from ._data import Immutable
from ._errors import ModelError
from ._report import TermValues

Bounds = Mapping[str, tuple[float | None, float | None]]
_Value = tuple[float, float, float]
CoreTerm = tuple[bool, list[_Value], int, list[int], list[_Value]]
SENSORS = ("position", "velocity", "acceleration")


def _gain(given: ArrayLike | None) -> Any:
    """None, a float, or a read-only (outputs, inputs) array."""
    if given is None or isinstance(given, float):
        return given if given is None else number("gain", given, ModelError)
    values = real("gain", given, ModelError)
    if values.size == 1:
        return number("gain", values, ModelError)
    if values.ndim != 2 or not values.size or not np.isfinite(values).all():
        raise ModelError(f"gain has shape {values.shape} or is not finite; give a number, or (outputs, inputs) of them")
    return frozen(values.copy())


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
        _, den, integrators, _, _ = self._for_core
        return len(den) + integrators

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
    def _for_core(self) -> CoreTerm:
        raise NotImplementedError

    @property
    def _channels(self) -> tuple[int, int] | None:
        """The outputs and inputs, if the numerator is a matrix."""
        gain = self.__dict__.get("gain")
        return gain.shape if isinstance(gain, np.ndarray) else None

    @cached_property
    def _polynomials(self) -> tuple[Array, Array] | None:
        """The numerators as (outputs, inputs, powers) and A with its integrators, highest power first."""
        resonance, den, integrators, powers, gains = self._for_core
        if any(math.isnan(value) for value, _, _ in den + gains):
            return None
        num = np.zeros((*(self._channels or (1, 1)), powers[-1] + 1))
        num[:, :, powers] = np.array(gains)[:, 0].reshape(*num.shape[:2], -1)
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

    def _arguments(self) -> dict[str, Any]:
        """What the constructor needs to make this term again, as plain Python values."""
        values = {name: getattr(self, name) for name in self._fields} | {"fixed": self.fixed, "bounds": self._bounds}
        plain = {name: value.tolist() if isinstance(value, np.ndarray) else value for name, value in values.items()}
        return {name: value for name, value in plain.items() if value not in (None, (), {}, "position")}

    def _with_values(self, found: TermValues, channels: tuple[int, int]) -> "AnyTerm":
        """This term at the values that the core found. Rounding never moves one that is fixed, or past a bound."""
        kind, values = named(found, channels, type(self))
        if kind is not type(self):
            return kind(**values)
        for name, given in self._named_values().items():
            if name in self.fixed:
                values[name] = np.broadcast_to(given, np.shape(values[name])) if np.ndim(values[name]) else given
            elif name in self._bounds:
                values[name] = np.clip(values[name], *self._bounds[name])
        return kind(**values, fixed=self.fixed, bounds=self._bounds)

    def __init__(self, **values: Any) -> None:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in self._arguments().items())})"

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((type(self), self.order))

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._arguments())


def _rebuild(kind: type[AnyTerm], arguments: dict[str, Any]) -> AnyTerm:
    return kind(**arguments)


class Mode(AnyTerm):
    """gain / (p²/ω² + 2ζp/ω + 1), times p for a velocity sensor and p² for an accelerometer.

    Args:
        hz: The natural frequency ω / 2π.
        damping: The damping ratio ζ; 0.01 is 1 %.
        gain: A number, or (outputs, inputs) of them.
        sensor: "position", "velocity" or "acceleration".
        fixed: The names of the values to hold.
        bounds: (low, high) by name, with None for no limit.
    """

    hz: Any
    damping: Any
    gain: Any
    sensor: str
    _fields = ("hz", "damping", "gain", "sensor")

    def __init__(
        self,
        hz: float | None = None,
        damping: float | None = None,
        gain: ArrayLike | None = None,
        sensor: str = "position",
        *,
        fixed: str | Iterable[str] = (),
        bounds: Bounds | None = None,
    ) -> None:
        if hz is not None and not 1e-150 < (hz := number("hz", hz, ModelError)) < 1e150:
            raise ModelError(f"hz is {hz}; give a positive frequency, or use a RigidBody for a mode at 0 Hz")
        damping = None if damping is None else number("damping", damping, ModelError)
        self.__dict__.update(
            hz=hz, damping=damping, gain=_gain(gain), sensor=choice("sensor", sensor, SENSORS, ModelError)
        )
        self._constrain(fixed, bounds)

    @cached_property
    def _for_core(self) -> CoreTerm:
        den = self._values("hz", self.hz, math.tau) + self._values("damping", self.damping)
        return True, den, 0, [SENSORS.index(self.sensor)], self._values("gain", self.gain)


class Lag(AnyTerm):
    """gain / (τp + 1).

    Args:
        tau: The time constant τ in seconds.
        gain: A number, or (outputs, inputs) of them.
        fixed: The names of the values to hold.
        bounds: (low, high) by name, with None for no limit.
    """

    tau: Any
    gain: Any
    _fields = ("tau", "gain")

    def __init__(
        self,
        tau: float | None = None,
        gain: ArrayLike | None = None,
        *,
        fixed: str | Iterable[str] = (),
        bounds: Bounds | None = None,
    ) -> None:
        if tau is not None and (tau := number("tau", tau, ModelError)) == 0:
            raise ModelError("tau is 0; give a time constant in seconds, or use a Gain")
        self.__dict__.update(tau=tau, gain=_gain(gain))
        self._constrain(fixed, bounds)

    @cached_property
    def _for_core(self) -> CoreTerm:
        return False, self._values("tau", self.tau), 0, [0], self._values("gain", self.gain)


class _Pure(AnyTerm):
    """gain / p^ℓ."""

    gain: Any
    _integrators: ClassVar[int]
    _fields = ("gain",)

    def __init__(
        self, gain: ArrayLike | None = None, *, fixed: str | Iterable[str] = (), bounds: Bounds | None = None
    ) -> None:
        self.__dict__.update(gain=_gain(gain))
        self._constrain(fixed, bounds)

    @cached_property
    def _for_core(self) -> CoreTerm:
        return False, [], self._integrators, [0], self._values("gain", self.gain)


class Gain(_Pure):
    """A direct gain. `gain`, `fixed` and `bounds` are as for a `Mode`."""

    _integrators = 0


class Integrator(_Pure):
    """gain / p. `gain`, `fixed` and `bounds` are as for a `Mode`."""

    _integrators = 1


class RigidBody(_Pure):
    """gain / p², where the gain is one over the mass. `gain`, `fixed` and `bounds` are as for a `Mode`."""

    _integrators = 2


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
    def _for_core(self) -> CoreTerm:
        values = self._named_values()
        den = [self._values(f"a{k + 1}", values[f"a{k + 1}"], group="den")[0] for k in range(self.poles)]
        by_power = [self._values(f"b{k}", values[f"b{k}"], group="num") for k in range(self.zeros + 1)]
        gains = [gain for channel in zip(*by_power, strict=True) for gain in channel]
        return False, den, self.integrators, list(range(self.zeros + 1)), gains

    def _arguments(self) -> dict[str, Any]:
        implied = ("poles", "integrators") * (self._den is not None) + ("zeros",) * (self._num is not None)
        return {name: value for name, value in super()._arguments().items() if name not in implied}

    def _with_values(self, found: TermValues, channels: tuple[int, int]) -> AnyTerm:
        values = named(found, channels, Term)[1]
        if values["num"].shape[-1] != self.zeros + 1:
            return Term(**values)
        _, den, _, _, gains = self._for_core
        limits = np.array(gains).reshape(*(self._channels or ()), -1, 3)[..., ::-1, :]
        values["num"] = np.clip(values["num"], limits[..., 1], limits[..., 2])
        for power, (_, low, high) in enumerate(den, 1):
            values["den"][self.poles - power] = min(max(values["den"][self.poles - power], low), high)
        return Term(**values, fixed=self.fixed, bounds=self._bounds)


def _coefficients(name: str, given: ArrayLike | None) -> Array | None:
    if given is None:
        return None
    values = np.atleast_1d(real(name, given, ModelError)).copy()
    if values.ndim not in (1, 3) or not values.size or not np.isfinite(values).all():
        raise ModelError(f"{name} has shape {values.shape} or is not finite; give coefficients, highest power first")
    return frozen(values[0, 0] if values.shape[:-1] == (1, 1) else values)


def denominator(resonance: bool, values: Sequence[float]) -> list[float]:
    """A, lowest power first."""
    return [1.0, 2 * values[1] / values[0], values[0] ** -2] if resonance else [1.0, *values]


def named(
    found: TermValues, channels: tuple[int, int], wanted: type[AnyTerm] | None = None
) -> tuple[type[AnyTerm], dict[str, Any]]:
    """The kind of term that has a physical name for these values, unless a `Term` is wanted, and its arguments."""
    resonance, den, integrators, powers, gains = found
    a = denominator(resonance, den)
    if wanted is not Term and len(powers) == 1:
        gain = gains[0] if channels == (1, 1) else np.reshape(gains, channels)
        if len(den) == 2 and integrators == 0 and a[2] > 0:
            omega, damping = den if resonance else (a[2] ** -0.5, a[1] * a[2] ** -0.5 / 2)
            return Mode, {"hz": omega / math.tau, "damping": damping, "gain": gain, "sensor": SENSORS[powers[0]]}
        if len(den) == 1 and integrators == 0 and powers == [0]:
            return Lag, {"tau": den[0], "gain": gain}
        if not den and integrators <= 2 and powers == [0]:
            return (Gain, Integrator, RigidBody)[integrators], {"gain": gain}
    num = np.zeros((*channels, powers[-1] + 1))
    num[:, :, powers] = np.reshape(gains, (*channels, -1))
    return Term, {"num": (num[0, 0] if channels == (1, 1) else num)[..., ::-1], "den": a[::-1] + [0.0] * integrators}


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
