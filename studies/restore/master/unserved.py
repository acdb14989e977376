"""A bound on the unserved load by clause learning, for faults where low voltage limits it.

The MILP's relaxation meshes the network, and so hardly sees a voltage drop. This search does, but
is poor at sharing out capacity, which the MILP does well. So the two take turns.
"""

from collections.abc import Callable
from functools import cached_property, partial
from math import inf

import numpy as np

from ....decomposition.bounding.cut_loop import Effort, Round
from ....decomposition.bounding.proofs import SolverBound
from ....models.feeder.conflicts.forests import ForestSearch
from ....models.feeder.conflicts.optimistic import OptimisticFeeder, is_monotone
from ....models.feeder.radiality import Arcs
from ....models.feeder.stubs import Stubs
from ..subproblems.outage import IsolatedFeeder, Switching

# Work is counted in the search's steps, of which about twelve million take a second.
_SLICE, _ROUND = 100_000, 3_000_000
_FIRST_TURN_A_SQUARED_LINK, _LONGEST_FIRST_TURN = 1000, 150_000_000
_SHARE_WITHOUT_GAIN = 0.15
"""Of the first turn, after which it ends unless the bound has risen."""
_ITERATION_A_LINK = 20
"""The steps that take as long as a simplex iteration, for each link of the feeder."""
_STEPS_A_UNIT = 200
"""Of a round's `work`, which sets how long the heuristic's next turn is."""
_SHARE_AHEAD, _SHARE_BEHIND = 2.0, 0.05
_FEWEST_BREACHES, _LEAST_STEP = 20, 1 / 64
_TIE = 1e-9


class UnservedSearch:
    """Raises the `certain` bound of a proof of the least unserved load, in short rounds.

    Its target is in turn just below the best value known, and part of the way up to that.

    Attributes
    ----------
    bound : float
        What it has proven. Infinite if nothing is feasible.
    found : frozenset or None
        The best switching that it has found. With infeed or parallel links, it may break a limit.
    """

    def __init__(self, outage: IsolatedFeeder, proof: SolverBound) -> None:
        self._outage, self._proof, self.bound = outage, proof, proof.certain
        self.found: Switching | None = None
        self._links = int(outage.is_usable.sum())
        self._allowed = float(min(_FIRST_TURN_A_SQUARED_LINK * self._links**2, _LONGEST_FIRST_TURN))
        self._spent, self._earned, self._step = 0, 0.0, 0.5
        self._least_found, self._first_bound = inf, self.bound
        self._is_valid = is_monotone(outage.feeder, outage.parallels)

    def prepare(self, effort: Effort[Switching]) -> Callable[[], Round[Switching]] | None:
        """Returns the next round, or None if it is the MILP's turn."""
        if self._is_valid and self._may_go_on(effort, self._proof.best):
            return partial(self._round, effort, self._proof.best)
        return None

    def allow(self, iterations: int) -> None:
        """Takes the simplex iterations of a round of the MILP, and allows work in proportion."""
        is_ahead = self._is_by_voltage() and self.bound >= self._proof.highest(0) * (1 - _TIE)
        share = _SHARE_AHEAD if is_ahead else _SHARE_BEHIND
        self._earned += share * _ITERATION_A_LINK * self._links * iterations

    @property
    def wants_tangents(self) -> bool:
        """Whether the MILP should count the losses, since they lower the voltages that bind."""
        has_tried = self._spent > 0 and self._search.breaches[1] > _FEWEST_BREACHES
        return has_tried and self._is_by_voltage() and not self._outage.feeder.has_sections

    @cached_property
    def _arcs(self) -> Arcs:
        return Arcs(self._outage.graph, self._outage.is_usable)

    @cached_property
    def _search(self) -> ForestSearch:
        outage, feeder = self._outage, self._outage.feeder
        stubs = Stubs(feeder.links, outage.fault.links)
        return ForestSearch(
            OptimisticFeeder(feeder, self._arcs, outage.parallels, stubs),
            outage.is_solid & ~outage.parallels.is_involved,
            outage.is_solid,
            outage.must_serve,
            outage.worth,
        )

    def _is_by_voltage(self) -> bool:
        """Whether low voltage is what it mostly runs into, or it is too early to tell."""
        by_flow, by_voltage = self._search.breaches if self._spent else (0, 0)
        return by_flow <= max(by_voltage, _FEWEST_BREACHES)

    def _may_go_on(self, effort: Effort[Switching], best: float) -> bool:
        first_turn = self._allowed if self._is_by_voltage() else 0
        if self.bound == self._first_bound:
            first_turn = min(first_turn, max(_SHARE_WITHOUT_GAIN * first_turn, _ROUND))
        if self._spent >= self._earned + first_turn or effort.seconds_left() == 0:
            return False
        return self.bound < min(best, self._least_found) * (1 - 2 * _TIE)

    def _round(self, effort: Effort[Switching], best: float) -> Round[Switching]:
        outage, search, before, spent = self._outage, self._search, self.found, self._spent
        start = outage.nearest_radial if effort.incumbent is None else effort.incumbent
        forest = outage.trace(start)
        assert forest is not None
        search.prefer(self._arcs.used_by(forest))
        for is_partway in (False, True):
            until, has_settled = self._spent + _ROUND // 2, False
            while self._spent < until and self._may_go_on(effort, best):
                target = min(best, self._least_found) * (1 - _TIE)
                if is_partway and target < inf:
                    target = self.bound + self._step * (target - self.bound)
                has_settled |= self._try(target)
        self._step = min(2 * self._step, 0.5) if has_settled else max(self._step / 2, _LEAST_STEP)
        self._proof.certain = max(self._proof.certain, self.bound)
        found = [] if self.found is None or self.found == before else [self.found]
        return Round(found, True, (self._spent - spent) // _STEPS_A_UNIT)

    def _try(self, target: float) -> bool:
        """Searches a little for less unserved load than this. Returns whether that is settled."""
        outage, search, arcs = self._outage, self._search, self._arcs
        exists, self._spent = search.has_less_than(target, _SLICE), search.work
        if exists:
            feeding, energised = search.feeding, np.zeros(outage.graph.count, dtype=bool)
            energised[arcs.head[feeding]] = energised[outage.graph.roots] = True
            self._least_found = float(outage.worth @ ~energised)
            switching = outage.switching_for(arcs.link[feeding], energised)
            self.found = outage.with_parallels(switching, outage.closed)
        elif exists is not None:
            # While the bound keeps rising, the MILP can wait.
            self.bound, self._allowed = target, max(self._allowed, 2 * self._spent)
        return exists is not None
