"""A scale for colours and axes that a few extreme values do not flatten."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

_SHADES = colormaps["YlGnBu"](np.linspace(0, 0.92, 12))
_FAR_BELOW, _FAR_ABOVE, _UNKNOWN = "#a85a10", "#e0107a", "#c4bcbc"
_TAIL = 0.25
"""The length of a compressed end, as a share of the linear part."""
_DEVIATIONS = 6
"""How far from the median the usual values go, in median absolute deviations."""
_MOST_SAMPLES, _TICKS_APART, _ZERO = 200_000, 0.085, 1e-6


@dataclass(frozen=True, eq=False)
class Scale:
    """Maps `knots` to `places` from 0 to 1, and is linear between them.

    It is linear over the usual values, and logarithmic beyond, so that nothing is cut off.
    """

    knots: Any
    places: Any
    linear: tuple[float, float]

    @classmethod
    def for_colours(cls, values: Any) -> Self | None:
        """Compresses sooner, since the eye tells fewer colours apart than places on an axis."""
        return cls.of(values, slack=0.2)

    @classmethod
    def of(cls, values: Any, slack: float = 0.5) -> Self | None:
        """Returns None if no value is known. Any within `slack` times the median of it is usual."""
        values = np.asarray(values, dtype=float).ravel()
        if not len(values := values[np.isfinite(values)]):
            return None
        least, most = float(values.min()), float(values.max())
        if most - least < (rounding := 1e-4 * abs(most) + _ZERO):
            half = 0.01 * (1 + abs(most))
            return cls(most + np.array([-half, half]), np.arange(2.0), (most - half, most + half))
        low, high = _usual_range(values, rounding, slack)
        width = min(high, most) - max(low, least)
        # An end is compressed only where that saves much room.
        low = least if low - least < 2 * slack * width else low
        high = most if most - high < 2 * slack * width else high
        steps, knots, places = np.linspace(0, 1, 17)[1:], [low, high], [0.0, 1.0]
        for edge, far, start, sign in ((low, low - least, 0, -1), (high, most - high, 1, 1)):
            if far > 0:
                unit = _TAIL * width
                knots += [*edge + sign * unit * np.expm1(steps * np.log1p(far / unit))]
                places += [*start + sign * _TAIL * steps]
        at = np.sort(places)
        return cls(np.sort(knots), (at - at[0]) / np.ptp(at), (low, high))

    def forward(self, values: Any) -> Any:
        return _through(values, self.knots, self.places)

    def inverse(self, places: Any) -> Any:
        return _through(places, self.places, self.knots)

    def colours(self, values: Any) -> Any:
        """RGBA from 0 to 1. A compressed end has a hue of its own, and NaN is grey."""
        return self._colour_map()(self.forward(values))

    def remark(self, name: str = "scale") -> str:
        """A sentence for a caption, if an end is compressed."""
        ends = [f"{side} {_text(edge)}" for side, edge in self._bends().items()]
        return f" The {name} is compressed {' and '.join(ends)}." if ends else ""

    def colour_bar(self, figure: Any, name: str, **options: Any) -> Any:
        shades = ScalarMappable(Normalize(0, 1), self._colour_map())
        bar = figure.colorbar(shades, label=name, **options)
        ticks = self._ticks()
        bar.set_ticks(self.forward(ticks), labels=list(map(_text, ticks)))
        return bar

    def apply_to(self, axes: Any) -> None:
        """Makes it the vertical scale of a chart, and tints the compressed ends."""
        if bends := self._bends():
            axes.set_yscale("function", functions=(self.forward, self.inverse))
            axes.set_yticks(ticks := self._ticks(), list(map(_text, ticks)))
        limits = self.inverse(np.array([-0.04, 1.04]))
        for side, edge in bends.items():
            axes.axhspan(edge, limits[int(side == "above")], color="#f6f1e7", lw=0, zorder=0)
        axes.set_ylim(limits)

    def _colour_map(self) -> Any:
        first, last = self.forward(self.linear).round(9).clip(0, 1)
        places = np.linspace(first, last, len(_SHADES))
        stops: list[Any] = list(zip(places, _SHADES, strict=True))
        if "below" in self._bends():
            stops.insert(0, (0, _FAR_BELOW))
        if "above" in self._bends():
            stops.append((1, _FAR_ABOVE))
        return LinearSegmentedColormap.from_list("shades", stops).with_extremes(bad=_UNKNOWN)

    def _bends(self) -> dict[str, float]:
        ends = zip(("below", "above"), self.linear, self.knots[[0, -1]], strict=True)
        return {side: edge for side, edge, end in ends if edge != end}

    def _ticks(self) -> Any:
        """The far ends, round values of the linear part, and powers of ten: those that fit."""
        least, most = self.knots[[0, -1]]
        low, high = self.linear
        ends = [each for each in (least, most) if each not in self.linear]
        even = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high)
        powers = [0, *np.outer(10.0 ** np.arange(10), [1, -1]).ravel()]
        wanted = [*ends, *(each for each in even if low - 1e-9 <= each <= high + 1e-9)]
        wanted += [each for each in powers if least < each < low or high < each < most]
        ticks: list[float] = []
        for each in wanted:
            if (np.abs(self.forward(ticks) - self.forward(each)) > _TICKS_APART).all():
                ticks.append(float(f"{each:.3g}") if each in ends and abs(each) < 100 else each)
        return np.sort(ticks)


def _usual_range(values: Any, rounding: float, slack: float) -> tuple[float, float]:
    """Round limits around the values that are near the median."""
    # The highest may be the value of lost load, at any number of buses and hours.
    sample = values[values < values.max() - rounding / 2]
    if len(sample) > _MOST_SAMPLES:
        sample = np.random.default_rng(0).choice(sample, _MOST_SAMPLES)
    middle = float(np.median(sample))
    away = np.abs(sample - middle)
    reach = max(_DEVIATIONS * float(np.median(away)), slack * abs(middle))
    usual = values[np.abs(values - middle) <= reach]
    if np.ptp(usual) < 1e-3 * abs(middle) + _ZERO:  # most are alike, so the nearest others count
        others = away[away > max(reach, _ZERO)]
        reach = _DEVIATIONS * np.quantile(others, 0.25) if len(others) else np.inf
        usual = values[np.abs(values - middle) <= reach]
    step = 10 ** np.floor(np.log10(np.ptp(usual) / 2))
    return np.floor(usual.min() / step) * step, np.ceil(usual.max() / step) * step


def _through(values: Any, given: Any, wanted: Any) -> Any:
    """Linear interpolation that goes on beyond both ends."""
    values = np.asarray(values, dtype=float)
    slopes = np.diff(wanted) / np.diff(given)
    below, above = np.minimum(values - given[0], 0), np.maximum(values - given[-1], 0)
    return np.interp(values, given, wanted) + slopes[0] * below + slopes[-1] * above


def _text(value: float) -> str:
    text = f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0:.5g}"
    return text.replace("-", "\N{MINUS SIGN}")
