"""What must hold for any system and any pair of options."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arivc import Data, DataError, Lag, Mode, Model, fit, load
from benchmarks.records import error_bars

seeded = pytest.mark.parametrize("seed", range(25))
HZ = np.geomspace(1e-3, 0.4, 50)
U = np.random.default_rng(0).standard_normal(2500)


def random_model(rng):
    """One to four modes and lags, each in its own part of the band, behind a delay."""
    terms = []
    for slot in rng.choice(5, rng.integers(1, 5), replace=False):
        hz, gain = 0.004 * 2.5**slot * rng.uniform(1, 1.5), rng.uniform(0.2, 2) * rng.choice([-1, 1])
        terms.append(Mode(hz, rng.uniform(0.005, 0.3), gain) if rng.integers(4) else Lag(1 / (2 * np.pi * hz), gain))
    return Model(terms, rng.integers(51) / 10)


def assert_same_response(model, truth, tolerance, time=1.0, gain=1.0):
    expected = truth.frequency_response(HZ)
    assert_allclose(model.frequency_response(HZ / time) / gain, expected, atol=tolerance * np.abs(expected).max())


LOSES_A_LAG = pytest.mark.xfail(strict=True, reason="what a missing lag leaves is taken for distortion")


@pytest.mark.parametrize("seed", [pytest.param(seed, marks=LOSES_A_LAG) if seed == 20 else seed for seed in range(25)])
def test_noise_free_data_give_back_the_system(seed):
    model, named = random_model(np.random.default_rng(seed)), seed % 2
    data = Data(u=U, y=model.simulate(U, 1.0) + 3, dt=1.0)[500:]
    result = fit(data, [type(term)() for term in model.terms] if named else None)
    assert len(result.model.poles) == len(model.poles)
    assert_same_response(result.model, model, 1e-6)


def noisy(model):
    return model.simulate(U, 1.0) + np.random.default_rng(1).normal(0, 0.003, len(U))


@seeded
def test_units_and_the_order_of_terms_do_not_matter(seed):
    model = random_model(rng := np.random.default_rng(seed))
    kinds, (time, u, y) = [type(term)() for term in model.terms], 10.0 ** rng.integers(-9, 10, 3)
    first = fit(Data(u=U, y=noisy(model), dt=1.0), kinds)
    second = fit(Data(u=U * u, y=noisy(model) * y, dt=time), [kinds[k] for k in rng.permutation(len(kinds))])
    assert_same_response(second.model, first.model, 1e-4, time, y / u)


@seeded
def test_saving_and_pickling_round_trip(tmp_path, seed):
    model = random_model(np.random.default_rng(seed))
    result = fit(Data(u=U, y=noisy(model), dt=1.0), model.terms)
    result.save(tmp_path / "result.json")
    for copy in (load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert (copy.model, copy.cov.tobytes(), copy.summary()) == (
            result.model,
            result.cov.tobytes(),
            result.summary(),
        )


@pytest.mark.parametrize("chosen", error_bars.pairs(), ids=lambda chosen: "+".join(sorted(chosen)))
def test_every_pair_of_options_works_or_is_refused_by_name(rng, chosen):
    if "uneven" in chosen and (clash := chosen & {"band", "period", "controller"}):
        with pytest.raises(DataError, match=f"{clash.pop()} needs evenly spaced samples"):
            error_bars.case(rng, chosen)
        return
    model, result = error_bars.case(rng, chosen)
    assert max(np.abs(values).max(initial=0) for values in error_bars.scores(model, result).values()) < 4.5
    assert result.errors[0]["hz"] < 0.02
    traces = {
        "controller": "from the controller",
        "no controller": "r and d alone",
        "delay": "estimated (decided)",
        "band": "1 to 20 Hz",
    }
    traces |= {
        "noise model": "ARMA",
        "channels": "u0, u1 -> y0, y1",
        "records": "2 records",
        "gaps": "missing",
        "period": "steady state",
    }
    assert all(traces.get(option, "") in result.summary() for option in chosen)
    assert (result.errors[1]["damping"] == 0) == ("fixed" in chosen)
