"""Solves the policies within one budget, and sets them side by side as Table 4 does."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...decomposition.budget import Budget
from ...instances.errors import list_some
from ..result import Answer, Table
from .problem import Order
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
    # So that a search which was cut short never does worse than a stricter policy.
    orders: list[Order] = []
    for run in sorted((chosen, *others), key=lambda run: -run.problem.policy.levels):
        for order in (run.problem.listed, *orders):
            run.offer(order, budget)
        orders.append(run.order)


def policy_table(runs: Mapping[str, Run], answers: Mapping[Run, Answer]) -> Table:
    rows = [_row(name, run, answers[run]) for name, run in runs.items()]
    return Table(list(rows[0]), rows, _SHOWN)


def _row(name: str, run: Run, answer: Answer) -> dict[str, Any]:
    return {
        "policy": name,
        "levels": run.problem.policy.levels,
        "cost": answer.objective,
        "bound": answer.bound,
        "proven": answer.is_closed,
        **{key: answer.solution[key] for key in ("dark_size", "nodes", "order")},
        "begins": list_some(answer.solution["order"], 6),
    }
