"""This is the paper's iteration for a sum of modes, written for speed with `scipy.signal.lfilter` and BLAS.

Each mode takes two recursions, for A² and for A; every column is then a few taps on one of them. The update is
β ← β + (Σ φ̂ φᵀ)⁻¹ Σ φ̂ ε. It computes no covariance.
"""

import numpy as np
from scipy.linalg import expm
from scipy.signal import lfilter


def held(den):
    """This returns the discrete numerators of pʲ / den under a unit hold, by rising j, and their denominator."""
    order = len(den) - 1
    generator = np.eye(order + 1, k=1)
    generator[order - 1] = np.append(-den[:0:-1], 1) / den[0]
    step = expm(generator)
    transition, response = step[:order, :order], [step[:order, order]]
    common = np.poly(np.exp(np.roots(den))).real
    for coefficient in common[1:-1]:
        response.append(transition @ response[-1] + coefficient * response[0])
    return np.column_stack([np.zeros(order), *response]), common


def lagged(signal, den):
    """The signal passes through 1 / den, and is delayed by 1 … degree samples."""
    order = len(den) - 1
    padded = np.concatenate([np.zeros(order), lfilter([1.0], den, signal)])
    return np.array([padded[order - lag : -lag] for lag in range(1, order + 1)])


def fit(u, y, dt, beta, tol, controller=None, r=None):
    """This returns the fixed point and the number of iterations."""
    units = np.tile([dt, dt**2, 1], len(beta) // 3)
    theta = (beta / units).reshape(-1, 3)
    instrument, regressor = np.empty((2, theta.size, len(u)))
    for iteration in range(1, 101):
        once = [held(np.array([a2, a1, 1])) for a1, a2, _ in theta]
        z = u
        if controller is not None:
            top, bottom = np.zeros(1), np.ones(1)
            for (nums, den), gain in zip(once, theta[:, 2], strict=True):
                top, bottom = np.convolve(top, den) + gain * np.convolve(nums[0], bottom), np.convolve(bottom, den)
            z = lfilter(
                np.convolve(controller[0], bottom),
                np.convolve(controller[1], bottom) + np.convolve(controller[0], top),
                r,
            )
        for k, (nums, den) in enumerate(once):
            regressor[3 * k + 2] = lfilter(nums[0], den, u)
        residual = y - theta[:, 2] @ regressor[2::3]
        for k, ((a1, a2, gain), (nums, den)) in enumerate(zip(theta, once, strict=True)):
            twice, common = held(np.convolve([a2, a1, 1], [a2, a1, 1]))
            taps = np.array([-gain * twice[1], -gain * twice[2], twice[0] + a1 * twice[1] + a2 * twice[2]])
            np.matmul(taps[:, 1:], lagged(z, common), out=instrument[3 * k : 3 * k + 3])
            share = residual + gain * regressor[3 * k + 2]
            taps = np.array([-nums[1], (nums[0] + a1 * nums[1]) / a2])
            np.matmul(taps[:, 1:], lagged(share, den), out=regressor[3 * k : 3 * k + 2])
            regressor[3 * k + 1] -= share / a2
        step = np.linalg.solve(instrument @ regressor.T, instrument @ residual).reshape(-1, 3)
        theta = theta + step
        theta[:, :2] = np.abs(theta[:, :2])
        if np.abs(step / theta).max() < tol:
            return theta.ravel() * units, iteration
    raise RuntimeError("the SciPy version did not converge")
