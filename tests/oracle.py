"""The paper's estimator word for word in NumPy and SciPy, and simulations that share no code with arivc.

A term is (a, b, integrators) with a = [a1 … an] and b = [b0 … bm].
"""

import numpy as np
from scipy import signal


def discrete(num, den, dt, hold="zoh"):
    """A continuous transfer function as a discrete state-space system."""
    num = np.trim_zeros(np.asarray(num, float), "f")
    monic = np.asarray(den, float) / den[0]
    top = np.concatenate([np.zeros(len(den) - len(num)), num]) / den[0]
    a = np.eye(len(den) - 1, k=-1)
    a[:1] = -monic[1:]
    system = a, np.eye(len(a), 1), (top[1:] - top[0] * monic[1:])[None], top[:1, None]
    return signal.cont2discrete(system, dt, hold)[:4]


def held(num, den, u, dt):
    """num(p) / den(p) on a held signal, from rest."""
    if len(den) == 1:
        return u * num[-1] / den[0]
    a, b, c, d = discrete(num, den, dt)
    state, y = np.zeros(len(a)), np.empty(len(u))
    for k, value in enumerate(u):
        y[k] = c[0] @ state + d[0, 0] * value
        state = a @ state + b[:, 0] * value
    return y


def simulate(terms, u, dt):
    """The output of arivc terms."""
    return sum(held(term.num, term.den, u, dt) for term in terms)


def loop(transfers, controller, r, d, noise, dt):
    """u and y of a strictly proper plant, given as (num, den) pairs, under a discrete controller (num, den)."""
    parts = [discrete(num, den, dt) for num, den in transfers]
    states, memory = [np.zeros(len(part[0])) for part in parts], np.zeros(len(controller[1]) - 1)
    top = np.concatenate([np.zeros(len(controller[1]) - len(controller[0])), controller[0]])
    u, y = np.empty(len(r)), np.empty(len(r))
    for k in range(len(r)):
        y[k] = sum(part[2][0] @ state for part, state in zip(parts, states, strict=True)) + noise[k]
        action, memory = signal.lfilter(top, controller[1], [r[k] - y[k]], zi=memory)
        u[k] = action[0] + d[k]
        states = [part[0] @ state + part[1][:, 0] * u[k] for part, state in zip(parts, states, strict=True)]
    return u, y


def polynomials(term):
    a, b, integrators = term
    den = np.append(a[::-1], 1.0)
    return np.asarray(b[::-1], float), den, np.append(den, np.zeros(integrators))


def update(terms, u, y, dt, controller=None, r=None, d=None):
    """One iteration: the block diagonal of [Σ φ̂ φᵀ]⁻¹ [Σ φ̂ Υᵀ]."""
    transfers = [polynomials(term) for term in terms]
    z = u if controller is None else loop([(b, full) for b, _, full in transfers], controller, r, d, 0 * u, dt)[0]
    outputs = [held(b, full, u, dt) for b, _, full in transfers]
    instrument, regressor, filtered = [], [], []
    for (b, a, full), output in zip(transfers, outputs, strict=True):
        share = y - sum(outputs) + output
        for power in np.eye(len(a))[-2::-1]:
            instrument.append(-held(np.convolve(power, b), np.convolve(a, full), z, dt))
            regressor.append(-held(power, a, share, dt))
        for power in np.eye(len(b))[::-1]:
            instrument.append(held(power, full, z, dt))
            regressor.append(held(power, full, u, dt))
        filtered.append(held([1.0], a, share, dt))
    instrument = np.array(instrument) / np.linalg.norm(instrument, axis=1)[:, None]
    solution = np.linalg.solve(instrument @ np.transpose(regressor), instrument @ np.transpose(filtered))
    result, first = [], 0
    for column, (a, b, integrators) in enumerate(terms):
        theta = solution[first : first + len(a) + len(b), column]
        result.append((theta[: len(a)], theta[len(a) :], integrators))
        first += len(theta)
    return result


def from_arivc(terms):
    parts = [(np.trim_zeros(term.den, "b"), term) for term in terms]
    return [(a[-2::-1] / a[-1], term.num[..., ::-1].ravel() / a[-1], len(term.den) - len(a)) for a, term in parts]


def beta(terms):
    return np.concatenate([np.concatenate([a, b]) for a, b, _ in terms])
