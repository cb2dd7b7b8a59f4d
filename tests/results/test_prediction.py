"""`Result.predict` against rigs that are simulated here in fine steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter, lsim

from arivc import Data, DataError, Integrator, Lag, Model, fit


def lag(u, samples):
    """From the steady state of the first value."""
    keep = np.exp(-1 / samples)
    return u[0] + lfilter([0, 1 - keep], [1, -keep], u - u[0])


def stairs(rng, count=30, length=100):
    return np.repeat(rng.uniform(-1, 1, count), length)


def test_it_starts_steady_and_has_the_offset_and_the_limit(rng):
    def rig(u):
        return 135 + 1.8 * lag(np.minimum(u, 40.5), 12)

    u, fresh = 40 + stairs(rng, 100, 30), 40 + stairs(rng, 10, 30)
    result = fit(Data(u=u, y=rig(u) + rng.normal(0, 0.005, len(u)), dt=2.0))
    assert_allclose(result.predict(fresh, 2.0), rig(fresh), atol=0.01)
    assert_allclose(result.predict(fresh, t=2.0 * np.arange(len(fresh))), rig(fresh), atol=0.01)


def test_an_integrator_starts_at_rest_and_stands_still_under_the_inputs_offset(rng):
    u, fresh = 5 + stairs(rng), 5 + stairs(rng, 5)
    level = 20 + 0.01 * np.cumsum(np.append(0, u[:-1] - 5.2))
    result = fit(Data(u=u, y=level + rng.normal(0, 1e-3, len(u)), dt=1.0), [Integrator()], delay=0)
    assert_allclose(result.predict(fresh, 1.0), 20 + 0.01 * np.cumsum(np.append(0, fresh[:-1] - 5.2)), atol=2e-3)


def test_a_stated_hold_is_kept(rng):
    t, u = np.arange(500.0), np.append(0, rng.standard_normal(499))
    y = lsim(([2.0], [3.0, 1.0]), u, t)[1]
    result = fit(Data(u=u, y=y + rng.normal(0, 1e-4, len(u)), dt=1.0, hold="foh"), [Lag()], delay=0)
    assert_allclose(result.predict(u, 1.0), y, atol=1e-3)


def motor(u, substeps=20):
    """The speed and the position of a load with a time constant of 40 samples, and friction of 0.2."""
    speed, position, logged = 0.0, 0.0, []
    for drive in u:
        logged.append((speed, position))
        for _ in range(substeps):
            drag = 0.2 * np.sign(speed) if speed else np.clip(drive, -0.2, 0.2)
            new = speed + (drive - drag - speed) / (40 * substeps)
            speed = 0.0 if new * speed < 0 else new
            position += speed / substeps
    return np.transpose(logged)


@pytest.mark.parametrize("sensor", [0, 1], ids=["speed", "position"])
def test_friction_brakes_and_holds_the_load(rng, sensor):
    u = np.repeat(np.append(0, rng.uniform(0.4, 1.5, 24) * np.resize([1, -1], 24)), 150)
    y = motor(u)[sensor]
    result = fit(Data(u=u, y=y + rng.normal(0, 1e-3, len(u)), dt=1.0))
    fresh = np.repeat([0, 0.15, 1.0, -0.1, -0.8], 200)
    wanted, found = motor(fresh)[sensor], result.predict(fresh, 1.0)
    assert np.ptp(found[:400]) < 1e-3 * np.ptp(wanted)
    assert_allclose(found - found[0], wanted, atol=0.02 * np.ptp(wanted))


def test_several_channels_and_bad_input(rng):
    plant, u = Model([Lag(5.0, [[1.0, 2.0], [-1.0, 0.5]])]), rng.standard_normal((800, 2))
    y = plant.simulate(u, 1.0) + np.array([10, -3]) + rng.normal(0, 1e-3, u.shape)
    result = fit(Data(u=u, y=y, dt=1.0), [Lag()], delay=0)
    assert_allclose(result.predict(np.ones((4, 2)), 1.0), [[13, -3.5]] * 4, atol=2e-3)
    with pytest.raises(DataError, match="2 inputs"):
        result.predict(np.ones(4), 1.0)
    with pytest.raises(DataError, match="dt"):
        result.predict(np.ones((4, 2)))


def test_it_ends_where_the_sensor_clips(rng):
    u, fresh = stairs(rng, 300, 10), stairs(rng, 30, 10)
    result = fit(Data(u=u, y=np.minimum(lag(u, 5) + rng.normal(0, 0.002, len(u)), 0.5), dt=1.0))
    assert_allclose(result.predict(fresh, 1.0), np.minimum(lag(fresh, 5), 0.5), atol=0.005)
