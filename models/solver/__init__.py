"""One interface to every solver: compile a Pyomo model once, change its numbers, re-solve."""

from ..errors import LicenceError, SolverError
from .adapters.highs import HighsSolver
from .base import Basis, MilpRequest, MilpRun, Solution, Solver
from .choice import SOLVERS, SolverFactory, find_solver, with_duals

__all__ = [
    "SOLVERS",
    "Basis",
    "HighsSolver",
    "LicenceError",
    "MilpRequest",
    "MilpRun",
    "Solution",
    "Solver",
    "SolverError",
    "SolverFactory",
    "find_solver",
    "with_duals",
]
