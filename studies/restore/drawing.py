"""The network after a switching."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...instances.arrays import Bools
from ...instances.files.study_file import StudyFile
from ...instances.network.network import Network
from ...instances.restore.bus_feeder import READS
from ...instances.restore.feeder import Feeder
from ...instances.restore.restoration_file import read_restoration_case
from ..core.result import column_by
from ..diagram import Diagram, diagram_of, view_of
from ..networks import switched_network
from .islands import unit_names, with_islands
from .subproblems.outage import IsolatedFeeder


def diagram(file: StudyFile, solution: Mapping[str, Any]) -> Diagram:
    case = read_restoration_case(file)
    feeder, links = case.feeder, case.feeder.links
    numbers, rows = feeder.nodes.number[: feeder.bus_count], np.arange(links.branch_count) + 1
    was_closed, has_answer = links.is_closed[rows - 1], solution.get("open_branches") is not None
    is_open = np.isin(rows, solution["open_branches"]) if has_answer else ~was_closed
    states = np.select(
        [np.isin(rows - 1, case.fault.links), is_open & was_closed, is_open, ~was_closed],
        ["out", "opened", "open", "closed"],
        "in",
    )
    current = "current_a" if feeder.has_sections else "current_kva"
    flow, loading = (
        column_by(solution.get("branches", ()), "branch", key, rows) for key in (current, "loading")
    )
    voltage_pu = column_by(solution.get("buses", ()), "bus", "voltage_pu", numbers)
    is_dark = np.isnan(voltage_pu) & ("buses" in solution)
    is_bank = np.isin(np.arange(len(numbers)), feeder.banks.node)
    is_bank[feeder.banks.units.bus[_is_started(feeder, solution)]] = True
    roles = np.select([is_dark, is_bank], ["dark", "source"], "plain")
    shade = "voltage, p.u.", voltage_pu
    ends = links.start[rows - 1], links.end[rows - 1]
    view = view_of("", ends, states, flow, loading, roles, shade)
    return diagram_of(file, numbers, [view])


def network_after(file: StudyFile, solution: Mapping[str, Any], stage: int | None) -> Network:
    """Returns the switched network. De-energised buses are isolated, so a power flow solves it."""
    case, network = read_restoration_case(file), switched_network(file, solution, READS)
    outage = IsolatedFeeder(case.feeder, case.fault, 1)
    is_started = _is_started(case.feeder, solution)
    closed = np.append(network.branches.in_service, is_started)
    is_lit = outage.graph.reached(closed & outage.is_usable)[: case.feeder.bus_count]
    source = network.source
    if source.open_at_end is not None and source.switch_at_end is not None:
        is_faulted = np.isin(np.arange(len(source.open_at_end)), case.fault.links)[:, None]
        is_open = source.open_at_end | (source.switch_at_end & is_faulted)
        source = replace(source, open_at_end=is_open)
    buses = replace(network.buses, in_service=is_lit) if is_lit.any() else network.buses
    buses = replace(buses, is_reference=buses.is_reference & is_lit)
    return with_islands(replace(network, buses=buses, source=source), case.feeder, is_started)


def _is_started(feeder: Feeder, solution: Mapping[str, Any]) -> Bools:
    started = unit_names(feeder, solution.get("started_units"), "the answer")
    return np.array([name in started for name in feeder.links.unit_names], dtype=bool)
