"""CSV and Excel files as rows of text cells, however they were saved."""

import csv
import io
import re
import zipfile
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from .errors import InputError, raise_if_any
from .text import read_bytes, read_text

_Rows = list[tuple[int, list[str]]]

_NUMERIC = re.compile(r"[-+]?[\d.,]+(?:[eE][-+]?\d+)?")
_EXPONENT = re.compile(r"[-+]?\d+(?:\.\d*)?[eE][-+]?\d+")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

_ERROR_CELL = re.compile(r"#[A-Z][A-Z/0_]+[!?]?")  # such as #REF! or #N/A


@dataclass(frozen=True)
class Sheet:
    """Non-empty cells by column name, for each row below the header, with the row's line."""

    header: list[str]
    rows: list[dict[str, str]]
    lines: list[int]


def read_sheet(path: Path, worksheet: str, required: Collection[str]) -> Sheet:
    """The table whose header is the first row to name all the `required` columns."""
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        readings = {"": _workbook_rows(path, worksheet)}
    else:
        text = read_text(path)
        readings = {delimiter: _csv_rows(path, text, delimiter) for delimiter in ",;\t|"}
    fewest_missing = list(required)
    for delimiter, rows in readings.items():
        for index, (_, cells) in enumerate(rows):
            header = [column_name(cell) for cell in cells]
            missing = [name for name in required if name not in header]
            if not missing:
                sheet = _below_header(path, header, rows[index + 1 :], is_text=bool(delimiter))
                return _with_decimal_points(path, sheet, delimiter)
            fewest_missing = min(fewest_missing, missing, key=len)
    raise InputError(f"{path}: no header row has the column {', '.join(fewest_missing)}")


def column_name(cell: str) -> str:
    """`Load (MW)` is `load_mw`."""
    return re.sub(r"\W+", "_", cell.lower().replace("p.u.", "pu")).strip("_")


def _csv_rows(path: Path, text: str, delimiter: str) -> _Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}") from None


def _workbook_rows(path: Path, worksheet: str) -> _Rows:
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path}: reading Excel files needs `pip install openpyxl`") from None
    raw = read_bytes(path)
    try:
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(raw), data_only=only) for only in (True, False)
        )
    except (zipfile.BadZipFile, KeyError, ValueError, SyntaxError, OSError):
        raise InputError(f"{path}: not an Excel workbook, or a damaged one") from None
    names = values.sheetnames
    if worksheet not in names and (worksheet or len(names) > 1):
        raise InputError(f"{path}: name a sheet, as in '{path.name}#{names[0]}': it has {names}")
    name = worksheet or names[0]
    # A formula that was never computed must not pass for an empty cell.
    return [
        (line, [_cell_text(value, formula) for value, formula in zip(*row, strict=True)])
        for line, row in enumerate(zip(values[name].values, formulas[name].values, strict=True), 1)
    ]


def _cell_text(value: object, formula: object) -> str:
    content = formula if value is None else value
    return "" if content is None else str(content).strip()


def _below_header(path: Path, header: list[str], rows: _Rows, is_text: bool) -> Sheet:
    named = [name for name in header if name]
    twice = sorted({name for name in named if named.count(name) > 1})
    problems = [f"{path}: the column '{name}' appears twice" for name in twice]
    sheet = Sheet(named, [], [])
    is_index = [not any(header[: position + 1]) for position in range(len(header))]
    for line, cells in rows:
        if header[0] == "name" and any(cells[1:]) and re.match(r"#\d", cells[0]):
            problems.append(
                f"{path}, line {line}: is '{cells[0]}' a name or a remark? For a name, put another "
                f"column first; for a remark, write '# {cells[0][1:]}'"
            )
        if not any(cells) or _is_remark(cells[0]):
            continue
        names = header + [""] * len(cells)
        # Unnamed columns on the left are row labels, as pandas and R write them.
        stray = [
            cell
            for position, cell in enumerate(cells)
            if cell and not names[position] and not any(is_index[position : position + 1])
        ]
        if stray:
            problems.append(f"{path}, line {line}: '{stray[0]}' stands under no column name")
        elif is_text and any(header[len(cells) :]):
            problems.append(f"{path}, line {line}: {len(cells)} values for {len(named)} columns")
        sheet.rows.append({n: cell for n, cell in zip(names, cells, strict=False) if n and cell})
        sheet.lines.append(line)
    raise_if_any(problems)
    return sheet


def _is_remark(cell: str) -> bool:
    return cell.startswith("#") and not _ERROR_CELL.fullmatch(cell)


def _with_decimal_points(path: Path, sheet: Sheet, delimiter: str) -> Sheet:
    """Rewrites decimal commas, and refuses a number such as 1,234 that could be read two ways."""
    numbers = [
        (line, row, name, part)
        for line, row in zip(sheet.lines, sheet.rows, strict=True)
        for name, cell in row.items()
        for part in map(str.strip, cell.split("/"))
        if _NUMERIC.fullmatch(part)
    ]
    plain = [part for *_, part in numbers if not _MAYBE_THOUSANDS.fullmatch(part)]
    has_commas = any(part.count(",") == 1 and "." not in part for part in plain)
    has_points = any("." in part for part in plain)
    doubtful = {
        ",": has_points or not has_commas,
        ".": has_commas or (delimiter == ";" and not has_points),
    }
    problems = []
    for line, row, name, part in numbers:
        if _MAYBE_THOUSANDS.fullmatch(part) and doubtful[part[-4]]:
            problems.append(
                f"{path}, line {line}: is '{part[-4]}' in {name} = {part} a decimal mark or a "
                f"thousands separator? Write {part}0 or {part[:-4]}{part[-3:]}"
            )
        elif part.count(",") == 1 and "." not in part:
            row[name] = row[name].replace(",", ".")
        elif _EXPONENT.fullmatch(row[name]) and float(part).is_integer():
            row[name] = f"{float(part):.0f}"  # NumPy writes bus 2 as 2.0e+00
    raise_if_any(problems)
    return sheet
