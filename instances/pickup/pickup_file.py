"""Reads a load pick-up study: its generators, its loads, and how to order them."""

from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field

from ..errors import InputError, list_some
from ..files.limits import Population, limit_genes, warn_of_percentage
from ..files.schema import NonNegative, Positive, StudyKeys
from ..files.study_file import StudyFile
from .blackout import Load, Unit
from .loads import read_loads
from .units import read_units

_UNLIKELY_COLD_LOAD_FACTOR = 50


class PickupRules(StudyKeys):
    study: Literal["pickup"] = "pickup"
    step: Positive | None = None
    load_scale: Positive = 1
    outage_age_min: NonNegative = 0
    dark_until_min: Positive | None = None
    generators: Any
    loads: Any
    indivisible: bool = False
    cold_load_factor: Positive = 1
    cold_load_decay_min: Positive | None = None
    cost_time_unit_min: Positive = 1
    policy: str = "free"
    compare: bool = True
    bound: Literal["subproblem", "little"] = "subproblem"
    search: Literal["depth-first", "best-first"] | None = None
    skip_identical: bool = True
    max_nodes: int | None = Field(default=None, ge=1)
    population: Population = Field(default=60, ge=4)
    bound_share: float = Field(default=0.2, ge=0, le=0.5)


@dataclass(frozen=True)
class PickupCase:
    label: str
    units: tuple[Unit, ...]
    loads: tuple[Load, ...]
    rules: PickupRules


def read_pickup_case(study: StudyFile) -> PickupCase:
    study.require_study("pickup")
    if study.is_bare_network:
        raise InputError(f"{study.label}: pickup needs a study file, with ramp rates and costs")
    with study.gathering():
        rules = study.settings(PickupRules)
        units, loads = (
            read_units(study),
            read_loads(
                study,
                rules.cold_load_factor,
                rules.load_scale,
                rules.cold_load_decay_min,
                rules.cost_time_unit_min,
            ),
        )
    if rules.step is None and not rules.indivisible:
        raise InputError(
            f"{study.label}: 'step' is missing; give the size of a block, or set indivisible = true"
        )
    if not rules.indivisible and (waiting := [load.name for load in loads if load.after]):
        raise InputError(
            f"{study.label}: 'after' holds only for feeders that return whole, so set "
            f"indivisible = true or take it off these loads: {list_some(waiting)}"
        )
    blocks: float = len(loads)
    if rules.step and not rules.indivisible:
        blocks = sum(load.demand for load in loads) / rules.step
    limit_genes(study, "population", rules.population, blocks, "blocks")
    if rules.cold_load_factor >= _UNLIKELY_COLD_LOAD_FACTOR:
        warn_of_percentage(study, "cold_load_factor", rules.cold_load_factor)
    return PickupCase(study.label, units, loads, rules)
