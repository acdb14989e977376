"""The figures of each study, from its result alone."""

from collections.abc import Callable, Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from gridbound.reports.dispatch import dispatch_charts
from gridbound.reports.plotting import (
    VECTORS_UP_TO,
    Rows,
    add_legend,
    bar_axes,
    column,
    element_names,
    name_ticks,
    single_axes,
)
from gridbound.reports.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    INK,
    ORANGE,
    RED,
    Picture,
    label,
    new_figure,
)
from gridbound.studies import Result

_MOST_BARS = 25
_PICKS = {"cost-benefit": ("*", RED, 15), "robust": ("D", GREEN, 9), "given": ("s", ORANGE, 9)}
_PICKS |= {"unplanned": ("X", GREY, 9)}


def charts_of(result: Result) -> Iterator[Picture]:
    if result.study == "dispatch":
        yield from dispatch_charts(result)
    for table, draw in _CHARTS.get(result.study, {}).items():
        if rows := result.solution.get(table):
            yield draw(rows, result)
    if len(result.history) + len(result.bound_history) > 1:
        yield _progress(result)


def _progress(result: Result) -> Picture:
    axes = single_axes(xlabel="seconds", ylabel=label(f"objective, {result.unit}".strip(", ")))
    for rows, key, name, colour in (
        (result.history, "objective", "best answer", BLUE),
        (result.bound_history, "bound", "proven bound", RED),
    ):
        if rows:
            at, values = column(rows, "seconds"), column(rows, key)
            at, values = np.append(at, max(at[-1], result.seconds)), np.append(values, values[-1])
            marks = {"marker": "." * (len(at) < 200), "markevery": slice(0, -1)}
            axes.step(at, values, where="post", color=colour, label=name, **marks)
    axes.set_xlim(left=0)
    low, high = axes.get_ylim()
    if high - low < 1e-4 * (1 + abs(high)):  # they differ only by rounding
        axes.set_ylim(low - 0.01 * (1 + abs(low)), high + 0.01 * (1 + abs(high)))
    # A poor first answer would flatten all that follows.
    if result.objective and axes.get_ylim()[1] > 4 * result.objective > 0:
        least = min(np.min(line.get_ydata()) for line in axes.lines)
        axes.set_ylim(max(least, 0) - 0.1 * result.objective, 4 * result.objective)
    add_legend(axes)
    return Picture("progress", "The best answer and the bound over time.", axes.figure)


def _plan_front(rows: Rows, result: Result) -> Picture:
    figure = new_figure()
    for at, (key, name) in enumerate(
        (("fuel_cost", "fuel"), ("congestion_rent", "congestion rent"))
    ):
        names = {"xlabel": label(f"cost, {result.unit}".strip(", ")), "ylabel": f"{name}, $/h"}
        axes = figure.add_subplot(1, 2, at + 1, **names)
        axes.grid()
        axes.plot(column(rows, "cost"), column(rows, key), "o", ms=3.5, color=BLUE, label="front")
        for pick in result.solution.get("picks", ()):
            marker, colour, size = _PICKS[pick["pick"]]
            style = {"ms": size, "mec": colour, "mfc": "none", "mew": 1.4, "label": pick["pick"]}
            axes.plot(column([pick], "cost"), column([pick], key), marker, **style)
    add_legend(axes, handles=axes.lines, ncols=5)
    return Picture("front", "The Pareto front from two sides, with the picks.", figure)


def _restore_front(rows: Rows, result: Result) -> Picture:
    axes = single_axes(xlabel="operations", ylabel="losses, kW")
    operations, loss_kw, dark_kw = (
        column(rows, k) for k in ("operations", "loss_kw", "unserved_kw")
    )
    if np.ptp(dark_kw) > 0:
        dots = axes.scatter(operations, loss_kw, 22, dark_kw, cmap="viridis", label="front")
        axes.figure.colorbar(dots, label="unserved, kW")
    else:
        axes.plot(operations, loss_kw, "o", color=BLUE, label="front")
    chosen = (column([result.solution], key) for key in ("operations", "loss_kw"))
    axes.plot(*chosen, "*", ms=15, mec=RED, mfc="none", mew=1.4, label="the answer")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(axes)
    return Picture(
        "front", "The Pareto front of unserved load, operations and losses.", axes.figure
    )


def _faults(rows: Rows, result: Result) -> Picture:
    shown = rows[:_MOST_BARS]
    axes = bar_axes(shown, [row["fault"] for row in shown], "kW")
    for key, name, colour in (
        ("outage_kw", "dark at first", GREY),
        ("unserved_kw", "stays dark", RED),
    ):
        axes.barh(range(len(shown)), column(shown, key), color=colour, label=name)
    add_legend(axes)
    return Picture("faults", f"The worst {len(shown)} of {len(rows)} single faults.", axes.figure)


