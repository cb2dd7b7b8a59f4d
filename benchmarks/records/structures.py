"""These simulated modal tests are of several kinds, and each comes with the modes that a fit should find."""

from typing import NamedTuple

import numpy as np

import arivc
from benchmarks.board.meter import fit


class Truth(NamedTuple):
    hz: np.ndarray
    damping: np.ndarray
    shapes: np.ndarray  # (modes, outputs)
    drives: np.ndarray  # (modes, inputs)


def modes(rng, count, outputs, inputs, band=(50.0, 750.0), damping=(0.005, 0.02)):
    """The modes are about evenly spaced over the band. Every input drives every mode."""
    step = (band[1] - band[0]) / count
    hz = np.linspace(*band, count) + step * rng.uniform(-0.3, 0.3, count)
    drives = rng.uniform(0.3, 1.5, (count, inputs)) * rng.choice([-1, 1], (count, inputs))
    return Truth(hz, rng.uniform(*damping, count), rng.standard_normal((count, outputs)), drives)


def response(hz, truth, derivative=2):
    """A `derivative` of 0, 1 or 2 gives receptance, mobility or accelerance, as (lines, outputs, inputs)."""
    s, omega = 2j * np.pi * hz[:, None], 2 * np.pi * truth.hz
    peaks = s**derivative / (s * s + 2 * truth.damping * omega * s + omega * omega)
    residues = truth.shapes[:, :, None] * truth.drives[:, None, :]
    return np.tensordot(peaks, residues, 1)


def measured(rng, hz, clean, relative=0.02, absolute=0.0):
    """The noise is a share of each value, and a share of each path's median."""
    deviation = np.hypot(relative * np.abs(clean), absolute * np.median(np.abs(clean), axis=0))
    noise = rng.standard_normal(clean.shape) + 1j * rng.standard_normal(clean.shape)
    return arivc.FrequencyData(hz=hz, response=clean + deviation * noise / np.sqrt(2))


def structure(seed, outputs, inputs=1, count=20, lines=1600, **noise):
    """The responses are accelerances up to 800 Hz."""
    rng, hz = np.random.default_rng(seed), np.linspace(0, 800, lines + 1)[1:]
    truth = modes(rng, count, outputs, inputs)
    return measured(rng, hz, response(hz, truth), **noise), truth


def with_common_noise(seed, outputs, count=20, lines=1600):
    """Most of the noise is the force's, which all paths have alike."""
    data, truth = structure(seed, outputs, 1, count, lines, relative=0.01)
    noise = np.random.default_rng([seed, 1]).normal(0, 0.02, (lines, 1, 1, 2)) @ [1, 1j]
    return arivc.FrequencyData(hz=data.hz, response=data.response * (1 + noise)), truth


def stage(seed, outputs=4, inputs=13, count=17, delay=0.0):
    """The responses are receptances up to 2 kHz of a free body that moves in three directions, and flexes."""
    rng, hz = np.random.default_rng(seed), np.arange(1.0, 2001)
    truth, s = modes(rng, count, outputs, inputs, (150, 1850)), 2j * np.pi * hz[:, None, None]
    rigid = rng.standard_normal((outputs, 3)) @ rng.standard_normal((3, inputs)) / s**2
    return measured(rng, hz, (rigid + response(hz, truth, 0)) * np.exp(-s * delay)), truth


def within_a_band(seed, derivative=2, relative=0.005):
    """The band holds a dozen of thirty modes, and the others lie below and above it."""
    rng, hz = np.random.default_rng(seed), np.arange(200.0, 700, 0.5)
    truth = modes(rng, 30, 24, 2, (30, 1300))
    inside = (truth.hz > hz[0]) & (truth.hz < hz[-1])
    return measured(rng, hz, response(hz, truth, derivative), relative), Truth(*(part[inside] for part in truth))


def split_pairs(seed, split=0.006):
    """The modes of a disc all come in pairs that are closer than their width."""
    rng, hz = np.random.default_rng(seed), np.arange(0.5, 800, 0.5)
    truth = modes(rng, 12, 16, 1)
    truth.hz[1::2] = truth.hz[::2] * (1 + split)
    return measured(rng, hz, response(hz, truth)), truth


