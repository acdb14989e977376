"""Converts a pandapower network, with its switches. A bus's index becomes its number."""

import copy
import json
import re
from dataclasses import replace
from importlib import import_module
from itertools import compress
from typing import Any

import numpy as np

from ...arrays import Bools, Floats
from ...errors import list_some, raise_if_any
from ...network.network import Network
from ..assembly import Assembly, column, converting
from .problems import problems_of, restore_types
from .units import UNITS, add_units, elements_of

# In the order of pandapower's internal branch table, each with its `switch.et` code.
_BRANCHES = {"line": "l", "trafo": "t", "trafo3w": "t3", "impedance": ""}
_WINDINGS = ("hv", "mv", "lv")
_LOADS = ("load", "motor", "storage", "ward", "shunt", "asymmetric_load", "asymmetric_sgen")
_TAKEN = {"bus", "switch", "poly_cost", "pwl_cost", *_BRANCHES, *_LOADS, *UNITS}
_ABOUT_OTHERS = ("measurement", "group", "output_writer", "substation", "loadcases")
_CONDUCTANCES = re.compile(": (pfe_kw|g_us_per_km) is left out: ")
_SWITCH_PU = 1e-6
"""The reactance of a bus-bus switch, so that a power flow of the written network converges."""


def from_pandapower(net: Any, name: str | None = None) -> Network:
    """Converts a pandapower network to a Network.

    Each bus keeps its index as its number. Buses joined by closed switches without impedance are
    merged. `source.switched` holds the network before that, with bus-bus switches as branches.

    Parameters
    ----------
    net : pandapower.pandapowerNet
        The network to convert. It is not changed.
    name : str, optional
        The network's name in messages and results. By default `net.name`, or else "pandapower".

    Returns
    -------
    Network
        Its `left_out` lists what was ignored or simplified.

    Raises
    ------
    InputError
        If the network is invalid.
    """
    name = name or str(net.get("name") or "pandapower")
    with converting("pandapower", name):
        return _Converter(copy.deepcopy(net), name).network()


