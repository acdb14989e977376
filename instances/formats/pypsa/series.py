"""Reads one snapshot of the time series in a PyPSA CSV folder."""

from collections import Counter, defaultdict
from hashlib import sha256
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import InputError, list_some, raise_if_any
from ...files.sheets import CsvTable
from ...files.text import read_bytes
from .folder import Folder, csv_table
from .series_file import SeriesFile
from .tables import TAKEN, BadCells


class TimeSeries:
    """Gives a network that was read without its time series their values at one snapshot."""

    def __init__(self, folder: Folder, network: Any, position: int) -> None:
        self._folder, self._network, self._position = folder, network, position
        self.warnings: list[str] = []
        """Of columns that name no element."""
        self.unknown_files: list[str] = []
        self.files: dict[tuple[str, str], SeriesFile] = {}
        """The whole series, by component and attribute."""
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
            table, found = self._read(file, kind)
            names = tuple(str(renamed[name]) for name in found.values())
            count, content = len(self._network.snapshots), sha256(read_bytes(file)).hexdigest()
            series = SeriesFile(file, table, key, found, names, count, content)
            values, problems = series.one_row(self._position)
        except InputError as error:
            bad |= dict.fromkeys(renamed, "; ".join(error.problems))
            return
        self.files[kind, key] = series
        for at, name in enumerate(found.values()):
            bad.pop(name, None)  # the series replaces the static value
            bad |= {name: problems[at]} if at in problems else {}
        index, columns = self._network.snapshots[[self._position]], map(renamed.get, found.values())
        self._network.c[kind].dynamic[key] = pd.DataFrame([values], index, list(columns), float)

    def _read(self, file: Path, kind: str) -> tuple[CsvTable, dict[int, str]]:
        """Returns the table, and the element of each column that has one."""
        alike = defaultdict(list)
        for name in sorted(set(self._folder.names[kind])):
            alike[name.casefold()].append(name)
        table = csv_table(file, lambda cells: any(cell.casefold() in alike for cell in cells[1:]))
        if (first := table.header[0]).casefold() in alike:
            raise InputError(
                f"{file}: '{first}' heads the first column, which is for the snapshots"
            )
        return table, self._elements(file, kind, table.header, alike)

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
