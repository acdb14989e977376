"""The commands that compare: bench, methods, solvers, export and formulations."""

import json
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gridbound
from gridbound import studies
from gridbound.commands import arguments as given
from gridbound.commands.arguments import argument, option
from gridbound.lock import locked
from gridbound.terminal import printable, warn

if TYPE_CHECKING:
    from gridbound.benchmark.result import Bench

_ROOT_SECONDS = 60.0


def _positive(seconds: float) -> float | None:
    return studies.Options(time_limit=seconds).time_limit


RootLimit = Annotated[
    float,
    typer.Option(help="For a root bound.", metavar="SECONDS", callback=_positive),
]


def bench(
    spec: Annotated[str, argument("A TOML file, or a bundled spec: quick, solvers.", "SPEC")],
    out: Annotated[Path | None, option("By default NAME-bench, here.", "FOLDER")] = None,
    workers: given.Workers = None,
    scheduler: given.Scheduler = None,
    plugins: given.Plugins = None,
    force: given.Force = False,
    resume: given.Resume = False,
    as_json: given.Json = False,
) -> None:
    """Compare methods, formulations and solvers under equal budgets."""
    from gridbound.benchmark.environment import limit_warnings
    from gridbound.benchmark.result import FILES, run_bench
    from gridbound.benchmark.spec import read_spec
    from gridbound.output import OutputFolder

    given.run_plugins(plugins)
    read, options = read_spec(spec), studies.Options(workers=workers, scheduler=scheduler)
    path = out or Path(f"{read.name}-bench")
    warn(limit_warnings(read))
    with studies.interruptible() as interrupts, locked(path) as warnings:
        result = run_bench(read, options, OutputFolder(path, force, resume, *FILES), _show_run)
        interrupts.hold()
        result = replace(result, warnings=(*result.warnings, *warnings))
        try:
            result = replace(result, warnings=(*result.warnings, *result.write(path)))
        finally:
            warn(result.warnings)
            _show_bench(result, path, as_json)
    raise typer.Exit(0 if result.has_answer else 1)


def methods(
    study: Annotated[
        str | None, argument("Only this study's, with their defaults.", "[STUDY]")
    ] = None,
    plugins: given.Plugins = None,
    as_json: given.Json = False,
) -> None:
    """List which method runs on which study, with its parameters and their defaults."""
    from gridbound.reports.summary import print_methods

    given.run_plugins(plugins)
    table = studies.describe_methods(study)
    if as_json:
        given.show_table("methods", table, as_json)
    else:
        print_methods(table)


def solvers(plugins: given.Plugins = None, as_json: given.Json = False) -> None:
    """List the solvers, and what each can do."""
    given.run_plugins(plugins)
    with redirect_stdout(sys.stderr):
        table = studies.describe_solvers()
    given.show_table("solvers", table, as_json)


def export(
    study: given.Study,
    instance: given.Instance,
    out: Annotated[
        Path | None, option("FILE.lp or FILE.mps; NAME-STUDY.lp by default.", "FILE")
    ] = None,
    formulation: given.Formulation = None,
    overrides: given.Overrides = None,
    time_limit: RootLimit = _ROOT_SECONDS,
    plugins: given.Plugins = None,
    force: given.Force = False,
    as_json: given.Json = False,
) -> None:
    """Write a study's model as LP or MPS, and give its size and root bound."""
    from gridbound.output import refuse_existing
    from gridbound.reports.summary import print_table

    given.run_plugins(plugins)
    refuse_existing(path := out or Path(f"{given.stem(instance)}-{study}.lp"), force)
    settings = given.settings_of(overrides)
    formulated = gridbound.formulate(study, instance, formulation=formulation, settings=settings)
    formulated.export(path)
    warn(formulated.warnings)
    caveat = f" The model is {formulated.caveat}." if formulated.caveat else ""
    typer.echo(f"Wrote {path}.{caveat}", err=as_json)
    row = {"formulation": formulated.formulation, **formulated.measure(time_limit)}
    if as_json:
        typer.echo(json.dumps({"file": str(path), **row, "caveat": formulated.caveat}))
    else:
        print_table(studies.Table(list(row), [row]))


def formulations(
    study: given.Study,
    instance: given.Instance,
    overrides: given.Overrides = None,
    time_limit: RootLimit = _ROOT_SECONDS,
    plugins: given.Plugins = None,
    as_json: given.Json = False,
) -> None:
    """Give the size and the root bound of each formulation."""
    given.run_plugins(plugins)
    settings = given.settings_of(overrides)
    first = gridbound.formulate(study, instance, settings=settings)
    table = studies.Table(("formulation", *studies.MEASURES))
    warn(first.warnings)
    for name in first.formulations:
        is_first = name == first.formulation
        own = (
            first
            if is_first
            else gridbound.formulate(study, instance, formulation=name, settings=settings)
        )
        table.append({"formulation": name, **own.measure(time_limit)})
    given.show_table("formulations", table, as_json)


def _show_bench(result: "Bench", folder: Path, as_json: bool) -> None:
    from gridbound.benchmark.report.tables import (
        brief_tables,
        failures_of,
        findings_of,
        paired_tests,
    )
    from gridbound.reports.summary import print_table

    if as_json:
        typer.echo(json.dumps(result.to_dict(), allow_nan=False))
        return
    tables = result.named_tables
    for instance, table in brief_tables(tables["summary"]):
        typer.echo(printable(instance))
        print_table(table)
        typer.echo()
    for line in findings_of(paired_tests(tables)):
        typer.echo(printable(line))
    for row in tables["tuning"]:
        best = "{study} {instance}: the best of {points} points is {contender}."
        typer.echo(printable(best.format(**row)))
    for row in failures_of(tables["runs"]):
        failure = "{runs} failed: {instance}, {method} on {solver}: {message}"
        typer.echo(printable(failure.format(**row)))
    typer.echo(
        f"The report is {folder / 'report.md'}, also as HTML and LaTeX, and the table "
        f"{folder / 'runs.csv'}."
    )


def _show_run(done: int, total: int, run: Any, outcome: dict[str, Any]) -> None:
    options = run.cell.options
    seed = f"seed {options['seed']}" if "seed" in options else None
    what = ", ".join(filter(None, (run.cell.name, options["formulation"], run.cell.solver, seed)))
    figure = "" if outcome.get("objective") is None else f", {outcome['objective']:.6g}"
    cause = f": {outcome['message']}" if outcome["status"] == "failed" else ""
    typer.echo(
        printable(f"{done} of {total}: {what}: {outcome['status']}{figure}{cause}"), err=True
    )
