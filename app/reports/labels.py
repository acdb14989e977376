"""Names the buses of a map: as many as fit without overlap, the most telling first."""

import warnings
from typing import Any
from unicodedata import east_asian_width

import numpy as np
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from gridbound.reports.style import INK, label
from gridbound.studies import View

ALL_NAMED_UP_TO = 160
"""A network with more buses gets only `_MOST_CALLOUTS` labels, which also give the bus's value."""
_MOST_CALLOUTS, _MOST_TRIED, _CALLOUTS_APART = 10, 300, 40
_INSIDE_UP_TO, _LONGEST_NAME = 3, 24
_LEAST_FONT, _FONT, _MARK_SIZE = 4, 6.5, 6
"""In points, as are all lengths here."""
_NEAR, _FAR = (1,), (5, 10, 16, 24, 34, 46, 62, 80)
_TURNS = np.radians([90, 270, 0, 180, 45, 135, 315, 225, *np.arange(22.5, 360, 45)])
_WAYS = np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])


def label_buses(
    axes: Any, view: View, names: list[str], points: Any, size: float, fills: Any, marks: Any
) -> None:
    """The axes' coordinates are points. No label covers another, or the `marks` on lines."""
    room = _Room(axes, points, size, marks)
    order = _most_telling(view)
    if len(points) > ALL_NAMED_UP_TO:
        _call_out(room, view, names, order)
        return
    fit_inside = all(name.isdecimal() or len(name) <= _INSIDE_UP_TO for name in names)
    for rank, bus in enumerate(order):
        name = label(names[bus], _LONGEST_NAME)
        font = min(0.62 * size, 1.3 * size / max(len(name), 1))
        colour = "white" if fills[bus, :3] @ [0.3, 0.59, 0.11] < 0.55 else INK
        if not (fit_inside and font >= _LEAST_FONT and room.write_inside(bus, name, font, colour)):
            room.write_beside(bus, name, _NEAR + _FAR * (rank < _MOST_CALLOUTS))


def _most_telling(view: View) -> list[int]:
    """Sources and sinks, the ends of changed lines, the extreme values, then by line loading."""
    ends, count = np.array([view.start, view.end], dtype=int), len(view.roles)
    is_changed = ~np.isin(view.states, ("in", "open", "congested", "link"))
    loading = np.zeros(count)
    for own in ends:
        np.fmax.at(loading, own, np.array(view.loading, dtype=float))
    values = np.array(view.values, dtype=float)
    rising = np.argsort(values, kind="stable")[: np.isfinite(values).sum()]
    if len(rising) and np.isclose(values[rising[0]], values[rising[-1]], atol=1e-6):
        rising = rising[:0]
    extremes = np.column_stack([np.argsort(-values, kind="stable")[: len(rising)], rising]).ravel()
    groups = (
        np.flatnonzero(np.isin(view.roles, ("from", "to"))),
        extremes[:2],
        ends[:, is_changed].T.ravel(),
        extremes,
        np.argsort(-loading, kind="stable"),
    )
    return list(dict.fromkeys(np.concatenate(groups).tolist()))


def _call_out(room: "_Room", view: View, names: list[str], order: list[int]) -> None:
    named: list[int] = []
    for rank, bus in enumerate(order[:_MOST_TRIED]):
        text = label(names[bus], _LONGEST_NAME)
        if view.values and (value := view.values[bus]) is not None:
            text += f": {value:,.0f}" if abs(value) >= 100 else f": {round(value, 4) + 0:.3g}"
        apart = np.hypot(*(room.points[named] - room.points[bus]).T).min(initial=np.inf)
        is_first = rank < 2  # these are named even where that hides other buses
        if (is_first or apart > _CALLOUTS_APART) and room.write_beside(bus, text, _FAR, is_first):
            named.append(bus)
        if len(named) == _MOST_CALLOUTS:
            break


class _Room:
    """What is taken of a panel. A box is its centre's x and y, and half its width and height."""

    def __init__(self, axes: Any, points: Any, size: float, marks: Any) -> None:
        self.points, self._axes, self._size = points, axes, size
        self._corner = np.array([axes.get_xlim()[1], axes.get_ylim()[1]])
        self._buses, self._marks = _boxes(points, size / 2), _boxes(marks, _MARK_SIZE / 2)
        self._labels = np.empty((0, 4))

    def write_inside(self, bus: int, text: str, font: float, colour: str) -> bool:
        box = _boxes(self.points[[bus]], _half_size(text, font))
        if is_free := not _overlaps(box, self._labels).any():
            self._write(box[0], text, size=font, color=colour)
        return is_free

    def write_beside(
        self, bus: int, text: str, gaps: tuple[int, ...], may_hide: bool = False
    ) -> bool:
        """Takes the nearest free place at one of the `gaps`. From a far one, a line leads back."""
        point, half = self.points[bus], _half_size(text, _FONT) + 1
        ways, gap = np.tile(_WAYS, (len(gaps), 1)), np.repeat(gaps, len(_WAYS))[:, None]
        outward = ways / np.abs(ways).max(axis=1, keepdims=True)
        anchors = point + outward * self._size / 2 + ways * gap
        boxes = _boxes(anchors + outward * half, half)
        is_free = ((boxes[:, :2] >= half) & (boxes[:, :2] <= self._corner - half)).all(axis=1)
        is_free &= _overlaps(boxes, np.vstack([self._labels, self._marks])) == 0
        hidden = np.where(is_free, _overlaps(boxes, self._buses), np.inf)
        best = hidden.argmin()
        if not is_free[best] or (hidden[best] and not may_hide):
            return False
        backing = {"boxstyle": "square,pad=0.1", "fc": "white", "alpha": 0.8, "lw": 0}
        self._write(boxes[best], text, size=_FONT, color=INK, bbox=backing)
        if gap[best, 0] not in _NEAR:
            rim = point + ways[best] * self._size / 2
            self._axes.plot(*np.transpose([rim, anchors[best]]), color=INK, lw=0.5, zorder=5.5)
        return True

    def _write(self, box: Any, text: str, **style: Any) -> None:
        self._labels = np.vstack([self._labels, box])
        self._axes.text(*box[:2], text, ha="center", va="center_baseline", zorder=6, **style)


def _boxes(centres: Any, half: Any) -> Any:
    return np.hstack([centres, np.broadcast_to(half, centres.shape)])


def _overlaps(boxes: Any, others: Any) -> Any:
    """How many of the others each box overlaps."""
    is_near = np.abs(boxes[:, None, :2] - others[:, :2]) < boxes[:, None, 2:] + others[:, 2:]
    return is_near.all(axis=2).sum(axis=1)


def _half_size(text: str, font: float) -> Any:
    # The viewer of an SVG may have wide letters that no font here has.
    narrow = "".join(each for each in text if east_asian_width(each) not in "WF")
    with warnings.catch_warnings(action="ignore"):
        measured = text_to_path.get_text_width_height_descent(
            narrow, FontProperties(size=font), False
        )
    return np.array([1.05 * measured[0] + 1.2 * font * (len(text) - len(narrow)), 1.25 * font]) / 2
