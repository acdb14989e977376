"""Rounds of the switching MILP, for the cut loop."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from time import monotonic

from ...decomposition.cut_loop import Effort, Round
from ...models.errors import OutOfTimeError
from ...models.radiality import Radiality
from ...models.solver import MilpRequest, MilpRun, SolverFactory
from ...models.supply.switching import SwitchingModel, SwitchingSolver
from ..proofs import MilpRelaxation
from .problem import Switching, SwitchingProblem, closed_by

_SECONDS_A_LINK = 6e-4
_SHARE_FOR_ZERO = 0.7


class SwitchingRelaxation(MilpRelaxation[Switching]):
    """The switching MILP, which needs no cuts.

    If it `tries_zero`, every other round asks only for a forest that sheds nothing. That is a far
    tighter problem, since no load is then split. Those rounds end once it is solved.
    """

    proven_gap = 1e-5

    def __init__(
        self,
        problem: SwitchingProblem,
        solver: SolverFactory,
        formulation: type[Radiality],
        tries_zero: bool = False,
    ) -> None:
        self._problem, self._factory, self._formulation = problem, solver, formulation
        super().__init__(problem.bound, problem.resolution)
        self._tries_zero, self._rounds = tries_zero, 0

    @property
    def runs_aside(self) -> bool:
        return self._milp.solver.runs_aside

    def add(self, cuts: Sequence[Hashable]) -> bool:
        return False

    def stop(self) -> None:
        self._milp.solver.stop()

    def prepare(self, effort: Effort[Switching]) -> Callable[[], Round[Switching]] | None:
        """All work in Pyomo, which is not safe on two threads, is done before this returns."""
        problem, seconds = self._problem, _SECONDS_A_LINK * self._problem.grid.links
        if not self._rounds and effort.deadline and monotonic() + seconds > effort.deadline:
            raise OutOfTimeError("there was no time to write the MILP")
        self._rounds += 1
        if self._tries_zero and self.bound <= 0 and self._rounds % 2 and not self.is_confirming:
            self._milp.load(problem.in_whole_loads(), most=0)
            return partial(self._solve_for_zero, effort)
        self._milp.load(problem.state, least=problem.bound if self.proof.path else self.bound)
        start = known = None
        if effort.incumbent is not None:
            start, known = self._milp.start(closed_by(effort.incumbent)), self.proof.best
        request = MilpRequest(None, effort.nodes, self.proven_gap / 4, start=start)
        return partial(self._solve, self.proof.request(request, known), effort)

    @cached_property
    def _milp(self) -> SwitchingSolver:
        return SwitchingSolver(SwitchingModel(self._problem.grid, self._formulation), self._factory)

    def _solve(self, request: MilpRequest, effort: Effort[Switching]) -> Round[Switching]:
        run = self._milp.solver.solve_milp(replace(request, seconds=effort.seconds_left()))
        self.proof.take(request, run)
        if is_solved := run.solution.status in ("optimal", "infeasible"):
            self.proof.exhaust(request.path)
        return self._round(run, is_solved)

    def _solve_for_zero(self, effort: Effort[Switching]) -> Round[Switching]:
        seconds = effort.seconds_left()
        request = MilpRequest(seconds and _SHARE_FOR_ZERO * seconds, effort.nodes)
        run = self._milp.solver.solve_milp(request)
        self._tries_zero = run.solution.status not in ("infeasible", "optimal")
        return self._round(run, is_finished=True)

    def _round(self, run: MilpRun, is_finished: bool) -> Round[Switching]:
        found = [self._problem.switching(self._milp.closed_in(each)) for each in run.found[:1]]
        return Round(found, is_finished, run.iterations)
