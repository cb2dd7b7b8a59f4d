"""Sound records of all kinds: how many get a repair, and what looking for faults costs.

python benchmarks/sound.py [RECORDS_OF_EACH_KIND [KIND ...]]

The cost is the processor time of `fit(data)` over that with `repair=False`, and the same from the true terms.
"""

import sys
import warnings

import numpy as np
from scipy import signal

import arivc
import automatic
import faulty
from common import REPAIRS, timed_fit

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
    """A sharp mode that a force which is not logged drives too."""
    model = sharp(rng)
    force = model.simulate(white(rng), DT)
    return record(model, white(rng), 0.2 * force / force.std() + white(rng, 0.01))


KINDS = {
    **{name: automatic.FAMILIES[name] for name in ("modes", "lags", "rigid", "sweep")},
    **{name: rig(name) for name in ("multisine", "channels", "band", "loop")},
    "hammer": lambda rng: record(faulty.two_modes(rng), automatic.hit(rng)[:SAMPLES], white(rng, 0.01)),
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


def trial(kind, seed, timed=True):
    """The kinds that were repaired, and the seconds: blind with and without repairs, then from the truth."""
    model, data, options = draw(kind, seed)
    calls = [{}, {"repair": False}, {"terms": model.terms}, {"terms": model.terms, "repair": False}]
    fits = [timed_fit(data, **options, **call) for call in calls[: 4 if timed else 1]]
    repaired = {finding.kind for finding in fits[0][0].findings if finding.repaired} & REPAIRS
    return repaired, [seconds for _, seconds in fits]


if __name__ == "__main__":
    warnings.simplefilter("ignore", arivc.ConvergenceWarning)
    count, total = int(sys.argv[1]) if len(sys.argv) > 1 else 50, []
    timed = min(count, 8)
    print("kind             repaired   cost, blind   from the truth   seeds and repairs")
    for kind in sys.argv[2:] or KINDS:
        trials = [trial(kind, seed, seed < timed) for seed in range(count)]
        seconds = np.array([own for _, own in trials[:timed]])
        blind, informed = np.median(seconds[:, ::2] / seconds[:, 1::2], axis=0)
        repaired = {seed: sorted(kinds) for seed, (kinds, _) in enumerate(trials) if kinds}
        total.append((len(repaired), blind, informed))
        print(f"{kind:<16} {len(repaired):8} {blind:13.2f} {informed:16.2f}   {repaired or ''}", flush=True)
    repaired, blind, informed = np.transpose(total)
    label = f"all {count * len(total)}"
    print(f"{label:<16} {repaired.sum():8.0f} {np.median(blind):13.2f} {np.median(informed):16.2f}")
