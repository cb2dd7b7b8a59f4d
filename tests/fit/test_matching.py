"""Records that share their channels by name: a roving hammer, roving sensors, and lists of frequency responses."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import cont2discrete, lfilter

from arivc import Data, DataError, FrequencyData, Integrator, Mode, ModelError, fit, fit_many, load
from helpers import kinds

DT, NOISE = 0.01, 0.01
POLES = [(5.0, 0.03), (14.0, 0.02)]
SHAPES = {"a": (1.0, 0.5), "b": (0.6, -1.0), "c": (-0.8, 0.9), "d": (1.2, 0.7)}
"""Each point's motion in the two modes."""
TERMS = [Mode(5.1, 0.04), Mode(13.8, 0.03)]


def gains(outputs, inputs):
    """As (modes, outputs, inputs)."""
    return np.einsum("om,im->moi", [SHAPES[point] for point in outputs], [SHAPES[point] for point in inputs])


def labels(outputs, inputs):
    return {"names": {"u": list(inputs), "y": list(outputs)}, "units": {"u": "N", "y": "mm"}}


def simulated(u, outputs, inputs):
    y = 0
    for (hz, damping), gain in zip(POLES, gains(outputs, inputs), strict=True):
        omega = 2 * np.pi * hz
        num, den, _ = cont2discrete(([1], [omega**-2, 2 * damping / omega, 1]), DT)
        y = y + lfilter(num[0], den, u @ gain.T, axis=0)
    return y


def in_time(rng, outputs, inputs, *, hit=False, offset=0.0, spike=0.0):
    """`spike` is an outlier of the last output."""
    u = rng.standard_normal((1000, len(inputs)))
    if hit:
        u = 40 * np.exp(-0.5 * (np.arange(1000.0)[:, None] - 20) ** 2)
    y = simulated(u, outputs, inputs) + rng.normal(offset, NOISE, (1000, len(outputs)))
    y[600, -1] += spike
    return Data(u=u, y=y, dt=DT, hold="zoh", **labels(outputs, inputs))


def on_lines(rng, outputs, inputs, lines=200):
    hz = np.linspace(1, 25, lines)
    each = [1 / (1 - (hz / own) ** 2 + 2j * damping * hz / own) for own, damping in POLES]
    response = np.einsum("mf,moi->foi", each, gains(outputs, inputs))
    noise = rng.normal(0, NOISE, (2, *response.shape))
    return FrequencyData(hz=hz, response=response + noise[0] + 1j * noise[1], **labels(outputs, inputs))


def assert_true(result, outputs, inputs):
    assert result.names == {"u": tuple(inputs), "y": tuple(outputs)}
    assert_allclose([(mode.hz, mode.damping) for mode in result.modes], POLES, rtol=0.01)
    assert_allclose([result.model.terms[mode.term].gain for mode in result.modes], gains(outputs, inputs), atol=0.01)
    assert "names" not in kinds(result)


@pytest.fixture(scope="module")
def roving():
    """Roving sensors. Each output has its own offset in each record, and the second record has an outlier at "a"."""
    rng = np.random.default_rng(1)
    records = [in_time(rng, "ab", "a", offset=[1, 2]), in_time(rng, "cda", "a", offset=[3, 4, 5], spike=2)]
    return fit(records, TERMS, match="names", delay=0.0)


@pytest.mark.parametrize("terms", [TERMS, None], ids=["stated", "chosen"])
def test_a_roving_hammer(rng, terms):
    result = fit([in_time(rng, "ab", point, hit=True) for point in "dcba"], terms, match="names")
    assert_true(result, "ab", "dcba")
    assert result.validate(in_time(rng, "b", "ac")).fit_percent > 98


def test_roving_sensors(roving):
    assert_true(roving, "abcd", "a")
    assert (roving.match, roving.units, len(roving.fit_by_output)) == ("names", {"u": ("N",), "y": ("mm",) * 4}, 4)
    assert "matched by name" in roving.summary()


def test_each_record_has_the_values_of_its_own_outputs(roving):
    assert_allclose(roving.offset, [[1, 2, np.nan, np.nan], [5, np.nan, 3, 4]], atol=0.01)
    absent = [[False, False, True, True], [False, True, False, False]]
    for values in (roving.noise, roving.initial_state):
        assert [[value is None for value in record] for record in values] == absent
    assert roving.noise[1][3].deviation == pytest.approx(NOISE, rel=0.15)
    assert [(each.kind, each.record, each.channel) for each in roving.findings] == [("outliers", 1, "a")]


def test_a_matched_result_is_saved_and_pickled(roving, rng, tmp_path):
    roving.save(tmp_path / "a.json")
    other = in_time(rng, "db", "a")
    for copy in (load(tmp_path / "a.json"), pickle.loads(pickle.dumps(roving))):
        assert (copy.match, copy.model, copy.summary()) == ("names", roving.model, roving.summary())
        assert (copy.offset.tobytes(), copy.findings) == (roving.offset.tobytes(), roving.findings)
        assert copy.validate(other).fit_percent == roving.validate(other).fit_percent


