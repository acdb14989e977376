"""Searches and bounds the orders that one policy allows."""

from dataclasses import replace
from math import isclose

from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation, Master, ProvingMaster
from ...decomposition.search import Incumbent, Search
from ...decomposition.turns import Turns
from ..options import Options
from ..result import Answer
from ..runner import Runner
from .methods import METHODS
from .problem import Order, PickupProblem
from .provers import Provers
from .review import Review

PROVING_METHODS = "exact", "branch-and-bound"
_EVALUATIONS_A_TURN = 40
_TIE = 1e-13


class Run:
    def __init__(self, problem: PickupProblem, provers: Provers, options: Options) -> None:
        self.warnings: list[str] = []
        self.problem, self._provers = problem, provers
        # Costing an order takes less time than sending it to a worker does.
        workers, journal = options.workers or 1, options.journal.part(problem.policy.name)
        self._runner = Runner(replace(options, workers=workers, journal=journal), self.warnings)
        self.found: Search[Order] = Search()
        self.proof: Search[Order] = Search()
        self._prover: ProvingMaster[Order] | None = None

    @property
    def order(self) -> Order:
        """The best so far, or else the priority list as the policy rearranges it."""
        if not self.found.incumbents:
            return self.problem.listed
        return self.problem.arranged(self.found.incumbents[-1].candidate)

    @property
    def nodes(self) -> int | None:
        return self._prover.nodes if self._prover else None

    @property
    def was_interrupted(self) -> bool:
        return "interrupted" in (self.found.ending, self.proof.ending)

    def offer(self, order: Order, budget: Budget) -> None:
        """An order from outside the search, and no evaluation of it.

        It wins a tie, so that rounding never puts a stricter policy ahead.
        """
        found, cost = self.found, self.problem.cost(order)
        if isclose(cost, found.objective, rel_tol=_TIE):
            found.incumbents[-1] = replace(found.incumbents[-1], candidate=order)
        elif cost < found.objective:
            best = Incumbent(order, Evaluation((cost,)), found.evaluations, budget.elapsed)
            found.incumbents.append(best)

    def solve(self, method: str, budget: Budget) -> None:
        try:
            self._solve(method, budget)
        except KeyboardInterrupt:  # between two searches
            self.found.ending = "interrupted"

    def answer(self, blank: Answer) -> Answer:
        """With the schedule, its check and its bound."""
        review = Review(self.problem, self.order)
        self.warnings += [f"the checker refused it: {each}" for each in review.check.problems[:1]]
        effort = {"nodes": self.nodes, "stopped_by": self.found.ending}
        solution = review.figures() | effort | review.tables()
        checked = replace(blank, objective=review.cost, check=review.check, message=review.message)
        return self._runner.bounded(replace(checked, solution=solution), self.proof, "schedule")

    def _solve(self, method: str, budget: Budget) -> None:
        problem, share = self.problem, self.problem.blocks.case.rules.bound_share
        if problem.has_one_order:
            self.offer(problem.listed, budget)
            self.proof.record_bound(self.found.objective, budget)
            self.found.ending = "proof"
        elif method in PROVING_METHODS or (method == "hybrid" and share):
            self._prove(method, budget)
        else:
            searcher = METHODS[method](problem, self._runner.options.seed)
            self.found = self._search(searcher, budget.less_share(share))
            if not self.was_interrupted:
                best = self.order, Evaluation((problem.cost(self.order),))
                self.proof = self._runner.bound_after(budget, share, self._build, best)

    def _prove(self, method: str, budget: Budget) -> None:
        problem, prover = self._build(budget)
        master = prover
        if method == "hybrid":
            searcher = METHODS[method](problem, self._runner.options.seed)
            master = Turns(searcher, master, _EVALUATIONS_A_TURN)
        self.found = self.proof = self._search(master, budget)
        if prover.incumbent:
            self.offer(prover.incumbent, budget)
        if self.found.ending == "nothing left to try" and prover.allowance < 1:
            self.found.ending = "node limit"

    def _search(self, master: Master[Order], budget: Budget) -> Search[Order]:
        phase = f"searching ({self.problem.policy.name})"
        return self._runner.search(self.problem, master, budget, phase=phase)

    def _build(self, budget: Budget) -> tuple[PickupProblem, ProvingMaster[Order]]:
        self._prover = self._provers.build(self.problem, budget)
        return self.problem, self._prover
