"""Draws the network: what was done to each line, and how it is loaded."""

from collections import Counter
from math import ceil
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from gridbound.reports.layout import positions
from gridbound.reports.style import BLUE, GREEN, GREY, INK, PURPLE, SKY, WIDTH_IN, label, new_figure
from gridbound.studies import Diagram, View

_LOADING = LinearSegmentedColormap.from_list(
    "loading", ["#c9ced4", "#e0b040", "#d55e00", "#7a0c10"]
)
_SHADE = LinearSegmentedColormap.from_list("shade", colormaps["Blues"](np.linspace(0.05, 0.95, 9)))
_LOAD_SCALE = Normalize(0, 100)
_UNRATED = "#6b7280"
# A line that carries power gets a band around it. One that carries none is dashed.
_BANDS = {"built": GREEN, "closed": GREEN, "compensated": SKY}
_DASHED = {"open": GREY, "retired": BLUE, "opened": BLUE, "out": PURPLE}
_MARKS = {
    "built": "P",
    "closed": "P",
    "retired": "x",
    "opened": "x",
    "out": "X",
    "compensated": "D",
}
_STATE_NAMES = {"opened": "switched open", "closed": "switched closed", "out": "fault or outage"}
_STATE_NAMES |= {"compensated": "with a TCSC"}
_ROLES = {"plain": "o", "source": "s", "dark": "o", "from": "^", "to": "v"}
_ROLE_NAMES = {"source": "generation", "dark": "dark", "from": "source", "to": "sink"}
_NUMBERED_UP_TO, _VECTORS_UP_TO = 160, 5000
_INSIDE_UP_TO = 3
"""The longest name that is written within its bus. Longer ones stand above."""


def network_figure(diagram: Diagram) -> Figure:
    views, count = diagram.views, len(diagram.buses)
    given = list(zip(diagram.x, diagram.y, strict=True)) or None
    start, end = ([bus for view in views for bus in getattr(view, k)] for k in ("start", "end"))
    points = positions(count, start, end, given)
    across = min(len(views), 3 if count <= 16 and len(views) != 4 else 2 if count <= 40 else 1)
    down, width_in = ceil(len(views) / across), WIDTH_IN / across
    wide, high = np.ptp(points, axis=0) + 0.1 * (np.ptp(points, axis=0).max() or 1)
    height_in = width_in * float(np.clip(high / wide, 0.35, 0.7 if across == 1 else 1))
    figure = new_figure(down * (height_in + 0.2) + 0.95)
    panels = [figure.add_subplot(down, across, at + 1) for at in range(len(views))]
    size = _bus_size(points * 72 * min(width_in / wide, height_in / high))
    values = np.array([each for view in views for each in view.values], dtype=float)
    shade = None
    if np.isfinite(values).any():
        low, high = np.nanmin(values), np.nanmax(values)
        shade = Normalize(low, max(high, low + 1e-3 * (1 + abs(low))))
    for view, axes in zip(views, panels, strict=True):
        _draw_lines(axes, view, points)
        _draw_buses(axes, view, points, size, shade, diagram.names or list(map(str, diagram.buses)))
        axes.set(title=label(view.title), aspect="equal", adjustable="datalim")
        axes.margins(0.06)
        axes.set_axis_off()
    _explain(figure, panels, views, shade)
    return figure


def _bus_size(points: Any) -> float:
    """In points: small enough to leave most lines in sight."""
    points = np.unique(points, axis=0)
    nearest = KDTree(points).query(points, k=2)[0][:, 1]
    return float(np.clip((0.5 if len(points) <= 40 else 0.62) * np.median(nearest), 0.8, 14))


def _draw_lines(axes: Any, view: View, points: Any) -> None:
    paths, states = _paths(view, points), np.array(view.states, dtype=str)
    flow, loading = (np.array(each, dtype=float) for each in (view.flow, view.loading))
    thin = np.clip(12 / np.sqrt(len(points)), 0.25, 0.9)
    widths = thin * (1 + 2.2 * np.nan_to_num(flow) / (np.nan_to_num(flow).max(initial=0) or 1))
    colours = _LOADING.with_extremes(bad=_UNRATED)(_LOAD_SCALE(np.ma.masked_invalid(100 * loading)))
    is_dashed = np.isin(states, list(_DASHED))

    def draw(chosen: Any, **style: Any) -> None:
        is_many = chosen.sum() > _VECTORS_UP_TO
        axes.add_collection(LineCollection(list(paths[chosen]), rasterized=is_many, **style))

    for state in set(view.states):
        is_own = states == state
        if state in _BANDS:
            draw(
                is_own, colors=_BANDS[state], linewidths=widths[is_own] + 3.5, alpha=0.55, zorder=1
            )
        if state in _DASHED:
            width = thin if state == "open" else 1.2
            draw(is_own, colors=_DASHED[state], linewidths=width, linestyles=(0, (3, 2)), zorder=2)
        if state in _MARKS:
            colour = (_DASHED | _BANDS)[state]
            axes.plot(
                *paths[is_own, 1].T,
                _MARKS[state],
                color=colour,
                ms=5,
                mew=1.3 * (_MARKS[state] == "x"),
                zorder=5,
            )
    draw(~is_dashed, colors=colours[~is_dashed], linewidths=widths[~is_dashed], zorder=2)


