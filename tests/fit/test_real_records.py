"""Simulated rigs whose residual is not noise, each of a kind on which an information criterion alone goes wrong."""

import numpy as np
import pytest
from scipy.signal import lfilter

from arivc import Data, Gain, Lag, Mode, Model, Term, fit, multisine
from helpers import kinds, slow


def percent(measured, modelled):
    return 100 * (1 - np.std(measured - modelled) / np.std(measured))


def settles(model):
    return all(-pole.real > 1e-3 * abs(pole) for pole in model.poles)


def static_gain(result):
    return result.model.frequency_response([1e-12])[0].real


def stairs(rng, count, length):
    return np.repeat(rng.uniform(-1, 1, count), length)


def lopsided(u, rising, falling, rate=np.inf):
    """A lag that covers one share of the way in each sample upwards, and another downwards, at no more than a rate."""
    y = np.zeros_like(u)
    for k in range(1, len(u)):
        gap = u[k - 1] - y[k - 1]
        y[k] = y[k - 1] + np.clip(np.where(gap > 0, rising, falling) * gap, -rate, rate)
    return y


@pytest.mark.parametrize("seed", range(3))
def test_a_good_model_is_not_replaced_by_none(seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, (100, 2)), 16, axis=0)
    y = lopsided(u, 0.9, 0.55, 0.7)
    result = fit(Data(u=u, y=y + rng.normal(0, 2e-3, u.shape), dt=1.0))
    assert 0 < len(result.model.poles) <= 4
    assert percent(y, result.predict(u, 1.0)) > 90


@pytest.mark.parametrize("seed", range(4))
def test_a_repair_does_not_outgrow_the_signal(seed):
    """A converter whose gain rises with its output, on an oscilloscope of few bits that catches spikes."""
    rng = np.random.default_rng(seed)
    u = lfilter([0.5], [1, -0.5], np.repeat(np.resize([0.0, 1.0], 8), rng.integers(60, 200, 8)))
    clean = np.round(20 * lfilter([0, 0.003], [1, -1.95, 0.953], u + 1.5 * u * lopsided(u, 0.02, 0.02))) / 20
    y = clean.copy()
    y[rng.choice(np.arange(20, len(u) - 20), 6, replace=False)] += 0.6
    result = fit(Data(u=u + rng.normal(0, 0.01, len(u)), y=y, dt=1.0))
    assert 70 < result.fit_percent == pytest.approx(percent(clean, result.model.simulate(u, 1.0)), abs=3)


