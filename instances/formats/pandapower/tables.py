"""The element tables of a pandapower network, and which of their rows count."""

from functools import cache
from importlib import import_module
from itertools import compress
from typing import Any

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...network.network import Element
from ..assembly import column

BRANCHES = {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}
"""The branch tables in the order of pandapower's internal case, each with its `switch.et` code."""
WINDINGS = ("hv", "mv", "lv")
UNITS = ("ext_grid", "gen", "sgen")
FLEXIBLE = ("load", "storage")
"""The tables of consumers that an OPF dispatches if they are controllable."""
ASYMMETRIC = ("asymmetric_load", "asymmetric_sgen")
LOADS = ("load", "motor", "storage", "ward", "shunt", *ASYMMETRIC)
ELEMENTS = ("bus", "switch", "xward", "dcline", *BRANCHES, *LOADS, *UNITS)
COSTS = ("pwl_cost", "poly_cost")
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")


@cache
def blank_net() -> Any:
    """Returns an empty net, for its column types. It is slow to create, so it is cached."""
    return import_module("pandapower").create_empty_network()


def elements_of(table: Any, kind: str) -> list[Element]:
    names = table["name"].tolist() if "name" in table else [None] * len(table)
    return [
        Element(kind, at, name if isinstance(name, str) else "")
        for at, name in zip(table.index.tolist(), names, strict=True)
    ]


def flag(table: Any, name: str, default: bool = False) -> Bools:
    """Returns a column of flags, with the default for anything but true and false."""
    if name not in table:
        return np.full(len(table), default)
    if (cells := table[name]).dtype == bool:
        return cells.to_numpy(copy=True)
    cells = cells.astype(object)
    return ~cells.isin([False]).to_numpy() if default else cells.isin([True]).to_numpy()


def is_live(net: Any, kind: str) -> Bools:
    """Returns whether each element is in service, and so is its bus if it has only one."""
    table = net[kind]
    is_on = flag(table, "in_service", True)
    if "bus" in table and not (is_fed := flag(net.bus, "in_service", True)).all():
        return is_on & ~table.bus.isin(net.bus.index[~is_fed]).to_numpy()
    return is_on


def live(net: Any, kind: str, chosen: Any = True) -> list[Element]:
    """Returns the chosen elements of a table that are in service."""
    chosen = is_live(net, kind) & np.asarray(chosen, bool)
    return list(compress(elements_of(net[kind], kind), chosen)) if chosen.any() else []


def is_slack(net: Any, kind: str) -> Bools:
    return (
        flag(net[kind], "slack") if kind == "gen" else np.full(len(net[kind]), kind == "ext_grid")
    )


def is_controllable(net: Any, kind: str) -> Bools:
    """Returns whether an OPF may change each element's active power."""
    return is_slack(net, kind) | flag(net[kind], "controllable", kind == "gen")


def set_points(table: Any) -> tuple[Floats, Floats]:
    """Returns each element's MW and Mvar in a power flow."""
    scaling = column(table, "scaling", 1)
    return column(table, "p_mw", 0) * scaling, column(table, "q_mvar", 0) * scaling


def bus_numbers(net: Any) -> Ints:
    """Returns the number of each bus, and then of each three-winding transformer's star point."""
    return np.append(net.bus.index, net.bus.index.max() + 1 + np.arange(len(net.trafo3w)))
