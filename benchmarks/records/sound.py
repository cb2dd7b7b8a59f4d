"""These records of many kinds have no fault, and should get no repair."""

import numpy as np
from scipy import signal

import arivc
from benchmarks.board.meter import fit
from benchmarks.records import faulty, random_systems
from benchmarks.records.judging import REPAIRS

DT, SAMPLES = 1e-3, 5000


def lag(rng):
    return arivc.Model([arivc.Lag(rng.uniform(0.005, 0.3), 2)], rng.uniform(0, 5) * DT)


def record(model, u, noise=0.0, step=0.0):
    """`noise` and the sensor's `step` are in deviations of the output."""
    y = model.simulate(u, DT)
    size = y.std()
    y = y + size * noise
    return model, arivc.Data(u=u, y=np.round(y / size / step) * step * size if step else y, dt=DT), {}


def white(rng, size=1.0):
    return size * rng.standard_normal(SAMPLES)


def prbs(rng):
    return np.repeat(rng.choice([-1.0, 1.0], SAMPLES), rng.integers(1, 40))[:SAMPLES]


def steps(rng):
    return faulty.stairs(rng, rng.integers(200, 2000), SAMPLES).ravel()


def rig(name):
    def make(rng):
        own = faulty.RIGS[name](rng)
        return own.model, own.run(rng), own.options

    return make


def sharp(rng):
    return arivc.Model([arivc.Mode(rng.uniform(20, 200), 10 ** rng.uniform(-4.5, -3), 1.0)])


def shaken(rng):
    """A sharp mode is also driven by a force that is not logged."""
    model = sharp(rng)
    force = model.simulate(white(rng), DT)
    return record(model, white(rng), 0.2 * force / force.std() + white(rng, 0.01))


KINDS = {
    **{name: random_systems.FAMILIES[name] for name in ("modes", "lags", "rigid", "sweep")},
    **{name: rig(name) for name in ("multisine", "channels", "band", "loop")},
    "hammer": lambda rng: record(faulty.two_modes(rng), random_systems.hit(rng)[:SAMPLES], white(rng, 0.01)),
    "steps": lambda rng: record(lag(rng), steps(rng), white(rng, 0.01)),
    "coarse steps": lambda rng: record(lag(rng), steps(rng), white(rng, 0.005), step=rng.uniform(0.01, 0.1)),
    "coarse noise": lambda rng: record(faulty.two_modes(rng), white(rng), step=rng.uniform(0.01, 0.3)),
    "prbs": lambda rng: record(lag(rng), prbs(rng), white(rng, 10 ** rng.uniform(-3, -1))),
    "no noise": lambda rng: record(lag(rng), (prbs(rng) if rng.random() < 0.5 else steps(rng))[::5]),
    "heavy tails": lambda rng: record(faulty.two_modes(rng), white(rng), rng.laplace(0, 0.02, SAMPLES)),
    "slow noise": lambda rng: record(
        lag(rng), prbs(rng), signal.lfilter([0.01], [1, -0.99], white(rng)) + white(rng, 0.01)
    ),
    "wandering load": lambda rng: record(lag(rng), prbs(rng), np.cumsum(white(rng, 0.002)) + white(rng, 0.01)),
    "sharp mode": lambda rng: record(sharp(rng), white(rng), white(rng, 0.02)),
    "shaken mode": shaken,
    "smooth moves": lambda rng: (*faulty.AXES["no friction, moves"][1](rng), {}),
}


def draw(kind, seed):
    return KINDS[kind](np.random.default_rng([list(KINDS).index(kind), seed]))


def repaired(kind, seed):
    """This returns the faults that `fit(data)` repairs in a record."""
    _, data, options = draw(kind, seed)
    return {finding.kind for finding in fit(data, **options).findings if finding.repaired} & REPAIRS
