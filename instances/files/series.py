"""Reads a wide table: a row for each hour, and a column of numbers for each element.

A year has millions of cells, so they are not validated one by one as those of other tables are.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, raise_if_any
from ..network.origin import Origin
from .numerals import Numerals, Spelt, in_ascii, whole_if_exponent
from .schema import as_numbers
from .sheets import CsvTable, chosen_worksheet, column_name, is_remark, is_workbook
from .study_file import StudyFile, collector_paused
from .tables import with_hour_column
from .text import decode
from .workbook import read_workbook

# Numbers that differ only in their nonzero digits are read alike, and a table has few such shapes.
_SHAPE = str.maketrans("23456789", "1" * 8)
_SEPARATOR = "\x1f"
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_MOST_PROBLEMS = 20


@dataclass(frozen=True)
class WideTable:
    origin: Origin
    hours: list[str]
    """The cells of the column `hour`."""
    columns: list[Any]
    """The other headings. Those of a file or an inline table are numbers if all are digits."""
    values: Floats


@collector_paused()
def read_wide_table(study: StudyFile, key: str) -> WideTable:
    """Returns the table under `key`: inline, from pandas, or a CSV or Excel file."""
    given, origin = study.keys[key], Origin(study.place(key), key)
    if isinstance(given, str | Path):
        table = _of_file(*study.sheet_named(key), key, study.keys.get("code_page"))
    elif hasattr(given, "itertuples"):
        table = _of_pandas(origin, with_hour_column(given))
    elif isinstance(given, list | tuple) and all(isinstance(row, dict) for row in given):
        header = list(dict.fromkeys(name for row in given for name in row)) or ["hour"]
        rows = ([_text(row.get(name)) for name in header] for row in given)
        table = _of_text(origin, list(map(str, header)), ((0, cells) for cells in rows))
    else:
        raise InputError(f"{origin.file}: '{key}' must be a list of rows or a file name")
    if not table.values.size:
        lacks = "column beside 'hour'" if table.hours else "rows"
        raise InputError(f"{table.origin.file}: the table '{key}' has no {lacks}")
    rows_at, columns_at = np.nonzero(~np.isfinite(table.values))
    raise_if_any(
        [
            f"{table.origin.row(row)}: the column '{table.columns[at]}' has no finite number"
            for row, at in zip(rows_at[:_MOST_PROBLEMS], columns_at, strict=False)
        ]
    )
    return table


def _is_hour(heading: Any) -> bool:
    return len(text := str(heading)) < 20 and column_name(text) == "hour"


def _has_hour(cells: list[str]) -> bool:
    return any(map(_is_hour, cells)) and sum(map(bool, cells)) > 1


def _hour_column(origin: Origin, header: list[Any]) -> int:
    names = Counter("hour" if _is_hour(each) else str(each) for each in header if each != "")
    if "hour" not in names:
        needs = "a column 'hour', of numbers from 1 or time stamps"
        raise InputError(f"{origin.file}: the table '{origin.table}' needs {needs}")
    twice = [name for name, count in names.items() if count > 1]
    raise_if_any([f"{origin.file}: the column '{name}' appears twice" for name in twice])
    return next(at for at, heading in enumerate(header) if _is_hour(heading))


def _text(cell: Any) -> str:
    if isinstance(cell, Real) and not isinstance(cell, bool):
        return Spelt(cell)
    return "" if cell is None else str(cell)


def _of_pandas(origin: Origin, table: Any) -> WideTable:
    header = table.columns.tolist()
    at = _hour_column(origin, header)
    others = table.iloc[:, [each for each in range(len(header)) if each != at]]
    if all(each.kind in "fiu" for each in others.dtypes):
        values = others.to_numpy(float, na_value=np.nan)
    else:
        rows = ((0, list(map(_text, row))) for row in table.itertuples(index=False))
        values = _of_text(origin, list(map(str, header)), rows).values
    return WideTable(origin, list(map(str, table.iloc[:, at])), others.columns.tolist(), values)


def _of_file(path: Path, worksheet: str, key: str, code_page: str | None) -> WideTable:
    origin = Origin(str(path), key)
    if not is_workbook(path):
        table = CsvTable(path, decode(path, code_page).text, _has_hour)
        return _of_text(origin, table.header, table.rows(), table.delimiter)
    below = {}
    for name, lines in read_workbook(path, worksheet).items():
        if (at := next((n for n, row in enumerate(lines) if _has_hour(row[1])), None)) is not None:
            below[name] = [row for row in lines[at:] if any(row[1])]
    if not below:
        raise InputError(f"{path}: the table '{key}' needs a column 'hour', and others beside it")
    (_, header), *rows = below[chosen_worksheet(path, below, key)]
    return _of_text(origin, header, rows)


def _of_text(
    origin: Origin, header: list[str], rows: Iterable[tuple[int, list[str]]], delimiter: str = ""
) -> WideTable:
    """Reads rows of text, each with its line, or with 0 if they are of no file."""
    at = _hour_column(origin, header)
    named = [n for n, heading in enumerate(header) if heading]
    kept = [n for n in named if n != at]
    # Unnamed columns on the left are row labels, as pandas and R write them.
    unnamed = [n for n in range(named[0], len(header)) if not header[n]]
    lines, hours, texts, problems = [], [], [], []
    for line, cells in rows:
        if is_remark(cells[0].strip()):
            continue
        if delimiter and len(cells) <= named[-1]:
            cause = f"{len(cells)} values for {len(named)} columns"
            problems.append(f"{origin.file}, line {line}: {cause}")
        cells = cells + [""] * (len(header) - len(cells))
        if stray := [c for c in (*(cells[n] for n in unnamed), *cells[len(header) :]) if c.strip()]:
            cause = f"'{stray[0]:.40}' stands under no column name"
            problems.append(f"{origin.file}, line {line}: {cause}")
        own = [cells[n] for n in kept]
        if not delimiter:  # with an exponent, no point can be taken for a thousands separator
            own = [
                f"{c}e0" if isinstance(c, Spelt) and c[-4:-3] == "." and c[-3:].isdigit() else c
                for c in own
            ]
        lines.append(line)
        hours.append(in_ascii(cells[at]).strip())
        texts.append(_SEPARATOR.join(own))
    raise_if_any(problems[:_MOST_PROBLEMS])
    origin = Origin(origin.file, origin.table, tuple(filter(None, lines)))
    columns = [header[n] for n in kept]
    numbers = as_numbers([whole_if_exponent(in_ascii(each)) for each in columns])
    values = np.empty((len(texts), len(kept)))
    for row, own_values in enumerate(_numbers(origin, columns, texts, delimiter) if kept else ()):
        values[row] = own_values
    return WideTable(origin, hours, columns if str in map(type, numbers) else numbers, values)


def _numbers(
    origin: Origin, columns: list[str], texts: list[str], delimiter: str
) -> Iterator[list[float]]:
    """Yields the numbers of each row. Only a cell of an unusual shape is read on its own."""
    shapes: set[str] = set()
    for text in texts:
        shapes.update(text.translate(_SHAPE).split(_SEPARATOR))
    numerals = Numerals((shape.strip() for shape in shapes), delimiter)
    unusual = {shape for shape in shapes if not _is_usual(numerals, shape.strip())}
    problems: list[str] = []
    for row, text in enumerate(texts):
        plain = text.replace(",", ".").split(_SEPARATOR)
        if len(plain) > len(columns):
            raise InputError(f"{origin.row(row)}: a cell holds a control character")
        if unusual and not unusual.isdisjoint(own := text.translate(_SHAPE).split(_SEPARATOR)):
            for at, cell in enumerate(text.split(_SEPARATOR)):
                try:
                    if own[at] in unusual:
                        plain[at] = _number(numerals, columns[at], cell.strip())
                except ValueError as error:
                    problems.append(f"{origin.row(row)}: {error}")
                    plain[at] = "0"
        if len(problems) >= _MOST_PROBLEMS:
            break
        yield list(map(float, plain))
    raise_if_any(problems[:_MOST_PROBLEMS])


def _is_usual(numerals: Numerals, shape: str) -> bool:
    """Whether such a cell is a number that has at most a decimal mark between its digits."""
    try:
        return float(_number(numerals, "", shape)) == float(shape.replace(",", "."))
    except ValueError:
        return False


def _number(numerals: Numerals, column: str, cell: str) -> str:
    if not cell:
        raise ValueError(f"the column '{column}' is empty")
    if not _NUMBER.fullmatch(number := numerals.read(f"column '{column}'", cell)):
        raise ValueError(f"the column '{column}' holds '{cell:.40}', which is no number")
    return number
