"""Checks a plan from its reported entries, independently of the search's models and shortcuts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ...decomposition.sampling.states import Estimate
from ...instances.arrays import Floats, Ints
from ...instances.errors import list_some
from ...instances.plan.entries import Entry, from_entries
from ...instances.plan.planning import UNCONGESTED_SPREAD, Plan, PlanningCase
from .checking.batches import Workers
from .checking.dispatches import Dispatched
from .checking.states import PlannedStage
from .checking.tasks import Dispatching, Enumeration, Spread, Task

_LOSSES = "shedding", "curtailment"
_OF_A_YEAR = "fuel_cost", "lost_load_cost", "shed_mwh", "curtailed_mwh"


@dataclass
class PlanVerdict:
    """The rows of `stages`, and what the plan breaks. `solved` has the result of each task."""

    stages: list[dict[str, Any]] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    checks: list["StageCheck"] = field(default_factory=list)
    solved: Mapping[Task, Any] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        return sum(stage["cost"] for stage in self.stages)

    @classmethod
    def of(cls, checks: list["StageCheck"], solved: Mapping[Task, Any]) -> Self:
        """Returns the verdict on a plan's stages, from the results of their tasks."""
        last = checks[-1].planned
        verdict = cls(problems=last.case.breaches(last.plan), checks=checks, solved=solved)
        verdict.stages = [check.row(verdict) for check in checks]
        return verdict


def check_plan(
    case: PlanningCase, entries: dict[str, list[Entry]], workers: Workers | None = None
) -> PlanVerdict:
    plan, workers = from_entries(case, entries, "the plan"), workers or Workers()
    checks = [StageCheck(case, plan, stage, True) for stage in range(case.rules.stages)]
    solved = workers.solve([task for check in checks for task in check.tasks])
    spreads = [check.spread for check in checks if check.spread and check.spread not in solved]
    return PlanVerdict.of(checks, solved | workers.in_time(spreads))


