"""A user's model at one moment: compiled, scaled, and with each objective minimised."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
import pyomo.core as pyo
from pyomo.common.gc_manager import PauseGC

from ...instances.errors import InputError, list_some
from ...models.solver.compiler import Bools, CompiledModel, Floats, Ints, LinearModel, RowBlock
from ...models.solver.scaling import Scaling, largest_by_row, objective_unit
from ..contract import RESOLUTION
from ..storage.serialisation import digest
from .given import GivenModel

# Solvers read a bound of this size as none.
_INFINITE = 1e20
_WIDEST_ROW, _FIXED_TOLERANCE = 2.0**20, 1e-6


@dataclass(frozen=True)
class ScaledModel:
    """A model in the units that suit a solver. It holds no Pyomo object, so workers can have it.

    Attributes
    ----------
    linear : LinearModel
        With the first objective, and without that one's constant.
    units : ndarray
        A variable's value times its unit is the user's.
    costs, offsets, cost_units : ndarray
        A row or an entry for each objective, which is `offset + unit * costs @ values`. It has the
        opposite sign of the user's where that is maximised.
    """

    linear: LinearModel
    units: Floats
    costs: Floats
    offsets: Floats
    cost_units: Floats

    @property
    def resolution(self) -> float:
        """The largest difference in the first objective that the solver's tolerances explain."""
        sizes = np.abs(self.costs[0][self.costs[0] != 0])
        if not len(sizes):
            return RESOLUTION
        return float(self.cost_units[0] * max(1e-7 * min(sizes.min(), 1), 1e-12 * np.median(sizes)))


class Snapshot:
    """A `GivenModel` compiled: its `scaled` model, and the Pyomo objects of its columns.

    A variable that is fixed, or stands in no constraint or objective, has no column unless it was
    named as a master variable.
    """

    def __init__(self, given: GivenModel) -> None:
        self.given, self.objectives = given, given.chosen_objectives()
        with PauseGC():
            compiled = CompiledModel(given.model, self.objectives[0])
            if compiled.hessian.nnz:
                raise InputError(f"the objective {self.objectives[0].name} is not linear")
            terms = [(compiled.offset, compiled.cost), *map(compiled.costs_of, self.objectives[1:])]
        self.signs = np.array([1 if each.is_minimizing() else -1 for each in self.objectives])
        offsets, costs = (np.array(each) for each in zip(*terms, strict=True))
        rows, is_master = compiled.first_rows, self._master_columns(compiled)
        rows.matrix.eliminate_zeros()
        is_used = costs.any(axis=0) | (
            np.bincount(rows.matrix.indices, minlength=costs.shape[1]) > 0
        )
        (used,) = np.nonzero(is_used if given.master_vars is None else is_used | is_master)
        if not len(used):
            raise InputError(
                f"{given.name} is empty: no constraint or objective has a variable that is free"
            )
        self.variables = [compiled.variables[at] for at in used.tolist()]
        self.is_master = is_master[used]
        lower, upper = _unlimited(compiled.lower[used], compiled.upper[used])
        is_integer, costs = compiled.is_integer[used], self.signs[:, None] * costs[:, used]
        rows = RowBlock(rows.matrix[:, used], *_unlimited(rows.lower, rows.upper))
        lower = np.where(is_integer, np.ceil(lower - 1e-9), lower)
        upper = np.where(is_integer, np.floor(upper + 1e-9), upper)
        model = LinearModel(False, 0, costs[0], lower, upper, is_integer, rows)
        self._require_sound(model, np.column_stack([offsets, costs]))
        self.scaled = _scaled(model, costs, self.signs * offsets)
        self.warnings = _on_fixed_variables(given.model)

    def digest(self) -> str:
        """A hash of all the numbers that a run depends on."""
        scaled, linear = self.scaled, self.scaled.linear
        matrix = linear.rows.matrix
        rows = matrix.indptr, matrix.indices, matrix.data, linear.rows.lower, linear.rows.upper
        columns = linear.lower, linear.upper, linear.is_integer, self.is_master, scaled.units
        objectives = scaled.costs, scaled.offsets, scaled.cost_units, self.signs
        names = self.families(np.arange(len(self.variables)))
        return digest((rows, columns, objectives, names, self.given.check))

    def constraints(self) -> list[Any]:
        """The Pyomo constraint of each row."""
        return list(self.given.model.component_data_objects(pyo.Constraint, active=True))

    def names(self, columns: Ints) -> list[str]:
        return [self.variables[at].name for at in columns.tolist()]

    def families(self, columns: Ints) -> str:
        return families_of(self.variables[at] for at in columns.tolist())

    def _master_columns(self, compiled: CompiledModel) -> Bools:
        if (chosen := self.given.chosen_variables()) is None:
            return compiled.is_integer
        named = set(map(id, chosen))
        return np.array([id(each) in named for each in compiled.variables], dtype=bool)

    def _require_sound(self, model: LinearModel, objectives: Floats) -> None:
        for objective, numbers in zip(self.objectives, objectives, strict=True):
            if not np.isfinite(numbers).all():
                raise InputError(f"the objective {objective.name} has NaN or infinity in it")
        rows, entries = model.rows, model.rows.matrix.tocoo()
        is_bad = ~(rows.lower < inf) | ~(rows.upper > -inf)
        is_bad[entries.row[~np.isfinite(entries.data)]] = True
        if is_bad.any():
            name = self.constraints()[is_bad.argmax()].name
            raise InputError(f"the constraint {name} has NaN or infinity in it")
        if (is_bad := ~(model.lower < inf) | ~(model.upper > -inf)).any():
            name = self.variables[is_bad.argmax()].name
            raise InputError(f"the variable {name} has a bound that is NaN or infinite")
        for variable in {id(each.domain): each for each in self.variables}.values():
            if not (variable.is_integer() or variable.is_continuous()):
                raise InputError(
                    f"the domain of {variable.name} is neither an interval nor a range of integers"
                )


