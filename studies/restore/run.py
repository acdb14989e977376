"""One fault, or none: search, bound, check, and say what is proven."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from ...decomposition.budget import Budget
from ...decomposition.contract import Master
from ...decomposition.cut_loop import CutLoop
from ...decomposition.hybrid import Hybrid
from ...decomposition.search import Search
from ...heuristics.local_search import LocalSearchSettings
from ...instances.errors import list_some
from ...instances.restoration_file import RestorationCase
from ...models.radiality import RADIALITY
from ...models.solver import find_solver
from ..options import Options
from ..result import OPTIMAL_GAP, Answer, Table, gap_between
from ..runner import Runner
from . import methods
from .goal import Goal, Score, unit_of
from .outage import Switching
from .problem import RestoreProblem
from .relaxation import RestoreRelaxation
from .review import Review, Reviewed

_PATIENCE = 20_000
_GREEDY = LocalSearchSettings(walkers=1, first_descents=1, max_width=4, kicks=False)
_CRITERIA_COLUMNS = ("criterion", "unit", "value", "bound", "proven")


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
        self._answer = replace(answer, unit=unit_of(self.goal.names[0], case.feeder))
        solver = find_solver(options.solver, options.solver_options)
        formulation = RADIALITY[answer.formulation]
        self._relaxation = RestoreRelaxation(self._problem, solver, formulation, depth)
        self._review = Review(self._problem, warnings)

    def budget(self) -> Budget:
        links = len(self._case.feeder.links.start)
        seconds = None if self._answer.method == "exact" else 15 + min(links / 200, 30)
        return self._runner.budget(seconds, 0.15 + links / 2000, _PATIENCE)

    def solve(self, budget: Budget) -> Answer:
        method, share = self._answer.method, self._case.rules.bound_share
        if method == "exact" or (method == "hybrid" and share):
            found = proof = self._runner.search(self._problem, self._prover(budget), budget)
            extra = {}
        else:
            found, extra = self._search(budget.less_share(share))
            proof = self._bound_after(budget, found)
        answer = self._runner.searched(self._answer, found, budget)
        reviewed = self._review.best_of(answer, found.incumbents)
        answer = self._with_bounds(reviewed, proof, found.ending)
        return replace(answer, solution=answer.solution | extra | {"stopped_by": found.ending})

    def _prover(self, budget: Budget) -> Master[Switching]:
        """Beside `exact`, greedy descents keep a switching in hand."""
        settings = [_GREEDY] * (self._answer.method == "exact")
        searcher = methods.hybrid(self._problem, self._options.seed, *settings)
        loop = CutLoop(self._relaxation, budget.deadline)
        return Hybrid(searcher, loop, budget.evaluations is not None or budget.seconds is None)

    def _search(self, budget: Budget) -> tuple[Search[Switching], dict[str, Table]]:
        method, seed = self._answer.method, self._options.seed
        if method == "nsga2":
            from .front import search_front

            found, front = search_front(self._problem, self._runner, budget, self._review)
            return found, {"front": front}
        master = methods.METHODS[method](self._problem, seed)
        # The published method runs all its generations.
        budget = replace(budget, patience=None) if method == "niga" else budget
        return self._runner.search(self._problem, master, budget), {}

    def _bound_after(self, budget: Budget, found: Search[Switching]) -> Search[Switching]:
        """What the MILP finds on its way is not reported: the search's answer stays its own."""
        share = self._case.rules.bound_share
        if not share or found.ending == "interrupted":
            return Search()
        own = budget.last_share(share)
        loop = CutLoop(self._relaxation, own.deadline)
        loop.allowance = share * (budget.evaluations or inf)
        for best in found.feasible[-1:]:
            loop.suggest(best.candidate, best.evaluation)
        shown = found.objective if found.feasible else None
        return self._runner.search(self._problem, loop, own, phase="bounding", objective=shown)

    def _with_bounds(self, reviewed: Reviewed, proof: Search[Switching], ending: str) -> Answer:
        answer, score = reviewed.answer, reviewed.score
        if score is None:
            message = f"No switching within the limits was found ({ending})."
            return self._runner.bounded(replace(answer, message=message), proof, "switching")
        answer = self._runner.bounded(answer, proof, "switching")
        criteria = Table(_CRITERIA_COLUMNS, self._criteria(score, answer.bound, proof))
        ordered = [row for row in criteria if row["criterion"] in self.goal.names]
        unproven = [row["criterion"] for row in ordered if not row["proven"]]
        message = " ".join(self._darkness(answer, criteria))
        if unproven and ordered[0]["proven"]:
            message += f" The least {' and '.join(unproven)} are not proven."
        solution = {"criteria": criteria, **answer.solution}
        return replace(
            answer, solution=solution, message=message.strip(), has_open_criteria=bool(unproven)
        )

    def _criteria(
        self, score: Score, first: float | None, proof: Search[Switching]
    ) -> Iterator[dict[str, object]]:
        """A later bound holds among the optima of those before, so only an optimum gets it."""

        def row(name: str, value: float, bound: float | None) -> dict[str, object]:
            bound = None if bound is None else min(bound, value)
            is_proven = bound is not None and gap_between(value, bound) <= OPTIMAL_GAP
            cells = name, unit_of(name, self._case.feeder), value, bound, is_proven
            return dict(zip(_CRITERIA_COLUMNS, cells, strict=True))

        names, is_tied = self.goal.names, True
        bounds = first, *proof.later_bounds, *[None] * len(names)
        for name, value, bound in zip(names, self.goal.objectives(score), bounds, strict=False):
            yield (last := row(name, value, bound if is_tied else None))
            is_tied = bool(last["proven"])
        if "unserved" not in names and self._case.fault:
            yield row("unserved", score.unserved, None if first is None else self._relaxation.least_unserved)

    def _darkness(self, answer: Answer, criteria: Table) -> Iterator[str]:
        feeder, dark = self._case.feeder, answer.solution["dark"]
        if not answer.solution["unserved_kw"]:
            return
        load = answer.solution[f"unserved_{feeder.load_unit.lower()}"]
        where = list_some((row["bus"] for row in dark if row["load_kw"]), 12)
        yield f"{load:,.6g} {feeder.load_unit} stay dark, at {where}; the table 'dark' says why."
        for row in criteria:
            if row["criterion"] == "unserved" and row["bound"]:
                yield f"No switching within the limits serves {'more' if row['proven'] else 'all'}."
