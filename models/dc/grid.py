"""The DC power flow. Buses are identified by row index, and flows are per circuit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...instances.arrays import Floats, Frozen, Ints
from ...instances.errors import InputError, raise_if_any
from ...instances.network.network import Branches, Network
from ...instances.network.network_file import Susceptance

_ROUNDING = 1e-12
"""A smaller PTDF is a rounded 0. As a coefficient it makes GLPK cycle, or return wrong duals."""


@dataclass(frozen=True, eq=False)
class DcGrid(Frozen):
    """A DC network, with `flow = susceptance * (angle[from] - angle[to] - shift)` on each line.

    Angles are in radians times the base MVA, so that flows are in MW. A line's flow limits include
    those that its angle limits imply.
    """

    from_index: Ints
    to_index: Ints
    susceptance_pu: Floats
    shift: Floats
    loss_per_mw2: Floats
    min_flow_mw: Floats
    max_flow_mw: Floats
    reference_order: Ints
    """All buses, in order of preference as the reference bus of their island."""
    ideal_ties: tuple[int, ...] = ()
    """The lines whose two ends have the same angle. Their susceptance only approximates that."""

    @classmethod
    def of(cls, network: Network, lines: Branches, rows: Ints, convention: Susceptance) -> Self:
        """Builds the grid from the given `rows` of the branch table `lines`."""
        is_used = np.isin(np.arange(len(lines.x_pu)), rows)
        raise_if_any(lines.origin.flag(is_used & (lines.x_pu == 0), "the reactance is 0"))
        lines, buses = lines.take(rows), network.buses
        has_unit = np.isin(buses.number, network.generators.bus[network.live_generators()])
        return cls.between(
            buses.positions(lines.from_bus),
            buses.positions(lines.to_bus),
            lines,
            network.base_mva,
            convention,
            reference_order=np.lexsort((~has_unit, ~buses.is_reference)),
            ideal_ties=tuple(np.flatnonzero(np.isin(rows, network.source.ideal_ties)).tolist()),
        )

    @classmethod
    def between(
        cls,
        from_index: Ints,
        to_index: Ints,
        lines: Branches,
        base_mva: float,
        convention: Susceptance,
        reference_order: Ints,
        ideal_ties: tuple[int, ...] = (),
    ) -> Self:
        """Builds the grid from all these `lines`, whose ends are given as bus indices."""
        per_degree = np.radians(base_mva)
        if convention == "reactance":
            susceptance, shift = 1 / (lines.x_pu * lines.tap), lines.shift_deg * per_degree
        else:
            susceptance, shift = lines.x_pu / (lines.r_pu**2 + lines.x_pu**2), 0 * lines.x_pu
        angles = np.array([lines.min_angle_deg, lines.max_angle_deg]) * per_degree
        at_angle_limits = susceptance * (angles - shift)
        return cls(
            from_index=from_index,
            to_index=to_index,
            susceptance_pu=susceptance,
            shift=shift,
            loss_per_mw2=lines.r_pu / base_mva,
            min_flow_mw=np.maximum(at_angle_limits.min(axis=0), -lines.rating_mw),
            max_flow_mw=np.minimum(at_angle_limits.max(axis=0), lines.rating_mw),
            reference_order=reference_order,
            ideal_ties=ideal_ties,
        )

    @property
    def bus_count(self) -> int:
        return len(self.reference_order)

    @property
    def line_count(self) -> int:
        return len(self.from_index)

    @cached_property
    def incidence(self) -> Any:
        """The line-bus incidence matrix: 1 at the from bus and -1 at the to bus."""
        lines = np.tile(np.arange(self.line_count), 2)
        ends = np.concatenate([self.from_index, self.to_index])
        signs = np.repeat([1.0, -1.0], self.line_count)
        return sparse.csr_array((signs, (lines, ends)), shape=(self.line_count, self.bus_count))

    def repeated(self, count: int) -> Self:
        """Returns so many unconnected copies of the grid, as for the hours of one model."""

        def shifted(indices: Any, size: int) -> Ints:
            return (np.array(indices, int) + size * np.arange(count)[:, None]).ravel()

        columns: dict[str, Any] = {
            name: np.tile(getattr(self, name), count)
            for name in ("susceptance_pu", "shift", "loss_per_mw2", "min_flow_mw", "max_flow_mw")
        }
        for name in ("from_index", "to_index", "reference_order"):
            columns[name] = shifted(getattr(self, name), self.bus_count)
        ties = tuple(shifted(self.ideal_ties, self.line_count).tolist())
        return type(self)(**columns, ideal_ties=ties)

    def at_buses(self, at_from: Floats, at_to: Floats) -> Floats:
        """Sums, by bus, the values given for the from and the to end of each line."""
        total = np.bincount(self.from_index, at_from, self.bus_count)
        return (total + np.bincount(self.to_index, at_to, self.bus_count)).astype(float)

    @cached_property
    def _neighbours(self) -> list[list[tuple[int, int]]]:
        neighbours: list[list[tuple[int, int]]] = [[] for _ in range(self.bus_count)]
        ends = zip(self.from_index.tolist(), self.to_index.tolist(), strict=True)
        for line, (start, end) in enumerate(ends):
            neighbours[start].append((end, line))
            neighbours[end].append((start, line))
        return neighbours

    def references(self, counts: Ints) -> Ints:
        """Returns the reference bus of each bus's island, with `counts` circuits on each line."""
        # A search calls this for every topology. SciPy's set-up alone would cost ten times more.
        reference, circuits, neighbours = [-1] * self.bus_count, counts.tolist(), self._neighbours
        for root in self.reference_order.tolist():
            if reference[root] < 0:
                reference[root], reached = root, [root]
                for bus in reached:
                    for other, line in neighbours[bus]:
                        if reference[other] < 0 and circuits[line]:
                            reference[other] = root
                            reached.append(other)
        return np.array(reference)


