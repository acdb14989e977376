"""Draws the network: what was done to each line, and how it is loaded."""

from collections import Counter
from math import ceil
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.spatial import KDTree

from gridbound.reports.labels import ALL_NAMED_UP_TO, label_buses
from gridbound.reports.layout import parted, positions
from gridbound.reports.plotting import VECTORS_UP_TO
from gridbound.reports.scale import Scale
from gridbound.reports.style import BLUE, GREEN, GREY, INK, PURPLE, SKY, WIDTH_IN, label
from gridbound.studies import Diagram, View

# Lightly loaded lines stay grey, so that the buses' colours stand out.
_LOADING = LinearSegmentedColormap.from_list(
    "loading",
    [(0, "#c9ced4"), (0.3, "#bfc0bd"), (0.55, "#e0b040"), (0.8, "#d55e00"), (1, "#7a0c10")],
)
_LOAD_SCALE = Normalize(0, 100)
_UNRATED = "#6b7280"
# A line that carries power gets a band around it. One that carries no AC power is dashed.
_BANDS = {"built": GREEN, "closed": GREEN, "compensated": SKY, "congested": "#e64ba0"}
_DASHED = {"open": GREY, "retired": BLUE, "opened": BLUE, "out": PURPLE, "link": GREEN}
_MARKS = {
    "built": "P",
    "closed": "P",
    "retired": "x",
    "opened": "x",
    "out": "X",
    "compensated": "D",
}
_STATE_NAMES = {"opened": "switched open", "closed": "switched closed", "out": "fault or outage"}
_STATE_NAMES |= {"compensated": "with a TCSC", "link": "DC link"}
_ROLES = {"plain": "o", "source": "s", "wind": "D", "dark": "o", "from": "^", "to": "v"}
_ROLE_NAMES = {"source": "generation", "dark": "dark", "from": "source", "to": "sink"}
_ROLE_NAMES |= {"wind": "wind or other variable output"}
_TITLE_IN, _KEY_ROW_IN, _SCALES_IN, _KEYS_ACROSS = 0.2, 0.2, 0.65, 5
_COVERED, _APART = 0.09, 1.25
"""The least share of a large network's area that its buses cover, and their distance in sizes."""


