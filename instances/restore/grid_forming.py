"""Reads the grid-forming units of a network, and adds each to a feeder as a bank with a switch."""

from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from ..errors import InputError, list_some, suggest
from ..files.schema import Bus, Generator, Name, Schema
from ..files.sheets import examine_sheet
from ..files.study_file import Rows, StudyFile
from ..network.network import Element, Network
from ..network.notes import Data
from ..network.units import Unit
from .feeder import VOLTAGE_RANGE_PU, Banks, Feeder, Links, Nodes, Units

_LIMITS = "min_mw", "max_mw", "min_mvar", "max_mvar", "voltage_pu"


class GridFormingRow(Schema):
    """A generator or storage unit of the network, or a standby unit at a bus, with its limits."""

    generator: Generator | None = None
    storage: Name | None = None
    bus: Bus | None = None
    min_mw: float | None = None
    max_mw: float | None = None
    min_mvar: float | None = None
    max_mvar: float | None = None
    voltage_pu: Annotated[float, Field(gt=VOLTAGE_RANGE_PU[0], lt=VOLTAGE_RANGE_PU[1])] | None = (
        None
    )

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if [self.generator, self.storage, self.bus].count(None) != 2:
            raise ValueError("give exactly one of 'generator', 'storage' and 'bus'")
        if self.bus is not None and self.max_mw is None:
            raise ValueError("a unit that the network lacks needs 'max_mw'")
        return self


def following_slacks(network: Network, kept_buses: list[int]) -> list[int]:
    """Returns the rows of pandapower's slack `gen`s that run in parallel with an external grid.

    One at the grid's own bus, or at one of the `kept_buses`, is part of that bank instead.
    """
    units, live = network.generators, network.live_generators().tolist()
    if not (slacks := [row for row in network.source.slack_gens if row in live]):
        return []
    island = network.islands()[network.buses.positions(units.bus)]
    grids = [row for row in live if units.origin.elements[row].kind == "ext_grid"]
    kept = {*kept_buses, *units.bus[grids].tolist()}
    return [row for row in slacks if island[row] in island[grids] and units.bus[row] not in kept]


def read_units(
    study: StudyFile, network: Network, slacks: list[int], banks: list[int], problems: list[str]
) -> dict[str, Unit]:
    """Returns the grid-forming units by name: these `slacks`, and those of the study's table.

    `banks` holds the bus numbers of the banks.
    """
    origin = network.generators.origin
    units = {network.generators.name(row): _generator(network, row) for row in slacks}
    places = {network.generators.name(row): origin.row(row) for row in slacks}
    if units:
        study.warnings.append(
            f"{network.file}: these slacks are joined to an external grid, so they follow it, and "
            f"form an island only when it is lost: {list_some(units)}"
        )
    listed = set()
    for place, row in _table(study).located():
        try:
            name, unit = _named_unit(network, row)
        except LookupError as error:
            problems.append(f"{place}: {error}")
            continue
        is_on = unit.generator is None or network.generators.in_service[unit.generator]
        if name in listed:
            problems.append(f"{place}: {name} is listed twice")
        elif unit.bus in banks:
            problems.append(f"{place}: {name} is at a reference bus, which is a bank already")
        elif not (is_on and network.is_live(np.array([unit.bus]))[0]):
            study.warnings.append(f"{place}: {name} is out of service, so it forms no island")
        else:
            stated = row.model_dump(include=set(_LIMITS), exclude_none=True)
            units[name], places[name] = unit._replace(**stated), place
        listed.add(name)
    if units:
        problems += _bad_limits(network, [unit.element for unit in units.values() if unit.element])
    for name, unit in units.items():
        _review(
            unit, places[name] if name not in listed else f"{places[name]}: {name}", study, problems
        )
    return units


def _table(study: StudyFile) -> Rows[GridFormingRow]:
    """Reads the table `grid_forming`. In a file, any column that names a unit marks the header."""
    naming = ["generator", "storage", "bus"]
    if isinstance(study.keys.get("grid_forming"), str | Path):
        sheet, code_page = study.sheet_named("grid_forming"), study.keys.get("code_page")
        for column in naming:
            with suppress(InputError):  # if none is there, reading the table says so
                examine_sheet(*sheet, [column], (), code_page, "grid_forming")
                naming = [column]
                break

    class Row(GridFormingRow):
        @classmethod
        def required_keys(cls) -> list[str]:
            return naming

    return study.table("grid_forming", Row)


def _bad_limits(network: Network, elements: list[Element]) -> list[str]:
    """Returns the reader's errors in limits that only a study with grid-forming units reads."""
    starts = tuple(
        f"{network.file}: {each.kind} {each.key}: {end}_"
        for each in elements
        for end in ("min", "max")
    )
    own = [
        each.text for each in network.source.notes if each.is_error and each.text.startswith(starts)
    ]
    return list(dict.fromkeys(own + network.errors(Data.REACTIVE_LIMITS)))


