"""Copies a PyPSA CSV folder into PyPSA's own spelling, since it silently ignores any other."""

import csv
import io
from collections import Counter, defaultdict
from collections.abc import Iterable
from math import isnan
from pathlib import Path
from typing import Any
from unicodedata import normalize

from pydantic import TypeAdapter

from ...errors import list_some, raise_if_any
from ...files.sheets import examine_sheet
from ...files.text import read_text
from ..assembly import is_number
from .conversion import TAKEN

_FLAG = TypeAdapter(bool)
_Rows = Iterable[tuple[int, list[str]]]


def copy_plainly(folder: Path, copy: Path, blank: Any) -> list[str]:
    """Writes the normalised copy and returns warnings. `blank` is an empty PyPSA network."""
    copier = _Copier(copy, blank)
    # The time series come last, since the other tables name their columns.
    for file in sorted(folder.glob("*.csv"), key=lambda each: ("-" in each.stem, each)):
        copier.add(file)
    raise_if_any(copier.problems)
    return copier.warnings


class _Copier:
    def __init__(self, copy: Path, blank: Any) -> None:
        self._copy, self._blank = copy, blank
        self._names: dict[str, set[str]] = defaultdict(set)
        self.problems: list[str] = []
        self.warnings: list[str] = []

    def add(self, file: Path) -> None:
        text = normalize("NFC", read_text(file))  # so that a name is the same in every file
        header = text.lstrip().partition("\n")[0]
        kind = file.stem.partition("-")[0]
        if file.stem in TAKEN and header.split(",")[0] not in ("", TAKEN[kind]):
            self._add_sheet(file, kind)
        elif "," not in header and {";", "\t"} & set(header):
            self.problems.append(f"{file}: PyPSA needs commas between the cells of this table")
        elif kind in TAKEN:
            reader = csv.reader(io.StringIO(text))
            rows = ((reader.line_num, row) for row in reader if any(row))
            _, columns = next(rows, (0, []))
            self._write(file, columns, rows)
        else:
            (self._copy / file.name).write_text(text, "utf-8")

    def _add_sheet(self, file: Path, kind: str) -> None:
        amounts = list(getattr(self._blank, kind).select_dtypes("number"))
        sheet = examine_sheet(file, "", ["name"], amounts)
        self.problems += sheet.problems
        if not sheet.problems:
            columns = list(dict.fromkeys(["name", *sheet.header]))
            cells = ([normalize("NFC", row.get(key, "")) for key in columns] for row in sheet.rows)
            self._write(file, columns, zip(sheet.lines, cells, strict=True))

    def _write(self, file: Path, columns: list[str], rows: _Rows) -> None:
        """Writes one table. A time series has millions of cells, so its rows are tested whole."""
        kind, _, varying = file.stem.partition("-")
        defaults = self._blank.components[kind].defaults.default.to_dict()
        is_number_series = isinstance(defaults.get(varying), float)
        keys = self._elements(file, kind, columns) if varying else dict(enumerate(columns[1:], 1))
        with (self._copy / file.name).open("w", encoding="utf-8", newline="") as plain:
            writer = csv.writer(plain)
            writer.writerow(keys.get(at, each) for at, each in enumerate(columns))
            for line, row in rows:
                is_plain = is_number_series and _are_numbers(row[1:])
                for at in () if is_plain else filter(keys.__contains__, range(len(row))):
                    default = defaults.get(varying or keys[at])
                    try:
                        row[at] = _plain_cell(row[at], default, bool(varying))
                    except ValueError as error:
                        cell = f"{varying} of {keys[at]}" if varying else keys[at]
                        self.problems.append(f"{file}, line {line}: {cell} is '{row[at]}', {error}")
                if not varying:
                    self._names[kind].add(row[0])
                writer.writerow(row)

    def _elements(self, file: Path, kind: str, columns: list[str]) -> dict[int, str]:
        """Matches a time series' columns to elements, ignoring case and surrounding spaces."""
        names, alike, found, unknown = self._names[kind], defaultdict(list), {}, []
        for name in sorted(names):
            alike[name.strip().casefold()].append(name)
        for at, column in enumerate(columns[1:], 1):
            meant = [column] if column in names else alike[column.strip().casefold()]
            if meant[1:]:
                self.problems.append(f"{file}: the column '{column}' could be any of {meant}")
            elif meant:
                found[at] = meant[0]
            else:
                unknown.append(f"'{column}'")
        twice = (name for name, count in Counter(found.values()).items() if count > 1)
        self.problems += [f"{file}: the column '{name}' appears twice" for name in twice]
        if unknown:
            self.warnings.append(
                f"{file}: these columns name no {TAKEN[kind]} and are left out: "
                + list_some(unknown)
            )
        return found


def _are_numbers(cells: list[str]) -> bool:
    return all(map(is_number, filter(None, cells)))


def _plain_cell(cell: str, default: Any, is_series: bool) -> str:
    """Normalises a cell to its default's type. PyPSA reads `no` as true and NaN as the default."""
    if not cell or not isinstance(default, int | float):
        return cell
    if isinstance(default, bool):
        try:
            return str(_FLAG.validate_python(float(cell) if is_number(cell) else cell))
        except ValueError:
            raise ValueError("not true or false") from None
    keeps_nan = is_series or isnan(default)
    if not is_number(cell) or (isnan(float(cell)) and not keeps_nan):
        raise ValueError("not a number")
    return cell
