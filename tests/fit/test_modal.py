"""Responses of structures at many points, against the closed forms that they were made from."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import arivc
from arivc import DataError, FrequencyData, Mode, ModelError, fit
from benchmarks.records import structures


def kinds(result):
    return {finding.kind for finding in result.findings}


def assert_found(result, truth, hz=1e-3, damping=0.06, mac=0.99):
    errors = structures.errors(result, truth)
    assert errors is not None, [mode.hz for mode in result.modes]
    assert errors[0] < hz
    assert errors[1] < damping
    assert errors[2] > mac


@pytest.mark.parametrize("kind", [kind for kind in structures.KINDS if kind != "20 modes, 30 points"])
def test_each_kind_of_structure_gives_its_modes(kind):
    data, truth = structures.KINDS[kind](2)
    assert_found(fit(data), truth, hz=2e-3)


def test_a_clean_structure_gets_its_own_terms_and_no_finding():
    result = fit(structures.stage(1, 3, 3, 6, delay=7e-4)[0])
    assert [type(term).__name__ for term in result.model.terms] == ["RigidBody"] + ["Mode"] * 6
    assert result.model.delay == pytest.approx(7e-4, rel=1e-2)
    assert not result.findings


def test_modes_beyond_the_band_get_residual_terms():
    data, truth = structures.within_a_band(2, relative=0.02)
    result = fit(data)
    assert len(result.model.terms) > len(result.modes) == len(truth.hz)
    assert "residual terms" in result.summary()
    assert np.linalg.norm(result.model.frequency_response(data.hz) / data.response - 1) < 0.03 * data.response.size**0.5


def test_a_sensor_that_detunes_the_modes_is_misfit():
    assert "misfit" in kinds(fit(structures.loaded_by_the_sensor(1)[0]))


def test_modes_that_a_heavy_sensor_splits_are_not_given_in_silence():
    data, truth = structures.loaded_by_the_sensor(3, shift=0.1)
    result = fit(data)
    assert len(result.modes) == len(truth.hz) or "split_peaks" in kinds(result)


@pytest.mark.parametrize("with_variance", [False, True])
def test_many_pieces_of_one_response_are_searched_together(rng, with_variance):
    truth = structures.modes(rng, 16, 2, 2, damping=(0.003, 0.006))
    bands = [np.linspace(0.97 * hz, 1.03 * hz, 60) for hz in rng.permutation(truth.hz)]
    pieces = [structures.measured(rng, hz, structures.response(hz, truth)) for hz in bands]
    if with_variance:
        pieces = [
            FrequencyData(hz=own.hz, response=own.response, variance=abs(0.01 * own.response) ** 2) for own in pieces
        ]
    assert_found(fit(pieces), truth)


@pytest.mark.parametrize("derivatives", [0, 1])
def test_a_delay_of_many_turns_is_found(derivatives):
    rng, hz = np.random.default_rng(1), np.arange(2, 800, 2.0)
    truth = structures.modes(rng, 3, 3, 2)
    delayed = structures.response(hz, truth, derivatives) * np.exp(-2j * np.pi * hz * 0.01)[:, None, None]
    result = fit(structures.measured(rng, hz, delayed))
    assert result.model.delay == pytest.approx(0.01, rel=1e-4)
    assert [type(term) for term in result.model.terms] == [Mode] * 3


def test_velocity_beside_acceleration_has_no_real_shape():
    data = structures.structure(0, 3, count=2, lines=100)[0]
    mixed = FrequencyData(hz=data.hz, response=data.response, units={"y": ["g", "mm/s", "m/s²"]})
    with pytest.raises(ModelError, match=r"velocity and acceleration.*complex"):
        fit(mixed, shapes="real")


def test_more_modes_than_the_usual_ceiling():
    rng, hz = np.random.default_rng(0), np.arange(1, 1601) / 2
    truth = structures.modes(rng, 26, 4, 1, damping=(0.002, 0.005))
    result = fit(structures.measured(rng, hz, structures.response(hz, truth)))
    assert_found(result, truth)
    assert "capped" not in kinds(result)


def test_a_stated_ceiling_and_stated_modes_are_obeyed():
    data, truth = structures.structure(0, 12, count=6, lines=400)
    assert len(fit(data, order=6).model.poles) <= 6
    assert_found(fit(data, [Mode(sensor="acceleration")] * 6), truth)


@pytest.mark.parametrize(("outputs", "inputs"), [(2000, 1), (1, 256)])
def test_the_most_channels_fit_save_and_load(outputs, inputs, tmp_path):
    data, truth = structures.structure(0, outputs, inputs, count=4, lines=200)
    result = fit(data)
    assert_found(result, truth)
    result.save(tmp_path / "large.json")
    again = arivc.load(tmp_path / "large.json")
    assert again.model == result.model
    assert np.array_equal(again.stderr, result.stderr)


def test_a_hundred_modes_are_not_refused():
    rng, hz = np.random.default_rng(0), np.arange(1, 1601) / 2
    truth = structures.modes(rng, 100, 70, 1, damping=(0.001, 0.002))
    data = structures.measured(rng, hz, structures.response(hz, truth, 0), 0.0, 0.01)
    terms = [Mode(hz, damping) for hz, damping in zip(truth.hz, truth.damping, strict=True)]
    assert_found(fit(data, terms, delay=0.0, noise="white"), truth)


@pytest.mark.parametrize("make", [structures.structure, structures.with_common_noise])
def test_errors_by_blocks_are_the_scatter(make):
    runs = [structures.deviations(*make(seed, 130, count=4, lines=300)) for seed in range(10)]
    for deviations in zip(*runs, strict=True):
        assert np.sqrt(np.mean(np.concatenate(deviations) ** 2)) == pytest.approx(1, abs=0.3)


def test_threads_and_units_change_nothing():
    data, _ = structures.structure(0, 70, 2, count=5, lines=400)
    one, two = (fit(data, threads=threads) for threads in (1, 2))
    assert one.model == two.model
    assert np.array_equal(one.stderr, two.stderr)
    scaled = fit(FrequencyData(hz=1e3 * data.hz, response=data.response * np.geomspace(1e-6, 1e3, 70)[:, None]))
    assert_allclose(scaled.model.poles, 1e3 * one.model.poles, rtol=1e-6)


def test_paths_that_are_zero_or_only_noise_do_no_harm(rng):
    data, truth = structures.structure(0, 12, 2, count=5, lines=400)
    response = data.response.copy()
    response[:, 3, 1], response[:, 5] = 0, rng.standard_normal((400, 2, 2)) @ [1, 1j]
    result = fit(FrequencyData(hz=data.hz, response=response))
    assert_allclose([mode.hz for mode in result.modes], truth.hz, rtol=1e-3)
    assert max(mode.hz_error / mode.hz for mode in result.modes) < 1e-3


def test_a_given_variance_keeps_bad_lines_out():
    data, truth = structures.structure(0, 12, count=5, lines=400)
    response, variance = data.response.copy(), np.abs(0.02 * data.response) ** 2
    response[50::25], variance[50::25] = 100, 1e4
    assert_found(fit(FrequencyData(hz=data.hz, response=response, variance=variance)), truth)


def test_many_outputs_in_time(rng):
    truth, u = structures.modes(rng, 4, 20, 2), rng.standard_normal((4096, 2))
    terms = [Mode(hz, damping, np.outer(a, b)) for hz, damping, a, b in zip(*truth, strict=True)]
    y = arivc.Model(terms).simulate(u, 1 / 4096)
    assert_found(fit(arivc.Data(u=u, y=y + 0.05 * y.std(axis=0) * rng.standard_normal(y.shape), dt=1 / 4096)), truth)


@pytest.fixture(scope="module")
def symmetric():
    rng, hz = np.random.default_rng(3), np.arange(1.0, 801)
    truth = structures.modes(rng, 5, 10, 3)
    truth.hz[2], truth.damping[2] = truth.hz[1], truth.damping[1]
    return structures.measured(rng, hz, structures.response(hz, truth)), truth


@pytest.mark.parametrize("shapes", ["real", "complex"])
@pytest.mark.parametrize("stated", [False, True])
def test_a_double_mode_gets_both_its_shapes(symmetric, shapes, stated):
    data, truth = symmetric
    terms = [Mode(sensor="velocity" if shapes == "complex" else "acceleration")] * 5 + [arivc.Gain()] * (
        shapes == "complex"
    )
    result = fit(data, terms if stated else None, shapes=shapes)
    assert_allclose([mode.hz for mode in result.modes], truth.hz, rtol=1e-3)
    pair = np.array([mode.shape for mode in result.modes[1:3]]).T
    assert np.linalg.norm(pair @ np.linalg.lstsq(pair, truth.shapes[1:3].T, rcond=None)[0] - truth.shapes[1:3].T) < 0.1
    assert kinds(result) == {"double_mode"}


def test_a_double_mode_in_free_gains_is_named(symmetric):
    (finding,) = fit(symmetric[0]).findings
    assert finding.kind == "double_mode"
    assert 'shapes="real"' in finding.text


def one_path(data, output, input_):
    names = {"y": f"y {output}", "u": f"u {input_}"}
    return FrequencyData(hz=data.hz, response=data.response[:, output, input_], names=names)


def test_shapes_fill_in_the_paths_that_were_not_measured():
    data, truth = structures.structure(0, 4, 3, count=4, lines=400)
    paths = [one_path(data, *path) for path in np.ndindex(4, 3) if 0 in path]
    with pytest.raises(DataError, match="no record has both input 1 and output 1"):
        fit(paths, match="names")
    filled = fit(paths, match="names", shapes="real").model.frequency_response(data.hz)
    assert np.linalg.norm(filled - structures.response(data.hz, truth)) < 0.02 * np.linalg.norm(filled)
    with pytest.raises(DataError, match="share no input and no output"):
        fit([one_path(data, 0, 0), one_path(data, 1, 1)], match="names", shapes="real")


def test_what_roving_records_cannot_have_is_refused(rng):
    u = rng.standard_normal(200)
    records = [arivc.Data(u=u, y=u, r=u, dt=0.1, names={"u": name}) for name in "ab"]
    with pytest.raises(ModelError, match="saturation and friction need all the channels"):
        fit(records, match="names", repair=["friction"])
