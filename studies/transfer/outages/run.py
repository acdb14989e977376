"""Orders the searches: for the N-1 secure transfer, and for each outage."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from functools import partial
from math import inf

from ....instances.arrays import Ints
from ....models.ac.grid import Outage
from ...core.options import Options
from ..methods import Method
from ..subproblems.scheme import Scheme
from ..subproblems.system import System
from ..subproblems.tuning import Outcome
from .first_pass import Case, FirstPass
from .jobs import Effort, Job, Searched, Share, WorkerPool, run_search
from .secure import Secure

FINISHED = "nothing left to try"
_CHECK_SECONDS_A_POINT, _CHECK_SECONDS_A_BUS = 0.001, 6e-6
_CHECKS_A_CASE = 4
"""A row of `cases` costs about this many checks: two points, and the LP for its binding limit."""
_FIRST_RISE = 3.5
"""A small secure transfer is first raised by this factor at most. That is quick, and the time may
end during the next step."""


def seconds_to_check(system: System) -> float:
    """Returns about how long the check of one operating point takes."""
    return _CHECK_SECONDS_A_POINT + _CHECK_SECONDS_A_BUS * system.grid.bus_count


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
        self.ending, self.warnings = FINISHED, list[str]()

    def solve(self) -> None:
        if len(self.system.state(None).lost_load):
            return
        most = min(self.system.case.rules.tcsc, len(self.system.devices))
        counts = sorted({0, most, *(range(most) if self._method.adds_devices_in_turn else ())})
        self._pool = WorkerPool(self.system, self._options, self.effort)
        self._first_pass = FirstPass(self._pool, self._method, self.cases)
        try:
            self.secure = self._first_pass.run(self.outages[1:])
            if self.secure and self._first_pass.has_transfer:
                self._tune_secure(self.secure)
            # The N-1 secure transfer goes first where it can, in case the budget runs out.
            is_first = self.secure is not None and not self._method.sets_controls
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
        with closing(WorkerPool(self.system, self._options, self.effort)) as pool:
            secure = FirstPass(pool, self._method, self.cases).run(self.outages[1:])
        return secure.outages if secure else (None,)

    def _tune_secure(self, secure: Secure) -> None:
        """Makes the most of the first pairs, before any search for other pairs or for sites."""
        if secure.is_raised:
            self._note(0, secure.best)
        self.effort.show("all outages at once, the first pairs")
        for most_pu in (_FIRST_RISE * secure.best.scheme.transfers_pu, inf):
            secure.tune(most_pu)
            if secure.is_raised:
                self._note(0, secure.best)

    def _search_whole(self, counts: list[int], with_secure: bool) -> None:
        """With the secure transfer, these searches get as much budget as all the outages' own."""
        (whole, *others), effort = self.cases.values(), self.effort
        weight = max(len(others) // 3, 1) if with_secure else 1
        effort.shares_left = len(counts) * (weight * (1 + 2 * with_secure) + len(others))
        for devices in counts:
            effort.show(f"the whole network, {devices} TCSC")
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
                    self.secure = self._first_pass.secure_under(case.best for case in others)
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
