"""Figures of the objective against each key of a grid."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from gridbound.benchmark.grids import point_text
from gridbound.benchmark.report.figures import Style, add_legend, panel_title, panels_of, styles_of
from gridbound.benchmark.scores import Contest
from gridbound.decomposition.parameters import described
from gridbound.reports.style import label
from gridbound.studies import Table

MOST_PANELS = 24
_MOST_TICKS, _WIDE_RANGE = 8, 50

Row = dict[str, Any]


@dataclass
class Panel:
    """The rows of the summary for one key, by their line and then by the key's value."""

    title: str
    key: str
    is_maximised: bool
    of_fronts: bool
    lines: dict[str, dict[Any, list[Row]]] = field(default_factory=dict)

    def add(self, line: str, value: Any, row: Row) -> None:
        plain = described(value)
        place = plain if type(plain) in (int, float) else str(plain)
        self.lines.setdefault(line, {}).setdefault(place, []).append(row)


def param_panels(contests: Sequence[Contest], summary: Table) -> list[Panel]:
    """A panel for each instance and parameter, with a line for each method."""
    panels: dict[tuple[Any, ...], Panel] = {}
    for contest, row in _rows(contests, summary):
        point = contest.param_points[row["contender"]]
        for key, value in point.values.items():
            _panel(panels, contest.name, key, contest, row).add(point.of, value, row)
    return list(panels.values())


def settings_panels(contests: Sequence[Contest], summary: Table) -> list[Panel]:
    """A panel for each instance and setting, with a line for each contender and other settings."""
    panels: dict[tuple[Any, ...], Panel] = {}
    for contest, row in _rows(contests, summary):
        if row["hypervolume"] is not None:  # each point measures it from its own reference
            continue
        point = contest.settings_point
        for key, value in point.values.items():
            others = point_text({name: each for name, each in point.values.items() if name != key})
            line = ", ".join(filter(None, (row["contender"], others)))
            _panel(panels, f"{contest.study} {point.of}", key, contest, row).add(line, value, row)
    return list(panels.values())


def _rows(contests: Sequence[Contest], summary: Table) -> Iterator[tuple[Contest, Row]]:
    """The rows of the summary that have a figure to draw, each with its instance."""
    by_name = {(each.study, each.instance): each for each in contests}
    for row in summary:
        has_figure = row["median"] is not None or row["hypervolume"] is not None
        if has_figure and (contest := by_name.get((row["study"], row["instance"]))):
            yield contest, row


def _panel(
    panels: dict[tuple[Any, ...], Panel], title: str, key: str, contest: Contest, row: Row
) -> Panel:
    of_fronts = row["hypervolume"] is not None
    if (name := (title, key, of_fronts)) not in panels:
        is_maximised = of_fronts or any(score.sign < 0 for score in contest.scores)
        panels[name] = Panel(title, key, is_maximised, of_fronts)
    return panels[name]


def sensitivity_figure(panels: Sequence[Panel]) -> Figure:
    figure, all_axes = panels_of(len(panels))
    styles = styles_of(line for panel in panels for line in panel.lines)
    for panel, axes in zip(panels, all_axes, strict=True):
        places = _places(panel, axes)
        for line, rows in panel.lines.items():
            _draw_line(axes, panel, {places[v]: rows[v] for v in places if v in rows}, styles[line])
        unit = next(r["unit"] for own in panel.lines.values() for rs in own.values() for r in rs)
        measure = "hypervolume" if panel.of_fronts else f"objective, {unit}".strip(", ")
        axes.set(title=panel_title(panel.title), xlabel=label(panel.key), ylabel=label(measure))
        axes.grid()
    add_legend(figure)
    return figure


def _places(panel: Panel, axes: Any) -> dict[Any, float]:
    """Sets up the horizontal axis, and returns where each value stands on it, from the left."""
    values = list(dict.fromkeys(value for rows in panel.lines.values() for value in rows))
    if any(isinstance(each, str) for each in values):
        names = list(map(label, values))
        slant = {"rotation": 30, "ha": "right"} if sum(map(len, names)) > 30 else {}
        axes.set_xticks(range(len(values)), names, **slant)
        return {value: at for at, value in enumerate(values)}
    values.sort()
    if len(values) > 2 and values[-1] >= _WIDE_RANGE * values[0] > 0:
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(values) <= _MOST_TICKS:
        axes.set_xticks(values, [f"{each:g}" for each in values])
    return {value: value for value in values}


def _draw_line(axes: Any, panel: Panel, rows: dict[float, list[Row]], style: Style) -> None:
    column, pick = (
        "hypervolume" if panel.of_fronts else "median",
        max if panel.is_maximised else min,
    )
    best = [pick(own, key=lambda row: row[column]) for own in rows.values()]
    axes.plot(list(rows), [row[column] for row in best], marker="o", ms=4, **style)
    dots = [(place, row[column]) for place, own in rows.items() for row in own]
    axes.scatter(*zip(*dots, strict=True), s=9, color=style["color"], alpha=0.45, lw=0)
    if not panel.of_fronts:
        ends = ([row[key] for row in best] for key in ("lower_quartile", "upper_quartile"))
        low, high = np.array(list(ends), dtype=float)
        axes.vlines(list(rows), low, high, color=style["color"], lw=1, alpha=0.7)
