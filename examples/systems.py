"""The systems of the paper's studies, and records simulated from them.

The numbers are from González, Classens, Rojas, Welsh and Oomen, "Identification of Additive Continuous-time Systems
in Open and Closed Loop" (arXiv 2401.01263), except for the rigid-body loop and the plate.
"""

import numpy as np
from scipy.signal import lfilter

import arivc


def modes(beta):
    """Modes from the paper's vector, [a1, a2, b0] for each."""
    return [arivc.Mode(a2**-0.5 / (2 * np.pi), a1 * a2**-0.5 / 2, b0) for a1, a2, b0 in np.reshape(beta, (-1, 3))]


_POLES = np.array([-0.25 + 1.39j, -0.15 + 3.16j, -0.17 + 5.77j, -0.5 + 9.99j])
OPEN_BETA = np.column_stack([-2 * _POLES.real / abs(_POLES) ** 2, abs(_POLES) ** -2, [3, 0.4, 0.2, 0.05]]).ravel()
OPEN = arivc.Model(modes(OPEN_BETA))

CLOSED_BETA = np.array([0.25, 0.25, 3, 0.01, 0.025, 1])
CLOSED = arivc.Model(modes(CLOSED_BETA))
CLOSED_CONTROLLER = arivc.Controller.pid(0.0115, 0.00725, 0.00454)
DT = 0.05

# The paper prints the beam's vectors as [a2, a1, b0]; here they follow its definition.
BEAM_DT = 1 / 4096
BEAM_BETA = np.array(
    [0.023, 0.0024, 11.81, 1.65e-4, 2.33e-5, 0.159, 1.03e-5, 8.59e-7, 3.19e-4, 3.55e-6, 7.55e-7, 1.27e-4]
)
BEAM_START = np.array([0.025, 0.001, 10, 1.5e-4, 5e-5, 0.2, 2e-5, 8.5e-7, 0.001, 5e-6, 7.5e-7, 0.01])
BEAM = arivc.Model(modes(BEAM_BETA), delay=4 * BEAM_DT)

# A loop tight enough that ignoring it gives a clear bias, which the paper's own controller does not.
RIGID = arivc.Model([arivc.RigidBody(100.0), arivc.Mode(60.0, 0.02, -100 / (2 * np.pi * 60) ** 2)])
RIGID_CONTROLLER = arivc.Controller([14.847, 0.308, -14.540], [1, -1.556, 0.603])

# A structure with three actuators, three sensors and three modes, under a diagonal controller.
PLATE_SHAPES = np.array([[1.0, 0.8, 0.5], [0.9, -0.2, -1.0], [0.5, -1.0, 0.7]])
PLATE_DRIVES = np.array([[1.0, 0.7, 0.6], [1.0, -0.3, -0.8], [0.4, -1.0, 0.6]])
_PLATE_MODES = zip((20.0, 55.0, 120.0), (0.03, 0.02, 0.015), (1.0, 0.3, 0.1), PLATE_SHAPES, PLATE_DRIVES, strict=True)
PLATE = arivc.Model([arivc.Mode(hz, damping, size * np.outer(a, b)) for hz, damping, size, a, b in _PLATE_MODES])
PLATE_CONTROLLER = [
    [arivc.Controller.pid(0.05, 0.002, 1.0) if row == column else 0 for column in range(3)] for row in range(3)
]

AS_IN_THE_PAPER = {"delay": 0.0, "initial": "rest", "offset": False, "noise": "white"}


def open_loop(rng, samples):
    """White input, and coloured noise at about 9 dB."""
    u = rng.standard_normal(samples)
    noise = lfilter([1, 0.5], [1, -0.85], rng.normal(0, 0.02**0.5, samples))
    return arivc.Data(u=u, y=OPEN.simulate(u, DT) + noise, dt=DT)


def closed_loop(rng, samples):
    """White reference, and white noise of variance 0.01."""
    return CLOSED.simulate_closed_loop(
        CLOSED_CONTROLLER, DT, r=rng.standard_normal(samples), noise=rng.normal(0, 0.1, samples)
    )


def rigid_loop(rng, samples, deviation):
    """White reference, and slow noise."""
    noise = lfilter([1], [1, -0.95], rng.normal(0, deviation, samples))
    return RIGID.simulate_closed_loop(RIGID_CONTROLLER, 1e-3, r=rng.standard_normal(samples), noise=noise)


def beam(rng, deviation=0.002):
    """Two seconds of multisine from 0.5 to 500 Hz. The measurements are not public, so this is a simulation."""
    u = arivc.multisine(8192, BEAM_DT, (0.5, 500), seed=rng.integers(2**32))
    y = BEAM.simulate(u, BEAM_DT) + rng.normal(0, deviation, len(u))
    return arivc.Data(u=u, y=y, dt=BEAM_DT, names={"u": "force", "y": "deflection"}, units={"u": "N", "y": "mm"})


def plate(rng, samples, closed=False):
    """White excitation at the inputs, and coloured noise of another size on each output."""
    drive = rng.standard_normal((samples, 3))
    noise = lfilter([1], [1, -0.7], rng.standard_normal((samples, 3)) * [0.05, 0.1, 0.2], axis=0)
    if closed:
        return PLATE.simulate_closed_loop(PLATE_CONTROLLER, 1e-3, d=drive, noise=noise)
    return arivc.Data(u=drive, y=PLATE.simulate(drive, 1e-3) + noise, dt=1e-3)


def perturbed(rng, beta, share):
    """Start values as the paper draws them."""
    return modes(beta * (1 + rng.uniform(-share, share, len(beta))))


def unfactored(terms):
    """The same sum as one transfer function, which makes the estimator SRIVC or CLSRIVC."""
    num, den = np.zeros(1), np.ones(1)
    for term in terms:
        num, den = np.polyadd(np.convolve(num, term.den), np.convolve(term.num, den)), np.convolve(den, term.den)
    return arivc.Term(num=np.trim_zeros(num, "f"), den=den)


def factored_beta(model):
    """[a1, a2, b0] for each mode of any model; NaN if it has real poles."""
    if 2 * len(model.modes) != len(model.poles):
        return np.full(3 * len(model.poles) // 2, np.nan)
    rows = [(m.pole, m.residue[0, 0], abs(m.pole) ** -2) for m in model.modes]
    return np.ravel([(-2 * pole.real * a2, a2, -2 * (residue / pole).real) for pole, residue, a2 in rows])
