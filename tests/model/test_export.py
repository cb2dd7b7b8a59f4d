"""A model as the systems of other tools."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io, signal

import systems
from arivc import Gain, Lag, Mode, Model, ModelError, RigidBody, Term

GAINS = np.array([[1.0, -2.0], [3e-6, 5e-6], [0.0, 7.0]])
MODELS = [
    Model(systems.BEAM.terms),
    Model(
        [
            RigidBody(3.0),
            Mode(2e3, 0.001, 1e-9, "acceleration"),
            Lag(100.0, 2.0),
            Gain(-0.1),
            Term(num=[1, 2], den=[1, 3, 3, 1, 0]),
        ]
    ),
    Model([systems.unfactored(systems.OPEN.terms)]),
    Model([Mode(5.0, 0.02, GAINS), RigidBody(np.outer([1, 2e-6, 3], [1, 1])), Gain(GAINS)]),
    Model([Mode(5.0, 0.02, GAINS.T), Lag(1.0, GAINS.T)]),
    systems.PLATE,
]
HZ = np.geomspace(0.01, 5000, 60)


def response(system, points):
    a, b, c, d = system.A, system.B, system.C, system.D
    return np.array([c @ np.linalg.solve(point * np.eye(len(a)) - a, b) + d for point in points])


@pytest.mark.parametrize("model", MODELS, ids=range(len(MODELS)))
def test_exports_have_the_models_response(model, tmp_path):
    model.to_mat(tmp_path / "model.mat")
    stored = io.loadmat(tmp_path / "model.mat")
    expected = model.frequency_response(HZ).reshape(len(HZ), model.outputs, model.inputs)
    for system in (model.to_control(), model.to_scipy(), signal.StateSpace(*(stored[name] for name in "ABCD"))):
        assert_allclose(response(system, 2j * np.pi * HZ), expected, rtol=1e-9, atol=1e-16 * np.abs(expected).max())


@pytest.mark.parametrize("samples", [0, 0.3, 2, 4.6])
@pytest.mark.parametrize("model", MODELS[1:4], ids=range(3))
def test_discrete_export_carries_the_delay(rng, model, samples):
    model, u = Model(model.terms, samples * 0.01), rng.standard_normal((100, model.inputs))
    expected = model.simulate(u, 0.01).reshape(100, -1)
    for found in (
        signal.dlsim(model.to_scipy(0.01), u)[1],
        control.forced_response(model.to_control(0.01), U=u.T, squeeze=False).outputs.T,
    ):
        assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


def test_a_delay_is_never_dropped_in_silence(tmp_path):
    model, hz = systems.BEAM, np.array([3.0, 100.0])
    for export in (model.to_control, model.to_scipy):
        with pytest.raises(ModelError, match="cannot hold the delay"):
            export()
    assert_allclose(model.to_control(pade=5)(2j * np.pi * hz), model.frequency_response(hz), rtol=1e-9)
    assert model.to_control(pade=0).nstates == 8
    model.to_mat(tmp_path / "beam.mat")
    assert io.loadmat(tmp_path / "beam.mat")["delay"] == model.delay
