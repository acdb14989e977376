"""Has pandapower compute the per-unit values of its branches, and each bus's load and shunt."""

import copy
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from ...arrays import Complexes, Floats
from ..assembly import column
from .tables import (
    BRANCHES,
    ELEMENTS,
    FLEXIBLE,
    UNITS,
    blank_net,
    is_controllable,
    is_live,
    set_points,
)

_UNSET: dict[str, dict[str, float]] = {
    "line": {"g_us_per_km": 0, "df": 1},
    "trafo": {"leakage_resistance_ratio_hv": 0.5, "leakage_reactance_ratio_hv": 0.5, "df": 1},
    "impedance": {"gf_pu": 0, "gt_pu": 0, "bt_pu": 0},
}
"""The values of optional columns that pandapower computes with, where they are NaN."""
_REFERENCE = {"p_mw": 0.0, "slack_weight": 0.0, "slack": True, "in_service": True}
_REFERENCE |= dict.fromkeys(("vm_pu", "sn_mva", "scaling"), 1.0)
_ROUNDING = 1e-9
_WARD = ["bus", "ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "in_service"]


def per_unit_case(net: Any) -> dict[str, Any]:
    """Returns pandapower's internal case, with a row for each bus, star point and branch.

    Switches are removed and all buses and branches put in service, so none is merged or dropped.
    Generators are left out.
    """
    import pandas as pd

    whole = copy.copy(net)
    for name, table in net.items():
        if name in ELEMENTS:
            whole[name] = table.copy()
        elif isinstance(table, pd.DataFrame) and len(table) and not name.endswith("_table"):
            whole[name] = blank_net().get(name, table)[:0].copy()
    if not net.xward.empty:
        whole.ward = pd.concat([net.ward, net.xward[_WARD]], ignore_index=True)
        whole.ward = whole.ward.astype({"bus": int, "in_service": bool})
    if drawn := list(dcline_ends(net)):
        ends = pd.DataFrame(drawn, columns=["bus", "p_mw"])
        loads = [net.load, ends.assign(q_mvar=0.0, scaling=1.0, in_service=True)]
        whole.load = pd.concat(loads, ignore_index=True)
    for kind in ("switch", "xward", "dcline", *UNITS):
        whole[kind] = whole[kind][:0]
    for kind in ("bus", *BRANCHES):
        whole[kind]["in_service"] = True
        for key, usual in _UNSET.get(kind, {}).items():
            whole[kind][key] = column(whole[kind], key, usual)
    # Make every bus a reference, since pandapower never drops those.
    whole.gen = pd.DataFrame({"bus": net.bus.index, **_REFERENCE})
    to_ppc = import_module("pandapower.converter.pypower.to_ppc").to_ppc
    return to_ppc(whole, init="flat", mode="pf", check_connectivity=False)


def bus_loads(
    net: Any, case: dict[str, Any], without_flexible: bool
) -> tuple[Complexes, Complexes]:
    """Returns each bus's load in MVA, and the part that is storage, generation, a ward or DC line.

    If `without_flexible`, neither holds the controllable loads and storage.
    """
    size = len(case["bus"])

    def at_buses(kind: str, chosen: Any, mw: Floats, mvar: Floats) -> Complexes:
        total, chosen = np.zeros(size, complex), chosen & is_live(net, kind)
        at = net.bus.index.get_indexer(net[kind].bus.to_numpy()[chosen])
        np.add.at(total, at, (mw + 1j * mvar)[chosen])
        return total

    load = case["bus"][:, 2] + 1j * case["bus"][:, 3]
    for kind in FLEXIBLE if without_flexible else ():
        flexible = at_buses(kind, is_controllable(net, kind), *set_points(net[kind]))
        is_all = np.isclose(load, flexible, rtol=_ROUNDING, atol=0)
        load = np.where(is_all, 0, load - flexible)
    is_held = ~(is_controllable(net, "storage") & without_flexible)
    other = at_buses("storage", is_held, *set_points(net.storage))
    for kind in ("ward", "xward"):
        other += at_buses(kind, True, *(column(net[kind], key, 0) for key in ("ps_mw", "qs_mvar")))
    table = net.asymmetric_sgen
    for phase in "abc":
        given = (column(table, key, 0) for key in (f"p_{phase}_mw", f"q_{phase}_mvar"))
        scaling = column(table, "scaling", 1)
        other -= at_buses("asymmetric_sgen", True, *(each * scaling for each in given))
    for bus, mw in dcline_ends(net):
        other[net.bus.index.get_loc(bus)] += mw
    return load, other


def dcline_ends(net: Any) -> Iterator[tuple[int, float]]:
    """Yields the two buses of each DC line in service, with the MW that it draws there."""
    for row in net.dcline[is_live(net, "dcline")].itertuples():
        sent_mw = abs(row.p_mw)
        sender, receiver = (row.from_bus, row.to_bus)[:: 1 if row.p_mw > 0 else -1]
        yield sender, sent_mw
        yield receiver, row.loss_mw - sent_mw * (1 - row.loss_percent / 100)
