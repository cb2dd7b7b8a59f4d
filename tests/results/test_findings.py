"""What a result says to distrust."""

import numpy as np
import pytest

import systems
from arivc import Data, Lag, Mode, Model, RigidBody, fit, load, multisine, table
from helpers import noisy


def test_note_on_feedback(rng):
    data = systems.rigid_loop(rng, 20_000, 0.05)
    assert "signs of feedback" in fit(Data(u=data.u, y=data.y, dt=data.dt), [RigidBody(), Mode()]).summary()
    assert fit(data, [RigidBody(), Mode()]).notes == ()


def test_note_on_a_missing_term(rng):
    data = systems.open_loop(rng, 20_000)
    short, whole = fit(data, systems.OPEN.terms[:2]), fit(data, systems.OPEN.terms)
    assert "input still explains" in short.summary()
    other = systems.open_loop(rng, 10_000)[500:]
    assert not short.validate(other).uncorrelated
    check = whole.validate(other)
    assert (check.uncorrelated, check.white) == (True, True)
    assert np.abs(check.cross_correlation).max() < 4 / len(other) ** 0.5
    assert not fit(data, systems.OPEN.terms, noise="white").validate(other).white


def test_notes_on_terms(rng):
    def summary(truth, terms, u):
        return fit(noisy(rng, Model(truth), u, 1e-3, pole=0), terms, delay=0.0).summary()

    white, mode = rng.standard_normal(4000), Mode(5.0, 0.05, 1.0)
    assert "Term 2 (Lag) is not significant" in summary([mode], [mode, Lag(0.1, fixed="tau")], white)
    assert "nearly cancel" in summary([Lag(0.1, 10.0), Lag(0.11, -10.0)], [Lag(0.1), Lag(0.11)], white)
    assert "outside the excited band" in summary([mode], [Mode()], multisine(4000, 0.01, (0.1, 2)))
    assert "Nyquist" in summary([Mode(60.0, 0.05, 1.0)], [Mode(60.1, 0.05)], white)


def test_a_mode_that_noise_made_by_chance_is_doubted():
    """This noise happens to hold a narrow peak that follows the input."""
    u, noise = (np.random.default_rng(seed).standard_normal(2500) for seed in (0, 1))
    result = fit(Data(u=u, y=Model([Mode(0.156, 0.156, -1.0)]).simulate(u, 1.0) + 3 + 1e-3 * noise, dt=1.0)[500:])
    assert (len(result.model.poles) > 2) == any("may be chance" in note for note in result.notes)


def test_findings_reach_the_table_and_the_file(rng, tmp_path):
    u = rng.standard_normal(5000)
    y = Model([Mode(3.0, 0.05, 1.0)]).simulate(u + 0.1 * u**2, 0.01) + rng.normal(0, 0.005, 5000)
    result = fit(Data(u=u, y=y, dt=0.01))
    (finding,) = result.findings
    # The square of a normal number deviates by √2.
    assert (finding.kind, finding.value) == ("nonlinear", pytest.approx(0.1 * 2**0.5, rel=0.25))
    assert result.notes == (finding.text,)
    assert (table([result])[0]["findings"], table([result])[0]["mode1_physical"]) == ("nonlinear", True)
    result.save(tmp_path / "fit.json")
    assert load(tmp_path / "fit.json").findings == result.findings
