"""The points of a structure that a fit's channels stand for, and where they are."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array, real
from ..._errors import DataError, ModelError

DrivingPoint = str | tuple[str, str] | list[str | tuple[str, str]] | bool | None
Coordinates = Mapping[Any, ArrayLike] | ArrayLike
_AXES = ("X", "Y", "Z", "RX", "RY", "RZ")
_UFF_NAME = re.compile(r"([1-9][0-9]{0,8})(?:([+-])(R?[XYZ]))?")
_LISTED = 12
"""The most names in a message, so that it can still be read."""


class Pair(NamedTuple):
    """An output and an input at one point."""

    output: int
    input: int
    sign: int
    """−1 if their names give opposite directions, as 5+Z and 5-Z do."""


def listed(names: Sequence[str]) -> str:
    """The first of the names, for a message."""
    return ", ".join(map(repr, names[:_LISTED])) + ", …" * (len(names) > _LISTED)


def _unsigned(name: str) -> tuple[str, int]:
    found = _UFF_NAME.fullmatch(name)
    return (name.replace("-", "+"), -1) if found and found[2] == "-" else (name, 1)


def driving_points(outputs: Sequence[str], inputs: Sequence[str], stated: DrivingPoint) -> list[Pair]:
    """Those that are stated; else each name that one output and one input have."""
    if stated is False:
        return []
    sides = [[_unsigned(name)[0] for name in names] for names in (outputs, inputs)]
    wanted: list[Any] = stated if isinstance(stated, list) else [stated]
    if stated is None:
        among_outputs, among_inputs = map(Counter, sides)
        wanted = [key for key in sides[1] if among_outputs[key] == among_inputs[key] == 1]

    def position(name: str, side: int) -> int:
        names, kind = (outputs, inputs)[side], ("output", "input")[side]
        pool, key = (names, name) if name in names else (sides[side], _unsigned(name)[0])
        if pool.count(key) != 1:
            raise ModelError(
                f"{pool.count(key) or 'no'} {kind}s are called {name!r}; give driving_point as (output, input), with "
                f"an {kind} that has a name of its own among {listed(names)}"
            )
        return pool.index(key)

    pairs = []
    for each in wanted:
        both = (each, each) if isinstance(each, str) else each
        if not (isinstance(both, tuple) and len(both) == 2 and all(isinstance(name, str) for name in both)):
            raise ModelError(
                f"driving_point is {stated!r:.60}; give a name, a tuple of an output's and an input's name, a list "
                "of those, or False for no scaling"
            )
        output, input_ = position(both[0], 0), position(both[1], 1)
        opposed = sides[0][output] == sides[1][input_] and outputs[output] != inputs[input_]
        pairs.append(Pair(output, input_, -1 if opposed else 1))
    if any(len({pair[side] for pair in pairs}) < len(pairs) for side in (0, 1)):
        raise ModelError(f"driving_point is {stated!r:.60}, which has a channel twice; name each point once")
    return pairs


def nodes(points: Sequence[str]) -> tuple[list[int], list[int]]:
    """Each point's node and direction, as UFF counts them; in order and 0 unless all are named like 12+Z or 12."""
    found = [match for name in points if (match := _UFF_NAME.fullmatch(name))]
    if len({_unsigned(match[0])[0] for match in found}) < len(points):
        return list(range(1, len(points) + 1)), [0] * len(points)
    directions = [int(f"{match[2]}{_AXES.index(match[3]) + 1}") if match[2] else 0 for match in found]
    return [int(match[1]) for match in found], directions


def located(points: Sequence[str], coordinates: Coordinates) -> Array:
    """The coordinates as (points, dimensions)."""
    numbers = nodes(points)[0]
    rows: Any = coordinates
    if isinstance(coordinates, Mapping):
        keys = [
            next((key for key in (name, node, str(node)) if key in coordinates), None)
            for name, node in zip(points, numbers, strict=True)
        ]
        if lacking := [name for name, key in zip(points, keys, strict=True) if key is None]:
            raise DataError(f"there are no coordinates for {listed(lacking)}; give them by name or by node number")
        rows = [coordinates[key] for key in keys]
    values, distinct = real("coordinates", rows), {node: row for row, node in enumerate(dict.fromkeys(numbers))}
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) not in (len(points), len(distinct)) or not 1 <= values.shape[1] <= 3:
        raise DataError(
            f"the coordinates have shape {values.shape}; give x, (x, y) or (x, y, z) for each of the {len(points)} "
            f"points {listed(points)}"
        )
    if not np.isfinite(values).all():
        raise DataError("a coordinate is not finite; give a number for each")
    return values if len(values) == len(points) else values[[distinct[node] for node in numbers]]
