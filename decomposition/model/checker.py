"""Checks a solution in the user's own Pyomo expressions, and not in the compiled arrays."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from ...instances.errors import InputError

# A constraint may be broken by this share of its largest term, and one on integers alone by less.
_TOLERANCE, _INTEGER_TOLERANCE = 1e-6, 1e-9
_MOST_PROBLEMS = 100


def put_values(variables: Iterable[Any], values: Iterable[float | None]) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)


def value_of(expression: Any) -> float:
    """Its value by Pyomo. A variable with no value may stand in it with a factor of 0."""
    if type(expression) is LinearExpression:
        with suppress(TypeError, AttributeError):  # several times faster, for plain terms
            terms = (
                each.args if type(each) is MonomialTermExpression else (1, each)
                for each in expression.args
            )
            if type(total := sum([factor * variable.value for factor, variable in terms])) is float:
                return total
    if (value := pyo.value(expression, exception=False)) is None:
        terms = generate_standard_repn(expression, quadratic=False)
        pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
        value = terms.constant + sum(factor * each.value for factor, each in pairs if factor)
    return float(value)


def breaches(model: Any, variables: Sequence[Any], units: Sequence[float]) -> list[str]:
    """What the values in these variables break of their bounds and domains, and of the constraints.

    A continuous variable that is nearer 0 than its unit counts as that large in the tolerances.
    """
    unit_of = dict(zip(map(id, variables), units, strict=True))
    with PauseGC():
        found = [*_of_variables(variables, units), *_of_constraints(model, unit_of)]
    more = len(found) - _MOST_PROBLEMS
    return [*found[:_MOST_PROBLEMS], f"and {more:,} more"] if more > 0 else found


def objections(check: Callable[[Any], Any], model: Any) -> list[str]:
    """What a user's own checker says against the values in the model."""
    try:
        said = check(model)
    except AssertionError as error:
        return [str(error) or "an assertion of your checker fails"]
    if said is None or isinstance(said, str):
        return [said] if said else []
    if isinstance(said, Iterable):
        return list(map(str, said))
    if type(said).__name__ not in ("bool", "bool_"):
        raise InputError(
            f"your checker gave {said!r:.60}; it must give True, False, None, or what is wrong as "
            "text or a list"
        )
    return [] if said else ["your checker refuses it"]


def _of_variables(variables: Sequence[Any], units: Sequence[float]) -> Iterator[str]:
    for variable, unit in zip(variables, units, strict=True):
        value = variable.value
        if value % 1 and variable.is_integer():
            yield f"{variable.name} is {value:.10g}, which is no whole number"
        limit = _passed(value, *variable.bounds)
        if limit is not None and not abs(value - limit) <= _TOLERANCE * _size(variable, unit):
            yield f"{variable.name} is {value:.10g}, which passes its bound of {limit:.10g}"


def _of_constraints(model: Any, unit_of: Mapping[int, float]) -> Iterator[str]:
    for row in model.component_data_objects(pyo.Constraint, active=True):
        lower, body, upper = row.to_bounded_expression(evaluate_bounds=True)
        value = value_of(body)
        if (limit := _passed(value, lower, upper)) is None:
            continue
        excess = abs(value - limit)
        if not (excess <= _INTEGER_TOLERANCE * abs(limit) or excess <= _allowed(body, unit_of)):
            yield f"{row.name} is {value:.10g}, which passes its limit of {limit:.10g}"


def _passed(value: float, lower: float | None, upper: float | None) -> float | None:
    if lower is not None and not value >= lower:
        return lower
    return upper if upper is not None and not value <= upper else None


def _size(variable: Any, unit: float) -> float:
    """A value in the tolerances. Rounding error is all that an integer is allowed."""
    if variable.is_integer():
        return abs(variable.value) * _INTEGER_TOLERANCE / _TOLERANCE
    return max(abs(variable.value), unit)


def _allowed(body: Any, unit_of: Mapping[int, float]) -> float:
    terms = generate_standard_repn(body, quadratic=False)
    pairs = zip(terms.linear_coefs, terms.linear_vars, strict=True)
    sizes = [abs(factor) * _size(each, unit_of[id(each)]) for factor, each in pairs if factor]
    return max(_TOLERANCE * max(sizes, default=0), _INTEGER_TOLERANCE * abs(terms.constant))
