"""A distribution network in per unit: banks, loads, and the branches and switches between them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np

from ..arrays import Bools, Complexes, Floats, Frozen, Ints
from ..errors import list_some, raise_if_any
from ..network.network import Origin
from ..network.units import Unit

Physics = Literal["constant-power", "constant-current"]

# The widest voltage limits. Beyond them a feeder is near collapse, and a MILP needs finite bounds.
VOLTAGE_RANGE_PU = (0.5, 1.5)


@dataclass(frozen=True, eq=False)
class Nodes(Frozen):
    """The buses, or the banks and sections. Only sections have resistance, drop and ampacity.

    `load_pu` is a power net of generation, or a section's current. `demand` is the load that goes
    unserved if the node is de-energised, in the feeder's `load_unit`.
    """

    number: Ints
    in_service: Bools
    load_pu: Complexes
    shunt_pu: Complexes
    demand: Floats
    priority: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    r_pu: Floats
    drop_pu: Floats
    max_current_pu: Floats
    origin: Origin = field(default_factory=lambda: Origin("", "bus"))


@dataclass(frozen=True, eq=False)
class Units(Frozen):
    """The grid-forming units. They are the last banks, and have the last nodes and links.

    A unit's `link` is a normally open switch with no impedance, from its node to its `bus`. While
    that is closed, the unit feeds an island. The load of the bus is net of the unit's set-point at
    all times, so the bank gives only the rest. Its limits, with `Banks.capacity_pu`, are therefore
    less the set-point, and hold only while the link is closed.
    """

    data: tuple[Unit, ...]
    bus: Ints
    link: Ints
    set_point_pu: Complexes
    min_active_pu: Floats
    min_reactive_pu: Floats
    max_reactive_pu: Floats

    @classmethod
    def none(cls) -> Self:
        indices, powers = np.zeros(0, dtype=int), np.zeros(0)
        return cls((), indices, indices, powers + 0j, powers, powers, powers)

    def __len__(self) -> int:
        return len(self.data)


@dataclass(frozen=True, eq=False)
class Banks(Frozen):
    """The sources: the transformer banks, and then the grid-forming `units`.

    `capacity_pu` limits active power, or current in a section model.
    """

    node: Ints
    voltage_pu: Floats
    capacity_pu: Floats
    units: Units = field(default_factory=Units.none)

    @property
    def is_unit(self) -> Bools:
        """Whether each is a grid-forming unit."""
        return np.arange(len(self.node)) >= len(self.node) - len(self.units)


@dataclass(frozen=True, eq=False)
class Links(Frozen):
    """The file's branches, between node indices. A branch without a switch is called solid.

    `switch_at_end` and `rated_voltage_pu` have a column for each end. Without them a switch
    isolates both ends, and each end is rated at 1 p.u.
    """

    origin: Origin
    start: Ints
    end: Ints
    is_closed: Bools
    is_switch: Bools
    is_manual: Bools
    impedance_pu: Complexes
    charging_pu: Floats
    tap: Floats
    max_current_pu: Floats
    switch_at_end: Bools | None = None
    rated_voltage_pu: Floats | None = None
    shunt_pu: Complexes | None = None
    """Iron losses and leakage, by link and end. Like the charging, they lie inside the tap."""
    stays_connected: Bools | None = None
    """Whether the branch is still joined to its node while it is open, by link and end."""
    is_coupler: Bools | None = None
    """Whether each link only joins two parts of a busbar. One with no impedance always does."""
    unit_names: tuple[str, ...] = ()
    """The grid-forming units, whose switches are the last links."""

    @property
    def branch_count(self) -> int:
        """The number of links that are branches of the file."""
        return len(self.start) - len(self.unit_names)

    def name(self, link: int | np.integer[Any]) -> str:
        if link >= self.branch_count:
            return self.unit_names[link - self.branch_count]
        return self.origin.name(link, f"branch {link + 1}")

    def listed(self, links: Iterable[int], most: int = 8) -> str:
        """Lists some links for a message, by the user's own names or else by their rows."""
        indices = np.fromiter(links, int)
        if (indices >= self.branch_count).any():
            return list_some(map(self.name, indices), most)
        return self.origin.listed(indices, indices + 1, most)

    @cached_property
    def end_shunt_pu(self) -> Complexes:
        """The whole shunt admittance, with the charging, by link and end."""
        halves = np.column_stack([0.5j * self.charging_pu] * 2)
        return halves if self.shunt_pu is None else halves + self.shunt_pu

    @cached_property
    def couples(self) -> Bools:
        """Whether each link is a coupler that is closed in the normal state."""
        is_coupler = False if self.is_coupler is None else self.is_coupler
        return self.is_closed & ((self.impedance_pu == 0) | is_coupler)

    def busbars(self, closed: Bools) -> dict[int, int]:
        """Returns, for each node at one of these closed couplers, one node of its busbar."""
        members: dict[int, list[int]] = {}
        chosen = closed & self.couples
        for start, end in zip(self.start[chosen].tolist(), self.end[chosen].tolist(), strict=True):
            one, other = members.setdefault(start, [start]), members.setdefault(end, [end])
            if one is not other:
                one += other
                members.update(dict.fromkeys(other, one))
        return {node: joined[0] for node, joined in members.items()}

    def parallel_sets(self, closed: Bools) -> list[list[int]]:
        """Returns the sets of these closed links that run in parallel, each in ascending order.

        Such links join the same two busbars, and are closed in the normal state too.
        """
        busbar, sets = self.busbars(closed), dict[frozenset[int], list[int]]()
        for link in np.flatnonzero(closed & self.is_closed & ~self.couples).tolist():
            ends = int(self.start[link]), int(self.end[link])
            sets.setdefault(frozenset(busbar.get(end, end) for end in ends), []).append(link)
        return [links for ends, links in sets.items() if len(ends) == 2 and len(links) > 1]

    @property
    def can_isolate(self) -> Bools:
        """Whether a switch separates the branch from its node, by link and end."""
        at_end = np.ones(2, dtype=bool) if self.switch_at_end is None else self.switch_at_end
        return self.is_switch[:, None] & at_end

    @property
    def max_terminal_current_pu(self) -> Floats:
        """The current that the branch's rating allows, by link and end."""
        rated_pu = np.ones(2) if self.rated_voltage_pu is None else self.rated_voltage_pu
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(rated_pu == 0, np.inf, self.max_current_pu[:, None] / rated_pu)