def test_a_roving_result_is_validated_and_drawn(roving, rng):
    check = roving.validate(in_time(rng, "dbc", "a"))
    assert_allclose(check.residual.std(axis=0), [NOISE] * 3, rtol=0.15)
    assert roving.validate(on_lines(rng, "c", "a")).fit_percent > 98
    assert roving.plot().axes


def test_lists_of_frequency_responses(rng):
    records = [on_lines(rng, "ab", "a"), on_lines(rng, "ba", "d", 150), on_lines(rng, "c", "da", 170)]
    assert_true(fit(records, match="names"), "abc", "ad")


def test_channels_in_another_order(rng):
    records = [in_time(rng, "abc", "ad"), in_time(rng, "cab", "da")]
    assert_true(fit(records, TERMS, match="names"), "abc", "ad")
    with pytest.raises(DataError, match=r'channels differ.*match="names"'):
        fit(records, TERMS)


def test_many_jobs(rng):
    jobs = [[on_lines(rng, "a", "b"), on_lines(rng, "c", "b")], on_lines(rng, "ab", "c"), on_lines(rng, "aa", "c")]
    with pytest.warns(match="1 of 3 fits failed"):
        first, second, third = fit_many(jobs, TERMS, match="names")
    assert_true(first, "ac", "b")
    assert_true(second, "ab", "c")
    assert "2 outputs called 'a'" in third.status


def test_validation_picks_the_channels_by_name(rng):
    result = fit(in_time(rng, "abc", "ad"), TERMS, match="names")
    check = result.validate(in_time(rng, "ca", "d", spike=2))
    assert_allclose(np.nanstd(check.residual, axis=0), [NOISE] * 2, rtol=0.15)
    assert [(each.kind, each.channel) for each in check.findings] == [("outliers", "a")]
    with pytest.raises(DataError, match=r"has no input 'b'.*one of the names 'a', 'd'"):
        result.validate(in_time(rng, "a", "b"))
    with pytest.raises(DataError, match="y is in 'm' here and was in 'mm'"):
        result.validate(FrequencyData(hz=[1, 2], response=[1, 1], names={"u": "d", "y": "c"}, units={"y": "m"}))


def test_names_that_differ_are_found_when_matching_by_position(rng, tmp_path):
    first, second = in_time(rng, "ab", "a"), in_time(rng, "ab", "d")
    unnamed = Data(u=first.u, y=first.y, dt=DT)
    result = fit([unnamed, first, second], TERMS)
    (finding,) = (each for each in result.findings if each.kind == "names")
    assert (result.match, finding.value) == (None, (("a", "d"),))
    assert all(words in finding.text for words in ("by position", 'match="names"'))
    result.save(tmp_path / "a.json")
    assert load(tmp_path / "a.json").findings == result.findings
    assert "names" not in kinds(fit([unnamed, first], TERMS))


def test_what_cannot_be_matched(rng):
    first = on_lines(rng, "ab", "a")
    in_metres = FrequencyData(hz=[1, 2], response=[1, 1], names={"u": "a", "y": "b"}, units={"y": "m"})
    with pytest.raises(DataError, match="'b' is in 'm' in record 1 and in 'mm'"):
        fit([first, in_metres], match="names")
    with pytest.raises(DataError, match="record 1 has 2 inputs called 'c'"):
        fit([first, on_lines(rng, "ab", "cc")], match="names")
    with pytest.raises(DataError, match=r'channels differ.*match="names"'):
        fit([first, on_lines(rng, "c", "a")])
    with pytest.raises(ModelError, match="give one of 'names'"):
        fit(first, match="name")
    with pytest.raises(ModelError, match=r"the data have \(3, 1\)"):
        fit([first, on_lines(rng, "c", "a")], Mode(5.0, 0.03, [[1.0], [1.0]]), match="names")


def test_the_offset_of_each_input_that_a_record_holds(rng):
    def record(point, gain, offset):
        u = rng.standard_normal(1000)
        y = gain * DT * np.cumsum(np.append(0, u[:-1] - offset)) + rng.normal(0, 1e-3, 1000)
        return Data(u=u, y=y, dt=DT, hold="zoh", **labels("a", point))

    result = fit([record("b", 2, 0.3), record("c", -1, 0.5)], Integrator(), match="names", delay=0.0, offset=True)
    assert_allclose(result.input_offset, [[0.3, np.nan], [np.nan, 0.5]], rtol=0.01)


def test_an_actuators_limit_follows_its_input_into_a_validation(rng):
    def record(inputs):
        u = rng.standard_normal((1000, len(inputs)))
        limits = [1.0 if point == "d" else np.inf for point in inputs]
        y = simulated(np.clip(u, np.negative(limits), limits), "ab", inputs) + rng.normal(0, NOISE, (1000, 2))
        return Data(u=u, y=y, dt=DT, hold="zoh", **labels("ab", inputs))

    result = fit(record("ad"), TERMS, match="names", delay=0.0)
    assert [(each.kind, each.channel) for each in result.findings] == [("saturation", "d")]
    assert min(result.validate(record(inputs)).fit_percent for inputs in ("a", "d", "da")) > 98
