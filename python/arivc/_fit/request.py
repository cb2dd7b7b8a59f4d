"""What is asked of the core: terms, options and records, checked against each other."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from .. import _core, _options
from .._arrays import choice, interval, number, whole
from .._data.clock import SAME_STEP
from .._data.labels import mix_up, unit_clash
from .._data.record import Data, Record
from .._errors import DataError, ModelError
from .._model.controller import Law, law
from .._model.term import AnyTerm, checked
from .._options import Settings
from .._results.contents.origin import Origin
from .._results.contents.report import Report
from .._results.modal.sensors import kinds_of_motion
from .._results.result import Result
from . import unlogged


@dataclass(frozen=True)
class Job:
    """The records of one fit, and what its result remembers of them."""

    records: list[Record]
    origin: Origin


@dataclass(frozen=True)
class Request:
    """The terms and options of a fit, checked once for any number of records."""

    terms: tuple[AnyTerm, ...] | None
    settings: Settings
    controller: Law | None
    match: str | None
    by_path: tuple[Any, Any, Any]
    """`delays`, `static_gain` and `relative_degree` as given, since only the data say how many paths there are."""

    @classmethod
    def of(cls, terms: Any, order: Any, controller: Any, delay: Any, delays: Any, static_gain: Any,
           relative_degree: Any, initial: Any, offset: Any, noise: Any, band: Any, stable: Any, shapes: Any,
           method: Any, tol: Any, max_iter: Any, repair: Any, match: Any) -> "Request":  # fmt: skip
        """From the arguments of `fit`."""
        running = None if controller is None else law(controller)
        settings = Settings(
            order=None if order is None else whole("order", order, 1, ModelError),
            controller=running and running.for_core,
            delay=_options.delay_bounds(delay),
            initial=_options.initial_state(initial),
            offset=_options.offset_flag(offset),
            noise=_options.noise_orders(noise),
            band=None if band is None else interval("band", band, ModelError),
            stable=_options.flag("stable", stable),
            plain=choice("method", method, ("auto", "plain"), ModelError) == "plain",
            shapes=None if shapes is None else choice("shapes", shapes, ("real", "complex"), ModelError),
            tol=number("tol", tol, ModelError),
            max_iter=whole("max_iter", max_iter, 1, ModelError),
            repair=_options.faults_to_repair(repair),
        )
        if settings.plain and not isinstance(repair, str | bool) and settings.repair:
            raise ModelError('method="plain" repairs nothing; leave out repair, or use the default method')
        if delays is not None and settings.delay is not None:
            raise ModelError("both delay and delays are given; leave out delay")
        settings = settings._replace(repair=()) if settings.plain else settings
        match = None if match is None else choice("match", match, ("names",), ModelError)
        return cls(
            None if terms is None else checked(terms), settings, running, match, (delays, static_gain, relative_degree)
        )

    def job(self, data: object) -> Job:
        """The records of one fit, checked against the terms and the controller."""
        records: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
        if not records:
            raise DataError("the list of records is empty; give at least one")
        for index, record in enumerate(records):
            if not isinstance(record, Record):
                raise DataError(
                    f"a {type(record).__name__} is not a record; wrap the signals in Data(u=..., y=..., dt=...)"
                )
            if isinstance(record, Data) and self.controller:
                self.controller.require_sample_time(record.dt)
            if index and not self.match:
                _require_same_channels(records[0], record, index)
        steps = [record.dt for record in records if self.controller and isinstance(record, Data) and record.dt]
        if steps and max(steps) > (1 + SAME_STEP) * min(steps):
            raise ModelError("one controller cannot serve records with different sample times; leave it out")
        records, settings = unlogged.completed(records, self.settings, bool(self.match))
        several_taps = settings.free_decay and len(records) > 1
        origin = Origin.of(records, self.terms, settings, "names" if several_taps else self.match)
        channels, (delays, *known) = origin.channels, self.by_path
        if delays is not None and settings.free_decay:
            raise ModelError("the record has no input, so it is a ring-down, which takes no delays; leave them out")
        settings = settings._replace(
            delays=() if delays is None else _options.path_delays(delays, channels),
            constraints=_options.constraints(known[0], known[1], channels) or (),
        )
        origin = origin._replace(settings=settings)
        for term in self.terms or ():
            if term._channels not in (None, channels):
                raise ModelError(
                    f"a term's gains have shape {term._channels}, and the data have {channels} (outputs, inputs); "
                    "make them agree"
                )
        kinds = kinds_of_motion(origin.units["y"]) if self.settings.shapes == "real" and self.terms is None else []
        # Position and acceleration are in phase with each other, and so have a real shape together.
        if "velocity" in kinds and len(kinds) > 1:
            raise ModelError(
                f"the outputs measure {' and '.join(kinds)}, which are a quarter turn apart and have no real shape "
                'together; pass shapes="complex", or leave it out'
            )
        return Job(records, origin)

    def run(
        self, jobs: list[Job], threads: int, progress: Callable[[int], object] | None, *, keep_data: bool
    ) -> list[Result | Exception]:
        """Fits each job; one that fails gives its exception."""
        terms = None if self.terms is None else [term._for_core for term in self.terms]
        reports: list[Report | Exception] = []
        for settings, group in itertools.groupby(jobs, lambda job: job.origin.settings):
            alike = list(group)
            datasets = [[record._for_core() for record in job.records] for job in alike]
            reports += _core.fit(datasets, terms, settings, threads, progress, [_wirings(job.origin) for job in alike])
        return [
            report if isinstance(report, Exception) else Result(report, job.origin, job.records if keep_data else ())
            for report, job in zip(reports, jobs, strict=True)
        ]


def _wirings(origin: Origin) -> list[tuple[list[int], list[int]]] | None:
    """Each record's outputs and inputs for the core; None if every record holds all, in the model's order."""
    if not origin.matched:
        return None
    wirings = [(list(outputs), list(inputs)) for outputs, inputs in map(origin.wiring, range(len(origin.records)))]
    every = tuple(list(range(count)) for count in origin.channels)
    return None if all(wiring == every for wiring in wirings) else wirings


def _require_same_channels(first: Record, other: Record, index: int) -> None:
    """Other counts, swapped names and other units are refused."""
    for key in "uy":
        names, units = (first.names[key], other.names[key]), (first.units[key], other.units[key])
        reordered = names[0] != names[1] and sorted(names[0]) == sorted(names[1])
        mismatched = reordered or mix_up(first.names, other.names) == key or len(names[0]) != len(names[1])
        if mismatched or unit_clash(*units):
            found = names if mismatched else units
            raise DataError(
                f"the records' channels differ: {key} is {found[0]!r:.200} in record 0 and {found[1]!r:.200} in record "
                f"{index}; make them agree" + ', or pass match="names" to match them by name' * mismatched
            )
