"""The parts of an HTML page: text, lists, tables and figures. No part has a script or a link."""

import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any

from gridbound.reports.document import Document, Drawing, Heading, Items, Paragraph, TextTable
from gridbound.reports.summary import cell_text
from gridbound.studies import Table
from gridbound.terminal import printable

_MOST_ITEMS, _LONG_CELL = 40, 45
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def style_sheet() -> str:
    return Path(__file__).with_name("page.css").read_text("utf-8")


def whole_page(title: str, parts: Iterable[str]) -> str:
    """One file that asks nothing of the network."""
    head = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{text(title)}</title>",
        f"<style>\n{style_sheet()}</style>",
        f"</head>\n<body>\n<h1>{text(title)}</h1>",
    ]
    return "\n".join([*head, *filter(None, parts), "</body>\n</html>\n"])


def text(value: object) -> str:
    return escape(printable(str(value)))


def items(kind: str, texts: Iterable[str]) -> str:
    inner = "".join(f"<li>{text(each)}</li>" for each in texts)
    return f'<ul class="{kind}">{inner}</ul>' if inner else ""


def terms(pairs: Iterable[tuple[str, str]]) -> str:
    inner = "".join(f"<dt>{text(name)}</dt><dd>{text(value)}</dd>" for name, value in pairs)
    return f"<dl>{inner}</dl>" if inner else ""


def inline_figure(name: str, caption: str, svg: str) -> str:
    # Every figure counts its parts from 1, so in one page each needs ids of its own.
    def own_ids(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|url\(#|href="#)', rf"\1{name}-", tag[0])

    inline = re.sub("<[^>]*>", own_ids, svg[svg.index("<svg") :])
    inline = re.sub(r"(?s)<metadata>.*?</metadata>| xmlns(:\w+)?=\"[^\"]*\"", "", inline, count=3)
    inline = inline.replace("<svg", f'<svg role="img" aria-label="{text(caption)}"', 1)
    return f'<figure id="{name}">{inline}<figcaption>{text(caption)}</figcaption></figure>'


def value_table(table: Table, most_rows: int) -> str:
    """The first rows of a table, without the columns that are empty in them."""
    rows = table[:most_rows]
    columns = [key for key in table.columns if not rows or any(_is_shown(r.get(key)) for r in rows)]
    are_words = [any(isinstance(row.get(key), str | list) for row in rows) for key in columns]
    return _table(columns, [[_cell(row.get(key)) for key in columns] for row in rows], are_words)


def size_text(table: Sequence[Any], most_rows: int, whole: str) -> str:
    """How many rows there are, and if some are not shown, that they are in the `whole`."""
    size = "1 row" if len(table) == 1 else f"{len(table):,} rows"
    if len(table) <= most_rows:
        return size
    return f"{size}; the first {most_rows} are here, and all in {whole}"


def _table(
    columns: Sequence[str],
    rows: Sequence[Sequence[str]],
    are_words: list[bool],
    groups: Sequence[str] = (),
) -> str:
    """With `groups`, which has a name for each row, a heading stands above each group."""
    kinds = [
        _kind(row[at] for row in rows) if is_words else "" for at, is_words in enumerate(are_words)
    ]

    def line(tag: str, cells: Sequence[str]) -> str:
        pairs = zip(kinds, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{kind}>{text(each)}</{tag}>' for kind, each in pairs)}</tr>"

    lines = [line("th", columns)]
    for at, row in enumerate(rows):
        if groups and (at == 0 or groups[at] != groups[at - 1]):
            heading = f'<td class="words group" colspan="{len(columns)}">{text(groups[at])}</td>'
            lines.append(f"<tr>{heading}</tr>")
        lines.append(line("td", row))
    body = "\n".join(lines)
    return f'<div class="scrolls"><table>{body}</table></div>'


def _is_shown(value: Any) -> bool:
    """Tables within a cell are left to the CSV file."""
    if isinstance(value, list):
        return bool(value) and not isinstance(value[0], dict)
    return value is not None


def _kind(texts: Iterable[str]) -> str:
    return ' class="words long"' if max(map(len, texts)) > _LONG_CELL else ' class="words"'


def _cell(value: Any) -> str:
    if not isinstance(value, list):
        return cell_text(value)
    shown = ", ".join(map(cell_text, value[:_MOST_ITEMS]))
    return f"{shown}, …" if len(value) > _MOST_ITEMS else shown


def document_parts(
    document: Document, figures: Mapping[str, str], most_rows: int | None = None
) -> list[str]:
    """The HTML of each block. `figures` holds that of each drawing, by its name."""
    parts = []
    for block in document.blocks:
        match block:
            case Heading():
                parts.append(f"<h2>{text(block.text)}</h2>")
            case Paragraph():
                parts.append(f"<p>{text(block.text)}</p>")
            case Items():
                parts.append(items("warnings" if block.are_warnings else "items", block.texts))
            case Drawing():
                parts.append(figures[block.name])
            case TextTable():
                parts += [f"<p>{text(block.caption)}</p>", _text_table(block, most_rows)]
    return parts


def _text_table(table: TextTable, most_rows: int | None) -> str:
    first = 1 if table.is_grouped else 0
    rows = [row[first:] for row in table.rows[:most_rows]]
    groups = [row[0] for row in table.rows if table.is_grouped]
    are_words = [not table.is_numeric(at) for at in range(first, len(table.columns))]
    html = _table(table.columns[first:], rows, are_words, groups)
    if len(rows) < len(table.rows):
        html += f"<small>{size_text(table.rows, len(rows), 'its tables')}</small>"
    return f'<div class="whole">{html}</div>'
