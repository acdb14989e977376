"""The time-indexed MILP as a relaxation that needs no cuts."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from math import inf

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ...decomposition.cut_loop import Effort, Relaxation, Round
from ...models.pickup.sequencing import Sequencing
from ...models.pickup.time_indexed import TimeIndexed
from ...models.solver import MilpRequest, Solver, SolverFactory
from .problem import Order, PickupProblem


class FeederMilp(Relaxation[Order]):
    def __init__(self, problem: PickupProblem, feeders: Sequencing, solver: SolverFactory) -> None:
        self._problem, self._feeders, self._factory = problem, feeders, solver
        self._solver: Solver | None = None
        self._bound = feeders.least_cost

    @property
    def bound(self) -> float:
        return self._bound

    @property
    def runs_aside(self) -> bool:
        return self._solver is not None and self._solver.runs_aside

    def add(self, cuts: Sequence[Hashable]) -> bool:
        return False

    def prepare(self, effort: Effort[Order]) -> Callable[[], Round[Order]] | None:
        if self._solver is not None:
            return None
        with PauseGC():
            milp = TimeIndexed(self._feeders)
            self._solver = solver = self._factory(milp.model)
        columns = solver.columns(milp.model.x)

        def raise_bound(bound: float | None) -> None:
            if bound is not None and abs(bound) < inf:
                self._bound = max(self._bound, milp.offset + bound / milp.scale)

        start = None
        if effort.incumbent is not None:
            served, _ = self._problem.split(effort.incumbent)
            start = np.append(columns, solver.columns(milp.model.dark)), milp.values(served)
        request = MilpRequest(start=start, on_bound=raise_bound, is_degenerate=True)

        def run() -> Round[Order]:
            done = solver.solve_milp(replace(request, seconds=effort.seconds_left()))
            raise_bound(done.solution.bound)
            found = [milp.served(values[columns]).tolist() for values in done.found[:1]]
            orders = list(map(self._problem.completed, found))
            return Round(orders, done.solution.status == "optimal", done.iterations)

        return run

    def stop(self) -> None:
        if self._solver:
            self._solver.stop()
