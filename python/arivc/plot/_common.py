"""What the pictures share: colours, axes, and the record to draw."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import Data, DataError, FrequencyData, Result, Validation
from .._extras import extra

Array = NDArray[np.float64]
MEASURED, MODEL, LEFT = "0.6", "C0", "C3"
FAULT = "C1"
MOST_POINTS, MOST_CHANNELS = 3000, 4
LITERAL = {"parse_math": False, "usetex": False}
"""Names and units are the user's text, never markup."""


def pyplot() -> Any:
    return extra("matplotlib.pyplot", "plot", "plotting")


def new_axes(given: Any, rows: int = 1, **shared: bool) -> Any:
    return pyplot().subplots(rows, layout="constrained", **shared)[1] if given is None else given


def record_of(result: Result, data: Data | FrequencyData | None) -> Data | FrequencyData | None:
    return next(iter(result.records), None) if data is None else data


def validation_of(result: Result, data: Data | Validation | None) -> Validation:
    if isinstance(data, Validation):
        return data
    if (record := record_of(result, data)) is None:
        raise DataError("this result no longer holds its record; pass the record as data")
    return result.validate(record)


def envelope(t: Array, values: Array) -> tuple[Array, Array]:
    """At most `MOST_POINTS` points that keep every peak."""
    if len(t) <= MOST_POINTS:
        return t, values
    starts = np.linspace(0, len(t), MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = np.column_stack([np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)])
    return np.repeat(t[starts], 2), extremes.ravel()
