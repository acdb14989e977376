"""Pyomo models from and to LP and MPS files, and from matrix form."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import highspy
import numpy as np
import pyomo.core as pyo
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint
from pyomo.core.base.var import IndexedVar, VarData
from scipy import sparse

from ...instances.errors import InputError
from ...instances.files.text import read_bytes, replacing
from .compiler import LinearModel, RowBlock, constraints_of, weighted_sum

_FORMATS = {".lp": "lp", ".mps": "mps"}


def format_of(path: Path) -> str:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: the name of a model's file must end in .lp or .mps")
    return _FORMATS[path.suffix.lower()]


def write_model(model: Any, path: Path) -> None:
    """Writes the model with its own names. The file is written atomically."""
    import pyomo.environ

    kind, options = format_of(path), {"symbolic_solver_labels": True}
    if kind == "mps":  # GLPK cannot read OBJSENSE, so write it only for a maximisation
        objective = next(model.component_data_objects(pyomo.environ.Objective, active=True))
        options["skip_objective_sense"] = objective.is_minimizing()
    with replacing(path) as partial:
        model.write(str(partial), io_options=options)


def read_model(path: Path) -> tuple[Any, list[str]]:
    """The Pyomo model of an LP or MPS file, under the file's names, and the reader's warnings."""
    if not read_bytes(path).strip():
        raise InputError(f"{path}: the file is empty")
    highs, log = highspy.Highs(), list[str]()
    highs.setOptionValue("log_to_console", False)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.cbLogging.subscribe(lambda event: log.append(" ".join(event.message.split())))
    status = highs.readModel(str(path))
    remarks = [f"{path}: {line}" for line in log if line.startswith(("WARNING", "ERROR"))]
    if status == highspy.HighsStatus.kError:
        raise InputError(*remarks or [f"{path}: cannot be read as an LP or MPS file"])
    lp, kinds = highs.getLp(), highspy.HighsVarType
    names, integrality = list(lp.col_names_), list(lp.integrality_)
    if not names:
        raise InputError(f"{path}: holds no variables, or is no LP or MPS file")
    if highs.getHessianNumNz():
        raise InputError(f"{path}: the objective is not linear")
    for name, kind in zip(names, integrality, strict=False):
        if kind in (kinds.kSemiContinuous, kinds.kSemiInteger):
            raise InputError(f"{path}: {name} is semi-continuous; write it with a binary variable")
    is_integer = np.array([each == kinds.kInteger for each in integrality] or [False] * len(names))
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    matrix = sparse.csc_array(entries, shape=(lp.num_row_, len(names)), dtype=float).tocsr()
    rows = RowBlock(matrix, np.array(lp.row_lower_), np.array(lp.row_upper_))
    columns = (np.array(each) for each in (lp.col_cost_, lp.col_lower_, lp.col_upper_))
    cost, lower, upper = columns
    is_maximised = lp.sense_ == highspy.ObjSense.kMaximize
    linear = LinearModel(is_maximised, lp.offset_, cost, lower, upper, is_integer, rows)
    return pyomo_model(linear, names, list(lp.row_names_)), remarks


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
