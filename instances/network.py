"""A power network as its file states it: every row, in file order, in service or not."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from .arrays import Bools, Floats, Frozen, Ints
from .costs import CostCurve
from .errors import InputError, list_some

_ENDLESS = 1e20


@dataclass(frozen=True)
class Origin:
    """Where a table came from, so that a message can point at a row."""

    file: str
    table: str
    lines: tuple[int, ...] = ()
    # No part of a checkpoint's hash of the network, like `Network.source`.
    labels: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """What another tool calls each row."""

    def row(self, index: int) -> str:
        if index < len(self.labels):
            return f"{self.file}: {self.labels[index]}"
        line = f", line {self.lines[index]}" if index < len(self.lines) else ""
        return f"{self.file}{line}: {self.table} row {index + 1}"

    def flag(self, bad: Bools, cause: str, *columns: Floats | Ints) -> list[str]:
        """One problem for each bad row; its values in `columns` fill the braces of `cause`."""
        return [
            f"{self.row(index)}: {cause.format(*(f'{column[index]:.10g}' for column in columns))}"
            for index in np.flatnonzero(bad).tolist()
        ]


@dataclass(frozen=True, eq=False)
class Buses(Frozen):
    origin: Origin
    number: Ints
    in_service: Bools
    is_reference: Bools
    area: Ints
    load_mw: Floats
    load_mvar: Floats
    shunt_mw: Floats
    shunt_mvar: Floats
    base_kv: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats

    def positions(self, numbers: Ints) -> Ints:
        """The row index of each of these bus numbers, which must exist."""
        order = np.argsort(self.number)
        return order[np.searchsorted(self.number, numbers, sorter=order)]


@dataclass(frozen=True, eq=False)
class Generators(Frozen):
    origin: Origin
    bus: Ints
    in_service: Bools
    output_mw: Floats
    output_mvar: Floats
    min_mw: Floats
    max_mw: Floats
    min_mvar: Floats
    max_mvar: Floats
    voltage_pu: Floats
    costs: tuple[CostCurve, ...] | None

    @classmethod
    def active_only(
        cls,
        origin: Origin,
        bus: Ints,
        in_service: Bools,
        min_mw: Floats,
        max_mw: Floats,
        costs: tuple[CostCurve, ...] | None,
    ) -> Self:
        """Units with no operating point and no reactive range."""
        zero = np.zeros(len(bus))
        return cls(origin, bus, in_service, zero, zero, min_mw, max_mw, zero, zero, zero + 1, costs)


@dataclass(frozen=True, eq=False)
class Branches(Frozen):
    """An absent limit is infinite, and an absent tap is 1."""

    origin: Origin
    from_bus: Ints
    to_bus: Ints
    in_service: Bools
    r_pu: Floats
    x_pu: Floats
    charging_pu: Floats
    rating_mw: Floats
    tap: Floats
    shift_deg: Floats
    min_angle_deg: Floats
    max_angle_deg: Floats

    def take(self, rows: Ints) -> Self:
        columns = {f.name: getattr(self, f.name)[rows] for f in fields(self) if f.name != "origin"}
        return replace(self, origin=Origin(self.origin.file, "circuit"), **columns)

    def followed_by(self, more: "Branches") -> Self:
        names = [f.name for f in fields(self) if f.name != "origin"]
        columns: dict[str, Any] = {n: np.append(getattr(self, n), getattr(more, n)) for n in names}
        return replace(self, **columns)

    def problems(self, buses: Buses) -> list[str]:
        flag, low, high = self.origin.flag, self.min_angle_deg, self.max_angle_deg
        return [
            *flag(~np.isin(self.from_bus, buses.number), "unknown from bus {}", self.from_bus),
            *flag(~np.isin(self.to_bus, buses.number), "unknown to bus {}", self.to_bus),
            *flag(self.from_bus == self.to_bus, "joins bus {} to itself", self.to_bus),
            *flag(self.rating_mw < 0, "the rating {} is negative", self.rating_mw),
            *flag(self.tap <= 0, "the tap ratio {} is not positive", self.tap),
            *flag(low > high, "the least angle {} is above the greatest, {}", low, high),
            *flag(_is_endless(low, high), "the angles {} to {} hold no number", low, high),
        ]


def _is_endless(low: Floats, high: Floats) -> Bools:
    return (low <= high) & ((low > _ENDLESS) | (high < -_ENDLESS))


class NetworkError(InputError):
    """It keeps the branches, so that a study can add what it would refuse in them."""

    branches: Branches | None = None

    def of(self, branches: Branches) -> Self:
        self.branches = branches
        return self


@dataclass(frozen=True, eq=False)
class Source(Frozen):
    """What a network's file holds beside what the studies need, by the same rows."""

    tables: Mapping[str, Floats | tuple[str, ...]] = field(default_factory=dict)
    """In MATPOWER's form, to be written back."""
    positions: Floats | None = None
    """x and y, or longitude and latitude. NaN where a bus has none."""
    is_geographic: bool = False
    has_switch: Bools | None = None
    """None where the file knows no switches, so that any branch may be one."""
    switched: "Network | None" = None
    """The same network before the buses that closed switches join were fused."""
    switch_at_end: Bools | None = None
    """By branch, whether its from end and its to end have a switch. None as for `has_switch`."""
    rated_voltage_pu: Floats | None = None
    """By branch, the voltage at which each of its two ends is rated. None where all are 1."""


