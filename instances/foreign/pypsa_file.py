"""Reads a PyPSA network from netCDF, or from a folder of CSV files however they were saved."""

import csv
import io
from collections.abc import Iterable
from math import isnan
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unicodedata import normalize

from pydantic import TypeAdapter

from ..errors import InputError, raise_if_any
from ..network import Network
from ..sheets import examine_sheet
from ..text import read_text, refuse_size
from .assembly import converting, imported, is_number
from .pypsa import TAKEN, from_pypsa

_FLAG = TypeAdapter(bool)


def read_pypsa(path: Path, snapshot: str = "") -> Network:
    """The `snapshot` is as it prints."""
    if not path.exists():
        raise InputError(f"{path}: cannot be read: No such file or directory")
    refuse_size(path, sum(each.stat().st_size for each in (path, *path.glob("*.csv"))))
    pypsa = imported("pypsa", path)
    with converting("PyPSA", path), TemporaryDirectory() as copy:
        blank = pypsa.Network()
        files = sorted(path.glob("*.csv"))
        raise_if_any(
            [p for each in files for p in _copy_plainly(each, Path(copy, each.name), blank)]
        )
        network = pypsa.Network(copy if path.is_dir() else path.resolve())
    named = [each for each in network.snapshots if snapshot in (str(each), _short(each))]
    return from_pypsa(network, named[0] if named else snapshot or None, str(path))


def _short(snapshot: Any) -> str:
    return snapshot.strftime("%Y-%m-%d %H:%M") if hasattr(snapshot, "strftime") else str(snapshot)


def _copy_plainly(file: Path, copy: Path, blank: Any) -> list[str]:
    """Returns the problems. PyPSA would take a column that is spelt otherwise for the user's."""
    text = normalize("NFC", read_text(file))  # so that a name is the same in every file
    header = text.lstrip().partition("\n")[0]
    kind = file.stem.partition("-")[0]
    if file.stem in TAKEN and header.split(",")[0] not in ("", TAKEN[kind]):
        amounts = list(getattr(blank, kind).select_dtypes("number"))
        sheet = examine_sheet(file, "", ["name"], amounts)
        columns = list(dict.fromkeys(["name", *sheet.header]))
        cells = ([normalize("NFC", row.get(key, "")) for key in columns] for row in sheet.rows)
        rows = zip(sheet.lines, cells, strict=True)
        return sheet.problems or _copy_cells(file, copy, blank, columns, rows)
    if "," not in header and {";", "\t"} & set(header):
        return [f"{file}: PyPSA needs commas between the cells of this table"]
    if kind not in TAKEN:
        copy.write_text(text, "utf-8")
        return []
    reader = csv.reader(io.StringIO(text))
    columns = next(filter(None, reader), [])
    return _copy_cells(file, copy, blank, columns, ((reader.line_num, row) for row in reader))


def _copy_cells(
    file: Path, copy: Path, blank: Any, columns: list[str], rows: Iterable[tuple[int, list[str]]]
) -> list[str]:
    """Returns the problems. A time series has millions of cells, so its rows are tried whole."""
    kind, _, varying = file.stem.partition("-")
    defaults, problems = blank.components[kind].defaults.default.to_dict(), []
    is_number_series = isinstance(defaults.get(varying), float)
    with copy.open("w", encoding="utf-8", newline="") as plain:
        writer = csv.writer(plain)
        writer.writerow(columns)
        for line, row in rows:
            keys = [] if is_number_series and _are_numbers(row[1:]) else columns[1 : len(row)]
            for at, key in enumerate(keys, 1):
                try:
                    row[at] = _plain_cell(row[at], defaults.get(varying or key), bool(varying))
                except ValueError as error:
                    field = f"{varying} of {key}" if varying else key
                    problems.append(f"{file}, line {line}: {field} is '{row[at]}', {error}")
            writer.writerow(row)
    return problems


def _are_numbers(cells: list[str]) -> bool:
    return all(map(is_number, filter(None, cells)))


def _plain_cell(cell: str, default: Any, is_series: bool) -> str:
    """Its default shows its type. PyPSA would read `no` as true, and NaN as that default."""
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
