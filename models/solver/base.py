"""What every solver adapter offers."""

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
    """`values` and `duals` go by column and by row, and are empty where there are none.

    A dual is the change in the objective when the row's active bound rises by one, whether the
    model minimises or maximises.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None
    values: Floats = field(default_factory=lambda: np.empty(0))
    duals: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True)
class MilpRequest:
    """How to solve a MILP. All but `seconds` and `duals` are hints that a solver may pass over."""

    seconds: float | None = None
    nodes: int | None = None
    gap: float = 0.0
    """The relative gap at which to stop."""
    is_lean: bool = False
    """Go straight to the tree search, with few primal heuristics and no restart."""
    start: tuple[Ints, Floats] | None = None
    """The integer columns, and their values in a solution that is known."""
    on_bound: Callable[[float], None] | None = None
    """Called with the bound every second or so."""
    is_degenerate: bool = False
    """Solve by interior point without presolve. Suits very degenerate LPs, such as assignment."""
    duals: bool = False
    """Return the duals too. The model must have no integers."""
    path: int = 0
    """Which settings to solve with: 0 is the usual ones, and 1 has no presolve. Later paths change
    the tolerances too. Paths seldom share a numerical fault, so one can confirm another."""
    known_objective: float | None = None
    """That of a solution that is known. It sets the scale of the objective."""


@dataclass(frozen=True)
class MilpRun:
    """What a solve of a MILP found, and what it took."""

    solution: Solution
    found: list[Floats]
    """Each incumbent of the solve, the best first."""
    iterations: int = 0
    """Of the simplex method."""
    nodes: int = 0
    coefficient_range: float = inf
    """The widest ratio within a constraint or the objective, once scaled. Infinite if unknown."""


class Solver(ABC):
    """A compiled model. Changes go to the solver alone: the Pyomo model stays as written."""

    has_duals = True
    is_warm = False
    """Whether it keeps the model between solves."""
    runs_aside = False
    """Whether it can solve on a thread of its own, and be stopped from another."""

    def __init__(self, model: Any) -> None:
        self._compiled = CompiledModel(model)

    @property
    def version(self) -> str | None:
        return None

    def require_options(self) -> None:  # noqa: B027
        """Raises InputError for one that the solver would fail on, or pass over."""

    def columns(self, variables: Any) -> Ints:
        """The column numbers of a Var, in the order of its index, or of a list of its members."""
        return self._compiled.columns(variables)

    def rows(self, constraints: Any) -> Ints:
        """The row numbers of a Constraint, or of a list of its members."""
        return self._compiled.rows(constraints)

    def add_constraints(self, constraints: Any) -> Ints:
        """Compiles constraints added to the model since, such as cuts, and returns their rows."""
        added = members(constraints)
        self._add_rows(self._compiled.read_rows(added))
        return self.rows(added)

    @abstractmethod
    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None: ...

    @abstractmethod
    def set_row_bounds(self, rows: Ints, lower: Floats, upper: Floats) -> None:
        """Bounds the sum of each row's variable terms. Infinite bounds switch the row off."""

    @abstractmethod
    def set_costs(self, columns: Ints, costs: Floats) -> None: ...

    @abstractmethod
    def set_coefficients(self, row: int, columns: Ints, values: Floats) -> None: ...

    def set_columns(self, columns: Ints, values: sparse.coo_array) -> None:
        """Replaces all the coefficients of these columns. `values` goes by row and by column."""
        for row, own in enumerate(values.toarray()):
            self.set_coefficients(row, columns, own)

    @abstractmethod
    def solve(self, *, duals: bool = False, time_limit: float | None = None) -> Solution:
        """Infeasibility is a status, not an error. The time limit is for this call alone."""

    def solve_milp(self, request: MilpRequest) -> MilpRun:
        solution = self.solve(duals=request.duals, time_limit=request.seconds)
        return MilpRun(solution, [] if solution.objective is None else [solution.values])

    def numbers(self) -> Any:
        """The whole model as it stands, as arrays, if the adapter can tell."""
        return None

    def stop(self) -> None:
        """Ends a `solve_milp` that is under way, as a time limit would."""
        raise NotImplementedError

    @abstractmethod
    def forget(self) -> None:
        """Drops the warm start, so that the next answer does not depend on earlier solves."""

    @abstractmethod
    def _add_rows(self, block: RowBlock) -> None: ...
