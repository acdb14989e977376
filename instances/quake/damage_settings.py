"""Turns the outages of one seismic trial into the settings of a dispatch or a restoration."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any, Literal, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError, raise_if_any
from ..files.schema import as_elements
from ..files.study_file import StudyFile
from ..formats.matpower.dc_lines import with_dc_lines
from ..network.changes import changed
from ..network.names import Kind, Names, is_digits
from ..network.network_file import load_scale_of, unchanged_network
from ..network.notes import Cell, Data

ElementKind = Literal["bus", "load", "injection", "source", "generator", "branch"]

_VALUE_OF_LOST_LOAD = 10_000.0
_POWERS_OF_A_SHARE = {"rating_mw": 1, "charging_pu": 1, "r_pu": -1, "x_pu": -1}
_TABLES: dict[Kind, str] = {"bus": "buses", "generator": "generators", "branch": "branches"}
_Change = tuple[Kind, int, str, Any]
"""A table's kind, a row index, a column and its new value."""


class ElementOutage(NamedTuple):
    """An element that is out, or has only a share of its capacity or load left.

    `number` is that of a bus, or a row from 1. `bus` is where the element is, or where a branch
    starts. `label` is its name in the tool that the network came from.
    """

    element: ElementKind
    number: int
    bus: int
    to: int | None
    left_share: float
    label: str | None = None

    @property
    def kind(self) -> Kind:
        return self.element if self.element in ("generator", "branch") else "bus"


def settings_after(study: str, file: StudyFile, outages: Sequence[ElementOutage]) -> dict[str, Any]:
    """Returns the settings that give the file's network these outages."""
    if study not in ("dispatch", "restore"):
        raise InputError(f"only dispatch and restore take a trial's damage, and not {study}")
    if file.keys.get("network") is None:
        raise InputError(
            f"{file.label}: a trial's damage needs a study that names its 'network'; `gridbound "
            "convert` writes the tables of a dispatch as such a file"
        )
    if file.keys.get("hours") is not None:
        file.warnings.append(
            f"{file.place('hours')}: a trial's damage changes the network's own snapshot, and "
            "scales no time series"
        )
    damaged = _DamagedNetwork(file, outages, Data.SWITCHES if study == "restore" else Data.BASIC)
    return damaged.for_restore() if study == "restore" else damaged.for_dispatch()


