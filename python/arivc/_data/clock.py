"""Sample times and stamps."""

from typing import Any

import numpy as np

from .._arrays import Array, frozen, in_seconds, number, signal
from .._errors import DataError

SAME_STEP = 1e-3
"""Sample times that differ by less than this share are the same one, written to few digits."""
SHORTEST_PERIOD = 4
"""The fewest samples in a period: an even number with a line between 0 Hz and the Nyquist frequency."""

_DOUBLE_SPACINGS, _SINGLE_SPACINGS = 4, 2
"""The units in the last place that a stamp and the grid through the two ends may lose to rounding."""
_HARMLESS_JITTER = 1e-4
"""This share of a step shifts the phase at the Nyquist frequency by 0.02°; it covers stamps made by summing steps."""
_BELOW_PEAK = 0.999
"""A last stamp of exactly 10 or 100 must not have the largest decade to itself."""
_INSPECTED = 1000
"""So many stamps do not all lie on a decimal grid by chance."""
_LARGEST_SINGLE = 1e38
"""Single precision overflows just beyond this."""
_COARSEST_DIGIT, _DIGITS = 0.4, 6
"""The decimal places that are tried: from this share of a step, where neighbours still differ, to below the jitter."""
_DISTINCT_DIGIT = 10
"""A decimal place shows only if it is this many times the error that the stamps have anyway."""
_ON_GRID = 0.01
"""Stamps within this share of a decimal place were rounded to it; others scatter up to a half."""
_VISIBLE_DIGIT = 0.002
"""A shift by a decimal place below this share of a step is too small to treat the stamps as uneven for."""
_DIGIT_MARGIN = 1.01
"""A stamp and the grid are each off by up to half a decimal place, and binary rounding adds a little."""
_MOST_ROUNDING = 0.45
"""A dropped sample puts some stamp half a step off the grid, so rounding must stay below that."""
_EXTREME_STEP = 1e290
"""Beyond this and its inverse, the decimal places of a step overflow."""


def clock(dt: object, t: Any, samples: int) -> tuple[float | None, Array | None]:
    """The sample time, which is None for uneven stamps, and the stamps if any were given."""
    if t is None:
        if dt is None:
            raise DataError("the sample time is missing; give dt in seconds, or the stamps as t")
        step = number("the sample time dt", in_seconds("dt", dt, DataError), DataError)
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
    """Dates and durations as seconds from the first, and quantities in seconds."""
    if getattr(getattr(t, "dtype", None), "kind", "") not in ("M", "m"):
        return in_seconds("t", t, DataError)
    stamps = np.asarray(getattr(t, "values", t))
    return (stamps - stamps.flat[0]) / np.timedelta64(1, "s") if stamps.size else []


def _resolution(stamps: Array, step: float) -> float:
    """How coarsely the stamps were rounded: to single precision, or to decimals well below the step."""
    peak = float(max(abs(stamps[0]), abs(stamps[-1])))
    found = max(_DOUBLE_SPACINGS * float(np.spacing(peak)), _HARMLESS_JITTER * step)
    # Rounding to significant digits is coarsest in the largest decade.
    largest = stamps[np.abs(stamps) >= 10 ** np.floor(np.log10(_BELOW_PEAK * peak))][-_INSPECTED:]
    if np.abs(largest).max() < _LARGEST_SINGLE and np.array_equal(largest.astype(np.float32), largest):
        found = max(found, _SINGLE_SPACINGS * float(np.spacing(np.float32(peak))))
    for digit in 10.0 ** (np.floor(np.log10(_COARSEST_DIGIT * step)) - np.arange(_DIGITS)):
        if digit <= _DISTINCT_DIGIT * found:
            break
        if np.abs(largest / digit - np.round(largest / digit)).max() < _ON_GRID + found / digit:
            # Stamps on a coarser grid than the step's own digits were not rounded, but moved.
            exact = abs(step / digit - round(step / digit)) * len(stamps) < 0.5 and digit > _VISIBLE_DIGIT * step
            return found if exact else _DIGIT_MARGIN * float(digit)
    return found


def even_step(stamps: Array) -> float | None:
    """The step of stamps that are even but for rounding, else None."""
    count = len(stamps) - 1
    step = float(stamps[-1] - stamps[0]) / count
    if not 1 / _EXTREME_STEP < step < _EXTREME_STEP:
        return None
    away = np.abs(stamps - stamps[0] - step * np.arange(count + 1)).max()
    # Only stamps that lie near their grid have a size whose rounding can be worked out.
    return step if away <= _MOST_ROUNDING * step and away <= _resolution(stamps, step) else None
