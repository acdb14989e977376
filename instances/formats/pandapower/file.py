"""Reads pandapower JSON as plain tables, since its own reader builds any object a file names."""

import json
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files.sources import read_json
from ...network.network import Network
from ..assembly import converting, imported, is_number
from .conversion import from_pandapower


def read_pandapower(path: Path) -> Network:
    content = read_json(path)
    if not isinstance(content, dict) or content.get("_class") != "pandapowerNet":
        raise InputError(f"{path}: not a network as pandapower's to_json writes it")
    pandapower = imported("pandapower", path)
    with converting("pandapower", path):
        net, stored = pandapower.create_empty_network(), _unpacked(content)
        net["format_version"] = stored.get("version", net["version"])
        for name, value in stored.items():
            if isinstance(value, str | int | float):
                net[name] = value
            elif isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame"):
                net[name] = _table(value)
            elif isinstance(value, dict) and value.get("_module") == "numpy":
                net[name] = value["_object"]
        net["sn_mva"], net["f_hz"] = float(net["sn_mva"]), float(net["f_hz"])
        # Controllers are only reported by name. Hide them, or pandapower would call them.
        controllers, net["controller"] = net["controller"], net["controller"][:0]
        pandapower.convert_format(net)
        net["controller"] = controllers
    return from_pandapower(net, str(path))


def _unpacked(wrapped: dict[str, Any]) -> Any:
    return json.loads(inner) if isinstance(inner := wrapped["_object"], str) else inner


def _table(wrapped: dict[str, Any]) -> Any:
    import pandas as pd

    split = _unpacked(wrapped)
    if "data" not in split:  # geometry, or a table with two indices
        return pd.DataFrame()
    table = pd.DataFrame(split["data"], split["index"], split["columns"], dtype=object)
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
