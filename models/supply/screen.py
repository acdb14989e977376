"""Bounds many states by maximum flows, and solves most of them to optimality without a solver.

A maximum flow may feed a site from two sides, so it sheds no more than any forest. If it is radial,
it is optimal. If not, the search branches: the site keeps only its largest inflow, or loses that
inflow. All states take each step of their best-first search together.
"""

from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np

from ...instances.arrays import Bools, Floats, Ints
from .grid import States, SupplyGrid
from .max_flow import MaxFlow

_BRANCHINGS_A_CONFLICT = 2
_TIE = 1e-12


@dataclass(frozen=True)
class Screened:
    """The results, with a row per state. Unless `is_settled`, the forest is only heuristic."""

    closed: Bools
    bound: Floats
    is_settled: Bools


class _Node(NamedTuple):
    """A search node. `allowed` has a bit for each arc, and `largest` is the arc to branch on."""

    rounded_bound: float
    conflicts: int
    age: int
    bound: float
    allowed: bytes
    largest: int


class Screen:
    """The search. It drops a state once its `branchings` are too few for the conflicts left."""

    def __init__(self, grid: SupplyGrid, branchings: int) -> None:
        self.grid, self.flows, self._branchings = grid, MaxFlow(grid), branchings
        self._sites, self._starts = np.unique(self.flows.tail, return_index=True)
        self._tie = _TIE * grid.weighted_total_mw
        self._ages = count(step=-1)

    def __call__(self, states: States) -> Screened:
        room = self.flows.room(states)
        flows = self.flows.solve(states.load_mw, room)
        bound, closed = self.grid.shed(states, flows.served_mw), flows.flow_mw != 0
        is_settled = self._conflicts(flows.flow_mw) == 0
        if len(split := np.flatnonzero(~is_settled)):
            states, room = states.take(split), room[split]
            roots = self._nodes(bound[split], flows.flow_mw[split], room > 0)
            heaps = self._search(states, room, [[root] for root in roots])
            best = [heap[0] for heap in heaps]
            flow = self.flows.solve(states.load_mw, room * self._allowed(best)).flow_mw
            bound[split] = [min(node.bound for node in heap) for heap in heaps]
            closed[split], is_settled[split] = flow != 0, [not node.conflicts for node in best]
            for at in np.flatnonzero(~is_settled[split]).tolist():
                closed[split[at]] = self.grid.spanning(states.capacity_mw[at], np.abs(flow[at]))
        return Screened(closed, bound, is_settled)

    def _search(self, states: States, room: Floats, heaps: list[list[_Node]]) -> list[list[_Node]]:
        searching = list(range(len(heaps)))
        for left in range(self._branchings, 0, -1):
            most = left / _BRANCHINGS_A_CONFLICT
            if not (searching := [at for at in searching if 0 < heaps[at][0].conflicts <= most]):
                break
            is_allowed = self._branch([heappop(heaps[at]) for at in searching])
            twice = states.take(owners := searching * 2)
            flows = self.flows.solve(twice.load_mw, room[owners] * is_allowed)
            bound = self.grid.shed(twice, flows.served_mw)
            for at, child in zip(
                owners, self._nodes(bound, flows.flow_mw, is_allowed), strict=True
            ):
                heappush(heaps[at], child)
        return heaps

    def _conflicts(self, flow_mw: Floats) -> Ints:
        """Returns, for each state, the number of sites with more than one inflow."""
        is_inflow = self.flows.along_arcs(flow_mw) < 0
        feeds = np.add.reduceat(is_inflow, self._starts, axis=1, dtype=np.int32)
        return np.count_nonzero(feeds > 1, axis=1)

    def _nodes(self, bound: Floats, flow_mw: Floats, is_allowed: Bools) -> list[_Node]:
        """Builds nodes that branch at the site with most inflow beyond its largest one."""
        inflow = np.maximum(-self.flows.along_arcs(flow_mw), 0)
        total, most = (f.reduceat(inflow, self._starts, axis=1) for f in (np.add, np.maximum))
        site = self._sites[(total - most).argmax(axis=1), None]
        largest = self.flows.twin[(inflow * (self.flows.tail == site)).argmax(axis=1)]
        keys = np.round(bound / self._tie).tolist(), self._conflicts(flow_mw).tolist(), self._ages
        allowed = map(np.ndarray.tobytes, np.packbits(is_allowed, axis=1))
        return list(map(_Node, *keys, bound.tolist(), allowed, largest.tolist()))

    def _allowed(self, nodes: list[_Node]) -> Bools:
        packed = np.frombuffer(b"".join(node.allowed for node in nodes), np.uint8)
        arcs = len(self.flows.tail)
        return np.unpackbits(packed.reshape(len(nodes), -1), axis=1, count=arcs).view(bool)

    def _branch(self, nodes: list[_Node]) -> Bools:
        """Returns the allowed arcs of each node's first child, then of each second child."""
        rows, largest = np.arange(len(nodes)), np.array([node.largest for node in nodes])
        without = self._allowed(nodes)
        alone = without & (self.flows.head != self.flows.head[largest, None])
        alone[rows, largest], without[rows, largest] = True, False
        return np.concatenate([without, alone])
