"""Reads tables from CSV and Excel files in any dialect, as rows of text cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from ..errors import InputError, raise_if_any
from .numerals import Numerals, in_ascii, whole_if_exponent
from .text import decode
from .workbook import Lines, read_workbook

_DELIMITERS = ",;\t|"
_UNREAD_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
_ERROR_CELL = re.compile(r"#[A-Z][A-Z/0_]+[!?]?")  # such as #REF! or #N/A
# Prefixes that stop a spreadsheet from treating a name as a formula.
_MARKED_AS_TEXT = ("'=", "'+", "'-", "'@")


@dataclass(frozen=True)
class Sheet:
    """A table: each row below the header as its non-empty cells by column name, with its line."""

    header: list[str]
    rows: list[dict[str, str]]
    lines: list[int]
    problems: list[str] = field(default_factory=list)
    guess: str | None = None
    """The guessed code page, if none was stated."""


def read_sheet(path: Path, worksheet: str, required: Collection[str]) -> Sheet:
    """Reads the table whose header is the first row to name all the `required` columns."""
    sheet = examine_sheet(path, worksheet, required)
    raise_if_any(sheet.problems)
    return sheet


def examine_sheet(
    path: Path,
    worksheet: str,
    required: Collection[str],
    amounts: Collection[str] | None = None,
    code_page: str | None = None,
    table: str = "",
) -> Sheet:
    """Like `read_sheet`, but returns problems in the rows instead of raising them.

    If `amounts` is given, only those columns have decimal marks. If several worksheets fit, it
    takes the one named `table`.
    """
    if path.suffix.lower() in _UNREAD_WORKBOOKS:
        raise InputError(f"{path}: this kind of workbook is not read; save it as .xlsx or CSV")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        sheet = _from_workbook(path, read_workbook(path, worksheet), required, table)
        return _with_plain_numbers(path, sheet, "", amounts)
    decoded, missing = decode(path, code_page), list(required)
    for delimiter in _DELIMITERS:
        rows = list(_csv_rows(path, decoded.text, delimiter))
        found = _from_header(path, rows, required, delimiter)
        if isinstance(found, Sheet):
            return _with_plain_numbers(
                path, replace(found, guess=decoded.guess), delimiter, amounts
            )
        missing = min(missing, found, key=len)
    raise _no_header(path, missing)


def column_name(cell: str) -> str:
    """Normalises a header cell: `Load (MW)` becomes `load_mw`."""
    plain = unicodedata.normalize("NFKC", cell).lower().replace("p.u.", "pu")
    return re.sub(r"\W+", "_", plain).strip("_")


def _csv_rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield (
                reader.line_num,
                [_text(cell, delimiter) for cell in cells],
            )
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _text(cell: str, delimiter: str) -> str:
    """Strips a cell. One that may have swallowed rows keeps its line ends, to be detected."""
    text = cell if "\n" in cell and delimiter in cell else cell.strip()
    return text[1:] if text.startswith(_MARKED_AS_TEXT) else text


def _from_workbook(
    path: Path, worksheets: dict[str, Lines], required: Collection[str], table: str
) -> Sheet:
    found = {n: _from_header(path, rows, required, "") for n, rows in worksheets.items()}
    sheets = {name: each for name, each in found.items() if isinstance(each, Sheet)}
    names = [name for name in sheets if column_name(name) == table] or list(sheets)
    if not names:
        raise _no_header(path, min((m for m in found.values() if isinstance(m, list)), key=len))
    if names[1:]:
        raise InputError(f"{path}: name a sheet, as in '{path.name}#{names[0]}': it has {names}")
    return sheets[names[0]]


def _from_header(
    path: Path, rows: Lines, required: Collection[str], delimiter: str
) -> Sheet | list[str]:
    """Returns the table below the header, or else the columns that the closest row lacks."""
    fewest, rows = list(required), [(line, cells) for line, cells in rows if any(cells)]
    for index, (_, cells) in enumerate(rows):
        header = [column_name(cell) for cell in cells]
        if not (missing := [name for name in required if name not in header]) and any(header):
            return _below_header(path, header, rows[index + 1 :], delimiter)
        fewest = min(fewest, missing, key=len)
    return fewest


def _no_header(path: Path, missing: list[str]) -> InputError:
    return InputError(f"{path}: no header row has the column {', '.join(missing)}")


def _below_header(path: Path, header: list[str], rows: Lines, delimiter: str) -> Sheet:
    named = [name for name in header if name]
    twice = sorted(name for name, count in Counter(named).items() if count > 1)
    problems = [f"{path}: the column '{name}' appears twice" for name in twice]
    sheet = Sheet(named, [], [])
    # Unnamed columns on the left are row labels, as pandas and R write them.
    first = header.index(named[0])
    for line, cells in rows:
        if header[0] == "name" and any(cells[1:]) and re.match(r"#\d", cells[0]):
            problems.append(
                f"{path}, line {line}: is '{cells[0]}' a name or a remark? For a name, put another "
                f"column first; for a remark, write '# {cells[0][1:]}'"
            )
        if _is_remark(cells[0]):
            continue
        names = header + [""] * len(cells)
        stray = [cell for at, cell in enumerate(cells) if cell and not names[at] and at > first]
        if delimiter and any(
            "\n" in each and each.count(delimiter) >= len(header) - 1 for each in cells
        ):
            problems.append(
                f"{path}, line {line}: a cell in quotes ends here that seems to hold whole rows; "
                'look above for a " that is not closed'
            )
        elif stray:
            problems.append(f"{path}, line {line}: '{stray[0]}' stands under no column name")
        elif delimiter and any(header[len(cells) :]):
            problems.append(f"{path}, line {line}: {len(cells)} values for {len(named)} columns")
        sheet.rows.append({n: cell for n, cell in zip(names, cells, strict=False) if n and cell})
        sheet.lines.append(line)
    return replace(sheet, problems=problems)


def _is_remark(cell: str) -> bool:
    return cell.startswith("#") and not _ERROR_CELL.fullmatch(cell)


def _with_plain_numbers(
    path: Path, sheet: Sheet, delimiter: str, amounts: Collection[str] | None
) -> Sheet:
    names = set(sheet.header if amounts is None else amounts)
    own = (row[name] for row in sheet.rows for name in names & row.keys())
    others = (row[name] for row in sheet.rows for name in row.keys() - names)
    numerals = Numerals(own, delimiter, others)
    for line, row in zip(sheet.lines, sheet.rows, strict=True):
        for name, cell in row.items():
            if name not in names:
                row[name] = whole_if_exponent(in_ascii(cell) if cell.isdecimal() else cell)
                continue
            try:
                row[name] = numerals.read(name, cell)
            except ValueError as error:
                sheet.problems.append(f"{path}, line {line}: {error}")
    return sheet
