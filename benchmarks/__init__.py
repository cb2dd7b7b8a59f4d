"""The scoreboard holds every accuracy and speed benchmark of arivc; `docs/scoreboard.md` explains it."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "examples"))  # The paper's systems are in `examples/systems.py`.
