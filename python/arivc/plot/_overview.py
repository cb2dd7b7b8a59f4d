"""All pictures on one page."""

from typing import Any

import numpy as np

from .. import Data, DataError, FrequencyData, Result
from .._text import headline
from ._common import LITERAL, MOST_CHANNELS, pyplot, record_of
from ._faults import repair, repairs
from ._fit import convergence, order_search, residuals, simulation
from ._response import draw_bode, measured_response


def overview(result: Result, data: Data | FrequencyData | None = None) -> Any:
    """The other pictures on one page, for up to four inputs, outputs and repairs. Returns the figure."""
    record, model = record_of(result, data), result.model
    outputs, inputs = min(model.outputs, MOST_CHANNELS), min(model.inputs, MOST_CHANNELS)
    check = result.validate(record) if isinstance(record, Data) else None
    try:
        measured = measured_response(result, record)
    except DataError:
        measured = None
    faults = repairs(result, check)[:MOST_CHANNELS] if check else []
    single = outputs * inputs == 1
    heights = [4.6 if single else 0.6 + 2.1 * outputs, *([2.0] if check else []), *([2.0] if faults else []), 1.9]
    figure = pyplot().figure(figsize=(max(10, 3.6 * inputs), sum(heights) + 0.5), layout="constrained")
    parts = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    if single:
        draw_bode(result, measured, parts[0].subgridspec(2, 1, height_ratios=[3, 2]).subplots(sharex=True), 0, 0)
    else:
        for (output, input_), axes in np.ndenumerate(
            parts[0].subgridspec(outputs, inputs).subplots(sharex=True, squeeze=False)
        ):
            draw_bode(result, measured, axes, output, input_)
            axes.set_xlabel(axes.get_xlabel() * (output == outputs - 1))
    small = list(parts[-1].subgridspec(1, 1 + 2 * bool(check) + bool(result.trials)).subplots(squeeze=False)[0])
    if check:
        for output, axes in enumerate(parts[1].subgridspec(1, outputs).subplots(squeeze=False)[0]):
            simulation(result, check, axes, output=output)
        residuals(result, check, [small.pop(0), small.pop(0)])
    if faults:
        for finding, axes in zip(faults, parts[2].subgridspec(1, len(faults)).subplots(squeeze=False)[0], strict=True):
            repair(result, check, axes, finding=finding)
    convergence(result, small.pop(0))
    if result.trials:
        order_search(result, small.pop(0))
    notes = f"; see the summary's {len(result.notes)} note{'s' * (len(result.notes) > 1)}" if result.notes else ""
    part = "; the first channels are shown" if (outputs, inputs) != (model.outputs, model.inputs) else ""
    title = headline(result.fit_by_output.tolist(), len(model.poles), result.iterations, result.converged)
    figure.suptitle(title + notes + part, wrap=True, **LITERAL)
    return figure
