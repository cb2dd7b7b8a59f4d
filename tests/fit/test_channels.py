"""Several channels and records."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
import systems
from arivc import Data, FrequencyData, Mode, Model, fit, mac
from helpers import BETA, MODES, within_errors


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
