"""Each family draws a random system, and returns it with its record and the options that a user would know.

A record has an offset, a delay of 0 to 5 samples and coloured noise at 20 dB. Modes lie between 0.5 % and 30 % of the
sample rate, with damping 0.005 to 0.1, and their peaks lie within a factor of ten.
"""

import numpy as np
from scipy.signal import chirp, lfilter

import arivc
import systems

SAMPLES, DT, LEAD = 20_000, 1e-3, 2000
HZ = np.geomspace(1, 400, 2000)


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def apart(rng, count, low, high, ratio):
    while np.any(np.diff(np.log(values := np.sort(log_uniform(rng, low, high, count)))) < np.log(ratio)):
        pass
    return values


def mode(rng, hz):
    damping = log_uniform(rng, 0.005, 0.1)
    return arivc.Mode(hz, damping, rng.choice([-2, 2]) * damping * log_uniform(rng, 1, 10))


def modes(rng, most=6):
    return [mode(rng, hz) for hz in apart(rng, rng.integers(1, most + 1), 5, 300, 1.15)]


def close_modes(rng):
    first = mode(rng, log_uniform(rng, 10, 200))
    return [
        first,
        arivc.Mode(first.hz * (1 + rng.uniform(1, 3) * first.damping), first.damping, first.gain * rng.uniform(0.5, 2)),
    ]


def lags(rng):
    return [arivc.Lag(tau, rng.uniform(0.5, 2)) for tau in apart(rng, rng.integers(1, 4), 2e-3, 0.3, 5)]


def coloured(rng, deviation):
    noise = lfilter([1, rng.uniform(-0.5, 0.5)], [1, -rng.uniform(0.5, 0.95)], rng.standard_normal(SAMPLES))
    return noise * deviation / noise.std()


def record(rng, terms, u):
    """The record is the end of the response; any samples before it leave the system in motion."""
    model = arivc.Model(terms, rng.uniform(0, 5) * DT)
    clean = model.simulate(u, DT)[-SAMPLES:]
    y = clean + coloured(rng, 0.1 * clean.std()) + rng.normal(0, 3) * clean.std()
    return model, arivc.Data(u=u[-SAMPLES:], y=y, dt=DT), {}


def rigid_loop(rng):
    hz = rng.uniform(50, 150)
    terms = [arivc.RigidBody(100.0), arivc.Mode(hz, log_uniform(rng, 0.02, 0.1), -100 / (2 * np.pi * hz) ** 2)]
    model, controller = arivc.Model(terms, rng.uniform(0, 2) * DT), systems.RIGID_CONTROLLER
    r = rng.standard_normal(SAMPLES + LEAD)
    noise = np.resize(coloured(rng, 0.1 * model.simulate_closed_loop(controller, DT, r=r).y.std()), len(r))
    return model, model.simulate_closed_loop(controller, DT, r=r, noise=noise)[LEAD:], {"controller": controller}


def disturbed_loop(rng):
    """The same plant is excited at its input, and a slow force of the same size is not logged."""
    model, _, options = rigid_loop(rng)
    d, force = rng.standard_normal(SAMPLES), coloured(rng, 1.0)
    data = model.simulate_closed_loop(options["controller"], DT, d=d + force, noise=rng.normal(0, 1e-5, SAMPLES))
    return model, arivc.Data(u=data.u - force, y=data.y, d=d, dt=DT)[LEAD:], options


def white(rng):
    return rng.standard_normal(SAMPLES + LEAD)


def hit(rng):
    return np.sin(np.pi / 4 * np.clip(np.arange(SAMPLES) - rng.integers(50, 500), 0, 4))


FAMILIES = {
    "modes": lambda rng: record(rng, modes(rng), white(rng)),
    "close": lambda rng: record(rng, close_modes(rng), white(rng)),
    "lags": lambda rng: record(rng, lags(rng), white(rng)),
    "rigid": rigid_loop,
    "step": lambda rng: record(rng, modes(rng, 3), 1.0 * (np.arange(SAMPLES) >= rng.integers(50, 500))),
    "hammer": lambda rng: record(rng, modes(rng, 3), hit(rng)),
    "sweep": lambda rng: record(rng, modes(rng), chirp(np.arange(SAMPLES) * DT, 1, SAMPLES * DT, 400, "logarithmic")),
    "force": disturbed_loop,
}


def draw(family, seed):
    """This returns the family's system, record and options for a seed."""
    return FAMILIES[family](np.random.default_rng([list(FAMILIES).index(family), seed]))
