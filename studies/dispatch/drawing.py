"""The network under a dispatch, and under the outputs that its file gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...instances.dispatch.dispatch_file import read_dispatch_case
from ...instances.files.study_file import StudyFile
from ...instances.network.notes import Data
from ...models.dc.dispatch.check import DispatchChecker
from ..core.result import Table, column_by
from ..diagram import Diagram, diagram_of, network_view, with_links

_NEGLIGIBLE = 1e-7


def diagram(file: StudyFile, solution: Mapping[str, Any]) -> Diagram:
    """Its lines are the branches by row, the DC links, and then the links' further ends."""
    case = read_dispatch_case(file)
    network, links = case.network, case.operation.links
    numbers, rows = network.buses.number, np.arange(len(network.branches.tap)) + 1
    has_hours = "hours" in solution
    column = "mean_abs_flow_mw" if has_hours else "flow_mw"
    flow_mw = column_by(solution["branches"], "branch", column, rows)
    shade = (
        f"{'mean price' if has_hours else 'price'}, $/MWh",
        column_by(solution.get("buses", ()), "bus", "lmp", numbers),
    )
    is_congested = np.isin(rows, _congested(solution))
    states = np.select([is_congested, network.carries()], ["congested", "in"], "open")
    view = network_view("", network, states, flow_mw, shade=shade)
    link_mw = column_by(solution.get("links", ()), "link", column, np.arange(len(links.costs)) + 1)
    return diagram_of(file, numbers, [with_links(view, network, links, link_mw)])


def _congested(solution: Mapping[str, Any]) -> list[int]:
    """The branches whose limit binds, with nothing out or after an outage, in any hour."""
    key = "congested_hours" if "hours" in solution else "shadow_price"
    rows = *solution["branches"], *solution.get("binding_outages", ())
    return [row["branch"] for row in rows if (row.get(key) or 0) > _NEGLIGIBLE]


def dc_flows(file: StudyFile) -> Table:
    case = read_dispatch_case(file, Data.SET_POINTS)
    network, flow_mw = case.network, np.zeros(len(case.network.branches.tap))
    lines, output_mw = network.branches, network.generators.output_mw[network.live_generators()]
    flow_mw[network.carries()] = DispatchChecker(network, case.susceptance).flows(output_mw)
    columns = {"branch": np.arange(len(flow_mw)) + 1, "from": lines.from_bus, "to": lines.to_bus}
    table, names = Table.of(columns | {"flow_mw": flow_mw}), lines.origin.labels
    rows = (row | {"name": names[at] if at < len(names) else None} for at, row in enumerate(table))
    return Table((*table.columns, "name"), rows)
