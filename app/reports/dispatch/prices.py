"""Prices by bus, and their duration curves."""

from typing import Any

import numpy as np

from gridbound.reports.dispatch.series import Series, block_means, hours_text
from gridbound.reports.plotting import (
    VECTORS_UP_TO,
    add_legend,
    column,
    element_names,
    name_ticks,
    single_axes,
)
from gridbound.reports.scale import Scale
from gridbound.reports.style import BLUE, GREEN, GREY, INK, RED, Picture, label
from gridbound.studies import Result

BAND = {"fc": "#d3dbe3", "ec": "#8a9bad", "lw": 0.4, "label": "range over all buses"}
"""Its edge keeps a spike of one hour in sight."""


def bus_prices(result: Result) -> Picture | None:
    rows, has_hours = result.solution.get("buses", ()), "hours" in result.solution
    price, base = column(rows, "lmp"), column(rows, "energy")
    at, is_few = np.arange(len(rows)), len(rows) <= 150
    parts = {part: column(rows, part) for part in ("congestion", "loss") if is_few}
    reached = np.unique([base, *(base + each for each in parts.values())])
    if not (scale := Scale.of(np.append(price, reached))):
        return None
    axes = single_axes(xlabel="bus", ylabel="mean, $/MWh" if has_hours else "$/MWh")
    for (part, values), colour, shift in zip(
        parts.items(), (RED, GREEN), (-0.17, 0.17), strict=False
    ):
        if np.nan_to_num(np.abs(values)).max() > 1e-6:
            axes.bar(at + shift, values, 0.34, base, color=colour, alpha=0.75, label=part)
    axes.step(at, base, where="mid", color=GREY, label="energy")
    style = {"ms": 4 if is_few else 1.5, "rasterized": len(rows) > VECTORS_UP_TO}
    axes.plot(at, price, "o", color=INK, label="mean price" if has_hours else "price", **style)
    axes.use_sticky_edges = False
    scale.apply_to(axes)
    name_ticks(axes.xaxis, element_names(rows, "bus"), 24)
    add_legend(axes)
    what = f"mean price at each bus over {hours_text(result)}" if has_hours else "price at each bus"
    return Picture("prices", f"The {what}, and its parts.{scale.remark()}", axes.figure)


def price_duration(result: Result) -> Picture | None:
    if not (prices := Series.of(result, "hourly_lmp")) or not (scale := Scale.of(prices.values)):
        return None
    values, weight = prices.values, prices.weight
    axes = single_axes(3.6, xlabel="hours at or above the price", ylabel="$/MWh")
    top, bottom = (_duration(each.reduce(values, axis=1), weight) for each in (np.fmax, np.fmin))
    outline = np.hstack([top, bottom[:, ::-1]])
    axes.fill(*outline, rasterized=outline.size > VECTORS_UP_TO, **BAND)
    middle = _duration(prices.medians(), weight)
    axes.plot(*middle, color=INK, lw=1.8, label="median of the buses")
    for bus, (why, colour) in _extreme_buses(prices).items():
        name = f"bus {label(prices.names[bus], 24)}: {why}"
        axes.plot(*_duration(values[:, bus], weight), color=colour, lw=1, label=name)
    axes.margins(x=0.015)  # or a spike of one hour would hide behind the axis
    scale.apply_to(axes)
    add_legend(axes, ncols=2 if max(map(len, prices.names)) > 8 else 3)
    caption = (
        f"Price duration curves over {hours_text(result)}, each hour counted by its weight. The "
        "band runs from the curve of each hour's lowest price to that of its highest."
    )
    return Picture("price_duration", caption + scale.remark(), axes.figure)


def _duration(price: Any, weight: Any) -> Any:
    """The corners of the curve, as a row of hours and a row of falling prices."""
    order = np.argsort(-price, kind="stable")[: np.isfinite(price).sum()]
    hours = np.append(0, weight[order].cumsum())
    return np.array([np.repeat(hours, 2)[1:-1], np.repeat(price[order], 2)])


def _extreme_buses(prices: Series) -> dict[int, tuple[str, str]]:
    """Why each is extreme, and its colour. There are none where all buses have one price."""
    mean = prices.means()
    variance = block_means((prices.values - mean) ** 2, prices.weight, len(prices.weight))[0]
    buses: dict[int, tuple[str, str]] = {}
    for figure, why, colour in (
        (mean, "highest mean", RED),
        (-mean, "lowest mean", BLUE),
        (np.sqrt(variance), "most volatile", GREEN),
    ):
        if np.ptp(figure) > 1e-6:
            buses.setdefault(int(figure.argmax()), (why, colour))
    return buses