def _timeline(rows: Rows, result: Result) -> Picture:
    names = list(dict.fromkeys(row["load"] for row in rows))
    place = {name: at for at, name in enumerate(names)}
    lanes, minutes = np.array([place[row["load"]] for row in rows]), column(rows, "minute")
    lanes_in = 0.3 + 0.2 * min(len(names), _MOST_BARS)
    figure = new_figure(lanes_in + 2)
    above, below = figure.subplots(2, sharex=True, height_ratios=[lanes_in, 1.4])
    style = {"lw": min(9, 230 / len(names)), "rasterized": len(rows) > VECTORS_UP_TO}
    above.hlines(lanes, np.append(0, minutes[:-1]), minutes, color=BLUE, capstyle="butt", **style)
    if len(rows) <= 200:
        above.plot(minutes, lanes, "|", color=INK, ms=style["lw"] + 3, mew=0.6)
    name_ticks(above.yaxis, names, _MOST_BARS)
    above.set(ylim=(len(names) - 0.4, -0.6), ylabel="load")
    served = np.append(0, column(rows, "size").cumsum())
    below.step(np.append(0, minutes), served, where="post", color=BLUE)
    below.set(xlabel="minutes from the start of pick-up", ylabel="load restored", xlim=(0, None))
    for axes in (above, below):
        axes.grid()
    caption = "Which load the rising generation goes to. A block returns at the end of its bar."
    return Picture("timeline", caption, figure)


def _transfers(rows: Rows, result: Result) -> Picture:
    axes = single_axes(xlabel="outage, by branch", ylabel="transfer, MW")
    at, total_mw, plain_mw = (
        np.arange(len(rows)),
        *(column(rows, k) for k in ("total_mw", "without_tcsc_mw")),
    )
    has_devices = np.isfinite(plain_mw).any() and any(row["tcsc"] for row in rows)
    name = "with TCSCs" if has_devices else "each by itself"
    axes.bar(at, total_mw, color=ORANGE if has_devices else BLUE, label=name)
    if has_devices:
        axes.bar(at, plain_mw, color=BLUE, label="without")
    is_untried = np.array([row.get("status") == "not_tried" for row in rows], bool)
    if is_untried.any():
        untried = {"color": GREY, "clip_on": False, "label": "not tried"}
        axes.plot(at[is_untried], 0 * at[is_untried], "|", **untried)
    if (is_unsolved := np.isnan(total_mw) & ~is_untried).any():
        style = {"color": RED, "clip_on": False, "label": "no answer"}
        axes.plot(at[is_unsolved], 0 * at[is_unsolved], "x", **style)
    if result.objective is not None:
        left_out, count = len(result.solution.get("outages_left_out") or ()), len(rows) - 1
        under = f"{count - left_out} of {count}" if left_out else "all"
        axes.axhline(result.objective, color=INK, ls="--", lw=1, label=f"secure under {under}")
    axes.set_ylim(bottom=0)
    axes.grid(False, axis="x")
    name_ticks(axes.xaxis, [each or "none" for each in element_names(rows, "outage")], 20)
    add_legend(axes)
    return Picture("outages", "The most that can be wheeled under each outage.", axes.figure)


def _risk(rows: Rows, result: Result) -> Picture:
    axes, curves = (
        single_axes(3.6, xlabel="load lost, MW", ylabel="chance of losing more"),
        dict[str, Any](),
    )
    for row in result.solution.get("countermeasure_exceedance") or rows:
        curves.setdefault(row.get("name", "as it stands"), []).append(row)
    styles = zip(cycle((INK, *COLOURS)), cycle(("-", "--", "-.", ":")), curves.values())
    for colour, dashes, own in styles:
        loss_mw, chance, low, high = (
            column(own, k) for k in ("loss_mw", "exceedance", "low", "high")
        )
        axes.step(loss_mw, chance, where="post", color=colour, ls=dashes, lw=1.2)
        axes.fill_between(loss_mw, low, high, step="post", color=colour, alpha=0.15, lw=0)
    axes.set(yscale="log", ylim=(0.5 / result.solution["trials"], 1.1), xlim=(0, None))
    axes.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    if len(curves) > 1:
        names = list(map(label, curves))
        axes.figure.legend(axes.lines, names, loc="outside right upper")
    caption = f"The risk curve, with its {result.solution['confidence']:.0%} band."
    if intact_mw := result.solution.get("intact_loss_mw"):
        axes.axvline(intact_mw, color=INK, ls=":", lw=0.8)
        caption += f" The vertical line marks the {intact_mw:g} MW lost with nothing damaged."
    return Picture("risk", caption, axes.figure)


def _ranking(rows: Rows, result: Result) -> Picture:
    rows = [row for row in rows if row["risk"]] or rows
    shown, sites = rows[:_MOST_BARS], element_names(rows, "site")
    names = [f"site {site}, {row['component']}" for site, row in zip(sites, shown, strict=False)]
    axes, risk = (
        bar_axes(shown, names, label(f"share of the risk, {result.unit}")),
        column(shown, "risk"),
    )
    spread = np.abs([column(shown, "low") - risk, column(shown, "high") - risk])
    axes.barh(range(len(shown)), risk, xerr=spread, color=BLUE, error_kw={"lw": 0.8})
    return Picture("ranking", f"The {len(shown)} components most to blame.", axes.figure)


def _model_front(rows: Rows, result: Result) -> Picture:
    _, first, second, *others = rows[0]
    axes = single_axes(xlabel=label(first), ylabel=label(second))
    axes.plot(column(rows, first), column(rows, second), "o", color=BLUE, markersize=4)
    caption = "The Pareto front, in its first two objectives." if others else "The Pareto front."
    return Picture("front", caption, axes.figure)


_CHARTS: dict[str, dict[str, Callable[[Rows, Result], Picture]]] = {
    "plan": {"front": _plan_front},
    "restore": {"front": _restore_front, "faults": _faults},
    "pickup": {"schedule": _timeline},
    "transfer": {"cases": _transfers},
    "quake": {"exceedance": _risk, "ranking": _ranking},
    "model": {"front": _model_front},
}
"""By study, and by the table that each needs."""
