"""Solves the models of a feeder's independent parts in turn, and adds the outcomes up."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from ....decomposition.bounding.cut_loop import Effort
from ....instances.arrays import Floats, Ints
from ....models.feeder.chains.model import ChainModel
from ....models.feeder.radial import Forest
from ....models.solver import MilpRequest, MilpRun, Solution, Solver

_SOLUTIONS_KEPT = 6
_WORST_FIRST = "infeasible", "unbounded", "time_limit", "node_limit", "optimal"


@dataclass
class SolvedPart:
    """The model of one part on a solver, and what its solves have given."""

    model: ChainModel
    solver: Solver
    found: list[Floats] = field(default_factory=list)
    """The last solve's values of the model's `variables`, the best first."""
    proofs: dict[int, MilpRun] = field(default_factory=dict)
    """By path, a solve that ran to its end, while the model has gained nothing since."""
    bounds: dict[int, float] = field(default_factory=dict)
    """By path."""

    def add(self, constraints: list[Any]) -> bool:
        """Gives the solver these new constraints, and returns whether there are any."""
        if constraints:
            self.solver.add_constraints(constraints)
            self.proofs.clear()
        return bool(constraints)

    def start_at(self, forest: Forest) -> tuple[Ints, Floats] | None:
        states = self.model.states
        values = states.binaries_at(states.places_in(forest))
        return (self.solver.columns(self.model.binaries), values) if len(values) else None


class Parts(list[SolvedPart]):
    """The parts as one MILP. Its objective is the sum of theirs, which have one unit."""

    def solve_lps(self, effort: Effort[Any]) -> float | None:
        """Returns the sum of the LP optima. None if one has no solution, or the time runs out."""
        for part in self:
            if (seconds := effort.seconds_left()) == 0:
                return None
            solution = part.solver.solve(time_limit=seconds)
            if solution.status != "optimal" or solution.objective is None:
                return None
            part.found = [solution.values[part.solver.columns(part.model.variables)]]
            part.bounds[0] = solution.objective
        return sum(part.bounds[0] for part in self)

    def milp_solve(
        self, request: MilpRequest, effort: Effort[Any], start: Forest | None
    ) -> Callable[[], tuple[MilpRun, int] | None]:
        """Returns a solve of all parts, which gives their joint run and its simplex iterations.

        They share the time by their sizes. It gives None if none is left for one of them.
        """
        starts = [part.start_at(start) if start else None for part in self]
        sizes = [len(part.model.binaries) + 1 for part in self]

        def solve() -> tuple[MilpRun, int] | None:
            runs = []
            for at, part in enumerate(self):
                if (seconds := effort.seconds_left()) == 0:
                    return None
                share = seconds and seconds * sizes[at] / sum(sizes[at:])
                run = part.proofs.get(request.path) or self._solve(
                    part, replace(request, seconds=share, start=starts[at])
                )
                columns = part.solver.columns(part.model.variables)
                part.found = [each[columns] for each in run.found[:_SOLUTIONS_KEPT]]
                runs.append(run)
            return self._joined(runs, request.path), sum(each.iterations for each in runs)

        return solve

    def open_links(self) -> list[list[int]]:
        """Returns those of the best solution of every part, then of the second best, and so on."""
        return [
            [
                link
                for part, own in zip(self, values, strict=True)
                for link in part.model.states.open_links(part.model.places_at(own))
            ]
            for values in zip(*(part.found for part in self), strict=False)
        ]

    def _solve(self, part: SolvedPart, request: MilpRequest) -> MilpRun:
        path, report = request.path, request.on_bound
        if report:
            others = sum(each.bounds.get(path, -inf) for each in self if each is not part)
            request = replace(request, on_bound=lambda bound: report(others + bound))
        run = part.solver.solve_milp(request)
        if run.solution.bound is not None:
            part.bounds[path] = max(part.bounds.get(path, -inf), run.solution.bound)
        if run.solution.status in ("optimal", "infeasible"):
            part.proofs[path] = run
        return run

    def _joined(self, runs: list[MilpRun], path: int) -> MilpRun:
        """The joint run has the shortest search among them, since each must be beyond doubt."""
        objectives = [each.solution.objective for each in runs]
        solution = Solution(
            min((each.solution.status for each in runs), key=_WORST_FIRST.index),
            None if None in objectives else sum(filter(None, objectives)),
            sum(part.bounds.get(path, -inf) for part in self),
        )
        return replace(
            min(runs, key=lambda each: each.iterations),
            solution=solution,
            coefficient_range=max(each.coefficient_range for each in runs),
            is_stopped_by_option=any(each.is_stopped_by_option for each in runs),
        )
