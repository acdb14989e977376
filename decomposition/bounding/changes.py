"""Finds what a user has changed in a Pyomo model, and reads it as side constraints."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import inf
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.component import ActiveComponent
from pyomo.repn import generate_standard_repn

from ...instances.errors import InputError
from .side_constraints import SideConstraint, SideConstraints

_TOLERANCE = 1e-5


class Changes:
    """Compares a model with what it was when this was made."""

    def __init__(self, model: Any) -> None:
        self._model = model
        self._rows = {id(row): (row, row.expr) for row in self._active_rows()}
        self._ranges = {id(each): (each, _range_of(each)) for each in self._variables()}

    @contextmanager
    def of_our_own(self) -> Iterator[None]:
        """What changes within it, such as a new cut, is not the user's."""
        rows, variables = list(self._active_rows()), list(self._variables())
        try:
            yield
        finally:
            before, now = set(map(id, rows)), {id(row): row for row in self._active_rows()}
            self._rows = {k: v for k, v in self._rows.items() if k in now or k not in before}
            self._rows |= {key: (row, row.expr) for key, row in now.items() if key not in before}
            known = set(map(id, variables))
            new = (each for each in self._variables() if id(each) not in known)
            self._ranges |= {id(each): (each, _range_of(each)) for each in new}

    def added(self) -> list[Any]:
        """The user's active constraints."""
        return [row for row in self._active_rows() if id(row) not in self._rows]

    def side_constraints(self, decided: Sequence[Any]) -> SideConstraints:
        """The changes, if all are linear constraints or tighter bounds on these variables.

        Otherwise it raises InputError, which names the first change that is something else.
        """
        known = set(map(id, decided))
        for part in self._model.component_objects(active=True):
            is_understood = part.ctype in (pyo.Constraint, pyo.Block, pyo.Objective, pyo.Suffix)
            if not is_understood and isinstance(part, ActiveComponent):
                raise InputError(f"{part.name} is no linear constraint")
        active = set(map(id, self._active_rows()))
        for key, (row, expression) in self._rows.items():
            if key not in active or row.expr is not expression:
                raise InputError(f"the study's own constraint {row.name} is changed")
        rows = [_side_constraint(row, known) for row in self.added()]
        for variable, (lower, upper, is_integer) in self._ranges.values():
            if (now := _range_of(variable)) == (lower, upper, is_integer):
                continue
            if (
                id(variable) not in known
                or now[0] < lower
                or now[1] > upper
                or now[2] != is_integer
            ):
                raise InputError(f"the range of {variable.name} is changed")
            rows.append(SideConstraint(f"on {variable.name}", ((variable.name, 1.0),), *now[:2]))
        return SideConstraints(tuple(rows))

    def breaches(self, rows: Sequence[Any], variables: Sequence[Any]) -> list[str]:
        """What the variables' values break of these constraints and bounds, by Pyomo itself."""
        figures = [(row, pyo.value(row.body)) for row in rows]
        figures += [(each, each.value) for each in variables]
        return [
            f"{each.name} is {value:g}, which passes its limit of {limit:g}"
            for each, value in figures
            for side, limit in ((-1, each.lb), (1, each.ub))
            if None not in (limit, value) and side * (value - limit) > _TOLERANCE * (1 + abs(limit))
        ]

    def _active_rows(self) -> Iterator[Any]:
        return self._model.component_data_objects(pyo.Constraint, active=True)

    def _variables(self) -> Iterator[Any]:
        return self._model.component_data_objects(pyo.Var)


def _range_of(variable: Any) -> tuple[float, float, bool]:
    lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
    return -inf if lower is None else lower, inf if upper is None else upper, variable.is_integer()


def _side_constraint(row: Any, known: set[int]) -> SideConstraint:
    lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
    terms = generate_standard_repn(body, quadratic=False)
    if terms.nonlinear_expr is not None:
        raise InputError(f"the constraint {row.name} is not linear")
    for variable in terms.linear_vars:
        if id(variable) not in known:
            raise InputError(f"the constraint {row.name} has {variable.name}, which is no decision")
    pairs = zip(terms.linear_vars, map(float, terms.linear_coefs), strict=True)
    ends = -inf if lower is None else lower, inf if upper is None else upper
    named = tuple((variable.name, factor) for variable, factor in pairs if factor)
    return SideConstraint(row.name, named, *(float(each - terms.constant) for each in ends))
