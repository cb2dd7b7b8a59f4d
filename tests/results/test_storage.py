"""Saving and loading."""

import base64
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import systems
from arivc import Data, DataError, Lag, Mode, Model, fit, load
from arivc._results.storage import saved
from helpers import KINDS


def everything(result):
    arrays = result.beta, result.cov, result.history, result.fit_by_output
    return (
        repr([array.tobytes() for array in arrays]),
        result.model,
        result.trials,
        result.decisions,
        result.summary(),
        repr((result.noise, result.offset, result.initial_state)),
    )


@pytest.mark.parametrize("kind", KINDS)
def test_saving_and_pickling_are_exact(results, kind, tmp_path):
    results[kind].save(first := tmp_path / "a.json")
    pickle.loads(pickle.dumps(load(first))).save(second := tmp_path / "b.json")
    assert everything(load(second)) == everything(results[kind])
    assert first.read_bytes() == second.read_bytes()


def test_version_one_still_opens(tmp_path):
    result = load(path := Path(__file__).parents[1] / "saved_version_1.json")
    stored = json.loads(path.read_text())
    assert [mode.hz for mode in result.model.modes] == [term["hz"] for term in stored["model"]["terms"]]
    assert (result.stderr[0], result.delay_error) == (
        stored["covariance"][0][0] ** 0.5,
        stored["covariance"][-1][-1] ** 0.5,
    )
    assert_allclose(result.beta, systems.BEAM_BETA, rtol=0.1)
    assert result.validate(systems.beam(np.random.default_rng(5))).fit_percent > 99
    assert "mm/N" in result.summary()
    result.save(again := tmp_path / "a.json")
    assert (result.decisions, everything(load(again))) == ((), everything(result))


def test_version_two_still_opens(tmp_path):
    """Never rewrite the file."""
    result = load(path := Path(__file__).parent / "saved_version_2.json")
    stored = json.loads(path.read_text())
    assert [row[: k + 1].tolist() for k, row in enumerate(result.cov)] == stored["covariance"][:-1]
    assert result.delay_error == stored["covariance"][-1][-1] ** 0.5
    assert_allclose(result.offset, [[1, -2], [2, -2]], rtol=1e-3)
    assert [(each.kind, each.record, each.channel) for each in result.findings] == [("outliers", 1, "right")]
    assert (len(result.decisions), len(result.trials)) == (len(stored["report"]["decisions"]), len(stored["trials"]))
    result.save(again := tmp_path / "a.json")
    assert everything(load(again)) == everything(result)


def test_version_three_still_opens(tmp_path):
    """Never rewrite the file."""
    result = load(path := Path(__file__).parent / "saved_version_3.json")
    stored = json.loads(path.read_text())
    assert result.model.delays.tolist() == [[stored["model"]["delay"]]] * 2
    variances = np.frombuffer(base64.b64decode(stored["covariance"]["values"]), "<f8")
    assert result.delay_errors.tolist() == [[variances[-1] ** 0.5]] * 2
    assert [trial.model.delay for trial in result.trials] == [trial["delay"] for trial in stored["trials"]]
    assert_allclose([result.modes[0].hz, result.model.delay], [5, 0.013], rtol=0.01)
    result.save(again := tmp_path / "a.json")
    assert everything(load(again)) == everything(result)


