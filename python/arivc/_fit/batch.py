"""Many fits: on this machine's threads, or through any executor."""

import inspect
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any

import numpy as np

from .. import _options
from .._data.record import Record
from .._errors import ConvergenceWarning, DataError, ModelError
from .._model.term import AnyTerm
from .._results.contents.origin import Origin
from .._results.result import Result
from .progress import Progress
from .request import Job, Request
from .single import fit

_LOCAL_RECORDS, _LOCAL_VALUES = 512, 1 << 24
"""The most records, and numbers in them, that are held at once for the threads."""
_SENT_RECORDS, _SENT_VALUES = 64, 1 << 20
"""The same for one task of an executor."""
_PENDING_TASKS, _PENDING_VALUES = 2048, 1 << 27
"""The same for all the tasks that have not come back."""
_RAMP = 16
"""A task takes one more record for every so many that were sent, so that the last is a small part of the work."""
_MOST_ERRORS = 10_000
"""An iterator that raises this many errors in a row is taken to have nothing else left."""

_FIT_DEFAULTS = {name: each.default for name, each in inspect.signature(fit).parameters.items()}


def fit_many(
    records: Iterable[Any],
    terms: AnyTerm | Iterable[AnyTerm] | None = None,
    *,
    executor: Any = None,
    threads: int | None = None,
    progress: bool = False,
    **options: Any,
) -> list[Result]:
    """Fits each record by itself, and returns the results in the same order.

    A record that cannot be fitted gives a result with `failed` true and the cause in `status`; the others go on.
    The results do not hold on to the records.

    Args:
        records: Any iterable. An item is what `fit` takes as data, or a function without arguments that returns it,
            which is called where the fit runs.
        terms: As in `fit`.
        executor: A `concurrent.futures` executor or a Dask client. Records are sent to it in chunks.
        threads: The most threads: all cores if left out, or one for each task of an executor.
        progress: Whether to draw a progress bar on standard error.
        options: Any other arguments of `fit`.
    """
    known = list(inspect.signature(Request.of).parameters)[1:]
    if unknown := sorted(options.keys() - known):
        raise TypeError(f"fit_many() got an unexpected keyword argument {unknown[0]!r}")
    if isinstance(records, Record) or not isinstance(records, Iterable):
        raise DataError("fit_many takes an iterable of records; for a single one use fit")
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError("executor has no submit method; give a concurrent.futures executor, or a Dask client")
    request = Request.of(terms, **{name: options.get(name, _FIT_DEFAULTS[name]) for name in known})
    count = _options.thread_count(1 if threads is None and executor is not None else threads)
    results: list[Result] = []
    with Progress("records", len(records) if isinstance(records, Sized) else None, progress) as shown:
        if executor is None:
            for chunk in _chunks(records, lambda _: _LOCAL_RECORDS, _LOCAL_VALUES):
                results += _fit_chunk(request, chunk, count, _counting(shown, len(results)))
                shown(len(results))
        else:
            for found in _through(executor, request, records, count):
                results += found
                shown(len(results))
    if unsettled := sum(not result.converged for result in results):
        message = f"{unsettled} of {len(results)} fits failed or did not converge; see each result's status"
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return results


def _counting(progress: Callable[[int], object], before: int) -> Callable[[int], object]:
    return lambda done: progress(before + done)


def _size(item: object) -> int:
    if isinstance(item, Job):
        return _size(item.records)
    if isinstance(item, list | tuple):
        return sum(map(_size, item))
    if isinstance(item, Record):
        return sum(part.size for part in item._for_core() if isinstance(part, np.ndarray))
    return 0


def _items(records: Iterable[Any]) -> Iterator[Any]:
    """The records, with an error in place of one that the iterator could not make."""
    source, errors = iter(records), 0
    while errors < _MOST_ERRORS:
        try:
            item, errors = next(source), 0
        except StopIteration:
            return
        except (ValueError, OSError) as error:
            ending = "; the generator ended here, so yield functions that make the records to get past such an error"
            item, errors = DataError(f"{error}{ending if inspect.isgenerator(source) else ''}"), errors + 1
        yield item


