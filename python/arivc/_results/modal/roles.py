"""What the terms of a modal test stand for: residual terms, double modes, and split peaks."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ..._arrays import ComplexArray
from ..._model.modes import FittedResonance, roots
from ..contents.fitted import Fitted
from ..contents.report import covariance
from ..errors.beta import layout

_FEW_PATHS = 2
"""So few paths are read by their gains; a shape takes more points."""
_FEW_GAINS = 30
"""So many gains of modes still fit on a page, a line for each."""
_SAME_POLE = 0.1
"""Poles within this share of their half bandwidth make one peak, and count as the same however well they are known."""
_CHANCE = 3
"""Poles under one peak that are within so many standard errors of each other may be the same."""
_SECOND_SHAPE = 0.1
"""A second direction below this share of the first may be noise. Two terms that nearly cancel stay below it too."""


def is_modal_test(fitted: Fitted) -> bool:
    """Whether a fit has many channels and several modes."""
    paths, modes = math.prod(fitted.origin.channels), len(fitted.modes)
    return paths > _FEW_PATHS and modes > 1 and paths * modes > _FEW_GAINS


def residual_terms(fitted: Fitted) -> dict[int, float]:
    """The chosen terms of a modal test that stand for the modes below and above the band.

    Each has the frequency of its fastest pole: 0 Hz for integrators, and infinite for a direct gain.
    """
    if fitted.origin.terms is not None or not is_modal_test(fitted):
        return {}
    (low, high), modes, found = fitted.report["excited"], {mode.term for mode in fitted.modes}, {}
    for index, (_, den) in enumerate(fitted.model._parts):
        if index not in modes:
            corners = np.abs(roots(den)) / math.tau
            if not np.any((low < corners) & (corners < high)):
                found[index] = float(max(corners, default=math.inf))
    return found


def double_modes(fitted: Fitted) -> Iterator[tuple[FittedResonance, FittedResonance]]:
    """The pairs of terms that have nearly the same pole and different shapes."""
    if fitted.origin.channels == (1, 1):
        return
    for first, second in itertools.combinations(fitted.modes, 2):
        if first.term == second.term or not _share_a_pole(first, second):
            continue
        # The sum is known even where each term is not. With one reference it has one shape, and the terms must tell.
        support = (fitted.report["support"][mode.term] for mode in (first, second))
        known = all(significant and not undetermined for significant, _, undetermined in support)
        both = np.array([first.residue.ravel(), second.residue.ravel()])
        if _has_two_shapes(first.residue + second.residue) or (known and _has_two_shapes(both)):
            yield first, second


def doubles_in_one_term(fitted: Fitted) -> Iterator[FittedResonance]:
    """The chosen modes of a modal test whose free residues have a second shape."""
    if fitted.origin.terms is not None or min(fitted.origin.channels) == 1 or not is_modal_test(fitted):
        return
    stderr, places = np.sqrt(covariance(fitted.report).diagonal()), layout(fitted.model)
    misfit = fitted.report["misfit"][1] if fitted.report["misfit"] else 0.0
    for mode in fitted.modes:
        gains = fitted.model._parts[mode.term][0]
        # Each power of the numerator counts as much as it does at the pole.
        powers = abs(mode.pole) ** np.arange(gains.shape[2])
        noise = np.linalg.norm(stderr[places[mode.term].b] * powers) / np.linalg.norm(gains[..., ::-1] * powers)
        if _has_two_shapes(mode.residue, _CHANCE * max(float(noise), misfit)):
            yield mode


def split_peaks(fitted: Fitted) -> list[list[FittedResonance]]:
    """The peaks of a modal test that hold several chosen modes, if they are two or more and half of all."""
    if fitted.origin.terms is not None or not is_modal_test(fitted):
        return []
    peaks: list[list[FittedResonance]] = []
    for mode in sorted(fitted.modes, key=lambda mode: mode.hz):
        if peaks and _share_a_peak(peaks[-1][-1], mode):
            peaks[-1].append(mode)
        else:
            peaks.append([mode])
    split = [peak for peak in peaks if len(peak) > 1]
    return split if len(split) > 1 and 2 * len(split) >= len(peaks) else []


def _share_a_peak(first: FittedResonance, second: FittedResonance) -> bool:
    return abs(first.pole.imag - second.pole.imag) < abs(first.pole.real) + abs(second.pole.real)


def _share_a_pole(first: FittedResonance, second: FittedResonance) -> bool:
    gap, half_width = abs(first.pole - second.pole), max(abs(first.pole.real), abs(second.pole.real))
    errors = [error for mode in (first, second) for error in (mode.hz_error, mode.hz * mode.damping_error)]
    return gap <= min(max(_SAME_POLE * half_width, _CHANCE * math.tau * math.hypot(*errors)), half_width)


def _has_two_shapes(matrix: ComplexArray, by_chance: float = 0.0) -> bool:
    values = np.linalg.svd(matrix, compute_uv=False)
    return len(values) > 1 and bool(values[1] > max(_SECOND_SHAPE, by_chance) * values[0])
