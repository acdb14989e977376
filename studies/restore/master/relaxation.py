"""Proves each level of the goal in turn, on one MILP that gains tangents as it goes."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from math import ceil, inf
from operator import mul
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ....decomposition.algorithm import Context
from ....decomposition.bounding.cut_loop import Effort, Round
from ....decomposition.bounding.model_relaxation import CompiledRelaxation
from ....decomposition.bounding.proofs import SolverBound
from ....decomposition.bounding.side_constraints import ConstrainedProblem
from ....decomposition.contract import Evaluation, is_proven
from ....instances.arrays import Bools
from ....models.solver import MilpRequest, MilpRun, Solver
from ..problem import RestoreProblem, SolvedSwitching
from ..subproblems.goal import OPERATIONS, UNSERVED, Score, level_resolution
from ..subproblems.outage import Switching
from ..subproblems.survey import Survey
from .groups import LevelGroups
from .losses import ChainBound, meshed_bound_kw
from .model import RestoreModel
from .unserved import UnservedSearch

_RUNNERS_UP = 12
_NO_GOODS_BEFORE_A_SPLIT = 8
_SECONDS_A_LINK = 1.5e-3
_TIE = 1e-6
DEFAULT_FORMULATION = "parent-arcs"


class RestoreRelaxation(CompiledRelaxation[Switching, RestoreModel]):
    """The restoration MILP as a relaxation, with a bound for each level of the goal.

    Before a weighted sum, the least unserved load is proven: it is worth knowing, and bounds the
    sum. A switching that a no-good cut rules out is no better than the best known, which therefore
    caps each bound. The problem's `proven_levels` count that first one too.

    The MILP over arcs can prove every level. Two faster methods come before it where they apply,
    unless a user asks for the plain MILP or another formulation: `UnservedSearch` and `ChainBound`.
    """

    proven_gap = 1e-5
    most_candidates = 12

    def __init__(
        self, problem: RestoreProblem, context: Context, is_complete: bool = False
    ) -> None:
        self._problem, outage, levels = problem, problem.outage, problem.goal.levels
        self._first = int(levels[0].unserved > 0 and levels[0] != UNSERVED)
        self._levels, self._is_complete = (UNSERVED,) * self._first + levels, is_complete
        self._groups = groups = LevelGroups.with_extremes(problem)
        super().__init__(
            lambda: RestoreModel(problem, context.formulation, self._levels[0], groups), context
        )
        self.seconds_to_write = _SECONDS_A_LINK * outage.is_usable.sum()
        self._changed = ConstrainedProblem(problem, context.constraints, context.formulation)
        self._resolutions = {each: level_resolution(each, outage.feeder) for each in self._levels}
        self._unreachable = float(outage.worth @ ~outage.is_reachable)
        self._islands_worth = outage.islands_worth()
        self._meshed_kw: dict[bytes, float] = {}
        self._best: list[Switching | None] = [None] * len(self._levels)
        self._proofs = [self._new_proof(index) for index in range(len(self._levels))]
        self._is_plain = is_complete or context.formulation not in (None, DEFAULT_FORMULATION)
        self._search = UnservedSearch(outage, self._proofs[0])
        self._chains, self._is_on_chains = self._chain_bound(), False
        self._earlier_warnings: list[str] = []
        self.resolutions = tuple(self._resolutions[level] for level in levels)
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
        return self._proofs[0].value if self._levels[0] == UNSERVED else self._unreachable

    @property
    def is_confirming(self) -> bool:
        index = self._open_level()
        if chains := self._chains_for(index):
            return chains.proof.is_confirming
        return index is not None and self._proofs[index].is_confirming

    @property
    def warnings(self) -> Sequence[str]:
        proofs = [*self._proofs, self._chains.proof] if self._chains else self._proofs
        return [*self._earlier_warnings, *(each for p in proofs for each in p.warnings)]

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
        return any(self._value(0, each) == inf for each in self._judged)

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
        return None if index is None else self._round(index, effort)

    def _chain_bound(self) -> ChainBound | None:
        """Returns the bound over chains, if the goal's first level and the fault allow one."""
        outage, level, context = self._problem.outage, self._levels[self._first], self.context
        serves_all = np.array_equal(outage.must_serve, outage.is_reachable)
        if self._is_plain or context.constraints or not (level.losses and serves_all):
            return None
        meshed_kw = self._meshed_bound_kw(outage.must_serve)
        return ChainBound(self._problem, context, level, meshed_kw, self.proven_gap)

    def _chains_for(self, index: int | None) -> ChainBound | None:
        chains = self._chains
        return chains if chains and index == self._first and not chains.is_spent else None

    def _meshed_bound_kw(self, is_served: Bools) -> float:
        if (key := is_served.tobytes()) not in self._meshed_kw:
            self._meshed_kw[key] = meshed_bound_kw(self._problem, is_served)
        return self._meshed_kw[key]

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
        best = self._best[index]
        start = None if best in self._cut_off else self.start_at(best)
        proof, value = self._proofs[index], self._value(index, best)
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
        underpriced = sum(self._value(index, each) < inf for each in self._cut_off)
        return underpriced >= _NO_GOODS_BEFORE_A_SPLIT and self._groups.split()

    def _keep_best(self, incumbent: Switching | None) -> None:
        """A later level's bound holds among the ties of those before it, so it starts anew."""
        levels = range(len(self._levels))
        before = list(map(self._ceilings, levels))
        self._best[self._first :] = [incumbent] * (len(self._levels) - self._first)
        if self._first:
            known = self._best[0], incumbent, self._search.found, *self._judged
            self._best[0] = min(known, key=partial(self._value, 0))
        for index in levels:
            value = self._value(index, self._best[index])
            if self._ceilings(index) != before[index]:
                self._earlier_warnings += self._proofs[index].warnings
                self._proofs[index] = self._new_proof(index)
            if self._levels[index] == OPERATIONS:
                self._proofs[index].certain = self._islands_to_join(index)
            self._proofs[index].observe(value)
        if self._chains:
            self._chains.proof.observe(self._proofs[self._first].best)

    def _state(self, switching: Switching) -> SolvedSwitching:
        state = self._problem.state(switching)
        assert state is not None
        return state

    def _value(self, index: int, switching: Switching | None) -> float:
        """Infinite unless it is feasible."""
        state = None if switching is None else self._problem.state(switching)
        if switching is None or state is None or state.violation:
            return inf
        if (added := self.context.constraints) and added.violation(
            self._changed.decided(switching)
        ):
            return inf
        return sum(map(mul, self._levels[index], state.score))

    def _is_proven(self, index: int) -> bool:
        proof, resolution = self._proofs[index], self._resolutions[self._levels[index]]
        bound = self.bound if index == self._first else proof.value
        return is_proven(bound, proof.best, self.proven_gap, resolution)

    def _new_cuts(self, model: RestoreModel, index: int) -> list[Any]:
        """Tangents slow each node down, so they come only where losses count, or break a limit."""
        rows, judged, self._judged = model.add_grid() if self._is_complete else [], self._judged, {}
        best, counts_losses = self._best[index], self._levels[index].losses > 0
        infeasible = [each for each in judged if self._value(index, each) == inf]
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

    def _ceilings(self, index: int) -> Score:
        """The most of each criterion that still ties with the best on the levels before."""
        most = [inf, inf, inf]
        for earlier in range(self._first, index):
            level, value = self._levels[earlier], self._value(earlier, self._best[earlier])
            slack = 0 if level == OPERATIONS else _TIE * value + self._resolutions[level]
            most[level.index(1)] = value + slack
        return Score(*most)

    def _islands_to_join(self, index: int) -> int:
        """Each that holds more load than may go unserved takes an operation."""
        spare = max(self._ceilings(index).unserved - self._unreachable, 0)
        return int(np.count_nonzero(self._islands_worth > spare))

    def _aim(self, model: RestoreModel, solver: Solver, index: int) -> None:
        columns, most = solver.columns(model.criteria), self._ceilings(index)
        least = Score(self.least_unserved * (1 - _TIE), 0.0, 0.0)
        solver.set_bounds(columns, np.array(least), np.array(most))
        solver.set_costs(columns, np.array(self._levels[index], dtype=float))
        lower, upper = np.zeros(len(model.arcs)), np.ones(len(model.arcs))
        # To re-route healthy load takes two operations more, except among parallel links.
        outage = self._problem.outage
        if most.operations < self._islands_to_join(index) + 2 and not outage.is_meshed:
            is_kept = model.arcs.used_by(self._state(frozenset()).flow.forest)
            is_kept &= outage.is_unaffected[model.arcs.head]
            lower = np.maximum(lower, is_kept & ~outage.parallels.is_involved[model.arcs.link])
        solver.set_bounds(solver.columns(model.model.feeds), lower, upper)

    def _level_bound(self, index: int, cap: float, bound: float) -> float:
        """What a bound on the MILP says of the level."""
        if self._levels[index] == OPERATIONS and abs(bound) < inf:
            bound = ceil(bound - 1e-4)
        return min(bound, cap)

    def _new_proof(self, index: int) -> SolverBound:
        level = self._levels[index]
        certain, resolution = level.unserved * self._unreachable, self._resolutions[level]
        if level.losses and not self._is_complete:
            outage, spare = self._problem.outage, self._ceilings(index).unserved - self._unreachable
            is_served = outage.must_serve | (outage.is_reachable & (outage.worth > spare))
            certain += level.losses * self._meshed_bound_kw(is_served)
        return SolverBound(certain, resolution, self.proven_gap)
