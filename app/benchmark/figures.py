"""Convergence curves and performance profiles, as SVG."""

from collections.abc import Sequence
from math import ceil, inf
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from gridbound.benchmark.scores import Contest, has_fronts
from gridbound.benchmark.statistics import convergence, profiles
from gridbound.reports.style import new_figure, saved, styled
from gridbound.terminal import printable

_ACROSS = 3
_DASHES = "-", "--", "-.", ":"


@styled()
def convergence_svg(contests: Sequence[Contest]) -> str:
    figure, panels = _panels(len(contests))
    for contest, axes in zip(contests, panels, strict=True):
        end = max((score.row[contest.effort] or 0 for score in contest.scores), default=0)
        for number, (name, seeds) in enumerate(contest.contenders.items()):
            if not has_fronts(seeds):
                efforts, curves = convergence(contest, seeds)
                efforts = np.append(efforts, [end] * bool(len(efforts)))
                low, median, high = 100 * np.column_stack([curves, curves[:, -1:]])
                style = _style(name, number, bool(np.isfinite(median).any()))
                axes.step(
                    efforts,
                    median,
                    where="post",
                    marker=".",
                    markevery=[-1] * bool(len(efforts)),
                    **style,
                )
                axes.fill_between(
                    efforts, low, high, step="post", color=style["color"], alpha=0.15, lw=0
                )
        axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
        axes.set_ylim(-0.004, max(axes.get_ylim()[1], 1))
        axes.yaxis.set_major_formatter("{x:g}")
        _finish(axes, contest.name, contest.effort, "short of the target, %")
    return _svg(figure)


@styled()
def profiles_svg(contests: Sequence[Contest]) -> str:
    studies = list(dict.fromkeys(contest.study for contest in contests))
    figure, panels = _panels(len(studies))
    for study, axes in zip(studies, panels, strict=True):
        ratios = profiles([contest for contest in contests if contest.study == study])
        end = 1.5 * max((r for each in ratios.values() for r in each if r < inf), default=1) + 1
        for number, (name, own) in enumerate(ratios.items()):
            steps = [1, *(ratio for ratio in own if ratio < inf), end]
            shares = 100 * np.searchsorted(own, steps, side="right") / len(own)
            axes.step(steps, shares, where="post", **_style(name, number))
        axes.set(xlim=(1, end), ylim=(-3, 103))
        _finish(axes, study, "times the least effort to target", "runs within it, %")
    return _svg(figure)


def _panels(count: int) -> tuple[Figure, list[Any]]:
    across, down = max(min(count, _ACROSS), 1), max(ceil(count / _ACROSS), 1)
    figure = new_figure(3 * down, 4 * across)
    return figure, [figure.add_subplot(down, across, place + 1) for place in range(count)]


def _style(name: str, number: int, is_drawn: bool = True) -> dict[str, str]:
    shown = printable(name if is_drawn else f"{name} (no answer)")
    return {"label": shown, "color": f"C{number % 10}", "linestyle": _DASHES[number % len(_DASHES)]}


def _finish(axes: Any, title: str, across: str, up: str) -> None:
    axes.set(title=printable(title), xlabel=across, ylabel=up)
    if any(len(line.get_xdata()) for line in axes.lines):
        axes.set_xscale("log")
        low, high = axes.get_xlim()
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 200 * low else (1,)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter(NullFormatter())
    if axes.lines:
        axes.legend(frameon=True, framealpha=0.7)
    axes.grid()


def _svg(figure: Figure) -> str:
    return saved(figure, "svg")[0].decode()
