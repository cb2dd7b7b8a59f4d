"""A pickle names the module of each class. This keeps the names that earlier releases wrote."""

import sys
from types import ModuleType

from ._data.record import Data
from ._data.response import FrequencyData
from ._io.channel import Channel
from ._model.controller import Controller
from ._model.model import Model
from ._model.modes import Resonance
from ._model.physical import Gain, Integrator, Lag, Mode, RigidBody
from ._model.polynomial import Term
from ._model.term import rebuild
from ._results.contents import fitted, origin, tracks, wiring
from ._results.errors import covariance
from ._results.modal import shapes
from ._results.result import Result
from ._results.text import finding
from ._results.validation import Validation


def _by_name(*classes: type) -> dict[str, object]:
    return {each.__name__: each for each in classes}


_FORMER_MODULES = {
    "_controller": _by_name(Controller),
    "_data": _by_name(Data, FrequencyData),
    "_model": _by_name(Model),
    "_modes": _by_name(Resonance),
    "_read": {},
    "_read.channel": _by_name(Channel),
    "_result": _by_name(tracks.NoiseModel, origin.Origin, origin.RecordFacts, Result, fitted.Trial),
    "_results.covariance": _by_name(covariance.Covariance),
    "_results.finding": _by_name(finding.Finding),
    "_results.fitted": _by_name(fitted.Decision, fitted.Trial),
    "_results.origin": _by_name(origin.Origin, origin.RecordFacts),
    "_results.shapes": _by_name(shapes.ModeShapes),
    "_results.tracks": _by_name(tracks.NoiseModel),
    "_results.wiring": _by_name(wiring.Wiring),
    "_terms": _by_name(Gain, Integrator, Lag, Mode, RigidBody, Term) | {"_rebuild": rebuild},
    "_validation": _by_name(Validation),
}


def register() -> None:
    """Puts each name where a pickle looks for it: into the package that has the module's name now, or a stand-in."""
    for former, content in _FORMER_MODULES.items():
        name = f"{__package__}.{former}"
        vars(sys.modules.setdefault(name, ModuleType(name))).update(content)
