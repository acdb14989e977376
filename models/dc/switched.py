"""A grid whose number of circuits on each line is still to be decided, and its states in a MILP."""

from collections.abc import Sequence
from functools import cache
from math import inf
from typing import Any

import numpy as np
import pyomo.core as pyo
from numpy.typing import NDArray

from ...instances.arrays import Floats, Ints
from .big_m import angle_spans, flow_range_mw
from .formulations import weighted_sum
from .grid import DcGrid
from .resources import Sources

Lost = tuple[tuple[int, int], ...]
"""The circuits on outage: each one's line and number there from 0. A plan may not contain it."""


class SwitchedGrid:
    """A grid with `least` to `most` circuits per line. A *table* is indexed by line and count.

    A *level* is one binary decision: whether `level_line` has at least `level_count` circuits.
    Ordered levels give each topology a unique representation.
    """

    def __init__(self, grid: DcGrid, least: Ints, most: Ints, most_sent_mw: float) -> None:
        self.grid, self.least, self.most = grid, least, most
        self.flow_range_mw = flow_range_mw(grid, most, most_sent_mw)
        self.counts: Ints = np.tile(np.arange(most.max() + 1), (grid.line_count, 1))
        self.is_possible = (self.counts >= least[:, None]) & (self.counts <= most[:, None])
        self.level_line, self.level_count = np.nonzero(self.is_possible & (least < self.counts.T).T)
        self.first_level: list[int] = (np.cumsum(most - least) - (most - least)).tolist()
        self._spans = cache(self._spans_without)

    def left(self, lost: Lost) -> Ints:
        """Returns the table of how many circuits stay in service after this outage."""
        left = self.counts.copy()
        for line, number in lost:
            left[line, number + 1 :] -= 1
        return left

    def at(self, table: NDArray[Any], counts: Ints) -> NDArray[Any]:
        """Returns each line's entry in a table, at the given circuit counts."""
        return table[np.arange(len(counts)), counts]

    def angle_spans(self, lost: Lost) -> Floats:
        """Returns the big-M on each line's angle while these circuits are out."""
        opened = (self.at(self.left(lost), self.least) == 0) & (self.least > 0)
        return self._spans(tuple(np.flatnonzero(opened).tolist()))

    def levels_of(self, counts: Ints) -> Floats:
        return (counts[self.level_line] >= self.level_count).astype(float)

    def counts_of(self, levels: Floats) -> Ints:
        return self.least + np.bincount(self.level_line, levels, len(self.least)).astype(int)

    def shares_of(self, levels: Floats) -> Floats:
        """Returns the table of how much of each count these fractional levels take."""
        at_least = 1.0 * (self.counts <= self.least[:, None])
        at_least[self.level_line, self.level_count] = levels
        return np.maximum(-np.diff(at_least, append=0), 0)

    def _spans_without(self, opened: Sequence[int]) -> Floats:
        is_sure = self.least > 0
        is_sure[list(opened)] = False
        return angle_spans(self.grid, self.flow_range_mw, is_sure)


