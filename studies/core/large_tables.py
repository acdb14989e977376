"""The tables of a result that are too large for its JSON. Each is a CSV file beside it."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...instances.errors import InputError

if TYPE_CHECKING:
    from pandas import DataFrame

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def as_text_cell(text: str) -> str:
    """Marks a name such as =1+1 as text, or a spreadsheet would run it."""
    is_formula = text.startswith(_FORMULA_MARKS) and not re.fullmatch(r"-\d+", text)
    return f"'{text}" if is_formula else text


def large_table_text(table: "DataFrame") -> str:
    """Returns the table as CSV, with every digit, and with its index as the first column."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([table.index.name, *map(as_text_cell, table.columns)])
    if set(table.dtypes.map(lambda each: each.kind)) == {"f"}:  # several times faster than pandas
        for label, row in zip(table.index.tolist(), table.to_numpy(), strict=True):
            cells = ",".join(map(repr, (row + 0).tolist()))  # adding 0 drops the sign of a zero
            text.write(f"{label},{cells.replace('nan', '')}\n")
    else:
        marked = table.apply(lambda own: own.map(_marked) if own.dtype.kind == "O" else own)
        marked.to_csv(text, header=False, lineterminator="\n")
    return text.getvalue()


def read_large_tables(content: Mapping[str, Any], folder: Path) -> dict[str, "DataFrame"]:
    """Reads those that the content of a result.json in this folder lists."""
    if not (names := content.get("large_tables")):
        return {}
    import pandas as pd

    # A file has a prefix where the user had one of that name.
    files = {str(each).replace("result-", ""): str(each) for each in content.get("files", ())}
    tables = {}
    for name in map(str, names):
        path = folder / Path(files.get(f"{name}.csv", f"{name}.csv")).name
        try:
            table = pd.read_csv(path, index_col=0, float_precision="round_trip")
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or " ".join(str(error).split())
            raise InputError(f"{path}: cannot be read: {cause:.200}") from None
        tables[name] = table.rename(columns=_unmarked)
    return tables


def _marked(cell: Any) -> Any:
    return as_text_cell(cell) if isinstance(cell, str) else cell


def _unmarked(text: str) -> str:
    return text[1:] if as_text_cell(text[1:]) == text else text