class StageCheck:
    """The tasks that a stage needs, and what their results mean.

    Unless it `is_reported`, it leaves out what decides neither its cost nor its feasibility.
    """

    def __init__(
        self, case: PlanningCase, plan: Plan, stage: int, is_reported: bool = False
    ) -> None:
        self._case, self._stage = case, stage
        self.planned = planned = PlannedStage(case, plan, stage)
        self.limits: Task | None = None
        if case.has_limits:
            self.limits = (
                Dispatching(planned, False) if case.is_preventive else Enumeration(planned)
            )
        has_second = case.has_limits and case.checks_intact
        self.intact = Enumeration(planned.intact()) if has_second else None
        self.operation = Dispatching(planned, keeps_flows=is_reported) if case.is_total else None
        # The loss-aware prices know one snapshot, and no DC link.
        has_prices = is_reported and not case.has_hours and not len(planned.operation.links.costs)
        self.spread = Spread(planned) if has_prices or case.rules.no_congestion else None

    @property
    def tasks(self) -> list[Task]:
        """Those that decide the stage's cost and feasibility."""
        spread = self.spread if self._case.rules.no_congestion else None
        return [each for each in (spread, self.operation, self.limits, self.intact) if each]

    def limit_only_intact(self) -> None:
        """Tests the limits in the intact network alone, which takes far less time."""
        if self.limits:
            self.limits, self.intact = None, Enumeration(self.planned.intact())

    def row(self, verdict: PlanVerdict) -> dict[str, Any]:
        """Returns the row of `stages`, and adds what the stage breaks to the verdict."""
        case, stage, self._verdict = self._case, self._stage, verdict
        if len(cut_off := self.planned.buses_cut_off()):
            buses = self.planned.network.buses
            self._fail(f"the plan cuts off bus {buses.listed(buses.positions(cut_off))}")
        row = {
            "stage": stage + 1,
            "circuits": len(self.planned.kinds),
            "load_mw": case.total_load_mw(stage),
            "wind_mw": case.wind_mw(stage),
            **self._expectations(self.limits),
        }
        if self.intact:
            intact = self._expectations(self.intact, "in the intact network, ")
            row |= {f"intact_{name}_mw": intact[f"expected_{name}_mw"] for name in _LOSSES}
        row["lmp_spread"] = self._spread() if self.spread else None
        costs = stage_costs(case, self.planned.plan, stage)
        if self.operation:
            cost, year = costs.pop("cost"), self._year(self.operation)
            costs |= year | {"cost": cost + (year["operating_cost"] or 0)}
        return row | costs

    def _fail(self, problem: str) -> None:
        self._verdict.problems.append(f"stage {self._stage + 1}: {problem}")

    def _expectations(self, task: Task | None, where: str = "") -> dict[str, float | None]:
        figures: dict[str, float | None] = {}
        limits = self._case.limits_mw(self._stage)
        for name, limit in zip(_LOSSES, limits, strict=True):
            figures[f"expected_{name}_mw"] = None
            figures[f"{name}_limit_mw"] = limit if self._case.has_limits else None
            figures |= {f"{name}_standard_error_mw": None} if self._case.rules.samples else {}
        if task is None:
            return figures
        samples, (weights, lost_mw) = (
            self._case.rules.samples,
            losses_of(task, self._verdict.solved),
        )
        if len(stuck := np.flatnonzero(~np.isfinite(lost_mw[0]))):
            self._fail(f"no shedding can balance the network {_describe(task, stuck)}")
            return figures
        for name, values, limit in zip(_LOSSES, lost_mw, limits, strict=True):
            estimate = Estimate.of(values, weights, samples)
            figures[f"expected_{name}_mw"] = estimate.mean
            if samples:
                figures[f"{name}_standard_error_mw"] = estimate.standard_error
            if estimate.mean > limit + self._case.tolerance_mw:
                worst = _describe(task, (weights * values).argmax(keepdims=True))
                self._fail(
                    f"{where}expected {name} is {estimate.mean:.6g} MW, over the limit of "
                    f"{limit:.6g} MW (the largest share {worst})"
                )
        return figures

    def _year(self, task: Dispatching) -> dict[str, Any]:
        found: Dispatched = self._verdict.solved[task]
        if len(stuck := np.flatnonzero(np.isnan(found.cost))):
            self._fail(f"there is no dispatch {_describe(task, stuck)}")
            return dict.fromkeys((*_OF_A_YEAR, "operating_cost"))
        cost, shed_mwh, curtailed_mwh = (
            float(task.hours.weight @ each)
            for each in (found.cost, found.shed_mw, found.curtailed_mw)
        )
        lost = shed_mwh * (self._case.rules.value_of_lost_load or 0)
        year = dict(zip(_OF_A_YEAR, (cost - lost, lost, shed_mwh, curtailed_mwh), strict=True))
        return year | {"operating_cost": self._case.operation_factor(self._stage) * cost}

    def _spread(self) -> float | None:
        assert self.spread
        spread, cause = self._verdict.solved.get(self.spread, (None, "no time was left for it"))
        if not self._case.rules.no_congestion:
            if spread is None and self.planned.network.generators.costs is not None:
                self._verdict.warnings.append(f"stage {self._stage + 1} has no LMP spread: {cause}")
        elif spread is None:
            self._fail(f"congestion cannot be ruled out: {cause}")
        elif spread > UNCONGESTED_SPREAD:
            self._fail(f"the congestion price spreads over {spread:.4g} $/MWh")
        return None if spread is None else float(spread)


def losses_of(task: Task, solved: Mapping[Task, Any]) -> tuple[Floats, Floats]:
    """Returns the probability of a task's states, and in two rows their MW shed and curtailed."""
    if isinstance(task, Dispatching):
        found, weight = solved[task], task.hours.weight
        return weight / weight.sum(), np.array([found.shed_mw, found.curtailed_mw])
    return task.planned.states.probability, solved[task]


def _describe(task: Task, rows: Ints) -> str:
    planned, has_hours = task.planned, task.planned.case.has_hours
    if isinstance(task, Dispatching):
        names = (task.hours.name(row) if has_hours else f"wind state {row + 1}" for row in rows)
        return f"in {list_some(names)}"
    states, live = planned.states, planned.network.live_branches()
    ends = [
        "+".join(planned.network.corridor(live[each]) for each in states.outages[at])
        for at in dict.fromkeys(states.outage[rows].tolist())
    ]
    out = "with nothing out" if "" in ends else f"with {list_some(dict.fromkeys(ends))} out"
    if not has_hours:
        return out
    return f"{out}, in {list_some(map(planned.operation.hours.name, np.unique(states.wind[rows])))}"


def stage_costs(case: PlanningCase, plan: Plan, stage: int) -> dict[str, float]:
    """Returns the discounted costs of a stage's circuits, without those of operation."""
    rules, price = case.rules, case.circuits.cost
    amounts = {
        "build_cost": price @ plan.built[stage],
        "removal_cost": rules.removal_cost_share * price @ plan.retired[stage],
        "upkeep_cost": rules.upkeep_cost_share * price[case.kinds_at(stage, plan)].sum(),
    }
    growth = (1 + rules.discount_rate) ** (rules.years_per_stage * stage)
    costs = {key: float(each) / growth for key, each in amounts.items()}
    return {**costs, "cost": sum(costs.values())}
