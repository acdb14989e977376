"""Validates a pandapower network, and reports errors under its own table and column names."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import import_module
from typing import Any

from ..assembly import is_number

_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
_LIMIT = re.compile("(min|max)_(p_mw|q_mvar|vm_pu|loading_percent)")
_EVERYWHERE = "in_service p_mw q_mvar scaling"
_NEEDED = {
    "bus": "vn_kv",
    "switch": "closed",
    "line": "length_km r_ohm_per_km x_ohm_per_km c_nf_per_km parallel",
    "trafo": "sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent shift_degree "
    "parallel",
    "trafo3w": "pfe_kw i0_percent shift_mv_degree shift_lv_degree tap_at_star_point "
    + " ".join(f"sn_{w}_mva vn_{w}_kv vk_{w}_percent vkr_{w}_percent" for w in ("hv", "mv", "lv")),
    "impedance": "rft_pu xft_pu bf_pu sn_mva",
    "shunt": "step",
    "ward": "ps_mw qs_mvar pz_mw qz_mvar",
    "xward": "ps_mw qs_mvar pz_mw qz_mvar",
    "gen": "vm_pu slack",
    "ext_grid": "vm_pu",
    "poly_cost": "element cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
}
"""The columns that need a value. Elsewhere, NaN is how pandapower leaves a value unset."""


def problems_of(net: Any, kinds: Iterable[str], switched: dict[str, str]) -> Iterator[str]:
    """Yields the errors in these tables. `switched` maps each `switch.et` code to its table."""
    for kind in kinds:
        yield from (f"{kind} {each}" for each in _of_table(net, kind))
    for at, code, element in zip(net.switch.index, net.switch.et, net.switch.element, strict=True):
        if code not in switched or element not in net[switched[code]].index:
            yield f"switch {at}: there is no {switched.get(code, code)} {element}"


def restore_types(net: Any, kinds: Iterable[str]) -> None:
    """Converts numbers and flags that are stored as objects, which pandapower cannot compute with.

    The tables must have no problems.
    """
    for kind in kinds:
        table, blank = net[kind], _blank_net()[kind]
        for key in table.select_dtypes(exclude=["number", "bool"]).columns:
            usual = blank[key].dtype.kind if key in blank else "O"
            if usual in "fiu" or _LIMIT.fullmatch(key):
                numbers = table[key].where(table[key].notna(), float("nan")).astype(float)
                is_whole = usual != "f" and key in blank and (numbers % 1 == 0).all()
                table[key] = numbers.astype(int) if is_whole else numbers
            elif usual == "b" and table[key].notna().all():
                table[key] = table[key].astype(bool)


@cache
def _blank_net() -> Any:
    """Returns an empty net, for its column types. It is slow to create, so it is cached."""
    return import_module("pandapower").create_empty_network()


def _of_table(net: Any, kind: str) -> Iterator[str]:
    table, blank = net[kind], _blank_net()[kind]
    yield from (f"{at} is listed twice" for at in table.index[table.index.duplicated()])
    for key in filter(table.__contains__, _BUS_COLUMNS):
        for at, bus in table[key][~table[key].isin(net.bus.index)].items():
            yield f"{at}: unknown {key} {bus}"
    for key in filter(table.__contains__, f"{_EVERYWHERE} {_NEEDED.get(kind, '')}".split()):
        yield from (f"{at}: {key} is NaN" for at in table.index[table[key].isna()])
    for key in table.select_dtypes(exclude=["number", "bool"]).columns.difference(_BUS_COLUMNS):
        usual, cells = blank[key].dtype.kind if key in blank else "O", table[key].dropna().items()
        if usual == "b" or key == "controllable":
            # As a flag, any text would be true, even "false".
            yield from (
                f"{at}: {key} is {c!r}, not true or false" for at, c in cells if c not in (0, 1)
            )
        elif usual in "fiu" or _LIMIT.fullmatch(key):
            yield from (
                f"{at}: {key} is {c!r}, not a number" for at, c in cells if not is_number(c)
            )
