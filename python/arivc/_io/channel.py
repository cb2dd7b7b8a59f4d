"""One signal of a file, and what its label says."""

import re
import unicodedata
from dataclasses import dataclass

from .._arrays import Array, ComplexArray

_SECONDS = {
    "s sec secs second seconds sek sekunde sekunden": 1.0,
    "ms msec millisecond milliseconds millis millisekunde millisekunden": 1e-3,
    "us μs usec μsec microsecond microseconds micros mikrosekunde mikrosekunden": 1e-6,
    "ns nsec nanosecond nanoseconds": 1e-9,
    "ps": 1e-12,
    "min mins minute minutes minuten": 60.0,
    "h hr hrs hour hours stunden": 3600.0,
    "d day days": 86400.0,
}
SECONDS = {name: size for names, size in _SECONDS.items() for name in names.split()}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
HERTZ = {
    prefix + rate: size for prefix, size in _PREFIXES.items() for rate in ("hz", "s/s", "sa/s", "sps", "samples/s")
}
STEP_NAMES = r"dt|ts|delta[ _]?[xt]|(?:x ?)?increment|sampl(?:e|ing)[ _]?(?:interval|time|period)|time[ _]?step"
RATE_NAMES = r"fs|sampl(?:e|ing)[ _]?(?:rate|frequency|freq)|abtastrate"
SAME_TIME = 0.1
"""Clocks that never part by this share of a step are the same: that is rounding, not another sample."""
EXTREME_STEP = 1e300
"""A stated sample time or rate beyond this or its inverse is none, as it cannot be inverted."""


@dataclass(frozen=True, eq=False)
class Channel:
    """A column or variable of a file, as `arivc.channels` lists it."""

    name: str
    values: Array | ComplexArray
    unit: str = ""
    dt: float | None = None
    """The sample time that the file states, or that its time column has; None if uneven or unknown."""
    t: Array | None = None
    """The stamps in seconds, where the file has a time column."""
    hz: Array | None = None
    """The frequencies, for a frequency response. Its name and unit are then "output/input"."""
    problem: str = ""
    """Why it cannot be used, with the line; empty if it can."""
    gap: str = ""
    """Where its first empty cell is."""
    file: str = ""

    def __repr__(self) -> str:
        return f"<Channel {self.name!r}{f' [{self.unit}]' if self.unit else ''}: {len(self.values)} values>"


def plain(text: str) -> str:
    """Text as it is compared: without regard to case, spacing or how a letter is composed."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def split_label(label: str) -> tuple[str, str]:
    """The name and the unit in "force [N]", "force (N)", "force / N" or "time in ms"."""
    label = " ".join(label.split())
    if found := re.fullmatch(r"(.*?\S) ?(?:\[(.*)\]|\((.*)\))", label):
        return found[1].rstrip("_"), (found[2] or found[3] or "").strip()
    found = re.fullmatch(r"(.*?\S)(?: / | in |, |/)(\S+)", label)
    return (found[1], found[2]) if found and (" / " in label or plain(found[2]) in SECONDS) else (label, "")
