"""Searches and bounds the orders that one policy allows."""

from dataclasses import replace
from typing import NamedTuple

from ...decomposition.budget import Budget
from ...decomposition.contract import PROVEN_GAP, Evaluation, Master, ProvingMaster
from ...decomposition.search import Search
from ...decomposition.turns import Turns
from ..options import Options
from ..result import Answer
from ..runner import Runner
from .methods import METHODS
from .problem import Order, PickupProblem
from .provers import Provers
from .review import Review, no_schedule

PROVING_METHODS = "exact", "branch-and-bound"
_EVALUATIONS_A_TURN = 40
_TIE = 1e-13


class KnownOrder(NamedTuple):
    """An order that the policy allows, and where it comes from."""

    cost: float
    order: Order
    source: str


class Run:
    """One method on one policy. Its answer is the method's own, whatever else is known."""

    def __init__(self, problem: PickupProblem, provers: Provers, options: Options) -> None:
        self.warnings: list[str] = []
        self.problem, self._provers = problem, provers
        # Costing an order takes less time than sending it to a worker does.
        workers, journal = options.workers or 1, options.journal.part(problem.policy.name)
        self._runner = Runner(replace(options, workers=workers, journal=journal), self.warnings)
        self.found: Search[Order] = Search()
        self.proof: Search[Order] = Search()
        self._prover: ProvingMaster[Order] | None = None
        self._other = KnownOrder(problem.cost(problem.listed), problem.listed, "the priority list")

    @property
    def order(self) -> Order | None:
        """The best that the method has found, as the policy arranges it."""
        found = self.found.incumbents
        return self.problem.arranged(found[-1].candidate) if found else None

    @property
    def better_order(self) -> KnownOrder | None:
        """The best order from elsewhere, if it beats the method's own by more than rounding."""
        cost = self._other.cost
        return self._other if cost + _TIE * abs(cost) < self.found.objective else None

    @property
    def nodes(self) -> int | None:
        return self._prover.nodes if self._prover else None

    @property
    def was_interrupted(self) -> bool:
        return "interrupted" in (self.found.ending, self.proof.ending)

    def offer(self, order: Order, source: str) -> None:
        """Takes note of an order that the method has not found itself."""
        if (cost := self.problem.cost(order)) < self._other.cost:
            self._other = KnownOrder(cost, self.problem.arranged(order), source)

    def solve(self, method: str, budget: Budget) -> None:
        try:
            self._solve(method, budget)
        except KeyboardInterrupt:  # between two searches
            self.found.ending = "interrupted"

    def answer(self, blank: Answer) -> Answer:
        """The method's schedule with its check and its bound."""
        effort = {"nodes": self.nodes, "stopped_by": self.found.ending}
        if (order := self.order) is None:
            message = f"The method found no order ({self.found.ending or 'time limit'})."
            (figures, tables), answer = no_schedule(), replace(blank, message=message)
        else:
            review = Review(self.problem, order)
            self.warnings += [
                f"the checker refused it: {each}" for each in review.check.problems[:1]
            ]
            figures, tables = review.figures(), review.tables()
            answer = replace(
                blank, objective=review.cost, check=review.check, message=review.message
            )
        if other := self.better_order:
            hint = (
                f"An order from {other.source} costs {other.cost:,.6g}: see the table 'policies'."
            )
            answer = replace(answer, message=f"{answer.message} {hint}".strip())
        solution = figures | effort | tables
        return self._runner.bounded(
            replace(answer, solution=solution), self._safe_proof, "schedule"
        )

    @property
    def _safe_proof(self) -> Search[Order]:
        """The proof, less its rounding error where a prohibitive cost makes that matter."""
        error = 0 if self.problem.has_one_order else self.problem.blocks.bound_error
        if error <= PROVEN_GAP * abs(self.proof.bound):
            return self.proof
        return replace(self.proof, bounds=[(at, bound - error) for at, bound in self.proof.bounds])

    def _credit(self, order: Order, budget: Budget) -> None:
        """Counts an order as the method's own, though the search has not evaluated it."""
        self.found.offer(order, Evaluation((self.problem.cost(order),)), budget)

    def _solve(self, method: str, budget: Budget) -> None:
        problem, share = self.problem, self.problem.blocks.case.rules.bound_share
        if problem.has_one_order:
            self._credit(problem.listed, budget)
            self.proof.record_bound(self.found.objective, budget)
            self.found.ending = "proof"
        elif METHODS.is_built_in(method, *PROVING_METHODS) or (method == "hybrid" and share):
            self._prove(method, budget)
        else:
            searcher = METHODS[method](problem, self._runner.options.seed)
            self.found = self._search(searcher, budget.less_share(share))
            if not self.was_interrupted:
                start = self.order or problem.listed
                best = start, Evaluation((problem.cost(start),))
                self.proof = self._runner.bound_after(budget, share, self._build, best)
                for each in self.proof.feasible[-1:]:
                    self.offer(each.candidate, "the bounding run")

    def _prove(self, method: str, budget: Budget) -> None:
        problem, prover = self._build(budget)
        master = prover
        if method == "hybrid":
            searcher = METHODS[method](problem, self._runner.options.seed)
            master = Turns(searcher, master, _EVALUATIONS_A_TURN)
        self.found = self.proof = self._search(master, budget)
        if prover.incumbent:
            self._credit(prover.incumbent, budget)
        if self.found.ending == "nothing left to try" and prover.allowance < 1:
            self.found.ending = "node limit"

    def _search(self, master: Master[Order], budget: Budget) -> Search[Order]:
        phase = f"searching ({self.problem.policy.name})"
        return self._runner.search(self.problem, master, budget, phase=phase)

    def _build(self, budget: Budget) -> tuple[PickupProblem, ProvingMaster[Order]]:
        self._prover = self._provers.build(self.problem, budget)
        return self.problem, self._prover
