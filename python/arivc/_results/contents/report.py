"""The layout of what the core returns.

A *track* is one output of one record. Tracks go record by record, over each record's own outputs in its own order.
"""

from typing import Any, NamedTuple, TypedDict, cast

import numpy as np

from ..._arrays import Array
from ..._model.term import TermValues
from ..errors.covariance import Covariance

Tests = tuple[float, float, float]
"""Deviations from chance of the residual's colour, its coherence with the input, and its lead on the input."""


class Fault(NamedTuple):
    """A fault of one signal. `rust/core/src/report/faults.rs` says what the sizes are."""

    kind: str
    record: int
    channel: int  # within its record
    of_input: bool
    repaired: bool
    sizes: list[Any]
    samples: list[int]


class Limit(NamedTuple):
    """One end of an actuator's range."""

    input: int
    side: float  # 1 for the upper end, -1 for the lower
    level: float
    error: float
    share: float  # of the samples, beyond it


class Friction(NamedTuple):
    """Coulomb friction at an input. `rust/core/src/repair/friction.rs` explains the values."""

    input: int
    output: int
    by_position: bool
    sense: float
    level: float
    error: float
    rest: float
    anchor: float
    stiffness: float
    delay: float


STATUS = {
    "converged": "converged",
    "limit": "did not converge within max_iter; raise it, give better start values, or use fewer terms",
    "diverged": "diverged, as an iterate's output overflowed; give better start values, or use the default method",
    "stalled": "stalled, as no step helped although it is not at a solution; give other start values, or fewer terms",
}
"""What users read for each of the core's endings."""


class Report(TypedDict):
    """A fit."""

    terms: list[TermValues]
    delays: list[float]  # one for all paths, or each path's
    delay_bounds: list[tuple[float, float]]  # for each of those
    contradicted: bool
    status: str
    changes: list[float]
    cov: Covariance  # the core gives its four arrays, which `upgraded` puts together
    fit: list[float]  # for each of the model's outputs
    support: list[tuple[bool, bool, bool]]  # for each term: significant, on a bound, undetermined
    estimated: tuple[bool, bool]  # initial state, offset
    beginnings: list[tuple[float, float, list[list[float]]]] | None  # for each track: offset, drift, state
    noise: list[tuple[list[float], list[float], float]]  # for each track: ar, ma, deviation
    steady: bool
    relative: bool
    too_small: bool
    instrumented: bool
    on_lines: bool
    tests: Tests
    excited: tuple[float, float]
    trials: list[tuple[list[TermValues], list[float], float]]  # terms, delays, score
    capped: bool
    decisions: list[tuple[str, str, float | None, bool]]  # rule, tried, score, kept
    misfit: tuple[str, float] | None  # its kind, and its share of the output
    physical: list[bool] | None  # for each term; None stands for all
    measured: bool  # whether the inputs were decided to be band-limited
    periods: list[tuple[int, int, int] | None]  # for each record: the period, the first sample used, the periods used
    conjugated: bool
    input_noise: float
    mirrors_a_controller: bool
    faults: list[tuple[Any, ...]]  # see `Fault`
    limits: list[tuple[Any, ...]]  # see `Limit`
    friction: list[tuple[Any, ...]]  # see `Friction`
    fit_as_logged: list[float] | None  # for each output, where a repair bears on one
    doubts: list[tuple[str, int | None, float]]  # the kind, the output, and its size or place


_ADDED: dict[str, Any] = {
    "decisions": [],
    "misfit": None,
    "physical": None,
    "measured": False,
    "periods": [],
    "conjugated": False,
    "input_noise": 0.0,
    "mirrors_a_controller": False,
}
"""The entries that version 1 lacks, with the values that say what its fits did."""
OPTIONAL: dict[str, Any] = {"faults": [], "limits": [], "friction": [], "fit_as_logged": None, "doubts": []}
"""The entries that any version may lack."""


def decided_hold(report: Report) -> str:
    """The hold that goes with the model."""
    return "bandlimited" if report["measured"] else "zoh"


def is_physical(report: Report, term: int) -> bool:
    """Whether a term stands for something, and does not only shape the response."""
    return report["physical"] is None or report["physical"][term]


def limits(report: Report) -> list[Limit]:
    """The actuators' limits that were found."""
    return [Limit(*values) for values in report["limits"]]


def friction(report: Report) -> list[Friction]:
    """The friction that was found."""
    return [Friction(*values) for values in report["friction"]]


def completed(report: Any) -> dict[str, Any]:
    """The entries of a report of any version, with what earlier ones lack."""
    return {**_ADDED, **OPTIONAL, **report}


def with_path_delays(report: dict[str, Any]) -> dict[str, Any]:
    """A report from before version 4, which had one delay and no constraints."""
    return report | {"delay_bounds": [report.get("delay_bounds")], "contradicted": False}


def upgraded(report: Any) -> Report:
    """A report from the core, or from a pickle of any version."""
    complete: Any = completed(report)
    if "delays" not in report:
        complete = with_path_delays(complete)
        complete["delays"] = [complete.pop("delay")]
        complete["trials"] = [(terms, [delay], score) for terms, delay, score in report["trials"]]
    if isinstance(cov := report["cov"], np.ndarray):
        complete["cov"] = Covariance.whole(cov)
    elif isinstance(cov, tuple):
        terms = report["terms"]
        size = sum(len(den) + len(gains) // len(powers) * (powers[-1] + 1) for _, den, _, powers, gains in terms)
        complete["cov"] = Covariance(size + len(complete["delays"]), *cov)
    return cast(Report, complete)


class Carried(NamedTuple):
    """What a validation takes over from the fit."""

    noise: list[tuple[list[float], list[float]]]  # for each output: ar, ma
    relative: bool
    in_motion: bool  # whether to estimate the state wherever that can be done
    periodic: bool  # whether to look for a period
    conjugated: bool
    limits: list[Limit]
    friction: list[Friction]


class Decided(NamedTuple):
    """What the fit decided of one of its own records."""

    state: bool
    steady: bool
    input_outliers: list[list[int]]  # the samples, for each of the record's channels
    output_outliers: list[list[int]]


class Rig(NamedTuple):
    """What a prediction takes over from the fit, beside the model."""

    limits: list[Limit]
    friction: list[Friction]
    offsets: list[float]  # for each output
    input_offsets: list[float]  # for each input; empty without integrators


class Comparison(TypedDict):
    """A validation, output by output."""

    fit: list[float]
    measured: list[Array]
    residual: list[Array]
    innovation: list[Array]
    tests: Tests
    faults: list[tuple[Any, ...]]  # see `Fault`
    inputs: list[Array]  # what reaches the plant; empty where nothing was repaired
    outputs: list[Array]  # the same for the outputs without their faults


def converged(report: Report) -> bool:
    """Whether the iteration came to rest."""
    return report["status"] == "converged"


def fit_percent(report: Report) -> float:
    """The mean over the outputs."""
    return sum(report["fit"]) / len(report["fit"])


def covariance(report: Report) -> Covariance:
    """That of beta with the delays appended."""
    return report["cov"]


def delay_errors(report: Report, channels: tuple[int, int]) -> Array:
    """The standard errors of the paths' delays, as (outputs, inputs)."""
    listed = np.arange(-len(report["delay_bounds"]), 0)
    return np.resize(np.sqrt(np.diag(covariance(report).of(listed))), channels)
