"""Reads a planning study file."""

from dataclasses import replace

import numpy as np

from ..errors import InputError, raise_if_any
from ..files.study_file import Rows, StudyFile
from ..network.network import Network
from ..network.network_file import (
    dc_data,
    for_dc_flow,
    own_branches,
    read_network,
    refusing_in_branches,
    with_reference,
    without_reactance,
)
from ..network.notes import Data
from ..operation.operation_file import operation_data
from ..operation.representative import representative_hours
from ..operation.series_file import SERIES
from .classic import held_at_outputs, read_corridors
from .horizon import AreaRow, GeneratorLimitRow, Horizon, WindFarmRow
from .hours import read_plan_operation
from .planning import PlanningCase
from .reading.circuits import CircuitReader, CircuitTables
from .reading.criterion import Criterion, read_criterion
from .reading.keys import (
    BranchDataRow,
    CandidateRow,
    CircuitCost,
    CircuitData,
    PlanBranchRow,
    PlanKeys,
    Probability,
    read_plan_keys,
)
from .reading.requirements import Requirements
from .reading.review import refuse_conflicts, refuse_too_many_states, review
from .rules import PlanRules
from .stage_operation import operation_at

__all__ = [
    "AreaRow",
    "BranchDataRow",
    "CandidateRow",
    "CircuitCost",
    "GeneratorLimitRow",
    "PlanBranchRow",
    "PlanKeys",
    "Probability",
    "WindFarmRow",
    "read_plan_keys",
    "read_planning_case",
    "read_scenario",
]


def read_planning_case(study: StudyFile) -> PlanningCase:
    with study.gathering(), refusing_in_branches(without_reactance):
        keys = read_plan_keys(study)
        refuse_conflicts(study, keys)
        case = _read_case(study, keys)
        if keys.representative_hours is not None:
            case = _on_representative_hours(study, case, keys.representative_hours)
        review(study, keys, case)
        return case


def read_scenario(study: StudyFile, case: PlanningCase) -> PlanningCase:
    """Returns the same network, circuits and hours, with this study's loads, outputs and wind."""
    hours = (case.all_hours or case.operation) if case.has_hours else None
    horizon = Horizon(study, read_plan_keys(study), case.network, hours)
    wind, load_mw, max_output_mw = horizon.read()
    raise_if_any(horizon.problems)
    growth = horizon.load_growth
    case = replace(
        case, wind=wind, load_mw=load_mw, max_output_mw=max_output_mw, load_growth=growth
    )
    refuse_too_many_states(study, case)
    return case


def _read_case(study: StudyFile, keys: PlanKeys) -> PlanningCase:
    lines: Rows[PlanBranchRow] | None = None
    if "corridors" in study.keys:
        network, tables = _of_corridors(study, keys)
    else:
        lines = own_branches(study, PlanBranchRow)
        network, tables = _of_branches(study, keys, lines)
    network = held_at_outputs(network) if keys.generation == "fixed" else network
    network, held, operation = _rated(study, keys, network), None, None
    if keys.reads_operation:
        _require_series(study, keys, held := network)
        network, operation = read_plan_operation(study, keys, held, _data_read(keys))
    own_lines = lines.rows if lines else ()
    criterion = read_criterion(study, keys, network, own_lines, tables.candidates.rows)
    requirements = Requirements.read(study, keys.budget)
    horizon = Horizon(study, keys, network, None if keys.hours is None else operation)
    wind, load_mw, max_output_mw = horizon.read()
    reader = CircuitReader(study, keys, network, tables, criterion, requirements, horizon.problems)
    circuits = reader.read()
    case = PlanningCase(
        network,
        keys.susceptance,
        _rules(study, keys, criterion),
        circuits,
        wind,
        load_mw,
        max_output_mw,
        operation=operation,
        has_hours=keys.hours is not None,
        load_growth=horizon.load_growth,
        held_network=held,
        spares_radial=keys.outages == "connected",
        checks_intact=keys.lists_outages or circuits.emergency_mw is not None,
    )
    return requirements.imposed_on(case)


