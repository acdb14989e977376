"""An AC network in per unit, and its states: intact, or with one circuit on outage."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...instances.arrays import Complexes, Floats, Ints
from ...instances.network.network import Network
from ...instances.network.tolerances import per_unit_tolerance_factor

Outage = int | None
"""The index of the branch that loses a circuit, or None for the intact network."""


class Assembly:
    """Assembles entries into a square sparse matrix with a fixed sparsity pattern."""

    def __init__(self, rows: Ints, columns: Ints, size: int, dtype: type) -> None:
        self.rows, self._columns, places = rows, columns, columns * size + rows
        self._order = np.argsort(places, kind="stable")
        distinct, self._firsts = np.unique(places[self._order], return_index=True)
        starts = np.searchsorted(distinct, size * np.arange(size + 1)).astype(np.int32)
        pattern = np.zeros(len(distinct)), (distinct % size).astype(np.int32), starts
        self._matrix = sparse.csc_matrix(pattern, shape=(size, size), dtype=dtype)

    def of(self, entries: Complexes) -> sparse.csc_matrix:
        """Refills and returns one shared matrix: creating one takes as long as a power flow."""
        np.add.reduceat(entries[self._order], self._firsts, out=self._matrix.data)
        return self._matrix

    def dense_rows(self, entries: Floats, rows: Ints) -> Floats:
        distinct, repeats = np.unique(rows, return_inverse=True)
        size = self._matrix.shape[0]
        slots = np.full(size, -1)
        slots[distinct] = np.arange(len(distinct))
        used = np.flatnonzero(slots[self.rows] >= 0)
        places = slots[self.rows[used]] * size + self._columns[used]
        sums = np.bincount(places, entries[used], len(distinct) * size).astype(float, copy=False)
        return sums.reshape(-1, size)[repeats]


class AcGrid:
    """A network as per-unit arrays, with buses and branches in the row order of their tables.

    Arrays by branch end list all from ends, then all to ends. The generators at a bus are merged
    into one station.
    """

    def __init__(
        self,
        network: Network,
        circuits: Ints,
        emergency_mva: Floats | None = None,
        holds_outputs: bool = False,
        switches_to_pq: bool = False,
    ) -> None:
        """`emergency_mva` are the ratings after an outage, by default the normal ones.

        If it `holds_outputs`, only the references may leave the file's outputs. If it
        `switches_to_pq`, a station at a Mvar limit stays there and gives up the file's set-point.
        """
        buses, lines, units = network.buses, network.branches, network.generators
        self.network, self.circuits, base = network, circuits, network.base_mva
        self.bus_count, self.branch_count = len(buses.number), len(lines.tap)
        start, end = buses.positions(lines.from_bus), buses.positions(lines.to_bus)
        self.near, self.far = np.append(start, end), np.append(end, start)
        self.load_pu: Complexes = (buses.load_mw + 1j * buses.load_mvar) * buses.in_service / base
        self.shunt_pu: Complexes = (buses.shunt_mw + 1j * buses.shunt_mvar) / base
        self.is_live = np.isin(np.arange(self.branch_count), network.live_branches())
        self.impedance_pu: Complexes = np.where(self.is_live, lines.r_pu + 1j * lines.x_pu, 1j)
        ratio = lines.tap * np.exp(1j * np.radians(lines.shift_deg))
        self.own_factor: Floats = np.append(lines.tap**-2, np.ones(self.branch_count))
        self.cross_factor: Complexes = -1 / np.append(ratio.conj(), ratio)

        self.units = network.live_generators()
        self.unit_bus = buses.positions(units.bus[self.units])
        self.is_station = np.isin(np.arange(self.bus_count), self.unit_bus)
        self.min_p_pu, self.max_p_pu = self.by_station(units.min_mw), self.by_station(units.max_mw)
        self.output_pu = self.by_station(np.clip(units.output_mw, units.min_mw, units.max_mw))
        """The file's outputs, within their limits."""
        self.holds_outputs, self.switches_to_pq = holds_outputs, switches_to_pq
        self.emergency_mva = lines.rating_mw if emergency_mva is None else emergency_mva
        self.min_q_pu = self.by_station(units.min_mvar)
        self.max_q_pu = self.by_station(units.max_mvar)
        self.set_point_pu = np.ones(self.bus_count)
        self.set_point_pu[self.unit_bus] = units.voltage_pu[self.units]
        self.tolerance_factor = per_unit_tolerance_factor(network)
        self.mismatch_pu = max(
            1e-9 * self.tolerance_factor, 1e-15 / np.abs(self.impedance_pu).min()
        )
        """The power flow tolerance. It is larger if a tiny impedance causes rounding errors."""
        self.size_pu = float(np.abs(self.load_pu).sum()) / 10 or 1.0
        """A typical power for this network, used for scaling: a tenth of its load."""

        every = np.arange(self.bus_count)
        rows = np.concatenate([self.near, self.near, every])
        columns = np.concatenate([self.near, self.far, every])
        self.admittances = Assembly(rows, columns, self.bus_count, complex)
        rows = np.tile(rows, 2)
        columns = np.append(columns, columns + self.bus_count)
        rows = np.append(rows, rows + self.bus_count)
        self.jacobian = Assembly(rows, np.tile(columns, 2), 2 * self.bus_count, float)

    def by_station(self, by_generator: Floats) -> Floats:
        return (
            np.bincount(self.unit_bus, by_generator[self.units], self.bus_count)
            / self.network.base_mva
        )

    def unit_outputs_mw(self, output_pu: Floats) -> Floats:
        """Splits each station's output among its generators, in proportion to their headroom."""
        units, base, live = self.network.generators, self.network.base_mva, self.units
        low, high = units.min_mw[live], units.max_mw[live]
        first = np.clip(units.output_mw[live], low, high)
        change = base * output_pu - np.bincount(self.unit_bus, first, self.bus_count)
        room = np.where(change[self.unit_bus] > 0, high - first, first - low).clip(1e-12, 1e12)
        outputs = np.zeros(len(units.bus))
        outputs[live] = (
            first + room * change[self.unit_bus] / np.bincount(self.unit_bus, room)[self.unit_bus]
        )
        return outputs


