"""Sample times and stamps."""

from typing import Any

import numpy as np

from ._arrays import Array, frozen, number, signal
from ._errors import DataError


def clock(dt: object, t: Any, samples: int) -> tuple[float | None, Array | None]:
    """The sample time, which is None for uneven stamps, and the stamps if any were given."""
    if t is None:
        if dt is None:
            raise DataError("the sample time is missing; give dt in seconds, or the stamps as t")
        step = number("the sample time dt", dt, DataError)
        if step <= 0:
            raise DataError(f"the sample time dt is {step}; give a positive number of seconds")
        return step, None
    if dt is not None:
        raise DataError("both dt and t are given; give one of them")
    stamps = signal("t", _seconds(t))
    if stamps.shape != (samples, 1):
        raise DataError(f"t has shape {np.shape(t)} for {samples} samples; give one stamp for each sample")
    stamps = frozen(np.ascontiguousarray(stamps[:, 0]))
    if (backwards := np.flatnonzero(stamps[1:] < stamps[:-1])).size:
        row = backwards[0] + 1
        raise DataError(
            f"the stamps t run backwards at row {row}, from {stamps[row - 1]:.10g} to {stamps[row]:.10g}; "
            "sort the rows, or split the record there"
        )
    if not 0 < float(stamps[-1]) - float(stamps[0]) < np.inf:
        raise DataError("the stamps t are all equal, or span no finite time; give the times of the samples in seconds")
    return even_step(stamps), stamps


def _seconds(t: Any) -> Any:
    """Dates and durations as seconds from the first."""
    if getattr(getattr(t, "dtype", None), "kind", "") not in ("M", "m"):
        return t
    stamps = np.asarray(getattr(t, "values", t))
    return (stamps - stamps.flat[0]) / np.timedelta64(1, "s") if stamps.size else []


def _resolution(stamps: Array, step: float) -> float:
    """How coarsely the stamps were rounded: to single precision, or to decimals well below the step."""
    peak = float(max(abs(stamps[0]), abs(stamps[-1])))
    found = max(4 * float(np.spacing(peak)), 1e-4 * step)
    # Rounding to significant digits is coarsest in the largest decade.
    largest = stamps[np.abs(stamps) >= 10 ** np.floor(np.log10(0.999 * peak))][-1000:]
    if peak < 1e38 and np.array_equal(largest.astype(np.float32), largest):
        found = max(found, 2 * float(np.spacing(np.float32(peak))))
    for digit in 10.0 ** (np.floor(np.log10(0.4 * step)) - np.arange(6)):
        if digit > 10 * found and np.abs(largest / digit - np.round(largest / digit)).max() < 0.01 + found / digit:
            # Stamps on a coarser grid than the step's own digits were not rounded, but moved.
            exact = abs(step / digit - round(step / digit)) * len(stamps) < 0.5 and digit > 0.002 * step
            return found if exact else 1.01 * float(digit)
    return found


def even_step(stamps: Array) -> float | None:
    """The step of stamps that are even but for rounding, else None."""
    count = len(stamps) - 1
    step = float(stamps[-1] - stamps[0]) / count
    if not 1e-290 < step < 1e290:
        return None
    away = np.abs(stamps - stamps[0] - step * np.arange(count + 1)).max()
    return step if away <= min(_resolution(stamps, step), 0.45 * step) else None
