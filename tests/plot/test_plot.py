"""The pictures."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import faulty_logs
from arivc import Data, DataError, FrequencyData, Mode, Model, fit, multisine, plot
from helpers import KINDS


@pytest.mark.parametrize("kind", KINDS)
def test_overview_draws_with_and_without_the_record(results, kind):
    with_record, without = results[kind].plot(), pickle.loads(pickle.dumps(results[kind])).plot()
    for figure in (with_record, without):
        figure.canvas.draw()
        plt.close(figure)
    assert len(with_record.axes) >= len(without.axes) >= 3


def test_plots_take_and_return_axes(results):
    result, (figure, axes) = results["chosen"], plt.subplots(7)
    assert plot.bode(result, axes=axes[:2])[0] is axes[0]
    hz, decibels = next(line for line in axes[0].lines if line.get_label() == "model").get_data()
    assert_allclose(10 ** (decibels / 20), np.abs(result.model.frequency_response(hz)))
    assert plot.simulation(result, axes=axes[2]) is axes[2]
    assert plot.residuals(result, axes=axes[3:5])[1] is axes[4]
    assert_allclose(plot.convergence(result, axes[5]).lines[0].get_ydata(), result.history)
    assert 8 in plot.order_search(result, axes[6]).lines[0].get_xdata()
    plt.close(figure)


@pytest.mark.parametrize("kind", ["measured hit", "conjugated"])
def test_the_measured_phase_is_drawn_as_the_fit_read_it(rng, kind):
    plant, hz = Model([Mode(100.0, 0.05, 1.0)]), np.fft.rfftfreq(2048, 1e-3)
    if kind == "conjugated":
        data = FrequencyData(hz=hz, response=plant.frequency_response(hz).conj() + rng.normal(0, 1e-5, len(hz)))
    else:
        u = np.exp(-0.5 * ((np.arange(2048) - 50) / 1.5) ** 2)
        y = np.fft.irfft(np.fft.rfft(u) * plant.frequency_response(hz))
        data = Data(u=u, y=y + rng.normal(0, 1e-6, 2048), dt=1e-3)
    _, phase = plot.bode(fit(data))
    lines, degrees = phase.lines[0].get_data()
    plt.close("all")
    assert np.interp(150, lines, degrees) == pytest.approx(np.angle(plant.frequency_response(150)[0], deg=True), abs=1)


@pytest.mark.parametrize(("kind", "record"), faulty_logs.records().items())
def test_the_overview_marks_each_repair(kind, record):
    result = fit(record)
    figure = result.plot()
    figure.canvas.draw()
    (axes,) = (each for each in figure.axes if each.get_title() == f"repaired: {kind}")
    drawn = {line.get_label(): line.get_data() for line in axes.lines}
    assert len(drawn) > 1
    assert "logged" in drawn
    if kind == "outliers":
        assert_allclose(drawn["outliers"][0], record.t[list(result.findings[0].value)])
    plt.close(figure)


def test_a_sound_record_has_no_repair_to_draw(results):
    with pytest.raises(DataError, match="no repaired fault"):
        plot.repair(results["chosen"])


@pytest.mark.parametrize("kind", ["all", "band", "period"])
def test_a_white_residual_lies_in_the_shaded_band_whatever_frequencies_are_fitted(rng, kind):
    u = multisine(period=2000, dt=0.01, band=(0.1, 20), periods=4) if kind == "period" else rng.normal(size=8000)
    y = Model([Mode(3.0, 0.05, 1.0)]).simulate(u, 0.01) + rng.normal(0, 0.05, 8000)
    result = fit(Data(u=u, y=y, dt=0.01), band=(1, 15) if kind == "band" else None)
    for axes in plot.residuals(result):
        points, shade = axes.lines[0].get_xydata()[1:-1], axes.collections[0].get_paths()[0]
        assert shade.contains_points(points).mean() > 0.9
        assert np.ptp(shade.vertices[shade.vertices[:, 0] == 20, 1]) < 0.2
    plt.close("all")
