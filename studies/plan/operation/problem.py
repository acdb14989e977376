"""The planning problem whose objective is investment plus operation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import inf
from typing import Any

import numpy as np

from ....decomposition.algorithm import Context
from ....decomposition.bounding.cut_loop import Relaxation
from ....decomposition.bounding.model_relaxation import ModelRelaxation
from ....decomposition.bounding.stabilised import StabilisedBenders
from ....decomposition.contract import ANY_FEASIBLE, Evaluation, Proposal, Subproblem
from ....instances.arrays import Floats, Ints
from ....instances.plan.planning import PlanningCase
from ....models.dc.switched import SwitchedGrid
from ....models.solver import SolverFactory
from ..encoding import Topologies, counts_of
from ..master.expectation import stage_expectations, switched_grid
from ..master.formulations import FORMULATIONS
from ..problem import PlanProblem, RepairKey
from .costs import CostCuts, OperatingCosts, StageCost
from .dispatch import reinforced
from .estimates import CutPool
from .extensive import require_few_hours
from .master import FractionalPlan, TotalModel
from .neighbourhood import TotalMoves

_PARTS = 2
"""Into how many subproblems the hours of a fractional point are split, whatever the workers."""
_CACHED_WEIGHTS = 20_000_000
_LARGEST_IMBALANCE = 1e5
_OF_THIS_PROCESS = "_costs", "_pools", "_switched"


@dataclass(frozen=True)
class OperationKey:
    """Its answer is the `StageCost` of this topology."""

    stage: int
    topology: bytes


@dataclass(frozen=True)
class FractionKey:
    """Its answer is the `CostCuts` of a part of the stage's hours, at these levels."""

    stage: int
    levels: bytes
    part: int


class TotalProblem(PlanProblem):
    """A plan within any limits costs its investment plus each stage's dispatch.

    Every dispatch yields Benders cuts. A plan that they show to miss its cutoff gets none.
    """

    is_slow, descent_length = True, 100

    def __init__(self, case: PlanningCase, solver: SolverFactory) -> None:
        super().__init__(case, solver)
        self._groups = self._costs[0].group_count
        weights = self._groups * len(self._switched.level_line)
        self.cache_size = max(_CACHED_WEIGHTS // (weights + 100), 2000)

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in vars(self).items() if name not in _OF_THIS_PROCESS}

    @cached_property
    def _switched(self) -> SwitchedGrid:
        return switched_grid(self.case)

    @cached_property
    def _costs(self) -> list[OperatingCosts]:
        return [OperatingCosts(self.case, t, self._solver) for t in range(self.case.rules.stages)]

    @cached_property
    def _pools(self) -> list[CutPool]:
        return [CutPool(each.floors, len(self._switched.level_line)) for each in self._costs]

    def neighbourhood(self) -> TotalMoves:
        return TotalMoves(self.encoding, self._switched, self._changes)

    def master_model(self, formulation: str | None = None) -> TotalModel:
        writer = FORMULATIONS[formulation or "disjunctive"]
        return TotalModel(self.case, stage_expectations(self.relaxed_case), writer, self._costs)

    def relaxation(self, context: Context, is_complete: bool = False) -> Relaxation[Topologies]:
        def write() -> TotalModel:
            model = self.master_model(context.formulation)
            if is_complete:
                model.complete(context.budget.deadline)
            return model

        if not is_complete:
            return StabilisedBenders(write, context, self.resolution)
        require_few_hours(self.case, self._costs)
        return ModelRelaxation(write, context, -inf, self.resolution)

    def assess(
        self, proposal: Proposal[Topologies], known: Mapping[Any, Any]
    ) -> Evaluation | list[Any]:
        layout, rival = proposal.candidate, proposal.rival
        if proposal.repair_seed is not None:
            return super().assess(proposal, known)
        if isinstance(layout, FractionalPlan):
            return self._at_fractions(layout, known)
        keys = [OperationKey(*each) for each in enumerate(layout)]
        cost, has_cutoff = self.encoding.cost(layout), rival is not None and rival.is_feasible
        if rival is not None and has_cutoff and not proposal.wants_cuts:
            least = cost + sum(self._least(key, known) for key in keys)
            if least >= rival.objectives[0] and any(key not in known for key in keys):
                return Evaluation((least,), inf)
        limits = super().assess(
            replace(proposal, rival=ANY_FEASIBLE if has_cutoff else rival), known
        )
        if not isinstance(limits, Evaluation):
            return limits
        if not limits.is_feasible:
            # Above any imbalance, which is not known here, so that to mend a limit is progress.
            return replace(limits, violation=limits.violation + _LARGEST_IMBALANCE)
        if missing := [key for key in keys if key not in known]:
            return missing
        return self._total(cost, [known[key] for key in keys], proposal.wants_cuts)

    def subproblem(self, deadline: float | None) -> Subproblem:
        limits = super().subproblem(deadline)
        costs = cache(lambda stage: OperatingCosts(self.case, stage, self._solver, deadline))

        def answer(key: Any) -> Any:
            if isinstance(key, FractionKey):
                return costs(key.stage).at_fractions(key.levels, key.part, self._parts)
            if isinstance(key, OperationKey):
                return costs(key.stage).at_topology(counts_of(key.topology))
            if (found := limits(key)) is not None and isinstance(key, RepairKey):
                counts = reinforced(self.case, counts_of(found), costs(key.stage).failure)
                return None if counts is None else counts.astype(np.int8).tobytes()
            return found

        return answer

    @property
    def _parts(self) -> int:
        return min(_PARTS, self._groups)

    def _at_fractions(
        self, point: FractionalPlan, known: Mapping[Any, Any]
    ) -> Evaluation | list[Any]:
        stages = enumerate(point.levels)
        keys = [FractionKey(*each, part) for each in stages for part in range(self._parts)]
        if missing := [key for key in keys if key not in known]:
            return missing
        return Evaluation((inf,), inf, cuts=self._noted([known[key] for key in keys]))

    def _total(self, cost: float, stages: list[StageCost], wants_cuts: bool) -> Evaluation:
        cuts = self._noted([cut for each in stages for cut in each.cuts])
        cuts = cuts if wants_cuts else ()
        if (total := cost + sum(each.cost for each in stages)) < inf:
            return Evaluation((total,), cuts=cuts)
        share = sum(each.imbalance_mw for each in stages) / (self.case.total_load_mw(0) or 1)
        return Evaluation((cost,), min(max(round(share, 7), 1e-7), _LARGEST_IMBALANCE), cuts=cuts)

    def _noted(self, cuts: list[Any]) -> tuple[Any, ...]:
        for each in cuts:
            if isinstance(each, CostCuts):
                self._pools[each.stage].add(each)
        return tuple(cuts)

    def _least(self, key: OperationKey, known: Mapping[Any, Any]) -> float:
        """Returns a lower bound on the stage's operating cost."""
        if key in known:
            return float(known[key].cost)
        return self._pools[key.stage].bound(self._switched.levels_of(counts_of(key.topology)))

    def _changes(self, layout: Topologies) -> Floats:
        counts: Ints = self.encoding.counts(layout)
        levels = map(self._switched.levels_of, counts)
        return np.array([pool.changes(at) for pool, at in zip(self._pools, levels, strict=True)])
