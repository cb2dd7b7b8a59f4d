"""The terms whose values have physical names."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import choice, frozen, number, real
from .._errors import ModelError
from .term import AnyTerm, Bounds, Form

SENSORS = ("position", "velocity", "acceleration")
_EXTREME_HZ = 1e150
"""Beyond this and its inverse, the square of a frequency overflows."""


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
        if hz is not None and not 1 / _EXTREME_HZ < (hz := number("hz", hz, ModelError)) < _EXTREME_HZ:
            raise ModelError(f"hz is {hz}; give a positive frequency, or use a RigidBody for a mode at 0 Hz")
        damping = None if damping is None else number("damping", damping, ModelError)
        self.__dict__.update(
            hz=hz, damping=damping, gain=_gain(gain), sensor=choice("sensor", sensor, SENSORS, ModelError)
        )
        self._constrain(fixed, bounds)

    @cached_property
    def _form(self) -> Form:
        den = self._values("hz", self.hz, math.tau) + self._values("damping", self.damping)
        return Form(True, den, 0, [SENSORS.index(self.sensor)])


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
    def _form(self) -> Form:
        return Form(False, self._values("tau", self.tau), 0, [0])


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
    def _form(self) -> Form:
        return Form(False, [], self._integrators, [0])


class Gain(_Pure):
    """A direct gain. `gain`, `fixed` and `bounds` are as for a `Mode`."""

    _integrators = 0


class Integrator(_Pure):
    """gain / p. `gain`, `fixed` and `bounds` are as for a `Mode`."""

    _integrators = 1


class RigidBody(_Pure):
    """gain / p², where the gain is one over the mass. `gain`, `fixed` and `bounds` are as for a `Mode`."""

    _integrators = 2
