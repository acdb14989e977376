"""Finds one siting and one set of transfers that is corrective N-1 secure."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf

from ....models.ac.grid import Outage
from ..neighbourhood import LEAST_GAIN
from ..problem import TransferProblem
from ..subproblems.scheme import DcFigure, Point, Scheme
from ..subproblems.tuning import Outcome, held, judged
from .jobs import WorkerPool

_ROUNDS = 6
_BATCH = 8
"""Outages tried at once. It is fixed, so that results do not depend on the number of workers."""

Searcher = Callable[[Scheme], Outcome | None]
"""A search method: maps a starting scheme to the best outcome that it finds."""


class Secure:
    """Contingency generation: the search sees only the few binding states, in `working`.

    Its result is tested in all other states, and one that cannot be made feasible is added.
    """

    def __init__(self, pool: WorkerPool, idle: Scheme) -> None:
        """`idle` has no transfer, and an operating point per state, the intact one first."""
        self._pool, self._system, self.outages = pool, pool.system, idle.outages
        self.zones = self._system.zones(self.outages)
        self._problem = TransferProblem(self._system, idle, self.zones, deadline=pool.deadline)
        self._points = dict(zip(self.outages, idle.points, strict=True))
        self.working: tuple[Outage, ...] = self.outages[:1]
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
            scheme = outcome.scheme
            if (broken := self._first_broken(scheme)) is None:
                points = self._points | dict(zip(scheme.outages, scheme.points, strict=True))
                whole = replace(scheme, points=tuple(points.values())).trimmed()
                self.best, self.is_raised = Outcome(whole, 0.0), True
                return
            self.working += (broken.outage,)
            start = replace(scheme, points=(*scheme.points, broken)).as_start()
            outcome = problem.solve(start, self._cutoff_pu)
        if self._is_better(outcome):
            self.best, self.is_raised = outcome, True

    def _first_broken(self, scheme: Scheme) -> Point | None:
        """Returns the best point of a state that stays infeasible, trying the likeliest first."""
        waiting = []
        for outage in self.outages:
            if outage not in self.working:
                tries = self._points[outage], replace(scheme.points[0], outage=outage)
                each = (judged(self._system, self._alone(scheme, point)) for point in tries)
                best = min(each, key=lambda outcome: outcome.violation)
                self._points[outage] = best.scheme.points[0]
                waiting += [] if best.holds else [(best.violation, outage)]
        waiting.sort(key=lambda each: -each[0])
        for first in range(0, len(waiting), _BATCH):
            starts = [self._points[outage] for _, outage in waiting[first : first + _BATCH]]
            jobs = [partial(held, scheme=self._alone(scheme, point)) for point in starts]
            outcomes = [outcome for _, outcome in self._pool.run(jobs)]
            self._points |= {each.scheme.outages[0]: each.scheme.points[0] for each in outcomes}
            if not (worst := max(outcomes, key=lambda outcome: outcome.violation)).holds:
                return worst.scheme.points[0]
        return None

    @staticmethod
    def _alone(scheme: Scheme, point: Point) -> Scheme:
        return replace(scheme, points=(point,)).on(scheme.sites)
