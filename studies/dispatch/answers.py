"""Turns the checked hours of a dispatch into its answer."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...instances.errors import list_some
from ...models.dc.checking.findings import ScheduleVerdict
from ...models.dc.dispatch.check import DispatchChecker
from ...models.dc.dispatch.conflicts import find_conflicts
from ...models.solver import SolverFactory
from ..core.result import OPTIMAL_GAP, Answer, Check, Table, gap_between
from .batches import Outcome
from .report.conflicts import conflict_table, explain, hour_conflict_table
from .report.elements import Elements
from .report.snapshot import snapshot_figures, snapshot_tables

CHECKED_BY = "a separate power flow, with the prices as Lagrange multipliers"
_CERTIFICATE = "a certificate of infeasibility"
_MOST_CONFLICTS, _MOST_SENTENCES = 20, 3
_NO_PROOF = "the solver finds no dispatch, but gives no proof"
_NOTES = {
    "infeasible": _NO_PROOF,
    "solver_failed": _NO_PROOF,
    "losses_not_covered": "no dispatch was found that also covers the losses",
    "iteration_limit": "the losses did not converge (max_loss_iterations)",
    "not_tried": "the time limit or an interrupt came first",
}


def with_verdict(blank: Answer, elements: Elements, verdict: ScheduleVerdict) -> Answer:
    """Returns the answer with the checker's word, and the weighted cost and bound."""
    case, hours = elements.case, elements.case.operation.hours
    problems = tuple(
        f"{hours.name(each.hour)}: {each.text}" if case.has_hours else each.text
        for each in verdict.problems
    )
    cost, bound = float(hours.weight @ verdict.cost), float(hours.weight @ verdict.bound)
    return replace(
        blank,
        objective=cost if np.isfinite(cost) else None,
        bound=min(bound, cost) if np.isfinite(bound) and not problems else None,
        check=Check(not problems, CHECKED_BY, problems),
        resolution=elements.resolution(),
    )


def snapshot_answer(blank: Answer, elements: Elements, outcome: Outcome) -> Answer:
    (ending,), schedule, verdict = outcome.endings, outcome.schedule, outcome.verdict
    solution = snapshot_tables(elements, schedule, verdict)
    if ending not in ("solved", "iteration_limit"):
        solution = {name: Table(each.columns) for name, each in solution.items()}
    blank = replace(blank, solution=solution, evaluations=outcome.iterations)
    if ending == "not_tried":
        return replace(blank, message="The time limit passed before the dispatch was solved.")
    if ending == "losses_not_covered":
        return replace(blank, message="No dispatch was found that also covers the losses.")
    if ending not in ("solved", "iteration_limit"):
        return _infeasible(replace(blank, evaluations=1), elements, outcome)
    solution |= snapshot_figures(elements, schedule, verdict) | _record(outcome)
    answer = with_verdict(blank, elements, verdict)
    if ending == "iteration_limit":
        message = (
            f"The losses did not converge in {outcome.iterations} iterations "
            f"(max_loss_iterations). The tables hold the last one, which costs "
            f"{verdict.cost.item():.2f} $/h."
        )
        return replace(answer, objective=None, bound=None, message=message)
    return replace(answer, objective=None) if verdict.problems else answer


def hourly_answer(blank: Answer, elements: Elements, outcome: Outcome) -> Answer:
    from .report.hourly import hourly_solution, large_tables  # only these need pandas

    schedule, verdict, endings = outcome.schedule, outcome.verdict, np.array(outcome.endings)
    # The hours after a rolling window with no dispatch are not tried in a resumed run either.
    left = 0 if _has_failed_window(elements, outcome) else outcome.endings.count("not_tried")
    untried = {"hours_left": left} if left else {}
    answer = replace(
        blank,
        solution=hourly_solution(elements, schedule, verdict) | _record(outcome) | untried,
        large_tables=large_tables(elements, schedule, verdict, _statuses(elements, outcome)),
        evaluations=outcome.iterations,
    )
    if "proven_infeasible" in endings:
        return _infeasible(answer, elements, outcome)
    if (endings != "solved").any():
        return replace(answer, message=" ".join(_unsolved(elements, outcome)))
    answer = with_verdict(answer, elements, verdict)
    return replace(answer, objective=None) if verdict.problems else answer


