"""A time series in a PyPSA CSV folder. Its text is kept, and a row is parsed when it is needed."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

import numpy as np

from ...arrays import Floats, Ints
from ...errors import InputError, raise_if_any
from ...files.numerals import Numerals
from ...files.sheets import CsvTable, Sheet, is_remark
from ..assembly import is_number
from .folder import row_faults

_SAMPLED_CELLS = 20_000


@dataclass(frozen=True, eq=False)
class SeriesFile:
    """The time series of one attribute, in any dialect of CSV."""

    file: Path = field(compare=False)
    table: CsvTable = field(compare=False, repr=False)
    key: str
    found: dict[int, str]
    """The element of each column that has one, as it is typed."""
    names: tuple[str, ...]
    """Those elements, as PyPSA names them."""
    count: int
    """The number of snapshots."""
    content: str
    """A hash of the file, by which a checkpoint knows it."""

    def one_row(self, position: int) -> tuple[list[float], dict[int, str]]:
        """Returns the value of each element at a snapshot, and the problems of those values."""
        labels, sheet = self._labels(), self._sheet(position)
        if faults := row_faults(sheet):
            return [np.nan] * len(labels), dict.fromkeys(range(len(labels)), "; ".join(faults))
        (line,), (row,), problems = sheet.lines, sheet.rows, {}
        cells = [row.get(label, "") for label in labels.values()]
        for at, (label, cell) in enumerate(zip(labels.values(), cells, strict=True)):
            if (line, label) in sheet.ambiguous:
                problems[at] = sheet.ambiguous[line, label]
            elif cell and not is_number(cell):
                problems[at] = f"{self.file}, line {line}: {_not_a_number(label, cell)}"
        return [float(cell) if is_number(cell) else np.nan for cell in cells], problems

    def at(self, positions: Ints) -> tuple[Floats, dict[tuple[int, int], str]]:
        """Returns the values at these snapshots, and the problems by row and column among them."""
        wanted, order = np.unique(positions, return_inverse=True)
        slots = {position: slot for slot, position in enumerate(wanted.tolist())}
        values, problems = np.empty((len(slots), len(self.found))), {}
        marked = (cell for _, cells in self._rows() for cell in self._marked(cells))
        numbers = _Numbers(list(islice(marked, _SAMPLED_CELLS)), self.table.delimiter)
        labels, header = list(self._labels().values()), self.table.header
        width = max(at for at, cell in enumerate(header) if cell) + 1
        unnamed = [at for at in range(1, width) if not header[at]]
        for position, (line, cells) in islice(enumerate(self._rows()), wanted[-1] + 1):
            if (slot := slots.get(position)) is None:
                continue
            if len(cells) < width or "".join(cells[width:] + [cells[k] for k in unnamed]).strip():
                raise_if_any(row_faults(self._sheet(position)))
            values[slot], causes = numbers.read([cells[at] for at in self.found], labels)
            problems[slot] = {at: f"{self.file}, line {line}: {c}" for at, c in causes.items()}
        rows = enumerate(order.tolist())
        found = {(row, at): text for row, slot in rows for at, text in problems[slot].items()}
        return values[order], found

    def _sheet(self, position: int) -> Sheet:
        labels = self._labels()
        # Positions are the names of the columns, since those of no element need not be unique.
        columns = [str(at) if cell or not at else "" for at, cell in enumerate(self.table.header)]
        columns = [labels.get(at, each) for at, each in enumerate(columns)]
        sheet, count = self.table.row(position, columns, list(labels.values()))
        if count != self.count:
            raise InputError(f"{self.file}: has {count} rows for {self.count} snapshots")
        return sheet

    def _labels(self) -> dict[int, str]:
        return {at: f"{self.key} of {name}" for at, name in self.found.items()}

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        return (row for row in self.table.rows() if not is_remark(row[1][0]))

    def _marked(self, cells: list[str]) -> list[str]:
        """Returns the cells that may show the decimal mark."""
        own = (cells[at] for at in self.found if at < len(cells))
        return [cell.strip() for cell in own if "." in cell or "," in cell]


class _Numbers:
    """Parses the cells of a table as `Numerals` does, but fast if they are plain."""

    def __init__(self, sample: list[str], delimiter: str) -> None:
        self._numerals = Numerals(sample, delimiter)
        self._mark = next((mark for mark in ".," if self._is_decimal(mark)), "")

    def read(self, cells: list[str], labels: list[str]) -> tuple[list[float], dict[int, str]]:
        """Returns the numbers, with NaN for an empty or bad cell, and why each bad one is bad."""
        if self._mark == ".":
            with suppress(ValueError):
                return list(map(float, cells)), {}
        values, causes = [], {}
        for at, cell in enumerate(cells):
            try:
                values.append(self._number(cell, labels[at]))
            except ValueError as error:
                values.append(np.nan)
                causes[at] = str(error)
        return values, causes

    def _number(self, cell: str, label: str) -> float:
        try:  # `suppress` would take longer than the parsing
            if self._mark == "." or "." not in cell:
                return float((cell.replace(",", ".") if self._mark == "," else cell) or "nan")
        except ValueError:
            pass
        plain = self._numerals.read(label, re.sub("^'(?=[-+])", "", cell.strip())) or "nan"
        if not is_number(plain):
            raise ValueError(_not_a_number(label, plain))
        return float(plain)

    def _is_decimal(self, mark: str) -> bool:
        try:
            return self._numerals.read("", f"1{mark}234") == "1.234"
        except ValueError:
            return False


def _not_a_number(label: str, cell: str) -> str:
    return f"{label} is '{cell}', not a number"
