"""A figure sums up one observation over the trials of a case.

An observation is a number, a sequence of numbers, or a dictionary of those. All its numbers are pooled, unless the
figure is taken `apart` for each key of the dictionary. A trial that lacks the observation does not count.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

CONFIDENCE, QUANTILE = 0.95, 1.96
"""An interval of `QUANTILE` standard errors to each side should hold the truth with the probability `CONFIDENCE`."""


class Target(NamedTuple):
    """A figure must lie in this range, once it rests on at least `runs` trials."""

    low: float = -np.inf
    high: float = np.inf
    runs: int = 1


def number(value):
    """The value is written with three digits."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def percent(value):
    """A share is written in per cent, with one decimal."""
    return f"{100 * value:.1f}".removesuffix(".0") + " %"


def small_percent(value):
    """A relative error is written in per cent, with three digits."""
    return f"{number(100 * value)} %"


def duration(seconds):
    """A time is written in the unit that suits it."""
    units = ((1, "s"), (1e-3, "ms"), (1e-6, "µs"))
    size, unit = next(((size, unit) for size, unit in units if seconds >= size), (1e-9, "ns"))
    return f"{number(seconds / size)} {unit}"


def flat(observation):
    """All numbers of an observation come back as one vector."""
    parts = observation.values() if isinstance(observation, Mapping) else [observation]
    return np.concatenate([np.empty(0), *(np.ravel(part).astype(float) for part in parts)])


@dataclass(frozen=True)
class Figure:
    """The functions below this class make the usual kinds of figure."""

    title: str
    of: str | Callable | None = None
    """This names the observation if the title does not, or works it out from the trial's observations."""
    pool: Callable | None = np.median
    """It turns the numbers of all trials into one. Without it, the observation is a text."""
    form: Callable = number
    best: float | None = 0.0
    """The value nearer to this one is the better. With None, a change is neither better nor worse."""
    test: Literal["sign", "logarithm", "difference"] | None = "logarithm"
    """Two builds are compared by a sign test, by a t test on the logarithms or on the values, or not at all."""
    on_failure: float | None = None
    """A failed trial counts as this value. With None it is left out."""
    apart: Literal["each", "range"] | None = None
    """The figure is taken for each key of the observation, and is written as a list or as a range."""
    target: Target | Mapping[str, Target] | None = None
    """This is the target of every row, or those of some rows by their labels."""
    printed: bool = True
    """A figure that is not printed stands only in the manual."""

    def observed(self, outcome):
        """This returns the trial's observation, or None if it has none."""
        if outcome.failure:
            return None if self.apart else self.on_failure
        try:
            return self.of(outcome.seen) if callable(self.of) else outcome.seen[self.of or self.title]
        except KeyError:
            return None

    def level(self, outcome):
        """This returns the mean of the trial's numbers, which is what the paired tests compare, or NaN."""
        found = self.observed(outcome)
        return flat(found).mean() if self.pool and found is not None and flat(found).size else np.nan

    def values(self, outcomes):
        """This returns the figure as a list: empty if nothing was observed, and longer if it is taken apart."""
        found = [own for own in map(self.observed, outcomes) if own is not None]
        if self.pool is None:
            return found[:1]
        keys = dict.fromkeys(key for own in found for key in own) if self.apart else ()
        groups = [[own[key] for own in found if key in own] for key in keys] if self.apart else [found]
        vectors = (np.concatenate([np.empty(0), *map(flat, group)]) for group in groups)
        return [float(self.pool(vector)) for vector in vectors if vector.size]

    def written(self, values):
        """This returns the text of the figure's values."""
        if self.apart == "range" and values:
            return f"{self.form(min(values))} to {self.form(max(values))}"
        return ", ".join(map(self.form, values))

    def missed(self, label, outcomes):
        """This returns the row's target if the figure misses it, and otherwise None."""
        target = self.target.get(label) if isinstance(self.target, Mapping) else self.target
        if target is None or len(outcomes) < target.runs:
            return None
        return None if all(target.low <= value <= target.high for value in self.values(outcomes)) else target


def share(title, of=None, *, best=1.0, **more):
    """This is the share of observations that are true. A failed trial counts as the worse answer."""
    worse = None if best is None else float(best < 0.5)
    return Figure(title, of, np.mean, percent, best, "sign", worse, **more)


def coverage(title, of=None, **more):
    """This is the share of 95 % intervals that hold the truth; the observation is the errors in standard errors."""

    def covered(seen):
        found = of(seen) if callable(of) else seen[of or title]
        if isinstance(found, Mapping):
            return {key: np.abs(part) < QUANTILE for key, part in found.items()}
        return np.abs(found) < QUANTILE

    return share(title, covered, best=CONFIDENCE, **more)


def median(title, of=None, form=number, **more):
    """This is the median of a positive observation, such as an error."""
    return Figure(title, of, np.median, form, **more)


def worst(title, of=None, form=number, **more):
    """This is the largest value of a positive observation."""
    return Figure(title, of, np.max, form, **more)


def seconds(title, of=None, **more):
    """This is the median of a time."""
    return median(title, of, duration, **more)


def ratio(title, above, below, pool=np.median, **more):
    """This is the median of the ratio of two observations of the same trial."""
    return Figure(title, lambda seen: seen[above] / seen[below], pool, **more)


def text(title, **more):
    """This is a text, which the first trial gives."""
    return Figure(title, pool=None, form=str, **more)
