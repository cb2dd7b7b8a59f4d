"""A model beside another record."""

import numpy as np
import pytest

import oracle
from arivc import Data, DataError, Gain, Integrator, Lag, Mode, fit
from helpers import HEATER, MODE, record, step_test


def test_refit_and_validation_repeat_the_fit(rng):
    data = record(rng, [MODE, Integrator(0.2), Gain(0.1)])
    for options in ({}, {"band": (1, 20)}, {"noise": (1, 0), "offset": True}):
        result = fit(data, [Mode(), Integrator(), Gain()], **options)
        assert result.validate(data).fit_percent == pytest.approx(result.fit_percent, abs=1e-6)
        assert fit(data, result.model.terms, **options).fit_percent >= result.fit_percent - 1e-4


@pytest.mark.parametrize(("before", "start"), [(0, 0), (0, 3), (30, 3)])
def test_a_step_at_the_start_does_not_validate_a_wrong_gain(rng, before, start):
    u = np.repeat(rng.choice([0, 40.0], 20), 100)
    y = oracle.simulate(HEATER, np.append(np.zeros(5), u)[:2000], 1.0) + rng.normal(0, 0.05, 2000)
    result = fit(Data(u=u, y=y, dt=1.0)[300:], HEATER, delay=5.0)
    assert result.validate(step_test(rng, before, start, 50)).fit_percent > 98
    assert result.validate(step_test(rng, before, start, 50, [Lag(140.0, 1.6), Lag(20.0, -0.22)])).fit_percent < 51


def test_validation_refuses_other_units(rng):
    data = step_test(rng, 0, 30, 20)
    result = fit(Data(u=data.u, y=data.y, dt=1.0, units={"y": "K"}), HEATER)
    with pytest.raises(DataError, match="y is in 'mK' here and was in 'K'"):
        result.validate(Data(u=data.u, y=1000 * data.y, dt=1.0, units={"y": "mK"}))
