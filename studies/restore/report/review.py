"""Puts a switching's operations in order, has it checked, and explains it."""

from dataclasses import dataclass
from math import inf

import numpy as np

from ....decomposition import contract
from ..checker import Operation, RestoreChecker, Verdict
from ..problem import RestoreProblem
from ..subproblems.goal import Score, resolutions_of
from ..subproblems.outage import Switching
from .explanation import reasons
from .sequence import switching_sequence
from .tables import (
    dark_table,
    figures,
    no_answer_figures,
    saving,
    sequence_table,
    state_tables,
    switch_states,
)

CHECKED_BY = "a separate, full power flow of the answer and of each step"


@dataclass(frozen=True)
class Scored(contract.Verdict):
    """A verdict with the checker's figure for each criterion."""

    score: Score | None = None


def score_of(verdict: Verdict) -> Score:
    assert verdict.state is not None
    return Score(verdict.weighted_unserved, verdict.operations, verdict.state.loss_kw)


def checked(
    problem: RestoreProblem,
    checker: RestoreChecker,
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
    outage, feeder, checker = problem.outage, problem.case.feeder, RestoreChecker(problem.case)
    is_feasible = problem.evaluate(switching).is_feasible
    steps = [
        [("open" if outage.closed[link] else "close", link + 1) for link in step]
        for step in (_steps_to(problem, switching) if is_feasible else ())
    ]
    verdict = checked(problem, checker, switching, steps if is_feasible else None)
    if verdict.problems or verdict.state is None or not is_feasible:
        problems = verdict.problems or ["it is at the very edge of its limits"]
        return Scored(inf, problems, no_answer_figures(), CHECKED_BY)
    warnings = [
        "no order was found that hands over one load at a time within the limits, so the last "
        f"step operates these branches together: {feeder.links.listed(row - 1 for _, row in last)}"
        for last in [step for step in steps if len(step) > 1][-1:]
        if sum(action == "close" for action, _ in last) > 1
    ]
    saved, words = ({}, "") if outage.fault else saving(checker.check_start(), verdict)
    solution = {
        **switch_states(feeder, outage.open_rows(switching), outage.started_units(switching)),
        **figures(feeder, verdict),
        **saved,
        "sequence": sequence_table(feeder, steps, verdict),
        "dark": dark_table(feeder, reasons(problem, checker, switching)),
        **state_tables(feeder, verdict.state),
    }
    score = score_of(verdict)
    return Scored(
        problem.goal.objectives(score)[0], (), solution, CHECKED_BY, words, warnings, score
    )


def _steps_to(problem: RestoreProblem, target: Switching) -> list[list[int]]:
    """Returns the steps to a switching, of which the last make up its islands and start them.

    An island that is de-energised at first is joined up before its unit starts, since a part of it
    may have too little load for the unit, or lack the generation that it relies on.
    """
    outage, graph = problem.outage, problem.outage.graph
    if not (starts := [k for k in sorted(target) if k >= outage.feeder.links.branch_count]):
        return switching_sequence(problem, target)
    part, buses = graph.parts(outage.closed_by(target)), outage.feeder.bus_count
    was_live = part[:buses][outage.is_healthy[:buses]]
    starts = [link for link in starts if part[graph.end[link]] not in was_live]
    is_within = np.isin(part[graph.start], part[graph.end[starts]]) & ~outage.closed
    last = [link for link in sorted(target) if is_within[link]]
    return switching_sequence(problem, target.difference(last)) + [[link] for link in last]
