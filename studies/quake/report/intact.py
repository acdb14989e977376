"""Checks a switching or a dispatch of the undamaged network, and builds its tables."""

from typing import Any

import numpy as np

from ....decomposition.contract import Verdict
from ....instances.arrays import Bools, Floats
from ....instances.quake.system import System
from ....models.supply.grid import SupplyGrid
from ....models.supply.meshed import Dispatches
from ...core.result import Table
from ..checker import Checker
from ..checking.dispatch import DispatchChecker

_CHECK = "radiality, balance and capacities, from the study's own tables"
_CHECK_IF_MESHED = "the DC power flow, balance and capacities, from the study's own tables"


def verdict_on(
    system: System, grid: SupplyGrid, closed: Bools, flow_mw: Floats, served_mw: Floats
) -> Verdict:
    """Checks a radial switching. `closed` and `flow_mw` go by link."""
    closed, (flow_mw, output_mw) = closed[: grid.lines], np.split(flow_mw, [grid.lines])
    checker = Checker(system)
    state = checker.state_after(system, {}, {})
    faults = checker.switching_faults(state[None], closed[None], flow_mw[None], served_mw[None])
    solution = _solution(system, closed, flow_mw, served_mw, output_mw)
    return Verdict(float(checker.loss(served_mw[None])[0]), faults, solution, _CHECK)


def dispatch_verdict(system: System, states: Floats, stated: Dispatches) -> Verdict:
    """Checks the dispatch of one state under meshed operation."""
    electrical = system.electrical
    assert electrical is not None
    checker, links = DispatchChecker(system), electrical.links
    closed = states[0, len(system.sites) :][: len(system.lines)] > 0
    (flow_mw,) = checker.flow_mw(states, stated.angle)
    solution = _solution(system, closed, flow_mw, stated.served_mw[0], stated.output_mw[0])
    rows = np.arange(len(electrical.branches.tap)) + 1
    solution["open_branches"] = np.setdiff1d(
        rows, [r["branch"] for r in solution["flows"]]
    ).tolist()
    if count := len(links.from_bus):
        solution["links"] = Table(
            ("link", "name", "flow_mw"),
            (
                {"link": at + 1, "name": links.name(at), "flow_mw": float(stated.link_mw[0, at])}
                for at in range(count)
            ),
        )
    loss = float(checker.loss(stated.served_mw)[0])
    return Verdict(loss, checker.faults(states, stated), solution, _CHECK_IF_MESHED)


def _solution(
    system: System, closed: Bools, flow_mw: Floats, served_mw: Floats, output_mw: Floats
) -> dict[str, Any]:
    numbers = np.array([site.number for site in system.sites])
    load_mw, source_mw = np.array([(s.load_mw, s.source_mw) for s in system.sites], float).T
    shed_mw, is_source = load_mw - served_mw, source_mw > 0
    branches = {
        "branch": np.array([line.row + 1 for line in system.lines], dtype=int),
        "from": numbers[[line.start for line in system.lines]],
        "to": numbers[[line.end for line in system.lines]],
        "flow_mw": flow_mw,
        "rating_mw": np.array([line.rating_mw for line in system.lines]),
    }
    sources = {
        "site": numbers[is_source],
        "output_mw": output_mw,
        "source_mw": source_mw[is_source],
    }
    shed = {"site": numbers, "load_mw": load_mw, "shed_mw": shed_mw}
    return {
        "load_mw": float(load_mw.sum()),
        "shed_mw": float(shed_mw.sum()),
        "intact_loss_mw": float(shed_mw.sum()),
        "added_loss_mw": 0.0,
        "open_branches": branches["branch"][~closed].tolist(),
        "shed": Table.of({name: column[shed_mw > 0] for name, column in shed.items()}),
        "sources": Table.of(sources),
        "flows": Table.of({key: each[closed] for key, each in branches.items()}).unsummarised(),
    }
