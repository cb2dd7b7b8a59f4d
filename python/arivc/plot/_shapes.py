"""Mode shapes: over the structure, and against each other."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import DataError, ModeShapes, Result
from .. import mac as criterion
from ._common import LEFT, MEASURED, MODEL, Array, new_axes, pyplot

_MOST_NUMBERS, _MOST_TICKS = 10, 25
"""The cells of a larger MAC matrix have no room for their values, and its sides none for every label."""
_COLUMNS = 5
"""The most shapes side by side on a page."""
_SWING = 0.15
"""The largest motion is drawn as this share of the structure's size."""
_LONG_EDGE = 3
"""A triangle this many times as long as is typical spans a hole or a bay of the structure."""
_NEIGHBOURS = 12
"""A point is wired only to some of its nearest so many, which on a grid reach all round it."""
_COLOURS = "RdBu_r"


class _Set(NamedTuple):
    values: Any
    points: tuple[str, ...]
    hz: list[float]


def _set_of(given: Any) -> _Set:
    if isinstance(given, ModeShapes):
        return _Set(given.values, given.points, given.hz.tolist())
    if not isinstance(given, Result):
        return _Set(np.atleast_2d(given), (), [])
    if not given.modes:
        raise DataError("this fit has no physical modes, so it has no shapes; see its summary")
    key, name = ("u", "participation") if given.model.inputs > given.model.outputs else ("y", "shape")
    return _Set(np.array([getattr(m, name) for m in given.modes]), given.names[key], [m.hz for m in given.modes])


def _on_common_points(first: _Set, second: _Set) -> tuple[Any, Any]:
    """By name where the two share names, else by position; without the points at which a value is not known."""
    a, b, where = first.values, second.values, {name: k for k, name in enumerate(second.points)}
    common = [(k, where[name]) for k, name in enumerate(first.points) if name in where]
    if common and first.points != second.points:
        a, b = (values[:, list(own)] for values, own in zip((a, b), zip(*common, strict=True), strict=True))
    if a.shape[1:] != b.shape[1:]:
        raise DataError(f"the shapes are {a.shape} and {b.shape}; give each shape as a row over the same points")
    known = ~(np.isnan(a).any(axis=0) | np.isnan(b).any(axis=0))
    return a[:, known], b[:, known]


def mac(shapes: Any, other: Any = None, axes: Any = None) -> Any:
    """The modal assurance criterion of `shapes`, in rows, with `other` or else with themselves.

    Each is a result, its `mode_shapes()`, or an array with a row for each shape. Points that have names are matched
    by them.
    """
    sets = _set_of(shapes), _set_of(shapes if other is None else other)
    matrix, axes = criterion(*_on_common_points(*sets)), new_axes(axes)
    axes.figure.colorbar(axes.imshow(matrix, vmin=0, vmax=1, cmap="Blues"), ax=axes, shrink=0.8)
    for own, axis in zip(sets, (axes.yaxis, axes.xaxis), strict=True):
        ticks = range(0, len(own.values), math.ceil(len(own.values) / _MOST_TICKS))
        labels = [f"{own.hz[k]:.4g}" if own.hz else f"{k + 1}" for k in ticks]
        axis.set_ticks(ticks, labels, fontsize="x-small", rotation=90 * (axis is axes.xaxis and bool(own.hz)))
        axis.set_label_text("mode (Hz)" if own.hz else "shape")
    for (row, column), value in np.ndenumerate(matrix) if max(matrix.shape) <= _MOST_NUMBERS else ():
        text = f"{value:.2f}".removeprefix("0").replace("1.00", "1")
        axes.text(column, row, text, ha="center", va="center", fontsize="x-small", color="w" if value > 0.5 else "0.3")
    axes.set_title("MAC", fontsize="medium")
    return axes


def shapes(shapes: Result | ModeShapes, coordinates: Any, axes: Any = None, *, mode: int | None = None) -> Any:
    """Each shape over the structure, or only that at the position `mode` of `result.modes`.

    `shapes` is a result or its `mode_shapes()`, and `coordinates` is as for `ModeShapes.locate`. Points on a line give
    a curve with its 95 % bars; in a plane, colours and node lines, with arrows for motion within it; in space, the
    displaced wire frame, on axes with `projection="3d"`. A complex shape is drawn at the instant of its largest motion.
    `axes` is one for a single `mode`, else one for each.
    """
    found = shapes.mode_shapes(False) if isinstance(shapes, Result) else shapes
    places, count = found.locate(coordinates), len(found.hz)
    if mode is not None and not (isinstance(mode, int | np.integer) and -count <= mode < count):
        raise DataError(f"mode is {mode!r:.40}; give a position from 0 to {count - 1}, or leave it out for all")
    chosen = range(count) if mode is None else [mode % count]
    if axes is None:
        panels = _grid(len(chosen), places)
        axes = panels if mode is None else panels[0]
    if np.size(axes) < len(chosen):
        raise DataError(f"there are {np.size(axes)} axes for {len(chosen)} modes; give one for each, or choose a mode")
    directions = np.array(found.directions)
    for index, panel in zip(chosen, np.ravel(axes), strict=False):
        if (panel.name == "3d") != (places.shape[1] == 3):
            raise DataError("axes have projection='3d' for points in space, and only for those; make them so")
        known = ~np.isnan(found.values[index])
        values = found.values[index, known] * np.where(directions[known] < 0, -1, 1)
        motion = (values * np.exp(-0.5j * np.angle(values @ values))).real
        along = np.where(directions[known], np.abs(directions[known]), 3) - 1
        if places.shape[1] == 1:
            _on_a_line(panel, places[known, 0], motion, along, found.errors[index, known])
        else:
            (_in_a_plane if places.shape[1] == 2 else _in_space)(panel, *_by_place(places[known], motion, along))
        panel.set_title(f"{index + 1}: {found.hz[index]:.4g} Hz, {100 * found.damping[index]:.2g} %", fontsize="medium")
    return axes


