"""A transmission planning problem. Stages count from 0 here, and from 1 in files and results."""

from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..arrays import Floats, Frozen, Ints
from ..errors import InputError
from ..files.schema import NonNegative, Positive, Schema, Series
from ..network.costs import PolynomialCost
from ..network.network import Branches, Generators, Network, Source
from ..network.network_file import Susceptance
from ..network.tolerances import tolerance_factor
from .circuits import CircuitKinds
from .wind import WindFarms

MAX_STATES = 5_000_000
LIMIT_TOLERANCE_MW = 1e-6
"""See `PlanningCase.tolerance_mw`."""
UNCONGESTED_SPREAD = 1e-4
"""In $/MWh. A smaller spread of the congestion price counts as no congestion."""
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

    @property
    def tolerance_mw(self) -> float:
        """How far an expectation may exceed its limit: one watt, or less on a small network."""
        return LIMIT_TOLERANCE_MW * max(map(tolerance_factor, self.load_mw))

    def discount(self, stage: int) -> float:
        return (1 + self.rules.discount_rate) ** (-self.rules.years_per_stage * stage)

    def total_load_mw(self, stage: int) -> float:
        buses = self.network.buses
        return float(np.maximum(self.load_mw[stage] + buses.shunt_mw, 0)[buses.in_service].sum())

    def limits_mw(self, stage: int) -> tuple[float, float]:
        """Returns the limits on expected shedding and curtailment (eqs. 4.1.12 and 4.1.13)."""
        share_mw = self.rules.max_shedding_share * self.total_load_mw(stage)
        return (
            share_mw if self.max_shedding_mw is None else float(self.max_shedding_mw[stage]),
            self.rules.max_curtailment_share * float(self.wind.capacity_mw[stage].sum()),
        )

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
