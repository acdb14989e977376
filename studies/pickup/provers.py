"""Chooses and builds what proves an order: a tree with one of two bounds, or the MILP."""

from functools import partial
from math import inf

from ...decomposition.budget import Budget
from ...decomposition.contract import ProvingMaster
from ...decomposition.cut_loop import CutLoop
from ...decomposition.hybrid import Hybrid
from ...heuristics.branch_and_bound import BranchAndBound, TreeSettings
from ...instances.errors import InputError
from ...instances.pickup_file import PickupCase
from ...models.pickup.sifting import MAX_VARIABLES, Sifter
from ...models.pickup.transport import FORMULATIONS, Transport
from ..kept_milps import solver_of
from ..options import Options
from .levels import LevelByLevel, LevelTree, levels_of
from .little import LittleTree
from .methods import METHODS, hybrid
from .milp import FeederMilp
from .path_tree import PathTree
from .prefixes import sequencing_of
from .problem import Order, PickupProblem
from .share_tree import ShareTree

_TIME_INDEXED = "time-indexed"
_MOST_WHOLE, _MOST_WHOLE_IF_EXACT = 10_000, 300_000
# About 300 MB of waiting nodes.
_OPEN_NUMBERS, _NUMBERS_A_NODE = 40_000_000, 60


def formulation_for(case: PickupCase, chosen: str | None) -> str:
    name = chosen or (_TIME_INDEXED if case.rules.indivisible else "min-cost-flow")
    FORMULATIONS.require(name, _TIME_INDEXED)
    if (name == _TIME_INDEXED) != case.rules.indivisible:
        raise InputError(
            f"{_TIME_INDEXED} is the formulation for indivisible = true, and for nothing else"
        )
    return name


class Provers:
    def __init__(self, case: PickupCase, options: Options) -> None:
        self._case, self._rules, self._seed = case, case.rules, options.seed
        self._solver = solver_of(options)
        self._is_exact = METHODS.is_built_in(options.method or "", "exact")
        self._is_little = self._rules.bound == "little" and not self._is_exact
        self.formulation = formulation_for(case, options.formulation)

    def build(self, problem: PickupProblem, budget: Budget) -> ProvingMaster[Order]:
        if self._is_exact and self._rules.indivisible:
            return self._milp(problem, budget.deadline)
        tree = self._prefix_tree if self._rules.indivisible else self._level_trees
        prover = tree(problem, budget.deadline)
        if not self._is_exact:
            prover.allowance = min(self._rules.max_nodes or inf, budget.evaluations or inf)
        return prover

    def _level_trees(self, problem: PickupProblem, deadline: float | None) -> ProvingMaster[Order]:
        most_whole = _MOST_WHOLE_IF_EXACT if self._is_exact else _MOST_WHOLE
        sifter = Sifter(self._solver, most_whole, deadline)
        solve_lp = partial(sifter.solve, formulation=FORMULATIONS[self.formulation])

        def tree(table: Transport) -> LevelTree:
            little = LittleTree(table)
            bound = little.reduce if self._is_little else partial(little.solve, solve_lp=solve_lp)
            settings = self._settings(deadline, 3 * sum(table.cost.shape))
            return BranchAndBound(little.root, little.branch, bound, settings)

        return LevelByLevel(levels_of(problem, self._rules.skip_identical), tree)

    def _prefix_tree(self, problem: PickupProblem, deadline: float | None) -> ProvingMaster[Order]:
        feeders = sequencing_of(problem, self._rules.skip_identical)
        tree = (ShareTree if self._is_little else PathTree)(problem, feeders)
        settings = self._settings(deadline, len(feeders.steps))
        return BranchAndBound(tree.root, tree.branch, tree.bound, settings)

    def _milp(self, problem: PickupProblem, deadline: float | None) -> ProvingMaster[Order]:
        """A short local search gives it a start."""
        feeders = sequencing_of(problem, joins_identical=False)
        if feeders.cost.size > MAX_VARIABLES:
            raise InputError(
                f"{self._case.label}: the MILP has {feeders.cost.size:,} variables, past the limit "
                f"of {MAX_VARIABLES:,}; choose hybrid, or a larger step"
            )
        loop = CutLoop(FeederMilp(problem, feeders, self._solver), deadline, nodes=None)
        return Hybrid(hybrid(problem, self._seed), loop, in_step=True)

    def _settings(self, deadline: float | None, numbers: int) -> TreeSettings:
        """`numbers` is about how many a node holds."""
        search = self._rules.search or ("depth-first" if self._is_little else "best-first")
        max_open = _OPEN_NUMBERS // (numbers + _NUMBERS_A_NODE)
        return TreeSettings(search, max_open=max_open, deadline=deadline)
