"""Eight records, each with one fault of a real log: what `fit` finds, and its picture.

python examples/faulty_logs.py [--figure FILE]
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np

import arivc

DT, SAMPLES = 1e-3, 6000
BEAM = arivc.Model([arivc.Mode(14, 0.02, 1.0), arivc.Mode(85, 0.015, -0.1)])
MOTOR = arivc.Model([arivc.Term(num=[60], den=[0.05, 1, 0])])


def speed_with_friction(volts, level=0.1, tau=0.08, gain=30):
    """A motor that stops where friction would turn it round."""
    decay, speed = np.exp(-DT / tau), np.zeros(len(volts) + 1)
    for k, u in enumerate(volts):
        push = u - (level * np.sign(speed[k]) if speed[k] else np.clip(u, -level, level))
        ahead = decay * speed[k] + (1 - decay) * gain * push
        speed[k + 1] = 0 if ahead * speed[k] < 0 else ahead
    return speed[:-1]


def records():
    """Each kind of fault, with a record that has it."""
    rng, t = np.random.default_rng(0), DT * np.arange(SAMPLES)
    force, noise = rng.standard_normal((2, SAMPLES))
    volts = np.repeat(np.r_[0, rng.uniform(-1, 1, 19)], SAMPLES // 20)
    y = BEAM.simulate(force, DT) + 0.02 * noise
    signals = {
        "outliers": (force, y + 9 * np.sign(noise) * (rng.random(SAMPLES) < 0.002)),
        "drift": (force, y + 6 * (1 - np.exp(-t / 1.5)) - 3 * (t > 4.2)),
        "tone": (force, y + np.sin(2 * np.pi * 49.98 * t) + 0.3 * np.sin(6 * np.pi * 49.98 * t)),
        "clipping": (force, np.clip(y, -1.5, 1.5)),
        "repeats": (force, np.repeat(y[::3], 3)),
        "wrap": (volts, (MOTOR.simulate(volts, DT) + 0.002 * noise) % (2 * np.pi)),
        "saturation": (force, BEAM.simulate(np.clip(force, -1, 1.4), DT) + 0.02 * noise),
        "friction": (volts, speed_with_friction(volts) + 0.05 * noise),
    }
    return {kind: arivc.Data(u=u, y=y, dt=DT) for kind, (u, y) in signals.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", default="faults.png")
    figure, grid = plt.subplots(4, 2, figsize=(11, 10), layout="constrained")
    for (kind, data), axes in zip(records().items(), grid.flat, strict=True):
        result = arivc.fit(data)
        print(f"{kind}: order {len(result.model.poles)}.", *result.notes)
        arivc.plot.repair(result, axes=axes)
    figure.savefig(parser.parse_args().figure, dpi=80)
