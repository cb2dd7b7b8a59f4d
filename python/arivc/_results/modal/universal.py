"""Mode shapes as a universal file: dataset 55 for each mode, and 15 for the coordinates."""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._errors import DataError
from ..._extras import extra
from ..._files import AnyPath, replacing

_NORMAL_MODE, _COMPLEX_MODE = 2, 3
_TRANSLATIONS, _WITH_ROTATIONS = 2, 3
_DISPLACEMENT = 8


def write(path: AnyPath, shapes: Any, places: Array | None) -> None:
    """Writes a `ModeShapes`; `places` has a row for each of its points."""
    library = extra("pyuff", "files", "writing a UFF file")
    nodes, first, rows = np.unique(shapes.nodes, return_index=True, return_inverse=True)
    directions = np.array([direction or 3 for direction in shapes.directions])
    axes, is_complex = 6 if np.abs(directions).max() > 3 else 3, np.iscomplexobj(shapes.values)
    if is_complex and axes == 6:
        raise DataError("pyuff cannot write complex shapes that have rotations; fit with shapes='real'")
    motions = np.zeros((len(shapes.hz), axes, len(nodes)), shapes.values.dtype)
    motions[:, np.abs(directions) - 1, rows] = np.nan_to_num(shapes.values) * np.sign(directions)
    datasets: list[dict[str, Any]] = []
    if places is not None:
        x, y, z = np.pad(places[first], ((0, 0), (0, 3 - places.shape[1]))).T
        datasets.append({"type": 15, "node_nums": nodes, "x": x, "y": y, "z": z})
    for index, motion in enumerate(motions):
        scaled = bool(shapes.unit_mass[index])
        datasets.append(
            {
                "type": 55,
                "id1": f"Mode {index + 1}",
                "id2": f"Unit modal mass{' in kg' * bool(shapes.unit)}" if scaled else "Largest entry 1",
                "data_ch": _WITH_ROTATIONS if axes == 6 else _TRANSLATIONS,
                "spec_data_type": _DISPLACEMENT,
                "load_case": 1,
                "mode_n": index + 1,
                "node_nums": nodes,
            }
            | (_complex_mode if is_complex else _normal_mode)(shapes.hz[index], shapes.damping[index], float(scaled))
            | {f"r{axis + 1}": values for axis, values in enumerate(motion)}
        )
    # pyuff writes only to a file that it opens itself.
    with replacing(path) as file, tempfile.TemporaryDirectory() as folder:
        draft = Path(folder, "modes.uff")
        library.UFF(str(draft)).write_sets(datasets, "overwrite")
        file.write(draft.read_bytes())


def _normal_mode(hz: float, damping: float, mass: float) -> dict[str, Any]:
    """A mass of 0 stands for one that is not known."""
    return {"analysis_type": _NORMAL_MODE, "freq": hz, "modal_m": mass, "modal_damp_vis": damping}


def _complex_mode(hz: float, damping: float, mass: float) -> dict[str, Any]:
    """The residue of position over force is φφᵀ / A, and B is −λA."""
    root = 1j * np.sqrt(complex(1 - damping**2))
    pole, a = math.tau * hz * (root - damping), 2 * math.tau * hz * root * mass
    return {"analysis_type": _COMPLEX_MODE, "eig": pole, "modal_a": a, "modal_b": -pole * a}
