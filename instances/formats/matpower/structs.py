"""Converts an in-memory case to the fields that a case file would set."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from .interpreter import Field
from .nodes import Table, Text

# Fields that a solver adds to a case, and that are not input data.
_OF_A_SOLVE = {"et", "success", "iterations", "f", "x", "mu", "om", "raw", "internal"}
_OF_A_SOLVE |= {"var", "lin", "nln", "nle", "nli", "qdc", "nlc", "cost", "order", "g", "dg"}
_TABLES = ("baseMVA", "bus", "gen", "branch", "gencost", "ne_branch")


def fields_of(file: str, case: Mapping[str, Any]) -> dict[str, Field]:
    order = case.get("order")
    if isinstance(order, Mapping) and order.get("state") == "i":
        raise InputError(f"{file}: this case is in internal numbering; apply int2ext to it first")
    return {
        str(name): Field(_value(file, str(name), value), 0)
        for name, value in case.items()
        if name not in _OF_A_SOLVE and value is not None
    }


def _value(file: str, name: str, value: Any) -> Any:
    if isinstance(value, str) or name == "version":
        return Text(str(value).removesuffix(".0"))
    if isinstance(value, list | tuple) and value and all(isinstance(v, str) for v in value):
        return Table([[Text(each)] for each in value], [], is_cell=True)
    try:
        matrix = np.array(value, dtype=complex, ndmin=2)
    except (TypeError, ValueError):
        matrix = None
    if matrix is not None and matrix.ndim == 2 and not np.nan_to_num(matrix.imag).any():
        return matrix.real.copy()
    if name in _TABLES:
        raise InputError(f"{file}: mpc.{name} is no table of real numbers, in rows of one length")
    return Text("")  # so that it is reported as left out
