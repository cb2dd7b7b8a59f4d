"""What a report holds for each track: offsets, initial states and noise models."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._data.clock import SAME_STEP
from .._model.model import Model
from .origin import Origin
from .report import Report


class NoiseModel(NamedTuple):
    """ar(q⁻¹) v = ma(q⁻¹) e: `scipy.signal.lfilter(ma, ar, e)` makes such noise from white e of this deviation."""

    ar: Array
    ma: Array
    deviation: float


def _by_track(values: Sequence[Any], report: Report) -> Any:
    """As (records, outputs), less either axis if its length is one."""
    outputs = len(report["fit"])
    records = [values[k] if outputs == 1 else tuple(values[k : k + outputs]) for k in range(0, len(values), outputs)]
    return records[0] if len(records) == 1 else tuple(records)


def offset(report: Report) -> Any:
    """The constant in each output."""
    if (beginnings := report["beginnings"]) is None:
        return None
    offsets = _by_track([constant for constant, _, _ in beginnings], report)
    return offsets if isinstance(offsets, float) else np.array(offsets)


def input_offset(report: Report, model: Model) -> Any:
    """The constant in each input that leaves the outputs' drift behind the most integrators."""
    beginnings, parts = report["beginnings"], model._parts
    counts = [len(den) - len(np.trim_zeros(den, "b")) for _, den in parts]
    if beginnings is None or not any(counts):
        return None
    gain = sum(num[:, :, -1] for (num, _), count in zip(parts, counts, strict=True) if count == max(counts))
    drifts = np.reshape([drift for _, drift, _ in beginnings], (-1, model.outputs))
    offsets = np.squeeze(-math.factorial(max(counts)) * drifts @ np.linalg.pinv(gain).T) + 0.0
    return offsets if offsets.ndim else float(offsets)


def initial_state(report: Report) -> Any:
    """Each term's free response and its derivatives at the start."""
    if (beginnings := report["beginnings"]) is None:
        return None
    return _by_track([tuple(np.array(values) for values in state) for _, _, state in beginnings], report)


def noise(report: Report) -> Any:
    """The noise models."""
    models = [NoiseModel(np.array(ar), np.array(ma), deviation) for ar, ma, deviation in report["noise"]]
    return _by_track(models, report)


def noise_at(report: Report, origin: Origin, dt: float | None) -> list[tuple[list[float], list[float]]]:
    """Each output's ar and ma, if they were fitted at this sample time."""
    outputs = origin.channels[0]
    for index, facts in enumerate(origin.records):
        if math.isclose(facts.dt or 0, dt or 0, rel_tol=SAME_STEP):
            return [(ar, ma) for ar, ma, _ in report["noise"][index * outputs :][:outputs]]
    return []
