"""A PyPSA network's tables at one snapshot, with a placeholder and a flaw for each bad value."""

from collections.abc import Callable, Mapping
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
STORAGE = ("storage_units", "stores")
ROUNDING = 1e-9

_COSTS = "marginal_cost marginal_cost_quadratic"
_OF_A_UNIT = f"p_min_pu p_max_pu p_set ramp_limit_up ramp_limit_down stand_by_cost {_COSTS}"
_OF_STORAGE = f"p_set standing_loss marginal_cost_storage {_COSTS}"
HOURLY = {
    "lines": "s_max_pu",
    "transformers": "s_max_pu",
    "generators": _OF_A_UNIT,
    "loads": "p_set",
    "links": f"{_OF_A_UNIT} efficiency",
    "storage_units": f"{_OF_STORAGE} p_min_pu p_max_pu p_dispatch_set p_store_set inflow "
    "spill_cost state_of_charge_set efficiency_store efficiency_dispatch",
    "stores": f"{_OF_STORAGE} e_min_pu e_max_pu e_set",
}
"""The attributes whose time series a dispatch reads."""

BadCells = Mapping[tuple[str, str], Mapping[str, str]]
"""What is wrong with the cells of a file, by table and attribute, and then by element."""

Cells = tuple[str, Ints, str]
"""A table of the Network, the row there of each element, and a column."""

# What a flaw concerns besides, if its element is inactive. No study can activate other elements.
_IF_INACTIVE = dict.fromkeys([*BRANCHES, *TYPES], Data.OPEN_BRANCHES) | {"generators": Data.UNUSED}
_FLAG = TypeAdapter(bool)


def as_flag(cell: Any) -> bool:
    """Reads `yes`, `False`, `1.0` and the like. Raises ValueError for anything else."""
    return _FLAG.validate_python(float(cell) if is_number(cell) else cell)


def is_hourly(kind: str, key: str) -> bool:
    return key.rstrip("0123456789") in HOURLY.get(kind, "").split()


class Snapshot:
    """The tables of a network at one snapshot. It collects the problems of the values read."""

    def __init__(
        self,
        built: Assembly,
        static: Mapping[str, Any],
        bad_cells: BadCells,
        period: int | None,
        varying: Callable[[str, str], Any] = lambda kind, key: None,
    ) -> None:
        """`varying` gives an attribute at the snapshot, by element, where it has a time series."""
        self.built, self.bad_cells, self.period, self.varying = built, bad_cells, period, varying
        self.faults: list[str] = []
        """The structural problems, for which every study is refused."""
        self.flaws: list[Note] = []
        self.tables = {kind: Table(self, kind, each) for kind, each in static.items()}
        self.buses = self.tables["buses"]


