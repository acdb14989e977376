"""Reports what is proven about each criterion, as a table and as a message."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, repeat
from typing import Any

from ...instances.errors import list_some
from ...instances.restore.feeder import Feeder
from ..result import OPTIMAL_GAP, Answer, Table, gap_between
from .goal import UNSERVED, Score, level_resolution, unit_of
from .problem import RestoreProblem

_COLUMNS = ("criterion", "unit", "value", "bound", "proven")


def with_criteria(
    answer: Answer,
    problem: RestoreProblem,
    score: Score,
    later_bounds: Sequence[float],
    least_unserved: float | None,
) -> Answer:
    """Adds the criteria table. A bound assumes optimal earlier criteria, so needs them proven."""
    feeder, goal = problem.case.feeder, problem.goal
    criteria, bounds = Table(_COLUMNS), chain([answer.bound], later_bounds, repeat(None))
    levels = zip(goal.names, goal.levels, goal.objectives(score), bounds, strict=False)
    for name, level, value, bound in levels:
        is_tied = all(row["proven"] for row in criteria)
        criteria.append(_row(feeder, name, level, value, bound if is_tied else None))
    unproven = [row["criterion"] for row in criteria if not row["proven"]]
    unserved = _row(feeder, "unserved", UNSERVED, score.unserved, least_unserved)
    words = list(_darkness(feeder, answer.solution, unserved))
    if unproven and criteria[0]["proven"]:
        words.append(f"Not proven least: {' and '.join(unproven)}.")
    if problem.case.fault and "unserved" not in goal.names:
        criteria.append(unserved)
    solution = {"criteria": criteria, **answer.solution}
    message = " ".join(words)
    return replace(answer, solution=solution, message=message, has_open_criteria=bool(unproven))


def _row(
    feeder: Feeder, name: str, level: Score, value: float, bound: float | None
) -> dict[str, Any]:
    resolution = level_resolution(level, feeder)
    bound = None if bound is None else min(bound, value)
    is_proven = bound is not None and gap_between(value, bound, resolution) <= OPTIMAL_GAP
    return dict(zip(_COLUMNS, (name, unit_of(name, feeder), value, bound, is_proven), strict=True))


def _darkness(feeder: Feeder, solution: dict[str, Any], unserved: dict[str, Any]) -> Iterator[str]:
    if load := solution[f"unserved_{feeder.load_unit.lower()}"]:
        numbers = list_some((row["bus"] for row in solution["dark"] if row["load_kw"]), 12)
        where = f"{'sections' if feeder.has_sections else 'buses'} {numbers}"
        yield f"{load:,.6g} {feeder.load_unit} stay dark ({where}); the table 'dark' says why."
        if unserved["bound"]:
            is_even = len(set(feeder.nodes.priority[feeder.nodes.demand > 0])) == 1
            more = "more" if is_even else "more, by priority"
            yield f"No switching within the limits serves {more if unserved['proven'] else 'all'}."
