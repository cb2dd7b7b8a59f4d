"""A benchmark is a trial, the cases and seeds that it runs on, and the figures that sum it up."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from benchmarks.board.figures import Figure


@dataclass(frozen=True)
class Benchmark:
    """A benchmark stands in the list `BENCHMARKS` of the module that defines its trial."""

    name: str
    trial: Callable[[Any, int], dict]
    """It takes a case and a seed, depends on nothing else, and returns observations by name."""
    cases: Mapping[str, Any]
    """Each label leads to what the trial is given."""
    figures: Sequence[Figure]
    runs: tuple[int, int]
    """These are the numbers of seeds in the quick tier and in the full one."""
    speed: bool = False
    """A speed benchmark runs with nothing beside it."""
    long: Collection[str] = ()
    """The quick tier leaves these cases out, unless they are picked by name."""
    pooled: bool = False
    """A last row gives the figures of all cases together."""
    brief: bool = False
    """The cases are so many that the tables sum them up, and show a single one only where it is marked."""
    measured: bool = False
    """The trial reads the folder of measured records."""
    patience: float = 600.0
    """A trial is stopped after this many seconds, and fails. The default is ten times the slowest known trial."""


@dataclass
class Outcome:
    """This is what one trial gave on one build."""

    seen: dict = field(default_factory=dict)
    seconds: float = 0.0
    """This is the time of the calls of arivc, without the making of the record and without the rivals."""
    cost: float = 0.0
    """This is the processor time of the whole trial, by which the tiers are sized."""
    fits: list[np.ndarray] = field(default_factory=list)
    """Each fit's fingerprint has two rows: its parameters, and their standard errors."""
    rivals: list[str] = field(default_factory=list)
    """An observation whose name starts with that of a rival serves both builds of a comparison."""
    failure: str | None = None


class Trial(NamedTuple):
    """A trial has an outcome on this build, and one on the other build if there is one."""

    case: str
    seed: int
    this: Outcome
    other: Outcome | None = None
