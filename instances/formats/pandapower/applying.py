"""Applies a switching or a plan to a copy of the pandapower network that it was made for."""

import copy
from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np

from ...errors import InputError
from ...network.network import Branches, Element, Network
from ...network.units import Unit
from ..assembly import Assembly, column
from ..tools import converting
from .conversion import Converter
from .tables import BRANCHES, WINDINGS

_CLOCK_STEP_DEG = 30
_TWIN_COLUMNS = ("BR_R", "BR_X", "TAP", "SHIFT", "RATE_A")


def applied(
    net: Any,
    network: Network,
    opened: Iterable[int],
    closed: Iterable[int],
    built: Branches | None = None,
    struck: Iterable[int] = (),
    *,
    by_switches: bool,
) -> Any:
    """Returns a copy of a pandapower network with some branches opened, closed and built.

    Parameters
    ----------
    net : pandapower.pandapowerNet
        The network. It is not changed, and its result tables are copied as they are.
    network : Network
        What was read from `net`, with its buses merged or as `source.switched`.
    opened, closed : iterable of int
        Row indices of `network.branches`. A closed branch is put in service, with all its switches
        closed.
    built : Branches, optional
        New circuits between bus numbers, in per unit on `network.base_mva`. One that equals a
        branch of `net` is a copy of that element. Any other is a line, or else a transformer
        without charging. pandapower has no angle limits, so those are dropped.
    struck : iterable of int, optional
        Row indices of the reference buses that a fault has struck. They go out of service.
    by_switches : bool
        Whether a branch that has switches is opened by opening them all. Otherwise it is taken
        out of service. A winding of a three-winding transformer always opens by a switch, and
        gets one if it has none.

    Raises
    ------
    InputError
        If `net` lacks one of these branches or buses.
    """
    with converting("pandapower", network.file):
        changed, elements = copy.deepcopy(net), network.branches.origin.elements
        for rows, is_closed in ((opened, False), (closed, True)):
            for row in rows:
                if row >= len(elements) or elements[row].key not in net[elements[row].kind].index:
                    named = network.branches.origin.name(row, f"branch {row + 1}")
                    raise InputError(f"{network.file}: the pandapower network has no {named}")
                _operate(changed, elements[row], is_closed, by_switches)
        if built is not None and len(built.tap):
            builder = _Builder(changed, network, Converter(net, network.file).assembly(False)[0])
            for row in range(len(built.tap)):
                builder.add(built, row)
        changed.bus.loc[network.buses.number[list(struck)], "in_service"] = False
        return changed


def start_units(net: Any, started: Iterable[Unit], following: Iterable[Unit]) -> None:
    """Makes each `started` unit the slack of its island, and each `following` one no slack.

    Only a `gen` can be a slack, so a new one takes the place of any other unit.
    """
    for element in (unit.element for unit in following):
        if element and element.kind == "gen":
            net.gen.loc[element.key, "slack"] = False
    for unit in started:
        if (element := unit.element) and element.kind == "gen":
            net.gen.loc[element.key, "slack"] = True
        else:
            if element:
                net[element.kind].loc[element.key, "in_service"] = False
            limits = {"min_p_mw": unit.min_mw, "max_p_mw": unit.max_mw}
            limits |= {"min_q_mvar": unit.min_mvar, "max_q_mvar": unit.max_mvar}
            stated = {key: each for key, each in limits.items() if np.isfinite(each)}
            name = f"{element or 'unit'}, grid-forming"
            import_module("pandapower").create_gen(
                net, unit.bus, 0, slack=True, name=name, **stated
            )
        # pandapower refuses two voltages at one bus.
        net.gen.loc[net.gen.bus == unit.bus, "vm_pu"] = unit.voltage_pu


def _operate(net: Any, element: Element, is_closed: bool, by_switches: bool) -> None:
    kind, at, switch = element.kind, element.key, net.switch
    if kind == "switch":
        switch.loc[at, "closed"] = is_closed
        return
    is_own = (switch.et == BRANCHES[kind]) & (switch.element == at)
    if element.part in WINDINGS:
        bus = net[kind].at[at, f"{element.part}_bus"]
        is_own &= switch.bus == bus
        if not is_closed and not is_own.any():
            import_module("pandapower").create_switch(net, bus, at, "t3", closed=False)
            return
    uses_switches = is_own.any() and (by_switches or element.part in WINDINGS)
    if is_closed or uses_switches:
        switch.loc[is_own, "closed"] = is_closed
    if is_closed or not uses_switches:
        net[kind].loc[at, "in_service"] = is_closed


