"""Reads the worksheets of an Excel file as rows of text."""

import io
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from pathlib import Path
from typing import Any

from ..errors import InputError, suggest
from .numerals import Spelt
from .text import read_bytes, refuse_size

_MERGED = re.compile(rb"mergeCell ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")

Lines = list[tuple[int, list[str]]]
"""Each row's line number and cells."""


def read_workbook(path: Path, worksheet: str) -> dict[str, Lines]:
    """Reads the worksheet of this name, ignoring case, or all worksheets if it is empty."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path}: reading Excel files needs `pip install openpyxl`") from None
    raw = read_bytes(path)
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        refuse_size(path, unpacked, " when unpacked")
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles that it drops
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only)
                for only in (True, False)
            )
            names = [sheet.title for sheet in values.worksheets]
            wanted = [name for name in names if worksheet.casefold() in ("", name.casefold())]
            sheets = {name: _lines(values[name], formulas[name]) for name in wanted}
    except InputError:
        raise
    except Exception:  # a damaged part raises whatever its parser does
        raise InputError(f"{path}: not an Excel workbook, or a damaged or locked one") from None
    if not sheets:
        raise InputError(f"{path}: has no sheet '{worksheet}'{suggest(worksheet, names)}")
    return sheets


def _lines(values: Any, formulas: Any) -> Lines:
    """Reads a worksheet's rows. An uncomputed formula is kept, so that it does not seem empty."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # one formatted cell can stretch them to billions of cells
    lines = [
        (line, [_text(value, formula) for value, formula in zip(*row, strict=True)])
        for line, row in enumerate(zip(values.values, formulas.values, strict=True), 1)
        if row[0]
    ]
    with values._get_source() as source:  # a streamed sheet gives no other access to merged cells
        _fill_merged(lines, _MERGED.findall(source.read()))
    return lines


def _fill_merged(lines: Lines, ranges: list[bytes]) -> None:
    """Copies a merged cell to each row that it spans, if that row has any content of its own."""
    from openpyxl.utils import range_boundaries

    rows = {line: cells for line, cells in lines if any(cells)}
    numbers = list(rows)
    for left, top, right, bottom in (range_boundaries(each.decode()) for each in ranges):
        if value := rows.get(top, [])[left - 1 : left]:
            for line in numbers[bisect_left(numbers, top) : bisect_right(numbers, bottom)]:
                rows[line] += [""] * (left - len(rows[line]))
                rows[line][left - 1 : right] = value * len(rows[line][left - 1 : right])


def _text(value: object, formula: object) -> str:
    content = formula if value is None else value
    if isinstance(content, float):
        return Spelt(content)
    return "" if content is None else str(content).strip()
