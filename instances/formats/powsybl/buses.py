"""The buses of a pypowsybl network, their numbers, and the bus of each terminal."""

import re
from collections.abc import Iterator, Sequence
from itertools import compress, count
from typing import Any

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...network.network import Element
from ...network.notes import Data
from ..assembly import Assembly, column
from .outline import Outline
from .tables import element, table_of

_REFERENCE, _ISOLATED = 3, 4
_NUMBERED = re.compile(r"(?:B|BUS-)([1-9]\d{0,14})")


class BusTable:
    """Adds the buses to an assembly, and finds their rows.

    A voltage level of buses and breakers keeps its buses. One of nodes and breakers has a bus for
    each part that its closed switches join, as in pypowsybl's load flows.
    """

    def __init__(self, given: Any, built: Assembly, outline: Outline) -> None:
        self._given, self._built, self._records = given, built, outline.buses
        self._levels = table_of(given, "voltage_levels")
        every = table_of(given, "bus_breaker_view_buses")
        kinds = self._levels.topology_kind[every.voltage_level_id].to_numpy()
        every["has_nodes"] = kinds == "NODE_BREAKER"
        every["key"] = self._keys(every)
        self._every, own = every, every.drop_duplicates("key").set_index("key")
        stated = self._stated_numbers(own)
        fresh = count(max([*stated.values(), *self._records], default=0) + 1)
        own["number"] = [stated.get(key) or next(fresh) for key in own.index]
        order = {number: at for at, number in enumerate(self._records)}
        rank = [order.get(number, len(order) + number) for number in own.number]
        own = own.iloc[np.argsort(rank)]
        self._row = every.key.map(dict(zip(own.index, count(), strict=False)))
        self._add(own, [key in stated for key in own.index])

    def rows(self, table: Any, side: int | str = "") -> Ints:
        """Returns the row of the bus at one side of each element, connected or not."""
        return self._row[table[f"bus_breaker_bus{side}_id"]].to_numpy(np.int64)

    def numbers(self, rows: Ints) -> Floats:
        return self._built.column("bus", "BUS_I")[rows]

    def kv(self, rows: Ints) -> Floats:
        return self._built.column("bus", "BASE_KV")[rows]

    def is_connected(self, table: Any, side: int | str = "") -> Bools:
        return table[f"bus{side}_id"].to_numpy() != ""

    def row_in_view(self, bus_ids: Sequence[str]) -> Ints:
        """Returns a row for each bus of pypowsybl's bus view, where closed switches fuse buses."""
        by_id = dict(zip(self._every.bus_id, self._row, strict=True))
        return np.array([by_id[each] for each in bus_ids if each], np.int64)

    def add_inner(self, elements: list[Element], beside: Ints, kv: Floats, is_live: Bools) -> Ints:
        """Adds buses within elements, such as star points, and returns their rows."""
        built, start = self._built, len(self._built.labels["bus"])
        built.add(
            "bus",
            elements,
            BUS_I=built.column("bus", "BUS_I").max() + 1 + np.arange(len(elements)),
            BUS_TYPE=np.where(is_live, 1, _ISOLATED),
            BUS_AREA=built.column("bus", "BUS_AREA")[beside],
            BASE_KV=kv,
            VMIN=0,
            VMAX=2,
        )
        if built.positions is not None:
            built.positions = np.vstack([built.positions, built.positions[beside]])
        return start + np.arange(len(elements))

    def mark_references(self) -> None:
        """Marks the slack buses that the network names, or else its first angle reference."""
        kinds = self._built.column("bus", "BUS_TYPE")
        rows = self.row_in_view(self._given.get_extensions("slackTerminal").bus_id)
        stated = [number for number, each in self._records.items() if each.kind == _REFERENCE]
        rows = np.append(rows, np.flatnonzero(np.isin(self._built.column("bus", "BUS_I"), stated)))
        if not len(rows):
            priority = self._given.get_extensions("referencePriorities").priority
            ranked = priority[priority > 0].sort_values(kind="stable").index
            buses = self._given.get_injections().bus_id.reindex(ranked).dropna()
            rows = self.row_in_view(buses)[:1]
        kinds[rows[kinds[rows] != _ISOLATED]] = _REFERENCE

    def _keys(self, every: Any) -> list[str]:
        """Returns the id of the bus that stands for each of the bus-breaker view."""
        live = every[every.bus_id != ""].drop_duplicates("voltage_level_id")
        first = dict(zip(live.voltage_level_id, live.bus_id, strict=True))
        # A node behind an open switch is no bus: what it holds is out of service at the first one.
        return [
            (bus.bus_id or first.get(bus.voltage_level_id, bus.voltage_level_id))
            if bus.has_nodes
            else bus.Index
            for bus in every.itertuples()
        ]

    def _stated_numbers(self, own: Any) -> dict[str, int]:
        """Returns the file's number of each bus that has one, which pypowsybl puts in its ids."""
        pairs = [(key, int(found[1])) for key in own.index if (found := _NUMBERED.fullmatch(key))]
        if self._given.source_format == "PSS/E" and own.has_nodes.any():
            pairs += self._numbers_at_terminals()
        elif len(pairs) < len(own):
            return {}
        stated: dict[str, int] = {}
        taken = set()
        for key, number in pairs:
            if key not in stated and number not in taken:
                stated[key] = number
                taken.add(number)
        return stated

    def _numbers_at_terminals(self) -> Iterator[tuple[str, int]]:
        """Yields the bus numbers in the ids of PSS/E's elements, such as `L-3-4-1` or `B3-G1`."""
        key_of = self._every.key.to_dict()
        tables = {"branches": (1, 2), "3_windings_transformers": (1, 2, 3), "injections": ("",)}
        for name, sides in tables.items():
            table = table_of(self._given, name)
            for at, side in enumerate(sides):
                live = table[self.is_connected(table, side)]
                for own, bus in live[f"bus_breaker_bus{side}_id"].items():
                    if re.match(r"B\d+-|[LT]-\d+-\d", own):
                        yield key_of[bus], int(re.findall(r"\d+", own)[at])

    def _add(self, own: Any, is_stated: list[bool]) -> None:
        built, levels = self._built, self._levels.loc[own.voltage_level_id]
        kv = column(levels, "nominal_v", np.nan)
        is_live = np.bincount(self._row, self._every.bus_id != "", len(own)) > 0
        # A bus of nodes has no name, so it takes that of its first busbar or its voltage level.
        busbars = self._given.get_busbar_sections().drop_duplicates("bus_id")
        of_busbar = {each.bus_id: each.name or each.Index for each in busbars.itertuples()}
        of_nodes = [of_busbar.get(*each) for each in zip(own.index, levels["name"], strict=True)]
        names = np.where(own.has_nodes, of_nodes, own["name"]).tolist()
        area, is_isolated = self._areas(own), np.zeros(len(own), bool)
        least = column(levels, "low_voltage_limit", 0.9 * kv) / kv
        most = column(levels, "high_voltage_limit", 1.1 * kv) / kv
        for row, number in enumerate(own.number):
            if record := self._records.get(number):
                names[row], kind, area[row], least[row], most[row] = record
                is_isolated[row] = kind == _ISOLATED
        elements = [
            element("bus", str(number), name)._replace(key=number)
            if has_number
            else element("bus", key, name)
            for key, number, name, has_number in zip(
                own.index, own.number.tolist(), names, is_stated, strict=True
            )
        ]
        built.add(
            "bus",
            elements,
            BUS_I=own.number,
            BUS_TYPE=np.where(is_live, 1, _ISOLATED),
            BUS_AREA=area,
            BASE_KV=kv,
            VMIN=least.round(12),
            VMAX=most.round(12),
        )
        built.note(
            "these are of type 4, but pypowsybl keeps them in service with what is attached",
            compress(elements, is_isolated & is_live),
            Data.BASIC,
        )
        if self._records:
            built.note(
                "open switches split these off the file's buses, so they have new numbers",
                (
                    each
                    for each, has_number in zip(elements, is_stated, strict=True)
                    if not has_number
                ),
                Data.BASIC,
            )
        built.note(
            "the switches between nodes stay as they are, in these voltage levels",
            own.voltage_level_id[own.has_nodes].unique(),
            Data.SWITCHES,
        )
        places = self._given.get_extensions("substationPosition")
        if len(places):
            points = places[["longitude", "latitude"]].reindex(levels.substation_id)
            built.positions = points.to_numpy(float)

    def _areas(self, own: Any) -> Ints:
        """Returns the number of each bus's control area, which is 0 outside all of them."""
        areas = self._given.get_areas()
        ids = areas.index[areas.area_type == "ControlArea"].tolist()
        members = self._given.get_areas_voltage_levels()
        members = members[members.index.isin(ids)]
        if members.empty:
            return np.ones(len(own), np.int64)
        if all(re.fullmatch(r"A\d{1,15}", each) for each in ids):
            number = {each: int(each[1:]) for each in ids}
        else:
            number = dict(zip(ids, count(1), strict=False))
            named = (f"{at} is {each}" for each, at in number.items())
            self._built.note("the areas are numbered in their order", named, Data.AREAS)
        of_level = dict(zip(members.voltage_level_id, members.index.map(number), strict=True))
        return np.array([of_level.get(each, 0) for each in own.voltage_level_id], np.int64)