@dataclass(frozen=True, eq=False)
class Feeder:
    """A distribution network. A load of 1 p.u. is `base_load`, in the `load_unit`."""

    physics: Physics
    base_kva: float
    base_load: float
    kw_per_load: float
    nodes: Nodes
    banks: Banks
    links: Links

    def __post_init__(self) -> None:
        raise_if_any(_solid_loops(self))

    @property
    def has_sections(self) -> bool:
        return self.physics == "constant-current"

    @cached_property
    def size_pu(self) -> float:
        """The total that its loads, shunts and lines draw. Current tolerances scale with it."""
        nodes, links = self.nodes, self.links
        parts = nodes.load_pu, nodes.shunt_pu, links.charging_pu, links.shunt_pu
        return float(sum(np.abs(each).sum() for each in parts if each is not None)) or 1.0

    @property
    def load_unit(self) -> str:
        return "A" if self.has_sections else "kW"

    @property
    def bus_count(self) -> int:
        """The number of nodes that are the file's, before those of the grid-forming units."""
        return len(self.nodes.number) - len(self.banks.units)

    def name(self, node: int | np.integer[Any]) -> str:
        if node >= self.bus_count:
            return self.links.unit_names[node - self.bus_count]
        kind = "bank" if node in self.banks.node else "section" if self.has_sections else "bus"
        if own := self.nodes.origin.name(node, ""):
            return f"bank at {own}" if kind == "bank" else own
        return f"{kind} {self.nodes.number[node]}"

    def listed(self, nodes: Ints, most: int = 8) -> str:
        """Lists some nodes for a message, by the user's own names or else by their numbers."""
        return self.nodes.origin.listed(nodes, self.nodes.number[nodes], most)


def _solid_loops(feeder: Feeder) -> list[str]:
    """Returns a message for each loop, or path between banks, that no switch can open."""
    links, count = feeder.links, len(feeder.nodes.number)
    is_solid = links.is_closed & ~links.is_switch
    for _, *others in links.parallel_sets(is_solid):
        is_solid[others] = False
    around: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for link in np.flatnonzero(is_solid).tolist():
        start, end = int(links.start[link]), int(links.end[link])
        around[start].append((link, end))
        around[end].append((link, start))
    fed_by: dict[int, tuple[int, int] | None] = {}
    extra: set[int] = set()
    for roots in (feeder.banks.node.tolist(), *([node] for node in range(count))):
        queue = [node for node in roots if node not in fed_by]
        fed_by.update(dict.fromkeys(queue))
        for node in queue:
            for link, other in around[node]:
                if other not in fed_by:
                    fed_by[other] = link, node
                    queue.append(other)
                elif fed_by[node] != (link, other):
                    extra.add(link)

    def path(node: int) -> tuple[set[int], int]:
        passed = set()
        while step := fed_by[node]:
            passed.add(step[0])
            node = step[1]
        return passed, node

    problems = []
    for link in sorted(extra):
        (one, first), (two, second) = path(int(links.start[link])), path(int(links.end[link]))
        what = f"join {feeder.name(first)} to {feeder.name(second)}"
        rows = links.listed(sorted((one ^ two) | {link}), 20)
        problems.append(
            f"{links.origin.row(link)}: the network cannot be made radial: the closed branches "
            f"{rows} {'form a loop' if first == second else what}, and none of them has a switch"
        )
    return problems
