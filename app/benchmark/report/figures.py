"""Convergence curves, performance profiles and critical-difference diagrams."""

from collections.abc import Iterable, Sequence
from math import ceil, inf, sqrt
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from gridbound.benchmark.ranking import indistinct_groups
from gridbound.benchmark.scores import Contest, has_fronts
from gridbound.benchmark.statistics import LEVEL, convergence, profiles
from gridbound.reports.style import COLOURS, GREY, INK, WIDTH_IN, label, new_figure, saved, styled

Style = dict[str, Any]

_PANEL_IN = 2.3
_COLOURS = *COLOURS, INK
_DASHES = "-", "--", "-.", ":"
_MOST_IN_A_LEGEND, _MOST_RANKED = 28, 40
# In characters. The end of a name tells apart the points of a grid, so little is cut.
_LONGEST_NAME, _TITLE_LINE, _LEGEND_LINE = 90, 40, 100


def panels_of(count: int) -> tuple[Figure, list[Any]]:
    """A figure as wide as a page, or wider if it has too many panels for one."""
    across = max(min(count, 2), ceil(sqrt(count / 2)), 1)
    down = max(ceil(count / across), 1)
    height_in = _PANEL_IN * down if count > 1 else 3
    figure = new_figure(height_in, WIDTH_IN * max(across / 2, 1))
    return figure, [figure.add_subplot(down, across, place + 1) for place in range(count)]


def panel_title(name: str) -> str:
    return fill(label(name, _LONGEST_NAME), _TITLE_LINE)


def styles_of(names: Iterable[str]) -> dict[str, Style]:
    """A colour and dashes for each name, which it keeps in every panel."""
    return {
        name: {
            "label": label(name, _LONGEST_NAME),
            "color": _COLOURS[number % len(_COLOURS)],
            "linestyle": _DASHES[number % len(_DASHES)],
            "linewidth": 1.3,
        }
        for number, name in enumerate(dict.fromkeys(names))
    }


