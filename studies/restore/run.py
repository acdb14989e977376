"""One fault, or none: search, bound, check, and say what is proven."""

from dataclasses import replace

from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation, Master
from ...decomposition.cut_loop import CutLoop
from ...decomposition.hybrid import Hybrid
from ...decomposition.search import Search
from ...instances.restoration_file import RestorationCase
from ...models.radiality import RADIALITY
from ..kept_milps import solver_of
from ..options import Options
from ..result import Answer, Table
from ..runner import Runner
from . import methods
from .checker import estimate_seconds
from .claims import with_criteria
from .goal import Goal, level_resolution, unit_of
from .outage import Switching
from .problem import RestoreProblem
from .relaxation import RestoreRelaxation
from .review import Review, Reviewed

_PATIENCE = 20_000


class Run:
    """With a `depth`, only that many levels of the goal get a bound."""

    def __init__(
        self,
        case: RestorationCase,
        options: Options,
        warnings: list[str],
        answer: Answer,
        depth: int | None = None,
    ) -> None:
        self._case, self._options, self._runner = case, options, Runner(options, warnings)
        self.goal = Goal.of(case.rules, bool(case.fault))
        self._problem = RestoreProblem(case, self.goal)
        self.outage = self._problem.outage
        unit, first = unit_of(self.goal.names[0], case.feeder), self.goal.levels[0]
        self._answer = replace(answer, unit=unit, resolution=level_resolution(first, case.feeder))
        self._is_exact = methods.METHODS.is_built_in(answer.method, "exact")
        solver = solver_of(options)
        formulation = RADIALITY[answer.formulation]
        self._relaxation = RestoreRelaxation(self._problem, solver, formulation, depth)
        self._review, self._operations = Review(self._problem, warnings), 0

    def budget(self) -> Budget:
        """It leaves time to check each step, and a step is about two operations."""
        links, a_check = len(self.outage.closed), estimate_seconds(self._case.feeder)
        seconds = None if self._is_exact else 15 + min(links / 200, 30)
        budget = self._runner.budget(seconds, 0.1 + 30 * a_check, _PATIENCE)
        return replace(budget, reserve=lambda: a_check * self._operations / 2)

    def _observe(self, switching: Switching, evaluation: Evaluation) -> None:
        self._operations = len(switching)

    def solve(self, budget: Budget) -> Answer:
        method, share = self._answer.method, self._case.rules.bound_share
        if self._is_exact or (method == "hybrid" and share):
            master = self._prover(budget)
            found = proof = self._runner.search(self._problem, master, budget, self._observe)
            extra: dict[str, Table] = {}
        else:
            found, extra = self._search(budget.less_share(share))
            proof = self._runner.bound_search(found, budget, share, self._cut_loop)
        answer = self._runner.searched(self._answer, found, budget)
        reviewed = self._review.best_of(answer, found)
        answer = self._with_bounds(reviewed, proof, found.ending)
        return replace(answer, solution=answer.solution | extra | {"stopped_by": found.ending})

    def _prover(self, budget: Budget) -> Master[Switching]:
        """Beside `exact`, greedy descents keep a switching in hand."""
        search = methods.greedy if self._is_exact else methods.hybrid
        searcher = search(self._problem, self._options.seed)
        loop = CutLoop(self._relaxation, budget.deadline)
        return Hybrid(searcher, loop, budget.evaluations is not None or budget.seconds is None)

    def _search(self, budget: Budget) -> tuple[Search[Switching], dict[str, Table]]:
        method, seed = self._answer.method, self._options.seed
        if method == "nsga2":
            from .front import search_front

            found, front, points = search_front(self._problem, self._runner, budget, self._review)
            self._answer = replace(self._answer, front=points)
            return found, {"front": front}
        master = methods.METHODS[method](self._problem, seed)
        # The published method runs all its generations.
        budget = replace(budget, patience=None) if method == "niga" else budget
        return self._runner.search(self._problem, master, budget, self._observe), {}

    def _cut_loop(self, budget: Budget) -> tuple[RestoreProblem, CutLoop[Switching]]:
        return self._problem, CutLoop(self._relaxation, budget.deadline)

    def _with_bounds(self, reviewed: Reviewed, proof: Search[Switching], ending: str) -> Answer:
        answer, score = reviewed.answer, reviewed.score
        if score is None:
            message = f"No switching within the limits was found ({ending})."
            answer = self._runner.bounded(replace(answer, message=message), proof, "switching")
            if self._case.feeder.has_sections or not self._sags_already():
                return answer
            hint = "The voltage is too low before any switching; min_voltage_pu sets another limit."
            return replace(answer, message=f"{answer.message} {hint}")
        answer = self._runner.bounded(answer, proof, "switching")
        least_unserved = None if answer.bound is None else self._relaxation.least_unserved
        return with_criteria(answer, self._problem, score, proof.later_bounds, least_unserved)

    def _sags_already(self) -> bool:
        start = self._problem.state(frozenset())
        return start is not None and bool((start.margins.low_voltage_pu < 0).any())
