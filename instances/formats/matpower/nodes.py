"""The syntax tree of the MATLAB subset that case files use."""

from __future__ import annotations

from dataclasses import dataclass


class ScriptError(Exception):
    """A statement that cannot be read or applied."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@dataclass(frozen=True)
class Name:
    """A variable, a function, or a field such as `mpc.bus`; `:` and `end` in an index too."""

    dotted: str


@dataclass(frozen=True)
class Text:
    value: str


@dataclass(frozen=True)
class Apply:
    """An index or a call: MATLAB writes both alike."""

    name: str
    arguments: list[Node]


@dataclass(frozen=True)
class Operation:
    operator: str
    operands: list[Node]


@dataclass(frozen=True)
class Table:
    """A matrix or, with `is_cell`, a cell array. `lines` holds each row's line in the file."""

    rows: list[list[Node]]
    lines: list[int]
    is_cell: bool


Node = float | Name | Text | Apply | Operation | Table


@dataclass(frozen=True)
class Assignment:
    line: int
    target: Node
    value: Node


@dataclass(frozen=True)
class Command:
    """A bare word, such as `return`."""

    line: int
    word: str


@dataclass(frozen=True)
class Conditional:
    line: int
    condition: Node
    then: list[Statement]
    otherwise: list[Statement]


Statement = Assignment | Command | Conditional


@dataclass(frozen=True)
class Script:
    outputs: list[str]
    statements: list[Statement]
