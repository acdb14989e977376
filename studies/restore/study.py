"""Runs a restoration study."""

from dataclasses import replace

import numpy as np

from ...decomposition.budget import Budget
from ...decomposition.contract import ENCODING, Evaluation
from ...instances.errors import InputError
from ...instances.files.limits import require_time_to_breed
from ...instances.files.study_file import StudyFile
from ...instances.restore.restoration_file import Fault, RestorationCase, read_restoration_case
from ...models.feeder.radiality import RADIALITY
from ...models.feeder.replay import step_seconds
from ..core.driver import Driver
from ..core.methods import Choice
from ..core.options import Options
from ..core.result import Answer
from ..experiments.study_model import ProblemModel
from .checker import estimate_seconds
from .front import search_front
from .level_checker import levels_replayed, seconds_a_state
from .master.model import FORMULATION
from .master.relaxation import RestoreRelaxation
from .methods import METHODS
from .problem import RestoreProblem
from .report.explanation import with_criteria
from .report.review import Scored
from .report.tables import no_answer_figures
from .subproblems.goal import Goal, unit_of
from .subproblems.outage import IsolatedFeeder, Switching
from .subproblems.placeholders import without_placeholders

_PATIENCE = 20_000
_LONG_CHECK_SECONDS = 15


def solve(file: StudyFile, options: Options) -> Answer:
    case = without_placeholders(read_restoration_case(file), file.warnings)
    choice = METHODS.choose(options, case.rules)
    RADIALITY.require(options.formulation or FORMULATION)
    for key, value in choice.algorithm.params.items() if ENCODING in choice.algorithm.needs else ():
        if key.endswith(("population", "batch")) and isinstance(value, int):
            require_time_to_breed(key, value, options.time_limit)
    file.warnings += _about_the_start(case) + _about_the_hours(case, file, options)
    if case.rules.all_faults:
        from .all_faults import solve_all

        return solve_all(case, choice, options, file.warnings)
    # A power flow takes less time than sending it to a worker does.
    options = options.with_workers(options.workers or 1)
    return solve_fault(problem_of(case), choice, options, file.warnings)


def formulate(file: StudyFile, formulation: str | None) -> ProblemModel:
    case = without_placeholders(read_restoration_case(file), file.warnings)
    if case.rules.all_faults:
        raise InputError(f"{file.label}: each fault has a model of its own, so name one")
    unit = unit_of((problem := problem_of(case)).goal.names[0], case.feeder)
    blank = Answer("", formulation or FORMULATION, unit, {}, resolution=problem.resolution)
    return ProblemModel(problem, blank, RADIALITY)


def problem_of(case: RestorationCase, proven_levels: int | None = None) -> RestoreProblem:
    return RestoreProblem(case, Goal.of(case.rules, bool(case.fault)), proven_levels)


def solve_fault(
    problem: RestoreProblem,
    choice: Choice,
    options: Options,
    warnings: list[str],
    budget: Budget | None = None,
) -> Answer:
    """Solves one fault, or none. By default, the budget leaves time to check each step."""
    feeder, share, operations = problem.case.feeder, problem.case.rules.bound_share, 0
    formulation, algorithm = options.formulation or FORMULATION, choice.under(share)
    driver, a_check = Driver(options, warnings, formulation), estimate_seconds(feeder)
    blank = choice.blank(
        formulation, unit_of(problem.goal.names[0], feeder), resolution=problem.resolution
    )

    def observe(switching: Switching, evaluation: Evaluation) -> None:
        nonlocal operations
        operations = len(switching)

    if budget is None:
        seconds = None if choice.runs_to_proof else 15 + min(len(problem.outage.closed) / 200, 30)
        at_levels = _seconds_at_levels(problem.case)
        budget = driver.budget(
            seconds and seconds + at_levels, 0.1 + 30 * a_check + at_levels, _PATIENCE
        )
        a_step = step_seconds(feeder) * levels_replayed(feeder)
        budget = replace(budget, reserve=lambda: a_step * operations / 2)  # two make a step
    if not (algorithm.is_endless or algorithm.is_exact):  # it runs all its generations
        budget = replace(budget, patience=None)
    tables = {}
    if algorithm.is_multi_objective:
        found, tables["front"], points = search_front(
            problem, algorithm, driver, budget.less_share(share)
        )
        outcome, blank = (
            driver.bound_after(problem, found, budget, share),
            replace(blank, front=points),
        )
    else:
        outcome = driver.run(problem, algorithm, budget, share, observe=observe)
    answer, verdict = driver.answer(problem, outcome, blank, no_answer_figures(feeder))
    answer = replace(answer, solution=answer.solution | tables)
    if isinstance(verdict, Scored) and verdict.score is not None:
        relaxation, least = outcome.bounding and outcome.bounding.relaxation, None
        if isinstance(relaxation, RestoreRelaxation) and answer.bound is not None:
            least = relaxation.least_unserved
        return with_criteria(answer, problem, verdict.score, outcome.proof.later_bounds, least)
    start = problem.state(frozenset())
    if not feeder.has_sections and start is not None and (start.margins.low_voltage_pu < 0).any():
        hint = "The voltage is too low before any switching; min_voltage_pu sets another limit."
        return replace(answer, message=f"{answer.message} {hint}")
    return answer


def _seconds_at_levels(case: RestorationCase) -> float:
    """Estimates the time to check the answer at all load levels, and with no fault the start."""
    states = 1 if case.fault or case.rules.all_faults else 2
    return states * seconds_a_state(case.feeder) if case.feeder.levels else 0.0


def _about_the_hours(case: RestorationCase, file: StudyFile, options: Options) -> list[str]:
    """Returns a warning if to check all load levels takes long, or longer than the time limit."""
    if (seconds := _seconds_at_levels(case)) <= (options.time_limit or _LONG_CHECK_SECONDS):
        return []
    return [
        f"{file.place('hours')}: to check an answer in {len(case.feeder.levels or ()):,} hours "
        f"takes about {max(seconds, 1):.0f} s, which no time limit cuts short; "
        "representative_hours takes fewer"
    ]


def _about_the_start(case: RestorationCase) -> list[str]:
    """Returns warnings if the normal state leaves buses de-energised, or is meshed."""
    feeder, normal, found = case.feeder, IsolatedFeeder(case.feeder, Fault(), 1), []
    is_dark = feeder.nodes.in_service & ~normal.is_healthy
    if len(dark := np.flatnonzero(is_dark[: feeder.bus_count])):
        found.append(
            "these are dark in the normal state, and count as load to be served: "
            f"{feeder.listed(dark)}"
        )
    if normal.is_meshed:
        closing = (link for link in sorted(normal.nearest_radial) if normal.closed[link])
        found.append(
            "the normal state is meshed, and an answer must be radial, so it opens a switch on "
            f"each loop; these branches close one: {feeder.links.listed(closing)}"
        )
    return [f"{feeder.links.origin.file}: {each}" for each in found]
