"""Formats that the field's own libraries read: NumPy, MATLAB, WAV, UFF 58 and xlsx. Nothing is ever unpickled."""

import datetime
import math
import re
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import DataError
from .._extras import extra
from . import table
from .channel import EXTREME_STEP, HERTZ, RATE_NAMES, SECONDS, STEP_NAMES, Channel, plain
from .table import Spelling

_SETTINGS = r"(?:settings?|setup|info|meta\w*|header|config\w*|param\w*|acq\w*|daq|sampling|timing)\."
_AGREEING = 1e-6
"""An fs and a dt agree within this share even if one is in single precision."""
_MAPPED_ABOVE = 1 << 24
"""In bytes. A large array is mapped, which makes no copy; a small one is read, which leaves the file free."""
_STRAY_ROWS = 3
"""A sheet with no more rows of numbers than this holds settings, and no signals."""


def _stated_steps(numeric: Mapping[str, Any]) -> list[tuple[str, float]]:
    """Each scalar such as fs or dt, as the structure that it speaks for and the sample time.

    That is the one it is in, or the one around a structure of settings. A controller's Ts is not the record's.
    """
    steps = []
    for name, array in numeric.items():
        for names, power in ((STEP_NAMES, 1), (RATE_NAMES, -1)):
            found = re.fullmatch(rf"((?:.*?\.)??)(?:{_SETTINGS})*(?:{names})", name, re.I)
            if found and array.size == 1 and 1 / EXTREME_STEP < array.real.item() < EXTREME_STEP:
                steps.append((found[1], float(array.real.item()) ** power))
    return steps


def _variables(arrays: Mapping[str, Any]) -> list[Channel]:
    """Vectors as channels, and larger arrays as one for each column."""
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc" and array.size}
    steps, found = _stated_steps(numeric), []
    for name, array in arrays.items():
        if array.dtype.kind in "Mm" and array.ndim == 1 and array.size > 1:
            stamps = (array - array[0]) / np.timedelta64(1, "s")
            found.append(Channel(name, stamps, "s", t=stamps))
        if name not in numeric or array.size == 1:
            continue
        # The scalars of the nearest structure count, and only if they agree.
        nearest = max((home for home, _ in steps if name.startswith(home)), key=len, default=None)
        near = [step for home, step in steps if home == nearest]
        dt = near[0] if near and max(near) < (1 + _AGREEING) * min(near) else None
        array = np.squeeze(array)
        array = np.moveaxis(array, np.argmax(array.shape), 0)
        if array[0].size > table.MOST_COLUMNS:
            continue
        for index in np.ndindex(array.shape[1:]):
            label, values = name + (f"[{','.join(map(str, index))}]" if index else ""), array[(slice(None), *index)]
            problem = "it is complex; for a frequency response use FrequencyData" if array.dtype.kind == "c" else ""
            found.append(Channel(label, np.asanyarray(values.real, float), dt=dt, problem=problem))
    return found


def _fields(name: str, array: Any) -> dict[str, Any]:
    return {field: array[field] for field in array.dtype.names} if array.dtype.names else {name: array}


def numpy(path: Path, spelling: Spelling) -> list[Channel]:
    loaded = np.load(path, mmap_mode="r" if path.stat().st_size > _MAPPED_ABOVE else None, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return _variables(_fields(path.stem.replace(".", "_"), loaded))
    arrays: dict[str, Any] = {}
    with loaded:
        for name in loaded.files:
            try:
                arrays |= _fields(name, loaded[name])
            except ValueError as error:
                # An entry of Python objects is passed over.
                if "allow_pickle" not in str(error):
                    raise
    return _variables(arrays)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, Mapping):
        for key in value:
            if not key.startswith(("__", "#")):
                yield from _flattened(f"{name}.{key}" if name else key, value[key])
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        for index, item in enumerate(value if isinstance(value, list) else value.flat):
            yield from _flattened(f"{name}[{index}]", item)
    elif hasattr(value, "attrs"):
        kind = value.attrs.get("MATLAB_class", b"double")
        # HDF5 holds MATLAB's axes in reverse, and text, objects and empty arrays as numbers.
        if re.fullmatch(rb"double|single|logical|u?int\d+", bytes(kind)) and not value.attrs.get("MATLAB_empty"):
            yield name, np.asarray(value[()]).T
    else:
        yield name, np.asarray(value)


