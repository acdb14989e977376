"""The Pareto front of a user's model with several objectives."""

from dataclasses import replace

import numpy as np

from ...decomposition.algorithm import Algorithm
from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation, Verdict
from ...decomposition.front import Front
from ...decomposition.model.problem import FrontProblem, ModelProblem
from ...decomposition.model.scaled import Snapshot
from ...decomposition.model.split import Point
from ...heuristics.exact import BranchAndBound
from ..core.driver import Driver
from ..core.result import Answer, Table
from .methods import BOUND_SHARE
from .report import COLUMNS, verdict_on

_MOST_POINTS = 100
# The checks of the points may take this share of the time.
_CHECK_SHARE = 0.25


def search_front(
    snapshot: Snapshot,
    problem: FrontProblem,
    first: ModelProblem,
    algorithm: Algorithm,
    driver: Driver,
    budget: Budget,
    blank: Answer,
    check_seconds: float,
) -> Answer:
    """The checked front. The answer is its end that is best in the `first` objective."""
    front, most = Front[Point](), _MOST_POINTS
    if budget.seconds is not None:
        most = int(np.clip(_CHECK_SHARE * budget.seconds / check_seconds, 2, most))
        budget = budget.less_share(min(most * check_seconds / budget.seconds, _CHECK_SHARE))
    found = driver.run(problem, algorithm, budget.less_share(BOUND_SHARE), observe=front.add).found
    outcome = driver.bound_after(first, found, budget, BOUND_SHARE, BranchAndBound())

    def check(candidate: Point) -> Verdict:
        return verdict_on(snapshot, problem.solution(candidate))

    names = [each.name for each in snapshot.objectives]
    table, values = Table(("point", *names)), Table(("point", *COLUMNS)).unsummarised()
    checked, verdicts = Front[Point](), {}
    for candidate in _spread(front.points, most):
        verdicts[candidate] = verdict = check(candidate)
        if verdict.problems:
            driver.warnings.append(f"the checker refused a point: {verdict.problems[0]}")
            continue
        figures = snapshot.signs * [row["value"] for row in verdict.solution["objectives"]]
        checked.add(candidate, Evaluation(tuple(figures.tolist())))
    for number, (candidate, point) in enumerate(checked.points.items(), 1):
        figures = (snapshot.signs * point + 0.0).tolist()
        table.append({"point": number, **dict(zip(names, figures, strict=True))})
        values += ({"point": number, **row} for row in verdicts[candidate].solution["variables"])
    answer, _ = driver.answer(problem, outcome, blank, {}, check)
    solution = {"front": table, **answer.solution, "front_variables": values}
    # That the first objective is at its bound says nothing of the rest of the front.
    points = tuple(checked.points.values())
    return replace(answer, solution=solution, front=points, has_open_criteria=True)


def _spread(points: dict[Point, tuple[float, ...]], most: int) -> list[Point]:
    """At most so many points: the best in each objective, then the farthest from those taken."""
    candidates, rows = list(points), np.array(list(points.values()))
    if len(candidates) <= most:
        return candidates
    rows = rows / np.where(span := np.ptp(rows, axis=0), span, 1)
    taken = list(dict.fromkeys(rows.argmin(axis=0).tolist()))
    nearest = np.linalg.norm(rows[:, None] - rows[taken], axis=2).min(axis=1)
    while len(taken) < most:
        taken.append(at := int(nearest.argmax()))
        nearest = np.minimum(nearest, np.linalg.norm(rows - rows[at], axis=1))
    return [candidates[at] for at in taken]
