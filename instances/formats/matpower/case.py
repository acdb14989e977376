"""Converts the tables of a MATPOWER case to a Network."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError, raise_if_any
from ...files.text import read_text
from ...network.costs import CostCurve, PiecewiseCost, PolynomialCost
from ...network.network import (
    Branches,
    Buses,
    Element,
    Generators,
    Network,
    NetworkError,
    Origin,
    Source,
)
from ...network.notes import Cell, Data, Note
from . import columns
from .columns import Columns
from .interpreter import REQUIRED_FIELDS, Field, interpret
from .mat_file import read_mat
from .nodes import ScriptError, Table, Text
from .structs import fields_of

_REFERENCE, _ISOLATED = 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_READ = {"version", "baseMVA", "bus", "gen", "branch", "gencost", "ne_branch"}
# These fields are only labels, so no study's result depends on them.
_LABELS = {"areas", "bus_name", "gen_name", "branch_name", "gentype", "genfuel", "name"}
_KNOWN_EXTRAS = {
    "dcline": "DC lines",
    "dclinecost": "DC line costs",
    "storage": "storage",
    "switch": "switches",
    "reserves": "reserves",
    "if": "interface limits",
}
_COLUMN_NAMES = re.compile(r"^[ \t]*+%column_names%(.*+)\s*+\w++\.ne_branch\b", re.MULTILINE)
_PC1, _PC2, _CURVE_END = 10, 11, 16

Labels = Mapping[str, tuple[Sequence[str], Sequence[Element]]]
"""For each table, the labels and the elements of its rows."""


def read_matpower(path: str | Path) -> Network:
    """Reads a MATPOWER case of version 1 or 2.

    Parameters
    ----------
    path : str or Path
        A .m or .mat file. MATLAB is not needed.

    Returns
    -------
    Network
        Its `left_out` names the data that studies ignore, such as DC lines.

    Raises
    ------
    InputError
        If the file cannot be read or the case is invalid.
    """
    return read_case(Path(path), str(path)).checked()


def read_case(path: Path, name: str = "") -> Network:
    """Reads a case, and leaves each flaw in its values to the studies that read them."""
    name = name or str(path)
    if path.suffix.lower() == ".mat":
        return network_of(name, fields_of(name, read_mat(path)))
    text = read_text(path)
    try:
        fields = interpret(text)
    except ScriptError as error:
        raise InputError(f"{name}, line {error.line}: {error}") from None
    stated = _COLUMN_NAMES.search(text) if "ne_branch" in fields else None
    return network_of(name, fields, candidate_columns=stated[1] if stated else "")


def from_pypower(case: Mapping[str, Any], name: str = "pypower") -> Network:
    """Converts a PYPOWER case to a Network.

    Parameters
    ----------
    case : mapping
        MATPOWER's tables by name, in MATPOWER's units, as `pypower.api.case30()` returns them.
        `baseMVA`, `bus`, `gen` and `branch` are required.
    name : str, default "pypower"
        The network's name in messages and results.

    Returns
    -------
    Network

    Raises
    ------
    InputError
        If the case is incomplete or invalid.
    """
    return convert_pypower(case, name).checked()


def convert_pypower(case: Mapping[str, Any], name: str = "pypower") -> Network:
    """Converts a case, and leaves each flaw in its values to the studies that read them."""
    return network_of(name, fields_of(name, case))


def network_of(
    file: str,
    fields: dict[str, Field],
    labels: Labels | None = None,
    candidate_columns: str = "",
) -> Network:
    """Builds a Network from the fields of a case. `labels` gives the row names of each table."""
    raise_if_any(
        [
            f"{file}: not a whole MATPOWER case: it sets no mpc.{name}"
            for name in REQUIRED_FIELDS
            if name not in fields
        ]
    )
    return _Case(file, fields, labels or {}).network(candidate_columns)


class _Case:
    def __init__(self, file: str, fields: dict[str, Field], labels: Labels) -> None:
        self._file, self._labels = file, labels
        self._fields = fields
        self._problems: list[str] = []
        self._notes: list[Note] = []
        self._left_out: list[str] = []

    def network(self, candidate_columns: str) -> Network:
        base = self._values("baseMVA", 1)[1]
        if base.size != 1 or not 0 < base.item() < np.inf:
            raise InputError(f"{self._place('baseMVA')} must be one positive number")
        buses, generators = self._buses(), self._generators()
        branches = _branches(self._table("branch", columns.BRANCH, "ANGMIN ANGMAX"))
        new_branches, new_cost = self._new_branches(candidate_columns)
        self._note_extras()
        self._note_capability_curves(generators)
        try:
            network = Network(
                base.item(),
                buses,
                generators,
                branches,
                new_branches,
                new_cost,
                tuple(self._left_out),
                Source(self._tables(), notes=tuple(self._notes), defers_errors=not self._problems),
            )
        except InputError as error:
            self._problems += error.problems
        if self._problems:
            raise NetworkError(*self._problems).of(branches)
        return network

    def _tables(self) -> dict[str, Floats | tuple[str, ...]]:
        """Returns the case's numeric tables and lists of names."""
        tables: dict[str, Floats | tuple[str, ...]] = {}
        for name, field in self._fields.items():
            if isinstance(value := field.value, np.ndarray):
                tables[name] = value.astype(float, copy=False)
            elif isinstance(value, Table):
                cells = [cell for row in value.rows for cell in row]
                names = tuple(cell.value for cell in cells if isinstance(cell, Text))
                tables |= {name: names} if len(names) == len(cells) else {}
        if self._has_flows_for_angles(branch := self._values("branch", 0)[1]):
            tables["branch"] = branch[:, :11]
        return tables

    def _place(self, name: str) -> str:
        line = self._fields[name].line
        return f"{self._file}{f', line {line}' if line else ''}: mpc.{name}"

    def _values(self, name: str, width: int) -> tuple[Origin, Floats]:
        field = self._fields[name]
        if field.error:
            raise InputError(f"{self._file}, line {field.error.line}: {field.error}")
        if not isinstance(field.value, np.ndarray):
            raise InputError(f"{self._place(name)} holds text, not numbers")
        values = field.value.astype(float) if field.value.size else np.zeros((0, width))
        if values.shape[1] < width:
            raise InputError(f"{self._place(name)} has {values.shape[1]} columns but needs {width}")
        labels, elements = self._labels.get(name, ((), ()))
        lines = field.row_lines
        return Origin(self._file, f"mpc.{name}", lines, tuple(labels), tuple(elements)), values

    def _table(self, name: str, required: str, optional: str = "") -> Columns:
        origin, values = self._values(name, len(required.split()))
        if values.shape[1] < 13 or self._has_flows_for_angles(values):
            optional = ""
        return Columns(name, origin, values, f"{required} {optional}", self._problems, self._notes)

    def _has_flows_for_angles(self, branch: Floats) -> bool:
        # Version 1 has no angle limits, and a solved case stores its flows in those columns.
        version = getattr(self._fields.get("version"), "value", None)
        is_version_1 = version is None or getattr(version, "value", None) == "1"
        return is_version_1 and branch.shape[1] == 15

    def _buses(self) -> Buses:
        table = self._table("bus", columns.BUS)
        kind = table.whole("BUS_TYPE", range(1, 5))
        return Buses(
            origin=table.origin,
            number=table.whole("BUS_I"),
            in_service=kind != _ISOLATED,
            is_reference=kind == _REFERENCE,
            area=table.whole("BUS_AREA"),
            load_mw=table.number("PD"),
            load_mvar=table.number("QD"),
            shunt_mw=table.number("GS"),
            shunt_mvar=table.number("BS"),
            base_kv=table.number("BASE_KV"),
            min_voltage_pu=table.limit("VMIN"),
            max_voltage_pu=table.limit("VMAX"),
        )

    def _generators(self) -> Generators:
        table = self._table("gen", columns.GEN)
        bus = table.whole("GEN_BUS")
        return Generators(
            origin=table.origin,
            bus=bus,
            in_service=table.number("GEN_STATUS") > 0,
            output_mw=table.number("PG"),
            output_mvar=table.number("QG"),
            min_mw=table.limit("PMIN"),
            max_mw=table.limit("PMAX"),
            min_mvar=table.limit("QMIN"),
            max_mvar=table.limit("QMAX"),
            voltage_pu=table.number("VG"),
            costs=self._costs(len(bus)),
        )

    def _costs(self, generators: int) -> tuple[CostCurve, ...] | None:
        if "gencost" not in self._fields:
            return None
        try:
            origin, rows = self._values("gencost", 4)
        except InputError as error:
            self._notes.append(Note(str(error), Data.COSTS, True))
            return None
        if len(rows) == 0:
            return None
        curves, place = [], self._place("gencost")
        is_whole = len(rows) in (generators, 2 * generators)
        if len(rows) == 2 * generators:
            self._left_out.append(f"{place}: reactive power costs are left out")
        elif not is_whole:
            cause = f"{place} has {len(rows)} rows for {generators} generators"
            self._notes.append(Note(cause, Data.COSTS, True))
        for index, row in enumerate(rows[:generators]):
            try:
                curves.append(cost_curve(row))
            except ValueError as error:
                curves.append(PolynomialCost(()))
                cell = Cell("generators", index, "costs")
                self._notes.append(Note(f"{origin.row(index)}: {error}", Data.COSTS, True, cell))
        return tuple(curves) if is_whole else None

    def _new_branches(self, stated: str) -> tuple[Branches | None, tuple[float, ...]]:
        if "ne_branch" not in self._fields:
            return None, ()
        try:
            return self._candidates(stated.upper() or columns.NEW_BRANCH)
        except InputError as error:
            self._notes += [Note(each, Data.CANDIDATES, True) for each in error.problems]
            return None, ()

    def _candidates(self, names: str) -> tuple[Branches, tuple[float, ...]]:
        needed = ("F_BUS", "T_BUS", "BR_X", "RATE_A", "BR_STATUS", "CONSTRUCTION_COST")
        if missing := [name.lower() for name in needed if name not in names.split()]:
            raise InputError(f"{self._place('ne_branch')} lacks the columns {', '.join(missing)}")
        problems: list[str] = []
        origin, values = self._values("ne_branch", len(names.split()))
        table = Columns("ne_branch", origin, values, names, problems, [])
        lines, cost = _branches(table), table.number("CONSTRUCTION_COST")
        raise_if_any([*problems, *origin.flag(cost < 0, "the cost {} is negative", cost)])
        return lines, tuple(cost.tolist())

    def _note_capability_curves(self, units: Generators) -> None:
        """MATPOWER's AC OPF applies a curve where PC1 and PC2 differ."""
        values = self._values("gen", 0)[1]
        if values.shape[1] < _CURVE_END:
            return
        rows = np.flatnonzero(units.in_service & (np.abs(values[:, _PC1] - values[:, _PC2]) > 0))
        if len(rows):
            named = units.origin.listed(rows, rows + 1)
            text = f"{self._place('gen')}: capability curves are left out, in rows {named}"
            self._left_out.append(text)
            self._notes.append(Note(text, Data.REACTIVE_LIMITS))

    def _note_extras(self) -> None:
        seen = _READ | _LABELS
        for name, field in self._fields.items():
            top = name.split(".")[0]
            is_empty = (isinstance(field.value, np.ndarray) and field.value.size == 0) or (
                isinstance(field.value, Table) and not field.value.rows
            )
            if top not in seen and not is_empty:
                seen.add(top)
                what = f" ({_KNOWN_EXTRAS[top]})" if top in _KNOWN_EXTRAS else ""
                self._left_out.append(f"{self._place(name)}{what} is left out")


