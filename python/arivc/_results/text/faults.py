"""The faults of a log as findings: what was found, how large it is, and what to do at the rig."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from ..._text import percent, plus_minus
from ..contents.origin import Origin
from ..contents.report import Fault, Report, friction, limits
from .finding import Finding

_LISTED = 3
"""A text lists this many places; the finding's value has all."""
_HARMONIC = 1e-3
"""A tone within this share of a multiple of another is its harmonic. Frequencies are found far more closely."""
_HIGHEST_HARMONIC = 15
"""Beyond this multiple, any tone is that close to some harmonic of a low one."""
_TURNS = {math.tau: "2 pi", 360.0: "360"}


def of_signals(entries: Sequence[Sequence[Any]], origin: Origin) -> Iterator[Finding]:
    """A finding for each fault of each signal. A tone's harmonics go with it."""
    faults = [Fault(*entry) for entry in entries]
    for _, same in itertools.groupby(faults, key=lambda fault: fault[:5]):
        first, *others = same
        side = "u" if first.of_input else "y"
        channel = origin.wiring(first.record).side(side)[first.channel]
        name, unit = origin.names[side][channel], f" {origin.units[side][channel]}".rstrip()
        signal = f"{name} in record {first.record}" if len(origin.records) > 1 else name
        if not first.repaired:
            told = [_UNREPAIRED[first.kind](first, signal, unit)]
        elif first.kind == "tone":
            told = list(_tones([first, *others], signal, unit, origin.records[first.record].dt))
        else:
            told = [_REPAIRED[first.kind](first, signal, unit)]
        for text, value in told:
            biased = not first.repaired and not first.of_input and first.kind == "clipping"
            yield Finding(first.kind, text, first.repaired, value, first.record, name, "warning" if biased else "note")


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _listed(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:_LISTED])) + ", ..." * (len(items) > _LISTED)


def _ends(ends: Sequence[float | None], unit: str) -> str:
    return " and ".join(f"{end:.5g}{unit}" for end in ends if end is not None)


def _wrap(fault: Fault, signal: str, unit: str) -> tuple[str, Any]:
    modulus, count = fault.sizes
    turn = next((name for size, name in _TURNS.items() if math.isclose(size, modulus)), f"{modulus:.8g}")
    return (
        f"{signal} wraps round every {turn}{unit}, {_count(round(count), 'time')} in all, and was unwrapped. "
        "Log the whole turns too if it can move by half a turn between two samples.",
        modulus,
    )


def _repeats(fault: Fault, signal: str, _unit: str) -> tuple[str, Any]:
    (ratio,) = fault.sizes
    return (
        f"{signal} is fresh in only one of {ratio:.3g} samples and repeats its value between, so only the fresh ones "
        "were fitted. Raise the sensor's rate, or log at that rate.",
        ratio,
    )


def _clipping(fault: Fault, signal: str, unit: str) -> tuple[str, Any]:
    *ends, share = fault.sizes
    return (
        f"{signal} is clipped at {_ends(ends, unit)}. The {percent(share)} of its samples at or near there were left "
        "out. Widen the sensor's range, or excite less.",
        tuple(ends),
    )


def _outliers(fault: Fault, signal: str, unit: str) -> tuple[str, Any]:
    done = "bridged, since the output does not answer them" if fault.of_input else "left out"
    return (
        f"{signal} has {_count(len(fault.samples), 'outlier')}, off by up to {fault.sizes[0]:.3g}{unit}, at sample "
        f"{_listed(fault.samples)}; they were {done}. Check the cable, the shielding and the logger.",
        tuple(fault.samples),
    )


def _drift(fault: Fault, signal: str, unit: str) -> tuple[str, Any]:
    trend, *jumps = fault.sizes
    places = [f"by {size:.3g}{unit} at sample {sample}" for size, sample in zip(jumps, fault.samples, strict=True)]
    parts = [f"drifts over {trend:.3g}{unit}"] * (trend > 0) + [f"jumps {_listed(places)}"] * bool(places)
    return (
        f"The zero of {signal} {' and '.join(parts)}, which was estimated beside the plant. Let the rig warm up, and "
        "look for a load that changes or a sensor that slips.",
        max([trend, *jumps], key=abs),
    )


