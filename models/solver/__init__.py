"""One interface to every solver: compile a Pyomo model once, change its numbers, re-solve."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ...instances.registry import Registry
from ..errors import SolverError
from .base import MilpRequest, MilpRun, Solution, Solver
from .highs import HighsSolver
from .through_pyomo import PyomoSolver
from .trials import tiny_model

__all__ = [
    "SOLVERS",
    "MilpRequest",
    "MilpRun",
    "Solution",
    "Solver",
    "SolverError",
    "SolverFactory",
    "find_solver",
]

SolverFactory = Callable[[Any], Solver]

SOLVERS: Registry[Callable[..., Solver]] = Registry(
    "solver", {"highs": HighsSolver}, f"{__name__}:SOLVERS"
)
"""Adapters of their own, called as `adapter(model, options=...)`."""


def find_solver(name: str = "highs", options: Mapping[str, Any] | None = None) -> SolverFactory:
    """A function from a Pyomo model to its Solver. Any name that Pyomo knows will do."""
    factory: Callable[..., Solver]
    if name in SOLVERS:
        factory = partial(SOLVERS[name], options=options)
    else:
        factory = partial(PyomoSolver, name=PyomoSolver.locate(name), options=options)
    # Now, and one by one: a run may need its solver late, or only on a worker.
    for key, value in (options or {}).items():
        factory(tiny_model(), options={key: value}).require_options()
    return factory
