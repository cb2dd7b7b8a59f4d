"""Mode shapes, against spring-mass systems that SciPy solves."""

import pickle
import warnings

import numpy as np
import pytest
import pyuff
from numpy.testing import assert_allclose
from scipy.linalg import eig, eigh

from arivc import DataError, FrequencyData, Mode, Model, ModelError, Result, Term, fit, mac

MASS = np.diag([2.0, 1.0, 3.0, 1.5])
STIFFNESS = 1e5 * np.array([[5.0, -2, 0, 0], [-2, 3, -1, 0], [0, -1, 4, -3], [0, 0, -3, 3]])
SENSORS = ("position", "velocity", "acceleration")
mode_shapes = Result.mode_shapes
HZ = np.linspace(2, 130, 300)


def solved(mass, stiffness):
    squares, shapes = eigh(stiffness, mass)
    return np.sqrt(squares) / (2 * np.pi), shapes.T


NATURAL, SHAPES = solved(MASS, STIFFNESS)


def measured(outputs, inputs, order=0, *, system=(MASS, STIFFNESS), damper=None, noise=1e-7, seed=0, size=1, **labels):
    """By inverting the dynamic stiffness, with points named by their number from 1."""
    (mass, stiffness), s, rng = system, 2j * np.pi * HZ[:, None, None], np.random.default_rng(seed)
    damper = 4 * mass + 5e-5 * stiffness if damper is None else damper
    response = size * (np.linalg.inv(mass * s**2 + damper * s + stiffness) * s**order)[:, outputs][:, :, inputs]
    response += noise * np.abs(response).mean() * (rng.standard_normal((*response.shape, 2)) @ [1, 1j])
    names = {key: [f"{k + 1}+Z" for k in own] for key, own in (("y", outputs), ("u", inputs))}
    return FrequencyData(hz=HZ, response=response, **({"names": names} | labels))


def fitted(data, order=0, natural=NATURAL, **options):
    terms = [Mode(hz, 0.02, sensor=SENSORS[order]) for hz in natural]
    return fit(data, terms, **({"delay": 0.0, "noise": "white"} | options))


def with_zeros(data, **options):
    terms = [Term(zeros=1, den=Mode(hz, 0.02, 1.0).den) for hz in NATURAL]
    return fit(data, terms, **({"delay": 0.0, "noise": "white"} | options))


def same(values, truth, atol=1e-4):
    assert_allclose(values * np.sign(np.sum(values * truth, axis=1).real)[:, None], truth, atol=atol)


@pytest.fixture(scope="module")
def chain():
    return fitted(measured([0, 1, 2, 3], [0, 3], noise=1e-4, units={"y": "m", "u": "N"}))


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("inputs", [[0], [3, 1]])
def test_unit_modal_mass_with_each_sensor(order, inputs):
    shapes = mode_shapes(fitted(measured([0, 1, 2, 3], inputs, order), order))
    assert shapes.points == ("1+Z", "2+Z", "3+Z", "4+Z")
    assert shapes.unit_mass.all()
    assert shapes.values.dtype == float
    assert_allclose(shapes.hz, NATURAL, rtol=1e-6)
    same(shapes.values, SHAPES)


def test_a_roving_hammer_and_a_sensor_that_is_never_hit():
    shapes = mode_shapes(fitted(measured([1, 0], [0, 2, 3])))
    assert shapes.points == ("1+Z", "3+Z", "4+Z", "2+Z")
    same(shapes.values, SHAPES[:, [0, 2, 3, 1]])


def test_a_hammer_that_hits_against_the_sensor():
    data = measured([0, 1, 2], [0, 3], size=-1, names={"y": ["1+Z", "2+Z", "3+Z"], "u": ["1-Z", "4-Z"]})
    shapes = mode_shapes(fitted(data))
    assert (shapes.nodes, shapes.directions) == ((1, 2, 3, 4), (3, 3, 3, -3))
    same(shapes.values, SHAPES * [1, 1, 1, -1])


@pytest.mark.parametrize(
    ("order", "y", "u", "size"),
    [
        (2, "g", "N", 1 / 9.80665),
        (2, "m/s²", "kN", 1e3),
        (1, "mm/s", "N", 1e3),
        (0, "µm", "lbf", 4.448222e6),
        (2, "(m/s^2)/N", "", 1),
    ],
)
def test_units_are_converted(order, y, u, size):
    shapes = mode_shapes(fitted(measured([0, 1, 2, 3], [0], order, size=size, units={"y": y, "u": u}), order))
    assert shapes.unit == "1/√kg"
    same(shapes.values, SHAPES)


def test_units_that_are_no_motion_or_another_one_get_a_warning(chain):
    with pytest.warns(UserWarning, match="'V' are not known"):
        assert mode_shapes(fitted(measured([0, 1], [0], units={"y": "V"}))).unit == ""
    with pytest.warns(UserWarning, match="the units say 'velocity'"):
        mode_shapes(fitted(measured([0, 1], [0], units={"y": "m/s"})), sensor="position")


