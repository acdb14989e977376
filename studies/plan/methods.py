"""The methods of a planning study."""

from dataclasses import dataclass

from ...decomposition.algorithm import Algorithm
from ...decomposition.contract import (
    ENCODING,
    MASTER_MODEL,
    NEIGHBOURHOOD,
    SEARCH_TREE,
    TWO_OBJECTIVES,
)
from ...heuristics.exact import MILP, Hybrid
from ...heuristics.metaheuristics import GA, NSGA2, PSO, LocalSearch
from ..core.methods import Methods, problem_of


@dataclass(frozen=True)
class GivenPlan(Algorithm):
    """No search: it checks the plan that the key `plan` gives."""

    needs = (problem_of("plan"),)


METHODS = Methods(
    "plan",
    {
        "hybrid": Hybrid(),
        # No topology is feasible until the last rounds, so greedy descents keep a plan in hand.
        "exact": Hybrid(LocalSearch(walkers=1, first_descents=1, perturbs=False)),
        "extensive": MILP(),
        "pso": PSO(),
        "ga": GA(),
        "evaluate": GivenPlan(),
    },
    offers=(ENCODING, NEIGHBOURHOOD, MASTER_MODEL, SEARCH_TREE, TWO_OBJECTIVES),
    listed="hybrid pso ga",
    # As published, an infeasible particle updates no best.
    defaults={PSO: {"ranks_violation": False}},
    keys=lambda front_rules: {NSGA2: {"population": front_rules.population}},
)
