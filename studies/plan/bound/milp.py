"""One planning MILP on its solver, as cuts and states are added to it."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from ....decomposition.algorithm import Context
from ....decomposition.contract import is_proven
from ....decomposition.cut_loop import Effort, Round
from ....decomposition.model_relaxation import ModelRelaxation
from ....instances.plan.planning import PlanningCase
from ....models.solver import MilpRequest, MilpRun
from ..encoding import Encoding, Layout, counts_of
from .cuts import Cut, State
from .expectation import StageExpectation
from .formulations import FORMULATIONS
from .model import PlanModel, require_small, stage_cost

_MORE_NODES_WITH_STATES = 10


class PlanMilp(ModelRelaxation[Layout, PlanModel]):
    """The planning MILP of some stages. With `is_extensive`, it has all their states at once."""

    def __init__(
        self,
        case: PlanningCase,
        stages: Sequence[StageExpectation],
        context: Context,
        is_extensive: bool = False,
    ) -> None:
        self._stages, self._switched = [each.stage for each in stages], stages[0].switched
        self._states: set[State] = set()
        self._is_extensive, code = is_extensive, Encoding(case)
        self._optimum: tuple[int, Layout] | None = None
        self.latest: Layout = code.layout(np.tile(code.existing, (len(stages), 1)))
        if is_extensive:
            require_small(case, stages)

        def write() -> PlanModel:
            model = PlanModel(case, stages, FORMULATIONS[context.formulation or "disjunctive"])
            if is_extensive:
                model.complete(context.budget.deadline)
            model.add_cuts(list(self._states))
            return model

        shares = [stage_cost(code, self._switched, stage) for stage in self._stages]
        certain = sum(constant + float(costs[costs < 0].sum()) for constant, costs in shares)
        super().__init__(write, context, certain, code.cost_resolution)

    @property
    def is_solved(self) -> bool:
        """Whether the path that is due has found an optimum which no cut removes."""
        return self._optimum is not None and self.proof.path == self._optimum[0]

    def add(self, cuts: Sequence[Hashable]) -> bool:
        """Takes those for its own stages. True if any was new."""
        own = [each for each in cuts if isinstance(each, Cut) and each.stage in self._stages]
        for cut in own:
            if self._optimum is not None:
                counts = counts_of(self._optimum[1][self._stages.index(cut.stage)])
                if cut.refuses(self._switched.levels_of(counts)):
                    self._optimum = None
        states = {each for each in cuts if isinstance(each, State) and each.stage in self._stages}
        if has_new_states := not (self._is_extensive or states <= self._states):
            self._states |= states
            self.discard()
        return super().add(own) or has_new_states

    def prepare(self, effort: Effort[Layout]) -> Callable[[], Round[Layout]] | None:
        return None if self.is_solved else super().prepare(effort)

    def request(self, effort: Effort[Layout], start: Any) -> MilpRequest:
        if self._states or self._is_extensive:  # likely the last round, not one that finds cuts
            nodes = effort.nodes and effort.nodes * _MORE_NODES_WITH_STATES
            return MilpRequest(None, nodes, start=start)
        return MilpRequest(None, effort.nodes, effort.gap, effort.incumbent is not None, start)

    def read(self, request: MilpRequest, run: MilpRun) -> Round[Layout]:
        """It exhausts no path: a round that stops at a gap is solved again, more closely."""
        self.proof.take(request, run)
        found, solution, self._optimum = self.candidates_in(run), run.solution, None
        self.latest = found.candidates[0] if found.candidates else self.latest
        if solution.status == "optimal" and solution.objective is not None:
            claims = self.proof.highest(request.path), solution.objective
            is_closed = is_proven(*claims, self.proven_gap, *self.resolutions)
            if is_closed or not request.gap or solution.bound is None:
                self._optimum = request.path, self.latest
        return found