class Topology:
    """A grid with a number of circuits in service on each line, factorised on first use.

    A count may be a fraction. A caller that knows the `reference` of each bus may pass it.
    """

    def __init__(self, grid: DcGrid, counts: Any = None, reference: Ints | None = None) -> None:
        self.grid = grid
        self.counts: Ints = np.ones(grid.line_count, dtype=int) if counts is None else counts
        self.reference = grid.references(self.counts) if reference is None else reference
        self.is_reference = self.reference == np.arange(grid.bus_count)

    def flows(self, injection_mw: Floats) -> Floats:
        """Returns the flows for these injections. Reference buses absorb any island imbalance."""
        return self._driven(injection_mw) + self.loop_flows

    def angles(self, injection_mw: Floats) -> Floats:
        """Returns the bus angles for these injections. That of each reference bus is 0."""
        return self._solve(injection_mw + self._shifted_mw)[: self.grid.bus_count]

    @cached_property
    def _shifted_mw(self) -> Floats:
        """The injections that move the angles as the phase shifters do."""
        total = self.grid.susceptance_pu * self.grid.shift * self.counts
        return self.grid.at_buses(total, -total)

    @cached_property
    def loop_flows(self) -> Floats:
        """The loop flows that the phase shifters cause when nothing is injected."""
        pushed = self.grid.susceptance_pu * self.grid.shift * (self.counts > 0)
        return self._driven(self._shifted_mw) - pushed

    def sensitivity(self, weights: Floats) -> Floats:
        """Returns the change in `weights @ flows` per MW injected at each bus."""
        weighted = weights * self.grid.susceptance_pu
        return self._solve(self.grid.at_buses(weighted, -weighted), weights)[: self.grid.bus_count]

    def sensitivities(self, weights: Any) -> Any:
        """Returns the `sensitivity` for each row of a sparse matrix, as a sparse matrix.

        Islands do not affect each other, so one solve serves a row in each of them.
        """
        entries, size = sparse.coo_array(weights), self.grid.bus_count
        island = self.reference[self.grid.from_index[entries.col]]
        parts, part = np.unique(island.astype(np.int64) << 32 | entries.row, return_inverse=True)
        of_part, row = parts >> 32, parts & 0xFFFFFFFF
        turn = np.arange(len(parts)) - np.searchsorted(of_part, of_part)
        found = [np.empty((3, 0))]
        for now in range(turn.max(initial=-1) + 1):
            is_now, owner = turn[part] == now, np.full(size, -1)
            by_line = np.bincount(entries.col[is_now], entries.data[is_now], self.grid.line_count)
            owner[of_part[turn == now]] = row[turn == now]
            factors = self.sensitivity(by_line.astype(float))
            (buses,) = np.nonzero((owner[self.reference] >= 0) & (np.abs(factors) > _ROUNDING))
            found.append(np.array([factors[buses], owner[self.reference[buses]], buses]))
        factors, *places = np.hstack(found)
        return sparse.csr_array((factors, np.array(places, int)), (entries.shape[0], size))

    def outage_factors(self, lost: Ints) -> Floats:
        """Returns the share of each lost line's flow that each line gains. None may be a bridge.

        The shares are those of the loop flow that a phase shift on the lost line would drive.
        """
        grid, ties, outages = self.grid, list(self.grid.ideal_ties), np.arange(len(lost))
        pushed = np.zeros((len(lost), grid.bus_count))
        pushed[outages, grid.from_index[lost]] = grid.susceptance_pu[lost]
        pushed[outages, grid.to_index[lost]] = -grid.susceptance_pu[lost]
        known = np.hstack([pushed * ~self.is_reference, lost[:, None] == np.array(ties, int)])
        solved = self._factors.solve(known.T).T
        flow = (solved[:, grid.from_index] - solved[:, grid.to_index]) * grid.susceptance_pu
        flow[:, ties] += solved[:, grid.bus_count :]
        flow[outages, lost] -= grid.susceptance_pu[lost]
        return np.ascontiguousarray(flow / -flow[outages, lost, None])

    def _driven(self, injection_mw: Floats) -> Floats:
        grid, solved = self.grid, self._solve(injection_mw)
        flow_mw = grid.susceptance_pu * (solved[grid.from_index] - solved[grid.to_index])
        if grid.ideal_ties:
            flow_mw[list(grid.ideal_ties)] += solved[grid.bus_count :]
        return flow_mw * (self.counts > 0)

    def _solve(self, injection_mw: Floats, across: Floats | None = None) -> Floats:
        """Returns the bus angles, then the flow of each ideal tie with this angle `across` it."""
        known = np.where(self.is_reference, 0.0, injection_mw)
        if ties := list(self.grid.ideal_ties):
            known = np.append(known, np.zeros(len(ties)) if across is None else across[ties])
        return self._factors.solve(known)

    @cached_property
    def _factors(self) -> Any:
        grid, size = self.grid, self.grid.bus_count
        start, end, weight = grid.from_index, grid.to_index, grid.susceptance_pu * self.counts
        rows = np.concatenate([start, end, start, end])
        columns = np.concatenate([start, end, end, start])
        values = np.concatenate([weight, weight, -weight, -weight])
        values[self.is_reference[rows] | self.is_reference[columns]] = 0
        pinned = np.flatnonzero(self.is_reference)
        places = np.append(rows, pinned), np.append(columns, pinned)
        matrix = sparse.csc_array((np.append(values, np.ones(len(pinned))), places), (size, size))
        if grid.ideal_ties:
            ties = grid.incidence[list(grid.ideal_ties)] * ~self.is_reference
            matrix = sparse.block_array([[matrix, ties.T], [ties, None]], format="csc")
        try:
            return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
        except RuntimeError:
            raise InputError("the reactances cancel, so the network has no DC power flow") from None


class DenseTopology(Topology):
    """A small topology that keeps its PTDFs, for the many power flows of a time series."""

    def sensitivity(self, weights: Floats) -> Floats:
        return weights @ self._ptdf

    def _driven(self, injection_mw: Floats) -> Floats:
        return self._ptdf @ injection_mw

    @cached_property
    def _ptdf(self) -> Floats:
        driven = super()._driven
        return np.column_stack([driven(each) for each in np.eye(self.grid.bus_count)])


def demand_mw(network: Network) -> Floats:
    """Returns the load at each bus, including shunt conductance at nominal voltage."""
    buses = network.buses
    return (buses.load_mw + buses.shunt_mw) * buses.in_service
