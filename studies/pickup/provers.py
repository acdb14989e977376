"""Chooses and builds what proves an order: a tree with one of two bounds, or the MILP."""

from dataclasses import replace
from functools import partial
from math import inf

from ...decomposition.budget import Budget
from ...decomposition.contract import ProvingMaster
from ...decomposition.cut_loop import CutLoop
from ...decomposition.hybrid import Hybrid
from ...heuristics.branch_and_bound import BranchAndBound, TreeSettings
from ...instances.errors import InputError
from ...instances.pickup_file import PickupCase
from ...models.pickup.transport import FORMULATIONS, Transport
from ...models.solver import find_solver
from ..options import Options
from .levels import LevelByLevel, LevelTree, levels_of
from .little import LittleTree
from .methods import hybrid
from .milp import FeederMilp
from .path_tree import MAX_ARCS, PathTree, arcs_of
from .prefixes import sequencing_of
from .problem import Order, PickupProblem
from .shares import ShareTree

MAX_VARIABLES = 1_000_000
_TIME_INDEXED = "time-indexed"
_OPEN_NUMBERS = 40_000_000
_NUMBERS_A_NODE = 60


class Provers:
    def __init__(self, case: PickupCase, options: Options, warnings: list[str]) -> None:
        self._case, self._rules, self._warnings = case, case.rules, warnings
        self._solver = find_solver(options.solver, options.solver_options)
        self._seed, self._is_exact = options.seed, options.method == "exact"
        self._bound = "subproblem" if self._is_exact else self._rules.bound or "subproblem"
        self._is_chosen = self._is_exact or bool(self._rules.bound or options.formulation)
        usual = _TIME_INDEXED if self._rules.indivisible else "min-cost-flow"
        self.formulation = options.formulation or usual
        FORMULATIONS.require(self.formulation, _TIME_INDEXED)
        if (self.formulation == _TIME_INDEXED) != self._rules.indivisible:
            raise InputError(
                f"{_TIME_INDEXED} is the formulation for indivisible = true, and for nothing else"
            )

    def build(self, problem: PickupProblem, budget: Budget) -> ProvingMaster[Order]:
        build = self._for_feeders if self._rules.indivisible else self._for_blocks
        prover = build(problem, budget.deadline)
        if not self._is_exact:
            prover.allowance = min(self._rules.max_nodes or inf, budget.evaluations or inf)
        return prover

    def _for_blocks(self, problem: PickupProblem, deadline: float | None) -> ProvingMaster[Order]:
        formulation = FORMULATIONS[self.formulation]
        levels = levels_of(problem, self._rules.skip_identical)
        variables = max(formulation.variables(level.table) for level in levels)
        advice = "min-cost-flow or " * (self.formulation != "min-cost-flow")
        has_lp = self._has_subproblem(variables, MAX_VARIABLES, advice)

        def tree(table: Transport) -> LevelTree:
            little = LittleTree(table)
            lp = partial(
                little.solve, formulation=formulation, solver=self._solver, deadline=deadline
            )
            settings = self._settings(has_lp, deadline, 3 * sum(table.cost.shape))
            return BranchAndBound(
                little.root, little.branch, lp if has_lp else little.reduce, settings
            )

        return LevelByLevel(levels, tree)

    def _for_feeders(self, problem: PickupProblem, deadline: float | None) -> ProvingMaster[Order]:
        feeders = sequencing_of(problem, self._rules.skip_identical and not self._is_exact)
        if self._is_exact:
            self._has_subproblem(feeders.cost.size, MAX_VARIABLES)
            loop = CutLoop(FeederMilp(problem, feeders, self._solver), deadline, nodes=None)
            return Hybrid(hybrid(problem, self._seed), loop, in_step=True)
        has_paths = self._has_subproblem(arcs_of(feeders), MAX_ARCS)
        tree = (PathTree if has_paths else ShareTree)(problem, feeders)
        settings = self._settings(has_paths, deadline, len(feeders.steps))
        return BranchAndBound(tree.root, tree.branch, tree.bound, settings)

    def _has_subproblem(self, arcs: int, limit: int, advice: str = "") -> bool:
        """One that is too large is refused if the user asked for it, and else done without."""
        if self._bound == "little" or arcs <= limit:
            return self._bound != "little"
        cause = f"{self._case.label}: the subproblem has {arcs:,} arcs, past the limit of {limit:,}"
        if self._is_chosen:
            raise InputError(f"{cause}; choose {advice}a larger step")
        self._warnings.append(f"{cause}, so Little's weaker bound is used; choose a larger step")
        return False

    def _settings(self, is_strong: bool, deadline: float | None, numbers: int) -> TreeSettings:
        """`numbers` is about how many a node holds."""
        settings = TreeSettings(
            deadline=deadline, max_open=_OPEN_NUMBERS // (numbers + _NUMBERS_A_NODE)
        )
        return replace(
            settings, search=self._rules.search or ("best-first" if is_strong else "depth-first")
        )
