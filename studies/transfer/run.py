"""The order of the work: what holds with no transfer, and then the searches for each device count."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

from ...decomposition.budget import Budget
from ...decomposition.contract import Progress
from ...models.ac.grid import Outage
from ...models.errors import OutOfTimeError
from ..options import Options
from .jobs import Searched, Share, Team, run_search
from .layouts import first_pairs
from .methods import Method
from .problem import TransferProblem
from .scheme import DcFigure, Scheme
from .secure import Secure
from .system import System
from .tuning import Outcome, held

T = TypeVar("T")

_JOBS_A_WORKER = 12
_LEAD = 5
"""The whole network and the secure scheme get this many times the effort of one outage."""


@dataclass
class Case:
    """One state by itself. Nothing is tried for one that cuts load off."""

    outage: Outage
    idle: Outcome | None = None
    """With no transfer and no device."""
    best: Outcome | None = None
    without_tcsc: Outcome | None = None
    is_searched: bool = False
    """That `best` is no mere start."""
    dc: DcFigure | None = None

    def offer(self, outcome: Outcome) -> None:
        if self.best is None or outcome.rank <= self.best.rank:
            self.best = outcome


class Run:
    def __init__(self, system: System, method: Method, options: Options, budget: Budget) -> None:
        self.system, self._method, self._options, self.budget = system, method, options, budget
        rules, whole = system.case.rules, system.state(None)
        outages = [
            outage
            for outage in system.case.outages
            if rules.outages != "connected" or system.state(outage).part.max() == whole.part.max()
        ]
        self.cases = {outage: Case(outage) for outage in (None, *outages)}
        most = min(rules.tcsc, len(system.devices))
        self._stages = sorted({0, most, *(range(most) if method.adds_devices_in_turn else ())})
        self.secure: Secure | None = None
        self.best: Outcome | None = None
        """The headline, with a point for each state that it holds in."""
        self.by_devices: dict[int, Outcome] = {}
        self.history: list[tuple[float, int, float]] = []
        self._devices = self._later = 0
        self.evaluations, self.ending, self.warnings = 0, "nothing left to try", list[str]()

    def solve(self) -> None:
        self._team = Team(self.system, self._options, self.budget.deadline)
        try:
            self._find_idle_points()
            for devices in self._stages:
                self._search_stage(devices)
        except TimeoutError:
            self.ending = "time limit"
        except KeyboardInterrupt:
            self.ending = "interrupted"
        finally:
            self._team.executor.close()
            self.warnings += self._team.executor.warnings
            self._note_best()

    @property
    def _open(self) -> list[Case]:
        return [case for case in self.cases.values() if case.idle]

    def _find_idle_points(self) -> None:
        system = self.system
        if len(system.state(None).lost_load):
            return
        first = Scheme(first_pairs(system), 0 * system.least_pu, (), (system.initial,))
        whole, *others = (
            c for c in self.cases.values() if not len(system.state(c.outage).lost_load)
        )

        def take(case: Case, outcome: Outcome) -> None:
            case.idle = outcome
            case.offer(self._problem(case).solve(outcome.scheme))

        take(whole, idle := held(system, first, self._team.deadline))
        self._in_batches(
            "outages",
            others,
            lambda case, _: partial(held, scheme=idle.scheme.under((case.outage,))),
            take,
        )
        self._require([case.idle for case in others])

    def _require(self, outcomes: list[Outcome | None]) -> None:
        """The outages of those that hold are what the headline must be secure under.

        They are settled before any device, or a device that saved one more could lower it.
        """
        points = [each.scheme.points[0] for each in outcomes if each and each.holds]
        if points and (whole := self.cases[None].idle):
            self.secure = Secure(
                self._team, replace(whole.scheme, points=(*whole.scheme.points, *points))
            )

    def _search_stage(self, devices: int) -> None:
        if not self._open:
            return
        whole, *others = self._open
        self._devices, self._later = devices, len([n for n in self._stages if n > devices])
        self.show(f"whole network ({devices} TCSC)")
        share = self._share(_LEAD, len(others) + _LEAD * (1 + bool(self.secure)))
        self._take(whole, self._job(whole, share)(self.system, deadline=self._team.deadline))
        # The headline goes first where it can, in case the time runs out.
        if goes_first := self.secure is not None and not self._method.sets_controls:
            self._raise_headline()
        self._note_best()
        evaluations = self._share(1, len(others)).evaluations if others else None
        self._in_batches(
            f"each outage ({devices} TCSC)",
            others,
            lambda case, left: self._job(
                case, replace(self._share(1, left), evaluations=evaluations)
            ),
            self._take,
        )
        if not self.secure:
            self._require([case.best for case in others])
        if not goes_first:
            self._raise_headline()
        self._note_best()

    def _raise_headline(self) -> None:
        if (secure := self.secure) is None:
            return
        self.show(f"all outages at once ({self._devices} TCSC)")
        if self._method.sets_controls:
            answers = (self.cases[outage].best for outage in secure.outages)
            secure.reduce([each.scheme for each in answers if each and each.holds])
            return
        secure.improve(self._search_secure)
        for outage in secure.outages if secure.best.holds else ():
            case, own = self.cases[outage], secure.best.scheme.under((outage,)).trimmed()
            if case.best is None or (0, -own.total_pu) < case.best.rank:
                case.best, case.is_searched = Outcome(own, 0.0), False

    def _search_secure(self, origin: Scheme) -> Outcome | None:
        assert self.secure is not None
        whole = self.cases[None].best
        hints = (whole.scheme.under(origin.outages),) if whole else ()
        share = self._share(_LEAD, len(self._open) - 1 + _LEAD)
        setting = self._method, self._options.seed, origin, self.secure.zones, self._devices, hints
        return self._counted(run_search(self.system, self._team.deadline, *setting, share))

    def _problem(self, case: Case) -> TransferProblem:
        assert case.idle is not None
        return TransferProblem(self.system, case.idle.scheme, self.system.zones([case.outage]))

    def _job(self, case: Case, share: Share) -> Callable[..., Searched]:
        assert case.idle is not None
        assert case.best is not None
        origin = case.best.scheme if case.is_searched else case.best.scheme.as_start()
        leads = self.cases[None].best, self.secure.best if self.secure else None
        hints = tuple(each.scheme.under((case.outage,)) for each in leads if each and each.holds)
        return partial(
            run_search,
            method=self._method,
            seed=self._options.seed,
            origin=case.idle.scheme if self._method.sets_controls else origin,
            zones=self.system.zones([case.outage]),
            devices=self._devices,
            hints=hints,
            share=share,
        )

    def _take(self, case: Case, searched: Searched) -> None:
        if best := self._counted(searched):
            case.offer(best)
            case.is_searched, case.dc = True, best.scheme.dc
        if not self._devices:
            case.without_tcsc = case.best

    def _counted(self, searched: Searched) -> Outcome | None:
        self.evaluations += searched.evaluations
        if searched.was_interrupted:
            raise KeyboardInterrupt
        return searched.best

    def _share(self, weight: int, left: int) -> Share:
        """Of `left` shares in this stage. What a search does not use goes to those that follow."""
        budget, patience = self.budget, weight * self.system.case.rules.patience
        part = weight / (left + self._later * (len(self._open) - 1 + 2 * _LEAD))
        seconds = evaluations = None
        if budget.seconds is not None:
            side_by_side = self._team.workers if weight == 1 else 1
            seconds = (budget.seconds - budget.elapsed) * min(0.9 * part * side_by_side, 0.9)
        if budget.evaluations is not None:
            remaining = budget.evaluations - self.evaluations
            evaluations = max(int(remaining * part), min(remaining, weight > 1))
        return Share(seconds, evaluations, patience)

    def _in_batches(
        self,
        phase: str,
        cases: Sequence[Case],
        job: Callable[[Case, int], Callable[..., T]],
        take: Callable[[Case, T], None],
    ) -> None:
        """`job` is told how many cases are left."""
        size = _JOBS_A_WORKER * self._team.workers
        for first in range(0, len(cases), size):
            self.show(phase, first / len(cases))
            jobs = [job(case, len(cases) - first) for case in cases[first : first + size]]
            self._team.run(jobs, lambda index, answer, at=first: take(cases[at + index], answer))

    def _note_best(self) -> None:
        whole = self.cases[None]
        if self.secure:
            self.best = self.secure.best if self.secure.is_raised else None
        elif len(self.cases) == 1 and whole.is_searched:
            self.best = whole.best
        if self.best and self.best.holds:
            self.by_devices[self._devices] = self.best
            total = self.best.scheme.total_pu * self.system.base_mva
            if not self.history or total > self.history[-1][2]:
                self.history.append((self.budget.elapsed, self.evaluations, total))

    def show(self, phase: str, share_done: float | None = None) -> None:
        if tell := self._options.progress:
            total = self.history[-1][2] if self.history else None
            tell(Progress(self.budget.elapsed, self.evaluations, total, share_done, phase))
