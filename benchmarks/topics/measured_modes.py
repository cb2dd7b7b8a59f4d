"""Public modal tests are fitted with only a band given, and compared with reference modes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

import arivc
from benchmarks.board.benchmark import Benchmark
from benchmarks.board.figures import median, percent, text
from benchmarks.board.meter import fit, records_folder
from benchmarks.records.judging import response_error

SAME_MODE = 0.003
"""A mode within this share of a reference's frequency is that mode; the references themselves are no more exact."""


class Structure(NamedTuple):
    """`load` returns the lines and a column for each point, and `pairs` is what vector fitting is told."""

    load: Callable
    band: tuple[float, float]
    reference_hz: list[float]
    pairs: int
    credit: str

    def data(self):
        hz, response = self.load(records_folder() / "modal")
        inside = (self.band[0] <= hz) & (hz <= self.band[1])
        return arivc.FrequencyData(hz=hz[inside], response=response[inside][..., None])


def free_beam(folder):
    points = [np.genfromtxt(folder / "free_beam" / f"meas_point_{k + 1}.txt", dtype=complex) for k in range(3)]
    return np.arange(float(len(points[0]))), np.transpose(points)


def hammered_beam(folder):
    points = [arivc.read(folder / "hammer_beam" / f"{k + 1}.uff") for k in range(9)]
    return points[0].hz, np.transpose([np.ravel(point.response) for point in points])


def wheel(folder):
    content = loadmat(folder / "wheel" / "Data.mat", squeeze_me=True)
    return content["freq"], content["frf"]


STRUCTURES = {
    "free beam, 3 points": Structure(
        free_beam, (20, 1000), [51.52, 142.18, 278.67, 460.4, 687.16, 958.53], 7, "LADISK, pyuff (MIT licence)"
    ),
    "beam under a hammer, 9 points": Structure(
        hammered_beam, (20, 800), [43.92, 176.5, 385.8, 681.4], 6, "A. Diegues (MIT licence)"
    ),
    "rail wheel, 12 points": Structure(
        wheel,
        (100, 5000),
        [667.3, 1625.3, 2848.0, 4256.3],
        11,
        "Barutta, Meneghini, Milic and Visentin, Politecnico di Milano",
    ),
}


def measured_structure(structure, _):
    result = fit(data := structure.data())
    hz = np.array([mode.hz for mode in result.modes if structure.band[0] <= mode.hz <= structure.band[1]])
    found = [np.any(np.abs(hz / reference - 1) <= SAME_MODE) for reference in structure.reference_hz]
    return {
        "reference modes found": f"{sum(found)} of {len(found)}",
        "further modes": len(hz) - sum(found),
        "error": response_error(result.model.frequency_response(data.hz), data.response),
        "credit": structure.credit,
    }


BENCHMARKS = [
    Benchmark(
        "measured-modes",
        measured_structure,
        STRUCTURES,
        [
            text("reference modes found"),
            median("further modes", form="{:.0f}".format),
            median("error", form=percent),
            text("credit", printed=False),
        ],
        runs=(1, 1),
        measured=True,
    )
]
