"""What each of the command's verbs does. A docstring here is the verb's help."""

import functools
import glob
import os
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import arivc

from .._text import aligned, plus_minus
from . import output, protect

_WRITTEN = ("save", "plot", "mat")
_MOST_COLUMNS, _MOST_LINES = 6, 40
"""So many of a tracker's values and rows fit on a screen; its table has all."""
_OPTIONS = ("order", "band", "delay", "delays", "static_gain", "relative_degree", "noise", "initial", "shapes", "match",
            "repair", "threads")  # fmt: skip
_SPELLING = ("time_unit", "delimiter", "decimal", "encoding", "day_first", "sheet")


def _files(given: Namespace) -> list[str]:
    """With patterns expanded, which Windows leaves to the program."""
    return [path for name in given.files for path in (not os.path.exists(name) and sorted(glob.glob(name))) or [name]]


def _spelling(given: Namespace) -> dict[str, Any]:
    return {name: getattr(given, name) for name in _SPELLING}


def _read(given: Namespace, path: Any, **channels: Any) -> Any:
    record = arivc.read(
        path,
        **{name: getattr(given, name) for name in ("u", "y", "r", "d", "t", "dt", "period")} | channels,
        hold=given.hold,
        **_spelling(given),
    )
    if not given.window_decay:
        return record
    if not isinstance(record, arivc.FrequencyData):
        raise arivc.DataError(
            f"{path} holds signals in time, and --window-decay is for a frequency response; leave it out"
        )
    fields = {name: getattr(record, name) for name in ("hz", "response", "variance", "coherence", "names", "units")}
    return arivc.FrequencyData(**fields, window_decay=given.window_decay)


def _targets(given: Namespace, source: str) -> dict[str, str]:
    """The files to write for the fit of `source`."""
    return {key: name.replace("{}", Path(source).stem) for key in _WRITTEN if (name := getattr(given, key, None))}


def _require_writable(given: Namespace, fitted: list[str], read: list[str]) -> None:
    """Before the work, so that a long fit is not lost."""
    targets = [target for source in fitted for target in _targets(given, source).items()]
    targets += [("csv", given.csv)] if getattr(given, "csv", None) else []
    protect.require_writable(targets, read, given.overwrite)
    if given.plot:
        output.require_plottable(given.plot)


def _write(given: Namespace, source: str, result: arivc.Result, data: Any = None) -> None:
    targets = _targets(given, source)
    if "save" in targets:
        result.save(targets["save"])
    if "mat" in targets:
        result.model.to_mat(targets["mat"])
    if "plot" in targets:
        output.write_plot(targets["plot"], result.plot(data))


def _report(given: Namespace, sources: list[str], results: list[arivc.Result]) -> int:
    rows = [{"file": source} | row for source, row in zip(sources, arivc.table(results), strict=True)]
    if given.csv:
        output.write_csv(given.csv, rows)
    if given.json:
        output.say_json(rows if len(rows) > 1 else rows[0])
    elif len(results) == 1:
        output.say(results[0].summary())
    else:
        output.say(
            aligned(
                [
                    ("file", "fit %", "poles", "delay (s)", "modes in Hz (damping); lags", "status"),
                    *map(_brief, sources, results),
                ]
            )
        )
    return 0 if all(result.converged for result in results) else 1


def _brief(source: str, result: arivc.Result) -> tuple[str, ...]:
    if result.failed:
        return source, "", "", "", "", result.status
    model = result.model
    parts = [f"{plus_minus(mode.hz, mode.hz_error)} ({100 * mode.damping:.3g} %)" for mode in result.modes]
    parts += [
        f"tau {plus_minus(term.tau, own['tau'])} s"
        for term, own in zip(model.terms, result.errors, strict=True)
        if "tau" in own
    ]
    delays = " to ".join(f"{delay:.3g}" for delay in sorted({model.delay, model.delays.max()}))
    status = result.status + ", NOT trusted" * (not result.trusted)
    status += "".join(f", {kind}" for kind in dict.fromkeys(each.kind for each in result.findings))
    return source, f"{result.fit_percent:.2f}", str(len(model.poles)), delays, ", ".join(parts), status


