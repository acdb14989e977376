"""A dispatch as tables, in the file's own numbering."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...instances.arrays import Floats
from ...models.dc.dispatch.opf import Clearing
from ...models.dc.dispatch.pricing import Market
from ..result import Answer, Check, Table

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
            np.where(np.isfinite(rating_mw), np.abs(clearing.flow_mw) / rating_mw, np.nan),
            np.abs(clearing.limit_dual),
        ],
    }
    return {
        name: Table.of(dict(zip(columns, values[name], strict=True)))
        for name, columns in _COLUMNS.items()
    }
