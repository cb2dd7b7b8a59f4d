"""These simulated rigs are weakly nonlinear, and each has a linear twin under the same input and noise.

The force of friction, of a cubic spring or of backlash drives the modes beside the input. It is scaled so that the
output departs from the twin's by 2 to 15 %.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

import arivc

DT, SAMPLES, PERIOD = 1e-3, 10_000, 2000
SUBSTEPS = 4
"""The nonlinear force is held over this share of a sample, which is under a thirtieth of any mode's period."""

FAULTS = {
    "friction": lambda position, speed: math.tanh(20 * speed),
    "cubic spring": lambda position, speed: position**3,
    "backlash": lambda position, speed: -min(max(position, -0.3), 0.3),
}
"""Each force follows from a position and a speed of unit root mean square."""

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
    """The rigs have one or two modes, and are kept as arrays by rig and mode. A mode that is not there has no gain."""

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

    def only(self, rig):
        return Rigs(*(values[[rig]] for values in (self.hz, self.damping, self.gain, self.distortion)))

    def true_hz(self, rig):
        return self.hz[rig][self.gain[rig] != 0]

    def _run(self, rig, u, force):
        """This returns one rig's position and speed. Plain numbers are twenty times as fast here as arrays of two."""
        pole = 2 * np.pi * self.hz[rig] * (-self.damping[rig] + 1j * np.sqrt(1 - self.damping[rig] ** 2))
        decay = np.exp(pole * DT / SUBSTEPS)
        drive = self.gain[rig] * abs(pole) ** 2 / pole.imag * (decay - 1) / pole
        constants = np.array([pole, decay, drive, np.sqrt(decay)]).tolist()
        (pole1, pole2), (decay1, decay2), (drive1, drive2), (half1, half2) = constants
        first, second, motion = 0j, 0j, []
        for held in u.tolist():
            motion.append(((first + second).imag, (pole1 * first + pole2 * second).imag))
            for _ in range(SUBSTEPS):
                ahead1, ahead2 = half1 * first, half2 * second
                push = held - force((ahead1 + ahead2).imag, (pole1 * ahead1 + pole2 * ahead2).imag)
                first, second = decay1 * first + drive1 * push, decay2 * second + drive2 * push
        return np.transpose(motion)

    def _outputs(self, rig, u, fault):
        """This returns one rig's output and its twin's. A run with a faint fault sets the fault's strength."""
        linear, speed = self._run(rig, u, lambda position, speed: 0)
        force, size, pace, faint = FAULTS[fault], float(linear.std()), float(speed.std()), 1e-4

        def output(strength):
            return self._run(rig, u, lambda x, v: strength * force(x / size, v / pace))[0]

        return output(float(self.distortion[rig] * faint * size / (output(faint) - linear).std())), linear

    def records(self, rng, fault, excitation):
        """This returns for each rig its record and its twin's, with 0.5 % of noise."""
        u = np.column_stack([INPUTS[excitation](rng) for _ in self.hz])
        u /= u.std(0)
        noise = 0.005 * rng.standard_normal(u.shape)
        outputs = [self._outputs(rig, u[:, rig], fault) for rig in range(len(self.hz))]
        return [
            [arivc.Data(u=u[:, rig], y=y + pair[1].std() * noise[:, rig], dt=DT) for y in pair]
            for rig, pair in enumerate(outputs)
        ]


def has_the_modes(result, hz):
    """This says whether `Result.modes` are those of the rig, which its fault moves by a few per cent at most."""
    return len(result.modes) == len(hz) and np.allclose([mode.hz for mode in result.modes], hz, rtol=0.05)
