"""The methods of a planning study whose objective is investment plus operation."""

from ....heuristics.exact import BranchAndBound, Hybrid
from ....heuristics.metaheuristics import LocalSearch
from ..methods import METHODS

# An evaluation is a dispatch of every hour, so few are made side by side.
TOTAL_METHODS = METHODS.with_presets(
    {
        "hybrid": Hybrid(LocalSearch(walkers=2, first_descents=1, max_width=4), BranchAndBound()),
        "exact": Hybrid(
            LocalSearch(walkers=1, first_descents=1, max_width=4, perturbs=False), BranchAndBound()
        ),
    }
)
