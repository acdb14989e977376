"""Rounds of the switching MILP: on the whole network for a bound, or on a part for a better forest."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from time import monotonic

import numpy as np

from ...decomposition.cut_loop import Effort, Relaxation, Round
from ...instances.arrays import Bools, Floats
from ...models.errors import OutOfTimeError
from ...models.radiality import Radiality
from ...models.solver import MilpRequest, SolverFactory
from ...models.supply.switching import SwitchingModel, SwitchingSolver
from .problem import Switching, SwitchingProblem, closed_by

_SECONDS_A_LINK = 6e-4
_PART_SITES, _PART_NODES = 150, 30
# Parts in a row that close little of the gap, before a round on the whole network. Close to the
# bound, one more part may end the search. Far from it, the bound is more likely at fault.
_PATIENCE_AT_ONE_STEP, _LEAST_PATIENCE, _LITTLE = 50, 3, 0.05
# As a share of the least gain that is asked: what a new parent costs the LP that picks a part.
_PRICE_OF_CHANGE = 0.005


class SwitchingRelaxation(Relaxation[Switching]):
    """With a `seed`, a large network is improved a part at a time, for as long as that pays."""

    proven_gap = 1e-5

    def __init__(
        self,
        problem: SwitchingProblem,
        solver: SolverFactory,
        formulation: type[Radiality],
        seed: int | None = None,
    ) -> None:
        self._problem, self._factory, self._formulation = problem, solver, formulation
        self._bound, self._is_solved = problem.bound, False
        self._has_parts = seed is not None and problem.grid.sites > _PART_SITES
        self._rng, self._failures = np.random.default_rng(seed), 0
        self._unit = problem.typical_load_mw * float(problem.grid.priority.min())
        self._step = self._unit

    @property
    def bound(self) -> float:
        return self._bound

    @property
    def runs_aside(self) -> bool:
        return self._milp.solver.runs_aside

    def add(self, cuts: Sequence[Hashable]) -> bool:
        return False

    def stop(self) -> None:
        self._milp.solver.stop()

    def prepare(self, effort: Effort[Switching]) -> Callable[[], Round[Switching]] | None:
        """All work in Pyomo, which is not safe on two threads, is done before this returns."""
        if self._is_solved:
            return None
        is_written, seconds = "_milp" in vars(self), _SECONDS_A_LINK * self._problem.grid.links
        if not is_written and effort.deadline and monotonic() + seconds > effort.deadline:
            raise OutOfTimeError("there was no time to write the MILP")
        if self._has_parts and effort.incumbent is not None:
            (shed,) = self._problem.evaluate(effort.incumbent).objectives
            steps_left = max((shed - self._bound) / self._unit, 1)
            if self._failures < max(_PATIENCE_AT_ONE_STEP / steps_left, _LEAST_PATIENCE):
                return partial(self._improve_part, self._lp, effort, effort.incumbent, shed)
            self._failures = 0
        self._milp.aim(self._bound)
        return partial(self._solve_whole, effort)

    @cached_property
    def _milp(self) -> SwitchingSolver:
        return self._loaded(SwitchingModel(self._problem.grid, self._formulation), is_lp=False)

    @cached_property
    def _lp(self) -> SwitchingSolver:
        return self._loaded(self._milp.written, is_lp=True)

    def _loaded(self, written: SwitchingModel, is_lp: bool) -> SwitchingSolver:
        solver = SwitchingSolver(written, self._factory, is_lp)
        solver.load(self._problem.state)
        return solver

    def _solve_whole(self, effort: Effort[Switching]) -> Round[Switching]:
        milp = self._milp
        start = None if effort.incumbent is None else milp.start(closed_by(effort.incumbent))
        gap, seconds = self.proven_gap / 4, effort.seconds_left()
        run = milp.solver.solve_milp(
            MilpRequest(seconds, effort.nodes, gap, start=start, on_bound=self._raise_bound)
        )
        self._raise_bound(run.solution.bound or 0)
        self._is_solved = run.solution.status == "optimal"
        return Round(self._candidates(run.found), self._is_solved, run.iterations)

    def _improve_part(
        self, lp: SwitchingSolver, effort: Effort[Switching], incumbent: Switching, shed: float
    ) -> Round[Switching]:
        """An LP finds the fewest changes that would gain a step. The MILP is free around those."""
        milp, floor = self._milp, max(shed - self._step, self._bound)
        _, feeding = start = milp.start(closed_by(incumbent))
        prices = _PRICE_OF_CHANGE * min(self._unit, shed - floor) * self._rng.uniform(0.1, 1, len(feeding))
        self._failures += 1
        lp.solver.set_costs(lp.feeds, prices * (1 - feeding))
        lp.aim(floor)
        relaxed = lp.solver.solve(time_limit=effort.seconds_left())
        if relaxed.status != "optimal":
            return Round((), True)
        is_free = self._around(np.abs(relaxed.values[lp.feeds] - feeding) > 1e-6)
        milp.aim(floor, np.where(is_free[milp.written.arcs.head], 1, feeding))
        run = milp.solver.solve_milp(MilpRequest(effort.seconds_left(), _PART_NODES, start=start))
        reached = shed if run.solution.objective is None else run.solution.objective
        if shed - reached > _LITTLE * (shed - self._bound):
            self._failures = 0
        is_small = np.count_nonzero(is_free) < _PART_SITES
        self._step = min(max(self._step * (2 if is_small else 0.5), self._unit), shed)
        return Round(self._candidates(run.found), True, run.iterations)

    def _around(self, is_changed: Bools) -> Bools:
        """The sites that these arcs feed and their neighbours, further out while nothing helps."""
        arcs = self._milp.written.arcs
        is_free = np.zeros(arcs.graph.count, dtype=bool)
        is_free[arcs.head[is_changed]] = True
        for ring in range(1 + (self._failures - 1) % 4):
            if not ring or np.count_nonzero(is_free) < _PART_SITES:
                is_free[arcs.head[is_free[arcs.tail]]] = True
        return is_free

    def _candidates(self, found: list[Floats]) -> list[Switching]:
        return [self._problem.switching(self._milp.closed_in(each)) for each in found[:1]]

    def _raise_bound(self, bound: float) -> None:
        self._bound = max(self._bound, bound)
