"""Checks an operating point by an independent AC power flow, which shares no search code."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ...instances.arrays import Bools, Complexes, Floats, Ints
from ...instances.network.network import Branches, Buses, Generators, Network
from ...instances.network.tolerances import per_unit_tolerance_factor

TOLERANCE_PU = 1e-6
_MISMATCH_PU, _MAX_ITERATIONS = 1e-8, 20


@dataclass(frozen=True)
class OperatingPoint:
    """The controls and transfers of one state, as arrays in the row order of the network's tables.

    `wheeled_mva` is injected at each bus. `share` is the fraction of each branch in service.
    """

    share: Floats
    added_x_pu: Floats
    output_mw: Floats
    set_point_pu: Floats
    wheeled_mva: Complexes
    rating_mva: Floats | None = None
    """In place of the network's own ratings."""


class CheckedState:
    def __init__(self, network: Network, point: OperatingPoint) -> None:
        self._network, self._point = network, point
        self._factor = per_unit_tolerance_factor(network)
        self.power_tolerance_mva = TOLERANCE_PU * self._factor * network.base_mva
        buses, lines, self._units = network.buses, network.branches, network.live_generators()
        self._rows = rows = np.intersect1d(network.live_branches(), np.flatnonzero(point.share))
        self._start, self._end = (buses.positions(b[rows]) for b in (lines.from_bus, lines.to_bus))
        self._unit_bus, size = (
            buses.positions(network.generators.bus[self._units]),
            len(buses.number),
        )
        ends = self._start, self._end
        joins = sparse.coo_array((np.ones(len(rows)), ends), shape=(size, size))
        self.island: Ints = connected_components(joins, directed=False)[1]
        self.is_lit: Bools = np.isin(self.island, self.island[self._unit_bus])
        self._tap = lines.tap[rows] * np.exp(1j * np.radians(lines.shift_deg[rows]))
        impedance = lines.r_pu[rows] + 1j * (lines.x_pu + point.added_x_pu)[rows]
        self._series = point.share[rows] / impedance
        self._half_charging = 0.5j * point.share[rows] * lines.charging_pu[rows]
        # Currents are linear in voltages, so 1 p.u. at each end in turn gives the admittances.
        every, shunts = np.arange(size), (buses.shunt_mw + 1j * buses.shunt_mvar) / network.base_mva
        entries = np.concatenate([*self._currents(1, 0), *self._currents(0, 1), shunts])
        into = np.concatenate([*ends, *ends, every])
        by = np.concatenate([self._start, self._start, self._end, self._end, every])
        self._matrix = sparse.csr_array((entries, (into, by)), shape=(size, size))
        self._others_mva = (
            point.wheeled_mva - (buses.load_mw + 1j * buses.load_mvar) * buses.in_service
        )

    def solve(self, start: Complexes | None = None) -> Complexes | None:
        """Returns the voltages, by Newton's method in rectangular form, or None if it fails.

        The default start is flat.
        """
        size = len(self.island)
        held = np.zeros(size)
        held[self._unit_bus] = self._point.set_point_pu[self._units]
        voltage = np.ones(size, complex) if start is None else start
        voltage = np.where(held > 0, held * voltage / np.abs(voltage), voltage)
        is_free = self.is_lit.copy()
        is_free[self.references()] = False
        free, is_pv = np.flatnonzero(np.tile(is_free, 2)), held > 0
        wanted = (self._others_mva + self._by_bus(self._point.output_mw)) / self._network.base_mva
        rounding = 2e-15 * np.abs(self._matrix.diagonal()).max()
        for _ in range(_MAX_ITERATIONS):
            current = self._matrix @ voltage
            short = wanted - voltage * current.conj()
            residual = np.append(
                short.real, np.where(is_pv, held**2 - np.abs(voltage) ** 2, short.imag)
            )
            if np.abs(residual[free]).max(initial=0) < _MISMATCH_PU * self._factor + rounding:
                return voltage
            own, other = (
                sparse.diags_array(current.conj()),
                sparse.diags_array(voltage) @ self._matrix.conj(),
            )
            power = sparse.hstack([own + other, 1j * (own - other)])
            squares = sparse.hstack(
                [sparse.diags_array(2 * is_pv * v) for v in (voltage.real, voltage.imag)]
            )
            jacobian = sparse.vstack(
                [power.real, sparse.diags_array(1.0 - is_pv) @ power.imag + squares]
            )
            step = np.zeros(2 * size)
            try:
                step[free] = splu(jacobian.tocsc()[free][:, free]).solve(residual[free])
            except RuntimeError:
                return None
            voltage = voltage + step[:size] + 1j * step[size:]
        return None

    def breaches(self, start: Complexes | None = None) -> Iterator[str]:
        for bus in np.flatnonzero(~self.is_lit & (self._others_mva != 0)):
            name = self._network.buses.name(bus)
            yield f"{name} is cut off from every generator, with its load or transfer"
        if (voltage := self.solve(start)) is None:
            yield "the power flow has no solution"
            return
        yield from self._at_buses(voltage)
        yield from self._on_branches(voltage)

    def flow_mva(self, voltage: Complexes) -> Floats:
        """Returns each branch's apparent power flow, at the end where it is larger."""
        start, end = voltage[self._start], voltage[self._end]
        flow = np.zeros(len(self._point.share))
        flow[self._rows] = np.abs(np.array([start, end]) * self._currents(start, end)).max(axis=0)
        return self._network.base_mva * flow

    def shortfall_mw(self, voltage: Complexes) -> Floats:
        """Returns, by bus, the power that its generators must add to their stated outputs."""
        return self.output_mva(voltage).real - self._by_bus(self._point.output_mw)

    def output_mva(self, voltage: Complexes) -> Complexes:
        """Returns, by bus, what its generators give at these voltages."""
        injected = self._network.base_mva * voltage * np.conj(self._matrix @ voltage)
        return injected - self._others_mva

    def references(self) -> Ints:
        """Returns the bus that balances each island: the file's, or that with the widest range."""
        buses, units = self._network.buses, self._network.generators
        base = self._network.base_mva
        span = self._by_bus(units.max_mw) / base - self._by_bus(units.min_mw) / base
        stations = np.unique(self._unit_bus).tolist()
        stations.sort(key=lambda bus: (bool(buses.is_reference[bus]), span[bus], -bus))
        return np.array(list({self.island[bus]: bus for bus in stations}.values()))

    def reactive_range_mvar(self) -> tuple[Floats, Floats]:
        """Returns, by bus, the least and the most that its generators may give."""
        units = self._network.generators
        return self._by_bus(units.min_mvar), self._by_bus(units.max_mvar)

    def _at_buses(self, voltage: Complexes) -> Iterator[str]:
        network, point, lit, live = self._network, self._point, self.is_lit, self._units
        buses, units, base = network.buses, network.generators, network.base_mva
        power = base * self._factor
        band = buses.min_voltage_pu[lit], buses.max_voltage_pu[lit]
        yield from _outside(
            "the voltage at", buses, np.flatnonzero(lit), np.abs(voltage[lit]), *band, 1
        )
        held, found = point.set_point_pu[live], np.abs(voltage[self._unit_bus])
        yield from _outside("the voltage at", units, live, found, held, held, 1)
        outputs = point.output_mw[live], units.min_mw[live], units.max_mw[live]
        yield from _outside("the MW of", units, live, *outputs, power)

        stations = np.unique(self._unit_bus)
        output = self.output_mva(voltage)[stations]
        sums = point.output_mw, units.min_mvar, units.max_mvar
        stated, least, most = (self._by_bus(each)[stations] for each in sums)
        yield from _outside(
            "the MW that balance", buses, stations, output.real, stated, stated, power
        )
        yield from _outside("the Mvar at", buses, stations, output.imag, least, most, power)

    def _on_branches(self, voltage: Complexes) -> Iterator[str]:
        lines, rows = self._network.branches, self._rows
        power = self._network.base_mva * self._factor
        start, end = voltage[self._start], voltage[self._end]
        loading = self.flow_mva(voltage)[rows]
        own = self._point.rating_mva
        rating = (lines.rating_mw if own is None else own)[rows] * self._point.share[rows]
        yield from _outside("the MVA on", lines, rows, loading, 0 * loading, rating, power)
        angles = (
            np.angle(start / end, deg=True),
            lines.min_angle_deg[rows],
            lines.max_angle_deg[rows],
        )
        yield from _outside("the angle across", lines, rows, *angles, np.degrees(1))

    def _currents(self, start: Complexes | int, end: Complexes | int) -> Complexes:
        """Returns the currents into both ends of an ideal transformer followed by a pi section."""
        behind = start / self._tap
        through = self._series * (behind - end)
        into_from = (through + self._half_charging * behind) / self._tap.conj()
        return np.array([into_from, self._half_charging * end - through])

    def _by_bus(self, by_generator: Floats) -> Floats:
        return np.bincount(self._unit_bus, by_generator[self._units], len(self.island)).astype(
            float
        )


def _outside(
    what: str,
    table: Buses | Generators | Branches,
    rows: Ints,
    values: Floats,
    least: Floats,
    most: Floats,
    per_unit: float,
) -> Iterator[str]:
    holds = np.maximum(least - values, values - most) <= TOLERANCE_PU * per_unit
    for at in np.flatnonzero(~holds):
        name = table.name(rows[at])
        yield f"{what} {name}: {values[at]:.8g}, outside {least[at]:.8g} to {most[at]:.8g}"
