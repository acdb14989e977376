"""A PyPSA network's tables at one snapshot, with a placeholder and a flaw for each bad value."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from ...arrays import Bools, Floats, Ints
from ...network.network import Element
from ...network.notes import Cell, Data, Note
from ..assembly import Assembly, is_number

TAKEN = {
    "buses": "Bus",
    "lines": "Line",
    "transformers": "Transformer",
    "generators": "Generator",
    "loads": "Load",
    "shunt_impedances": "ShuntImpedance",
    "links": "Link",
    "storage_units": "StorageUnit",
    "stores": "Store",
}
TYPES = {"line_types": "LineType", "transformer_types": "TransformerType"}
LEFT_OUT = {"processes": "Process", "global_constraints": "GlobalConstraint"}
COMPONENTS = TAKEN | TYPES | LEFT_OUT
BRANCHES = ("lines", "transformers")

BadCells = Mapping[tuple[str, str], Mapping[str, str]]
"""What is wrong with the cells of a file, by table and attribute, and then by element."""

# What a flaw concerns besides, if its element is inactive. No study can activate other elements.
_IF_INACTIVE = dict.fromkeys([*BRANCHES, *TYPES], Data.OPEN_BRANCHES) | {"generators": Data.UNUSED}
_FLAG = TypeAdapter(bool)


def as_flag(cell: Any) -> bool:
    """Reads `yes`, `False`, `1.0` and the like. Raises ValueError for anything else."""
    return _FLAG.validate_python(float(cell) if is_number(cell) else cell)


class Snapshot:
    """The tables of a network at one snapshot. It collects the problems of the values read."""

    def __init__(self, given: Any, position: int, built: Assembly, bad_cells: BadCells) -> None:
        self.given, self.built, self.bad_cells = given, built, bad_cells
        self.position, self.when = position, given.snapshots[position]
        self.period = self.when[0] if len(given.investment_periods) else None
        self.faults: list[str] = []
        """The structural problems, for which every study is refused."""
        self.flaws: list[Note] = []
        self.tables = {kind: Table(self, kind) for kind in COMPONENTS if hasattr(given.c, kind)}
        self.buses = self.tables["buses"]


class Table:
    """The elements of one PyPSA component."""

    def __init__(self, snapshot: Snapshot, kind: str) -> None:
        self._snapshot, self.kind = snapshot, kind
        static = snapshot.given.c[kind].static
        self.static = static[~static.index.duplicated()]
        self.names: list[str] = self.static.index.astype(str).tolist()
        if kind not in LEFT_OUT:
            snapshot.faults += [
                f"{snapshot.built.file}: {COMPONENTS[kind]} {name} is listed twice"
                for name in static.index[static.index.duplicated()]
            ]
        self.is_active: Bools = np.ones(len(self.names), bool)
        self.is_active = self._activity()

    def elements(self, chosen: Bools | None = None) -> list[Element]:
        rows = range(len(self.names)) if chosen is None else np.flatnonzero(chosen).tolist()
        return [Element(COMPONENTS[self.kind], self.names[row]) for row in rows]

    def warn(self, what: str, chosen: Bools, concerns: Data | None = None) -> None:
        """Warns of the chosen elements that are active."""
        self._snapshot.built.note(what, self.elements(chosen & self.is_active), concerns)

    def flag(self, cause: str, chosen: Bools, concerns: Data) -> None:
        """Records a flaw in each of the chosen elements."""
        for row in np.flatnonzero(chosen).tolist():
            self._flaw(row, self._about(row, cause), concerns)

    def texts(self, key: str) -> Any:
        return self.static[key].fillna("").astype(str).to_numpy()

    def buses(self, key: str = "bus", where: Bools | bool = True) -> Ints:
        """Returns the row of each element's bus. It must be known `where` it is used."""
        rows = self._snapshot.buses.static.index.get_indexer(self.static[key])
        self._snapshot.faults += [
            self._about(row, f"unknown {key} '{self.static[key].iloc[row]}'")
            for row in np.flatnonzero((rows < 0) & where).tolist()
        ]
        return rows.clip(0)

    def numbers(
        self,
        key: str,
        concerns: Data,
        *,
        unset: float | None = None,
        placeholder: float = 0,
        is_limit: bool = False,
        where: Bools | bool = True,
        cell: tuple[str, Ints, str] | None = None,
    ) -> Floats:
        """Returns an attribute of each element, and records the flaws `where` it is used.

        NaN is a flaw unless `unset` gives its meaning, and so is infinity unless it `is_limit`.
        A flaw's value is `unset`, or else the `placeholder`. `cell` is the table, the rows and the
        column of the Network whose values stand for this attribute alone.
        """
        cells = self._cells(key)
        values, is_unset = _as_floats(cells), cells.isna().to_numpy()
        is_bad = np.isnan(values) if is_limit else ~np.isfinite(values)
        if unset is not None:
            is_bad &= ~is_unset
        in_file, is_bad_in_file = self._bad_cells(key)
        is_bad |= is_bad_in_file
        for row in np.flatnonzero(is_bad & where).tolist():
            found = "NaN" if is_unset[row] else f"'{cells.iloc[row]}', not a number"
            found = "infinite" if np.isinf(values[row]) else found
            text = in_file.get(self.names[row]) or self._about(row, f"{key} is {found}")
            self._flaw(row, text, concerns, cell and Cell(cell[0], int(cell[1][row]), cell[2]))
        return np.where(is_bad | is_unset, placeholder if unset is None else unset, values)

    def given_numbers(self, key: str) -> Floats:
        """Returns an attribute that no result depends on, with NaN for text."""
        return _as_floats(self._cells(key))

    def flags(self, key: str, concerns: Data, unset: bool = False) -> Bools:
        """Returns an attribute that is true or false, and records its flaws."""
        cells, (in_file, is_bad_in_file) = self._cells(key), self._bad_cells(key)
        for row in np.flatnonzero(is_bad_in_file).tolist():
            self._flaw(row, in_file[self.names[row]], concerns)
        if cells.dtype.kind in "biuf":
            return cells.fillna(float(unset)).to_numpy(float) > 0
        values = np.full(len(cells), unset)
        for row in np.flatnonzero(cells.notna()).tolist():
            try:
                values[row] = as_flag(cells.iloc[row])
            except ValueError:
                cause = f"{key} is '{cells.iloc[row]}', not true or false"
                self._flaw(row, self._about(row, cause), concerns)
        return values

    def states(self, *keys: str, other_than: float = np.nan) -> Bools:
        """Returns whether each element gives a finite value, or text, for any of these keys."""
        is_stated = np.zeros(len(self.names), bool)
        for key in keys:
            cells = self._cells(key)
            values = _as_floats(cells)
            is_stated |= cells.notna().to_numpy() & ~np.isinf(values) & (values != other_than)
            is_stated |= self._bad_cells(key)[1]
        return is_stated

    def _cells(self, key: str) -> Any:
        """Returns an attribute as it was given, taken at the snapshot if it varies in time."""
        index = self.static.index
        cells = self.static[key] if key in self.static else pd.Series(np.nan, index)
        series = self._snapshot.given.c[self.kind].dynamic.get(key)
        if series is None or series.empty:
            return cells
        # A label may repeat, as an hour does when the clocks go back.
        at_snapshot = series[~series.index.duplicated()] if series.index.has_duplicates else series
        varying = at_snapshot.reindex([self._snapshot.when]).iloc[0].reindex(index)
        return varying.where(index.isin(series.columns), cells)

    def _bad_cells(self, key: str) -> tuple[Mapping[str, str], Bools]:
        found = self._snapshot.bad_cells.get((self.kind, key), {})
        return found, self.static.index.isin(list(found))

    def _activity(self) -> Bools:
        is_active, period = self.flags("active", Data.BASIC, True), self._snapshot.period
        if period is None:
            return is_active
        built = self.numbers("build_year", Data.BASIC, unset=-np.inf, where=is_active)
        years = self.numbers("lifetime", Data.BASIC, unset=np.inf, is_limit=True, where=is_active)
        return is_active & (built <= period) & ~(built + years <= period)

    def _about(self, row: int, cause: str) -> str:
        return f"{self._snapshot.built.file}: {COMPONENTS[self.kind]} {self.names[row]}: {cause}"

    def _flaw(self, row: int, text: str, concerns: Data, cell: Cell | None = None) -> None:
        if self.is_active[row]:
            self._snapshot.flaws.append(Note(text, concerns, True, cell))
        elif self.kind in _IF_INACTIVE:
            self._snapshot.flaws.append(Note(text, concerns | _IF_INACTIVE[self.kind], True, cell))