def with_a_lag(seed):
    """Two by two paths have three modes beside a slow lag, and very little noise."""
    rng, hz = np.random.default_rng(seed), np.geomspace(1, 800, 1200)
    truth = modes(rng, 3, 2, 2, (100, 600), (0.01, 0.03))
    lag = 1e-5 * rng.standard_normal((2, 2)) / (1 + 1j * hz[:, None, None] / 20)
    return measured(rng, hz, response(hz, truth, 0) + lag, 0.001), truth


def weak_modes(seed):
    """Every other mode is a hundredth of the rest, and the noise is white."""
    rng, hz = np.random.default_rng(seed), np.arange(0.5, 800, 0.5)
    truth = modes(rng, 12, 30, 1)
    truth.drives[1::2] *= 0.01
    return measured(rng, hz, response(hz, truth), 0.0, 0.02), truth


def light_damping(seed):
    """The peaks are narrower than the lines' spacing."""
    rng, hz = np.random.default_rng(seed), np.arange(1.0, 1001)
    truth = modes(rng, 10, 6, 1, (60, 950), (0.0002, 0.0006))
    return measured(rng, hz, response(hz, truth), 0.01), truth


def heavy_damping(seed):
    """The peaks overlap."""
    rng, hz = np.random.default_rng(seed), np.arange(1.0, 801)
    truth = modes(rng, 10, 20, 2, damping=(0.03, 0.08))
    return measured(rng, hz, response(hz, truth)), truth


def loaded_by_the_sensor(seed, shift=0.05):
    """A roving accelerometer lowers each mode by a share of its half-width, most where that moves most."""
    rng, hz = np.random.default_rng(seed), np.arange(10, 800, 0.5)
    truth, points = modes(rng, 8, 20, 1), []
    for shapes in truth.shapes.T:
        lowered = truth.hz * (1 - shift * truth.damping * shapes**2)
        points.append(response(hz, truth._replace(hz=lowered, shapes=shapes[:, None])))
    return measured(rng, hz, np.concatenate(points, axis=1), 0.005), truth


KINDS = {
    "20 modes, 10 points": lambda seed: structure(seed, 10),
    "20 modes, 30 points": lambda seed: structure(seed, 30),
    "noise of 20 %": lambda seed: structure(seed, 30, count=12, relative=0.2),
    "no noise": lambda seed: structure(seed, 12, count=8, relative=0.0),
    "stage": stage,
    "stage behind a delay": lambda seed: stage(seed, 3, 3, 10, delay=7e-4),
    "modes beyond the band": within_a_band,
    "the same as receptance": lambda seed: within_a_band(seed, 0),
    "split pairs": split_pairs,
    "a lag beside the modes": with_a_lag,
    "weak modes": weak_modes,
    "light damping": light_damping,
    "heavy damping": heavy_damping,
    "loaded by the sensor": loaded_by_the_sensor,
}


def errors(result, truth):
    """This returns the worst relative errors of frequency and damping and the least MAC, if the modes are as many."""
    if len(result.modes) != len(truth.hz):
        return None
    order = np.argsort(truth.hz)
    hz, damping = np.array([(mode.hz, mode.damping) for mode in result.modes]).T
    mac = np.diag(arivc.mac([mode.shape for mode in result.modes], truth.shapes[order]))
    return np.abs(hz / truth.hz[order] - 1).max(), np.abs(damping / truth.damping[order] - 1).max(), mac.min()


def deviations(data, truth):
    """This returns the errors of the frequencies, dampings and gains of accelerances, each over its standard error."""
    terms = [arivc.Mode(hz, damping, sensor="acceleration") for hz, damping in zip(*truth[:2], strict=True)]
    result = fit(data, terms, delay=0.0)
    gains = truth.shapes[:, :, None] * truth.drives[:, None, :] / (2 * np.pi * truth.hz[:, None, None]) ** 2
    return [
        np.ravel(
            (np.array([getattr(term, name) for term in result.model.terms]) - true)
            / np.array([errors[name] for errors in result.errors])
        )
        for name, true in (("hz", truth.hz), ("damping", truth.damping), ("gain", gains))
    ]
