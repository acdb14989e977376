"""A report as a list of blocks, which is then written as Markdown, HTML or LaTeX."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING = "-"
_MOST_ROWS, _LONGEST_CELL = 500, 400
_NUMBER = r"-?[\d,.]+(e[+-]\d+)?%?"
_AMOUNT = re.compile(rf"-|{_NUMBER}(( to | of |:){_NUMBER})?\*?")


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Items:
    """A list with bullets."""

    texts: Sequence[str]
    are_warnings: bool = False


@dataclass(frozen=True)
class Drawing:
    """A figure, which is drawn only when it is needed. Its files are called by its `name`."""

    name: str
    caption: str
    draw: "Callable[[], Figure]"


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are text. Its file is called by its `name`."""

    name: str
    caption: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    is_grouped: bool = False
    """That the first column heads groups of rows."""

    @classmethod
    def of(
        cls, name: str, caption: str, rows: Iterable[Mapping[str, Any]], is_grouped: bool = False
    ) -> Self:
        """From rows of values. Empty columns are left out, and a long table is cut short."""
        given = list(rows)
        texts = [{key: text_of(each) for key, each in row.items()} for row in given[:_MOST_ROWS]]
        keys = dict.fromkeys(key for row in texts for key in row)
        shown = [key for key in keys if any(row.get(key, MISSING) != MISSING for row in texts)]
        if len(given) > len(texts):
            caption += f" These are the first {len(texts)} of {len(given):,} rows."
        cells = [[_cut(row.get(key, MISSING)) for key in shown] for row in texts]
        return cls(name, caption, [key.replace("_", " ") for key in shown], cells, is_grouped)

    def is_numeric(self, column: int) -> bool:
        return all(_AMOUNT.fullmatch(row[column]) for row in self.rows)


Block = Heading | Paragraph | Items | Drawing | TextTable


@dataclass(frozen=True)
class Document:
    """All its text is plain: each format escapes it."""

    title: str
    blocks: Sequence[Block]

    @property
    def drawings(self) -> list[Drawing]:
        return [each for each in self.blocks if isinstance(each, Drawing)]

    @property
    def tables(self) -> list[TextTable]:
        return [each for each in self.blocks if isinstance(each, TextTable)]


def text_of(value: Any, digits: int = 6) -> str:
    """A value as one line of text. A number has so many significant digits, or all whole ones."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {text_of(each)}" for key, each in value.items()) or MISSING
    if isinstance(value, list):
        return ", ".join(map(text_of, value)) or MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        is_whole = 10**digits - 1 <= abs(value) < 1e15
        return f"{value:,.0f}" if is_whole else f"{value + 0:,.{digits}g}"
    return MISSING if value is None else " ".join(str(value).split()) or MISSING


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else f"{text[:_LONGEST_CELL]}…"