class _Builder:
    """Adds circuits to a net. `own` holds the net's branches with their full phase shifts."""

    def __init__(self, net: Any, network: Network, own: Assembly) -> None:
        self._net, self._base_mva, self._file = net, network.base_mva, network.file
        self._lines = lines = network.branches
        values = np.column_stack([own.column("branch", name) for name in _TWIN_COLUMNS])
        values[values[:, 2] == 0, 2] = 1  # a line's tap
        by_element = dict(zip(own.elements["branch"], values, strict=True))
        self._values = np.reshape([by_element[each] for each in lines.origin.elements], (-1, 5))
        # A Network lacks the vector groups, which a new circuit must match to close a loop.
        self._turns = import_module("networkx").DiGraph()
        steps = np.round((self._values[:, 3] - lines.shift_deg) / _CLOCK_STEP_DEG)
        for start, end, step in zip(lines.from_bus, lines.to_bus, steps, strict=True):
            self._join(start, end, step * _CLOCK_STEP_DEG)

    def add(self, built: Branches, row: int) -> None:
        start, end = int(built.from_bus[row]), int(built.to_bus[row])
        if unknown := [bus for bus in (start, end) if bus not in self._net.bus.index]:
            cause = f"a new circuit ends at bus {unknown[0]}, which is a star point or is missing"
            raise InputError(f"{self._file}: {cause}")
        r, x, tap, rating = (
            float(c[row]) for c in (built.r_pu, built.x_pu, built.tap, built.rating_mw)
        )
        shift = built.shift_deg[row] + self._turn(start, end)
        kv = self._net.bus.vn_kv[[start, end]].tolist()
        is_on = bool(built.in_service[row])
        if twin := self._twin(start, end, (r, x, tap, shift, rating)):
            self._copy(twin, is_on)
        elif kv[0] == kv[1] and tap == 1 and shift == 0:
            ohm = kv[0] ** 2 / self._base_mva
            import_module("pandapower").create_line_from_parameters(
                self._net,
                start,
                end,
                length_km=1,
                r_ohm_per_km=r * ohm,
                x_ohm_per_km=x * ohm,
                c_nf_per_km=1e9 * built.charging_pu[row] / ohm / (2 * np.pi * self._net.f_hz),
                max_i_ka=rating / (np.sqrt(3) * kv[0]),
                max_loading_percent=100,
                in_service=is_on,
            )
        else:
            sn_mva = rating if 0 < rating < np.inf else self._base_mva
            windings = [(start, kv[0] * tap), (end, kv[1])]
            is_step_up = kv[0] < kv[1]
            (hv_bus, hv_kv), (lv_bus, lv_kv) = reversed(windings) if is_step_up else windings
            import_module("pandapower").create_transformer_from_parameters(
                self._net,
                hv_bus,
                lv_bus,
                sn_mva,
                hv_kv,
                lv_kv,
                vkr_percent=100 * r * sn_mva / self._base_mva,
                vk_percent=100 * np.copysign(np.hypot(r, x), x) * sn_mva / self._base_mva,
                pfe_kw=0,
                i0_percent=0,
                shift_degree=-shift if is_step_up else shift,
                max_loading_percent=100 if rating < np.inf else 0,  # 0 is no limit
                in_service=is_on,
            )

    def _join(self, start: int, end: int, turn_deg: float) -> None:
        self._turns.add_edge(start, end, turn=turn_deg)
        self._turns.add_edge(end, start, turn=-turn_deg)

    def _turn(self, start: int, end: int) -> float:
        """Returns the phase shift of the vector groups between two buses, which it then joins."""
        networkx, turn = import_module("networkx"), 0.0
        self._turns.add_nodes_from((start, end))
        if networkx.has_path(self._turns, start, end):
            path = networkx.shortest_path(self._turns, start, end)
            turn = networkx.path_weight(self._turns, path, "turn")
        self._join(start, end, turn)
        return turn

    def _twin(self, start: int, end: int, values: tuple[float, ...]) -> Element | None:
        lines, (_, _, tap, shift, _) = self._lines, values
        is_parallel = (lines.from_bus == start) & (lines.to_bus == end)
        if tap == 1 and shift == 0:
            is_parallel |= (lines.from_bus == end) & (lines.to_bus == start)
        is_equal = np.isclose(self._values, values, rtol=1e-9, atol=1e-12).all(axis=1)
        twins = (lines.origin.elements[row] for row in np.flatnonzero(is_parallel & is_equal))
        return next((each for each in twins if each.kind in ("line", "trafo", "impedance")), None)

    def _copy(self, twin: Element, in_service: bool) -> None:
        import pandas as pd

        table = self._net[twin.kind]
        row = table.loc[[twin.key]].set_axis([table.index.max() + 1]).assign(in_service=in_service)
        if twin.name:
            row["name"] = f"{twin.name} (new)"
        if twin.kind != "impedance":
            row["max_loading_percent"] = column(row, "max_loading_percent", 100)
        self._net[twin.kind] = pd.concat([table, row])
