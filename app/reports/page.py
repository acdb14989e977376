"""report.html: one file with no script, that asks nothing of the network."""

import json
import re
from collections.abc import Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

from gridbound.reports.summary import amount_text, cell_text, figures_of, run_text, status_text
from gridbound.studies import Result, Table
from gridbound.terminal import printable

_MOST_ROWS, _OPEN_UP_TO, _LONG_CELL = 500, 40, 45
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


def page_of(result: Result, pictures: Iterable[tuple[str, str, str]]) -> str:
    """Each picture is its name, its caption and its SVG."""
    title = _text(f"{result.study} {result.instance}")
    parts = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>",
        f"<style>\n{Path(__file__).with_suffix('.css').read_text('utf-8')}</style>",
        f"</head>\n<body>\n<h1>{title}</h1>",
        f'<section id="verdict">{"".join(_verdict(result))}</section>',
        f"<p>{_text(result.message)}</p>" * bool(result.message),
        _list("problems", result.check.problems if result.check else ()),
        _list("warnings", result.warnings),
        _terms(figures_of(result)),
        *(_figure(*each) for each in pictures),
        "<h2>Tables</h2>",
        *(
            _table(name, table)
            for name, table in result.named_tables().items()
            if _shows(name, table)
        ),
        "<h2>The run</h2>",
        _terms(_run(result)),
        "</body>\n</html>\n",
    ]
    return "\n".join(filter(None, parts))


def _text(value: object) -> str:
    return escape(printable(str(value)))


def _verdict(result: Result) -> Iterator[str]:
    def card(name: str, figure: str, remark: str, is_good: bool | None = None) -> str:
        tone = {True: "good", False: "bad", None: "plain"}[is_good]
        return (
            f'<div class="{tone}">{name}<b>{_text(figure)}</b><small>{_text(remark)}</small></div>'
        )

    objective = "none" if result.objective is None else amount_text(result.objective, result.unit)
    yield card("Answer", objective, status_text(result), None if result.has_answer else False)
    if check := result.check:
        yield card("Check", "passed" if check.passed else "failed", check.method, check.passed)
    else:
        yield card("Check", "none", "there is no answer to check")
    if result.bound is None:
        yield card("Gap", "unknown", "no bound is proven")
    else:
        side = "above" if result.is_maximised else "below"
        scope = " in these trials" * result.is_sampled
        remark = f"no answer is {side} {amount_text(result.bound, result.unit)}{scope}"
        yield card("Gap", "unknown" if result.gap is None else f"{result.gap:.4%}", remark)


def _run(result: Result) -> Iterator[tuple[str, str]]:
    yield "method", run_text(result)
    for key, value in result.settings.items():
        yield key, f"{json.dumps(value, ensure_ascii=False):.300}"


def _list(name: str, items: Iterable[str]) -> str:
    inner = "".join(f"<li>{_text(each)}</li>" for each in items)
    return f'<ul id="{name}">{inner}</ul>' * bool(inner)


def _terms(pairs: Iterable[tuple[str, str]]) -> str:
    inner = "".join(f"<dt>{_text(name)}</dt><dd>{_text(text)}</dd>" for name, text in pairs)
    return f"<dl>{inner}</dl>" * bool(inner)


def _figure(name: str, caption: str, svg: str) -> str:
    # Every figure counts its parts from 1, so in one page each needs ids of its own.
    def own_ids(tag: re.Match[str]) -> str:
        return re.sub(r'( id="|url\(#|href="#)', rf"\1{name}-", tag[0])

    inline = re.sub("<[^>]*>", own_ids, svg[svg.index("<svg") :])
    inline = re.sub(r"(?s)<metadata>.*?</metadata>| xmlns(:\w+)?=\"[^\"]*\"", "", inline, count=3)
    inline = inline.replace("<svg", f'<svg role="img" aria-label="{_text(caption)}"', 1)
    return f'<figure id="{name}">{inline}<figcaption>{_text(caption)}</figcaption></figure>'


def _shows(name: str, table: Table) -> bool:
    return bool(table) or not name.endswith("history")


def _table(name: str, table: Table) -> str:
    title = _text(name.replace("_", " "))
    if not table:
        return f"<p><b>{title}</b>: none</p>"
    rows = table[:_MOST_ROWS]
    columns = [key for key in table.columns if any(_is_shown(row.get(key)) for row in rows)]
    kinds = {key: _kind([row.get(key) for row in rows]) for key in columns}
    head = "".join(f"<th{kinds[key]}>{_text(key)}</th>" for key in columns)
    body = "\n".join(
        f"<tr>{''.join(f'<td{kinds[key]}>{_cell(row.get(key))}</td>' for key in columns)}</tr>"
        for row in rows
    )
    size = f"{len(table):,} row{'s' * (len(table) > 1)}"
    size += f"; the first {len(rows)} are here, and all in the CSV file" * (len(table) > len(rows))
    is_open = table.is_summarised and len(table) <= _OPEN_UP_TO and not name.endswith("history")
    return (
        f"<details{' open' * is_open}><summary>{title} <small>{size}</small></summary>"
        f'<div class="scrolls"><table><tr>{head}</tr>\n{body}</table></div></details>'
    )


def _is_shown(value: Any) -> bool:
    """Tables within a cell are left to the CSV file."""
    if isinstance(value, list):
        return bool(value) and not isinstance(value[0], dict)
    return value is not None


def _kind(values: list[Any]) -> str:
    texts = [_cell(each) for each in values if isinstance(each, str | list)]
    if not texts:
        return ""
    return ' class="words long"' if max(map(len, texts)) > _LONG_CELL else ' class="words"'


def _cell(value: Any) -> str:
    if not isinstance(value, list):
        return _text(cell_text(value))
    return _text(
        ", ".join(map(cell_text, value[:_OPEN_UP_TO])) + ", …" * (len(value) > _OPEN_UP_TO)
    )