def test_without_a_driving_point_the_largest_entry_is_one():
    result = fitted(measured([0, 1, 2, 3], [2], names=None))
    shapes = mode_shapes(result)
    assert not shapes.unit_mass.any()
    assert "the largest entry is 1" in repr(shapes)
    assert shapes.values.max(axis=1).tolist() == [1] * 4
    same(shapes.values, SHAPES / np.abs(SHAPES).max(axis=1)[:, None])
    same(mode_shapes(result, ("y2", "u")).values, SHAPES)


def test_a_delay_is_no_part_of_the_shapes():
    data = measured([0, 1, 2, 3], [0], size=np.exp(-2j * np.pi * HZ * 2e-3)[:, None, None])
    same(mode_shapes(fitted(data, delay=(1e-3, 3e-3))).values, SHAPES)


def test_complex_modes_against_the_state_space():
    damper = np.diag([60.0, 2, 2, 2])
    result = with_zeros(measured([0, 1, 2, 3], [0, 3], damper=damper))
    with pytest.raises(ModelError, match="state sensor="):
        mode_shapes(result)
    shapes, zero = mode_shapes(result, sensor="position"), np.zeros((4, 4))
    a = np.block([[damper, MASS], [MASS, zero]])
    poles, vectors = eig(-np.block([[STIFFNESS, zero], [zero, -MASS]]), a)
    upper = np.argsort(poles.imag)[4:]
    truth = (vectors * np.sqrt(2j * poles.imag / np.diag(vectors.T @ a @ vectors)))[:4, upper].T
    same(shapes.values, truth)
    spreads = [np.linalg.eigvalsh(parts @ parts.T) for parts in np.stack([truth.real, truth.imag], 1)]
    assert_allclose(shapes.complexity, [1 - ((b - a) / (b + a)) ** 2 for a, b in spreads], atol=1e-5)
    assert_allclose([mode.complexity for mode in result.modes], shapes.complexity, atol=1e-5)
    assert shapes.complexity.max() > 0.004


def test_complexity_is_over_the_more_numerous_channels():
    circle = np.exp(2j * np.pi * np.arange(4) / 4)
    num = np.stack([circle.real, circle.imag], 1)
    for shaped in (num[None], num[:, None]):
        assert Model([Term(num=shaped, den=[1, 1e-6, 1])]).modes[0].complexity == pytest.approx(1)
    assert [Model([Mode(1, 0.1, gain)]).modes[0].complexity for gain in (0.0, [[1, -2]])] == pytest.approx([0, 0])


def test_wrong_driving_points_are_refused(chain):
    with pytest.raises(ModelError, match="negative mass"):
        mode_shapes(reversed_ := fitted(measured([0, 1, 2, 3], [0, 3], size=np.array([1, 1, 1, -1])[:, None])))
    assert not mode_shapes(reversed_, False).unit_mass.any()
    with pytest.raises(ModelError, match="phase is off by"):
        mode_shapes(chain, sensor="velocity")
    for stated, cause in (("2+Z", "no inputs are called"), (3, "give a name"), (["1+Z", "1+Z"], "twice")):
        with pytest.raises(ModelError, match=cause):
            mode_shapes(chain, stated)


def test_a_driving_point_on_a_node():
    system = np.eye(3), 1e5 * np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 2]])
    natural, truth = solved(*system)
    result = fitted(measured([0, 1, 2], [1, 0], system=system, noise=1e-4), natural=natural)
    same(mode_shapes(result).values, truth)
    with pytest.warns(UserWarning, match="at 71.176 Hz each driving point lies on a node"):
        shapes = mode_shapes(result, "2+Z")
    assert shapes.unit_mass.tolist() == [True, False, True]
    assert "not scaled" in repr(shapes).splitlines()[3]
    same(shapes.values[[0, 2], :3], truth[[0, 2]])


LEVERS = np.outer([1, 1.5, 1.2], [1, 1.5, 1.2])
RING = 2 * np.eye(3) * LEVERS, 1e5 * (4 * np.eye(3) - 1) * LEVERS
"""Three equal masses in a ring, each behind a lever. The second mode is double."""


def ring(seed=0, noise=1e-3):
    """From start values that are oblique in the double mode."""
    natural, truth = solved(*RING)
    mixed = np.array([[1, 0, 0], [0, 1, 0.5], [0, 0.2, 1]]) @ truth
    gains = [np.outer(a, b[:2]) for a, b in zip(mixed, np.linalg.inv(mixed @ RING[0]).T, strict=True)]
    terms = [
        Mode(hz, 2 / w + 2.5e-5 * w, gain / w**2)
        for hz, w, gain in zip(natural * [1, 1, 1.0001], 2 * np.pi * natural, gains, strict=True)
    ]
    data = measured([0, 1, 2], [0, 1], system=RING, noise=noise, seed=seed)
    return fit(data, terms, delay=0.0, noise="white", shapes="real")


