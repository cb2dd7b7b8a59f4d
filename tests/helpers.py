"""Records and checks that tests of several topics use."""

import os

import numpy as np
import pytest
from scipy.signal import lfilter

import oracle
from arivc import Data, Lag, Mode, Model


def noisy(rng, model, u, share, dt=0.01, pole=0.8):
    y, noise = model.simulate(u, dt), lfilter([1], [1, -pole], rng.standard_normal(len(u)))
    return Data(u=u, y=y + share * np.diff(y).std() * noise / noise.std(), dt=dt)


MODES = [Mode(5.0, 0.03, 2.0), Mode(14.0, 0.01, -0.3)]
BETA = oracle.beta(oracle.from_arivc(MODES))


def within_errors(result, truth, share=0.1):
    assert np.all(np.abs(result.beta - truth) <= 4 * result.stderr)
    assert np.median(result.stderr / np.maximum(np.abs(truth), 1e-300)) < share


MODE = Mode(5.0, 0.03, 2.0)


def record(rng, terms=(MODE,), noise=0.02, samples=3000, dt=0.01):
    u = rng.standard_normal(samples)
    return Data(u=u, y=oracle.simulate(terms, u, dt) + rng.normal(0, noise, samples), dt=dt)


HEATER = [Lag(140.0, 0.8), Lag(20.0, -0.11)]


def step_test(rng, before, start, after, terms=HEATER):
    """The system is steady at the input `before`."""
    u = np.where(np.arange(800) < start, before, after)
    y = oracle.simulate(terms, np.append(np.zeros(5), u - before)[:800], 1.0) + 21
    return Data(u=u, y=y + rng.normal(0, 0.05, 800), dt=1.0)


def slow(rng, samples, pole):
    noise = lfilter([1], [1, -pole], rng.standard_normal(samples))
    return noise / noise.std()


posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def lag_record(seed):
    """Its time constant tells which record it is."""
    u, noise = np.random.default_rng(seed).standard_normal((2, 300))
    return Data(u=u, y=Model([Lag(1 + seed / 10, 1.0)]).simulate(u, 1.0) + 1e-5 * noise, dt=1.0)


def kinds(result):
    return {finding.kind for finding in result.findings}


def bits(result):
    return result.beta.tobytes(), result.cov.tobytes()


KINDS = ["chosen", "closed", "plate", "response", "nothing"]
