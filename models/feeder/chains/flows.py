"""The power flow over the chains in Pyomo: each supply's variables, and each junction's balance.

Each state of a chain has its own copy of the voltage at both ends, and each state that feeds
through has its own flow. The LP is so the convex hull of each chain's states.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import floor
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import ConstraintList, VarList, quicksum

from ....instances.arrays import Complexes
from ..ranges import Ranges
from .bus_segments import BusSegments
from .section_segments import SectionSegments
from .segments import Segment, Segments
from .states import ChainStates, Supply

Valuer = Callable[[Any], float]

VOLTAGE_UNIT_PU = 0.01
# Solvers err on tiny coefficients, so such a term is replaced by the worst that it can be.
LEAST_COEFFICIENT = 1e-6


@dataclass
class Variables:
    """The variables of one supply, which are 0 unless one of its states is chosen.

    A drop is how far a junction's voltage, as `Ranges` has it, is below the highest it can have.
    """

    drops: list[Any]
    """That of the tail, in each state."""
    losses: Any
    reactive: Any
    """The reactive power that enters. None at a bank, or in a feeder of sections."""
    delivered: tuple[Any, ...] = ()
    """P and Q, or a current."""
    most_delivered: float = 0.0
    head_drop: Any = 0
    points: list[tuple[float, complex]] = field(default_factory=list)
    """Where it has exact cuts."""


class Point(NamedTuple):
    """A supply's voltage at its tail and what it delivers, in per unit."""

    supply: Supply
    sent: float
    delivered: complex = 0


