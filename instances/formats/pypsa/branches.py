"""Converts PyPSA's lines and transformers, with the per-unit values that PyPSA computes."""

from copy import deepcopy
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Bools, Floats, Ints
from ...network.notes import Data
from ..tools import imported
from .tables import BRANCHES, Capacity, Snapshot, Table

# The attributes of a standard type that PyPSA's impedances depend on.
_OF_TYPE = {
    "lines": {
        Data.RESISTANCES: "r_per_length",
        Data.REACTANCES: "x_per_length",
        Data.AC: "c_per_length f_nom",
    },
    "transformers": {
        Data.RATINGS: "s_nom",
        Data.REACTANCES: "vsc vscr tap_side tap_neutral tap_step",
        Data.AC: "pfe i0",
        Data.ANGLES: "phase_shift",
    },
}


@cache
def _empty_network(pypsa: Any) -> Any:
    """Creating one takes ten times as long as copying it."""
    return pypsa.Network()


class Grid:
    """The lines and transformers of a network, and the islands that they form."""

    def __init__(self, snapshot: Snapshot, base_kv: Floats) -> None:
        self._snapshot = snapshot
        # A network of its own takes the values that PyPSA computes, so the user's is not changed.
        own = deepcopy(_empty_network(imported("pypsa", snapshot.built.file)))
        own.c.buses.static = snapshot.buses.static.assign(v_nom=base_kv)
        self._lines = _Branches(snapshot, "lines", own, 0)
        self._transformers = _Branches(snapshot, "transformers", own, self._lines.exists.sum())
        self._kinds = self._lines, self._transformers
        own.calculate_dependent_values()
        for kind in self._kinds:
            kind.take_computed(own)

        self._ends = np.hstack([kind.ends for kind in self._kinds])
        is_live = np.concatenate([kind.exists & kind.table.is_active for kind in self._kinds])
        links = sparse.coo_array(
            (is_live[is_live], tuple(self._ends[:, is_live])), shape=(len(base_kv),) * 2
        )
        self.island: Ints = connected_components(links, directed=False)[1]
        """A label for each bus's island, which PyPSA calls a sub-network."""
        self.is_unrated = self._has_no_capacity()
        """Whether the network was made for a power flow only, so that no capacity was given."""

    def add(self, bus_numbers: Ints) -> None:
        # The carrier of an island is that of its first bus.
        first = np.unique(self.island, return_index=True)[1][self.island]
        carrier = self._snapshot.buses.texts("carrier")[first]
        for kind in self._kinds:
            kind.add(bus_numbers, carrier[kind.ends[0]], self.is_unrated)
        if self._snapshot.period is None:
            self._warn_of_open_loops()

    def sizes(self) -> dict[str, Floats]:
        """Returns the capacity of each line and transformer: NaN if it has no row or no limit."""
        sizes = {each.table.kind: (each.capacity.size, each.exists) for each in self._kinds}
        return {
            kind: np.where(exists & ~((size == 0) & self.is_unrated), size, np.nan)
            for kind, (size, exists) in sizes.items()
        }

    def rows(self) -> Bools:
        """Returns whether each line, and then each transformer, is a row of the branches."""
        return np.concatenate([each.exists for each in self._kinds])

    def _has_no_capacity(self) -> bool:
        lines, transformers = self._lines.capacity, self._transformers.capacity
        if lines.is_solved or lines.size.any() or not self._lines.exists.any():
            return False
        # A transformer needs s_nom for its impedance, even in a power flow.
        return not (transformers.size.any() and lines.is_extendable.any())

    def _warn_of_open_loops(self) -> None:
        """PyPSA's cycles hold each inactive branch that starts in the island, with no flow."""
        is_open = np.concatenate([kind.exists & ~kind.table.is_active for kind in self._kinds])
        start, end = self._ends[:, is_open]
        _, pair, count = np.unique(
            self.island[start] * len(self.island) + end, return_inverse=True, return_counts=True
        )
        is_in_loop = (self.island[start] == self.island[end]) | (count[pair] > 1)
        elements = [each for kind in BRANCHES for each in self._snapshot.tables[kind].elements()]
        self._snapshot.built.note(
            "these are open, as in lpf, though optimize holds the angle across them at 0",
            [elements[row] for row in np.flatnonzero(is_open)[is_in_loop]],
            Data.DC,
        )


