"""The worksheets of an Excel file as rows of text."""

import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from .errors import InputError, suggest
from .numerals import Spelt
from .text import read_bytes, refuse_size

Lines = list[tuple[int, list[str]]]
"""The cells of each row, after its line."""


def read_workbook(path: Path, worksheet: str) -> dict[str, Lines]:
    """The worksheet of this name in any case, or with no name all of them."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{path}: reading Excel files needs `pip install openpyxl`") from None
    raw = read_bytes(path)
    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        refuse_size(path, unpacked, " when unpacked")
        with warnings.catch_warnings(action="ignore"):  # of styles and the like, which it drops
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
    """A formula that was never computed must not pass for an empty cell."""
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # one formatted cell can stretch them to billions of cells
    return [
        (line, [_text(value, formula) for value, formula in zip(*row, strict=True)])
        for line, row in enumerate(zip(values.values, formulas.values, strict=True), 1)
        if row[0]
    ]


def _text(value: object, formula: object) -> str:
    content = formula if value is None else value
    if isinstance(content, float):
        return Spelt(content)
    return "" if content is None else str(content).strip()
