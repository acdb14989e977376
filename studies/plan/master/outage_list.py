"""Which outages count under a list or under `connected`, as the plan's topology changes."""

from collections import defaultdict
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....instances.arrays import Bools, Floats, Ints
from ....instances.plan.planning import PlanningCase
from ....models.dc.formulations import weighted_sum
from ....models.dc.switched import SwitchedGrid

Has = Callable[[int, int], Any]
"""Gives an expression that is 1 if a line has at least so many circuits."""


class OutageList:
    """`PlanningCase.failing` for the cuts and the MILP. Tables are by line and count.

    A kind that `can_fail` does so in some topology, and one that `always_fails` in all that have
    it. Each of the others fails only while it lies on a cycle. An `owner` of None stands for the
    intact network, which is a state only while nothing fails.
    """

    def __init__(self, case: PlanningCase, switched: SwitchedGrid) -> None:
        self._switched, self._grid, least = switched, switched.grid, switched.least
        self._failing = lru_cache(4)(lambda counts: case.failing(np.frombuffer(counts, np.int64)))
        self.can_fail = self.always_fails = case.failing(switched.most)
        if case.spares_radial:
            has_cycle = self._joins(least) & ~case.bridges(least)
            self.always_fails = self.can_fail & (has_cycle | ~case.is_radial)
        self.may_be_empty = not self.failing(least).any()

    def failing(self, counts: Ints) -> Bools:
        return self._failing(counts.astype(np.int64).tobytes())

    def occurs(self, owner: int | None, counts: Ints) -> bool:
        failing = self.failing(counts)
        return bool(not failing.any() if owner is None else failing[owner])

    def most_added(self, counts: Ints) -> Floats:
        """Returns a table whose sum over the lines bounds the rise in the number of outages."""
        grid, table = self._grid, self._switched.counts
        added = 1.0 * self.can_fail[:, None] * (table - counts[:, None])
        for line in np.flatnonzero(self.can_fail & (counts > 0) & ~self.failing(counts)):
            added[line] = table[line] * (table[line] > 1)
            # A cycle through this bridge needs a new line that leaves the buses on one side of it.
            reference = grid.references(counts * (np.arange(len(counts)) != line))
            side = reference == reference[grid.from_index[line]]
            added[(side[grid.from_index] != side[grid.to_index]) & (counts == 0), 1:] += 1
        return added

    def ending(self, owner: int | None, counts: Ints) -> Bools:
        """Returns a table of the changes without which a state of this topology stays a state."""
        ends = np.zeros(self._switched.counts.shape, bool)
        if owner is None:
            return self.most_added(counts) > 0
        if self.always_fails[owner]:
            return ends
        if counts[owner] > 1:
            ends[owner, :2] = True
            return ends
        path = counts * (np.arange(len(counts)) != owner)
        for line in np.flatnonzero((path > 0) & (self._switched.least == 0)):
            path[line] = 0
            path[line] = ends[line, 0] = not self._joins(path)[owner]
        return ends

    def write(self, block: Any, has: Has) -> dict[int | None, Any]:
        """Returns for each owner an expression that is 1 if its state occurs, and otherwise 0."""
        block.kind = pyo.Block(np.flatnonzero(self.can_fail & ~self.always_fails).tolist())
        occurs: dict[int | None, Any] = {
            kind: self._on_cycle(block.kind[kind], has, kind)
            if kind in block.kind
            else has(kind, 1)
            for kind in np.flatnonzero(self.can_fail).tolist()
        }
        if self.may_be_empty:
            block.is_intact, block.intact = pyo.Var(bounds=(0, 1)), pyo.ConstraintList()
            block.intact.add(block.is_intact >= 1 - sum(occurs.values()))
            for each in occurs.values():
                block.intact.add(block.is_intact <= 1 - each)
            occurs[None] = block.is_intact
        return occurs

    def _on_cycle(self, block: Any, has: Has, kind: int) -> Any:
        """A flow between the kind's ends proves a second path, and a cut that there is none."""
        grid = self._grid
        start, end = grid.from_index.tolist(), grid.to_index.tolist()
        block.fails = fails = pyo.Var(bounds=(0, 1))
        block.flow = pyo.Var(range(grid.line_count), bounds=(-1, 1))
        block.side = pyo.Var(range(grid.bus_count), bounds=(0, 1))
        block.path, block.cut = pyo.ConstraintList(), pyo.ConstraintList()
        inflow = defaultdict(list, {start[kind]: [(1, fails)], end[kind]: [(-1, fails)]})
        for line, flow in block.flow.items():
            is_left = has(line, 1 + (line == kind))
            for sign, bus in ((-1, start[line]), (1, end[line])):
                inflow[bus].append((sign, flow))
                block.path.add(sign * flow <= is_left)
                block.cut.add(
                    sign * (block.side[start[line]] - block.side[end[line]]) <= 1 - is_left
                )
        for terms in inflow.values():
            block.path.add(weighted_sum(terms) == 0)
        block.path.add(fails <= has(kind, 1))
        block.cut.add(fails >= has(kind, 1) - (block.side[start[kind]] - block.side[end[kind]]))
        return fails

    def _joins(self, counts: Ints) -> Bools:
        """For each line: whether these circuits connect its ends."""
        reference = self._grid.references(counts)
        return reference[self._grid.from_index] == reference[self._grid.to_index]
