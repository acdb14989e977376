"""Keeps a solver's LP in step with a model in arrays, by sending it only what has changed."""

from abc import ABC, abstractmethod
from dataclasses import replace
from math import inf
from time import monotonic
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...instances.arrays import Floats, Ints
from ..errors import SolverError
from .arrays import ArrayBackend, Bounds, entries_of
from .backend import LpMethod
from .base import Basis, Status
from .compiler import LinearModel, RowBlock
from .milp import INFINITY, Options

_FALLBACKS: tuple[LpMethod, ...] = "no presolve", "primal simplex", "interior point"
_AT_LOWER, _BASIC = 0, 1


class NoVerdictError(SolverError):
    """The solver ended an LP without a verdict, so another method may be tried."""


class WarmLp(ABC):
    """An LP in a solver's own library. It starts with the variables, and with no constraint.

    Every constraint that it gets has a bound, and two different ones only if it `takes_ranges`.
    Sequences by variable include the slacks.
    """

    takes_ranges: ClassVar[bool] = True

    @abstractmethod
    def add_rows(self, matrix: sparse.csr_array) -> None:
        """Adds the constraints `matrix @ x = 0`."""

    @abstractmethod
    def add_slacks(self, rows: list[int]) -> None:
        """Adds a variable for each of these constraints, with the coefficient -1 in it."""

    @abstractmethod
    def set_bounds(self, columns: list[int], lower: list[float], upper: list[float]) -> None: ...

    @abstractmethod
    def set_row_bounds(self, rows: list[int], lower: list[float], upper: list[float]) -> None: ...

    @abstractmethod
    def set_costs(self, columns: list[int], costs: list[float]) -> None: ...

    @abstractmethod
    def set_coefficients(self, values: dict[tuple[int, int], float]) -> None: ...

    @abstractmethod
    def run(self, seconds: float, method: LpMethod) -> Status | None:
        """Solves the LP. None is "infeasible or unbounded". It may raise NoVerdictError."""

    @abstractmethod
    def objective(self) -> float: ...

    @abstractmethod
    def solution(self, duals: bool) -> tuple[Any, Any]: ...

    @abstractmethod
    def reduced_costs(self) -> Any: ...

    @abstractmethod
    def basis(self) -> Basis | None: ...

    @abstractmethod
    def set_basis(self, basis: Basis) -> None: ...

    @abstractmethod
    def primal_ray(self) -> Any: ...

    @abstractmethod
    def dual_ray(self) -> Any: ...

    def discard_basis(self) -> bool:
        """Makes the next solve a cold start. Returns False if only a new LP would do that."""
        return False

    def stop(self) -> None:  # noqa: B027
        """Stops a `run` on another thread, if the solver can."""


