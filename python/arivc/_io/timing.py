"""Finds the time column among a file's channels."""

import re
from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._data.clock import SAME_STEP, even_step
from .._errors import DataError
from .channel import SAME_TIME, SECONDS, Channel, plain

_TIME = re.compile(
    r"((elapsed|test|run|rel(ative)?|abs(olute)?|date)[ _]?)?(time|zeit|temps|tiempo|tempo|"
    r"tijd)s?([ _]?stamps?)?|elapsed|tout|x-axis|x_value"
)
_ROUND = 1e-5
"""A step within this share of three digits is one that somebody set."""
_FEW_STAMPS, _MOST_REPEATS = 20, 0.3
"""A logger repeats a stamp now and then. In more stamps than these, a larger share means that digits were lost."""
_DAYS = (30_000, 60_000)
"""The years 1982 to 2064, as spreadsheets count days."""
_TICKS = (1e11, 1e19)
"""Times since 1970 in milliseconds to nanoseconds; as seconds they would lie past the year 5000."""


def _name_and_unit(channel: Channel) -> tuple[str, str]:
    """The last part of the name, with a unit that is written into it, as in time_ms, taken out."""
    *above, name = re.split(r"[./]", channel.name)
    found = re.fullmatch(r"(.+?)(?:[- _]|(?<=[a-z])(?=[A-Z]))(\w+)", name)
    if found and not channel.unit and plain(found[2]) in SECONDS:
        return found[1], found[2]
    # In time.ms the last part is a unit; in tank.h it is a field of a structure.
    if (
        above
        and not channel.unit
        and plain(name) in SECONDS
        and (above[-1] == "t" or _TIME.fullmatch(plain(above[-1])))
    ):
        return above[-1], name
    return name, channel.unit or (name if len(name) > 1 and plain(name) in SECONDS else "")


def _is_round(value: float) -> bool:
    return abs(float(f"{value:.2e}") / value - 1) < _ROUND


def seconds(channel: Channel) -> Array:
    """A time column in seconds, which are its unit if it names none."""
    unit = plain(_name_and_unit(channel)[1]) or "s"
    if channel.problem or channel.gap:
        raise DataError(
            f"in the time column {channel.name!r}, {channel.problem or f'{channel.gap} has no stamp; fill it in'}"
        )
    if unit not in SECONDS:
        raise DataError(
            f"the time column {channel.name!r} is in {channel.unit!r}, which is no known unit of time; state dt"
        )
    values = np.asarray(channel.values.real, float)
    if len(values) > _FEW_STAMPS and np.mean(values[1:] == values[:-1]) > _MOST_REPEATS:
        raise DataError(
            f"the time column {channel.name!r} repeats most of its stamps, so it was saved with too few "
            "digits; state dt"
        )
    if len(values) > 1 and not _name_and_unit(channel)[1] and _DAYS[0] < values[0] < _DAYS[1]:
        step = float(np.median(np.diff(values)))
        if step > 0 and _is_round(SECONDS["d"] * step) and not _is_round(step):
            raise DataError(
                f"the time column {channel.name!r} seems to count days, as spreadsheets do; add [d] or "
                "[s] to its name, or state dt"
            )
    elif len(values) > 1 and not _name_and_unit(channel)[1] and _TICKS[0] < values[0] < _TICKS[1]:
        raise DataError(
            f"the time column {channel.name!r} is too large for seconds; add its unit, such as [ms], to "
            "its name, or state dt"
        )
    return values * SECONDS[unit] if SECONDS[unit] != 1 else values


def _claim(channel: Channel, position: int) -> int:
    """How surely a channel is the time: 2 for a stamp or a plain name, 1 for a rising t or X, else 0."""
    name, unit = _name_and_unit(channel)
    if channel.t is channel.values or (_TIME.fullmatch(plain(name)) and plain(unit) not in ("samples", "sequence")):
        return 2
    timed = plain(unit) in SECONDS
    if name == "t" and (timed or not unit):
        return 2
    likely = position == 0 and (timed or (name == "X" and not unit))
    rising = likely and not channel.problem and bool(np.all(channel.values.real[1:] >= channel.values.real[:-1]))
    # An X that counts the rows is no time.
    return int(rising and (timed or not np.all(np.diff(channel.values) == 1)))


def with_timing(channels: list[Channel]) -> tuple[list[Channel], str]:
    """The channels with the stamps of the time column of their length, and why there are none if that is at fault."""
    # A file may repeat its time column, each time for the channels that follow.
    names = [plain(channel.name) for channel in channels]
    first = next((k for k, channel in enumerate(channels) if _claim(channel, k) == 2), len(channels))
    if again := [k for k in range(first + 1, len(channels)) if names[k] == names[first]]:
        parts = [_with_one_timing(channels[a:b]) for a, b in zip([0, *again], [*again, None], strict=True)]
        return [channel for part, _ in parts for channel in part], max(fault for _, fault in parts)
    return _with_one_timing(channels)


def _with_one_timing(channels: list[Channel]) -> tuple[list[Channel], str]:
    claims = sorted(((_claim(channel, k), k) for k, channel in enumerate(channels)), key=lambda claim: -claim[0])
    clocks: dict[tuple[str, int], tuple[Array, float | None]] = {}
    fault = ""
    for column in (channels[k] for claim, k in claims if claim):
        key = re.sub(r"[^./]*$", "", column.name), len(column.values)
        try:
            if key not in clocks and len(column.values) > 1:
                stamps = seconds(column)
                clocks[key] = stamps, even_step(stamps)
        except DataError as error:
            fault = fault or str(error)

    def timed(channel: Channel) -> Channel:
        own = [key for key in clocks if key[1] == len(channel.values)]
        inside = sorted((key for key in own if channel.name.startswith(key[0])), key=lambda key: -len(key[0]))
        if (
            channel.hz is not None
            or (channel.t is not None and channel.t is not channel.values)
            or not (inside or len(own) == 1)
        ):
            return channel
        stamps, step = clocks[(inside or own)[0]]
        # A time column that names no unit may be in a smaller one than the header's sample time.
        for unit in (1e-3, 1e-6, 1e-9) if step and channel.dt else ():
            if abs(unit * (step or 0) / (channel.dt or 1) - 1) < SAME_STEP:
                stamps = stamps * unit
        # The header's sample time has more digits than the stamps give, where the two agree.
        agree = (
            channel.dt
            and np.abs(stamps - stamps[0] - channel.dt * np.arange(len(stamps))).max() < SAME_TIME * channel.dt
        )
        return replace(channel, t=stamps, dt=channel.dt if agree else step)

    return [timed(channel) for channel in channels], fault
