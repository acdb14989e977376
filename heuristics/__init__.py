"""Algorithms that know nothing about grids, and the masters that run them."""

from .exact import MILP, Benders, BranchAndBound, Exact, Hybrid
from .metaheuristics import GA, NSGA2, PSO, LocalSearch, RandomSearch
from .pymoo_adapter import Pymoo
from .registry import register

__all__ = [
    "GA", "MILP", "NSGA2", "PSO", "Benders", "BranchAndBound", "Exact", "Hybrid", "LocalSearch",
    "Pymoo", "RandomSearch", "register",
]  # fmt: skip
