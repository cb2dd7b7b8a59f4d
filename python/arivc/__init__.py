"""Continuous-time models as sums of small physical terms, from signals measured in open or closed loop.

result = arivc.fit(arivc.Data(u=force, y=position, dt=1 / 4096))
print(result.summary())
"""

from . import _old_pickles
from ._core import __version__
from ._data.record import Data
from ._data.response import FrequencyData
from ._data.signals import multisine, prbs
from ._errors import ConvergenceWarning, DataError, ModelError
from ._fit.batch import fit_many
from ._fit.single import fit
from ._io.read import channels, read
from ._model.controller import Controller
from ._model.model import Model
from ._model.modes import mac
from ._model.physical import Gain, Integrator, Lag, Mode, RigidBody
from ._model.polynomial import Term
from ._results.modal.shapes import ModeShapes
from ._results.result import Result, load
from ._results.table import table
from ._results.text.finding import Finding
from ._results.validation import Validation
from ._track.tracker import Tracker

# isort: split
# Last, since the plots are built on the names above.
from . import plot

_old_pickles.register()

__all__ = [
    "Controller",
    "ConvergenceWarning",
    "Data",
    "DataError",
    "Finding",
    "FrequencyData",
    "Gain",
    "Integrator",
    "Lag",
    "Mode",
    "ModeShapes",
    "Model",
    "ModelError",
    "Result",
    "RigidBody",
    "Term",
    "Tracker",
    "Validation",
    "__version__",
    "channels",
    "fit",
    "fit_many",
    "load",
    "mac",
    "multisine",
    "plot",
    "prbs",
    "read",
    "table",
]
