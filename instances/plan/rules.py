"""The settings of a planning problem: its costs, its limits, and those of its Pareto front."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ..files.schema import Lowercase, NonNegative, Positive, Schema, Series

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
