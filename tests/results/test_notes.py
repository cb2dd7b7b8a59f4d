"""What a result says to distrust."""

import numpy as np

import systems
from arivc import Data, Lag, Mode, Model, RigidBody, fit, multisine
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
