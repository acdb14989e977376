"""The command line.

It exits with 0 for an answer, 1 for none, 2 for bad input, and 3 for any other failure.
Each command imports what it needs, so that --help answers at once.
"""

import atexit
import gc
import json
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stdout
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

import typer

from gridbound import studies
from gridbound.commands import answers, research
from gridbound.commands.arguments import (
    Force,
    Formulation,
    Instance,
    Json,
    Overrides,
    Pairs,
    Plugins,
    Resume,
    Scheduler,
    Workers,
    option,
    run_plugins,
    settings_of,
    show,
    show_table,
    study_settings,
    with_options_of,
)
from gridbound.lock import locked
from gridbound.terminal import printable, warn

_BAD_INPUT, _FAILURE = 2, 3

app = typer.Typer(
    help="Power-grid optimisation in which every answer is checked independently.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_HELP = {
    "dispatch": "DC optimal power flow and nodal prices.\n\n"
    "Formulations: angle (default), ptdf. Try --set losses=true.",
    "plan": "Which lines to build and which to retire, and when.\n\n"
    "Methods: hybrid (default), exact, extensive, pso, ga, nsga2, evaluate, and more. "
    "Formulations: "
    "disjunctive (default), transport. --set plan=FILE evaluates your own plan.",
    "restore": "Which switches to operate after a fault, or with none for the least losses.\n\n"
    "Methods: hybrid (default), exact, niga, ga, pso, nsga2, and more. Formulations: "
    "parent-arcs (default), spanning-tree-flow.",
    "pickup": "In what order loads return after a blackout, for the least interruption cost.\n\n"
    "Methods: hybrid (default), exact, branch-and-bound, ga, pso, and more. Formulations: "
    "min-cost-flow (default), assignment. Try --set policy=block or --set indivisible=true.",
    "transfer": "How much power the network can carry between buses or areas under outages, and "
    "where TCSCs raise it.\n\nFor total transfer capability, hold the generators with --redispatch "
    "slack. Methods: hybrid (default), exact, cga, ga, pso, control-pso, and more.",
    "quake": "How much load an earthquake cuts off, and what helps.\n\n"
    "Methods: hybrid (default), exact, hga, its ablations rs, ga, ir-ga and bem-rs-ir, "
    "genetic, pso, and more. "
    "Formulations: parent-arcs (default), spanning-tree-flow. Try --set pga_g=0.6, and for a "
    "transmission network --set operation=meshed.",
    "model": "Decompose and solve your own model: a Python file that builds it, or LP or MPS.\n\n"
    "Methods: hybrid (default), benders, branch-and-bound, exact, ga, pso, nsga2, and more. "
    "Formulations: grouped-cuts (default), single-cut, multi-cut.",
}


def _study_command(study: str, has_run_plugins: bool = False) -> Callable[..., None]:
    @with_options_of(study)
    def command(
        instance: Instance,
        method: Annotated[str | None, option("See `gridbound methods`.", "NAME")] = None,
        param: Annotated[Pairs, option("A parameter of the method.", "KEY=VALUE")] = None,
        formulation: Formulation = None,
        solver: Annotated[str, option("See `gridbound solvers`.", "NAME")] = "highs",
        solver_option: Annotated[Pairs, option("Passed to the solver.", "KEY=VALUE")] = None,
        subproblem_solver: Annotated[str | None, option("By default --solver.", "NAME")] = None,
        subproblem_solver_option: Annotated[Pairs, option("Passed to it.", "KEY=VALUE")] = None,
        seed: Annotated[int, option("Of the search; 0 by default.", "N")] = 0,
        time_limit: Annotated[float | None, option("For the whole run.", "SECONDS")] = None,
        max_evaluations: Annotated[int | None, option("Candidates to try.", "N")] = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        overrides: Overrides = None,
        plugins: Plugins = None,
        out: Annotated[Path | None, option("For the result and its report.", "FOLDER")] = None,
        no_report: Annotated[bool, typer.Option("--no-report", help="Draw nothing.")] = False,
        force: Force = False,
        resume: Resume = False,
        as_json: Json = False,
        **own: Any,
    ) -> None:
        from gridbound.commands.progress import progress_display
        from gridbound.output import result_folder
        from gridbound.run import Run

        run_plugins(None if has_run_plugins else plugins)
        settings = study_settings(study, instance, overrides, own)
        if own.get("describe"):
            raise _described(instance, settings_of(overrides, own | {"describe": None}), as_json)
        with studies.interruptible() as interrupts, locked(out) as warnings:
            folder = result_folder(out, force, resume)
            warn(warnings)
            with progress_display() as progress, redirect_stdout(sys.stderr):
                options = studies.Options(
                    method=method,
                    params=settings_of(param),
                    formulation=formulation,
                    solver=solver,
                    solver_options=settings_of(solver_option),
                    subproblem_solver=subproblem_solver,
                    subproblem_solver_options=settings_of(subproblem_solver_option),
                    seed=seed,
                    time_limit=time_limit,
                    max_evaluations=max_evaluations,
                    workers=workers,
                    scheduler=scheduler,
                    progress=interrupts.sparing_the_check(progress),
                )
                run = Run(study, instance, options, settings, folder)
                warn(said := studies.solver_warnings(options))
                result = run.solve()
                interrupts.hold()
            try:  # prints even if saving fails
                new = [each for each in result.warnings if each not in said]
                warn((*new, *run.save(result, not no_report)))
            finally:
                show(result, as_json)
        raise typer.Exit(0 if result.has_answer else 1)

    return command


