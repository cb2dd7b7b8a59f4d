"""Faults of a log are found, repaired and named, and sound records are left alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import faulty_logs
from arivc import Data, Gain, Lag, Mode, Model, ModelError, fit, fit_many, load, table
from benchmarks.records import faulty, sound
from benchmarks.records.judging import REPAIRS
from helpers import kinds

DT = 1e-3
BEAM = faulty_logs.BEAM
RECORDS = faulty_logs.records()


def beam(rng, samples=6000):
    u = rng.standard_normal(samples)
    return u, BEAM.simulate(u, DT) + rng.normal(0, 0.02, samples)


def only(result, kind):
    (finding,) = result.findings
    assert (finding.kind, finding.repaired) == (kind, True)
    return finding


def assert_is_the_beam(result):
    assert_allclose([mode.hz for mode in result.model.modes], [14, 85], rtol=1e-3)
    assert_allclose([term.gain for term in result.model.terms], [1, -0.1], rtol=0.01)


@pytest.fixture(scope="module")
def results():
    return {kind: fit(record) for kind, record in RECORDS.items()}


@pytest.mark.parametrize(
    ("kind", "value"),
    [
        ("drift", 6 * (1 - np.exp(-4))),
        ("tone", 49.98),
        ("clipping", (-1.5, 1.5)),
        ("repeats", 3),
        ("wrap", 2 * np.pi),
        ("saturation", (-1, 1.4)),
        ("friction", 0.1),
    ],
)
def test_each_fault_is_one_finding_with_its_size(results, kind, value):
    assert only(results[kind], kind).value == pytest.approx(value, rel={"wrap": 1e-12, "tone": 1e-4}.get(kind, 0.01))
    if kind not in ("wrap", "friction"):
        assert_is_the_beam(results[kind])


@pytest.mark.parametrize("kind", RECORDS)
def test_a_repair_is_saved_and_validation_repeats_it(results, kind, tmp_path):
    result = results[kind]
    result.save(tmp_path / "result.json")
    loaded = load(tmp_path / "result.json")
    assert (loaded.findings, loaded.friction, loaded.summary()) == (result.findings, result.friction, result.summary())
    check = loaded.validate(RECORDS[kind])
    assert check.fit_percent == pytest.approx(result.fit_percent, abs=0.05)
    assert check.fit_percent > 96
    assert kinds(check) == {kind} - {"saturation", "friction"}
    assert fit(check.repaired, result.model.terms, repair=False).fit_percent > 96


@pytest.mark.parametrize(
    ("fault", "rig"),
    [
        ("many spikes", "stairs"),
        ("bursts", "multisine"),
        ("error code", "sweep"),
        ("stuck", "noise"),
        ("input spikes", "stairs"),
        ("spikes", "controller"),
        ("jump", "few steps"),
        ("warm-up", "channels"),
        ("weak hum", "multisine"),
        ("wandering hum", "noise"),
        ("hum", "band"),
        ("hum", "loop"),
        ("clipped above", "multisine"),
        ("clipped, noise", "noise"),
        ("held 3.7", "stairs"),
        ("saturated below", "channels"),
        ("saturated", "stairs"),
        ("spikes, hum, ramp", "sweep"),
        ("saturated, clipped", "noise"),
        *(
            (fault, "noise")
            for fault in ("friction, moves", "friction, sweep", "no friction, moves", "degrees", "counter")
        ),
    ],
)
def test_faults_come_in_many_forms_and_on_many_rigs(fault, rig):
    right, named, result = faulty.trial(fault, rig, 0)
    assert (right, named) == (True, True), result.summary()


@pytest.mark.parametrize("seed", [1, 2])
def test_friction_where_the_force_has_the_sign_of_the_motion(seed):
    assert faulty.trial("friction, moves", "noise", seed)[:2] == (True, True)


@pytest.mark.parametrize("kind", sorted(set(sound.KINDS) - {"no noise"}))
def test_a_sound_record_gets_no_repair(kind):
    assert sound.repaired(kind, 0) == set()


def test_outliers_are_named_by_sample_channel_and_record_and_the_arrays_stay(rng):
    records = []
    for spoilt in ([], [7, 3000, 3001]):
        u, y = beam(rng)
        both = np.column_stack([y, 2 * y + rng.normal(0, 0.02, len(y))])
        both[spoilt, 1] = 1e30
        records.append(Data(u=u, y=both, dt=DT, names={"y": ["near", "far"]}))
    finding = only(fit(records, [Mode(14.0), Mode(85.0)]), "outliers")
    assert (finding.value, finding.record, finding.channel) == ((7, 3000, 3001), 1, "far")
    assert_array_equal(records[1].y[[7, 3000, 3001], 1], 1e30)


def test_stale_rows_beside_some_steps_are_outliers(rng):
    cell, u = Model([Gain(0.02), Lag(3.0, 0.01)]), faulty.stairs(rng, 150, 3000).ravel()
    y, stale = cell.simulate(u, 0.1) + rng.normal(0, 1e-5, len(u)), [450, 1200, 2700]
    y[stale] = y[np.subtract(stale, 1)]
    result = fit(Data(u=u, y=y, dt=0.1), [Gain(), Lag()])
    assert only(result, "outliers").value == tuple(stale)
    assert result.model.terms[0].gain == pytest.approx(0.02, rel=1e-3)


def test_faults_on_uneven_stamps(rng):
    t, u = DT * (np.arange(2000) + rng.uniform(-0.3, 0.3, 2000)), rng.standard_normal(2000)
    y = BEAM.simulate(u, t=t) + rng.normal(0, 0.02, len(t)) + np.sin(2 * np.pi * 60 * t) + 2 * t
    y[900] += 20
    result = fit(Data(u=u, y=y, t=t), [Mode(14.0), Mode(85.0)], delay=0.0)
    assert kinds(result) == {"outliers", "tone", "drift"}
    assert_is_the_beam(result)


@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_repairs_do_not_depend_on_units(results, size):
    for kind in ("saturation", "friction", "clipping"):
        record = RECORDS[kind]
        scaled = fit(Data(u=size * record.u, y=size * record.y, dt=7.0))
        assert_allclose(np.divide(only(scaled, kind).value, size), results[kind].findings[0].value, rtol=1e-3)


def test_friction_has_its_error_and_its_column(results):
    result = results["friction"]
    assert abs(result.friction - 0.1) < 3 * result.friction_error < 0.005
    assert "Coulomb friction" in result.summary()
    assert [row["friction"] for row in table([result, results["tone"]])] == [result.friction, None]
    assert results["tone"].friction is results["tone"].friction_error is None


def test_an_inverting_sensor_shows_the_same_friction():
    record = RECORDS["friction"]
    assert fit(Data(u=record.u + 5, y=-record.y, dt=DT)).friction == pytest.approx(0.1, rel=0.02)


def test_repair_picks_the_kinds(rng):
    u, y = beam(rng)
    y += np.sin(2 * np.pi * 50 * DT * np.arange(len(y)))
    y[100] = 50
    data, terms = Data(u=u, y=y, dt=DT), BEAM.terms
    assert kinds(fit(data, terms)) == {"outliers", "tone"}
    assert kinds(fit_many([data], terms, repair="outliers")[0]) == {"outliers", "poor_fit"}
    for options in ({"repair": False}, {"repair": []}, {"method": "plain"}):
        result = fit(data, terms, **options)
        assert not kinds(result) & REPAIRS
        assert result.validate(data).findings == ()


@pytest.mark.parametrize(
    "options", [{"repair": "spikes"}, {"repair": 3}, {"repair": None}, {"repair": ["tone"], "method": "plain"}]
)
def test_a_wrong_repair_is_refused(options):
    with pytest.raises(ModelError, match="repair"):
        fit(RECORDS["tone"], BEAM.terms, **options)


def test_what_cannot_be_repaired_is_still_named(rng):
    def unrepaired(u, y, terms, **options):
        found = fit(Data(u=u, y=y, dt=DT), terms, **options).findings
        return {(each.kind, each.channel) for each in found if each.kind in REPAIRS and not each.repaired}

    u, y = beam(rng)
    assert unrepaired(u, y + np.cumsum(rng.normal(0, 0.02, len(y))), BEAM.terms) == {("drift", "y")}
    assert unrepaired(np.clip(u, -1, 1), y, BEAM.terms) == {("clipping", "u")}
    assert unrepaired(u, np.repeat(y[::3], 3), BEAM.terms, band=(5, 100)) == {("repeats", "y")}


def test_a_wrong_model_is_not_excused_as_drift(rng):
    u = faulty.stairs(rng, 800, 4000).ravel()
    result = fit(Data(u=u, y=Model([Lag(0.1, 2.0)]).simulate(u, DT) + rng.normal(0, 0.01, len(u)), dt=DT), [Lag()])
    check = result.validate(Data(u=u, y=Model([Lag(0.3, 3.0)]).simulate(u, DT) + rng.normal(0, 0.01, len(u)), dt=DT))
    assert check.findings == ()
    assert not check.uncorrelated


@pytest.mark.parametrize("options", [{"band": (3, 400)}, {"hold": "bandlimited"}, {"period": 2000}], ids=str)
def test_lines_take_any_number_of_missing_samples(rng, options):
    u = np.tile(np.fft.irfft(np.r_[0, np.exp(2j * np.pi * rng.random(700))], 2000), 4)
    y = BEAM.simulate(u / u.std(), DT, options.get("hold")) + rng.normal(0, 0.02, len(u))
    y[np.tile(rng.random(2000) < 0.15, 4)] = np.nan
    band = options.pop("band", None)
    result = fit(Data(u=u / u.std(), y=y, dt=DT, **options)[4000:], BEAM.terms, band=band, delay=0.0)
    assert_is_the_beam(result)
    assert np.all(np.abs(result.beta - fit_truth()) < 4 * result.stderr)


def fit_truth():
    omega = 2 * np.pi * np.array([14, 85])
    return np.column_stack([2 * np.array([0.02, 0.015]) / omega, omega**-2, [1, -0.1]]).ravel()