class _Converter:
    def __init__(self, net: Any, name: str) -> None:
        self._net, self._built = net, Assembly(name, float(net["sn_mva"]))
        kinds = "bus", "switch", "xward", "dcline", *_BRANCHES, *_LOADS, *UNITS, "poly_cost"
        switched = {code: kind for kind, code in _BRANCHES.items()} | {"b": "bus"}
        raise_if_any([f"{name}: {each}" for each in problems_of(net, kinds, switched)])
        restore_types(net, kinds)
        self._name_what_is_left_out()
        self._case, self._numbers = _per_unit(net)

    def network(self) -> Network:
        """Returns the network. `source.switched` has the version with switches as branches."""
        net, built = self._net, self._built
        self._add_buses()
        add_units(net, built)
        ends = np.hstack([*map(self._add_branches, _BRANCHES), self._add_couplers()])
        couplers = np.count_nonzero(net.switch.et == "b")
        rated_pu = np.vstack(
            [*(_rated_pu(net, kind) for kind in _BRANCHES), np.ones((couplers, 2))]
        )
        if not net.switch.empty:
            is_kept = np.concatenate([*map(self._in_service, _BRANCHES), np.ones(couplers, bool)])
            what = "no switching brings back what is out of service, so it is left out"
            built.keep_branches(is_kept, what)
            ends, rated_pu = ends[:, is_kept], rated_pu[is_kept]
        feeder = copy.deepcopy(built)
        # A valid star equivalent can have a negative resistance, which would break loss bounds.
        is_winding = np.array(
            [each.startswith("trafo3w") for each in feeder.labels["branch"]], bool
        )
        is_negative = is_winding & (feeder.column("branch", "BR_R") < 0)
        feeder.column("branch", "BR_R")[is_negative] = 0
        feeder.note("a negative resistance counts as 0", feeder.branches(is_negative))
        built.note("each winding is a branch to a star point", elements_of(net.trafo3w, "trafo3w"))
        if net.poly_cost.empty and net.pwl_cost.empty:
            built.note("it has no costs, so where they count each generator costs 1 for a MWh")
        is_coupler = np.array([each.startswith("switch") for each in built.labels["branch"]], bool)
        built.fuse(is_coupler & (built.column("branch", "BR_R") == 0))
        at_end, is_open = ends
        switches = {
            "has_switch": at_end.any(axis=1),
            "switch_at_end": at_end,
            "open_at_end": is_open,
        }
        switched = feeder.network(
            rated_voltage_pu=rated_pu, **({} if net.switch.empty else switches)
        )
        # A feeder's power flow counts the shunt conductances.
        left_out = tuple(text for text in switched.left_out if not _CONDUCTANCES.search(text))
        return built.network(switched=replace(switched, left_out=left_out))

    def _name_what_is_left_out(self) -> None:
        net, note = self._net, self._built.note
        note("the voltage source within these is left out", elements_of(net.xward, "xward"))
        for row in net.xward.itertuples():
            amounts = row.ps_mw, row.qs_mvar, row.pz_mw, row.qz_mvar
            import_module("pandapower").create_ward(
                net, row.bus, *amounts, in_service=row.in_service
            )
        note("these are held at their p_mw, with no Mvar", elements_of(net.dcline, "dcline"))
        for row in net.dcline.itertuples():
            sent_mw = abs(row.p_mw)
            drawn_mw = sent_mw, row.loss_mw - sent_mw * (1 - row.loss_percent / 100)
            ends = (row.from_bus, row.to_bus)[:: 1 if row.p_mw > 0 else -1]
            import_module("pandapower").create_loads(net, ends, drawn_mw, in_service=row.in_service)
        net.xward, net.dcline = net.xward[:0], net.dcline[:0]
        for name, table in list(net.items()):
            is_data = name.startswith(("res_", "_")) or name.endswith(("_table", "geodata"))
            is_data |= name in _ABOUT_OTHERS or "characteristic" in name
            if hasattr(table, "columns") and name not in _TAKEN and not is_data:
                note(f"the table '{name}' is left out, with rows", table.index)
                net[name] = table[:0]
        for name in ("load", "storage"):
            flexible = net[name][column(net[name], "controllable", name == "storage") > 0]
            note("these are held at their p_mw", elements_of(flexible, name))
        for name in _LOADS[-2:]:
            note("these count as balanced", elements_of(net[name], name))
        varies = net.load.filter(like="const_").fillna(0).astype(bool).any(axis=1)
        note("these count as loads of constant power", elements_of(net.load[varies], "load"))
        for name, key in (("line", "g_us_per_km"), ("trafo", "pfe_kw"), ("trafo3w", "pfe_kw")):
            note(f"{key} is left out", elements_of(net[name][column(net[name], key, 0) != 0], name))
        unrated = elements_of(net.line[net.line.max_i_ka.isna()], "line")
        note("max_i_ka is NaN, so these have no limit", unrated)
        there, back = (net.impedance[[f"r{way}_pu", f"x{way}_pu"]].values for way in ("ft", "tf"))
        uneven = elements_of(net.impedance[(there != back).any(axis=1)], "impedance")
        note("these have their from-to impedance both ways", uneven)

    def _add_buses(self) -> None:
        """Adds the buses, and one more for the star point of each three-winding transformer."""
        net, bus = self._net, self._case["bus"]
        stars = len(net.trafo3w)
        in_service = np.append(net.bus.in_service, net.trafo3w.in_service).astype(bool)
        least, most = (
            np.append(column(net.bus, key, usual), [widest] * stars)
            for key, usual, widest in (("min_vm_pu", 0.9, 0), ("max_vm_pu", 1.1, 2))
        )
        own, threefold = elements_of(net.bus, "bus"), elements_of(net.trafo3w, "trafo3w")
        self._built.add(
            "bus",
            own + [each._replace(part="star point") for each in threefold],
            [*map(str, own), *(f"star of {each}" for each in threefold)],
            BUS_I=self._numbers,
            BUS_TYPE=np.where(in_service, 1, 4),
            **dict(zip(("PD", "QD", "GS", "BS"), bus[:, 2:6].T, strict=True)),
            BASE_KV=bus[:, 9],
            VMAX=most,
            VMIN=least,
        )
        places = [*net.bus.get("geo", [None] * len(net.bus)), *[None] * stars]
        self._built.positions = np.array(list(map(_point, places)))

    def _in_service(self, kind: str) -> Bools:
        return np.tile(self._net[kind].in_service.to_numpy(bool), 3 if kind == "trafo3w" else 1)

    def _add_branches(self, kind: str) -> Bools:
        """Adds branches, and returns which ends have a switch and which have an open one."""
        table, start = self._net[kind], len(self._built.labels["branch"])
        own, elements = elements_of(table, kind), table.index.tolist()
        switches = self._net.switch[self._net.switch.et == _BRANCHES[kind]]
        keys = switches.element.tolist()
        if kind == "trafo3w":
            own = [each._replace(part=side) for side in _WINDINGS for each in own]
            elements = [each for side in _WINDINGS for each in table[f"{side}_bus"].items()]
            keys = list(zip(keys, switches.bus.tolist(), strict=True))
        switched: dict[Any, list[int]] = {}
        for key, at in zip(keys, switches.index, strict=True):
            switched.setdefault(key, []).append(at)
        labels = [
            f"{label}, with switch {list_some(switched[each])}" if each in switched else label
            for label, each in zip(map(str, own), elements, strict=True)
        ]
        opened = {key for key, closed in zip(keys, switches.closed, strict=True) if not closed}
        rows = self._case["branch"][start : start + len(labels)].real
        start_bus, end_bus = self._numbers[rows[:, :2].astype(int)].T
        g, g_more, b_more = (
            self._case.get(f"branch_{key}", np.zeros(len(self._case["branch"])))[start:][
                : len(own)
            ].real
            for key in ("g", "g_asym", "b_asym")
        )
        self._built.add(
            "branch",
            own,
            labels,
            F_G=g / 2,
            T_G=(g + g_more) / 2,
            T_B=b_more / 2,
            F_BUS=start_bus,
            T_BUS=end_bus,
            **dict(zip(("BR_R", "BR_X", "BR_B"), rows[:, 2:5].T, strict=True)),
            RATE_A=_or_none(_rating_mva(self._net, kind)),
            TAP=rows[:, 8] * (kind != "line"),
            SHIFT=rows[:, 9],
            BR_STATUS=self._in_service(kind) & np.array([e not in opened for e in elements], bool),
        )
        places = list(zip(keys, switches.bus.tolist(), strict=True))
        ends = list(zip(elements, start_bus.tolist(), end_bus.tolist(), strict=True))
        at_end = [
            [[(each, start) in chosen, (each, end) in chosen] for each, start, end in ends]
            for chosen in (set(places), set(compress(places, ~switches.closed.to_numpy(bool))))
        ]
        return np.array(at_end, dtype=bool).reshape(2, -1, 2)

    def _add_couplers(self) -> Bools:
        """Adds each bus-bus switch as a branch, so that it can still be operated."""
        net, built = self._net, self._built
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


