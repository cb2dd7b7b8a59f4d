"""Measured records, in time and in frequency."""

from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ._arrays import Array, ComplexArray, choice, frozen, missing, real, signal, squeezed, whole
from ._clock import clock
from ._errors import DataError

HOLDS = ("zoh", "foh", "bandlimited")
Labels = Mapping[str, str | Sequence[str]]


class Immutable:
    """Attributes are set once, through `__dict__`."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Arrays come back from a pickle writable, and from some transports unaligned."""

        def restored(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: restored(item) for key, item in value.items()}
            return frozen(np.require(value, requirements="A").view()) if isinstance(value, np.ndarray) else value

        self.__dict__.update(restored(state))

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; make a new one")


def _labels(what: str, given: Labels | None, defaults: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
    if given is None:
        return defaults
    if not isinstance(given, Mapping) or not set(given) <= set(defaults):
        raise DataError(f"{what} is {given!r:.60}; give a dictionary with the keys 'u' and 'y'")
    found = dict(defaults)
    for key, labels in given.items():
        count = len(defaults[key])
        found[key] = tuple(map(str, labels)) if isinstance(labels, list | tuple) else (str(labels),) * count
        if len(found[key]) != count:
            raise DataError(
                f"{what} has {len(found[key])} entries for the {count} channels of {key}; give one for each"
            )
    return found


def _own_names(key: str, values: object, count: int) -> tuple[str, ...]:
    """The names of pandas columns, else u or u0, u1 and so on."""
    names = list(getattr(values, "columns", [getattr(values, "name", None)]))
    if len(names) == count and all(isinstance(name, str) for name in names):
        return tuple(names)
    return (key,) if count == 1 else tuple(f"{key}{index}" for index in range(count))


class Data(Immutable):
    """A record of sampled signals. Time runs down axis 0: (samples,) or (samples, channels).

    Args:
        u: The input.
        y: The output. NaN marks a missing sample.
        dt: The sample time in seconds.
        t: The stamps in seconds, in place of `dt`. Uneven ones are used as they are.
        r: In closed loop, the reference of u = C (r − y) + d.
        d: In closed loop, the signal added to the controller's output.
        hold: What the input does between samples: "zoh", "foh" or "bandlimited".
        period: The samples in one period of a record in periodic steady state.
        names: The channels' names, as {"u": ..., "y": ...}. Those of pandas columns are the default.
        units: The channels' units, in the same form.
    """

    dt: float | None
    """The sample time; None if the stamps are uneven."""
    hold: str
    period: int | None
    names: dict[str, tuple[str, ...]]
    units: dict[str, tuple[str, ...]]
    _signals: dict[str, Array]
    _stamps: Array | None
    _missing: int

    def __init__(
        self,
        *,
        u: ArrayLike,
        y: ArrayLike,
        dt: float | None = None,
        t: ArrayLike | None = None,
        r: ArrayLike | None = None,
        d: ArrayLike | None = None,
        hold: str = "zoh",
        period: int | None = None,
        names: Labels | None = None,
        units: Labels | None = None,
    ) -> None:
        given = {"u": u, "y": y} | {key: values for key, values in (("r", r), ("d", d)) if values is not None}
        signals = {key: signal(key, values, gaps=key == "y") for key, values in given.items()}
        samples = len(signals["y"])
        for key, values in signals.items():
            if len(values) != samples:
                raise DataError(f"{key} has {len(values)} samples and y has {samples}; cut them to the same length")
            like = {"r": "y", "d": "u"}.get(key, key)
            if values.shape[1] != (count := signals[like].shape[1]):
                raise DataError(f"{key} has {values.shape[1]} channels and {like} has {count}; give one for each")
        step, stamps = clock(dt, t, samples)
        if period is not None and (period := whole("period", period, 4, DataError)) > samples:
            raise DataError(f"period is {period} and the record has {samples} samples; give at least one whole period")
        counts = {key: signals[key].shape[1] for key in "uy"}
        self.__dict__.update(
            _signals=signals,
            _stamps=stamps,
            _missing=missing(signals["y"]),
            dt=step,
            hold=choice("hold", hold, HOLDS, DataError),
            period=period,
            names=_labels("names", names, {key: _own_names(key, given[key], count) for key, count in counts.items()}),
            units=_labels("units", units, {key: ("",) * count for key, count in counts.items()}),
        )

    @property
    def u(self) -> Array:
        """The input: (samples,) for one channel, else (samples, channels)."""
        return squeezed(self._signals["u"])

    @property
    def y(self) -> Array:
        """The output."""
        return squeezed(self._signals["y"])

    @property
    def r(self) -> Array | None:
        """The reference, if it was given."""
        return squeezed(self._signals["r"]) if "r" in self._signals else None

    @property
    def d(self) -> Array | None:
        """The signal added at the plant's input, if it was given."""
        return squeezed(self._signals["d"]) if "d" in self._signals else None

    @property
    def t(self) -> Array:
        """The stamps in seconds."""
        return np.arange(len(self), dtype=float) * (self.dt or 0.0) if self._stamps is None else self._stamps

    def __len__(self) -> int:
        return len(self._signals["y"])

    def __getitem__(self, rows: slice) -> "Data":
        """A stretch of the record. It keeps the period if it holds a whole one."""
        if not isinstance(rows, slice):
            raise TypeError("a record is cut by a slice of samples, as in data[100:500]")
        if rows.step not in (None, 1):
            raise DataError("a slice with a step would alias the signals; filter and decimate them first")
        signals = {key: values[rows] for key, values in self._signals.items()}
        stamps = None if self._stamps is None else self._stamps[rows]
        period = self.period if self.period and len(signals["y"]) >= self.period else None
        options: dict[str, Any] = {"dt": self.dt} if self.dt else {"t": stamps}
        part = Data(**signals, **options, hold=self.hold, period=period, names=self.names, units=self.units)  # type: ignore[arg-type]
        part.__dict__["_stamps"] = stamps
        return part

    def __repr__(self) -> str:
        timing = f"dt={self.dt:.6g}" if self.dt else "uneven stamps"
        return f"<Data: {len(self)} samples, {timing}, {', '.join(self.names['u'])} -> {', '.join(self.names['y'])}>"

    def frequency_response(self) -> "FrequencyData":
        """A nonparametric estimate of the response without the hold, with its variance and coherence."""
        from ._spectrum import estimate

        return estimate(self)

    def _for_core(self) -> tuple[Any, ...]:
        signals, stamps = self._signals, None if self.dt else self._stamps
        return (
            signals["u"],
            signals["y"],
            signals.get("r"),
            signals.get("d"),
            self.dt or 0.0,
            stamps,
            self.hold,
            self.period,
        )


class FrequencyData(Immutable):
    """A measured frequency response.

    Args:
        hz: The frequencies, on any grid and in any order; 0 Hz is allowed.
        response: Complex values, as (frequencies,), (frequencies, outputs) or (frequencies, outputs, inputs).
        variance: The variance of each complex value, in the same shape. The fit weighs by its inverse.
        coherence: As (frequencies,) or (frequencies, outputs). It is for plots, and the fit does not use it.
        names: The channels' names, as {"u": ..., "y": ...}.
        units: The channels' units, in the same form.
    """

    hz: Array
    coherence: Array | None
    names: dict[str, tuple[str, ...]]
    units: dict[str, tuple[str, ...]]
    _response: ComplexArray
    _variance: Array | None

    def __init__(
        self,
        *,
        hz: ArrayLike,
        response: ArrayLike,
        variance: ArrayLike | None = None,
        coherence: ArrayLike | None = None,
        names: Labels | None = None,
        units: Labels | None = None,
    ) -> None:
        lines = signal("hz", hz)
        if lines.shape[1] != 1 or lines.min() < 0:
            raise DataError("hz must be one column of frequencies from 0 Hz up; drop any negative ones")
        try:
            values = np.array(
                np.ma.filled(response, np.nan) if np.ma.isMaskedArray(response) else response, complex, order="C"
            )
        except (TypeError, ValueError, OverflowError):
            raise DataError("response is not an array of complex numbers; give one for each frequency") from None
        shape = values.shape
        if not 1 <= values.ndim <= 3 or shape[0] != len(lines) or values.size == 0:
            hint = "it is probably transposed, so move the frequency to axis 0" if len(lines) in shape[1:] else ""
            raise DataError(
                f"response has shape {shape} for {len(lines)} frequencies; "
                + (hint or "give (frequencies,) or (frequencies, outputs, inputs)")
            )
        values = values.reshape(shape + (1,) * (3 - values.ndim))
        if (bad := np.argwhere(~np.isfinite(values))).size:
            raise DataError(f"response is not finite at row {bad[0, 0]}; leave that frequency out")
        counts: dict[str, int] = dict(zip("uy", values.shape[:0:-1], strict=True))
        self.__dict__.update(
            hz=frozen(lines[:, 0].copy()),
            _response=frozen(values),
            _variance=None if variance is None else _variance(variance, shape, values.shape),
            coherence=None if coherence is None else frozen(real("coherence", coherence).copy()),
            names=_labels("names", names, {key: _own_names(key, None, count) for key, count in counts.items()}),
            units=_labels("units", units, {key: ("",) * count for key, count in counts.items()}),
        )
        if self.coherence is not None and self.coherence.shape not in (values.shape[:1], values.shape[:2]):
            raise DataError(f"coherence has shape {self.coherence.shape}; give {values.shape[:2]}")

    @property
    def response(self) -> ComplexArray:
        """(frequencies,) for one channel, else (frequencies, outputs, inputs)."""
        return self._response[:, 0, 0] if self._response[0].size == 1 else self._response

    @property
    def variance(self) -> Array | None:
        """In the shape of `response`, if it was given."""
        return None if self._variance is None else self._variance.reshape(self.response.shape)

    def __len__(self) -> int:
        return len(self.hz)

    def __repr__(self) -> str:
        channels = f"{', '.join(self.names['u'])} -> {', '.join(self.names['y'])}"
        return f"<FrequencyData: {len(self)} lines, {self.hz.min():.6g} to {self.hz.max():.6g} Hz, {channels}>"

    def _for_core(self) -> tuple[Any, ...]:
        return self.hz, self._response, self._variance


def _variance(given: ArrayLike, shape: tuple[int, ...], full: tuple[int, ...]) -> Array:
    values = real("variance", given)
    if values.shape not in ((), shape[:1], shape, full):
        raise DataError(f"variance has shape {values.shape} and response has {shape}; give them the same shape")
    values = np.broadcast_to(values.reshape(values.shape + (1,) * (3 - values.ndim)), full).copy()
    if (bad := np.argwhere(~(np.isfinite(values) & (values > 0)))).size:
        raise DataError(f"variance is not positive and finite at row {bad[0, 0]}; correct it, or leave that line out")
    return frozen(values)
