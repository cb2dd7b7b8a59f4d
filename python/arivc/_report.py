"""The layout of what the core returns. A *track* is one output of one record; tracks go record by record."""

from typing import TypedDict

from ._arrays import Array

TermValues = tuple[bool, list[float], int, list[int], list[float]]
"""Whether the denominator's values are (ω, ζ), those values, the integrators, the numerator's powers, the gains."""

Tests = tuple[float, float, float]
"""Deviations from chance of the residual's colour, its coherence with the input, and its lead on the input."""

SUSPICIOUS = 3.5
"""A test beyond this many deviations fails; chance gives that about once in a thousand fits."""


class Report(TypedDict):
    """A fit."""

    terms: list[TermValues]
    delay: float
    delay_bounds: tuple[float, float]
    status: str
    changes: list[float]
    cov: Array  # flat; of beta with the delay appended
    fit: list[float]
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
    trials: list[tuple[list[TermValues], float, float]]  # terms, delay, score
    capped: bool


class Comparison(TypedDict):
    """A validation, output by output."""

    fit: list[float]
    measured: list[Array]
    residual: list[Array]
    innovation: list[Array]
    tests: Tests
