"""The order of the work: what holds with no transfer, and then a stage for each device count."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any

from ...models.ac.grid import Outage
from ..options import Options
from .effort import LEAD, Effort, Share
from .jobs import Job, Searched, Team, run_search
from .layouts import first_pairs
from .methods import Method
from .scheme import DcFigure, Scheme
from .secure import Secure
from .system import System
from .tuning import Outcome, held

FINISHED = "nothing left to try"


@dataclass
class Case:
    """One state by itself."""

    outage: Outage
    idle: Outcome
    """With no transfer and no device."""
    best: Outcome
    without_tcsc: Outcome | None = None
    is_searched: bool = False
    """That `best` is no mere start."""
    dc: DcFigure | None = None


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
        """None for a state that cuts load off, or that there was no time for."""
        self.secure: Secure | None = None
        self.best: Outcome | None = None
        """The headline, with a point for each state that it holds in."""
        self.by_devices: dict[int, Outcome] = {}
        self.ending, self.warnings, self._devices = FINISHED, list[str](), 0

    def solve(self) -> None:
        if len(self.system.state(None).lost_load):
            return
        most = min(self.system.case.rules.tcsc, len(self.system.devices))
        stages = sorted({0, most, *(range(most) if self._method.adds_devices_in_turn else ())})
        self._team = Team(self.system, self._options, self.effort)
        try:
            self._find_idle_points()
            for done, devices in enumerate(stages, 1):
                self._devices = devices
                self.effort.shares_after = (len(stages) - done) * self._shares_a_stage
                self._search_stage()
                outcomes = (self.best, *(case.best for case in self.cases.values()))
                if all(len(each.scheme.sites) < devices for each in outcomes if each):
                    break
        except TimeoutError:
            self.ending = "time limit"
        except KeyboardInterrupt:
            self.ending = "interrupted"
        finally:
            self.warnings += self._team.close()
            self._note_best()
        if self.ending == FINISHED:
            self.ending = self.effort.limit_met or FINISHED

    @property
    def _shares_a_stage(self) -> int:
        return LEAD * (1 + bool(self.secure)) + len(self.cases) - 1

    def _find_idle_points(self) -> None:
        system = self.system

        def take(outage: Outage, idle: Outcome) -> None:
            is_answer = not system.least_pu.any()
            self.cases[outage] = Case(
                outage, idle, idle if is_answer else Outcome(idle.scheme, inf)
            )

        first = Scheme(first_pairs(system), 0 * system.least_pu, (), (system.initial,))
        take(None, whole := held(system, first, self.effort.budget.deadline))
        others = [each for each in self.outages[1:] if not len(system.state(each).lost_load)]
        self._team.in_batches(
            "each outage, with no transfer",
            others,
            lambda outage, _: partial(held, scheme=whole.scheme.under((outage,))),
            take,
        )
        self._require(self.cases[outage].idle for outage in others)

    def _require(self, outcomes: Iterable[Outcome]) -> None:
        """The outages of those that hold are what the headline must be secure under.

        They are settled before any device, or a device that saved one more could lower it.
        """
        if points := [each.scheme.points[0] for each in outcomes if each.holds]:
            whole = self.cases[None].idle.scheme
            self.secure = Secure(self._team, replace(whole, points=(*whole.points, *points)))

    def _search_stage(self) -> None:
        (whole, *others), effort = self.cases.values(), self.effort
        effort.show(f"the whole network, {self._devices} TCSC")
        job = self._job(whole, effort.share(LEAD, self._shares_a_stage))
        self._take(whole, self._team.run_here(job))
        # The headline goes first where it can, in case the time runs out.
        if goes_first := self.secure is not None and not self._method.sets_controls:
            self._raise_headline()
        self._note_best()
        after = LEAD * (self.secure is not None and not goes_first)
        evaluations = effort.share(1, len(others)).evaluations if others else None

        def share(left: int) -> Share:
            """Its evaluations are the same whichever batch it is in."""
            return replace(
                effort.share(1, left + after, self._team.workers), evaluations=evaluations
            )

        phase = f"each outage, {self._devices} TCSC"
        self._team.in_batches(phase, others, lambda c, left: self._job(c, share(left)), self._take)
        if not self.secure:
            self._require(case.best for case in others)
        if not goes_first:
            self._raise_headline()
            self._note_best()

    def _raise_headline(self) -> None:
        if (secure := self.secure) is None:
            return
        self.effort.show(f"all outages at once, {self._devices} TCSC")
        cases = [self.cases[outage] for outage in secure.outages]
        if self._method.sets_controls:
            secure.reduce([c.best.scheme for c in cases if c.is_searched and c.best.holds])
            return
        secure.improve(self._search_secure)
        for case in cases if secure.best.holds else ():
            own = Outcome(secure.best.scheme.under((case.outage,)).trimmed(), 0.0)
            if own.rank < case.best.rank:
                case.best, case.is_searched = own, False

    def _search_secure(self, origin: Scheme) -> Outcome | None:
        assert self.secure is not None
        share = self.effort.share(LEAD, self._shares_a_stage - LEAD)
        whole = self.cases[None].best.scheme.under(origin.outages)
        job = self._search(origin, share, zones=self.secure.zones, lead=whole)
        searched = self._team.run_here(job)
        if searched.ending == "interrupted":
            raise KeyboardInterrupt
        self.effort.spend(searched.evaluations, searched.ending)
        return searched.best

    def _job(self, case: Case, share: Share) -> Job[Searched]:
        origin = case.best.scheme if case.is_searched else case.best.scheme.as_start()
        whole, states = self.cases[None], (case.outage,)
        lead = None if case is whole else whole.best.scheme.under(states)
        origin = case.idle.scheme if self._method.sets_controls else origin
        return self._search(origin, share, zones=self.system.zones(states), lead=lead)

    def _search(self, origin: Scheme, share: Share, **fields: Any) -> Job[Searched]:
        fields |= {"origin": origin, "devices": self._devices, "patience": share.patience}
        return partial(
            run_search, method=self._method, seed=self._options.seed, share=share, **fields
        )

    def _take(self, case: Case, searched: Searched) -> None:
        self.effort.spend(searched.evaluations, searched.ending)
        if found := searched.best:
            case.best = min(found, case.best, key=lambda each: each.rank)
            case.is_searched, case.dc = True, found.scheme.dc
        if not self._devices and case.is_searched:
            case.without_tcsc = case.best
        if searched.ending == "interrupted":
            raise KeyboardInterrupt

    def _note_best(self) -> None:
        whole = self.cases.get(None)
        if self.secure:
            self.best = self.secure.best if self.secure.is_raised else None
        elif whole and whole.is_searched and len(self.outages) == 1:
            self.best = whole.best
        if self.best and self.best.holds:
            self.by_devices[self._devices] = self.best
            self.effort.record(self.best.scheme.total_pu * self.system.base_mva)
