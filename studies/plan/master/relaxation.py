"""The planning MILP on its solver: each stage alone until no cut removes its optimum, then all.

The stages' optima sum to a bound. They are quick to solve, and find most of the cuts.
"""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ....decomposition.algorithm import Context
from ....decomposition.bounding.cut_loop import Effort, Relaxation, Round
from ....decomposition.bounding.model_relaxation import ModelRelaxation
from ....decomposition.contract import Evaluation, is_proven
from ....instances.plan.planning import PlanningCase
from ....models.solver import MilpRequest, MilpRun
from ..encoding import Encoding, Topologies, counts_of
from .cuts import Cut, State
from .expectation import StageExpectation, stage_expectations
from .formulations import FORMULATIONS
from .model import PlanModel, require_small, stage_cost

_MORE_NODES_WITH_STATES = 10


class PlanMilp(ModelRelaxation[Topologies, PlanModel]):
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
        self._optimum: tuple[int, Topologies] | None = None
        self.latest: Topologies = code.layout(np.tile(code.existing, (len(stages), 1)))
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
                if cut.removes(self._switched.levels_of(counts)):
                    self._optimum = None
        states = {each for each in cuts if isinstance(each, State) and each.stage in self._stages}
        if has_new_states := not (self._is_extensive or states <= self._states):
            self._states |= states
            self.discard()
        return super().add(own) or has_new_states

    def prepare(self, effort: Effort[Topologies]) -> Callable[[], Round[Topologies]] | None:
        return None if self.is_solved else super().prepare(effort)

    def request(self, effort: Effort[Topologies], start: Any) -> MilpRequest:
        if self._states or self._is_extensive:  # likely the last round, not one that finds cuts
            nodes = effort.nodes and effort.nodes * _MORE_NODES_WITH_STATES
            return MilpRequest(None, nodes, start=start)
        return MilpRequest(None, effort.nodes, effort.gap, effort.incumbent is not None, start)

    def read(self, request: MilpRequest, run: MilpRun) -> Round[Topologies]:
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


class StagedRelaxation(Relaxation[Topologies]):
    """The stages alone take only the solver's usual path. The whole MILP confirms their sum."""

    is_revisable = True

    def __init__(self, case: PlanningCase, context: Context) -> None:
        stages, self._code, self._threads = (
            stage_expectations(case),
            Encoding(case),
            context.threads,
        )
        self._whole = PlanMilp(case, stages, context)
        self._parts = [PlanMilp(case, [stage], context) for stage in stages if len(stages) > 1]
        self._is_stopped, self.resolutions = False, self._whole.resolutions

    @property
    def bound(self) -> float:
        if self._parts:
            self._whole.proof.claim(0, sum(part.proof.highest(0) for part in self._parts))
        return self._whole.bound

    @property
    def is_confirming(self) -> bool:
        return self._whole.is_confirming

    @property
    def warnings(self) -> Sequence[str]:
        return self._whole.warnings

    def observe(self, candidate: Topologies, evaluation: Evaluation) -> None:
        self._whole.observe(candidate, evaluation)

    @property
    def runs_aside(self) -> bool:
        return any(milp.runs_aside for milp in (self._whole, *self._parts))

    def add(self, cuts: Sequence[Hashable]) -> bool:
        return any([milp.add(cuts) for milp in (self._whole, *self._parts)])  # noqa: C419

    def prepare(self, effort: Effort[Topologies]) -> Callable[[], Round[Topologies]] | None:
        if self._whole.proof.path != 0 or all(part.is_solved for part in self._parts):
            return self._whole.prepare(effort)
        runs = [part.prepare(effort) for part in self._parts]
        return lambda: self._joined(runs)

    def stop(self) -> None:
        self._is_stopped = True
        for milp in (self._whole, *self._parts):
            milp.stop()

    def _joined(self, runs: list[Callable[[], Round[Topologies]] | None]) -> Round[Topologies]:
        def solve(run: Callable[[], Round[Topologies]] | None) -> Round[Topologies]:
            return Round((), True) if run is None or self._is_stopped else run()

        if self.runs_aside and self._threads > 1:
            with ThreadPoolExecutor(self._threads) as pool:
                rounds = list(pool.map(solve, runs))
        else:
            rounds = list(map(solve, runs))
        # Side by side these need not make a plan. Each stage is judged, and cut, alone.
        layouts = [
            tuple(
                (*each.candidates[rank:], part.latest)[0][0]
                for each, part in zip(rounds, self._parts, strict=True)
            )
            for rank in range(max(len(each.candidates) for each in rounds))
        ]
        candidates = list(dict.fromkeys([*map(self._envelope, layouts[:1]), *layouts]))
        is_finished = all(each.is_finished for each in rounds)
        is_by_option = any(each.is_stopped_by_option for each in rounds)
        return Round(candidates, is_finished, sum(each.work for each in rounds), is_by_option)

    def _envelope(self, layout: Topologies) -> Topologies:
        """The leanest plan that undoes nothing and gives each stage what it had."""
        counts, existing = self._code.counts(layout), self._code.existing
        built = np.maximum.accumulate(np.maximum(counts, existing))
        kept = np.maximum.accumulate(counts[::-1])[::-1]
        return self._code.layout(np.where(built[-1] > existing, built, kept))
