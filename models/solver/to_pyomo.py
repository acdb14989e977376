"""Writes a model in matrix form as a Pyomo model, whose members have names of their own."""

from collections.abc import Sequence
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.base.var import IndexedVar, VarData

from .compiler import LinearModel, constraints_of, weighted_sum


def pyomo_model(linear: LinearModel, names: Sequence[str], row_names: Sequence[str] = ()) -> Any:
    """A Pyomo model with the components `variables`, `constraints` and `objective`."""
    model = pyo.ConcreteModel()
    model.variables = _Variables(range(len(names)))
    model.variables.names, variables = names, list(model.variables.values())
    ranges = linear.lower.tolist(), linear.upper.tolist(), linear.is_integer.tolist()
    for variable, lower, upper, is_integer in zip(variables, *ranges, strict=True):
        variable.bounds, variable.domain = (lower, upper), pyo.Integers if is_integer else pyo.Reals
    if not variables:  # Pyomo takes no constraint or objective without one
        model.zero = pyo.Var(bounds=(0, 0))
    variables = variables or [model.zero]
    rows = constraints_of(linear.rows, variables)
    model.constraints = _Constraints(range(len(rows)), rule=dict(enumerate(rows)) or None)
    model.constraints.names = row_names or [f"row {at + 1}" for at in range(len(rows))]
    costs = [each for each in zip(linear.cost.tolist(), variables, strict=False) if each[0]]
    total = weighted_sum(costs or [(0, variables[0])]) + float(linear.offset)
    sense = pyo.maximize if linear.is_maximised else pyo.minimize
    model.objective = pyo.Objective(expr=total, sense=sense)
    return model


class _Named:
    """A member that goes by a name of its own, which need be no Python name."""

    __slots__ = ()

    def getname(self: Any, *arguments: Any, **keywords: Any) -> str:
        return self.parent_component().names[self.index()]


class _Variable(_Named, VarData):  # type: ignore[misc]
    __slots__ = ()


class _Constraint(_Named, ConstraintData):  # type: ignore[misc]
    __slots__ = ()


class _Variables(IndexedVar):  # type: ignore[misc]
    _ComponentDataClass = _Variable


class _Constraints(IndexedConstraint):  # type: ignore[misc]
    _ComponentDataClass = _Constraint
