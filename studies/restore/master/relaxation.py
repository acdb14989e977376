"""Proves each level of the goal in turn, on one MILP that gains tangents as it goes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from math import ceil, inf
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ....decomposition.algorithm import Context
from ....decomposition.bounding.cut_loop import Effort, Round
from ....decomposition.bounding.model_relaxation import CompiledRelaxation
from ....decomposition.contract import Evaluation, is_proven
from ....models.solver import MilpRequest, MilpRun, Solver
from ..problem import RestoreProblem
from ..subproblems.goal import OPERATIONS, UNSERVED, Score
from ..subproblems.outage import Switching
from ..subproblems.survey import Survey
from .few_operations import keeps_unaffected_paths
from .groups import LevelGroups
from .losses import ChainBound
from .model import FORMULATION, RestoreModel
from .proofs import TIE, GoalProofs
from .unserved import UnservedSearch

_RUNNERS_UP = 12
_NO_GOODS_BEFORE_A_SPLIT = 8
_SECONDS_A_LINK = 1.5e-3


class RestoreRelaxation(CompiledRelaxation[Switching, RestoreModel]):
    """The restoration MILP as a relaxation, with a bound for each level of the goal.

    A switching that a no-good cut rules out is no better than the best known, which therefore caps
    each bound. The problem's `proven_levels` count the levels as `GoalProofs` has them.

    The MILP over arcs can prove every level. `ChainBound`, `UnservedSearch` and enumeration come
    first where they apply, unless a user asks for the plain MILP or another formulation.
    """

    proven_gap = 1e-5
    most_candidates = 12

    def __init__(
        self, problem: RestoreProblem, context: Context, is_complete: bool = False
    ) -> None:
        self._problem, outage, self._is_complete = problem, problem.outage, is_complete
        self._goal = goal = GoalProofs(problem, context, self.proven_gap, not is_complete)
        self._first, self._levels, self._proofs = goal.first, goal.levels, goal.proofs
        self._groups = groups = LevelGroups.with_extremes(problem)
        super().__init__(
            lambda: RestoreModel(problem, context.formulation, goal.levels[0], groups), context
        )
        self.seconds_to_write = _SECONDS_A_LINK * outage.is_usable.sum()
        self.resolutions = tuple(goal.resolutions[goal.first :])
        self._is_plain = is_complete or context.formulation not in (None, FORMULATION)
        self._search = UnservedSearch(outage, goal.proofs[0])
        self._chains, self._is_on_chains = self._chain_bound(), False
        self._proposed: Sequence[Switching] = ()
        self._judged: dict[Switching, None] = {}
        self._with_tangents: set[Switching] = set()
        self._cut_off: set[Switching] = set()
        self._optimum: tuple[int, int, Switching] | None = None
        self._has_grid = False

    @property
    def bound(self) -> float:
        by_unserved = self._levels[self._first].unserved * self.least_unserved
        own = self._proofs[self._first].value
        own = max(own, self._chains.proof.value) if self._chains else own
        return inf if self._proofs[0].value == inf else max(own, by_unserved)

    @property
    def later_bounds(self) -> tuple[float, ...]:
        return tuple(proof.value for proof in self._proofs[self._first + 1 :])

    @property
    def least_unserved(self) -> float:
        return self._proofs[0].value if self._levels[0] == UNSERVED else self._goal.unreachable

    @property
    def is_confirming(self) -> bool:
        index = self._open_level()
        if chains := self._chains_for(index):
            return chains.proof.is_confirming
        return index is not None and self._proofs[index].is_confirming

    @property
    def warnings(self) -> Sequence[str]:
        return self._goal.warnings + (self._chains.proof.warnings if self._chains else [])

    @property
    def runs_aside(self) -> bool:
        return (
            self._chains.runs_aside if self._chains and self._is_on_chains else super().runs_aside
        )

    def stop(self) -> None:
        if self._chains and self._is_on_chains:
            self._chains.stop()
        else:
            super().stop()

    def observe(self, candidate: Switching, evaluation: Evaluation) -> None:
        self._keep_best(candidate)

    def add(self, cuts: Sequence[Hashable]) -> bool:
        self._judged |= {each: None for each in self._proposed if each in cuts}
        if self._has_grid:
            return not self._with_tangents.issuperset(self._judged)
        return any(self._goal.value(0, each) == inf for each in self._judged)

    def prepare(self, effort: Effort[Switching]) -> Callable[[], Round[Switching]] | None:
        self._keep_best(effort.incumbent)
        if chains := self._chains_for(self._open_level()):
            prepared, self._is_on_chains = chains.prepare(effort), True
            if not chains.is_spent:
                return prepared
        self._is_on_chains, index = False, self._open_level()
        may_search = index == 0 and self._levels[0] == UNSERVED and not self._is_plain
        if may_search and (prepared := self._search.prepare(effort)):
            return prepared
        if index is None:
            return None
        if not self._is_plain and (better := self._goal.enumerate(index)) is not None:
            return partial(Round, better, True)
        return self._round(index, effort)

    def _keep_best(self, incumbent: Switching | None) -> None:
        self._goal.observe(incumbent, (self._search.found, *self._judged))
        if self._chains:
            self._chains.proof.observe(self._proofs[self._first].best)

    def _chain_bound(self) -> ChainBound | None:
        """Returns the bound over chains, if the goal's first level and the fault allow one."""
        outage, level, context = self._problem.outage, self._levels[self._first], self.context
        serves_all = np.array_equal(outage.must_serve, outage.is_reachable)
        if self._is_plain or context.constraints or not (level.losses and serves_all):
            return None
        meshed_kw = self._goal.meshed_bound_kw(outage.must_serve)
        return ChainBound(self._problem, context, level, meshed_kw, self.proven_gap)

    def _chains_for(self, index: int | None) -> ChainBound | None:
        chains = self._chains
        return chains if chains and index == self._first and not chains.is_spent else None

    def _open_level(self) -> int | None:
        """The first that is wanted and not yet proven."""
        wanted = range(len(self._levels[: self._problem.proven_levels]))
        return next((index for index in wanted if not self._is_proven(index)), None)

    def _round(self, index: int, effort: Effort[Switching]) -> Callable[[], Round[Switching]]:
        if self._refine_groups(index):
            self.compiled, self._optimum, self._has_grid = None, None, False
            self._judged, self._with_tangents, self._cut_off = {}, set(), set()
        model, solver = self.compile(effort.deadline)
        with PauseGC():
            solver.add_constraints(self._new_cuts(model, index))
        self._aim(model, solver, index)
        best = self._goal.best[index]
        start = None if best in self._cut_off else self.start_at(best)
        proof, value = self._proofs[index], self._goal.value(index, best)
        convert = partial(self._level_bound, index, inf if start else value)
        request = MilpRequest(None, effort.nodes, self.proven_gap / 4, True, start)
        request = proof.request(request, value if start else None, convert)
        # A later level has most of its arcs fixed, and gains more from presolve.
        is_open = index == self._first and self._levels[index].losses > 0
        if is_open and model.physics.has_split_heat and not request.path:
            request = replace(request, is_degenerate=True)

        def read(run: MilpRun) -> Round[Switching]:
            proof.take(request, run, convert)
            self._search.allow(run.iterations)
            found, self._optimum = self.candidates_in(run), None
            self._proposed = found.candidates
            if run.solution.status == "optimal":
                self._optimum = index, request.path, found.candidates[0]
            return found

        return self.round_of(request, effort, read)

    def _refine_groups(self, index: int) -> bool:
        """Gives the load levels more blocks where no-good cuts would have to do their work."""
        if self._groups.is_exact:
            return False
        if self._judged and self._groups.watch(self._problem.state(next(iter(self._judged)))):
            return True
        underpriced = sum(self._goal.value(index, each) < inf for each in self._cut_off)
        return underpriced >= _NO_GOODS_BEFORE_A_SPLIT and self._groups.split()

    def _is_proven(self, index: int) -> bool:
        proof, resolution = self._proofs[index], self._goal.resolutions[index]
        bound = self.bound if index == self._first else proof.value
        return is_proven(bound, proof.best, self.proven_gap, resolution)

    def _new_cuts(self, model: RestoreModel, index: int) -> list[Any]:
        """Tangents slow each node down, so they come only where losses count, or break a limit."""
        rows, judged, self._judged = model.add_grid() if self._is_complete else [], self._judged, {}
        best, counts_losses = self._goal.best[index], self._levels[index].losses > 0
        infeasible = [each for each in judged if self._goal.value(index, each) == inf]
        for switching in judged:
            is_exact = switching in self._with_tangents or not counts_losses
            # An optimum that is priced exactly, and still proves nothing, would come up for ever.
            is_stuck = is_exact and self._optimum == (index, self._proofs[index].path, switching)
            if switching in infeasible or is_stuck:
                rows.append(model.add_no_good(switching))
                self._cut_off.add(switching)
        wanted = infeasible
        if not index and best is not None and self._search.wants_tangents:
            wanted = [*infeasible, best]
        if counts_losses:
            rows += model.add_grid()
            wanted, self._has_grid = list(judged), True
            if best is not None:
                wanted += [best, *Survey(self._problem, best).closest_in_losses(_RUNNERS_UP)]
        for switching in wanted:
            rows += [] if switching in self._with_tangents else model.add_tangents(switching)
            self._with_tangents.add(switching)
        return rows

    def _aim(self, model: RestoreModel, solver: Solver, index: int) -> None:
        columns, most = solver.columns(model.criteria), self._goal.ceilings(index)
        least = Score(self.least_unserved * (1 - TIE), 0.0, 0.0)
        solver.set_bounds(columns, np.array(least), np.array(most))
        solver.set_costs(columns, np.array(self._levels[index], dtype=float))
        lower, upper = np.zeros(len(model.arcs)), np.ones(len(model.arcs))
        outage = self._problem.outage
        if keeps_unaffected_paths(outage, most.operations, self._goal.parts_to_join(index)):
            forest = outage.trace(frozenset())
            assert forest is not None
            is_kept = model.arcs.used_by(forest)
            is_kept &= outage.is_unaffected[model.arcs.head]
            lower = np.maximum(lower, is_kept & ~outage.parallels.is_involved[model.arcs.link])
        solver.set_bounds(solver.columns(model.model.feeds), lower, upper)

    def _level_bound(self, index: int, cap: float, bound: float) -> float:
        """What a bound on the MILP says of the level."""
        if self._levels[index] == OPERATIONS and abs(bound) < inf:
            bound = ceil(bound - 1e-4)
        return min(bound, cap)
