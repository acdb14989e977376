"""A result as a person reads it: the answer and its check first, then the tables."""

import json
from collections.abc import Iterator, Sequence
from textwrap import fill
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from gridbound.studies import Result, Table
from gridbound.terminal import printable

_MAX_ROWS = 30
_MAX_PROBLEMS = 10
_MAX_UPRIGHT_COLUMNS = 8
_MAX_SIDEWAYS_ROWS = 5


def print_summary(result: Result) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    style = "bold green" if result.has_answer else "bold red"
    console.print(printable(headline(result)), style=style, soft_wrap=True)
    for line in _facts(result):
        console.print(printable(line), soft_wrap=True)
    for name, table in result.solution.items():
        if isinstance(table, Table) and table.is_summarised and (table or result.has_answer):
            console.print(f"\n{name}" if table else f"\n{name}: none", style="bold")
            print_table(table)


def print_table(table: Table) -> None:
    columns = [name for name in table.shown if any(_is_plain(row[name]) for row in table)]
    rows = [[printable(cell_text(row[name])) for name in columns] for row in table[:_MAX_ROWS]]
    if len(columns) > _MAX_UPRIGHT_COLUMNS:
        for first in range(0, len(rows), _MAX_SIDEWAYS_ROWS):
            _print_grid(list(zip(columns, *rows[first : first + _MAX_SIDEWAYS_ROWS], strict=True)))
    elif rows:
        _print_grid([columns, *rows])
    if len(table) > len(rows):
        print(f"and {len(table) - len(rows):,} more rows, which --out and --json give")


def print_methods(table: Table) -> None:
    """Which method runs where, and then each method once, with what differs between the studies."""
    studies = list(dict.fromkeys(row["study"] for row in table))
    by_method: dict[str, dict[str, Any]] = {}
    for row in table:
        by_method.setdefault(row["method"], {})[row["study"]] = row
    if studies[1:]:
        lines = [
            [
                printable(name),
                *("yes" if own.get(each, {}).get("runs") else "-" for each in studies),
            ]
            for name, own in by_method.items()
        ]
        _print_grid([["method", *studies], *lines])
    for name, own in by_method.items():
        print(printable(f"\n{name}"))
        alike: dict[str, list[str]] = {}
        for study, row in own.items():
            params = ", ".join(
                f"{key}={each if isinstance(each, str) else json.dumps(each)}"
                for key, each in row["params"].items()
            )
            text = f"needs {row['lacks']}" if row["lacks"] else f"{row['description']} {params}"
            alike.setdefault(text.strip(), []).append(study)
        for text, names in alike.items():
            line = printable(f"{', '.join(names)}: {text}")
            print(fill(line, 100, initial_indent="  ", subsequent_indent="    "))


def _is_plain(value: Any) -> bool:
    return value is not None and not isinstance(value, list | dict)


def _print_grid(lines: Sequence[Sequence[str]]) -> None:
    grid = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for header, *cells in zip(*lines, strict=True):
        is_text = any(cell[:1].isalpha() for cell in cells)
        grid.add_column(Text(header), justify="left" if is_text else "right", overflow="fold")
    for line in lines[1:]:
        grid.add_row(*map(Text, line))
    Console().print(grid)


def headline(result: Result) -> str:
    amount = "" if result.objective is None else f", {amount_text(result.objective, result.unit)}"
    return f"{result.study} {result.instance}: {status_text(result)}{amount}"


def status_text(result: Result) -> str:
    if result.method == "check":
        return f"the answer {'passes' if result.has_answer else 'fails'} its check"
    return result.status.replace("_", " ")


def _facts(result: Result) -> Iterator[str]:
    if result.message:
        yield result.message
    if check := result.check:
        yield f"check: {'passed' if check.passed else 'failed'} ({check.method})"
        shown = check.problems[: None if result.method == "check" else _MAX_PROBLEMS]
        yield from (f"  {problem}" for problem in shown)
        if len(check.problems) > len(shown):
            yield f"  and {len(check.problems) - len(shown)} more"
    if result.bound is not None and result.gap is not None:
        yield f"bound: {amount_text(result.bound, result.unit)}, a gap of {result.gap:.4%}"
    elif result.bound is not None:
        yield f"bound: {amount_text(result.bound, result.unit)}"
    elif result.has_answer and result.method != "check":
        yield "bound: none proven"
    if result.method != "check":
        yield f"run: {run_text(result)}"
    if result.solvers:
        yield f"solvers: {solvers_text(result)}"
    yield from (f"{name}: {text}" for name, text in figures_of(result))
    if result.large_tables:
        yield f"large tables, which --out saves: {', '.join(result.large_tables)}"


def run_text(result: Result) -> str:
    return (
        f"{result.method} on {result.solver} ({result.formulation}), seed {result.seed}, "
        f"{result.evaluations:,} evaluation{'s' * (result.evaluations != 1)} "
        f"in {result.seconds:.1f} s"
    )


def solvers_text(result: Result) -> str:
    """Each solver that took part, such as `gurobi 13.0.1 (master), highs 1.16.1 (check)`."""
    roles: dict[str, list[str]] = {}
    for use in result.solvers:
        roles.setdefault(f"{use['name']} {use['version'] or ''}".strip(), []).append(use["role"])
    return ", ".join(f"{solver} ({', '.join(own)})" for solver, own in roles.items())


def figures_of(result: Result) -> Iterator[tuple[str, str]]:
    """What its solution holds beside tables."""
    for name, value in result.solution.items():
        if not isinstance(value, list | dict):
            yield name.replace("_", " "), cell_text(value)
        elif type(value) is list and all(map(_is_plain, value)):
            rest = [f"and {len(value) - _MAX_ROWS:,} more"] * (len(value) > _MAX_ROWS)
            items = [*map(cell_text, value[:_MAX_ROWS]), *rest]
            yield name.replace("_", " "), ", ".join(items) or "none"


def amount_text(value: float, unit: str) -> str:
    return f"{value:,.4f} {unit}".strip()


def cell_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.4f}".rstrip("0").rstrip(".") if abs(value) >= 5e-5 else "0"
    return "-" if value is None else str(value)
