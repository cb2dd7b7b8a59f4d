"""A modal test from a UFF file to its shapes. The file is SIMULATED: a simply supported steel plate, in closed form."""

import argparse
from pathlib import Path

import numpy as np
import pyuff

import arivc

THICKNESS, DENSITY, MODULUS, POISSON = 0.004, 7850.0, 210e9, 0.3
SIDES, GRID, SHAKERS = (0.62, 0.4), (7, 5), (9, 33)


def coordinates(sides=SIDES, grid=GRID):
    """(x, y) in metres by node number, row after row."""
    x, y = ((np.arange(count) + 0.5) * side / count for side, count in zip(sides, grid, strict=True))
    return {1 + row * len(x) + column: (x[column], y[row]) for row, column in np.ndindex(len(y), len(x))}


def modes(sides=SIDES, grid=GRID, below=700):
    """The frequencies in Hz, the damping ratios, and the shapes at unit modal mass as (modes, nodes)."""
    waves = np.pi * (np.array(list(np.ndindex(12, 12))) + 1) / sides
    stiffness = MODULUS * THICKNESS**3 / (12 * (1 - POISSON**2))
    hz = (waves**2).sum(axis=1) * np.sqrt(stiffness / (DENSITY * THICKNESS)) / (2 * np.pi)
    kept = np.argsort(hz, kind="stable")[: np.count_nonzero(hz < below)]
    places, mass = np.array(list(coordinates(sides, grid).values())), DENSITY * THICKNESS * np.prod(sides)
    return hz[kept], 0.006 + 0.8 / hz[kept], 2 / np.sqrt(mass) * np.sin(waves[kept, None] * places).prod(axis=2)


def accelerances(hz, references=SHAKERS, noise=0.02, seed=0, **plate):
    """In (m/s²)/N as (lines, nodes, references), each value with relative noise."""
    (natural, damping, shapes), ratio, rng = modes(**plate), 1j * hz[:, None], np.random.default_rng(seed)
    peaks = ratio**2 / (ratio**2 + 2 * damping * natural * ratio + natural**2)
    clean = np.einsum("fm,mo,mi->foi", peaks, shapes, shapes[:, np.subtract(references, 1)])
    return clean * (1 + noise * rng.standard_normal((*clean.shape, 2)) @ [1, 1j] / np.sqrt(2))


def write(path, hz=None):
    """A dataset 58 for each node and shaker, in g/N up to 500 Hz, as an analyser would save them."""
    hz = np.arange(20.0, 501) if hz is None else hz
    response = accelerances(hz) / 9.80665
    axes = {"abscissa_spec_data_type": 18, "ordinate_spec_data_type": 12, "orddenom_spec_data_type": 13}
    units = {"abscissa_axis_units_lab": "Hz", "ordinate_axis_units_lab": "g", "orddenom_axis_units_lab": "N"}
    common = {"type": 58, "func_type": 4, "rsp_dir": 3, "ref_dir": 3, "x": hz, "abscissa_spacing": 1} | axes | units
    datasets = [
        common | {"rsp_node": row + 1, "ref_node": SHAKERS[column], "data": response[:, row, column]}
        for row, column in np.ndindex(response.shape[1:])
    ]
    pyuff.UFF(str(path)).write_sets(datasets, "overwrite")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=".", help="where to write the files (default: here)")
    folder = parser.parse_args().folder
    write(folder / "plate.uff")

    result = arivc.fit(arivc.read(folder / "plate.uff"))
    shapes = result.mode_shapes()
    print(result.summary(), shapes, sep="\n\n")

    result.plot().savefig(folder / "plate_fit.png", dpi=80)
    arivc.plot.shapes(shapes, coordinates())[0].figure.savefig(folder / "plate_shapes.png", dpi=80)
    shapes.to_uff(folder / "plate_modes.uff", coordinates())
    print(f"\nsaved plate.uff, plate_fit.png, plate_shapes.png and plate_modes.uff in {folder}")