class _Branches:
    """The lines, or the transformers."""

    def __init__(self, snapshot: Snapshot, kind: str, own: Any, first_row: int) -> None:
        self._snapshot, self._is_line = snapshot, kind == "lines"
        self.table = table = snapshot.tables[kind]
        self.ends = np.array([table.buses("bus0"), table.buses("bus1")])
        has_type = table.texts("type") != ""
        circuits = table.numbers("num_parallel", Data.REACTANCES, placeholder=1, where=has_type)
        is_infinite = table.static.x.isin([np.inf, -np.inf]).to_numpy()
        if not self._is_line:
            is_zero = (table.static.s_nom == 0).to_numpy() & ~table.states("s_nom", other_than=0)
            is_infinite = is_infinite | is_zero
        self.exists: Bools = ~np.where(has_type, circuits == 0, is_infinite)
        """Whether each has a circuit. One of infinite impedance is no row, so none can close it."""
        self._rows = first_row + np.cumsum(self.exists) - 1

        inputs = self._inputs(has_type & self.exists, ~has_type & self.exists)
        bus_names = snapshot.buses.static.index.to_numpy()
        own.c[kind].static = table.static.assign(
            bus0=bus_names[self.ends[0]],
            bus1=bus_names[self.ends[1]],
            type=self._known_types(own),
            num_parallel=circuits,
            **inputs,
        )

    def take_computed(self, own: Any) -> None:
        self._computed = own.c[self.table.kind].static
        nominal = self._computed.s_nom.to_numpy(float)
        self.capacity = Capacity(self._snapshot, self.table, "s_nom", nominal)

    def add(self, bus_numbers: Ints, carrier: Any, is_unrated: bool) -> None:
        table, computed, built = self.table, self._computed, self._snapshot.built
        base, exists, is_dc = built.base_mva, self.exists, carrier == "DC"
        ones = np.ones(len(exists))
        tap = ones if self._is_line else computed.tap_ratio.to_numpy(float)
        shift = 0 * ones if self._is_line else computed.phase_shift.to_numpy(float)
        # A tap at the to end equals its inverse at the from end, with the same linear flow.
        scale = ones if self._is_line else np.where(computed.tap_side == 1, tap**2, 1)
        # Between DC buses, the resistances determine the flows.
        reactance = np.where(is_dc, computed.r_pu_eff, computed.x_pu_eff) * base / tap
        per_unit = np.array(
            [
                computed.r_pu * base * scale,
                reactance * scale,
                computed.b_pu / base / scale,
                computed.g_pu / base / scale,
            ]
        )
        is_known = np.isfinite(per_unit).all(axis=0)
        table.flag("its impedance is not a number", exists & ~is_known, Data.REACTANCES)
        r_pu, x_pu, b_pu, g_pu = np.where(is_known, per_unit, [[0], [1], [0], [0]])
        size = self.capacity.size
        share = self._numbers("s_max_pu", Data.RATINGS, exists, "rating_mw", is_limit=True)
        is_unlimited = (size == 0) & is_unrated
        rating_mw = np.where((size == 0) | (share == 0), 0, size * share)
        columns = {
            "F_BUS": bus_numbers[self.ends[0]],
            "T_BUS": bus_numbers[self.ends[1]],
            "BR_R": r_pu,
            "BR_X": x_pu,
            "BR_B": b_pu,
            "F_G": g_pu / 2,
            "T_G": g_pu / 2,
            "RATE_A": np.where(is_unlimited, np.inf, rating_mw),
            "TAP": 0 * ones if self._is_line else tap / scale,
            "SHIFT": shift,
            "BR_STATUS": table.is_active,
        }
        built.add("branch", table.elements(exists), **{k: v[exists] for k, v in columns.items()})

        self.capacity.warn()
        table.warn("these have an infinite impedance and are left out", ~exists, Data.BASIC)
        for what, chosen, concerns in (
            ("a capacity of 0 counts as no limit", is_unlimited, None),
            ("these DC lines count as AC ones, with r as their reactance", is_dc, None),
            ("angle limits are left out", table.states("v_ang_min", "v_ang_max"), None),
            (
                "x sets the flows, as in lpf, though optimize takes r unless the carrier is AC",
                ~is_dc & (carrier != "AC"),
                Data.DC,
            ),
            (
                "the phase shift counts, as in lpf, though optimize leaves it out",
                shift != 0,
                Data.DC,
            ),
            (
                "the reactance is that of lpf, which the T model of pf changes slightly",
                ~np.isclose(computed.x_pu * tap, computed.x_pu_eff, rtol=1e-12, atol=0),
                Data.AC,
            ),
        ):
            table.warn(what, chosen & exists, concerns)

    def _inputs(self, has_type: Bools, has_none: Bools) -> dict[str, Floats]:
        """Returns the attributes that the impedances depend on. A type overrides most of them."""
        table = self.table
        inputs = {
            "x": self._numbers("x", Data.REACTANCES, has_none, "x_pu"),
            "r": self._numbers("r", Data.RESISTANCES, has_none, "r_pu", placeholder=0),
            "b": self._numbers("b", Data.AC, has_none, "charging_pu", placeholder=0),
        }
        if self._is_line:
            return inputs | {
                "g": table.numbers("g", Data.AC, unset=0, where=self.exists),
                "s_nom": self._numbers("s_nom", Data.RATINGS, self.exists, "rating_mw", True),
                "length": self._numbers("length", Data.REACTANCES, has_type),
            }
        tap = table.numbers("tap_ratio", Data.REACTANCES, unset=1, where=has_none)
        table.warn(
            "a tap ratio of 0 counts as 1, as in pf, though lpf and optimize take no reactance",
            has_none & (tap == 0),
            Data.DC,
        )
        return inputs | {
            "g": table.numbers("g", Data.AC, unset=0, where=has_none),
            "s_nom": self._numbers("s_nom", Data.RATINGS, has_none),
            "tap_ratio": np.where(tap == 0, 1, tap),
            "tap_side": table.numbers("tap_side", Data.REACTANCES, unset=0, where=has_none),
            "phase_shift": table.numbers("phase_shift", Data.ANGLES, unset=0, where=has_none),
            "tap_position": table.numbers("tap_position", Data.REACTANCES, where=has_type),
        }

    def _numbers(
        self,
        key: str,
        concerns: Data,
        where: Bools,
        column: str = "",
        is_limit: bool = False,
        placeholder: float = 1,
    ) -> Floats:
        cell = ("branches", self._rows, column) if column else None
        return self.table.numbers(
            key, concerns, placeholder=placeholder, is_limit=is_limit, where=where, cell=cell
        )

    def _known_types(self, own: Any) -> Any:
        """Gives `own` the standard types, and returns each branch's, or none if it is unknown."""
        table, named = self.table, np.where(self.exists, self.table.texts("type"), "")
        types: Table = self._snapshot.tables[f"{table.kind[:-1]}_types"]
        is_known = np.isin(named, types.names)
        for name in sorted(set(named[~is_known]) - {""}):
            # Every study reads ratings, which a transformer's type sets with its impedance.
            table.flag(f"unknown type '{name}'", named == name, Data.RATINGS)
        is_used = np.isin(types.names, named)
        types.is_active = np.isin(types.names, named[table.is_active])
        own.c[types.kind].static = types.static.assign(
            **{
                key: types.numbers(key, concerns, placeholder=1, where=is_used)
                for concerns, keys in _OF_TYPE[table.kind].items()
                for key in keys.split()
            }
        )
        return np.where(is_known, named, "")
