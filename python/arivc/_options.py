"""The options of a fit or a validation, checked and in the form that the core takes."""

import os
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ._arrays import choice, interval, is_pair, number, whole
from ._core import FAULTS
from ._errors import ModelError
from ._model.controller import Entries

_MOST_THREADS = 1024
"""More than a machine has cores, and few enough for the system to start them."""


class Settings(NamedTuple):
    """None leaves a choice to the data."""

    order: int | None = None
    controller: Entries | None = None
    delay: tuple[float, float] | None = None
    initial: bool | None = None
    offset: bool | None = None
    noise: tuple[int, int] | None = None
    band: tuple[float, float] | None = None
    stable: bool = True
    plain: bool = False
    shapes: str | None = None
    tol: float = 1e-6
    max_iter: int = 300
    repair: tuple[str, ...] = ()


def _is_auto(given: object) -> bool:
    return isinstance(given, str) and given == "auto"


def flag(name: str, given: object, also: str = "") -> bool:
    """True or False, and nothing that merely looks like one."""
    if not isinstance(given, bool | np.bool_):
        raise ModelError(f"{name} is {given!r:.60}; give {also}True or False")
    return bool(given)


def delay_bounds(given: Any) -> tuple[float, float] | None:
    if _is_auto(given):
        return None
    if isinstance(given, str) or given is None:
        raise ModelError(f"delay is {given!r:.60}; give 'auto', seconds, or (low, high)")
    return (
        interval("delay", given, ModelError)
        if isinstance(given, tuple | list) or is_pair(given)
        else (number("delay", given, ModelError),) * 2
    )


def initial_state(given: object) -> bool | None:
    return {"estimate": True, "rest": False}.get(choice("initial", given, ("auto", "estimate", "rest"), ModelError))


def offset_flag(given: object) -> bool | None:
    return None if _is_auto(given) else flag("offset", given, "'auto', ")


def noise_orders(given: Any) -> tuple[int, int] | None:
    if is_pair(given):
        return whole("the noise's ar order", given[0], 0, ModelError), whole(
            "the noise's ma order", given[1], 0, ModelError
        )
    if not isinstance(given, str) or given not in ("auto", "white"):
        raise ModelError(f"noise is {given!r:.60}; give 'auto', 'white', or the orders (ar, ma)")
    return (0, 0) if given == "white" else None


def faults_to_repair(given: Any) -> tuple[str, ...]:
    if _is_auto(given) or isinstance(given, bool | np.bool_):
        return tuple(FAULTS) if given else ()
    kinds = [given] if isinstance(given, str) or not isinstance(given, Collection) else list(given)
    if wrong := [kind for kind in kinds if not isinstance(kind, str) or kind not in FAULTS]:
        raise ModelError(f"repair has {wrong[0]!r:.60}; give 'auto', False, or some of {', '.join(FAULTS)}")
    return tuple(kind for kind in FAULTS if kind in kinds)


def thread_count(given: object) -> int:
    """All the cores that this process may use, unless stated."""
    if given is not None:
        return min(whole("threads", given, 1, ModelError), _MOST_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