@pytest.mark.parametrize(
    ("key", "change", "message"),
    [
        ("values", lambda values: values[:-1], "do not agree"),
        ("values", lambda values: -values, "negative"),
        ("values", lambda values: values * np.nan, "not finite"),
        ("common", lambda _: np.ones(3), "do not agree"),
        ("order", lambda order: order + 1000, "do not agree"),
        ("order", lambda order: order * 0, "do not agree"),
        ("rows", lambda _: np.array([-1], "<i8"), "do not agree"),
        ("sizes", lambda sizes: sizes + 2**62, "do not agree"),
    ],
)
def test_a_damaged_covariance(results, tmp_path, key, change, message):
    results["chosen"].save(path := tmp_path / "a.json")
    content = json.loads(path.read_text())
    numbers = np.frombuffer(base64.b64decode(content["covariance"][key]), "<f8" if key == "values" else "<i8")
    content["covariance"][key] = base64.b64encode(change(numbers).tobytes()).decode()
    path.write_text(json.dumps(content))
    with pytest.raises(DataError, match=message):
        load(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"version": 5', '"version": 6'), "format version 6.*upgrade"),
        (lambda text: text[:-200], "not a whole result"),
        (lambda text: text.replace('"Mode"', '"os.system"'), "malformed"),
        (lambda text: text.replace('"u": [', '"u": ["more", '), "do not agree"),
        (lambda text: text.replace('"values": "', '"values": "?'), "not in base64"),
        (lambda text: text.replace('"wiring": null', '"wiring": [[1], [0]]'), "do not agree"),
        (lambda text: "[" * 100_000, "nests deeper"),
        (lambda text: r'["]]\"]", "\\", ' * 17, "nests deeper"),
        (lambda text: "[" + "[]," * saved.MOST_LISTS, "beyond the limits"),
        (lambda text: "{}", "lacks the format"),
    ],
)
def test_a_file_that_cannot_be_loaded(results, tmp_path, change, message):
    results["chosen"].save(path := tmp_path / "a.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(DataError, match=message):
        load(path)


def test_a_failed_save_keeps_the_old_file(results, tmp_path, monkeypatch):
    (path := tmp_path / "a.json").write_text("old")

    def full(_):
        raise OSError("disk full")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        results["chosen"].save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_NUMBERS", "MOST_LISTS"])
def test_save_refuses_just_what_load_would(results, tmp_path, monkeypatch, limit):
    results["plate"].save(path := tmp_path / "a.json")
    raw = path.read_bytes()
    needed = dict(zip(["MOST_BYTES", "MOST_NUMBERS", "MOST_LISTS"], saved.sizes(raw), strict=True))[limit]
    monkeypatch.setattr(saved, limit, needed)
    load(path).save(path)
    monkeypatch.setattr(saved, limit, needed - 1)
    with pytest.raises(DataError, match="beyond the limits"):
        load(path)
    for target in (path, tmp_path / "new.json"):
        with pytest.raises(DataError, match=r"not saved.*beyond the limits.*pickle it"):
            results["plate"].save(target)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [raw]


def test_the_limits_leave_room_for_the_largest_fits(rng, tmp_path):
    """Such files take minutes, so their sizes come from what one more record adds to a small one."""
    longest_number = len("-1.2345678901234567e-100, ")

    def track(terms):
        u = rng.standard_normal(2000)
        data, found = Data(u=u, y=Model(terms).simulate(u, 0.01) + rng.normal(0, 0.01, 2000), dt=0.01), []
        for count in (1, 2):
            fit([data] * count, terms, delay=0.0, initial="estimate", noise=(20, 20)).save(tmp_path / "a.json")
            found.append(saved.sizes((tmp_path / "a.json").read_bytes()))
        return np.subtract(found[1], found[0])

    def most_tracks(poles):
        """By the limit on the memory for the sums."""
        return 2**27 // (2 * (2 * poles + 4)) ** 2

    limits = [saved.MOST_BYTES, saved.MOST_NUMBERS, saved.MOST_LISTS]
    assert np.all(most_tracks(2) * track([Lag(0.03, 1.0), Lag(0.5, 1.0)]) < limits)
    # With one input, 6,000 parameters take five poles or more. There is a trial for each order, of no more numbers.
    numbers = 6001 * 6002 // 2 + 401 * 6000
    largest_models = [numbers * longest_number, numbers, 401 * 9000]
    assert np.all(largest_models + most_tracks(5) * track([Lag(0.03, 1.0), Mode(5, 0.1, 1), Mode(9, 0.1, 1)]) < limits)
