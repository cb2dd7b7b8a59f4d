"""These are the paired tests that tell a change from chance, and the distance between two fits."""

from typing import NamedTuple

import numpy as np
from scipy import special

from benchmarks.board.figures import CONFIDENCE

ROUNDING = 1e-8
"""Without noise, a standard error is itself rounding. It counts as at least this share of its parameter, about √ε."""


class Mean(NamedTuple):
    """A mean of paired differences has a confidence interval, and a two-sided p-value against zero."""

    value: float
    half_width: float
    p: float


def sign_test(differences):
    """This returns the exact two-sided p-value of the signs. On outcomes that are true or false it is McNemar's."""
    up, down = int(np.sum(differences > 0)), int(np.sum(differences < 0))
    return min(1.0, 2 * special.bdtr(min(up, down), up + down, 0.5)) if up + down else 1.0


def t_test(differences):
    """This is Student's test of paired differences. One difference alone gives no interval."""
    count, mean = len(differences), np.mean(differences)
    if count < 2:
        return Mean(mean, np.inf, 1.0)
    error = np.std(differences, ddof=1) / np.sqrt(count)
    p = 2 * special.stdtr(count - 1, -abs(mean) / error) if error else float(mean == 0)
    return Mean(mean, special.stdtrit(count - 1, (1 + CONFIDENCE) / 2) * error, p)


def holm(p_values, level):
    """This says which tests are significant, so that the chance of any false one among them is at most `level`."""
    significant = [False] * len(p_values)
    for rank, index in enumerate(np.argsort(p_values)):
        if not p_values[index] <= level / (len(p_values) - rank):
            break
        significant[index] = True
    return significant


def distance(these, those):
    """This returns the largest difference of two trials' parameters or standard errors, in standard errors.

    It is zero only for the same numbers, and infinite if the fits differ in number or in structure.
    """
    if [fit.shape for fit in these] != [fit.shape for fit in those]:
        return np.inf
    largest = 0.0
    for this, that in zip(these, those, strict=True):
        differs = (this != that) & ~(np.isnan(this) & np.isnan(that))
        with np.errstate(all="ignore"):
            scale = np.max([this[1], that[1], ROUNDING * np.abs(this[0]), ROUNDING * np.abs(that[0])], axis=0)
            gaps = (np.abs(this - that) / scale)[differs]
        largest = max(largest, np.where(np.isnan(gaps), np.inf, gaps).max(initial=0.0))
    return largest
