"""What tells a script which fits to look at, and a fit percentage that no repair flatters."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from arivc import ConvergenceWarning, Data, Lag, Mode, Model, fit, fit_many, load, table
from helpers import MODE, MODES, kinds, record, slow


def warnings(result):
    return [finding.kind for finding in result.findings if finding.severity == "warning"]


@pytest.fixture
def drowned(rng):
    return fit(record(rng, noise=8.0), [MODE], delay=0)


def test_a_sound_repair_and_modest_distortion_leave_a_fit_trusted(rng):
    u = rng.standard_normal(4000)
    y = Model([MODE]).simulate(u + 0.05 * u**2, 0.01) + rng.normal(0, 0.01, len(u))
    y[[500, 2500]] = 40
    result = fit(Data(u=u, y=y, dt=0.01))
    assert kinds(result) == {"outliers", "nonlinear"}
    assert result.trusted
    assert result.summary().splitlines()[1].endswith(", trusted")


def test_a_model_that_explains_little_is_not_trusted_anywhere(drowned, tmp_path):
    assert (drowned.trusted, warnings(drowned)) == (False, ["poor_fit"])
    assert drowned.summary().splitlines()[1].endswith("NOT trusted")
    assert "WARNING: The model explains little" in drowned.summary()
    assert [table([drowned])[0][key] for key in ("trusted", "warnings")] == [False, "poor_fit"]
    drowned.save(path := tmp_path / "a.json")
    stored = json.loads(path.read_text())
    assert (stored["trusted"], stored["findings"]) == (False, [{"kind": "poor_fit", "severity": "warning"}])
    assert load(path).findings == pickle.loads(pickle.dumps(drowned)).findings == drowned.findings


def test_fits_that_fail_or_do_not_converge_are_not_trusted(rng):
    with pytest.warns(ConvergenceWarning):
        assert "not_converged" in warnings(fit(record(rng, MODES), [Mode(4.0, 0.1), Mode(17.0, 0.1)], max_iter=1))
    with pytest.warns(ConvergenceWarning):
        (failed,) = fit_many([Data(u=np.zeros(50), y=np.zeros(50), dt=1.0)])
    assert (failed.trusted, warnings(failed), table([failed])[0]["trusted"]) == (False, ["failed"], False)


def test_a_rig_whose_last_part_is_another_is_not_trusted(rng):
    u = np.repeat(rng.uniform(-1, 1, 40), 50)
    y = Model([Lag(10.0, 1.0)]).simulate(u * np.where(np.arange(len(u)) < 1500, 1, 2.2), 1.0)
    assert "inconsistent" in warnings(fit(Data(u=u, y=y + rng.normal(0, 0.01, len(u)), dt=1.0)))


def test_an_older_file_keeps_its_findings_and_is_judged_by_them():
    """Never rewrite the file. Its fit is poor, of which its release said nothing."""
    result = load(Path(__file__).parent / "saved_version_4.json")
    assert result.fit_percent == result.fit_as_logged < 50
    assert "poor_fit" not in kinds(result)
    assert (result.trusted, warnings(result)) == (False, ["constraint"])


def test_a_doubt_of_a_later_release_still_counts(drowned, tmp_path):
    drowned.save(path := tmp_path / "a.json")
    path.write_text(path.read_text().replace('["poor_fit"', '["new_kind"'))
    assert warnings(load(path)) == ["new_kind"]


def test_the_fit_as_logged_has_the_faults_in_it(rng):
    u = rng.standard_normal(4000)
    clean = Model([MODE]).simulate(u, 0.01)
    y = clean + rng.normal(0, 0.02, len(u)) + np.linspace(-1, 1, len(u))
    y[[700, 3100]] += 20
    data = Data(u=u, y=y, dt=0.01)
    result = fit(data)
    assert result.fit_percent == pytest.approx(100 * (1 - 0.02 / clean.std()), abs=0.1)
    assert result.fit_as_logged == pytest.approx(100 * (1 - np.std(y - clean) / y.std()), abs=0.1)
    assert f"as logged it is {result.fit_as_logged:.2f} %" in result.summary()
    assert result.validate(data).fit_percent == pytest.approx(result.fit_percent, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_fitted_record_has_one_figure(seed):
    """Whether these steps begin at rest, and which spikes count, are close calls that are made only once."""
    rng, u = np.random.default_rng(seed), 3 + np.repeat([0, 1, 0.2, 0.7], [30, 150, 150, 150])
    y = 20 + np.tanh(Model([Lag(25.0, 1.0)]).simulate(u - 3, 1.0)) + 0.01 * slow(rng, len(u), 0.95)
    y[rng.choice(len(y), 4, replace=False)] += [0.05, 0.1, -0.2, 0.4]
    result = fit(data := Data(u=u, y=y, dt=1.0))
    assert result.validate(data).fit_percent == pytest.approx(result.fit_percent, abs=0.005)


def test_the_summary_shows_a_term_that_carries_the_response(rng):
    """Beside distortion a mode without a peak is not among `modes`, but here it is the whole plant."""
    u = rng.standard_normal(6000)
    y = Model([Mode(2.0, 0.8, 3.0)]).simulate(u + 0.05 * u**2, 0.01) + rng.normal(0, 1e-3, len(u))
    result = fit(Data(u=u, y=y, dt=0.01))
    assert result.modes == ()
    assert result.summary().splitlines()[3].startswith("1 Mode")
