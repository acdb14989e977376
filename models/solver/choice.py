"""Finds a solver by its name, and notes each use of it in the run's log."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from importlib.util import find_spec
from typing import Any

from ...instances.registry import Registry
from ..solver_context import Role, SolverLog, SolverUse, current_log, logging_to
from .adapters.highs import HighsSolver
from .adapters.through_pyomo import PyomoSolver
from .base import Solver
from .trials import tiny_model

SolverFactory = Callable[[Any], Solver]

# An earlier release of a package lacks what its adapter needs, and so runs through Pyomo.
_PACKAGES = {
    "gurobi": ("gurobipy", (12,)),
    "cplex": ("cplex", (20, 1)),
    "scip": ("pyscipopt", (5, 5)),
}
# Pyomo's names for its interfaces to the same packages.
_SYNONYMS = {f"{name}_{kind}": name for name in _PACKAGES for kind in ("direct", "persistent")}


def _on_first_use(name: str, model: Any, options: Mapping[str, Any] | None = None) -> Solver:
    module = import_module(f".adapters.{name}", __package__)
    return getattr(module, f"{name.title()}Solver")(model, options)


_BUILT_IN = {name: partial(_on_first_use, name) for name in _PACKAGES}

SOLVERS: Registry[Callable[..., Solver]] = Registry(
    "solver", {"highs": HighsSolver, **_BUILT_IN}, f"{__package__}:SOLVERS"
)
"""Adapters of their own, called as `adapter(model, options=...)`."""
SOLVERS.replaceable = set(_PACKAGES)


@dataclass(frozen=True)
class _Noted:
    """A `SolverFactory` that notes the solver in the log of the run that uses it."""

    make: SolverFactory
    name: str
    role: Role

    def __call__(self, model: Any, **keywords: Any) -> Solver:
        solver = self.make(model, **keywords)
        current_log().add([SolverUse(self.role, self.name, solver.version)])
        return solver


def find_solver(
    name: str = "highs", options: Mapping[str, Any] | None = None, role: Role = "subproblems"
) -> SolverFactory:
    """Returns a function from a Pyomo model to its `Solver`.

    Parameters
    ----------
    name : str, default "highs"
        That of an adapter in `SOLVERS`, or any that Pyomo knows.
    options : mapping, optional
        The solver's own.
    role : {"subproblems", "master", "check"}
        What a result's `solvers` says that it solved.

    Raises
    ------
    InputError
        If the solver is not installed, or rejects an option.
    """
    factory = partial(_adapter(name), options=options)
    # Now, and one by one: a run may need its solver late, or only on a worker.
    for key, value in (options or {}).items():
        factory(tiny_model(), options={key: value}).require_options()
    return _Noted(factory, name, role)


def with_duals(make_solver: SolverFactory, model: Any) -> Solver:
    """Compiles an LP whose duals an algorithm needs. If that solver has none, HiGHS gets it.

    The algorithm is thus the same on every solver. The run's result warns of the change.
    """
    with logging_to(SolverLog()) as own:
        solver = make_solver(model)
    if not solver.has_duals:
        return find_solver(role="duals")(model)
    current_log().add(own.uses)
    return solver


def _adapter(name: str) -> Callable[..., Solver]:
    if name in SOLVERS and SOLVERS[name] is not _BUILT_IN.get(name):
        return SOLVERS[name]
    own = _SYNONYMS.get(name, name)
    if own in _PACKAGES and _is_installed(*_PACKAGES[own]):
        return _BUILT_IN[own]
    return partial(PyomoSolver, name=PyomoSolver.locate(name))


def _is_installed(package: str, least: tuple[int, ...]) -> bool:
    if find_spec(package) is None:
        return False
    try:
        return tuple(map(int, re.findall(r"\d+", version(package)))) >= least
    except PackageNotFoundError:  # as the maker's installer may leave it
        return True
