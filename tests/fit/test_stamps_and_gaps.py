"""Uneven stamps and missing samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
from arivc import Data, Gain, Model, fit
from helpers import BETA, MODES, within_errors


def test_jitter_gaps_and_repeated_stamps(rng):
    steps = rng.uniform(0.005, 0.015, 1500)
    steps[[200, 700]], steps[[300, 301, 900]] = 0.6, 0
    t, u = np.cumsum(steps), rng.standard_normal(1500)
    result = fit(Data(u=u, y=Model(MODES, 0.017).simulate(u, t=t) + rng.normal(0, 0.02, 1500), t=t))
    within_errors(result, BETA)
    assert result.model.delay == pytest.approx(0.017, abs=4 * result.delay_error)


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
