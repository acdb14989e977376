"""Reads a PyPSA network from netCDF, or from a folder of CSV files however they were saved."""

import csv
import io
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
    kind, _, varying = file.stem.partition("-")
    if file.stem in TAKEN and header.split(",")[0] not in ("", TAKEN[kind]):
        amounts = list(getattr(blank, kind).select_dtypes("number"))
        sheet = examine_sheet(file, "", ["name"], amounts)
        columns, problems = list(dict.fromkeys(["name", *sheet.header])), sheet.problems
        cells = ([normalize("NFC", row.get(key, "")) for key in columns] for row in sheet.rows)
        rows = list(zip(sheet.lines, cells, strict=True))
    elif "," not in header and {";", "\t"} & set(header):
        return [f"{file}: PyPSA needs commas between the cells of this table"]
    elif kind in TAKEN:
        reader = csv.reader(io.StringIO(text))
        columns, problems = next(filter(None, reader), []), []
        rows = [(reader.line_num, row) for row in reader]
    else:
        copy.write_text(text, "utf-8")
        return []
    defaults = blank.components[kind].defaults.default.to_dict()
    for line, row in [] if problems else rows:
        for at, (key, cell) in enumerate(zip(columns[1:], row[1:], strict=False), 1):
            try:
                row[at] = _plain_cell(cell, defaults.get(varying or key), bool(varying))
            except ValueError as error:
                field = f"{varying} of {key}" if varying else key
                problems.append(f"{file}, line {line}: {field} is '{cell}', {error}")
    with copy.open("w", encoding="utf-8", newline="") as plain:
        csv.writer(plain).writerows([columns, *(row for _, row in rows)])
    return problems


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
