"""The first pass over the outages, which settles those that the transfer must be secure under."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from math import inf

from ....models.ac.grid import Outage
from ..methods import Method
from ..neighbourhood import idle_scheme
from ..subproblems.prices import Prices
from ..subproblems.scheme import DcFigure, Scheme
from ..subproblems.system import System
from ..subproblems.tuning import Outcome, held, judged, roomy, tuned, with_margins
from .jobs import WorkerPool
from .screening import MANY_OUTAGES, common_point
from .secure import Secure

_SMALL = 0.1
"""A transfer that most outages allow if they allow any, as a share of the intact network's."""
_LITTLE = 0.1
"""A transfer that causes less than this share of a violation is not why the outage fails."""
_MOST_WORKING = 3
"""How many of the outages that fail at the small transfer are in the first joint LP."""


@dataclass
class Case:
    """One state by itself."""

    outage: Outage
    idle: Outcome
    """With no device, and no transfer or only a small one."""
    best: Outcome
    without_tcsc: Outcome | None = None
    is_searched: bool = False
    """That `best` is no mere start."""
    dc: DcFigure | None = None
    has_own_scheme: bool = False
    """That the method has found a feasible scheme. Until then, `best` is not to its credit."""
    is_cut_short: bool = False
    """That a limit ended its last search."""
    is_in_conflict: bool = False
    """That it fails only because its controls are coupled to the intact state's."""

    @property
    def is_tried(self) -> bool:
        """Whether `best` says what the state itself allows, and is not only the secure scheme."""
        return self.is_searched or (self.has_own_scheme and not self.is_cut_short)


class FirstPass:
    """Finds the outages that hold with no transfer and no device.

    They are settled before any device is sited, or a device that saved one more could lower the
    objective.
    """

    def __init__(self, pool: WorkerPool, method: Method, cases: dict[Outage, Case]) -> None:
        """It adds each state to `cases` at once, since the time may run out."""
        self._pool, self._system, self._method, self._cases = pool, pool.system, method, cases
        self.has_transfer = False
        """Whether the pass was made at a small transfer, which it may have shown to be secure."""

    def run(self, outages: list[Outage]) -> Secure | None:
        """Returns the search for the N-1 secure transfer, or None if no outage holds."""
        system, pool = self._system, self._pool
        make = roomy if self._method.sets_controls else held
        self._add(None, whole := make(system, idle_scheme(system), pool.deadline))
        outages = [each for each in outages if not len(system.state(each).lost_load)]
        start, has_many = whole.scheme, whole.holds and len(outages) > MANY_OUTAGES
        if has_many and self._may_have_a_transfer:
            return self._at_a_small_transfer(start, outages)
        if has_many:  # from inside the limits, many hold at once
            start = with_margins(system, start, pool.deadline)[0]
        for outage, idle in pool.in_batches(
            "each outage, with no transfer",
            outages,
            lambda outage: partial(make, scheme=start.under((outage,))),
        ):
            self._add(outage, idle)
        outcomes = [self._cases[outage].idle for outage in outages]
        if system.coupling.exists and whole.holds:
            return self._from_one_point(_with_feasible(start, outcomes))
        return self.secure_under(outcomes)

    def secure_under(self, outcomes: Iterable[Outcome]) -> Secure | None:
        """Returns the search for a transfer that is secure in the states of those that hold."""
        scheme = _with_feasible(self._cases[None].idle.scheme, outcomes)
        return Secure(self._pool, scheme) if scheme.points[1:] else None

    def _add(self, outage: Outage, idle: Outcome) -> None:
        best = Outcome(idle.scheme, inf) if self._system.least_pu.any() else idle
        self._cases[outage] = Case(outage, idle, best)

    @property
    def _may_have_a_transfer(self) -> bool:
        # A method that does not itself start from the first pairs must not be credited with them.
        system, method = self._system, self._method
        is_own_start = method.adds_devices_in_turn or bool(system.case.pairs.given)
        is_plain = not (system.coupling.exists or system.least_pu.any() or system.constraints)
        return is_own_start and is_plain and not method.sets_controls

    def _at_a_small_transfer(self, idle: Scheme, outages: list[Outage]) -> Secure | None:
        """Makes the pass at a small transfer, so that it may give a secure answer by itself."""
        system, pool, self.has_transfer = self._system, self._pool, True
        range_pu = system.range_pu(idle.pairs, system.zones([None, *outages]))
        most_pu = tuned(system, idle, range_pu, deadline=pool.deadline).scheme.transfers_pu
        small = held(system, replace(idle, transfers_pu=_SMALL * most_pu), pool.deadline)
        start = with_margins(system, small.scheme if small.holds else idle, pool.deadline)[0]
        binding = []
        for outage, outcome in pool.in_batches(
            "each outage, with a small transfer",
            outages,
            lambda outage: partial(held_or_idle, scheme=start.under((outage,))),
        ):
            self._add(outage, outcome)
            if outcome.holds and outcome.scheme.total_pu < start.total_pu:
                binding.append(outage)
        scheme = _with_feasible(start, (self._cases[outage].idle for outage in outages))
        if not scheme.points[1:]:
            return None
        secure = Secure(pool, scheme, (None, *binding[:_MOST_WORKING]))
        secure.is_raised = secure.best.holds and start.total_pu > 0
        return secure

    def _from_one_point(self, scheme: Scheme) -> Secure | None:
        """With coupled controls, the outages must also hold from one and the same intact point."""
        scheme, working, conflicts = common_point(self._pool, scheme)
        for outage, failure in conflicts.items():
            self._cases[outage] = replace(self._cases[outage], idle=failure, is_in_conflict=True)
        return Secure(self._pool, scheme, working) if scheme.points[1:] else None


def _with_feasible(intact: Scheme, outcomes: Iterable[Outcome]) -> Scheme:
    return intact.beside([each.scheme.points[0] for each in outcomes if each.holds])


def held_or_idle(system: System, scheme: Scheme, deadline: float | None = None) -> Outcome:
    """Returns a state's point at the scheme's transfers, or if that fails its best with none.

    The second repair is skipped if the duals show that the transfers add little to the violation.
    """
    outcome = held(system, scheme, deadline)
    if outcome.holds or not scheme.total_pu:
        return outcome
    none = 0 * scheme.transfers_pu
    relief_pu = Prices(system, outcome.scheme, system.zones(scheme.outages)).relief_pu
    if relief_pu < _LITTLE * outcome.violation:
        return judged(system, replace(outcome.scheme, transfers_pu=none))
    return held(system, replace(scheme, transfers_pu=none), deadline)
