"""Bounds many states by maximum flows, and proves most of them, with no solver.

A maximum flow may feed a site from two sides, so it sheds no more than any forest. Where it does
not, it is the best forest. Where it does, the state splits in two: the site keeps its largest
inflow alone, or does without it. All states take each step of their best-first search together.
"""

from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

import numpy as np

from ...instances.arrays import Bools, Floats, Ints
from ...models.supply.grid import States, SupplyGrid
from ...models.supply.max_flow import MaxFlow

_BRANCHINGS = 24
_TIE = 1e-9


@dataclass(frozen=True)
class Screened:
    """A row for each state. Where it is not `is_settled`, the forest is only a guess."""

    closed: Bools
    bound: Floats
    is_settled: Bools


class _Node(NamedTuple):
    rounded_bound: float
    conflicts: int
    age: int
    bound: float
    is_allowed: Bools
    flow_mw: Floats


class Screen:
    def __init__(self, grid: SupplyGrid) -> None:
        self.grid, self.flows = grid, MaxFlow(grid)
        self._nodes, self._starts = np.unique(self.flows.tail, return_index=True)
        self._tie = _TIE * float(grid.priority @ grid.load_mw)
        self._ages = count(step=-1)

    def __call__(self, states: States, branchings: int = _BRANCHINGS) -> Screened:
        room = self.flows.room(states)
        bound, conflicts, flow = self._relaxed(states, room)
        split = np.flatnonzero(conflicts)
        roots = self._listed(bound[split], conflicts[split], flow[split], room[split] > 0)
        heaps = {at: [root] for at, root in zip(split.tolist(), roots, strict=True)}
        searching = list(heaps)
        for left in range(branchings, 0, -1):
            if not (searching := [at for at in searching if 0 < heaps[at][0].conflicts <= left]):
                break
            is_allowed, twice = (
                self._branch([heappop(heaps[at]) for at in searching]),
                searching * 2,
            )
            relaxed = self._relaxed(states.take(twice), room[twice] * is_allowed)
            for at, child in zip(twice, self._listed(*relaxed, is_allowed), strict=True):
                heappush(heaps[at], child)
        closed = flow != 0
        for at, heap in heaps.items():
            best, bound[at] = heap[0], min(node.bound for node in heap)
            closed[at], conflicts[at] = best.flow_mw != 0, best.conflicts
            if best.conflicts:
                closed[at] = self.grid.spanning(states.capacity_mw[at], np.abs(best.flow_mw))
        return Screened(closed, bound, conflicts == 0)

    def _relaxed(self, states: States, room_mw: Floats) -> tuple[Floats, Ints, Floats]:
        """Each bound, how many sites are fed twice, and the flows."""
        flows = self.flows.solve(states.load_mw, room_mw)
        is_inflow = self.flows.along_arcs(flows.flow_mw) < 0
        feeds = np.add.reduceat(is_inflow, self._starts, axis=1, dtype=np.int32)
        conflicts = np.count_nonzero(feeds > 1, axis=1)
        return self.grid.shed(states, flows.served_mw), conflicts, flows.flow_mw

    def _listed(self, bound: Floats, conflicts: Ints, flow: Floats, allowed: Bools) -> list[_Node]:
        keys = np.round(bound / self._tie).tolist(), conflicts.tolist(), self._ages
        return list(map(_Node, *keys, bound.tolist(), allowed, flow))

    def _branch(self, nodes: list[_Node]) -> Bools:
        """The arcs that all the first children allow, and then the second ones."""
        flows, rows = self.flows, np.arange(len(nodes))
        inflow = np.maximum(-flows.along_arcs(np.array([node.flow_mw for node in nodes])), 0)
        total, most = (f.reduceat(inflow, self._starts, axis=1) for f in (np.add, np.maximum))
        site = self._nodes[(total - most).argmax(axis=1), None]
        largest = flows.twin[(inflow * (flows.tail == site)).argmax(axis=1)]
        without = np.array([node.is_allowed for node in nodes])
        alone = without & (flows.head != site)
        alone[rows, largest], without[rows, largest] = True, False
        return np.concatenate([without, alone])
