"""Assembles another tool's elements into a Network, and reports what could not be converted."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..arrays import Bools, Floats
from ..errors import InputError, list_some
from ..network.network import Network
from .matpower import columns
from .matpower.case import network_of
from .matpower.structs import fields_of

_COLUMNS = {"bus": columns.BUS, "gen": columns.GEN, "branch": columns.BRANCH}
_DEFAULTS = {"BUS_TYPE": 1, "BUS_AREA": 1, "VM": 1, "ZONE": 1, "VMAX": 1.1, "VMIN": 0.9, "VG": 1}
_CLOCK_STEP_DEG = 30


def imported(tool: str, file: object) -> Any:
    try:
        with quietly():
            return import_module(tool)
    except ImportError:
        raise InputError(f"{file}: reading it needs `pip install {tool}`") from None


@contextmanager
def quietly() -> Iterator[None]:
    """Silences the other tool's logs and warnings, which concern work the user did not ask for."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(level)


@contextmanager
def converting(tool: str, file: object) -> Iterator[None]:
    """Reports any exception that the other tool raises as an InputError about the network."""
    try:
        with quietly():
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{file}: not a whole {tool} network ({cause:.300})") from error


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
    def __init__(self, file: str, base_mva: float) -> None:
        self.file, self.base_mva = file, base_mva
        self.tables = {name: np.zeros((0, len(each.split()))) for name, each in _COLUMNS.items()}
        self.labels: dict[str, list[str]] = {name: [] for name in _COLUMNS}
        self.costs: list[list[float]] = []
        """A `gencost` row for each generator. The rows may differ in length."""
        self.positions: Floats | None = None
        self._notes: list[str] = []

    def add(self, table: str, labels: Sequence[str], **values: Any) -> None:
        """Appends rows to a table, from columns given under MATPOWER's names."""
        defaults = _DEFAULTS | {"MBASE": self.base_mva}
        rows = np.zeros((len(labels), self.tables[table].shape[1]))
        for at, name in enumerate(_COLUMNS[table].split()):
            rows[:, at] = values.get(name, defaults.get(name, 0))
        self.tables[table] = np.vstack([self.tables[table], rows])
        self.labels[table] += labels

    def column(self, table: str, name: str) -> Floats:
        """Returns a writable view of a column."""
        return self.tables[table][:, _COLUMNS[table].split().index(name)]

    def branches(self, chosen: Bools) -> list[str]:
        return list(compress(self.labels["branch"], chosen))

    def keep_branches(self, is_kept: Bools, why_not: str = "") -> None:
        self.note(why_not, self.branches(~is_kept) if why_not else ())
        self.tables["branch"] = self.tables["branch"][is_kept]
        self.labels["branch"] = self.branches(is_kept)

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
            ("PD QD GS BS", np.add),
            ("BUS_TYPE VMIN", np.maximum),
            ("VMAX", np.minimum),
        ):
            for values in (self.column("bus", name) for name in names.split()):
                merge.at(values, first[~is_kept], values[~is_kept])
        lines[:, 0], lines[:, 1] = bus[first[start], 0], bus[first[end], 0]
        units[:, 0] = bus[first[[at[each] for each in units[:, 0]]], 0]
        gone, labels = np.flatnonzero(~is_kept), self.labels["bus"]
        moves = (f"{bus[row, 0]:.0f} into {bus[first[row], 0]:.0f}" for row in gone)
        self.note("buses that closed switches join are fused, with no limit between them", moves)
        for row in gone:
            labels[first[row]] += f" + {labels[row]}"
        self.tables["bus"], self.labels["bus"] = bus[is_kept], list(compress(labels, is_kept))
        self.positions = None if self.positions is None else self.positions[is_kept]
        is_within = first[start] == first[end]
        self.note("closed switches short these out", self.branches(is_within & ~is_switch))
        self.keep_branches(~is_within)

    def note(self, what: str, elements: Iterable[object] | None = None) -> None:
        """Records a warning about these elements, unless the list is empty."""
        named = None if elements is None else list_some(elements)
        if named != "":
            self._notes.append(f"{self.file}: {what}{f': {named}' if named else ''}")

    def network(self, **source: Any) -> Network:
        self._without_vector_groups()
        width = max(map(len, self.costs), default=0)
        costs = [row + [0] * (width - len(row)) for row in self.costs]
        case = {"version": "2", "baseMVA": self.base_mva, **self.tables, "gencost": costs}
        network = network_of(self.file, fields_of(self.file, case), self.labels)
        own = replace(network.source, positions=self.positions, **source)
        return replace(network, source=own, left_out=tuple(self._notes))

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
