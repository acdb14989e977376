"""Finds one siting and one set of transfers that is N-1 secure."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from ....instances.arrays import Floats
from ....models.ac.grid import Outage
from ..neighbourhood import LEAST_GAIN
from ..problem import TransferProblem
from ..subproblems.scheme import DcFigure, Scheme
from ..subproblems.tuning import Outcome
from .jobs import WorkerPool
from .screening import Screening

_ROUNDS = 6

Searcher = Callable[[Scheme], Outcome | None]
"""A search method: maps a starting scheme to the best outcome that it finds."""


class Secure:
    """Contingency generation: the search sees only the few binding states, in `working`.

    Its result is tested in all other states, and one that cannot be made feasible is added.
    """

    def __init__(
        self, pool: WorkerPool, idle: Scheme, working: tuple[Outage, ...] = (None,)
    ) -> None:
        """`idle` has little or no transfer, and a point per state, the intact one first."""
        self._system, self.outages = pool.system, idle.outages
        self.zones = self._system.zones(self.outages)
        self._problem = TransferProblem(self._system, idle, self.zones, deadline=pool.deadline)
        self._screening, self.working = Screening(pool, idle.points), working
        self.best = self._problem.solve(idle)
        """If feasible, it has a point for every state. If not, it is the least violated found."""
        self.is_raised = False
        """Whether `best` comes from a search."""
        self.dc: DcFigure | None = None

    @property
    def tight(self) -> Scheme:
        """`best`, restricted to the working states. No other state binds."""
        return self.best.scheme.under(self.working)

    def improve(self, search: Searcher) -> None:
        for _ in range(_ROUNDS):
            origin, count = self.tight, len(self.working)
            found = search(origin if self.is_raised else origin.as_start())
            self.dc = found.scheme.dc if found else self.dc
            if found is None or not self._is_better(found):
                return
            self._secure(found, self._problem)
            if len(self.working) == count:
                return

    def tune(self, most_pu: Floats | float = inf) -> None:
        """Raises the transfers of `best` as far as they stay secure, with the same pairs."""
        best, count, problem = self.best, 0, replace(self._problem, most_pu=most_pu)
        # A round that began far beyond the limits may fail. The next begins from `best` again.
        while self.best is best and count < len(self.working):
            count = len(self.working)
            self._secure(problem.solve(self.tight.as_start()), problem)

    def reduce(self, schemes: list[Scheme]) -> None:
        """Lowers the transfers of the smallest single-state scheme until it is N-1 secure.

        If that fails, the next scheme is tried, scaled down to the same total.
        """
        schemes, least = sorted(schemes, key=lambda each: each.total_pu), self._system.least_pu
        for scheme in schemes[:_ROUNDS]:
            above = scheme.transfers_pu - least
            share = (schemes[0].total_pu - least.sum()) / (above.sum() or 1)
            problem = replace(self._problem, most_pu=least + min(share, 1) * above)
            self._secure(problem.solve(scheme.under(self.working).as_start()), problem)
            if self.best.holds:
                return

    @property
    def _cutoff_pu(self) -> float:
        if not (self.is_raised and self.best.holds):
            return -inf
        return self.best.scheme.total_pu * (1 + LEAST_GAIN)

    def _is_better(self, outcome: Outcome) -> bool:
        if outcome.holds:
            return outcome.scheme.total_pu > self._cutoff_pu
        return not self.best.holds and outcome.violation < inf

    def _secure(self, outcome: Outcome, problem: TransferProblem) -> None:
        while outcome.holds and self._is_better(outcome):
            if not (broken := self._screening.broken(outcome.scheme)):
                whole = self._screening.completed(outcome.scheme).trimmed()
                self.best, self.is_raised = Outcome(whole, 0.0), True
                return
            self.working += tuple(point.outage for point in broken)
            outcome = problem.solve(outcome.scheme.beside(broken).as_start(), self._cutoff_pu)
        if self._is_better(outcome):
            self.best, self.is_raised = outcome, True
