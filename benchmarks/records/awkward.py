"""These calls are awkward, and these files damaged. Each must give a finite result, a DataError or a ModelError."""

import functools
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import arivc
from benchmarks import ROOT
from benchmarks.board.meter import fit, timed

TESTS = ROOT / "tests"
SAVED = [path.read_bytes() for path in sorted(TESTS.glob("**/saved_version_*.json"))]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def maybe(rng, chance, *choices, otherwise=None):
    return pick(rng, *choices) if rng.random() < chance else otherwise


def awkward(rng, values):
    size = np.abs(values).max() or 1.0
    change = maybe(
        rng,
        0.35,
        lambda: np.ones_like(values),
        lambda: np.clip(values, -0.1 * size, 0.1 * size),
        lambda: np.round(values / size * 2),
        lambda: np.where(rng.random(values.shape) < 0.02, size * pick(rng, 1e3, 1e12, 1e150), values),
        lambda: values / size * pick(rng, 1e300, 1e-300, 1e-320, 1e100, 1e-30, 1.7e308),
        lambda: values + size * pick(rng, 1e6, 1e15),
        lambda: np.cumsum(values, axis=0),
        lambda: np.where(rng.random(values.shape) < 0.9, 0, values),
        lambda: np.repeat(values[::3], 3, axis=0)[: len(values)],
        lambda: values % (0.3 * size),
        lambda: (values.T + size * np.sin(np.arange(len(values)) * rng.uniform(0, 3))).T,
        lambda: (values.T + size * (np.arange(len(values)) > rng.integers(len(values)))).T,
        lambda: values[np.minimum(np.arange(len(values)), rng.integers(len(values)))],
    )
    return change() if change else values


def random_term(rng):
    def value():
        return maybe(
            rng, 0.5, 0.01, 0.1, 1.0, 3.0, 30.0, otherwise=maybe(rng, 0.15, 0.0, -1.0, 1e-300, 1e300, 1e-9, 1e9)
        )

    kind, values = pick(
        rng,
        (arivc.Mode, {"hz": value(), "damping": value(), "gain": value()}),
        (arivc.Mode, {"hz": 1.0, "damping": 0.1, "gain": 1.0}),
        (arivc.Lag, {"tau": value(), "gain": value()}),
        (pick(rng, arivc.Gain, arivc.Integrator, arivc.RigidBody), {"gain": value()}),
        (arivc.Term, {"poles": rng.integers(6), "zeros": rng.integers(2), "integrators": maybe(rng, 0.2, 1, 3)}),
        (arivc.Term, {"num": [value() or 1.0], "den": [value() or 1.0 for _ in range(rng.integers(1, 6))]}),
    )
    names = [name for name in values if values[name] is not None and name not in ("poles", "zeros", "integrators")]
    bounds = {pick(rng, *names): pick(rng, (0, None), (None, 5), (1e-3, 1e3))} if names and rng.random() < 0.1 else None
    return kind(**values, fixed=[name for name in names if rng.random() < 0.1], bounds=bounds)


