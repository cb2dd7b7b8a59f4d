"""What a fit returns."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _options, _uncertainty
from ._arrays import Array, frozen, real
from ._data import Data, FrequencyData, Immutable
from ._errors import DataError, ModelError
from ._files import AnyPath
from ._model import Model
from ._options import Settings
from ._report import Report, TermValues
from ._terms import AnyTerm, named
from ._validation import Validation


class RecordFacts(NamedTuple):
    """What a result remembers of a record."""

    kind: str  # "open", "closed" or "response"
    length: int
    dt: float | None
    hold: str | None
    period: int | None
    missing: int
    zero_hz: bool


class Origin(NamedTuple):
    """What was asked, and of which data."""

    terms: tuple[AnyTerm, ...] | None
    settings: Settings
    records: tuple[RecordFacts, ...]
    names: dict[str, tuple[str, ...]]
    units: dict[str, tuple[str, ...]]

    @classmethod
    def of(
        cls, records: Sequence[Data | FrequencyData], terms: tuple[AnyTerm, ...] | None, settings: Settings
    ) -> "Origin":
        """From the arguments of a fit."""
        facts = [
            RecordFacts(
                "open" if len(its._signals) == 2 else "closed",
                len(its),
                its.dt,
                its.hold,
                its.period,
                its._missing,
                False,
            )
            if isinstance(its, Data)
            else RecordFacts("response", len(its), None, None, None, 0, bool(its.hz.min() == 0))
            for its in records
        ]
        return cls(terms, settings, tuple(facts), records[0].names, records[0].units)


class NoiseModel(NamedTuple):
    """ar(q⁻¹) v = ma(q⁻¹) e: `scipy.signal.lfilter(ma, ar, e)` makes such noise from white e of this deviation."""

    ar: Array
    ma: Array
    deviation: float


class Trial(NamedTuple):
    """A structure that the search tried, and its score above the chosen one's. Lower is better."""

    model: Model
    score: float


_STATUS = {
    "converged": "converged",
    "limit": "did not converge within max_iter; raise it, give better start values, or use fewer terms",
    "diverged": "diverged, as an iterate's output overflowed; give better start values, or use the default method",
}


