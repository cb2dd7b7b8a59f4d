"""A result's values and errors, as members, as a table and in Jupyter."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import oracle
import systems
from arivc import Data, Mode, fit, fit_many, load, multisine, table
from helpers import record


def test_fit_percent_is_that_of_the_simulation(rng):
    data = record(rng, noise=0.3)
    result = fit(data, [Mode()], **systems.AS_IN_THE_PAPER | {"noise": (2, 0)})
    error = data.y - oracle.simulate(result.model.terms, data.u, 0.01)
    assert result.fit_percent == pytest.approx(
        100 * (1 - np.linalg.norm(error) / np.linalg.norm(data.y - data.y.mean()))
    )


def test_result_is_immutable_and_pickles(rng):
    result = fit(record(rng), [Mode(bounds={"hz": (1, 9)})])
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.summary(), copy.model) == (result.summary(), result.model)
    for thing in (result, result.model, result.model.terms[0]):
        with pytest.raises(AttributeError):
            thing.delay = 1
    with pytest.raises(ValueError, match="read-only"):
        result.beta[0] = 1


def test_table_has_modes_and_errors(rng):
    result = fit(systems.open_loop(rng, 5000), [Mode()] * 4)
    (row,) = table([result])
    assert (row["mode2_hz"], row["mode2_hz_error"]) == (result.model.modes[1].hz, result.errors[1]["hz"])


def test_confidence_band_matches_the_scatter(rng):
    hz = np.array([0.1, 0.5, 1.5])
    fits = [fit(systems.open_loop(rng, 5000), systems.OPEN.terms, delay=(-0.04, 0.04)) for _ in range(100)]
    scatter = np.std([result.model.frequency_response(hz) for result in fits], axis=0)
    assert_allclose(np.mean([result.response_error(hz) for result in fits], axis=0), scatter, rtol=0.2)


def test_html_keeps_names_as_text(results):
    page = results["chosen"]._repr_html_()
    assert "<table" in page
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
    assert "<b>$" not in page


def test_a_result_tells_its_bands_and_the_records_it_holds(rng, tmp_path):
    u = multisine(3000, 0.01, (2, 10))
    data = Data(u=u, y=oracle.simulate([Mode(5.0, 0.03, 2.0)], u, 0.01) + rng.normal(0, 0.02, 3000), dt=0.01)
    result = fit(data, Mode())
    assert (result.band, result.records) == (None, (data,))
    assert_allclose(result.excited_band, (2, 10), rtol=0.3)
    result = fit([data, data], Mode(), band=(1, np.inf))
    assert (result.band, result.records) == ((1, np.inf), (data, data))
    result.save(tmp_path / "a.json")
    for copy in (load(tmp_path / "a.json"), pickle.loads(pickle.dumps(result))):
        assert (copy.band, copy.excited_band, copy.records) == (result.band, result.excited_band, ())
    assert fit_many([data], Mode())[0].records == ()