class ChainFlows:
    """The flows at one load level, on a block of the model.

    Parameters
    ----------
    block : pyomo.environ.Block
    states : ChainStates
    ranges : Ranges
    loss_unit_pu : float
        About the losses of a chain. Powers are in units of the mean load of a chain.

    Attributes
    ----------
    losses : expression
        The total, in that unit.
    of : dict
        The `Variables` of each supply.
    most_drop : list of float
        By node, in units of `VOLTAGE_UNIT_PU`.
    drawn_pu : ndarray of complex
        What each node of the part draws at 1 p.u.
    """

    def __init__(
        self, block: Any, states: ChainStates, ranges: Ranges, loss_unit_pu: float
    ) -> None:
        self.block, self.states, self.ranges = block, states, ranges
        self.loss_unit_pu = loss_unit_pu
        self._has_buses = not ranges.feeder.has_sections
        block.continuous, block.voltages = VarList(), ConstraintList()
        block.balance, block.cuts = ConstraintList(), ConstraintList()
        chains = states.part.chains
        own = [Segment.at(states.topology, node) for node in states.junctions]
        inside = [Segment.along(states.topology, each)[-1] for each in chains]
        self.drawn_pu: Complexes = (
            self.segments(own + inside).drawn if chains else np.zeros(0, complex)
        )
        self.unit_pu = float(np.abs(self.drawn_pu).sum()) / max(len(chains), 1) or 1.0
        self.most_drop: list[float] = ((ranges.most - ranges.least) / VOLTAGE_UNIT_PU).tolist()
        self._drop = {node: self._variable(0, self.most_drop[node]) for node in states.junctions}
        self._copies = [
            [self._copy_drop(node, chosen) for node in (chain.nodes[0], chain.nodes[-1])]
            for chain, chosen in zip(chains, states.chosen, strict=True)
        ]
        self.of = {each: self._variables_of(each) for each in states.supplies}
        self.losses = quicksum(each.losses for each in self.of.values())
        self._write_balances()
        for node, parents in states.parents.items():
            block.voltages.add(quicksum(self.of[e].head_drop for e in parents) == self._drop[node])

    def segments(self, segments: Sequence[Segment]) -> Segments:
        return (BusSegments if self._has_buses else SectionSegments)(self.ranges, segments)

    def points_at(self, value: Valuer, least_share: float) -> list[Point]:
        """Returns the points of a solution, for each supply that has at least this share of it."""
        found = []
        for supply, own in self.of.items():
            if (share := sum(map(value, supply.chosen))) >= least_share:
                drop_pu = sum(map(value, own.drops)) * VOLTAGE_UNIT_PU / share
                delivered = complex(*map(value, own.delivered)) * self.unit_pu / share
                found.append(Point(supply, self.ranges.most[supply.tail] - drop_pu, delivered))
        return found

    def _variable(self, lower: float | None = None, upper: float | None = None) -> Any:
        variable = self.block.continuous.add()
        variable.bounds = lower, upper
        return variable

    def _copy_drop(self, node: int, chosen: list[Any]) -> list[Any]:
        if node not in self._drop or len(chosen) == 1:
            return [self._drop.get(node, 0)] * len(chosen)
        copies = [self._variable(0, self.most_drop[node]) for _ in chosen]
        for copy, each in zip(copies, chosen, strict=True):
            self.block.voltages.add(copy <= self.most_drop[node] * each)
        self.block.voltages.add(quicksum(copies) == self._drop[node])
        return copies

    def _variables_of(self, supply: Supply) -> Variables:
        if supply.chain is None:
            drops = [self._drop.get(supply.tail, 0)]
        else:
            drops = [self._copies[supply.chain][supply.side][at] for at in supply.places]
        is_balanced = self._has_buses and supply.tail in self._drop
        own = Variables(drops, self._variable(0), self._variable() if is_balanced else None)
        if supply.state and supply.chain is not None and supply.head is not None:
            own.head_drop = self._copies[supply.chain][1 - supply.side][supply.places[0]]
            link, chosen = supply.state.link, supply.chosen[0]
            own.most_delivered = most = float(self.ranges.most_power_pu[link]) / self.unit_pu
            own.delivered = tuple(self._variable() for _ in range(1 + self._has_buses))
            least = self._least_delivered(supply.head, link)
            for part, lowest in zip(own.delivered, (least.real, least.imag), strict=False):
                lowest = floor(max(lowest, -most) / LEAST_COEFFICIENT) * LEAST_COEFFICIENT
                self.block.balance.add(part <= max(most, LEAST_COEFFICIENT) * chosen)
                self.block.balance.add(part >= lowest * chosen)
        return own

    def _least_delivered(self, head: int, link: int) -> complex:
        """Returns the least P and Q: what the head and its laterals draw, less all the infeed."""
        ranges = self.ranges
        if ranges.parallels.is_involved[link]:
            return complex(-np.inf, -np.inf)
        own, infeed = (
            ranges.least_drawn_pu[Segment.at(self.states.topology, head).node],
            ranges.infeed_pu,
        )
        active = np.maximum(own.real, 0).sum() - infeed.real
        reactive = np.maximum(own.imag, 0).sum() - infeed.imag
        return complex(active / self.unit_pu, reactive / self.unit_pu)

    def _write_balances(self) -> None:
        states, rows, banks = self.states, self.block.balance, self.ranges.feeder.banks
        every = self.segments([each for supply in states.supplies for each in supply.segments])
        drawn = (every.totals(every.load.real) + every.in_bus_shunts()) / self.unit_pu
        least, most = iter(drawn[0].tolist()), iter(drawn[1].tolist())
        limited = set(states.part.banks).intersection(states.topology.limited.tolist())
        nodes = [*sorted(limited), *states.junctions]
        passed, lower, upper, reactive = ({node: list[Any]() for node in nodes} for _ in range(4))
        per_loss = self.loss_unit_pu / self.unit_pu if self._has_buses else 0
        for supply, own in self.of.items():
            loads = [[next(each) * chosen for chosen in supply.chosen] for each in (least, most)]
            if supply.tail in passed:
                passed[supply.tail] += [per_loss * own.losses, *own.delivered[:1]]
                lower[supply.tail] += loads[0]
                upper[supply.tail] += loads[1]
                reactive[supply.tail].append(own.reactive)
            if supply.head is not None:
                passed[supply.head].append(-own.delivered[0])
                reactive[supply.head] += [-each for each in own.delivered[1:]]
        capacity_pu = dict(zip(banks.node.tolist(), banks.capacity_pu.tolist(), strict=True))
        for node in nodes:
            output = quicksum(passed[node] + lower[node])
            if node in limited:
                spare = self._variable(0)
                rows.add(output + spare == max(capacity_pu[node], 0) / self.unit_pu)
                continue
            if (drawn[0] == drawn[1]).all():
                rows.add(output == 0)
            else:
                rows.add(output <= 0)
                rows.add(quicksum(passed[node] + upper[node]) >= 0)
            if self._has_buses:
                rows.add(quicksum(reactive[node]) == 0)
