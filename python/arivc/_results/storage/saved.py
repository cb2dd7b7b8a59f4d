"""Results as JSON. docs/saved-results.md describes the format; a change to it needs a new version and a migration."""

import json
import math
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import FAULTS
from ..._errors import DataError
from ..._files import AnyPath, replacing
from ..._model.model import Model
from ..._model.physical import Gain, Integrator, Lag, Mode, RigidBody
from ..._model.polynomial import Term
from ..._model.term import AnyTerm
from ..._options import Settings
from ..contents.fitted import Fitted, Trial, modes_of
from ..contents.origin import Origin, RecordFacts
from ..contents.report import OPTIONAL, STATUS, Report, completed, covariance, decided_hold, with_path_delays
from ..contents.wiring import Wiring
from ..errors import beta
from ..errors.covariance import Covariance
from ..text import summary
from ..text.finding import is_trusted
from ..text.findings import findings
from . import packing

FORMAT, VERSION = "arivc result", 5
MOST_BYTES, MOST_NUMBERS, MOST_LISTS = 1 << 30, 40_000_000, 12_000_000
"""They bound the memory that a damaged file can claim, and leave room for the largest fits. In version 2 the covariance
of 6,000 parameters is 18 million numbers, and 500,000 tracks have up to 31 million, and 11 million lists and texts."""
_MOST_COMMON_BYTES = 3 * MOST_BYTES
"""The same for the covariance's common part with its zero rows, which are up to two in three."""
_MOST_PLAIN = 24
"""A trial's array of more numbers is packed. Nobody reads so many, and all the trials of a modal test have millions."""
MOST_DEPTH = 16
"""Twice what the format needs, and far from the end of the parser's stack."""
_MOST_NOISE_COEFFICIENTS = 99
"""Several times what a fit gives; a longer prefilter would only make a validation slow."""
_UNREADABLE = (ValueError, TypeError, ArithmeticError, LookupError)
_KINDS: dict[str, type[AnyTerm]] = {kind.__name__: kind for kind in (Mode, Lag, Gain, Integrator, RigidBody, Term)}
_PLAIN = (
    "status",
    "changes",
    "fit",
    "support",
    "estimated",
    "beginnings",
    "noise",
    "steady",
    "relative",
    "too_small",
    "on_lines",
    "instrumented",
    "tests",
    "capped",
    "decisions",
    "misfit",
    "physical",
    "measured",
    "periods",
    "conjugated",
    "input_noise",
    "mirrors_a_controller",
    "faults",
    "limits",
    "friction",
    "contradicted",
    "fit_as_logged",
    "doubts",
)
"""The entries of a report that are stored as they are."""


def _finite(values: Any) -> Any:
    """JSON has no infinity, so an open end of a range is null."""
    return values and [value if math.isfinite(value) else None for value in values]


def _open_ended(values: Any) -> Any:
    return values and (-math.inf if values[0] is None else values[0], math.inf if values[1] is None else values[1])


def _term(term: AnyTerm, most_plain: float = math.inf) -> dict[str, Any]:
    arguments = term._given()
    for name, value in arguments.items():
        if isinstance(value, np.ndarray):
            arguments[name] = packing.packed(value) if value.ndim > 1 and value.size > most_plain else value.tolist()
    if "bounds" in arguments:
        arguments["bounds"] = {name: _finite(pair) for name, pair in arguments["bounds"].items()}
    return {"kind": type(term).__name__} | arguments


def _model(model: Model, most_plain: float = math.inf) -> dict[str, Any]:
    return {"terms": [_term(term, most_plain) for term in model.terms], "delays": model._listed_delays()}


def _encoded(fitted: Fitted) -> bytes:
    report: Any = fitted.report
    origin, found = fitted.origin, findings(fitted)
    content = {
        "format": FORMAT,
        "version": VERSION,
        "trusted": is_trusted(found),
        "findings": [{"kind": finding.kind, "severity": finding.severity} for finding in found],
        "names": origin.names,
        "units": origin.units,
        "aliases": origin.aliases,
        "model": _model(fitted.model),
        "covariance": packing.packed_covariance(covariance(fitted.report)),
        "report": {key: report[key] for key in _PLAIN}
        | {"delay_bounds": [*map(_finite, report["delay_bounds"])], "excited": _finite(report["excited"])},
        "trials": [_model(trial.model, _MOST_PLAIN) | {"score": trial.score} for trial in fitted.trials],
        "given_terms": None if origin.terms is None else [_term(term) for term in origin.terms],
        "options": origin.settings._replace(band=_finite(origin.settings.band))._asdict(),
        "records": [facts._asdict() for facts in origin.records],
    }
    entries = [
        text for key, value in content.items() for text in (",\n", f' "{key}": ', json.dumps(value, allow_nan=False))
    ]
    return "".join(["{\n", *entries[1:], "\n}\n"]).encode()


