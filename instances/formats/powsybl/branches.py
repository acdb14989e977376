"""Converts pypowsybl's lines, transformers and switches to branches in per unit."""

from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Bools, Complexes, Floats, Ints
from ...network.network import Element
from ...network.notes import Data
from ..assembly import Assembly
from .buses import BusTable
from .tables import elements_of, table_of

_NO_IMPEDANCE_PU = 1e-8
"""Below this, pypowsybl's load flows take an impedance as zero."""
_DIGITS = 12
"""Rounding to these decimals gives back a file's values after their way through ohms."""
_SIDES = {1: "ONE", 2: "TWO", 3: "THREE", "": "NONE"}
_ENDLESS = 1e20


class _End(NamedTuple):
    """One end of some branches: the row of its bus, its state, its rating and its shunt."""

    row: Ints
    is_connected: Bools
    rating_mva: Floats
    shunt_siemens: Complexes


class BranchTable:
    """Adds the branches to an assembly."""

    def __init__(self, given: Any, built: Assembly, buses: BusTable) -> None:
        self._given, self._built, self._buses = given, built, buses
        limits = given.get_loading_limits().reset_index()
        self._limits = limits[(limits.acceptable_duration == -1) & (limits.value < _ENDLESS)]

    def add_lines(self) -> None:
        lines = table_of(self._given, "lines")
        start, end = (self._end(lines, side, f"g{side} b{side}") for side in (1, 2))
        self._add_lines(elements_of(lines, "line"), start, end, _complex(lines, "r x"))

    def add_transformers(self) -> None:
        table = table_of(self._given, "2_windings_transformers")
        self._add_windings(elements_of(table, "transformer"), table, "", self._end(table, 2))

    def add_three_winding_transformers(self) -> None:
        """Adds a bus at each star point, and a branch to it for each winding."""
        table, buses = table_of(self._given, "3_windings_transformers"), self._buses
        is_live = np.any([buses.is_connected(table, side) for side in (1, 2, 3)], axis=0)
        stars = elements_of(table, "transformer", "star point")
        rows = buses.add_inner(stars, buses.rows(table, 1), table.rated_u0.to_numpy(), is_live)
        for side in (1, 2, 3):
            windings = elements_of(table, "transformer", f"winding {side}")
            is_connected = buses.is_connected(table, side)
            self._add_windings(windings, table, side, _inner(rows, is_connected))
        self._built.note(
            "each winding is a branch to a star point",
            elements_of(table, "transformer"),
            Data.BASIC,
        )

    def add_boundary_lines(self) -> Any:
        """Adds the tie lines, and a branch to a bus of its own for each unpaired boundary line.

        Returns the table of the latter, with the `row` of that bus.
        """
        halves, ties = table_of(self._given, "boundary_lines"), table_of(self._given, "tie_lines")
        one, two = (halves.loc[ties[f"boundary_line{side}_id"]] for side in (1, 2))
        start, end = (self._end(each, "", "g b") for each in (one, two))
        ohms = _complex(one, "r x") + _complex(two, "r x")
        self._add_lines(elements_of(ties, "tie line"), start, end, ohms)
        lone = halves[~halves.paired.to_numpy(bool)]
        start = self._end(lone, "", "g b")
        ends = elements_of(lone, "boundary line", "boundary")
        rows = self._buses.add_inner(ends, start.row, self._buses.kv(start.row), start.is_connected)
        end = _inner(rows, start.is_connected)
        self._add_lines(elements_of(lone, "boundary line"), start, end, _complex(lone, "r x"))
        return lone.assign(row=rows)

    def add_switches(self) -> None:
        """Adds the switches between buses. Those between nodes are part of a bus."""
        switches, levels = (
            table_of(self._given, "switches"),
            table_of(self._given, "voltage_levels"),
        )
        table = switches[
            levels.topology_kind[switches.voltage_level_id].to_numpy() == "BUS_BREAKER"
        ]
        start, end = (self._buses.numbers(self._buses.rows(table, side)) for side in (1, 2))
        is_closed = ~table.open.to_numpy(bool)
        elements = elements_of(table, "switch")
        self._built.add("branch", elements, F_BUS=start, T_BUS=end, BR_STATUS=is_closed)

    def _end(self, table: Any, side: int | str, shunt: str = "") -> _End:
        rows = self._buses.rows(table, side)
        limits = self._limits[self._limits.side == _SIDES[side]]
        rating_mva = np.full(len(table), np.inf)
        mva_per_ampere = np.sqrt(3) * self._buses.kv(rows) / 1000
        for kind, own in limits.groupby("type"):
            values = own.groupby("element_id").value.min().reindex(table.index).to_numpy(float)
            rating_mva = np.fmin(rating_mva, values * (mva_per_ampere if kind == "CURRENT" else 1))
        siemens = _complex(table, shunt) if shunt else np.zeros(len(table), complex)
        return _End(rows, self._buses.is_connected(table, side), rating_mva, siemens)

    def _add_lines(self, elements: list[Element], start: _End, end: _End, ohms: Complexes) -> None:
        """Adds lines. One between two nominal voltages has two exact forms, with equal DC flows.

        It is a line with a tap at the ratio of those voltages. Or it has no tap, and shunts that
        stand for it: these cancel the ones that pypowsybl adds to a line given in per unit.
        """
        base, start_kv, end_kv = self._built.base_mva, *map(self._buses.kv, (start.row, end.row))
        series = np.divide(1, ohms, out=np.zeros_like(ohms), where=ohms != 0)
        tapped = np.array([start.shunt_siemens, end.shunt_siemens]) * end_kv**2 / base
        plain = np.array(
            [
                (near.shunt_siemens * near_kv + series * (near_kv - far_kv)) * near_kv / base
                for near, near_kv, far_kv in ((start, start_kv, end_kv), (end, end_kv, start_kv))
            ]
        )
        has_tap = np.abs(tapped).sum(axis=0) < np.abs(plain).sum(axis=0)
        tap = np.where(has_tap, end_kv / start_kv, 1)
        impedance_pu = ohms * base / (start_kv * end_kv * tap)
        self._add(elements, start, end, impedance_pu, np.where(has_tap, tapped, plain), tap, 0)

    def _add_windings(self, elements: list[Element], table: Any, own: int | str, end: _End) -> None:
        """Adds an ideal transformer, a shunt and an impedance, in that order, at their taps."""
        start = self._end(table, own or 1)
        start_kv, end_kv = self._buses.kv(start.row), self._buses.kv(end.row)
        base_ohms = end_kv**2 / self._built.base_mva
        impedance_pu = _complex(table, f"r{own}_at_current_tap x{own}_at_current_tap") / base_ohms
        shunt_pu = _complex(table, f"g{own}_at_current_tap b{own}_at_current_tap") * base_ohms
        tap = end_kv / start_kv / table[f"rho{own}"].to_numpy(float)
        shunts_pu = np.array([shunt_pu, np.zeros_like(shunt_pu)])
        self._add(elements, start, end, impedance_pu, shunts_pu, tap, -table[f"alpha{own}"])

    def _add(
        self,
        elements: list[Element],
        start: _End,
        end: _End,
        impedance_pu: Complexes,
        shunts_pu: Complexes,
        tap: Floats,
        shift_deg: Any,
    ) -> None:
        impedance_pu = np.where(np.abs(impedance_pu) < _NO_IMPEDANCE_PU, 0, impedance_pu)
        near, far = shunts_pu.round(_DIGITS)
        self._built.add(
            "branch",
            elements,
            F_BUS=self._buses.numbers(start.row),
            T_BUS=self._buses.numbers(end.row),
            BR_R=impedance_pu.real,
            BR_X=impedance_pu.imag,
            BR_B=(near + far).imag,
            F_G=near.real,
            F_B=(near - far).imag / 2,
            T_G=far.real,
            T_B=(far - near).imag / 2,
            RATE_A=np.minimum(start.rating_mva, end.rating_mva).round(_DIGITS // 2),
            TAP=tap.round(_DIGITS),
            SHIFT=shift_deg,
            BR_STATUS=start.is_connected & end.is_connected,
        )
        is_charged = (start.is_connected != end.is_connected) & ((near != 0) | (far != 0))
        what = "these are open at one end, so they count as open at both and draw no charging"
        self._built.note(what, compress(elements, is_charged), Data.AC)


def _inner(rows: Ints, is_connected: Bools) -> _End:
    return _End(rows, is_connected, np.full(len(rows), np.inf), np.zeros(len(rows), complex))


def _complex(table: Any, names: str) -> Complexes:
    real, imaginary = (table[name].to_numpy(float) for name in names.split())
    return real + 1j * imaginary
