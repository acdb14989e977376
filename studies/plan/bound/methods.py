"""The methods that prove a bound."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

from ....decomposition.budget import Budget
from ....decomposition.contract import ProvingMaster
from ....decomposition.cut_loop import CutLoop
from ....decomposition.hybrid import Hybrid
from ....decomposition.search import Search
from ....heuristics.local_search import LocalSearchSettings
from ....instances.arrays import Ints
from ....instances.planning import PlanningCase
from ....instances.registry import Registry
from ....models.solver import SolverFactory
from ....models.switched_state import DisjunctiveState, TransportState
from .. import methods
from ..encoding import Encoding, Layout
from ..problem import PlanProblem, Separate
from .cuts import Cut
from .expectation import switched_grid
from .extensive import ExtensiveMilp
from .relaxation import StagedRelaxation
from .separation import Separator

FORMULATIONS: Registry[type[TransportState]] = Registry(
    "formulation",
    {"disjunctive": DisjunctiveState, "transport": TransportState, "angle": DisjunctiveState},
)

Proof = tuple[PlanProblem, ProvingMaster[Layout]]


@dataclass(frozen=True)
class Prover:
    """Each method gives a problem that explains its refusals, and a master that asks why."""

    case: PlanningCase
    solver: SolverFactory
    formulation: type[TransportState]
    seed: int
    threads: int

    def cut_loop(self, budget: Budget) -> tuple[PlanProblem, CutLoop[Layout]]:
        relaxation = StagedRelaxation(self.case, self.solver, self.formulation, self.threads)
        return self.problem(), CutLoop(relaxation, budget.deadline)

    def problem(self) -> PlanProblem:
        separator = partial(_strongest_cuts, self.formulation.has_kirchhoff)
        return PlanProblem(self.case, self.solver, separator)

    def hybrid(self, budget: Budget) -> Proof:
        """The search keeps most of the cores."""
        return replace(self, threads=max(self.threads // 2, 1))._beside_search(budget, None)

    def exact(self, budget: Budget) -> Proof:
        """No topology holds until the last rounds, so greedy descents keep a plan in hand."""
        if not self.formulation.has_kirchhoff:
            return self.cut_loop(budget)
        return self._beside_search(budget, LocalSearchSettings(1, first_descents=1, kicks=False))

    def extensive(self, budget: Budget) -> Proof:
        milp = ExtensiveMilp(self.case, self.solver, self.formulation, budget.deadline)
        separator = _no_goods if self.formulation.has_kirchhoff else None
        return PlanProblem(self.case, self.solver, separator), CutLoop(milp, budget.deadline, None)

    def _beside_search(self, budget: Budget, settings: LocalSearchSettings | None) -> Proof:
        problem, loop = self.cut_loop(budget)
        searcher = methods.hybrid(problem, self.seed, settings)
        in_step = budget.evaluations is not None or budget.seconds is None
        return problem, Hybrid(searcher, loop, in_step)


PROVING: dict[str, Callable[[Prover, Budget], Proof]] = {
    "hybrid": Prover.hybrid,
    "exact": Prover.exact,
    "extensive": Prover.extensive,
}


def _strongest_cuts(
    has_kirchhoff: bool, case: PlanningCase, stage: int, deadline: float | None
) -> Separate:
    return Separator(case, stage, has_kirchhoff, deadline).cuts


def _no_goods(case: PlanningCase, stage: int, deadline: float | None) -> Separate:
    switched = switched_grid(case)

    def cuts(counts: Ints) -> tuple[Hashable, ...]:
        return (Cut.no_good(stage, switched, counts),)

    return cuts


def fails_at_optimum(master: ProvingMaster[Layout], found: Search[Layout], code: Encoding) -> bool:
    """Whether a MILP on its own has run out of cuts, with an optimum that is infeasible."""
    if not isinstance(master, CutLoop) or found.ending != "nothing left to try" or master.warnings:
        return False
    return any(code.cost(layout) < found.objective for layout in master.last.candidates[:1])
