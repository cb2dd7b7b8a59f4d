"""Which of a model's channels a record holds, where they are matched by name."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ..._data.record import Record
from ..._errors import DataError

Labels = dict[str, tuple[str, ...]]
_LISTED = 10
"""The most names that a message lists, so that it can still be read."""


class Wiring(NamedTuple):
    """The index in the model of each of a record's channels."""

    outputs: Sequence[int]
    inputs: Sequence[int]

    def side(self, key: str) -> Sequence[int]:
        """The inputs for "u", and the outputs for "y"."""
        return self.inputs if key == "u" else self.outputs


def by_names(records: Sequence[Record]) -> tuple[Labels, Labels, list[Wiring]]:
    """The names of all the records' channels in the order in which they first appear, their units, and the wirings."""
    known: dict[str, dict[str, str]] = {"u": {}, "y": {}}
    for index, record in enumerate(records):
        for key, units in known.items():
            for name, unit in zip(record.names[key], record.units[key], strict=True):
                if unit and (earlier := units.get(name)) and unit != earlier:
                    raise DataError(
                        f"{name!r} is in {unit!r} in record {index} and in {earlier!r} in an earlier one; convert it, "
                        "or give it another name"
                    )
                units[name] = units.get(name) or unit
    names = {key: tuple(units) for key, units in known.items()}
    places = _places(names)
    wirings = [_wiring(record, places, f"record {index}") for index, record in enumerate(records)]
    return names, {key: tuple(units.values()) for key, units in known.items()}, wirings


def within(record: Record, names: Labels) -> Wiring:
    """That of a record which holds some of the channels with these names."""
    return _wiring(record, _places(names), "the record")


def _places(names: Labels) -> dict[str, dict[str, int]]:
    return {key: {name: index for index, name in enumerate(own)} for key, own in names.items()}


def _wiring(record: Record, places: dict[str, dict[str, int]], title: str) -> Wiring:
    for key, side in (("u", "input"), ("y", "output")):
        for name, count in Counter(record.names[key]).items():
            if count > 1:
                raise DataError(
                    f"{title} has {count} {side}s called {name!r}, which cannot be matched by name; give each its own"
                )
            if name not in places[key]:
                listed = ", ".join(map(repr, list(places[key])[:_LISTED])) + ", ..." * (len(places[key]) > _LISTED)
                raise DataError(
                    f"the fit matched its channels by name, and has no {side} {name!r}; leave that out of {title}, or "
                    f"give it one of the names {listed}"
                )
    return Wiring(*(tuple(places[key][name] for name in record.names[key]) for key in "yu"))