def _chunks(records: Iterable[Any], most: Callable[[int], int], values: int) -> Iterator[list[Any]]:
    """Lists of at most `most(records so far)` records, cut short once they hold so many values."""
    chunk, held = [], 0
    for done, item in enumerate(_items(records)):
        chunk.append(item)
        held += _size(item)
        if len(chunk) >= most(done) or held >= values:
            yield chunk
            chunk, held = [], 0
    if chunk:
        yield chunk


def _failed(request: Request, error: BaseException) -> Result:
    cause = str(error) if isinstance(error, DataError | ModelError) else f"{type(error).__name__}: {error}"
    nothing: dict[str, tuple[str, ...]] = {"u": (), "y": ()}
    return Result(cause, Origin(request.terms, request.settings, (), nothing, nothing))


def _fit_chunk(
    request: Request, chunk: list[Any], threads: int, progress: Callable[[int], object] | None = None
) -> list[Result]:
    """Runs where the fits do. Records that functions load are held only until there are enough of them to fit."""

    def load(item: Any) -> Job | Exception:
        try:
            return item if isinstance(item, Exception) else request.job(item() if callable(item) else item)
        except Exception as error:
            return error

    results: list[Result] = []
    for loaded in _chunks(map(load, chunk), lambda _: len(chunk), _LOCAL_VALUES):
        jobs = [job for job in loaded if not isinstance(job, Exception)]
        # The core counts the steps of a single fit, and the fits of several.
        counter = _counting(progress, len(results)) if progress and len(jobs) > 1 else None
        fitted = iter(request.run(jobs, threads, counter, keep_data=False))
        outcomes = (job if isinstance(job, Exception) else next(fitted) for job in loaded)
        results += [_failed(request, outcome) if isinstance(outcome, Exception) else outcome for outcome in outcomes]
    return results


class _Task:
    """A chunk to fit. It is one opaque object, since some executors take lists and tuples among arguments apart."""

    def __init__(self, request: Request, chunk: list[Any], threads: int) -> None:
        self._arguments = request, chunk, threads
        # Dask runs equal tasks once, though a function that draws noise gives another record each time.
        self._identity = uuid.uuid4()

    def __call__(self) -> list[Result]:
        return _fit_chunk(*self._arguments)


def _through(executor: Any, request: Request, records: Iterable[Any], threads: int) -> Iterator[list[Result]]:
    """Each chunk's results in order. Chunks start small, so that a short list too spreads over the workers."""
    pending: deque[tuple[Any, list[Any], int]] = deque()

    def send(chunk: list[Any]) -> tuple[Any, list[Any], int]:
        try:
            return executor.submit(_Task(request, chunk, threads)), chunk, _size(chunk)
        except Exception as error:
            return error, chunk, _size(chunk)

    def oldest() -> list[Result]:
        future, chunk, _ = pending[0]
        try:
            found = future if isinstance(future, Exception) else future.result()
        except Exception as error:
            found = error
        pending.popleft()
        if not isinstance(found, Exception):
            return list(found)
        if len(chunk) == 1:
            return [_failed(request, found)]
        # One item that cannot be sent must not fail the others, so each goes again by itself.
        pending.extendleft(reversed([send([item]) for item in chunk]))
        return []

    try:
        for chunk in _chunks(records, lambda done: min(1 + done // _RAMP, _SENT_RECORDS), _SENT_VALUES):
            pending.append(send(chunk))
            while len(pending) > _PENDING_TASKS or sum(size for _, _, size in pending) > _PENDING_VALUES:
                yield oldest()
        while pending:
            yield oldest()
    finally:
        for future, _, _ in pending:
            if not isinstance(future, Exception):
                future.cancel()
