"""The Pareto front of unserved load, operations and losses, with each point checked."""

from dataclasses import replace

from ...decomposition.algorithm import Algorithm
from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation
from ...decomposition.front import Front
from ...decomposition.search import Search
from ...instances.restore.restoration_file import CRITERIA
from ..core.driver import Driver
from ..core.result import Points, Table
from .checker import RestoreChecker, estimate_seconds
from .problem import RestoreProblem
from .report.review import checked
from .report.tables import figures, switch_states
from .subproblems.goal import Goal, Score
from .subproblems.outage import Switching


def search_front(
    problem: RestoreProblem, algorithm: Algorithm, driver: Driver, budget: Budget
) -> tuple[Search[Switching], Table, Points]:
    """Returns the search, the front's table and its points. `problem`'s goal picks the answer."""
    three, goal = RestoreProblem(problem.case, Goal.in_order(CRITERIA)), problem.goal
    front, picked = Front[Switching](), Search[Switching]()
    a_check, checker = estimate_seconds(problem.case.feeder), RestoreChecker(problem.case)

    def observe(switching: Switching, evaluation: Evaluation) -> None:
        front.add(switching, evaluation)
        objectives = goal.objectives(Score(*evaluation.objectives))
        picked.record(switching, replace(evaluation, objectives=objectives), budget)

    budget = replace(budget, patience=None, reserve=lambda: a_check * len(front.points))
    found = driver.run(three, algorithm, budget, observe=observe).found
    rows, points = [], []
    for switching, objectives in front.points.items():
        if (verdict := checked(problem, checker, switching)).problems:
            driver.warnings.append(f"the checker refused a point: {verdict.problems[0]}")
        else:
            outage, feeder = problem.outage, problem.case.feeder
            states = outage.open_rows(switching), outage.started_units(switching)
            rows.append(figures(feeder, verdict) | switch_states(feeder, *states))
            points.append(objectives)
    columns = rows[0] if rows else ("unserved_kw", "operations", "loss_kw", "open_branches")
    return replace(found, incumbents=picked.incumbents), Table(list(columns), rows), tuple(points)
