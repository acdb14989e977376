"""Reads tables from CSV and Excel files in any dialect, as rows of text cells."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

from ..errors import InputError, raise_if_any
from .numerals import Numerals, in_ascii, whole_if_exponent
from .text import decode
from .workbook import Lines, read_workbook

_DELIMITERS = ",;\t|"
_LINE = re.compile(r".*\n|.+")
_UNREAD_WORKBOOKS = (".xls", ".xlsb", ".ods", ".numbers")
_ERROR_CELL = re.compile(r"#[A-Z][A-Z/0_]+[!?]?")  # such as #REF! or #N/A
# Prefixes that stop a spreadsheet from treating a name as a formula.
_MARKED_AS_TEXT = ("'=", "'+", "'-", "'@")
_MOST_TITLE_ROWS = 100
_SAMPLED_CELLS = 20_000


@dataclass(frozen=True)
class Sheet:
    """A table: each row below the header as its non-empty cells by column name, with its line."""

    header: list[str]
    rows: list[dict[str, str]]
    lines: list[int]
    problems: list[str] = field(default_factory=list)
    guess: str | None = None
    """The guessed code page, if none was stated."""
    ambiguous: dict[tuple[int, str], str] = field(default_factory=dict)
    """Those of the `problems` that are one ambiguous number, by its line and column."""


class CsvTable:
    """A CSV file in any dialect, for a reader that has its own rule for the header.

    The header is the first row that passes `is_header`, or else the first row of all.
    """

    def __init__(self, path: Path, text: str, is_header: Callable[[list[str]], bool]) -> None:
        self._path, self._text = path, text
        found = []
        for delimiter in _DELIMITERS:
            # A wrong delimiter can make a whole row into a cell that is too long to read.
            with suppress(InputError):
                for skipped, (_, raw) in enumerate(islice(self._rows(delimiter), _MOST_TITLE_ROWS)):
                    cells = [_text(cell, delimiter) for cell in raw]
                    found.append((not (passes := is_header(cells)), skipped, cells, delimiter))
                    if passes:
                        break
        if not found:
            raise InputError(f"{path}: no header row was found")
        best = min(found, key=lambda each: (each[0], each[1], -len(each[2])))
        _, self._skipped, self.header, self.delimiter = best

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yields the line and the cells of each row below the header, unstripped."""
        return islice(self._rows(self.delimiter), self._skipped + 1, None)

    def sheet(self, columns: list[str], amounts: Collection[str]) -> Sheet:
        """Returns the whole table, with these names for its columns."""
        sheet = self._sheet(columns, self.rows())
        return _with_plain_numbers(self._path, sheet, self.delimiter, amounts)

    def row(self, position: int, columns: list[str], amounts: Collection[str]) -> tuple[Sheet, int]:
        """Returns one row as a table, and the number of rows. This is fast on a long table."""
        chosen, count = [], 0
        sample: list[tuple[int, list[str]]] = []
        for line, cells in self.rows():
            if is_remark(cells[0]):
                continue
            if count == position:
                chosen.append((line, cells))
            elif len(sample) * len(columns) < _SAMPLED_CELLS:
                sample.append((line, cells))
            count += 1
        sheet, others = self._sheet(columns, chosen), self._sheet(columns, sample).rows
        return _with_plain_numbers(self._path, sheet, self.delimiter, amounts, others), count

    def _rows(self, delimiter: str) -> Iterator[tuple[int, list[str]]]:
        rows = _unstripped_rows(self._path, self._text, delimiter)
        return (row for row in rows if any(map(str.strip, row[1])))

    def _sheet(self, columns: list[str], rows: Iterable[tuple[int, list[str]]]) -> Sheet:
        lines = [(line, [_text(cell, self.delimiter) for cell in cells]) for line, cells in rows]
        return _below_header(self._path, columns, lines, self.delimiter)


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
    if is_workbook(path):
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


def is_workbook(path: Path) -> bool:
    """Whether it is an Excel file. Raises InputError for a kind of workbook that is not read."""
    if path.suffix.lower() in _UNREAD_WORKBOOKS:
        raise InputError(f"{path}: this kind of workbook is not read; save it as .xlsx or CSV")
    return path.suffix.lower() in (".xlsx", ".xlsm")


def chosen_worksheet(path: Path, fitting: Collection[str], table: str) -> str:
    """Returns the worksheet named `table`, or else the only one that fits."""
    names = [name for name in fitting if column_name(name) == table] or list(fitting)
    if names[1:]:
        raise InputError(f"{path}: name a sheet, as in '{path.name}#{names[0]}': it has {names}")
    return names[0]


def column_name(cell: str) -> str:
    """Normalises a header cell: `Load (MW)` becomes `load_mw`."""
    plain = unicodedata.normalize("NFKC", cell).lower().replace("p.u.", "pu")
    return re.sub(r"\W+", "_", plain).strip("_")


def _csv_rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    for line, cells in _unstripped_rows(path, text, delimiter):
        yield line, [_text(cell, delimiter) for cell in cells]


def _unstripped_rows(path: Path, text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    lines = (each[0] for each in _LINE.finditer(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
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
    if not sheets:
        raise _no_header(path, min((m for m in found.values() if isinstance(m, list)), key=len))
    return sheets[chosen_worksheet(path, sheets, table)]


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
        if is_remark(cells[0]):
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


def is_remark(cell: str) -> bool:
    return cell.startswith("#") and not _ERROR_CELL.fullmatch(cell)


def _with_plain_numbers(
    path: Path,
    sheet: Sheet,
    delimiter: str,
    amounts: Collection[str] | None,
    more_rows: Iterable[dict[str, str]] = (),
) -> Sheet:
    """Rewrites the numbers in Python's notation. `more_rows` only help to tell the decimal mark."""
    names = set(sheet.header if amounts is None else amounts)
    own = (row[name] for row in (*sheet.rows, *more_rows) for name in names & row.keys())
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
                sheet.ambiguous[line, name] = sheet.problems[-1]
    return sheet
