"""These rigs have logs with faults. Each fault comes in several forms, and each form on several rigs."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import signal

import arivc
import systems
from benchmarks.board.meter import fit
from benchmarks.records.judging import REPAIRS, response_error

DT, SAMPLES = 1e-3, 12_000
TOLERANCE = 0.03
"""A response within this share of the truth is right: that is a few times the error on a sound record."""


@dataclass
class Rig:
    """A rig is a plant and its test. Signals are (samples, channels)."""

    model: arivc.Model
    u: np.ndarray
    hz: np.ndarray
    controller: object = None
    t: np.ndarray = field(default_factory=lambda: DT * np.arange(SAMPLES))
    options: dict = field(default_factory=dict)
    noise: float = 0.02

    def run(self, rng, sensor=lambda y: y, actuator=lambda u: u, logger=lambda u: u):
        """This returns the record: the input passes through `actuator`, and the noisy output through `sensor`."""
        if self.controller is None:
            y = self.model.simulate(actuator(self.u), t=self.t).reshape(len(self.t), -1)
            y = y + self.noise * y.std(axis=0) * rng.standard_normal(y.shape)
            return arivc.Data(u=logger(self.u), y=sensor(y), t=self.t)
        quiet = self.model.simulate_closed_loop(self.controller, DT, r=self.u)
        loop = self.model.simulate_closed_loop(
            self.controller, DT, r=self.u, noise=self.noise * quiet.y.std() * rng.standard_normal(len(self.u))
        )
        return arivc.Data(u=logger(loop.u[:, None]), y=sensor(loop.y[:, None]), r=self.u, dt=DT)


def two_modes(rng, shape=()):
    hz, damping = [rng.uniform(8, 25), rng.uniform(65, 130)], rng.uniform(0.01, 0.04, 2)
    signs = rng.choice([-1, 1], (2, *shape)) * rng.uniform(0.5, 1, (2, *shape))
    return arivc.Model([arivc.Mode(f, z, s * (z / f) ** 0.5) for f, z, s in zip(hz, damping, signs, strict=True)])


def stairs(rng, width, samples=SAMPLES):
    return np.repeat(np.r_[0, rng.uniform(-1, 1, samples // width)], width)[:samples, None]


def multisine(rng, period):
    lines = np.exp(2j * np.pi * rng.random(period // 4))
    cycle = np.fft.irfft(np.r_[0, lines], period)
    return np.resize(cycle / cycle.std(), (SAMPLES, 1))


def loop(rng, **options):
    hz = rng.uniform(50, 120)
    model = arivc.Model([arivc.RigidBody(100.0), arivc.Mode(hz, 0.03, -100 / (2 * np.pi * hz) ** 2)])
    return Rig(model, white(rng), np.geomspace(5, 200, 500), systems.RIGID_CONTROLLER, options=options)


def white(rng, inputs=1):
    return rng.standard_normal((SAMPLES, inputs))


MODAL = np.linspace(1, 200, 2000)
RIGS = {
    "noise": lambda rng: Rig(two_modes(rng), white(rng), MODAL),
    "multisine": lambda rng: Rig(two_modes(rng), multisine(rng, 1500), MODAL),
    "sweep": lambda rng: Rig(
        two_modes(rng), signal.chirp(DT * np.arange(SAMPLES), 2, SAMPLES * DT, 220)[:, None], MODAL
    ),
    "stairs": lambda rng: Rig(
        arivc.Model([arivc.Lag(rng.uniform(0.03, 0.1), 2)], 3 * DT), stairs(rng, 300), np.geomspace(0.1, 20, 99)
    ),
    "few steps": lambda rng: Rig(
        arivc.Model([arivc.Lag(rng.uniform(0.1, 0.3), 2)]), stairs(rng, 1500), np.geomspace(0.1, 5, 99)
    ),
    "channels": lambda rng: Rig(two_modes(rng, (2, 2)), white(rng, 2), MODAL),
    "uneven": lambda rng: Rig(
        two_modes(rng), white(rng)[:3000], MODAL, t=DT * (np.arange(3000) + rng.uniform(-0.3, 0.3, 3000))
    ),
    "band": lambda rng: Rig(two_modes(rng), white(rng), MODAL[20:], options={"band": (3, 250)}),
    "loop": loop,
    "controller": lambda rng: loop(rng, controller=systems.RIGID_CONTROLLER),
}


def spikes(rng, share=1e-3, sizes=(3, 100), length=1):
    def sensor(y):
        y = y.copy()
        for start in rng.choice(len(y) - length, max(1, int(share * len(y))), replace=False):
            y[start : start + length, -1] += spread(y) * rng.uniform(*sizes) * rng.choice([-1, 1])
        return y

    return sensor


def spread(y):
    return np.diff(np.percentile(y[:, -1], [16, 84]))[0] / 2


def replaced(rng, value, count, length):
    def sensor(y):
        y = y.copy()
        for start in rng.choice(np.arange(100, len(y) - length), count, replace=False):
            y[start : start + length] = y[start - 1] if value is None else value
        return y

    return sensor


def added(shape):
    return lambda y: y + y.std(axis=0) * shape(np.arange(len(y))[:, None] / len(y))


def hum(rng, hz, harmonics, wander=0.0, size=1.0):
    def sensor(y, t):
        phase = 2 * np.pi * hz * t + wander * np.sin(2 * np.pi * t / t[-1] + rng.uniform(0, 6)) + rng.uniform(0, 6)
        return y + size * y.std(axis=0) * sum(np.sin(k * phase + k) / k for k in harmonics)[:, None]

    return sensor


def clipped(low, high, after=lambda y: y):
    return lambda y: after(np.clip(y, *np.percentile(y, [low, high], axis=0)))


def held(ratio):
    return lambda y: y[np.ceil(np.floor(np.arange(len(y)) / ratio) * ratio).astype(int)]


def limited(low, high):
    return lambda u: np.clip(u, *np.percentile(u, [low, high]))


def both(first, second):
    return lambda y: second(first(y))


FAULTS = {
    "none": ((), lambda rng, rig: {}),
    "spikes": (["outliers"], lambda rng, rig: {"sensor": spikes(rng)}),
    "many spikes": (["outliers"], lambda rng, rig: {"sensor": spikes(rng, 0.02, (1, 10))}),
    "bursts": (["outliers"], lambda rng, rig: {"sensor": spikes(rng, 5e-4, (2, 10), 8)}),
    "error code": (["outliers"], lambda rng, rig: {"sensor": replaced(rng, 9.9e37, 5, 2)}),
    "stuck": (["outliers"], lambda rng, rig: {"sensor": replaced(rng, None, 1, len(rig.u) // 6)}),
    "input spikes": (["outliers"], lambda rng, rig: {"logger": spikes(rng, 5e-4, (20, 100))}),
    "ramp": (["drift"], lambda rng, rig: {"sensor": added(lambda x: 3 * x)}),
    "warm-up": (["drift"], lambda rng, rig: {"sensor": added(lambda x: 2 * x - 4 * np.exp(-6 * x))}),
    "jump": (["drift"], lambda rng, rig: {"sensor": added(lambda x: 2.0 * (x > 0.437))}),
    "hum": (["tone"], lambda rng, rig: {"sensor": lambda y: hum(rng, 59.97, [1, 3, 5])(y, rig.t)}),
    "weak hum": (["tone"], lambda rng, rig: {"sensor": lambda y: hum(rng, 50, [1], size=0.05)(y, rig.t)}),
    "wandering hum": (["tone"], lambda rng, rig: {"sensor": lambda y: hum(rng, 50.01, [1, 3], 1.5)(y, rig.t)}),
    "clipped": (["clipping"], lambda rng, rig: {"sensor": clipped(8, 92)}),
    "clipped above": (["clipping"], lambda rng, rig: {"sensor": clipped(0, 80)}),
    "clipped, noise": (
        ["clipping"],
        lambda rng, rig: {"sensor": clipped(8, 92, lambda y: y + 0.005 * y.std() * rng.standard_normal(y.shape))},
    ),
    "held 2": (["repeats"], lambda rng, rig: {"sensor": held(2)}),
    "held 3.7": (["repeats"], lambda rng, rig: {"sensor": held(3.7)}),
    "saturated": (["saturation"], lambda rng, rig: {"actuator": limited(15, 90)}),
    "saturated below": (["saturation"], lambda rng, rig: {"actuator": limited(30, 100)}),
    "spikes, hum, ramp": (
        ["outliers", "tone", "drift"],
        lambda rng, rig: {
            "sensor": both(
                both(added(lambda x: 2 * x), lambda y: hum(rng, 49.98, [1, 3], size=0.3)(y, rig.t)), spikes(rng)
            )
        },
    ),
    "saturated, clipped": (
        ["saturation", "clipping"],
        lambda rng, rig: {
            "actuator": limited(15, 85),
            "sensor": clipped(25, 100) if len(rig.model.poles) == 1 else clipped(5, 95),
        },
    ),
}


def rubbing(rng, sensed, drive, loop=False, level=0.1, samples=SAMPLES):
    """This returns the plant and the record of a load with viscous and Coulomb friction.

    `drive` is the force, or a loop's reference. The speed is stepped ten times for each sample, and stops where
    friction would turn it round.
    """
    tau, gain, steps = rng.uniform(0.05, 0.3), 30.0, 10
    decay, speed, position, integral = np.exp(-DT / steps / tau), 0.0, 0.0, 0.0
    noise = rng.standard_normal(samples) * (1e-5 if sensed == "position" else 0.05)
    u, y = np.empty(samples), np.empty(samples)
    for k in range(samples):
        y[k] = (position if sensed == "position" else speed) + noise[k]
        error = drive[k] - y[k]
        integral += DT * error
        u[k] = tau * (200 * error + 1000 * integral - 4 * (y[k] - y[max(k - 1, 0)]) / DT) if loop else drive[k]
        for _ in range(steps):
            push = u[k] - (level * np.sign(speed) if speed else min(max(u[k], -level), level))
            ahead = decay * speed + (1 - decay) * gain * push
            ahead = 0.0 if ahead * speed < 0 else ahead
            position, speed = position + 0.5 * (speed + ahead) * DT / steps, ahead
    plant = arivc.Model([arivc.Term(num=[gain], den=[tau, 1, 0][: 2 + (sensed == "position")])])
    return plant, arivc.Data(u=u, y=y, r=drive if loop else None, dt=DT)


def smooth_moves(rng, count=6, samples=SAMPLES):
    """The reference moves from point to point, and rests after each move."""
    phase = np.clip(1.3 * np.arange(samples // count) / (samples // count), 0, 1)
    ends = np.r_[0, np.resize([1, -1], count) * rng.uniform(0.5, 3, count)]
    return np.concatenate([a + (b - a) * (phase - np.sin(2 * np.pi * phase) / (2 * np.pi)) for a, b in pairwise(ends)])


def turning(rng, turn):
    """A motor's angle under steps is logged modulo `turn`. A counter's is whole."""
    plant, u = (
        arivc.Model([arivc.Term(num=[turn * rng.uniform(5, 15)], den=[rng.uniform(0.03, 0.1), 1, 0])]),
        stairs(rng, 200),
    )
    y = plant.simulate(u, DT).ravel() + 3e-4 * turn * rng.standard_normal(SAMPLES)
    return plant, arivc.Data(u=u, y=(np.round(y) if turn > 360 else y) % turn, dt=DT)


AXES = {
    "friction, speed": ("friction", lambda rng: rubbing(rng, "speed", stairs(rng, 500).ravel())),
    "friction, position": ("friction", lambda rng: rubbing(rng, "position", stairs(rng, 400).ravel())),
    "friction, sweep": (
        "friction",
        lambda rng: rubbing(rng, "speed", signal.chirp(DT * np.arange(SAMPLES), 0.3, SAMPLES * DT, 20)),
    ),
    "friction, moves": ("friction", lambda rng: rubbing(rng, "position", smooth_moves(rng), loop=True)),
    "no friction, moves": (None, lambda rng: rubbing(rng, "position", smooth_moves(rng), loop=True, level=0.0)),
    "radians": ("wrap", lambda rng: turning(rng, 2 * np.pi)),
    "degrees": ("wrap", lambda rng: turning(rng, 360)),
    "counter": ("wrap", lambda rng: turning(rng, 4000)),
}
"""Only a motion axis has these faults, so each has its own rig."""


OPEN_LOOP_ONLY = {"saturated", "saturated below", "saturated, clipped", "ramp", "warm-up", "spikes, hum, ramp"}
"""The loop's simulation is linear, and a rigid body's own drift cannot be told from a sensor's."""


def rigs_for(fault):
    """This returns the names of the rigs that the fault suits."""
    return [rig for rig in RIGS if fault not in OPEN_LOOP_ONLY or rig not in ("loop", "controller")]


def trial(fault, rig, seed):
    """This returns whether `fit(data)` is right, whether it names these faults and no other, and its result."""
    rng = np.random.default_rng([list(RIGS).index(rig), seed])
    if fault in AXES:
        (plant, data), kinds = AXES[fault][1](rng), filter(None, AXES[fault][:1])
        rig = Rig(plant, data.u, np.geomspace(0.2, 10, 99))
    else:
        rig, (kinds, make) = RIGS[rig](rng), FAULTS[fault]
        data = rig.run(rng, **make(rng, rig))
    result = fit(data, **rig.options)
    error = response_error(result.model.frequency_response(rig.hz), rig.model.frequency_response(rig.hz))
    named = {finding.kind for finding in result.findings} & REPAIRS == set(kinds)
    return len(result.model.poles) == len(rig.model.poles) and error < TOLERANCE, named, result
