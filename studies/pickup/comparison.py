"""Solves the policies within one budget, and sets them side by side as Table 4 does."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ...decomposition.budget import Budget
from ...decomposition.contract import PROVEN_GAP
from ...decomposition.search import Search
from ...heuristics.exact import BranchAndBound
from ...instances.errors import list_some
from ..core.driver import Driver, Outcome
from ..core.methods import Choice
from ..core.result import Answer, Table
from .methods import METHODS
from .problem import AnyProblem, Order
from .report import no_schedule

_SHARE_FOR_OTHERS = 0.15
_SHOWN = "policy", "levels", "cost", "proven", "nodes", "begins"
_TIE = 1e-13


class KnownOrder(NamedTuple):
    """An order that a policy allows, and where it comes from."""

    cost: float
    order: Order
    source: str


class PolicyRun:
    """One method on one policy. Its answer is the method's own, whatever else is known."""

    def __init__(self, problem: AnyProblem, driver: Driver) -> None:
        self.problem, self.driver = problem, driver
        self.outcome: Outcome[Order] = Outcome(Search(ending="time limit"), Search(), Budget())
        self._other: KnownOrder | None = None
        self.offer(problem.listed, "the priority list")

    @property
    def better_order(self) -> KnownOrder | None:
        """The best order from elsewhere, if it beats the method's own by more than rounding."""
        other, own = self._other, self.outcome.found.objective
        return other if other and other.cost + _TIE * abs(other.cost) < own else None

    @property
    def was_interrupted(self) -> bool:
        return "interrupted" in (self.outcome.found.ending, self.outcome.proof.ending)

    def offer(self, order: Order, source: str) -> None:
        """Takes note of an order that the method has not found itself."""
        evaluation = self.driver.evaluate(self.problem, order := self.problem.arranged(order))
        cost = evaluation.objectives[0]
        if evaluation.is_feasible and (self._other is None or cost < self._other.cost):
            self._other = KnownOrder(cost, order, source)

    def solve(self, choice: Choice, budget: Budget) -> None:
        problem, rules = self.problem, self.problem.blocks.case.rules
        if problem.has_one_order:
            found = Search[Order](ending="proof")
            found.offer(problem.listed, self.driver.evaluate(problem, problem.listed), budget)
            found.record_bound(found.objective, budget)
            self.outcome = Outcome(found, found, budget)
            return
        share, phase = rules.bound_share, f"searching ({problem.policy.name})"
        bounding = METHODS.tuned(BranchAndBound(), rules)
        try:
            self.outcome = self.driver.run(
                problem, choice.under(share), budget, share, bounding, phase=phase
            )
        except KeyboardInterrupt:  # between two searches
            self.outcome.found.ending = "interrupted"
        for each in self.outcome.proof.feasible[-1:]:
            self.offer(each.candidate, "the bounding run")

    def answer(self, blank: Answer) -> Answer:
        """The method's schedule with its check and its bound."""
        outcome, proof = self.outcome, self.outcome.proof
        # A prohibitive cost can make the bound's rounding error matter.
        error = 0 if self.problem.has_one_order else self.problem.blocks.bound_error
        if error > PROVEN_GAP * abs(proof.bound):
            bounds = [(at, bound - error) for at, bound in proof.bounds]
            outcome = replace(outcome, proof=replace(proof, bounds=bounds))
        answer, _ = self.driver.answer(self.problem, outcome, blank, no_schedule())
        if other := self.better_order:
            hint = (
                f"An order from {other.source} costs {other.cost:,.6g}: see the table 'policies'."
            )
            answer = replace(answer, message=f"{answer.message} {hint}".strip())
        nodes = outcome.bounding.nodes if outcome.bounding else None
        return replace(answer, solution=answer.solution | {"nodes": nodes})


def solve_all(
    runs: Mapping[str, PolicyRun], chosen: PolicyRun, choice: Choice, budget: Budget
) -> None:
    """The chosen one goes first, and the others share the time that it leaves."""
    others = [run for run in dict.fromkeys(runs.values()) if run is not chosen]
    hard = [run for run in others if not run.problem.has_one_order]
    chosen.solve(choice, budget.less_share(_SHARE_FOR_OTHERS if hard else 0))
    for run in others:
        if run not in hard:
            run.solve(choice, budget)
        elif not budget.ending(0, 0, 0) and not any(r.was_interrupted for r in runs.values()):
            elapsed, still_to_go = budget.elapsed, len(hard) - hard.index(run)
            seconds = budget.seconds and elapsed + (budget.seconds - elapsed) / still_to_go
            run.solve(choice, replace(budget, seconds=seconds))
    # So that no policy's best known cost is above that of a stricter one.
    known: list[tuple[Order, str]] = []
    for run in sorted((chosen, *others), key=lambda run: -run.problem.policy.levels):
        for order, source in known:
            run.offer(order, source)
        own = (run.problem.arranged(each.candidate) for each in run.outcome.found.feasible[-1:])
        if best := run.better_order.order if run.better_order else next(own, None):
            known.append((best, f"the policy '{run.problem.policy.name}'"))


def policy_table(runs: Mapping[str, PolicyRun], answers: Mapping[PolicyRun, Answer]) -> Table:
    """The best known order of each policy, and who found it."""
    rows = [_row(name, run, answers[run]) for name, run in runs.items()]
    is_borrowed = any(run.better_order for run in runs.values())
    return Table(list(rows[0]), rows, [*_SHOWN, "found_by"] if is_borrowed else _SHOWN)


def _row(name: str, run: PolicyRun, answer: Answer) -> dict[str, Any]:
    solution, found_by = answer.solution, answer.method
    if other := run.better_order:
        verdict, found_by = run.problem.check(other.order), other.source
        answer = replace(answer, objective=None if verdict.problems else verdict.objective)
        solution = {**solution, **verdict.solution}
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
