"""Results of many channels: the covariance by blocks, the table of modes, residual terms and double modes.

The reports are made here, so that their size and their terms are known.
"""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from arivc import FrequencyData, Mode, ModelError, Result, fit, load, table
from arivc._results.contents.origin import Origin
from arivc._results.errors.covariance import Covariance
from helpers import kinds

HZ = np.arange(10.0, 501.0, 5)


@pytest.fixture(scope="module")
def made():
    """Makes the result of chosen terms, with a block of the covariance for each path."""
    response = (1 + 1e-3 * np.cos(HZ**2)) / (1 - (HZ / 100) ** 2 + 0.1j * HZ / 100)
    usual = fit(FrequencyData(hz=HZ, response=response), Mode(100, 0.05), delay=0.0)

    def make(channels, terms, **entries):
        rng, paths = np.random.default_rng(0), np.prod(channels)
        ends = np.cumsum([len(den) + paths for _, den, *_ in terms])
        beta = np.concatenate([[*([2 * d[1] / d[0], d[0] ** -2] if d else []), *b] for _, d, _, _, b in terms] + [[1]])
        common = 1e-6 * rng.standard_normal((5, len(beta))) * beta
        order = ends - paths + np.arange(paths)[:, None]
        roots = 1e-3 * rng.standard_normal((paths, len(terms), len(terms))) * beta[order][:, :, None]
        blocks = roots @ roots.transpose(0, 2, 1)
        report = usual._report | {
            "terms": terms,
            "cov": (common.ravel(), order.ravel(), np.full(paths, len(terms)), blocks.ravel()),
            "fit": [99.0] * channels[0],
            "noise": usual._report["noise"] * channels[0],
            "support": [(True, False, False)] * len(terms),
            "physical": [True] * len(terms),
            "excited": (10.0, 500.0),
            "trials": [(terms, 0.0, 0.0), (terms[1:], 0.0, 50.0)],
        }
        data = FrequencyData(hz=[1, 2], response=np.ones((2, *channels)))
        return Result(report | entries, Origin.of([data], None, usual._origin.settings))

    return make


def mode(hz, gains, damping=0.01):
    return True, [2 * np.pi * hz, damping], 0, [0], np.ravel(gains).tolist()


def pure(integrators, gains):
    return False, [], integrators, [0], np.ravel(gains).tolist()


def modes(rng, count, outputs, inputs):
    shapes, drives = rng.standard_normal((count, outputs)), rng.standard_normal((count, inputs))
    return [mode(hz, np.outer(shapes[k], drives[k])) for k, hz in enumerate(np.linspace(50, 450, count))]


def test_the_parts_of_a_covariance_are_those_of_the_whole(rng):
    common, blocks = rng.standard_normal((7, 2)), [np.cov(rng.standard_normal((size, 9))) for size in (3, 2)]
    whole = common @ common.T
    whole[np.ix_([5, 0, 3], [5, 0, 3])] += blocks[0]
    whole[np.ix_([6, 1], [6, 1])] += blocks[1]
    values = np.concatenate([block.ravel() for block in blocks])
    cov, some = (
        Covariance(7, common.T.ravel(), np.array([5, 0, 3, 6, 1]), np.array([3, 2]), values),
        [-1, 2, 3, 3, 1, 4],
    )
    assert_allclose(cov.dense(), whole)
    assert_allclose(cov.diagonal(), np.diag(whole))
    assert_allclose(cov.of(some), whole[np.ix_(some, some)])


def test_the_error_of_a_response_is_that_of_its_slopes(made, rng):
    result, s = made((3, 2), modes(rng, 2, 3, 2)), 2j * np.pi * HZ
    cov = result._report["cov"].dense()

    def response(values):
        terms = (own[2:, None] / (1 + own[0] * s + own[1] * s**2) for own in values[:-1].reshape(2, -1))
        return (sum(terms) * np.exp(-s * values[-1])).T.reshape(-1, 3, 2)

    values, deviations = np.append(result.beta, 0), np.sqrt(np.diag(cov))
    slopes = np.array([response(values + step) - response(values - step) for step in np.diag(deviations)]).T
    slopes = slopes / (2 * deviations)
    expected = np.sqrt(np.einsum("iofa,ab,iofb->foi", slopes, cov, slopes.conj()).real)
    assert_allclose(result.model.frequency_response(HZ), response(values))
    assert_allclose(result.response_error(HZ), expected, rtol=1e-4)
    assert_allclose(result.response_error(HZ, output=2, input=1), expected[:, 2, 1], rtol=1e-4)
    assert_allclose(result.response_error(HZ, input=-1), expected[:, :, 1], rtol=1e-4)
    assert_allclose(result.stderr, np.sqrt(np.diag(result.cov)))
    with pytest.raises(ModelError, match="index from 0 to 2"):
        result.response_error(HZ, output=3)


