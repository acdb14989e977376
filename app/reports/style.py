"""One look for every figure, and the files that it is saved as."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from io import BytesIO
from typing import Any

from matplotlib import font_manager, rc_context, rcParamsDefault
from matplotlib.figure import Figure

from gridbound.terminal import printable

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9",
)  # fmt: skip
COLOURS = BLUE, RED, GREEN, ORANGE, PURPLE, SKY
INK, GREY = "#222222", "#999999"
WIDTH_IN = 6.5
"""The text width of a journal's page."""

_EAST_ASIAN = (
    "Noto Sans CJK JP", "Noto Sans JP", "Yu Gothic", "Meiryo", "MS Gothic", "Hiragino Sans",
    "IPAexGothic", "IPAGothic", "TakaoGothic", "Microsoft YaHei", "Malgun Gothic",
)  # fmt: skip
_LONGEST_LABEL = 52
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "text.parse_math": False,  # a name may hold $
    "svg.fonttype": "none",
    "svg.hashsalt": "gridbound",
    "pdf.fonttype": 42,  # journals refuse Type 3
    "savefig.dpi": 250,
}


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    figure: Figure


@contextmanager
def styled() -> Iterator[None]:
    """Applies our style, in place of the user's own settings of Matplotlib."""
    defaults = {key: each for key, each in rcParamsDefault.items() if not key.startswith("backend")}
    settings: Any = defaults | _STYLE | {"font.family": _fonts()}
    logging.getLogger("fontTools").setLevel(logging.ERROR)
    with rc_context(settings):
        yield


def new_figure(height_in: float = 3.2, width_in: float = WIDTH_IN) -> Figure:
    return Figure(figsize=(width_in, height_in), layout="constrained")


def label(name: object, longest: int = _LONGEST_LABEL) -> str:
    """A name as one printable line, cut to so many characters."""
    text = printable(" ".join(str(name).split()))
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def saved(figure: Figure, kind: str) -> tuple[bytes, bool]:
    """The figure as `svg` or `pdf`, the same each time, and whether all its text has a font."""
    metadata = {"Creator": None, "Date" if kind == "svg" else "CreationDate": None}
    with warnings.catch_warnings(record=True, action="always") as caught:
        figure.savefig(file := BytesIO(), format=kind, metadata=metadata)
    figure.set_layout_engine("none")  # so that the next format skips that work
    return file.getvalue(), not any("Glyph" in str(each.message) for each in caught)


def figure_files(name: str, figure: Figure, warnings: list[str]) -> dict[str, bytes]:
    """The figure as SVG and as PDF, by the name of each file."""
    svg, _ = saved(figure, "svg")  # the viewer supplies its fonts
    pdf, has_fonts = saved(figure, "pdf")
    if not has_fonts:
        warnings.append(
            f"{name}.pdf lacks letters that no installed font has, though its SVG holds them; "
            "install a font such as Noto Sans CJK"
        )
    return {f"{name}.svg": svg, f"{name}.pdf": pdf}


@cache
def _fonts() -> list[str]:
    installed = {each.name for each in font_manager.fontManager.ttflist}
    return ["DejaVu Sans", *[name for name in _EAST_ASIAN if name in installed][:1], "sans-serif"]
