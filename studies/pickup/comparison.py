"""Solves the policies within one budget, and sets them side by side as Table 4 does."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...decomposition.budget import Budget
from ...instances.errors import list_some
from ..result import Answer, Table
from .problem import Order
from .review import Review
from .run import Run

_SHARE_FOR_OTHERS = 0.15
_SHOWN = "policy", "levels", "cost", "proven", "nodes", "begins"


def solve_all(runs: Mapping[str, Run], chosen: Run, method: str, budget: Budget) -> None:
    """The chosen one goes first, and the others share the time that it leaves."""
    others = [run for run in dict.fromkeys(runs.values()) if run is not chosen]
    hard = [run for run in others if not run.problem.has_one_order]
    chosen.solve(method, budget.less_share(_SHARE_FOR_OTHERS if hard else 0))
    for run in others:
        if run not in hard:
            run.solve(method, budget)
        elif not budget.ending(0, 0, 0) and not any(r.was_interrupted for r in runs.values()):
            elapsed, still_to_go = budget.elapsed, len(hard) - hard.index(run)
            seconds = budget.seconds and elapsed + (budget.seconds - elapsed) / still_to_go
            run.solve(method, replace(budget, seconds=seconds))
    # So that no policy's best known cost is above that of a stricter one.
    known: list[tuple[Order, str]] = []
    for run in sorted((chosen, *others), key=lambda run: -run.problem.policy.levels):
        for order, source in known:
            run.offer(order, source)
        if best := run.better_order.order if run.better_order else run.order:
            known.append((best, f"the policy '{run.problem.policy.name}'"))


def policy_table(runs: Mapping[str, Run], answers: Mapping[Run, Answer]) -> Table:
    """The best known order of each policy, and who found it."""
    rows = [_row(name, run, answers[run]) for name, run in runs.items()]
    is_borrowed = any(run.better_order for run in runs.values())
    return Table(list(rows[0]), rows, [*_SHOWN, "found_by"] if is_borrowed else _SHOWN)


def _row(name: str, run: Run, answer: Answer) -> dict[str, Any]:
    solution, found_by = answer.solution, answer.method
    if other := run.better_order:
        review = Review(run.problem, other.order)
        answer, found_by = replace(answer, objective=review.cost), other.source
        solution = solution | review.figures()
    return {
        "policy": name,
        "levels": run.problem.policy.levels,
        "cost": answer.objective,
        "bound": answer.bound,
        "proven": answer.is_closed,
        **{key: solution[key] for key in ("dark_size", "nodes", "order")},
        "begins": list_some(solution["order"], 6),
        "found_by": found_by,
    }
