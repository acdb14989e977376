"""Reads a dispatch study file, or takes one stage of a planning study as a dispatch."""

import copy
from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import Field

from ..errors import InputError, raise_if_any
from ..files.schema import LoadKeys, Lowercase, NonNegative, Schema
from ..files.study_file import StudyFile
from ..network.network import Network
from ..network.network_file import (
    LineRow,
    NetworkKeys,
    Susceptance,
    dc_data,
    for_dc_flow,
    learn_names,
    own_branches,
    read_network,
    refusing_in_branches,
    without_reactance,
)
from ..network.notes import Data
from ..operation.operation import Operation
from ..operation.security import Security
from ..plan.entries import read_plan
from ..plan.planning_file import PlanKeys, read_planning_case

_OF_AN_OPF = Data.COSTS | Data.OUTPUT_LIMITS | Data.MINIMUM_OUTPUTS | Data.RATINGS


class DispatchRules(Schema):
    losses: bool = False
    loss_model: Annotated[Literal["thesis", "balanced"], Lowercase] = "thesis"
    max_loss_iterations: int = Field(default=300, ge=2)
    value_of_lost_load: NonNegative | None = None
    window: int | None = Field(default=None, ge=1)
    look_ahead: int = Field(default=0, ge=0)


class DispatchKeys(NetworkKeys, LoadKeys, DispatchRules):
    study: Literal["dispatch"] = "dispatch"


class _StageKeys(PlanKeys, DispatchRules):
    stage: int = Field(default=1, ge=1)


@dataclass(frozen=True)
class DispatchCase:
    network: Network
    susceptance: Susceptance
    rules: DispatchRules
    operation: Operation
    security: Security
    has_hours: bool = False
    """Whether the study gives `hours`, so that the objective is a total and not one hour's cost."""


def read_dispatch_case(study: StudyFile, reads: Data = _OF_AN_OPF) -> DispatchCase:
    """Reads the case, for a task that `reads` this data beside that of the DC power flow."""
    learn_names(study)
    if study.keys.get("study") == "plan":
        return _stage_of_plan(study)
    study.require_study("dispatch")
    with study.gathering(), refusing_in_branches(without_reactance):
        keys = study.settings(DispatchKeys)
        reads |= (
            dc_data(keys)
            | Data.FLEXIBLE_LOADS
            | Data.FED_ISLANDS
            | (Data.RESISTANCES if keys.losses else Data.BASIC)
        )
        network = read_network(study, keys, own_branches(study, LineRow), reads=reads)
        network = for_dc_flow(
            study, keys, network.with_load_scaled(keys.load_scale), has_ideal_ties=True
        )
        raise_if_any(without_reactance(replace(network.branches, in_service=network.carries())))
    study.warnings += network.unused_candidates()
    return _snapshot(network, keys.susceptance, keys)


def _snapshot(network: Network, susceptance: Susceptance, rules: DispatchRules) -> DispatchCase:
    counts = len(network.buses.number), len(network.generators.bus), len(network.branches.tap)
    return DispatchCase(network, susceptance, rules, Operation.plain(*counts), Security.none())


def _stage_of_plan(study: StudyFile) -> DispatchCase:
    keys = study.settings(_StageKeys)
    if keys.stage > keys.stages:
        raise InputError(f"{study.place('stage')}: stage is {keys.stage}, past the {keys.stages}")
    plan = copy.copy(study)
    plan.keys = {key: each for key, each in study.keys.items() if key in PlanKeys.model_fields}
    case = read_planning_case(plan)
    study.names = plan.names
    study.keys |= plan.keys  # so that the network is read once
    study.warnings += case.network.checked(
        Data.RESISTANCES if keys.losses else Data.BASIC
    ).warnings(Data.COSTS)
    network = case.network_at(keys.stage - 1, read_plan(plan, case))
    return _snapshot(network, keys.susceptance, keys)
