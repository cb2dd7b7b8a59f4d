"""Rigs that distort or drift: the modes are the rig's own, the fault is named, and the errors allow for it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

from arivc import Data, Mode, Model, fit
from benchmarks.records.distorting import FAULTS, INPUTS, Rigs, has_the_modes
from helpers import kinds


@pytest.mark.parametrize("excitation", INPUTS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_weakly_nonlinear_rig_has_its_own_modes(rng, fault, excitation):
    rigs = Rigs(np.array([[18.0, 83]]), np.array([[0.02, 0.025]]), np.array([[1, 0.15]]), np.array([0.08]))
    ((record, twin),) = rigs.records(rng, fault, excitation)
    result, clean = fit(record), fit(twin)
    assert has_the_modes(result, [18, 83])
    # The ringing after steps lies on too few lines for a fault to be told from a disturbing force every time.
    assert kinds(result) & {"nonlinear", "misfit", "friction"} or excitation == "steps"
    assert not kinds(result) & {"time_varying", "phase_sign", "input_noise"}
    assert has_the_modes(clean, [18, 83])
    assert len(clean.model.poles) == 4
    assert clean.findings == ()


def test_a_resonance_that_drifts_is_one_mode(rng):
    u, state, y = rng.standard_normal(12_000), 0j, np.empty(12_000)
    for k, omega in enumerate(np.linspace(0.24, 0.255, len(u))):
        y[k], state = state.imag, state * np.exp(omega * (1j - 0.012)) + u[k]
    result = fit(Data(u=u, y=y + rng.normal(0, 0.01 * y.std(), len(u)), dt=1.0))
    assert [mode.hz * 2 * np.pi for mode in result.modes] == pytest.approx([0.2475], rel=0.02)
    assert kinds(result) & {"time_varying", "feedback", "maybe_unstable"} == {"time_varying"}


@pytest.mark.parametrize("second", [Mode(41.0, 0.012, 0.6), Mode(170.0, 0.01, 1e-4)], ids=["twin", "weak"])
def test_a_quiet_linear_record_keeps_every_mode(rng, second):
    u = rng.standard_normal(15_000)
    y = Model([Mode(40.0, 0.015, 1.0), second]).simulate(u, 1e-3)
    result = fit(Data(u=u, y=y + rng.normal(0, 1e-4, len(u)), dt=1e-3))
    assert_allclose([mode.hz for mode in result.modes], [40, second.hz], rtol=1e-3)
    assert result.findings == ()


def test_a_mode_beyond_the_band_only_shapes_the_response(rng):
    plant, u = Model([Mode(30.0, 0.02, 1.0), Mode(120.0, 0.02, 0.5)]), rng.standard_normal(10_000)
    data = Data(u=u, y=plant.simulate(u, 1e-3) + rng.normal(0, 1e-3, len(u)), dt=1e-3)
    result = fit(data, band=(5, 90))
    assert (len(result.model.modes), [round(mode.hz) for mode in result.modes]) == (2, [30])
    assert result.summary().count("shaping terms") == 1
    assert len(fit(data, [Mode(30.0), Mode(120.0)], band=(5, 90)).modes) == 2


def test_diffusion_on_logarithmic_times_takes_few_lags(rng):
    t = np.geomspace(1e-6, 10, 200)
    y = np.sqrt(t / (t + 0.1)) + rng.normal(0, 1e-6, len(t))
    result = fit(Data(u=np.ones_like(t), y=y, t=t))
    grid = np.column_stack([np.ones_like(t), -np.expm1(-t[:, None] / np.geomspace(1e-6, 10, 50))])
    best = 100 * (1 - nnls(grid, y, maxiter=10_000)[1] / np.linalg.norm(y - y.mean()))
    assert result.fit_percent > best - 0.3
    assert len(result.model.poles) <= 12
    assert result.modes == ()
