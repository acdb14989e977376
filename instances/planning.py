"""A transmission planning problem. Stages count from 0 here, and from 1 in files and results."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from .arrays import Floats, Frozen, Ints
from .circuits import CircuitKinds
from .costs import PolynomialCost
from .network import Generators, Network
from .network_file import Susceptance
from .schema import NonNegative, Positive, Schema
from .wind import WindFarms

MAX_STATES = 5_000_000

Share = Annotated[float, Field(ge=0, le=1)]


class PlanRules(Schema):
    """What a plan costs, and the limits that it must keep."""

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


@dataclass(frozen=True, eq=False)
class PlanningCase(Frozen):
    network: Network
    susceptance: Susceptance
    rules: PlanRules
    circuits: CircuitKinds
    wind: WindFarms
    load_mw: Floats
    """By stage and bus."""
    max_output_mw: Floats
    """By stage and generator."""

    def network_at(self, stage: int, counts: Ints | None = None) -> Network:
        """The stage's loads and units, with each wind farm as a last, free unit at rated wind.

        With `counts`, its branches are that many circuits of each kind.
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
        branches = network.branches
        if counts is not None:
            branches = self.circuits.lines.take(np.repeat(np.arange(len(counts)), counts))
        buses = replace(network.buses, load_mw=self.load_mw[stage])
        return Network(network.base_mva, buses, generators, branches)


@dataclass(frozen=True, eq=False)
class Plan(Frozen):
    """How many circuits are built and retired at the start of each stage, by stage and kind."""

    built: Ints
    retired: Ints
