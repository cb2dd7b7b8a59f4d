"""The options of a fit, checked and in the form that the core takes."""

import math
import os
from typing import Any, NamedTuple

import numpy as np

from ._arrays import choice, number, whole
from ._controller import Entries
from ._errors import ModelError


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


def _is_pair(given: Any) -> bool:
    return isinstance(given, tuple | list | np.ndarray) and np.ndim(given) == 1 and len(given) == 2


def _is_auto(given: object) -> bool:
    return isinstance(given, str) and given == "auto"


def interval(name: str, given: Any, error: type[ValueError] = ModelError) -> tuple[float, float]:
    """(low, high), in order."""
    if not _is_pair(given):
        raise error(f"{name} is {given!r:.60}; give (low, high)")
    low = number(f"the low end of {name}", given[0], error)
    high = math.inf if name == "band" and given[1] == math.inf else number(f"the high end of {name}", given[1], error)
    if low > high:
        raise error(f"{name} is {given!r:.60}; give (low, high) in that order")
    return low, high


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
        interval("delay", given)
        if isinstance(given, tuple | list) or _is_pair(given)
        else (number("delay", given, ModelError),) * 2
    )


def initial_state(given: object) -> bool | None:
    return {"estimate": True, "rest": False}.get(choice("initial", given, ("auto", "estimate", "rest"), ModelError))


def offset_flag(given: object) -> bool | None:
    return None if _is_auto(given) else flag("offset", given, "'auto', ")


def noise_orders(given: Any) -> tuple[int, int] | None:
    if _is_pair(given):
        return whole("the noise's ar order", given[0], 0, ModelError), whole(
            "the noise's ma order", given[1], 0, ModelError
        )
    if not isinstance(given, str) or given not in ("auto", "white"):
        raise ModelError(f"noise is {given!r:.60}; give 'auto', 'white', or the orders (ar, ma)")
    return (0, 0) if given == "white" else None


def thread_count(given: object) -> int:
    """All the cores that this process may use, unless stated."""
    if given is not None:
        return min(whole("threads", given, 1, ModelError), 1024)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