def matlab(path: Path, spelling: Spelling) -> list[Channel]:
    with open(path, "rb") as file:
        is_hdf = b"\x89HDF" in (file.read(4), file.read(512)[-4:])
    if is_hdf:
        with extra("h5py", "files", "reading a MATLAB v7.3 file").File(path, "r") as file:
            return _variables(dict(_flattened("", file)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About objects that only MATLAB can read.
        content = extra("scipy.io", "files", "reading a MATLAB file").loadmat(path, simplify_cells=True)
    return _variables(dict(_flattened("", content)))


def wav(path: Path, spelling: Spelling) -> list[Channel]:
    """Integers are scaled so that full scale is 1."""
    library = extra("scipy.io.wavfile", "files", "reading a WAV file")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, samples = library.read(path)
    if any("EOF" in str(warning.message) for warning in caught):
        raise DataError("it holds fewer samples than its header promises: the file is cut short; copy it again")
    values = samples.reshape(len(samples), -1).astype(float)
    if samples.dtype.kind in "iu":
        values = values / 2.0 ** (8 * samples.itemsize - 1) - (samples.dtype.kind == "u")
    return [Channel(str(index), column, dt=1 / rate) for index, column in enumerate(values.T)]


def _point(dataset: Mapping[str, Any], end: str) -> str:
    """A node and its direction, such as 12+Z; empty if the file has none."""
    node, direction = dataset[f"{end}_node"], dataset[f"{end}_dir"]
    axis = (
        f"{'+-'[direction < 0]}{('X', 'Y', 'Z', 'RX', 'RY', 'RZ')[abs(direction) - 1]}"
        if 0 < abs(direction) < 7
        else ""
    )
    return f"{node}{axis}" if node else ""


def uff(path: Path, spelling: Spelling) -> list[Channel]:
    """The time signals and frequency responses among the datasets of type 58."""
    library = extra("pyuff", "files", "reading a UFF file")
    if not path.read_bytes().rstrip().endswith(b"-1"):
        raise DataError("its last dataset has no closing -1: the file is cut short; copy it again")
    file, found = library.UFF(str(path)), []
    for dataset in (file.read_sets(int(index)) for index in np.flatnonzero(file.get_set_types() == 58)):
        text = {
            key: value.strip() if value.strip() != "NONE" else ""
            for key, value in dataset.items()
            if isinstance(value, str)
        }
        values, x, unit = (
            np.asarray(dataset["data"]),
            np.asarray(dataset["x"], float),
            plain(text["abscissa_axis_units_lab"]),
        )
        if len(values) < dataset["num_pts"]:
            raise DataError(
                f"a dataset has {len(values)} of its {dataset['num_pts']} values: the file is cut short; copy it again"
            )
        values, x = values[: dataset["num_pts"]], x[: dataset["num_pts"]]
        output = _point(dataset, "rsp") or text["rsp_ent_name"] or text["ordinate_axis_lab"] or text["id1"] or "y"
        if dataset["func_type"] == 4 and (size := {**HERTZ, "": 1.0, "rad/s": 1 / math.tau}.get(unit)):
            name = (
                f"{output.replace('/', '_')}/{_point(dataset, 'ref') or text['ref_ent_name'].replace('/', '_') or 'u'}"
            )
            units = f"{text['ordinate_axis_units_lab']} / {text['orddenom_axis_units_lab']}"
            found.append(Channel(name, values.astype(complex), units, hz=x * size))
        elif dataset["func_type"] in (0, 1) and values.dtype.kind != "c" and dataset["abscissa_spec_data_type"] != 18:
            size, even = SECONDS.get(unit or "s"), dataset["abscissa_spacing"] == 1
            timing: dict[str, Any] = (
                {} if not size else {"dt": dataset["abscissa_inc"] * size} if even else {"t": x * size}
            )
            found.append(Channel(output, values.astype(float), text["ordinate_axis_units_lab"], **timing))
    return found


def _cell(value: object) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    # The exponent keeps a number from being taken for one with a thousands mark.
    return "" if value is None else f"{value:.17e}" if isinstance(value, float) else str(value).strip()


def xlsx(path: Path, spelling: Spelling) -> list[Channel]:
    """The stated sheet, or the only one with numbers."""
    with warnings.catch_warnings(), open(path, "rb") as file:
        warnings.simplefilter("ignore")  # About styles and extensions.
        book, sheets = (
            extra("openpyxl", "files", "reading an xlsx file").load_workbook(file, read_only=True, data_only=True),
            {},
        )
        for index, sheet in enumerate(book.worksheets):
            if spelling.sheet is None or plain(str(spelling.sheet)) in (plain(sheet.title), str(index)):
                sheet.reset_dimensions()
                rows = [
                    (number, [_cell(value) for value in row])
                    for number, row in enumerate(sheet.iter_rows(values_only=True), 1)
                ]
                if (
                    sum(not table.is_text(row) for _, row in rows[: table.HEAD_ROWS]) > _STRAY_ROWS
                    or spelling.sheet is not None
                ):
                    sheets[sheet.title] = [(number, row) for number, row in rows if any(row)]
    if len(sheets) != 1:
        raise DataError(
            f"{len(sheets)} of its sheets fit; choose one of {', '.join(map(repr, book.sheetnames))} with sheet="
        )
    (rows,) = sheets.values()
    width = max((len(row) for _, row in rows), default=0)
    rows = [(number, row + [""] * (width - len(row))) for number, row in rows]
    return table.channels(rows, table.layout(rows[: table.HEAD_ROWS], rows[-table.TYPICAL_ROWS :]), spelling, None)