def network_figure(diagram: Diagram) -> Figure:
    """A panel for each view. Its coordinates are points on the page, so all sizes are known."""
    views, count = diagram.views, len(diagram.buses)
    given = list(zip(diagram.x, diagram.y, strict=True)) or None
    start, end = ([bus for view in views for bus in getattr(view, k)] for k in ("start", "end"))
    points = positions(count, start, end, given)
    across = min(len(views), 3 if count <= 16 and len(views) != 4 else 2 if count <= 40 else 1)
    down, width_in = ceil(len(views) / across), WIDTH_IN / across
    extent = np.ptp(points, axis=0) + (0.04 + 0.08 * across) * (np.ptp(points, axis=0).max() or 1)
    tallest = 1.15 if len(views) == 1 and count > 40 else 0.7 if across == 1 else 1
    height_in = width_in * float(np.clip(extent[1] / extent[0], 0.35, tallest))
    corner = 72 * np.array([width_in, height_in])
    points = (points - (points.min(axis=0) + points.max(axis=0)) / 2) * (corner / extent).min()
    size = _bus_size(points, float(np.prod(extent * (corner / extent).min())))
    points = parted(points + corner / 2, _APART * size, corner)
    scale, keys = Scale.for_colours([each for view in views for each in view.values]), _keys(views)
    row_in = height_in + _TITLE_IN * any(view.title for view in views)
    tall_in = _SCALES_IN + down * row_in + _KEY_ROW_IN * ceil(len(keys) / _KEYS_ACROSS) + 0.1
    figure, names = Figure((WIDTH_IN, tall_in)), diagram.names or list(map(str, diagram.buses))
    for at, view in enumerate(views):
        bottom_in = _SCALES_IN + (down - 1 - at // across) * row_in
        box = at % across / across, bottom_in / tall_in, 1 / across, height_in / tall_in
        axes = figure.add_axes(box, xlim=(0, corner[0]), ylim=(0, corner[1]))
        axes.set_title(label(view.title), pad=2)
        axes.set_axis_off()
        marks = _draw_lines(axes, view, points)
        fills = _draw_buses(axes, view, points, size, scale)
        label_buses(axes, view, names, points, size, fills, marks)
    if keys:
        figure.legend(handles=keys, loc="upper center", ncols=min(len(keys), _KEYS_ACROSS))
    _draw_scales(figure, views, scale)
    return figure


def _bus_size(points: Any, area: float) -> float:
    """In points: large enough to show a colour, and small enough to leave most lines in sight."""
    least = min(np.sqrt(_COVERED * area / len(points)), 11)
    points = np.unique(points, axis=0)
    nearest = KDTree(points).query(points, k=2)[0][:, 1]
    return float(np.clip((0.5 if len(points) <= 40 else 0.62) * np.median(nearest), least, 14))


def _draw_lines(axes: Any, view: View, points: Any) -> Any:
    """Returns the places of the marks on them."""
    paths, states = _paths(view, points), np.array(view.states, dtype=str)
    flow, loading = (np.array(each, dtype=float) for each in (view.flow, view.loading))
    thin = np.clip(12 / np.sqrt(len(points)), 0.25, 0.9)
    widths = thin * (1 + 2.2 * np.nan_to_num(flow) / (np.nan_to_num(flow).max(initial=0) or 1))
    colours = _LOADING.with_extremes(bad=_UNRATED)(_LOAD_SCALE(np.ma.masked_invalid(100 * loading)))
    is_dashed = np.isin(states, list(_DASHED))

    def draw(chosen: Any, **style: Any) -> None:
        is_many = len(chosen) > VECTORS_UP_TO
        axes.add_collection(LineCollection(list(paths[chosen]), rasterized=is_many, **style))

    for state in sorted(set(view.states)):
        own = np.flatnonzero(states == state)
        if state in _BANDS:
            style = {"linewidths": widths[own] + 3.5, "alpha": 0.55, "capstyle": "round"}
            draw(own, colors=_BANDS[state], zorder=1, **style)
        if state in _DASHED:
            width = {"open": thin, "link": np.maximum(widths[own], 1.2)}.get(state, 1.2)
            draw(own, colors=_DASHED[state], linewidths=width, linestyles=(0, (3, 2)), zorder=2.5)
        if state in _MARKS:
            colour = (_DASHED | _BANDS)[state]
            axes.plot(
                *paths[own, 1].T,
                _MARKS[state],
                color=colour,
                ms=5,
                mew=1.3 * (_MARKS[state] == "x"),
                zorder=5,
            )
    order = np.argsort(np.nan_to_num(loading), kind="stable")  # the most loaded on top
    solid = order[~is_dashed[order]]
    draw(solid, colors=colours[solid], linewidths=widths[solid], zorder=2)
    return paths[np.isin(states, list(_MARKS)), 1]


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


def _draw_buses(axes: Any, view: View, points: Any, size: float, scale: Scale | None) -> Any:
    """Returns their colours."""
    roles, fills = np.array(view.roles), np.ones((len(points), 4))
    if scale and view.values:
        fills = scale.colours(view.values)
    else:
        fills[roles == "wind"] = to_rgba(SKY)
    fills[roles == "dark"] = 0.13, 0.13, 0.13, 1
    for role in sorted(set(view.roles)):
        is_own = roles == role
        side = max(1.5 * size, 9) if role in ("from", "to") else size
        side = max(0.92 * side, 4 * (is_own.sum() <= 30)) if role == "source" else side
        side = max(0.9 * side, 4 * (is_own.sum() <= 60)) if role == "wind" else side
        axes.scatter(
            *points[is_own].T,
            s=side**2,
            c=fills[is_own],
            marker=_ROLES[role],
            edgecolors=INK,
            linewidths=min(side / 18, 0.8) * (side > 2.5 or not scale),
            # Where buses have no colour to show, the lines of a large network matter more.
            zorder=(3 if role == "plain" else 4) if side > 2.5 or scale else 1.5,
            rasterized=len(points) > VECTORS_UP_TO,
        )
    return fills


def _keys(views: list[View]) -> list[Line2D]:
    states, roles = ({each for v in views for each in getattr(v, k)} for k in ("states", "roles"))
    keys = []
    for state in (each for each in (*_BANDS, *_DASHED) if each in states):
        style: dict[str, Any] = (
            {"lw": 4.5, "alpha": 0.55} if state in _BANDS else {"ls": (0, (3, 2))}
        )
        style |= {"color": (_BANDS | _DASHED)[state], "marker": _MARKS.get(state), "ms": 5}
        keys.append(Line2D([], [], label=_STATE_NAMES.get(state, state), **style))
    for role in (each for each in _ROLE_NAMES if each in roles):
        fill = {"dark": INK, "wind": "white" if views[0].values else SKY}.get(role, "white")
        style = {"marker": _ROLES[role], "mfc": fill, "mec": INK}
        keys.append(Line2D([], [], ls="", label=_ROLE_NAMES[role], **style))
    if len(views[0].roles) > ALL_NAMED_UP_TO and any(v is not None for v in views[0].values):
        name = f"bus: {label(views[0].values_name.split(',')[0])}"
        keys.append(Line2D([], [], color=INK, lw=0.5, label=name))
    return keys


def _draw_scales(figure: Figure, views: list[View], scale: Scale | None) -> None:
    has_loading = any(each is not None for view in views for each in view.loading)
    tall = figure.get_figheight()

    def room(left: float, width: float) -> dict[str, Any]:
        box = left if scale and has_loading else 0.5 - width / 2, 0.42 / tall, width, 0.1 / tall
        return {"cax": figure.add_axes(box), "orientation": "horizontal"}

    bars = []
    if scale:
        bars.append(scale.colour_bar(figure, label(views[0].values_name), **room(0.06, 0.54)))
    if has_loading:
        name = f"{'mean ' * views[0].values_name.startswith('mean')}loading, % of rating"
        colours = ScalarMappable(_LOAD_SCALE, _LOADING)
        bars.append(
            figure.colorbar(colours, label=name, ticks=range(0, 101, 25), **room(0.68, 0.26))
        )
    for bar in bars:
        bar.ax.tick_params(labelsize=7)
