"""`python -m benchmarks` runs the scoreboard."""

import sys

from benchmarks.board.command import main
from benchmarks.topics import BENCHMARKS

sys.exit(main(BENCHMARKS))
