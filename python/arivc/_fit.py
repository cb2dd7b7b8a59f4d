"""`fit`: from records and options to the core, and back."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from . import _controller, _core, _options
from ._arrays import choice, number, whole
from ._data import Data, FrequencyData
from ._errors import ConvergenceWarning, DataError, ModelError
from ._options import Settings
from ._progress import Progress
from ._result import Origin, Result
from ._terms import AnyTerm, checked

Record = Data | FrequencyData


def fit(
    data: Record | Sequence[Record],
    terms: AnyTerm | Iterable[AnyTerm] | None = None,
    *,
    order: int | None = None,
    controller: Any = None,
    delay: str | float | tuple[float, float] = "auto",
    initial: str = "auto",
    offset: str | bool = "auto",
    noise: str | tuple[int, int] = "auto",
    band: tuple[float, float] | None = None,
    stable: bool = True,
    shapes: str | None = None,
    method: str = "auto",
    tol: float = 1e-6,
    max_iter: int = 300,
    threads: int | None = None,
    progress: bool = False,
) -> Result:
    """Fits a sum of terms to measured data. What is stated is obeyed; the rest is decided from the data.

    Args:
        data: A `Data`, a `FrequencyData`, or a list of them that share one model.
        terms: The terms, with or without start values. Left out, they are chosen.
        order: The most poles allowed when the terms are chosen; 40 if left out.
        controller: The loop's `Controller`, or a row of them for each input. Without it, a record that has r or d
            is still fitted as closed loop.
        delay: "auto", seconds, or (low, high) to search. The hold's own half sample is no part of it.
        initial: "auto", "estimate", or "rest": zero state, and u = 0 before the first sample.
        offset: "auto", True or False: a constant in the output and, with integrators, in the input.
        noise: "auto", "white", or the orders (ar, ma) of the noise model whose inverse is the prefilter.
        band: (low, high) in Hz. Only these frequencies are fitted.
        stable: False allows unstable poles, for a plant that its controller stabilises.
        shapes: "real" or "complex" holds each mode's residue to rank one. With "complex" a mode has a zero.
        method: "plain" is the paper's iteration and nothing more: it needs start values, and "auto" means off.
        tol: The fit has converged when a further step would change no parameter by more than this share.
        max_iter: The most iterations on the whole data.
        threads: The most threads; all cores if left out. The answer does not depend on it.
        progress: Whether to count the steps on standard error.

    Raises:
        DataError: The data cannot be fitted.
        ModelError: The terms or the options cannot be used.
    """
    request = Request.of(
        terms, order, controller, delay, initial, offset, noise, band, stable, shapes, method, tol, max_iter
    )
    records = request.records(data)
    with Progress("steps", None, progress) as shown:
        (result,) = request.run([records], _options.thread_count(threads), shown if progress else None, keep_data=True)
    if isinstance(result, Exception):
        raise result
    if not result.converged:
        warnings.warn(f"the fit {result.status}", ConvergenceWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class Request:
    """The terms and options of a fit, checked once for any number of records."""

    terms: tuple[AnyTerm, ...] | None
    settings: Settings
    controllers: list[list[_controller.Controller]]

    @classmethod
    def of(cls, terms: Any, order: Any, controller: Any, delay: Any, initial: Any, offset: Any, noise: Any, band: Any,
           stable: Any, shapes: Any, method: Any, tol: Any, max_iter: Any) -> "Request":  # fmt: skip
        """From the arguments of `fit`."""
        controllers = [] if controller is None else _controller.matrix(controller)
        settings = Settings(
            order=None if order is None else whole("order", order, 1, ModelError),
            controller=_controller.entries(controllers) or None,
            delay=_options.delay_bounds(delay),
            initial=_options.initial_state(initial),
            offset=_options.offset_flag(offset),
            noise=_options.noise_orders(noise),
            band=None if band is None else _options.interval("band", band),
            stable=_options.flag("stable", stable),
            plain=choice("method", method, ("auto", "plain"), ModelError) == "plain",
            shapes=None if shapes is None else choice("shapes", shapes, ("real", "complex"), ModelError),
            tol=number("tol", tol, ModelError),
            max_iter=whole("max_iter", max_iter, 1, ModelError),
        )
        return cls(None if terms is None else checked(terms), settings, controllers)

    def records(self, data: object) -> list[Record]:
        """The records of one fit, checked against the terms and the controller."""
        records: list[Any] = list(data) if isinstance(data, list | tuple) else [data]
        if not records:
            raise DataError("the list of records is empty; give at least one")
        for index, record in enumerate(records):
            if not isinstance(record, Record):
                raise DataError(
                    f"a {type(record).__name__} is not a record; wrap the signals in Data(u=..., y=..., dt=...)"
                )
            if isinstance(record, Data):
                _controller.require_sample_time(self.controllers, record.dt)
            if index:
                _require_same_channels(records[0], record, index)
        steps = [record.dt for record in records if self.controllers and isinstance(record, Data) and record.dt]
        if steps and max(steps) > 1.001 * min(steps):
            raise ModelError("one discrete controller cannot serve records with different sample times; leave it out")
        channels = (len(records[0].names["y"]), len(records[0].names["u"]))
        for term in self.terms or ():
            if term._channels not in (None, channels):
                raise ModelError(
                    f"a term's gains have shape {term._channels}, and the data have {channels} (outputs, inputs); "
                    "make them agree"
                )
        return records

    def run(
        self, jobs: list[list[Record]], threads: int, progress: Callable[[int], object] | None, *, keep_data: bool
    ) -> list[Result | Exception]:
        """Fits each job; one that fails gives its exception."""
        terms = None if self.terms is None else [term._for_core for term in self.terms]
        reports = _core.fit(
            [[record._for_core() for record in job] for job in jobs], terms, self.settings, threads, progress
        )
        return [
            report
            if isinstance(report, Exception)
            else Result(report, Origin.of(job, self.terms, self.settings), job if keep_data else ())
            for report, job in zip(reports, jobs, strict=True)
        ]


def _require_same_channels(first: Record, other: Record, index: int) -> None:
    """Names that are swapped and units that differ are refused; the core compares the counts."""
    for key in "uy":
        names, units = (first.names[key], other.names[key]), (first.units[key], other.units[key])
        swapped = names[0] != names[1] and sorted(names[0]) == sorted(names[1])
        if swapped or any(a and b and a != b for a, b in zip(*units, strict=False)):
            found = names if swapped else units
            raise DataError(
                f"the records' channels differ: {key} is {found[0]} in record 0 and {found[1]} in record {index}; "
                "make them agree"
            )
