"""Gathers another tool's elements into a Network, and names what could not be taken."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from ..arrays import Bools, Floats
from ..errors import InputError, list_some
from ..matpower import columns
from ..matpower.case import network_of
from ..matpower.structs import fields_of
from ..network import Network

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
    """The other tool's remarks are about work of its own that the user never asked for."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(level)


@contextmanager
def converting(tool: str, file: object) -> Iterator[None]:
    """Whatever that tool raises on a network is the network's fault."""
    try:
        with quietly():
            yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        raise InputError(f"{file}: not a whole {tool} network ({cause:.300})") from error


def column(table: Any, name: str, default: Any) -> Floats:
    """Of a pandas table, with the default where it is empty or absent."""
    values = table[name].to_numpy(float, na_value=np.nan) if name in table else np.nan
    return np.where(np.isnan(values), default, values) + np.zeros(len(table))


class Assembly:
    def __init__(self, file: str, base_mva: float) -> None:
        self.file, self.base_mva = file, base_mva
        self.tables = {name: np.zeros((0, len(each.split()))) for name, each in _COLUMNS.items()}
        self.labels: dict[str, list[str]] = {name: [] for name in _COLUMNS}
        self.costs: list[list[float]] = []
        """A row of `gencost` for each generator, of any length."""
        self._notes: list[str] = []

    def add(self, table: str, labels: Sequence[str], **values: Any) -> None:
        """Rows from columns under MATPOWER's names."""
        defaults = _DEFAULTS | {"MBASE": self.base_mva}
        rows = np.zeros((len(labels), self.tables[table].shape[1]))
        for at, name in enumerate(_COLUMNS[table].split()):
            rows[:, at] = values.get(name, defaults.get(name, 0))
        self.tables[table] = np.vstack([self.tables[table], rows])
        self.labels[table] += labels

    def column(self, table: str, name: str) -> Floats:
        """A view, through which it can be changed."""
        return self.tables[table][:, _COLUMNS[table].split().index(name)]

    def keep_branches(self, is_kept: Bools) -> None:
        self.tables["branch"] = self.tables["branch"][is_kept]
        self.labels["branch"] = [self.labels["branch"][at] for at in np.flatnonzero(is_kept)]

    def note(self, what: str, elements: Iterable[object] | None = None) -> None:
        """Of these elements, if there are any."""
        named = None if elements is None else list_some(elements)
        if named != "":
            self._notes.append(f"{self.file}: {what}{f': {named}' if named else ''}")

    def network(self, **source: Any) -> Network:
        self._without_vector_groups()
        width = max(map(len, self.costs), default=0)
        costs = [row + [0] * (width - len(row)) for row in self.costs]
        case = {"version": "2", "baseMVA": self.base_mva, **self.tables, "gencost": costs}
        network = network_of(self.file, fields_of(self.file, case), self.labels)
        source = {"source": replace(network.source, **source), "left_out": tuple(self._notes)}
        return replace(network, **source)

    def _without_vector_groups(self) -> None:
        """A winding's 150 degrees move no power if every path agrees, but defeat a flat start."""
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
