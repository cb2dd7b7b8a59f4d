"""A row sums up the trials of a case. Beside another build, it also says what moved by more than chance."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from benchmarks.board.benchmark import Benchmark, Trial
from benchmarks.board.figures import Figure
from benchmarks.board.statistics import distance, holm, sign_test, t_test

ALL = "all"
"""This is the label of the row that pools a benchmark's cases."""
LEVEL = 0.05
"""This is the chance that two equal builds get any mark on a figure, and again the chance of any mark on a time."""
LEAST_MOVE = 0.01
"""A smaller relative change is not marked even where it is certain, since rounding alone can be systematic."""
SAME_FIT = 0.01
"""Two fits within this share of a standard error of each other are the same for any user."""
TIME, FAILED = "processor time", "failed"


@dataclass
class Row:
    """A row holds the trials of one case, or those of all cases of a benchmark."""

    benchmark: Benchmark
    label: str
    trials: list[Trial]
    moved: dict[str, str] = field(default_factory=dict)
    """The title of whatever moved by more than chance leads to its verdict."""

    @property
    def figures(self):
        """The figures of unlike cases are not pooled."""
        return self.benchmark.figures if self.label != ALL or self.benchmark.pooled else ()

    def outcomes(self, build="this"):
        """This returns the outcomes on "this" build or on the "other" one."""
        return [outcome for trial in self.trials if (outcome := getattr(trial, build))]

    def cell(self, figure, build="this"):
        """This returns the text of a figure."""
        return figure.written(figure.values(self.outcomes(build)))

    def failures(self, build="this"):
        """This counts the trials that raised an exception, crashed or were stopped."""
        return sum(outcome.failure is not None for outcome in self.outcomes(build))

    @cached_property
    def missed(self):
        """The title of each figure that misses its target leads to that target."""
        found = {figure.title: figure.missed(self.label, self.outcomes()) for figure in self.figures}
        return {title: target for title, target in found.items() if target}

    @cached_property
    def time_ratio(self):
        """This is the mean logarithm of this build's time over the other's, or None if no trial has both."""
        return time_ratio(self.trials)

    @cached_property
    def distances(self):
        """Each trial that made a fit has a distance between the two builds, in standard errors."""
        fitted = (trial for trial in self.trials if trial.other and (trial.this.fits or trial.other.fits))
        return {(trial.case, trial.seed): distance(trial.this.fits, trial.other.fits) for trial in fitted}


def time_ratio(trials):
    """This tests the logarithms of the paired ratios of time, where both builds finished."""
    pairs = [(trial.this, trial.other) for trial in trials if trial.other]
    ratios = [a.seconds / b.seconds for a, b in pairs if a.seconds and b.seconds and not (a.failure or b.failure)]
    return t_test(np.log(ratios)) if ratios else None


def rows_of(benchmark, trials):
    """This returns a row for each case, and one for all of them if they are several."""
    cases = dict.fromkeys(trial.case for trial in trials)
    rows = [Row(benchmark, case, [trial for trial in trials if trial.case == case]) for case in cases]
    return [*rows, Row(benchmark, ALL, trials)] if len(rows) > 1 else rows


def change(row: Row, figure: Figure):
    """This returns the p-value and the verdict of a figure's change, or None if there is none to test."""
    if figure.test is None:
        return None
    these, those = (np.array([figure.level(own) for own in row.outcomes(build)]) for build in ("this", "other"))
    with np.errstate(all="ignore"):
        differences = np.log(these / those) if figure.test == "logarithm" else these - those
    usable = np.isfinite(differences)
    differences, these, those = differences[usable], these[usable], those[usable]
    if not differences.any():
        return None
    if figure.test == "sign":
        p = sign_test(differences)
    else:
        mean, _, p = t_test(differences)
        if abs(mean) <= LEAST_MOVE * (1 if figure.test == "logarithm" else abs(those.mean())):
            return None
    if figure.best is None:
        return p, "moved"
    centre = (lambda values: np.exp(np.log(values).mean())) if figure.test == "logarithm" else np.mean
    better = _nearer(centre(these), centre(those), figure.best)
    # The test is of the typical trial, and says nothing of an extreme that went the other way.
    if figure.pool in (np.min, np.max) and _nearer(figure.pool(these), figure.pool(those), figure.best) != better:
        return None
    return p, "better" if better else "worse"


def _nearer(this, other, best):
    return (this - other) * best > 0 if np.isinf(best) else abs(this - best) < abs(other - best)


def mark(rows):
    """This marks what moved. Figures and times are two families of tests, each held to `LEVEL` by Holm's method."""
    figures, times = [], []
    for row in rows:
        figures += [(row, figure.title, *found) for figure in row.figures if (found := change(row, figure))]
        failed = np.array([bool(trial.this.failure) - bool(trial.other.failure) for trial in row.trials])
        if failed.any():
            figures.append((row, FAILED, sign_test(failed), "worse" if failed.sum() > 0 else "better"))
        if ratio := row.time_ratio:
            p = ratio.p if abs(ratio.value) > LEAST_MOVE else 1.0
            times.append((row, TIME, p, "slower" if ratio.value > 0 else "faster"))
    for family in (figures, times):
        for (row, title, _, verdict), significant in zip(family, holm([own[2] for own in family], LEVEL), strict=True):
            if significant:
                row.moved[title] = verdict
