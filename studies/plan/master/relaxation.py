"""The planning MILP on its solver: each stage alone until no cut removes its optimum, then all.

The stages' optima sum to a bound. They are quick to solve, and find most of the cuts. If the rounds
grow long, the package `tightening` takes turns with them.
"""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from math import inf
from typing import Any

import numpy as np

from ....decomposition.algorithm import Context
from ....decomposition.bounding.cut_loop import Effort, Relaxation, Round
from ....decomposition.bounding.model_relaxation import ModelRelaxation
from ....decomposition.contract import Evaluation, is_proven
from ....instances.plan.planning import PlanningCase
from ....models.errors import OutOfTimeError, SolverError
from ....models.solver import MilpRequest, MilpRun
from ..encoding import Encoding, Topologies, counts_of
from .cuts import Cut, State
from .expectation import StageExpectation, stage_expectations
from .formulations import FORMULATIONS
from .model import PlanModel, require_small, stage_cost
from .tightening.flow_bounds import FlowBounds
from .tightening.tree import PlanTree

_Run = Callable[[], Round[Topologies]]

_MORE_NODES_WITH_STATES, _WORK_A_FLOW_BOUND = 10, 20
# The MILPs' simplex iterations after which the tree takes over, for one stage and for several.
_WORK_BEFORE_TREE, _WORK_BEFORE_ROOT_CUTS = 2000, 40_000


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
        self._flow_bounds, self._has_sought_cutoff = FlowBounds(), False
        self._is_extensive, code = is_extensive, Encoding(case)
        self._optimum: tuple[int, Topologies] | None = None
        self.latest: Topologies = code.layout(np.tile(code.existing, (len(stages), 1)))
        if is_extensive:
            require_small(case, stages)

        def write() -> PlanModel:
            formulation = FORMULATIONS[context.formulation or "disjunctive"]
            if not is_extensive:
                formulation = self._flow_bounds.applied_to(formulation)
            model = PlanModel(case, stages, formulation)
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

    def prepare(self, effort: Effort[Topologies]) -> _Run | None:
        return None if self.is_solved else super().prepare(effort)

    def prepare_tightening(self, effort: Effort[Topologies]) -> _Run | None:
        """Returns a round that tightens the bounds on its states' flows, if one is due."""
        if not self._states or self.is_solved:
            return None
        (master, solver), cutoff = self.compile(effort.deadline), self.proof.best
        if not (solver.is_warm and self._flow_bounds.is_due(cutoff)):
            return None

        def run() -> Round[Topologies]:
            self._write_cuts()
            lps = 0
            with suppress(OutOfTimeError, SolverError):
                lps = self._flow_bounds.tighten(master.model, cutoff, self.context, effort.deadline)
            self.proof.claim(0, self._flow_bounds.bound)
            self.discard()
            return Round((), True, _WORK_A_FLOW_BOUND * lps)

        return run

    def request(self, effort: Effort[Topologies], start: Any) -> MilpRequest:
        if self._flow_bounds.has_paid and not self._has_sought_cutoff:
            # A better plan tightens them further, and the solver's heuristics now find one soon.
            self._has_sought_cutoff = True
            return MilpRequest(None, 1, start=start)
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
        self._stages = stages = stage_expectations(case)
        self._code, self._context = Encoding(case), context
        self._tree: PlanTree | None = None
        self._is_in_turn = False
        """Whether the round is one of many small LPs, for which the search waits."""
        # Without the voltage law, a plan that fails may get no cut, which is to end the loop.
        has_kirchhoff = FORMULATIONS[context.formulation or "disjunctive"].has_kirchhoff
        self._may_start_tree = has_kirchhoff and len(stages[0].outages.contingencies) > 1
        self._work = 0
        self._whole = PlanMilp(case, stages, context)
        self._parts = [PlanMilp(case, [stage], context) for stage in stages if len(stages) > 1]
        self._is_stopped, self.resolutions = False, self._whole.resolutions

    @property
    def bound(self) -> float:
        if self._parts:
            self._whole.proof.claim(0, sum(part.proof.highest(0) for part in self._parts))
        self._take_tree_bound()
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
        return not self._is_in_turn and any(milp.runs_aside for milp in (self._whole, *self._parts))

    def add(self, cuts: Sequence[Hashable]) -> bool:
        if self._tree:
            return self._tree.add(cuts)
        return any([milp.add(cuts) for milp in (self._whole, *self._parts)])  # noqa: C419

    def prepare(self, effort: Effort[Topologies]) -> _Run | None:
        run = self._tree_round(effort) if self._whole.proof.path == 0 else None
        if run is None:
            self._end_tree()
            if self._whole.proof.path == 0 and all(part.is_solved for part in self._parts):
                run = self._whole.prepare_tightening(effort)
        self._is_in_turn = run is not None
        if run is None and (milp := self._milp_round(effort)):
            return partial(self._counted, milp)
        return run

    def _tree_round(self, effort: Effort[Topologies]) -> _Run | None:
        is_long = self._work > _WORK_BEFORE_TREE
        if self._parts:  # to do without them takes the cuts that a cutoff allows
            is_long = self._work > _WORK_BEFORE_ROOT_CUTS and effort.incumbent is not None
        # Only a solver that runs aside is warm, and so quick enough for thousands of LPs.
        if self._may_start_tree and is_long and self.runs_aside:
            self._may_start_tree = False
            self._tree = PlanTree(self._stages, self._context, self._code.cost_resolution)
            self._tree.add(list(self._whole.cuts))
        if (tree := self._tree) and tree.is_open and not (self._parts and tree.has_root):
            return partial(tree.advance, effort, self._whole.proof.best)
        return None

    def _end_tree(self) -> None:
        """Hands its cuts to the MILPs."""
        if tree := self._tree:
            self._take_tree_bound()
            cuts, self._tree, self._parts = tree.cuts(near_root=bool(self._parts)), None, []
            self.add(cuts)

    def _take_tree_bound(self) -> None:
        """A finite one is worked out from duals, and so needs no second solve to confirm it."""
        if self._tree:
            proof, bound = self._whole.proof, self._tree.bound
            proof.claim(0, bound)
            if bound < inf:
                proof.certain = max(proof.certain, bound)

    def _counted(self, run: _Run) -> Round[Topologies]:
        ended = run()
        self._work += ended.work
        return ended

    def _milp_round(self, effort: Effort[Topologies]) -> _Run | None:
        if self._whole.proof.path != 0 or all(part.is_solved for part in self._parts):
            return self._whole.prepare(effort)
        runs = [part.prepare(effort) for part in self._parts]
        return lambda: self._joined(runs)

    def stop(self) -> None:
        self._is_stopped = True
        for milp in (self._whole, *self._parts):
            milp.stop()

    def _joined(self, runs: list[_Run | None]) -> Round[Topologies]:
        def solve(run: _Run | None) -> Round[Topologies]:
            return Round((), True) if run is None or self._is_stopped else run()

        if self.runs_aside and self._context.threads > 1:
            with ThreadPoolExecutor(self._context.threads) as pool:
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
