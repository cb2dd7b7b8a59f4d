"""The recursive estimator."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._arrays import Array, in_seconds, number, real, signal
from .._data.clock import SAME_STEP, clock
from .._data.labels import mix_up, unit_clash
from .._data.record import Data
from .._errors import DataError, ModelError
from .._model.controller import CoreController
from .._model.model import Model
from .._model.modes import FittedResonance
from .._model.naming import with_values
from .._results.contents import report, tracks
from .._results.errors import uncertainty
from .._results.errors.covariance import Covariance
from .._results.result import Result
from .._results.table import values_by_name

_ROWS_IN_A_MEMORY = 4
"""`follow` gives so many rows for each memory unless told otherwise, which draws the values as a smooth line."""
_MOST_ROWS = 2000
"""But it gives no more than this, which is what a plot has room for."""
_CLOSEST_FIT = 1e-9
"""A residual below this share of the response is rounding."""


class Tracking(NamedTuple):
    """What the core needs beside the model."""

    dt: float
    memory: float
    hold: str
    heard: list[tuple[list[float], list[float], float, float]]  # ar, ma, and the deviations of noise and response
    controller: CoreController | None
    constraints: Any


def _heard(result: Result, dt: float) -> list[tuple[list[float], list[float], float, float]]:
    """For each output: what the fit's records at this sample time showed of its noise and of its response."""
    found = []
    for output, fit in enumerate(result.fit_by_output):
        ar, ma, deviation = tracks.noise_of(result._report, result._origin, dt, output) or ([1.0], [1.0], 0.0)
        left = min(1 - fit / 100, 1.0)
        found.append((ar, ma, *((deviation, deviation / left) if left > _CLOSEST_FIT else (0.0, 0.0))))
    return found


