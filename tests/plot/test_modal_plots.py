"""The pictures of a modal test."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import plate
from arivc import DataError, FrequencyData, Mode, ModeShapes, fit, plot

SMALL = {"grid": (3, 2), "below": 280}
HZ, PLACES = np.arange(40.0, 330, 1.5), plate.coordinates(grid=SMALL["grid"])
NATURAL, DAMPING, SHAPES = plate.modes(**SMALL)
RESPONSE = plate.accelerances(HZ, (1, 2), **SMALL)


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def part(outputs, inputs, lines=slice(None)):
    names = {key: [f"{k + 1}+Z" for k in own] for key, own in (("y", outputs), ("u", inputs))}
    return FrequencyData(hz=HZ[lines], response=RESPONSE[lines][:, outputs][:, :, inputs], names=names)


def stated(data, **options):
    terms = [Mode(hz, damping, sensor="acceleration") for hz, damping in zip(NATURAL, DAMPING, strict=True)]
    return fit(data, terms, delay=0.0, **options)


@pytest.fixture(scope="module")
def chosen():
    return fit(part(range(6), [0, 1]), delay=0.0)


def line(axes, label):
    return next(each for each in axes.lines if each.get_label() == label).get_data()


@pytest.mark.parametrize("kind", ["cmif", "sum"])
def test_all_channels_in_one_curve(chosen, kind):
    def indicator(response):
        return np.linalg.norm(response, 2, axis=(1, 2)) if kind == "cmif" else np.abs(response).sum(axis=(1, 2))

    axes = plot.modes(chosen, kind=kind)
    assert_allclose(line(axes, "measured")[1], indicator(RESPONSE))
    assert_allclose(line(axes, "difference")[1], indicator(RESPONSE - chosen.model.frequency_response(HZ)))
    hz, values = line(axes, "model")
    assert_allclose(values, indicator(chosen.model.frequency_response(hz)))
    assert_allclose(axes.child_axes[0].get_xticks(), NATURAL, rtol=1e-3)


def test_the_stabilisation_chart_has_every_pole_that_was_tried(chosen):
    axes = plot.stabilisation(chosen)
    marks = [line(axes, label) for label in ("new", "stable frequency", "stable damping too")]
    drawn = {(hz, order) for own in marks for hz, order in zip(*own, strict=True)}
    assert {(mode.hz, len(chosen.model.poles)) for mode in chosen.model.modes} <= drawn
    assert {order for _, order in drawn} == {len(each.model.poles) for each in chosen.trials if each.model.modes}
    with pytest.raises(DataError, match="terms were stated"):
        plot.stabilisation(stated(part([0], [0])))


def test_the_mac_matches_points_by_name(chosen):
    some = stated(part([5, 1, 0, 3], [0]))
    rows = SHAPES[:, [5, 1, 0, 3]] / np.linalg.norm(SHAPES[:, [5, 1, 0, 3]], axis=1)[:, None]
    assert_allclose(plot.mac(chosen, some.mode_shapes()).images[0].get_array(), (rows @ rows.T) ** 2, atol=0.01)
    assert_allclose(plot.mac(chosen, SHAPES[:2]).images[0].get_array(), np.eye(3, 2), atol=0.01)
    with pytest.raises(DataError, match="over the same points"):
        plot.mac(chosen, SHAPES[:, :4])


def test_shapes_on_a_line_in_a_plane_and_in_space(chosen):
    found = chosen.mode_shapes()
    x, y = plot.shapes(found, [5, 4, 3, 2, 1, 0], mode=1).containers[0][0].get_data()
    assert_allclose([x, y], [range(6), found.values[1, ::-1]])
    for coordinates in (PLACES, [(k, 2 * k) for k in range(6)], [(x, y, x * y) for x, y in PLACES.values()]):
        panels = plot.shapes(chosen, coordinates)
        panels[0].figure.canvas.draw()
        assert [axes.get_title()[:5] for axes in panels] == ["1: 87", "2: 16", "3: 27"]


def test_motion_within_the_plane_follows_the_points_directions():
    values, one = np.array([[0.6j, 0.8j, 0.5j]]), np.ones(1)
    found = ModeShapes(("1+X", "1-Y", "2+X"), one, one, values, np.zeros((1, 3)), one > 0, "")
    arrows = plot.shapes(found, {1: (0, 0), 2: (1, 0)}, mode=0).collections[-1]
    assert_allclose(np.array([arrows.U, arrows.V]) * 0.6 / arrows.U[0], [[0.6, 0.5], [-0.8, 0]])


def test_wrong_arguments(chosen):
    for cause, call in {
        "give 'cmif' or 'sum'": lambda: plot.modes(chosen, kind="mif"),
        "give the same": lambda: plot.modes(chosen, part([0], [0])),
        "from 0 to 2": lambda: plot.shapes(chosen, PLACES, mode=3),
        "2 axes for 3 modes": lambda: plot.shapes(chosen, PLACES, plt.subplots(2)[1]),
        "projection='3d'": lambda: plot.shapes(chosen, np.ones((6, 3)), plt.subplots()[1], mode=0),
    }.items():
        with pytest.raises(DataError, match=cause):
            call()


def test_many_channels_get_the_modal_overview(chosen):
    for result in (chosen, pickle.loads(pickle.dumps(chosen))):
        figure = result.plot()
        figure.canvas.draw()
        assert figure.axes[0].get_ylabel() == "CMIF"
        assert "MAC" in [axes.get_title() for axes in figure.axes]


@pytest.mark.parametrize("last", [[3], [3, 4, 5]])
def test_records_that_each_hold_some_channels(last):
    records = [part([0, 1, 2], [0, 1]), part(last, [1], slice(None, None, -1))]
    result = stated(records, match="names", shapes="real")
    total = sum(np.abs(record.response.reshape(len(HZ), -1)[np.argsort(record.hz)]).sum(axis=1) for record in records)
    assert_allclose(line(plot.modes(result, kind="sum"), "measured")[1], total)
    decibels = line(plot.bode(result, output=3, input=1)[0], "measured")[1]
    assert_allclose(10 ** (decibels[::-1] / 20), np.abs(RESPONSE[:, 3, 1]))
    assert "measured" not in [each.get_label() for each in plot.bode(result, output=3, input=0)[0].lines]
    result.plot().canvas.draw()
