"""The methods of a load pick-up study."""

import sys
from dataclasses import dataclass, replace
from math import inf
from typing import Any

from ...decomposition.algorithm import Context
from ...decomposition.contract import (
    ENCODING,
    MASTER_MODEL,
    NEIGHBOURHOOD,
    SEARCH_TREE,
    ProvingMaster,
)
from ...heuristics.exact import MILP, BranchAndBound, Exact, Hybrid
from ...heuristics.metaheuristics import GA, LocalSearch
from ..core.methods import Methods, problem_of
from .problem import AnyProblem, PickupProblem


@dataclass(frozen=True)
class OnTheSolver(Exact):
    """The LP of each level, or for whole feeders the MILP, with a start from a local search.

    In continuous time, where no MILP is exact without cuts, it is the tree with the LP's bound.
    """

    needs = (problem_of("pickup"),)

    def start(self, problem: Any, context: Context) -> ProvingMaster[Any]:
        own: AnyProblem = problem
        rules = own.blocks.case.rules
        if (rules.indivisible and isinstance(own, PickupProblem)) or context.constraints:
            # As under an evaluation limit, so that the search waits while the solver runs.
            context = replace(context, budget=replace(context.budget, evaluations=sys.maxsize))
            return Hybrid(METHODS.tuned(LocalSearch()), MILP()).start(problem, context)
        tree = own.own_tree(context, rules.search, is_exact=True)
        if not isinstance(own, PickupProblem):  # whose trees end at their roots
            tree.allowance = min(rules.max_nodes or inf, context.budget.evaluations or inf)
        return tree


METHODS = Methods(
    "pickup",
    {
        "hybrid": Hybrid(exact=BranchAndBound()),
        "exact": OnTheSolver(),
        "branch-and-bound": BranchAndBound(),
        "ga": GA(),
    },
    offers=(ENCODING, NEIGHBOURHOOD, MASTER_MODEL, SEARCH_TREE),
    listed="hybrid ga",
    defaults={LocalSearch: {"walkers": 1, "first_descents": 1, "max_width": 4, "temperature": 0.3}},
    keys=lambda rules: {
        GA: {"population": rules.population},
        BranchAndBound: {"node_selection": rules.search, "max_nodes": rules.max_nodes},
    },
    rules_of=lambda problem: problem.blocks.case.rules,
)
