"""Runs a study's function, and records the solvers that took part."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from typing import get_args

from threadpoolctl import threadpool_limits

from ...instances.files.study_file import StudyFile
from ...models.solver_context import Role, SolverLog, SolverUse, logging_to
from .options import Options
from .result import Answer, Result


def run_study(
    study: str, file: StudyFile, options: Options, solve: Callable[[StudyFile, Options], Answer]
) -> Result:
    """The result of `solve`. Raises SolverError if a solver's failure has left it no answer."""
    warnings = solver_warnings(options)
    # A resumed run may find all of a solver's work in the checkpoint.
    journal = options.journal.part("solvers")
    log = SolverLog(lambda uses: journal.keep("used", frozenset(map(tuple, uses))))
    log.add(SolverUse(*each) for each in journal.recall(["used"]).get("used", ()))
    with logging_to(log), threadpool_limits(1) if options.workers == 1 else nullcontext():
        answer = solve(file, options)
    result = Result.of(study, file, options, answer)
    if log.failure and result.status == "no_solution":
        raise log.failure
    uses = sorted(log.uses, key=lambda use: (get_args(Role).index(use.role), *map(str, use)))
    warnings += [*result.warnings, *_about_roles(log, options)]
    return replace(result, warnings=tuple(warnings), solvers=[use._asdict() for use in uses])


def solver_warnings(options: Options) -> list[str]:
    """Says which of the run's limits a solver cannot take. Raises InputError for a bad solver."""
    if {options.solver, options.subproblem_solver or "highs"} == {"highs"}:
        if options.subproblem_solver_options:
            options.find_subproblem_solver()
        return []
    from ...models.solver.trials import tiny_model

    factories = {options.subproblem_solver or options.solver: options.find_subproblem_solver()}
    warnings = []
    for name, make_solver in (factories | {options.solver: options.find_master_solver()}).items():
        with logging_to(SolverLog()):
            solver = make_solver(tiny_model())
        if not solver.takes_time_limit:
            warnings.append(
                f"no time limit can be passed on to {name}, so the run may pass its own; give "
                "that solver's own option for it"
            )
        if not solver.takes_node_limit and options.max_evaluations is not None:
            warnings.append(
                f"no node limit can be passed on to {name}, so max_evaluations does not limit "
                "its work on a MILP"
            )
    return warnings


def _about_roles(log: SolverLog, options: Options) -> Iterator[str]:
    roles = {use.role for use in log.uses}
    if "duals" in roles:
        named = " or ".join(
            dict.fromkeys(filter(None, (options.solver, options.subproblem_solver)))
        )
        yield f"{named} gives no duals, so HiGHS solved the LPs whose duals the method needs"
    elif options.subproblem_solver not in (None, options.solver):
        if "subproblems" not in roles:
            yield f"{options.subproblem_solver} was not used: this run gave no solver a subproblem"
        if "master" not in roles:
            yield f"{options.solver} was not used: this run solved no master model"
