"""LabVIEW's lvm and tdms."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from .._data.clock import SAME_STEP
from .._errors import DataError
from .._extras import extra
from . import cells, table, text
from .channel import SAME_TIME, SECONDS, Channel, plain
from .table import Row, Spelling

_END = "***End_of_Header***"
_HEADER = 2000
"""The file's own header names the separator within so many characters."""


def _number(cell: str) -> float:
    return float(cells.numbers([cell], "," if "," in cell else ".")[0])


def lvm(path: Path, spelling: Spelling) -> list[Channel]:
    """A header for the file, then segments that each have a header, a row of names and rows of data."""
    content = text.decode(path.read_bytes(), spelling.encoding)
    if _END not in content:
        return text.read(path, spelling)
    segments: list[tuple[dict[str, list[str]], list[Row]]] = []
    settings: dict[str, list[str]] = {}
    for number, row in text.rows(content.split("\n"), "," if "Separator,Comma" in content[:_HEADER] else "\t"):
        if row[0] == "X_Value":
            segments.append((settings := settings | {"X_Value": row}, []))
            settings = dict(settings)
        elif row[0] and not cells.is_number(row[0]):
            settings[row[0]] = row
        elif segments:
            segments[-1][1].append((number, row))
    if not segments or not all(rows for _, rows in segments):
        raise DataError("a header has no data below it: the file is cut short; check it")
    header, body = segments[0][0], [row for _, rows in segments for row in rows]
    names = header["X_Value"][: table.extent(header["X_Value"]) - ("Comment" in header["X_Value"])]

    def setting(own: dict[str, list[str]], key: str, column: int) -> str:
        return "".join(own.get(key, [])[column : column + 1])

    found = table.Layout(
        0,
        range(len(names)),
        names,
        [setting(header, "Y_Unit_Label", k) if name != "X_Value" else "s" for k, name in enumerate(names)],
        None,
        len(names) + 1,
    )
    mark = spelling.decimal or setting(header, "Decimal_Separator", 1) or None
    channels = table.channels(body, found, replace(spelling, decimal=mark), "." if mark is None else mark)
    stamped, elapsed = any(row[0] for _, row in body), _number(setting(header, "X0", 1))
    for own, rows in segments:
        step, count = _number(setting(own, "Delta_X", 1)), _number(setting(own, "Samples", 1))
        if count > 0 and len(rows) % count:
            raise DataError(
                f"line {rows[-1][0]} ends a segment after {len(rows)} rows, and its header promises "
                f"{count:.0f}: the file is cut short; correct Samples"
            )
        if not stamped and abs(_number(setting(own, "X0", 1)) - elapsed) > 0.5 * step + SAME_STEP * len(rows) * step:
            raise DataError(
                f"the segment at line {rows[0][0]} does not continue the one before; save each as its own file"
            )
        elapsed += step * len(rows)
    result, clock = [], channels[0]
    for k, channel in enumerate(channels):
        if channel.name == "X_Value":
            clock = channel
            result += [channel] * stamped
        elif plain(setting(header, "X_Dimension", k)) in ("time", ""):
            step = _number(setting(header, "Delta_X", k))
            # The stamps are printed to few digits; where they agree with Delta_X, that is the sample time.
            even = (
                not stamped
                or np.abs(clock.values - clock.values[0] - step * np.arange(len(body))).max() < SAME_TIME * step
            )
            result.append(
                replace(channel, dt=step if step > 0 and even else None, t=None if even else clock.values.real)
            )
        else:
            result.append(replace(channel, problem="it is not a signal in time; save the signals themselves"))
    return result


def tdms(path: Path, spelling: Spelling) -> list[Channel]:
    library = extra("nptdms", "files", "reading a tdms file")
    logger = logging.getLogger("nptdms.reader")
    level = logger.level
    logger.setLevel(logging.ERROR)  # It would print what the error below says.
    try:
        file = library.TdmsFile.read(path)
    finally:
        logger.setLevel(level)
    if file.file_status.incomplete_final_segment:
        raise DataError(
            "its last segment is incomplete: the file is cut short; copy it again, or defragment it in LabVIEW"
        )
    found, every = [], [channel for group in file.groups() for channel in group.channels()]
    staggered = len({channel.properties.get("wf_start_offset", 0) for channel in every}) > 1
    for channel in every:
        values, properties = np.asarray(channel[:]), channel.properties
        name, unit = f"{channel.group_name}/{channel.name}", str(properties.get("unit_string", ""))
        step = float(properties.get("wf_increment", 0)) * SECONDS.get(
            plain(properties.get("wf_xunit_string", "") or "s"), math.nan
        )
        if values.dtype.kind == "M" and len(values):
            stamps = (values - values[0]) / np.timedelta64(1, "s")
            found.append(Channel(name, stamps, "s", t=stamps))
        elif values.dtype.kind in "biuf":
            start = float(properties.get("wf_start_offset", 0))
            t = start + step * np.arange(len(values), dtype=float) if staggered and step > 0 else None
            found.append(Channel(name, values.astype(float), unit, step if step > 0 else None, t))
    return found
