"""Has pandapower compute the per-unit values of its branches, and each bus's load and shunt."""

import copy
from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from ...arrays import Complexes
from ..assembly import column
from .tables import BRANCHES, ELEMENTS, FLEXIBLE, UNITS, is_controllable, is_live, set_points

_UNSET = {
    "line": {"g_us_per_km": 0, "df": 1},
    "trafo": {"leakage_resistance_ratio_hv": 0.5, "leakage_reactance_ratio_hv": 0.5, "df": 1},
    "impedance": {"gf_pu": 0, "gt_pu": 0, "bt_pu": 0},
}
"""The values of optional columns that pandapower computes with, where they are NaN."""
_WARD = ["bus", "ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "in_service"]


def per_unit_case(net: Any, without_flexible: bool = False) -> dict[str, Any]:
    """Returns pandapower's internal case, with a row for each bus, star point and branch.

    Switches are removed and all buses and branches put in service, so none is merged or dropped.
    Generators are left out, and so are controllable loads and storage if `without_flexible`.
    """
    import pandas as pd

    pandapower = import_module("pandapower")
    whole = copy.deepcopy(net)
    for name, table in net.items():
        is_read = name in ELEMENTS or name.endswith("_characteristic_table")
        if isinstance(table, pd.DataFrame) and not is_read:
            whole[name] = table[:0]
    if not net.xward.empty:
        whole.ward = pd.concat([net.ward, net.xward[_WARD]], ignore_index=True)
        whole.ward = whole.ward.astype({"bus": int, "in_service": bool})
    for kind in FLEXIBLE if without_flexible else ():
        whole[kind] = whole[kind][~is_controllable(net, kind)]
    if ends := list(_dcline_ends(net)):
        pandapower.create_loads(whole, *map(list, zip(*ends, strict=True)))
    for kind in ("switch", "xward", "dcline", *UNITS):
        whole[kind] = whole[kind][:0]
    for kind in ("bus", *BRANCHES):
        whole[kind]["in_service"] = True
        for key, usual in _UNSET.get(kind, {}).items():
            whole[kind][key] = column(whole[kind], key, usual)
    # Make every bus a reference, since pandapower never drops those.
    pandapower.create_gens(whole, whole.bus.index, p_mw=0, slack=True)
    to_ppc = import_module("pandapower.converter.pypower.to_ppc").to_ppc
    return to_ppc(whole, init="flat", mode="pf", check_connectivity=False)


def non_load_mva(net: Any, without_flexible: bool) -> Complexes:
    """Returns the part of each bus's load that is storage, generation, a ward or a DC line."""
    total = np.zeros(len(net.bus), complex)

    def add(kind: str, chosen: Any, mw: Any, mvar: Any) -> None:
        chosen = chosen & is_live(net, kind)
        at = net.bus.index.get_indexer(net[kind].bus[chosen])
        np.add.at(total, at, (mw + 1j * mvar)[chosen])

    add("storage", ~(is_controllable(net, "storage") & without_flexible), *set_points(net.storage))
    for kind in ("ward", "xward"):
        add(kind, True, column(net[kind], "ps_mw", 0), column(net[kind], "qs_mvar", 0))
    table = net["asymmetric_sgen"]
    for phase in "abc":
        drawn = (
            -column(table, key, 0) * column(table, "scaling", 1)
            for key in (f"p_{phase}_mw", f"q_{phase}_mvar")
        )
        add("asymmetric_sgen", True, *drawn)
    for bus, mw in _dcline_ends(net):
        total[net.bus.index.get_loc(bus)] += mw
    return total


def _dcline_ends(net: Any) -> Iterator[tuple[int, float]]:
    """Yields the two buses of each DC line in service, with the MW that it draws there."""
    for row in net.dcline[is_live(net, "dcline")].itertuples():
        sent_mw = abs(row.p_mw)
        sender, receiver = (row.from_bus, row.to_bus)[:: 1 if row.p_mw > 0 else -1]
        yield sender, sent_mw
        yield receiver, row.loss_mw - sent_mw * (1 - row.loss_percent / 100)