def _described(instance: str, settings: dict[str, Any], as_json: bool) -> typer.Exit:
    from gridbound.studies.model.reading import snapshot_of
    from gridbound.studies.model.report import description

    with redirect_stdout(sys.stderr):
        text = description(snapshot_of(studies.StudyFile(instance, settings, "model")))
    typer.echo(json.dumps({"split": text}) if as_json else printable(text))
    return typer.Exit(0)


def _with_own_study(arguments: list[str]) -> typer.Typer:
    """The application, or that of a study which a `--plugin` registers under the first argument."""
    scripts = [after for before, after in pairwise(arguments) if before == "--plugin"]
    scripts += [each.partition("=")[2] for each in arguments if each.startswith("--plugin=")]
    known = {
        each.name or getattr(each.callback, "__name__", "") for each in app.registered_commands
    }
    if not arguments or (name := arguments[0]) in known or name.startswith("-"):
        return app
    run_plugins(list(map(Path, scripts)))
    if not scripts and name not in studies.STUDIES.added:
        return app
    studies.STUDIES.require(name)
    own = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    own.callback()(lambda: None)  # or Typer would not take the only command's name
    own.command(name, help=f"The study {name}.")(_study_command(name, has_run_plugins=True))
    return own


def cases(as_json: Json = False) -> None:
    """List the bundled cases."""
    show_table("cases", studies.describe_cases(), as_json)


init = answers.init
for _name in studies.STUDIES:
    _command_name = "solve" if _name == "model" else _name
    app.command(_command_name, help=_HELP.get(_name))(_study_command(_name))
for _command in (init, answers.check, answers.report, answers.convert, cases):
    app.command()(_command)
for _command in (
    research.bench,
    research.methods,
    research.solvers,
    research.export,
    research.formulations,
):
    app.command()(_command)


def main(arguments: list[str] | None = None) -> None:
    """Runs a command, and exits with its status."""
    atexit.register(gc.freeze)  # spares the last sweep over all that Pyomo and SciPy hold
    with studies.guarded_streams() as errors:
        try:
            chosen = _with_own_study(sys.argv[1:] if arguments is None else arguments)
            chosen(arguments, prog_name="gridbound")
        except Exception as error:
            sys.exit(_report(error))
        except SystemExit:
            if not errors:
                raise
            typer.echo(f"error: standard output cannot be written: {errors[0].strerror}", err=True)
            sys.exit(_FAILURE)


def _report(error: Exception) -> int:
    """Prints an error, and returns its exit status. Python's own, 1, would mean infeasible."""
    is_bad_input = isinstance(error, studies.InputError | studies.WorkerError)
    if is_bad_input or isinstance(error, studies.SolverError):
        typer.echo(printable(f"error: {error}"), err=True)
    else:
        traceback.print_exception(error)
    return _BAD_INPUT if is_bad_input else _FAILURE
