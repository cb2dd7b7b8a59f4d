"""The nonparametric response of a record."""

import numpy as np
import pytest

import oracle
import systems
from arivc import Data, Mode, fit, multisine


@pytest.mark.parametrize("closed", [False, True])
def test_nonparametric_response_scatters_about_the_truth(rng, closed):
    data, model = (
        (systems.rigid_loop(rng, 20_000, 0.02), systems.RIGID)
        if closed
        else (systems.open_loop(rng, 20_000), systems.OPEN)
    )
    measured = data.frequency_response()
    chosen = (measured.hz > 0.003 / data.dt) & (measured.hz < 0.1 / data.dt)
    scores = np.abs(measured.response - model.frequency_response(measured.hz))[chosen] ** 2 / measured.variance[chosen]
    assert np.median(scores) == pytest.approx(np.log(2), rel=0.5)
    assert 0 <= measured.coherence.min() < 0.5 < measured.coherence.max() <= 1


def test_a_measured_response_holds_only_what_was_excited(rng):
    u = np.roll(multisine(4000, 1e-3, (2, 100)), 7)
    y = oracle.simulate([Mode(20.0, 0.05, 1.0)], u, 1e-3) + rng.normal(0, 0.01, 4000)
    assert fit(Data(u=u, y=y, dt=1e-3).frequency_response(), Mode()).fit_percent > 50
