"""What is stated is obeyed: initial state, offsets, fixed values, bounds, delay, band, period, hold and noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
import systems
from arivc import Data, Lag, Mode, Model, RigidBody, Term, fit, multisine
from helpers import MODE, record


def test_lag_from_a_state_with_an_offset(rng):
    u, t = rng.standard_normal(1000), np.arange(1000) * 0.02
    data = Data(u=u, y=oracle.held([2], [0.5, 1], u, 0.02) + 5 * np.exp(-t / 0.5) + 100, dt=0.02)
    result = fit(data[:600], [Lag()])
    assert_allclose([*result.beta, result.offset, *result.initial_state[0]], [0.5, 2, 100, 5], rtol=1e-7)
    assert np.abs(result.validate(data[600:]).residual).max() < 1e-7


def test_initial_state_of_a_mode_is_its_position_and_speed(rng):
    data, t = record(rng, noise=0), np.arange(3000) * 0.01
    pole = np.roots(MODE.den)[0]
    result = fit(Data(u=data.u, y=data.y + np.exp(pole * t).real, dt=0.01), [Mode()])
    assert_allclose(result.initial_state[0], [1, pole.real], rtol=1e-6)


def test_rest_and_no_offset_are_decided_where_true(rng):
    summary = fit(record(rng), [Mode()]).summary()
    assert "at rest (decided)" in summary
    assert "offset         none (decided)" in summary


@pytest.mark.parametrize("start", [0, 40])
def test_single_step_from_rest(rng, start):
    u = 3.0 * (np.arange(600) >= start)
    y = oracle.simulate([MODE, Lag(0.7, 1.0)], u, 0.01) + 20 + rng.normal(0, 0.01, 600)
    result = fit(Data(u=u, y=y, dt=0.01), [Mode(), Lag()])
    assert np.all(np.abs(result.beta - [*MODE.den[1::-1], 2, 0.7, 1]) < 4 * result.stderr)
    assert np.all(result.stderr < 0.02 * result.beta)


@pytest.mark.parametrize("gaps", [False, True])
def test_rigid_body_with_speed_and_a_constant_force(rng, gaps):
    u, t, terms = rng.standard_normal(5000), np.arange(5000) * 0.01, [RigidBody(3.0), MODE]
    y = oracle.simulate(terms, u, 0.01) + 0.4 * t + 7 + rng.normal(0, 0.01, 5000)
    y[100:110] *= np.nan if gaps else 1
    result = fit(Data(u=u + 9.81, y=y, dt=0.01), [RigidBody(), Mode()])
    assert_allclose(
        [result.model.terms[0].gain, result.model.terms[1].hz, result.input_offset], [3, 5, 9.81], rtol=2e-3
    )


def test_huge_operating_point_costs_no_digits(rng):
    data = record(rng, noise=1e-3)
    moved = Data(u=data.u + 1e7, y=data.y + 3e8, dt=0.01)
    assert_allclose(fit(moved, [Mode()]).beta, fit(data, [Mode()], initial="estimate", offset=True).beta, rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "plain"])
def test_fixed_values_come_back_exactly(rng, method):
    start = [Mode(5.1, 0.03, 1.0, fixed=("damping", "gain"))]
    result = fit(record(rng, [Mode(5.0, 0.03, 1.0)]), start, method=method)
    (mode,), (errors,) = result.model.terms, result.errors
    assert (mode.gain, mode.damping, errors["gain"], errors["damping"], result.stderr[2]) == (1, 0.03, 0, 0, 0)
    assert mode.hz == pytest.approx(5, abs=4 * errors["hz"])


def test_fixed_coefficients_of_a_term(rng):
    data = record(rng, [Term(num=[0.3, 2], den=[0.01, 0.1, 1])])
    (term,) = fit(data, Term(num=[0.2, 4], den=[0.03, 0.1, 2], fixed="b0")).model.terms
    assert term.num[1] == 2
    assert_allclose(term.den, [0.01, 0.1, 1], rtol=0.02)


@pytest.mark.parametrize(
    ("name", "bounds", "stop"), [("hz", (4, 4.9), 4.9), ("damping", (0.05, None), 0.05), ("gain", (0, 1.5), 1.5)]
)
def test_a_stop_on_a_bound_is_convergence(rng, name, bounds, stop):
    result = fit(record(rng), [Mode(bounds={name: bounds})], delay=0.0, noise="white")
    assert result.converged
    assert getattr(result.model.terms[0], name) == pytest.approx(stop, rel=1e-12)
    assert "stopped on a bound" in result.summary()


def test_a_bound_that_does_not_bind_changes_nothing(rng):
    data = record(rng)
    assert_allclose(
        fit(data, [Mode(bounds={"gain": (0, None), "hz": (1, 9)})]).beta, fit(data, [Mode()]).beta, rtol=1e-4
    )


def test_a_start_chooses_which_mode_is_fitted(rng):
    data = record(rng, [Mode(5.0, 0.03, 2.0), Mode(12.0, 0.01, 0.1)], samples=10_000)
    assert fit(data, [Mode(hz=12.1)], delay=0.0).model.terms[0].hz == pytest.approx(12, rel=0.01)
    assert_allclose([term.hz for term in fit(data, [Mode(), Mode(hz=5.5)]).model.terms], [12, 5], rtol=0.01)


def test_acceleration_modes_may_be_summed(rng):
    truth = [Mode(hz, 0.02, 1 / hz**2, "acceleration") for hz in (4.0, 9.0, 20.0)]
    result = fit(record(rng, truth, noise=0), [Mode(sensor="acceleration")] * 3)
    assert_allclose([(t.hz, t.gain) for t in result.model.terms], [(t.hz, t.gain) for t in truth], rtol=1e-6)


@pytest.mark.parametrize("hold", ["zoh", "foh"])
@pytest.mark.parametrize("samples", [0.4, 3.0, 4.7, 61.3])
@pytest.mark.parametrize("terms", [[MODE], [Lag(0.2, 1.0)]], ids=["mode", "lag"])
def test_delay_is_estimated_with_its_error(rng, terms, samples, hold):
    u = rng.standard_normal(4000)
    y = Model(terms, samples * 0.01).simulate(u, 0.01, hold) + rng.normal(0, 0.01, 4000)
    result = fit(Data(u=u, y=y, dt=0.01, hold=hold)[500:], [type(terms[0])()])
    assert 0 < result.delay_error < 5e-4
    assert result.model.delay == pytest.approx(samples * 0.01, abs=4 * result.delay_error)


def test_delay_stays_within_its_bounds(rng):
    u = rng.standard_normal(2000)
    result = fit(
        Data(u=u, y=Model([MODE], 0.03).simulate(u, 0.01), dt=0.01), [Mode()], delay=(0.0, 0.025), noise="white"
    )
    assert result.model.delay == pytest.approx(0.025)
    assert "delay stopped on a bound" in result.summary()


def periodic(rng, model, dt, noise, band=(1, 400), period=2000):
    u = multisine(period, dt, band, seed=1)
    y = np.fft.irfft(np.fft.rfft(u) * np.append(0, model.frequency_response(np.fft.rfftfreq(period, dt)[1:])), period)
    return np.tile(u, 4), np.tile(y, 4) + rng.normal(0, noise, 4 * period)


@pytest.mark.parametrize("period", [2000, None])
def test_bandlimited_input(rng, period):
    model = Model([RigidBody(500.0), Mode(300.0, 0.01, 0.01)], 4e-4)
    u, y = periodic(rng, model, 1e-3, 1e-4)
    result = fit(Data(u=u, y=y, dt=1e-3, hold="bandlimited", period=period)[:7500], [RigidBody(), Mode()])
    assert_allclose([*result.beta, result.model.delay], [500, *model.terms[1].den[1::-1], 0.01, 4e-4], rtol=5e-3)


def test_a_measured_input_fitted_as_held_is_noted(rng):
    u, y = periodic(rng, Model([Mode(30.0, 0.05, 1.0)]), 1e-3, 1e-3, (1, 100))
    assert fit(Data(u=u, y=y, dt=1e-3), [Mode()]).hold == "bandlimited"
    result = fit(Data(u=u, y=y, dt=1e-3, hold="zoh"), [Mode()])
    assert result.model.delay == pytest.approx(-5e-4, rel=0.05)
    assert "measured and not held" in result.summary()


def test_band_has_sharp_edges(rng):
    data, t = record(rng, noise=0), np.arange(3000) * 0.01
    beside = 50 * np.sin(2 * np.pi * (2 - 1 / 30) * t) + 50 * np.sin(2 * np.pi * (10 + 1 / 30) * t)
    result = fit(Data(u=data.u, y=data.y + beside, dt=0.01), [Mode()], band=(2, 10))
    assert_allclose(result.beta, [*MODE.den[1::-1], 2], rtol=1e-6)
    assert result.fit_percent == pytest.approx(100, abs=1e-4)


def test_a_mode_in_a_band_is_the_same_as_position_and_as_acceleration(rng):
    u, found = rng.standard_normal(20_000), []
    for sensor in ("position", "acceleration"):
        model = Model([Mode(hz, 0.02, 1 / hz**2, sensor) for hz in (5.0, 50.0, 900.0)])
        y = model.simulate(u, 2e-4)
        result = fit(Data(u=u, y=y + rng.normal(0, 1e-3 * y.std(), len(u)), dt=2e-4), band=(20, 200))
        found.append(min(result.model.modes, key=lambda mode: abs(mode.hz - 50)))
    assert_allclose([(mode.hz, mode.damping) for mode in found], [(50, 0.02)] * 2, rtol=0.01)


@pytest.mark.parametrize("noise", ["auto", (1, 1)])
def test_noise_model_is_the_one_that_made_the_noise(rng, noise):
    found = fit(systems.open_loop(rng, 30_000), systems.OPEN.terms, noise=noise).noise
    assert_allclose([*found.ar, *found.ma, found.deviation], [1, -0.85, 1, 0.5, 0.02**0.5], atol=0.02)
