"""Proves each level of the goal in turn, on one MILP that gains tangents as it goes."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from math import ceil, inf
from operator import mul
from time import monotonic
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ...decomposition.contract import is_proven
from ...decomposition.cut_loop import Effort, Relaxation, Round
from ...instances.arrays import Bools
from ...models.errors import OutOfTimeError, SolverError
from ...models.radiality import Radiality
from ...models.solver import MilpRequest, Solver, SolverFactory
from .goal import Score
from .model import RestoreModel
from .outage import Switching
from .problem import RestoreProblem, State
from .survey import Survey

_CANDIDATES, _RIVALS = 12, 12
_SECONDS_A_LINK = 1.5e-3
_TIE, _DISAGREEMENT = 1e-6, 1e-4
_UNSERVED, _OPERATIONS = Score(1, 0, 0), Score(0, 1, 0)


class RestoreRelaxation(Relaxation[Switching]):
    """The least unserved load is a prelude to a weighted sum: it is worth knowing, and bounds it.

    A switching that is ruled out is no better than the best known, which therefore caps each bound.
    With a `depth`, only that many levels are proven, the prelude included.
    """

    proven_gap = 1e-5

    def __init__(
        self,
        problem: RestoreProblem,
        solver: SolverFactory,
        formulation: type[Radiality],
        depth: int | None = None,
    ) -> None:
        self._problem, self._factory, self._formulation = problem, solver, formulation
        outage, levels = problem.outage, problem.goal.levels
        self._first = int(levels[0].unserved > 0 and levels[0] != _UNSERVED)
        self._levels, self._depth = (_UNSERVED,) * self._first + levels, depth
        self._unreachable = float(outage.worth @ ~outage.is_reachable)
        self._islands_worth = outage.islands_worth()
        self._bounds = [level.unserved * self._unreachable for level in self._levels]
        self._best: list[Switching | None] = [None] * len(self._levels)
        self._compiled: tuple[RestoreModel, Solver] | None = None
        self._proposed: dict[Switching, Bools] = {}
        self._judged: dict[Switching, Bools] = {}
        self._touched: set[Switching] = set()
        self._refused: set[Switching] = set()
        self._optimum: tuple[int, Switching] | None = None
        self._has_grid = False

    @property
    def bound(self) -> float:
        by_unserved = self._levels[self._first].unserved * self.least_unserved
        return inf if self._bounds[0] == inf else max(self._bounds[self._first], by_unserved)

    @property
    def later_bounds(self) -> tuple[float, ...]:
        return tuple(self._bounds[self._first + 1 :])

    @property
    def least_unserved(self) -> float:
        return self._bounds[0] if self._levels[0] == _UNSERVED else self._unreachable

    @property
    def runs_aside(self) -> bool:
        return self._compiled is not None and self._compiled[1].runs_aside

    def add(self, cuts: Sequence[Hashable]) -> bool:
        self._judged |= {each: arcs for each, arcs in self._proposed.items() if each in cuts}
        if self._has_grid:
            return not self._touched.issuperset(self._judged)
        return any(self._value(0, each) == inf for each in self._judged)

    def prepare(self, effort: Effort[Switching]) -> Callable[[], Round[Switching]] | None:
        self._keep_best(effort.incumbent)
        for index, level in enumerate(self._levels[: self._depth]):
            if level == _OPERATIONS:
                self._raise_bound(index, inf, self._islands_to_join(index))
            if not self._is_proven(index):
                return self._round(index, effort)
        return None

    def _round(self, index: int, effort: Effort[Switching]) -> Callable[[], Round[Switching]]:
        """All work in Pyomo, which is not safe on two threads, is done before this returns."""
        model, solver = self._compile(effort.deadline)
        with PauseGC():
            solver.add_constraints(self._new_rows(model, index))
        self._aim(model, solver, index)
        best, start, feeds = self._best[index], None, solver.columns(model.model.feeds)
        if best is not None and best not in self._refused:
            variables, values = model.integers(best, self._state(best).flow.forest)
            start = solver.columns(variables), values
        cap = self._value(index, best)
        tell = partial(self._raise_bound, index, cap)

        def run() -> Round[Switching]:
            if (seconds := effort.seconds_left()) == 0:
                return Round((), False)
            gap = self.proven_gap / 4
            milp = solver.solve_milp(MilpRequest(seconds, effort.nodes, gap, True, start, tell))
            status = milp.solution.status
            bound = inf if status == "infeasible" else milp.solution.bound or 0
            if start and bound > cap + _DISAGREEMENT * (1 + cap):
                raise SolverError("the MILP overrates a switching that holds")
            tell(bound)
            found = [values[feeds] > 0.5 for values in milp.found[:_CANDIDATES]]
            self._proposed = {model.switching(arcs): arcs for arcs in found}
            self._optimum = (index, next(iter(self._proposed))) if status == "optimal" else None
            return Round(list(self._proposed), status in ("optimal", "infeasible"), milp.iterations)

        return run

    def stop(self) -> None:
        if self._compiled:
            self._compiled[1].stop()

    def _keep_best(self, incumbent: Switching | None) -> None:
        self._best[self._first :] = [incumbent] * (len(self._levels) - self._first)
        if self._first:
            self._best[0] = min(
                self._best[0], incumbent, *self._judged, key=partial(self._value, 0)
            )

    def _state(self, switching: Switching) -> State:
        state = self._problem.state(switching)
        assert state is not None
        return state

    def _value(self, index: int, switching: Switching | None) -> float:
        """Infinite unless it is feasible."""
        state = None if switching is None else self._problem.state(switching)
        if state is None or state.violation:
            return inf
        return sum(map(mul, self._levels[index], state.score))

    def _is_proven(self, index: int) -> bool:
        bound = self.bound if index == self._first else self._bounds[index]
        return is_proven(bound, self._value(index, self._best[index]), self.proven_gap)

    def _compile(self, deadline: float | None) -> tuple[RestoreModel, Solver]:
        if self._compiled is None:
            outage = self._problem.outage
            if deadline and monotonic() + _SECONDS_A_LINK * outage.is_usable.sum() > deadline:
                raise OutOfTimeError("there was no time to write the MILP")
            with PauseGC():
                model = RestoreModel(outage, self._formulation, self._levels[0])
                self._compiled = model, self._factory(model.model)
        return self._compiled

    def _new_rows(self, model: RestoreModel, index: int) -> list[Any]:
        """Tangents slow each node down, so they come only where losses count, or break a limit."""
        rows, judged, self._judged = [], self._judged, {}
        best, counts_losses = self._best[index], self._levels[index].losses > 0
        infeasible = [each for each in judged if self._value(index, each) == inf]
        for switching, is_feeding in judged.items():
            is_exact = switching in self._touched or not counts_losses
            # An optimum that is priced exactly, and still proves nothing, would come up for ever.
            if switching in infeasible or (is_exact and self._optimum == (index, switching)):
                rows.append(model.refuse(is_feeding))
                self._refused.add(switching)
        wanted = infeasible
        if counts_losses:
            rows += [] if self._has_grid else model.physics.add_grid()
            wanted, self._has_grid = list(judged), True
            if best is not None:
                wanted += [best, *Survey(self._problem, best).closest_in_losses(_RIVALS)]
        for switching in wanted:
            state = None if switching in self._touched else self._problem.state(switching)
            if state and not state.flow.has_collapsed:
                rows += model.physics.touch(state.flow)
            self._touched.add(switching)
        return rows

    def _ceilings(self, index: int) -> Score:
        """The most of each criterion that still ties with the best on the levels before."""
        most = [inf, inf, inf]
        for earlier in range(self._first, index):
            level, value = self._levels[earlier], self._value(earlier, self._best[earlier])
            most[level.index(1)] = value + _TIE * (1 + value) * (level != _OPERATIONS)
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
        # To re-route healthy load takes two operations more.
        if most.operations < self._islands_to_join(index) + 2:
            kept = model.arcs.used_by(self._state(frozenset()).flow.forest)
            ones = np.ones(np.count_nonzero(kept))
            solver.set_bounds(solver.columns(model.model.feeds)[kept], ones, ones)

    def _raise_bound(self, index: int, cap: float, bound: float) -> None:
        if self._levels[index] == _OPERATIONS and abs(bound) < inf:
            bound = ceil(bound - 1e-4)
        self._bounds[index] = max(self._bounds[index], min(bound, cap))
