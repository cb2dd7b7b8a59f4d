"""From the values that the core found to terms."""

import math
from typing import Any

import numpy as np

from .physical import SENSORS, Gain, Integrator, Lag, Mode, RigidBody
from .polynomial import Term
from .term import AnyTerm, TermValues, denominator


def named(found: TermValues, channels: tuple[int, int]) -> AnyTerm:
    """The term of these values, of the kind that has a physical name for them if there is one."""
    kind, values = _kind_and_values(found, channels)
    return kind(**values)


def with_values(term: AnyTerm, found: TermValues, channels: tuple[int, int]) -> AnyTerm:
    """A given term at the values that the core found. Rounding never moves one that is fixed, or past a bound."""
    if isinstance(term, Term):
        return _with_coefficients(term, found, channels)
    kind, values = _kind_and_values(found, channels)
    if kind is not type(term):
        return kind(**values)
    for name, given in term._named_values().items():
        if name in term.fixed:
            values[name] = np.broadcast_to(given, np.shape(values[name])) if np.ndim(values[name]) else given
        elif name in term._bounds:
            values[name] = np.clip(values[name], *term._bounds[name])
    return kind(**values, fixed=term.fixed, bounds=term._bounds)


def _with_coefficients(term: Term, found: TermValues, channels: tuple[int, int]) -> Term:
    values = _coefficients(found, channels)
    if values["num"].shape[-1] != term.zeros + 1:
        return Term(**values)
    _, den, _, _, gains = term._for_core
    limits = np.array(gains).reshape(*(term._channels or ()), -1, 3)[..., ::-1, :]
    values["num"] = np.clip(values["num"], limits[..., 1], limits[..., 2])
    for power, (_, low, high) in enumerate(den, 1):
        values["den"][term.poles - power] = min(max(values["den"][term.poles - power], low), high)
    return Term(**values, fixed=term.fixed, bounds=term._bounds)


def _kind_and_values(found: TermValues, channels: tuple[int, int]) -> tuple[type[AnyTerm], dict[str, Any]]:
    resonance, den, integrators, powers, gains = found
    a = denominator(resonance, den)
    if len(powers) == 1:
        gain = gains[0] if channels == (1, 1) else np.reshape(gains, channels)
        if len(den) == 2 and integrators == 0 and a[2] > 0:
            omega, damping = den if resonance else (a[2] ** -0.5, a[1] * a[2] ** -0.5 / 2)
            return Mode, {"hz": omega / math.tau, "damping": damping, "gain": gain, "sensor": SENSORS[powers[0]]}
        if len(den) == 1 and integrators == 0 and powers == [0]:
            return Lag, {"tau": den[0], "gain": gain}
        if not den and integrators <= 2 and powers == [0]:
            return (Gain, Integrator, RigidBody)[integrators], {"gain": gain}
    return Term, _coefficients(found, channels)


def _coefficients(found: TermValues, channels: tuple[int, int]) -> dict[str, Any]:
    """The arguments of a `Term`."""
    resonance, den, integrators, powers, gains = found
    num = np.zeros((*channels, powers[-1] + 1))
    num[:, :, powers] = np.reshape(gains, (*channels, -1))
    return {
        "num": (num[0, 0] if channels == (1, 1) else num)[..., ::-1],
        "den": denominator(resonance, den)[::-1] + [0.0] * integrators,
    }