def add_legend(figure: Figure) -> None:
    """One legend below all panels. There is none for more lines than can be told apart."""
    by_name = {str(line.get_label()): line for axes in figure.axes for line in axes.lines}
    if 0 < len(names := list(by_name)) <= _MOST_IN_A_LEGEND:
        across = min(len(names), max(_LEGEND_LINE // (max(map(len, names)) + 8), 1))
        figure.set_figheight(figure.get_figheight() + 0.17 * ceil(len(names) / across))
        # Matplotlib would leave out a name that starts with an underscore.
        padded = [f" {each}" for each in names]
        figure.legend(list(by_name.values()), padded, loc="outside lower center", ncols=across)


def _contender_styles(contests: Sequence[Contest]) -> dict[str, Style]:
    return styles_of(name for each in contests for name in each.contenders)


def convergence_figure(contests: Sequence[Contest]) -> Figure:
    """A panel for each instance, with the shortfall of each contender against its effort."""
    (figure, panels), styles = panels_of(len(contests)), _contender_styles(contests)
    for contest, axes in zip(contests, panels, strict=True):
        end, unseen = max((s.row[contest.effort] or 0 for s in contest.scores), default=0), []
        for name, seeds in contest.contenders.items():
            if has_fronts(seeds):
                continue
            efforts, curves = convergence(contest, seeds)
            if not np.isfinite(curves[1]).any():
                unseen.append(name)
                continue
            efforts, style = np.append(efforts, end), styles[name]
            low, median, high = 100 * np.column_stack([curves, curves[:, -1:]])
            axes.step(efforts, median, where="post", marker=".", markevery=[-1], **style)
            band = {"color": style["color"], "alpha": 0.15, "lw": 0}
            axes.fill_between(efforts, low, high, step="post", **band)
        if unseen:
            remark = label(f"no median answer: {', '.join(unseen)}")
            axes.text(0.02, 0.12, remark, transform=axes.transAxes, size=7, in_layout=False)
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        axes.set_ylim(-0.004, max(1.5 * axes.dataLim.y1, 1))
        axes.yaxis.set_major_formatter("{x:g}")
        _finish(axes, contest.name, contest.effort, "short of the target, %")
    add_legend(figure)
    return figure


def profiles_figure(contests: Sequence[Contest]) -> Figure:
    """A panel for each study, with Dolan and Moré's profile of each contender."""
    studies = list(dict.fromkeys(contest.study for contest in contests))
    (figure, panels), styles = panels_of(len(studies)), _contender_styles(contests)
    for study, axes in zip(studies, panels, strict=True):
        ratios = profiles([contest for contest in contests if contest.study == study])
        end = 1.5 * max((r for each in ratios.values() for r in each if r < inf), default=1) + 1
        for name, own in ratios.items():
            steps = [1, *(ratio for ratio in own if ratio < inf), end]
            shares = 100 * np.searchsorted(own, steps, side="right") / len(own)
            axes.step(steps, shares, where="post", **styles[name])
        axes.set(xlim=(1, end), ylim=(-3, 103))
        _finish(axes, study, "times the least effort to target", "runs within it, %")
    add_legend(figure)
    return figure


def _finish(axes: Any, title: str, across: str, up: str) -> None:
    axes.set(title=panel_title(title), xlabel=across, ylabel=up)
    if any((np.asarray(line.get_xdata()) > 0).any() for line in axes.lines):
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        steps = (1, 2, 5) if high < 60 * low else (1,)
        axes.xaxis.set_major_locator(MaxNLocator(4) if high < 5 * low else LogLocator(subs=steps))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid()


def ranks_figure(tests: Sequence[dict[str, Any]], ranks: Sequence[dict[str, Any]]) -> Figure:
    """Demšar's critical-difference diagram for each of these rows of the table `friedman`."""
    longest = max(len(label(row["contender"], _LONGEST_NAME)) for row in ranks)
    figure = new_figure(width_in=max(WIDTH_IN, 3.3 + 0.125 * longest))  # names on both sides
    panels, lines = figure.subplots(len(tests), squeeze=False)[:, 0], []
    for test, axes in zip(tests, panels, strict=True):
        own = {r["contender"]: r["average_rank"] for r in ranks if r["measure"] == test["measure"]}
        lines.append(_draw_ranks(axes, test, dict(list(own.items())[:_MOST_RANKED])))
    figure.set_figheight(len(tests) * (0.75 + 0.17 * max(lines)))
    return figure


def _draw_ranks(axes: Any, test: dict[str, Any], ranks: dict[str, float]) -> float:
    """Draws ranks that are sorted, and returns the height in lines of text."""
    count, difference, places = test["contenders"], test["critical_difference"], [*ranks.values()]
    # Nemenyi's test follows only where Friedman's finds a difference.
    groups = indistinct_groups(places, difference if test["p"] <= LEVEL else inf)
    end, half = max(count, 1 + difference), ceil(len(ranks) / 2)
    first_line = 1.6 + 0.4 * len(groups)
    for at, (name, rank) in enumerate(ranks.items()):
        is_left = at < half
        edge, depth = (1 if is_left else end), first_line + min(at, len(ranks) - 1 - at)
        axes.plot([rank, rank, edge], [0, depth, depth], color=GREY, lw=0.9, clip_on=False)
        side = {"ha": "right" if is_left else "left", "va": "center", "size": 8}
        offset = {"xytext": (-4 if is_left else 4, 0), "textcoords": "offset points"}
        axes.annotate(f"{label(name, _LONGEST_NAME)} ({rank:.2f})", (edge, depth), **side, **offset)
    for number, (first, last) in enumerate(groups):
        bar = {"color": INK, "lw": 3, "solid_capstyle": "projecting", "clip_on": False}
        axes.plot([places[first], places[last]], [0.7 + 0.4 * number] * 2, **bar)
    bottom = first_line + half + 0.3
    axes.plot([1, 1 + difference], [bottom] * 2, "|-", color=INK, lw=1, clip_on=False)
    remark = {"ha": "center", "va": "top", "size": 8, "annotation_clip": False}
    axes.annotate(f"CD = {difference:.2f}", (1 + difference / 2, bottom + 0.3), **remark)
    axes.set(xlim=(1, end), ylim=(bottom + 1.2, 0), yticks=[])
    ticks = MaxNLocator(integer=True).tick_values(1, count)
    axes.set_xticks(sorted({1, *(each for each in ticks if 1 <= each <= count)}))
    axes.xaxis.tick_top()
    axes.spines[:].set_visible(False)
    axes.spines["top"].set(visible=True, bounds=(1, count))
    best = f", the best {len(ranks)} of {count}" if len(ranks) < count else ""
    axes.set_title(f"average rank by {test['measure']} (p = {test['p']:.3g}){best}")
    return bottom + 1.2


@styled()
def convergence_svg(contests: Sequence[Contest]) -> str:
    """The convergence curves as the text of an SVG file."""
    return saved(convergence_figure(contests), "svg")[0].decode()


@styled()
def profiles_svg(contests: Sequence[Contest]) -> str:
    """The performance profiles as the text of an SVG file."""
    return saved(profiles_figure(contests), "svg")[0].decode()