@dataclass(frozen=True, eq=False)
class Network:
    """Valid by construction.

    `new_branches` are the candidates of `mpc.ne_branch`, which cost `new_branch_cost`.
    `left_out` describes what else the file holds.
    """

    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    new_branches: Branches | None = None
    new_branch_cost: tuple[float, ...] = ()
    left_out: tuple[str, ...] = ()
    source: Source = field(default=Source(), compare=False, repr=False)

    def __post_init__(self) -> None:
        buses, units = self.buses, self.generators
        repeated = np.ones(len(buses.number), dtype=bool)
        repeated[np.unique(buses.number, return_index=True)[1]] = False
        problems = [
            *buses.origin.flag(repeated, "bus {} is listed twice", buses.number),
            *units.origin.flag(~np.isin(units.bus, buses.number), "unknown bus {}", units.bus),
            *units.origin.flag(
                units.in_service & (units.min_mw > units.max_mw),
                "the minimum output {} MW is above the maximum, {} MW",
                units.min_mw,
                units.max_mw,
            ),
            *units.origin.flag(
                units.in_service & _is_endless(units.min_mw, units.max_mw),
                "the outputs {} to {} MW hold no number",
                units.min_mw,
                units.max_mw,
            ),
            *self.branches.problems(buses),
            *(self.new_branches.problems(buses) if self.new_branches else []),
        ]
        if not buses.in_service.any():
            problems.append(f"{buses.origin.file}: no bus is in service")
        if problems:
            raise NetworkError(*problems).of(self.branches)

    @property
    def file(self) -> str:
        return self.buses.origin.file

    def is_live(self, bus_numbers: Ints) -> Bools:
        return self.buses.in_service[self.buses.positions(bus_numbers)]

    def live_generators(self) -> Ints:
        """Row indices of the generators in service at a bus in service."""
        return np.flatnonzero(self.generators.in_service & self.is_live(self.generators.bus))

    def live_branches(self) -> Ints:
        """Row indices of the branches in service between buses in service."""
        return np.flatnonzero(self.carries())

    def carries(self) -> Bools:
        lines = self.branches
        return lines.in_service & self.is_live(lines.from_bus) & self.is_live(lines.to_bus)

    def islands(self) -> Ints:
        """By bus, the same number for those that live branches join."""
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components

        lines, size = self.branches.take(self.live_branches()), len(self.buses.number)
        ends = self.buses.positions(lines.from_bus), self.buses.positions(lines.to_bus)
        graph = sparse.csr_array((np.ones(len(lines.x_pu)), ends), shape=(size, size))
        return connected_components(graph, directed=False)[1]

    def stations(self) -> Ints:
        """The position of each live generator's bus."""
        return self.buses.positions(self.generators.bus[self.live_generators()])

    def with_references(self, buses: Ints) -> Self:
        """In each island that has no reference, the first of these positions becomes one."""
        island, is_reference = self.islands(), self.buses.is_reference.copy()
        buses = buses[~np.isin(island[buses], island[is_reference])]
        is_reference[buses[np.unique(island[buses], return_index=True)[1]]] = True
        return replace(self, buses=replace(self.buses, is_reference=is_reference))

    def referred_to(self, bus: int) -> Self:
        """The same network with this bus as its only marked reference."""
        return replace(self, buses=replace(self.buses, is_reference=self.buses.number == bus))

    def labels(self) -> list[dict[str, Any]]:
        """What the tool that it came from calls each bus, generator and branch."""
        tables = {
            "bus": (self.buses.origin, self.buses.number.tolist()),
            "generator": (self.generators.origin, range(1, len(self.generators.bus) + 1)),
            "branch": (self.branches.origin, range(1, len(self.branches.tap) + 1)),
        }
        return [
            {"kind": kind, "number": number, "name": label}
            for kind, (origin, numbers) in tables.items()
            for number, label in zip(numbers, origin.labels, strict=False)
        ]

    def caveats(self) -> list[str]:
        """The warnings of a study that builds nothing."""
        return [*self.left_out, *self.isolated_parts(), *self.unused_candidates()]

    def unused_candidates(self) -> list[str]:
        """A warning, for a study that builds nothing."""
        message = f"{self.file}: mpc.ne_branch (candidate lines) is left out"
        return [] if self.new_branches is None else [message]

    def isolated_parts(self) -> list[str]:
        """A warning if buses marked as isolated take load or equipment out with them."""
        buses, units, lines = self.buses, self.generators, self.branches
        attached = np.concatenate(
            [
                buses.number[(buses.load_mw != 0) | (buses.shunt_mw != 0)],
                units.bus[units.in_service],
                lines.from_bus[lines.in_service],
                lines.to_bus[lines.in_service],
            ]
        )
        isolated = np.unique(attached[~self.is_live(attached)])
        if not len(isolated):
            return []
        return [
            f"{self.file}: isolated buses (type 4) are left out, with their branches, generators "
            f"and {buses.load_mw[~buses.in_service].sum():g} MW of load: {list_some(isolated)}"
        ]