def fit(given: Namespace) -> int:
    """fit a model to a file, or to each of many"""
    files = _files(given)
    if (given.join and given.together) or (given.controller and given.pid):
        raise arivc.ModelError("--join excludes --together, and --controller excludes --pid; give one of each pair")
    if given.continuous and not given.controller:
        raise arivc.ModelError("--continuous says how to read --controller; give that too")
    one = len(files) == 1 or given.join or given.together or given.match
    _require_writable(given, files[:1] if one else files, files)
    options = {name: getattr(given, name) for name in _OPTIONS}
    options |= {
        "offset": "auto" if given.offset is None else given.offset,
        "stable": not given.unstable,
        "progress": sys.stderr.isatty(),
    }
    if given.controller or given.pid:
        num, den = given.controller or ([], [])
        options["controller"] = (
            arivc.Controller.pid(*given.pid)
            if given.pid
            else arivc.Controller(num, den, 0 if given.continuous else None)
        )
    if one:
        result = arivc.fit([_read(given, path) for path in ([files] if given.join else files)], given.terms, **options)
        _write(given, files[0], result)
        return _report(given, [", ".join(files)], [result])
    results = arivc.fit_many([functools.partial(_read, given, path) for path in files], given.terms, **options)
    for path, result in zip(files, results, strict=True):
        if not result.failed:
            _write(given, path, result, _read(given, path) if given.plot else None)
    return _report(given, files, results)


def _describe(position: int, channel: Any) -> dict[str, Any]:
    kind = (
        "response"
        if channel.hz is not None
        else "even"
        if channel.dt
        else "uneven"
        if channel.t is not None
        else "unknown"
    )
    facts = {"file": channel.file, "position": position, "name": channel.name, "unit": channel.unit}
    return facts | {
        "samples": len(channel.values),
        "dt": channel.dt,
        "timing": kind,
        "problem": channel.problem or channel.doubt,
    }


def info(given: Namespace) -> int:
    """list a file's channels, units and sample time"""
    files = {
        path: [_describe(*each) for each in enumerate(arivc.channels(path, **_spelling(given)))]
        for path in _files(given)
    }
    if given.json:
        output.say_json([row for rows in files.values() for row in rows])
        return 0
    timings = {"response": "frequency response", "uneven": "uneven stamps", "unknown": "not known"}
    for path, rows in files.items():
        cells = [
            (
                str(row["position"]),
                row["name"],
                row["unit"],
                str(row["samples"]),
                timings.get(row["timing"]) or f"{row['dt']:.6g} s ({1 / row['dt']:.6g} Hz)",
            )
            for row in rows
        ]
        lines = aligned([("", "channel", "unit", "samples", "sample time"), *cells])
        # Many channels share a problem, so each is said once.
        problems: dict[str, list[str]] = {}
        for row in rows:
            if problem := row["problem"] or ("no time is given; use --dt or -t" if row["timing"] == "unknown" else ""):
                problems.setdefault(problem, []).append(str(row["position"]))
        lines += [f"{', '.join(positions)}: {problem}" for problem, positions in problems.items()]
        output.say([path, *(f"  {line}" for line in lines)])
    return 0


def show(given: Namespace) -> int:
    """print a saved result"""
    _require_writable(given, [given.result], [given.result])
    result = arivc.load(given.result)
    _write(given, given.result, result)
    return _report(given, [given.result], [result])


