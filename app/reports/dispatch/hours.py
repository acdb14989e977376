"""Prices and stored energy in the order of the hours."""

from math import ceil
from typing import Any

import numpy as np

from gridbound.reports.dispatch.prices import BAND
from gridbound.reports.dispatch.series import Series, block_means
from gridbound.reports.plotting import VECTORS_UP_TO, add_legend, single_axes
from gridbound.reports.scale import Scale
from gridbound.reports.style import COLOURS, GREY, INK, Picture, label, new_figure
from gridbound.studies import Result

_MOST_COLUMNS, _MOST_ROWS, _MOST_NAMES, _MOST_TICKS = 750, 600, 24, 7


def price_heat_map(result: Result) -> Picture | None:
    if not (prices := Series.of(result, "hourly_lmp")) or not (scale := Scale.of(prices.values)):
        return None
    count, buses = prices.values.shape
    order = np.argsort(-prices.means(), kind="stable")
    step, group = _hours_a_column(count), ceil(buses / _MOST_ROWS)
    cells = block_means(prices.values, prices.weight, step)[:, order].T
    cells = block_means(cells, np.ones(buses), group)
    map_in = float(np.clip(0.16 * buses, 1.6, 3.6))
    figure = new_figure(map_in + 2.4)
    above, below = figure.subplots(2, sharex=True, height_ratios=[1.5, map_in])
    _draw_range(above, prices, step)
    scale.apply_to(above)
    shades = Scale.for_colours(cells) or scale
    extent = -0.5, step * cells.shape[1] - 0.5, group * len(cells) - 0.5, -0.5
    below.imshow(shades.colours(cells), aspect="auto", interpolation="none", extent=extent)
    named = np.unique(np.linspace(0, buses - 1, _MOST_NAMES).round().astype(int))
    below.set_yticks(named, [label(prices.names[bus], 20) for bus in order[named]], size=7)
    below.set(ylim=(buses - 0.5, -0.5), ylabel="bus, by mean price")
    _name_hours(below, prices)
    shades.colour_bar(figure, "price, $/MWh", ax=below, pad=0.02, aspect=7 * map_in)
    caption = "The price by hour and bus, with the highest mean price on top."
    if step > 1:
        caption += f" A column is the weighted mean of {step} hours; the band keeps their extremes."
    if group > 1:
        caption += f" A row is the mean of {group} buses."
    if np.isnan(cells).any():
        caption += " Grey hours have no dispatch."
    if unpriced := result.large_tables["hourly_lmp"].shape[1] - buses:
        caption += f" Buses with no price are left out: {unpriced:,}."
    return Picture("price_hours", caption + shades.remark("colour scale"), figure)


def _draw_range(axes: Any, prices: Series, step: int) -> None:
    """The lowest and highest price of each column, and the mean of its hours' medians."""
    values, count = prices.values, len(prices.values)
    starts = np.arange(0, count, step)
    low, high = (each.reduceat(each.reduce(values, axis=1), starts) for each in (np.fmin, np.fmax))
    middle = block_means(prices.medians()[:, None], prices.weight, step)[:, 0]
    at = _steps(count, step)
    axes.fill_between(at, np.repeat(low, 2), np.repeat(high, 2), **BAND)
    axes.plot(at, np.repeat(middle, 2), color=INK, lw=0.8, label="median of the buses")
    axes.set_ylabel("$/MWh")
    axes.tick_params(axis="y", labelsize=7)
    add_legend(axes)


def stored_energy(result: Result) -> Picture | None:
    if not (stored := Series.of(result, "hourly_stored")):
        return None
    count = len(stored.values)
    order, step = np.argsort(-np.fmax.reduce(stored.values), kind="stable"), _hours_a_column(count)
    means = block_means(stored.values, stored.weight, step)
    named, others = order[: len(COLOURS)], order[len(COLOURS) :]
    layers = [(label(stored.names[at], 28), means[:, at]) for at in named]
    if len(others):
        layers.append((f"{len(others):,} more", means[:, others].sum(axis=1)))
    axes, at = single_axes(ylabel="stored energy, MWh"), _steps(count, step)
    floor, keys = np.zeros(len(at)), []
    style = {"lw": 0, "rasterized": len(at) * len(layers) > VECTORS_UP_TO}
    for (name, mwh), colour in zip(layers, (*COLOURS, GREY), strict=False):
        top = floor + np.repeat(mwh, 2)
        keys.append((axes.fill_between(at, floor, top, color=colour, **style), name))
        floor = top
    caption = "The energy in storage at the end of each hour, stacked with the largest lowest."
    if step > 1:
        peak = np.fmax.reduceat(stored.values.sum(axis=1), np.arange(0, count, step))
        keys.append((axes.plot(at, np.repeat(peak, 2), color=INK, lw=0.6)[0], "highest total"))
        caption += f" A step is the weighted mean of {step} hours."
    axes.set_ylim(bottom=min(0, np.nanmin(stored.values)))
    _name_hours(axes, stored)
    handles, names = zip(*keys, strict=True)
    add_legend(axes, handles=handles, labels=names, ncols=3)
    return Picture("stored_energy", caption, axes.figure)


def _hours_a_column(count: int) -> int:
    step = ceil(count / _MOST_COLUMNS)
    return 24 * ceil(step / 24) if step > 4 else step  # parts of days would make stripes


def _steps(count: int, step: int) -> Any:
    """The left and right edge of each column of `step` hours."""
    return np.repeat(np.append(np.arange(0, count, step), count) - 0.5, 2)[1:-1]


def _name_hours(axes: Any, series: Series) -> None:
    """The hours stand at 0, 1, 2 and so on, whichever were chosen."""
    count = len(series.hours)
    least = ceil(count / _MOST_TICKS)
    at = range(0, count, next((n for n in (1, 2, 3, 6, 12) if n >= least), 24 * ceil(least / 24)))
    names = ["\n".join([str(series.hours[row]), *series.snapshot(row).split(" ", 1)]) for row in at]
    axes.set_xticks(at, [name.strip() for name in names], size=7)
    axes.set(xlim=(-0.5, count - 0.5), xlabel="hour")