def with_fewest_limits(answer: Answer, elements: Elements, solver: SolverFactory) -> Answer:
    """Explains an infeasible snapshot by its least overload, which names the fewest limits.

    That LP knows only the generators and the intact network.
    """
    market, case = elements.market, elements.case
    conflicts = find_conflicts(market.topology, market.offers, market.demand_mw, solver)
    checker = DispatchChecker(case.network, case.susceptance)
    if not any(checker.proves_infeasible(each.energy, each.limit_dual) for each in conflicts):
        return answer
    return replace(
        answer,
        solution=answer.solution | {"conflicts": conflict_table(market, conflicts)},
        is_infeasible=True,
        check=Check(True, _CERTIFICATE),
        message=explain(market, market.demand_mw, conflicts),
    )


def _has_failed_window(elements: Elements, outcome: Outcome) -> bool:
    return elements.case.operation.is_coupled and bool({*outcome.endings} - {"solved", "not_tried"})


def _record(outcome: Outcome) -> dict[str, Any]:
    is_settled = not {"iteration_limit", "losses_not_covered"} & set(outcome.endings)
    return {"converged": is_settled, "iterations": outcome.iterations, "damped": outcome.was_damped}


def _infeasible(answer: Answer, elements: Elements, outcome: Outcome) -> Answer:
    case, conflicts = elements.case, outcome.conflicts
    table = hour_conflict_table(elements, conflicts[:_MOST_CONFLICTS])
    check = Check(bool(conflicts), _CERTIFICATE, () if conflicts else (_NO_PROOF,))
    sentences = list(_conflicts_in_words(elements, outcome))
    if conflicts[_MOST_SENTENCES:]:
        numbers = case.operation.hours.number[[each.hour for each in conflicts[_MOST_SENTENCES:]]]
        sentences.append(f"{len(numbers):,} more hours are infeasible: {list_some(numbers)}.")
    if any(limit[1] == limit[-1] for each in conflicts for limit in each.limits):
        sentences.append("outages = connected leaves out those that split the network.")
    is_short = any("cannot be supplied" in each.text for each in conflicts)
    if is_short and case.rules.value_of_lost_load is None:
        sentences.append("value_of_lost_load would let load be shed.")
    return replace(
        answer,
        solution=answer.solution | {"conflicts": table} | elements.security_figures(),
        is_infeasible=bool(conflicts),
        check=check,
        message=" ".join(sentences),
    )


def _conflicts_in_words(elements: Elements, outcome: Outcome) -> Iterator[str]:
    hours = elements.case.operation.hours
    for each in outcome.conflicts[:_MOST_SENTENCES]:
        text = f"in {hours.name(each.hour)}, {each.text}" if elements.case.has_hours else each.text
        yield text[0].upper() + text[1:]


def _unsolved(elements: Elements, outcome: Outcome) -> Iterator[str]:
    endings, numbers = np.array(outcome.endings), elements.case.operation.hours.number
    if outcome.conflicts:
        yield "A window has no dispatch from the state that the hours before it left."
        yield from _conflicts_in_words(elements, outcome)
        yield "A longer look_ahead, or no window, may find one."
        return
    for ending, note in _NOTES.items():
        if ending == "not_tried" and _has_failed_window(elements, outcome):
            yield from ["The later windows were not tried."] if ending in endings else []
        elif len(own := numbers[endings == ending]):
            yield f"In {len(own):,} of the hours, {note}: {list_some(own)}."


def _statuses(elements: Elements, outcome: Outcome) -> dict[str, Any]:
    """Returns each hour's `status` and `note`. A coupled hour is optimal only with all others."""
    verdict = outcome.verdict
    operation = elements.case.operation
    endings = np.array(outcome.endings)
    cost, bound, resolution = verdict.cost, verdict.bound, elements.resolution()
    if operation.is_coupled:
        cost, bound = (np.full(len(cost), operation.hours.weight @ each) for each in (cost, bound))
    else:
        resolution /= operation.hours.weight.sum() or 1
    pairs = zip(cost.tolist(), bound.tolist(), strict=True)
    is_closed = np.array([gap_between(*pair, resolution) <= OPTIMAL_GAP for pair in pairs])
    holds = (endings == "solved") & ~verdict.has_failed & ~np.isnan(verdict.cost)
    kinds = [endings == "proven_infeasible", ~holds, is_closed]
    notes = [_NOTES.get(each, "") for each in outcome.endings]
    if _has_failed_window(elements, outcome):
        told = ("not_tried", "infeasible") if outcome.conflicts else ("not_tried",)
        notes = ["" if each in told else _NOTES.get(each, "") for each in outcome.endings]
    for hour, text, _ in (*verdict.problems[::-1], *outcome.conflicts):
        notes[hour] = text
    return {
        "status": np.select(kinds, ["infeasible", "no_solution", "optimal"], "feasible"),
        "note": notes,
    }
