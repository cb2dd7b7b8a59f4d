"""Saving and loading."""

import json
import os
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import systems
from arivc import DataError, load
from helpers import KINDS


def everything(result):
    arrays = result.beta, result.cov, result.history, result.fit_by_output
    return (
        repr([array.tobytes() for array in arrays]),
        result.model,
        result.trials,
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


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2.*upgrade"),
        (lambda text: text[:-200], "not a whole result"),
        (lambda text: text.replace('"Mode"', '"os.system"'), "malformed"),
        (lambda text: text.replace('"u": [', '"u": ["more", '), "do not agree"),
        (lambda text: "[" * 100_000, "nests deeper"),
        (lambda text: "[" + "[]," * 2_000_000, "beyond the limits"),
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