class Result(Immutable):
    """A fitted model with its errors. It is immutable and pickles; the records themselves are not pickled.

    Values that belong to each record and output have the shape (records, outputs), less either axis if its length
    is one.
    """

    _outcome: Report | str
    _origin: Origin
    _data: Sequence[Data | FrequencyData]

    def __init__(self, outcome: Report | str, origin: Origin, data: Sequence[Data | FrequencyData] = ()) -> None:
        self.__dict__.update(_outcome=outcome, _origin=origin, _data=data)

    def __reduce__(self) -> tuple[Any, ...]:
        # A loaded result has its models from the file, not from the core's report.
        return (
            Result,
            (self._outcome, self._origin),
            {key: vars(self)[key] for key in ("model", "trials") if key in vars(self)},
        )

    def _without_data(self) -> "Result":
        return copy.copy(self)

    @property
    def _report(self) -> Report:
        if isinstance(self._outcome, str):
            raise ModelError(f"this fit failed, so it has no model: {self._outcome}")
        return self._outcome

    @property
    def _channels(self) -> tuple[int, int]:
        return len(self._origin.names["y"]), len(self._origin.names["u"])

    @property
    def failed(self) -> bool:
        """Whether `fit_many` could not fit this record at all. Then `status` gives the cause, and there is no model."""
        return isinstance(self._outcome, str)

    @property
    def converged(self) -> bool:
        """Whether the iteration came to rest. A stop on a bound counts."""
        return not self.failed and self._report["status"] == "converged"

    @property
    def status(self) -> str:
        """ "converged", or why not and what to do."""
        return f"failed: {self._outcome}" if self.failed else _STATUS[self._report["status"]]

    @property
    def iterations(self) -> int:
        """The iterations on the whole data; those of the search for a start are not counted."""
        return 0 if self.failed else len(self._report["changes"])

    @property
    def history(self) -> Array:
        """The largest relative change of a parameter in each iteration."""
        return np.array(self._report["changes"])

    @property
    def names(self) -> Mapping[str, tuple[str, ...]]:
        """The channels' names, under "u" and "y"."""
        return MappingProxyType(self._origin.names)

    @property
    def units(self) -> Mapping[str, tuple[str, ...]]:
        """The channels' units, under "u" and "y"."""
        return MappingProxyType(self._origin.units)

    @property
    def hold(self) -> str | None:
        """What the first record's input does between samples; None for a frequency response."""
        return self._origin.records[0].hold if self._origin.records else None

    def _named_model(self, terms: list[TermValues], delay: float) -> Model:
        kinds = (named(found, self._channels) for found in terms)
        return Model._of([kind(**values) for kind, values in kinds], delay, self._channels)

    @cached_property
    def model(self) -> Model:
        """The fitted model. Terms that were given keep their order."""
        report, given, (low, high) = (
            self._report,
            self._origin.terms,
            self._origin.settings.delay or (-math.inf, math.inf),
        )
        delay = min(max(report["delay"], low), high)
        if given is None:
            return self._named_model(report["terms"], delay)
        return Model(
            [term._with_values(found, self._channels) for term, found in zip(given, report["terms"], strict=True)],
            delay,
        )

    @cached_property
    def beta(self) -> Array:
        """The paper's vector: for each term a₁ … aₙ, then b₀ … bₘ for each output and input."""
        parts = [
            part
            for num, den in self.model._parts
            for part in (np.trim_zeros(den, "b")[-2::-1], num[:, :, ::-1].ravel())
        ]
        return frozen(np.concatenate([np.zeros(0), *parts]))

    @cached_property
    def _joint_cov(self) -> Array:
        cov = self._report["cov"]
        return frozen(cov.reshape(math.isqrt(len(cov)), -1))

    @property
    def cov(self) -> Array:
        """The covariance of `beta`, which holds under coloured noise."""
        return self._joint_cov[:-1, :-1]

    @cached_property
    def stderr(self) -> Array:
        """The standard errors of `beta`; zero for what is fixed."""
        return frozen(np.sqrt(np.diag(self.cov)))

    @cached_property
    def errors(self) -> tuple[Mapping[str, Any], ...]:
        """For each term, the standard errors of its values by name: `result.errors[0]["hz"]`."""
        return tuple(map(MappingProxyType, _uncertainty.term_errors(self.model, self.cov)))

    @cached_property
    def mode_errors(self) -> tuple[Mapping[str, float], ...]:
        """For each of `model.modes`, the standard errors of "hz" and "damping"."""
        return tuple(
            MappingProxyType(_uncertainty.mode_errors(self.model, self.cov, mode)) for mode in self.model.modes
        )

    @property
    def delay_error(self) -> float:
        """The standard error of the delay; zero if it was not estimated."""
        return math.sqrt(self._joint_cov[-1, -1])

    def response_error(self, hz: ArrayLike) -> Array:
        """The standard error of the model's complex response at the frequencies `hz`, in that response's shape."""
        shape = self.model.frequency_response(hz).shape
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = _uncertainty.response_error(self.model, self._joint_cov, np.atleast_1d(real("hz", hz)))
        return np.where(np.isnan(errors), np.inf, errors).reshape(shape)

    @property
    def fit_percent(self) -> float:
        """100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖) of the simulation, within the band; the mean over the outputs."""
        return math.nan if self.failed else sum(self._report["fit"]) / len(self._report["fit"])

    @property
    def fit_by_output(self) -> Array:
        """The same for each output."""
        return np.array(self._report["fit"])

    def _by_track(self, values: Sequence[Any]) -> Any:
        outputs = self._channels[0]
        records = [
            values[k] if outputs == 1 else tuple(values[k : k + outputs]) for k in range(0, len(values), outputs)
        ]
        return records[0] if len(records) == 1 else tuple(records)

    @property
    def offset(self) -> Any:
        """The constant in the output. None for a frequency response, and for an unstable model."""
        if (beginnings := self._report["beginnings"]) is None:
            return None
        offsets = self._by_track([offset for offset, _, _ in beginnings])
        return offsets if isinstance(offsets, float) else np.array(offsets)

    @property
    def input_offset(self) -> Any:
        """The constant in the input that the integrators do not see, for each record and input. None without them."""
        beginnings, parts = self._report["beginnings"], self.model._parts
        counts = [len(den) - len(np.trim_zeros(den, "b")) for _, den in parts]
        if beginnings is None or not any(counts):
            return None
        gain = sum(num[:, :, -1] for (num, _), count in zip(parts, counts, strict=True) if count == max(counts))
        drifts = np.reshape([drift for _, drift, _ in beginnings], (-1, self._channels[0]))
        offsets = np.squeeze(-math.factorial(max(counts)) * drifts @ np.linalg.pinv(gain).T) + 0.0
        return offsets if offsets.ndim else float(offsets)

    @property
    def initial_state(self) -> Any:
        """For each term, its free response and that response's derivatives at the start, as many as it has poles.

        The start is the first sample that the delayed input reaches. None where `offset` is.
        """
        if (beginnings := self._report["beginnings"]) is None:
            return None
        return self._by_track([tuple(np.array(values) for values in state) for _, _, state in beginnings])

    @property
    def noise(self) -> Any:
        """The `NoiseModel` whose inverse was the prefilter."""
        return self._by_track(
            [NoiseModel(np.array(ar), np.array(ma), deviation) for ar, ma, deviation in self._report["noise"]]
        )

    @cached_property
    def trials(self) -> tuple[Trial, ...]:
        """The chosen structure, then the best runner-up of each order. Empty when the terms were given."""
        return tuple(Trial(self._named_model(terms, delay), score) for terms, delay, score in self._report["trials"])

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What to distrust, in plain words."""
        from ._notes import notes

        return tuple(notes(self))

    def summary(self) -> str:
        """Each physical value ± its standard error, the fit, what was decided, and the notes."""
        from ._summary import text

        return text(self)

    def validate(
        self, data: Data | FrequencyData, *, initial: str | None = None, offset: str | bool | None = None
    ) -> Validation:
        """Compares the model with a record, from that record's own initial state and offset.

        Args:
            data: One record, with the channels of the fit.
            initial: As in `fit`. If left out, the state is estimated where the fit's was, and else if it matters.
                A step or a hit at the very start is taken from rest, since a free state would hide any error.
            offset: As in `fit`, and left out in the same way; a fit with `offset=False` is validated without one.
        """
        if not isinstance(data, Data | FrequencyData):
            raise DataError(f"a {type(data).__name__} is not a record; give one Data or FrequencyData at a time")
        (had_state, had_offset), asked = self._report["estimated"], self._origin.settings
        usual_offset = (had_offset or asked.offset) if isinstance(data, Data) else None
        settings = Settings(
            band=asked.band,
            initial=None if initial is None else _options.initial_state(initial),
            offset=usual_offset if offset is None else _options.offset_flag(offset),
        )
        for key in "uy":
            for own, other in zip(self.units[key], data.units[key], strict=False):
                if own and other and own != other:
                    raise DataError(f"{key} is in {other!r} here and was in {own!r} in the fit; convert the record")
        found = _core.validate(data._for_core(), self.model._for_core(), self._noise_at(data), had_state, settings)
        return Validation(data, found)

    def _noise_at(self, data: Data | FrequencyData) -> list[tuple[list[float], list[float]]]:
        """Each output's noise model, if one was fitted at this record's sample time."""
        outputs, dt = self._channels[0], getattr(data, "dt", None) or 0
        for index, facts in enumerate(self._origin.records):
            if math.isclose(facts.dt or 0, dt, rel_tol=1e-3):
                return [(ar, ma) for ar, ma, _ in self._report["noise"][index * outputs :][:outputs]]
        return []

    def plot(self, data: Data | FrequencyData | None = None) -> Any:
        """Draws the one-page overview and returns the matplotlib figure; `arivc.plot` has its parts.

        `data` is the record to compare with. Left out, it is the fit's own first record, if the result still has it.
        """
        from .plot import overview

        return overview(self, data)

    def save(self, path: AnyPath) -> None:
        """Writes the result to `path` as JSON for `arivc.load`. An existing file is replaced only by a whole one."""
        from ._storage import save

        save(self, path)

    def _repr_html_(self) -> str:
        from ._summary import html

        return html(self)

    def __repr__(self) -> str:
        if self.failed:
            return f"<Result: {self.status}>"
        kinds = " + ".join(type(term).__name__ for term in self.model.terms) or "no dynamics"
        return f"<Result: {kinds}, fit {self.fit_percent:.2f} %, {'converged' if self.converged else 'NOT converged'}>"
