"""Runs `nsga2`: the front of unserved load, operations and losses, with each point checked."""

from dataclasses import replace

from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation
from ...decomposition.front import Front
from ...decomposition.search import Search
from ...instances.restoration_file import CRITERIA
from ..result import Points, Table
from ..runner import Runner
from .checker import estimate_seconds
from .goal import Goal, Score
from .methods import nsga2
from .outage import Switching
from .problem import RestoreProblem
from .review import Review
from .tables import figures


def search_front(
    problem: RestoreProblem, runner: Runner, budget: Budget, review: Review
) -> tuple[Search[Switching], Table, Points]:
    """The search's incumbents are ranked by the goal of `problem`, which picks the answer."""
    three, goal = RestoreProblem(problem.case, Goal.in_order(CRITERIA)), problem.goal
    front: Front[Switching] = Front()
    picked: Search[Switching] = Search()
    a_check = estimate_seconds(problem.case.feeder)

    def observe(switching: Switching, evaluation: Evaluation) -> None:
        front.add(switching, evaluation)
        objectives = goal.objectives(Score(*evaluation.objectives))
        picked.record(switching, replace(evaluation, objectives=objectives), budget)

    budget = replace(budget, patience=None, reserve=lambda: a_check * len(front.points))
    found = runner.search(three, nsga2(three, runner.options.seed), budget, observe)
    rows, points = [], []
    for switching, objectives in front.points.items():
        verdict = review.verdict(switching)
        if verdict.problems:
            runner.warnings.append(f"the checker refused a point: {verdict.problems[0]}")
        else:
            open_branches = {"open_branches": problem.outage.open_rows(switching)}
            rows.append(figures(problem.case.feeder, verdict) | open_branches)
            points.append(objectives)
    columns = rows[0] if rows else ("unserved_kw", "operations", "loss_kw", "open_branches")
    return replace(found, incumbents=picked.incumbents), Table(list(columns), rows), tuple(points)
