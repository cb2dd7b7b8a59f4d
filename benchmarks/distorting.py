"""Simulated rigs that are weakly nonlinear, each with a linear twin under the same input and noise.

The force of friction, of a cubic spring or of backlash drives the modes beside the input. It is scaled so that the
output departs from the twin's by 2 to 15 %.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

import arivc

DT, SAMPLES, PERIOD = 1e-3, 10_000, 2000
SUBSTEPS = 4
"""The nonlinear force is held over this share of a sample, which is under a thirtieth of any mode's period."""

FAULTS = {
    "friction": lambda position, speed: np.tanh(20 * speed),
    "cubic spring": lambda position, speed: position**3,
    "backlash": lambda position, speed: -np.clip(position, -0.3, 0.3),
}
"""Each force, from a position and a speed of unit root mean square."""

INPUTS = {
    "multisine": lambda rng: np.tile(
        np.fft.irfft(np.r_[0, np.exp(2j * np.pi * rng.random(300))], PERIOD), SAMPLES // PERIOD
    ),
    "sweep": lambda rng: signal.chirp(np.arange(SAMPLES) * DT, 1, SAMPLES * DT, 150, phi=rng.uniform(0, 360)),
    "steps": lambda rng: np.repeat(np.r_[0, rng.uniform(-1, 1, 19)], SAMPLES // 20),
    "noise": lambda rng: rng.standard_normal(SAMPLES),
}


@dataclass
class Rigs:
    """Rigs with one or two modes, as arrays by rig and mode. A mode that is not there has no gain."""

    hz: np.ndarray
    damping: np.ndarray
    gain: np.ndarray
    distortion: np.ndarray

    @classmethod
    def draw(cls, rng, count):
        hz = np.column_stack([rng.uniform(10, 30, count), rng.uniform(55, 110, count)])
        second = rng.uniform(0.5, 2, count) * (hz[:, 0] / hz[:, 1]) ** 1.5 * (np.arange(count) % 2)
        gain = np.column_stack([np.ones(count), second])
        return cls(hz, rng.uniform(0.01, 0.04, (count, 2)), gain, rng.uniform(0.02, 0.15, count))

    def true_hz(self, rig):
        return self.hz[rig][self.gain[rig] != 0]

    def _run(self, u, force):
        pole = 2 * np.pi * self.hz * (-self.damping + 1j * np.sqrt(1 - self.damping**2))
        decay = np.exp(pole * DT / SUBSTEPS)
        drive, half = self.gain * abs(pole) ** 2 / pole.imag * (decay - 1) / pole, np.sqrt(decay)
        state, y, speed = np.zeros_like(pole), np.empty_like(u), np.empty_like(u)
        for k in range(len(u)):
            y[k], speed[k] = state.imag.sum(1), (pole * state).imag.sum(1)
            for _ in range(SUBSTEPS):
                ahead = half * state
                state = decay * state + drive * (u[k] - force(ahead.imag.sum(1), (pole * ahead).imag.sum(1)))[:, None]
        return y, speed

    def records(self, rng, fault, excitation):
        """For each rig its record and its twin's, with 0.5 % of noise."""
        u = np.column_stack([INPUTS[excitation](rng) for _ in self.hz])
        u /= u.std(0)
        linear, speed = self._run(u, lambda position, speed: 0)
        sizes, faint = (linear.std(0), speed.std(0)), 1e-4

        def output(strength):
            return self._run(u, lambda x, v: strength * FAULTS[fault](x / sizes[0], v / sizes[1]))[0]

        distorted = output(self.distortion * faint * sizes[0] / (output(faint) - linear).std(0))
        noise = 0.005 * sizes[0] * rng.standard_normal(u.shape)
        return [
            [arivc.Data(u=u[:, rig], y=y[:, rig] + noise[:, rig], dt=DT) for y in (distorted, linear)]
            for rig in range(len(self.hz))
        ]


def has_the_modes(result, hz):
    """Whether `Result.modes` are those of the rig, which its fault moves by a few per cent at most."""
    return len(result.modes) == len(hz) and np.allclose([mode.hz for mode in result.modes], hz, rtol=0.05)