class AcState:
    """The topology after an outage. Each island with a generator has its own reference bus.

    Buses in any other island are de-energised, and have the island number -1.
    """

    def __init__(self, grid: AcGrid, outage: Outage) -> None:
        self.grid, self.outage, count = grid, outage, grid.branch_count
        share = grid.is_live.astype(float)
        if outage is not None:
            share[outage] -= 1 / grid.circuits[outage]
        joins = share > 0
        ends = grid.near[:count][joins], grid.far[:count][joins]
        links = sparse.coo_array((share[joins], ends), shape=(grid.bus_count,) * 2)
        self.part: Ints = connected_components(links, directed=False)[1]
        """The connected component of each bus, energised or not."""

        order = np.lexsort((grid.min_p_pu - grid.max_p_pu, ~grid.network.buses.is_reference))
        stations = order[grid.is_station[order]]
        references = stations[np.sort(np.unique(self.part[stations], return_index=True)[1])]
        self.is_lit = np.isin(self.part, self.part[references])
        self.island: Ints = np.where(self.is_lit, self.part, -1)
        self.is_reference = np.isin(np.arange(grid.bus_count), references)
        self.holds_voltage = self.is_reference | (grid.min_q_pu < grid.max_q_pu)
        """Whether each bus controls its voltage. One with no reactive range has a fixed output."""
        self.may_switch = self.holds_voltage & ~self.is_reference & grid.switches_to_pq
        """Whether each bus turns from PV to PQ at a Mvar limit."""
        is_held = ~self.is_reference & grid.holds_outputs
        self.min_p_pu = np.where(is_held, grid.output_pu, grid.min_p_pu)
        self.max_p_pu = np.where(is_held, grid.output_pu, grid.max_p_pu)
        self.rating_mva = grid.network.branches.rating_mw if outage is None else grid.emergency_mva
        """Of each branch with all its circuits."""
        self.share: Floats = share * self.is_lit[grid.near[:count]]
        """The fraction of each branch's circuits that is in service."""
        self.charging_pu: Complexes = (
            0.5j * np.tile(self.share * grid.network.branches.charging_pu, 2) * grid.own_factor
        )
        self.lost_load = np.flatnonzero(~self.is_lit & (grid.load_pu != 0))
