"""The scoreboard is printed as one table, with a summary and, on request, the seeds to look at."""

import numpy as np

from benchmarks.board.figures import duration
from benchmarks.board.rows import ALL, FAILED, SAME_FIT, TIME, time_ratio

SLOWDOWN = 1.05
"""The summary counts the cases that are surely slower than this ratio, and those that are surely not."""
FAILURES_SHOWN = 10
"""Without `--seeds`, only this many failures are named, since one defect can fail thousands of trials."""


def table(rows, compared, every_case=False):
    """This returns the table's lines. Beside another build, a figure that differs reads "other → this"."""
    lines = [["case", "runs", "arivc's time", *(["over the other's", "fits that differ"] * compared), "figures"]]
    for row in rows:
        marked = row.moved or row.missed or row.failures() or _slowdown(row) == "slower"
        folded = row.benchmark.brief and not (every_case or marked) and _has_total(row, rows)
        if not (folded if row.label != ALL else not (compared or row.figures)):
            spent = duration(np.mean([outcome.seconds for outcome in row.outcomes()]))
            beside = [_ratio(row.time_ratio, row.moved.get(TIME)), _fits(row.distances)] if compared else []
            lines.append([_name(row), str(len(row.trials)), spent, *beside, _figures(row, compared)])
    widths = [max(len(line[column]) for line in lines) for column in range(len(lines[0]) - 1)]
    sides = ["<", ">", ">", "<", "<"]
    return ["  ".join([*map("{:{}{}}".format, line, sides, widths), line[-1]]).rstrip() for line in lines]


def summary(rows, compared):
    """This returns the lines that sum the table up."""
    cases = [row for row in rows if row.label != ALL]
    trials = [trial for row in cases for trial in row.trials]
    failed, missed = sum(row.failures() for row in cases), sum(len(row.missed) for row in rows)
    lines = [f"{len(trials):,} trials of {len(cases)} cases: {failed} failed, and {missed} targets were missed."]
    if compared:
        verdicts = [verdict for row in rows for verdict in row.moved.values()]
        counts = ", ".join(f"{verdicts.count(word)} {word}" for word in sorted(set(verdicts)))
        distances = {(row.benchmark.name, key): value for row in cases for key, value in row.distances.items()}
        beyond = sum(value > SAME_FIT for value in distances.values())
        kinds = [_slowdown(row) for row in cases]
        slower = ", ".join(_name(row) for row in cases if _slowdown(row) == "slower")
        lines += [
            f"Moved by more than chance: {counts or 'nothing'}.",
            f"Trials whose fits differ: {_fits(distances)}; {beyond} by more than {SAME_FIT} standard errors (SE).",
            f"Time over the other build's, in all trials: {_ratio(time_ratio(trials))}.",
            f"Cases by their 95 % interval: {kinds.count('within')} below {SLOWDOWN}, {kinds.count('open')} that need "
            f"more runs to tell, {kinds.count('slower')} above{': ' * bool(slower)}{slower}.",
        ]
    return lines


def seeds(rows, all_of_them):
    """This returns lines that name the failed trials. With `all_of_them`, it adds what went wrong or changed."""
    failures, notable = [], []
    for row in (row for row in rows if row.label != ALL):
        for trial in row.trials:
            for build, outcome in (("", trial.this), (" on the other build", trial.other)):
                if outcome and outcome.failure:
                    words = outcome.failure.strip()
                    cause = f"\n{words}" if all_of_them else f" {words.splitlines()[-1]:.160}"
                    failures.append(f"{_name(row)}, seed {trial.seed}, failed{build}:{cause}")
        lists = {"fits differ": [seed for (_, seed), value in row.distances.items() if value > SAME_FIT]}
        for figure in (figure for figure in row.figures if figure.test == "sign" and not figure.apart):
            levels = [(t.seed, figure.level(t.this), figure.level(t.other or t.this)) for t in row.trials]
            if figure.best in (0, 1):
                wrong = [seed for seed, this, _ in levels if abs(this - figure.best) > 0]
                lists[f"{figure.title}: {'no' if figure.best else 'yes'} in"] = wrong
            lists[f"{figure.title} changed"] = [seed for seed, this, other in levels if abs(this - other) > 0]
        if len(row.trials) > 1:
            lists["slowest"] = [max(row.trials, key=lambda trial: trial.this.seconds).seed]
        if found := "; ".join(f"{what} {own}" for what, own in lists.items() if own):
            notable.append(f"{_name(row)}: {found}")
    return notable + failures if all_of_them else failures[:FAILURES_SHOWN]


def _name(row):
    return f"{row.benchmark.name}/{row.label}"


def _has_total(row, rows):
    return any(other.benchmark is row.benchmark and other.label == ALL for other in rows)


def _slowdown(row):
    if not (ratio := row.time_ratio):
        return None
    low, high = np.exp([ratio.value - ratio.half_width, ratio.value + ratio.half_width])
    return "slower" if low > SLOWDOWN else "within" if high < SLOWDOWN else "open"


def _ratio(ratio, verdict=None):
    if not ratio:
        return ""
    value, low, high = np.exp(ratio.value + np.array([0, -ratio.half_width, ratio.half_width]))
    interval = f" ({low:.3g} to {high:.3g})" if np.isfinite(high) else ""
    return f"{value:.3f}{interval} {(verdict or '').upper()}".rstrip()


def _fits(distances):
    values = np.array(list(distances.values()))
    finite, unlike = values[np.isfinite(values)], np.isinf(values).sum()
    parts = [f"{np.count_nonzero(values)} of {len(values)}" if len(values) else "no fits"]
    parts += [f"up to {finite.max():.2g} SE"] if finite.any() else []
    return ", ".join(parts + [f"{unlike} in structure"] * bool(unlike))


def _figures(row, compared):
    parts = []
    if row.failures() or row.failures("other"):
        before = f"{row.failures('other')} → " * compared
        parts.append(f"FAILED {before}{row.failures()} {row.moved.get(FAILED, '').upper()}".rstrip())
    for figure in (figure for figure in row.figures if figure.printed or figure.title in row.missed):
        this, other = row.cell(figure), row.cell(figure, "other" if compared else "this")
        words = [figure.title, this if this == other else f"{other or 'none'} → {this or 'none'}"]
        words += [row.moved[figure.title].upper()] if figure.title in row.moved else []
        if target := row.missed.get(figure.title):
            ends = zip(("at least", "at most"), target, strict=False)
            words.append(
                f"MISSED ({', '.join(f'{word} {figure.form(end)}' for word, end in ends if np.isfinite(end))})"
            )
        parts += [" ".join(words)] if this or other else []
    return "; ".join(parts)
