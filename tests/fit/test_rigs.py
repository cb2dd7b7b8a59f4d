"""Experiments as they go on real rigs: step tests, hits, coarse sensors and drift."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
from arivc import Data, Lag, Mode, Model, Term, fit
from helpers import slow, step_test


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


def test_a_measured_hit_fitted_as_held_is_noted(rng):
    t, model = np.arange(8192) / 4096, Model([Mode(45.0, 0.03, 1e-5, "acceleration")])
    u = 100 * np.exp(-0.5 * ((t - 0.02) / 4e-4) ** 2)
    y = np.fft.irfft(np.fft.rfft(u) * model.frequency_response(np.fft.rfftfreq(8192, t[1]))) + rng.normal(0, 1e-3, 8192)
    assert any('hold="bandlimited"' in note for note in fit(Data(u=u, y=y, dt=t[1], hold="zoh")).notes)
    assert len(fit(Data(u=u, y=y, dt=t[1])).model.poles) == 2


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