def _generator(network: Network, row: int) -> Unit:
    table, elements = network.generators, network.generators.origin.elements
    output_mva = complex(table.output_mw[row], table.output_mvar[row])
    low, high, least, most, voltage = (float(getattr(table, key)[row]) for key in _LIMITS)
    element = elements[row] if row < len(elements) else None
    return Unit(element, int(table.bus[row]), output_mva, low, high, least, most, voltage, row)


def _named_unit(network: Network, row: GridFormingRow) -> tuple[str, Unit]:
    """Returns the name and the data of a row's unit. Raises LookupError if there is no such one."""
    if row.generator is not None:
        if not 1 <= row.generator <= len(network.generators.bus):
            raise LookupError(f"the network has no generator {row.generator}")
        return network.generators.name(row.generator - 1), _generator(network, row.generator - 1)
    if row.bus is not None:
        if row.bus not in network.buses.number:
            raise LookupError(f"the network has no bus {row.bus}")
        (at,) = network.buses.positions(np.array([row.bus]))
        return f"unit at {network.buses.name(at)}", Unit(None, row.bus, min_mw=0.0)
    stored = [(u.element, u) for u in network.source.storage if u.element]
    by_key = [(e, u) for e, u in stored if row.storage in (str(e), f"{e.kind} {e.key}", str(e.key))]
    found = by_key or [(e, u) for e, u in stored if row.storage == e.name]
    if len(found) > 1:
        raise LookupError(f"'{row.storage}' could be any of {list_some(e for e, _ in found)}")
    if not found:
        hint = suggest(str(row.storage), [str(element) for element, _ in stored])
        raise LookupError(f"the network has no storage '{row.storage}' in service{hint}")
    return str(found[0][0]), found[0][1]


def _review(unit: Unit, place: str, study: StudyFile, problems: list[str]) -> None:
    """Reports the limits that a unit cannot have, and warns of those that can hardly be meant."""
    advice = "the table 'grid_forming' can give"
    for kind, low, high in (
        ("mw", unit.min_mw, unit.max_mw),
        ("mvar", unit.min_mvar, unit.max_mvar),
    ):
        if not low <= high:
            problems.append(f"{place}: min_{kind}, {low:g}, is not at most max_{kind}, {high:g}")
        elif low == high:
            study.warnings.append(
                f"{place}: min_{kind} equals max_{kind}, so it cannot follow an island's load; "
                f"{advice} a range"
            )
    if unit.max_mw == np.inf:
        study.warnings.append(f"{place}: it may feed an island of any size; {advice} max_mw")
    if unit.element and np.isinf([unit.min_mvar, unit.max_mvar]).any():
        study.warnings.append(
            f"{place}: it may give or take any reactive power, since no rating in MVA is read; "
            f"{advice} min_mvar and max_mvar"
        )
    if not VOLTAGE_RANGE_PU[0] < unit.voltage_pu < VOLTAGE_RANGE_PU[1]:
        problems.append(f"{place}: its voltage, {unit.voltage_pu:g}, is far from 1 p.u.")


def with_units(feeder: Feeder, units: dict[str, Unit]) -> Feeder:
    """Returns the feeder with a last node, bank and open switch for each unit."""
    if not units:
        return feeder
    nodes, links, banks, count = feeder.nodes, feeder.links, feeder.banks, len(units)
    position = {number: node for node, number in enumerate(nodes.number.tolist())}
    bus = np.array([position[unit.bus] for unit in units.values()])
    node, base_mva = len(position) + np.arange(count), feeder.base_kva / 1000

    own = Units.of(tuple(units.values()), bus, len(links.start) + np.arange(count), base_mva)
    floor, ceiling = VOLTAGE_RANGE_PU
    of_nodes = {"number": nodes.number[bus], "in_service": True, "max_current_pu": np.inf}
    of_nodes |= {"min_voltage_pu": floor, "max_voltage_pu": ceiling}
    of_links = {"start": node, "end": bus, "is_switch": True, "switch_at_end": True, "tap": 1}
    of_links |= {"max_current_pu": np.inf, "rated_voltage_pu": 1}
    return replace(
        feeder,
        nodes=replace(nodes, **_longer(nodes, count, of_nodes)),
        links=replace(links, unit_names=tuple(units), **_longer(links, count, of_links)),
        banks=Banks(
            np.append(banks.node, node),
            np.append(banks.voltage_pu, [unit.voltage_pu for unit in own.data]),
            np.append(banks.capacity_pu, own.capacity_pu(base_mva)),
            own,
        ),
    )


def _longer(table: Nodes | Links, count: int, values: dict[str, Any]) -> dict[str, Any]:
    """Returns each array of a table with so many more rows: of these `values`, or else of zeros."""
    longer = {}
    for field in fields(table):
        if isinstance(own := getattr(table, field.name), np.ndarray):
            more = np.full((count, *own.shape[1:]), values.get(field.name, 0), own.dtype)
            longer[field.name] = np.concatenate([own, more])
    return longer
