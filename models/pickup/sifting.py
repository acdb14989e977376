"""Solves the LP of blocks and slots: directly if it is small, and otherwise by sifting.

A coarser LP, with slots merged in threes, gives the first duals. Only arcs of low reduced cost are
included, and more are added until the new duals prove that none is missing.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ...instances.arrays import Bools, Floats, Ints
from ..errors import OutOfTimeError, SolverError
from ..solver import MilpRequest, Solution, Solver, SolverFactory, with_duals
from .transport import MinCostFlow, Transport

MAX_VARIABLES = 1_500_000
_JOINED, _CHEAPEST = 3, 6
_SETTLED = 1e-11
# The time to build and compile a model, which cannot be interrupted.
_SECONDS_A_VARIABLE = 1e-5


@dataclass(frozen=True)
class Placement:
    rows: Ints
    """The cost table row of the block in each place, in slot order."""
    bound: float
    prices: Floats
    """The dual of each cost table row."""


@dataclass(frozen=True)
class Sifter:
    solver: SolverFactory
    most_whole: int
    """The number of variables up to which an LP is solved directly."""
    deadline: float | None = None

    def solve(self, table: Transport, formulation: type[MinCostFlow]) -> Placement:
        """Returns the optimum, or the best solution and bound known at the deadline."""
        best = None
        try:
            for best in self._rounds(table, formulation):  # noqa: B007
                pass
        except OutOfTimeError:
            if best is None:
                raise
        assert best is not None
        return best

    def _rounds(self, table: Transport, formulation: type[MinCostFlow]) -> Iterator[Placement]:
        is_small = formulation.variables(table) <= self.most_whole or len(table.room) <= _CHEAPEST
        if is_small or not np.isfinite(table.cost).all():
            yield self._whole(table, formulation)
            return
        found = self.solve(_coarser(table), MinCostFlow)
        slots, is_written = table.slots, np.zeros(table.cost.shape, dtype=bool)
        is_written[found.rows, slots] = True
        while True:
            reduced = table.cost - found.prices[:, None]
            by_slot = reduced.min(axis=0)
            bound, cost = table.least_cost(found.prices, by_slot), table.cost_of(found.rows)
            yield replace(found, bound=bound)
            is_wanted = is_written | _cheapest(reduced - by_slot)
            if cost - bound <= _SETTLED * abs(cost) or (is_wanted == is_written).all():
                return
            is_written = is_wanted
            part = replace(table, cost=np.where(is_written, table.cost, np.inf))
            found = self._whole(part, formulation)

    def _whole(self, table: Transport, formulation: type[MinCostFlow]) -> Placement:
        if (variables := formulation.variables(table)) > MAX_VARIABLES:
            raise SolverError(
                f"the LP has {variables:,} variables, past the limit of {MAX_VARIABLES:,}; choose "
                "min-cost-flow, or a larger step"
            )
        if self.deadline and monotonic() + _SECONDS_A_VARIABLE * variables > self.deadline:
            raise OutOfTimeError("the LP cannot be written within the time limit")
        with PauseGC():
            lp = formulation(table)
            solver = with_duals(self.solver, lp.model)
        solution = self._optimum(solver)
        rows = lp.rows(solution.values[solver.columns(lp.model.x)])
        if not np.array_equal(np.bincount(rows), table.blocks):
            raise SolverError("the LP's optimum splits blocks; let the solver end at a vertex")
        # Any duals give a valid bound, so it does not rely on the solver being right.
        prices = lp.prices(solution.duals[solver.rows(lp.model.placed)])
        by_slot = (table.cost - prices[:, None]).min(axis=0)
        return Placement(rows, table.least_cost(prices, by_slot), prices)

    def _optimum(self, solver: Solver) -> Solution:
        seconds = self.deadline and self.deadline - monotonic()
        request = MilpRequest(seconds, is_degenerate=True, duals=True)
        solution = solver.solve_milp(request).solution
        if solution.status == "time_limit":
            raise OutOfTimeError("the LP was not solved within the time limit")
        if solution.bound is None:
            raise SolverError(f"the LP is {solution.status}")
        return solution


def _coarser(table: Transport) -> Transport:
    """Merges neighbouring slots, except the last, which may hold the unserved blocks."""
    last = len(table.room) - 1
    firsts = np.append(np.arange(0, last, _JOINED), last)
    room = np.add.reduceat(table.room, firsts)
    cost = np.add.reduceat(table.cost * table.room, firsts, axis=1) / room
    return Transport(cost, table.blocks, room)


def _cheapest(reduced: Floats) -> Bools:
    """Marks the few cheapest arcs of each row and of each slot."""
    is_cheap = np.zeros(reduced.shape, dtype=bool)
    for axis, size in enumerate(reduced.shape):
        count = min(_CHEAPEST, size)
        ranked = np.argpartition(reduced, count - 1, axis).take(range(count), axis)
        np.put_along_axis(is_cheap, ranked, True, axis)
    return is_cheap