class TransportState:
    """The transport model of one state: bus balances and flow limits, without the voltage law.

    Power may take any path over circuits in service. `write` adds the constraints. A subclass adds
    Kirchhoff's voltage law by overriding `write_kirchhoff` and setting `has_kirchhoff`.

    Parameters
    ----------
    block : pyomo.environ.Block
        The block that receives this state's variables and constraints.
    switched : SwitchedGrid
        The network, with the range of the number of circuits on each line.
    has : sequence of dict
        `has[line][count]` is an expression that is 1 if the line has exactly that many circuits,
        and 0 otherwise.
    lost : tuple of (int, int)
        The circuits on outage in this state: each one's line, and its number there from 0.
    """

    has_kirchhoff = False

    def __init__(
        self, block: Any, switched: SwitchedGrid, has: Sequence[dict[int, Any]], lost: Lost
    ) -> None:
        self.block, self.switched, self.has, self.lost = block, switched, has, lost
        self.left = switched.left(lost).tolist()
        self.closed = [[n for n in counts if self.left[line][n]] for line, counts in enumerate(has)]
        """For each line, the circuit counts that leave at least one circuit in service."""

    def write(self, sources: Sources, wind_mw: Floats, occurs: Any) -> tuple[Any, Any]:
        """Adds the variables and constraints of the state to the block.

        Parameters
        ----------
        sources : Sources
            The demand, and everything that can supply it.
        wind_mw : ndarray
            The available output of each wind farm, in MW.
        occurs : 1 or Pyomo expression
            Whether the state applies. Where it is 0 the state has no load and no output, and so
            does not constrain the network.

        Returns
        -------
        shedding, curtailment : Pyomo expression
            The total load shed and the total wind curtailed, in MW.
        """
        block = self.block
        block.limit = pyo.ConstraintList()
        block.supply = pyo.Var(range(len(sources.bus)))
        ranges = zip(sources.least_mw.tolist(), sources.most_with(wind_mw).tolist(), strict=True)
        supply = list(block.supply.values())
        for variable, (least, most) in zip(supply, ranges, strict=True):
            self._limit(variable, least, most, occurs)
        self.write_flows()
        self.write_balance(sources, occurs)
        self.write_kirchhoff(occurs)
        taken = pyo.quicksum(supply[sources.farms])
        return pyo.quicksum(supply[sources.shed]), float(wind_mw.sum()) * occurs - taken

    def write_flows(self) -> None:
        """Adds `flow[line, count]`: the MW per circuit, or 0 unless the line has that count."""
        self.block.flow = pyo.Var([(line, n) for line, ns in enumerate(self.closed) for n in ns])
        low, high = (each.tolist() for each in self.switched.flow_range_mw)
        for (line, count), flow in self.block.flow.items():
            self._limit(flow, low[line], high[line], self.has[line][count])

    def write_balance(self, sources: Sources, occurs: Any) -> None:
        block, grid = self.block, self.switched.grid
        inflow: list[list[tuple[float, Any]]] = [[] for _ in range(grid.bus_count)]
        for bus, variable in zip(sources.bus.tolist(), block.supply.values(), strict=True):
            inflow[bus].append((1, variable))
        for bus, variable in sources.links.write_ends(block, list(block.supply.values()), occurs):
            inflow[bus].append((1, variable))
        for (line, count), flow in block.flow.items():
            inflow[grid.from_index[line]].append((-self.left[line][count], flow))
            inflow[grid.to_index[line]].append((self.left[line][count], flow))
        block.balance = pyo.Constraint(
            [bus for bus, terms in enumerate(inflow) if terms],
            rule=lambda _, bus: weighted_sum(inflow[bus]) == float(sources.demand_mw[bus]) * occurs,
        )

    def write_kirchhoff(self, occurs: Any) -> None:
        pass

    def _limit(self, variable: Any, low: float, high: float, switch: Any) -> None:
        """Constrains `low * switch <= variable <= high * switch`."""
        if isinstance(switch, int):
            variable.bounds = low, high
            return
        variable.bounds = min(low, 0), max(high, 0)
        if -inf < low != 0:
            self.block.limit.add(variable >= low * switch)
        if 0 != high < inf:
            self.block.limit.add(variable <= high * switch)


class DisjunctiveState(TransportState):
    """The disjunctive DC model of one state: the transport model plus voltage angles.

    Each line is the convex hull over its circuit counts, so only an open line needs a big-M.
    """

    has_kirchhoff = True

    def write_kirchhoff(self, occurs: Any) -> None:
        block, grid = self.block, self.switched.grid
        is_reference = grid.references(self.switched.most) == np.arange(grid.bus_count)
        block.angle = pyo.Var(
            range(grid.bus_count), bounds=lambda _, bus: (0, 0) if is_reference[bus] else None
        )
        block.kirchhoff = pyo.ConstraintList()
        spans = self.switched.angle_spans(self.lost).tolist()
        for line, counts in enumerate(self.closed):
            may_open = len(counts) < len(self.has[line])
            if not counts or (may_open and spans[line] == inf):
                continue
            b, shift = float(grid.susceptance_pu[line]), float(grid.shift[line])
            is_closed = pyo.quicksum(self.has[line][n] for n in counts) if may_open else 1
            across = block.angle[grid.from_index[line]] - block.angle[grid.to_index[line]]
            excess = b * (across - shift * is_closed) - sum(block.flow[line, n] for n in counts)
            # A phase shifter drives flows even without load, so relax it where `occurs` is 0.
            slack = abs(b * shift) * (1 - occurs)
            if may_open:
                slack += abs(b) * spans[line] * (1 - is_closed)
            if pyo.is_constant(slack):
                block.kirchhoff.add(excess == 0)
            else:
                block.kirchhoff.add(excess <= slack)
                block.kirchhoff.add(excess >= -slack)
