"""The checker's state enumeration: an independent DC model that solves every state."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats
from ...instances.network.network import Network
from ...instances.network.network_file import Susceptance
from ...instances.network.tolerances import tolerance_factor
from ...models.errors import SolverError
from ...models.solver import find_solver

_RESIDUAL_MW = 1e-5


@dataclass(frozen=True)
class OperatingState:
    out: tuple[int, ...]
    """The circuits on outage, as positions among the branches in service."""
    wind_mw: Floats
    probability: float


class PlainEnumeration:
    """The LP of a network with one branch per circuit. Its last `farms` generators are wind."""

    def __init__(self, network: Network, convention: Susceptance, farms: int) -> None:
        buses, units = network.buses, network.generators
        lines, live = network.branches.take(network.live_branches()), network.live_generators()
        self._load = load = np.where(buses.in_service, buses.load_mw + buses.shunt_mw, 0)
        self._factor = tolerance_factor(load)
        self._start, self._end = buses.positions(lines.from_bus), buses.positions(lines.to_bus)
        self._unit_bus = buses.positions(units.bus[live])
        self._least, self._most = units.min_mw[live], units.max_mw[live]
        # Angles are in radians times the base MVA.
        self._b, self._shift = 1 / lines.x_pu / lines.tap, np.radians(lines.shift_deg)
        if convention == "admittance":
            self._b, self._shift = -(1 / (lines.r_pu + 1j * lines.x_pu)).imag, 0 * lines.x_pu
        self._shift = self._shift * network.base_mva
        angles = np.radians([lines.min_angle_deg, lines.max_angle_deg]) * network.base_mva
        low, high = np.sort(self._b * (angles - self._shift), axis=0)
        self._low, self._high = np.maximum(low, -lines.rating_mw), np.minimum(high, lines.rating_mw)

        model, circuits = pyo.ConcreteModel(), range(len(self._b))
        model.output = pyo.Var(range(len(live)))
        model.unserved, model.angle = pyo.Var(range(len(load))), pyo.Var(range(len(load)))
        model.flow = pyo.Var(circuits)
        model.ohm, model.node = pyo.ConstraintList(), pyo.ConstraintList()
        net = [model.unserved[bus] for bus in range(len(load))]
        for unit, bus in enumerate(self._unit_bus.tolist()):
            net[bus] = net[bus] + model.output[unit]
        for line, start, end in zip(
            circuits, self._start.tolist(), self._end.tolist(), strict=True
        ):
            drop = float(self._b[line]) * (model.angle[start] - model.angle[end])
            model.ohm.add(model.flow[line] - drop == 0)
            net[start], net[end] = net[start] - model.flow[line], net[end] + model.flow[line]
        for bus, supplied in enumerate(net):
            model.node.add(supplied == float(load[bus]))
        shed = [model.unserved[bus] for bus in np.flatnonzero(load > 0).tolist()]
        model.nothing = pyo.Var(bounds=(0, 0))
        model.cap = pyo.Constraint(expr=(-np.inf, model.nothing + sum(shed), np.inf))
        model.goal = pyo.Objective(expr=self._goal(model, network))

        # Always HiGHS: other solvers take minutes, and this cross-checks the search's solver.
        self._solver = solver = find_solver(role="check")(model)
        self._output, self._unserved, self._angle, self._flow = map(
            solver.columns, (model.output, model.unserved, model.angle, model.flow)
        )
        self._ohm, self._cap = solver.rows(model.ohm), solver.rows(model.cap)
        self._shed, self._wind = solver.columns(shed), self._output[len(live) - farms :]
        solver.set_bounds(self._output, self._least, self._most)
        solver.set_bounds(self._unserved, np.minimum(load, 0), np.maximum(load, 0))
        self._is_in = np.ones(len(circuits), dtype=bool)
        self._out: tuple[int, ...] = ()
        self._switch(circuits, True)

    def outcomes(self, states: Sequence[OperatingState], must_take: bool) -> tuple[Floats, Floats]:
        """Returns the MW shed and curtailed in each state. Shedding is inf if it is infeasible."""
        shedding, curtailment = np.full(len(states), np.inf), np.zeros(len(states))
        self._minimise(shedding=1, wind=0)
        flexible = []
        for index, state in enumerate(states):
            values = self._solve(state, fixed_wind=True) if must_take else None
            if values is None:
                values = self._solve(state)
                flexible += [index] * (values is not None and bool(state.wind_mw.any()))
            if values is not None:
                shedding[index] = max(values[self._shed].sum(), 0)
        self._minimise(shedding=0, wind=-1)
        for index in flexible:
            caps = (shedding[index] + self._factor * slack for slack in (0, 1e-7, 1e-6))
            answers = (self._solve(states[index], cap_mw=cap) for cap in caps)
            values = next((each for each in answers if each is not None), None)
            if values is None:
                raise SolverError("HiGHS cannot find again the least shedding that it just found")
            curtailment[index] = max(states[index].wind_mw.sum() - values[self._wind].sum(), 0)
        return shedding, curtailment

    def _goal(self, model: Any, network: Network) -> Any:
        """Returns the objective terms other than shedding and curtailment."""
        return model.nothing

    def _minimise(self, shedding: float, wind: float) -> None:
        self._solver.set_costs(self._shed, np.full(len(self._shed), float(shedding)))
        self._solver.set_costs(self._wind, np.full(len(self._wind), float(wind)))

    def _switch(self, circuits: Iterable[int], is_in: bool) -> None:
        lines = np.array(list(circuits), dtype=int)
        self._is_in[lines] = is_in
        offset, slack = -(self._b * self._shift)[lines], 0 if is_in else np.inf
        self._solver.set_row_bounds(self._ohm[lines], offset - slack, offset + slack)
        low, high = (self._low[lines], self._high[lines]) if is_in else (0.0 * lines,) * 2
        self._solver.set_bounds(self._flow[lines], low, high)

    def _solve(
        self, state: OperatingState, fixed_wind: bool = False, cap_mw: float = np.inf
    ) -> Floats | None:
        if state.out != self._out:
            self._switch(self._out, True)
            self._switch(state.out, False)
            self._out = state.out
        self._solver.set_bounds(self._wind, state.wind_mw * fixed_wind, state.wind_mw)
        self._solver.set_row_bounds(self._cap, np.array([-np.inf]), np.array([cap_mw]))
        for _ in range(2):
            solution = self._solver.solve()
            if solution.status != "optimal":
                return None
            if self._residual_mw(solution.values, state) <= self._factor * _RESIDUAL_MW:
                return solution.values
            self._solver.forget()
        raise SolverError("HiGHS gave a dispatch that breaks the network's equations")

    def _residual_mw(self, values: Floats, state: OperatingState) -> float:
        """Returns the largest constraint violation, with flows recomputed from the angles."""
        angle, output, unserved = values[self._angle], values[self._output], values[self._unserved]
        flow = self._b * (angle[self._start] - angle[self._end] - self._shift) * self._is_in
        size = len(angle)
        sent = np.bincount(self._start, flow, size) - np.bincount(self._end, flow, size)
        faults = (
            np.abs(np.bincount(self._unit_bus, output, size) + unserved - self._load - sent),
            np.maximum(self._low - flow, flow - self._high)[self._is_in],
            np.maximum(self._least - output, output - self._most),
            np.abs(unserved - self._load / 2) - np.abs(self._load) / 2,
            values[self._wind] - state.wind_mw,
        )
        return float(np.concatenate(faults).max())
