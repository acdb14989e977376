"""Assembles another tool's elements into a Network, and reports what could not be converted."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Bools, Complexes, Floats
from ..errors import list_some
from ..network.network import Element, Network
from ..network.notes import Cell, Data, Note
from ..network.units import Unit
from .matpower import columns
from .matpower.case import network_of
from .matpower.structs import fields_of

_MATPOWER = {"bus": columns.BUS, "gen": columns.GEN, "branch": f"{columns.BRANCH} ANGMIN ANGMAX"}
# For `Source.non_load_mva`, `Source.is_flexible_load` and `Source.branch_shunt_pu`.
_EXTRA = {"bus": "NON_LOAD_P NON_LOAD_Q", "gen": "FLEXIBLE_LOAD", "branch": "F_G F_B T_G T_B"}
_COLUMNS = {table: f"{names} {_EXTRA[table]}" for table, names in _MATPOWER.items()}
_DEFAULTS = {"BUS_TYPE": 1, "BUS_AREA": 1, "VM": 1, "ZONE": 1, "VMAX": 1.1, "VMIN": 0.9, "VG": 1}
_CLOCK_STEP_DEG = 30


def column(table: Any, name: str, default: Any) -> Floats:
    """Returns a column of a pandas table, with the default for missing values or columns."""
    values = table[name].to_numpy(float, na_value=np.nan) if name in table else np.nan
    return np.where(np.isnan(values), default, values) + np.zeros(len(table))


def is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


class Assembly:
    """MATPOWER's tables `bus`, `gen` and `branch`, which a reader fills with its tool's elements.

    Beside MATPOWER's columns, a table has those of `_EXTRA`. A rating of `inf` is no limit, and one
    of 0 allows no flow.
    """

    def __init__(self, file: str, base_mva: float) -> None:
        self.file, self.base_mva = file, base_mva
        self.tables = {name: np.zeros((0, len(each.split()))) for name, each in _COLUMNS.items()}
        self.labels: dict[str, list[str]] = {name: [] for name in _COLUMNS}
        self.elements: dict[str, list[Element]] = {name: [] for name in _COLUMNS}
        self.costs: list[list[float]] = []
        """A `gencost` row for each generator. The rows may differ in length."""
        self.storage: list[Unit] = []
        """The storage that is held at its set-point, as part of a bus's load."""
        self.positions: Floats | None = None
        self.warnings: list[str] = []
        self._notes: list[Note] = []
        self._merged: list[tuple[Element, int, int]] = []

    def add(
        self, table: str, elements: Sequence[Element], labels: Sequence[str] = (), **values: Any
    ) -> None:
        """Appends a row for each element, from named columns. `labels` are for messages."""
        defaults = _DEFAULTS | {"MBASE": self.base_mva, "RATE_A": np.inf}
        rows = np.zeros((len(elements), self.tables[table].shape[1]))
        for at, name in enumerate(_COLUMNS[table].split()):
            rows[:, at] = values.get(name, defaults.get(name, 0))
        self.tables[table] = np.vstack([self.tables[table], rows])
        self.labels[table] += labels or map(str, elements)
        self.elements[table] += elements

    def add_storage(
        self, elements: Sequence[Element | None], buses: Any, output_mva: Any, *limits: Any
    ) -> None:
        """Records storage that a bus's load holds. The columns are those of `Unit`, in order."""
        columns = (np.asarray(each).tolist() for each in (output_mva, *limits))
        self.storage += map(Unit, elements, map(int, buses), *columns)

    def column(self, table: str, name: str) -> Floats:
        """Returns a writable view of a column."""
        return self.tables[table][:, _COLUMNS[table].split().index(name)]

    def branches(self, chosen: Bools) -> list[str]:
        return list(compress(self.labels["branch"], chosen))

    def keep_branches(self, is_kept: Bools, why_not: str = "") -> None:
        self.note(why_not, self.branches(~is_kept) if why_not else ())
        self.tables["branch"] = self.tables["branch"][is_kept]
        self.labels["branch"] = self.branches(is_kept)
        self.elements["branch"] = list(compress(self.elements["branch"], is_kept))

    def fuse(self, is_switch: Bools) -> None:
        """Merges buses joined by closed switches into the first of them."""
        bus, lines, units = (self.tables[name] for name in ("bus", "branch", "gen"))
        at = {number: row for row, number in enumerate(self.column("bus", "BUS_I").tolist())}
        start, end = (np.array([at[each] for each in lines[:, side]], int) for side in (0, 1))
        kind = self.column("bus", "BUS_TYPE")
        joins = (
            is_switch
            & (self.column("branch", "BR_STATUS") > 0)
            & (kind[start] < 4)
            & (kind[end] < 4)
        )
        if not joins.any():
            return
        graph = sparse.coo_array((joins[joins], (start[joins], end[joins])), (len(bus), len(bus)))
        part = connected_components(graph, directed=False)[1]
        first = np.unique(part, return_index=True)[1][part]
        is_kept = first == np.arange(len(bus))
        for names, merge in (
            ("PD QD GS BS NON_LOAD_P NON_LOAD_Q", np.add),
            ("BUS_TYPE VMIN", np.maximum),
            ("VMAX", np.minimum),
        ):
            for values in (self.column("bus", name) for name in names.split()):
                merge.at(values, first[~is_kept], values[~is_kept])
        lines[:, 0], lines[:, 1] = bus[first[start], 0], bus[first[end], 0]
        units[:, 0] = bus[first[[at[each] for each in units[:, 0]]], 0]
        self.storage = [u._replace(bus=int(bus[first[at[u.bus]], 0])) for u in self.storage]
        gone, labels = np.flatnonzero(~is_kept), self.labels["bus"]
        moves = (f"{bus[row, 0]:.0f} into {bus[first[row], 0]:.0f}" for row in gone)
        self.note("buses that closed switches join are fused, with no limit between them", moves)
        for row in gone:
            labels[first[row]] += f" + {labels[row]}"
            self._merged += [(self.elements["bus"][row], int(bus[row, 0]), int(bus[first[row], 0]))]
        self.elements["bus"] = list(compress(self.elements["bus"], is_kept))
        self.tables["bus"], self.labels["bus"] = bus[is_kept], list(compress(labels, is_kept))
        self.positions = None if self.positions is None else self.positions[is_kept]
        is_within = first[start] == first[end]
        self.note("closed switches short these out", self.branches(is_within & ~is_switch))
        self.keep_branches(~is_within)

    def note_negative_loads(self, elements: Sequence[Element], buses: Any, mw: Any) -> None:
        """Warns of the negative loads that share a bus with a load, for `restore`."""
        buses, mw = np.asarray(buses), np.asarray(mw)
        offsets = (mw < 0) & np.isin(buses, buses[mw > 0])
        self.note(
            "these negative loads offset other load at their bus, which then counts less as "
            "unserved; a generator would not",
            compress(elements, offsets),
            Data.SWITCHES,
        )

    def note(
        self, what: str, elements: Iterable[object] | None = None, concerns: Data | None = None
    ) -> None:
        """Records a warning about these elements, unless the list is empty.

        With `concerns`, only the studies that read that data give it. One without, or with just
        `HELD_DEVICES` or just `ONE_SNAPSHOT`, is part of the hash by which a checkpoint knows the
        network. So a new warning needs `Data.BASIC`, or other flags, or both of those two.
        """
        named = None if elements is None else list_some(elements)
        if named != "":
            self.warnings.append(text := f"{self.file}: {what}{f': {named}' if named else ''}")
            self._notes += [] if concerns is None else [Note(text, concerns)]

    def flaw(self, problem: str, concerns: Data, cell: Cell | None = None) -> None:
        """Records an error for the studies that read this data, which now holds a placeholder."""
        self._notes.append(Note(f"{self.file}: {problem}", concerns, True, cell))

    def network(self, **source: Any) -> Network:
        """Returns the network. The keywords are further fields of its `source`."""
        self._without_vector_groups()
        width = max(map(len, self.costs), default=0)
        costs = [row + [0] * (width - len(row)) for row in self.costs]
        tables = {name: self.tables[name][:, : len(_MATPOWER[name].split())] for name in _COLUMNS}
        case = {"version": "2", "baseMVA": self.base_mva, **tables, "gencost": costs}
        origins = {name: (self.labels[name], self.elements[name]) for name in _COLUMNS}
        network = network_of(self.file, fields_of(self.file, case), origins)
        has_no_capacity = self.column("branch", "RATE_A") == 0
        rating_mw = np.where(has_no_capacity, 0, network.branches.rating_mw)
        shunt_pu = np.column_stack([self._complex("branch", f"{end}_G {end}_B") for end in "FT"])
        own = replace(
            network.source,
            positions=self.positions,
            branch_shunt_pu=shunt_pu if shunt_pu.any() else None,
            non_load_mva=self._complex("bus", "NON_LOAD_P NON_LOAD_Q"),
            is_flexible_load=self.column("gen", "FLEXIBLE_LOAD") > 0,
            storage=tuple(self.storage),
            merged_buses=tuple(self._merged),
            notes=(*self._notes, *network.source.notes),
            **source,
        )
        return replace(
            network,
            branches=replace(network.branches, rating_mw=rating_mw),
            source=own,
            left_out=tuple(self.warnings),
        )

    def _complex(self, table: str, names: str) -> Complexes:
        real, imaginary = (self.column(table, name) for name in names.split())
        return real + 1j * imaginary

    def _without_vector_groups(self) -> None:
        """Removes vector-group phase shifts, such as 150 degrees, if all paths agree on them.

        They then move no power, but would make a power flow from a flat start fail.
        """
        shift = self.column("branch", "SHIFT")
        turns = np.round(np.nan_to_num(shift) / _CLOCK_STEP_DEG) * _CLOCK_STEP_DEG
        around: dict[float, list[tuple[float, float]]] = {}
        for (start, end), turn in zip(self.tables["branch"][:, :2].tolist(), turns, strict=True):
            around.setdefault(start, []).append((end, -turn))
            around.setdefault(end, []).append((start, turn))
        angle: dict[float, float] = {}
        for first in around:
            reached = [] if first in angle else [first]
            angle.setdefault(first, 0)
            for bus in reached:
                for other, turn in around[bus]:
                    reached += [] if other in angle else [other]
                    if angle.setdefault(other, angle[bus] + turn) != angle[bus] + turn:
                        return
        shift -= turns