def test_a_full_size_does_without_the_whole_covariance(made, rng, tmp_path):
    result = made((300, 3), modes(rng, 20, 300, 3))

    def everything(own):
        errors = own.stderr, own.errors[7]["gain"], own.response_error(HZ, output=299), own.beta
        return [array.tobytes() for array in errors], own.mode_errors, own.delay_error, own.summary(), own.trials

    tracemalloc.start()
    try:
        result.save(tmp_path / "a.json")
        assert everything(pickle.loads(pickle.dumps(load(tmp_path / "a.json")))) == everything(result)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.05 * 8 * len(result.beta) ** 2
    assert table([result])[0]["term8_gain_y299_u2_error"] == result.errors[7]["gain"][299, 2]
    assert repr(result).startswith("<Result: 20 x Mode, fit")
    with pytest.raises(ModelError, match=r"18040 coefficients.*use stderr, errors, mode_errors or response_error"):
        _ = result.cov


def test_a_modal_test_has_a_table_of_modes_and_a_line_of_residual_terms(made, rng):
    beyond, terms = rng.standard_normal(10), modes(rng, 4, 10, 1)
    terms += [mode(5000, beyond), pure(0, -beyond), pure(2, beyond), mode(200, beyond, 0.6)]
    support = [(True, False, False)] * 4 + [(False, False, True)] * 4
    result = made((10, 1), terms, physical=[True] * 4 + [False, True, True, False], support=support)
    lines = [" ".join(line.split()) for line in result.summary().splitlines()]
    assert lines[3] == "mode term frequency (Hz) damping (%) complexity moves most at"
    for number, (line, term) in enumerate(zip(lines[4:8], terms, strict=False), 1):
        cells = line.split()
        assert [float(cells[k]) for k in (0, 2, 5, 8)] == pytest.approx([number, term[1][0] / (2 * np.pi), 1, 0], 1e-5)
        assert cells[-1] == f"y{np.argmax(np.abs(term[4]))}"
    assert lines[11:13] == [
        "residual terms 7 RigidBody for the modes below the band; 5 at 5000 Hz, 6 Gain for the modes above the band",
        "shaping terms 8 at 200 Hz; not to be read as modes",
    ]
    assert (result.findings, "gain" in result.summary()) == ((), False)
    assert all(words in result._repr_html_() for words in ("moves most at", "residual terms"))


def test_a_small_fit_lists_its_gains(made, rng):
    summary = made((3, 3), modes(rng, 3, 3, 3)).summary()
    assert (summary.count("gain u"), "complexity" in summary) == (27, False)


def test_terms_that_cancel_in_every_path_are_found(made, rng):
    gains, terms = rng.standard_normal(12) * np.geomspace(1, 1e9, 12), modes(rng, 3, 6, 2)
    pair = [mode(120, gains, 0.05), mode(120.1, -gains, 0.05)]
    assert [(each.kind, each.value) for each in made((6, 2), terms + pair).findings] == [("cancelling", (3, 4))]
    terms = [mode(120, gains, 0.05), mode(120.1, np.where(np.arange(12) < 6, gains, -gains), 0.05)]
    assert "cancelling" not in kinds(made((6, 2), terms))


def test_a_double_mode_is_named_and_not_doubted(made, rng):
    shapes, doubted = rng.standard_normal((2, 8)), [(False, False, True)] * 2
    terms = [mode(100, np.outer(shapes[0], [1, 1])), mode(100.01, np.outer(shapes[1], [1, -1]))]
    (finding,) = made((8, 2), terms, support=doubted).findings
    assert (finding.kind, finding.value) == ("double_mode", (0, 1))
    assert "Any combination of the two shapes" in finding.text
    apart = [terms[0], mode(101, np.outer(shapes[1], [1, -1]))]
    assert kinds(made((8, 2), apart)) == set()
    one_shape = [terms[0], mode(100.01, np.outer(shapes[0], [2, 2]))]
    assert kinds(made((8, 2), one_shape, support=doubted)) == {"undetermined"}


def test_one_input_shows_a_double_mode_only_if_it_tells_the_terms_apart(made, rng):
    terms = [mode(hz, rng.standard_normal(8)) for hz in (100, 100.05)]
    assert kinds(made((8, 1), terms)) == {"double_mode"}
    assert kinds(made((8, 1), terms, support=[(True, False, True)] * 2)) == {"undetermined"}
