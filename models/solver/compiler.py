"""Compiles a Pyomo model to arrays and sparse matrices."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Block, Constraint, Objective, SOSConstraint, Suffix, Var
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn
from scipy import sparse

from ...instances.arrays import Floats, Ints
from ...instances.errors import InputError

_UNDERSTOOD = {Block, Constraint, Objective, Suffix}


@dataclass
class RowBlock:
    """`lower <= matrix @ x <= upper`, with each constraint's constant moved into its bounds."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats


class CompiledModel:
    """A model in matrix form, with the objective `offset + cost @ x + x @ hessian @ x / 2`.

    Fixed variables and mutable parameters are read once, as constants.
    """

    def __init__(self, model: Any) -> None:
        for kind in model.collect_ctypes(active=True) - _UNDERSTOOD:
            if issubclass(kind, ActiveComponent):
                name = "SOS constraints" if kind is SOSConstraint else f"a {kind.__name__}"
                raise InputError(
                    f"the model has {name}, which the adapter cannot pass on; write it as linear "
                    "constraints, by hand or with one of Pyomo's transformations"
                )
        self._model = model  # the maps below use id(), so their objects must stay alive
        variables = free_variables(model)
        self._column = {id(variable): index for index, variable in enumerate(variables)}
        self._row: dict[int, int] = {}
        self.row_count = 0
        self.lower, self.upper = _limits([variable.bounds for variable in variables])
        self.is_integer = np.array([each.is_integer() for each in variables], dtype=bool)
        self._read_objective(model)
        self.first_rows = self.read_rows(model.component_data_objects(Constraint, active=True))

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
                lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
                terms = generate_standard_repn(body, quadratic=False)
                if terms.nonlinear_expr is not None:
                    raise InputError(f"the constraint {constraint.name} is not linear")
                if id(constraint) in self._row:
                    raise ValueError(f"the constraint {constraint.name} is already compiled")
                self._row[id(constraint)] = self.row_count
                self.row_count += 1
                columns += [self._column[id(variable)] for variable in terms.linear_vars]
                values += terms.linear_coefs
                starts.append(len(values))
                bounds.append((lower, upper))
                constants.append(terms.constant)
        shape = len(bounds), len(self._column)
        matrix = sparse.csr_array((values, columns, starts), shape=shape, dtype=float)
        lowers, uppers = _limits(bounds)
        return RowBlock(matrix, lowers - constants, uppers - constants)

    def _read_objective(self, model: Any) -> None:
        objectives = list(model.component_data_objects(Objective, active=True))
        if len(objectives) != 1:
            raise InputError(f"the model has {len(objectives)} active objectives, not one")
        terms = generate_standard_repn(objectives[0].expr)
        if terms.nonlinear_expr is not None:
            raise InputError("the objective is neither linear nor quadratic")
        size = len(self._column)
        self.is_maximised = not objectives[0].is_minimizing()
        self.offset = float(terms.constant)
        self.cost = np.zeros(size)
        self.cost[self.columns(terms.linear_vars)] = terms.linear_coefs
        pairs = self.columns([each for pair in terms.quadratic_vars for each in pair])
        products = (np.array(terms.quadratic_coefs, dtype=float), (pairs[::2], pairs[1::2]))
        half = sparse.csc_array(products, shape=(size, size))
        self.hessian = half + half.T


def free_variables(model: Any) -> list[Any]:
    """Returns the variables that are not fixed, in column order."""
    return [each for each in model.component_data_objects(Var) if not each.fixed]


def members(components: Any) -> list[Any]:
    """Lists the members of a Pyomo component in index order, or those of any other iterable."""
    if not hasattr(components, "is_indexed"):
        return list(components)
    return list(components.values()) if components.is_indexed() else [components]


def _look_up(index: dict[int, int], components: Any) -> Ints:
    try:
        return np.array([index[id(each)] for each in members(components)], dtype=np.int32)
    except KeyError:
        raise ValueError("a component is fixed, inactive, or newer than the compilation") from None


def _limits(pairs: list[tuple[float | None, float | None]]) -> tuple[Floats, Floats]:
    lower = [-np.inf if low is None else low for low, _ in pairs]
    upper = [np.inf if high is None else high for _, high in pairs]
    return np.array(lower, dtype=float), np.array(upper, dtype=float)
