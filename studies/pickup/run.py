"""Searches and bounds the orders that one policy allows."""

from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation, Master, ProvingMaster
from ...decomposition.search import Incumbent, Search
from ...decomposition.turns import Turns
from ..runner import Runner
from .methods import METHODS
from .problem import Order, PickupProblem
from .provers import Provers

PROVING_METHODS = "exact", "branch-and-bound"
_EVALUATIONS_A_TURN = 40


class Run:
    def __init__(self, problem: PickupProblem, provers: Provers, runner: Runner) -> None:
        self.problem, self._provers, self._runner = problem, provers, runner
        self.found: Search[Order] = Search()
        self.proof: Search[Order] = Search()
        self._prover: ProvingMaster[Order] | None = None

    @property
    def order(self) -> Order:
        """The best so far, or else the priority list as the policy rearranges it."""
        incumbents = self.found.incumbents
        return (
            self.problem.arranged(incumbents[-1].candidate) if incumbents else self.problem.listed
        )

    @property
    def nodes(self) -> int | None:
        """Where a tree of our own was searched."""
        return getattr(self._prover, "nodes", None)

    @property
    def was_interrupted(self) -> bool:
        return "interrupted" in (self.found.ending, self.proof.ending)

    def offer(self, order: Order, budget: Budget) -> None:
        """An order from outside the search, which counts as no evaluation of it."""
        found, cost = self.found, self.problem.cost(order)
        if cost < found.objective:
            best = Incumbent(order, Evaluation((cost,)), found.evaluations, budget.elapsed)
            found.incumbents.append(best)

    def solve(self, method: str, budget: Budget) -> None:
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
        problem, master = self._build(budget)
        if method == "hybrid":
            searcher = METHODS[method](problem, self._runner.options.seed)
            master = Turns(searcher, master, _EVALUATIONS_A_TURN)
        self.found = self.proof = self._search(master, budget)
        if self.found.ending == "nothing left to try" and master.allowance < 1:
            self.found.ending = "node limit"

    def _search(self, master: Master[Order], budget: Budget) -> Search[Order]:
        phase = f"searching ({self.problem.policy.name})"
        return self._runner.search(self.problem, master, budget, phase=phase)

    def _build(self, budget: Budget) -> tuple[PickupProblem, ProvingMaster[Order]]:
        self._prover = self._provers.build(self.problem, budget)
        return self.problem, self._prover
