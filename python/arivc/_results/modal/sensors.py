"""What a fit's outputs measure, and the factors that turn its channels into SI units."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, choice
from ..._errors import ModelError
from ..._model.physical import SENSORS, Mode
from ..._model.term import AnyTerm
from .points import listed

_GRAVITY, _INCH, _POUND = 9.80665, 0.0254, 4.4482216152605
_POSITIONS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "μm": 1e-6, "um": 1e-6, "nm": 1e-9, "pm": 1e-12}
_POSITIONS |= {"in": _INCH, "mil": _INCH / 1000, "ft": 12 * _INCH}
_POSITIONS |= {"rad": 1.0, "mrad": 1e-3, "μrad": 1e-6, "urad": 1e-6, "deg": math.pi / 180, "°": math.pi / 180}
_PER_TIME = {"": 0, "/s": 1, "/sec": 1, "s-1": 1, "/s2": 2, "/sec2": 2, "/s/s": 2, "s-2": 2}
_MOTIONS = {name + time: (size, order) for name, size in _POSITIONS.items() for time, order in _PER_TIME.items()}
_MOTIONS |= {"g": (_GRAVITY, 2), "G": (_GRAVITY, 2), "gn": (_GRAVITY, 2), "mg": (_GRAVITY / 1000, 2)}
_FORCES = {"N": 1.0, "kN": 1e3, "mN": 1e-3, "daN": 10.0, "Nm": 1.0, "kgf": _GRAVITY, "lbf": _POUND, "lb": _POUND}


class Sensors(NamedTuple):
    """How a fit's response relates to position over force."""

    orders: Array
    """For each output, how often the position is differentiated."""
    sizes: Array
    """(outputs, inputs): the factors to SI units; a unit that is not known counts as one of those."""
    known: bool
    """Whether all units are known."""
    doubts: list[str]


def unconverted(outputs: int, inputs: int) -> Sensors:
    """For shapes that are in the channels' own units."""
    return Sensors(np.zeros(outputs), np.ones((outputs, inputs)), False, [])


def _spelled(unit: str) -> str:
    return re.sub(r"[\s()\[\]^*·.]", "", unicodedata.normalize("NFKC", unit)).replace("−", "-")


def kinds_of_motion(units: Sequence[str]) -> list[str]:
    """What the outputs measure, each kind once, as far as their units tell."""
    return [
        SENSORS[order] for order in sorted({_MOTIONS[unit][1] for unit in map(_spelled, units) if unit in _MOTIONS})
    ]


def sensors(units: Mapping[str, Sequence[str]], stated: str | None, terms: Sequence[AnyTerm]) -> Sensors:
    """From what is stated, else from the units, else from the `terms` of the modes."""
    outputs, inputs = ([_spelled(unit) for unit in units[key]] for key in "yu")
    # An analyser may write the whole ratio, such as g/N, as the output's unit.
    below = {unit.rpartition("/")[2] for unit in outputs}
    if not any(inputs) and len(below) == 1 and (force := below.pop()) in _FORCES:
        outputs, inputs = [unit.rpartition("/")[0] for unit in outputs], [force] * len(inputs)
    told, doubts = {_MOTIONS[unit][1] for unit in outputs if unit in _MOTIONS}, []
    if stated is not None:
        orders = [SENSORS.index(choice("sensor", stated, SENSORS, ModelError))] * len(outputs)
        if others := told - set(orders):
            doubts.append(f"sensor is {stated!r}, but the units say {SENSORS[others.pop()]!r}; leave it out if they do")
    elif all(unit in _MOTIONS for unit in outputs):
        orders = [_MOTIONS[unit][1] for unit in outputs]
    else:
        orders = [_order_of(terms, told)] * len(outputs)
    unknown = [unit for own, table in ((outputs, _MOTIONS), (inputs, _FORCES)) for unit in own if unit not in table]
    if strange := sorted(set(unknown) - {""}):
        doubts.append(
            f"the units {listed(strange)} are not known as those of a motion over a force, so the modal mass is not "
            "in kg; calibrate the channels, and give units such as 'm/s²' and 'N'"
        )
    sizes = np.divide.outer(
        [_MOTIONS.get(unit, (1.0,))[0] for unit in outputs], [_FORCES.get(unit, 1.0) for unit in inputs]
    )
    return Sensors(np.array(orders, float), sizes, not unknown, doubts)


def _order_of(terms: Sequence[AnyTerm], told: set[int]) -> int:
    """A `Term` with a zero suits any sensor, so most modes must name one, and all of those the same."""
    named = [SENSORS.index(term.sensor) for term in terms if isinstance(term, Mode)]
    if 2 * len(named) <= len(terms) or len(told | set(named)) != 1:
        raise ModelError(
            "unit modal mass depends on what the outputs measure, and neither their units nor the terms tell; state "
            "sensor='position', 'velocity' or 'acceleration', or driving_point=False for no scaling"
        )
    return named[0]
