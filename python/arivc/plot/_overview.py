"""All pictures on one page."""

from typing import Any

import numpy as np

from .. import Data, DataError, FrequencyData, Result, Validation
from .._text import headline
from ._common import MOST_CHANNELS, literal, places, pyplot, record_of, validation_of
from ._faults import repair, repairs
from ._fit import convergence, order_search, residuals, simulation
from ._modal import all_measured, by_order, curves, draw_modes, draw_stabilisation
from ._response import channel_of, draw_bode, measured_response, record_with
from ._shapes import mac

_FEWEST_ORDERS = 4
"""With fewer orders than this, a stabilisation chart shows no columns of poles."""


def overview(result: Result, data: Data | FrequencyData | None = None) -> Any:
    """The other pictures on one page. Returns the figure.

    It has up to four inputs, outputs and repairs. A fit with modes and more channels than that gets the modal pictures.
    """
    model = result.model
    many = max(model.outputs, model.inputs) > MOST_CHANNELS
    figure = (_of_modes if many and result.modes else _of_channels)(result, data)
    notes = f"; see the summary's {len(result.notes)} note{'s' * (len(result.notes) > 1)}" if result.notes else ""
    part = "; the first channels are shown" if many and not result.modes else ""
    title = headline(
        result.fit_by_output.tolist(), len(model.poles), result.iterations, result.converged, result.trusted
    )
    literal(figure.suptitle, title + notes + part, wrap=True)
    return figure


def _page(width: float, heights: list[float]) -> tuple[Any, list[Any]]:
    """The figure, and a row for each height that is not zero."""
    heights = [height for height in heights if height]
    figure = pyplot().figure(figsize=(width, sum(heights) + 0.5), layout="constrained")
    grid = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    return figure, [grid[row] for row in range(len(heights))]


def _side_by_side(row: Any, count: int) -> list[Any]:
    return list(row.subgridspec(1, count).subplots(squeeze=False)[0])


def _draw_repairs(result: Result, check: Validation, row: Any) -> None:
    faults = repairs(result, check)[:MOST_CHANNELS]
    for finding, axes in zip(faults, _side_by_side(row, len(faults)), strict=True):
        repair(result, check, axes, finding=finding)


class _Responses:
    """Draws channels, and estimates each record's response once."""

    def __init__(self, result: Result, data: Data | FrequencyData | None) -> None:
        self.result, self.data = result, data
        self.known: dict[int, FrequencyData | None] = {}

    def draw(self, axes: Any, output: int, input: int) -> None:
        record = record_with(self.result, self.data, output, input)
        if id(record) not in self.known:
            try:
                self.known[id(record)] = None if record is None else measured_response(self.result, record)
            except DataError:
                self.known[id(record)] = None
        measured = channel_of(self.result, record, self.known[id(record)], output, input)
        draw_bode(self.result, measured, axes, output, input)


def _of_channels(result: Result, data: Data | FrequencyData | None) -> Any:
    record, model, responses = record_of(result, data), result.model, _Responses(result, data)
    outputs, inputs = min(model.outputs, MOST_CHANNELS), min(model.inputs, MOST_CHANNELS)
    check = validation_of(result, data) if isinstance(record, Data) else None
    repaired, single = bool(check and repairs(result, check)), outputs * inputs == 1
    heights = [4.6 if single else 0.6 + 2.1 * outputs, 2.0 * bool(check), 2.0 * repaired, 1.9]
    figure, rows = _page(max(10, 3.6 * inputs), heights)
    if single:
        responses.draw(rows[0].subgridspec(2, 1, height_ratios=[3, 2]).subplots(sharex=True), 0, 0)
    else:
        for (output, input_), axes in np.ndenumerate(
            rows[0].subgridspec(outputs, inputs).subplots(sharex=True, squeeze=False)
        ):
            responses.draw(axes, output, input_)
            axes.set_xlabel(axes.get_xlabel() * (output == outputs - 1))
    small = _side_by_side(rows[-1], 1 + 2 * bool(check) + bool(result.trials))
    if check:
        own = places(result, check.data)[0][:MOST_CHANNELS].tolist()
        for output, axes in zip(own, _side_by_side(rows[1], len(own)), strict=True):
            simulation(result, check, axes, output=output)
        residuals(result, check, [small.pop(0), small.pop(0)])
        if repaired:
            _draw_repairs(result, check, rows[2])
    convergence(result, small.pop(0))
    if result.trials:
        order_search(result, small.pop(0))
    return figure


def _of_modes(result: Result, data: Data | FrequencyData | None) -> Any:
    """The CMIF, the stabilisation chart, the MAC, and the strongest channel of the output that is fitted worst."""
    record = record_of(result, data)
    check = validation_of(result, data) if isinstance(record, Data) and (data is not None or repairs(result)) else None
    try:
        measured = all_measured(result, data)
    except DataError:
        measured = None
    repaired, shown = bool(check and repairs(result, check)), curves(result, measured, "cmif")
    charted = len(by_order(result)) >= _FEWEST_ORDERS
    figure, rows = _page(11, [3.4, 2.8 * charted, 2.0 * repaired, 3.6])
    draw_modes(result, shown, figure.add_subplot(rows[0]))
    if charted:
        draw_stabilisation(result, shown, figure.add_subplot(rows[1]))
    if check and repaired:
        _draw_repairs(result, check, rows[-2])
    left, right = rows[-1].subgridspec(1, 2, width_ratios=[2, 3])
    mac(result, axes=figure.add_subplot(left))
    output = int(np.argmin(result.fit_by_output))
    strengths = sum(np.abs(mode.residue[output]) for mode in result.modes) * (
        measured.present[output] if measured else 1
    )
    pair = right.subgridspec(2, 1, height_ratios=[3, 2]).subplots(sharex=True)
    _Responses(result, data).draw(pair, output, int(np.argmax(strengths)))
    literal(pair[0].set_title, f"the worst output: {pair[0].get_title()}", fontsize="medium")
    pair[0].set_ylabel("magnitude (dB)")
    pair[1].set_ylabel("phase (°)")
    pair[0].set(xscale="linear", xlim=(shown.hz[0], shown.hz[-1]))
    return figure