@pytest.mark.parametrize("seed", range(4))
def test_a_model_is_judged_between_the_samples_that_count(seed):
    """A flywheel's speed is fresh in every third row, is rough as it breaks away, and gains less at speed."""
    rng = np.random.default_rng(seed)
    t, u = np.cumsum(rng.uniform(0.0045, 0.0055, 600)), np.append(0, np.full(599, 7.0))
    speed = 60 * np.tanh(Model([Lag(0.5, 0.2)], delay=0.1).simulate(u, t=t)) + rng.normal(0, 0.05, len(t))
    speed[20:32] += rng.normal(0, 8, 12)
    result = fit(Data(u=u, y=np.repeat(speed[::3], 3), t=t))
    assert percent(speed, result.predict(u, t=t)) > 85


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_model_does_not_take_the_plants_place(seed):
    rng, plant = np.random.default_rng(seed), Model([Term(num=[0.7], den=np.polymul([150, 1], [25, 1]))])
    u = 50 * np.repeat([0, 1, 0.3, 0.8], [20, 200, 200, 200])
    y = 21 + plant.simulate(u, 1.0) + 0.2 * lfilter([0.05], [1, -0.95], slow(rng, len(u), 0.99))
    result = fit(Data(u=u, y=y, dt=1.0))
    assert settles(result.model)
    assert static_gain(result) == pytest.approx(0.7, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_poles_that_never_settle_do_not_follow_harmonics(seed):
    rng = np.random.default_rng(seed)
    u, fresh = np.tile(np.repeat([-1.0, 1.0], 50), 5), stairs(rng, 50, 10)
    result = fit(Data(u=u, y=lopsided(u, 0.12, 0.1) + rng.normal(0, 1e-3, len(u)), dt=1.0))
    assert settles(result.model)
    assert percent(lopsided(fresh, 0.12, 0.1), result.predict(fresh, 1.0)) > 85


@pytest.mark.parametrize("seed", range(3))
def test_a_heater_that_creeps_is_no_rigid_body(seed):
    rng, plant = np.random.default_rng(seed), Model([Term(num=[0.7], den=np.polymul([140, 1], [20, 1]))])
    u = 50.0 * (np.arange(800) >= 10)
    y = 21 + plant.simulate(u, 1.0) + 0.3 * slow(rng, len(u), 0.995) + rng.normal(0, 0.05, len(u))
    result = fit(Data(u=u, y=y, dt=1.0))
    assert settles(result.model)
    assert static_gain(result) == pytest.approx(0.7, rel=0.05)


def test_a_smooth_bend_is_nonlinear_and_no_fault(rng):
    u = stairs(rng, 100, 30)
    y = Model([Lag(8.0, 2.0)]).simulate(u + 0.2 * u**2, 1.0) + rng.normal(0, 0.005, len(u))
    found = kinds(fit(Data(u=u, y=y, dt=1.0)))
    assert "nonlinear" in found
    assert not found & {"saturation", "friction"}


def test_the_response_to_a_few_sines_is_no_hum(rng):
    t, plant = 0.01 * np.arange(3000), Model([Mode(1.3, 0.4, 1.0)])
    u = sum(np.sin(2 * np.pi * hz * t) for hz in (0.437, 1.171, 2.913))
    result = fit(Data(u=u, y=plant.simulate(u, 0.01) + rng.normal(0, 0.02, len(u)), dt=0.01))
    assert "tone" not in kinds(result)
    assert result.modes[0].hz == pytest.approx(1.3, rel=0.01)


def test_a_constant_input_gives_an_integrator_its_gain(rng):
    y = 3 + 0.25 * 2.0 * np.arange(200) + rng.normal(0, 0.1, 200)
    result = fit(Data(u=np.full(200, 2.0), y=y, dt=1.0), [Term(num=[1.0], den=[1, 0])], delay=0)
    assert result.beta[0] == pytest.approx(0.25, rel=1e-3)


def test_the_place_of_a_stretch_or_an_input_does_not_matter(rng):
    u = np.append(np.zeros(18_000), rng.standard_normal(20_000))
    y = Model([Lag(20.0, 1.0), Mode(0.1, 0.02, 0.05)]).simulate(u, 1.0) + rng.normal(0, 0.01, len(u))
    assert "misfit" in kinds(fit(Data(u=u, y=y, dt=1.0), [Lag(20.0)], noise="white", delay=0))
    u = rng.standard_normal((3000, 5))
    y = Model([Lag(10.0, [[1.0] * 5])]).simulate(np.clip(u, -9, [9, 9, 9, 9, 0.7]), 1.0)
    limits = [each for each in fit(Data(u=u, y=y + rng.normal(0, 0.003, len(y)), dt=1.0)).findings if each.repaired]
    assert [(each.kind, each.value[1]) for each in limits] == [("saturation", pytest.approx(0.7, abs=0.02))]


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_ceiling_holds_where_integrators_would_fit_better(rng, order):
    u = rng.standard_normal(1500)
    plant = Model([Term(num=[1e-3], den=[1, 0, 0]), Mode(0.05, 0.05, 0.5)])
    result = fit(Data(u=u, y=plant.simulate(u, 1.0) + rng.normal(0, 0.01, len(u)), dt=1.0), order=order)
    assert len(result.model.poles) <= order


@pytest.mark.parametrize("seed", range(3))
def test_faults_that_hide_each_other_on_a_periodic_record_are_all_repaired(seed):
    rng, plant, t = np.random.default_rng(seed), Model([Mode(20, 0.03, 1.0)]), np.arange(12_000) / 1000
    u = multisine(2000, 1e-3, (2, 150), periods=6, seed=seed)
    clean = plant.simulate(u, 1e-3)
    y = clean + clean.std() * (0.02 * rng.standard_normal(len(t)) + 2 * np.sin(2 * np.pi * 50.2 * t) + t / 3)
    y[rng.choice(len(t), 14, replace=False)] += 20 * clean.std()
    result = fit(Data(u=u, y=y, dt=1e-3))
    assert {finding.kind for finding in result.findings if finding.repaired} == {"outliers", "tone", "drift"}
    assert result.fit_percent == pytest.approx(98, abs=0.1)


@pytest.mark.parametrize("rows", [(20, 170), (20,)])
def test_rows_that_were_logged_out_of_step_are_left_out(rng, rows):
    u = 4.0 * np.repeat([0, 1, 0], [20, 150, 130])
    y = 12 + Model([Gain(0.05), Lag(30.0, 0.02)]).simulate(u, 1.0) + rng.normal(0, 2e-4, len(u))
    u[20] = 0
    if 170 in rows:
        y[170] = y[169]
    result = fit(Data(u=u, y=y, dt=1.0), [Gain(), Lag()])
    assert result.model.terms[0].gain == pytest.approx(0.05, rel=0.03)
    assert [each.value for each in result.findings if each.kind == "outliers"] == [rows]


@pytest.mark.parametrize("seed", range(6))
def test_runs_that_go_one_way_each_give_the_friction(seed):
    """A speed that only rises could also be the position of a load on a spring."""
    rng, keep = np.random.default_rng(seed), np.exp(-1 / 40)
    ramp, step = np.append(np.zeros(50), np.linspace(0, 5, 1000)), np.repeat([0, 6.0], [50, 350])
    speeds = [lfilter([0, 0.5 * (1 - keep)], [1, -keep], np.maximum(u - 0.5, 0)) for u in (ramp, step)]
    runs = [(sign * u, sign * y) for u, y in zip((ramp, step), speeds, strict=True) for sign in (1, -1)]
    result = fit([Data(u=u, y=y + rng.normal(0, 0.01, len(y)), dt=0.005) for u, y in runs])
    assert (static_gain(result), result.friction) == (pytest.approx(0.5, rel=0.02), pytest.approx(0.5, rel=0.1))


def test_a_bend_at_the_last_input_is_named(rng):
    u = rng.standard_normal((4000, 4))
    y = Model([Mode(0.03, 0.1, [[1.0] * 4])]).simulate(u + [0, 0, 0, 0.15] * u**2, 1.0)
    assert "nonlinear" in kinds(fit(Data(u=u, y=y + rng.normal(0, 0.01, len(y)), dt=1.0)))
