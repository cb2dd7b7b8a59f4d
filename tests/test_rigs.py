"""Experiments as they go on real rigs: step tests, disturbed loops, and responses that span many decades."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import bilinear, lfilter

import oracle
from arivc import Controller, Data, DataError, FrequencyData, Lag, Mode, Model, RigidBody, Term, fit, multisine

HEATER = [Lag(140.0, 0.8), Lag(20.0, -0.11)]
STAGE = [RigidBody(0.2), Mode(140.0, 0.02, -0.1 / (2 * np.pi * 140) ** 2)]
CROSSOVER = 2 * np.pi * 20
LOOP = bilinear(
    np.convolve([3 / CROSSOVER, 1], [1, CROSSOVER / 6]) * 5 * CROSSOVER**2 / 3, [1 / (3 * CROSSOVER), 1, 0], 2000
)


def step_test(rng, before, start, after, terms=HEATER):
    """The system is steady at the input `before`."""
    u = np.where(np.arange(800) < start, before, after)
    y = oracle.simulate(terms, np.append(np.zeros(5), u - before)[:800], 1.0) + 21
    return Data(u=u, y=y + rng.normal(0, 0.05, 800), dt=1.0)


@pytest.mark.parametrize("terms", [None, [Lag(), Lag()]])
@pytest.mark.parametrize("start", [1, 5, 30, 150])
@pytest.mark.parametrize(("before", "after"), [(0, 20), (30, 50), (20, 0)])
def test_step_from_an_operating_point(rng, before, start, after, terms):
    data = step_test(rng, before, start, after)
    result = fit(data, terms)
    assert result.model.frequency_response(0)[0] == pytest.approx(0.69, rel=0.01)
    assert -1 / result.model.poles.real.max() == pytest.approx(140, rel=0.03)
    assert ("steady at the input's first level" in result.summary()) == (before != 0)
    assert result.offset == pytest.approx(21 - 0.69 * before, abs=0.2)
    assert result.validate(data).fit_percent == pytest.approx(result.fit_percent, abs=1e-6)


def test_a_hit_at_the_first_sample_is_no_step_down(rng):
    u = 100.0 * (np.arange(800) < 2)
    result = fit(Data(u=u, y=oracle.held([2], [50, 1], u, 1.0) + 3 + rng.normal(0, 0.01, 800), dt=1.0))
    assert_allclose(result.beta, [50, 2], rtol=0.01)


def test_quantisation_makes_no_modes(rng):
    u = 40.0 * (np.arange(3000) >= 100)
    y = 22 + oracle.held([1.2], [200, 1], np.roll(u, 120) * (np.arange(3000) >= 120), 1.0) + rng.normal(0, 0.02, 3000)
    result = fit(Data(u=u, y=np.round(4 * y) / 4, dt=1.0))
    assert_allclose([*result.beta, result.model.delay], [200, 1.2, 120], rtol=0.01)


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


def disturbed_loop(rng, dither, terms=STAGE):
    """A force of about 1 N that is not logged acts on the plant."""
    d, force = dither * rng.standard_normal(8000), lfilter([0.3], [1, -0.95], rng.standard_normal(8000))
    plant = [(term.num, term.den) for term in terms]
    u, y = oracle.loop(plant, LOOP, np.zeros(8000), d + force, rng.normal(0, 1e-8, 8000), 5e-4)
    return u - force, y, d


@pytest.mark.parametrize("terms", [None, [RigidBody(), Mode()]])
@pytest.mark.parametrize(
    "options", [{}, {"controller": Controller(*LOOP)}, {"noise": (6, 4)}], ids=lambda o: "".join(o)
)
def test_a_force_that_disturbs_a_rigid_body(rng, terms, options):
    u, y, d = disturbed_loop(rng, 1.0)
    result = fit(data := Data(u=u, y=y, d=d, dt=5e-4), terms, **options)
    hz = np.array([20, 60, 140])
    error = np.abs(result.model.frequency_response(hz) - Model(STAGE).frequency_response(hz))
    assert len(result.model.poles) == 4
    assert np.all(error < 4 * result.response_error(hz))
    assert result.response_error(20) < 0.02 * np.abs(Model(STAGE).frequency_response(20))
    assert result.validate(data).uncorrelated
    assert any("fit percentage says little" in note for note in result.notes)


def test_a_loop_that_nothing_excited_is_noted(rng):
    u, y, _ = disturbed_loop(rng, 0.0)
    assert any("controller's inverse" in note for note in fit(Data(u=u, y=y, dt=5e-4)).notes)


def test_an_unstable_plant_fitted_as_stable_is_noted(rng):
    u, y, d = disturbed_loop(rng, 100.0, [Term(num=[0.2], den=[1, 0, -400])])
    result = fit(Data(u=u, y=y, d=d, dt=5e-4), Mode(), controller=Controller(*LOOP))
    assert any("stable=False" in note for note in result.notes)


@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("hz", [np.geomspace(0.1, 4000, 600), np.arange(1.0, 2001)], ids=["log", "linear"])
def test_response_over_many_decades_with_relative_noise(rng, hz, known):
    s, omega = 2j * np.pi * hz, 2 * np.pi * np.array([[140], [600]])
    modes = np.array([[-0.1], [0.15]]) / (s**2 + 0.04 * omega * s + omega**2)
    truth = (0.2 / s**2 + modes.sum(axis=0)) * np.exp(-3e-4 * s)
    measured = truth * (1 + 0.015 * (rng.standard_normal(len(hz)) + 1j * rng.standard_normal(len(hz))))
    result = fit(FrequencyData(hz=hz, response=measured, variance=np.abs(truth) ** 2 if known else None))
    assert [type(term) for term in result.model.terms] == [RigidBody, Mode, Mode]
    assert_allclose(result.model.frequency_response(hz), truth, rtol=0.03)
    assert ("grows with the size" in result.summary()) != known


def test_a_measured_response_holds_only_what_was_excited(rng):
    u = np.roll(multisine(4000, 1e-3, (2, 100)), 7)
    y = oracle.simulate([Mode(20.0, 0.05, 1.0)], u, 1e-3) + rng.normal(0, 0.01, 4000)
    assert fit(Data(u=u, y=y, dt=1e-3).frequency_response(), Mode()).fit_percent > 50


def test_a_measured_hit_fitted_as_held_is_noted(rng):
    t, model = np.arange(8192) / 4096, Model([Mode(45.0, 0.03, 1e-5, "acceleration")])
    u = 100 * np.exp(-0.5 * ((t - 0.02) / 4e-4) ** 2)
    y = np.fft.irfft(np.fft.rfft(u) * model.frequency_response(np.fft.rfftfreq(8192, t[1]))) + rng.normal(0, 1e-3, 8192)
    assert any('hold="bandlimited"' in note for note in fit(Data(u=u, y=y, dt=t[1])).notes)
    assert len(fit(Data(u=u, y=y, dt=t[1], hold="bandlimited")).model.poles) == 2


@pytest.mark.parametrize(
    "constrained",
    [Mode(gain=0.2, fixed="gain"), Mode(damping=0.01, fixed="damping"), Mode(bounds={"gain": (0, 0.5)})],
    ids=repr,
)
def test_a_constrained_term_finds_the_mode_that_suits_it(rng, constrained):
    u = rng.standard_normal(3000)
    y = oracle.simulate([Mode(20.0, 0.02, 1.0), Mode(52.0, 0.01, 0.2)], u, 1e-3) + rng.normal(0, 0.02, 3000)
    terms = fit(Data(u=u, y=y, dt=1e-3), [constrained, Mode()]).model.terms
    assert_allclose([term.hz for term in terms], [52, 20], rtol=1e-3)


def slow(rng, samples, pole):
    noise = lfilter([1], [1, -pole], rng.standard_normal(samples))
    return noise / noise.std()


MASS = [Term(num=[2], den=[1, 1.5, 0]), Mode(70.0, 0.02, -5e-6)]


@pytest.mark.parametrize("terms", [MASS, [Term(poles=1, integrators=1), Mode()]], ids=["started", "named"])
@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_drifting_mass_in_open_loop_keeps_its_mode(seed, terms):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-0.5, 1.5], 2000), 4)
    y = oracle.simulate(MASS, u - 0.3 + 0.05 * slow(rng, 8000, 0.995), 1e-3) + rng.normal(0, 1e-7, 8000)
    hz = np.array([5, 30, 70])
    response = fit(Data(u=u, y=y, dt=1e-3), terms, delay=0.0).model.frequency_response(hz)
    assert_allclose(response, Model(MASS).frequency_response(hz), rtol=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_a_level_loop_keeps_its_integrator(seed):
    rng, tank = np.random.default_rng(seed), Model([Term(num=[0.01], den=[10, 1, 0])], 4.0)
    r, load = np.repeat(rng.choice([-1.0, 1], 300), 20), 0.1 * slow(rng, 6000, 0.99)
    controller = Controller([2.008, -2], [1, -1])
    loop = tank.simulate_closed_loop(controller, 1.0, r=r, d=load, noise=rng.normal(0, 0.003, 6000))
    result, hz = fit(Data(u=loop.u - load, y=loop.y, r=r, dt=1.0), controller=controller), np.array([0.002, 0.02])
    assert_allclose(result.model.frequency_response(hz), tank.frequency_response(hz), rtol=0.05)
    assert len(result.model.poles) == 2


def test_an_odd_multisine_in_the_reference(rng):
    spectrum = np.zeros(1001, complex)
    spectrum[1:800:2] = np.exp(2j * np.pi * rng.random(400))
    r, force = np.tile(np.fft.irfft(spectrum), 6) * 1e-2, slow(rng, 12_000, 0.9)
    u, y = oracle.loop([(term.num, term.den) for term in STAGE], LOOP, r, force, rng.normal(0, 1e-7, 12_000), 5e-4)
    result = fit(Data(u=u - force, y=y, r=r, dt=5e-4, period=2000)[2000:], [RigidBody(), Mode()])
    assert result.model.terms[0].gain == pytest.approx(0.2, rel=0.02)
