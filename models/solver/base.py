"""The interface that every solver adapter implements."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any, Literal

import numpy as np
from scipy import sparse

from ...instances.arrays import Floats, Ints
from .compiler import CompiledModel, RowBlock, members

Status = Literal["optimal", "infeasible", "unbounded", "time_limit", "node_limit"]


@dataclass(slots=True)
class Solution:
    """The result of solving an LP or a MILP.

    Attributes
    ----------
    status : {"optimal", "infeasible", "unbounded", "time_limit", "node_limit"}
        Why the solver stopped. `node_limit` also stands for other limits among a user's options,
        such as one on the number of solutions.
    objective : float or None
        The objective value, in the model's units. None if no solution was found.
    bound : float or None
        The best proven bound on the objective, if the solver gives one.
    values : ndarray
        The value of each variable, indexed by `Solver.columns`. Empty if there is no solution.
    duals : ndarray
        The dual of each constraint, indexed by `Solver.rows`. Empty if there are none. A dual is
        the change in the objective when the constraint's active bound rises by one, whether the
        model minimises or maximises.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None
    values: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class MilpRequest:
    """Settings for one MILP solve.

    All except `seconds` and `duals` are hints, which a solver may ignore.

    Parameters
    ----------
    seconds : float, optional
        The time limit in seconds. By default there is none.
    nodes : int, optional
        The limit on branch-and-bound nodes. By default there is none.
    gap : float, default 0
        The relative optimality gap at which to stop, as a fraction.
    is_lean : bool, default False
        Go straight to branch and bound, with few primal heuristics and no restart.
    start : tuple of ndarray, optional
        A MIP start: the integer columns, and their values in a known solution.
    on_bound : callable, optional
        Called with the current bound about once a second.
    is_degenerate : bool, default False
        Solve by interior point without presolve. Suits very degenerate LPs, such as assignment.
    duals : bool, default False
        Also return the duals. The model must have no integer variables.
    path : int, default 0
        Which solver settings to use: 0 is the usual ones, 1 turns presolve off, and higher numbers
        also change the tolerances. Different settings seldom share a numerical error, so one solve
        can confirm another.
    known_objective : float, optional
        The objective value of a known solution, used to scale the objective.
    """

    seconds: float | None = None
    nodes: int | None = None
    gap: float = 0.0
    is_lean: bool = False
    start: tuple[Ints, Floats] | None = None
    on_bound: Callable[[float], None] | None = None
    is_degenerate: bool = False
    duals: bool = False
    path: int = 0
    known_objective: float | None = None


@dataclass(frozen=True)
class MilpRun:
    """The result of a MILP solve, with its incumbents and the work it took."""

    solution: Solution
    found: list[Floats]
    """Every incumbent found, best first."""
    iterations: int = 0
    """The number of simplex iterations."""
    nodes: int = 0
    coefficient_range: float = inf
    """The largest coefficient ratio in a scaled constraint or objective. Infinite if unknown."""
    is_stopped_by_option: bool = False
    """Whether a limit among the user's solver options ended it short of what was requested."""


@dataclass(frozen=True)
class Basis:
    """A simplex basis: the status of each variable, and of each constraint's activity.

    A status is 0 at the lower bound, 1 if basic, 2 at the upper bound, and 3 if free and nonbasic.
    """

    columns: Ints
    rows: Ints


