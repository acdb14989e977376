"""A transmission planning problem. Stages count from 0 here, and from 1 in files and results."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field

from ..arrays import Bools, Floats, Frozen, Ints
from ..errors import InputError
from ..files.schema import Lowercase, NonNegative, Positive, Schema, Series
from ..network.bridges import is_bridge
from ..network.costs import PolynomialCost
from ..network.network import Branches, Generators, Network, Source
from ..network.network_file import Susceptance
from ..network.tolerances import tolerance_factor
from ..operation.operation import Operation
from .circuits import CircuitKinds
from .wind import WindFarms

MAX_STATES = 5_000_000
LIMIT_TOLERANCE_MW = 1e-6
"""See `PlanningCase.tolerance_mw`."""
UNCONGESTED_SPREAD = 1e-4
"""In $/MWh. A smaller spread of the congestion price counts as no congestion."""
BUDGET_TOLERANCE = 1e-9
"""The share by which rounding may take a sum of costs over the budget."""
_OF_THE_STAGE = "origin", "min_mw", "max_mw", "costs"

Share = Annotated[float, Field(ge=0, le=1)]


class PlanRules(Schema):
    """The cost parameters of a plan, and the limits that it must meet."""

    stages: int = Field(default=1, ge=1, le=100)
    years_per_stage: Positive = 10
    discount_rate: NonNegative = 0.05
    removal_cost_share: NonNegative = 0.15
    upkeep_cost_share: NonNegative = 0.2
    cost_unit: str = "M$"
    max_shedding_share: Share = 5e-5
    max_curtailment_share: Share = 0.05
    no_congestion: bool = False
    outages: Literal["single", "probability", "none"] = "single"
    samples: int = Field(default=0, ge=0, le=100_000)
    sample_seed: int = Field(default=0, ge=0)
    wind_rule: Literal["curtail", "must-take"] = "curtail"
    minimum_outputs: bool = False
    objective: Annotated[Literal["investment", "total"], Lowercase] = "investment"
    value_of_lost_load: NonNegative | None = None
    money_per_cost_unit: Positive = 1e6
    security: Annotated[Literal["preventive", "corrective"], Lowercase] = "corrective"
    redispatch_mw: NonNegative = np.inf


class FrontRules(Schema):
    """Settings of the three-objective problem (section 4.2). The thesis gives neither penalty."""

    shedding_penalty_per_mwh: NonNegative = 1000
    curtailment_penalty_per_mwh: NonNegative = 50
    max_shedding_mw: Series | None = None
    pick: Literal["cost-benefit", "robust"] = "cost-benefit"
    population: int = Field(default=60, ge=4, le=10_000)
    reference_point: tuple[float, float, float] | None = None


@dataclass(frozen=True, eq=False)
class Plan(Frozen):
    """How many circuits are built and retired at the start of each stage, by stage and kind."""

    built: Ints
    retired: Ints


@dataclass(frozen=True, eq=False)
class PlanningCase(Frozen):
    """A planning problem. With hours, `network` has the peak load and each unit's peak output.

    `rules.outages` is `single` for any list of outages, which `failing` then selects from.
    """

    network: Network
    susceptance: Susceptance
    rules: PlanRules
    circuits: CircuitKinds
    wind: WindFarms
    load_mw: Floats
    """The load by stage and bus."""
    max_output_mw: Floats
    """The maximum output by stage and generator."""
    max_shedding_mw: Floats | None = None
    """The limit on expected shedding by stage. It replaces `rules.max_shedding_share`."""
    operation: Operation | None = None
    """The DC links and the time series before any growth, if the study dispatches them."""
    has_hours: bool = False
    """Whether the hours of `operation` take the place of the wind levels."""
    all_hours: Operation | None = None
    """Those for which the hours of `operation` stand, if they are representative ones."""
    load_growth: Floats | None = None
    """The factor on the time series of the loads, by stage and bus."""
    held_network: Network | None = None
    """Where there is an `operation`: the network as it was read, with its links as loads."""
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
        is_stated = least_share < 1 or rules.no_congestion or self.max_shedding_mw is not None
        return is_stated or not self.is_total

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
        buses, load_mw, weight = self.network.buses, self.load_mw[stage][None], None
        if self.has_hours and (hours := self.all_hours or self.operation):
            load_mw = self.hourly_load_mw(stage, hours)
            weight = hours.hours.weight if len(load_mw) > 1 else None
        by_hour = np.maximum(load_mw + buses.shunt_mw, 0)[:, buses.in_service].sum(axis=1)
        return float(np.average(by_hour, weights=weight))

    def hourly_load_mw(self, stage: int, hours: Operation) -> Floats:
        """Returns the stage's load by hour and bus, or a single row if it does not vary."""
        kept_mw = self.network.non_load_mva().real
        growth = 1 if self.load_growth is None else self.load_growth[stage]
        grown_mw = growth * (hours.load_mw - kept_mw) + kept_mw
        return np.where(np.isnan(grown_mw), self.load_mw[stage], grown_mw)

    @cached_property
    def is_variable(self) -> Bools:
        """For each generator of `network_at`: whether the output that it leaves is curtailment.

        These are the wind farms, and with hours each generator that has a series of availability.
        """
        has_series = np.zeros(len(self.network.generators.bus), bool)
        if self.has_hours and self.operation:
            live = self.network.live_generators()
            has_series[live] = ~np.isnan(self.operation.generators.max_mw[:, live]).all(axis=0)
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
                (start, end), stage = self.circuits.ends(kind), int(is_lacking[:, kind].argmax())
                found.append(f"stage {stage + 1} lacks a circuit of must_build on {start}-{end}")
        return found

    def network_at(self, stage: int, plan: Plan | None = None) -> Network:
        """Returns the stage's network. Wind farms come last, as free units at rated wind.

        Under a plan, retired branches are out of service and new ones follow the file's rows.
        """
        network, units, farms = self.network, self.network.generators, len(self.wind.bus)
        max_mw = self.max_output_mw[stage]
        min_mw = units.min_mw if self.rules.minimum_outputs else np.minimum(units.min_mw, 0)
        generators = Generators.active_only(
            origin=units.origin,
            bus=np.concatenate([units.bus, self.wind.bus]),
            in_service=np.concatenate([units.in_service, np.ones(farms, dtype=bool)]),
            min_mw=np.concatenate([np.minimum(min_mw, max_mw), np.zeros(farms)]),
            max_mw=np.concatenate([max_mw, self.wind.capacity_mw[stage]]),
            costs=None if units.costs is None else units.costs + (PolynomialCost(()),) * farms,
        )
        branches = network.branches if plan is None else self._branches_at(stage, plan)
        buses = replace(network.buses, load_mw=self.load_mw[stage])
        source = Source(notes=network.source.notes, defers_errors=network.source.defers_errors)
        return Network(network.base_mva, buses, generators, branches, source=source)

    def whole_network(self, number: int, plan: Plan) -> Network:
        """Like `network_at`, but it counts stages from 1 and keeps the file's AC data."""
        own = self.network
        if not 1 <= number <= self.rules.stages:
            raise InputError(f"{own.file}: stage {number} is not one of 1 to {self.rules.stages}")
        if self.held_network is not None:
            return self._as_read(self.held_network).whole_network(number, plan)
        planned = self.network_at(number - 1, plan)
        load_mw, farms = own.buses.load_mw, slice(len(own.generators.bus), None)
        growth = np.divide(planned.buses.load_mw, load_mw, out=1 + 0 * load_mw, where=load_mw != 0)
        kept: dict[str, Any] = {
            name: np.append(getattr(own.generators, name), getattr(planned.generators, name)[farms])
            for name in {each.name for each in fields(Generators)}.difference(_OF_THE_STAGE)
        }
        return replace(
            planned,
            buses=replace(planned.buses, load_mvar=own.buses.load_mvar * growth),
            generators=replace(planned.generators, **kept),
            left_out=own.left_out,
            source=own.source.extended(
                len(self.wind.bus), len(planned.branches.tap) - len(own.branches.tap)
            ),
        )

    def output_growth(self, stage: int) -> Floats:
        """Returns the factor on each generator's maximum output, or 1 where that is 0 or none."""
        max_mw = self.network.generators.max_mw
        is_sized = np.isfinite(max_mw) & (max_mw != 0)
        return np.divide(self.max_output_mw[stage], max_mw, np.ones(len(max_mw)), where=is_sized)

    def _as_read(self, network: Network) -> Self:
        """Returns the case with this snapshot of its network, under the same growth."""
        kept_mw, max_mw = network.non_load_mva().real, network.generators.max_mw
        growth = 1 if self.load_growth is None else self.load_growth
        shape, stages = self.load_mw.shape, range(self.rules.stages)
        load_mw = np.broadcast_to(growth * (network.buses.load_mw - kept_mw) + kept_mw, shape)
        grown_mw = max_mw * np.array([*map(self.output_growth, stages)])
        output_mw = np.where(max_mw == self.network.generators.max_mw, self.max_output_mw, grown_mw)
        return replace(
            self, network=network, held_network=None, load_mw=load_mw, max_output_mw=output_mw
        )

    def kinds_at(self, stage: int, plan: Plan) -> Ints:
        """Returns the kind of each branch in service in `network_at(stage, plan)`."""
        kept = self.circuits.kind_of_branch(self._kept(stage, plan))
        return np.append(kept, self._built(stage, plan))

    def _branches_at(self, stage: int, plan: Plan) -> Branches:
        branches = self.network.branches
        in_service = np.isin(np.arange(len(branches.x_pu)), self._kept(stage, plan))
        new = self.circuits.lines.take(self._built(stage, plan))
        return replace(branches, in_service=in_service).followed_by(new)

    def _kept(self, stage: int, plan: Plan) -> Ints:
        retired = zip(self.circuits.retirable_rows, plan.retired[: stage + 1].sum(0), strict=True)
        gone = [row - 1 for rows, count in retired for row in rows[:count]]
        return np.setdiff1d(self.network.live_branches(), np.array(gone, dtype=int))

    def _built(self, stage: int, plan: Plan) -> Ints:
        kinds = np.tile(np.arange(len(self.circuits)), stage + 1)
        return np.repeat(kinds, plan.built[: stage + 1].ravel())