def _channels_of_fit(given: Namespace, result: arivc.Result, paths: list[str]) -> Mapping[str, Sequence[str | int]]:
    """The fit's names, for -u and -y where they are left out. If it matched by name, those that the files have."""
    names = {key: list(result.names[key]) for key in "uy" if not getattr(given, key)}
    if not result.input_logged:
        names.pop("u", None)
    if not (result.match and names):
        return names
    held = arivc.channels(paths, **_spelling(given))
    if all(channel.hz is not None for channel in held):
        return {}
    sides = {key: dict(zip(result.names[key], result.units[key], strict=True)) for key in "uy"}

    def belongs(name: str, unit: str, key: str) -> bool:
        """A driving point's name is both an input's and an output's. Its unit tells which, or else what is lacking."""
        own, other = sides[key], sides["uy".replace(key, "")]
        # Signals of one point have a word after its name.
        name = name if name in own or name in other else name.partition(" ")[0]
        if name not in own or name not in other:
            return name in own
        if unit and own[name] != other[name]:
            return unit == own[name]
        return not any(rest.name in own and rest.name not in other for rest in held)

    return {
        key: [k for k, channel in enumerate(held) if belongs(channel.name, channel.unit, key)] or own
        for key, own in names.items()
    }


def validate(given: Namespace) -> int:
    """compare a saved result with other records"""
    result, files = arivc.load(given.result), _files(given)
    _require_writable(given, files[:1] if given.join else files, [given.result, *files])
    given.hold = given.hold or result.hold
    rows: list[dict[str, Any]] = []
    for paths in [files] if given.join else [[path] for path in files]:
        check = result.validate(_read(given, paths, **_channels_of_fit(given, result, paths)))
        _write(given, paths[0], result, check.data)
        rows.append(
            {
                "file": ", ".join(paths),
                "fit_percent": check.fit_percent,
                "white": check.white,
                "uncorrelated": check.uncorrelated,
                "notes": [finding.text for finding in check.findings],
            }
        )
    if given.json:
        output.say_json(rows if len(rows) > 1 else rows[0])
    else:
        cells = [
            (
                row["file"],
                f"{row['fit_percent']:.2f}",
                *("yes" if row[key] else "NO" for key in ("white", "uncorrelated")),
            )
            for row in rows
        ]
        output.say(aligned([("file", "fit %", "residual white", "uncorrelated with the input"), *cells]))
        for row in rows:
            if row["notes"]:
                output.say(["", f"Notes on {row['file']}:", *(f"  {note}" for note in row["notes"])])
    return int(given.min_fit is not None and any(row["fit_percent"] < given.min_fit for row in rows))


def track(given: Namespace) -> int:
    """follow a saved result's values through a record"""
    result, files = arivc.load(given.result), _files(given)
    if len(files) > 1 and not given.join:
        raise arivc.DataError("track takes one record; give one file, or --join for files that each hold some channels")
    _require_writable(given, files[:1], [given.result, *files])
    record = _read(given, files, **_channels_of_fit(given, result, files))
    if not getattr(record, "dt", None):
        raise arivc.DataError(f"{files[0]} has no evenly spaced samples in time; resample it, or state --dt")
    rows = arivc.Tracker(result, dt=record.dt, memory=given.memory).follow(record, every=given.every)
    if given.csv:
        output.write_csv(given.csv, rows)
    if given.plot:
        output.write_plot(_targets(given, files[0])["plot"], arivc.plot.track(rows)[0].figure)
    if given.json:
        output.say_json(rows)
        return 0
    names = [name for name in rows[0] if f"{name}_error" in rows[0]]
    names = ([name for name in names if name.startswith("mode")] or names)[:_MOST_COLUMNS]

    def cells(row: dict[str, Any]) -> list[str]:
        values = ["" if row[name] is None else plus_minus(row[name], row[f"{name}_error"]) for name in names]
        return [f"{row['time']:.6g}", *values, "quiet" * row["quiet"]]

    shown = rows[:: -max(1, -(-len(rows) // _MOST_LINES))][::-1]
    output.say(aligned([["time (s)", *names, ""], *map(cells, shown)]))
    return 0
