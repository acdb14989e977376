"""The network at the secure transfers: whole, and under the outage that binds."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...instances.files.study_file import StudyFile
from ...instances.transfer.transfer_file import TransferCase, read_transfer_case
from ..diagram import Diagram, View, diagram_of, loading_of, roles_of, view_of
from .checker import ends_of, state_of
from .report.rows import outage_name
from .stated_points import solved_voltage


def diagram(file: StudyFile, solution: Mapping[str, Any]) -> Diagram:
    case, shown = read_transfer_case(file), (None, solution.get("binding_outage"))
    rows = [row for row in solution["secure_cases"] if row["outage"] in shown]
    views = [_view(case, row, solution["tcsc_branches"]) for row in rows or [None]]
    return diagram_of(file, case.network.buses.number, views)


def _view(case: TransferCase, row: dict[str, Any] | None, sites: list[int]) -> View:
    network, buses, lines = case.network, case.network.buses, case.network.branches
    rows, outage = np.arange(len(lines.tap)) + 1, row and row["outage"]
    states = np.select(
        [rows == outage, np.isin(rows, sites), network.carries()],
        ["out", "compensated", "in"],
        "open",
    )
    flow_mva, voltage_pu, roles = rows * np.nan, buses.number * np.nan, roles_of(network)
    if row and (voltage := solved_voltage(case, row)) is not None:
        state = state_of(case, row)
        flow_mva, voltage_pu = state.flow_mva(voltage), np.where(state.is_lit, abs(voltage), np.nan)
    for pair in ends_of(case, row) if row else ():
        are_ends = [np.isin(np.arange(len(roles)), list(case.pairs.shares(end))) for end in pair]
        roles = np.select(are_ends, ["from", "to"], roles)
    # Where an outage takes one circuit of several, the rest of them stay in the picture.
    rest = [outage - 1] if outage and case.circuits[outage - 1] > 1 else []
    shown = np.append(rows - 1, rest).astype(int)
    states = np.append(states, ["compensated" if outage in sites else "in"] * len(rest))
    rating_mva = case.rating_mva(outage is not None)
    rating_mva = np.append(rating_mva, rating_mva[rest] * (1 - 1 / case.circuits[rest]))
    return view_of(
        f"outage {outage_name(case, outage)}, which binds" if outage else "no outage",
        (buses.positions(lines.from_bus[shown]), buses.positions(lines.to_bus[shown])),
        states,
        flow_mva[shown],
        loading_of(flow_mva[shown], rating_mva),
        roles,
        ("voltage, p.u.", voltage_pu),
    )
