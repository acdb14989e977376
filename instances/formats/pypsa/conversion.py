"""Converts one snapshot of a PyPSA network."""

import re
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError, list_some, raise_if_any
from ...network.network import Element, Network
from ..assembly import Assembly, column, converting

_BASE_MVA = 100.0
TAKEN = {
    "buses": "Bus",
    "lines": "Line",
    "transformers": "Transformer",
    "generators": "Generator",
    "loads": "Load",
    "shunt_impedances": "ShuntImpedance",
    "links": "Link",
    "storage_units": "StorageUnit",
    "stores": "Store",
}
_HELD = ("links", "storage_units", "stores")
_LEFT_OUT = ("processes", "global_constraints")
_OVER_TIME = ("ramp_limit_up", "ramp_limit_down", "e_sum_min", "e_sum_max")
_NEEDED = {
    "buses": ("v_nom",),
    "lines": ("x", "r", "s_nom", "s_max_pu"),
    "transformers": ("x", "r", "s_nom", "s_max_pu"),
    "generators": ("p_nom", "p_min_pu", "p_max_pu", "marginal_cost"),
    "loads": ("p_set", "q_set"),
}


def from_pypsa(network: Any, snapshot: Any = None, name: str | None = None) -> Network:
    """Converts one snapshot of a PyPSA network to a Network, on a base of 100 MVA.

    Bus names become the bus numbers if all are whole numbers. Otherwise buses are numbered from 1.
    Links and storage are held at their `p_set`.

    Parameters
    ----------
    network : pypsa.Network
        The network to convert. It is not changed.
    snapshot : optional
        One of `network.snapshots`. By default the first.
    name : str, optional
        The network's name in messages and results. By default `network.name`, or else "pypsa".

    Returns
    -------
    Network
        Its `left_out` lists what was ignored or simplified.

    Raises
    ------
    InputError
        If the network is invalid, has scenarios, or lacks the snapshot.
    """
    name = name or network.name or "pypsa"
    if getattr(network, "has_scenarios", False):
        raise InputError(f"{name}: has scenarios; take one with get_scenario")
    if snapshot is not None and snapshot not in network.snapshots:
        raise InputError(f"{name}: has no snapshot {snapshot}, only {list_some(network.snapshots)}")
    with converting("PyPSA", name):
        return _Converter(network, snapshot, name).network()


