"""What a result remembers of the call that made it."""

from collections.abc import Sequence
from typing import NamedTuple

from .._data.record import Data, Record
from .._model.term import AnyTerm
from .._options import Settings


class RecordFacts(NamedTuple):
    """What a result remembers of a record."""

    kind: str  # "open", "closed" or "response"
    length: int
    dt: float | None
    hold: str | None
    period: int | None
    missing: int
    zero_hz: bool

    @classmethod
    def of(cls, record: Record) -> "RecordFacts":
        """From the record itself."""
        if not isinstance(record, Data):
            return cls("response", len(record), None, None, None, 0, bool(record.hz.min() == 0))
        kind = "open" if len(record._signals) == 2 else "closed"
        return cls(kind, len(record), record.dt, record.hold, record.period, record._missing, False)


class Origin(NamedTuple):
    """What was asked, and of which data."""

    terms: tuple[AnyTerm, ...] | None
    settings: Settings
    records: tuple[RecordFacts, ...]
    names: dict[str, tuple[str, ...]]
    units: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, records: Sequence[Record], terms: tuple[AnyTerm, ...] | None, settings: Settings) -> "Origin":
        """From the arguments of a fit."""
        return cls(terms, settings, tuple(map(RecordFacts.of, records)), records[0].names, records[0].units)

    @property
    def channels(self) -> tuple[int, int]:
        """The outputs and the inputs."""
        return len(self.names["y"]), len(self.names["u"])
