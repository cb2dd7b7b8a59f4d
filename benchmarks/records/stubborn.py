"""No linear model fits these records, which can make a search long. Each has a clean twin to compare the time with."""

import numpy as np
from scipy import signal

import arivc


def twin(result, data):
    """The twin has the same input and timestamps, and the output of the fitted physical terms with 1 % of noise."""
    shaping = {mode.term for mode in result.model.modes} - {mode.term for mode in result.modes}
    terms = [term for index, term in enumerate(result.model.terms) if index not in shaping]
    model, rng = arivc.Model(terms or result.model.terms, hold=result.model.hold), np.random.default_rng(2**31)
    clock = {"dt": data.dt} if data.dt else {"t": data.t}
    y = model.simulate(data.u, **clock)
    return arivc.Data(u=data.u, y=y + 0.01 * y.std(0) * rng.standard_normal(y.shape), **clock)


def drifting_resonance(rng):
    u, state, y = rng.standard_normal(20_000), 0j, np.empty(20_000)
    for k, omega in enumerate(np.linspace(0.25, 0.235, len(u))):
        y[k], state = state.imag, state * np.exp(omega * (1j - 0.01)) + u[k]
    return arivc.Data(u=u, y=y + rng.normal(0, 0.02 * y.std(), len(u)), dt=1e-3)


def wandering_load(rng):
    u = np.repeat(np.append(0, rng.uniform(-1, 1, 15)), 200)
    y = arivc.Model([arivc.Lag(25, 2)], 6).simulate(u, 1) + np.cumsum(rng.normal(0, 0.01, len(u)))
    return arivc.Data(u=u, y=y + rng.normal(0, 0.01, len(u)), dt=1)


def noisy_input(rng):
    u = signal.lfilter([1], [1, -0.7], rng.standard_normal(20_000))
    y = arivc.Model([arivc.Mode(20, 0.01, 1), arivc.Mode(90, 0.01, 0.1)]).simulate(u, 1e-3)
    return arivc.Data(u=u + rng.normal(0, 0.05, len(u)), y=y + rng.normal(0, 1e-5, len(u)), dt=1e-3)


def diffusion(rng):
    t = np.geomspace(1e-6, 10, 200)
    return arivc.Data(u=np.ones_like(t), y=np.sqrt(t / (t + 0.1)) + rng.normal(0, 1e-6, len(t)), t=t)


def softening_ring(rng):
    """A mode is hit, and its frequency rises as it dies out."""
    k = np.arange(8000)
    u, ring = np.exp(-0.5 * ((k - 40) / 1.5) ** 2), np.exp(-0.001 * k)
    y = signal.fftconvolve(u, ring * np.sin(np.cumsum(0.3 * (1 - 0.005 * ring**2))))[: len(k)]
    return arivc.Data(u=u + rng.normal(0, 1e-4, len(k)), y=y + rng.normal(0, 1e-3, len(k)), dt=1e-4)