class _Converter:
    def __init__(self, given: Any, snapshot: Any, name: str) -> None:
        self._built = Assembly(name, _BASE_MVA)
        self._snapshot = given.snapshots[0] if snapshot is None else snapshot
        if snapshot is None and len(given.snapshots) > 1:
            count = len(given.snapshots)
            self._built.note(f"only the first of its {count} snapshots is taken, {self._snapshot}")
        raise_if_any(_repeated_names(given, name) + _unknown_buses(given, name))
        self._given, self._own = given, type(given)()
        # PyPSA cannot copy a whole network that holds a solver model, so copy table by table.
        for kind in ("line_types", "transformer_types", *TAKEN):
            setattr(self._own, kind, getattr(given, kind).copy())
        self._own.calculate_dependent_values()
        names = given.buses.index.astype(str)
        is_numbered = all(re.fullmatch("0|[1-9][0-9]{0,14}", each) for each in names)
        numbers = map(int, names) if is_numbered else range(1, len(names) + 1)
        self._number = dict(zip(given.buses.index, numbers, strict=True))

    def network(self) -> Network:
        raise_if_any(self._gaps())
        for kind in _LEFT_OUT:
            if (table := getattr(self._given, kind, None)) is not None:
                self._built.note(f"its {kind.replace('_', ' ')} are left out", table.index)
        for kind in _HELD:
            self._built.note("these are held at their p_set, or else at 0", self._labels(kind))
        self._add_buses()
        self._add_generators()
        self._add_branches("lines")
        self._add_branches("transformers")
        points = self._own.buses[["x", "y"]].to_numpy(float)
        is_geographic = bool((np.abs(points) <= [180, 90]).all())
        self._built.positions = points
        network = self._built.network(is_geographic=is_geographic)
        # An island without a slack bus uses its first generator, as in PyPSA's power flow.
        return network.with_references(network.stations())

    def _gaps(self) -> list[str]:
        return [
            f"{self._built.file}: {label}: {key} is NaN"
            for kind, keys in _NEEDED.items()
            for key in keys
            for label in self._labels(
                kind, np.isnan(self._values(kind, key)) & self._is_active(kind)
            )
        ]

    def _at_buses(self, kind: str, values: Floats, key: str = "bus") -> Floats:
        """Sums `values` of the active elements by bus, skipping any with no bus under `key`."""
        at = self._own.buses.index.get_indexer(getattr(self._own, kind)[key])
        counts = self._is_active(kind) & (at >= 0)
        return np.bincount(at[counts], values[counts], len(self._own.buses)).astype(float)

    def _held_mw(self) -> Floats:
        """Returns the power that links and storage draw at each bus."""
        sent_mw = self._values("links", "p_set", 0)
        drawn_mw = self._at_buses("links", sent_mw, "bus0")
        for port in self._own.links.filter(regex=r"^bus[1-9]\d*$"):
            share = self._values("links", "efficiency" + port[3:] * (port != "bus1"), 1)
            drawn_mw -= self._at_buses("links", share * sent_mw, port)
        for kind in _HELD[1:]:
            drawn_mw -= self._at_buses(
                kind, self._values(kind, "sign") * self._values(kind, "p_set", 0)
            )
        return drawn_mw

    def _values(self, kind: str, key: str, default: float = np.nan) -> Floats:
        """Returns an attribute of each element, taken at the snapshot if it varies in time."""
        static = getattr(self._own, kind)
        values = column(static, key, default)
        series = getattr(self._given, f"{kind}_t").get(key)
        if series is not None and not series.empty:
            varying = series.loc[self._snapshot].reindex(static.index).to_numpy(float)
            values = np.where(static.index.isin(series.columns), varying, values)
        return values if np.isnan(default) else np.where(np.isnan(values), default, values)

    def _is_active(self, kind: str) -> Any:
        is_active = self._values(kind, "active", 1) > 0
        if len(self._given.investment_periods):
            period, built = self._snapshot[0], self._values(kind, "build_year", -np.inf)
            is_active &= (built <= period) & ~(built + self._values(kind, "lifetime") <= period)
        return is_active

    def _labels(self, kind: str, chosen: Any = slice(None)) -> list[Element]:
        return [Element(TAKEN[kind], str(each)) for each in getattr(self._own, kind).index[chosen]]

    def _buses_of(self, kind: str, key: str = "bus") -> list[int]:
        return [self._number[each] for each in getattr(self._own, kind)[key]]

    def _capacity(self, kind: str, key: str) -> Floats:
        """Returns the capacities. An extendable element has its optimised one, if there is one."""
        is_extendable = self._values(kind, f"{key}_extendable", 0) > 0
        solved = self._values(kind, f"{key}_opt", 0)
        is_solved = any(self._own.generators.p_nom_opt) or solved.any()
        taken = f"{key}_opt" if is_solved else key
        self._built.note(f"these are not extended past {taken}", self._labels(kind, is_extendable))
        return np.where(is_extendable & is_solved, solved, self._values(kind, key))

    def _add_buses(self) -> None:
        buses = self._own.buses

        def drawn(kind: str, key: str) -> Floats:
            return -self._at_buses(kind, self._values(kind, "sign") * self._values(kind, key))

        units = self._own.generators[self._is_active("generators")]
        is_slack = buses.index.isin(units.bus[units.control == "Slack"])
        is_pv = buses.index.isin(units.bus[units.control == "PV"])
        self._built.add(
            "bus",
            self._labels("buses"),
            BUS_I=list(self._number.values()),
            BUS_TYPE=np.select([is_slack, is_pv], [3, 2], 1),
            PD=drawn("loads", "p_set") + self._held_mw(),
            QD=drawn("loads", "q_set"),
            GS=drawn("shunt_impedances", "g_pu"),
            BS=drawn("shunt_impedances", "b_pu"),
            BASE_KV=buses.v_nom,
            VMAX=np.nan_to_num(self._values("buses", "v_mag_pu_max"), posinf=1.1),
            VMIN=np.where((least := self._values("buses", "v_mag_pu_min")) > 0, least, 0.9),
        )
        other = ~buses.carrier.isin(["AC", "DC", ""]).to_numpy()
        self._built.note("these count as electric buses", self._labels("buses", other))

    def _add_generators(self) -> None:
        def values(key: str, default: float = np.nan) -> Floats:
            return self._values("generators", key, default)

        units, built, sign = self._own.generators, self._built, values("sign")
        size_mw = self._capacity("generators", "p_nom")
        shares = np.array([values("p_min_pu"), values("p_max_pu")])
        least, most = np.sort(sign * shares * np.where(shares == 0, 0, size_mw), axis=0)
        mvar, regulates = sign * values("q_set", 0), (units.control != "PQ").to_numpy()
        set_points = self._values("buses", "v_mag_pu_set", 1)
        built.add(
            "gen",
            self._labels("generators"),
            GEN_BUS=self._buses_of("generators"),
            PG=sign * values("p_set", 0),
            QG=mvar,
            QMAX=np.where(regulates, np.inf, mvar),
            QMIN=np.where(regulates, -np.inf, mvar),
            VG=set_points[self._own.buses.index.get_indexer(units.bus)],
            GEN_STATUS=self._is_active("generators"),
            PMAX=most,
            PMIN=least,
        )
        costs = values("marginal_cost_quadratic", 0) / sign**2, values("marginal_cost") / sign
        built.costs = [[2, 0, 0, 3, *each, 0] for each in zip(*costs, strict=True)]
        is_timed = np.isfinite([values(key) for key in _OVER_TIME]).any(axis=0)
        for what, chosen in (
            ("these are always on, though committable", values("committable", 0) > 0),
            ("limits on ramps and energy are left out", is_timed),
            ("p_set holds only in a power flow, and not in a study", values("p_set", 0) != 0),
        ):
            built.note(what, self._labels("generators", chosen))

    def _add_branches(self, kind: str) -> None:
        table, built = getattr(self._own, kind), self._built
        rating_mw = self._capacity(kind, "s_nom") * self._values(kind, "s_max_pu")
        tap = self._values(kind, "tap_ratio", 1)
        # Between DC buses, the resistances determine the flows.
        is_dc = (self._own.buses.carrier[table.bus0] == "DC").to_numpy()
        reactance = np.where(is_dc, table.r_pu_eff, table.x_pu_eff) * _BASE_MVA / tap
        # A tap at the to end equals its inverse at the from end, with the same linear flow.
        scale = np.where(self._values(kind, "tap_side", 0) == 1, tap**2, 1)
        built.add(
            "branch",
            self._labels(kind),
            F_BUS=self._buses_of(kind, "bus0"),
            T_BUS=self._buses_of(kind, "bus1"),
            BR_R=table.r_pu * _BASE_MVA * scale,
            BR_X=reactance * scale,
            BR_B=table.b_pu / _BASE_MVA / scale,
            RATE_A=np.where(rating_mw == 0, np.inf, rating_mw),
            TAP=tap / scale * (kind == "transformers"),
            SHIFT=self._values(kind, "phase_shift", 0),
            BR_STATUS=self._is_active(kind),
        )
        has_angles = np.isfinite([self._values(kind, f"v_ang_{end}") for end in ("min", "max")])
        for what, chosen in (
            ("a capacity of 0 counts as no limit", rating_mw == 0),
            ("these DC lines count as AC ones, with r as their reactance", is_dc),
            ("the shunt conductance g is left out", table.g_pu.to_numpy() != 0),
            ("angle limits are left out", has_angles.any(axis=0)),
        ):
            built.note(what, self._labels(kind, chosen))


def _repeated_names(network: Any, name: str) -> list[str]:
    indexes = {label: getattr(network, kind).index for kind, label in TAKEN.items()}
    return [
        f"{name}: {label} {element} is listed twice"
        for label, index in indexes.items()
        for element in index[index.duplicated()]
    ]


def _unknown_buses(network: Any, name: str) -> list[str]:
    return [
        f"{name}: {label} {element}: unknown {key} '{bus}'"
        for kind, label in TAKEN.items()
        for key, buses in getattr(network, kind).filter(["bus", "bus0", "bus1"]).items()
        for element, bus in buses[~buses.isin(network.buses.index)].items()
    ]