def _grid(count: int, places: Array) -> Any:
    rows = math.ceil(count / _COLUMNS) if count > 4 else 1
    columns, width, sizes = math.ceil(count / rows), 5.0 if count == 1 else 2.7, np.ptp(places, axis=0)
    ratio = np.clip(sizes[1] / sizes[0], 0.3, 1.5) if len(sizes) == 2 and sizes[0] else 0.7
    figure = pyplot().figure(figsize=(width * columns, (width * ratio + 0.4) * rows), layout="constrained")
    kind = "3d" if len(sizes) == 3 else None
    return np.array([figure.add_subplot(rows, columns, k + 1, projection=kind) for k in range(count)])


def _on_a_line(axes: Any, x: Array, motion: Array, along: Any, errors: Array) -> None:
    axes.axhline(0, color=MEASURED, linewidth=0.7)
    for axis in np.unique(along):
        own, label = np.flatnonzero(along == axis), ("X", "Y", "Z", "RX", "RY", "RZ")[axis]
        own = own[np.argsort(x[own])]
        axes.errorbar(x[own], motion[own], 1.96 * errors[own], fmt="o-", markersize=3, ecolor=LEFT, label=label)
    if np.ptp(along):
        axes.legend(fontsize="x-small")


def _by_place(places: Array, motion: Array, along: Any) -> tuple[Array, Array]:
    """The distinct places, and their motion along X, Y and Z with the largest at 1. Rotations alone count as Z."""
    along = np.full_like(along, 2) if along.min() == along.max() > 2 else along
    distinct, rows = np.unique(places, axis=0, return_inverse=True)
    vectors = np.zeros((len(distinct), 6))
    vectors[rows.ravel(), along] = motion
    return distinct, vectors[:, :3] / (np.linalg.norm(vectors[:, :3], axis=1).max() or 1)


def _in_a_plane(axes: Any, places: Array, vectors: Array) -> None:
    (x, y), normal, size = places.T, vectors[:, 2], np.ptp(places, axis=0).max() or 1
    if normal.any() and np.linalg.matrix_rank(places - places[0], 1e-6 * size) == 2:
        mesh = pyplot().matplotlib.tri.Triangulation(x, y)
        corners = places[mesh.triangles]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        mesh.set_mask(longest > _LONG_EDGE * np.median(longest))
        axes.tripcolor(mesh, normal, shading="gouraud", cmap=_COLOURS, vmin=-1, vmax=1)
        if normal.min() < 0 < normal.max():
            axes.tricontour(mesh, normal, [0], colors="0.2", linewidths=0.7)
        axes.plot(x, y, ".", color="0.2", markersize=2)
    else:
        axes.scatter(x, y, c=normal, cmap=_COLOURS, vmin=-1, vmax=1, edgecolors="0.2", linewidths=0.5)
    if vectors[:, :2].any():
        axes.quiver(x, y, *(_SWING * size * vectors[:, :2].T), angles="xy", scale_units="xy", scale=1, color=MODEL)
        axes.update_datalim(places + _SWING * size * vectors[:, :2])
        axes.autoscale_view()
    axes.use_sticky_edges = False
    axes.set_aspect("equal", adjustable="box" if np.ptp(places, axis=0).min() > _SWING * size else "datalim")
    axes.set_axis_off()


def _wires(places: Array) -> Any:
    """The pairs of points to which no third is nearer than they are to each other; on a grid, its lines."""
    distances = np.sqrt(sum((column[:, None] - column) ** 2 for column in places.T))
    near = np.argsort(distances, axis=1)[:, 1 : _NEIGHBOURS + 1]
    own = np.take_along_axis(distances, near, axis=1)
    detours = np.maximum(own[:, None, :], distances[near[:, :, None], near[:, None, :]]).min(axis=2, initial=np.inf)
    first, rank = np.nonzero(own <= detours)
    return np.unique(np.sort(np.column_stack([first, near[first, rank]]), axis=1), axis=0)


def _in_space(axes: Any, places: Array, vectors: Array) -> None:
    swing = _SWING * (np.ptp(places, axis=0).max() or 1)
    moved = places + swing * vectors
    ends = _wires(places)
    for corners, colour in ((places, "0.85"), (moved, "0.35")):
        strokes = np.pad(corners[ends], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 3)
        axes.plot(*strokes.T, color=colour, linewidth=0.7)
    main = vectors[:, np.argmax(np.abs(vectors).sum(axis=0))]
    axes.scatter(*moved.T, c=main, cmap="coolwarm", vmin=-1, vmax=1, s=14, depthshade=False)
    low, high = places.min(axis=0) - swing, places.max(axis=0) + swing
    axes.set(**{f"{name}lim": limits for name, *limits in zip("xyz", low, high, strict=True)})
    axes.set_box_aspect(high - low, zoom=1.2)
    axes.set_axis_off()
