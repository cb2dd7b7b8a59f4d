"""Large arrays as text in a saved result: base64 of little-endian numbers of eight bytes."""

import base64
import binascii
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Array
from ..errors.covariance import Covariance

_REAL, _WHOLE = "<f8", "<i8"


def _text(values: NDArray[Any], kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values.ravel(), kind).data).decode("ascii")


def _numbers(text: str, kind: str) -> NDArray[Any]:
    try:
        values = np.frombuffer(base64.b64decode(text, validate=True), kind)
    except binascii.Error as cause:
        raise ValueError(f"an array is not in base64 ({cause})") from None
    if not np.isfinite(values).all():
        raise ValueError("an array holds a number that is not finite")
    return values.astype(values.dtype.newbyteorder("="), copy=False)


def packed(array: Array) -> dict[str, Any]:
    """An array of any shape."""
    return {"shape": array.shape, "values": _text(array, _REAL)}


def unpacked(stored: dict[str, Any]) -> Array:
    """What `packed` made."""
    return _numbers(stored["values"], _REAL).reshape(stored["shape"])


def packed_covariance(cov: Covariance) -> dict[str, str]:
    """The common part keeps only the rows that are not zero; two in three are for the modes of an accelerometer."""
    common = cov.common.reshape(-1, cov.size)
    rows = np.flatnonzero(common.any(axis=0))
    indices = {"rows": rows, "order": cov.order, "sizes": cov.sizes}
    return {key: _text(own, _WHOLE) for key, own in indices.items()} | {
        "common": _text(common.take(rows, axis=1), _REAL),
        "values": _text(cov.values, _REAL),
    }


def unpacked_covariance(stored: dict[str, str], size: int, most_bytes: int) -> Covariance:
    """What `packed_covariance` made of a covariance with so many rows."""
    rows, order, sizes = (_numbers(stored[key], _WHOLE) for key in ("rows", "order", "sizes"))
    kept, values = (_numbers(stored[key], _REAL) for key in ("common", "values"))
    columns = len(kept) // max(len(rows), 1)
    if not (
        all(np.all((own >= 0) & (own < size)) and np.all(np.bincount(own) <= 1) for own in (rows, order))
        and np.all((sizes >= 0) & (sizes <= size))
        and (sizes.sum(), columns * len(rows)) == (len(order), len(kept))
        and np.sum(sizes**2) == len(values)
        and 8 * columns * size <= most_bytes
    ):
        raise ValueError("the sizes of its model and of the parts of its covariance do not agree")
    common = np.zeros((columns, size))
    common[:, rows] = kept.reshape(columns, len(rows))
    cov = Covariance(size, common.ravel(), order, sizes, values)
    if not np.all(((variances := cov.diagonal()) >= 0) & np.isfinite(variances)):
        raise ValueError("a variance is negative or not finite")
    return cov
