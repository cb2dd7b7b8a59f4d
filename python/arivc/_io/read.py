"""From a file to a record."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._data.record import Data
from .._data.response import FrequencyData
from .._errors import DataError
from .._files import AnyPath
from . import binary, labview, text, timing
from .channel import SAME_TIME, Channel, plain, split_label
from .table import Spelling

Column = str | int
Columns = Column | Sequence[Column]

_READERS: dict[str, Callable[[Path, Spelling], list[Channel]]] = {
    **dict.fromkeys([".npy", ".npz"], binary.numpy),
    **dict.fromkeys([".xlsx", ".xlsm"], binary.xlsx),
    **dict.fromkeys([".uff", ".unv", ".uff58"], binary.uff),
    ".mat": binary.matlab,
    ".wav": binary.wav,
    ".lvm": labview.lvm,
    ".tdms": labview.tdms,
}
_LISTED = 40
"""The most channels that a message names, so that it can still be read."""
_LONGEST_POSITION = 8
"""A label of more digits is no position, and may be too long to convert."""


def _load(paths: AnyPath | Sequence[AnyPath], spelling: Spelling) -> tuple[list[Channel], str]:
    if spelling.decimal not in (None, ".", ",") or (spelling.delimiter is not None and len(spelling.delimiter) != 1):
        raise DataError("decimal must be '.' or ',', and delimiter a single character")
    found, fault = [], ""
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        open(path, "rb").close()  # A missing file is reported as such, not as a damaged one.
        try:
            own, own_fault = timing.with_timing(_READERS.get(path.suffix.lower(), text.read)(path, spelling))
        except DataError as error:
            raise DataError(f"{path}: {error}") from None
        except (ImportError, MemoryError):
            raise
        except Exception as error:
            if path.suffix.lower() not in _READERS:
                raise
            cause = f"{type(error).__name__}: {error!s:.200}"
            raise DataError(
                f"{path} cannot be read as a {path.suffix} file ({cause}); check that it is whole, and of that format"
            ) from error
        if not own:
            raise DataError(f"{path} holds no signals; check the file")
        found += [replace(channel, file=str(path)) for channel in own]
        fault = fault or own_fault
    return found, fault


def channels(path: AnyPath | Sequence[AnyPath], **spelling: Any) -> list[Channel]:
    """The channels of the file at `path`, or of several, in the order by which `read` counts positions.

    Each has a `name`, a `unit`, its `values`, and the sample time `dt` or the stamps `t` where the file gives them.
    `spelling` is any of `read`'s arguments from `delimiter` on.
    """
    return _load(path, Spelling(**spelling))[0]


def _choose(found: list[Channel], wanted: Column) -> list[Channel]:
    """The channel of this name or position, or all the columns of the array of this name."""
    if isinstance(wanted, str):
        file, _, rest = wanted.rpartition(":")
        within = [
            channel
            for channel in found
            if plain(file) in (plain(Path(channel.file).name), plain(Path(channel.file).stem))
        ]
        label, pool = (rest, within) if within else (wanted, found)
        name, unit = map(plain, split_label(label))
        tests: list[Callable[[Channel], bool]] = [
            lambda channel: channel.name == label,
            lambda channel: (
                plain(channel.name) == plain(label) or (plain(channel.name), plain(channel.unit)) == (name, unit)
            ),
            lambda channel: (
                plain(channel.name)
                .replace(" ", "")
                .endswith(tuple(mark + plain(label).replace(" ", "") for mark in "./"))
            ),
            lambda channel: plain(channel.name).replace(" ", "") == plain(label).replace(" ", ""),
        ]
        for test in tests:
            if len(matches := [channel for channel in pool if test(channel)]) == 1:
                return matches
            if matches:
                places = ", ".join(
                    f"{found.index(channel)} ({channel.name} in {Path(channel.file).name})"
                    for channel in matches[:_LISTED]
                )
                raise DataError(f"several channels are called {wanted!r}; give the position of one: {places}")
        if columns := [
            channel
            for channel in pool
            if re.fullmatch(rf"(.*\.)?{re.escape(plain(label))}\[[\d,]+\]", plain(channel.name))
        ]:
            return columns
        if label.isascii() and label.isdigit() and len(label) <= _LONGEST_POSITION and int(label) < len(pool):
            return [pool[int(label)]]
    elif isinstance(wanted, int | np.integer) and not isinstance(wanted, bool) and -len(found) <= wanted < len(found):
        return [found[wanted]]
    names = ", ".join(f"{k}: {channel.name!r}" for k, channel in enumerate(found[:_LISTED])) + ", …" * (
        len(found) > _LISTED
    )
    raise DataError(f"{found[0].file} has no channel {wanted!r}; its channels are {names}")


def _listed(wanted: Columns | None) -> list[Column]:
    return [] if wanted is None else list(wanted) if isinstance(wanted, list | tuple | range) else [wanted]  # type: ignore[list-item]


def read(
    path: AnyPath | Sequence[AnyPath],
    *,
    u: Columns | None = None,
    y: Columns | None = None,
    r: Columns | None = None,
    d: Columns | None = None,
    t: Column | None = None,
    dt: float | None = None,
    hold: str | None = None,
    period: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    day_first: bool | None = None,
    sheet: str | int | None = None,
) -> Any:
    """Reads a `Data` from delimited text, xlsx, mat, npy, npz, wav, lvm, tdms or uff; the ending gives the format.

    A channel is given by its 0-based position, or by its name in any letter case, with or without its unit. Frequency
    responses in a UFF file give a `FrequencyData`; there `u` and `y` name the points, and default to all.

    Args:
        path: A file, or a list of files that each hold some channels of one record. "file:name" picks from one.
        u: The input, or a list of inputs.
        y: The output, or a list of outputs.
        r: The reference, in closed loop.
        d: The signal added to the controller's output, in closed loop.
        t: The time column, if it is not recognised by itself.
        dt: The sample time in seconds, in place of the file's.
        hold: As in `Data`.
        period: As in `Data`.
        delimiter: The separator in text, if it is not found by itself; " " is any run of blanks.
        decimal: "." or ",", where the numbers leave it in doubt.
        encoding: The code page of text that is neither Unicode nor Western European.
        day_first: Whether 01/02/2024 is the first of February, where that matters.
        sheet: The name or position of a spreadsheet's sheet.
    """
    found, fault = _load(path, Spelling(delimiter, decimal, encoding, day_first, sheet))
    responses = [channel for channel in found if channel.hz is not None]
    in_time = {plain(channel.name) for channel in found if channel.hz is None}
    if responses and not (
        u is not None and y is not None and all(plain(str(name)) in in_time for name in _listed(u) + _listed(y))
    ):
        if any(value is not None for value in (r, d, t, dt, period)) or hold not in (None, "zoh"):
            raise DataError(
                f"{found[0].file} holds frequency responses, which take no r, d, t, dt, hold or period; leave those out"
            )
        return _response(responses, _listed(u), _listed(y))
    if u is None or y is None:
        raise DataError(
            f"name the input u and the output y; the channels of {found[0].file} are "
            f"{', '.join(repr(c.name) for c in found[:_LISTED])}"
        )
    chosen = {
        key: [c for name in _listed(names) for c in _choose(found, name)]
        for key, names in (("u", u), ("y", y), ("r", r), ("d", d))
    }
    every = [channel for own in chosen.values() for channel in own]
    if both := [channel for channel in chosen["u"] if channel in chosen["y"]]:
        raise DataError(f"{both[0].name!r} is given as the input and as the output; choose different channels")
    for key, channel in ((key, channel) for key, own in chosen.items() for channel in own):
        if channel.problem or (channel.gap and key != "y"):
            cause = channel.problem or f"{channel.gap} has no finite number, and only y may have gaps; fill it in"
            raise DataError(f"{channel.file}: in {channel.name!r}, {cause}")
        if len(channel.values) != len(every[0].values):
            raise DataError(
                f"{channel.name!r} has {len(channel.values)} samples and {every[0].name!r} has "
                f"{len(every[0].values)}; choose channels of one record"
            )
    signals = {
        key: own[0].values if len(own) == 1 else np.column_stack([c.values for c in own])
        for key, own in chosen.items()
        if own
    }
    labels = {
        field: {key: [getattr(c, field[:-1]) for c in chosen[key]] for key in "uy"} for field in ("names", "units")
    }
    try:
        clock = (
            {"dt": dt, "t": None if t is None else timing.seconds(_choose(found, t)[0])}
            if dt is not None or t is not None
            else _clock(every, fault)
        )
        arguments: dict[str, Any] = {"u": [], "y": []} | signals | clock | labels
        return Data(**arguments, hold=hold, period=period)
    except DataError as error:
        raise DataError(f"{found[0].file}: {error}") from None


def _clock(chosen: list[Channel], fault: str) -> dict[str, Any]:
    """The one timing that all the channels which have any agree on."""
    timed = [channel for channel in chosen if channel.dt or channel.t is not None]
    if not timed or (fault and timed[0].t is None and "state dt" not in fault):
        raise DataError(fault or "it gives no sample time; state dt in seconds, or the time column as t")
    first = timed[0]
    for other in timed[1:]:
        same = first.dt is None or other.dt is None or abs(first.dt / other.dt - 1) * len(first.values) < SAME_TIME
        if same and first.t is not None and other.t is not None and first.t is not other.t:
            same = np.abs(first.t - other.t).max() <= SAME_TIME * abs(first.t[-1] - first.t[0]) / len(first.t)
        if not same:
            raise DataError(
                f"{first.name!r} and {other.name!r} were not sampled at the same times; choose channels of one record"
            )
    return {"dt": first.dt} if first.dt else {"t": first.t}


def _response(found: list[Channel], u: list[Column], y: list[Column]) -> FrequencyData:
    entries = {tuple(channel.name.split("/")): channel for channel in found}
    if len(entries) < len(found):
        raise DataError(
            f"{found[0].file} has several responses between the same points; pick from arivc.channels() yourself"
        )

    def points(side: int, wanted: list[Column]) -> list[str]:
        known = [Channel(name, np.zeros(0), file=found[0].file) for name in dict.fromkeys(key[side] for key in entries)]
        exact = {channel.name: [channel] for channel in known}
        chosen = (exact[name] if isinstance(name, str) and name in exact else _choose(known, name) for name in wanted)
        return [channel.name for own in chosen for channel in own] or list(exact)

    outputs, inputs = points(0, y), points(1, u)
    for key in ((output, input_) for output in outputs for input_ in inputs):
        lines: list[Any] = [entries[each].hz for each in (key, (outputs[0], inputs[0])) if each in entries]
        if len(lines) < 2 or not np.array_equal(*lines):
            raise DataError(
                f"{found[0].file} has no response {'/'.join(key)} on the lines of the others; choose u "
                "and y that are all there"
            )
    grid = [[entries[output, input_] for input_ in inputs] for output in outputs]
    units = {
        "y": [row[0].unit.split(" / ")[0] for row in grid],
        "u": [channel.unit.split(" / ")[-1] for channel in grid[0]],
    }
    response = np.moveaxis(np.array([[channel.values for channel in row] for row in grid]), 2, 0)
    return FrequencyData(
        hz=np.asarray(grid[0][0].hz), response=response, names={"u": inputs, "y": outputs}, units=units
    )
