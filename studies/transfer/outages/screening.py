"""Contingency screening: finds the outages under which given transfers cannot be kept."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from ....models.ac.grid import Outage
from ..subproblems.scheme import Point, Scheme
from ..subproblems.system import System
from ..subproblems.tuning import Outcome, corrected, held, judged, with_margins
from .jobs import Job, WorkerPool

MANY_OUTAGES = 50
"""Beyond this, testing the outages takes longer than the search, and shortcuts pay."""
_BATCH = 8
"""Outages tried at once. It is fixed, so that results do not depend on the number of workers."""
_MOST_ADDED = 3
"""How many failing outages join the LP in one round, if there are many outages."""


class Screening:
    """Ranks the outages by a power flow each, and then tries corrective control on the worst."""

    def __init__(self, pool: WorkerPool, points: Iterable[Point]) -> None:
        self._pool, self._system = pool, pool.system
        self.points = {point.outage: point for point in points}
        """The latest point of each state."""
        self._has_many = len(self.points) > MANY_OUTAGES
        self._suspects: list[Outage] = []
        """The worst outages that the last call had no need to try."""

    def broken(self, scheme: Scheme) -> list[Point]:
        """Returns the best points of the worst states that fail, of those that the scheme lacks.

        If there is none, `points` has a feasible point for each of them.
        """
        others = [outage for outage in self.points if outage not in scheme.outages]
        intact, suspects = scheme.points[0], [each for each in self._suspects if each in others]
        if self._has_many and not self._system.coupling.exists:
            alone = _alone(scheme, intact)
            intact = with_margins(self._system, alone, self._pool.deadline)[0].points[0]
        rest = [outage for outage in others if outage not in suspects]
        return self._among(suspects, scheme, intact) or self._among(rest, scheme, intact)

    def completed(self, scheme: Scheme) -> Scheme:
        """Returns the scheme with a point for every state."""
        points = self.points | dict(zip(scheme.outages, scheme.points, strict=True))
        return replace(scheme, points=tuple(points.values()))

    def _among(self, outages: list[Outage], scheme: Scheme, intact: Point) -> list[Point]:
        starts = (self._starts(outage, scheme, intact) for outage in outages)
        if self._has_many:
            flows = [partial(least_violated, schemes=each) for each in starts]
            screened = [each for _, each in self._pool.run(flows)]
        else:
            screened = [least_violated(self._system, each) for each in starts]
        waiting = _failures(list(map(self._noted, screened)))
        for first in range(0, len(waiting), _BATCH):
            failures = waiting[first : first + _BATCH]
            if not self._system.coupling.is_preventive:
                jobs = [self._correction(scheme, each.scheme.points[0]) for each in failures]
                failures = _failures([self._noted(each) for _, each in self._pool.run(jobs)])
            if failures:
                untried = waiting[first + _BATCH : first + 3 * _BATCH] if self._has_many else []
                self._suspects = [each.scheme.outages[0] for each in untried]
                count = _MOST_ADDED if self._has_many else 1
                return [each.scheme.points[-1] for each in failures[:count]]
        return []

    def _starts(self, outage: Outage, scheme: Scheme, intact: Point) -> tuple[Scheme, ...]:
        """Returns the state with its own last controls, and with the intact state's."""
        coupling, starts = (
            self._system.coupling,
            [self.points[outage], replace(intact, outage=outage)],
        )
        if coupling.is_preventive:
            del starts[0]
        elif coupling.exists:
            starts[0] = coupling.applied(intact, starts[0], self._system.state(outage))
        return tuple(_alone(scheme, start) for start in starts)

    def _correction(self, scheme: Scheme, point: Point) -> Job[Outcome]:
        if self._system.coupling.exists:
            both = replace(scheme, points=(scheme.points[0], point))
            return partial(corrected, scheme=both.on(scheme.sites))
        return partial(held, scheme=_alone(scheme, point))

    def _noted(self, outcome: Outcome) -> Outcome:
        point = outcome.scheme.points[-1]
        self.points[point.outage] = point
        return outcome


def least_violated(
    system: System, schemes: tuple[Scheme, ...], deadline: float | None = None
) -> Outcome:
    """Evaluates the schemes in turn, until one is feasible."""
    outcomes = []
    for scheme in schemes:
        outcomes.append(judged(system, scheme))
        if outcomes[-1].holds:
            break
    return min(outcomes, key=lambda outcome: outcome.violation)


def common_point(
    pool: WorkerPool, idle: Scheme
) -> tuple[Scheme, tuple[Outage, ...], dict[Outage, Outcome]]:
    """Seeks one intact point with no transfer, from which every outage can be withstood.

    It takes in the outages from the worst down, and leaves out one that conflicts with those
    before it. Returns the scheme, the states that bind, and the failure of each one left out.
    """
    screening, scheme, conflicts = Screening(pool, idle.points), idle.under((None,)), {}
    while broken := screening.broken(scheme):
        for point in broken:
            trial = pool.run_here(partial(held, scheme=scheme.beside([point])))
            if trial.holds:
                scheme = trial.scheme
                break
            conflicts[point.outage] = judged(pool.system, _alone(scheme, point))
            del screening.points[point.outage]
    return screening.completed(scheme), scheme.outages, conflicts


def _failures(outcomes: list[Outcome]) -> list[Outcome]:
    """Returns those that violate a limit, the worst first."""
    return sorted((each for each in outcomes if not each.holds), key=lambda each: -each.violation)


def _alone(scheme: Scheme, point: Point) -> Scheme:
    return replace(scheme, points=(point,)).on(scheme.sites)
