"""Bounds on the losses: at once from the meshed flow, and then from the MILP over chains."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from time import monotonic
from typing import TypeVar

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ....decomposition.algorithm import Context
from ....decomposition.bounding.cut_loop import Effort, Round
from ....decomposition.bounding.proofs import SolverBound
from ....instances.arrays import Bools
from ....models.errors import OutOfTimeError
from ....models.feeder.chains.model import ChainModel, Level
from ....models.feeder.chains.topology import Topology
from ....models.feeder.meshed import meshed_bound_pu
from ....models.feeder.ranges import Ranges
from ....models.solver import MilpRequest
from ..problem import RestoreProblem
from ..subproblems.goal import Score, level_resolution
from ..subproblems.outage import Switching
from ..subproblems.survey import Survey
from .groups import LevelBlock, LevelGroups
from .parts import Parts, SolvedPart

T = TypeVar("T")

_COARSE, _FINE = 4, 1
_SHARE_OF_LAST_ROUND = 0.1
# The LP gains cuts until a round closes less than this share of the gap.
_LEAST_GAIN, _MOST_LP_ROUNDS = 0.03, 12
# In units of the mean chain's losses or load, and of 1% of the voltage.
_LP_VIOLATION, _MILP_VIOLATION = 1e-3, 2e-6
_CHAINS_SOLVED_AT_ONCE, _SECONDS_A_LINK = 60, 3e-4
_RUNNERS_UP, _MOST_NO_GOODS = 12, 10
_CLOSE_PRICE = 1e-3
# The groups of load levels in the meshed bound: the links over all, and their least and most.
_MESHED_LINKS, _MESHED_GROUPS = 20_000, (2, 24)
_CAPACITY_THAT_MAY_BIND = 1.25
"""As a multiple of all that the feeder draws."""


def meshed_bound_kw(problem: RestoreProblem, is_served: Bools) -> float:
    """Bounds the losses of every switching within the limits that serves these nodes.

    With load levels, it bounds the energy lost, in kWh.
    """
    outage = problem.outage
    may_close = outage.is_usable & outage.is_reachable[outage.graph.start]
    given = outage.is_reachable, may_close, outage.parallels, outage.fault.links
    count = int(np.clip(_MESHED_LINKS // len(may_close), *_MESHED_GROUPS))
    return sum(
        meshed_bound_pu(Ranges(each.feeder, *given), is_served) * each.losses_per_pu
        for each in LevelGroups(problem, count).blocks()
    )


class ChainBound:
    """A bound on a weighted sum of the criteria, where all that a bank can reach must be served.

    The LP of each part gains cuts first, and then the parts are solved as MILPs. Their bounds add
    up to one claim, which `SolverBound` confirms.

    Attributes
    ----------
    proof : SolverBound
    is_spent : bool
        Whether more rounds would prove no more.
    """

    def __init__(
        self, problem: RestoreProblem, context: Context, level: Score, meshed_kw: float, gap: float
    ) -> None:
        self._problem, self._context, self._level, self._gap = problem, context, level, gap
        self._meshed_kw, outage = meshed_kw, problem.outage
        self._offset = level.unserved * float(outage.worth @ ~outage.is_reachable)
        certain = self._offset + level.losses * meshed_kw
        self.proof = SolverBound(certain, level_resolution(level, outage.feeder), gap)
        self.is_spent, self._unreachable = False, self._offset
        self._groups = LevelGroups(problem)
        self._discard()

    def _discard(self) -> None:
        """Has the next round write the model anew. What it has proven stays true."""
        self._is_relaxed = True
        self._blocks: list[LevelBlock] = []
        self._parts = Parts()
        self._lp_bounds: list[float] = []
        self._priced: set[Switching] = set()
        self._cut_off: set[Switching] = set()
        self._proposed: Sequence[Switching] = ()
        self._solved_on: int | None = None
        self._least_seconds = 0.0

    @property
    def runs_aside(self) -> bool:
        return all(each.solver.runs_aside for each in self._parts)

    def stop(self) -> None:
        for each in self._parts:
            each.solver.stop()

    def prepare(self, effort: Effort[Switching]) -> Callable[[], Round[Switching]] | None:
        """Returns the next round. None once it `is_spent`, or if too little time is left."""
        if (seconds := effort.seconds_left()) is not None and seconds < self._least_seconds:
            return None
        if self._refine_groups():
            self._discard()
        with PauseGC():
            if not self._parts:
                self._write(effort.deadline)
            is_small = sum(len(e.chains) for e in self._topology.parts) <= _CHAINS_SOLVED_AT_ONCE
            while self._is_relaxed:
                has_new_cuts = self._add_cuts(effort.incumbent, _LP_VIOLATION)
                if self._lp_bounds and not (has_new_cuts and self._lp_gains()):
                    self._make_integer()
                elif is_small and effort.seconds_left() != 0:
                    self._solve_lps(effort)
                else:
                    return partial(self._solve_lps, effort)
            has_new_cuts = self._add_cuts(effort.incumbent, _MILP_VIOLATION)
        if not has_new_cuts and self._solved_on is not None and self._solved_on == self.proof.path:
            self.is_spent = not self._cut_off_optimum()
        return None if self.is_spent else self._milp_round(effort)

    def _write(self, deadline: float | None) -> None:
        outage, feeder, level = self._problem.outage, self._problem.case.feeder, self._level
        if monotonic() + _SECONDS_A_LINK * outage.is_usable.sum() > (deadline or inf):
            raise OutOfTimeError("there was no time to write the MILP")
        limited = feeder.banks.node[
            feeder.banks.capacity_pu < _CAPACITY_THAT_MAY_BIND * feeder.size_pu
        ]
        topology = Topology(outage.graph, outage.is_usable, outage.parallels.is_involved, limited)
        given = topology.is_reached, topology.may_close, outage.parallels, outage.fault.links
        self._blocks, levels = self._groups.blocks(), []
        for block in self._blocks:
            ranges, usual_pu = Ranges(block.feeder, *given), self._meshed_kw / feeder.base_kva
            if feeder.levels:
                usual_pu = meshed_bound_pu(ranges, outage.must_serve)
            usual_pu = max(usual_pu, 1e-4 * feeder.size_pu)
            levels.append(Level(ranges, level.losses * block.losses_per_pu, usual_pu))
        # Operations count from the switching that closes all that may close.
        self._topology = topology
        operations = int(outage.operations[list(self._switching([]))].sum())
        self._offset = self._unreachable + level.operations * operations
        opening = level.operations * np.where(outage.closed, 1.0, -1.0) * outage.operations
        for part in topology.parts:
            model = ChainModel(topology, part, levels, outage.can_switch, opening)
            model.add_grid(_COARSE)
            model.relax(True)
            self._parts.append(SolvedPart(model, self._context.make_solver(model.model)))

    def _make_integer(self) -> None:
        self._is_relaxed = False
        for part in self._parts:
            part.model.relax(False)
            part.model.add_grid(_FINE)
            part.solver = self._context.make_solver(part.model.model)

    def _lp_gains(self) -> bool:
        *_, before, last = -inf, *self._lp_bounds
        gap = min(self.proof.best - last, abs(last))
        return len(self._lp_bounds) < _MOST_LP_ROUNDS and last - before > _LEAST_GAIN * gap

    def _add_cuts(self, incumbent: Switching | None, least_violation: float) -> bool:
        """Adds the cuts that the last solutions break, and prices them and the best exactly."""
        wanted, self._proposed = [*self._proposed], self._proposed[:1]
        if incumbent is not None:
            wanted.append(incumbent)
            if not self._is_relaxed:
                wanted += Survey(self._problem, incumbent).closest_in_losses(_RUNNERS_UP)
        new = [each for each in dict.fromkeys(wanted) if each not in self._priced]
        self._priced.update(new)
        reached = np.count_nonzero(self._topology.is_reached)
        flows = [
            [block.flow(state) for block in self._blocks]
            for state in map(self._problem.state, new)
            if state and not state.flow.has_collapsed and len(state.flow.forest.node) == reached
        ]
        has_new_cuts = False
        for part in self._parts:
            rows = part.model.add_cuts_at(flows)
            for values in part.found:
                rows += part.model.separate(values, least_violation)
            part.found, has_new_cuts = [], part.add(rows) or has_new_cuts
        return has_new_cuts

    def _cut_off_optimum(self) -> bool:
        """Adds a no-good cut on the last optimum if that may help, and returns whether it did.

        An optimum that earns no cut, and still proves nothing, would come up for ever. It has been
        evaluated, so it may be removed. That does not hold for one part of several, whose
        switching may be the best with another of the rest.
        """
        (part, *others), path = self._parts, self._solved_on
        if others or len(self._cut_off) >= _MOST_NO_GOODS or not part.model.binaries:
            return False
        if self.proof.best == inf:  # the MILP over arcs has the limits more exactly
            return False
        if path is None or path not in part.proofs or not (found := part.proofs[path].found):
            return False
        evaluation, price = self._problem.evaluate(self._proposed[0]), self.proof.highest(path)
        # Where the cuts fall well short of the losses, the MILP over arcs ends sooner.
        if evaluation.is_feasible and evaluation.objectives[0] > (1 + _CLOSE_PRICE) * price:
            return False
        places = part.model.places_at(found[0][part.solver.columns(part.model.variables)])
        self._cut_off.add(self._proposed[0])
        return part.add([part.model.states.add_no_good(places)])

    def _refine_groups(self) -> bool:
        """Gives the load levels more blocks if their means have hidden a violation, or the gap."""
        optimum = self._problem.state(self._proposed[0]) if self._proposed else None
        if optimum is None or self._groups.is_exact or self.proof.best == inf:
            return False
        if optimum.violation or self._solved_on is None:
            return self._groups.watch(optimum)
        at_means = sum(each.losses_per_pu * each.flow(optimum).loss_pu for each in self._blocks)
        hidden = self._level.losses * (optimum.score.losses - at_means)
        cost = self._problem.goal.objectives(optimum.score)[0]
        is_most = hidden > max((cost - self.proof.highest(self._solved_on)) / 2, self._gap * cost)
        return is_most and self._groups.split()

    def _solve_lps(self, effort: Effort[Switching]) -> Round[Switching]:
        if (objective := self._timed(partial(self._parts.solve_lps, effort))) is None:
            # If there is no solution, the MILP will say so, and have it confirmed.
            self._lp_bounds += [-inf] * _MOST_LP_ROUNDS
        else:
            self._lp_bounds.append(self._cost(inf, objective))
            self.proof.claim(0, self._lp_bounds[-1])
        return Round((), True)

    def _milp_round(self, effort: Effort[Switching]) -> Callable[[], Round[Switching]]:
        best = None if effort.incumbent in self._cut_off else effort.incumbent
        state = None if best is None else self._problem.state(best)
        start = state.flow.forest if state else None
        # A switching that a no-good cut has removed is no better than the best.
        convert = partial(self._cost, inf if start else self.proof.best)
        first_start = self._parts[0].start_at(start) if start else None
        request = MilpRequest(None, effort.nodes, self._gap / 4, True, first_start)
        request = self.proof.request(request, None, convert)
        solve = self._parts.milp_solve(request, effort, start if request.start else None)

        def run() -> Round[Switching]:
            if (solved := self._timed(solve)) is None:
                return Round((), False)
            self.proof.take(request, solved[0], convert)
            self._proposed = list(dict.fromkeys(map(self._switching, self._parts.open_links())))
            found = Round.of(solved[0], self._proposed)
            self._solved_on = request.path if found.is_finished else None
            return replace(found, work=solved[1])

        return run

    def _timed(self, solve: Callable[[], T]) -> T:
        """Runs a solve and notes its time. A round with far less would end in presolve."""
        began, outcome = monotonic(), solve()
        self._least_seconds = _SHARE_OF_LAST_ROUND * (monotonic() - began)
        return outcome

    def _switching(self, opened: list[int]) -> Switching:
        closed = np.setdiff1d(np.flatnonzero(self._topology.may_close), np.array(opened, int))
        return self._problem.outage.switching_for(closed, self._topology.is_reached)

    def _cost(self, cap: float, objective: float) -> float:
        return min(self._offset + self._parts[0].model.unit * objective, cap)
