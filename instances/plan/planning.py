"""A transmission planning problem. Stages count from 0 here, and from 1 in files and results."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..network.bridges import is_bridge
from ..network.network import Source
from ..network.tolerances import tolerance_factor
from ..operation.operation import Operation, is_stated
from .rules import FrontRules, PlanRules, Share
from .stages import Plan, StagedNetwork

__all__ = [
    "MAX_STATES",
    "UNCONGESTED_SPREAD",
    "FrontRules",
    "Plan",
    "PlanRules",
    "PlanningCase",
    "Share",
]

MAX_STATES = 5_000_000
LIMIT_TOLERANCE_MW = 1e-6
"""See `PlanningCase.tolerance_mw`."""
UNCONGESTED_SPREAD = 1e-4
"""In $/MWh. A smaller spread of the congestion price counts as no congestion."""
BUDGET_TOLERANCE = 1e-9
"""The share by which rounding may take a sum of costs over the budget."""


@dataclass(frozen=True, eq=False)
class PlanningCase(StagedNetwork):
    """A planning problem. With hours, `network` has the peak load and each unit's peak output.

    `rules.outages` is `single` for any list of outages, which `failing` then selects from.
    """

    max_shedding_mw: Floats | None = None
    """The limit on expected shedding by stage. It replaces `rules.max_shedding_share`."""
    operation: Operation | None = None
    """The DC links and the time series before any growth, if the study dispatches them."""
    has_hours: bool = False
    """Whether the hours of `operation` take the place of the wind levels."""
    all_hours: Operation | None = None
    """Those for which the hours of `operation` stand, if they are representative ones."""
    spares_radial: bool = False
    """Whether `outages` is `connected`."""
    checks_intact: bool = False
    """Whether the limits hold for the intact network, as well as over the outages."""
    budget: tuple[float, ...] = ()
    """The most that may be spent on building, undiscounted: over the horizon, or in each stage."""
    must_build: Ints | None = None
    """How many circuits must have been built by each stage, by stage and kind."""

    @property
    def is_total(self) -> bool:
        return self.rules.objective == "total"

    @property
    def is_preventive(self) -> bool:
        return self.rules.security == "preventive" and self.rules.outages == "single"

    @property
    def has_limits(self) -> bool:
        """Whether shedding, curtailment or congestion is limited. A share of 1 limits nothing."""
        rules = self.rules
        least_share = min(rules.max_shedding_share, rules.max_curtailment_share)
        is_given = least_share < 1 or rules.no_congestion or self.max_shedding_mw is not None
        return is_given or not self.is_total

    @property
    def tolerance_mw(self) -> float:
        """How far an expectation may exceed its limit: one watt, or less on a small network."""
        return LIMIT_TOLERANCE_MW * max(map(tolerance_factor, self.load_mw))

    def discount(self, stage: int) -> float:
        return (1 + self.rules.discount_rate) ** (-self.rules.years_per_stage * stage)

    def operation_factor(self, stage: int) -> float:
        """Returns what one unit of a year's operating cost in this stage adds to the objective.

        The stage's first year is not discounted within it, and a part of a year counts in part.
        """
        years, rate = self.rules.years_per_stage, self.rules.discount_rate
        whole, growth = np.floor(years), np.log1p(rate)
        annuity = np.expm1(-whole * growth) / np.expm1(-growth) if rate else whole
        annuity += (years - whole) * np.exp(-whole * growth)
        return float(self.discount(stage) * annuity / self.rules.money_per_cost_unit)

    def total_load_mw(self, stage: int) -> float:
        """Returns the stage's load, or with hours its weighted mean over all of them."""
        return self._total_loads_mw[stage]

    @cached_property
    def _total_loads_mw(self) -> tuple[float, ...]:
        return tuple(map(self._mean_load_mw, range(self.rules.stages)))

    def _mean_load_mw(self, stage: int) -> float:
        buses, load_mw, weight = self.network.buses, self.load_mw[stage][None], None
        if self.has_hours and (hours := self.all_hours or self.operation):
            load_mw = self.hourly_load_mw(stage, hours)
            weight = hours.hours.weight if len(load_mw) > 1 else None
        by_hour = np.maximum(load_mw + buses.shunt_mw, 0)[:, buses.in_service].sum(axis=1)
        return float(np.average(by_hour, weights=weight))

    @cached_property
    def is_variable(self) -> Bools:
        """For each generator of `network_at`: whether the output that it leaves is curtailment.

        These are the wind farms, and with hours each generator that has a series of availability.
        """
        has_series = np.zeros(len(self.network.generators.bus), bool)
        if self.has_hours and self.operation:
            live = self.network.live_generators()
            has_series[live] = is_stated((self.all_hours or self.operation).generators.max_mw)[live]
            has_series &= np.isfinite(self.network.generators.max_mw)
        return np.append(has_series, np.ones(len(self.wind.bus), bool))

    def wind_mw(self, stage: int) -> float:
        """Returns the capacity of all that `is_variable`."""
        most_mw = np.append(self.max_output_mw[stage], self.wind.capacity_mw[stage])
        return float(most_mw[self.is_variable].sum())

    def limits_mw(self, stage: int) -> tuple[float, float]:
        """Returns the limits on expected shedding and curtailment (eqs. 4.1.12 and 4.1.13)."""
        share_mw = self.rules.max_shedding_share * self.total_load_mw(stage)
        return (
            share_mw if self.max_shedding_mw is None else float(self.max_shedding_mw[stage]),
            self.rules.max_curtailment_share * self.wind_mw(stage),
        )

    def failing(self, counts: Ints) -> Bools:
        """Returns the kinds whose outage is a contingency, with these circuits in service.

        `connected` leaves out one that splits the network, unless retirements have made it so.
        """
        fails = (counts > 0) & self.circuits.can_fail & (self.rules.outages != "none")
        if self.spares_radial:
            fails &= ~(self.is_radial & self.bridges(counts))
        return fails

    def bridges(self, counts: Ints) -> Bools:
        """Returns the kinds whose outage splits the network, with these circuits in service."""
        (start, end), kinds = self._ends, np.repeat(np.arange(len(counts)), np.minimum(counts, 2))
        splits = is_bridge(len(self.network.buses.number), start[kinds], end[kinds])
        return np.bincount(kinds[splits], minlength=len(counts)) > 0

    @cached_property
    def is_radial(self) -> Bools:
        """For each kind: whether the existing network lacks two separate paths between its ends."""
        existing, (start, end) = self.circuits.existing, self._ends
        is_meshed = (existing > 0) & ~self.bridges(existing)
        meshed = self.circuits.lines.take(np.flatnonzero(is_meshed))
        part = replace(self.network, branches=meshed, source=Source(defers_errors=True)).islands()
        return part[start] != part[end]

    @cached_property
    def _ends(self) -> tuple[Ints, Ints]:
        lines, positions = self.circuits.lines, self.network.buses.positions
        return positions(lines.from_bus), positions(lines.to_bus)

    def intact(self) -> Self:
        """Returns the same case with no outages."""
        rules = self.rules.model_copy(update={"outages": "none"})
        return replace(self, rules=rules, spares_radial=False, checks_intact=False)

    def after_outages(self) -> Self:
        """Returns the case whose ratings are the emergency ones, for the states with an outage."""
        kinds, branches, live = self.circuits, self.network.branches, self.network.live_branches()
        if kinds.emergency_mw is None:
            return self
        rating_mw = branches.rating_mw.copy()
        rating_mw[live] = kinds.emergency_mw[kinds.kind_of_branch(live)]
        lines = replace(kinds.lines, rating_mw=kinds.emergency_mw)
        return replace(
            self,
            network=replace(self.network, branches=replace(branches, rating_mw=rating_mw)),
            circuits=replace(kinds, lines=lines, emergency_mw=None),
        )

    def on_all_hours(self) -> Self:
        """Returns the case with all the hours for which its representative ones stand."""
        return replace(self, operation=self.all_hours or self.operation, all_hours=None)

    def breaches(self, plan: Plan) -> list[str]:
        """Returns how the plan passes the budget, or lacks a circuit that must be built."""
        spent, found = plan.built @ self.circuits.cost, []
        is_by_stage = len(self.budget) > 1
        amounts = spent.tolist() if is_by_stage else [spent.sum()]
        for stage, (amount, most) in enumerate(zip(amounts, self.budget, strict=False), 1):
            if amount > most * (1 + BUDGET_TOLERANCE):
                who = f"stage {stage}" if is_by_stage else "the plan"
                found.append(f"{who} spends {amount:.10g}, over the budget of {most:.10g}")
        if self.must_build is not None:
            is_lacking = plan.built.cumsum(axis=0) < self.must_build
            for kind in np.flatnonzero(is_lacking.any(axis=0)).tolist():
                where, stage = self.circuits.ends(kind), int(is_lacking[:, kind].argmax()) + 1
                found.append(
                    f"stage {stage} lacks a circuit of must_build on {self.corridor(*where)}"
                )
        return found

    def corridor(self, *ends: int) -> str:
        """Returns two buses for a message: their numbers, or names if they have only those."""
        buses = self.network.buses
        rows = (np.flatnonzero(buses.number == number) for number in ends)
        return "-".join(
            buses.key(row[0]) if len(row) else str(number)
            for row, number in zip(rows, ends, strict=True)
        )
