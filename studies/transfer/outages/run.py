"""Orders the searches: with no transfer, for the N-1 secure transfer, and for each outage."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from math import inf

from ....instances.arrays import Ints
from ....models.ac.grid import Outage
from ...core.options import Options
from ..methods import Method
from ..neighbourhood import first_pairs
from ..subproblems.scheme import DcFigure, Scheme
from ..subproblems.system import System
from ..subproblems.tuning import Outcome, held, roomy, with_margins
from .jobs import Effort, Job, Searched, Share, WorkerPool, run_search
from .screening import MANY_OUTAGES, common_point, held_or_idle, small_transfer
from .secure import Secure

FINISHED = "nothing left to try"
_CHECK_SECONDS_A_POINT, _CHECK_SECONDS_A_BUS = 0.001, 6e-6
_CHECKS_A_CASE = 4
"""A row of `cases` costs about this many checks: two points, and the LP for its binding limit."""
_MOST_WORKING, _STEP = 3, 3.5


def seconds_to_check(system: System) -> float:
    """Returns about how long the check of one operating point takes."""
    return _CHECK_SECONDS_A_POINT + _CHECK_SECONDS_A_BUS * system.grid.bus_count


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
    """That it fails only because its controls are tied to the intact state's."""

    @property
    def is_tried(self) -> bool:
        """Whether `best` says what the state itself allows, and is not only the secure scheme."""
        return self.is_searched or (self.has_own_scheme and not self.is_cut_short)


