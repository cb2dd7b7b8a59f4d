"""What a result remembers of the call that made it."""

from collections.abc import Sequence
from typing import NamedTuple

from ..._data.labels import own_names
from ..._data.record import Data, Record
from ..._model.term import AnyTerm
from ..._options import Settings
from .wiring import Wiring, by_names


class RecordFacts(NamedTuple):
    """What a result remembers of a record."""

    kind: str  # "open", "closed" or "response"
    length: int
    dt: float | None
    hold: str | None
    period: int | None
    missing: int
    zero_hz: bool
    wiring: Wiring | None = None  # None where the records were matched by position
    window_decay: float = 0.0
    worked_out: bool = False  # whether the controller gave the input
    decay: tuple[int, int] | None = None  # a ring-down's first row that was fitted, and the one after its last

    @classmethod
    def of(cls, record: Record, wiring: Wiring | None) -> "RecordFacts":
        """From the record itself."""
        if not isinstance(record, Data):
            return cls(
                "response", len(record), None, None, None, 0, bool(record.hz.min() == 0), wiring, record.window_decay
            )
        kind = "open" if len(record._signals) == 2 else "closed"
        facts = cls(kind, len(record), record.dt, record.hold, record.period, record._missing, False, wiring)
        return facts._replace(worked_out=record._worked_out, decay=record._decay)


class Origin(NamedTuple):
    """What was asked, and of which data."""

    terms: tuple[AnyTerm, ...] | None
    settings: Settings
    records: tuple[RecordFacts, ...]
    names: dict[str, tuple[str, ...]]
    units: dict[str, tuple[str, ...]]
    aliases: tuple[tuple[str, ...], ...] = ()  # the names of each channel that has several among the records

    @classmethod
    def of(
        cls, records: Sequence[Record], terms: tuple[AnyTerm, ...] | None, settings: Settings, match: str | None = None
    ) -> "Origin":
        """From the arguments of a fit."""
        if match:
            names, units, wirings = by_names(records)
            return cls(terms, settings, tuple(map(RecordFacts.of, records, wirings)), names, units)
        facts = tuple(RecordFacts.of(record, None) for record in records)
        return cls(terms, settings, facts, records[0].names, records[0].units, _aliases(records))

    @property
    def matched(self) -> bool:
        """Whether the records share their channels by name."""
        return any(facts.wiring for facts in self.records)

    def wiring(self, record: int) -> Wiring:
        """The model's channels that a record holds, however it was matched."""
        return self.records[record].wiring or Wiring(*map(range, self.channels))

    @property
    def channels(self) -> tuple[int, int]:
        """The outputs and the inputs."""
        return len(self.names["y"]), len(self.names["u"])


def _aliases(records: Sequence[Record]) -> tuple[tuple[str, ...], ...]:
    """The names that were given to each position, where they differ. A default name agrees with any."""
    found = []
    for key in "uy" if len(records) > 1 else "":
        defaults = own_names(key, None, len(records[0].names[key]))
        for default, *names in zip(defaults, *(record.names[key] for record in records), strict=True):
            found.append(tuple(name for name in dict.fromkeys(names) if name != default))
    return tuple(names for names in found if len(names) > 1)
