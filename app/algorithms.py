"""The algorithms. Each is an object of its parameters, to pass as the `method` of any study.

>>> import gridbound
>>> from gridbound.algorithms import PSO, Benders, Hybrid
>>> gridbound.solve("plan", "ieee14", method=Hybrid(PSO(inertia=0.5), Benders()))
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gridbound.decomposition.algorithm import Algorithm, Context
from gridbound.heuristics.exact import MILP, Benders, BranchAndBound, Exact, Hybrid
from gridbound.heuristics.metaheuristics import GA, NSGA2, PSO, LocalSearch, RandomSearch
from gridbound.heuristics.pymoo_adapter import Pymoo
from gridbound.heuristics.registry import register

if TYPE_CHECKING:
    from gridbound.studies.quake.methods import HGA
    from gridbound.studies.restore.methods import NIGA
    from gridbound.studies.transfer.methods import CGA, ControlPSO

__all__ = [
    "CGA", "GA", "HGA", "MILP", "NIGA", "NSGA2", "PSO", "Algorithm", "Benders", "BranchAndBound",
    "Context", "ControlPSO", "Exact", "Hybrid", "LocalSearch", "Pymoo", "RandomSearch", "register",
]  # fmt: skip

_OF_A_STUDY = {"NIGA": "restore", "CGA": "transfer", "ControlPSO": "transfer", "HGA": "quake"}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """A paper's own algorithm imports its study, so it is loaded on first use."""
        if name not in _OF_A_STUDY:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(import_module(f"gridbound.studies.{_OF_A_STUDY[name]}.methods"), name)
