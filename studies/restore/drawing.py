"""The network after a switching."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...instances.files.study_file import StudyFile
from ...instances.network.network import Network
from ...instances.restore.bus_feeder import READS
from ...instances.restore.restoration_file import read_restoration_case
from ..core.result import column_by
from ..diagram import Diagram, diagram_of, view_of
from ..networks import switched_network
from .subproblems.outage import IsolatedFeeder


def diagram(file: StudyFile, solution: Mapping[str, Any]) -> Diagram:
    case = read_restoration_case(file)
    feeder, links, numbers = case.feeder, case.feeder.links, case.feeder.nodes.number
    rows, has_answer = np.arange(len(links.start)) + 1, solution.get("open_branches") is not None
    is_open = np.isin(rows, solution["open_branches"]) if has_answer else ~links.is_closed
    states = np.select(
        [np.isin(rows - 1, case.fault.links), is_open & links.is_closed, is_open, ~links.is_closed],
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
    roles = np.select([is_dark, is_bank], ["dark", "source"], "plain")
    shade = "voltage, p.u.", voltage_pu
    view = view_of("", (links.start, links.end), states, flow, loading, roles, shade)
    return diagram_of(file, numbers, [view])


def network_after(file: StudyFile, solution: Mapping[str, Any], stage: int | None) -> Network:
    """Dark buses are marked as isolated, so that a power flow can solve the rest."""
    case, network = read_restoration_case(file), switched_network(file, solution, READS)
    outage = IsolatedFeeder(case.feeder, case.fault, 1)
    is_lit = outage.graph.reached(network.branches.in_service & outage.is_usable)
    source = network.source
    if source.open_at_end is not None and source.switch_at_end is not None:
        is_faulted = np.isin(np.arange(len(source.open_at_end)), case.fault.links)[:, None]
        is_open = source.open_at_end | (source.switch_at_end & is_faulted)
        source = replace(source, open_at_end=is_open)
    buses = replace(network.buses, in_service=is_lit) if is_lit.any() else network.buses
    buses = replace(buses, is_reference=buses.is_reference & is_lit)
    return replace(network, buses=buses, source=source)
