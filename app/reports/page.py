"""A result as HTML: its report.html, and the parts that a notebook shows."""

import json
from collections.abc import Iterable, Iterator

from gridbound.reports import markup
from gridbound.reports.markup import text
from gridbound.reports.summary import amount_text, figures_of, run_text, solvers_text, status_text
from gridbound.studies import Result, Table

_MOST_ROWS, _OPEN_UP_TO = 500, 40


def page_of(result: Result, pictures: Iterable[tuple[str, str, str]]) -> str:
    """The text of report.html. Each picture is its name, its caption and its SVG."""
    figures = [markup.inline_figure(*each) for each in pictures]
    parts = [
        f'<section id="verdict">{verdict_of(result)}</section>',
        *details_of(result, figures, _MOST_ROWS, "the CSV file"),
    ]
    return markup.whole_page(title_of(result), parts)


def title_of(result: Result) -> str:
    return f"{result.study} {result.instance}"


def verdict_of(result: Result) -> str:
    """The answer, its check and its gap."""
    return f'<div class="verdict">{"".join(_cards(result))}</div>'


def details_of(result: Result, figures: Iterable[str], most_rows: int, whole: str) -> list[str]:
    """All that follows the verdict. `whole` says where the rest of a long table is."""
    tables = result.named_tables().items()
    return [
        f"<p>{text(result.message)}</p>" if result.message else "",
        markup.items("problems", result.check.problems if result.check else ()),
        markup.items("warnings", result.warnings),
        markup.terms(figures_of(result)),
        *figures,
        "<h2>Tables</h2>",
        *(_table(name, each, most_rows, whole) for name, each in tables if _shows(name, each)),
        _large_tables(list(result.large_tables)),
        "<h2>The run</h2>",
        markup.terms(_run(result)),
    ]


def _cards(result: Result) -> Iterator[str]:
    def card(name: str, figure: str, remark: str, is_good: bool | None = None) -> str:
        tone = {True: "good", False: "bad", None: "plain"}[is_good]
        return f'<div class="{tone}">{name}<b>{text(figure)}</b><small>{text(remark)}</small></div>'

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


def _large_tables(names: list[str]) -> str:
    if not names:
        return ""
    files = markup.terms((name, f"{name}.csv") for name in names)
    return (
        "<h2>Large tables</h2><p>These are not in this page. Python has them in "
        "<code>result.tables</code>, and <code>--out</code> saves each as a file, with the prefix "
        f"<code>result-</code> if its name is taken.</p>{files}"
    )


def _run(result: Result) -> Iterator[tuple[str, str]]:
    yield "method", run_text(result)
    if result.solvers:
        yield "solvers", solvers_text(result)
    for key, value in result.settings.items():
        yield key, f"{json.dumps(value, ensure_ascii=False):.300}"


def _shows(name: str, table: Table) -> bool:
    return bool(table) or not name.endswith("history")


def _table(name: str, table: Table, most_rows: int, whole: str) -> str:
    title = text(name.replace("_", " "))
    if not table:
        return f"<p><b>{title}</b>: none</p>"
    size = markup.size_text(table, most_rows, whole)
    is_short = len(table) <= min(most_rows, _OPEN_UP_TO)
    is_open = table.is_summarised and is_short and not name.endswith("history")
    return (
        f"<details{' open' if is_open else ''}><summary>{title} <small>{size}</small></summary>"
        f"{markup.value_table(table, most_rows)}</details>"
    )
