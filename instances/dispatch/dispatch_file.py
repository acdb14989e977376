"""Reads a dispatch study file, or takes one stage of a planning study as a dispatch."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from ..errors import InputError, raise_if_any
from ..files.schema import LoadKeys, Lowercase, NonNegative, Schema
from ..files.study_file import StudyFile
from ..network.branch_lists import Outages
from ..network.network import Network
from ..network.network_file import (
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
from ..operation.devices import plain_operation
from ..operation.operation import Operation
from ..operation.operation_file import OperationKeys, about_coupling, operation_data, read_operation
from ..operation.security import Security
from ..operation.security_file import SecureLineRow, SecurityKeys, read_security
from ..plan.entries import read_plan
from ..plan.planning_file import PlanKeys, read_planning_case

_OF_AN_OPF = Data.COSTS | Data.OUTPUT_LIMITS | Data.MINIMUM_OUTPUTS | Data.RATINGS
_HELD = Data.SET_POINTS | Data.HELD_DEVICES
"""A task that reads any of this dispatches nothing."""


class DispatchRules(Schema):
    losses: bool = False
    loss_model: Annotated[Literal["thesis", "balanced"], Lowercase] = "thesis"
    max_loss_iterations: int = Field(default=300, ge=2)
    value_of_lost_load: NonNegative | None = None
    window: int | None = Field(default=None, ge=1)
    look_ahead: int = Field(default=0, ge=0)


class DispatchKeys(NetworkKeys, LoadKeys, OperationKeys, SecurityKeys, DispatchRules):
    study: Literal["dispatch"] = "dispatch"


def _is_of_a_plan(outages: Any) -> bool:
    return isinstance(outages, str) and outages in ("single", "probability", "none")


class _StageKeys(SecurityKeys, PlanKeys, DispatchRules):
    # A plan's own criterion, under the same key, does not apply to its dispatch.
    outages: Annotated[
        Outages, BeforeValidator(lambda value: "none" if _is_of_a_plan(value) else value)
    ] = "none"  # type: ignore[assignment]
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
    """Reads the case, for a task that `reads` this data beside that of the DC power flow.

    One that reads the set-points takes the network's snapshot, with its links and storage held.
    """
    learn_names(study)
    if study.keys.get("study") == "plan":
        return _stage_of_plan(study, reads)
    study.require_study("dispatch")
    with study.gathering(), refusing_in_branches(without_reactance):
        keys, lines = study.settings(DispatchKeys), own_branches(study, SecureLineRow)
        reads |= dc_data(keys) | Data.FLEXIBLE_LOADS | Data.FED_ISLANDS | Data.EMERGENCY_RATINGS
        reads |= Data.RESISTANCES if keys.losses else Data.BASIC
        reads |= Data.BASIC if _holds_devices(reads) else operation_data(keys)
        network = read_network(study, keys, lines, reads=reads)
        network = for_dc_flow(study, keys, network, has_ideal_ties=True)
        raise_if_any(without_reactance(replace(network.branches, in_service=network.carries())))
        study.warnings += network.unused_candidates()
        return _case(study, keys, network, reads, keys.load_scale, lines.rows)


def read_held_network(study: StudyFile) -> Network:
    """Reads only the network of a dispatch, with its DC links and storage held as loads."""
    return read_dispatch_case(study, _OF_AN_OPF | Data.HELD_DEVICES).network


def _holds_devices(reads: Data) -> bool:
    return bool(reads & _HELD)


def _case(
    study: StudyFile,
    keys: DispatchKeys | _StageKeys,
    network: Network,
    reads: Data,
    load_scale: float = 1,
    lines: Sequence[SecureLineRow] = (),
) -> DispatchCase:
    # Without the other keys, whose tables would go to each worker.
    stated = keys.model_fields_set & DispatchRules.model_fields.keys()
    rules = DispatchRules(**{key: getattr(keys, key) for key in stated})
    if _holds_devices(reads):
        if given := [key for key in OperationKeys.model_fields if key in keys.model_fields_set]:
            study.warnings.append(f"{study.label}: only a dispatch reads {', '.join(given)}")
        network = network.with_load_scaled(load_scale)
        operation, security = plain_operation(network), Security.none()
        return DispatchCase(network, keys.susceptance, rules, operation, security)
    network, operation = read_operation(study, keys, network, reads, load_scale)
    study.warnings += about_coupling(study, keys, network, operation)
    security = read_security(study, keys, network, lines, operation.rating_mw)
    has_hours = keys.hours is not None
    for key, needed, is_there in (
        ("loss_model", "losses", rules.losses),
        ("window", "hours", has_hours),
        ("look_ahead", "window", rules.window is not None),
    ):
        if key in stated and getattr(rules, key) is not None and not is_there:
            study.warnings.append(f"{study.place(key)}: {key} has no effect without {needed}")
    return DispatchCase(network, keys.susceptance, rules, operation, security, has_hours)


def _stage_of_plan(study: StudyFile, reads: Data) -> DispatchCase:
    """The stage is one snapshot, as the plan takes it: only the study's own tables vary it."""
    keys = study.settings(_StageKeys)
    if keys.stage > keys.stages:
        raise InputError(f"{study.place('stage')}: stage is {keys.stage}, past the {keys.stages}")
    plan = copy.copy(study)
    plan.keys = {key: each for key, each in study.keys.items() if key in PlanKeys.model_fields}
    if not _is_of_a_plan(plan.keys.get("outages")):
        plan.keys.pop("outages", None)
    case = read_planning_case(plan)
    study.names = plan.names
    study.keys |= plan.keys  # so that the network is read once
    study.warnings += case.network.checked(
        Data.RESISTANCES if keys.losses else Data.BASIC
    ).warnings(Data.COSTS)
    network, own = case.network_at(keys.stage - 1, read_plan(plan, case)), case.network.source
    if keys.hours is not None and own.operation and own.operation.hour_count > 1:
        raise InputError(
            f"{study.place('hours')}: a stage of a plan is one snapshot of {network.file}, so "
            "'hours' cannot take that network's time series"
        )
    has_loads = keys.hourly_load is not None or keys.hourly_area_load is not None
    if has_loads and (network.buses.load_mw != case.network.buses.load_mw).any():
        study.warnings.append(
            f"{study.label}: hourly loads are taken as given, without the growth of this stage"
        )
    source = replace(network.source, tables=own.tables, non_load_mva=own.non_load_mva)
    return _case(study, keys, replace(network, source=source), reads & _HELD)
