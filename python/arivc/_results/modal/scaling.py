"""From a fit's modes to their shapes, at unit modal mass where driving points allow it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, ComplexArray
from ..._errors import ModelError
from ..._model.modes import FittedResonance
from .constants import Block, Constants, noise_in
from .factors import MOST_PHASE, SIGNIFICANT, Factors
from .points import Pair

_RESOLVED = 10
"""Poles fewer standard errors apart than this mix their shapes by a tenth or more, and only their sum is known."""
_SAME_PEAK = (1e-3, 0.5)
"""Poles that are apart by less than the first share of their decay rate are always one; by the second, never."""
_OWN_DIRECTION = 0.01
"""A singular value below this share of the first is no further shape."""
_LEFT_OVER = 0.2
"""Constants with a further singular value above this share of the first are not those of so few modes."""


def same_frequency(modes: Sequence[FittedResonance]) -> list[list[int]]:
    """The modes' positions, with those together that the fit cannot tell apart."""

    def are_one(a: FittedResonance, b: FittedResonance) -> bool:
        errors = [error for mode in (a, b) for error in (mode.hz_error, mode.hz * mode.damping_error)]
        least, most = (share * abs(a.pole.real + b.pole.real) / 2 for share in _SAME_PEAK)
        return abs(a.pole - b.pole) <= min(max(_RESOLVED * math.tau * math.hypot(*errors), least), most)

    groups: list[list[int]] = []
    for index, mode in enumerate(modes):
        if groups and are_one(modes[index - 1], mode):
            groups[-1].append(index)
        else:
            groups.append([index])
    return groups


def has_rank(values: ComplexArray, rank: int) -> bool:
    """Whether the constants hold so many shapes."""
    return bool(rank <= np.linalg.matrix_rank(values, _OWN_DIRECTION * np.linalg.norm(values, 2)))


def check_driving_point(name: str, pair: Pair, every: Sequence[Constants], block: Block) -> None:
    """Refuses one whose constants, which are squares, are not positive in most of the modes that it sees."""
    at = np.array([pair.output]), np.array([pair.input])
    clear = [each.values[at] for each in every if np.abs(each.values[at]) > SIGNIFICANT * each.errors(*at, block)]
    phases = np.abs(np.angle(pair.sign * np.ravel(clear)))
    if 2 * np.count_nonzero(phases > math.pi - MOST_PHASE) > len(phases):
        raise ModelError(
            f"at the driving point {name!r} the modes have a negative mass: the sensor points against the force, or "
            "is elsewhere, or positions are taken for accelerations or the reverse; correct the channel's sign or "
            "name, state sensor=, or driving_point=False for no scaling"
        )
    if 2 * np.count_nonzero(phases > MOST_PHASE) > len(phases):
        raise ModelError(
            f"at the driving point {name!r} the modes' phase is off by {np.degrees(np.median(phases)):.0f}°: the "
            "sensor is of another kind or elsewhere, or the model lacks a delay; state sensor=, check the point and "
            "the fit's delay, or state driving_point=False for no scaling"
        )


class Found(NamedTuple):
    """The shapes of one frequency."""

    values: ComplexArray
    """(shapes, points)."""
    errors: Array
    unit_mass: bool
    doubts: list[str]


class Layout(NamedTuple):
    """The points: the channels of the more numerous side, then with driving points the rest of the other side."""

    pairs: Sequence[Pair]
    by_input: bool
    names: tuple[str, ...]
    rest: list[int]

    @classmethod
    def of(cls, outputs: Sequence[str], inputs: Sequence[str], pairs: Sequence[Pair]) -> "Layout":
        """From the channels' names and the driving points."""
        by_input = len(inputs) > len(outputs)
        many, few = (inputs, outputs) if by_input else (outputs, inputs)
        driven = {pair.output if by_input else pair.input for pair in pairs}
        rest = [k for k in range(len(few)) if pairs and k not in driven]
        return cls(pairs, by_input, (*many, *(few[k] for k in rest)), rest)


def shapes(constants: Constants, rank: int, layout: Layout, variances: Array, block: Block, *, real: bool) -> Found:
    """The `rank` shapes in the constants of one frequency."""
    rows, columns, signs = np.array(layout.pairs, np.intp).reshape(-1, 3).T
    if layout.by_input:
        constants, rows, columns = constants.transposed(), columns, rows
    turned = np.ones(constants.values.shape[1])
    turned[columns] = signs
    constants = constants._replace(
        values=constants.values * turned,
        by_poles=constants.by_poles * turned[:, None],
        by_gains=constants.by_gains * turned[:, None],
    )
    factors, errors, doubts = Factors(constants.values, rank), constants.errors(rows, columns, block), []
    if (factors.sizes[rank:] > max(_LEFT_OVER * factors.sizes[0], SIGNIFICANT * noise_in(constants, variances))).any():
        doubts.append(
            "the references see different shapes, so there may be a further mode, or the structure changed between "
            "records; fit with shapes='real' or 'complex' to split a double mode"
        )
    obstacle = _obstacle(factors.at_driving_points(rows, columns, errors), rank) if layout.pairs else ""
    values, spread = np.full((len(layout.names), rank), np.nan, complex), np.full((len(layout.names), rank), np.nan)
    count, rest, scaled = len(constants.values), np.array(layout.rest, np.intp), bool(layout.pairs) and not obstacle
    if scaled:
        on_rows, on_columns = factors.unit_mass(rows, columns)
        values[count:] = on_columns.shapes(constants.transposed())[rest]
        spread[count:] = on_columns.errors(constants.transposed(), rest, block, real=real)
    else:
        on_rows = factors.largest_one()
    values[:count] = on_rows.shapes(constants)
    spread[:count] = on_rows.errors(constants, np.arange(count), block, real=real)
    if SIGNIFICANT * np.nanmax(spread) > np.nanmax(np.abs(values)):
        doubts.append(
            "the errors are as large as the shape: the mode is weak, or the fit cannot tell it from another, which "
            "overstates those of a double mode; see the summary's notes"
        )
    if not scaled:
        values[on_rows.rows], spread[on_rows.rows] = np.eye(rank), 0
    return Found((values.real + 0j if real else values).T, spread.T, scaled, doubts + [obstacle] * bool(obstacle))


def _obstacle(squares: ComplexArray | None, rank: int) -> str:
    """Why the shapes cannot be scaled; empty if they can."""
    if squares is None and rank > 1:
        cause = f"{rank} modes of one frequency need {rank} driving points that see different shapes"
    elif squares is None:
        cause = "each driving point lies on a node or in the noise"
    elif (phase := np.abs(np.angle(squares)).max()) > MOST_PHASE:
        cause = f"the phase at the driving point is off by {math.degrees(phase):.0f}°, so the mass is not positive"
    else:
        return ""
    return f"{cause}, and the largest entry is 1 in place of unit modal mass; add a driving point that moves in it"
