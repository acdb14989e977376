"""MATLAB's operators and a few of its functions, on two-dimensional arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .nodes import ScriptError

Matrix = NDArray[Any]
"""Floats, or booleans where MATLAB has a logical array: those index differently."""

MAX_VALUES = 20_000_000

CONSTANTS = {
    "Inf": np.inf,
    "inf": np.inf,
    "NaN": np.nan,
    "nan": np.nan,
    "pi": np.pi,
    "true": True,
    "false": False,
}
_UNARY: dict[str, Callable[[Matrix], Matrix]] = {
    "-": np.negative,
    "+": np.positive,
    "~": np.logical_not,
    "!": np.logical_not,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
}
_BINARY: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "&&": np.logical_and,
    "|": np.logical_or,
    "||": np.logical_or,
}


def compute(name: str, operands: list[Matrix]) -> Matrix:
    """Applies an operator or a function."""
    match name, [operand.astype(float) for operand in operands]:
        case "'", [_]:
            return operands[0].T
        case ":", [first, last]:
            return _range(scalar(first), 1, scalar(last))
        case ":", [first, step, last]:
            return _range(scalar(first), scalar(step), scalar(last))
        case "find", [mask]:
            found = np.flatnonzero(mask.T) + 1.0
            return found[None, :] if mask.shape[0] == 1 else found[:, None]
        case "size", [matrix, axis] if scalar(axis) in (1, 2):
            return np.array([[matrix.shape[int(scalar(axis)) - 1]]], dtype=float)
        case (("zeros" | "ones"), [rows, columns]):
            shape = _whole(scalar(rows)), _whole(scalar(columns))
            check_size(max(shape[0], 1) * max(shape[1], 1))
            return np.full(shape, float(name == "ones"))
        case _, [operand] if name in _UNARY:
            return _real(name, _UNARY[name], operand)
        case _, [left, right] if name.lstrip(".") in _BINARY:
            _check_shapes(name, left, right)
            return _real(name, _BINARY[name.lstrip(".")], left, right)
    raise ScriptError(f"'{name}' is neither a variable nor a function that can be applied")


def scalar(matrix: Matrix) -> float:
    if matrix.size != 1:
        raise ScriptError(f"one number is needed here, not {matrix.size}")
    return float(matrix.item())


def check_size(values: float) -> None:
    if not values <= MAX_VALUES:
        raise ScriptError(f"a table would pass the limit of {MAX_VALUES:,} values")


def _whole(value: float) -> int:
    if not value.is_integer() or value < 0:
        raise ScriptError(f"{value:g} is not a size")
    return int(value)


def _range(first: float, step: float, last: float) -> Matrix:
    if step == 0 or not all(float(value).is_integer() for value in (first, step, last)):
        raise ScriptError("only ranges of whole numbers can be applied")
    count = max((last - first) // step + 1, 0)
    check_size(count)
    return first + step * np.arange(count, dtype=float)[None, :]


def _check_shapes(operator: str, left: Matrix, right: Matrix) -> None:
    is_matrix_algebra = {
        "*": left.size != 1 and right.size != 1,
        "/": right.size != 1,
        "^": left.size != 1 or right.size != 1,
    }
    if is_matrix_algebra.get(operator):
        raise ScriptError(f"matrix '{operator}' cannot be applied; '.{operator}' works by element")
    try:
        rows, columns = np.broadcast_shapes(left.shape, right.shape)
    except ValueError:
        raise ScriptError(f"sizes {left.shape} and {right.shape} do not match") from None
    check_size(rows * columns)


def _real(name: str, function: Callable[..., Matrix], *operands: Matrix) -> Matrix:
    try:
        with np.errstate(all="ignore", invalid="raise"):
            return function(*operands)
    except FloatingPointError:
        raise ScriptError(f"'{name}' gives no real number here") from None
