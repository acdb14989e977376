"""Reads one snapshot of the time series in a PyPSA CSV folder."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError, list_some, raise_if_any
from ..assembly import is_number
from .folder import Folder, csv_table, row_faults
from .tables import TAKEN, BadCells


class TimeSeries:
    """Gives a network that was read without its time series their values at one snapshot."""

    def __init__(self, folder: Folder, network: Any, position: int) -> None:
        self._folder, self._network, self._position = folder, network, position
        self.warnings: list[str] = []
        """Of columns that name no element."""
        self.unknown_files: list[str] = []
        for file in sorted(folder.path.glob("*-*.csv")):
            kind, _, key = file.stem.partition("-")
            if kind not in TAKEN:
                continue
            defaults = network.c[kind].defaults
            if key not in defaults.index or not defaults.varying[key]:
                self.unknown_files.append(file.name)
            elif defaults.status[key] != "Output":
                self._add(file, kind, key)

    def bad_cells(self) -> BadCells:
        """Returns the folder's bad cells that hold at this snapshot, under PyPSA's names."""
        names = {kind: self._renamed(kind) for kind, _ in self._folder.bad_cells}
        return {
            (kind, key): {names[kind].get(name, name): text for name, text in cells.items()}
            for (kind, key), cells in self._folder.bad_cells.items()
        }

    def _renamed(self, kind: str) -> dict[str, str]:
        """Returns PyPSA's name for each name as typed: it may read `007` as `7`."""
        if kind not in TAKEN:
            return {}
        return dict(zip(self._folder.names[kind], self._network.c[kind].static.index, strict=True))

    def _add(self, file: Path, kind: str, key: str) -> None:
        bad, renamed = self._folder.bad_cells[kind, key], self._renamed(kind)
        try:
            cells, problems = self._read(file, kind, key)
        except InputError as error:
            bad |= dict.fromkeys(renamed, "; ".join(error.problems))
            return
        for name in cells:
            bad.pop(name, None)  # the series replaces the static value
        bad |= problems
        values = {renamed[n]: float(cell) if is_number(cell) else None for n, cell in cells.items()}
        index = self._network.snapshots[[self._position]]
        self._network.c[kind].dynamic[key] = pd.DataFrame([values], index, dtype=float)

    def _read(self, file: Path, kind: str, key: str) -> tuple[dict[str, str], dict[str, str]]:
        """Returns the cell of each element that has a column, and the problems of those cells."""
        alike = defaultdict(list)
        for name in sorted(set(self._folder.names[kind])):
            alike[name.casefold()].append(name)
        table = csv_table(file, lambda cells: any(cell.casefold() in alike for cell in cells[1:]))
        if (first := table.header[0]).casefold() in alike:
            raise InputError(
                f"{file}: '{first}' heads the first column, which is for the snapshots"
            )
        found = self._elements(file, kind, table.header, alike)
        # Positions are the names of the columns, since those of no element need not be unique.
        columns = [str(at) if cell or not at else "" for at, cell in enumerate(table.header)]
        columns = [f"{key} of {found[at]}" if at in found else c for at, c in enumerate(columns)]
        sheet, count = table.row(self._position, columns, [columns[at] for at in found])
        if count != (wanted := len(self._network.snapshots)):
            raise InputError(f"{file}: has {count} rows for {wanted} snapshots")
        raise_if_any(row_faults(sheet))
        (line,), (row,), problems = sheet.lines, sheet.rows, {}
        cells = {name: row.get(columns[at], "") for at, name in found.items()}
        for at, name in found.items():
            if (line, columns[at]) in sheet.ambiguous:
                problems[name] = sheet.ambiguous[line, columns[at]]
            elif (cell := cells[name]) and not is_number(cell):
                problems[name] = f"{file}, line {line}: {columns[at]} is '{cell}', not a number"
        return cells, problems

    def _elements(
        self, file: Path, kind: str, header: list[str], alike: dict[str, list[str]]
    ) -> dict[int, str]:
        """Matches the columns to elements, ignoring letter case."""
        found, unknown, problems = {}, [], []
        for at, column in enumerate(header[1:], 1):
            meant = alike.get(column.casefold(), [])
            meant = [column] if column in meant else meant
            if meant[1:]:
                problems.append(f"{file}: the column '{column}' could be any of {meant}")
            elif meant:
                found[at] = meant[0]
            elif column:
                unknown.append(f"'{column}'")
        twice = (name for name, count in Counter(found.values()).items() if count > 1)
        raise_if_any(problems + [f"{file}: the column '{name}' appears twice" for name in twice])
        if unknown:
            self.warnings.append(
                f"{file}: these columns name no {TAKEN[kind]} and are left out: "
                + list_some(unknown)
            )
        return found
