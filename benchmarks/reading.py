"""A million rows of text: `arivc.read` beside `pandas.read_csv`.

python benchmarks/reading.py
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import arivc
from common import timed

u, y = np.random.default_rng(0).standard_normal((2, 1_000_000))
frame = pd.DataFrame({"time": np.arange(len(u)) / 1000, "force": u, "position": y})
SPELLINGS = {
    "commas, 6 decimals": ({}, {"float_format": "%.6f"}),
    "commas, 17 digits": ({}, {}),
    "semicolons, decimal commas, CRLF": (
        {"sep": ";", "decimal": ","},
        {"float_format": "%.6f", "lineterminator": "\r\n"},
    ),
}

with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "rig.csv"
    for name, (dialect, style) in SPELLINGS.items():
        frame.to_csv(path, index=False, **dialect, **style)
        (ours, data), (theirs, table) = timed(
            lambda: arivc.read(path, u="force", y="position"),
            lambda dialect=dialect: pd.read_csv(path, **dialect),
            seconds=3,
        )
        assert np.allclose(data.y, table.position, rtol=0, atol=1e-12)
        print(f"{name:<36} arivc {ours:.2f} s   pandas {theirs:.2f} s   ratio {ours / theirs:.2f}")
