"""The tables of a dispatch, and the explanation of an infeasible one."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...instances.arrays import Floats
from ...instances.errors import list_some
from ...models.dc.dispatch.conflicts import Conflict
from ...models.dc.dispatch.opf import Clearing
from ...models.dc.dispatch.pricing import Market
from ..core.result import Answer, Check, Table
from ..diagram import loading_of

_COLUMNS = {
    "buses": ("bus", "lmp", "energy", "congestion", "loss", "load_mw", "reference_bus"),
    "generators": ("generator", "bus", "output_mw", "min_mw", "max_mw", "cost"),
    "branches": ("branch", "from", "to", "flow_mw", "rating_mw", "loading", "shadow_price"),
}


def unpriced_answer(market: Market, output_mw: Floats, flow_mw: Floats, losses: bool) -> Answer:
    """Checked by its power flow alone."""
    free = 0 * market.demand_mw
    clearing = Clearing(output_mw, flow_mw, free, free, free, 0 * flow_mw)
    verdict = market.check(clearing, losses)
    tables = dispatch_tables(market, replace(clearing, limit_dual=flow_mw * np.nan))
    check = Check(not verdict.breaches, "a separate power flow", verdict.breaches)
    solution = {name: tables[name] for name in ("generators", "branches")}
    return Answer("", "angle", "$/h", solution, verdict.cost, check=check)


def balance_figures(market: Market, output_mw: Floats, losses_mw: float) -> dict[str, float]:
    imbalance_mw = output_mw.sum().item() - market.demand_mw.sum().item() - losses_mw
    return {"losses_mw": losses_mw, "imbalance_mw": imbalance_mw}


def dispatch_tables(market: Market, clearing: Clearing | None) -> dict[str, Any]:
    if clearing is None:
        return {name: Table(columns) for name, columns in _COLUMNS.items()}
    network, offers, island = market.network, market.offers, market.topology.reference
    buses, rows = network.buses, network.live_branches()
    # Where no generator can reach, one more MW has no price.
    is_supplied = np.isin(island, island[offers.bus_index])
    parts = clearing.lmp, clearing.energy, clearing.congestion, clearing.loss
    prices = [np.where(is_supplied, part, np.nan) for part in parts]
    by_bus = buses.number, *prices, market.demand_mw, buses.number[island]
    rating_mw = network.branches.rating_mw[rows]
    values = {
        "buses": [column[buses.in_service] for column in by_bus],
        "generators": [
            offers.rows + 1,
            buses.number[offers.bus_index],
            clearing.output_mw,
            offers.min_mw,
            offers.max_mw,
            offers.cost(clearing.output_mw),
        ],
        "branches": [
            rows + 1,
            network.branches.from_bus[rows],
            network.branches.to_bus[rows],
            clearing.flow_mw,
            rating_mw,
            loading_of(clearing.flow_mw, rating_mw),
            np.abs(clearing.limit_dual),
        ],
    }
    return {
        name: Table.of(dict(zip(columns, values[name], strict=True)))
        for name, columns in _COLUMNS.items()
    }


_CONFLICT_COLUMNS = ("conflict", "element", "row", "at", "limit", "value")
_NEGLIGIBLE = 1e-7
_MAX_SENTENCES = 5


def conflict_table(market: Market, conflicts: list[Conflict]) -> Table:
    """One row a limit. The limits that share a `conflict` number cannot all hold."""
    rows: list[dict[str, Any]] = [
        dict(zip(_CONFLICT_COLUMNS, (number, *limit), strict=True))
        for number, conflict in enumerate(conflicts, 1)
        for limit in (*_branch_limits(market, conflict), *_other_limits(market, conflict))
    ]
    network = market.network
    if not network.buses.origin.labels:
        return Table(_CONFLICT_COLUMNS, rows)
    names = {
        "bus": network.buses.name,
        "generator": network.generators.name,
        "branch": network.branches.name,
    }
    named = (row | {"name": names[row["element"]](row["row"] - 1)} for row in rows)
    return Table((*_CONFLICT_COLUMNS, "name"), named, ("conflict", "name", "at", "limit", "value"))


def explain(market: Market, demand_mw: Floats, conflicts: list[Conflict]) -> str:
    sentences = [_sentence(market, demand_mw, each) for each in conflicts[:_MAX_SENTENCES]]
    if len(conflicts) > _MAX_SENTENCES:
        sentences.append(f"{len(conflicts) - _MAX_SENTENCES} more islands cannot balance.")
    return " ".join(sentences)


def _sentence(market: Market, demand_mw: Floats, conflict: Conflict) -> str:
    if limits := list(_branch_limits(market, conflict)):
        named = market.network.branches.name
        names = [f"{named(row - 1)} ({at}) {key} = {value:g}" for _, row, at, key, value in limits]
        return (
            f"Whatever the generators do within their ranges, one of these limits is broken by "
            f"{conflict.excess_mw:.4g} MW or more: {list_some(names)}."
        )
    members = conflict.energy != 0
    load_mw, is_short = demand_mw[members].sum(), conflict.energy.max() > 0
    buses = market.network.buses
    island = f"The island of bus {buses.listed(members, 5)}"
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
        ends = market.network.corridor(row)
        yield "branch", row + 1, ends, name, float(getattr(branches, name)[row])


def _other_limits(market: Market, conflict: Conflict) -> Iterator[tuple[Any, ...]]:
    offers, buses = market.offers, market.network.buses
    price = conflict.energy + market.topology.sensitivity(conflict.limit_dual)
    for unit in np.flatnonzero(np.abs(price[offers.bus_index]) > _NEGLIGIBLE):
        bus = offers.bus_index[unit]
        name = "max_mw" if price[bus] > 0 else "min_mw"
        value = float(getattr(offers, name)[unit])
        yield "generator", int(offers.rows[unit]) + 1, buses.key(bus), name, value
    if not conflict.limit_dual.any():
        for bus in np.flatnonzero((price != 0) & (market.demand_mw != 0)).tolist():
            yield "bus", bus + 1, buses.key(bus), "load_mw", float(market.demand_mw[bus])
