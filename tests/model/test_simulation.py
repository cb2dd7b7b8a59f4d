"""Filters against closed forms, SciPy and high-precision arithmetic."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import oracle
import systems
from arivc import Controller, Gain, Integrator, Lag, Mode, Model, ModelError, RigidBody, Term

TERMS = [
    Mode(3.0, 0.01, 2.0),
    Mode(3.0, 1.0, 2.0, "velocity"),
    Mode(7.0, 0.2, 1e-3, "acceleration"),
    Lag(0.1, -3.0),
    Gain(0.5),
    Integrator(2.0),
    RigidBody(3.0),
    Term(num=[1, 2], den=[0.1, 1, 0]),
    Term(num=[3, 1, 4, 1, 5], den=np.poly([-20] * 4)),
    Term(num=[1, 1], den=[1, 2, 5, 0, 0, 0]),
]


def close(found, expected, tolerance=1e-10):
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("samples", [1, 127, 257, 700])
@pytest.mark.parametrize("term", TERMS, ids=repr)
def test_held_input_matches_scipy(rng, term, samples):
    u = rng.standard_normal(samples)
    close(Model([term]).simulate(u, 0.01), oracle.held(term.num, term.den, u, 0.01))


@pytest.mark.parametrize("hold", ["zoh", "foh"])
@pytest.mark.parametrize("tenths", [0, 3, 10, 47])
def test_fractional_delay_matches_a_finer_grid(rng, hold, tenths):
    u, fine = rng.standard_normal(200), np.arange(1991)
    dense = np.repeat(u, 10)[:1991] if hold == "zoh" else np.interp(fine / 10, np.arange(200), u)
    terms = TERMS[:4] + TERMS[5:]
    late = sum(signal.lsim((t.num, t.den), dense, fine * 1e-3, interp=hold == "foh")[1] for t in terms)
    expected = np.concatenate([np.zeros(tenths), late])[:1991:10]
    close(Model(terms, tenths * 1e-3).simulate(u, 0.01, hold), expected, 1e-9)


@pytest.mark.parametrize("hold", ["zoh", "foh"])
@pytest.mark.parametrize("delay", [0, 7])
def test_uneven_stamps_match_a_finer_grid(rng, hold, delay):
    ticks = np.cumsum(np.append(0, rng.choice([1, 2, 9, 10, 11, 300], 150)))
    u, fine = rng.standard_normal(len(ticks)), np.arange(ticks[-1] + 1)
    dense = u[np.searchsorted(ticks, fine, "right") - 1] if hold == "zoh" else np.interp(fine, ticks, u)
    model = Model(TERMS[:9], delay * 1e-3)
    close(model.simulate(u, t=5 + ticks * 1e-3, hold=hold), model.simulate(dense, 1e-3, hold)[ticks], 1e-9)


def test_bandlimited_input_gives_the_steady_sine():
    t, model = np.arange(1000) * 0.01, Model([Mode(20.0, 0.2, 1.0), Gain(0.7)], 0.013)
    expected = (model.frequency_response([31.0]) * np.exp(2j * np.pi * 31 * t)).real
    close(model.simulate(np.cos(2 * np.pi * 31 * t), 0.01, "bandlimited")[200:], expected[200:], 1e-5)


@pytest.mark.parametrize("dt", [0.05, 1e-3, 1e-6])
def test_light_modes_and_a_rigid_body_match_high_precision(rng, dt):
    modes, u = [Mode(hz, 0.005, 1 / hz) for hz in (0.3, 1.1, 2.9, 7.0)], rng.standard_normal(1500)
    with mpmath.workdps(50):
        step, expected = mpmath.mpf(dt), [mpmath.mpf(0)] * len(u)
        position = speed = mpmath.mpf(0)
        for k, force in enumerate(u):
            expected[k] += 2 * position
            position, speed = position + speed * step + force * step**2 / 2, speed + force * step
        for mode in modes:
            omega, zeta = 2 * mpmath.pi * mode.hz, mpmath.mpf(mode.damping)
            pole, state = omega * (-zeta + 1j * mpmath.sqrt(1 - zeta**2)), mpmath.mpc(0)
            decay = mpmath.exp(pole * step)
            for k, force in enumerate(u):
                expected[k] += mode.gain * omega**2 * state.imag / pole.imag
                state = decay * state + (decay - 1) / pole * float(force)
    close(Model([RigidBody(2.0), *modes]).simulate(u, dt), np.array(expected, float), 1e-11)


def test_closed_loop_matches_a_sample_by_sample_loop(rng):
    r, d, noise = rng.standard_normal((3, 500))
    controller = systems.RIGID_CONTROLLER
    data = systems.RIGID.simulate_closed_loop(controller, 1e-3, r=r, d=d, noise=noise)
    u, y = oracle.loop(
        [(t.num, t.den) for t in systems.RIGID.terms], (controller.num, controller.den), r, d, noise, 1e-3
    )
    close(data.u, u)
    close(data.y, y)


@pytest.mark.parametrize("delay", [0.0, 0.004, 0.02])
def test_loop_through_direct_gains_obeys_both_its_equations(rng, delay):
    model, controller = Model([Lag(0.1, 2.0), Gain(0.3)], delay), Controller.pid(0.5, 0.05, 0.1)
    data = model.simulate_closed_loop(controller, 0.01, r=rng.standard_normal(300))
    error = data.r - data.y
    close(data.y, model.simulate(data.u, 0.01))
    close(data.u, 0.5 * error + 0.05 * np.cumsum(error) + 0.1 * np.diff(error, prepend=0))


def test_overflow_is_an_error():
    with pytest.raises(ModelError, match="does not stabilise"):
        Model([Integrator(1.0)]).simulate_closed_loop(Controller.pid(-1000), 0.01, r=np.ones(5000))


def test_several_channels_simulate_as_single_ones(rng):
    u, gains = rng.standard_normal((300, 2)), rng.standard_normal((3, 2))
    expected = np.column_stack([oracle.held([1], [0.1, 1], u @ row, 0.01) for row in gains])
    assert_allclose(Model([Lag(0.1, gains)]).simulate(u, 0.01), expected, atol=1e-12)