def _conforms(value: Any, shape: Any) -> bool:
    """A shape is a type, a test, a set of choices, a dictionary, a tuple of fixed length, or a list of one shape."""
    if isinstance(shape, dict):
        return isinstance(value, dict) and all(
            key in value and _conforms(value[key], own) for key, own in shape.items()
        )
    if isinstance(shape, list):
        return isinstance(value, list) and all(_conforms(item, shape[0]) for item in value)
    if isinstance(shape, tuple):
        return isinstance(value, list) and len(value) == len(shape) and all(map(_conforms, value, shape))
    if isinstance(shape, set):
        return isinstance(value, str | None) and value in shape
    if shape is float:
        return type(value) in (int, float) and abs(value) < 1.79e308
    return type(value) is shape if isinstance(shape, type) else bool(shape(value))


def _maybe(shape: Any) -> Callable[[Any], bool]:
    return lambda value: value is None or _conforms(value, shape)


def _count(value: Any) -> bool:
    return type(value) is int and 0 <= value < 2**53


def _positive(value: Any) -> bool:
    return _conforms(value, float) and value > 1e-308


def _monic(value: Any) -> bool:
    return _conforms(value, [float]) and value[:1] == [1] and len(value) <= _MOST_NOISE_COEFFICIENTS


def _is_controller(value: Any) -> bool:
    return _conforms(value, [[([float], [float])]]) or _conforms(value, (*([[float]],) * 4, bool))


_RANGE, _TERMS = (_maybe(float), _maybe(float)), [{"kind": set(_KINDS)}]
_SHAPE = {
    "names": {"u": [str], "y": [str]},
    "units": {"u": [str], "y": [str]},
    "model": {"terms": _TERMS, "delays": [float]},
    "aliases": [[str]],
    "report": {
        "status": set(STATUS), "changes": [float], "fit": [float], "support": [(bool, bool, bool)],
        "estimated": (bool, bool), "steady": bool, "relative": bool,
        "beginnings": _maybe([(float, float, [[float]])]),
        "noise": [(_monic, _monic, float)],
        "too_small": bool, "on_lines": bool, "instrumented": bool, "tests": (float, float, float), "capped": bool,
        "delay_bounds": [_RANGE], "excited": _RANGE, "decisions": [(str, str, _maybe(float), bool)],
        "misfit": _maybe(({"misfit", "nonlinear", "time_varying"}, float)), "physical": _maybe([bool]),
        "measured": bool, "periods": [_maybe((_count, _count, _count))], "conjugated": bool, "input_noise": float,
        "mirrors_a_controller": bool, "contradicted": bool, "fit_as_logged": _maybe([float]),
        "doubts": [(str, _maybe(_count), float)],
        "faults": [(set(FAULTS), _count, _count, bool, bool, [_maybe(float)], [_count])],
        "limits": [(_count, float, float, float, float)],
        "friction": [(_count, _count, bool, float, _positive, float, float, float, float, float)],
    },
    "trials": [{"terms": _TERMS, "delays": [float], "score": float}],
    "given_terms": _maybe(_TERMS),
    "options": {
        "order": _maybe(_count), "controller": _maybe(_is_controller), "delay": _maybe((float, float)),
        "initial": _maybe(bool), "offset": _maybe(bool), "noise": _maybe((_count, _count)), "band": _maybe(_RANGE),
        "stable": bool, "plain": bool, "shapes": {None, "real", "complex"}, "tol": float, "max_iter": _count,
        "repair": [set(FAULTS)], "delays": [[_maybe((float, float))]], "constraints": [(_maybe(float), _count)],
        "free_decay": bool,
    },
    "records": [{
        "kind": {"open", "closed", "response"}, "length": _count, "dt": _maybe(_positive),
        "hold": {None, "zoh", "foh", "bandlimited"}, "period": _maybe(_count), "missing": _count, "zero_hz": bool,
        "wiring": _maybe(([_count], [_count])), "window_decay": float, "worked_out": bool,
        "decay": _maybe((_count, _count)),
    }],
}  # fmt: skip
_BLOCKS = dict.fromkeys(("rows", "common", "order", "sizes", "values"), str)


