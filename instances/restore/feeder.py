"""A distribution network in per unit: banks, loads, and the branches and switches between them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..arrays import Bools, Complexes, Floats, Frozen, Ints
from ..errors import list_some, raise_if_any
from ..network.network import Origin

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


@dataclass(frozen=True, eq=False)
class Banks(Frozen):
    """The transformer banks. `capacity_pu` limits active power, or current in a section model."""

    node: Ints
    voltage_pu: Floats
    capacity_pu: Floats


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

    @property
    def can_isolate(self) -> Bools:
        """Whether a switch separates the branch from its node, by link and end."""
        at_end = np.ones(2, dtype=bool) if self.switch_at_end is None else self.switch_at_end
        return self.is_switch[:, None] & at_end

    @property
    def max_terminal_current_pu(self) -> Floats:
        """The current that the branch's rating allows, by link and end."""
        rated_pu = np.ones(2) if self.rated_voltage_pu is None else self.rated_voltage_pu
        with np.errstate(divide="ignore"):
            return self.max_current_pu[:, None] / rated_pu


@dataclass(frozen=True, eq=False)
class Feeder:
    """A radial distribution network. A load of 1 p.u. is `base_load`, in the `load_unit`."""

    physics: Physics
    base_kva: float
    base_load: float
    kw_per_load: float
    nodes: Nodes
    banks: Banks
    links: Links

    def __post_init__(self) -> None:
        raise_if_any(_loops(self))

    @property
    def has_sections(self) -> bool:
        return self.physics == "constant-current"

    @cached_property
    def size_pu(self) -> float:
        """The total that its loads, shunts and lines draw. Current tolerances scale with it."""
        parts = self.nodes.load_pu, self.nodes.shunt_pu, self.links.charging_pu
        return float(sum(np.abs(each).sum() for each in parts)) or 1.0

    @property
    def load_unit(self) -> str:
        return "A" if self.has_sections else "kW"

    def name(self, node: int | np.integer[Any]) -> str:
        kind = "bank" if node in self.banks.node else "section" if self.has_sections else "bus"
        return f"{kind} {self.nodes.number[node]}"


def _loops(feeder: Feeder) -> list[str]:
    """Returns a message for each closed branch that breaks radiality, with the loop it closes."""
    links, count = feeder.links, len(feeder.nodes.number)
    around: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for link in np.flatnonzero(links.is_closed).tolist():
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
        rows = set()
        while step := fed_by[node]:
            rows.add(step[0] + 1)
            node = step[1]
        return rows, node

    problems = []
    for link in sorted(extra):
        (one, first), (two, second) = path(int(links.start[link])), path(int(links.end[link]))
        what = f"join {feeder.name(first)} to {feeder.name(second)}"
        rows = list_some(sorted((one ^ two) | {link + 1}), 20)
        problems.append(
            f"{links.origin.row(link)}: the network is not radial to begin with: the closed "
            f"branches {rows} {'form a loop' if first == second else what}; open one of them"
        )
    return problems
