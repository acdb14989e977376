"""Runs an algorithm on a user's model: split it, search, bound, and check."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...decomposition.algorithm import Algorithm
from ...decomposition.budget import Budget
from ...decomposition.contract import TWO_OBJECTIVES, Progress, Verdict
from ...decomposition.model.encoding import without_bounds
from ...decomposition.model.master import FORMULATIONS
from ...decomposition.model.problem import FrontProblem, ModelProblem
from ...decomposition.model.scaled import Snapshot
from ...decomposition.model.split import Point, Split
from ...heuristics.exact import MILP, BranchAndBound, Hybrid
from ...instances.errors import list_some
from ...instances.files.study_file import StudyFile
from ...instances.registry import Registry
from ...models.errors import OutOfTimeError
from ..core.driver import Driver
from ..core.methods import Choice
from ..core.options import Options
from ..core.result import Answer, Table
from .diagnosis import large_big_m, require_bounded
from .front import search_front
from .methods import BOUND_SHARE, METHODS
from .reading import snapshot_of
from .report import verdict_on

_DEFAULT_SECONDS, _PATIENCE = 60.0, 20_000
# To solve the blocks once more, and to check the answer in Pyomo.
_CHECK_SECONDS_A_NONZERO = 4e-6
_SLOW_SECONDS = 0.1  # of an evaluation


def solve(file: StudyFile, options: Options) -> Answer:
    snapshot, formulation = snapshot_of(file), options.formulation or next(iter(FORMULATIONS))
    Registry("formulation", {}).require(formulation, *FORMULATIONS)
    file.warnings += snapshot.warnings
    has_several = len(snapshot.objectives) > 1
    default, offers = ("nsga2", [TWO_OBJECTIVES]) if has_several else ("hybrid", [])
    choice, is_maximised = METHODS.choose(options, None, default, offers), snapshot.signs[0] < 0
    if has_several and not choice.algorithm.is_multi_objective:
        first = snapshot.objectives[0].name
        file.warnings.append(f"{choice.name} optimises {first} alone; nsga2 gives a front")
    if is_maximised and options.progress:
        options = replace(options, progress=_with_signs_changed(options.progress))
    driver = Driver(options, file.warnings, formulation)
    seconds = 0.05 + _CHECK_SECONDS_A_NONZERO * snapshot.scaled.linear.rows.matrix.nnz
    budget = driver.budget(None if choice.runs_to_proof else _DEFAULT_SECONDS, seconds, _PATIENCE)
    blank = choice.blank(formulation, snapshot.given.unit, resolution=snapshot.scaled.resolution)
    try:
        if not require_bounded(snapshot, options.find_master_solver(), budget.deadline):
            return replace(blank, is_infeasible=True, message="No solution can keep the limits.")
    except OutOfTimeError:
        return replace(blank, message="The time limit passed before the search began.")
    answer = _search(snapshot, choice, driver, budget, blank, seconds)
    return _maximised(answer) if is_maximised else answer


def _search(
    snapshot: Snapshot,
    choice: Choice,
    driver: Driver,
    budget: Budget,
    blank: Answer,
    check_seconds: float,
) -> Answer:
    # The whole MILP needs no blocks: each of its solutions is complete.
    is_whole = isinstance(choice.algorithm, MILP)
    split = Split(snapshot.scaled, snapshot.is_master | is_whole, finds_bounds=not is_whole)
    make_solver = driver.options.find_subproblem_solver()
    parts = split, snapshot.names, make_solver, budget.is_deterministic, budget.deadline
    problem, algorithm = ModelProblem(*parts), _fitting(choice, snapshot, split, driver.warnings)
    if algorithm.is_multi_objective:
        problems = FrontProblem(*parts), problem
        return search_front(snapshot, *problems, algorithm, driver, budget, blank, check_seconds)

    outcome = driver.run(problem, algorithm, budget, BOUND_SHARE, BranchAndBound())
    found = outcome.found
    is_slow = found.ending == "time limit" and budget.elapsed > _SLOW_SECONDS * found.evaluations
    if is_slow and not found.feasible:
        found.incumbents.clear()  # to say what the closest one breaks would pass the time limit
    claimed = {each.candidate: each.evaluation.objectives[0] for each in found.incumbents}

    def check(candidate: Point) -> Verdict:
        return verdict_on(snapshot, problem.solution(candidate, claimed[candidate]))

    answer, _ = driver.answer(problem, outcome, blank, {}, check)
    if answer.objective is None and found.feasible:
        answer = replace(answer, message="The best solutions that were found fail their check.")
    figures: dict[str, Any] = {"blocks": len(split.blocks), "subproblems": found.subproblems}
    if algorithm.is_exact and outcome.bounding and outcome.bounding.nodes is not None:
        figures["nodes"] = outcome.bounding.nodes
    if algorithm.is_exact and not (answer.is_closed or answer.is_infeasible):
        driver.warnings += large_big_m(snapshot)
        if not is_whole and found.ending == "time limit":
            advice = "With few blocks or a hard master, the method exact may do better."
            answer = replace(answer, message=f"{answer.message} {advice}".strip())
    return replace(answer, solution=answer.solution | figures)


def _fitting(choice: Choice, snapshot: Snapshot, split: Split, warnings: list[str]) -> Algorithm:
    """The default hybrid is its tree alone where its heuristic has no space to search."""
    algorithm = choice.algorithm
    if not (choice.is_named("hybrid") and isinstance(algorithm, Hybrid)):
        return algorithm
    if len(unbounded := without_bounds(split)):
        names = list_some(snapshot.names(unbounded))
        warnings.append(f"the hybrid ran without its heuristic, which needs bounds on {names}")
    return algorithm.exact if len(unbounded) or not len(split.columns) else algorithm


def _with_signs_changed(show: Callable[[Progress], None]) -> Callable[[Progress], None]:
    return lambda state: show(
        replace(state, objective=_negated(state.objective), bound=_negated(state.bound))
    )


def _maximised(answer: Answer) -> Answer:
    """The answer in the user's sense. The search has minimised the negative."""
    history, bounds = (
        Table(table.columns, (row | {key: _negated(row[key])} for row in table))
        for table, key in ((answer.history, "objective"), (answer.bound_history, "bound"))
    )
    return replace(
        answer,
        objective=_negated(answer.objective),
        bound=_negated(answer.bound),
        history=history,
        bound_history=bounds,
        is_maximised=True,
    )


def _negated(value: float | None) -> float | None:
    return None if value is None else 0.0 - value