def _require_room(size: int, numbers: int = 0, lists: int = 0) -> None:
    if size > MOST_BYTES or numbers > MOST_NUMBERS or lists > MOST_LISTS:
        raise ValueError(
            f"it is beyond the limits of {MOST_BYTES >> 20} MB, {MOST_NUMBERS} numbers and {MOST_LISTS} lists and texts"
        )


def sizes(raw: bytes) -> tuple[int, int, int]:
    """The bytes, the numbers, and the lists and texts, as far as they can be counted without parsing."""
    return len(raw), raw.count(b","), raw.count(b"[") + raw.count(b"{") + raw.count(b'"') // 2


def _read(path: AnyPath) -> bytes:
    with open(path, "rb") as file:
        _require_room(size := os.fstat(file.fileno()).st_size)
        # A pipe does not know its size.
        return file.read(size or MOST_BYTES + 1)


def _depth(text: str) -> int:
    """How deep the lists and objects nest, as far as a parser would get."""
    unescaped = text.replace("\\\\", "").replace('\\"', "") if "\\" in text else text
    outside = "".join(unescaped.split('"')[::2]).encode("ascii", "ignore")
    brackets = outside.translate(bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff"), bytes(set(range(128)) - set(b"[{]}")))
    return int(np.cumsum(np.frombuffer(brackets, np.int8)[: 2 * MOST_LISTS], dtype=np.int32).max(initial=0))


def _parse(raw: bytes) -> Any:
    _require_room(*sizes(raw))
    text = raw.decode(json.detect_encoding(raw))
    if _depth(text) > MOST_DEPTH:
        raise ValueError(f"it nests deeper than the limit of {MOST_DEPTH}")
    return json.loads(text)


def _terms(stored: list[dict[str, Any]]) -> tuple[AnyTerm, ...]:
    def argument(name: str, value: Any) -> Any:
        return packing.unpacked(value) if name in ("gain", "num") and isinstance(value, dict) else value

    return tuple(
        _KINDS[term["kind"]](**{name: argument(name, value) for name, value in term.items() if name != "kind"})
        for term in stored
    )


def _migrated(content: dict[str, Any]) -> dict[str, Any]:
    """A file of any version as one of the present, but for its covariance."""
    if not isinstance(report := content.get("report"), dict) or not isinstance(content.get("options"), dict):
        return content
    if content["version"] < 3 and _conforms(content.get("records"), [dict]):
        content = content | {"aliases": [], "records": [facts | {"wiring": None} for facts in content["records"]]}
    report = completed(report) if content["version"] < 2 else OPTIONAL | report
    content = content | {"report": report, "options": {"repair": []} | content["options"]}
    return _from_version_3(content) if content["version"] < 4 else content


def _from_version_3(content: dict[str, Any]) -> dict[str, Any]:
    """It had one delay, no constraints, no windows, and an input in every record."""
    if not _conforms(content, {"model": dict, "trials": [dict], "records": [dict]}):
        return content
    model, *trials = (each | {"delays": [each.get("delay")]} for each in [content["model"], *content["trials"]])
    return content | {
        "model": model,
        "trials": trials,
        "report": with_path_delays(content["report"]),
        "options": content["options"] | {"delays": [], "constraints": [], "free_decay": False},
        "records": [facts | {"window_decay": 0.0, "worked_out": False, "decay": None} for facts in content["records"]],
    }


def _covariance(content: dict[str, Any], model: Model) -> Covariance:
    stored: Any = content.get("covariance")
    size = len(content["report"]["delay_bounds"]) + sum(own.a.size + own.b.size for own in beta.layout(model))
    if not _conforms(stored, _BLOCKS if content["version"] >= 3 else [[float]]):
        raise ValueError('its entry "covariance" is missing or malformed')
    if isinstance(stored, dict):
        return packing.unpacked_covariance(stored, size, _MOST_COMMON_BYTES)
    if len(stored) != size or not all(len(row) == k and row[-1] >= 0 for k, row in enumerate(stored, 1)):
        raise ValueError("the sizes of its model and its covariance do not agree")
    matrix = np.zeros((size, size))
    for index, row in enumerate(stored):
        matrix[index, : index + 1] = matrix[: index + 1, index] = row
    return Covariance.whole(matrix.ravel())


def _facts(stored: dict[str, Any]) -> RecordFacts:
    facts = RecordFacts(*(stored[key] for key in RecordFacts._fields))
    return facts._replace(
        wiring=facts.wiring and Wiring(*map(tuple, facts.wiring)),
        decay=facts.decay and (facts.decay[0], facts.decay[1]),
    )


def _is_wired(facts: RecordFacts, channels: tuple[int, int]) -> bool:
    """Whether a record holds some of these outputs and inputs, each once."""
    return facts.wiring is not None and all(
        len(set(own)) == len(own) > 0 and max(own) < count for own, count in zip(facts.wiring, channels, strict=True)
    )


def _fitted(content: dict[str, Any]) -> Fitted:
    for key, shape in _SHAPE.items():
        if key not in content or not _conforms(content[key], shape):
            raise ValueError(f'its entry "{key}" is missing or malformed')
    names, units = ({side: tuple(content[key][side]) for side in "uy"} for key in ("names", "units"))
    channels, stored = (len(names["y"]), len(names["u"])), content["report"]
    model, *trials = (
        Model._of(_terms(each["terms"]), each["delays"], channels, decided_hold(stored))
        for each in [content["model"], *content["trials"]]
    )
    options: dict[str, Any] = {key: content["options"][key] for key in Settings._fields} | {
        "band": _open_ended(content["options"]["band"]),
        "repair": tuple(content["options"]["repair"]),
        "delays": [[own and tuple(own) for own in row] for row in content["options"]["delays"]] or (),
        "constraints": [tuple(own) for own in content["options"]["constraints"]] or (),
    }
    if controller := options["controller"]:
        states = isinstance(controller[-1], bool)
        options["controller"] = tuple(controller) if states else [[*map(tuple, row)] for row in controller]
    records, aliases = tuple(map(_facts, content["records"])), tuple(map(tuple, content["aliases"]))
    given = None if content["given_terms"] is None else _terms(content["given_terms"])
    origin = Origin(given, Settings(**options), records, names, units, aliases)
    tracks = sum(len(origin.wiring(index).outputs) for index in range(len(records)))
    agreements = [
        tracks * channels[1] > 0 and all(len(names[side]) == len(units[side]) for side in "uy"),
        all(num.shape[:2] == channels for each in (model, *trials) for num, _ in each._parts),
        len(stored["support"]) == len(model.terms) == len(model.terms if given is None else given),
        len(stored["fit"]) == channels[0] and len(stored["noise"]) == tracks,
        stored["physical"] is None or len(stored["physical"]) == len(model.terms),
        len(stored["delay_bounds"]) in (1, math.prod(channels)),
        len(options["constraints"]) in (0, math.prod(channels)) and all(options["delays"]),
        stored["fit_as_logged"] is None or len(stored["fit_as_logged"]) == channels[0],
        len(stored["periods"]) in (0, len(records)),
        all(values[0] < channels[1] for values in stored["limits"] + stored["friction"]),
        stored["beginnings"] is None or len(stored["beginnings"]) == tracks,
        not origin.matched or all(_is_wired(facts, channels) for facts in records),
    ]
    if not all(agreements):
        raise ValueError("the sizes of its model, channels and records do not agree")
    report: Any = {key: stored[key] for key in _PLAIN} | {
        "delay_bounds": [*map(_open_ended, stored["delay_bounds"])],
        "excited": _open_ended(stored["excited"]),
    }
    complete: Report = report | {"cov": _covariance(content, model), "terms": [], "delays": [], "trials": []}
    scores = [float(each["score"]) for each in content["trials"]]
    # Values that no fit gives must fail here, and not when the result is first shown.
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        fitted = Fitted(complete, origin, model, modes_of(complete, origin, model), tuple(map(Trial, trials, scores)))
        summary.text(fitted, findings(fitted))
    return fitted


def save(fitted: Fitted, path: AnyPath) -> None:
    """Reads the text back before it writes any, so that no file is made which `load` would refuse."""
    try:
        raw = _encoded(fitted)
        _fitted(_parse(raw))
    except _UNREADABLE as cause:
        raise DataError(
            f"this result is not saved, since it could not be loaded again: {cause!s:.300}; "
            "pickle it, or fit fewer records, outputs or terms at a time"
        ) from None
    with replacing(path) as file:
        file.write(raw)


def load(path: AnyPath) -> Fitted:
    """What `save` wrote."""
    try:
        content = _parse(_read(path))
        if (
            not isinstance(content, dict)
            or content.get("format") != FORMAT
            or not _count(content.get("version"))
            or content["version"] < 1
        ):
            raise ValueError("it lacks the format's name and version")
        if content["version"] <= VERSION:
            return _fitted(_migrated(content))
    except _UNREADABLE as cause:
        raise DataError(
            f"{path} is not a whole result that arivc saved: {cause!s:.300}; check the file, or save it again"
        ) from None
    raise DataError(
        f"{path} has format version {content['version']}, and this arivc reads up to {VERSION}; upgrade arivc"
    )
