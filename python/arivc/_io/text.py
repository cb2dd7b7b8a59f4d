"""Delimited text, in whatever encoding and with whatever separator."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable
from pathlib import Path

from .. import _core
from .._errors import DataError
from . import cells, table
from .channel import Channel
from .table import Row, Spelling

_DELIMITERS = (";", "\t", "|", ",", " ")
"""In the order of preference where several split the rows equally well. A space stands for any run of blanks."""
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"), (codecs.BOM_UTF8, "utf-8-sig"),
]  # fmt: skip
_END_BYTES = 1 << 20
"""The bytes at each end of a long file that are decoded to find its layout."""
_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]?(\W|$))|%|//)")
"""A spreadsheet's #N/A is no comment."""
_SNIFFED, _BYTES_FOR_A_ZERO = 200, 3
"""Latin text in UTF-16 has a zero in every second byte. One in three of its first bytes allows for other letters."""
_NEARLY_AS_GOOD = 0.5
"""A separator that splits the rows is preferred if it has this share of the best merit."""
_LAST_NUMBER, _WIDEST_CELL = 40, 64
"""The characters that hold any number's decimals, and any cell. They bound the work on a line without end."""
_FIXED_FORMAT = 10
"""So many numbers do not have the same count of decimals by chance."""


def _narrowed(raw: bytes, encoding: str | None) -> bytes:
    """The text as UTF-8 where its encoding is marked or stated, so that ASCII is always itself."""
    start = raw[:_SNIFFED]
    orders = ("utf-16-le", 1), ("utf-16-be", 0)
    zeros = [name for name, odd in orders if start[odd::2].count(0) > len(start) / _BYTES_FOR_A_ZERO]
    known = next((name for mark, name in _MARKS if raw.startswith(mark)), encoding or next(iter(zeros), None))
    try:
        return raw if known is None else raw.decode(known).lstrip("\ufeff").encode()
    except LookupError:
        raise DataError(f"the encoding {encoding!r} is unknown; give one such as 'cp1251'") from None
    except UnicodeError as error:
        raise DataError(f"it is cut short, or is not {known} ({error}); check the file and encoding=") from None


def decode(raw: bytes, encoding: str | None) -> str:
    """With "\\n" for line ends. Digits are the same in all code pages, so a wrong one garbles only names and units."""
    raw = _narrowed(raw, encoding)
    try:
        text = raw.decode()
    except UnicodeError:
        text = raw.decode("cp1252", "replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(f"line {line} has a zero byte, so this is not text; check the file's format and its ending")
    return text


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split() if delimiter == " " else [cell.strip() for cell in line.split(delimiter)]
    try:
        spaced = line.strip().replace("\t", " ") if delimiter == " " else line
        return [cell.strip() for cell in next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))]
    except (csv.Error, ValueError):
        return [line]


def rows(lines: Iterable[str], delimiter: str, first: int = 1) -> list[Row]:
    """The lines that are not empty, as cells."""
    return [(number, row) for number, line in enumerate(lines, first) if any(row := _split(line, delimiter))]


def _delimiter(sample: list[str], head: list[str]) -> str:
    """The one under which the most of the text is in cells that are values."""

    def merit(delimiter: str) -> tuple[float, bool]:
        split = [_split(line, delimiter) for line in sample]
        taken = sum(char.isdigit() for row in split for cell in row if cells.is_value(cell) for char in cell)
        return round(taken / max(digits, 1), 1), 2 * sum(len(row) > 1 for row in split) > len(split)

    digits = sum(char.isdigit() for line in sample for char in line)
    merits = {delimiter: merit(delimiter) for delimiter in _DELIMITERS}
    best = max(
        merits,
        key=lambda delimiter: (
            merits[delimiter][1] and merits[delimiter][0] >= _NEARLY_AS_GOOD * max(m[0] for m in merits.values()),
            merits[delimiter][0],
        ),
    )
    # Under a header of one name, "1,5" is one number.
    titles = [line for line in head if line.strip() and table.is_text(_split(line, ","))]
    single = (
        best == ","
        and titles
        and "," not in titles[-1]
        and all(line.count(",") <= 1 and cells.is_number(line.strip()) for line in sample)
    )
    return ";" if single or not merits[best][1] else best


def _is_cut(sample: list[str]) -> bool:
    """Whether the last line's last number is shorter than the fixed format of those above it."""
    matches = (re.search(r"([.,]\d*([eE][-+]?\d*)?)?$", line[-_LAST_NUMBER:].rstrip()) for line in sample)
    *others, last = (re.sub(r"\d", "0", found[0]).replace("-", "+") if found else "" for found in matches)
    fixed = (
        len(others) >= _FIXED_FORMAT
        and len(set(others)) == 1
        and any(line.rstrip().endswith("0") for line in sample[:-1])
    )
    return fixed and len(last) < len(others[0]) and cells.is_number(re.split(r"[\s;|,]", sample[-1])[-1])


def _ends(raw: bytes) -> tuple[list[str], list[str]]:
    """The first and the last lines, without decoding all that lies between."""
    if len(raw) <= 2 * _END_BYTES:
        lines = decode(raw, None).split("\n")
        return lines[: table.HEAD_ROWS], lines
    head = raw[: max(raw.rfind(end, 0, _END_BYTES) for end in (b"\n", b"\r")) + 1]
    last = decode(raw[-_END_BYTES // 2 :], None).split("\n")[1:]
    return decode(head, None).split("\n", table.HEAD_ROWS)[: table.HEAD_ROWS], last


def read(path: Path, spelling: Spelling) -> list[Channel]:
    """The channels of a table."""
    raw = _narrowed(path.read_bytes(), spelling.encoding)
    head, last = _ends(raw)
    delimiter = spelling.delimiter
    if found := re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.I):
        head[0], delimiter = "", delimiter or found[1]
    usable = (
        line[: _WIDEST_CELL * table.MOST_COLUMNS]
        for line in reversed(last)
        if re.search(r"\d", line) and not _COMMENT.match(line)
    )
    sample = list(itertools.islice(usable, table.TYPICAL_ROWS))[::-1]
    delimiter = delimiter or _delimiter(sample, head[: table.SETTINGS_ROWS])
    top = rows(head, delimiter)
    layout = table.layout(top, rows(sample, delimiter), delimiter == " ")
    if delimiter == " " and layout.start and not any(layout.names):
        # Names of several words may be set apart by wider blanks.
        wide = [(number, re.split(r"\s{2,}|\t", head[number - 1].strip())) for number, _ in top[: layout.start]]
        if len(wide[-1][1]) == len(layout.columns):
            layout = table.layout(top := wide + top[layout.start :], rows(sample, delimiter), True)
    if last[-1] == sample[-1] and (delimiter != "," or "." in sample[0]) and _is_cut(sample):
        line = decode(raw, None).count("\n") + 1
        raise DataError(f"line {line} ends in the middle of a number: the file is cut short; remove that line")
    skip, usual = top[layout.start][0] - 1, "," if delimiter == ";" else "."
    mark = (
        spelling.decimal
        or cells.decimal_mark([cell for _, row in top[layout.start :][: table.TYPICAL_ROWS] for cell in row])
        or usual
    )
    if layout.columns.start == 0 and delimiter.isascii() and delimiter != mark:
        columns = _core.parse_numbers(raw, skip, ord(delimiter), ord(mark), len(layout.columns))
        if columns is not None:
            return table.labelled(layout, columns)
    body = ("" if _COMMENT.match(line) else line for line in decode(raw, None).split("\n")[skip:])
    return table.channels(top[: layout.start] + rows(body, delimiter, skip + 1), layout, spelling, usual)