def random_record(rng, inputs, outputs):
    samples = pick(rng, 1, 4, 5, 7, 12, 30, 64, 100, 257, 600, 2100)
    k = np.arange(samples)[:, None] * np.ones(inputs)
    u = pick(rng, *[rng.standard_normal(k.shape)] * 4, 1.0 * (k >= samples // 4), 1.0 * (k == 1), np.sin(k), k)
    gains = rng.standard_normal((outputs, inputs))
    model = arivc.Model(
        [pick(rng, arivc.Mode(1.0, 0.05, gains), arivc.Lag(0.5, gains), arivc.RigidBody(gains))], pick(rng, 0, 0.13)
    )
    if rng.random() < 0.15:
        hz = np.sort(rng.uniform(0, 5, samples)) * pick(rng, 1, 1, 1, 1e200, 1e-200) * (k[:, 0] > 0)
        response = model.frequency_response(np.linspace(0.01, 5, samples)).reshape(samples, outputs, inputs)
        variance = maybe(rng, 0.3, awkward(rng, rng.random(samples)) ** 2)
        response, window = awkward(rng, response.real) + 1j * response.imag, maybe(rng, 0.2, 0.3, 1e9, otherwise=0.0)
        return arivc.FrequencyData(hz=hz, response=response, variance=variance, window_decay=window)
    y = model.simulate(u, 0.1).reshape(samples, -1) + pick(rng, 0, 1e-3, 1) * rng.standard_normal((samples, outputs))
    y = np.where(rng.random(y.shape) < maybe(rng, 0.1, 0.1, 0.9, otherwise=0), np.nan, awkward(rng, y))
    stamps = maybe(
        rng, 0.15, np.cumsum(rng.random(samples) ** pick(rng, 1, 20)), np.sort(rng.integers(9, size=samples))
    )
    timing = {"dt": maybe(rng, 0.1, 1e-300, 1e300, 1e-9, 1e9, otherwise=0.1)} if stamps is None else {"t": stamps}
    loop = maybe(rng, 0.2, {"d": awkward(rng, u)}, {"r": awkward(rng, rng.standard_normal(y.shape))}, otherwise={})
    extras = {
        "hold": maybe(rng, 0.2, "foh", "bandlimited", otherwise="zoh"),
        "period": maybe(rng, 0.08, 4, samples, samples // 2),
    }
    logged = {"u": awkward(rng, u)} if rng.random() < 0.88 else {}
    return arivc.Data(y=y, **logged, **timing, **loop, **extras)


def random_fit(rng, folder):
    channels = maybe(rng, 0.2, (2, 1), (1, 2), (2, 2), otherwise=(1, 1))
    with np.errstate(all="ignore"):
        records = [random_record(rng, *channels) for _ in range(maybe(rng, 0.1, 2, otherwise=1))]
    terms = [random_term(rng) for _ in range(rng.integers(1, 4))] if rng.random() < 0.7 else None
    choices = {
        "order": [None] if terms else [1, 2, 5],
        "delay": [0.0, 0.1, 0.25, -0.05, -3.0, (0, 1), (-2, 2), 1e-300],
        "delays": ["auto", [[(0, 1)] * channels[0]], [[0.1]] * channels[1], 1e300],
        "static_gain": [0.0, 1.0, -1e200],
        "relative_degree": [1, 2, 4, 8],
        "initial": ["rest", "estimate"],
        "offset": [True, False],
        "noise": ["white", (1, 1), (0, 3), (20, 20)],
        "band": [(0, 1), (0.5, np.inf), (1, 1.2)],
        "stable": [False],
        "shapes": ["real", "complex"],
        "repair": [False, ["outliers", "drift"], "tone"],
        "method": ["plain"],
        "max_iter": [1, 3],
        "tol": [1e-300, 0.5],
    }
    options = {name: pick(rng, *values) for name, values in choices.items() if rng.random() < 0.12}
    if getattr(records[0], "r", None) is not None and channels == (1, 1):
        laws = [((1, 0.1), (0.1, 1, 0), 0), ((1e200,), (1, -3), None), (0, 1, None), ((1,), (1, -20), 0)]
        laws = [arivc.Controller.pid(1, 0.1, 1), *(arivc.Controller(num, den, dt=dt) for num, den, dt in laws)]
        options["controller"] = maybe(rng, 0.7, *laws)
    result = use(fit(records, terms, **options), folder)
    result.validate(records[0])
    if isinstance(records[0], arivc.Data) and records[0].dt:
        tracker = arivc.Tracker(result, dt=records[0].dt, memory=records[0].dt * pick(rng, 32, 100, 1e6))
        rows = tracker.follow(records[-1])
        assert not any(isinstance(value, float) and np.isnan(value) for value in rows[-1].values())


def use(result, folder):
    numbers = [result.beta, result.cov, result.fit_percent, result.model.delays, result.model.poles, result.model.zeros]
    numbers += [value for errors in (*result.errors, *result.mode_errors) for value in errors.values()]
    assert all(np.isfinite(values).all() for values in numbers)
    assert not re.search(r"\bnan\b", result.summary())
    result.save(folder / "result.json")
    assert arivc.load(folder / "result.json").summary() == result.summary()
    return result


def damaged(rng, content):
    pieces = [
        b"",
        b",",
        b";",
        b"\t",
        b"\n",
        b"\r",
        b'"',
        b"\0",
        b"\xff\xfe",
        b"1e999",
        b"-",
        b":",
        b"#",
        b"[",
        b"nan",
        b" ",
        b"9" * 500,
        b"1/2/3",
    ]
    for _ in range(rng.integers(1, 6)):
        at = rng.integers(min(len(content), pick(rng, 60, 10**6)) + 1)
        content = content[:at] + pick(rng, *pieces, rng.bytes(2)) + content[at + pick(rng, 0, 1, 1, 5, 10**6) :]
    return content


def random_text(rng, folder):
    head, row = pick(
        rng,
        ("t,u,y", "{k},{u},{y}"),
        ("Run\nt [s];u;y", "{k};1,5;{k},25"),
        ("t u y\ns V V", "10:00:{k:02} {u} {y}"),
        ("time\tu\ty", "2024-01-02 10:{k:02}:00\t{u}\t{y}"),
    )
    lines = [head, *(row.format(k=k, u=rng.normal(), y=rng.normal()) for k in range(20))]
    (folder / "table.csv").write_bytes(damaged(rng, "\n".join(lines).encode(pick(rng, "utf-8", "utf-8", "utf-16"))))
    timed(lambda: arivc.read(folder / "table.csv", u=1, y=2))


@functools.cache
def sound_files():
    """This returns a file of each format, as the readers' tests make them."""
    sys.path.append(str(TESTS / "io"))
    from made import WRITERS

    with tempfile.TemporaryDirectory() as folder:
        return [(end, Path(write(Path(folder, f"sound.{end}"))).read_bytes()) for end, write in WRITERS.items()]


def random_file(rng, folder):
    ending, content = pick(rng, *sound_files())
    changed = bytearray(content)
    for at in rng.integers(len(content), size=rng.integers(1, 5)):
        changed[at] = pick(rng, 0, 255, rng.integers(256))
    (path := folder / f"odd.{ending}").write_bytes(pick(rng, changed, damaged(rng, content)))
    timed(lambda: arivc.channels(path))
    timed(lambda: arivc.read(path, **({} if ending == "s1p" else {"u": -2, "y": -1})))


def random_load(rng, folder):
    content = parent = json.loads(saved := pick(rng, *SAVED))
    while isinstance(parent, dict | list) and parent:
        holder, key = parent, pick(rng, *(parent if isinstance(parent, dict) else range(len(parent))))
        parent = holder[key] if rng.random() < 0.85 else None
    holder[key] = pick(rng, None, [], {}, "x", -1, 0, 1e308, 1e-320, True, [[1]], 10**400, float("nan"))
    (folder / "odd.json").write_bytes(pick(rng, json.dumps(content).encode(), damaged(rng, saved)))
    timed(lambda: arivc.load(folder / "odd.json").summary())


def outcome(call, seed, folder):
    """This returns "done" or "refused"; any other exception escapes."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("error", RuntimeWarning)
        try:
            call(np.random.default_rng(seed), folder)
        except (arivc.DataError, arivc.ModelError):
            return "refused"
    return "done"


CALLS = [random_fit, random_text, random_load]
