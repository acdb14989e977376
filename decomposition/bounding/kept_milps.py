"""Keeps each finished solve of a MILP in the journal, under the numbers of its model."""

from dataclasses import replace
from functools import partial
from typing import Any

from ...models.solver import MilpRequest, MilpRun, Solution, Solver, SolverFactory
from ..storage.journal import Journal
from ..storage.serialisation import digest, storable

storable("solution")(Solution)
storable("milp run")(MilpRun)


def keeping_milps(factory: SolverFactory, journal: Journal) -> SolverFactory:
    """The same solver, which a resumed run does not ask again for a MILP that it has solved."""
    return partial(_compile, factory, journal.part("milps"))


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
