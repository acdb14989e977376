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
from ...instances.arrays import Ints
from ...instances.plan.planning import UNCONGESTED_SPREAD, PlanningCase
from ...models.dc.grid import Topology
from ...models.solver import SolverFactory
from .encoding import Encoding, Topologies, counts_of
from .master.cuts import Cut
from .master.expectation import stage_expectations, switched_grid
from .master.formulations import FORMULATIONS
from .master.model import PlanModel
from .master.relaxation import PlanMilp, StagedRelaxation
from .master.separation import Separator
from .neighbourhood import PlanMoves
from .report import verdict_on
from .subproblems.outages import StageOutages, planning_grid
from .subproblems.prices import StagePrices
from .subproblems.reinforcement import reinforce
from .subproblems.reliability import Limits, StageReliability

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


# Faults that no limit measures, scaled to outweigh those that one does.
_PER_BUS_CUT_OFF = 1e7
_UNSOLVABLE = 1e6
_UNPRICED = 10.0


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

    @cached_property
    def encoding(self) -> Encoding:
        return Encoding(self.case)

    def neighbourhood(self) -> PlanMoves:
        return PlanMoves(self.encoding, planning_grid(self.case))

    def master_model(self, formulation: str | None = None) -> PlanModel:
        writer = FORMULATIONS[formulation or "disjunctive"]
        return PlanModel(self.case, stage_expectations(self.case), writer)

    def relaxation(self, context: Context, is_complete: bool = False) -> Relaxation[Topologies]:
        if is_complete:
            return PlanMilp(self.case, stage_expectations(self.case), context, is_extensive=True)
        return StagedRelaxation(self.case, context)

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
        stages: dict[int, _Stage] = {}
        separator = cache(
            lambda stage: Separator(self.case, stage, self.has_kirchhoff, deadline, self._solver)
        )

        def answer(key: Key | RepairKey | CutKey) -> Any:
            if isinstance(key, CutKey):
                counts = counts_of(key.topology)
                if self._only_no_goods:
                    return (Cut.no_good(key.stage, switched_grid(self.case), counts),)
                return separator(key.stage).cuts(counts)
            if isinstance(key, RepairKey):
                return self._reinforced(key, deadline)
            stage, topology, is_graded = key
            if stage not in stages:
                stages[stage] = _Stage(self.case, stage, self._solver, deadline)
            return stages[stage].violation(counts_of(topology), is_graded)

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
        for stage, counts in enumerate(self.encoding.counts(layout).astype(np.int8)):
            key = RepairKey(stage, (counts + np.minimum(added, most - counts)).tobytes(), seed)
            if key not in known:
                return [key]
            if known[key] is None:
                return refused
            repaired.append(known[key])
            added = np.frombuffer(known[key], np.int8) - counts
        is_allowed = self.encoding.allows(tuple(repaired))
        return replace(refused, repaired=tuple(repaired)) if is_allowed else refused

    def _reinforced(self, key: RepairKey, deadline: float | None) -> bytes | None:
        # A new model, since tied duals depend on all that was solved before.
        outages = StageOutages(self.case, key.stage, self._solver, deadline)
        limits = _limits_mw(self.case, key.stage)
        counts = reinforce(self.case, outages, counts_of(key.topology), limits, key.seed)
        return None if counts is None else counts.astype(np.int8).tobytes()


def _limits_mw(case: PlanningCase, stage: int) -> Limits:
    shedding_mw, curtailment_mw = case.limits_mw(stage)
    # A tenth of the checker's tolerance, so that what the search accepts passes there.
    tolerance_mw = case.tolerance_mw / 10
    return shedding_mw + tolerance_mw, curtailment_mw + tolerance_mw


class _Stage:
    def __init__(
        self, case: PlanningCase, stage: int, solver: SolverFactory, deadline: float | None
    ) -> None:
        self._case, self._stage, self._solver, self._deadline = case, stage, solver, deadline
        self._reliability = StageReliability(case, stage, solver, deadline)
        self._first = Topology(self._reliability.outages.grid, case.circuits.existing)
        shedding_mw, curtailment_mw = self._limits_mw = _limits_mw(case, stage)
        least_mw = 1000 * case.tolerance_mw
        self._scales_mw = (
            max(shedding_mw, 1e-4 * case.total_load_mw(stage), least_mw),
            max(curtailment_mw, 1e-2 * case.wind.capacity_mw[stage].sum(), least_mw),
        )

    def violation(self, counts: Ints, is_graded: bool) -> float:
        reference = self._first.grid.references(counts)
        if cut_off := np.count_nonzero(reference != reference[self._first.reference]):
            return _PER_BUS_CUT_OFF * float(cut_off) if is_graded else inf
        if not is_graded:
            holds = self._reliability.holds(counts, self._limits_mw, reference)
            return 0.0 if holds and not self._congestion(counts) else inf
        found = self._reliability.expect(counts, reference)
        amounts = found.shedding_mw, found.curtailment_mw
        excess = zip(amounts, self._limits_mw, self._scales_mw, strict=True)
        violation = sum(max(amount - limit, 0) / scale for amount, limit, scale in excess)
        if found.unsolvable:
            violation += _UNSOLVABLE * (1 + found.unsolvable)
        violation += self._congestion(counts)
        # Rounding hides the solver's noise, which differs with each worker's warm start.
        return max(round(float(violation), 5), 1e-5) if violation else 0.0

    def _congestion(self, counts: Ints) -> float:
        if not self._case.rules.no_congestion:
            return 0.0
        if (clearing := self._prices.clear(counts)) is None:
            return _UNPRICED
        spread = float(np.ptp(clearing.congestion))
        if spread <= UNCONGESTED_SPREAD:
            return 0.0
        return spread / (spread + float(np.abs(clearing.energy).max()))

    @cached_property
    def _prices(self) -> StagePrices:
        network = self._case.network_at(self._stage)
        return StagePrices(self._case, network, self._solver, self._deadline)
