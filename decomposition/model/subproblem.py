"""One block on a warm solver: its cost, its Benders cut, or how far it is from feasible."""

from dataclasses import replace
from functools import cached_property, partial
from math import frexp, inf, ldexp
from typing import Any

import numpy as np
from scipy import sparse

from ...models.errors import OutOfTimeError, SolverError, seconds_to
from ...models.solver import MilpRequest, MilpRun, Solution, Solver, SolverFactory, with_duals
from ...models.solver.compiler import Floats, LinearModel, RowBlock
from .fixed_charges import FixedCharges
from .split import Block

# The violation of a block that no master values can make feasible, and the least of any other.
_HOPELESS, _LEAST_VIOLATION = 1e12, 1e-9
_INTEGRALITY, _MILP_GAP, _NODES = 1e-9, 1e-7, 30
_BITS, _FINEST_BIT = 38, -34


class BlockSolver:
    """Solves a block at values `x` of its master variables. All figures are scaled ones.

    A violation is the least sum of the amounts by which the linking constraints must be broken.
    With `is_repeatable`, whatever a warm start could change is solved from a cold one. Each method
    raises TimeoutError past its `deadline`.
    """

    def __init__(
        self, block: Block, master: LinearModel, make_solver: SolverFactory, is_repeatable: bool
    ) -> None:
        self._block, self._make_solver, self._is_repeatable = block, make_solver, is_repeatable
        lower, upper = master.lower[block.links], master.upper[block.links]
        self._is_binary = master.is_integer[block.links] & (lower == 0) & (upper == 1)
        rows = block.model.rows
        self._sides = rows.lower[block.linking_rows], rows.upper[block.linking_rows]
        self._solvers: dict[tuple[bool, bool, bool], Solver] = {}

    def cost(self, x: Floats, deadline: float | None) -> tuple[Any, ...]:
        """The violation, and the least cost or 0.

        A MILP has a node limit, so its cost may not be the least. Its solution follows, as the
        columns that are not 0 and their values.
        """
        if self._block.has_integers:
            return self._with_values(self._optimum(x, deadline, nodes=_NODES), x, deadline)
        solution = _ended(self._at(x).solve_objective(seconds_to(deadline)))
        if solution.objective is None:
            return self._violation(x, deadline), 0.0
        return 0.0, _rounded(solution.objective)

    def proven_cost(self, x: Floats, deadline: float | None) -> tuple[Any, ...]:
        """As `cost`, but a MILP is solved to its optimum, under two settings of the solver."""
        return self._with_values(self._optimum(x, deadline, confirms=True), x, deadline)

    def costs(
        self, x: Floats, weights: Floats, costs: Floats, deadline: float | None
    ) -> tuple[float, tuple[float, ...]]:
        """The violation, and each of these `costs` at the optimum of their weighted sum."""
        solution = self._optimum(x, deadline, weights @ costs)
        if solution.objective is None:
            return self._violation(x, deadline), (0.0,) * len(costs)
        return 0.0, tuple(map(_rounded, costs @ solution.values))

    def cut(self, x: Floats, deadline: float | None) -> tuple[float, float, Floats]:
        """The violation and the cost of the LP relaxation, and a subgradient in `x`.

        The subgradient is that of the violation if there is one, and otherwise that of the cost.
        """
        for is_elastic in (False, True):
            solver = self._at(x, is_elastic, needs_duals=True, is_cold=self._is_repeatable)
            solution = _ended(solver.solve(duals=True, time_limit=seconds_to(deadline)))
            if solution.objective is not None:
                slopes = -(solution.duals[self._block.linking_rows] @ self._block.technology)
                if is_elastic:
                    return max(solution.objective, _LEAST_VIOLATION), 0.0, slopes
                charges, cost = self._fixed_charges, solution.objective
                rise = charges.strengthen(x, solution, slopes) if charges else 0
                # At an integer point, the rise is only rounding error.
                cost += rise if (x[self._is_binary] % 1).any() else 0
                return 0.0, _rounded(cost), slopes
        return _HOPELESS, 0.0, np.zeros(len(x))

    def values(self, x: Floats, cost: Floats | None = None) -> Floats:
        """An optimal solution, or if there is none, one that breaks the constraints least."""
        model = self._block.model
        self._at(x, is_cold=True)  # the last candidate may be far away
        if (solution := self._optimum(x, None, cost)).objective is None:
            solution = self._least_violation(x, None)[1]
        values = np.zeros(len(model.cost)) if solution.objective is None else solution.values
        return np.clip(values[: len(model.cost)], model.lower, model.upper)

    def _optimum(
        self,
        x: Floats,
        deadline: float | None,
        cost: Floats | None = None,
        confirms: bool = False,
        nodes: int | None = None,
    ) -> Solution:
        model = self._block.model
        lp = self._at(x, cost=cost, is_cold=self._is_repeatable)
        relaxed = _ended(lp.solve(time_limit=seconds_to(deadline)))
        if relaxed.objective is None:
            return relaxed
        whole = np.where(model.is_integer, np.round(relaxed.values), relaxed.values)
        if np.abs(whole - relaxed.values).max() <= _INTEGRALITY:
            return replace(relaxed, values=whole)
        milp, best = self._at(x, is_milp=True, cost=cost), Solution("infeasible")
        for path in (0, 1):
            request = MilpRequest(seconds_to(deadline), nodes, _MILP_GAP, is_lean=True, path=path)
            found = _milp_ended(milp.solve_milp(request))
            best = min(
                best, found, key=lambda each: inf if each.objective is None else each.objective
            )
            if best.objective is not None and not confirms:
                break
        return best

    def _with_values(
        self, solution: Solution, x: Floats, deadline: float | None
    ) -> tuple[Any, ...]:
        if solution.objective is None:
            return self._violation(x, deadline), 0.0
        (columns,) = np.nonzero(solution.values)
        return 0.0, _rounded(solution.objective), columns, solution.values[columns]

    def _violation(self, x: Floats, deadline: float | None) -> float:
        return max(_rounded(self._least_violation(x, deadline)[0]), _LEAST_VIOLATION)

    def _least_violation(self, x: Floats, deadline: float | None) -> tuple[float, Solution]:
        """In a MILP, a violation below 1 means that only integrality stands in the way."""
        has_integers, seconds = self._block.has_integers, seconds_to(deadline)
        solution = _ended(self._at(x, is_elastic=True).solve(time_limit=seconds))
        if solution.objective is None:
            return _HOPELESS, solution
        if not has_integers or solution.objective > _INTEGRALITY:
            return solution.objective + (1 if has_integers else 0), solution
        request = MilpRequest(seconds_to(deadline), _NODES, is_lean=True)
        milp = _milp_ended(self._at(x, is_elastic=True, is_milp=True).solve_milp(request))
        if milp.objective is None:
            return 1.0, solution
        return milp.objective / (1 + milp.objective), milp

    def _at(
        self,
        x: Floats,
        is_elastic: bool = False,
        is_milp: bool = False,
        needs_duals: bool = False,
        is_cold: bool = False,
        cost: Floats | None = None,
    ) -> Solver:
        """The solver of that form of the block, with the master's terms in its right-hand sides.

        A `cost` stays in the solver, so a caller that gives one must always give one.
        """
        key = is_elastic, is_milp, needs_duals and not self._has_duals
        if (solver := self._solvers.get(key)) is None:
            model = _elastic(self._block) if is_elastic else self._block.model
            make = partial(with_duals, self._make_solver) if key[-1] else self._make_solver
            solver = self._solvers[key] = make(model if is_milp else model.relaxed())
        if cost is not None:
            solver.set_costs(np.arange(len(cost)), cost)
        if len(x):
            used, (lower, upper) = self._block.technology @ x, self._sides
            solver.set_row_bounds(self._block.linking_rows, lower - used, upper - used)
        if is_cold:
            solver.forget()
        return solver

    @cached_property
    def _fixed_charges(self) -> FixedCharges | None:
        return FixedCharges.of(self._block, self._is_binary) if self._is_binary.any() else None

    @cached_property
    def _has_duals(self) -> bool:
        return self._at(np.empty(0)).has_duals


