"""Loops that are tight, disturbed or unstable without their controller."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import bilinear, lfilter

import oracle
import systems
from arivc import Controller, Data, Lag, Mode, Model, RigidBody, Term, fit
from helpers import slow
from systems import AS_IN_THE_PAPER as PAPER


@pytest.mark.parametrize("terms", [[Term(poles=2)], [Lag(), Lag()], None], ids=["term", "lags", "chosen"])
@pytest.mark.parametrize("known", [True, False], ids=["controller", "no controller"])
def test_unstable_plant_under_its_controller(rng, terms, known):
    controller, r = Controller.pid(20, 0, 500), rng.standard_normal(10_000)
    u, y = oracle.loop(
        [([1], [1, 0, -4])], (controller.num, controller.den), r, 0 * r, rng.normal(0, 0.01, len(r)), 0.01
    )
    data = Data(u=u, y=y, r=r, dt=0.01)
    result = fit(data[:6000], terms, controller=controller if known else None, stable=False)
    assert_allclose(np.sort(result.model.poles.real), [-2, 2], rtol=0.03)
    assert result.validate(data[6000:]).fit_percent > 90


@pytest.mark.parametrize("controller", [systems.RIGID_CONTROLLER, None], ids=["controller", "no controller"])
def test_tight_loop_is_unbiased(rng, controller):
    """Ignoring the loop gives 40. The scoreboard's `tight-loop` holds the mean of 30 fits to 100 ± 3."""
    start = [RigidBody(90.0), Mode(58.0, 0.03, -6e-4)]
    gains = [
        fit(systems.rigid_loop(rng, 20_000, 0.15), start, controller=controller, delay=0.0).beta[0] for _ in range(4)
    ]
    assert np.mean(gains) == pytest.approx(100, abs=12)


def test_a_start_that_the_controller_does_not_stabilise(rng):
    data = systems.rigid_loop(rng, 10_000, 0.01)
    result = fit(data, [RigidBody(-5000.0), Mode(50.0, 0.1, 1.0)], controller=systems.RIGID_CONTROLLER, **PAPER)
    assert result.model.terms[0].gain == pytest.approx(100, rel=0.02)


STAGE = [RigidBody(0.2), Mode(140.0, 0.02, -0.1 / (2 * np.pi * 140) ** 2)]
CROSSOVER = 2 * np.pi * 20
LOOP = bilinear(
    np.convolve([3 / CROSSOVER, 1], [1, CROSSOVER / 6]) * 5 * CROSSOVER**2 / 3, [1 / (3 * CROSSOVER), 1, 0], 2000
)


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
