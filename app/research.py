"""The commands that compare: bench, solvers, export and formulations."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from gridbound import api
from gridbound import arguments as given
from gridbound.arguments import argument, option
from gridbound.output import OutputFolder, refuse_existing
from gridbound.studies import MEASURES, Options, Table, describe_solvers, parse_override
from gridbound.summary import print_table

_ROOT_SECONDS = 60.0
RootLimit = Annotated[float, option("For a root bound; 60 by default.", "SECONDS")]


def bench(
    spec: Annotated[str, argument("A TOML file, or quick for the bundled one.", "SPEC")],
    out: Annotated[Path | None, option("By default NAME-bench, here.", "FOLDER")] = None,
    workers: given.Workers = None,
    scheduler: given.Scheduler = None,
    plugins: given.Plugins = None,
    force: given.Force = False,
    resume: given.Resume = False,
    as_json: given.Json = False,
) -> None:
    """Compare methods, formulations and solvers under equal budgets."""
    from gridbound.benchmark.report import brief_tables, failures_of, findings_of
    from gridbound.benchmark.result import FILES, run_bench
    from gridbound.benchmark.spec import read_spec

    given.run_plugins(plugins)
    read, options = read_spec(spec), Options(workers=workers, scheduler=scheduler)
    path = out or Path(f"{read.name}-bench")
    result = run_bench(read, options, OutputFolder(path, force, resume, *FILES), _show_run)
    try:
        result.write(path)
    finally:
        _warn(result.warnings)
        tables = result.named_tables
        if as_json:
            typer.echo(json.dumps(result.to_dict(), allow_nan=False))
        else:
            for instance, table in brief_tables(tables["summary"]):
                typer.echo(instance)
                print_table(table)
                typer.echo()
            for line in findings_of(tables["tests"]):
                typer.echo(line)
            for row in failures_of(tables["runs"]):
                typer.echo(
                    "{runs} failed: {instance}, {method} on {solver}: {message}".format(**row)
                )
            typer.echo(f"The report is {path / 'report.md'}, and the table {path / 'runs.csv'}.")
    raise typer.Exit(0 if result.has_answer else 1)


def solvers(plugins: given.Plugins = None, as_json: given.Json = False) -> None:
    """List the solvers, and what each can do."""
    given.run_plugins(plugins)
    with redirect_stdout(sys.stderr):
        table = describe_solvers()
    _show("solvers", table, as_json)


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
    given.run_plugins(plugins)
    Options(time_limit=time_limit)
    refuse_existing(path := out or Path(f"{given.stem(instance)}-{study}.lp"), force)
    settings = dict(map(parse_override, overrides or []))
    formulated = api.formulate(study, instance, formulation=formulation, settings=settings)
    formulated.export(path)
    _warn(formulated.warnings)
    caveat = f" The model is {formulated.caveat}." if formulated.caveat else ""
    typer.echo(f"Wrote {path}.{caveat}", err=as_json)
    row = {"formulation": formulated.formulation, **formulated.measure(time_limit)}
    if as_json:
        typer.echo(json.dumps({"file": str(path), **row, "caveat": formulated.caveat}))
    else:
        print_table(Table(list(row), [row]))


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
    Options(time_limit=time_limit)
    settings = dict(map(parse_override, overrides or []))
    first, table = (
        api.formulate(study, instance, settings=settings),
        Table(("formulation", *MEASURES)),
    )
    _warn(first.warnings)
    for name in first.formulations:
        is_first = name == first.formulation
        own = (
            first
            if is_first
            else api.formulate(study, instance, formulation=name, settings=settings)
        )
        table.append({"formulation": name, **own.measure(time_limit)})
    _show("formulations", table, as_json)


def _show(name: str, table: Table, as_json: bool) -> None:
    if as_json:
        typer.echo(json.dumps({name: table}))
    else:
        print_table(table)


def _warn(warnings: tuple[str, ...]) -> None:
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)


def _show_run(done: int, total: int, run: Any, outcome: dict[str, Any]) -> None:
    options = run.cell.options
    seed = f"seed {options['seed']}" if "seed" in options else None
    what = ", ".join(
        filter(None, (run.cell.name, options["formulation"], options.get("solver"), seed))
    )
    figure = "" if outcome.get("objective") is None else f", {outcome['objective']:.6g}"
    cause = f": {outcome['message']}" if outcome["status"] == "failed" else ""
    typer.echo(f"{done} of {total}: {what}: {outcome['status']}{figure}{cause}", err=True)
