"""Several channels and records, frequency responses, uneven stamps and missing samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
import systems
from arivc import Data, FrequencyData, Gain, Lag, Mode, Model, RigidBody, Term, fit, mac, multisine

MODES = [Mode(5.0, 0.03, 2.0), Mode(14.0, 0.01, -0.3)]
BETA = oracle.beta(oracle.from_arivc(MODES))


def within_errors(result, truth, share=0.1):
    assert np.all(np.abs(result.beta - truth) <= 4 * result.stderr)
    assert np.median(result.stderr / np.maximum(np.abs(truth), 1e-300)) < share


def test_several_channels_simulate_as_single_ones(rng):
    u, gains = rng.standard_normal((300, 2)), rng.standard_normal((3, 2))
    expected = np.column_stack([oracle.held([1], [0.1, 1], u @ row, 0.01) for row in gains])
    assert_allclose(Model([Lag(0.1, gains)]).simulate(u, 0.01), expected, atol=1e-12)


@pytest.mark.parametrize("shapes", [None, "real", "complex"])
@pytest.mark.parametrize("loop", ["open", "controller", "no controller"])
def test_structure_with_its_shapes(rng, loop, shapes):
    data = systems.plate(rng, 5000, closed=loop != "open")
    result = fit(data, controller=systems.PLATE_CONTROLLER if loop == "controller" else None, shapes=shapes)
    assert len(result.model.poles) == 6
    assert np.all(np.diag(mac([mode.shape for mode in result.model.modes], systems.PLATE_SHAPES)) > 0.999)
    assert np.all(np.diag(mac([mode.participation for mode in result.model.modes], systems.PLATE_DRIVES)) > 0.999)
    within_errors(result, oracle.beta(oracle.from_arivc(systems.PLATE.terms)))
    assert len(result.model.state_space()[0]) == (6 if shapes else 18)


def test_complex_shapes_and_their_realisation(rng):
    pole, shape, drive = -3 + 60j, np.array([1, 0.5j, -0.3 + 0.4j]), np.array([2 + 1j, -1j])
    residue, hz = np.outer(shape, drive), np.linspace(1, 20, 200)
    s = 2j * np.pi * hz[:, None, None]
    truth = residue / (s - pole) + residue.conj() / (s - pole.conjugate())
    result = fit(
        FrequencyData(hz=hz, response=truth + rng.normal(0, 1e-3, (200, 3, 2, 2)) @ [1, 1j]), [Mode()], shapes="complex"
    )
    assert_allclose(result.model.modes[0].shape, shape, atol=2e-3)
    a, b, c, d = result.model.state_space()
    assert len(a) == 2
    assert_allclose(c @ np.linalg.solve(s * np.eye(2) - a, b[None]) + d, result.model.frequency_response(hz), rtol=1e-9)


def test_units_and_order_of_channels_do_not_matter(rng):
    data, units, order = systems.plate(rng, 3000), np.array([1e-6, 1, 1e7]), [2, 0, 1]
    first = fit(data, [Mode()] * 3).model.frequency_response([30.0])[0]
    second = fit(Data(u=(data.u / units)[:, order], y=(data.y * units)[:, order], dt=data.dt), [Mode()] * 3).model
    assert_allclose(second.frequency_response([30.0])[0], (first * np.outer(units, units))[order][:, order], rtol=1e-4)


def test_a_noisy_output_does_not_spoil_a_clean_one(rng):
    u = rng.standard_normal(3000)
    y = oracle.simulate(MODES, u, 0.01)[:, None] + rng.standard_normal((3000, 2)) * [0.001, 1]
    both, clean = (fit(Data(u=u, y=outputs, dt=0.01), [Mode()] * 2) for outputs in (y, y[:, 0]))
    assert both.errors[0]["hz"] == pytest.approx(clean.errors[0]["hz"], rel=0.05)


def test_outputs_with_one_noise_add_no_confidence(rng):
    u = rng.standard_normal(3000)
    y = oracle.simulate(MODES, u, 0.01) + rng.normal(0, 0.1, 3000)
    twice, once = (fit(Data(u=u, y=outputs, dt=0.01), [Mode()] * 2) for outputs in (np.column_stack([y, 3 * y]), y))
    assert twice.errors[0]["hz"] == pytest.approx(once.errors[0]["hz"], rel=0.02)


def test_records_with_their_own_rate_state_and_offset(rng):
    records = []
    for samples, dt, offset in ((1500, 0.01, 3.0), (900, 0.004, -50.0), (2000, 0.02, 0.0)):
        u = rng.standard_normal(samples + 300)
        records.append(
            Data(u=u, y=Model(MODES, 0.013).simulate(u, dt) + offset + rng.normal(0, 0.02, len(u)), dt=dt)[300:]
        )
    result = fit(records)
    within_errors(result, BETA)
    assert_allclose(result.offset, [3, -50, 0], atol=0.005)
    assert result.model.delay == pytest.approx(0.013, abs=4 * result.delay_error)


def test_records_that_each_drive_one_input(rng):
    model, records = Model([Mode(5.0, 0.03, [[2.0, -1.0]])]), []
    for active in np.eye(2):
        u = rng.standard_normal((2000, 1)) * active
        records.append(Data(u=u, y=model.simulate(u, 0.01) + rng.normal(0, 0.02, 2000), dt=0.01))
    assert_allclose(fit(records).model.terms[0].gain, [[2, -1]], rtol=0.01)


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


def test_jitter_gaps_and_repeated_stamps(rng):
    steps = rng.uniform(0.005, 0.015, 1500)
    steps[[200, 700]], steps[[300, 301, 900]] = 0.6, 0
    t, u = np.cumsum(steps), rng.standard_normal(1500)
    result = fit(Data(u=u, y=Model(MODES, 0.017).simulate(u, t=t) + rng.normal(0, 0.02, 1500), t=t))
    within_errors(result, BETA)
    assert result.model.delay == pytest.approx(0.017, abs=4 * result.delay_error)


def test_steps_that_grow_by_five_decades(rng):
    t, taus = np.append(0, np.geomspace(1e-5, 100, 800)), np.array([1e-4, 1e-2, 3.0])
    y = -np.expm1(-t[:, None] / taus) @ [1, 2, 3] + rng.normal(0, 1e-3, len(t))
    result = fit(Data(u=np.ones_like(t), y=y, t=t), delay=0.0)
    assert_allclose([(lag.tau, lag.gain) for lag in result.model.terms], [(3, 3), (1e-2, 2), (1e-4, 1)], rtol=0.01)


@pytest.mark.parametrize(
    ("t", "even"),
    [
        (1.7e9 + np.arange(3000) * 1e-3, True),
        (np.cumsum(np.full(3000, 0.1)), True),
        (np.round(np.arange(3000) / 3000, 6), True),
        (np.array([float(f"{t:.6g}") for t in np.arange(3000) / 4096]), True),
        (np.float32(np.arange(3000) * 0.01), True),
        (np.datetime64("2024-01-01") + np.arange(3000) * np.timedelta64(10, "ms"), True),
        (np.arange(3000) + 1e-3 * np.sin(np.arange(3000)), False),
        (np.delete(np.arange(3001) * 0.01, 1500), False),
        (np.round(np.arange(3000) + 0.06 * np.sin(np.arange(3000) * np.pi / 2999 * 700), 1), False),
    ],
)
def test_only_rounding_passes_for_even(t, even):
    assert (Data(u=np.ones(3000), y=np.ones(3000), t=t).dt is not None) == even


@pytest.mark.parametrize("options", [{}, {"noise": (1, 0)}, {"band": (1, 30)}])
def test_missing_samples_are_left_out_and_counted(rng, options):
    u = rng.standard_normal(3000)
    y = oracle.simulate([*MODES, Gain(0.3)], u, 0.01) + rng.normal(0, 1e-3, 3000)
    y[rng.choice(2800, 100, replace=False)], y[2900:2950] = np.nan, np.nan
    result = fit(Data(u=u, y=y, dt=0.01), **options)
    within_errors(result, [*BETA, 0.3], 1e-3)
    assert "150 output samples are missing" in result.summary()
