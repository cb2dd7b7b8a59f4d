"""What a fit returns."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core, _options
from .._arrays import Array, frozen, squeezed, whole
from .._data.decay import as_impulse_response
from .._data.labels import mix_up, unit_clash
from .._data.record import Data
from .._data.response import FrequencyData
from .._errors import DataError, ModelError
from .._files import AnyPath
from .._immutable import Immutable
from .._model.controller import Law, with_action
from .._model.model import Model, frequencies
from .._model.modes import FittedResonance
from .._options import Settings
from .contents import report, tracks, wiring
from .contents.fitted import Decision, Fitted, Trial, model_of, modes_of, trials_of
from .contents.origin import Origin
from .contents.report import Carried, Report
from .errors import beta, uncertainty
from .modal import shapes
from .modal.points import DrivingPoint
from .storage import saved
from .text import summary
from .text.finding import Finding, is_trusted
from .text.findings import findings
from .validation import Validation

MOST_COV_BYTES = 1 << 30
"""The whole covariance is formed up to this size, which any computer has room for: 11,585 coefficients."""
_MOST_LISTED_TERMS = 6
"""The kinds of more terms than this would not fit on a line, so like ones are counted."""


class Result(Immutable):
    """A fitted model with its errors. It is immutable and pickles; the records themselves are not pickled.

    Values that belong to each record and output have the shape (records, outputs), less either axis if its length
    is one. With `match="names"` the outputs are the model's, and one that a record lacks has NaN or None.
    """

    _outcome: Report | str
    _origin: Origin
    _data: Sequence[Data | FrequencyData]

    def __init__(self, outcome: Report | str, origin: Origin, data: Sequence[Data | FrequencyData] = ()) -> None:
        # Pickles of earlier releases come through here too.
        outcome = outcome if isinstance(outcome, str) else report.upgraded(outcome)
        self.__dict__.update(_outcome=outcome, _origin=origin, _data=data)

    def __reduce__(self) -> tuple[Any, ...]:
        # A loaded result has its models from the file, not from the core's report.
        loaded = not self.failed and not self._report["terms"]
        models = {key: vars(self)[key] for key in ("model", "trials") if loaded and key in vars(self)}
        return Result, (self._outcome, self._origin), models

    @property
    def _report(self) -> Report:
        if isinstance(self._outcome, str):
            raise ModelError(f"this fit failed, so it has no model: {self._outcome}")
        return self._outcome

    @cached_property
    def _fitted(self) -> Fitted:
        # The trials of a hundred modes have thousands of terms, which are made only if they are asked for.
        trials = vars(self).get("trials") or trials_of(self._report, self._origin, leading=True)
        return Fitted(self._report, self._origin, self.model, self.modes, trials)

    @property
    def failed(self) -> bool:
        """Whether `fit_many` could not fit this record at all. Then `status` gives the cause, and there is no model."""
        return isinstance(self._outcome, str)

    @property
    def converged(self) -> bool:
        """Whether the iteration came to rest. A stop on a bound counts."""
        return not self.failed and report.converged(self._report)

    @property
    def status(self) -> str:
        """ "converged", or why not and what to do."""
        return f"failed: {self._outcome}" if self.failed else report.STATUS[self._report["status"]]

    @property
    def iterations(self) -> int:
        """The iterations on the whole data that led to this model, without those of the search and of rivals."""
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
    def match(self) -> str | None:
        """ "names" if the records share their channels by name; None if they do by position."""
        return "names" if self._origin.matched else None

    @property
    def input_logged(self) -> bool:
        """False for a ring-down, and for a loop whose input was worked out by its controller."""
        return not any(facts.worked_out or facts.decay for facts in self._origin.records)

    @property
    def hold(self) -> str | None:
        """What the first record's input does between samples, as stated or decided; None for a frequency response."""
        if not self.failed and self._report["measured"]:
            return "bandlimited"
        return self._origin.records[0].hold if self._origin.records else None

    @property
    def period(self) -> int | None:
        """The first record's period in samples, as stated or found; None if it was not taken as periodic."""
        found = None if self.failed else next(iter(self._report["periods"]), None)
        return found[0] if found else next((facts.period for facts in self._origin.records), None)

    @property
    def band(self) -> tuple[float, float] | None:
        """The `band` that was stated, as (low, high) in Hz; None if the fit took all frequencies."""
        return self._origin.settings.band

    @property
    def excited_band(self) -> tuple[float, float]:
        """(low, high) in Hz, where the input has power. The model is a guess outside it."""
        return self._report["excited"]

    @property
    def records(self) -> tuple[Data | FrequencyData, ...]:
        """The records that were fitted. Empty for a result from `fit_many`, from `load` or from a pickle.

        One that had no input has the controller's, or is cut to its free decay behind an impulse.
        """
        return tuple(self._data)

    @cached_property
    def model(self) -> Model:
        """The fitted model. Terms that were given keep their order."""
        return model_of(self._report, self._origin)

    @cached_property
    def beta(self) -> Array:
        """The paper's vector: for each term a₁ … aₙ, then b₀ … bₘ for each output and input."""
        return frozen(beta.values(self.model))

    @cached_property
    def cov(self) -> Array:
        """The covariance of `beta`, which holds under coloured noise. It is formed on request, up to 1 GB.

        Beyond about 1,000 coefficients the fit keeps it by blocks, one for each path or for each output. Entries
        between different blocks then hold only what the shared poles and the delay carry, and not the direct
        correlation between the noises of different outputs.
        """
        blocks, count = report.covariance(self._report), len(self.stderr)
        if (needed := 8 * count**2) > MOST_COV_BYTES:
            raise ModelError(
                f"the covariance of {count} coefficients takes {needed >> 20} MB, and the limit is "
                f"{MOST_COV_BYTES >> 20} MB; use stderr, errors, mode_errors or response_error, which do without it"
            )
        return frozen(blocks.dense())[:count, :count]

    @cached_property
    def stderr(self) -> Array:
        """The standard errors of `beta`; zero for what is fixed."""
        return frozen(np.sqrt(report.covariance(self._report).diagonal()[: -len(self._report["delay_bounds"])]))

    @cached_property
    def errors(self) -> tuple[Mapping[str, Any], ...]:
        """For each term, the standard errors of its values by name: `result.errors[0]["hz"]`."""
        return tuple(map(MappingProxyType, uncertainty.term_errors(self.model, report.covariance(self._report))))

    @cached_property
    def mode_errors(self) -> tuple[Mapping[str, float], ...]:
        """For each of `model.modes`, the standard errors of "hz" and "damping"."""
        return tuple(map(MappingProxyType, uncertainty.mode_errors(self.model, report.covariance(self._report))))

    @cached_property
    def modes(self) -> tuple[FittedResonance, ...]:
        """Those of `model.modes` that are physical, each with its `hz_error` and `damping_error`.

        The others only shape the response: they lie beyond the excited band or under another mode's peak, are
        overdamped or repeated lags, or stand in for distortion. Modes that were stated all count.
        """
        return modes_of(self._report, self._origin, self.model)

    def mode_shapes(self, driving_point: DrivingPoint = None, *, sensor: str | None = None) -> shapes.ModeShapes:
        """The shapes of `modes` at all the points, with their errors.

        With a driving point they are scaled to unit modal mass, and else their largest entry is 1. A mode that the
        driving points cannot scale gives a warning.

        Args:
            driving_point: Where an input and an output act at one point and in one direction: their common name, a
                tuple of the output's and the input's name, a list of those, or False for no scaling. Left out, it is
                each name that an output and an input share.
            sensor: What the outputs measure: "position", "velocity" or "acceleration". Left out, it is taken from
                their units, and else from the modes' terms.
        """
        if self._origin.settings.free_decay and driving_point:
            raise ModelError("a ring-down has no measured force to scale the shapes by; leave out driving_point")
        return shapes.mode_shapes(self, driving_point, sensor=sensor)

    @property
    def delay_error(self) -> float:
        """The standard error of `model.delay`; zero if it was not estimated."""
        return float(self.delay_errors.flat[np.argmin(self.model.delays)])

    @property
    def delay_errors(self) -> Array:
        """Those of `model.delays`."""
        return frozen(report.delay_errors(self._report, self._origin.channels))

    def response_error(self, hz: ArrayLike, *, output: int | None = None, input: int | None = None) -> Array:
        """The standard error of the model's complex response at the frequencies `hz`, in that response's shape.

        `output` and `input` each pick one channel by its index, and take its axis away: with both, the shape is
        (frequencies,).
        """
        model, lines = self.model, frequencies(hz)
        outputs, inputs = _picked("output", output, model.outputs), _picked("input", input, model.inputs)
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = uncertainty.response_error(model, report.covariance(self._report), lines, outputs, inputs)
        errors[np.isnan(errors)] = np.inf
        single = model.outputs == model.inputs == 1
        return errors.squeeze(tuple(axis for axis, given in ((1, output), (2, input)) if single or given is not None))

    @property
    def fit_percent(self) -> float:
        """100 (1 − ‖y − ŷ‖ / ‖y − ȳ‖) of the simulation, within the band; the mean over the outputs."""
        return math.nan if self.failed else report.fit_percent(self._report)

    @property
    def fit_by_output(self) -> Array:
        """The same for each output."""
        return np.array(self._report["fit"])

    @property
    def fit_as_logged(self) -> float:
        """`fit_percent` with the outputs' faults left in, and with friction that follows the model's own motion."""
        as_logged = None if self.failed else self._report["fit_as_logged"]
        return sum(as_logged) / len(as_logged) if as_logged else self.fit_percent

    @property
    def offset(self) -> Any:
        """The constant in the output. None for a frequency response, and for an unstable model."""
        return tracks.offset(self._report, self._origin)

    @property
    def input_offset(self) -> Any:
        """The constant in the input that the integrators do not see, for each record and input. None without them."""
        return tracks.input_offset(self._report, self._origin, self.model)

    @property
    def friction(self) -> Any:
        """The Coulomb friction in the input's unit, or None if none was found. With several inputs, one for each."""
        return self._by_input({each.input: each.level for each in report.friction(self._report)})

    @property
    def friction_error(self) -> Any:
        """Its standard error."""
        return self._by_input({each.input: each.error for each in report.friction(self._report)})

    def _by_input(self, values: dict[int, float]) -> Any:
        every = [values.get(index, 0.0) for index in range(self.model.inputs)]
        return None if not values else every[0] if len(every) == 1 else np.array(every)

    @property
    def initial_state(self) -> Any:
        """For each term, its free response and that response's derivatives at the start, as many as it has poles.

        The start is the first sample that the delayed input reaches. None where `offset` is.
        """
        return tracks.initial_state(self._report, self._origin)

    @property
    def noise(self) -> Any:
        """The `NoiseModel` whose inverse was the prefilter."""
        return tracks.noise(self._report, self._origin)

    @cached_property
    def trials(self) -> tuple[Trial, ...]:
        """The chosen structure, then the best runner-up of each order. Empty when the terms were given."""
        return trials_of(self._report, self._origin)

    @property
    def decisions(self) -> tuple[Decision, ...]:
        """Why this model was chosen: each hypothesis that was tried on the whole data, its score, and its fate."""
        return tuple(Decision(*entry) for entry in self._report["decisions"])

    @cached_property
    def findings(self) -> tuple[Finding, ...]:
        """What to distrust, the gravest first. Each has a `kind` to sort by."""
        return (Finding("failed", self.status, severity="warning"),) if self.failed else findings(self._fitted)

    @property
    def trusted(self) -> bool:
        """False where the model may mislead, which is where one of the `findings` is a warning."""
        return is_trusted(self.findings)

    @property
    def notes(self) -> tuple[str, ...]:
        """The texts of the `findings`."""
        return tuple(finding.text for finding in self.findings)

    def summary(self) -> str:
        """Each physical value ± its standard error, the fit, what was decided, and the notes."""
        return f"The fit {self.status}" if self.failed else summary.text(self._fitted, self.findings)

    def predict(self, u: ArrayLike, dt: float | None = None, *, t: ArrayLike | None = None) -> Array:
        """What the rig would log under the commands `u`: (samples,) for one output, else (samples, outputs).

        Unlike `model.simulate` it has the offsets, the actuator's limits and the friction that the fit found. It starts
        in the steady state of the first command, or with integrators from rest, and it ends where a sensor was found to
        clip. Noise, tones, drift and outliers are left out. After several records, the offsets and the `hold` are the
        first one's.

        Args:
            u: (samples,) or (samples, inputs).
            dt: The sample time in seconds.
            t: The stamps, in place of `dt`.
        """
        if self._origin.settings.free_decay:
            raise ModelError("a ring-down has no measured input, so its gains predict nothing; fit a forced test")
        rig = tracks.rig(self._report, self._origin, self.model)
        # A stated hold is the rig's, although the model does not carry it.
        hold = "foh" if self.hold == "bandlimited" and t is not None else self.hold
        drive = self.model._drive(u, dt, t, hold)
        outputs = np.column_stack(_core.predict(self.model._for_core(), rig, *drive))
        return squeezed(np.clip(outputs, *tracks.sensor_ranges(self._report, self._origin)))

    def validate(
        self, data: Data | FrequencyData, *, initial: str | None = None, offset: str | bool | None = None
    ) -> Validation:
        """Compares the model with a record, from that record's own initial state and offset.

        The record's own faults are repaired as the fit's `repair` allows. One of `records` is taken as the fit took
        it, and so has the same figure. The actuator's limits and the friction are those that the fit found.

        Args:
            data: One record, with the channels of the fit. After `match="names"` it may hold any of them, in any
                order: the inputs that it lacks are taken as zero, and the validation has the record's own outputs.
                A loop's input may be missing if the fit had the controller. A ring-down is compared with the free
                response of the model's poles.
            initial: As in `fit`. If left out, the state is estimated where the fit's was, and else if it matters.
                A step or a hit at the very start is taken from rest, since a free state would hide any error.
            offset: As in `fit`, and left out in the same way; a fit with `offset=False` is validated without one.
        """
        if not isinstance(data, Data | FrequencyData):
            raise DataError(f"a {type(data).__name__} is not a record; give one Data or FrequencyData at a time")
        index = next((index for index, record in enumerate(self._data) if record is data), None)
        as_fitted = initial is None and offset is None and isinstance(data, Data) and not data._is_decay
        decided = tracks.decided(self._report, self._origin, index) if as_fitted and index is not None else None
        (had_state, had_offset), asked = self._report["estimated"], self._origin.settings
        is_decay = isinstance(data, Data) and data._is_decay
        if isinstance(data, Data) and is_decay:
            data, initial = as_impulse_response(data, self.names["u"][0]), initial or "estimate"
        elif isinstance(data, Data):
            data = self._with_action(data)
        usual_offset = (had_offset if decided else had_offset or asked.offset) if isinstance(data, Data) else None
        settings = Settings(
            band=asked.band,
            repair=self._repairs_for(index),
            initial=None if initial is None else _options.initial_state(initial),
            offset=usual_offset if offset is None else _options.offset_flag(offset),
        )
        if not self.match and (key := mix_up(self.names, data.names)):
            raise DataError(
                f"{key} is {data.names[key]!r:.200} here and was {self.names[key]!r:.200} in the fit, so channels have "
                "changed places; give them as in the fit"
            )
        own = wiring.within(data, self._origin.names) if self.match else self._origin.wiring(0)
        own = own._replace(inputs=own.inputs[:1]) if is_decay else own
        for key in "uy":
            if clash := unit_clash(data.units[key], [self.units[key][index] for index in own.side(key)]):
                raise DataError(f"{key} is in {clash[0]!r} here and was in {clash[1]!r} in the fit; convert the record")
        noise = tracks.noise_at(self._report, self._origin, data.dt if isinstance(data, Data) else None, own.outputs)
        periods = zip(self._report["periods"], self._origin.records, strict=False)
        carried = Carried(
            noise=noise,
            relative=self._report["relative"],
            in_motion=had_state and initial is None,
            periodic=any(found and not facts.period for found, facts in periods),
            conjugated=self._report["conjugated"],
            limits=[
                each._replace(input=own.inputs.index(each.input))
                for each in report.limits(self._report)
                if each.input in own.inputs
            ],
            friction=[self._rewired(each, own) for each in report.friction(self._report) if each.input in own.inputs],
        )
        record = data._for_core(self.model._hold_at(data.dt)) if isinstance(data, Data) else data._for_core()
        model = self.model._part(*own) if self.match or is_decay else self.model
        if is_decay:
            record, carried = (0 * record[0], *record[1:]), carried._replace(limits=[], friction=[])
        return Validation(data, _core.validate(record, model._for_core(), carried, decided, settings))

    def _repairs_for(self, own: int | None) -> tuple[str, ...]:
        """The kinds of fault to look for. The fit has decided which its own records have."""
        allowed = tuple(self._origin.settings.repair)
        found = {
            fault.kind for fault in (report.Fault(*each) for each in self._report["faults"]) if fault.record == own
        }
        return allowed if own is None else tuple(kind for kind in allowed if kind in found)

    def _with_action(self, data: Data) -> Data:
        """The record with the input that the fit's controller gives, if it has none."""
        controller, fitted_at = self._origin.settings.controller, self._origin.records[0].dt
        continuous = isinstance(controller, tuple) and controller[-1]
        if data.u is None and controller and fitted_at and not continuous:
            Law(controller, (fitted_at,)).require_sample_time(data.dt)
        return with_action(data, controller)

    def _rewired(self, friction: report.Friction, own: wiring.Wiring) -> report.Friction:
        """The friction between the channels of a record."""
        if friction.output not in own.outputs:
            raise DataError(
                f"the friction at {self.names['u'][friction.input]!r} follows the motion of "
                f"{self.names['y'][friction.output]!r}, which the record lacks; add that output"
            )
        return friction._replace(input=own.inputs.index(friction.input), output=own.outputs.index(friction.output))

    def plot(self, data: Data | FrequencyData | None = None) -> Any:
        """Draws the one-page overview and returns the matplotlib figure; `arivc.plot` has its parts.

        `data` is the record to compare with. Left out, it is the fit's own first record, if the result still has it.
        """
        # The plots are built on the public API, this class included, so they cannot be imported before it exists.
        from ..plot import overview

        return overview(self, data)

    def save(self, path: AnyPath) -> None:
        """Writes the result to `path` as JSON for `arivc.load`. An existing file is replaced only by a whole one."""
        saved.save(self._fitted._replace(trials=self.trials), path)

    def _repr_html_(self) -> str:
        return f"<p>{summary.escaped(self.summary())}</p>" if self.failed else summary.html(self._fitted, self.findings)

    def __repr__(self) -> str:
        if self.failed:
            return f"<Result: {self.status}>"
        names = [type(term).__name__ for term in self.model.terms]
        kinds = summary.counted(names) if len(names) > _MOST_LISTED_TERMS else " + ".join(names) or "no dynamics"
        return f"<Result: {kinds}, fit {self.fit_percent:.2f} %, {'converged' if self.converged else 'NOT converged'}>"


def _picked(name: str, given: int | None, count: int) -> Sequence[int]:
    """The channel of this index, or all. As in a list, −1 is the last."""
    if given is None:
        return range(count)
    if (index := whole(name, given, -count, ModelError)) >= count:
        raise ModelError(f"{name} is {index}, and the model has {count}; give an index from 0 to {count - 1}")
    return [index]


def load(path: AnyPath) -> Result:
    """The result that `Result.save` wrote to `path`, exact to the bit. Nothing in the file is executed."""
    fitted = saved.load(path)
    result = Result(fitted.report, fitted.origin)
    result.__dict__.update(model=fitted.model, modes=fitted.modes, trials=fitted.trials)
    return result
