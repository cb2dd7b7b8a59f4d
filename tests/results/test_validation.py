"""A model beside another record."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
from arivc import Data, DataError, FrequencyData, Gain, Integrator, Lag, Mode, Model, RigidBody, fit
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


def test_initial_auto_overrides_a_state_that_the_fit_estimated(rng):
    result, at_rest = fit(record(rng)[500:], [Mode()], delay=0.0), record(rng)
    assert "initial state  estimated" in result.summary()
    usual, automatic, rest = (result.validate(at_rest, initial=how).residual for how in (None, "auto", "rest"))
    assert_allclose(automatic, rest, atol=1e-12)
    assert np.abs(usual - rest).max() > 1e-4


def test_relative_weights_are_kept(rng):
    hz = np.geomspace(0.1, 400, 600)
    truth = Model([RigidBody(0.2), Mode(40.0, 0.02, -2e-6)]).frequency_response(hz)
    first, second = (
        FrequencyData(hz=hz, response=truth * (1 + rng.normal(0, 0.01, (600, 2)) @ [1, 1j])) for _ in range(2)
    )
    check = fit(first).validate(second)
    assert (check.white, check.uncorrelated) == (True, True)


def test_many_sound_outputs_raise_no_alarm(rng):
    model, alarms = Model([Lag(0.05, rng.uniform(1, 2, (200, 1)))]), 0
    for _ in range(20):
        u = rng.standard_normal(512)
        data = Data(u=u, y=model.simulate(u, 0.01) + rng.normal(0, 0.1, (512, 200)), dt=0.01)
        result = fit(data, model.terms, delay=0.0, initial="rest", offset=False, noise="white")
        check = result.validate(data)
        alarms += bool(result.notes) or not (check.white and check.uncorrelated)
    assert alarms <= 1
