"""What is read from the signals where it is not stated: the period, the hold, the sign of the phase, a loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from arivc import Controller, Data, FrequencyData, Lag, Mode, Model, Term, fit, load, multisine
from helpers import kinds, slow

PLANT = Model([Mode(22.0, 0.02, 1.0), Mode(75.0, 0.015, -0.1)])


def stairs(rng, steps, width):
    return np.repeat(np.append(0, rng.uniform(-1, 1, steps - 1)), width)


def test_the_period_and_its_transient_are_found(rng):
    u = multisine(701, 1e-3, (5, 150), periods=9, seed=1)
    result = fit(Data(u=u, y=PLANT.simulate(u, 1e-3) + rng.normal(0, 0.001, len(u)), dt=1e-3))
    assert result.period == 701
    assert "after a transient" in result.summary()
    assert_allclose([mode.hz for mode in result.modes], [22, 75], rtol=1e-4)


@pytest.mark.parametrize("periods", [2, 3, 8])
def test_the_fit_of_a_periodic_record_from_rest_is_that_of_its_simulation(rng, periods):
    u = multisine(1500, 1e-3, (5, 150), periods=periods, seed=1)
    data = Data(u=u, y=4 + PLANT.simulate(u, 1e-3) + rng.normal(0, 0.05, len(u)), dt=1e-3)
    result = fit(data)
    left = data.y - result.model.simulate(u, 1e-3) - result.offset
    assert result.period == 1500
    assert result.fit_percent == pytest.approx(100 * (1 - left.std() / data.y.std()), abs=0.02)
    assert np.nanstd(result.validate(data).residual) == pytest.approx(left.std(), rel=0.01)


def test_periods_take_the_noise_off_a_measured_input(rng):
    u = multisine(1000, 1e-3, (1, 499), periods=50, seed=1)
    logged = u + rng.normal(0, 0.3, len(u))
    result = fit(Data(u=logged, y=PLANT.simulate(u, 1e-3) + rng.normal(0, 0.01, len(u)), dt=1e-3))
    # Least squares on the samples would be low by 0.3² / (1 + 0.3²), which is 8 %.
    assert result.model.terms[0].gain == pytest.approx(1, rel=0.03)
    (finding,) = (finding for finding in result.findings if finding.kind == "input_noise")
    assert finding.value == pytest.approx(0.3 / np.hypot(1, 0.3), rel=0.05)


def test_lines_that_only_the_drive_distorts_are_left_out(rng):
    u = multisine(1000, 1e-3, (10, 100), periods=6, seed=1) + 0.1 * multisine(1000, 1e-3, (101, 300), periods=6, seed=2)
    y = PLANT.simulate(u, 1e-3) + rng.normal(0, 0.001, len(u))
    result = fit(Data(u=u + rng.normal(0, 1e-4, len(u)), y=y, dt=1e-3))
    assert result.excited_band == pytest.approx((10, 100))


def test_a_decided_hold_goes_with_the_model(rng, tmp_path):
    u = signal.sosfilt(signal.butter(8, 0.3, output="sos"), np.append(rng.standard_normal(6000), np.zeros(2192)))
    y = np.fft.irfft(np.fft.rfft(u) * PLANT.frequency_response(np.fft.rfftfreq(len(u), 2e-3)))
    result = fit(Data(u=u, y=y + rng.normal(0, 0.003, len(u)), dt=2e-3))
    result.save(tmp_path / "fit.json")
    model = load(tmp_path / "fit.json").model
    assert (result.hold, model.hold, model.delay) == ("bandlimited", "bandlimited", 0)
    for simulated in (model.simulate(u, 2e-3), signal.dlsim(model.to_scipy(2e-3), u)[1][:, 0]):
        assert np.std(simulated - y) < 0.01 * y.std()
    assert np.std(model.simulate(u, 2e-3, "zoh") - y) > 0.1 * y.std()


def test_a_held_input_stays_held(rng):
    u = signal.sosfilt(signal.butter(8, 0.3, output="sos"), rng.standard_normal(6000))
    result = fit(Data(u=u, y=PLANT.simulate(u, 2e-3) + rng.normal(0, 0.003, len(u)), dt=2e-3))
    assert (result.hold, result.model.hold, result.model.delay) == ("zoh", "zoh", 0)


@pytest.mark.parametrize("band", [None, (15, 100)])
def test_an_early_hit_with_a_noisy_force_sensor(rng, band):
    k = np.arange(2**15)
    force = np.exp(-0.5 * ((k - 15) / 1.6) ** 2) + 0.2 * np.exp(-0.5 * ((k - 200) / 2) ** 2)
    y = np.fft.irfft(np.fft.rfft(force) * PLANT.frequency_response(np.fft.rfftfreq(len(k), 1e-3)))[:4000]
    data = Data(u=force[:4000] + rng.normal(0, 2e-4, 4000), y=y + rng.normal(0, 0.005 * y.std(), 4000), dt=1e-3)
    result, hz = fit(data, band=band), np.linspace(15, 100, 500)
    assert [round(mode.hz) for mode in result.modes] == [22, 75]
    assert np.linalg.norm(result.model.frequency_response(hz) / PLANT.frequency_response(hz) - 1) < 0.01 * 500**0.5


@pytest.mark.parametrize("damping", [0.003, 0.05])
def test_the_other_sign_of_phase_is_found(rng, damping):
    hz = np.linspace(1, 100, 300)
    response = Model([Mode(30.1, damping, 1.0)]).frequency_response(hz) + rng.normal(0, 0.01, (300, 2)) @ [1, 1j]
    assert "phase_sign" not in kinds(fit(FrequencyData(hz=hz, response=response)))
    data = FrequencyData(hz=hz, response=response.conj())
    result = fit(data)
    assert [(finding.kind, finding.repaired) for finding in result.findings] == [("phase_sign", True)]
    assert result.modes[0].damping == pytest.approx(damping, rel=0.01)
    assert result.validate(data).fit_percent == pytest.approx(result.fit_percent)


def test_a_loop_at_a_fixed_setpoint_is_named(rng):
    loop = Model([Lag(12.0, 3.0)]).simulate_closed_loop(
        Controller.pid(0.8, 0.05, 0), 1.0, r=np.zeros(3000), noise=0.3 * slow(rng, 3000, 0.95)
    )
    assert "feedback" in kinds(fit(Data(u=np.round(55 + loop.u, 2), y=np.round(20 + loop.y, 2), dt=1.0)))


@pytest.mark.parametrize("known", [True, False])
def test_setpoint_steps_give_the_lag_and_its_delay(rng, known):
    controller = Controller.pid(0.9, 0.02, 0)
    loop = Model([Lag(25.0, 1.5)], 4.0).simulate_closed_loop(
        controller, 0.5, r=stairs(rng, 8, 400), noise=rng.normal(0, 0.01, 3200)
    )
    result = fit(loop, controller=controller if known else None)
    assert_allclose([*result.beta, result.model.delay], [25, 1.5, 4], rtol=0.03)


def test_a_wandering_load_makes_no_terms(rng):
    u = stairs(rng, 16, 120)
    y = Model([Lag(20.0, 2.0)], 6.0).simulate(u, 1.0) + np.cumsum(rng.normal(0, 0.01, len(u)))
    result = fit(Data(u=u, y=y + rng.normal(0, 0.01, len(u)), dt=1.0))
    assert len(result.beta) == 2
    assert np.all(np.abs(result.beta - [20, 2]) < 3 * result.stderr)


def test_a_tank_slower_than_its_test_keeps_its_lag_and_its_delay(rng):
    u = stairs(rng, 7, 140)
    y = 80 + Model([Lag(2500.0, 90.0)], 9.0).simulate(u, 1.0) + rng.normal(0, 0.02, len(u))
    result = fit(Data(u=u, y=y, dt=1.0))
    assert_allclose([*result.beta, result.model.delay], [2500, 90, 9], rtol=0.1)


def test_a_disturbed_rate_loop_keeps_its_integrator(rng):
    plant, t = Model([Term(num=[80], den=[0.03, 1, 0])], 0.008), np.arange(8000) * 0.004
    d, gust = 0.1 * signal.chirp(t, 0.3, t[-1], 30, "logarithmic"), 0.025 * slow(rng, len(t), 0.99)
    loop = plant.simulate_closed_loop(
        Controller.pid(0.12, 0.001, 0.5), 0.004, d=d + gust, noise=rng.normal(0, 0.01, 8000)
    )
    result = fit(Data(u=loop.u - gust, y=loop.y, d=d, dt=0.004))
    assert_allclose(np.sort(result.model.poles.real), [-1 / 0.03, 0], rtol=0.1)