def _of_branches(
    study: StudyFile, keys: PlanKeys, lines: Rows[PlanBranchRow]
) -> tuple[Network, CircuitTables]:
    network = read_network(study, keys, lines, reads=_data_read(keys))
    ties = frozenset(np.flatnonzero(network.branches.x_pu == 0).tolist())
    network = for_dc_flow(study, keys, network)
    return network, CircuitTables(lines.rows, study.table("candidates", CandidateRow), ties)


def _of_corridors(study: StudyFile, keys: PlanKeys) -> tuple[Network, CircuitTables]:
    network, table = read_corridors(study, keys.base_mva)
    candidates = tuple(
        CandidateRow(**row.line(), cost=row.cost_per_circuit, max_new=row.max_new)
        for row in table.rows
    )
    existing = tuple(
        CircuitData(cost=row.cost_per_circuit) for row in table.rows for _ in range(row.n_existing)
    )
    if "max_new_circuits" not in study.keys and any(row.max_new is None for row in candidates):
        study.warnings.append(
            f"{study.label}: a corridor takes {keys.max_new_circuits} new circuits at most, "
            "unless max_new_circuits says otherwise"
        )
    tables = CircuitTables(existing, Rows(table.origin, candidates))
    return with_reference(study, keys, network), tables


def _data_read(keys: PlanKeys) -> Data:
    reads = dc_data(keys) | Data.OUTPUT_LIMITS | Data.MINIMUM_OUTPUTS | Data.RATINGS
    reads |= Data.EMERGENCY_RATINGS
    for data, is_read in (
        (Data.CANDIDATES, keys.candidates is None),
        (Data.COSTS | Data.RESISTANCES, keys.no_congestion),
        (Data.COSTS, keys.objective == "total"),
        (operation_data(keys), keys.reads_operation),
        (Data.SET_POINTS, keys.generation == "fixed"),
        (Data.AREAS, keys.areas is not None or keys.scenarios is not None),
    ):
        reads |= data if is_read else Data.BASIC
    return reads


def _rated(study: StudyFile, keys: PlanKeys, network: Network) -> Network:
    rating = network.branches.rating_mw
    if keys.default_rating_mw is not None:
        rating = np.where(np.isinf(rating), keys.default_rating_mw, rating)
    elif len(rating) and np.isinf(rating).all():
        study.warnings.append(
            f"{study.label}: no branch has a rating, so none can overload; see default_rating_mw"
        )
    return replace(network, branches=replace(network.branches, rating_mw=rating))


def _rules(study: StudyFile, keys: PlanKeys, criterion: Criterion) -> PlanRules:
    rules = {name: getattr(keys, name) for name in PlanRules.model_fields}
    rules["outages"] = criterion.outages
    if keys.objective == "total":
        shares = {"max_shedding_share", "max_curtailment_share"} - study.keys.keys()
        rules |= dict.fromkeys(shares, 1)
    if keys.redispatch_mw == np.inf:  # the default, which no study may state
        del rules["redispatch_mw"]
    return PlanRules(**rules)


def _require_series(study: StudyFile, keys: PlanKeys, network: Network) -> None:
    source = network.source.operation
    has_series = keys.given & SERIES.keys() or (source and source.hour_count)
    if keys.representative_hours is not None and not has_series:
        raise InputError(
            f"{study.place('representative_hours')}: representative_hours needs time series to "
            "choose from, and the network has none; give a table such as hourly_load"
        )


def _on_representative_hours(study: StudyFile, case: PlanningCase, count: int) -> PlanningCase:
    """Chooses the hours by the last stage, with its growth and its wind farms."""
    last, every = case.rules.stages - 1, case.operation
    assert every is not None
    if count >= len(every.hours.number):
        study.warnings.append(
            f"{study.place('representative_hours')}: representative_hours = {count} has no effect, "
            f"since there are only {len(every.hours.number)} hours"
        )
        return case
    rows, weight = representative_hours(case.network_at(last), operation_at(case, last), count)
    chosen = every.take(rows)
    chosen = replace(chosen, hours=replace(chosen.hours, weight=weight))
    return replace(case, operation=chosen, all_hours=every)
