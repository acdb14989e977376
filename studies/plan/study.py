"""Runs a planning study: search, or take the user's plan; then check."""

from dataclasses import replace
from functools import partial
from typing import Any

from ...decomposition.budget import Budget
from ...decomposition.search import Search, search
from ...instances.errors import InputError
from ...instances.plan_entries import Entry, read_plan, to_entries
from ...instances.planning import PlanningCase
from ...instances.planning_file import read_planning_case
from ...instances.registry import Registry
from ...instances.study_file import StudyFile
from ...models.offers import Offers
from ...models.solver import find_solver
from ..options import Options
from ..result import Answer, Check, Table
from .checker import PlanVerdict, check_plan, estimate_seconds
from .encoding import Layout
from .methods import METHODS
from .problem import PlanProblem

DEFAULT_SECONDS = 50.0
_PATIENCE = 100_000
_MAX_CHECKS = 5
_FORMULATIONS = Registry("formulation", {"angle": "angle"})
_CHECKED_BY = "plain enumeration of every state on a separate model"


def solve(file: StudyFile, options: Options) -> Answer:
    method = options.method or ("evaluate" if "plan" in file.keys else "hybrid")
    if method not in (*METHODS, "evaluate"):
        raise InputError(f"unknown method '{method}'; choose from {', '.join(METHODS)}, evaluate")
    formulation = _FORMULATIONS[options.formulation or "angle"]
    solver = find_solver(options.solver, options.solver_options)
    case = read_planning_case(file)
    answer = partial(Answer, method, formulation, case.rules.cost_unit)
    if case.rules.no_congestion:
        Offers.of(case.network)  # refuses costs that give no prices
    if method == "evaluate":
        entries = to_entries(case, read_plan(file, case))
        verdict = check_plan(case, entries)
        return answer(
            _solution(entries, verdict, file),
            verdict.cost,
            is_infeasible=bool(verdict.problems),
            check=_check(verdict),
            message="This plan breaks the limits." if verdict.problems else "",
            evaluations=1,
        )

    if "plan" in file.keys:
        file.warnings.append(f"{file.label}: the given plan is left out, since {method} searches")
    problem = PlanProblem(case, solver)
    master, budget = METHODS[method](problem, options.seed), _budget(case, options)
    found = search(master, problem, budget, options.workers, options.scheduler, options.progress)
    file.warnings += found.warnings
    if options.progress:
        options.progress(replace(found.progress(budget), phase="checking", share_done=None))
    return _checked(answer(solution={}, evaluations=found.evaluations), problem, found, file)


def _budget(case: PlanningCase, options: Options) -> Budget:
    is_open_ended = options.time_limit is None and options.max_evaluations is None
    seconds = DEFAULT_SECONDS if is_open_ended else options.time_limit
    if seconds is not None:
        seconds -= min(1.5 * estimate_seconds(case) + 0.1, seconds / 2)
    patience = _PATIENCE if is_open_ended else None
    return Budget(seconds, options.max_evaluations, patience, options.started)


def _checked(
    answer: Answer, problem: PlanProblem, found: Search[Layout], file: StudyFile
) -> Answer:
    """The best plan that passes the checker. If there is none, what the closest one breaks."""
    case, feasible = problem.case, found.feasible
    rows = [(each.seconds, each.evaluations, each.evaluation.objectives[0]) for each in feasible]
    answer.history.extend(dict(zip(answer.history.columns, row, strict=True)) for row in rows)
    about = {"stopped_by": found.ending, "subproblems": found.subproblems}
    check = None
    for incumbent in (feasible or found.incumbents[-1:])[: -_MAX_CHECKS - 1 : -1]:
        entries = to_entries(case, problem.encoding.plan(incumbent.candidate))
        verdict, claimed = check_plan(case, entries), incumbent.evaluation.objectives[0]
        if abs(verdict.cost - claimed) > 1e-9 * (1 + abs(claimed)):
            verdict.problems.append(f"the plan costs {verdict.cost:.10g}, not {claimed:.10g}")
        check = _check(verdict)
        if check.passed:
            solution = _solution(entries, verdict, file) | about
            return replace(answer, solution=solution, objective=verdict.cost, check=check)
        if feasible:
            file.warnings.append(f"the checker refused a plan of {claimed:g}: {check.problems[0]}")
    message = f"No plan within the limits was found ({found.ending})."
    if check is not None:
        message += " The check says what the closest one breaks."
    nothing = _solution({"build": [], "retire": []}, PlanVerdict(), file)
    return replace(answer, solution=nothing | about, check=check, message=message)


def _check(verdict: PlanVerdict) -> Check:
    return Check(not verdict.problems, _CHECKED_BY, tuple(verdict.problems))


def _solution(
    entries: dict[str, list[Entry]], verdict: PlanVerdict, file: StudyFile
) -> dict[str, Any]:
    file.warnings += verdict.warnings
    return {
        "build": Table(("from", "to", "stage", "candidate"), entries["build"]),
        "retire": Table(("from", "to", "stage", "branch"), entries["retire"]),
        "stages": Table(list(verdict.stages[0]) if verdict.stages else ["stage"], verdict.stages),
    }
