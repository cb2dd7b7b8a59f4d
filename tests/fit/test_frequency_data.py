"""Fits of measured frequency responses."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arivc import Data, FrequencyData, Mode, Model, RigidBody, Term, fit, multisine
from helpers import BETA, MODES, bits, within_errors


def test_frequency_response_on_any_grid_with_variance(rng):
    hz = rng.permutation(np.append(0, np.geomspace(0.5, 40, 300)))
    variance = 10 ** rng.uniform(-6, 0, len(hz))
    noise = np.sqrt(variance / 2) * (rng.standard_normal((len(hz), 2)) @ [1, 1j])
    response = Model(MODES, 0.004).frequency_response(hz) + noise
    weighted = fit(FrequencyData(hz=hz, response=response, variance=variance))
    within_errors(weighted, BETA, 1e-3)
    assert weighted.model.delay == pytest.approx(0.004, abs=4 * weighted.delay_error)
    assert np.all(fit(FrequencyData(hz=hz, response=response), [Mode()] * 2).stderr > 10 * weighted.stderr)


def test_periodic_record_and_its_response_agree(rng):
    u, hz = multisine(1000, 0.01, (0.1, 30)), np.fft.rfftfreq(1000, 0.01)
    y = np.tile(np.fft.irfft(np.fft.rfft(u) * Model(MODES).frequency_response(hz)), 8) + rng.normal(0, 0.3, 8000)
    data = Data(u=np.tile(u, 8), y=y, dt=0.01, hold="bandlimited", period=1000)
    ratio = np.fft.rfft(y.reshape(8, -1).mean(axis=0))[1:301] / np.fft.rfft(u)[1:301]
    in_time = fit(data)
    for response in (FrequencyData(hz=hz[1:301], response=ratio), data.frequency_response()):
        assert np.all(
            np.abs(fit(response).beta - in_time.beta) < in_time.stderr * (1 if response.variance is None else 2)
        )
    assert_allclose(fit(FrequencyData(hz=hz[1:301], response=ratio)).stderr, in_time.stderr, rtol=0.2)


def test_zero_hertz_with_a_rigid_body():
    hz = np.arange(40.0)
    response = np.append(1e6, Model([RigidBody(50.0), MODES[0]]).frequency_response(hz[1:]))
    result = fit(FrequencyData(hz=hz, response=response), [RigidBody(), Mode()])
    assert result.beta[0] == pytest.approx(50)
    assert "0 Hz was left out" in result.summary()


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_few_lines_with_extra_phase_give_a_stable_model(order):
    hz = np.geomspace(0.05, 5, 8)
    data = FrequencyData(hz=hz, response=np.exp(-1j * np.radians(20)) / (1 + 2j * np.pi * hz * 0.5))
    for result in (fit(data, order=order), fit(data, Term(poles=order, zeros=order - 1))):
        assert len(result.model.poles) >= 1
        assert np.all(result.model.poles.real < 0)
        assert result.fit_percent > 70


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


@pytest.mark.parametrize("relative", [False, True])
def test_lines_outside_the_band_change_nothing(rng, relative):
    hz = np.linspace(0.1, 60, 600)
    truth, inside = Model(MODES).frequency_response(hz), (hz >= 2) & (hz <= 20)
    response = truth + (truth if relative else 1) * (rng.normal(0, 0.01, (600, 2)) @ [1, 1j])
    alone = fit(FrequencyData(hz=hz[inside], response=response[inside]), band=(2, 20))
    among_junk = fit(FrequencyData(hz=hz, response=np.where(inside, response, 1e6 * rng.random(600))), band=(2, 20))
    assert bits(among_junk) == bits(alone)