class Tracker:
    """Follows a fitted model's values through a stream, forgetting the past.

    The values are those of a fit over an exponential window, and so lag a steady drift by about `memory`. Its terms'
    `fixed` and `bounds`, its constraints and its delays hold. It pickles, and how the stream is cut into blocks does
    not change its answer.

    Args:
        result: The fit to start from. It also gives the noise model, the hold and any controller.
        dt: The stream's sample time in seconds.
        memory: The forgetting's time constant in seconds.
    """

    def __init__(self, result: Result, *, dt: float, memory: float) -> None:
        if not isinstance(result, Result):
            raise ModelError(f"a {type(result).__name__} is not a fit's result; give what fit() or load() returned")
        settings, step = result._origin.settings, clock(dt, None, 0)[0] or 0.0
        if settings.free_decay or result.friction is not None:
            raise ModelError(
                "a ring-down's model has no input to follow; fit each ring-down by itself"
                if settings.free_decay
                else "the tracker is linear, and this fit has friction; fit stretches of the stream one by one"
            )
        fitted_at = next((facts.dt for facts in result._origin.records if facts.dt), step)
        continuous = isinstance(settings.controller, tuple) and settings.controller[-1]
        same = continuous or math.isclose(fitted_at, step, rel_tol=SAME_STEP)
        self._tracking = Tracking(
            step,
            number("memory", in_seconds("memory", memory, ModelError), ModelError),
            result.hold or "zoh",
            _heard(result, step),
            settings.controller if same else None,
            settings.constraints,
        )
        self._result = Result(result._report, result._origin)
        self._result.__dict__["model"] = self._model = result.model
        self._logged: tuple[bool, bool, bool] | None = None
        self._core = self._made((True, False, False))

    def _made(self, logged: tuple[bool, bool, bool]) -> _core.Tracker:
        return _core.Tracker(self._result.model._for_core(), self._tracking, logged)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_core": self._core.state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._core = self._made(self._logged or (True, False, False))
        self._core.restore(np.array(state["_core"]))

    def _block(self, name: str, values: ArrayLike | None) -> Array | None:
        if values is None:
            return None
        array, count = real(name, values), self._model.inputs if name in "ud" else self._model.outputs
        # One row of several channels is a single sample.
        array = array.reshape(1, -1) if array.ndim == 0 or (count > 1 and array.shape == (count,)) else array
        return signal(name, array, gaps=name == "y", wide=True) if array.size else None

    def update(
        self, u: ArrayLike | None, y: ArrayLike, *, r: ArrayLike | None = None, d: ArrayLike | None = None
    ) -> Model:
        """Takes the next block of any length, and gives the present model. A block that is refused changes nothing.

        Args:
            u: The input, as (samples,) or (samples, inputs). None in a loop whose controller the fit had.
            y: The output. NaN marks a missing sample.
            r: The reference, in closed loop. Give the same of `r` and `d` in every block.
            d: The signal added to the controller's output, in closed loop.
        """
        blocks = [self._block(name, values) for name, values in zip("uyrd", (u, y, r, d), strict=True)]
        logged = (u is not None, r is not None, d is not None)
        if self._result._report["instrumented"] and not any(logged[1:]):
            raise DataError(
                "the fit was in closed loop, where feedback would bias the values without r or d; give one of them"
            )
        if blocks[0] is not None and (limits := report.limits(self._result._report)):
            blocks[0] = clipped = blocks[0].copy()
            for limit in (limit for limit in limits if limit.input < clipped.shape[1]):
                column = clipped[:, limit.input]
                column[limit.side * (column - limit.level) > 0] = limit.level
        core = self._core if self._logged else self._made(logged)
        core.update(blocks)
        self._core, self._logged, start = core, self._logged or logged, self._result.model
        channels = start.outputs, start.inputs
        terms = [with_values(term, found, channels) for term, found in zip(start.terms, core.terms(), strict=True)]
        self._model = Model._of(terms, start._listed_delays(), channels, start.hold)
        return self._model

    def follow(self, data: Data, *, every: float | None = None) -> list[dict[str, Any]]:
        """Takes a whole record, and gives the values over time as rows for `pandas.DataFrame` or `arivc.plot.track`.

        A row has the `time` of the record's last sample so far, whether the input is `quiet`, and the values with
        their errors as `arivc.table` names them.

        Args:
            data: A record with the fit's channels, at the tracker's sample time.
            every: The seconds between two rows; a quarter of the memory if left out, or what gives 2,000 rows.
        """
        if not isinstance(data, Data) or not math.isclose(data.dt or 0, self.dt, rel_tol=SAME_STEP):
            raise DataError(f"follow takes a Data with even samples of {self.dt:g} s; resample {data!r:.100}")
        names, units = self._result.names, self._result.units
        if mix_up(names, data.names) or any(unit_clash(units[key], data.units[key]) for key in "uy"):
            raise DataError(
                f"the record has {data.names} in {data.units}, and the fit had {dict(names)} in {dict(units)}; give "
                "the channels as in the fit"
            )
        if every is None:
            count = max(self.memory / self.dt / _ROWS_IN_A_MEMORY, len(data) / _MOST_ROWS)
        elif (count := number("every", in_seconds("every", every, ModelError), ModelError) / self.dt) <= 0:
            raise ModelError(f"every is {every}; give a positive number of seconds")
        rows, size, t = [], max(round(min(count, len(data))), 1), data.t
        for first in range(0, len(data), size):
            block = {key: values[first : first + size] for key, values in data._signals.items()}
            model, cov = self.update(block.get("u"), block["y"], r=block.get("r"), d=block.get("d")), self._covariance()
            values = values_by_name(model, uncertainty.mode_errors(model, cov), uncertainty.term_errors(model, cov))
            rows.append({"time": float(t[first + len(block["y"]) - 1]), "quiet": self.quiet} | values)
        # A pair of poles that turns real is no mode for a while.
        empty = dict.fromkeys(name for row in rows for name in row)
        return [empty | row for row in rows]

    @property
    def dt(self) -> float:
        """The sample time in seconds."""
        return self._tracking.dt

    @property
    def memory(self) -> float:
        """The forgetting's time constant in seconds."""
        return self._tracking.memory

    @property
    def model(self) -> Model:
        """The present model. It is the fit's until half a memory after the input first moved."""
        return self._model

    @property
    def time(self) -> float:
        """The seconds of the stream so far."""
        return self._core.counts()[0] * self.dt

    @property
    def quiet(self) -> bool:
        """Whether the input excites too little, so that the values are kept and their errors grow."""
        return self._core.counts()[1] > 0

    def _covariance(self) -> Covariance:
        if (values := self._core.covariance()) is not None:
            return Covariance.whole(values)
        fitted, growth = report.covariance(self._result._report), 1 + 2 * self._core.counts()[1] * self.dt / self.memory
        return Covariance(
            fitted.size, fitted.common * math.sqrt(growth), fitted.order, fitted.sizes, fitted.values * growth
        )

    @property
    def errors(self) -> tuple[Mapping[str, Any], ...]:
        """For each term, the standard errors of its values by name, as in `Result.errors`."""
        return tuple(map(MappingProxyType, uncertainty.term_errors(self._model, self._covariance())))

    @property
    def modes(self) -> tuple[FittedResonance, ...]:
        """The model's modes, each with its `hz_error` and `damping_error`."""
        errors = uncertainty.mode_errors(self._model, self._covariance())
        return tuple(
            FittedResonance(**vars(mode), hz_error=own["hz"], damping_error=own["damping"])
            for mode, own in zip(self._model.modes, errors, strict=True)
        )

    def __repr__(self) -> str:
        return f"<Tracker: {len(self._model.poles)} poles, memory {self.memory:g} s, at {self.time:g} s>"
