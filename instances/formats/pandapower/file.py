"""Reads pandapower JSON as plain tables, since its own reader builds any object a file names."""

from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files.sources import read_json
from ...network.network import Network
from ..tools import converting, imported
from .conversion import convert_pandapower
from .stored import is_table, table_of, unpacked, unwrapped
from .tables import ELEMENTS


def read_pandapower(path: Path) -> Network:
    content = read_json(path)
    is_wrapped = isinstance(content, dict) and content.get("_class") == "pandapowerNet"
    # In version 1.6.0, the tables stood at the top of the file.
    if not is_wrapped and not (isinstance(content, dict) and is_table(content.get("bus"))):
        raise InputError(f"{path}: not a network as pandapower's to_json writes it since 1.6")
    pandapower = imported("pandapower", path)
    with converting("pandapower", path):
        net, stored = (
            pandapower.create_empty_network(),
            unpacked(content) if is_wrapped else content,
        )
        for name, value in stored.items():
            if is_table(value):
                net[name] = table_of(value)
            elif isinstance(value, str | int | float):
                net[name] = value
            elif isinstance(value, dict) and (
                value.get("_module") == "numpy" or name == "user_pf_options"
            ):
                net[name] = unwrapped(value)
        if "format_version" not in stored:
            net["format_version"] = net["version"]
        net["sn_mva"], net["f_hz"] = float(net["sn_mva"]), float(net["f_hz"])
        _update_format(pandapower, net)
    return convert_pandapower(net, str(path))


def _update_format(pandapower: Any, net: Any) -> None:
    # Controllers are only reported by name. Hide them, or pandapower would call them.
    controllers, net["controller"] = net["controller"], net["controller"][:0]
    untyped = {kind: net[kind].select_dtypes(object).copy() for kind in ELEMENTS}
    pandapower.convert_format(net)
    net["controller"] = controllers
    # It casts the cells of an older file, so that any text or gap in a flag would pass unseen.
    for kind, table in untyped.items():
        for key in table.columns.intersection(net[kind].select_dtypes(bool).columns):
            net[kind][key] = table[key]
