"""Validates a pandapower network, and reports errors under its own table and column names."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Bools
from ...network.network import Element
from ...network.notes import Cell, Data
from ..assembly import Assembly, column, is_number
from .tables import (
    ASYMMETRIC,
    BRANCHES,
    BUS_COLUMNS,
    COSTS,
    ELEMENTS,
    FLEXIBLE,
    UNITS,
    WINDINGS,
    blank_net,
    flag,
    is_controllable,
    is_live,
)

_OPTIONAL_NUMBER = re.compile(
    r"(min|max)_(p_mw|q_mvar|vm_pu|loading_percent)|leakage_\w+_ratio_hv"
    r"|tap2?_(pos|neutral|step_percent|step_degree)"
)
_OPTIONAL_FLAGS = ("controllable", "tap_dependent_impedance", "tap_dependency_table")
_TRUE_BY_DEFAULT = re.compile(r"\w+\.in_service|gen\.controllable")
_EVERYWHERE = "in_service p_mw q_mvar scaling"
_NEEDED = {
    "bus": "vn_kv",
    "switch": "closed",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree "
    "parallel",
    "trafo3w": "pfe_kw i0_percent shift_mv_degree shift_lv_degree tap_at_star_point "
    + " ".join(f"sn_{w}_mva vn_{w}_kv vk_{w}_percent vkr_{w}_percent" for w in WINDINGS),
    "impedance": "rft_pu xft_pu bf_pu sn_mva",
    "shunt": "step",
    "ward": "ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "ps_mw qs_mvar pz_mw qz_mvar",
    "motor": "pn_mech_mw loading_percent efficiency_percent cos_phi",
    "dcline": "loss_percent loss_mw",
    **dict.fromkeys(ASYMMETRIC, "p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar"),
    "gen": "vm_pu slack",
    "ext_grid": "vm_pu",
    "poly_cost": "element cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
    "pwl_cost": "element",
}
"""The columns that need a value. Elsewhere, NaN is how pandapower leaves a value unset."""
_DIVISOR = re.compile(r"sn_(\w+_)?mva|vn_(\w+_)?kv|parallel|efficiency_percent|cos_phi")
_PLACEHOLDERS = {
    r"vk_\w*percent": 100,
    rf"{_DIVISOR.pattern}|length_km|x_ohm_per_km|xft_pu|vm_pu|scaling": 1,
    "element": -1,
}
"""What replaces a needed value, if not 0. They let pandapower compute, and no study reads them."""
_STRUCTURAL = ("in_service", "closed", "slack")
_CONCERNS = {
    r"\w+_cost\.(element|cp\w+)": Data.COSTS,
    r"(load|storage)\.(controllable|m.._p_mw)": Data.FLEXIBLE_LOADS,
    r"dcline\.max_p_mw": Data.DISPATCHED_DEVICES,
    r"(ext_grid|s?gen)\.m.._p_mw|s?gen\.controllable": Data.OUTPUT_LIMITS,
    r"(ext_grid|s?gen)\.m.._q_mvar|\w+\.(id_q_\w+|reactive_\w+)": Data.REACTIVE_LIMITS,
    r"\w+\.(max_loading_percent|max_i_ka|df|in_ka)": Data.RATINGS,
    r"line\.r_ohm_per_km|impedance\.rft_pu": Data.RESISTANCES,
    r"\w+\.shift_\w*degree": Data.ANGLES,
    r"line\.(length_km|x_ohm_per_km)|impedance\.xft_pu|switch\.z_ohm"
    r"|trafo(3w)?\.(vkr?_\w*percent|vn_\w+|id_characteristic_table"
    r"|tap2?_(pos|neutral|step_\w+|at_star_point|depend\w+))": Data.REACTANCES,
    r"\w+\.(q[sz]?_(._)?mvar|(m.._)?vm_pu|c_nf_per_km|g_us_per_km|[gb][ft]_pu|pfe_kw|i0_percent"
    r"|leakage_\w+)|motor\.cos_phi": Data.AC,
    r"shunt\.(vn_kv|step_dependency_table|id_characteristic_table)": Data.BASIC,
}
"""The data that each `table.column` becomes. Any other is basic if it is needed, else unused."""
_CELLS = {
    "bus": ("buses", {"min_vm_pu": "min_voltage_pu", "max_vm_pu": "max_voltage_pu"}),
    "gen": (
        "generators",
        {f"{end}_p_mw": f"{end}_mw" for end in ("min", "max")}
        | {f"{end}_q_mvar": f"{end}_mvar" for end in ("min", "max")}
        | {"vm_pu": "voltage_pu"},
    ),
    "branch": (
        "branches",
        {"r_ohm_per_km": "r_pu", "rft_pu": "r_pu", "x_ohm_per_km": "x_pu", "xft_pu": "x_pu"}
        | dict.fromkeys(("max_i_ka", "max_loading_percent", "df", "in_ka"), "rating_mw"),
    ),
}
"""For each table of an Assembly, the columns that become exactly one value of a Network."""


class Problem(NamedTuple):
    """An error in a row of a table. It is structural if it `concerns` None."""

    element: Element
    key: str
    text: str
    concerns: Data | None

    def cell(self, built: Assembly) -> Cell | None:
        """Returns the one value that stands in for the bad one, if there is such a value."""
        for name, (table, columns) in _CELLS.items():
            if self.key in columns:
                rows = [
                    at for at, e in enumerate(built.elements[name]) if e[:2] == self.element[:2]
                ]
                if len(rows) == 1 and self.element.kind not in FLEXIBLE:
                    return Cell(table, rows[0], columns[self.key])
        return None


def problems_of(net: Any) -> Iterator[Problem]:
    """Yields the errors in the net, and puts a placeholder in each bad cell that is not structural.

    It also converts numbers and flags that are stored as objects, which pandapower cannot use.
    """
    for kind in (*ELEMENTS, *COSTS):
        if len(net[kind]) == 0:
            net[kind] = blank_net()[kind].copy()
        else:
            yield from _of_rows(net, kind)
            yield from _of_cells(net, kind)
    yield from _of_resistances(net)
    yield from _of_switches(net)


def flagged(net: Any, kind: str, is_bad: Bools, key: str, cause: str) -> Iterator[Problem]:
    """Yields a problem with this column for each bad row. `{}` in `cause` is the cell."""
    if not is_bad.any():
        return
    table, concerns = net[kind], _concerns(net, kind, key)
    cells = table[key].tolist() if key in table else [None] * len(table)
    for row in np.flatnonzero(is_bad).tolist():
        element = Element(kind, table.index[row])
        yield Problem(element, key, f"{element}: {key} {cause.format(cells[row])}", concerns[row])


def _needed(kind: str) -> list[str]:
    return f"{_EVERYWHERE} {_NEEDED.get(kind, '')}".split()


def _of_rows(net: Any, kind: str) -> Iterator[Problem]:
    table = net[kind]
    # Nothing refers to a cost by its index.
    for at in table.index[table.index.duplicated()] if kind in ELEMENTS else ():
        yield Problem(Element(kind, at), "", f"{kind} {at} is listed twice", None)
    for key in filter(table.__contains__, BUS_COLUMNS):
        is_known = table[key].isin(net.bus.index)
        for at, bus in table[key][~is_known].items():
            yield Problem(Element(kind, at), key, f"{kind} {at}: unknown {key} {bus}", None)
        if is_known.all():
            table[key] = table[key].astype(int)


def _of_cells(net: Any, kind: str) -> Iterator[Problem]:
    table, blank, needed = net[kind], blank_net()[kind], _needed(kind)
    for key in [each for each in table.columns if each not in BUS_COLUMNS]:
        usual = blank[key].dtype.kind if key in blank else "O"
        is_flag = usual == "b" or key in _OPTIONAL_FLAGS
        if not (is_flag or usual in "fiu" or _OPTIONAL_NUMBER.fullmatch(str(key))):
            continue
        cells = table[key]
        is_given = cells.notna().to_numpy()
        if key in needed:
            yield from flagged(net, kind, ~is_given, key, "is NaN")
        if is_flag and cells.dtype != bool:
            # As a flag, any text would be true, even "false".
            is_bad = is_given & ~cells.astype(object).isin([0, 1]).to_numpy()
            if cells.dtype.kind in "fiu":
                table[key], is_bad = (cells != 0).where(is_given), np.zeros_like(is_bad)
            yield from flagged(net, kind, is_bad, key, "is {!r}, not true or false")
            table[key] = flag(table, key, bool(_TRUE_BY_DEFAULT.fullmatch(f"{kind}.{key}")))
        elif not is_flag:
            yield from _of_numbers(net, kind, key, key in needed)


def _of_numbers(net: Any, kind: str, key: str, is_needed: bool) -> Iterator[Problem]:
    table = net[kind]
    if (cells := table[key]).dtype.kind not in "fiub":
        is_valid = np.array([is_number(each) for each in cells], bool)
        yield from flagged(net, kind, ~is_valid & cells.notna(), key, "is {!r}, not a number")
        table[key] = cells.astype(object).where(is_valid, np.nan).astype(float)
    is_divisor = is_needed and _DIVISOR.fullmatch(key)
    if is_divisor or (kind, key) == ("trafo", "df"):
        is_bad = column(table, key, 1) <= 0
        yield from flagged(net, kind, is_bad, key, "is {:g}, not positive")
        table[key] = table[key].mask(is_bad, 1)
    if is_needed and table[key].hasnans:
        matches = (each for name, each in _PLACEHOLDERS.items() if re.fullmatch(name, key))
        table[key] = table[key].fillna(next(matches, 0))


def _of_resistances(net: Any) -> Iterator[Problem]:
    """Finds the short-circuit voltages that leave a transformer no real reactance."""
    for kind, side in (("trafo", ""), *(("trafo3w", f"_{side}") for side in WINDINGS)):
        table, key, whole = net[kind], f"vkr{side}_percent", f"vk{side}_percent"
        is_bad = np.abs(column(table, key, 0)) > np.abs(column(table, whole, np.inf))
        if is_bad.any():
            yield from flagged(net, kind, is_bad, key, f"is {{:g}}, more than {whole}")
            table.loc[is_bad, key] = 0


def _of_switches(net: Any) -> Iterator[Problem]:
    switched = {code: kind for kind, code in BRANCHES.items()} | {"b": "bus"}
    table = net.switch
    for at, code, element in zip(table.index, table.et, table.element, strict=True):
        if code not in switched or element not in net[switched[code]].index:
            cause = f"there is no {switched.get(code, code)} {element}"
            yield Problem(Element("switch", at), "element", f"switch {at}: {cause}", None)


def _concerns(net: Any, kind: str, key: str) -> list[Data | None]:
    """Returns the data that this column becomes, for each row."""
    table = net[kind]
    if key in _STRUCTURAL:
        return [None] * len(table)
    matches = (data for name, data in _CONCERNS.items() if re.fullmatch(name, f"{kind}.{key}"))
    data = next(matches, Data.BASIC if key in _needed(kind) else Data.UNUSED)
    is_on = is_live(net, kind)
    is_open = is_unused = is_set_point = np.zeros(len(table), bool)
    if kind in (*UNITS, *FLEXIBLE):
        is_free = is_controllable(net, kind)
        if re.fullmatch("m.._p_mw" if kind == "gen" else "m.._(p_mw|q_mvar)", key):
            is_unused = ~is_free
        elif key in ("p_mw", "scaling") and kind in UNITS:
            is_set_point = is_free
    if kind in BRANCHES and net.switch.empty:
        is_open, is_on = ~is_on, np.ones_like(is_on)
    elif kind in ("line", "trafo"):
        switches = net.switch[(net.switch.et == BRANCHES[kind]) & ~flag(net.switch, "closed")]
        is_open = table.index.isin(switches.element)
    choices = Data.UNUSED, data | Data.OPEN_BRANCHES, Data.SET_POINTS, data
    return [
        choices[at] for at in np.select([is_unused | ~is_on, is_open, is_set_point], [0, 1, 2], 3)
    ]
