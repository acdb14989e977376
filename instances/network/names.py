"""The user's own names for buses, generators and branches, in options and in results."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from numbers import Real
from typing import Any, Literal, cast

from ..errors import list_some, suggest
from .network import Element, Network, Origin

Kind = Literal["bus", "generator", "branch"]

ELEMENT_COLUMNS: dict[str, Kind] = {
    **dict.fromkeys(
        ("bus", "from", "to", "source", "sink", "site", "bank", "reference_bus"), "bus"
    ),
    **dict.fromkeys(("branch", "outage"), "branch"),
    "generator": "generator",
}
"""The columns, in study files and in results, that hold the number of an element."""

BRANCH_KEYS = {
    "open_branches": "open_branch_names",
    "tcsc_branches": "tcsc_branch_names",
    "outages_left_out": "outage_names_left_out",
    "splitting_outages": "splitting_outage_names",
    "binding_outage": "binding_outage_name",
}
"""The keys of a solution that hold branches outside a table, each with the key of their names."""

_MOST_SUGGESTIONS = 10
"""Each compares a name with all others, which is slow for a whole table of wrong names."""
_MATPOWER_NAMES: dict[Kind, str] = {
    "bus": "bus_name",
    "generator": "gen_name",
    "branch": "branch_name",
}


def is_digits(text: str) -> bool:
    return re.fullmatch(r"\s*[+-]?[0-9]{1,15}\s*", text) is not None


def _plain(text: str) -> str:
    return " ".join(text.split())


class UnknownNameError(ValueError):
    """No element of the network has this name."""


class Names:
    """Translates between a network's names and its numbers: of a bus, or else of a row from 1.

    A name is an element's label (`line 3 (North)`), its kind and key (`line 3`, `Line ab`), or its
    own name alone (`North`, `ab`). `warnings` collects those about a number that is a name too.
    """

    def __init__(self, network: Network, warnings: list[str]) -> None:
        self._network, self._warnings = network, warnings
        self._warned: set[tuple[Kind, bool]] = set()
        self._merged = {gone: kept for _, gone, kept in network.source.merged_buses}
        self._indices: dict[Kind, dict[str, list[int]]] = {}
        self._rows: dict[Kind, dict[int, int]] = {}
        self._unknown_count = 0

    @property
    def exist(self) -> bool:
        """Whether the network has any names."""
        return any(map(self._numbers_by_name, _MATPOWER_NAMES))

    def knows(self, kind: Kind, name: str) -> bool:
        return _plain(name) in self._numbers_by_name(kind)

    def bus_key(self, number: int) -> str:
        row = self._row_of("bus").get(number)
        return str(number) if row is None else self._network.buses.key(row)

    def count(self, kind: Kind) -> int:
        return len(self._row_of(kind))

    def warn_of_name(self, kind: Kind, name: str, taken: str) -> None:
        """Warns that a text which is also this name is `taken` otherwise."""
        label = self._label(kind, self._numbers_by_name(kind)[name][0])
        advice = f"for the {kind} of that name, write '{label}'"
        self._warnings.append(f"{self._network.file}: {taken}; {advice}")

    def number(self, kind: Kind, given: Any, follows_merge: bool = True) -> Any:
        """Returns the number that a name or a number stands for. Raises ValueError for a bad name.

        A bus that was merged into another stands for that one if it `follows_merge`.
        """
        if isinstance(given, Real) and not isinstance(given, bool) and given % 1 == 0:
            number = self._of_digits(kind, int(cast(float, given)), is_name=False)
        elif isinstance(given, str) and is_digits(given):
            number = self._of_digits(kind, given, is_name=True)
        elif isinstance(given, str) and not re.fullmatch(r"\s*[+-]?\d+\.0*\s*", given):
            number = self._of_name(kind, _plain(given))
        else:
            return given
        if kind != "bus" or number not in self._merged:
            return number
        if not follows_merge:
            raise ValueError(f"closed switches merge it into bus {self._merged[number]}")
        return self._merged[number]

    def shown(self, kind: Kind) -> dict[int, str]:
        """Returns what a result's table calls each number, if the network has names of its own."""
        origin, numbers = self._origin(kind), self._numbers(kind)
        if kind == "bus" and not self.are_buses_renumbered:
            names = [each.name for each in origin.elements]
        else:
            count = Counter(each.key for each in origin.elements)
            names = [
                each.key if isinstance(each.key, str) and count[each.key] == 1 else label
                for each, label in zip(origin.elements, origin.labels, strict=True)
            ]
        return {number: name for number, name in zip(numbers, names, strict=False) if name}

    @property
    def are_buses_renumbered(self) -> bool:
        """Whether the bus numbers are only ours, since the tool knows its buses by name."""
        buses = self._network.buses
        return any(
            isinstance(each.key, str) and not each.part and each.key != str(number)
            for each, number in zip(buses.origin.elements, buses.number.tolist(), strict=False)
        )

    def _of_name(self, kind: Kind, name: str) -> int:
        known = self._numbers_by_name(kind)
        if name not in known:
            self._unknown_count += 1
            hint = "" if known else ", and the network has only numbers"
            hint += suggest(name, known) if self._unknown_count <= _MOST_SUGGESTIONS else ""
            raise UnknownNameError(f"no {kind} has the name '{name:.60}'{hint}")
        if known[name][1:]:
            labels = (self._label(kind, number) for number in known[name])
            raise ValueError(f"this could be any of {list_some(labels)}")
        return known[name][0]

    def _of_digits(self, kind: Kind, given: int | str, is_name: bool) -> int:
        """Digits may be one element's number here and another's name in PyPSA."""
        number, name, rows = int(given), str(given).strip(), self._row_of(kind)
        elements = self._origin(kind).elements
        named = [
            each
            for each in self._numbers_by_name(kind).get(name, ())
            if elements and each in rows and elements[rows[each]].key == name
        ]
        if not named or named == [number]:
            return number
        meant = number
        if is_name or number not in rows:
            meant = self._of_name(kind, name) if named[1:] else named[0]
        # One warning stands for all the digits of a table.
        if number in rows and (kind, is_name) not in self._warned:
            self._warned.add((kind, is_name))
            taken = f"digits are taken as {'names' if is_name else 'numbers'}"
            taken += f", so {kind} {number} is {self._label(kind, meant)}"
            if is_name:
                self._warnings.append(
                    f"{self._network.file}: {taken}, not {self._label(kind, number)}"
                )
            else:
                self.warn_of_name(kind, name, taken)
        return meant

    def _label(self, kind: Kind, number: int) -> str:
        row = self._row_of(kind)[self._merged.get(number, number) if kind == "bus" else number]
        return self._origin(kind).name(row, f"{kind} {number}")

    def _origin(self, kind: Kind) -> Origin:
        network = self._network
        tables = {"bus": network.buses, "generator": network.generators}
        table: Any = tables.get(kind, network.branches)
        return table.origin

    def _numbers(self, kind: Kind) -> list[int]:
        network = self._network
        if kind == "bus":
            return network.buses.number.tolist()
        count = len(network.generators.bus if kind == "generator" else network.branches.tap)
        return list(range(1, count + 1))

    def _row_of(self, kind: Kind) -> dict[int, int]:
        if kind not in self._rows:
            self._rows[kind] = {number: row for row, number in enumerate(self._numbers(kind))}
        return self._rows[kind]

    def _numbers_by_name(self, kind: Kind) -> dict[str, list[int]]:
        if kind not in self._indices:
            self._indices[kind] = self._index(kind)
        return self._indices[kind]

    def _index(self, kind: Kind) -> dict[str, list[int]]:
        """A label or key takes precedence over a further name that is spelt like it."""
        origin, numbers = self._origin(kind), self._numbers(kind)
        elements = list(zip(origin.elements, numbers, strict=False))
        if kind == "bus":
            elements += [(each, gone) for each, gone, _ in self._network.source.merged_buses]
        listed = self._network.source.tables.get(_MATPOWER_NAMES[kind])
        further = [(each.name, number) for each, number in elements]
        further += zip(listed if isinstance(listed, tuple) else (), numbers, strict=False)
        exact = [(name, number) for each, number in elements for name in _spellings(each)]
        exact += zip(origin.labels, numbers, strict=False)
        return _grouped(further) | _grouped(exact)


def _spellings(element: Element) -> Iterator[str]:
    unnamed = element._replace(name="")
    yield from map(str, (element, unnamed))
    if isinstance(element.key, str) and not element.part:
        yield element.key


def _grouped(pairs: list[tuple[str, int]]) -> dict[str, list[int]]:
    groups = defaultdict(list)
    for name, number in dict.fromkeys((_plain(name), number) for name, number in pairs if name):
        groups[name].append(number)
    return dict(groups)
