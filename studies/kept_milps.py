"""Keeps each finished solve of a MILP in the journal, under the numbers of its model."""

from dataclasses import replace
from functools import partial
from typing import Any

from ..decomposition.journal import Journal
from ..decomposition.plain import digest, storable
from ..models.solver import MilpRequest, MilpRun, Solution, Solver, SolverFactory, find_solver
from .options import Options

storable("solution")(Solution)
storable("milp run")(MilpRun)


def solver_of(options: Options) -> SolverFactory:
    factory = find_solver(options.solver, options.solver_options)
    return partial(_compile, factory, options.journal.part("milps"))


def _compile(factory: SolverFactory, journal: Journal, model: Any) -> Any:
    return _Kept(factory(model), journal) if journal.is_kept else factory(model)


class _Kept:
    """Stands in for a Solver."""

    def __init__(self, solver: Solver, journal: Journal) -> None:
        self._solver, self._journal = solver, journal

    def __getattr__(self, name: str) -> Any:
        return getattr(self._solver, name)

    def solve_milp(self, request: MilpRequest) -> MilpRun:
        solve = partial(self._solver.solve_milp, request)
        if (numbers := self._solver.numbers()) is None:
            return solve()
        key = digest((numbers, replace(request, seconds=None, on_bound=None)))
        return self._journal.once(key, solve, lambda run: run.solution.status != "time_limit")
