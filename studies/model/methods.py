"""The methods of a user's own model."""

from ...decomposition.contract import (
    ENCODING,
    MASTER_MODEL,
    NEIGHBOURHOOD,
    SEARCH_TREE,
    TWO_OBJECTIVES,
)
from ...heuristics.exact import MILP, BranchAndBound, Hybrid
from ...heuristics.metaheuristics import LocalSearch
from ..core.methods import Methods

BOUND_SHARE = 0.2
"""Of the budget, that the tree gets for a bound after a heuristic."""

METHODS = Methods(
    "model",
    {"hybrid": Hybrid(exact=BranchAndBound()), "exact": MILP()},
    offers=(ENCODING, NEIGHBOURHOOD, MASTER_MODEL, SEARCH_TREE),
    defaults={LocalSearch: {"walkers": 1, "first_descents": 1, "max_width": 4}},
)
METHODS.conditions[TWO_OBJECTIVES] = " without a list of `objectives`"
