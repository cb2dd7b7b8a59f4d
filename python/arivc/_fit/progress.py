"""A line of progress on standard error."""

import sys
import time
from types import TracebackType

_PAUSE = 0.1
"""The seconds between drawings: the line looks alive, and costs no time."""
_WIDTH = 30
"""The bar's characters, which leave room for the counts in a narrow terminal."""


class Progress:
    """Counts things done, as a bar where their total is known. It draws nothing unless `shown`."""

    def __init__(self, what: str, total: int | None, shown: bool) -> None:
        self._what, self._total, self._shown = what, total, shown
        self._done, self._started, self._drawn = 0, time.monotonic(), 0.0

    def __call__(self, done: int) -> None:
        self._done = done
        if self._shown and time.monotonic() - self._drawn >= _PAUSE:
            self._draw("")

    def _draw(self, end: str) -> None:
        self._drawn = time.monotonic()
        count = str(self._done)
        if self._total:
            filled = min(_WIDTH * self._done // self._total, _WIDTH)
            count = f"[{'#' * filled}{'.' * (_WIDTH - filled)}] {self._done}/{self._total}"
        print(f"\r{count} {self._what}, {self._drawn - self._started:.1f} s", end=end, file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._shown:
            self._draw("\n")
