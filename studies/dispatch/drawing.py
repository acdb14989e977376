"""The network under a dispatch, and under the outputs that its file gives."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...instances.dispatch.dispatch_file import read_dispatch_case
from ...instances.files.study_file import StudyFile
from ...instances.network.notes import Data
from ...models.dc.dispatch.check import DispatchChecker
from ..core.result import Table, column_by
from ..diagram import Diagram, diagram_of, network_view


def diagram(file: StudyFile, solution: Mapping[str, Any]) -> Diagram:
    network = read_dispatch_case(file).network
    numbers, rows = network.buses.number, np.arange(len(network.branches.tap)) + 1
    has_hours = "hours" in solution
    column = "mean_abs_flow_mw" if has_hours else "flow_mw"
    flow_mw = column_by(solution["branches"], "branch", column, rows)
    shade = (
        f"{'mean price' if has_hours else 'price'}, $/MWh",
        column_by(solution.get("buses", ()), "bus", "lmp", numbers),
    )
    states = np.where(network.carries(), "in", "open")
    return diagram_of(file, numbers, [network_view("", network, states, flow_mw, shade=shade)])


def dc_flows(file: StudyFile) -> Table:
    case = read_dispatch_case(file, Data.SET_POINTS)
    network, flow_mw = case.network, np.zeros(len(case.network.branches.tap))
    lines, output_mw = network.branches, network.generators.output_mw[network.live_generators()]
    flow_mw[network.carries()] = DispatchChecker(network, case.susceptance).flows(output_mw)
    columns = {"branch": np.arange(len(flow_mw)) + 1, "from": lines.from_bus, "to": lines.to_bus}
    table, names = Table.of(columns | {"flow_mw": flow_mw}), lines.origin.labels
    rows = (row | {"name": names[at] if at < len(names) else None} for at, row in enumerate(table))
    return Table((*table.columns, "name"), rows)
