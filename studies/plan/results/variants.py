"""Checks variants of a plan: without some of its circuits, and on all hours."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ....instances.errors import list_some
from ....instances.plan.planning import Plan, PlanningCase
from ..checker import PlanVerdict, StageCheck, losses_of
from ..checking.batches import Workers
from .tables import Row, finite

OF_TOTAL = "total_without", "benefit"
OF_INVESTMENT = "shedding_without_mw", "curtailment_without_mw"
_CIRCUITS_AT_ONCE = 32
_MOST_BUS_STATES = 10_000_000
"""States times buses, above which the limits on all hours are tested in the intact network only."""


class Variants:
    """The variants of a checked plan. Each raises TimeoutError at the workers' deadline."""

    def __init__(
        self, case: PlanningCase, plan: Plan, found: PlanVerdict, workers: Workers
    ) -> None:
        self._case, self._plan, self._found, self._workers = case, plan, found, workers

    def without_each(self) -> Iterator[tuple[tuple[int, int], Row]]:
        """Yields each stage and kind that is built, with the figures without one such circuit."""
        waiting = iter(np.argwhere(self._plan.built).tolist())
        while some := list(islice(waiting, _CIRCUITS_AT_ONCE)):
            self._workers.require_time()
            checks = {(stage, kind): self._checks_without(stage, kind) for stage, kind in some}
            tasks = {
                key: [task for check in own for task in check.tasks]
                if self._case.is_total
                else [task for task in [own[0].limits] if task]
                for key, own in checks.items()
            }
            solved = self._workers.in_time([task for own in tasks.values() for task in own])
            for key, own in checks.items():
                if not all(task in solved for task in tasks[key]):
                    raise TimeoutError
                if self._case.is_total:
                    checked = self._found.checks[: key[0]]
                    verdict = PlanVerdict.of([*checked, *own], {**self._found.solved, **solved})
                    yield key, self._benefit(verdict)
                else:
                    chances, lost_mw = losses_of(tasks[key][0], solved)
                    means = lost_mw @ chances if np.isfinite(lost_mw).all() else [np.nan] * 2
                    yield key, dict(zip(OF_INVESTMENT, map(finite, means), strict=True))

    def about_radial_outages(self) -> list[str]:
        """Returns a warning if the circuits on radial corridors serve only against such outages."""
        case, built, rules = self._case, self._plan.built, self._case.rules
        if rules.outages != "single" or rules.samples or case.spares_radial or case.circuits.spared:
            return []
        is_free = True if case.must_build is None else case.must_build[-1] == 0
        spare = built * (case.is_radial & is_free)
        if self._found.problems or not spare.any():
            return []
        connected = replace(case, spares_radial=True, checks_intact=True)
        without = self._checked(connected, replace(self._plan, built=built - spare))
        if without.problems:
            return []
        if case.is_total and without.cost > self._checked(connected, self._plan).cost:
            return []
        ends = map(case.circuits.ends, np.flatnonzero(spare.any(axis=0)).tolist())
        return [
            f"{spare.sum()} of the {built.sum()} circuits are built only for outages of radial "
            f"branches ({list_some(case.corridor(*each) for each in ends)}); without them, the "
            'plan holds under outages = "connected"'
        ]

    def on_all_hours(self) -> PlanVerdict:
        case = self._case.on_all_hours()
        checks = [StageCheck(case, self._plan, stage) for stage in range(case.rules.stages)]
        hours, buses = len(checks[0].planned.operation.hours.number), len(case.network.buses.number)
        states = case.rules.samples or hours * max(len(checks[0].planned.failing), 1)
        if case.rules.outages != "none" and states * buses > _MOST_BUS_STATES:
            for check in checks:
                check.limit_only_intact()
        return self._verdict(checks)

    def _checks_without(self, stage: int, kind: int) -> list[StageCheck]:
        """Returns the checks of the stages that change, or for `investment` of the first."""
        case, built = self._case, self._plan.built.copy()
        built[stage, kind] -= 1
        plan, last = replace(self._plan, built=built), case.rules.stages
        return [
            StageCheck(case, plan, each)
            for each in range(stage, last if case.is_total else stage + 1)
        ]

    def _benefit(self, without: PlanVerdict) -> Row:
        if without.problems:
            return dict.fromkeys(OF_TOTAL)
        is_priced = all(row["operating_cost"] is not None for row in self._found.stages)
        benefit = without.cost - self._found.cost if is_priced else None
        return dict(zip(OF_TOTAL, (without.cost, benefit), strict=True))

    def _checked(self, case: PlanningCase, plan: Plan) -> PlanVerdict:
        return self._verdict([StageCheck(case, plan, stage) for stage in range(case.rules.stages)])

    def _verdict(self, checks: list[StageCheck]) -> PlanVerdict:
        tasks = [task for check in checks for task in check.tasks]
        return PlanVerdict.of(checks, self._workers.all_in_time(tasks))
