"""A plan as the decomposition layer sees it: a cost, and one subproblem for each stage."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import inf
from typing import Any

import numpy as np

from ...decomposition.algorithm import Context
from ...decomposition.bounding.cut_loop import Relaxation
from ...decomposition.contract import Evaluation, Problem, Proposal, Subproblem, Verdict
from ...instances.plan.planning import PlanningCase
from ...models.solver import SolverFactory
from .encoding import Encoding, Topologies, counts_of
from .master.cuts import Cut
from .master.expectation import stage_expectations, switched_grid
from .master.formulations import FORMULATIONS
from .master.model import PlanModel
from .master.relaxation import PlanMilp, StagedRelaxation
from .neighbourhood import PlanMoves
from .report import verdict_on
from .subproblems.limits import StageLimits, relaxed_cases
from .subproblems.outages import planning_grid

Key = tuple[int, bytes, bool]
"""A stage, its topology, and whether the size of a violation is wanted as well as the verdict."""


@dataclass(frozen=True)
class RepairKey:
    """Its answer is the stage's topology with circuits added, or None."""

    stage: int
    topology: bytes
    seed: int


@dataclass(frozen=True)
class CutKey:
    """Its answer is the cuts that remove this infeasible topology."""

    stage: int
    topology: bytes


# Above any violation of a stage, since a plan that breaks these rules has none evaluated.
_AGAINST_THE_RULES = 1e12


class PlanProblem(Problem[Topologies]):
    """The planning problem. Its cuts are those for the `formulation`, or only no-good cuts."""

    noun = "plan"

    def __init__(
        self,
        case: PlanningCase,
        solver: SolverFactory,
        formulation: str = "disjunctive",
        only_no_goods: bool = False,
    ) -> None:
        self.case, self._solver, self._only_no_goods = case, solver, only_no_goods
        self.has_kirchhoff = FORMULATIONS[formulation].has_kirchhoff
        self.resolution = self.encoding.cost_resolution
        self.relaxed_case = relaxed_cases(case)[-1]
        """The case whose states a master model writes."""

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding(self.case)

    def neighbourhood(self) -> PlanMoves:
        return PlanMoves(self.encoding, planning_grid(self.case))

    def master_model(self, formulation: str | None = None) -> PlanModel:
        writer = FORMULATIONS[formulation or "disjunctive"]
        return PlanModel(self.relaxed_case, stage_expectations(self.relaxed_case), writer)

    def relaxation(self, context: Context, is_complete: bool = False) -> Relaxation[Topologies]:
        case = self.relaxed_case
        if is_complete:
            return PlanMilp(case, stage_expectations(case), context, is_extensive=True)
        return StagedRelaxation(case, context)

    def check(self, candidate: Topologies) -> Verdict:
        return verdict_on(self.case, self.encoding.plan(candidate))

    def assess(
        self, proposal: Proposal[Topologies], known: Mapping[Any, Any]
    ) -> Evaluation | list[Any]:
        layout, rival = proposal.candidate, proposal.rival
        if proposal.repair_seed is not None:
            return self._repair(layout, proposal.repair_seed, known)
        if proposal.wants_cuts:
            return self._explain(layout, known)
        cost = self.encoding.cost(layout)
        is_graded = rival is None or not rival.is_feasible
        if rival is not None and not is_graded and cost >= rival.objectives[0]:
            return Evaluation((cost,), inf)
        if breach := self.encoding.breach(layout):
            return Evaluation((cost,), _AGAINST_THE_RULES * (1 + breach) if is_graded else inf)
        violation, needed = 0.0, []
        for stage, topology in enumerate(layout):
            verdict = known.get((stage, topology, False))
            found = 0.0 if verdict == 0 else known.get((stage, topology, True))
            if found is None and not is_graded:
                found = verdict
            if found is None:
                needed.append((stage, topology, is_graded))
            else:
                violation += found
        if rival is not None and violation > rival.violation:
            return Evaluation((cost,), inf)
        # One stage at a time, since any may end it. The last has had longest to drift.
        return (needed if rival is None else needed[-1:]) or Evaluation((cost,), violation)

    def subproblem(self, deadline: float | None) -> Subproblem:
        limits = cache(lambda stage: StageLimits(self.case, stage, self._solver, deadline))

        def answer(key: Key | RepairKey | CutKey) -> Any:
            if isinstance(key, CutKey):
                counts = counts_of(key.topology)
                if self._only_no_goods:
                    return (Cut.no_good(key.stage, switched_grid(self.case), counts),)
                return limits(key.stage).cuts(counts, self.has_kirchhoff)
            if isinstance(key, RepairKey):
                found = limits(key.stage).reinforced(counts_of(key.topology), key.seed)
                return None if found is None else found.astype(np.int8).tobytes()
            stage, topology, is_graded = key
            return limits(stage).violation(counts_of(topology), is_graded)

        return answer

    def _explain(self, layout: Topologies, known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        verdicts = [(stage, topology, False) for stage, topology in enumerate(layout)]
        broken = [CutKey(*key[:2]) for key in verdicts if known.get(key)]
        explained = broken if self.has_kirchhoff or not self._only_no_goods else []
        if needed := [key for key in (*verdicts, *explained) if key not in known]:
            return needed
        violation = inf if broken or not self.encoding.allows(layout) else 0.0
        cuts = tuple(cut for key in explained for cut in known[key])
        return Evaluation((self.encoding.cost(layout),), violation, cuts=cuts)

    def _repair(
        self, layout: Topologies, seed: int, known: Mapping[Any, Any]
    ) -> Evaluation | list[Any]:
        """Stage by stage, each keeping what the one before has added."""
        refused = Evaluation((self.encoding.cost(layout),), inf)
        repaired, added = [], np.zeros(self.encoding.kinds, dtype=np.int8)
        most = self.case.circuits.most.astype(np.int8)
        for stage, counts in enumerate(self.encoding.required(layout).astype(np.int8)):
            key = RepairKey(stage, (counts + np.minimum(added, most - counts)).tobytes(), seed)
            if key not in known:
                return [key]
            if known[key] is None:
                return refused
            repaired.append(known[key])
            added = np.frombuffer(known[key], np.int8) - counts
        is_allowed = self.encoding.allows(tuple(repaired))
        return replace(refused, repaired=tuple(repaired)) if is_allowed else refused
