"""Step 2 alone, on the undamaged network: search, bound and check."""

from dataclasses import replace
from random import Random

from ...decomposition.budget import Budget
from ...decomposition.contract import Master
from ...decomposition.cut_loop import CutLoop
from ...decomposition.hybrid import Hybrid
from ...heuristics.descent import Descent
from ...instances.seismic.quake_file import QuakeCase
from ...models.radiality import RADIALITY
from ...models.supply.grid import SupplyGrid
from ..kept_milps import solver_of
from ..options import Options
from ..result import Answer
from ..runner import Runner
from .annealing import HOT, MILD, Annealing
from .forest import reviewed
from .methods import METHODS
from .negotiation import Negotiation
from .problem import Switching, SwitchingProblem, closed_by
from .relaxation import SwitchingRelaxation
from .screen import Screen
from .walks import Walk, Walks

_DEFAULT_SECONDS = 60
# For one state alone they are slower than the annealing.
_BRANCHINGS = 12


class IntactRun:
    def __init__(self, case: QuakeCase, options: Options, warnings: list[str], answer: Answer):
        self._case, self._answer = case, answer
        # An evaluation takes less time than sending it to a worker does.
        self._options = replace(options, workers=1, scheduler=None)
        self._runner = Runner(self._options, warnings)
        self._solver = solver_of(options)
        grid = SupplyGrid(case.system)
        screen, (capacity_mw,) = Screen(grid, _BRANCHINGS), grid.intact.capacity_mw
        screened = screen(grid.intact)
        # `exact` is the MILP alone, so it takes neither the flow's bound nor its forest.
        is_exact = METHODS.is_built_in(answer.method, "exact")
        bound = 0 if is_exact else float(screened.bound[0])
        self.problem = problem = SwitchingProblem(screen.flows, grid.intact, bound)
        merits = [capacity_mw] if is_exact else [screened.closed[0], capacity_mw]
        self._starts = [problem.switching(grid.spanning(capacity_mw, each)) for each in merits]

    def solve(self) -> Answer:
        runner, method, share = self._runner, self._answer.method, self._case.rules.bound_share
        seconds = None if METHODS.is_built_in(method, "exact") else _DEFAULT_SECONDS
        budget = runner.budget(seconds, 1.0, patience=0)
        if METHODS.is_built_in(method, "hybrid", "exact"):
            found = proof = runner.search(self.problem, self._prover(budget), budget)
        else:
            master = METHODS[method](self.problem, self._options.seed, self._case.rules.hga)
            found = runner.search(self.problem, master, budget.less_share(share))
            proof = runner.bound_search(
                found, budget, share, lambda own: (self.problem, self._loop(own))
            )
            proof.record_bound(self.problem.bound, budget)
        answer = runner.searched(self._answer, found, budget)
        if not found.feasible:
            return replace(answer, message=f"No switching was found ({found.ending}).")
        answer = runner.bounded(self.review(answer, found.feasible[-1].candidate), proof, "forest")
        return replace(answer, solution=answer.solution | {"stopped_by": found.ending})

    def review(self, answer: Answer, switching: Switching) -> Answer:
        grid = self.problem.grid
        closed = closed_by(switching) & grid.graph.reached(closed_by(switching))[grid.graph.start]
        flows = self.problem.flows.serve(grid.intact, closed[None])
        return reviewed(
            answer, self._case.system, grid, closed, flows.flow_mw[0], flows.served_mw[0]
        )

    def _prover(self, budget: Budget) -> Master[Switching]:
        """Beside `exact`, the start alone keeps a forest in hand."""
        is_hybrid = self._answer.method == "hybrid"
        searcher = self._walks() if is_hybrid else Descent(self._starts, lambda _: iter(()), 0)
        in_step = budget.evaluations is not None or budget.seconds is None
        return Hybrid(searcher, self._loop(budget, tries_zero=is_hybrid), in_step)

    def _walks(self) -> Master[Switching]:
        problem, random = self.problem, Random(int(self._options.seed)).random
        walks: list[Walk] = [Negotiation(problem, random)] if problem.bound <= 0 else []
        walks += [Annealing(problem, random, span) for span in (MILD, HOT)]
        return Walks(problem, self._starts, walks)

    def _loop(self, budget: Budget, tries_zero: bool = False) -> CutLoop[Switching]:
        formulation = RADIALITY[self._answer.formulation]
        relaxation = SwitchingRelaxation(self.problem, self._solver, formulation, tries_zero)
        return CutLoop(relaxation, budget.deadline)