class Table:
    """The elements of one PyPSA component."""

    def __init__(self, snapshot: Snapshot, kind: str, static: Any) -> None:
        self._snapshot, self.kind = snapshot, kind
        self.static = static if static.index.is_unique else static[~static.index.duplicated()]
        self.names: list[str] = self.static.index.astype(str).tolist()
        if kind not in LEFT_OUT:
            snapshot.faults += [
                f"{snapshot.built.file}: {COMPONENTS[kind]} {name} is listed twice"
                for name in static.index[static.index.duplicated()]
            ]
        self.is_active: Bools = np.ones(len(self.names), bool)
        self.is_active = self.activity(snapshot.period)

    def elements(self, chosen: Bools | None = None) -> list[Element]:
        rows = range(len(self.names)) if chosen is None else np.flatnonzero(chosen).tolist()
        return [Element(COMPONENTS[self.kind], self.names[row]) for row in rows]

    def warn(self, what: str, chosen: Bools, concerns: Data | None = None) -> None:
        """Warns of the chosen elements that are active."""
        self._snapshot.built.note(what, self.elements(chosen & self.is_active), concerns)

    def flag(self, cause: str, chosen: Bools, concerns: Data) -> None:
        """Records a flaw in each of the chosen elements."""
        for row in np.flatnonzero(chosen).tolist():
            self.flaw(row, self.about(row, cause), concerns)

    def texts(self, key: str) -> Any:
        return self.static[key].fillna("").astype(str).to_numpy()

    def buses(self, key: str = "bus", where: Bools | bool = True) -> Ints:
        """Returns the row of each element's bus. It must be known `where` it is used."""
        rows = self._snapshot.buses.static.index.get_indexer(self.static[key])
        self._snapshot.faults += [
            self.about(row, f"unknown {key} '{self.static[key].iloc[row]}'")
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
        cell: Cells | None = None,
    ) -> Floats:
        """Returns an attribute of each element, and records the flaws `where` it is used.

        NaN is a flaw unless `unset` gives its meaning, and so is infinity unless it `is_limit`.
        A flaw's value is `unset`, or else the `placeholder`. `cell` is the table, the rows and the
        column of the Network whose values stand for this attribute alone.
        """
        cells = self._cells(key)
        values, is_unset = as_floats(cells), pd.isna(cells.to_numpy())
        is_bad = np.isnan(values) if is_limit else ~np.isfinite(values)
        if unset is not None:
            is_bad &= ~is_unset
        in_file, is_bad_in_file = self._bad_cells(key)
        is_bad |= is_bad_in_file
        hourly = self._read_hourly(key) if is_bad.any() else ()
        for row in np.flatnonzero(is_bad & where).tolist():
            found = "NaN" if is_unset[row] else f"'{cells.iloc[row]}', not a number"
            found = "infinite" if np.isinf(values[row]) else found
            text = in_file.get(self.names[row]) or self.about(row, f"{key} is {found}")
            scope = Data.ONE_SNAPSHOT if self.static.index[row] in hourly else Data.BASIC
            self.flaw(row, text, concerns | scope, cell)
        return np.where(is_bad | is_unset, placeholder if unset is None else unset, values)

    def given_numbers(self, key: str) -> Floats:
        """Returns an attribute that no result depends on, with NaN for text."""
        return as_floats(self._cells(key))

    def flags(self, key: str, concerns: Data, unset: bool = False) -> Bools:
        """Returns an attribute that is true or false, and records its flaws."""
        cells, (in_file, is_bad_in_file) = self._cells(key), self._bad_cells(key)
        for row in np.flatnonzero(is_bad_in_file).tolist():
            self.flaw(row, in_file[self.names[row]], concerns)
        if cells.dtype.kind in "biuf":
            return cells.fillna(float(unset)).to_numpy(float) > 0
        values = np.full(len(cells), unset)
        for row in np.flatnonzero(cells.notna()).tolist():
            try:
                values[row] = as_flag(cells.iloc[row])
            except ValueError:
                cause = f"{key} is '{cells.iloc[row]}', not true or false"
                self.flaw(row, self.about(row, cause), concerns)
        return values

    def states(self, *keys: str, other_than: float = np.nan) -> Bools:
        """Returns whether each element gives a finite value, or text, for any of these keys."""
        is_stated = np.zeros(len(self.names), bool)
        for key in keys:
            cells = self._cells(key)
            values = as_floats(cells)
            is_stated |= pd.notna(cells.to_numpy()) & ~np.isinf(values) & (values != other_than)
            is_stated |= self._bad_cells(key)[1]
        return is_stated

    def _cells(self, key: str) -> Any:
        """Returns an attribute as it was given, taken at the snapshot if it varies in time."""
        index = self.static.index
        cells = self.static[key] if key in self.static else pd.Series(np.nan, index)
        if (varying := self._snapshot.varying(self.kind, key)) is None:
            return cells
        return varying.reindex(index).where(index.isin(varying.index), cells)

    def _read_hourly(self, key: str) -> Any:
        """Returns the elements whose time series a dispatch reads anew, in its own hours."""
        varying = self._snapshot.varying(self.kind, key) if is_hourly(self.kind, key) else None
        return () if varying is None else varying.index

    def _bad_cells(self, key: str) -> tuple[Mapping[str, str], Bools]:
        found = self._snapshot.bad_cells.get((self.kind, key), {})
        is_bad = self.static.index.isin(list(found)) if found else np.zeros(len(self.names), bool)
        return found, is_bad

    def activity(self, period: int | None) -> Bools:
        """Returns whether each element is active in this investment period."""
        is_active = self.flags("active", Data.BASIC, True)
        if period is None:
            return is_active
        built = self.numbers("build_year", Data.BASIC, unset=-np.inf, where=is_active)
        years = self.numbers("lifetime", Data.BASIC, unset=np.inf, is_limit=True, where=is_active)
        return is_active & (built <= period) & ~(built + years <= period)

    def about(self, row: int, cause: str) -> str:
        return f"{self._snapshot.built.file}: {COMPONENTS[self.kind]} {self.names[row]}: {cause}"

    def flaw(self, row: int, text: str, concerns: Data, cells: Cells | None = None) -> None:
        cell = cells and Cell(cells[0], int(cells[1][row]), cells[2])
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


def scaled(shares: Floats, size: Floats) -> Floats:
    """Returns these shares of each size. None of an infinite size is 0."""
    return shares * (size if np.isfinite(size).all() else np.where(shares == 0, 0, size))


def is_outside(set_point: Floats, least: Floats, most: Floats) -> Bools:
    margin = ROUNDING * (1 + np.abs(set_point))
    return (set_point < least - margin) | (set_point > most + margin)


def as_floats(cells: Any) -> Floats:
    """Returns the cells as numbers, with NaN for text."""
    if cells.dtype == np.float64:
        return cells.to_numpy()
    return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
