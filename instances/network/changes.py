"""The changes that a study file makes to the rows of a network that it names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import isnan
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, AliasChoices, Field

from ..errors import InputError, list_some, raise_if_any
from ..files.schema import (
    Branch,
    Bus,
    Generator,
    Identifier,
    NonNegative,
    Positive,
    Schema,
    UnmergedBus,
    Voltage,
)
from ..files.study_file import NETWORK_TABLES, StudyFile
from .costs import CostCurve, PolynomialCost
from .network import Generators, Network, Origin
from .notes import Cell, Data, Note


def _number(value: float) -> float:
    if isnan(value):
        raise ValueError("a limit is a number, or inf for none")
    return value


Limit = Annotated[float, Field(allow_inf_nan=True), AfterValidator(_number)]


class BusChange(Schema):
    bus: UnmergedBus
    in_service: bool | None = None
    area: Identifier | None = None
    load_mw: float | None = None
    load_mvar: float | None = None
    shunt_mw: float | None = None
    shunt_mvar: float | None = None
    base_kv: NonNegative | None = None
    min_voltage_pu: Voltage | None = None
    max_voltage_pu: Voltage | None = None


class GeneratorChange(Schema):
    generator: Generator
    bus: Bus | None = None
    in_service: bool | None = None
    min_mw: Limit | None = None
    max_mw: Limit | None = None
    output_mw: float | None = None
    output_mvar: float | None = None
    min_mvar: Limit | None = None
    max_mvar: Limit | None = None
    voltage_pu: Voltage | None = None
    cost_per_mwh: float | None = None
    cost_per_mw2h: float | None = None


class BranchChange(Schema):
    branch: Branch
    from_bus: Bus | None = Field(default=None, alias="from")
    to_bus: Bus | None = Field(default=None, alias="to")
    in_service: bool | None = None
    r_pu: float | None = None
    x_pu: float | None = None
    charging_pu: float | None = None
    rating_mw: Annotated[Limit, Field(gt=0)] = Field(
        default=np.inf, validation_alias=AliasChoices("rating_mw", "rating_mva")
    )
    emergency_mw: Annotated[Limit, Field(gt=0)] | None = None
    tap: Positive | None = None
    shift_deg: float | None = None
    min_angle_deg: Limit | None = None
    max_angle_deg: Limit | None = None
    circuits: int | None = Field(default=None, ge=1, le=100)

    @classmethod
    def keys(cls) -> list[str]:
        return [*super().keys(), "rating_mva"]


_SCHEMAS: dict[str, type[Schema]] = {
    "buses": BusChange,
    "generators": GeneratorChange,
    "branches": BranchChange,
}
_COST_POWERS = {"cost_per_mwh": 1, "cost_per_mw2h": 2}

Values = dict[Cell, Any]


def changed(study: StudyFile, network: Network, reads: Data) -> Network:
    """Returns the network with the values that the study sets in its rows."""
    _refuse_whole_tables(study)
    problems: list[str] = []
    values: Values = {}
    for table in NETWORK_TABLES:
        for place, cell, value in _stated(study, network, table, problems):
            values[cell] = value
            if cell.column == "circuits" and Data.CIRCUITS not in reads:
                problems.append(f"{place}: only transfer and quake divide a branch into circuits")
            if cell.column == "emergency_mw" and Data.EMERGENCY_RATINGS not in reads:
                problems.append(f"{place}: only dispatch, plan and transfer read emergency_mw")
    raise_if_any(problems)
    if not values:
        return network
    tables = {table: _with_values(getattr(network, table), table, values) for table in _SCHEMAS}
    notes = [note for note in network.source.notes if note.cell not in values]
    if any(cell.column in _COST_POWERS for cell in values):
        costs, notes = changed_costs(study, tables["generators"], values, notes)
        tables["generators"] = replace(tables["generators"], costs=costs)
    circuits = {cell.row: count for cell, count in values.items() if cell.column == "circuits"}
    if (is_assumed := network.source.assumed_ratings) is not None:
        rated = [cell.row for cell in values if cell.column == "rating_mw"]
        is_assumed = is_assumed & ~np.isin(np.arange(len(is_assumed)), rated)
    if Data.SWITCHES in reads and network.source.has_switch is not None:
        study.warnings += _only_opened(study, network, values)
    source = replace(
        network.source,
        assumed_ratings=is_assumed,
        notes=tuple(notes),
        circuits=circuits,
        changes=values,
        defers_errors=True,
    )
    return replace(network, source=source, **tables)


def _only_opened(study: StudyFile, network: Network, values: Values) -> list[str]:
    """Warns that a branch set out of service can be closed, unlike one that is so in pandapower."""
    rows = range(len(network.branches.tap))
    opened = [row for row in rows if values.get(Cell("branches", row, "in_service")) is False]
    if not opened:
        return []
    return [
        f"{study.label}: in_service = false only opens these, so an answer may close them; a fault "
        f"keeps one out: {list_some(map(network.branches.name, opened))}"
    ]


def _refuse_whole_tables(study: StudyFile) -> None:
    """Refuses the inline tables of a second network, whose rows say nothing of the named one."""
    tables = [table for table in NETWORK_TABLES if table in study.keys]
    for table in tables:
        rows, key = study.keys[table], _SCHEMAS[table].keys()[0]
        is_inline = type(rows) is list and all(type(row) is dict for row in rows)
        if is_inline and rows and not any(key in row for row in rows):
            raise InputError(
                f"{study.label}: '{tables[0]}' cannot stand beside a named network as a whole "
                f"table; to change that network, give each row of '{table}' its '{key}'"
            )


def _stated(
    study: StudyFile, network: Network, table: str, problems: list[str]
) -> Iterator[tuple[str, Cell, Any]]:
    """Yields the values of the study file's table, and then those of the overrides."""
    schema = _SCHEMAS[table]
    key, count = schema.keys()[0], len(getattr(network, table).in_service)
    numbers = network.buses.number.tolist() if table == "buses" else range(1, count + 1)
    row_of, given = {number: row for row, number in enumerate(numbers)}, study.keys.get(table)
    for rows in (
        _by_row(study, study.place(table), table, given)
        if isinstance(given, Mapping)
        else study.table(table, schema),
        _by_row(study, f"{study.label} (overridden)", table, study.row_overrides.get(table, {})),
    ):
        for place, row in rows.known_once(key, row_of, problems):
            for column, value in row.model_dump(exclude_unset=True, exclude={key}).items():
                yield place, Cell(table, row_of[getattr(row, key)], column), value


