"""The branches of a pandapower network, with their ratings and their switches."""

from itertools import compress
from typing import Any

import numpy as np

from ...arrays import Bools, Floats
from ...errors import list_some
from ...network.notes import Data
from ..assembly import Assembly, column
from .tables import BRANCHES, WINDINGS, bus_numbers, elements_of

_SWITCH_PU = 1e-6
"""The reactance of a bus-bus switch, so that a power flow of the written network converges."""


def add_branches(net: Any, built: Assembly, case: dict[str, Any]) -> dict[str, Any]:
    """Adds the branches and bus-bus switches, and returns the fields of a Source about them."""
    ends = np.hstack(
        [*(_add_kind(net, built, case, k) for k in BRANCHES), _add_couplers(net, built)]
    )
    couplers = np.count_nonzero(net.switch.et == "b")
    rated_pu = np.vstack([*(_rated_pu(net, kind) for kind in BRANCHES), np.ones((couplers, 2))])
    if net.switch.empty:
        return {"rated_voltage_pu": rated_pu}
    is_kept = np.concatenate([*(_in_service(net, k) for k in BRANCHES), np.ones(couplers, bool)])
    what = "no switching brings back what is out of service, so it is left out"
    built.keep_branches(is_kept, what)
    at_end, is_open = ends[:, is_kept]
    return {
        "rated_voltage_pu": rated_pu[is_kept],
        "has_switch": at_end.any(axis=1),
        "switch_at_end": at_end,
        "open_at_end": is_open,
    }


def is_kind(built: Assembly, kind: str) -> Bools:
    return np.array([each.kind == kind for each in built.elements["branch"]], bool)


def assumed_ratings(net: Any, built: Assembly) -> Bools:
    """Returns whether each branch has a rating that pandapower's OPF lacks, and warns of those."""
    unlimited = {
        (kind, at)
        for kind in ("line", "trafo", "trafo3w")
        for at in net[kind].index[np.isnan(column(net[kind], "max_loading_percent", np.nan))]
    }
    is_listed = np.array([each[:2] in unlimited for each in built.elements["branch"]], bool)
    is_rated, is_switch = np.isfinite(built.column("branch", "RATE_A")), is_kind(built, "switch")
    is_closed = built.column("branch", "BR_STATUS") > 0
    for what, chosen in (
        ("these are rated without max_loading_percent", is_listed),
        ("these are rated by in_ka", is_switch),
    ):
        named = compress(built.elements["branch"], chosen & is_rated & is_closed)
        built.note(f"{what}, where pandapower's OPF has no limit", named, Data.DC | Data.RATINGS)
    return (is_listed | is_switch) & is_rated


def _in_service(net: Any, kind: str) -> Bools:
    return np.tile(net[kind].in_service.to_numpy(bool), 3 if kind == "trafo3w" else 1)


