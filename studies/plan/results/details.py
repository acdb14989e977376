"""The figures that only a run's final plan gets. Those that find no time are None."""

from collections.abc import Callable, Container
from typing import Any

import numpy as np

from ....instances.errors import InputError
from ....instances.plan.entries import built_keys
from ....instances.plan.planning import Plan, PlanningCase
from ....models.errors import SolverError
from ...core.table import Table
from ..checker import PlanVerdict
from ..checking.batches import Workers
from ..checking.dispatches import Dispatched
from ..checking.tasks import Dispatching, Enumeration
from ..report import build_table
from .tables import FLOWS, OUTAGE_SHEDDING, PRICES, Row, flow_rows, outage_rows, price_rows
from .variants import OF_INVESTMENT, OF_TOTAL, Variants

_MISLEADING_SHARE = 0.05
_MOST_UNASKED_WORK = 50_000_000
"""Circuits times states times buses: a few minutes, for a run that has no time limit."""


class Details:
    """Works out the parts of a solution that go beyond its check. `warnings` go with them."""

    def __init__(
        self, case: PlanningCase, plan: Plan, found: PlanVerdict, workers: Workers
    ) -> None:
        self._case, self._plan, self._found, self._workers = case, plan, found, workers
        self._variants = Variants(case, plan, found, workers)
        self.solution: dict[str, Any] = {}
        self.warnings: list[str] = []

    def add(self, wanted: Container[str] | None = None) -> None:
        """Adds all parts, or those that have a `wanted` key or column."""
        case, self._is_asked = self._case, wanted is not None
        steps: list[tuple[Callable[[], None], str, tuple[str, ...]]] = [
            (self._outage_shedding, "outage_shedding", ("outage_shedding",)),
            (self._operation, "the flows and prices", ("flows", "prices")),
            (self._radial, "the test for radial outages", ()),
            (self._benefits, "the figures without each circuit", (*OF_TOTAL, *OF_INVESTMENT)),
        ]
        if case.all_hours and case.operation:
            keys = "all_hours_objective", "all_hours_stages"
            times = len(case.all_hours.hours.number) / len(case.operation.hours.number)
            # The shorter goes first, so that the longer cannot take its time.
            is_shorter = not case.is_total or times < np.count_nonzero(self._plan.built)
            steps.insert(-1 if is_shorter else len(steps), (self._all_hours, "all hours", keys))
        late = []
        for step, name, own in steps:
            try:
                if wanted is None or any(key in wanted for key in own):
                    step()
            except TimeoutError:
                late.append(name)
            except (SolverError, InputError) as error:  # the plan itself has been checked
                self.warnings.append(f"the result goes without {name}: {error}")
        if late:
            self.warnings.append(
                f"there was no time for {', nor for '.join(late)}; to get what is null, give this "
                "plan as 'plan' with a longer time limit"
            )

    def _outage_shedding(self) -> None:
        tasks = [check.limits for check in self._found.checks]
        if self._case.rules.outages != "none" and isinstance(tasks[0], Enumeration):
            solved = self._found.solved
            rows = (row for t in tasks if t for row in outage_rows(t.planned, solved[t][0]))
            self.solution["outage_shedding"] = Table(OUTAGE_SHEDDING, rows).unsummarised()

    def _operation(self) -> None:
        has_costs = self._case.network.generators.costs is not None
        self.solution |= dict.fromkeys(("flows", "prices") if has_costs else ("flows",))
        flows, prices = Table(FLOWS).unsummarised(), Table(PRICES).unsummarised()
        for task, found in self._dispatches(has_costs):
            if not np.isnan(found.cost).any():
                flows += flow_rows(task.planned, task.hours.weight, found)
                prices += (
                    price_rows(task.planned, task.hours.weight, found) if task.is_priced else []
                )
        self.solution |= {"flows": flows, "prices": prices} if has_costs else {"flows": flows}

    def _dispatches(self, has_costs: bool) -> list[tuple[Dispatching, Dispatched]]:
        """Returns each stage's cheapest dispatch, or where it has none the one that sheds least."""
        dispatches = []
        for check in self._found.checks:
            if check.operation:
                dispatches.append((check.operation, self._found.solved[check.operation]))
                continue
            planned = check.planned if self._case.is_preventive else check.planned.intact()
            for is_priced in (True, False) if has_costs else (False,):
                task = Dispatching(planned, is_priced, keeps_flows=True)
                try:
                    found = self._workers.all_in_time([task])[task]
                except InputError:  # costs that give no prices, which this plan does not need
                    if not is_priced:
                        raise
                    continue
                if not np.isnan(found.cost).any():
                    break
            dispatches.append((task, found))
        return dispatches

    def _radial(self) -> None:
        self.warnings += self._variants.about_radial_outages()

    def _benefits(self) -> None:
        figures: dict[tuple[int, int], Row] = {}
        columns = OF_TOTAL if self._case.is_total else OF_INVESTMENT
        tasks = [task for check in self._found.checks for task in check.tasks]
        work = np.count_nonzero(self._plan.built) * sum(task.count * task.buses for task in tasks)
        try:
            if work > _MOST_UNASKED_WORK and self._workers.deadline is None and not self._is_asked:
                raise TimeoutError
            figures.update(self._variants.without_each())
        finally:
            table = build_table(self._case, self._plan)
            # A benefit says what the total without it does, and the summary has room for one.
            shown = (*table.columns, "benefit" if self._case.is_total else columns[0])
            rows = (
                row | figures.get(key, dict.fromkeys(columns))
                for row, key in zip(table, built_keys(self._plan), strict=True)
            )
            self.solution["build"] = Table((*table.columns, *columns), rows, shown)

    def _all_hours(self) -> None:
        is_total = self._case.is_total
        self.solution |= {"all_hours_objective": None} if is_total else {}
        self.solution["all_hours_stages"] = None
        found = self._variants.on_all_hours()
        self.solution["all_hours_stages"] = Table(list(found.stages[0]), found.stages)
        if is_total and all(row["operating_cost"] is not None for row in found.stages):
            self.solution["all_hours_objective"] = found.cost
            if abs(found.cost - self._found.cost) > _MISLEADING_SHARE * abs(found.cost):
                self.warnings.append(
                    f"the plan's total is {found.cost:.6g} on all hours, but "
                    f"{self._found.cost:.6g} on the representative ones; choose more of those"
                )
        if found.problems and not self._found.problems:
            self.warnings.append(
                f"the plan holds in its representative hours, but fails on all hours: "
                f"{'; '.join(found.problems)}"
            )
