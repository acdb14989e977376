"""Interprets a case file's statements, including unit conversions, without executing any code."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Ints
from .arithmetic import CONSTANTS, Matrix, check_size, compute, scalar
from .columns import INDEX_FUNCTIONS
from .nodes import (
    Apply,
    Assignment,
    Command,
    Conditional,
    Name,
    Node,
    Operation,
    ScriptError,
    Statement,
    Table,
    Text,
)
from .parser import MAX_NESTING, parse

REQUIRED_FIELDS = "baseMVA", "bus", "gen", "branch"
MAX_WORK = 200_000_000
"""The most values computed in total, which bounds the time and memory that a file can use."""


@dataclass(frozen=True)
class Field:
    """A value with the line that set it and, for a table written out, the line of each row.

    With an `error`, the statement that should have set the value could not be applied.
    """

    value: Matrix | Text | Table
    line: int
    row_lines: tuple[int, ...] = ()
    error: ScriptError | None = None


def interpret(text: str) -> dict[str, Field]:
    """Returns the fields of the case that the text defines, by name: `bus`, `gen` and so on."""
    script = parse(text)
    workspace = _Workspace(script.outputs)
    workspace.run(script.statements)
    fields = {workspace.field_of(name): field for name, field in workspace.variables.items()}
    return {name: field for name, field in fields.items() if name}


class _Workspace:
    def __init__(self, outputs: list[str]) -> None:
        self.variables: dict[str, Field] = {}
        self._outputs = outputs
        self._returned, self._work = False, 0
        self._structs: set[str] = set()

    def run(self, statements: list[Statement]) -> None:
        for statement in statements:
            if self._returned:
                return
            try:
                self._apply(statement)
            except ScriptError as error:
                error.line = error.line or statement.line
                if not (name := self._optional_target(statement)) or self._work > MAX_WORK:
                    raise
                self.variables[name] = Field(Text(""), statement.line, error=error)
            except RecursionError:
                raise ScriptError("the expression is too long", statement.line) from None

    def field_of(self, variable: str) -> str:
        """Returns the field of the case that a variable is, or an empty name if it is none."""
        if len(self._outputs) > 1:  # version 1 of the format returns its tables one by one
            return variable if variable in self._outputs else ""
        struct, _, field = variable.partition(".")
        return field if [struct] == self._outputs else ""

    def _optional_target(self, statement: Statement) -> str:
        """Returns the variable that a statement sets, if it is a field that a case may lack."""
        match statement:
            case Assignment(_, Name(name) | Apply(name, _), _):
                if self.field_of(name).partition(".")[0] not in ("", "version", *REQUIRED_FIELDS):
                    return name
        return ""

    def _apply(self, statement: Statement) -> None:
        match statement:
            case Conditional(_, condition, then, otherwise):
                self.run(then if scalar(self._matrix(condition)) else otherwise)
            case Command(_, "return"):
                self._returned = True
            case Command(line, "define_constants"):
                for columns in INDEX_FUNCTIONS.values():
                    self._define(list(columns), list(columns.values()), line)
            case Assignment(line, Table([names]), Name(function)) if function in INDEX_FUNCTIONS:
                numbers = list(INDEX_FUNCTIONS[function].values())
                targets = [name.dotted for name in names if isinstance(name, Name)]
                if len(targets) != len(names) or len(targets) > len(numbers):
                    raise ScriptError(f"{function} gives up to {len(numbers)} plain names")
                self._define(targets, numbers, line)
            case Assignment(line, Name(name), value):
                self._assign(name, value, line)
            case Assignment(_, Apply(name, indices), value):
                self._assign_part(name, indices, self._matrix(value))
            case _:
                raise ScriptError("this statement cannot be applied")

    def _define(self, names: list[str], numbers: list[int], line: int) -> None:
        for name, number in zip(names, numbers, strict=False):
            self.variables[name] = Field(np.array([[float(number)]]), line)

    def _assign(self, name: str, node: Node, line: int) -> None:
        if name in self._structs:
            raise ScriptError(f"replacing the whole of '{name}' cannot be applied")
        if name.count(".") > MAX_NESTING:
            raise ScriptError(f"nested deeper than the limit of {MAX_NESTING}")
        self._structs.update(name.rsplit(".", cut)[0] for cut in range(1, name.count(".") + 1))
        if isinstance(node, Text) or (isinstance(node, Table) and node.is_cell):
            self.variables[name] = Field(node, line)
            return
        value = self._matrix(node).copy()
        is_written_out = isinstance(node, Table) and len(node.lines) == len(value)
        lines = node.lines if isinstance(node, Table) and is_written_out else []
        self.variables[name] = Field(value, line, tuple(lines))

    def _assign_part(self, name: str, indices: list[Node], value: Matrix) -> None:
        matrix = self._variable(name).astype(float, copy=False)  # each name has its own copy
        rows, columns = self._select(matrix, indices)
        shape = len(rows), len(columns)
        fits = value.shape == shape or (1 in shape and value.shape == shape[::-1])
        if not fits and value.size != 1:
            raise ScriptError(f"values of size {value.shape} cannot fill a part of size {shape}")
        matrix[np.ix_(rows, columns)] = value.reshape(shape) if fits else value
        old = self.variables[name]
        self.variables[name] = Field(matrix, old.line, old.row_lines)

    def _matrix(self, node: Node, end: int | None = None) -> Matrix:
        """Evaluates a node to a matrix. Inside an index, `end` is the last position."""
        matrix = self._evaluate(node, end)
        self._spend(matrix.size)
        return matrix

    def _spend(self, values: int) -> None:
        self._work += values
        if self._work > MAX_WORK:
            raise ScriptError(f"the file computes more than the limit of {MAX_WORK:,} values")

    def _evaluate(self, node: Node, end: int | None) -> Matrix:
        match node:
            case float():
                return np.array([[node]])
            case Name("end") if end is not None:
                return np.array([[float(end)]])
            case Name(name) if name in CONSTANTS and name not in self.variables:
                return np.array([[CONSTANTS[name]]])
            case Name(name):
                return self._variable(name)
            case Apply(name, indices) if name in self.variables:
                matrix = self._variable(name)
                return matrix[np.ix_(*self._select(matrix, indices))]
            case Apply(name, arguments) if any(isinstance(each, Text) for each in arguments):
                raise ScriptError(f"'{name}' is not a function that can be applied")
            case Apply(name, operands) | Operation(name, operands):
                return compute(name, [self._matrix(operand, end) for operand in operands])
            case Table(is_cell=False):
                return self._stack(node, end)
        raise ScriptError("text stands where numbers are needed")

    def _variable(self, name: str) -> Matrix:
        if name not in self.variables:
            raise ScriptError(f"'{name}' has no value here")
        if error := self.variables[name].error:
            raise error
        value = self.variables[name].value
        if not isinstance(value, np.ndarray):
            raise ScriptError(f"'{name}' holds text, not numbers")
        return value

    def _stack(self, table: Table, end: int | None) -> Matrix:
        blocks: list[Matrix] = []
        size = 0
        for row, line in zip(table.rows, table.lines, strict=True):
            try:
                block = self._join(row, end)
            except ScriptError as error:
                raise ScriptError(str(error), error.line or line) from None
            if block.size == 0:
                continue
            if blocks and block.shape[1] != blocks[0].shape[1]:
                first = f"the first (line {table.lines[0]}) has {blocks[0].shape[1]}"
                raise ScriptError(f"this row has {block.shape[1]} values, but {first}", line)
            size += block.size
            check_size(size)
            blocks.append(block)
        return np.concatenate(blocks) if blocks else np.zeros((0, 0))

    def _join(self, row: list[Node], end: int | None) -> Matrix:
        if set(map(type, row)) == {float}:
            return np.array([row])
        parts, size = [], 0
        for node in row:
            part = self._matrix(node, end)
            size += part.size
            check_size(size)
            if part.size:
                parts.append(part)
        if len({len(part) for part in parts}) > 1:
            raise ScriptError("the parts of this row differ in height")
        return np.hstack(parts) if parts else np.zeros((0, 0))

    def _select(self, matrix: Matrix, indices: list[Node]) -> tuple[Ints, Ints]:
        if len(indices) == 1 and 1 in matrix.shape and indices != [Name(":")]:
            indices = [1.0, *indices] if matrix.shape[0] == 1 else [*indices, 1.0]
        if len(indices) != 2:
            raise ScriptError("a table needs a row and a column index")
        rows, columns = map(self._positions, indices, matrix.shape)
        check_size(len(rows) * len(columns))
        self._spend(len(rows) * len(columns) + len(rows) + len(columns))
        return rows, columns

    def _positions(self, index: Node, length: int) -> Ints:
        if index == Name(":"):
            return np.arange(length)
        chosen = self._matrix(index, length).ravel(order="F")
        numbers = np.flatnonzero(chosen) + 1 if chosen.dtype == bool else chosen
        outside = ~((numbers >= 1) & (numbers <= length) & (numbers == np.floor(numbers)))
        if outside.any():
            raise ScriptError(f"index {numbers[outside][0]:g} is not one of 1 to {length}")
        return numbers.astype(int) - 1
