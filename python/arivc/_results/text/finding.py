"""The value that each finding is."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Finding:
    """One thing about a fit to know or to distrust.

    Attributes:
        kind: A word to sort by, such as "nonlinear" or "feedback".
        text: What was found, and what to do.
        repaired: Whether the fit has made up for it.
        value: Its size or its place, where it has one: a share of the output, a frequency, the index of a term.
        record: For a fault of one record, that record's index.
        channel: For a fault of one signal, its name.
        severity: "warning" if the model may mislead, which makes `Result.trusted` false; else "note".
    """

    kind: str
    text: str
    repaired: bool = False
    value: Any = None
    record: int | None = None
    channel: str | None = None
    severity: Literal["note", "warning"] = "note"


def warning_kinds(findings: Iterable[Finding]) -> list[str]:
    """The kinds of the warnings, each once."""
    return list(dict.fromkeys(finding.kind for finding in findings if finding.severity == "warning"))


def is_trusted(findings: Iterable[Finding]) -> bool:
    """Whether none is a warning."""
    return not warning_kinds(findings)
