"""A MILP for transfers and TCSC siting on the DC model. It only approximates the AC problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats, Ints
from ...instances.transfer.pairs import Ends
from ...instances.transfer.transfer_file import TransferCase
from ..ac.grid import AcState
from ..ac.tcsc import Tcsc
from ..ac.wheeling import Wheeling, limit_redispatch
from ..solver import MilpRequest, SolverFactory
from .grid import DcGrid, demand_mw

_MOST_ANGLE_RAD = 1.0
"""The largest angle across a branch. Without it, an unrated network could wheel any amount."""


@dataclass(frozen=True)
class DcSiting:
    pairs: tuple[Ends, ...]
    transfers_mw: Floats
    sites: tuple[int, ...]
    reactances_pu: list[Floats]
    """The added reactance, by state and by branch."""
    outputs_mw: list[Floats]
    is_optimal: bool


class DcSitingModel:
    """The DC siting MILP. A TCSC scales its branch's angle by a factor within its reactance range.

    That is linear once the direction of the flow is known, which needs a binary in each state.
    """

    def __init__(
        self,
        case: TransferCase,
        states: Sequence[AcState],
        zones: Ints,
        devices: Mapping[int, Tcsc],
        count: int,
    ) -> None:
        network = case.network
        self._case, self._devices = case, devices if count else {}
        self._rows = network.live_branches()
        self._dc = dc = DcGrid.of(network, network.branches, self._rows, case.rules.susceptance)
        self._limits_mw = {after: self._flow_limits_mw(after) for after in (False, True)}
        least, most = self._limits_mw[states[0].outage is not None]
        carried = np.maximum(most, -least)
        grid = states[0].grid
        flexible = (grid.max_p_pu - grid.min_p_pu).clip(max=100 * grid.size_pu) * network.base_mva
        reach = dc.at_buses(carried, carried) + flexible + np.abs(demand_mw(network))

        self.model = model = pyo.ConcreteModel()
        self.wheeling = Wheeling(model, case.pairs, zones, reach)
        model.site = pyo.Var(list(self._devices), domain=pyo.Binary)
        if self._devices:
            model.devices = pyo.Constraint(expr=pyo.quicksum(model.site.values()) <= count)
        model.state = pyo.Block(range(len(states)))
        for block, state in zip(model.state.values(), states, strict=True):
            self._write_state(block, state)
            if state.outage is not None and states[0].outage is None:
                limit_redispatch(model.state[0], block, state, case.rules.move_after_outage_mw)

    def solve(self, make_solver: SolverFactory, request: MilpRequest) -> DcSiting | None:
        model, solver = self.model, make_solver(self.model)
        solution = solver.solve_milp(request).solution
        if solution.objective is None:
            return None

        def values(variable: Any) -> dict[Any, float]:
            return dict(
                zip(variable, solution.values[solver.columns(variable)].tolist(), strict=True)
            )

        sites = tuple(site for site, chosen in values(model.site).items() if chosen)
        lines, reactances, outputs = self._case.network.branches, [], []
        for block in model.state.values():
            flow, stretch = values(block.flow), values(block.stretch)
            reactances.append(np.zeros(len(lines.x_pu)))
            for site in stretch.keys() & sites:
                wanted = lines.x_pu[site] * stretch[site] / (flow[site] or np.inf)
                reactances[-1][site] = self._devices[site].nearest(wanted)
            outputs.append(np.array(list(values(block.output).values())))
        pairs, transfers = self.wheeling.read(values)
        return DcSiting(pairs, transfers, sites, reactances, outputs, solution.status == "optimal")

    def _flow_limits_mw(self, has_outage: bool) -> tuple[Floats, Floats]:
        case, network = self._case, self._case.network
        lines = replace(network.branches, rating_mw=case.rating_mva(has_outage))
        dc = DcGrid.of(network, lines, self._rows, case.rules.susceptance)
        stable = _MOST_ANGLE_RAD * network.base_mva * np.abs(dc.susceptance_pu)
        return np.maximum(dc.min_flow_mw, -stable), np.minimum(dc.max_flow_mw, stable)

    def _write_state(self, block: Any, state: AcState) -> None:
        """Adds one state. `flow` is what the branch would carry at that angle with all circuits."""
        dc, base = self._dc, self._case.network.base_mva
        least, most = self._limits_mw[state.outage is not None]
        line_of = {row: line for line, row in enumerate(self._rows.tolist()) if state.share[row]}
        sites = [row for row in line_of if row in self._devices]
        block.angle = pyo.Var(
            range(dc.bus_count), bounds=lambda _, bus: (0, 0) if state.is_reference[bus] else None
        )
        block.output = pyo.Var(
            range(dc.bus_count),
            bounds=lambda _, bus: (base * state.min_p_pu[bus], base * state.max_p_pu[bus]),
        )
        block.flow = pyo.Var(
            list(line_of),
            bounds=lambda _, row: (least[line_of[row]], most[line_of[row]]),
        )
        block.stretch = pyo.Var(sites)
        block.forward = pyo.Var(sites, domain=pyo.NonNegativeReals)
        block.is_forward = pyo.Var(sites, domain=pyo.Binary)
        block.laws = pyo.ConstraintList()
        leaving: list[Any] = [0] * dc.bus_count
        for row, line in line_of.items():
            start, end, flow = dc.from_index[line], dc.to_index[line], block.flow[row]
            across = block.angle[start] - block.angle[end] - dc.shift[line]
            carried = max(most[line], -least[line])
            stretch = self._stretch(block, row, carried) if row in self._devices else 0
            block.laws.add(flow + stretch == dc.susceptance_pu[line] * across)
            leaving[start] += state.share[row] * flow
            leaving[end] -= state.share[row] * flow
        demand = demand_mw(self._case.network)
        for bus in np.flatnonzero(state.is_lit).tolist():
            supplied = block.output[bus] + self.wheeling.entering[bus]
            block.laws.add(supplied - leaving[bus] == demand[bus])

    def _stretch(self, block: Any, row: int, most: float) -> Any:
        """`most` is the largest flow on the branch, either way."""
        low, high = (end / self._case.network.branches.x_pu[row] for end in self._devices[row].hull)
        site = self.model.site[row]
        stretch, forward, is_forward = block.stretch[row], block.forward[row], block.is_forward[row]
        backward = forward - block.flow[row]
        for law in (
            forward <= most * is_forward,
            backward >= 0,
            backward <= most * (1 - is_forward),
            stretch >= low * forward - high * backward,
            stretch <= high * forward - low * backward,
            stretch <= max(high, -low) * most * site,
            stretch >= -max(high, -low) * most * site,
        ):
            block.laws.add(law)
        return stretch