class _DamagedNetwork:
    """Holds the share that is left of each kind of element, by row index."""

    def __init__(self, file: StudyFile, outages: Sequence[ElementOutage], reads: Data) -> None:
        merged = unchanged_network(file)
        reads |= Data.EMERGENCY_RATINGS
        self._file, self._network = file, changed(file, unchanged_network(file, reads), reads)
        self._names, self._site_names = Names(self._network, []), Names(merged, [])
        self._row_of_bus = {bus: row for row, bus in enumerate(self._network.buses.number.tolist())}
        # A site is all the buses that closed switches join, which a restoration tells apart.
        self._merged = [
            each[1:] for each in merged.source.merged_buses if each[1] in self._row_of_bus
        ]
        self._left: dict[str, dict[int, float]] = {k: {} for k in ("load", *_TABLES)}
        problems = []
        for outage in outages:
            element = {"source": "generator", "injection": "load"}.get(outage.element)
            try:
                rows = self._rows(outage)
                self._left[element or outage.element] |= dict.fromkeys(rows, outage.left_share)
            except ValueError as error:
                problems.append(f"{file.label}: the trial is of another network: {error}")
        raise_if_any(problems)

    def for_dispatch(self) -> dict[str, Any]:
        """As in the trial, any load may be shed and any generator may stop."""
        units, changes = self._network.generators, [*self._deratings(), *self._generation()]
        changes += [("branch", row, "in_service", False) for row in self._out("branch")]
        running = self._network.live_generators().tolist()
        changes += [("generator", row, "min_mw", 0.0) for row in running if units.min_mw[row] > 0]
        settings = self._as_settings([*changes, *self._sheddable_loads()])
        if self._file.keys.get("value_of_lost_load") is None:
            settings["value_of_lost_load"] = _VALUE_OF_LOST_LOAD
        return settings

    def for_restore(self) -> dict[str, Any]:
        """A bank with no generation left is faulted, since it cannot be switched off."""
        buses, units, left = self._network.buses, self._network.generators, self._left["generator"]
        running = self._network.live_generators().tolist()
        hit, fed = (
            {self._row_of_bus[units.bus[row]] for row in rows}
            for rows in (left, [row for row in running if left.get(row, 1)])
        )
        faulted = sorted({*self._out("bus"), *(r for r in hit - fed if buses.is_reference[r])})
        changes = [*self._deratings(), *self._feeder_loads(faulted)]
        changes += [
            change
            for change in self._generation()
            if self._row_of_bus[units.bus[change[1]]] not in faulted
        ]
        if not faulted and not self._out("branch"):
            self._file.warnings.append(
                "this trial faults no bus or branch, and with no fault restore minimises the losses"
            )
        return (
            self._as_settings(changes)
            | self._faults("fault_branches", "branch", self._out("branch"))
            | self._faults("fault_buses", "bus", faulted)
        )

    def _rows(self, outage: ElementOutage) -> list[int]:
        """Returns the row indices that an outage concerns. Raises ValueError if there are none."""
        network, kind, number = self._network, outage.kind, outage.number
        if outage.label and network.buses.origin.labels:
            number = (self._site_names if kind == "bus" else self._names).number(kind, outage.label)
        elif kind != "bus":
            lines, at = network.branches, slice(number - 1, number)
            ends = [*lines.from_bus[at], *lines.to_bus[at]]
            stated = [outage.bus, outage.to] if kind == "branch" else [outage.bus]
            if (ends if kind == "branch" else [*network.generators.bus[at]]) != stated:
                raise ValueError(f"there is no {kind} {number} at bus {'-'.join(map(str, stated))}")
        if kind != "bus":
            return [number - 1]
        if number not in self._row_of_bus:
            raise ValueError(f"there is no bus {number}")
        site = [number, *(gone for gone, kept in self._merged if kept == number)]
        if outage.element == "source":
            return [row for row, bus in enumerate(network.generators.bus.tolist()) if bus in site]
        return [self._row_of_bus[bus] for bus in site]

    def _out(self, element: str) -> list[int]:
        return [row for row, share in self._left[element].items() if not share]

    def _deratings(self) -> Iterator[_Change]:
        """A branch that has lost some of its circuits has less rating and more impedance."""
        lines = self._network.branches
        for row, share in self._left["branch"].items():
            for column, power in _POWERS_OF_A_SHARE.items():
                if share and (own := float(getattr(lines, column)[row])) and isfinite(own):
                    yield "branch", row, column, own * share**power

    def _generation(self) -> Iterator[_Change]:
        units = self._network.generators
        for row, share in self._left["generator"].items():
            if share and not isfinite(units.max_mw[row]):
                continue
            most_mw = float(share and share * units.max_mw[row])
            yield "generator", row, "max_mw", most_mw
            if units.min_mw[row] > most_mw or (units.min_mw[row] and not share):
                yield "generator", row, "min_mw", 0.0
            if units.output_mw[row] > most_mw:
                yield "generator", row, "output_mw", most_mw
            if units.output_mvar[row] and not share:
                yield "generator", row, "output_mvar", 0.0

    def _sheddable_loads(self) -> Iterator[_Change]:
        """Yields the loads of a dispatch. A shunt becomes load, so that an island can shed it."""
        network = with_dc_lines(self._file, self._network, self._file.keys.get("dcline") is True)
        buses, dead, scale = network.buses, set(self._out("bus")), load_scale_of(self._file) or 1
        load_mw = buses.load_mw
        if (devices := network.source.operation) is not None:
            rows = range(len(load_mw))
            is_set = [Cell("buses", r, "load_mw") in network.source.changes for r in rows]
            load_mw = load_mw - np.where(is_set, 0, devices.held_mw)
            links = devices.at(None).links
            if ((links.flow.min_mw > 0) | (links.flow.max_mw < 0)).any():
                self._file.warnings.append(
                    "a DC line keeps its minimum flow here, though the trial could switch it off, "
                    "so this dispatch may shed more or be infeasible"
                )
            # A DC line would go on feeding the load of a dead bus.
            dead -= set(buses.positions(np.append(links.from_bus, links.end_bus)).tolist())
        load_mw = load_mw + buses.shunt_mw / scale
        left, share = self._cut_off(load_mw, dead), np.ones(len(load_mw))
        share[list(left)] = list(left.values())
        share *= self._absorbed(share * load_mw * buses.in_service)
        for row in np.flatnonzero((share < 1) | (buses.shunt_mw != 0)).tolist():
            yield "bus", row, "load_mw", float(share[row] * load_mw[row]) + 0
            if buses.shunt_mw[row]:
                yield "bus", row, "shunt_mw", 0.0

    def _absorbed(self, load_mw: Floats) -> Floats:
        """Returns the share of each negative load that the loads of its island can take."""
        lines = self._network.branches
        is_in = lines.in_service & ~np.isin(np.arange(len(lines.tap)), self._out("branch"))
        island = replace(self._network, branches=replace(lines, in_service=is_in)).islands()
        taken, given = (
            np.bincount(island, np.maximum(mw, 0))[island] for mw in (load_mw, -load_mw)
        )
        is_curtailed = (load_mw < 0) & (given > taken)
        return np.divide(taken, given, out=np.ones(len(load_mw)), where=is_curtailed)

    def _feeder_loads(self, faulted: Collection[int]) -> Iterator[_Change]:
        buses, others_mva = self._network.buses, self._network.non_load_mva()
        load_mva = buses.load_mw + 1j * buses.load_mvar - others_mva
        for row, share in self._cut_off(load_mva.real, faulted).items():
            left_mva = complex(share * load_mva[row] + others_mva[row])
            yield "bus", row, "load_mw", left_mva.real
            yield "bus", row, "load_mvar", left_mva.imag

    def _cut_off(self, load_mw: Floats, dead: Collection[int]) -> dict[int, float]:
        """Returns the share left of each load to reduce. A dead bus keeps its load, unserved."""
        left = {row: share for row, share in self._left["load"].items() if row not in dead}
        if lost_mw := {r: (1 - share) * load_mw[r] for r, share in left.items() if load_mw[r] > 0}:
            self._file.warnings.append(
                f"damage inside substations cuts off "
                f"{sum(lost_mw.values()) * load_scale_of(self._file):g} MW at bus "
                f"{self._network.buses.listed(np.array([*lost_mw]))}; that load is removed, so add "
                "it to what this study leaves unserved"
            )
        return left

    def _name(self, kind: Kind, row: int) -> int | str:
        """Returns the user's own name of a row, or else its number."""
        if elements := getattr(self._network, _TABLES[kind]).origin.elements:
            return str(elements[row])
        return self._number(kind, row)

    def _number(self, kind: Kind, row: int) -> int:
        return int(self._network.buses.number[row]) if kind == "bus" else row + 1

    def _as_settings(self, changes: Iterable[_Change]) -> dict[str, Any]:
        """A row that the user's settings change too keeps their spelling, or it would be twice."""
        spelt = {
            (kind, self._names.number(kind, int(name) if is_digits(name) else name)): name
            for kind, table in _TABLES.items()
            for name in self._file.row_overrides.get(table, ())
        }
        settings = {}
        for kind, row, column, value in changes:
            name = spelt.get((kind, self._number(kind, row))) or self._name(kind, row)
            settings[f"{_TABLES[kind]}.{name}.{column}"] = value
        return settings

    def _faults(self, key: str, kind: Kind, rows: list[int]) -> dict[str, Any]:
        """Adds these rows to the faults that the study has already."""
        own = as_elements(kind, self._file.keys.get(key, []), self._names)
        return {key: [*own, *(self._name(kind, row) for row in rows)]} if rows else {}
