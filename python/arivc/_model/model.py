"""A sum of terms behind delays."""

import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._arrays import Array, ComplexArray, choice, frozen, in_hertz, number, real, signal, squeezed
from .._data.clock import clock
from .._data.record import HOLDS, Data
from .._data.response import decay_rate
from .._errors import DataError, ModelError
from .._extras import extra
from .._files import AnyPath
from .._immutable import Immutable
from . import export
from .controller import law
from .delays import matrix
from .modes import Resonance, resonances, roots
from .realisation import System
from .term import AnyTerm, CoreTerm, checked
from .zeros import zeros

_LINES_AT_ONCE = 4096
"""A response is summed over so many frequencies at a time, which keeps the terms' own responses to some megabytes."""
_USUAL_PADE = 4
"""The order that stands in for a delay where none was named. It has the phase to a degree over half a turn."""


def frequencies(hz: ArrayLike) -> Array:
    """One checked row of them."""
    lines = np.atleast_1d(real("hz", in_hertz("hz", hz, DataError)))
    if lines.ndim != 1 or not np.isfinite(lines).all():
        raise DataError("hz must be one row of finite frequencies; flatten it, and drop NaN")
    return lines


class Model(Immutable):
    """y = Σ terms(p) u(t − delay).

    Args:
        terms: Terms that have all their values.
        delay: In seconds. The hold's own half sample is no part of it.
        delays: In its place, one for each path, as (outputs, inputs). A single row serves all outputs, and a single
            column all inputs.
        hold: What the input does between samples, for simulations and discrete exports that name no hold: "zoh" or
            "bandlimited". A fit gives its model the hold that it decided on.
    """

    terms: tuple[Any, ...]
    delay: float
    """The least of the `delays`."""
    hold: str
    outputs: int
    inputs: int
    _parts: list[tuple[Array, Array]]
    _delays: Array | None
    """None where all paths have the same."""

    def __init__(
        self, terms: Iterable[AnyTerm], delay: float = 0.0, *, delays: ArrayLike | None = None, hold: str = "zoh"
    ) -> None:
        given, parts = checked(terms), []
        for term in given:
            if term._polynomials is None:
                raise ModelError(f"{term!r:.200} lacks values; give them all, or get them from fit()")
            if not all(np.isfinite(part).all() for part in term._polynomials) or term._polynomials[1][0] == 0:
                raise ModelError(f"the coefficients of {term!r:.200} lie beyond double precision; change its units")
            parts.append(term._polynomials)
        if len(shapes := {num.shape[:2] for num, _ in parts}) > 1:
            raise ModelError(f"the terms' gains have the shapes {sorted(shapes)}; give all as (outputs, inputs)")
        if (order := sum(len(den) - 1 for _, den in parts)) > _core.MOST_POLES:
            raise ModelError(f"the terms have {order} poles, and the limit is {_core.MOST_POLES}; split the model")
        outputs, inputs = shapes.pop() if shapes else (1, 1)
        self.__dict__["hold"] = choice("hold", hold, ("zoh", "bandlimited"), ModelError)
        self.__dict__.update(terms=given, _parts=parts, outputs=outputs, inputs=inputs)
        self.__dict__.update(delay=number("delay", delay, ModelError), _delays=None)
        if delays is not None and self.delay:
            raise ModelError("both delay and delays are given; add the one to the other")
        if delays is not None:
            self._set_delays(matrix(delays, (outputs, inputs)))

    def _set_delays(self, delays: Array) -> None:
        self.__dict__.update(delay=float(delays.min()), _delays=delays if np.ptp(delays) else None)

    @classmethod
    def _of(
        cls, terms: Iterable[AnyTerm], delays: float | Sequence[float], channels: tuple[int, int], hold: str = "zoh"
    ) -> "Model":
        """A model that knows its channels even if it has no terms. It has one delay, or each path's in a row."""
        listed = delays if isinstance(delays, Sequence) else [delays]
        model = cls(terms, listed[0], hold=hold)
        model.__dict__.update(outputs=channels[0], inputs=channels[1])
        if len(listed) > 1:
            model._set_delays(matrix(np.reshape(listed, channels), channels))
        return model

    @property
    def delays(self) -> Array:
        """Each path's delay in seconds, as (outputs, inputs)."""
        return frozen(np.full((self.outputs, self.inputs), self.delay)) if self._delays is None else self._delays

    def _listed_delays(self) -> list[float]:
        return [self.delay] if self._delays is None else self._delays.ravel().tolist()

    @cached_property
    def poles(self) -> ComplexArray:
        """In rad/s, term by term. With several channels each counts once."""
        return frozen(np.concatenate([np.zeros(0, complex), *(roots(den) for _, den in self._parts)]))

    @cached_property
    def zeros(self) -> ComplexArray:
        """In rad/s, by rising size. With several channels they are the transmission zeros of the terms alone."""
        return frozen(zeros(self._parts, (self.outputs, self.inputs)))

    @cached_property
    def modes(self) -> tuple[Resonance, ...]:
        """The resonances by rising frequency, whatever the terms' kind."""
        found = (mode for k, term in enumerate(self.terms) for mode in resonances(k, term, *self._parts[k]))
        return tuple(sorted(found, key=lambda mode: mode.hz))

    def frequency_response(self, hz: ArrayLike, *, window_decay: float = 0.0) -> ComplexArray:
        """The response at the frequencies `hz`, with the delays and without the hold.

        The shape is (frequencies,) for one channel, else (frequencies, outputs, inputs). It is infinite on a pole.
        With `window_decay` it is what an analyser shows through that window: see `FrequencyData`.
        """
        lines = 2j * np.pi * frequencies(hz) + decay_rate(window_decay)
        total, numerators = np.empty((len(lines), self.outputs * self.inputs), complex), self._numerators()
        for first in range(0, len(lines), _LINES_AT_ONCE):
            s, own = lines[first : first + _LINES_AT_ONCE], total[first : first + _LINES_AT_ONCE]
            np.matmul((self._fractions(s) * np.exp(-s * self.delay)).T, numerators, out=own)
            if self._delays is not None:
                own *= np.exp(-np.outer(s, self._delays - self.delay))
            for num, den in self._parts:
                for line in np.flatnonzero(np.polyval(den, s) == 0):
                    own[line, np.polyval(np.moveaxis(num, 2, 0), s[line]).ravel() != 0] = np.inf
        return total[:, 0] if total.shape[1] == 1 else total.reshape(len(lines), self.outputs, self.inputs)

    def _fractions(self, s: ComplexArray) -> ComplexArray:
        """sᵏ / (s^ℓ A(s)), with a row for each term and each rising power k. On a pole it is sᵏ alone."""
        rows = [np.zeros((0, len(s)), complex)]
        for num, den in self._parts:
            bottom = np.polyval(den, s)
            rows.append(s ** np.arange(num.shape[2])[:, None] / np.where(bottom == 0, 1, bottom))
        return np.vstack(rows)

    def _numerators(self) -> Array:
        """The factors of the `_fractions`' rows, with a column for each path."""
        paths = self.outputs * self.inputs
        return np.vstack([np.zeros((0, paths)), *(num.reshape(paths, -1).T[::-1] for num, _ in self._parts)])

    def simulate(
        self, u: ArrayLike, dt: float | None = None, hold: str | None = None, *, t: ArrayLike | None = None
    ) -> Array:
        """The response to `u` from rest: (samples,) for one output, else (samples, outputs).

        Args:
            u: (samples,) or (samples, inputs).
            dt: The sample time in seconds.
            hold: "zoh", "foh" or "bandlimited". The last takes `u` as one period of a band-limited signal. Left out,
                it is the model's own, or "foh" in place of "bandlimited" on uneven stamps.
            t: The stamps, in place of `dt`.
        """
        return squeezed(np.column_stack(_core.simulate(self._for_core(), *self._drive(u, dt, t, hold))))

    def _drive(
        self, u: ArrayLike, dt: float | None, t: ArrayLike | None, hold: str | None = None
    ) -> tuple[Array, float, Array | None, str]:
        """An input, its clock and its hold, as the core takes them."""
        inputs = signal("u", u, wide=np.shape(real("u", u))[1:] == (self.inputs,))
        step, stamps = clock(dt, t, len(inputs))
        between = self._hold_at(step) if hold is None else choice("hold", hold, HOLDS, DataError)
        return inputs, step or 0.0, None if step else stamps, between

    def simulate_closed_loop(
        self,
        controller: Any,
        dt: float,
        *,
        r: ArrayLike | None = None,
        d: ArrayLike | None = None,
        noise: ArrayLike | None = None,
    ) -> Data:
        """The record of the loop u = C (r − y) + d from rest, ready for `fit`.

        Args:
            controller: As in `fit`.
            dt: The sample time in seconds.
            r: The reference.
            d: The signal added to the controller's output.
            noise: Added to the measured output, inside the loop.
        """
        signals = [
            None if given is None else signal(name, given) for name, given in (("r", r), ("d", d), ("noise", noise))
        ]
        if all(given is None for given in signals):
            raise DataError("nothing drives the loop; give r, d or noise")
        step, running = clock(dt, None, 0)[0] or 0.0, law(controller)
        running.require_sample_time(step)
        found = np.column_stack(_core.simulate_loop(self._for_core(), running.for_core, step, signals))
        return Data(u=found[:, : self.inputs], y=found[:, self.inputs :], r=signals[0], d=signals[1], dt=step)

    def state_space(self, *, pade: int | None = None) -> System:
        """A minimal (A, B, C, D) of the terms. The `delay` is not in it; apply that to the input.

        A term has its poles once for each rank of its residue, so a fit with `shapes` has as many states as poles.

        Args:
            pade: Where the paths' delays differ, what each has beyond `delay` is approximated to this order; 0 leaves
                that out too. If it is not stated, the order is 4, and a warning says so.
        """
        if pade is None and self._delays is not None:
            warnings.warn(
                f"the paths' delays differ, so the system has Padé approximations of order {_USUAL_PADE} for what each "
                "has beyond model.delay; state pade=, or use to_control(dt), which is exact",
                stacklevel=2,
            )
        return export.matrices(
            self._parts, self.delays - self.delay, self.hold, None, _USUAL_PADE if pade is None else pade
        )

    def to_control(self, dt: float | None = None, *, pade: int | None = None) -> Any:
        """The model as a python-control `StateSpace`.

        Args:
            dt: Gives the discrete equivalent under the model's `hold`, the delays included. Under "zoh" it is exact.
            pade: Replaces each delay by its Padé approximation of this order; 0 leaves the delays out. A continuous
                system cannot hold a delay, so without `dt` or `pade` a model that has one is refused.
        """
        library = extra("control", "export", "to_control")
        return library.ss(*export.matrices(self._parts, self.delays, self.hold, dt, pade), dt or 0)

    def to_scipy(self, dt: float | None = None, *, pade: int | None = None) -> Any:
        """The model as a `scipy.signal.StateSpace`; `dt` and `pade` are as in `to_control`."""
        library = extra("scipy.signal", "export", "to_scipy")
        system = export.matrices(self._parts, self.delays, self.hold, dt, pade)
        return library.StateSpace(*system, **({"dt": dt} if dt else {}))

    def to_mat(self, path: AnyPath) -> None:
        """Writes a MATLAB file to `path`: there `ss(A, B, C, D, 'InputDelay', delay)` is the model.

        If the delays differ between outputs, `delay` is a matrix, and the model is `set(tf(ss(A, B, C, D)), 'IODelay',
        delay)`. The file also holds each term's num and den, the poles, and each mode's hz, damping and shape.
        """
        export.write_mat(path, self.state_space(pade=0), self.delays, self.terms, self.poles, self.modes)

    def _part(self, outputs: Sequence[int], inputs: Sequence[int]) -> "Model":
        """The model between some of its channels."""
        terms = [term._part(outputs, inputs) for term in self.terms]
        delays = self.delay if self._delays is None else self._delays[np.ix_(outputs, inputs)].ravel().tolist()
        return Model._of(terms, delays, (len(outputs), len(inputs)), self.hold)

    def _hold_at(self, step: float | None) -> str:
        """Only even samples have a band-limited interpolation; a straight line is the nearest to it on others."""
        return "foh" if self.hold == "bandlimited" and not step else self.hold

    def _for_core(self) -> tuple[list[CoreTerm], list[float], int, int]:
        return [term._for_core for term in self.terms], self._listed_delays(), self.outputs, self.inputs

    def __repr__(self) -> str:
        hold = "" if self.hold == "zoh" else f", hold={self.hold!r}"
        delay = f"delay={self.delay!r}" if self._delays is None else f"delays={self._delays.tolist()}"
        return f"Model({list(self.terms)!r}, {delay}{hold})"

    def __eq__(self, other: object) -> bool:
        def values(model: Model) -> tuple[Any, ...]:
            return model.terms, model._listed_delays(), model.hold

        return isinstance(other, Model) and values(self) == values(other)

    def __hash__(self) -> int:
        return hash((self.terms, self.delay))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self.terms, self._listed_delays(), (self.outputs, self.inputs), self.hold)