class Solver(ABC):
    """A Pyomo model compiled for one solver. Subclass it to add a solver.

    Changes to bounds, costs and coefficients apply only to the compiled model, not to the Pyomo
    model. They address variables by column index and constraints by row index, as `columns` and
    `rows` return them. All numbers are in the model's own units.

    A subclass implements `solve`, `forget`, `set_bounds`, `set_row_bounds`, `set_costs`,
    `set_coefficients` and `_add_rows`.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        The model to compile. Its constraints must be linear. `gridbound.decompose` and the
        branch-and-bound pass a `LinearModel`: a part of a model that is compiled already.

    Attributes
    ----------
    has_duals : bool, default True
        Whether the solver can return duals.
    is_warm : bool, default False
        Whether the solver is persistent: it keeps the model between solves.
    runs_aside : bool, default False
        Whether it can solve asynchronously on its own thread, and be stopped from another.
    takes_time_limit, takes_node_limit : bool, default True
        Whether it can pass that limit on to the solver. If not, a run warns before it starts.
    """

    has_duals = takes_time_limit = takes_node_limit = True
    is_warm = False
    runs_aside = False

    def __init__(self, model: Any) -> None:
        self._compiled = CompiledModel(model)

    @property
    def version(self) -> str | None:
        return None

    def require_options(self) -> None:  # noqa: B027
        """Raises InputError for a solver option that the solver would reject or ignore."""

    def columns(self, variables: Any) -> Ints:
        """Returns the column indices of a Var, in index order, or of a list of its members."""
        return self._compiled.columns(variables)

    def rows(self, constraints: Any) -> Ints:
        """Returns the row indices of a Constraint, or of a list of its members."""
        return self._compiled.rows(constraints)

    def add_constraints(self, constraints: Any) -> Ints:
        """Compiles constraints newly added to the model, such as cuts. Returns their indices."""
        added = members(constraints)
        self._add_rows(self._compiled.read_rows(added))
        return self.rows(added)

    def add_rows(self, block: RowBlock) -> None:
        """Adds constraints that are in matrix form already. They take the next row indices."""
        self._compiled.row_count += len(block.lower)
        self._add_rows(block)

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Bounds the sum of each constraint's variable terms. Infinite bounds deactivate it."""

    @abstractmethod
    def set_costs(self, columns: Ints, costs: Floats) -> None: ...

    @abstractmethod
    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None: ...

    def set_columns(self, columns: Ints, values: sparse.coo_array) -> None:
        """Replaces all coefficients of these columns. `values` has shape (all rows, columns)."""
        for row, own in enumerate(values.toarray()):
            self.set_coefficients(row, columns, own)

    @abstractmethod
    def solve(self, *, duals: bool = False, time_limit: float | None = None) -> Solution:
        """Solves the model as it stands. Infeasibility is a status, not an error.

        Parameters
        ----------
        duals : bool, default False
            Also return the dual of each constraint.
        time_limit : float, optional
            The time limit in seconds, for this call only. By default there is none.
        """

    def solve_objective(self, time_limit: float | None = None) -> Solution:
        """As `solve`, but it may leave out the values, which take time to fetch."""
        return self.solve(time_limit=time_limit)

    def solve_milp(self, request: MilpRequest) -> MilpRun:
        """Solves the MILP. This default uses only the request's `seconds` and `duals`."""
        solution = self.solve(duals=request.duals, time_limit=request.seconds)
        return MilpRun(solution, [] if solution.objective is None else [solution.values])

    def reduced_costs(self) -> Floats | None:
        """Returns each variable's reduced cost in the LP just solved, or None if unavailable.

        It is the change in the objective when the variable's active bound rises by one.
        """
        return None

    def basis(self) -> Basis | None:
        """Returns the optimal basis of the LP just solved, or None if unavailable."""
        return None

    def set_basis(self, basis: Basis) -> None:  # noqa: B027
        """Starts the next solve from this basis. A solver that takes none ignores it."""

    def primal_ray(self) -> Floats | None:
        """Returns a direction in which an unbounded LP improves without end, or None."""
        return None

    def dual_ray(self) -> Floats | None:
        """Returns a Farkas certificate of an infeasible LP, by constraint, or None.

        A positive multiplier takes the constraint's lower bound, and a negative one its upper.
        No values within the variables' bounds satisfy the weighted sum of the constraints.
        """
        return None

    def skip_presolve(self) -> None:  # noqa: B027
        """Hints that presolve will not pay on this LP. The user's own options still come first."""

    def expect_edits(self) -> None:  # noqa: B027
        """Hints that many solves will follow, each after small edits of costs or coefficients."""

    def expect_restarts(self) -> None:  # noqa: B027
        """Hints that many short solves will follow, each from a basis given by `set_basis`."""

    def expect_duals(self, size: float) -> None:  # noqa: B027
        """Hints that duals of about this size are needed to many digits, so as to scale an LP."""

    def numbers(self) -> Any:
        """Returns the current model as arrays, or None if the adapter cannot provide them."""
        return None

    def stop(self) -> None:
        """Stops a running `solve_milp`, as a time limit would."""
        raise NotImplementedError

    @abstractmethod
    def forget(self) -> None:
        """Discards the warm start, so that the next solution does not depend on earlier solves."""

    @abstractmethod
    def _add_rows(self, block: RowBlock) -> None: ...
