"""Compiles a Pyomo model to arrays and sparse matrices."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix, Var
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ...instances.arrays import Bools as Bools
from ...instances.arrays import Floats as Floats
from ...instances.arrays import Ints as Ints
from ...instances.errors import InputError

EVALUATION_ERRORS = ValueError, TypeError, ArithmeticError
_UNDERSTOOD = {Block, Constraint, Objective, Suffix}


@dataclass
class RowBlock:
    """`lower <= matrix @ x <= upper`, with each constraint's constant moved into its bounds."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    def take(self, rows: Ints) -> "RowBlock":
        return RowBlock(self.matrix[rows], self.lower[rows], self.upper[rows])


@dataclass(frozen=True)
class LinearModel:
    """A linear model: `offset + cost @ x`, subject to `lower <= x <= upper` and `rows`."""

    is_maximised: bool
    offset: float
    cost: Floats
    lower: Floats
    upper: Floats
    is_integer: Bools
    rows: RowBlock

    def part(self, columns: Ints, rows: Ints, matrix: Any = None) -> Self:
        """The model over these variables and constraints. `matrix` is theirs, if it is at hand."""
        matrix = self.rows.matrix[rows][:, columns] if matrix is None else matrix
        return replace(
            self,
            cost=self.cost[columns],
            lower=self.lower[columns],
            upper=self.upper[columns],
            is_integer=self.is_integer[columns],
            rows=RowBlock(matrix, self.rows.lower[rows], self.rows.upper[rows]),
        )

    def relaxed(self) -> Self:
        """Its LP relaxation."""
        return replace(self, is_integer=np.zeros(len(self.cost), dtype=bool))


class CompiledModel:
    """A model in matrix form, with the objective `offset + cost @ x + x @ hessian @ x / 2`.

    Fixed variables and mutable parameters are read once, as constants. The model is a Pyomo model,
    or a `LinearModel` that was cut from a compiled one. `objective` stands in for the active one.
    """

    def __init__(self, model: Any, objective: Any = None) -> None:
        self._model = model  # the maps below use id(), so their objects must stay alive
        self._row: dict[int, int] = {}
        if isinstance(model, LinearModel):
            self._copy(model)
            return
        require_understood(model)
        self.variables, self.row_count = free_variables(model), 0
        self._column = {id(variable): index for index, variable in enumerate(self.variables)}
        self.lower, self.upper = _limits([variable.bounds for variable in self.variables])
        self.is_integer = np.array([each.is_integer() for each in self.variables], dtype=bool)
        self._read_objective(only_objective(model) if objective is None else objective)
        self.first_rows = self.read_rows(model.component_data_objects(Constraint, active=True))

    def linear(self) -> LinearModel:
        """The model as it was compiled, without any quadratic terms."""
        objective = self.is_maximised, self.offset, self.cost
        return LinearModel(*objective, self.lower, self.upper, self.is_integer, self.first_rows)

    def columns(self, variables: Any) -> Ints:
        return _look_up(self._column, variables)

    def rows(self, constraints: Any) -> Ints:
        return _look_up(self._row, constraints)

    def objective(self, values: Floats) -> float:
        return float(self.offset + values @ (self.cost + self.hessian @ values / 2))

    def read_rows(self, constraints: Iterable[Any]) -> RowBlock:
        """Compiles further constraints, which take the next row indices."""
        starts, bounds, constants = [0], [], []
        columns: list[int] = []
        values: list[float] = []
        with PauseGC():
            for constraint in constraints:
                try:
                    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
                except EVALUATION_ERRORS as error:
                    raise cannot_evaluate(constraint, error) from None
                constant, own, factors = self._terms(body, constraint)
                if id(constraint) in self._row:
                    raise ValueError(f"the constraint {constraint.name} is already compiled")
                self._row[id(constraint)] = self.row_count
                self.row_count += 1
                columns += own
                values += factors
                starts.append(len(values))
                bounds.append((lower, upper))
                constants.append(constant)
        shape = len(bounds), len(self._column)
        matrix = sparse.csr_array((values, columns, starts), shape=shape, dtype=float)
        lowers, uppers = _limits(bounds)
        return RowBlock(matrix, lowers - constants, uppers - constants)

    def costs_of(self, objective: Any) -> tuple[float, Floats]:
        """The constant of a linear objective, and its coefficient for each column."""
        constant, columns, factors = self._terms(objective.expr, objective)
        cost = np.zeros(len(self._column))
        cost[columns] = factors
        return float(constant), cost

    def _terms(self, expression: Any, owner: Any) -> tuple[float, list[int], list[float]]:
        """The constant, the columns and the coefficients of a linear expression."""
        if (plain := self._plain_terms(expression)) is not None:
            return plain
        terms = _standard_form(expression, owner, quadratic=False)
        if terms.nonlinear_expr is not None:
            raise InputError(f"{_called(owner)} is not linear")
        return terms.constant, self._columns_in(terms.linear_vars, owner), [*terms.linear_coefs]

    def _plain_terms(self, expression: Any) -> tuple[float, list[int], list[float]] | None:
        """A shortcut for the usual sum: distinct free variables times numbers that are not 0."""
        if type(expression) is not LinearExpression:
            return None
        pairs = [
            each.args if type(each) is MonomialTermExpression else (1, each)
            for each in expression.args
        ]
        columns: list[Any] = [self._column.get(id(variable)) for _, variable in pairs]
        factors, distinct = [factor for factor, _ in pairs], set(columns)
        is_plain = len(distinct) == len(columns) and None not in distinct
        is_numeric = set(map(type, factors)) <= {int, float} and all(factors)
        return (0, columns, factors) if is_plain and is_numeric else None

    def _columns_in(self, variables: Iterable[Any], owner: Any) -> list[int]:
        try:
            return [self._column[id(each)] for each in variables]
        except KeyError:
            foreign = next(each for each in variables if id(each) not in self._column)
            raise InputError(
                f"{_called(owner)} has {foreign.name}, which is no variable of this model"
            ) from None

    def _read_objective(self, objective: Any) -> None:
        size, self.is_maximised = len(self._column), not objective.is_minimizing()
        self.hessian = sparse.csc_array((size, size))
        if type(objective.expr) is LinearExpression:
            self.offset, self.cost = self.costs_of(objective)
            return
        terms = _standard_form(objective.expr, objective, quadratic=True)
        if terms.nonlinear_expr is not None:
            raise InputError(f"{_called(objective)} is neither linear nor quadratic")
        self.offset, self.cost = float(terms.constant), np.zeros(size)
        self.cost[self._columns_in(terms.linear_vars, objective)] = terms.linear_coefs
        pairs = self.columns([each for pair in terms.quadratic_vars for each in pair])
        products = (np.array(terms.quadratic_coefs, dtype=float), (pairs[::2], pairs[1::2]))
        half = sparse.csc_array(products, shape=(size, size))
        self.hessian = half + half.T

    def _copy(self, model: LinearModel) -> None:
        """Adapters change these arrays in place."""
        self.variables, self._column = [], {}
        self.is_maximised, self.offset, self.cost = model.is_maximised, model.offset, +model.cost
        self.lower, self.upper, self.is_integer = +model.lower, +model.upper, model.is_integer
        self.first_rows, self.row_count = model.rows, len(model.rows.lower)
        self.hessian = sparse.csc_array((len(model.cost),) * 2)


