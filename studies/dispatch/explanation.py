"""Names the limits behind an infeasible dispatch."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...instances.arrays import Floats
from ...instances.errors import list_some
from ...models.dc.dispatch.conflicts import Conflict
from ...models.dc.dispatch.pricing import Market
from ..result import Table

_CONFLICT_COLUMNS = ("conflict", "element", "row", "at", "limit", "value")
_NEGLIGIBLE = 1e-7
_MAX_SENTENCES = 5


def conflict_table(market: Market, conflicts: list[Conflict]) -> Table:
    """One row a limit. The limits that share a `conflict` number cannot all hold."""
    rows = [
        dict(zip(_CONFLICT_COLUMNS, (number, *limit), strict=True))
        for number, conflict in enumerate(conflicts, 1)
        for limit in (*_branch_limits(market, conflict), *_other_limits(market, conflict))
    ]
    return Table(_CONFLICT_COLUMNS, rows)


def explain(market: Market, demand_mw: Floats, conflicts: list[Conflict]) -> str:
    sentences = [_sentence(market, demand_mw, each) for each in conflicts[:_MAX_SENTENCES]]
    if len(conflicts) > _MAX_SENTENCES:
        sentences.append(f"{len(conflicts) - _MAX_SENTENCES} more islands cannot balance.")
    return " ".join(sentences)


def _sentence(market: Market, demand_mw: Floats, conflict: Conflict) -> str:
    if limits := list(_branch_limits(market, conflict)):
        names = [f"branch {row} ({at}) {name} = {value:g}" for _, row, at, name, value in limits]
        return (
            f"Whatever the generators do within their ranges, one of these limits is broken by "
            f"{conflict.excess_mw:.4g} MW or more: {list_some(names)}."
        )
    members = conflict.energy != 0
    load_mw, is_short = demand_mw[members].sum(), conflict.energy.max() > 0
    buses = market.network.buses
    island = f"The island of bus {list_some(buses.number[members], 5)}"
    where = "The network" if members[buses.in_service].all() else island
    reach = "at most" if is_short else "at least"
    supply_mw = round(load_mw - conflict.excess_mw * (1 if is_short else -1), 9) + 0
    return f"{where} has {load_mw:g} MW of load, but its generators give {reach} {supply_mw:g} MW."


def _branch_limits(market: Market, conflict: Conflict) -> Iterator[tuple[Any, ...]]:
    grid, branches = market.topology.grid, market.network.branches
    rows = market.network.live_branches().tolist()
    for line in np.flatnonzero(np.abs(conflict.limit_dual) > _NEGLIGIBLE):
        row, is_upper = rows[line], conflict.limit_dual[line] < 0
        name = "max_angle_deg" if is_upper == (grid.susceptance_pu[line] > 0) else "min_angle_deg"
        if branches.rating_mw[row] == (grid.max_flow_mw if is_upper else -grid.min_flow_mw)[line]:
            name = "rating_mw"
        ends = f"{branches.from_bus[row]}-{branches.to_bus[row]}"
        yield "branch", row + 1, ends, name, float(getattr(branches, name)[row])


def _other_limits(market: Market, conflict: Conflict) -> Iterator[tuple[Any, ...]]:
    offers, numbers = market.offers, market.network.buses.number
    price = conflict.energy + market.topology.sensitivity(conflict.limit_dual)
    for unit in np.flatnonzero(np.abs(price[offers.bus_index]) > _NEGLIGIBLE):
        bus = offers.bus_index[unit]
        name = "max_mw" if price[bus] > 0 else "min_mw"
        value = float(getattr(offers, name)[unit])
        yield "generator", int(offers.rows[unit]) + 1, str(numbers[bus]), name, value
    if not conflict.limit_dual.any():
        for bus in np.flatnonzero((price != 0) & (market.demand_mw != 0)).tolist():
            yield "bus", bus + 1, str(numbers[bus]), "load_mw", float(market.demand_mw[bus])