def families_of(components: Iterable[Any]) -> str:
    """Such as `open (20), build`: the components that these are members of, and how many."""
    groups: dict[int, list[Any]] = {}
    for each in components:
        groups.setdefault(id(each.parent_component()), []).append(each)
    counts = Counter[str]()
    for own in groups.values():
        if hasattr(parent := own[0].parent_component(), "names"):  # those of an LP or MPS file
            counts.update(re.sub(r"(?<=.)([\[(].*|[_\d]+$)", "", each.name) for each in own)
        else:
            counts[re.sub(r"\[.*?\]", "", parent.name)] += len(own)
    return list_some(f"{name} ({count:,})" for name, count in counts.items())


def _on_fixed_variables(model: Any) -> list[str]:
    """To Pyomo and its solvers, a fixed variable is a constant, whatever its bounds and domain."""
    fixed = (v for v in model.component_data_objects(pyo.Var) if v.fixed and v.value is not None)
    odd = [
        f"{each.name} = {each.value:g}"
        for each in fixed
        if (each.is_integer() and abs(each.value - round(each.value)) > _FIXED_TOLERANCE)
        or (each.lb is not None and each.value < each.lb - _FIXED_TOLERANCE)
        or (each.ub is not None and each.value > each.ub + _FIXED_TOLERANCE)
    ]
    return [f"fixed outside their bounds or domains, and taken so: {list_some(odd)}"] if odd else []


def _unlimited(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    return np.where(lower <= -_INFINITE, -inf, lower), np.where(upper >= _INFINITE, inf, upper)


def _scaled(model: LinearModel, costs: Floats, offsets: Floats) -> ScaledModel:
    scaling = Scaling.of(model)
    # That leaves a constraint on integers alone as it is. Its smallest coefficient becomes about 1.
    sizes, count = abs(model.rows.matrix).tocoo(), len(model.rows.lower)
    least, most = np.full(count, inf), largest_by_row(sizes.row, sizes.data, count)
    np.minimum.at(least, sizes.row, sizes.data)
    is_integral = (sizes @ ~model.is_integer == 0) & (most > 0)
    own = np.maximum(least, most / _WIDEST_ROW)[is_integral]
    scaling.rows[is_integral] = 2 ** np.floor(np.log2(own))
    linear = replace(scaling, largest_cost=inf).applied(model)
    costs = costs * scaling.columns
    units = np.array([objective_unit(each) for each in costs])
    return ScaledModel(linear, scaling.columns, costs / units[:, None], offsets, units)
