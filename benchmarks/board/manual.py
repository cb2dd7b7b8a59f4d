"""The full tier rewrites the marked blocks of the manual, and leaves all else as it is.

A block runs from `<!--score NAME-->` to `<!--/score-->`. The name of a benchmark gives its table,
`BENCHMARK/CASE/FIGURE` gives one figure within a sentence, and `builds` lists the build and the machine.
"""

import os
import platform
import re
from pathlib import Path

from benchmarks.board.rows import ALL

BLOCK = re.compile(r"(<!--score (.+?)-->)(.*?)(<!--/score-->)", re.S)
BUILDS, RUNS = "builds", "runs"
EVERY = "all benchmarks"


def pages(root):
    """This returns the pages that may hold blocks."""
    return [root / "README.md", *sorted((root / "docs").glob("*.md"))]


def machine():
    """This describes the processor, the system and the interpreter."""
    about = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", about.read_text()) if about.exists() else None
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    processor = named[1] if named else platform.processor() or platform.machine()
    return f"{cores} threads of {processor}, {platform.system()}, Python {platform.python_version()}"


def table(rows):
    """This returns a benchmark's table in Markdown. The runs are a column only where they say something."""
    benchmark, cases = rows[0].benchmark, [row for row in rows if row.label != ALL]
    shown = [row for row in rows if row.figures and (row.label == ALL or not benchmark.brief)]
    lines = [["case", RUNS, *(figure.title for figure in benchmark.figures)]]
    lines += [[row.label, _runs(row), *(_cell(row, figure) for figure in benchmark.figures)] for row in shown]
    if benchmark.brief:
        values = [[value for row in cases for value in own.values(row.outcomes())] for own in benchmark.figures]
        for word, end in (("lowest", min), ("highest", max)):
            ends = (own.form(end(found)) if found else "" for own, found in zip(benchmark.figures, values, strict=True))
            lines.append([f"the {word} of {len(cases)} cases", f"{len(cases[0].trials):,}", *ends])
    if all(line[1] == "1" for line in lines[1:]):
        lines = [[line[0], *line[2:]] for line in lines]
    lines.insert(1, ["---"] * len(lines[0]))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def write(root, rows, source, names):
    """This rewrites the blocks of the benchmark that the rows belong to.

    `source` names the build and the machine, and `names` lists all benchmarks.
    """
    benchmark = rows[0].benchmark
    texts = {benchmark.name: f"\n\n{table(rows)}\n\n"}
    for row in rows:
        cells = {RUNS: f"{len(row.trials):,}"} | {figure.title: row.cell(figure) for figure in row.figures}
        texts |= {f"{benchmark.name}/{row.label}/{title}": cell or "(no figure)" for title, cell in cells.items()}

    def rewritten(block):
        opening, name, old, closing = block.groups()
        return (
            opening
            + (_builds(old, source, benchmark.name, names) if name == BUILDS else texts.get(name, old))
            + closing
        )

    for page in pages(root):
        if (new := BLOCK.sub(rewritten, old := page.read_text("utf-8"))) != old:
            page.write_text(new, "utf-8")


def _runs(row):
    return f"{len(row.trials):,}" + (f" ({row.failures():,} failed)" if row.failures() else "")


def _cell(row, figure):
    return row.cell(figure) + " (misses its target)" * (figure.title in row.missed)


def _builds(old, source, name, names):
    """Each source has one line, so that a manual which was written in parts by different builds shows it."""
    sources = {}
    for earlier, listed in re.findall(r"^- (.*): (.*)\.$", old, re.M):
        sources |= dict.fromkeys(names if listed == EVERY else listed.replace("`", "").split(", "), earlier)
    sources[name], groups = source, {}
    for own in filter(sources.get, names):
        groups.setdefault(sources[own], []).append(f"`{own}`")
    lines = (f"- {own}: {EVERY if len(group) == len(names) else ', '.join(group)}." for own, group in groups.items())
    return "\n\n" + "\n".join(lines) + "\n\n"
