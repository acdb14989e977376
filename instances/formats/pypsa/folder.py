"""Copies a PyPSA CSV folder into PyPSA's own spelling, since it silently ignores any other."""

import csv
from collections import defaultdict
from collections.abc import Callable, Iterable
from math import isinf, isnan
from pathlib import Path
from typing import Any
from unicodedata import normalize

from ...errors import InputError, raise_if_any
from ...files.sheets import CsvTable, Sheet, column_name
from ...files.text import read_text
from ..assembly import is_number
from .tables import COMPONENTS, LEFT_OUT, as_flag

# The columns that may label the rows of the two tables about time.
_TIMES = {
    "snapshots": {"name", "snapshot", "period", "timestep"},
    "investment_periods": {"name", "period"},
}
_WEIGHTS = {"objective", "stores", "weightings"}
_ROW_NUMBER = "#"


def copy_plainly(folder: Path, copy: Path, blank: Any) -> "Folder":
    """Copies the tables that a study may read, but no time series. `blank` is an empty network."""
    found = Folder(folder)
    for kind in (*COMPONENTS, *_TIMES):
        if not (file := folder / f"{kind}.csv").is_file():
            continue
        if kind in _TIMES:
            found.copy_times(file, copy)
        elif kind in LEFT_OUT:
            found.copy_left_out(file, copy)
        else:
            found.copy_elements(file, copy, blank.c[kind].defaults.default.to_dict())
    if found.faults:
        cells = (text for each in found.bad_cells.values() for text in each.values())
        raise InputError(*found.faults, *cells)
    return found


def csv_table(file: Path, is_header: Callable[[list[str]], bool]) -> CsvTable:
    # Normalised, so that a name is the same in every file.
    return CsvTable(file, normalize("NFC", read_text(file)), is_header)


def row_faults(sheet: Sheet) -> list[str]:
    """Returns the problems of a table that are not about one number."""
    of_numbers = set(sheet.ambiguous.values())
    return [problem for problem in sheet.problems if problem not in of_numbers]


class Folder:
    """What was found in a folder that PyPSA does not keep: the names as typed, and the problems."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.names: dict[str, list[str]] = defaultdict(list)
        self.bad_cells: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        """By table and attribute, and then by the element's name as typed."""
        self.faults: list[str] = []
        self.unread: list[str] = []
        """The problems of tables that no study reads."""

    def copy_elements(self, file: Path, copy: Path, defaults: dict[str, Any]) -> None:
        kind, label = file.stem, COMPONENTS[file.stem]

        def is_header(cells: list[str]) -> bool:
            first, *rest = keys = [column_name(cell) for cell in cells]
            return "name" in keys or (
                first in ("", label.lower()) and any(map(defaults.__contains__, rest))
            )

        table = csv_table(file, is_header)
        columns = [column_name(cell) for cell in table.header]
        if table.header[0] in ("", label) and _labels_rows(table, "name" in columns):
            columns = ["name", *("given_name" if key == "name" else key for key in columns[1:])]
        if "name" not in columns:
            raise InputError(f"{file}: no header row has the column name")
        # A link's further ports, such as `efficiency2`, are not among the defaults.
        usual = {key: defaults.get(key, defaults.get(key.rstrip("0123456789"))) for key in columns}
        sheet = table.sheet(columns, [key for key, each in usual.items() if _is_amount(each)])
        keys = [key for key in sheet.header if key != "name"]
        if kind in LEFT_OUT:
            raise_if_any(row_faults(sheet))
            keys = [key for key in keys if key == "active"]
        self.faults += row_faults(sheet)
        rows = []
        for line, row in zip(sheet.lines, sheet.rows, strict=True):
            self.names[kind].append(name := row.get("name", ""))
            rows.append([name])
            for key in keys:
                try:
                    rows[-1].append(_plain_cell(row.get(key, ""), usual[key]))
                except ValueError as error:
                    rows[-1].append("")
                    problem = f"{file}, line {line}: {key} is '{row[key]}', {error}"
                    self.bad_cells[kind, key][name] = problem
                if (line, key) in sheet.ambiguous:
                    self.bad_cells[kind, key][name] = sheet.ambiguous[line, key]
        _write(copy / file.name, [["name", *keys], *rows])

    def copy_left_out(self, file: Path, copy: Path) -> None:
        """Copies a table of which only the names are read, for a warning."""
        try:
            self.copy_elements(file, copy, {"active": True, "type": "", "bus0": ""})
        except InputError as error:
            self.unread.append(error.problems[0])

    def copy_times(self, file: Path, copy: Path) -> None:
        """Copies the snapshots or periods. PyPSA takes the first column as their index."""
        labels = _TIMES[file.stem]
        table = csv_table(
            file, lambda cells: any(column_name(c) in labels | _WEIGHTS for c in cells)
        )
        columns = [column_name(cell) for cell in table.header]
        if not columns[0] and _labels_rows(table, False):
            columns[0] = _ROW_NUMBER
        if not any(columns):
            raise InputError(f"{file}: no header row has a named column")
        sheet = table.sheet(columns, _WEIGHTS)
        self.faults += row_faults(sheet)
        first, *rest = sheet.header
        keys = [first, *(key for key in rest if key in labels | _WEIGHTS)]
        for line, row in zip(sheet.lines, sheet.rows, strict=True):
            for key in _WEIGHTS & row.keys():
                if not is_number(row[key]) or (line, key) in sheet.ambiguous:
                    row[key] = "nan"
        _write(
            copy / file.name, [keys, *([row.get(key, "") for key in keys] for row in sheet.rows)]
        )


def _labels_rows(table: CsvTable, has_names: bool) -> bool:
    """Whether the first column is the index. In PyPSA's own dialect it is, even beside `name`."""
    is_filled = any(cells[0].strip() for _, cells in table.rows())
    return is_filled and (table.delimiter == "," or not has_names)


def _is_amount(default: Any) -> bool:
    return isinstance(default, int | float) and not isinstance(default, bool)


def _plain_cell(cell: str, default: Any) -> str:
    """Normalises a cell to its default's type. PyPSA reads `no` as true and NaN as the default."""
    if not cell or not isinstance(default, int | float):
        return cell
    if isinstance(default, bool):
        try:
            return str(as_flag(cell))
        except ValueError:
            raise ValueError("not true or false") from None
    if not is_number(cell) or (isnan(float(cell)) and not isnan(default)):
        raise ValueError("not a number")
    if isinstance(default, int) and isinf(float(cell)):
        raise ValueError("not a whole number")
    return cell


def _write(file: Path, rows: Iterable[list[str]]) -> None:
    with file.open("w", encoding="utf-8", newline="") as plain:
        csv.writer(plain).writerows(rows)
