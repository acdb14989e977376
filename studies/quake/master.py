"""The switching MILP of one state, as a master model and as a relaxation."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ...decomposition.algorithm import Context
from ...decomposition.bounding.cut_loop import Effort, Round
from ...decomposition.bounding.master_model import MasterModel, Reader
from ...decomposition.bounding.model_relaxation import ModelRelaxation
from ...instances.arrays import Floats
from ...models.feeder.radiality import RADIALITY
from ...models.solver import MilpRequest
from ...models.supply.switching import SwitchingModel, SwitchingSolver
from .problem import Switching, SwitchingProblem, closed_by

_SECONDS_A_LINK = 6e-4
_SHARE_FOR_ZERO = 0.7


class ForestModel(MasterModel[Switching]):
    """The switching MILP as a master model. `shed` goes by the order of the sites."""

    is_relaxation, caveat = False, "the undamaged network"

    def __init__(self, problem: SwitchingProblem, formulation: str | None) -> None:
        self._problem, self._grid = problem, problem.grid
        self.written = SwitchingModel(problem.grid, RADIALITY[formulation or "parent-arcs"])
        self.model, self.variables = self.written.model, list(self.written.model.feeds.values())

    @property
    def decisions(self) -> list[dict[str, Any]]:
        arcs, system = self.written.arcs, self._problem.system
        assert system is not None
        return [
            {
                "branch": system.lines[link].row + 1,
                "from_site": system.sites[arcs.tail[arc]].number,
                "to_site": system.sites[arcs.head[arc]].number,
                "variable": self.model.feeds[arc],
            }
            for arc, link in enumerate(arcs.link.tolist())
            if link < self._grid.lines
        ]

    def decode(self, values: Reader) -> Switching:
        closed = self.written.closed_by(self._problem.capacity_mw, values(self.variables))
        return self._problem.switching(closed)

    def start(self, candidate: Switching) -> Floats | None:
        """None for a forest that leaves a site unfed which could be fed: the model has no such."""
        graph, closed = self._grid.graph, closed_by(candidate)
        if (graph.reached(closed) != graph.reached(self._problem.is_live)).any():
            return None
        return self.written.feeding(self._problem.capacity_mw, closed)


class SwitchingRelaxation(ModelRelaxation[Switching, ForestModel]):
    """The switching MILP, which needs no cuts.

    If it `tries_zero`, every other round asks only for a forest that sheds nothing. That is a far
    tighter problem, since no load is then split. Those rounds end once it is solved.
    """

    proven_gap, most_candidates = 1e-5, 1

    def __init__(self, problem: SwitchingProblem, context: Context, tries_zero: bool) -> None:
        super().__init__(
            lambda: ForestModel(problem, context.formulation),
            context,
            problem.bound,
            problem.resolution,
        )
        self._problem, self._tries_zero, self._rounds = problem, tries_zero, 0
        self.seconds_to_write = _SECONDS_A_LINK * problem.grid.links

    def prepare(self, effort: Effort[Switching]) -> Callable[[], Round[Switching]] | None:
        problem, (_, solver) = self._problem, self.compile(effort.deadline)
        self._rounds += 1
        if not (self._tries_zero and self.bound <= 0 and self._rounds % 2) or self.is_confirming:
            self._milp.load(problem.state, least=problem.bound if self.proof.path else self.bound)
            return super().prepare(effort)
        self._milp.load(problem.in_whole_loads(), most=0)

        def solve_for_zero() -> Round[Switching]:
            seconds = effort.seconds_left()
            run = solver.solve_milp(
                MilpRequest(seconds and _SHARE_FOR_ZERO * seconds, effort.nodes)
            )
            self._tries_zero = run.solution.status not in ("infeasible", "optimal")
            return Round(self.candidates_in(run).candidates, True, run.iterations)

        return solve_for_zero

    @cached_property
    def _milp(self) -> SwitchingSolver:
        master, solver = self.compile(None)
        return SwitchingSolver(master.written, lambda _: solver)
