"""The network over hours: by its means, and in the hour in which its prices differ most."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gridbound.reports.dispatch.series import Series, hours_text
from gridbound.reports.network import network_figure
from gridbound.reports.plotting import column
from gridbound.reports.style import Picture
from gridbound.studies import Diagram, Result, View
from gridbound.studies.core.result import column_by
from gridbound.studies.diagram import loading_of, view_of

_NEGLIGIBLE = 1e-7


def mean_map_caption(result: Result) -> str:
    return (
        f"The mean price at each bus and the mean absolute flow on each line, over "
        f"{hours_text(result)}. A wider line carries more. A congested one binds in some hour."
    )


def widest_hour_map(result: Result, diagram: Diagram) -> Iterator[Picture]:
    """Yields nothing if the prices never differ, or the result lacks a table."""
    needed = {"hourly_flow", "hourly_shadow_price"}
    if needed - set(result.large_tables) or not (prices := Series.of(result, "hourly_lmp")):
        return
    spread = np.fmax.reduce(prices.values, axis=1) - np.fmin.reduce(prices.values, axis=1)
    if spread[at := int(np.nanargmax(spread))] < 1e-4:
        return
    view = _view_in(result, diagram, prices.hours[at])
    when = f"hour {prices.hours[at]}" + (f" ({prices.snapshot(at)})" if prices.snapshots else "")
    caption = (
        f"Prices and flows in {when}, in which the prices differ most: by {spread[at]:,.2f} $/MWh. "
        "Loading is of each line's highest rating in any hour."
    )
    yield Picture(
        "network_hour", caption, network_figure(diagram.model_copy(update={"views": [view]}))
    )


def _view_in(result: Result, diagram: Diagram, hour: int) -> View:
    """The diagram's lines are the branches by row, and then the links."""
    mean, tables, solution = diagram.views[0], result.large_tables, result.solution
    is_link = np.array(mean.states, dtype=str) == "link"
    branch = column(solution["branches"], "branch").astype(int) - 1

    def by_line(values: Any) -> Any:
        own = np.full(len(is_link), np.nan)
        own[branch] = values
        return own

    flow_mw = by_line(tables["hourly_flow"].loc[hour])
    if (links := tables.get("hourly_link_flow")) is not None:
        flow_mw[np.flatnonzero(is_link)[: links.shape[1]]] = links.loc[hour]
    is_congested = np.abs(by_line(tables["hourly_shadow_price"].loc[hour])) > _NEGLIGIBLE
    if (pairs := tables.get("hourly_binding_outages")) is not None and len(pairs):
        binds = (pairs.index == hour) & (pairs["shadow_price"] > _NEGLIGIBLE)
        is_congested[pairs["branch"][binds].to_numpy(int) - 1] = True
    states = ["in" if each == "congested" else each for each in mean.states]
    loading = loading_of(flow_mw, by_line(column(solution["branches"], "rating_mw")))
    buses = zip(solution["buses"], tables["hourly_lmp"].loc[hour], strict=True)
    price = column_by([row | {"lmp": lmp} for row, lmp in buses], "bus", "lmp", diagram.buses)
    ends, marked = (mean.start, mean.end), np.where(is_congested, "congested", states)
    return view_of("", ends, marked, flow_mw, loading, mean.roles, ("price, $/MWh", price))
