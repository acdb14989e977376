"""A Pyomo model as a user hands it over, with its master variables and objectives."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression
from pyomo.repn import generate_standard_repn

from ...instances.errors import InputError, list_some, suggest
from ...models.solver.compiler import (
    EVALUATION_ERRORS,
    cannot_evaluate,
    members,
    require_understood,
)


@dataclass(frozen=True, eq=False)
class GivenModel:
    """The arguments of `gridbound.decompose`. Making one refuses a model that cannot be split."""

    model: Any = field(compare=False, repr=False)
    master_vars: Any = field(compare=False, repr=False, default=None)
    objectives: Any = field(compare=False, repr=False, default=None)
    check: Callable[[Any], Any] | None = field(compare=False, repr=False, default=None)
    name: str = ""
    unit: str = ""

    def __post_init__(self) -> None:
        model = self.model
        if not isinstance(model, BlockData):
            raise InputError(f"the model is a {type(model).__name__}; give a Pyomo ConcreteModel")
        if not model.parent_component().is_constructed():
            raise InputError("the model is abstract; give what its create_instance() returns")
        if not self.name:
            name = model.name.strip("'")
            object.__setattr__(self, "name", "model" if name == "unknown" else name)
        if not (self.check is None or callable(self.check)):
            raise InputError(f"check is {self.check!r:.60}; give a function of the model")
        if next(model.component_data_objects(pyo.Var), None) is None:
            raise InputError(f"{self.name} is empty: it has no variables")
        require_understood(model)
        for key in ("master_vars", "objectives"):  # a generator could be read only once
            if isinstance(value := getattr(self, key), Iterator) and not _is_slice(value):
                object.__setattr__(self, key, list(value))
        for objective in self.chosen_objectives():
            _require_linear("objective", objective, [objective.expr])
        for row in model.component_data_objects(pyo.Constraint, active=True):
            _require_linear("constraint", row, row.expr.args)
        self.chosen_variables()

    def chosen_variables(self) -> list[Any] | None:
        """The master variables that were named, or None for the integer ones."""
        if self.master_vars is None:
            return None
        return list({id(each): each for each in self._variables_in(self.master_vars)}.values())

    def chosen_objectives(self) -> list[Any]:
        """Those that were named, or else the one that is active."""
        if self.objectives is not None:
            if not (chosen := list(self._objectives_in(self.objectives))):
                raise InputError("objectives is empty; give at least one")
            return chosen
        active = list(self.model.component_data_objects(pyo.Objective, active=True))
        if not active:
            raise InputError(f"{self.name} has no active objective")
        if active[1:]:
            raise InputError(
                f"{self.name} has the active objectives {list_some(each.name for each in active)}; "
                "deactivate all but one, or list them in `objectives` for a Pareto front"
            )
        return active

    def _variables_in(self, given: Any) -> Iterator[Any]:
        if isinstance(given, str):
            yield from self._matching(pyo.Var, given)
        elif isinstance(given, pyo.Var | VarData):
            for variable in members(given):
                if variable.model() is not self.model.model():
                    raise InputError(f"master_vars has {variable.name}, which is of another model")
                yield variable
        elif isinstance(given, pyo.Block | BlockData):
            for block in members(given):
                yield from self._variables_in(list(block.component_objects(pyo.Var)))
        elif _is_collection(given):
            for each in given.values() if isinstance(given, Mapping) else given:
                yield from self._variables_in(each)
        else:
            raise InputError(f"master_vars has {_shown(given)}, which is no variable")

    def _objectives_in(self, given: Any) -> Iterator[Any]:
        if isinstance(given, str):
            yield from self._matching(pyo.Objective, given)
        elif _is_collection(given):
            for each in given:
                yield from self._objectives_in(each)
        elif getattr(given, "ctype", None) is pyo.Objective:
            yield from members(given)
        else:
            raise InputError(
                f"objectives has {_shown(given)}, which is no Objective; add it to the model as "
                "one, which may be deactivated"
            )

    def _matching(self, kind: type, pattern: str) -> list[Any]:
        """`*` and `?` are wildcards, and a name with no index stands for all its members."""
        text = re.escape(pattern).replace(r"\*", ".*").replace(r"\?", ".")
        matches = re.compile(text + r"([\[(][^.]*[\])])?").fullmatch
        named = [(each.name, each) for each in self.model.component_data_objects(kind)]
        if not (found := [each for name, each in named if matches(name)]):
            stems = {re.split(r"[\[(]", name)[0] for name, _ in named}
            noun = "variable" if kind is pyo.Var else "objective"
            raise InputError(
                f"{self.name} has no {noun} like '{pattern}'{suggest(pattern, sorted(stems))}"
            )
        return found


def _is_slice(value: Any) -> bool:
    return type(value).__name__ == "IndexedComponent_slice"


def _is_collection(value: Any) -> bool:
    return _is_slice(value) or (isinstance(value, Iterable) and not hasattr(value, "ctype"))


def _shown(value: Any) -> str:
    return value.name if hasattr(value, "ctype") else f"{value!s:.60}"


def _require_linear(noun: str, component: Any, parts: Iterable[Any]) -> None:
    """A quick first test. The compiler has the last word."""
    for part in parts:
        is_plain = type(part) is LinearExpression or not hasattr(part, "polynomial_degree")
        try:
            is_linear = is_plain or part.polynomial_degree() in (0, 1) or _cancels(part)
        except EVALUATION_ERRORS as error:
            raise cannot_evaluate(component, error) from None
        if not is_linear:
            raise InputError(f"the {noun} {component.name} is not linear")


def _cancels(expression: Any) -> bool:
    """Whether what is not linear vanishes, as with a factor of 0."""
    return bool(generate_standard_repn(expression, quadratic=False).is_linear())
