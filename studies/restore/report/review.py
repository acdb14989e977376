"""Puts a switching's operations in order, has it checked, and explains it."""

from dataclasses import dataclass
from math import inf

from ....decomposition import contract
from ..checker import Operation, Verdict
from ..level_checker import Checker, LevelVerdict, checker_of
from ..problem import RestoreProblem
from ..subproblems.goal import Score, resolutions_of
from ..subproblems.outage import Switching
from .explanation import reasons
from .levels import checked_tables
from .sequence import switching_sequence
from .tables import (
    dark_table,
    figures,
    no_answer_figures,
    saving,
    sequence_table,
    switch_states,
)

CHECKED_BY = "a separate, full power flow of the answer and of each step"


@dataclass(frozen=True)
class Scored(contract.Verdict):
    """A verdict with the checker's figure for each criterion."""

    score: Score | None = None


def score_of(verdict: Verdict) -> Score:
    assert verdict.state is not None
    losses = verdict.loss_kwh if isinstance(verdict, LevelVerdict) else verdict.state.loss_kw
    return Score(verdict.weighted_unserved, verdict.operations, losses)


def checked(
    problem: RestoreProblem,
    checker: Checker,
    switching: Switching,
    steps: list[list[Operation]] | None = None,
) -> Verdict:
    """Returns the checker's verdict, which also fails if the search had other figures."""
    outage = problem.outage
    verdict = checker.check(outage.open_rows(switching), steps, outage.started_units(switching))
    if (state := problem.state(switching)) and not verdict.problems:
        columns = Score._fields, score_of(verdict), state.score, resolutions_of(problem.case.feeder)
        for name, found, claimed, resolution in zip(*columns, strict=True):
            if abs(found - claimed) > 1e-6 * abs(claimed) + 1e4 * resolution:
                verdict.problems.append(f"{name} is {found:.10g}, not {claimed:.10g}")
    return verdict


def verdict_on(problem: RestoreProblem, switching: Switching) -> Scored:
    """Checks a switching, and each step of a sequence that leads to it."""
    outage, feeder, checker = problem.outage, problem.case.feeder, checker_of(problem.case)
    is_feasible = problem.evaluate(switching).is_feasible
    steps = [
        [("open" if outage.closed[link] else "close", link + 1) for link in step]
        for step in (switching_sequence(problem, switching) if is_feasible else ())
    ]
    verdict = checked(problem, checker, switching, steps if is_feasible else None)
    if verdict.problems or verdict.state is None or not is_feasible:
        problems = verdict.problems or ["it is at the very edge of its limits"]
        return Scored(inf, problems, no_answer_figures(feeder), CHECKED_BY)
    warnings = [
        "no order was found that hands over one load at a time within the limits, so the last "
        f"step operates these branches together: {feeder.links.listed(row - 1 for _, row in last)}"
        for last in [step for step in steps if len(step) > 1][-1:]
        if sum(action == "close" for action, _ in last) > 1
    ]
    start = None if outage.fault else checker.check_start()
    saved, words = saving(feeder, start, verdict) if start else ({}, "")
    solution = {
        **switch_states(feeder, outage.open_rows(switching), outage.started_units(switching)),
        **figures(feeder, verdict),
        **saved,
        "sequence": sequence_table(feeder, steps, verdict),
        "dark": dark_table(feeder, reasons(problem, checker, switching)),
        **checked_tables(feeder, verdict, start),
    }
    score = score_of(verdict)
    return Scored(
        problem.goal.objectives(score)[0], (), solution, CHECKED_BY, words, warnings, score
    )