@pytest.mark.filterwarnings("ignore:.*errors are as large")
def test_errors_of_a_double_mode_are_not_understated():
    runs = [mode_shapes(ring(seed)) for seed in range(12)]
    values, errors = (np.array([getattr(run, name)[1:] for run in runs]) for name in ("values", "errors"))
    assert np.all(np.abs(values - values.mean(axis=0)) <= 4 * errors + 1e-12)
    assert np.linalg.norm(values.std(axis=0)) == pytest.approx(np.linalg.norm(errors.min(axis=0)), rel=0.4)


@pytest.mark.filterwarnings("ignore:.*errors are as large")
def test_a_double_mode_is_orthogonal_in_the_mass():
    shapes = mode_shapes(result := ring())
    assert_allclose(shapes.values @ RING[0] @ shapes.values.T, np.eye(3), atol=1e-3)
    with pytest.warns(UserWarning, match="need 2 driving points"):
        assert mode_shapes(result, "1+Z").unit_mass.tolist() == [True, False, False]
    plain = mode_shapes(result, False).values
    assert_allclose(np.abs(plain).max(axis=1), 1)
    assert_allclose(plain[1:] @ [1, 1.5, 1.2], 0, atol=1e-3)
    assert mac(plain[1], plain[2]) < 0.5


def test_a_double_mode_in_one_term_is_not_passed_over():
    result = fitted(measured([0, 1, 2], [0, 1], system=RING, noise=1e-3), natural=solved(*RING)[0][:2])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        shapes = mode_shapes(result)
    assert len(shapes.hz) == 3 or "see different shapes" in str(caught[0].message)


@pytest.mark.parametrize("kind", ["real", "rank one", "complex", "unscaled"])
def test_errors_match_the_scatter(kind):
    def once(seed):
        data = measured([0, 1, 2], [0, 3], noise=0.02, seed=seed)
        result = with_zeros(data) if kind == "complex" else fitted(data, shapes="real" if kind == "rank one" else None)
        return mode_shapes(result, False if kind == "unscaled" else None, sensor="position")

    runs = [once(seed) for seed in range(60)]
    scatter, errors = np.std([run.values for run in runs], axis=0), np.mean([run.errors for run in runs], axis=0)
    assert_allclose(scatter, errors, rtol=0.35)
    assert np.mean(scatter[errors > 0] / errors[errors > 0]) == pytest.approx(1, abs=0.1)


def test_shapes_are_frozen_and_pickle(chain):
    shapes = pickle.loads(pickle.dumps(mode_shapes(chain)))
    assert repr(shapes).startswith("4 modes at 4 points; unit modal mass, in 1/√kg")
    assert not shapes.values.flags.writeable


def test_real_modes_in_a_uff_file(tmp_path):
    names = {"y": ["7+X", "7-Z", "3+Y", "3+RZ"], "u": ["7+X"]}
    shapes = mode_shapes(fitted(measured([0, 1, 2, 3], [0], names=names)))
    shapes.to_uff(path := tmp_path / "modes.uff", {7: (1, 2), 3: (4, 5), 99: (0, 0)})
    places, *modes = pyuff.UFF(str(path)).read_sets()
    assert [places[key] for key in ("node_nums", "x", "y", "z")] == [[3, 7], [4, 1], [5, 2], [0, 0]]
    assert [(mode["analysis_type"], mode["mode_n"], mode["modal_m"]) for mode in modes] == [
        (2, k, 1) for k in range(1, 5)
    ]
    assert_allclose([mode["freq"] for mode in modes], NATURAL, rtol=1e-5)
    assert_allclose(
        [mode["modal_damp_vis"] for mode in modes], 1 / (np.pi * NATURAL) + 5e-5 * np.pi * NATURAL, rtol=1e-4
    )
    same(np.array([[mode["r1"][1], -mode["r3"][1], mode["r2"][0], mode["r6"][0]] for mode in modes]), SHAPES)
    assert [file.name for file in tmp_path.iterdir()] == ["modes.uff"]


def test_complex_modes_in_a_uff_file_give_the_response_back(tmp_path):
    data = measured([0, 1, 2, 3], [0], damper=np.diag([60.0, 2, 2, 2]), names=None)
    mode_shapes(with_zeros(data), ("y0", "u"), sensor="position").to_uff(path := tmp_path / "modes.uff")
    s, total = 2j * np.pi * HZ[:, None], 0
    for mode in pyuff.UFF(str(path)).read_sets():
        assert mode["node_nums"].tolist() == [1, 2, 3, 4]
        residue = mode["r3"] * mode["r3"][0] / mode["modal_a"]
        total += residue / (s - mode["eig"]) + np.conj(residue) / (s - np.conj(mode["eig"]))
    assert_allclose(total, data.response[:, :, 0], atol=1e-3 * np.abs(data.response).max())


@pytest.mark.parametrize(
    ("coordinates", "cause"),
    [
        ({1: 0, 2: 1, 3: 2}, "no coordinates for '4"),
        ([0, 1], "each of the 4 points"),
        ([0, 1, 2, np.nan], "not finite"),
    ],
)
def test_wrong_coordinates(chain, coordinates, cause):
    with pytest.raises(DataError, match=cause):
        mode_shapes(chain).locate(coordinates)
