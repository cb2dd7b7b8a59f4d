from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._model.controller import CoreController
from ._model.term import TermValues
from ._options import Settings
from ._results.contents.report import Carried, Comparison, Decided, Report, Rig
from ._track.tracker import Tracking

__all__ = [
    "EARLIEST_DELAY",
    "FAULTS",
    "MOST_POLES",
    "MOST_POLES_IN_A_TERM",
    "SUSPICIOUS",
    "UNSTABLE",
    "Tracker",
    "__version__",
    "are_events",
    "coefficients",
    "controller_action",
    "fit",
    "free_decay",
    "predict",
    "scan_table",
    "simulate",
    "simulate_loop",
    "validate",
]

_Array: TypeAlias = NDArray[np.float64]
_Texts: TypeAlias = tuple[NDArray[np.uintp], bytes]  # their lines, and the texts with a line feed after each
_Value: TypeAlias = tuple[float, float, float]  # start, low, high
# resonance?, the denominator's values, integrators, the numerator's powers, the gains
_Term: TypeAlias = tuple[bool, list[_Value], int, list[int], list[_Value]]
_Model: TypeAlias = tuple[list[_Term], list[float], int, int]  # terms, one delay or each path's, outputs, inputs
# (u, y, r, d, dt, t, hold, period) or (hz, response, variance, window_decay)
_Dataset: TypeAlias = tuple[Any, ...]

__version__: str
EARLIEST_DELAY: float
FAULTS: list[str]
SUSPICIOUS: float
UNSTABLE: float
MOST_POLES: int
MOST_POLES_IN_A_TERM: int

def are_events(inputs: _Array) -> bool: ...
def coefficients(model: _Model) -> _Array: ...
def fit(
    jobs: list[list[_Dataset]],
    terms: list[_Term] | None,
    options: Settings,
    threads: int,
    progress: Callable[[int], object] | None,
    wirings: list[list[tuple[list[int], list[int]]] | None],  # for each job: each record's outputs and inputs
) -> list[Report | Exception]: ...
def controller_action(
    controller: CoreController, dt: float, signals: Sequence[_Array | None]
) -> list[_Array]: ...  # from y, r and d
def free_decay(y: _Array) -> tuple[int, int]: ...
def scan_table(
    raw: bytes, delimiter: int, least: int, most: int, wanted: list[tuple[int, int]]
) -> tuple[int, list[tuple[_Array, _Texts]], NDArray[np.uintp], _Texts]: ...  # lines, columns, blank, irregular
def validate(
    dataset: _Dataset, model: _Model, carried: Carried, decided: Decided | None, options: Settings
) -> Comparison: ...
def predict(model: _Model, rig: Rig, u: _Array, dt: float, t: _Array | None, between: str) -> list[_Array]: ...
def simulate(model: _Model, u: _Array, dt: float, t: _Array | None, between: str) -> list[_Array]: ...
def simulate_loop(
    model: _Model, controller: CoreController, dt: float, signals: Sequence[_Array | None]
) -> list[_Array]: ...

@final
class Tracker:
    def __new__(cls, model: _Model, tracking: Tracking, logged: Sequence[bool]) -> Tracker: ...  # whether u, r, d are
    def update(self, signals: Sequence[_Array | None]) -> None: ...  # u, y, r, d
    def terms(self) -> list[TermValues]: ...
    def counts(self) -> tuple[float, float]: ...  # all samples, and those since the input was last excited
    def covariance(self) -> _Array | None: ...
    def state(self) -> _Array: ...
    def restore(self, state: _Array) -> None: ...