def _elastic(block: Block) -> LinearModel:
    """The block with a slack on each side of each linking constraint, and their sum as its cost."""
    model, rows, linking = block.model, block.model.rows, block.linking_rows
    below, above = (linking[np.isfinite(side[linking])] for side in (rows.lower, rows.upper))
    signs = np.append(np.ones(len(below)), -np.ones(len(above)))
    places, zeros = (np.append(below, above), np.arange(len(signs))), np.zeros(len(signs))
    slacks = sparse.csr_array((signs, places), shape=(len(rows.lower), len(signs)))
    return replace(
        model,
        cost=np.append(0 * model.cost, zeros + 1),
        lower=np.append(model.lower, zeros),
        upper=np.append(model.upper, zeros + inf),
        is_integer=np.append(model.is_integer, zeros > 0),
        rows=RowBlock(sparse.hstack([rows.matrix, slacks], format="csr"), rows.lower, rows.upper),
    )


def _ended(solution: Solution) -> Solution:
    if solution.status == "time_limit":
        raise OutOfTimeError
    if solution.status not in ("optimal", "infeasible", "node_limit"):
        raise SolverError(f"a subproblem ended as {solution.status}")
    return solution


def _milp_ended(run: MilpRun) -> Solution:
    return run.solution if run.is_stopped_by_option else _ended(run.solution)


def _rounded(value: float) -> float:
    """Without the last bits, which depend on the warm start."""
    last = max(frexp(value)[1] - _BITS, _FINEST_BIT)
    return ldexp(round(ldexp(value, -last)), last)