def _add_kind(net: Any, built: Assembly, case: dict[str, Any], kind: str) -> Bools:
    """Adds branches, and returns which ends have a switch and which have an open one."""
    table, start = net[kind], len(built.labels["branch"])
    own, elements = elements_of(table, kind), table.index.tolist()
    switches = net.switch[net.switch.et == BRANCHES[kind]]
    keys = switches.element.tolist()
    if kind == "trafo3w":
        own = [each._replace(part=side) for side in WINDINGS for each in own]
        elements = [each for side in WINDINGS for each in table[f"{side}_bus"].items()]
        keys = list(zip(keys, switches.bus.tolist(), strict=True))
    switched: dict[Any, list[int]] = {}
    for key, at in zip(keys, switches.index, strict=True):
        switched.setdefault(key, []).append(at)
    labels = [
        f"{label}, with switch {list_some(switched[each])}" if each in switched else label
        for label, each in zip(map(str, own), elements, strict=True)
    ]
    opened = {key for key, closed in zip(keys, switches.closed, strict=True) if not closed}
    rows = case["branch"][start : start + len(labels)].real
    start_bus, end_bus = bus_numbers(net)[rows[:, :2].astype(int)].T
    g, g_more, b_more = (
        case.get(f"branch_{key}", np.zeros(len(case["branch"])))[start:][: len(own)].real
        for key in ("g", "g_asym", "b_asym")
    )
    built.add(
        "branch",
        own,
        labels,
        F_G=g / 2,
        T_G=(g + g_more) / 2,
        T_B=b_more / 2,
        F_BUS=start_bus,
        T_BUS=end_bus,
        **dict(zip(("BR_R", "BR_X", "BR_B"), rows[:, 2:5].T, strict=True)),
        RATE_A=_or_none(_rating_mva(net, kind)),
        TAP=rows[:, 8] * (kind != "line"),
        SHIFT=rows[:, 9],
        BR_STATUS=_in_service(net, kind) & np.array([e not in opened for e in elements], bool),
    )
    places = list(zip(keys, switches.bus.tolist(), strict=True))
    ends = list(zip(elements, start_bus.tolist(), end_bus.tolist(), strict=True))
    at_end = [
        [[(each, start) in chosen, (each, end) in chosen] for each, start, end in ends]
        for chosen in (set(places), set(compress(places, ~switches.closed.to_numpy(bool))))
    ]
    return np.array(at_end, dtype=bool).reshape(2, -1, 2)


def _add_couplers(net: Any, built: Assembly) -> Bools:
    """Adds each bus-bus switch as a branch, so that it can still be operated."""
    table = net.switch[net.switch.et == "b"]
    kv = net.bus.vn_kv[table.bus].to_numpy(float)
    impedance_pu = column(table, "z_ohm", 0) * built.base_mva / kv**2
    built.add(
        "branch",
        elements_of(table, "switch"),
        F_BUS=table.bus,
        T_BUS=table.element,
        BR_R=impedance_pu * 2 / np.sqrt(5),  # pandapower's R/X of 2
        BR_X=np.where(impedance_pu > 0, impedance_pu / np.sqrt(5), _SWITCH_PU),
        RATE_A=_or_none(np.sqrt(3) * kv * column(table, "in_ka", 0)),
        BR_STATUS=table.closed,
    )
    is_open = np.tile(~table.closed.to_numpy(bool)[:, None], 2)
    return np.array([np.ones_like(is_open), is_open])


def _rating_mva(net: Any, kind: str) -> Floats:
    """Returns the rating of each branch of this kind, or zero for no limit."""
    table = net[kind]
    if kind == "impedance":
        return column(table, "sn_mva", 0)
    share = column(table, "max_loading_percent", 100) / 100
    share *= column(table, "df", 1) * column(table, "parallel", 1)
    if kind == "line":
        kv = net.bus.vn_kv[table.from_bus].to_numpy(float)
        return share * np.sqrt(3) * kv * column(table, "max_i_ka", 0)
    if kind == "trafo3w":
        return np.concatenate([share * column(table, f"sn_{side}_mva", 0) for side in WINDINGS])
    return share * column(table, "sn_mva", 0)


def _or_none(rating_mva: Floats) -> Floats:
    return np.where(rating_mva == 0, np.inf, rating_mva)


def _rated_pu(net: Any, kind: str) -> Floats:
    """Returns the rated voltage at each branch end. A winding's may differ from its bus's."""
    table = net[kind]

    def winding(side: str) -> Floats:
        bus_kv = net.bus.vn_kv[table[f"{side}_bus"]].to_numpy(float)
        return table[f"vn_{side}_kv"].to_numpy(float) / bus_kv

    if kind == "trafo":
        return np.column_stack([winding("hv"), winding("lv")])
    if kind == "trafo3w":
        # A star point is not a terminal, and a rated voltage of 0 allows any current there.
        star = np.zeros(len(table))
        ends = (winding("hv"), star), (star, winding("mv")), (star, winding("lv"))
        return np.vstack([np.column_stack(each) for each in ends])
    return np.ones((len(table), 2))