def _tones(tones: list[Fault], signal: str, unit: str, dt: float | None) -> Iterator[tuple[str, Any]]:
    """The strongest first, each with the weaker ones that are its harmonics or their aliases."""

    def is_harmonic(hz: float, base: float) -> bool:
        multiples = (base * k for k in range(2, _HIGHEST_HARMONIC + 1))
        seen = (abs(math.remainder(multiple, 1 / dt)) if dt else multiple for multiple in multiples)
        return any(abs(hz - each) < _HARMONIC * base for each in seen)

    left = sorted((tone.sizes for tone in tones), key=lambda sizes: -sizes[1])
    while left:
        (hz, amplitude), *left = left
        harmonics = sorted(other for other, _ in left if is_harmonic(other, hz))
        left = [sizes for sizes in left if sizes[0] not in harmonics]
        more = f", with harmonics at {_listed([f'{other:.5g}' for other in harmonics])} Hz" if harmonics else ""
        yield (
            f"{signal} has a tone of {amplitude:.3g}{unit} at {hz:.5g} Hz{more}, which was taken out. If it is "
            "the mains, check the grounding and the shielding; else look for a pump or a fan.",
            hz,
        )


def _wandering(fault: Fault, signal: str, unit: str) -> tuple[str, Any]:
    return (
        f"{signal} wanders slowly by about {fault.sizes[0]:.3g}{unit}, in a way that no trend follows. It was "
        "taken for noise, which widens the errors of slow terms; shield the rig, or excite it faster.",
        fault.sizes[0],
    )


def _still_clipped(fault: Fault, signal: str, unit: str) -> tuple[str, Any]:
    *ends, share = fault.sizes
    remedy = (
        "If that is its sensor's range and not the actuator's, the plant saw more than was logged and the gains are "
        "too high; widen the range."
        if fault.of_input
        else "Too few are left within the band to leave them out, so the gains are too low; fit without a band."
    )
    return f"{signal} is clipped at {_ends(ends, unit)} in {percent(share)} of its samples. {remedy}", tuple(ends)


def _still_repeated(fault: Fault, signal: str, _unit: str) -> tuple[str, Any]:
    return (
        f"{signal} is fresh in only one of {fault.sizes[0]:.3g} samples. Too few are left within the band to leave "
        "the others out, so the delay is too long; fit without a band.",
        fault.sizes[0],
    )


_REPAIRED = {"wrap": _wrap, "repeats": _repeats, "clipping": _clipping, "outliers": _outliers, "drift": _drift}
_UNREPAIRED = {"drift": _wandering, "clipping": _still_clipped, "repeats": _still_repeated}


def of_actuators(report: Report, origin: Origin) -> Iterator[Finding]:
    """A finding for each input's limits, and for its friction."""
    for index, (name, unit) in enumerate(zip(origin.names["u"], origin.units["u"], strict=True)):
        unit = f" {unit}".rstrip()
        if own := {limit.side: limit for limit in limits(report) if limit.input == index}:
            shown = " and ".join(f"{plus_minus(own[side].level, own[side].error)}{unit}" for side in sorted(own))
            share = percent(sum(each.share for each in own.values()))
            yield Finding(
                "saturation",
                f"The actuator limits {name} at {shown}, which cuts {share} of the samples. The model is the plant "
                "behind the limit; excite less, or log what the actuator gives.",
                repaired=True,
                value=tuple(own[side].level if side in own else None for side in (-1, 1)),
                channel=name,
            )
        for rubbing in (each for each in friction(report) if each.input == index):
            yield Finding(
                "friction",
                f"Coulomb friction takes {plus_minus(rubbing.level, rubbing.error)}{unit} of {name}, against the "
                f"motion of {origin.names['y'][rubbing.output]}. The model is the plant without it; add it to a "
                "simulation or a feedforward, or test while the load moves one way.",
                repaired=True,
                value=rubbing.level,
                channel=name,
            )
