"""Reads a dispatch study file, or takes one stage of a planning study as a dispatch."""

import copy
from dataclasses import dataclass, replace
from typing import Literal

from pydantic import Field

from ..errors import InputError, raise_if_any
from ..files.schema import Schema
from ..files.study_file import StudyFile
from ..network.network import Network
from ..network.network_file import (
    LineRow,
    NetworkKeys,
    Susceptance,
    read_network,
    refusing_in_branches,
    without_reactance,
)
from ..network.notes import DC_FLOW, Data
from ..plan.entries import read_plan
from ..plan.planning_file import PlanKeys, read_planning_case

_READS = DC_FLOW | Data.COSTS | Data.OUTPUT_LIMITS | Data.RATINGS | Data.FLEXIBLE_LOADS


class DispatchRules(Schema):
    losses: bool = False
    max_loss_iterations: int = Field(default=300, ge=2)


class DispatchKeys(NetworkKeys, DispatchRules):
    study: Literal["dispatch"] = "dispatch"


class _StageKeys(PlanKeys, DispatchRules):
    stage: int = Field(default=1, ge=1)


@dataclass(frozen=True)
class DispatchCase:
    network: Network
    susceptance: Susceptance
    rules: DispatchRules


def read_dispatch_case(study: StudyFile) -> DispatchCase:
    if study.keys.get("study") == "plan":
        return _stage_of_plan(study)
    study.require_study("dispatch")
    with study.gathering(), refusing_in_branches(without_reactance):
        keys = study.settings(DispatchKeys)
        network = read_network(study, keys, study.table("branches", LineRow), reads=_READS)
        raise_if_any(without_reactance(replace(network.branches, in_service=network.carries())))
    study.warnings += network.unused_candidates()
    return DispatchCase(network, keys.susceptance, keys)


def _stage_of_plan(study: StudyFile) -> DispatchCase:
    keys = study.settings(_StageKeys)
    if keys.stage > keys.stages:
        raise InputError(f"{study.place('stage')}: stage is {keys.stage}, past the {keys.stages}")
    plan = copy.copy(study)
    plan.keys = {key: each for key, each in study.keys.items() if key in PlanKeys.model_fields}
    case = read_planning_case(plan)
    study.keys |= plan.keys  # so that the network is read once
    network = case.network_at(keys.stage - 1, read_plan(plan, case))
    return DispatchCase(network, keys.susceptance, keys)
