"""Builds the branch-and-bound of a policy: a tree for each level, or one tree of prefixes."""

from functools import partial
from typing import Any

from ....decomposition.algorithm import Context
from ....decomposition.contract import ProvingMaster
from ....heuristics.branch_and_bound import BranchAndBound, TreeSettings
from ....models.pickup.sifting import Sifter
from ....models.pickup.transport import FORMULATIONS, Transport
from ..problem import Order, PickupProblem
from .levels import LevelByLevel, LevelTree, levels_of
from .little import LittleTree
from .prefixes import PathTree, ShareTree, sequencing_of

_MOST_WHOLE, _MOST_WHOLE_IF_EXACT = 10_000, 300_000
# About 300 MB of waiting nodes.
_OPEN_NUMBERS, _NUMBERS_A_NODE = 40_000_000, 60


def tree_settings(
    context: Context, node_selection: str | None, is_little: bool, numbers_a_node: int
) -> TreeSettings:
    search: Any = node_selection or ("depth-first" if is_little else "best-first")
    max_open = _OPEN_NUMBERS // (numbers_a_node + _NUMBERS_A_NODE)
    return TreeSettings(search, max_open=max_open, deadline=context.budget.deadline)


def search_tree(
    problem: PickupProblem, context: Context, node_selection: Any, is_exact: bool = False
) -> ProvingMaster[Order]:
    """With `is_exact`, the bound is the LP's, and a larger LP is solved whole, without sifting."""
    rules, deadline = problem.blocks.case.rules, context.budget.deadline
    is_little = rules.bound == "little" and not is_exact
    settings = partial(tree_settings, context, node_selection, is_little)
    if rules.indivisible:
        feeders = sequencing_of(problem, rules.skip_identical)
        tree = (ShareTree if is_little else PathTree)(problem, feeders)
        return BranchAndBound(tree.root, tree.branch, tree.bound, settings(len(feeders.steps)))
    sifter = Sifter(
        context.make_solver, _MOST_WHOLE_IF_EXACT if is_exact else _MOST_WHOLE, deadline
    )
    solve_lp = partial(
        sifter.solve, formulation=FORMULATIONS[context.formulation or "min-cost-flow"]
    )

    def level_tree(table: Transport) -> LevelTree:
        little = LittleTree(table)
        bound = little.reduce if is_little else partial(little.solve, solve_lp=solve_lp)
        return BranchAndBound(
            little.root, little.branch, bound, settings(3 * sum(table.cost.shape))
        )

    return LevelByLevel(levels_of(problem, rules.skip_identical), level_tree)
