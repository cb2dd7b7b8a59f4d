"""Pickles from before the modules moved.

The releases with saved formats 1 and 4 wrote the files, under NumPy 1.23 and 2. Never rewrite them.
"""

import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arivc import Controller, Gain, Integrator, Lag, Mode, RigidBody, Term, fit, load

PATH = Path(__file__).parent / "pickled_version_1.pickle"


@pytest.fixture
def old():
    return pickle.loads(PATH.read_bytes())


@pytest.mark.parametrize("kind", ["fresh", "used", "loaded"])
def test_results_with_and_without_cached_values(old, kind, tmp_path):
    result = old[kind]
    assert_allclose([result.beta, result.stderr], [old["values"]["beta"], old["values"]["stderr"]], rtol=1e-12)
    assert len(result.trials) == len(old["trials"])
    assert "mm/N" in result.summary()
    assert result.validate(old["data"]).fit_percent == pytest.approx(old["values"]["fit_percent"], abs=0.1)
    result.save(tmp_path / "a.json")
    assert load(tmp_path / "a.json").summary() == pickle.loads(pickle.dumps(result)).summary() == result.summary()


def test_results_with_options_and_without_a_model(old):
    assert (old["given"].band, old["given"].model.terms[0].bounds) == ((0.2, 4), {"hz": (0.5, 2)})
    assert "not a record" in old["failed"].summary()


def test_models_and_their_parts(old):
    assert old["model"] == old["used"].model == old["trials"][0].model
    assert old["modes"][0].hz == old["model"].modes[0].hz
    assert (old["noise"].ar[0], old["noise"].deviation) == (1, old["used"].noise.deviation)
    assert old["controller"] == Controller.pid(1, 0.5)
    physical = [Mode(1.0, 0.1, fixed="hz"), Lag(2.0), Gain(), Integrator(), RigidBody(3.0)]
    assert old["terms"] == [*physical, Term(num=[1, 2], den=[1, 3, 0])]


def test_records_and_channels(old):
    for record in (old["data"], old["response"]):
        assert fit(record, Mode()).model.modes[0].hz == pytest.approx(1, rel=0.1)
    check, force = old["validation"], old["channels"][1]
    assert (check.fit_percent, check.uncorrelated) == (old["values"]["fit_percent"], True)
    assert_allclose(check.simulated + check.residual, old["data"].y)
    assert (force.name, force.unit, force.dt, force.values.tolist()) == ("force", "N", 0.5, [1, 2, 4, 3])


def test_results_and_their_parts_from_before_the_subpackages():
    old = pickle.loads(PATH.with_name("pickled_version_4.pickle").read_bytes())
    result, roving, values = old["repaired"], old["roving"], old["values"]
    assert [each.summary().replace(", trusted", "") for each in (result, roving)] == values["summaries"]
    assert result.cov.tolist() == values["cov"]
    assert (old["findings"], old["decisions"], old["trials"]) == (result.findings, result.decisions, result.trials)
    assert {finding.kind for finding in old["findings"]} == {"outliers", "saturation"}
    assert old["noise"].deviation == result.noise.deviation
    assert old["validation"].fit_percent == pytest.approx(result.validate(old["data"]).fit_percent, abs=0.1)
    assert_allclose(old["shapes"].values, 2**0.5 * 2 * np.pi * np.array([[1, 0.5]]), rtol=0.01)  # φ² = gain ω²
    assert old["tracker"].modes[0].hz == pytest.approx(values["tracked_hz"], rel=1e-12)


def test_they_load_before_arivc_is_imported():
    """A pickle imports the module that it names, which then has to appear while the package loads."""
    subprocess.run([sys.executable, "-c", "import pickle, sys; pickle.load(open(sys.argv[1], 'rb'))", PATH], check=True)
    subprocess.run(
        [sys.executable, "-c", "import pickle; pickle.loads(b'carivc._read.channel\\nChannel\\n.')"], check=True
    )