def _paths(view: View, points: Any) -> Any:
    """Three points each. Circuits of one corridor bend apart at the middle."""
    corridors = [(min(ends), max(ends)) for ends in zip(view.start, view.end, strict=True)]
    total, seen, offsets = Counter(corridors), Counter[Any](), []
    for corridor in corridors:
        offsets.append((seen[corridor] - (total[corridor] - 1) / 2) / max(total[corridor], 3))
        seen[corridor] += 1
    start, end = points[np.array(corridors, dtype=int).reshape(-1, 2).T]
    sideways = (end - start)[:, ::-1] * [-1, 1] * 0.55 * np.array(offsets).reshape(-1, 1)
    return np.stack([start, (start + end) / 2 + sideways, end], axis=1)


def _draw_buses(
    axes: Any, view: View, points: Any, size: float, shade: Normalize | None, names: list[str]
) -> None:
    roles, fills = np.array(view.roles), np.ones((len(points), 4))
    if shade and view.values:
        values = np.ma.masked_invalid(np.array(view.values, dtype=float))
        fills = _SHADE.with_extremes(bad="white")(shade(values))
    fills[roles == "dark"] = 0.13, 0.13, 0.13, 1
    for role in sorted(set(view.roles)):
        is_own = roles == role
        side = max(1.5 * size, 9) if role in ("from", "to") else size
        side = max(side, 4) if role == "source" and is_own.sum() <= 30 else side
        axes.scatter(
            *points[is_own].T,
            s=side**2,
            c=fills[is_own],
            marker=_ROLES[role],
            edgecolors=INK,
            linewidths=min(side / 14, 0.8) * (side > 2.5 or not shade),
            zorder=(3 if role == "plain" else 4) if side > 2.5 else 1.5,
            rasterized=is_own.sum() > _VECTORS_UP_TO,
        )
    if len(points) <= _NUMBERED_UP_TO and size >= 6:
        fit_inside = all(name.isdecimal() or len(name) <= _INSIDE_UP_TO for name in names)
        style = {"ha": "center", "zorder": 6, "in_layout": False}
        for point, name, fill in zip(points, names, fills, strict=True):
            if fit_inside:
                colour = "white" if fill[:3].mean() < 0.5 else INK
                height = min(0.62 * size, 1.4 * size / len(name))
                axes.text(
                    *point, label(name), color=colour, size=height, va="center_baseline", **style
                )
            else:
                above = {"xytext": (0, 0.6 * size), "textcoords": "offset points", "va": "bottom"}
                axes.annotate(label(name), point, color=INK, size=0.5 * size, **above, **style)


def _explain(figure: Figure, panels: list[Any], views: list[View], shade: Normalize | None) -> None:
    states, roles = ({each for v in views for each in getattr(v, k)} for k in ("states", "roles"))
    keys = []
    for state in (each for each in (*_BANDS, *_DASHED) if each in states):
        style: dict[str, Any] = (
            {"lw": 4.5, "alpha": 0.55} if state in _BANDS else {"ls": (0, (3, 2))}
        )
        style |= {"color": (_BANDS | _DASHED)[state], "marker": _MARKS.get(state), "ms": 5}
        keys.append(Line2D([], [], label=_STATE_NAMES.get(state, state), **style))
    for role in (each for each in _ROLE_NAMES if each in roles):
        style = {"marker": _ROLES[role], "mfc": INK if role == "dark" else "white", "mec": INK}
        keys.append(Line2D([], [], ls="", label=_ROLE_NAMES[role], **style))
    if keys:
        figure.legend(handles=keys, loc="outside upper center", ncols=min(len(keys), 6))
    scales = [(ScalarMappable(shade, _SHADE), label(views[0].values_name))] * bool(shade)
    if any(each is not None for view in views for each in view.loading):
        scales.append((ScalarMappable(_LOAD_SCALE, _LOADING), "loading, % of rating"))
    for at, (scale, name) in enumerate(scales):
        left, tall = 0.5 - 0.2 * len(scales) + 0.4 * at + 0.04, figure.get_figheight()
        room = figure.add_axes((left, 0.42 / tall, 0.32, 0.08 / tall))
        bar = figure.colorbar(scale, cax=room, orientation="horizontal", label=name)
        bar.ax.tick_params(labelsize=7)
        bar.ax.locator_params(nbins=4)
        bar.solids.set_rasterized(False)  # type: ignore[union-attr]
        bar.solids.set_edgecolor("face")  # type: ignore[union-attr]
    below = 0.55 / figure.get_figheight() * bool(scales)
    figure.set_layout_engine("constrained", rect=(0, below, 1, 1 - below))
