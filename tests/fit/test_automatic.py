"""Structure and start values from the data alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import oracle
import systems
from arivc import Data, Gain, Integrator, Lag, Mode, Model, RigidBody, Term, fit, prbs
from helpers import noisy


@pytest.mark.parametrize("share", [0, 0.05])
@pytest.mark.parametrize(
    "terms",
    [
        [Mode(2.0, 0.02, 1.0), Mode(9.0, 0.05, -0.3)],
        [Mode(2.0, 0.02, 1.0, "velocity"), Mode(9.0, 0.05, 0.3, "velocity")],
        [Mode(2.0, 0.02, 1.0, "acceleration"), Mode(9.0, 0.05, 0.1, "acceleration")],
        [Lag(1.0, 2.0), Lag(0.05, -0.5)],
        [Lag(0.3, 2.0), Gain(0.5)],
        [Integrator(2.0), Lag(0.1, 1.0)],
        [RigidBody(30.0), Mode(8.0, 0.02, 0.1)],
        [Term(num=[0.05, 1], den=[0.001, 0.003, 1])],
    ],
    ids=lambda terms: "+".join(type(term).__name__ + getattr(term, "sensor", "")[:3] for term in terms),
)
def test_terms_come_back_by_their_physical_names(rng, terms, share):
    result = fit(noisy(rng, Model(terms), rng.standard_normal(6000), share))
    assert [type(term) for term in result.model.terms] == [type(term) for term in terms]
    assert result.model.delay == 0
    assert_allclose(result.beta, oracle.beta(oracle.from_arivc(terms)), rtol=0.05 if share else 1e-6)
    assert result.notes == ()


@pytest.mark.parametrize(
    "other", [Mode(9.4, 0.02, 0.05), Mode(20.0, 0.01, 2e-4), Mode(5.0, 0.5, 0.3), Lag(0.05, 0.3)], ids=repr
)
def test_plain_peaks_hide_no_close_weak_or_broad_term(rng, other):
    terms = [Mode(2.0, 0.02, 1.0), Mode(9.0, 0.02, -0.3), Mode(30.0, 0.01, 0.02), other]
    truth = Model(terms, 0.013)
    result = fit(noisy(rng, truth, rng.standard_normal(8000), 0.01))
    assert len(result.beta) == len(oracle.beta(oracle.from_arivc(terms)))
    assert_allclose(*(np.sort_complex(1j * model.poles) for model in (result.model, truth)), rtol=0.02)


def test_beam_and_its_delay_from_the_data_alone(rng):
    result = fit(systems.beam(rng))
    assert np.all(np.abs(result.beta - systems.BEAM_BETA) < 4 * result.stderr)
    assert result.model.delay == pytest.approx(4 / 4096, abs=4 * result.delay_error)


def test_rao_garnier(rng):
    truth = Model([Term(num=[-6400, 1600], den=[1, 5, 408, 416, 1600])])
    for seed in range(10):
        u = prbs(7161, bit=7, seed=seed)
        y = truth.simulate(u, 0.01)
        result = fit(Data(u=u, y=y + rng.normal(0, y.std() / 10**0.5, len(u)), dt=0.01), Term(poles=4, zeros=1))
        assert np.all(np.abs(result.beta - [0.26, 0.255, 0.003125, 0.000625, 1, -4]) < 4 * result.stderr)


@pytest.mark.parametrize(
    "colour", [[1], [1, -0.95], [1, -1], [1, -1.8, 0.98]], ids=["white", "slow", "drift", "resonant"]
)
def test_pure_noise_has_no_dynamics(rng, colour):
    for _ in range(5):
        u, noise = rng.standard_normal((2, 4000))
        result = fit(Data(u=u, y=lfilter([1], colour, noise), dt=1))
        assert result.model.terms == ()
        assert "No dynamics were found" in result.summary()
    assert not result.model.simulate(u, 1).any()


def test_hum_is_not_a_mode(rng):
    data = noisy(rng, Model([Mode(5.0, 0.05, 1.0)]), rng.standard_normal(8000), 0.1)
    hum = 0.3 * np.sin(2 * np.pi * 16.67 * data.t)
    assert [round(mode.hz) for mode in fit(Data(u=data.u, y=data.y + hum, dt=0.01)).model.modes] == [5]


def test_order_is_a_ceiling_and_runners_up_are_shown(rng):
    data = systems.open_loop(rng, 20_000)
    small, large = fit(data, order=4), fit(data, order=20)
    assert (len(small.model.poles), len(large.model.poles)) == (4, 8)
    assert "more poles than were allowed" in small.summary()
    assert large.trials[0] == (large.model, 0)
    assert all(trial.score > 0 for trial in large.trials[1:])
    assert "Runners-up" in large.summary()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_change_only_the_units(rng, unit):
    data = noisy(rng, Model([Mode(2.0, 0.02, 1.0), Lag(0.05, 2.0)], 0.023), rng.standard_normal(4000), 0.1)
    hz = np.geomspace(0.1, 40, 30)
    expected = fit(data).model.frequency_response(hz)
    assert fit(data).model.frequency_response(hz).tolist() == expected.tolist()
    for time, u, y in ((unit, 1, 1), (1, unit, 1), (1, 1, unit)):
        model = fit(Data(u=data.u * u, y=data.y * y, dt=0.01 * time)).model
        assert_allclose(model.frequency_response(hz / time) * u / y, expected, rtol=1e-6)


@pytest.mark.parametrize(("hz", "damping", "delay"), [(0.156, 0.01, 0.1), (0.156, 0.156, 0.3), (0.23, 0.156, 0.5)])
def test_without_noise_a_delay_beats_the_zeros_that_imitate_it(hz, damping, delay):
    u = np.random.default_rng(0).standard_normal(2500)
    model = fit(Data(u=u, y=Model([Mode(hz, damping, -1.0)], delay).simulate(u, 1.0) + 3, dt=1.0)[500:]).model
    assert [type(term) for term in model.terms] == [Mode]
    assert model.delay == pytest.approx(delay, abs=1e-8)


@pytest.mark.parametrize("delay", [0.97, 2.0, 3.9])
@pytest.mark.parametrize("hz", [[0.35], [0.1, 0.3], [0.01, 0.09, 0.16, 0.21, 0.27]], ids=str)
@pytest.mark.parametrize("damping", [0.01, 0.06])
def test_fast_modes_keep_their_form_where_the_delay_nears_a_whole_sample(rng, hz, damping, delay):
    """Zeros, with a direct gain or a fast lag, fit as well a sample earlier or later."""
    modes = [Mode(own, damping, (-0.8) ** k) for k, own in enumerate(hz)]
    u = rng.standard_normal(8000)
    y = Model(modes, delay).simulate(u, 1.0)
    model = fit(Data(u=u, y=y + rng.normal(0, 0.1 * y.std(), len(y)), dt=1.0)).model
    assert [(type(term), getattr(term, "sensor", None)) for term in model.terms] == [(Mode, "position")] * len(hz)
    assert model.delay == pytest.approx(delay, abs=0.02)
