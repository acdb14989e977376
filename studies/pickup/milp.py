"""The time-indexed MILP as a relaxation that needs no cuts."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ...decomposition.cut_loop import Effort, Round
from ...models.pickup.sequencing import Sequencing
from ...models.pickup.time_indexed import TimeIndexed
from ...models.solver import MilpRequest, Solver, SolverFactory
from ..proofs import MilpRelaxation
from .problem import Order, PickupProblem


class FeederMilp(MilpRelaxation[Order]):
    """The MILP of feeders that return whole. Each round solves it on one of the solver's paths."""

    def __init__(self, problem: PickupProblem, feeders: Sequencing, solver: SolverFactory) -> None:
        super().__init__(feeders.least_cost, problem.blocks.cost_resolution)
        self._problem, self._feeders, self._factory = problem, feeders, solver
        self._compiled: tuple[TimeIndexed, Solver] | None = None

    @property
    def runs_aside(self) -> bool:
        return self._compiled is not None and self._compiled[1].runs_aside

    def add(self, cuts: Sequence[Hashable]) -> bool:
        return False

    def prepare(self, effort: Effort[Order]) -> Callable[[], Round[Order]] | None:
        if self._compiled is None:
            with PauseGC():
                milp = TimeIndexed(self._feeders)
                self._compiled = milp, self._factory(milp.model)
        milp, solver = self._compiled
        columns = solver.columns(milp.model.x)

        def cost(objective: float) -> float:
            return milp.offset + objective / milp.scale

        start = known = None
        if effort.incumbent is not None:
            served, _ = self._problem.split(effort.incumbent)
            start = np.append(columns, solver.columns(milp.model.dark)), milp.values(served)
            known = (self.proof.best - milp.offset) * milp.scale
        request = self.proof.request(MilpRequest(start=start, is_degenerate=True), known, cost)

        def run() -> Round[Order]:
            if (seconds := effort.seconds_left()) == 0:
                return Round((), False)
            done = solver.solve_milp(replace(request, seconds=seconds))
            self.proof.take(request, done, cost)
            if done.solution.status != "time_limit":
                self.proof.exhaust(request.path)
            found = [milp.served(values[columns]).tolist() for values in done.found[:1]]
            orders = list(map(self._problem.completed, found))
            return Round(orders, done.solution.status == "optimal", done.iterations)

        return run

    def stop(self) -> None:
        if self._compiled:
            self._compiled[1].stop()
