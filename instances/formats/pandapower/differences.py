"""Warns of what a pandapower network holds that no study takes as pandapower does.

Where pandapower's OPF and its power flow disagree, the reader follows the power flow.
"""

from typing import Any

import numpy as np

from ...arrays import Bools
from ...network.notes import Data
from ..assembly import Assembly, column
from .tables import (
    ASYMMETRIC,
    BRANCHES,
    COSTS,
    ELEMENTS,
    FLEXIBLE,
    flag,
    is_controllable,
    is_live,
    is_slack,
    live,
    set_points,
)

_ABOUT_OTHERS = ("measurement", "group", "output_writer", "substation", "loadcases")
_CHARGED = ("line", "trafo", "trafo3w")
_MODEL_OPTIONS = {
    "calculate_voltage_angles": True,
    "check_connectivity": True,
    "consider_line_temperature": False,
    "distributed_slack": False,
    "enforce_p_lims": False,
    "enforce_q_lims": False,
    "neglect_open_switch_branches": False,
    "switch_rx_ratio": 2,
    "tdpf": False,
    "trafo3w_losses": "hv",
    "trafo_loading": "current",
    "trafo_model": "t",
}
"""The options of `runpp` that change its model and not only its solver, with their defaults."""


def note_left_out(net: Any, built: Assembly, holds_loads: bool) -> None:
    """Warns of the elements and attributes that are left out or simplified."""
    note = built.note
    note("the voltage source within these is left out", live(net, "xward"))
    note("these are held at their p_mw, with no Mvar", live(net, "dcline"), Data.HELD_DEVICES)
    for name, table in net.items():
        is_data = name.startswith(("res_", "_")) or name.endswith(("_table", "geodata"))
        is_data |= name in _ABOUT_OTHERS or "characteristic" in name
        if hasattr(table, "columns") and name not in (*ELEMENTS, *COSTS) and not is_data:
            note(f"the table '{name}' is left out, with rows", table.index[is_live(net, name)])
    for name in FLEXIBLE:
        is_free = is_controllable(net, name)
        is_unstated = name == "storage" and "controllable" not in net[name]
        note("these are held at their p_mw", live(net, name, is_free & holds_loads | is_unstated))
    loads = net.load[is_live(net, "load")]
    built.note_negative_loads(live(net, "load"), loads.bus, set_points(loads)[0])
    for name in ASYMMETRIC:
        note("these count as balanced", live(net, name))
    varies = net.load.filter(like="const_").fillna(0).astype(bool).any(axis=1)
    note("these count as loads of constant power", live(net, "load", varies))
    for name, key in (("line", "g_us_per_km"), ("trafo", "pfe_kw"), ("trafo3w", "pfe_kw")):
        # The AC studies count it, but MATPOWER's tables have no column for it.
        note(f"{key} is left out", live(net, name, column(net[name], key, 0) != 0), Data.UNUSED)
    note("max_i_ka is NaN, so these have no limit", live(net, "line", net.line.max_i_ka.isna()))
    there, back = (net.impedance[[f"r{way}_pu", f"x{way}_pu"]].values for way in ("ft", "tf"))
    uneven = live(net, "impedance", (there != back).any(axis=1))
    note("these have their from-to impedance both ways", uneven)
    _note_ac_data(net, built)
    _note_switches_and_taps(net, built)


def note_unlike_opf(net: Any, built: Assembly) -> None:
    """Warns of what the studies that do not switch take otherwise than pandapower."""
    note, gen, sgen = built.note, net.gen, net.sgen
    is_held = ~flag(gen, "controllable", True)
    what = "these slacks keep their range, where pandapower's OPF holds them at p_mw"
    note(what, live(net, "gen", is_held & is_slack(net, "gen")), Data.OUTPUT_LIMITS)
    is_scaled = ~is_controllable(net, "gen") & (set_points(gen)[0] != column(gen, "p_mw", 0))
    what = "these give p_mw times scaling, where pandapower's OPF ignores the scaling"
    note(what, live(net, "gen", is_scaled), Data.OUTPUT_LIMITS)
    for key, concerns in (("p_mw", Data.OUTPUT_LIMITS), ("q_mvar", Data.REACTIVE_LIMITS)):
        value = column(sgen, key, 0)
        is_beyond = value < column(sgen, f"min_{key}", -np.inf)
        is_beyond |= value > column(sgen, f"max_{key}", np.inf)
        what = f"these keep their {key}, where pandapower's OPF clips it to their limits"
        note(what, live(net, "sgen", is_beyond & ~is_controllable(net, "sgen")), concerns)
    pinned = live(net, "ext_grid", ~flag(net.ext_grid, "controllable")) + live(net, "gen", is_held)
    note("only fixed_voltages holds these at vm_pu, as pandapower's OPF does", pinned, Data.AC)
    switch = net.switch
    is_coupler = (switch.et == "b").to_numpy() & flag(switch, "closed")
    what = "z_ohm has R/X = 2 as in pandapower's power flow, where its DC OPF takes 0.5"
    note(what, live(net, "switch", is_coupler & (column(switch, "z_ohm", 0) > 0)), Data.DC)
    half_open = [each for kind in _CHARGED for each in live(net, kind, _is_half_open(net, kind))]
    note("these are open at one end only, but draw no charging current", half_open, Data.AC)


def _note_ac_data(net: Any, built: Assembly) -> None:
    for key, usual in (("min_vm_pu", 0.9), ("max_vm_pu", 1.1)):
        unset = live(net, "bus", np.isnan(column(net.bus, key, np.nan)))
        what = f"{key} is {usual} by default, where pandapower's OPF has no limit"
        built.note(what, unset, Data.AC)
    options = net.get("user_pf_options") or {}
    changed = [key for key, usual in _MODEL_OPTIONS.items() if options.get(key, usual) != usual]
    built.note(
        "these user_pf_options are left out", (f"{k}={options[k]}" for k in changed), Data.AC
    )
    dead = net.bus.index[~is_live(net, "bus")]
    hanging = live(net, "line", net.line.from_bus.isin(dead) != net.line.to_bus.isin(dead))
    built.note("these end at a bus out of service, and draw no charging current", hanging, Data.AC)


def _note_switches_and_taps(net: Any, built: Assembly) -> None:
    switch = net.switch
    is_rated = (switch.et != "b").to_numpy() & (column(switch, "in_ka", 0) > 0)
    what = "in_ka of a switch on a line or transformer is no limit"
    built.note(what, live(net, "switch", is_rated), Data.RATINGS)
    for kind in ("trafo", "trafo3w"):
        table = net[kind]
        if flag(table, "tap_dependency_table").any():
            positions = table.groupby("id_characteristic_table").tap_pos.transform("nunique")
            what = "these share a tap table, of which pandapower reads one position for all"
            built.note(what, live(net, kind, positions > 1), Data.REACTANCES)


def _is_half_open(net: Any, kind: str) -> Bools:
    """Returns whether each branch has a shunt admittance, and is open at exactly one end."""
    table, switch = net[kind], net.switch
    opened = switch[(switch.et == BRANCHES[kind]) & ~flag(switch, "closed")]
    if kind == "trafo3w":  # its hv winding has the iron losses
        opened = opened[opened.bus.to_numpy() == table.hv_bus[opened.element].to_numpy()]
    ends = opened.groupby("element").bus.nunique()
    shunts = [
        column(table, key, 0) for key in ("c_nf_per_km", "g_us_per_km", "i0_percent", "pfe_kw")
    ]
    return table.index.isin(ends.index[ends == 1]) & np.any(shunts, axis=0)
