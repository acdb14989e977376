"""Reads a dispatch study file, or takes one stage of a planning study as a dispatch."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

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
from ..network.notes import Cell, Data
from ..operation.devices import plain_operation
from ..operation.operation import Operation
from ..operation.operation_file import OperationKeys, about_coupling, operation_data, read_operation
from ..operation.security import Security
from ..operation.security_file import SecureLineRow, SecurityKeys, read_security
from ..plan.entries import read_plan
from ..plan.planning import Plan, PlanningCase
from ..plan.planning_file import read_planning_case
from ..plan.reading.keys import PlanKeys, own_criterion
from ..plan.stage_operation import StageOperation

_OF_AN_OPF = Data.COSTS | Data.OUTPUT_LIMITS | Data.MINIMUM_OUTPUTS | Data.RATINGS
_HELD = Data.SET_POINTS | Data.HELD_DEVICES
"""A task that reads any of this dispatches nothing."""
_OF_HOURS = {"hours", "representative_hours"}
_OF_A_TOTAL = {"objective", "money_per_cost_unit"}


class DispatchRules(Schema):
    losses: bool = False
    loss_model: Annotated[Literal["thesis", "balanced"], Lowercase] = "thesis"
    max_loss_iterations: int = Field(default=300, ge=2)
    value_of_lost_load: NonNegative | None = None
    window: int | None = Field(default=None, ge=1)
    look_ahead: int = Field(default=0, ge=0)


class DispatchKeys(NetworkKeys, LoadKeys, OperationKeys, SecurityKeys, DispatchRules):
    study: Literal["dispatch"] = "dispatch"


class _StageKeys(SecurityKeys, PlanKeys, DispatchRules):
    # A plan's own criterion, under the same key, applies only through its operating cost.
    outages: Annotated[
        Outages, BeforeValidator(lambda value: "none" if own_criterion(value) else value)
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
    if _holds_devices(reads):
        if given := [key for key in OperationKeys.model_fields if key in keys.model_fields_set]:
            study.warnings.append(f"{study.label}: only a dispatch reads {', '.join(given)}")
        network = network.with_load_scaled(load_scale)
        operation, security = plain_operation(network), Security.none()
        return DispatchCase(network, keys.susceptance, _rules(keys), operation, security)
    network, operation = read_operation(study, keys, network, reads, load_scale)
    study.warnings += about_coupling(study, keys, network, operation)
    security = read_security(study, keys, network, lines, operation.rating_mw)
    return _reviewed(study, keys, network, operation, security, keys.hours is not None)


def _rules(keys: DispatchRules) -> DispatchRules:
    """Returns the rules without the other keys, whose tables would go to each worker."""
    stated = keys.model_fields_set & DispatchRules.model_fields.keys()
    return DispatchRules(**{key: getattr(keys, key) for key in stated})


def _reviewed(
    study: StudyFile,
    keys: DispatchKeys | _StageKeys,
    network: Network,
    operation: Operation,
    security: Security,
    has_hours: bool,
) -> DispatchCase:
    rules = _rules(keys)
    for key, needed, is_there in (
        ("loss_model", "losses", rules.losses),
        ("window", "hours", has_hours),
        ("look_ahead", "window", rules.window is not None),
    ):
        if key in rules.model_fields_set and getattr(rules, key) is not None and not is_there:
            study.warnings.append(f"{study.place(key)}: {key} has no effect without {needed}")
    return DispatchCase(network, keys.susceptance, rules, operation, security, has_hours)


def _stage_of_plan(study: StudyFile, reads: Data) -> DispatchCase:
    """With hours or an operating cost, the stage is the plan's own. Otherwise it is a snapshot."""
    keys = study.settings(_StageKeys)
    if keys.stage > keys.stages:
        raise InputError(f"{study.place('stage')}: stage is {keys.stage}, past the {keys.stages}")
    is_total, has_hours = keys.objective == "total", bool(keys.given & _OF_HOURS)
    is_operated = (is_total or has_hours) and not _holds_devices(reads)
    unread = set() if is_operated else {*OperationKeys.model_fields, *_OF_HOURS, *_OF_A_TOTAL}
    if not (is_operated and is_total):  # then these are the dispatch's own
        unread |= {*SecurityKeys.model_fields, "value_of_lost_load"}
        unread -= {"outages"} if keys.outages == "none" else set()
    case, plan = _read_plan(study, PlanKeys.model_fields.keys() - unread)
    taken = Data.DISPATCHED_DEVICES if is_operated else Data.BASIC
    taken |= Data.HOURS if case.has_hours else Data.BASIC
    case.network.checked(taken | (Data.RESISTANCES if keys.losses else Data.BASIC))
    study.warnings += case.network.warnings(taken | Data.COSTS)
    network = _with_ratings_after_outages(case, keys.stage - 1, plan)
    if not is_operated:
        return _case(study, keys, network, reads & _HELD)
    own = StageOperation.of(case, keys.stage - 1, plan)
    security = own.security if is_total else read_security(study, keys, network)
    return _reviewed(study, keys, network, own.operation, security, has_hours=True)


def _read_plan(study: StudyFile, keys: set[str]) -> tuple[PlanningCase, Plan]:
    """Reads a planning study from these of its keys."""
    own = copy.copy(study)
    own.keys = {key: each for key, each in study.keys.items() if key in keys}
    case = read_planning_case(own)
    study.names = own.names
    study.keys |= own.keys  # so that the network is read once
    return case, read_plan(own, case)


def _with_ratings_after_outages(case: PlanningCase, stage: int, plan: Plan) -> Network:
    """Returns the stage's network, with the file's tables and each circuit's `emergency_mw`."""
    network, own, kinds = case.network_at(stage, plan), case.network.source, case.circuits
    changes = {}
    if kinds.emergency_mw is not None:
        for row, kind in zip(network.live_branches(), case.kinds_at(stage, plan), strict=True):
            if kinds.emergency_mw[kind] != kinds.lines.rating_mw[kind]:
                changes[Cell("branches", int(row), "emergency_mw")] = kinds.emergency_mw[kind]
    source = replace(
        network.source, tables=own.tables, non_load_mva=own.non_load_mva, changes=changes
    )
    return replace(network, source=source)
