"""Decodes the values in a pandapower JSON file as plain data, whatever classes the file names."""

import json
from typing import Any

from ..assembly import is_number


def unwrapped(value: Any) -> Any:
    """Returns a stored value as dictionaries, lists, numbers and text."""
    if isinstance(value, list):
        return [unwrapped(each) for each in value]
    if not isinstance(value, dict):
        return value
    if "_object" not in value:
        return {key: unwrapped(each) for key, each in value.items()}
    inner = unwrapped(unpacked(value))
    return inner["data"] if value.get("_class") == "Series" else inner


def unpacked(wrapped: dict[str, Any]) -> Any:
    """Returns the content of a stored object, which may itself be JSON text."""
    inner = wrapped["_object"]
    if not isinstance(inner, str):
        return inner
    try:
        return json.loads(inner)
    except json.JSONDecodeError:
        if wrapped.get("_module") == "numpy":  # such as "nan"
            return inner
        raise


def is_table(value: Any) -> bool:
    return isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame")


def table_of(wrapped: dict[str, Any]) -> Any:
    """Returns a stored table as a DataFrame. An object in a cell stays as it is stored."""
    import pandas as pd

    content = unpacked(wrapped)
    if "data" in content:
        table = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    elif wrapped["_class"] == "GeoDataFrame" or wrapped.get("is_multiindex"):
        return pd.DataFrame()  # neither holds elements
    else:  # pandas' own default layout, a column at a time
        table = pd.DataFrame(content, dtype=object)
        if all(str(each).lstrip("-").isdigit() for each in table.index):
            table.index = table.index.astype(int)
    for name, kind in wrapped.get("dtype", {}).items():
        if name in table and kind.lower().startswith(("float", "int", "uint", "bool")):
            table[name] = _typed(table[name], kind)
    return table.set_axis(table.index.astype(int)) if table.empty else table


def _typed(cells: Any, kind: str) -> Any:
    """Converts a column to its type. Cells that would be misread stay, to be reported later."""
    given = cells.dropna()
    if not (given.isin([0, 1]) if kind.startswith("bool") else given.map(is_number)).all():
        return cells
    numbers = cells.astype(float)
    allows_gaps = kind[0].isupper() or kind == "boolean"
    is_whole = ((numbers.dropna() if allows_gaps else numbers) % 1 == 0).all()
    is_exact = is_whole and not (kind.lower().startswith("u") and (numbers < 0).any())
    return numbers.astype(kind) if is_exact or kind.lower().startswith("float") else numbers
