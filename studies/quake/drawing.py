"""The sites and lines: with the loss that each site expects, or under a switching."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...instances.files.study_file import StudyFile
from ...instances.network.network import Network
from ...instances.quake.quake_file import read_quake_system
from ...instances.quake.site_file import READS
from ..core.result import column_by
from ..diagram import Diagram, diagram_of, loading_of, view_of
from ..networks import switched_network


def diagram(file: StudyFile, solution: Mapping[str, Any]) -> Diagram:
    system = read_quake_system(file)
    numbers, rows = [site.number for site in system.sites], [line.row + 1 for line in system.lines]
    flow_mw = column_by(solution.get("flows", ()), "branch", "flow_mw", rows)
    if "sites" in solution:
        shade = (
            "expected loss, MW",
            column_by(solution["sites"], "site", "expected_loss_mw", numbers),
        )
    else:
        shade = "shed, MW", column_by(solution.get("shed", ()), "site", "shed_mw", numbers)
    view = view_of(
        "",
        [[line.start for line in system.lines], [line.end for line in system.lines]],
        np.where(np.isin(rows, solution.get("open_branches", ())), "open", "in"),
        flow_mw,
        loading_of(flow_mw, np.array([line.rating_mw for line in system.lines])),
        ["source" if site.source_mw else "plain" for site in system.sites],
        shade,
    )
    return diagram_of(file, numbers, [view])


def network_after(file: StudyFile, solution: Mapping[str, Any], stage: int | None) -> Network:
    return switched_network(file, solution, READS)