class Run:
    def __init__(self, system: System, method: Method, options: Options, effort: Effort) -> None:
        self.system, self._method, self._options, self.effort = system, method, options, effort
        rules, parts = system.case.rules, system.state(None).part.max()
        self.outages: list[Outage] = [None] + [
            outage
            for outage in system.case.outages
            if rules.outages != "connected" or system.state(outage).part.max() == parts
        ]
        self.cases: dict[Outage, Case] = {}
        """There is none for a state that cuts load off, or that there was no time for."""
        self.secure: Secure | None = None
        self.best: Outcome | None = None
        """The N-1 secure transfer, with a point for each state that it holds in."""
        self.by_devices: dict[int, Outcome] = {}
        self._leads: dict[int, Outcome] = {}
        """The whole network's best, by the count of devices."""
        self._is_screened = False
        self.ending, self.warnings = FINISHED, list[str]()

    def solve(self) -> None:
        if len(self.system.state(None).lost_load):
            return
        most = min(self.system.case.rules.tcsc, len(self.system.devices))
        counts = sorted({0, most, *(range(most) if self._method.adds_devices_in_turn else ())})
        self._pool = WorkerPool(self.system, self._options, self.effort)
        try:
            self._find_idle_points()
            # The N-1 secure transfer goes first where it can, in case the budget runs out.
            is_first = self.secure is not None and not self._method.sets_controls
            self._tune_secure()
            self._search_whole(counts, is_first)
            self._search_outages(counts, not is_first)
            self.ending = self.effort.limit_met or FINISHED
        except TimeoutError:
            self.ending = "time limit"
        except KeyboardInterrupt:
            self.ending = "interrupted"
        finally:
            self.warnings += self._pool.close()
        if self.by_devices:
            self._offer(self.by_devices[max(self.by_devices)], self.cases.values())

    def secure_outages(self) -> tuple[Outage, ...]:
        """In place of `solve`: the states that the N-1 secure transfer must hold in."""
        self._pool = WorkerPool(self.system, self._options, self.effort)
        with closing(self._pool):
            self._find_idle_points()
        return self.secure.outages if self.secure else (None,)

    def _find_idle_points(self) -> None:
        """Settles which outages the transfer must be secure under: those that hold with none."""
        system = self.system
        make = roomy if self._method.sets_controls else held
        first = Scheme(first_pairs(system), 0 * system.least_pu, (), (system.initial,))
        self._begin(None, whole := make(system, first, self._pool.deadline))
        others = [each for each in self.outages[1:] if not len(system.state(each).lost_load)]
        start, has_many = whole.scheme, whole.holds and len(others) > MANY_OUTAGES
        if has_many and self._may_begin_with_a_transfer:
            self._secure_first(start, others)
            return
        if has_many:  # from inside the limits, many hold at once
            start = with_margins(system, start, self._pool.deadline)[0]
        for outage, idle in self._pool.in_batches(
            "each outage, with no transfer",
            others,
            lambda outage: partial(make, scheme=start.under((outage,))),
        ):
            self._begin(outage, idle)
        outcomes = [self.cases[outage].idle for outage in others]
        if system.ties.exist and whole.holds:
            self._require_together(start, outcomes)
        else:
            self._require(outcomes)

    def _begin(self, outage: Outage, idle: Outcome) -> None:
        best = Outcome(idle.scheme, inf) if self.system.least_pu.any() else idle
        self.cases[outage] = Case(outage, idle, best)

    @property
    def _may_begin_with_a_transfer(self) -> bool:
        # A method that does not itself start from the first pairs must not be credited with them.
        system, method = self.system, self._method
        is_own_start = method.adds_devices_in_turn or bool(system.case.pairs.given)
        is_plain = not (system.ties.exist or system.least_pu.any() or system.constraints)
        return is_own_start and is_plain and not method.sets_controls

    def _secure_first(self, idle: Scheme, outages: list[Outage]) -> None:
        """Tests the outages at a small transfer, so that this one pass gives a secure answer.

        Only those that fail are tested again with no transfer, to see whether they are left out.
        """
        pool, working = self._pool, list[Outage]([None])
        start = with_margins(self.system, small_transfer(pool, idle, outages), pool.deadline)[0]
        for outage, outcome in pool.in_batches(
            "each outage, with a small transfer",
            outages,
            lambda outage: partial(held_or_idle, scheme=start.under((outage,))),
        ):
            self._begin(outage, outcome)
            if outcome.holds and outcome.scheme.total_pu < start.total_pu:
                working.append(outage)
        required = (self.cases[outage].idle for outage in outages)
        if points := [each.scheme.points[0] for each in required if each.holds]:
            self.secure = Secure(pool, start.beside(points), tuple(working[: 1 + _MOST_WORKING]))
            self.secure.is_raised = self.secure.best.holds and start.total_pu > 0
            self._is_screened = True

    def _tune_secure(self) -> None:
        """With many outages, makes the most of the first pairs before any search for others."""
        if not (self.secure and self._is_screened):
            return
        if self.secure.is_raised:
            self._note(0, self.secure.best)
        self.effort.show("all outages at once, the first pairs")
        # A modest step comes first, since it is quick, and the time may end during the next.
        for most_pu in (_STEP * self.secure.best.scheme.transfers_pu, inf):
            self.secure.tune(most_pu)
            if self.secure.is_raised:
                self._note(0, self.secure.best)

    def _require_together(self, intact: Scheme, outcomes: list[Outcome]) -> None:
        """As `_require`, where the outages must also hold from one and the same intact point."""
        points = [each.scheme.points[0] for each in outcomes if each.holds]
        self.effort.show("all outages at once, with no transfer")
        idle, working, conflicts = common_point(self._pool, intact.beside(points))
        for outage, failure in conflicts.items():
            self.cases[outage] = replace(self.cases[outage], idle=failure, is_in_conflict=True)
        if len(idle.points) > 1:
            self.secure = Secure(self._pool, idle, working)

    def _require(self, outcomes: Iterable[Outcome]) -> None:
        """The outages of those that hold are what the transfer must be secure under.

        They are settled before any device, or a device that saved one more could lower it.
        """
        if points := [each.scheme.points[0] for each in outcomes if each.holds]:
            whole = self.cases[None].idle.scheme
            self.secure = Secure(self._pool, replace(whole, points=(*whole.points, *points)))

    def _search_whole(self, counts: list[int], with_secure: bool) -> None:
        """With the secure transfer, these searches get as much budget as all the outages' own."""
        (whole, *others), effort = self.cases.values(), self.effort
        weight = max(len(others) // 3, 1) if with_secure else 1
        effort.shares_left = len(counts) * (weight * (1 + 2 * with_secure) + len(others))
        for devices in counts:
            effort.show(f"the intact network, {devices} TCSC")
            job = self._job(whole, devices, effort.share(weight, is_lead=True))
            self._take(whole, devices, self._pool.run_here(job), weight)
            if with_secure:
                self._raise_secure(devices, 2 * weight)
            if all(len(each.scheme.sites) < devices for each in (whole.best, self.best) if each):
                break

    def _search_outages(self, counts: list[int], with_secure: bool) -> None:
        (_, *others), effort = self.cases.values(), self.effort
        weight = with_secure * max(len(others) // 10, 1)
        effort.shares_left = len(counts) * (len(others) + weight)
        for devices in counts if others else ():
            if devices in self.by_devices:
                self._offer(self.by_devices[devices], others)
            # The evaluations must not depend on the batch, whose size follows the workers.
            fixed = effort.share(1).evaluations if effort.can_begin(len(others)) else 0

            def job(case: Case, devices: int = devices, fixed: int | None = fixed) -> Job[Searched]:
                share = effort.share(1, side_by_side=self._pool.workers)
                return self._job(case, devices, replace(share, evaluations=fixed))

            phase = f"each outage, {devices} TCSC"
            for case, searched in self._pool.in_batches(phase, others, job):
                self._take(case, devices, searched, 1)
            if with_secure:
                if not self.secure:
                    self._require(case.best for case in others)
                self._raise_secure(devices, weight)
            used = max(len(case.best.scheme.sites) for case in others)
            if used < devices >= max(self._leads, default=0):
                break

    def _raise_secure(self, devices: int, weight: int) -> None:
        if (secure := self.secure) is None:
            return
        self.effort.show(f"all outages at once, {devices} TCSC")
        lead = self._lead(devices)

        def search(origin: Scheme) -> Outcome | None:
            share = self.effort.share(weight, is_lead=True)
            job = self._search(origin, devices, share, secure.zones, lead)
            searched = self._pool.run_here(job)
            self.effort.spend(searched.evaluations, searched.ending)
            return searched.best

        try:
            if self._method.sets_controls:
                cases = (self.cases[outage] for outage in secure.outages[1:])
                found = [case.best for case in cases if case.is_searched]
                if found and any(case.has_own_scheme for case in self.cases.values()):
                    secure.reduce([each.scheme for each in (lead, *found) if each and each.holds])
            else:
                secure.improve(search)
        finally:
            self.effort.shares_left -= weight
            if secure.is_raised:
                self._note(devices, secure.best)

    def _offer(self, secure: Outcome, cases: Iterable[Case]) -> None:
        """No state by itself allows less. A method that sets the controls keeps its own answers."""
        for case in () if self._method.sets_controls else cases:
            if case.outage in secure.scheme.outages:
                own = Outcome(secure.scheme.under((case.outage,)).trimmed(), 0.0)
                if own.rank < case.best.rank:
                    case.best, case.is_searched = own, False

    def _lead(self, devices: int) -> Outcome | None:
        counts = [count for count in self._leads if count <= devices]
        return self._leads[max(counts)] if counts else None

    def _job(self, case: Case, devices: int, share: Share) -> Job[Searched]:
        origin = case.best.scheme if case.is_searched else case.best.scheme.as_start()
        origin = case.idle.scheme if self._method.sets_controls else origin
        lead = None if case.outage is None else self._lead(devices)
        return self._search(origin, devices, share, self.system.zones(origin.outages), lead)

    def _search(
        self, origin: Scheme, devices: int, share: Share, zones: Ints, lead: Outcome | None
    ) -> Job[Searched]:
        return partial(
            run_search,
            method=self._method,
            seed=self._options.seed,
            share=share,
            origin=origin,
            zones=zones,
            devices=devices,
            lead=lead.scheme.under(origin.outages) if lead else None,
        )

    def _take(self, case: Case, devices: int, searched: Searched, weight: int) -> None:
        self.effort.shares_left -= weight
        if found := searched.best:
            case.best = min(found, case.best, key=lambda each: each.rank)
            if not case.has_own_scheme:
                self.effort.reserved_seconds += _CHECKS_A_CASE * seconds_to_check(self.system)
            case.is_searched, case.dc = True, found.scheme.dc
            case.is_cut_short = searched.ending.endswith("limit")
            case.has_own_scheme |= found.holds
            case.without_tcsc = case.without_tcsc if devices else case.best
            if case.outage is None:
                self._leads[devices] = case.best
            if len(self.outages) == 1:
                self._note(devices, case.best if case.has_own_scheme else found)
        self.effort.spend(searched.evaluations, searched.ending)

    def _note(self, devices: int, best: Outcome) -> None:
        self.best = best
        if best.holds:
            self.by_devices[devices] = best
            self.effort.record(best.scheme.total_pu * self.system.base_mva)