def require_understood(model: Any) -> None:
    """Refuses an active component that is neither a constraint nor an objective."""
    for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
        if issubclass(kind, ActiveComponent):
            name = "SOS constraints" if kind is SOSConstraint else f"a {kind.__name__}"
            first = next(model.component_objects(kind, active=True), kind)
            raise InputError(
                f"the model has {name} ({getattr(first, 'name', '')}), which the adapter cannot "
                "pass on; write it as linear constraints, by hand or with one of Pyomo's "
                "transformations"
            )


def only_objective(model: Any) -> Any:
    objectives = list(model.component_data_objects(Objective, active=True))
    if len(objectives) != 1:
        raise InputError(f"the model has {len(objectives)} active objectives, not one")
    return objectives[0]


def weighted_sum(terms: Iterable[tuple[float, Any]]) -> Any:
    """Builds the sum of coefficient times variable, several times faster than with operators."""
    return LinearExpression([MonomialTermExpression(term) for term in terms])


def constraints_of(block: RowBlock, variables: Sequence[Any]) -> list[tuple[Any, Any, Any]]:
    """Each row as `(lower, expression, upper)` over these Pyomo variables."""
    matrix = block.matrix
    starts, columns, factors = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    with PauseGC():
        terms = [(factor, variables[at]) for factor, at in zip(factors, columns, strict=True)]
        # Pyomo takes no constraint without a variable.
        bodies = [weighted_sum(terms[a:b] or [(0, variables[0])]) for a, b in pairwise(starts)]
    return list(zip(block.lower.tolist(), bodies, block.upper.tolist(), strict=True))


def free_variables(model: Any) -> list[Any]:
    """Returns the variables that are not fixed, in column order."""
    return [each for each in model.component_data_objects(Var) if not each.fixed]


def members(components: Any) -> list[Any]:
    """Lists the members of a Pyomo component in index order, or those of any other iterable."""
    if not hasattr(components, "is_indexed"):
        return list(components)
    return list(components.values()) if components.is_indexed() else [components]


def _standard_form(expression: Any, owner: Any, quadratic: bool) -> Any:
    try:
        return generate_standard_repn(expression, quadratic=quadratic)
    except EVALUATION_ERRORS as error:
        raise cannot_evaluate(owner, error) from None


def cannot_evaluate(component: Any, error: Exception) -> InputError:
    """The error for a constraint or an objective in which Pyomo cannot work out a number."""
    unset = (v for v in identify_variables(component.expr) if v.fixed and v.value is None)
    cause = next(
        (f"{v.name} is fixed, but has no value" for v in unset), " ".join(str(error).split())
    )
    return InputError(f"{_called(component)} cannot be evaluated: {cause:.200}")


def _called(component: Any) -> str:
    return f"the {'objective' if component.ctype is Objective else 'constraint'} {component.name}"


def _look_up(index: dict[int, int], components: Any) -> Ints:
    try:
        return np.array([index[id(each)] for each in members(components)], dtype=np.int32)
    except KeyError:
        raise ValueError("a component is fixed, inactive, or newer than the compilation") from None


def _limits(pairs: list[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower = [-np.inf if low is None else low for low, _ in pairs]
    upper = [np.inf if high is None else high for _, high in pairs]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)
