"""Checks a forest of the undamaged network, and lays it out."""

import numpy as np

from ....decomposition.contract import Verdict
from ....instances.arrays import Bools, Floats
from ....instances.quake.system import System
from ....models.supply.grid import SupplyGrid
from ...core.result import Table
from ..checker import Checker

_CHECK = "radiality, balance and capacities, from the study's own tables"


def verdict_on(
    system: System, grid: SupplyGrid, closed: Bools, flow_mw: Floats, served_mw: Floats
) -> Verdict:
    """`closed` and `flow_mw` go by link."""
    closed, (flow_mw, output_mw) = closed[: grid.lines], np.split(flow_mw, [grid.lines])
    checker = Checker(system)
    state = checker.state_after(system, {}, {})
    faults = checker.switching_faults(state[None], closed[None], flow_mw[None], served_mw[None])
    shed_mw, rows = grid.load_mw - served_mw, [line.row + 1 for line in system.lines]
    numbers = np.array([site.number for site in system.sites])
    branches = {
        "branch": np.array(rows, dtype=int),
        "from": numbers[grid.graph.start[: grid.lines]],
        "to": numbers[grid.graph.end[: grid.lines]],
        "flow_mw": flow_mw,
        "rating_mw": np.array([line.rating_mw for line in system.lines]),
    }
    sources = {
        "site": numbers[grid.sources],
        "output_mw": output_mw,
        "source_mw": np.array([system.sites[at].source_mw for at in grid.sources]),
    }
    shed = {"site": numbers, "load_mw": grid.load_mw, "shed_mw": shed_mw}
    solution = {
        "load_mw": grid.total_mw,
        "shed_mw": float(shed_mw.sum()),
        "open_branches": branches["branch"][~closed].tolist(),
        "shed": Table.of({name: column[shed_mw > 0] for name, column in shed.items()}),
        "sources": Table.of(sources),
        "flows": Table.of({key: each[closed] for key, each in branches.items()}).unsummarised(),
    }
    return Verdict(float(checker.loss(served_mw[None])[0]), faults, solution, _CHECK)
