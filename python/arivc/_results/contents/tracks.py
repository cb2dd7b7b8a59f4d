"""What a report holds for each track: offsets, initial states and noise models."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ..._data.clock import SAME_STEP
from ..._model.model import Model
from .origin import Origin
from .report import Decided, Fault, Report, Rig, friction, limits


class NoiseModel(NamedTuple):
    """ar(q⁻¹) v = ma(q⁻¹) e: `scipy.signal.lfilter(ma, ar, e)` makes such noise from white e of this deviation."""

    ar: Array
    ma: Array
    deviation: float


def _by_record(values: Sequence[Any], origin: Origin, absent: Any = None) -> list[list[Any]]:
    """For each record, the value of each of the model's outputs; `absent` where the record lacks it."""
    records, rest = [], iter(values)
    for index in range(len(origin.records)):
        records.append([absent] * origin.channels[0])
        for output in origin.wiring(index).outputs:
            records[-1][output] = next(rest)
    return records


def _by_track(values: Sequence[Any], origin: Origin, absent: Any = None) -> Any:
    """As (records, outputs), less either axis if its length is one."""
    records = [own[0] if len(own) == 1 else tuple(own) for own in _by_record(values, origin, absent)]
    return records[0] if len(records) == 1 else tuple(records)


def offset(report: Report, origin: Origin) -> Any:
    """The constant in each output."""
    if (beginnings := report["beginnings"]) is None:
        return None
    offsets = _by_track([constant for constant, _, _ in beginnings], origin, math.nan)
    return offsets if isinstance(offsets, float) else np.array(offsets)


def input_offset(report: Report, origin: Origin, model: Model) -> Any:
    """The constant in each input that leaves the outputs' drift behind the most integrators."""
    beginnings, parts = report["beginnings"], model._parts
    counts = [len(den) - len(np.trim_zeros(den, "b")) for _, den in parts]
    if beginnings is None or not any(counts):
        return None
    gain = np.sum([num[:, :, -1] for (num, _), count in zip(parts, counts, strict=True) if count == max(counts)], 0)
    drifts = np.array(_by_record([drift for _, drift, _ in beginnings], origin, math.nan))
    inverse = functools.cache(lambda wiring: np.linalg.pinv(gain[np.ix_(*wiring)]))
    offsets = np.full((len(drifts), model.inputs), math.nan)
    for index, own in enumerate(drifts):
        wiring = origin.wiring(index)
        offsets[index, list(wiring.inputs)] = inverse(wiring) @ own[list(wiring.outputs)]
    offsets = np.squeeze(-math.factorial(max(counts)) * offsets) + 0.0
    return offsets if offsets.ndim else float(offsets)


def rig(report: Report, origin: Origin, model: Model) -> Rig:
    """What the model needs to predict a log. Each offset is that of the first record which has its channel."""

    def firsts(values: Any, channels: int) -> list[float]:
        columns = np.reshape([] if values is None else values, (-1, channels)).T
        return [next((value for value in column.tolist() if not math.isnan(value)), 0.0) for column in columns]

    held = firsts(input_offset(report, origin, model), model.inputs) if np.any(model.poles == 0) else []
    return Rig(limits(report), friction(report), firsts(offset(report, origin), model.outputs), held)


def _repaired(report: Report, kind: str) -> list[Fault]:
    return [fault for fault in map(Fault._make, report["faults"]) if fault.kind == kind and fault.repaired]


def sensor_ranges(report: Report, origin: Origin) -> Array:
    """The lower and the upper ends of the outputs' ranges, which are infinite where none clipped."""
    ranges = np.tile([[-np.inf], [np.inf]], origin.channels[0])
    for fault in reversed(_repaired(report, "clipping")):
        output = origin.wiring(fault.record).outputs[fault.channel]
        for side, end in enumerate(fault.sizes[:2]):
            if end is not None:
                ranges[side, output] = end
    return ranges


def decided(report: Report, origin: Origin, record: int) -> Decided:
    """How one of the fitted records begins, and its outliers."""
    own = [fault for fault in _repaired(report, "outliers") if fault.record == record]
    found, wiring = {(fault.of_input, fault.channel): fault.samples for fault in own}, origin.wiring(record)
    return Decided(
        state=report["estimated"][0],
        steady=report["steady"],
        input_outliers=[found.get((True, channel), []) for channel in range(len(wiring.inputs))],
        output_outliers=[found.get((False, channel), []) for channel in range(len(wiring.outputs))],
    )


def initial_state(report: Report, origin: Origin) -> Any:
    """Each term's free response and its derivatives at the start."""
    if (beginnings := report["beginnings"]) is None:
        return None
    return _by_track([tuple(np.array(values) for values in state) for _, _, state in beginnings], origin)


def noise(report: Report, origin: Origin) -> Any:
    """The noise models."""
    models = [NoiseModel(np.array(ar), np.array(ma), deviation) for ar, ma, deviation in report["noise"]]
    return _by_track(models, origin)


def noise_of(
    report: Report, origin: Origin, dt: float | None, output: int
) -> tuple[list[float], list[float], float] | None:
    """The ar, the ma and the deviation of an output, from the first record that holds it at this sample time."""
    return _noises(report, origin, dt).get(output)


def _noises(report: Report, origin: Origin, dt: float | None) -> dict[int, Any]:
    found: dict[int, Any] = {}
    for facts, own in zip(origin.records, _by_record(report["noise"], origin), strict=True):
        if math.isclose(facts.dt or 0, dt or 0, rel_tol=SAME_STEP):
            found = {output: noise for output, noise in enumerate(own) if noise} | found
    return found


def noise_at(
    report: Report, origin: Origin, dt: float | None, outputs: Sequence[int]
) -> list[tuple[list[float], list[float]]]:
    """The ar and ma of these outputs. The noise of one that no record holds at this sample time is taken as white."""
    found = _noises(report, origin, dt)
    white = ([1.0], [1.0])
    return [tuple(found.get(output, white)[:2]) for output in outputs] if found.keys() & set(outputs) else []