def _per_unit(net: Any) -> tuple[dict[str, Any], Floats]:
    """Returns pandapower's internal case for the loads and branches, and the bus numbers.

    Switches are removed and all buses and branches put in service, so none is merged or dropped.
    """
    pandapower = import_module("pandapower")
    whole = copy.deepcopy(net)
    for kind in ("switch", *UNITS):
        whole[kind] = whole[kind][:0]
    for kind in ("bus", *_BRANCHES):
        whole[kind]["in_service"] = True
    # Make every bus a reference, since pandapower never drops those.
    pandapower.create_gens(whole, whole.bus.index, p_mw=0, slack=True)
    to_ppc = import_module("pandapower.converter.pypower.to_ppc").to_ppc
    case = to_ppc(whole, init="flat", mode="pf", check_connectivity=False)
    stars = net.bus.index.max() + 1 + np.arange(len(net.trafo3w))
    return case, np.append(net.bus.index, stars)


def _rating_mva(net: Any, kind: str) -> Floats:
    """Returns the rating of each branch of this kind, or zero for no limit."""
    table = net[kind]
    share = column(table, "max_loading_percent", 100) / 100
    share *= column(table, "df", 1) * column(table, "parallel", 1)
    if kind == "line":
        kv = net.bus.vn_kv[table.from_bus].to_numpy(float)
        return share * np.sqrt(3) * kv * column(table, "max_i_ka", 0)
    if kind == "trafo3w":
        return np.concatenate([share * column(table, f"sn_{side}_mva", 0) for side in _WINDINGS])
    return share * column(table, "sn_mva", 0) * (kind == "trafo")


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


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y, *_ = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan
