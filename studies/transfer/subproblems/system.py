"""A case's physics, with what each process keeps warm: power flows and LPs."""

from collections.abc import Iterable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ....decomposition.bounding.side_constraints import SideConstraints
from ....instances.arrays import Complexes, Floats, Ints, label_rows
from ....instances.transfer.pairs import Ends
from ....instances.transfer.transfer_file import TransferCase
from ....models.ac.flow import Flow, PowerFlow
from ....models.ac.grid import AcGrid, AcState, Outage
from ....models.ac.step import StepLp
from ....models.ac.tcsc import Tcsc
from ....models.solver import SolverFactory
from .coupling import Coupling
from .scheme import Point, Scheme

TOLERANCE_PU = 5e-7
_WARM_BUSES, _WARM_LPS = 100_000, 12
_STATES_A_FLOW = 5
"""A state takes a fraction of the memory of its power flow, so more of them are kept."""


class System:
    """A case with its warm power flows and step LPs. Those go to `step_solver`, if one is given."""

    def __init__(
        self,
        case: TransferCase,
        make_solver: SolverFactory,
        constraints: SideConstraints | None = None,
        step_solver: SolverFactory | None = None,
    ) -> None:
        self._step_solver = step_solver or make_solver
        self.constraints = constraints or SideConstraints()
        self.case, self.make_solver, network = case, make_solver, case.network
        holds_outputs, switches = case.rules.redispatch == "slack", case.rules.pv_pq_switching
        self.grid = AcGrid(network, case.circuits, case.emergency_mva, holds_outputs, switches)
        self.base_mva, self.coupling = network.base_mva, Coupling(case, self.grid)
        self.tolerance_pu = TOLERANCE_PU * self.grid.tolerance_factor
        devices = {site: Tcsc.on(network, site, case.rules.device) for site in case.sites}
        self.devices = {site: each for site, each in devices.items() if len(each.spans) > 1}
        self.least_pu = np.array(case.pairs.min_mw) / self.base_mva
        self.most_pu = np.array(case.pairs.max_mw) / self.base_mva
        count = _WARM_BUSES // self.grid.bus_count + 1
        self._state = lru_cache(_STATES_A_FLOW * count)(partial(AcState, self.grid))
        self.power_flow = lru_cache(count)(lambda outage: PowerFlow(self._state(outage)))
        self.step_lp = lru_cache(_WARM_LPS)(partial(StepLp, self._step_solver))
        self.has_stepped = False
        """Until it has, an error of the solver is the solver's own fault, and is raised."""

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.case, self.make_solver, self.constraints, self._step_solver)

    def state(self, outage: Outage) -> AcState:
        return self._state(outage)

    def zones(self, outages: Iterable[Outage]) -> Ints:
        """The same number for buses that no such outage separates, and -1 for any it cuts off."""
        zones = np.zeros(self.grid.bus_count, dtype=int)
        islands = (self.state(outage).island for outage in outages)
        for island in {each.tobytes(): each for each in islands}.values():
            is_dark = (zones < 0) | (island < 0)
            zones = np.where(
                is_dark, -1, label_rows(np.column_stack([zones, island]).astype(float))
            )
        return zones

    def range_pu(self, pairs: tuple[Ends, ...], zones: Ints) -> tuple[Floats, Floats]:
        """Of the transfers. Nothing passes between two zones, whatever a pair's least."""
        is_joined = [self.case.pairs.are_joined(pair, zones) for pair in pairs]
        return self.least_pu * is_joined, np.where(is_joined, self.most_pu, 0)

    @cached_property
    def voltage_range_pu(self) -> tuple[Floats, Floats]:
        """Of the set-points."""
        if self.case.rules.fixed_voltages:
            return self.grid.set_point_pu, self.grid.set_point_pu
        buses = self.case.network.buses
        return np.maximum(buses.min_voltage_pu, 0.1), np.minimum(buses.max_voltage_pu, 10.0)

    @cached_property
    def reach_pu(self) -> tuple[Floats, Floats]:
        """Roughly the most that each bus or group could take in as a source, and give as a sink."""
        grid, lines = self.grid, self.case.network.branches
        carried = np.minimum(lines.rating_mw / self.base_mva, 0.5 / np.abs(grid.impedance_pu))
        around = np.bincount(grid.near, np.tile(carried * grid.is_live, 2), grid.bus_count)
        load, most = grid.load_pu.real, 10 * grid.size_pu
        supply, demand = load - grid.min_p_pu.clip(-most), grid.max_p_pu.clip(max=most) - load
        if grid.holds_outputs:
            supply = demand = 0 * load
        groups = self.case.pairs.groups.values()
        supply, demand = (
            np.append(each, [(each[group.buses] / group.shares).min() for group in groups])
            for each in (np.maximum(around + supply, 0), np.maximum(around + demand, 0))
        )
        return supply, demand

    @cached_property
    def initial(self) -> Point:
        """The file's operating point, with each control moved into its range."""
        grid = self.grid
        held = np.clip(grid.set_point_pu, *self.voltage_range_pu)
        voltage = np.where(grid.is_station, held, held[grid.is_station].mean()) + 0j
        return Point(None, grid.output_pu, voltage, np.zeros(grid.branch_count))

    def injection_pu(self, pairs: tuple[Ends, ...], transfers_pu: Floats) -> Complexes:
        injection = -self.grid.load_pu
        powers = transfers_pu * complex(1, self.case.rules.reactive_ratio)
        for (source, sink), power in zip(pairs, powers.tolist(), strict=True):
            for end, own in ((source, power), (sink, -power)):
                if group := self.case.pairs.groups.get(end):
                    injection[group.buses] += own * group.shares
                else:
                    injection[end] += own
        return injection

    def at_ends(self, by_bus: Floats, ends: Iterable[int]) -> Floats:
        """Returns the rows of these sources or sinks. A group's is the mean of its buses' rows."""
        groups = self.case.pairs.groups
        return np.array(
            [groups[e].shares @ by_bus[groups[e].buses] if e in groups else by_bus[e] for e in ends]
        )

    def are_coupled(self, scheme: Scheme) -> bool:
        """Whether the controls of its first state, the intact one, limit those of the others."""
        return self.coupling.exists and len(scheme.points) > 1 and scheme.points[0].outage is None

    def flow(self, scheme: Scheme, point: Point) -> Flow | None:
        injection = self.injection_pu(scheme.pairs, scheme.transfers_pu)
        controls = point.output_pu, point.voltage, point.reactance_pu
        return self.power_flow(point.outage).solve(*controls, injection)

    def violation(self, outage: Outage, flow: Flow | None) -> float:
        """The weighted sum of what is over the limits, or 0 within the tolerance."""
        if flow is None:
            return self.collapse_violation
        if flow.excess.max() <= self.tolerance_pu:
            return 0.0
        return float(np.maximum(flow.excess, 0) @ self.power_flow(outage).limits.weight)

    @property
    def collapse_violation(self) -> float:
        """Of a point with no power flow: more than that of any with one."""
        return 1e4 * self.grid.size_pu

    def point_of(self, outage: Outage, flow: Flow) -> Point:
        state, output = self.state(outage), flow.output_pu.real * self.grid.is_station
        if self.grid.holds_outputs:  # exactly, without the mismatch that the power flow leaves
            output = np.where(state.is_reference, output, self.grid.output_pu)
        return Point(outage, output, flow.voltage, flow.reactance_pu * (state.share > 0))
