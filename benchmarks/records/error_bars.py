"""One system is fitted under each option, each pair of options and each repair, to check its standard errors.

It has two modes and a delay, the noise is coloured, and no record starts at rest.
"""

import itertools

import numpy as np
from scipy.signal import lfilter

import arivc
from benchmarks.board.meter import fit
from benchmarks.records import faulty

DT, SAMPLES, PERIOD = 0.01, 3000, 1000
OPTIONS = [
    "controller",
    "no controller",
    "delay",
    "band",
    "noise model",
    "channels",
    "records",
    "uneven",
    "gaps",
    "fixed",
    "period",
]
FRICTION = 0.1
CONTROLLER = arivc.Controller.pid(0.2, 0.01, 1.0)


def record(rng, model, chosen):
    closed, width, total = chosen & {"controller", "no controller"}, model.inputs, SAMPLES + 2 * PERIOD
    drive = rng.standard_normal((PERIOD if "period" in chosen else total, width))
    drive = np.resize(drive, (total, width))
    noise = lfilter([1], [1, -0.8], rng.normal(0, 0.1, (total, width)), axis=0)
    t = DT * (np.arange(total) + rng.uniform(-0.3, 0.3, total) * ("uneven" in chosen))
    if closed:
        loop = model.simulate_closed_loop(controllers(width), DT, d=drive, noise=noise)
        u, y = loop.u.reshape(total, -1), loop.y.reshape(total, -1)
        if "uneven" in chosen:
            # The loop ran evenly, and its logger dropped some samples of the output. Stamps then stay true but uneven.
            t = DT * np.append(np.arange(total - 1), total - 0.7)
            y = np.vstack([y[:-1], np.full(width, np.nan)])
    else:
        u, y = drive, model.simulate(drive, t=t).reshape(total, -1) + noise
    y = np.where(rng.random(y.shape) < 0.03 * ("gaps" in chosen), np.nan, y + 2.0)
    data = arivc.Data(u=u, y=y, d=drive if closed else None, t=t, period=PERIOD if "period" in chosen else None)
    return data[-SAMPLES:]


def controllers(width):
    return [[CONTROLLER if row == column else 0 for column in range(width)] for row in range(width)]


def case(rng, chosen):
    """This returns the true model, and its fit under the chosen options."""
    gains = (
        (np.array([[1.0, 0.5], [0.4, 0.7]]), np.array([[0.2, -0.1], [-0.1, 0.15]]))
        if "channels" in chosen
        else (1.0, 0.2)
    )
    model = arivc.Model([arivc.Mode(3.0, 0.1, gains[0]), arivc.Mode(11.0, 0.04, gains[1])], 0.004)
    terms = [arivc.Mode(3.1), arivc.Mode(10.8, 0.04, fixed="damping" if "fixed" in chosen else ())]
    options = {
        "controller": controllers(model.inputs) if "controller" in chosen else None,
        "delay": "auto" if "delay" in chosen else model.delay,
        "band": (1, 20) if "band" in chosen else None,
        "noise": "auto" if "noise model" in chosen else "white",
    }
    return model, fit([record(rng, model, chosen) for _ in range(1 + ("records" in chosen))], terms, **options)


def scores(model, result):
    """This returns each estimated value's distance from the truth, in its standard errors, by kind."""
    found = {
        "hz": [],
        "damping": [],
        "tau": [],
        "gain": [],
        "delay": [(result.model.delay - model.delay) / result.delay_error] if result.delay_error else [],
    }
    for true, fitted, errors in zip(model.terms, result.model.terms, result.errors, strict=True):
        for name in sorted(errors.keys() - set(fitted.fixed)):
            found[name] += list(np.ravel((getattr(fitted, name) - getattr(true, name)) / errors[name]))
    return found


def pairs():
    return [set(pair) for pair in itertools.combinations(OPTIONS, 2) if set(pair) != {"controller", "no controller"}]


def spoilt(rng, kind):
    """This returns the true model and its fit, after one fault has spoilt the record."""
    if kind == "friction":
        model, data = faulty.rubbing(rng, "speed", faulty.stairs(rng, 250, 5000).ravel(), level=FRICTION, samples=5000)
        model = arivc.Model([arivc.Lag(model.terms[0].den[0], model.terms[0].num[0])])
        return model, fit(data, [arivc.Lag(0.1)], delay=0.0)
    model = arivc.Model([arivc.Mode(3.0, 0.1, 1.0), arivc.Mode(11.0, 0.04, 0.2)], 0.004)
    u, t = rng.standard_normal(SAMPLES + PERIOD), DT * np.arange(SAMPLES + PERIOD)
    u = lfilter([0.2], [1, -0.9], u) if kind == "wrap" else u
    y = model.simulate(np.clip(u, -1.0, 1.5) if kind == "saturation" else u, DT)
    y = (y + lfilter([1], [1, -0.8], rng.normal(0, 0.02 * y.std(), len(u))))[:, None]
    sensor = {
        "outliers": faulty.spikes(rng, 0.005),
        "drift": faulty.added(lambda x: 2 * x - 4 * np.exp(-3 * x) + (x > 0.6)),
        "tone": lambda y: faulty.hum(rng, 7.03, [1, 3])(y, t),
        "clipping": faulty.clipped(7, 93),
        "repeats": faulty.held(3),
        "wrap": lambda y: y % (2 * np.pi),
    }.get(kind, lambda y: y)
    data = arivc.Data(u=u, y=sensor(y), dt=DT)[PERIOD:]
    return model, fit(data, [arivc.Mode(3.1), arivc.Mode(10.8)], delay=model.delay)
