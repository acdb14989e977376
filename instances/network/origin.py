"""Where the rows of a table came from, and what messages call them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import list_some
from .notes import DATA_OF_COLUMN, Cell, Note


class Element(NamedTuple):
    """An element in the tool that a network came from: `line 3` of pandapower, `Line ab` of PyPSA.

    `key` is its index or unique name there, and `name` a further name that need not be unique.
    `part` tells apart the rows that one element becomes, such as a transformer's windings.
    """

    kind: str
    key: int | str
    name: str = ""
    part: str = ""

    def __str__(self) -> str:
        named = f"{self.kind} {self.key}" + (f" ({self.name})" if self.name else "")
        return f"{named}, {self.part}" if self.part else named


@dataclass(frozen=True)
class Origin:
    """The source of a table, so that an error message can point to a row."""

    file: str
    table: str
    lines: tuple[int, ...] = ()
    # Excluded from a checkpoint's hash of the network, like `Network.source`.
    labels: tuple[str, ...] = field(default=(), compare=False, repr=False)
    """What tables and errors call each row, if it came from a tool with names of its own."""
    elements: tuple[Element, ...] = field(default=(), compare=False, repr=False)
    """The element of that tool behind each row."""

    def name(self, index: int | np.integer[Any], otherwise: str) -> str:
        """Returns what a message calls a row: the user's own name, or else such as `branch 3`."""
        return str(self.elements[index]) if index < len(self.elements) else otherwise

    def listed(self, indices: Ints, numbers: Ints, most: int = 8) -> str:
        """Lists some rows for a message, by the user's own names or else by these `numbers`."""
        return list_some(map(self.name, indices, map(str, numbers)), most)

    def row(self, index: int) -> str:
        if index < len(self.labels):
            return f"{self.file}: {self.labels[index]}"
        line = f", line {self.lines[index]}" if index < len(self.lines) else ""
        return f"{self.file}{line}: {self.table} row {index + 1}"

    def flag(self, bad: Bools, cause: str, *columns: Floats | Ints) -> list[str]:
        """Returns a message for each bad row, with its `columns` values formatted into `cause`."""
        return [
            f"{self.row(index)}: {cause.format(*(f'{column[index]:.10g}' for column in columns))}"
            for index in np.flatnonzero(bad).tolist()
        ]

    def flaws(
        self, table: str, column: str, bad: Bools, cause: str, *values: Floats | Ints
    ) -> Iterator[Note]:
        """Like `flag`, as errors for the studies that read this column of this table."""
        texts, rows = self.flag(bad, cause, *values), np.flatnonzero(bad).tolist()
        for text, row in zip(texts, rows, strict=True):
            yield Note(text, DATA_OF_COLUMN[column], True, Cell(table, row, column))
