"""This is the command line of the scoreboard."""

import argparse
import contextlib
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from benchmarks import ROOT
from benchmarks.board import manual, printing
from benchmarks.board.rows import mark, rows_of
from benchmarks.board.running import Job, run
from benchmarks.board.worker import Worker, WorkerError, identity


def parser():
    """This returns the parser of the arguments."""
    own = argparse.ArgumentParser("python -m benchmarks", description="Measure the accuracy and the speed of arivc.")
    add = own.add_argument
    add("names", nargs="*", metavar="NAME", help="accuracy, speed, a benchmark, or BENCHMARK/CASE (default: all)")
    add("--list", action="store_true", help="list the benchmarks and their cases, and run nothing")
    add("--full", action="store_true", help="run the full tier, and write its figures into the manual")
    add("--runs", type=int, metavar="N", help="the number of seeds for each case")
    add("--first", type=int, default=0, metavar="SEED", help="the first seed (default: 0)")
    add("--against", type=Path, metavar="WHEEL", help="run this build too, and mark what moved by more than chance")
    add("--records", type=Path, metavar="FOLDER", help="the folder of measured records")
    add("--cases", action="store_true", help="also print the cases that are otherwise only summed up")
    add("--seeds", action="store_true", help="list the seeds that went wrong, changed or failed, with tracebacks")
    return own


def pick(benchmarks, names, full):
    """This returns the labels of the picked cases by benchmark. A case is picked by its label or by a part of it."""
    picked = {benchmark.name: set() for benchmark in benchmarks}
    for name in names or ["accuracy", "speed"]:
        (head, _, part), found = name.partition("/"), False
        for own in benchmarks:
            if head in (own.name, "speed" if own.speed else "accuracy"):
                cases = {case for case in own.cases if (part in case if part else full or case not in own.long)}
                picked[own.name] |= {part} if part in own.cases else cases
                found |= bool(cases)
        if names and not found:
            raise ValueError(f"nothing is named {name!r}; --list gives the names")
    return {own.name: [case for case in own.cases if case in picked[own.name]] for own in benchmarks}


def unpack(wheel, folder):
    """This unpacks a wheel, and returns the name of its build once a worker has imported it from there."""
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
    with contextlib.closing(Worker(folder)) as worker:
        return worker.call(identity)


def main(benchmarks, arguments=None, root=ROOT):
    """This runs the scoreboard. It returns 1 if a trial failed or a target was missed on this build, and else 0."""
    given = (command := parser()).parse_args(arguments)
    if (given.runs is not None and given.runs < 1) or given.first < 0:
        command.error("--runs must be at least 1, and --first at least 0")
    if given.records and not given.records.is_dir():
        command.error(f"{given.records} is no folder")
    try:
        picked = pick(benchmarks, given.names, given.full or given.list)
    except ValueError as error:
        command.error(str(error))
    jobs = [
        Job(own, picked[own.name], range(given.first, given.first + (given.runs or own.runs[given.full])))
        for own in benchmarks
        if picked[own.name]
    ]
    if given.list:
        for own, cases, _ in jobs:
            print(f"{own.name} ({'speed' if own.speed else 'accuracy'}, {own.runs[0]} or {own.runs[1]} runs)")
            print(*(f"    {case}{' (full tier)' * (case in own.long)}" for case in cases), sep="\n")
        return 0
    if skipped := [job.benchmark.name for job in jobs if job.benchmark.measured and not given.records]:
        print(f"Skipped without --records: {', '.join(skipped)}.")
    source = f"{identity()} on {manual.machine()}"
    print(f"This build: {source}.")
    with tempfile.TemporaryDirectory() as folder:
        try:
            if given.against:
                print(f"The other build: {unpack(given.against, folder)}, from {given.against.name}.")
        except (OSError, zipfile.BadZipFile, WorkerError) as error:
            command.error(f"{given.against} cannot be run: {error}")
        rows, interrupted, started = [], False, time.perf_counter()
        jobs = [job for job in jobs if job.benchmark.name not in skipped]
        try:
            for (benchmark, cases, _), trials in run(jobs, given.against and folder, given.records):
                rows += (own := rows_of(benchmark, trials))
                cost = sum(trial.this.cost for trial in trials)
                done = f"{time.perf_counter() - started:5.0f} s  {benchmark.name} took {cost:.1f} s of processor time"
                if given.full and len(cases) == len(benchmark.cases):
                    manual.write(root, own, source, [benchmark.name for benchmark in benchmarks])
                elif given.full:
                    done += ", and is not written into the manual, since only some of its cases ran"
                print(done, file=sys.stderr, flush=True)
        except KeyboardInterrupt:
            interrupted = True
    if compared := bool(given.against):
        mark(rows)
    parts = (
        printing.table(rows, compared, given.cases),
        printing.seeds(rows, given.seeds),
        printing.summary(rows, compared),
    )
    print(*("\n" + "\n".join(lines) for lines in parts if lines), *["Interrupted."] * interrupted, sep="\n")
    return int(interrupted or any(row.failures() or row.missed for row in rows))