def _by_row(study: StudyFile, place: str, table: str, given: Mapping[Any, Any]) -> Any:
    """Validates changes in the form `branches.3.rating_mw = 80`."""
    schema, labels = _SCHEMAS[table], tuple(f"{table}.{name}" for name in given)
    raise_if_any(
        [
            f"{place}: {label} needs a column, as in {label}.in_service"
            for label, cells in zip(labels, given.values(), strict=True)
            if not isinstance(cells, Mapping)
        ]
    )
    rows = [{**cells, schema.keys()[0]: name} for name, cells in given.items()]
    return study.rows(Origin(place, table, labels=labels), rows, schema, is_text=True)


def _with_values(own: Any, table: str, values: Values) -> Any:
    columns: dict[str, Any] = {}
    for cell, value in values.items():
        if cell.table == table and hasattr(own, cell.column):
            if cell.column not in columns:
                columns[cell.column] = np.array(getattr(own, cell.column))
            columns[cell.column][cell.row] = value
    return replace(own, **columns)


def changed_costs(
    study: StudyFile, units: Generators, values: Values, notes: list[Note]
) -> tuple[tuple[CostCurve, ...], list[Note]]:
    """Returns the cost curves, and the notes with an error for each generator that has none.

    A polynomial keeps the coefficients that are not set, and a piecewise cost is replaced.
    """
    unread = {note.cell.row for note in notes if note.cell and note.cell.column == "costs"}
    curves, priced, missing = list(units.costs or [PolynomialCost(())] * len(units.bus)), set(), []
    for row, curve in enumerate(curves):
        cells = {power: Cell("generators", row, key) for key, power in _COST_POWERS.items()}
        given = {power: values[cell] for power, cell in cells.items() if cell in values}
        is_polynomial = units.costs and row not in unread and isinstance(curve, PolynomialCost)
        if 1 in given or (given and is_polynomial):
            own = dict(enumerate(curve.coefficients)) if isinstance(curve, PolynomialCost) else {}
            terms = own | given
            curves[row] = PolynomialCost(tuple(terms.get(n, 0.0) for n in range(max(terms) + 1)))
            priced.add(Cell("generators", row, "costs"))
        elif given or (units.costs is None and (units.min_mw[row] or units.max_mw[row])):
            text = f"{study.label}: {units.name(row)} has no cost_per_mwh"
            missing.append(Note(text, Data.COSTS, True, Cell("generators", row, "costs")))
    if units.costs is None:  # the file's own costs are then replaced whole
        notes = [note for note in notes if not (note.is_error and note.concerns == Data.COSTS)]
    return tuple(curves), [*(note for note in notes if note.cell not in priced), *missing]