def _branches(table: Columns) -> Branches:
    rating, tap = table.limit("RATE_A"), table.number("TAP")
    low, high = table.limit("ANGMIN"), table.limit("ANGMAX")
    unlimited = (low == 0) & (high == 0)
    return Branches(
        origin=table.origin,
        from_bus=table.whole("F_BUS"),
        to_bus=table.whole("T_BUS"),
        in_service=table.whole("BR_STATUS", range(2)) == 1,
        r_pu=table.number("BR_R"),
        x_pu=table.number("BR_X"),
        charging_pu=table.number("BR_B"),
        rating_mw=np.where(rating == 0, np.inf, rating),
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=table.number("SHIFT"),
        min_angle_deg=np.where(unlimited | (low <= -360), -np.inf, low),
        max_angle_deg=np.where(unlimited | (high >= 360), np.inf, high),
    )


def cost_curve(row: Floats) -> CostCurve:
    model, count = row[0], float(row[3])
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise ValueError(f"MODEL is {model:g}, not 1 (piecewise) or 2 (polynomial)")
    if not count.is_integer() or count < 0:
        raise ValueError(f"NCOST is {count:g}, not a count")
    length = int(count) * (2 if model == _PIECEWISE else 1)
    values = row[4 : 4 + length].tolist()
    if len(values) < length:
        raise ValueError(f"NCOST asks for {length} values, but the row holds {len(values)}")
    if not np.isfinite(values).all():
        raise ValueError("a cost is NaN or infinite")
    if model == _POLYNOMIAL:
        return PolynomialCost(tuple(reversed(values)))
    return PiecewiseCost(tuple(zip(values[::2], values[1::2], strict=True)))