class WarmBackend(ArrayBackend):
    """A model in arrays, and a `WarmLp` that is brought up to date before each solve.

    A constraint that loses its bounds gets a slack variable, which then carries them. Gurobi, CPLEX
    and SoPlex can all give wrong answers from a warm start with an infinite right-hand side.
    """

    _lp: WarmLp
    _sent_cost: Floats
    _sent_columns: Bounds
    _sent_rows: Bounds

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._is_sent = self._skips_presolve = self._has_basis = False
        self._restarts = False
        self._start: Basis | None = None
        self._slacks: dict[int, int] = {}
        self._new_edits: dict[tuple[int, int], float] = {}
        self._new_rows: list[sparse.csr_array] = []

    @abstractmethod
    def _new_lp(self, model: LinearModel) -> WarmLp:
        """Gives the solver this model's variables and objective."""

    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None:
        super().set_coefficients(row, columns, values)
        if self._is_sent:
            self._new_edits |= entries_of(row, columns, values)

    def set_columns(self, columns: Ints, values: sparse.coo_array) -> None:
        """Replaces columns by sending the model anew: single edits take longer than the solve."""
        super().set_columns(columns, values)
        if self._is_sent and self._has_basis and not self._new_rows:
            self._start = self.basis()
        self._is_sent = False

    def add_rows(self, block: RowBlock) -> None:
        super().add_rows(block)
        if self._is_sent and len(block.lower):
            self._new_rows.append(self._matrices[-1])
        self._start = None

    def objective(self) -> float:
        return self._lp.objective()

    def solution(self, duals: bool) -> tuple[Any, Any]:
        return self._lp.solution(duals)

    def reduced_costs(self) -> Any:
        return self._lp.reduced_costs()

    def basis(self) -> Basis | None:
        if not self._is_sent or (basis := self._lp.basis()) is None:
            return None
        rows, slacks = list(self._slacks), list(self._slacks.values())
        basis.rows[rows] = np.where(basis.rows[rows] == _BASIC, _BASIC, basis.columns[slacks])
        return Basis(basis.columns[: len(self._cost)], basis.rows)

    def set_basis(self, basis: Basis) -> None:
        self._start = basis

    def primal_ray(self) -> Any:
        ray = self._lp.primal_ray() if self._fails_again("primal simplex") else None
        return None if ray is None else ray[: len(self._cost)]

    def dual_ray(self) -> Any:
        with self._without_costs():  # or the solver might find an improving ray first
            return self._lp.dual_ray() if self._fails_again("no presolve") else None

    def skip_presolve(self, is_small: bool) -> None:
        self._skips_presolve = True

    def expect_restarts(self) -> None:
        super().expect_restarts()
        self._restarts = True

    def forget(self) -> None:
        self._start, self._has_basis = None, False
        # Which constraints have slacks depends on earlier solves too.
        # So does which of several optima Gurobi and CPLEX reach from a given basis.
        is_reusable = self._is_sent and not (self._slacks or self._restarts)
        self._is_sent = is_reusable and self._lp.discard_basis()

    def stop(self) -> None:
        if self._is_sent:
            self._lp.stop()

    def _verdict(self, deadline: float, method: LpMethod) -> Status | None:
        """Confirms from a cold start an LP that is infeasible after presolve, or unbounded."""
        is_presolved = method == "usual" and not (self._has_basis or self._skips_presolve)
        status = self._run(deadline, method)
        if status is None or (status == "infeasible" and is_presolved):
            self.forget()
            status = self._run(deadline, "no presolve")
        self._has_basis = status == "optimal"
        return status

    def _fails_again(self, method: LpMethod) -> bool:
        """Solves the LP from a cold start by a simplex method, since presolve leaves no ray."""
        self.forget()
        return not self._are_bounds_crossed() and self._run(inf, method) != "optimal"

    def _run(self, deadline: float, method: LpMethod) -> Status | None:
        """Solves the LP. If that is inconclusive, tries other methods from a cold start."""
        for each in (method, *_FALLBACKS):
            self._send_changes()
            try:
                return self._lp.run(max(deadline - monotonic(), 0.0), each)
            except NoVerdictError as error:
                ending = error
                self.forget()
        raise SolverError(
            f"{self.name} ended with: {ending}, by each of its methods; try another formulation "
            "or solver"
        )

    def _send_changes(self) -> None:
        if not self._is_sent:
            self._send_variables()
        lp = self._lp
        if self._new_rows:
            for matrix in self._new_rows:
                lp.add_rows(matrix)
                self._sent_rows.extend(*np.zeros((2, matrix.shape[0])))
            self._new_rows, self._rows.is_changed = [], True
        if self._new_edits:
            lp.set_coefficients(self._new_edits)
            self._new_edits = {}
        if changes := _take_changes(self._columns, self._sent_columns):
            lp.set_bounds(*changes)
        if changes := _take_changes(self._rows, self._sent_rows):
            self._send_row_bounds(*changes)
        if self._has_new_costs:
            (at,) = (self._cost != self._sent_cost).nonzero()
            self._sent_cost, self._has_new_costs = +self._cost, False
            if len(at):
                lp.set_costs(at.tolist(), self._cost[at].tolist())
        if start := self._start:
            rows, with_slacks, self._start = +start.rows, list(self._slacks), None
            columns, rows[with_slacks] = np.append(start.columns, rows[with_slacks]), _AT_LOWER
            lp.set_basis(Basis(columns, rows))

    def _send_variables(self) -> None:
        model = self.model()
        self._lp = self._new_lp(replace(model, rows=model.rows.take(np.empty(0, dtype=int))))
        self._sent_cost, self._sent_columns = +model.cost, Bounds(model.lower, model.upper)
        self._sent_rows, self._slacks, self._is_sent = Bounds(*np.empty((2, 0))), {}, True
        self._new_rows, self._new_edits = [model.rows.matrix] if len(model.rows.lower) else [], {}

    def _send_row_bounds(self, rows: list[int], lower: list[float], upper: list[float]) -> None:
        lp, slacks = self._lp, self._slacks
        if lower == upper and slacks.keys().isdisjoint(rows):  # the usual case, such as new loads
            lp.set_row_bounds(rows, lower, upper)
            return
        own, of_slacks, with_new_slacks = [], [], []
        for row, low, high in zip(rows, lower, upper, strict=True):
            if row not in slacks:
                has_lower, has_upper = low > -INFINITY, high < INFINITY
                if low == high or has_lower != has_upper or (has_lower and lp.takes_ranges):
                    own.append((row, low, high))
                    continue
                slacks[row] = len(self._cost) + len(slacks)
                with_new_slacks.append(row)
                own.append((row, 0.0, 0.0))
            of_slacks.append((slacks[row], low, high))
        if with_new_slacks:
            lp.add_slacks(with_new_slacks)
        if own:
            lp.set_row_bounds(*map(list, zip(*own, strict=True)))
        if of_slacks:
            lp.set_bounds(*map(list, zip(*of_slacks, strict=True)))


def _take_changes(now: Bounds, sent: Bounds) -> tuple[list[int], list[float], list[float]] | None:
    """Returns the indices whose bounds have changed, and those bounds, which then count as sent."""
    if not now.is_changed:
        return None
    (at,) = ((now.lower != sent.lower) | (now.upper != sent.upper)).nonzero()
    sent.lower, sent.upper, now.is_changed = now.lower.copy(), now.upper.copy(), False
    return (at.tolist(), now.lower[at].tolist(), now.upper[at].tolist()) if len(at) else None
