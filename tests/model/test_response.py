"""A model's frequency response and its modes."""

import numpy as np
from numpy.testing import assert_allclose

import systems
from arivc import Lag, Model, RigidBody


def test_frequency_response_has_the_delay_and_no_hold():
    s = 2j * np.pi * np.array([0.5, 4.0])
    expected = (2 / (0.3 * s + 1) + 5 / s**2) * np.exp(-0.01 * s)
    model = Model([Lag(0.3, 2.0), RigidBody(5.0)], 0.01)
    assert_allclose(model.frequency_response([0.5, 4.0]), expected, rtol=1e-14)
    assert np.isinf(model.frequency_response(0.0)).all()


def test_modes_are_found_in_any_kind_of_term():
    model = Model([systems.unfactored(systems.OPEN.terms)])
    assert_allclose(
        [(m.hz, m.damping) for m in model.modes], [(t.hz, t.damping) for t in systems.OPEN.terms], rtol=1e-10
    )
