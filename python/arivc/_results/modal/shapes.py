"""The shapes of a fit's modes."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..._arrays import Array, ComplexArray, choice, frozen
from ..._errors import ModelError
from ..._files import AnyPath
from ..._immutable import Immutable
from ..._model.model import Model
from ..._model.modes import FittedResonance, complexity
from ..._model.physical import SENSORS, Mode
from ..._text import aligned
from ..contents import report
from ..errors import beta
from . import constants, points, scaling, sensors, universal
from .points import Coordinates, DrivingPoint


@dataclass(frozen=True, eq=False, repr=False)
class ModeShapes:
    """What `Result.mode_shapes` returns: a row for each of `result.modes`, and a column for each point.

    Attributes:
        points: The outputs' names, or the inputs' where those are more; with a driving point, the others follow.
        hz: The natural frequencies.
        damping: The damping ratios.
        values: (modes, points): real if every mode's term is a `Mode`, else complex. A mode that its driving points
            cannot scale is NaN at the points that follow.
        errors: Their standard errors; for a complex value, the root of the mean of its squared distance.
        unit_mass: For each mode, whether it is scaled to unit modal mass. If not, its largest entry is 1.
        unit: That of the shapes at unit modal mass: "1/√kg", or empty if the channels' units are not known.
    """

    points: tuple[str, ...]
    hz: Array
    damping: Array
    values: Any
    errors: Array
    unit_mass: NDArray[np.bool_]
    unit: str

    __setstate__ = Immutable.__setstate__

    @property
    def complexity(self) -> Array:
        """For each mode, 1 less the modal phase collinearity: 0 for a real shape, and up to 1."""
        return np.array([complexity(shape[~np.isnan(shape)]) for shape in self.values])

    @property
    def nodes(self) -> tuple[int, ...]:
        """Each point's node: 12 for "12+Z" or "12". Unless all are named so, they count from 1 in order."""
        return tuple(points.nodes(self.points)[0])

    @property
    def directions(self) -> tuple[int, ...]:
        """Each point's direction: 1 to 6 for +X, +Y, +Z, +RX, +RY, +RZ, negative against them, 0 if not named."""
        return tuple(points.nodes(self.points)[1])

    def locate(self, coordinates: Coordinates) -> Array:
        """Each point's place, as (points, dimensions).

        `coordinates` has x, (x, y) or (x, y, z) for each point or each node: in their order, or in a dictionary by
        name or node number.
        """
        return points.located(self.points, coordinates)

    def to_uff(self, path: AnyPath, coordinates: Coordinates | None = None) -> None:
        """Writes a UFF dataset 55 for each mode to `path`, after a dataset 15 of the `coordinates` if they are given.

        A point without a direction moves along Z, and what was not measured is 0.
        """
        universal.write(path, self, None if coordinates is None else self.locate(coordinates))

    def __repr__(self) -> str:
        mass = f"unit modal mass, in {self.unit}" if self.unit else "unit modal mass, taking unknown units as SI"
        rows = [("mode", "Hz", "damping", "complexity", "largest at", "size", "error", "")]
        for k, (shape, complex_) in enumerate(zip(np.abs(self.values), self.complexity, strict=True)):
            at, error = np.nanargmax(shape), np.nanmax(self.errors[k]) / np.nanmax(shape)
            mode = str(k + 1), f"{self.hz[k]:.5g}", f"{100 * self.damping[k]:.2f} %", f"{complex_:.3f}"
            remark = "not scaled" if self.unit_mass.any() and not self.unit_mass[k] else ""
            rows.append((*mode, self.points[at], f"{shape[at]:.3g}", f"{100 * error:.1f} %", remark))
        counts = (
            f"{len(each)} {name}{'s' * (len(each) != 1)}" for name, each in (("mode", self.hz), ("point", self.points))
        )
        scale = mass if self.unit_mass.any() else "not scaled to mass: the largest entry is 1"
        return "\n".join([f"{' at '.join(counts)}; {scale}", *aligned(rows)])


class _Fit(Protocol):
    """What is used of a `Result`, which imports this module."""

    @property
    def model(self) -> Model: ...
    @property
    def modes(self) -> tuple[FittedResonance, ...]: ...
    @property
    def names(self) -> Mapping[str, tuple[str, ...]]: ...
    @property
    def units(self) -> Mapping[str, tuple[str, ...]]: ...
    @property
    def _report(self) -> report.Report: ...


def mode_shapes(result: _Fit, driving_point: DrivingPoint = None, *, sensor: str | None = None) -> ModeShapes:
    """The shapes of `result.modes`. It warns of each mode that its driving points cannot scale."""
    model, modes, names = result.model, result.modes, result.names
    if not modes:
        raise ModelError("this fit has no physical modes, so it has no shapes; see its summary, or state Mode terms")
    if sensor is not None:
        choice("sensor", sensor, SENSORS, ModelError)
    pairs = points.driving_points(names["y"], names["u"], driving_point)
    terms, layout = [model.terms[mode.term] for mode in modes], scaling.Layout.of(names["y"], names["u"], pairs)
    motion = sensors.sensors(result.units, sensor, terms) if pairs else sensors.unconverted(model.outputs, model.inputs)
    cov = report.covariance(result._report)
    variances = cov.diagonal()
    groups = _by_frequency(model, modes, motion, variances)
    for pair in pairs:
        scaling.check_driving_point(names["y"][pair.output], pair, [own for _, own in groups], cov.of)
    found, doubts = [], list(motion.doubts)
    for group, own in groups:
        hz, real = modes[group[0]].hz, all(isinstance(terms[k], Mode) for k in group)
        if not own.values.any():
            raise ModelError(f"the mode at {hz:.5g} Hz has no gain, so it has no shape; fit without it")
        found.append(scaling.shapes(own, len(group), layout, variances, cov.of, real=real))
        doubts += [f"at {hz:.5g} Hz {doubt}" for doubt in found[-1].doubts]
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=3)  # The caller of `Result.mode_shapes`.
    values: ComplexArray = np.concatenate([each.values for each in found])
    unit_mass = np.array([each.unit_mass for each in found for _ in each.values])
    return ModeShapes(
        points=layout.names,
        hz=frozen(np.array([mode.hz for mode in modes])),
        damping=frozen(np.array([mode.damping for mode in modes])),
        values=frozen(values.real.copy() if all(isinstance(term, Mode) for term in terms) else values),
        errors=frozen(np.concatenate([each.errors for each in found])),
        unit_mass=frozen(unit_mass),
        unit="1/√kg" if motion.known and unit_mass.any() else "",
    )


def _by_frequency(
    model: Model, modes: tuple[FittedResonance, ...], motion: sensors.Sensors, variances: Array
) -> list[tuple[list[int], constants.Constants]]:
    """The positions of the modes of each frequency, with the sum of their constants."""
    places, groups = beta.layout(model), []
    for group in scaling.same_frequency(modes):
        # Both modes of a double one may be held by one pole of one term.
        by_pole: dict[tuple[int, complex], list[int]] = {}
        for k in group:
            by_pole.setdefault((modes[k].term, modes[k].pole), []).append(k)
        parts = [constants.of_term(model._parts[term], places[term], pole, motion, variances) for term, pole in by_pole]
        if len(parts) > 1 and scaling.has_rank((total := constants.summed(parts)).values, len(group)):
            groups.append((group, total))
        else:
            groups += zip(by_pole.values(), parts, strict=True)
    return groups
