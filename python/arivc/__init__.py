"""Continuous-time models as sums of small physical terms, from signals measured in open or closed loop.

result = arivc.fit(arivc.Data(u=force, y=position, dt=1 / 4096))
print(result.summary())
"""

from . import plot
from ._batch import fit_many
from ._controller import Controller
from ._core import __version__
from ._data import Data, FrequencyData
from ._errors import ConvergenceWarning, DataError, ModelError
from ._fit import fit
from ._model import Model
from ._modes import mac
from ._read import channels, read
from ._result import Result
from ._signals import multisine, prbs
from ._storage import load
from ._table import table
from ._terms import Gain, Integrator, Lag, Mode, RigidBody, Term
from ._validation import Validation

__all__ = [
    "Controller",
    "ConvergenceWarning",
    "Data",
    "DataError",
    "FrequencyData",
    "Gain",
    "Integrator",
    "Lag",
    "Mode",
    "Model",
    "ModelError",
    "Result",
    "RigidBody",
    "Term",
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