class Capacity:
    """The capacity of each generator or branch. An extendable one has its optimised capacity."""

    def __init__(self, snapshot: Snapshot, table: Table, key: str, nominal: Floats) -> None:
        self._table, self._key = table, key
        concerns = Data.RATINGS if table.kind in BRANCHES else Data.OUTPUT_LIMITS
        self.is_extendable = is_extendable = table.flags(f"{key}_extendable", concerns)
        optimised = table.numbers(
            f"{key}_opt", concerns, unset=0, is_limit=True, where=is_extendable
        )
        self.is_solved = bool(
            optimised.any() or snapshot.tables["generators"].states("p_nom_opt", other_than=0).any()
        )
        fixed = table.numbers(f"{key}_set", concerns, unset=np.nan, where=is_extendable)
        self._is_fixed = is_extendable & ~np.isnan(fixed)
        self.size: Floats = np.select(
            [self._is_fixed, is_extendable & self.is_solved], [fixed, optimised], nominal
        )

    def warn(self) -> None:
        table, taken = self._table, f"{self._key}_opt" if self.is_solved else self._key
        table.warn(f"these are not extended past {taken}", self.is_extendable & ~self._is_fixed)
        has_costs = table.states("capital_cost", "overnight_cost", "fom_cost", other_than=0)
        table.warn("the cost of capacity is left out", self.is_extendable & has_costs, Data.COSTS)


def _as_floats(cells: Any) -> Floats:
    """Returns the cells as numbers, with NaN for text."""
    return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
