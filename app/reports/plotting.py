"""What the charts share: the columns of a table, and axes with names."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gridbound.reports.style import label, new_figure

Rows = Sequence[dict[str, Any]]
VECTORS_UP_TO = 5000
"""A figure holds more lines or points than this as an image."""
_LEVEL_NAMES_UP_TO = 6


def column(rows: Rows, name: str) -> Any:
    return np.array([row.get(name) for row in rows], dtype=float)


def element_names(rows: Rows, key: str) -> list[Any]:
    """A column of buses or branches, by name where the summary too shows names for numbers."""
    shown = key if key in getattr(rows, "shown", (key,)) else f"{key}_name"
    return [row.get(shown, row[key]) for row in rows]


def single_axes(height_in: float = 3.2, **labels: str) -> Any:
    axes = new_figure(height_in).add_subplot(**labels)
    axes.grid()
    return axes


def bar_axes(rows: Rows, names: list[str], across: str) -> Any:
    """Axes for a bar a row, the first on top."""
    axes = single_axes(1 + 0.19 * len(rows), xlabel=across)
    axes.set_yticks(range(len(rows)), list(map(label, names)))
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(False, axis="y")
    return axes


def name_ticks(axis: Any, names: Sequence[Any], most: int) -> None:
    """The items stand at 0, 1, 2 and so on."""
    if axis.axis_name == "x" and max(map(len, map(str, names))) > _LEVEL_NAMES_UP_TO:
        axis.set_tick_params(labelrotation=90)
    if len(names) <= most:
        axis.set_ticks(range(len(names)), list(map(label, names)))
        return
    axis.set_major_locator(MaxNLocator(most // 2, integer=True))
    named = FuncFormatter(lambda at, _: label(names[int(at)]) if 0 <= at < len(names) else "")
    axis.set_major_formatter(named)


def add_legend(axes: Any, **options: Any) -> None:
    axes.figure.legend(loc="outside upper center", **{"ncols": 4, **options})
