"""The log of decisions, and the one budget."""

import warnings

import numpy as np
import pytest

import systems
from arivc import ConvergenceWarning, Data, Mode, fit
from helpers import record


def test_the_log_says_what_was_tried_and_kept(rng):
    first, *others = fit(record(rng)).decisions
    assert (first.rule, first.score, first.kept) == ("start", None, True)
    assert [(each.rule, each.kept) for each in others] == [("initial state", True), ("offset", True)]
    # Each needless value costs ln N, and gains a χ² of about one.
    assert [each.score for each in others] == pytest.approx(-np.log(3000) * np.array([2, 1]), abs=7)


def test_what_is_stated_is_not_tried(rng):
    assert [each.rule for each in fit(record(rng), [Mode(5.0, 0.03)], **systems.AS_IN_THE_PAPER).decisions] == ["start"]


@pytest.mark.parametrize("max_iter", [1, 2, 5, 20])
def test_max_iter_bounds_all_that_is_tried(rng, max_iter):
    """No linear model fits this record, so every rule has something to try."""
    data = record(rng, noise=1e-4)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        result = fit(Data(u=data.u, y=np.tanh(data.y), dt=data.dt), [Mode(), Mode(), Mode()], max_iter=max_iter)
    assert result.iterations + sum(each.score is not None for each in result.decisions) <= max_iter
    assert result.converged or result.decisions[-1].rule == "budget"
