"""Uneven stamps and missing samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
from arivc import Data, Gain, Lag, Mode, Model, Term, fit
from helpers import BETA, MODES, within_errors


def test_jitter_gaps_and_repeated_stamps(rng):
    steps = rng.uniform(0.005, 0.015, 1500)
    steps[[200, 700]], steps[[300, 301, 900]] = 0.6, 0
    t, u = np.cumsum(steps), rng.standard_normal(1500)
    result = fit(Data(u=u, y=Model(MODES, 0.017).simulate(u, t=t) + rng.normal(0, 0.02, 1500), t=t))
    within_errors(result, BETA)
    assert result.model.delay == pytest.approx(0.017, abs=4 * result.delay_error)


@pytest.mark.parametrize(
    ("terms", "noise", "goes_on"),
    [
        (MODES, 0.05, False),
        ([Lag(0.3, 2.0), Lag(0.04, 1.0)], 0.03, True),
        ([Term(num=[0.05, 1], den=[0.001, 0.003, 1])], 3e-3, True),
    ],
)
def test_jitter_is_searched_on_even_stamps_and_fitted_on_the_true_ones(rng, terms, noise, goes_on):
    """The even record's own error must not stay as zeros, as a fast term or as outliers."""
    t, u = 0.01 * (np.arange(2500) + rng.uniform(-0.4, 0.4, 2500)), rng.standard_normal(2500)
    result = fit(Data(u=u, y=Model(terms, 0.0075).simulate(u, t=t) + rng.normal(0, noise, 2500), t=t))
    within_errors(result, oracle.beta(oracle.from_arivc(terms)), noise)
    assert (result.model.delay, result.findings) == (pytest.approx(0.0075, abs=4 * result.delay_error), ())
    assert any(decision.rule == "exact timestamps" for decision in result.decisions) == goes_on


@pytest.mark.parametrize("delays", [[[0.004, 0.037]], [[0.004], [0.037]]], ids=["inputs", "outputs"])
def test_paths_get_their_own_delays_on_stamps_that_jitter(rng, delays):
    gains = np.reshape([1.0, -0.6], np.shape(delays))
    t, u = 0.01 * (np.arange(2500) + rng.uniform(-0.2, 0.2, 2500)), rng.standard_normal((2500, gains.shape[1]))
    y = Model([Mode(3.0, 0.05, gains)], delays=delays).simulate(u, t=t)
    model = fit(Data(u=u, y=y + rng.normal(0, 0.01, y.shape), t=t)).model
    assert [(mode.hz, mode.damping) for mode in model.modes] == [pytest.approx((3.0, 0.05), rel=0.01)]
    assert_allclose(model.delays, delays, atol=3e-4)


def test_steps_that_grow_by_five_decades(rng):
    t, taus = np.append(0, np.geomspace(1e-5, 100, 800)), np.array([1e-4, 1e-2, 3.0])
    y = -np.expm1(-t[:, None] / taus) @ [1, 2, 3] + rng.normal(0, 1e-3, len(t))
    result = fit(Data(u=np.ones_like(t), y=y, t=t), delay=0.0)
    assert_allclose([(lag.tau, lag.gain) for lag in result.model.terms], [(3, 3), (1e-2, 2), (1e-4, 1)], rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"noise": (1, 0)}, {"band": (1, 30)}])
def test_missing_samples_are_left_out_and_counted(rng, options):
    u = rng.standard_normal(3000)
    y = oracle.simulate([*MODES, Gain(0.3)], u, 0.01) + rng.normal(0, 1e-3, 3000)
    y[rng.choice(2800, 100, replace=False)], y[2900:2950] = np.nan, np.nan
    result = fit(Data(u=u, y=y, dt=0.01), **options)
    within_errors(result, [*BETA, 0.3], 1e-3)
    assert "150 output samples are missing" in result.summary()
