"""What the built-in adapters share: scaling, quadratic costs, and the course of a solve."""

from dataclasses import replace
from time import monotonic
from typing import Any

import numpy as np
from scipy import sparse

from ...instances.arrays import Floats, Ints
from ...instances.errors import InputError
from ..errors import SolverError
from .backend import Backend, LpMethod
from .base import Basis, MilpRequest, MilpRun, Solution, Solver, Status
from .compiler import LinearModel, RowBlock
from .milp import ScaledMilp
from .scaling import lp_units, slope_unit
from .secants import Secants

_LP_PATHS: tuple[LpMethod, ...] = "usual", "no presolve", "interior point"
_MAX_REFINEMENTS = 500
_SMALL_LP_ROWS = 5000
_USUAL_GAP = 1e-4


class Adapter(Solver):
    """A `Solver` on a `Backend`. Every solver gets the same scaled numbers, for a fair comparison.

    An LP stays in the solver, and restarts from its last basis. A MILP is scaled anew for each
    solve, since its scaling depends on its bounds and on the best known objective.
    """

    runs_aside = is_warm = True

    def __init__(self, model: Any, backend: Backend) -> None:
        super().__init__(model)
        compiled, self._backend = self._compiled, backend
        self._is_mip = bool(compiled.is_integer.any())
        self._is_quadratic = bool(compiled.hessian.nnz)
        self._status: Status | None = None
        self._method: LpMethod = "usual"
        self._milp: ScaledMilp | None = None
        # The solver holds each value and each cost divided by its unit.
        self._unit, self._cost_unit = (1.0, 1.0) if self._is_mip else lp_units(compiled)
        scaled, hessian = self._scaled(), compiled.hessian * (self._unit / self._cost_unit)
        self._secants: Secants | None = None
        if backend.needs_secants and Secants.suit(scaled, hessian):
            self._secants = Secants(backend, scaled, hessian)
            compiled.row_count += self._secants.row_count
        else:
            backend.load(scaled, hessian)
        is_part = isinstance(model, LinearModel) and not self._is_mip
        if is_part and compiled.row_count <= _SMALL_LP_ROWS:
            backend.skip_presolve(is_small=True)

    @property
    def version(self) -> str | None:
        return self._backend.version

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._backend.set_bounds(columns, *self._in_units(columns, lower, upper))

    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        self._backend.set_row_bounds(rows, *self._in_units(rows, lower, upper))

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        if len(columns) != len(costs):
            raise ValueError("there must be one value for each index")
        scaled = costs if self._cost_unit == 1 else np.divide(costs, self._cost_unit)
        self._backend.set_costs(columns, scaled)
        self._compiled.cost[columns] = costs

    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None:
        self._backend.set_coefficients(row, columns, values)

    def set_columns(self, columns: Ints, values: sparse.coo_array) -> None:
        if self._is_mip or self._is_quadratic:
            super().set_columns(columns, values)
        else:
            self._backend.set_columns(columns, values)

    def forget(self) -> None:
        self._backend.forget()
        if self._secants:
            self._secants.forget()

    def skip_presolve(self) -> None:
        self._backend.skip_presolve(is_small=False)

    def expect_edits(self) -> None:
        self._backend.expect_edits()

    def expect_restarts(self) -> None:
        self._backend.expect_restarts()

    def expect_duals(self, size: float) -> None:
        self._backend.expect_fine_costs()
        if not (self._is_mip or self._is_quadratic):  # those are scaled by their costs already
            self._cost_unit = slope_unit(size)
            self.set_costs(np.arange(len(self._compiled.cost)), self._compiled.cost)

    def solve(self, *, duals: bool = False, time_limit: float | None = None) -> Solution:
        if self._is_mip:
            return self._solve_integers(duals, time_limit)
        return self._solve_lp(duals, time_limit)

    def solve_objective(self, time_limit: float | None = None) -> Solution:
        if self._is_mip or self._is_quadratic or self._cost_unit != 1:
            return self.solve(time_limit=time_limit)
        status = self._status = self._backend.solve_lp(time_limit, "usual")
        if status != "optimal":
            return Solution(status)
        objective = self._backend.objective() * self._unit
        return Solution(status, objective, objective)

    def solve_milp(self, request: MilpRequest) -> MilpRun:
        if self._is_mip:
            return self._solve_scaled(request)
        if request.path:
            self.forget()
        self._method = _LP_PATHS[-1 if request.is_degenerate else request.path % len(_LP_PATHS)]
        try:
            return super().solve_milp(request)
        finally:
            self._method = "usual"

    def reduced_costs(self) -> Floats | None:
        if self._status != "optimal" or (reduced := self._backend.reduced_costs()) is None:
            return None
        return np.array(reduced[: len(self._compiled.cost)]) * self._cost_unit

    def basis(self) -> Basis | None:
        has_basis = self._status == "optimal" and not self._is_quadratic
        return self._backend.basis() if has_basis else None

    def set_basis(self, basis: Basis) -> None:
        if self._is_mip or self._is_quadratic:
            return
        columns, rows = len(self._compiled.cost), self._compiled.row_count
        if (len(basis.columns), len(basis.rows)) != (columns, rows):
            raise ValueError(f"the model has {columns} variables and {rows} constraints")
        self._backend.set_basis(basis)

    def primal_ray(self) -> Floats | None:
        has_ray = self._status == "unbounded" and not self._is_quadratic
        return _as_array(self._backend.primal_ray()) if has_ray else None

    def dual_ray(self) -> Floats | None:
        has_ray = self._status == "infeasible" and not self._is_quadratic
        return _as_array(self._backend.dual_ray()) if has_ray else None

    def numbers(self) -> Any:
        compiled = self._compiled
        kinds = compiled.is_integer, compiled.offset, compiled.is_maximised
        return None if self._is_quadratic else (kinds, *self._backend.numbers())

    def stop(self) -> None:
        if self._milp:
            self._milp.is_stopped = True
        self._backend.stop()

    def _solve_lp(self, duals: bool, seconds: float | None) -> Solution:
        backend, secants = self._backend, self._secants
        deadline = monotonic() + seconds if secants and seconds is not None else None
        for _ in range(_MAX_REFINEMENTS):
            status = self._status = backend.solve_lp(seconds, self._method)
            if status != "optimal":
                return Solution(status)
            found, row_duals = backend.solution(duals)
            values = np.fromiter(found, float, len(self._compiled.cost))
            if not (secants and secants.refine(values)):
                break
            seconds = deadline and deadline - monotonic()
        else:
            raise SolverError(
                f"{backend.name} did not settle on the optimum of a quadratic objective"
            )
        row_duals = np.fromiter(row_duals, float, len(row_duals))
        if self._unit != 1 or self._cost_unit != 1 or self._is_quadratic:
            values, row_duals = values * self._unit, row_duals * self._cost_unit
            objective = self._compiled.objective(values)
        else:
            objective = backend.objective()
        return Solution(status, objective, objective, values, row_duals)

    def _solve_integers(self, duals: bool, seconds: float | None) -> Solution:
        """Solves to the solvers' usual gap, and confirms infeasibility with other settings."""
        request, began = MilpRequest(seconds, gap=_USUAL_GAP, duals=duals), monotonic()
        if (solution := self._solve_scaled(request).solution).status != "infeasible":
            return solution
        left = seconds and seconds - (monotonic() - began)
        return self._solve_scaled(replace(request, seconds=left, path=1)).solution

    def _solve_scaled(self, request: MilpRequest) -> MilpRun:
        if request.duals:
            raise InputError("a model with integer variables has no duals")
        backend, compiled = self._backend, self._compiled
        # With our own costs: a solver reports one of 1e20 or more as infinite.
        model = replace(backend.model(), cost=compiled.cost)
        self._milp = milp = ScaledMilp(
            model, compiled.hessian, request, backend.milp_settings, backend.options
        )
        try:
            ending = backend.solve_milp(milp)
            status = ending.status or self._infeasible_or_unbounded(milp)
            return milp.result(status, ending, compiled.objective)
        finally:
            self._milp = None

    def _infeasible_or_unbounded(self, milp: ScaledMilp) -> Status:
        """Decides by a solve with no objective, under which nothing is unbounded."""
        milp.model, milp.hessian = replace(milp.model, cost=0 * milp.model.cost), 0 * milp.hessian
        milp.hessian.eliminate_zeros()
        milp.request = replace(milp.request, on_bound=None)
        status = self._backend.solve_milp(milp).status or "infeasible"
        return "unbounded" if status == "optimal" else status

    def _scaled(self) -> LinearModel:
        model, unit = self._compiled.linear(), self._unit
        rows = RowBlock(model.rows.matrix, model.rows.lower / unit, model.rows.upper / unit)
        objective = model.is_maximised, model.offset / unit / self._cost_unit
        bounds = model.lower / unit, model.upper / unit
        return LinearModel(
            *objective, model.cost / self._cost_unit, *bounds, model.is_integer, rows
        )

    def _add_rows(self, block: RowBlock) -> None:
        sides = self._in_units(block.lower, block.lower, block.upper)
        self._backend.add_rows(RowBlock(block.matrix, *sides))

    def _in_units(self, indices: Any, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        # A solver would read past the end of a short array.
        if not len(indices) == len(lower) == len(upper):
            raise ValueError("there must be one value for each index")
        if self._unit == 1:
            return lower, upper
        return np.divide(lower, self._unit), np.divide(upper, self._unit)


def _as_array(values: Any) -> Floats | None:
    return None if values is None else np.array(values, dtype=float)
