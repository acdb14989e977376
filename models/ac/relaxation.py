"""A convex relaxation of the AC limits, as an LP with tangents: its optimum is a proven bound."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Floats, Ints
from ...instances.transfer_file import TransferCase
from ..solver import Solver, SolverFactory
from ..wheeling import Wheeling
from .grid import AcState
from .tcsc import Tcsc

_MAX_ROUNDS, _LULL, _LEAST_FALL = 60, 5, 1e-4
_CUT_OFF = 1e-5
"""A point that lies this share outside a cone or a circle gets a tangent."""


@dataclass(frozen=True)
class _Branch:
    """Expressions for its series element, and for the power into each end."""

    p: Any
    q: Any
    current2: Any
    voltage2: Any
    ends: tuple[tuple[Any, Any], tuple[Any, Any]]
    rating: float


class Relaxation:
    """The branch-flow equations in per unit, with `p^2 + q^2 <= voltage^2 * current^2` for `=`.

    Angles drop out, so power may take any path. The pairs that are searched for may be spread over
    many buses, and with devices every site has one.
    """

    def __init__(
        self,
        case: TransferCase,
        states: Sequence[AcState],
        zones: Ints,
        devices: Mapping[int, Tcsc],
    ) -> None:
        self._case, self._devices, grid = case, devices, states[0].grid
        self._branches: list[_Branch] = []
        self.model = model = pyo.ConcreteModel()
        ratings = np.tile(np.where(grid.is_live, case.network.branches.rating_mw, 0), 2)
        buses, base = case.network.buses, case.network.base_mva
        own = np.maximum(grid.max_p_pu, -grid.min_p_pu) * base + np.abs(buses.load_mw)
        shunt = np.abs(buses.shunt_mw) * np.where(buses.shunt_mw, buses.max_voltage_pu, 0) ** 2
        reach = np.bincount(grid.near, ratings, grid.bus_count) + own + shunt
        self._wheeling = Wheeling(model, case.pairs, zones, reach, is_relaxed=True)
        model.state = pyo.Block(range(len(states)))
        for block, state in zip(model.state.values(), states, strict=True):
            self._write_state(block, state)
        model.tangents = pyo.ConstraintList()

    def bound_mw(self, make_solver: SolverFactory, deadline: float | None) -> float:
        """Minus infinity if nothing is feasible, and infinity if nothing is proven."""
        solver, bounds = make_solver(self.model), [inf] * _LULL
        variables = list(self.model.component_data_objects(pyo.Var))
        for _ in range(_MAX_ROUNDS):
            seconds = None if deadline is None else deadline - monotonic()
            if seconds is not None and seconds <= 0:
                break
            solution = solver.solve(time_limit=seconds)
            if solution.status == "infeasible":
                return -inf
            if solution.status != "optimal" or solution.objective is None:
                break
            bounds.append(solution.objective)
            for variable, value in zip(
                variables, solution.values[solver.columns(variables)].tolist(), strict=True
            ):
                variable.set_value(value, skip_validation=True)
            if bounds[-1 - _LULL] - bounds[-1] < _LEAST_FALL * bounds[-1] or not self._cut(solver):
                break
        return min(bounds)

    def _cut(self, solver: Solver) -> bool:
        added = []
        for each in self._branches:
            cone = 2 * each.p, 2 * each.q, each.current2 - each.voltage2
            sets = [(cone, each.current2 + each.voltage2)]
            sets += [(end, each.rating) for end in each.ends if each.rating < inf]
            for vector, most in sets:
                values: Floats = np.array([pyo.value(part) for part in vector])
                if (length := np.linalg.norm(values)) > (1 + _CUT_OFF) * max(pyo.value(most), 1e-9):
                    along = sum(
                        v * part for v, part in zip((values / length).tolist(), vector, strict=True)
                    )
                    added.append(self.model.tangents.add(along <= most))
        if added:
            solver.add_constraints(added)
        return bool(added)

    def _write_state(self, block: Any, state: AcState) -> None:
        grid, buses, base = state.grid, self._case.network.buses, self._case.network.base_mva
        lit, rows = np.flatnonzero(state.is_lit).tolist(), np.flatnonzero(state.share).tolist()
        low, high = np.maximum(buses.min_voltage_pu, 0), buses.max_voltage_pu
        block.voltage2 = pyo.Var(lit, bounds=lambda _, bus: (low[bus] ** 2, high[bus] ** 2))
        block.p, block.q = pyo.Var(rows), pyo.Var(rows)
        block.current2 = pyo.Var(rows, domain=pyo.NonNegativeReals)
        block.device_q = pyo.Var([row for row in rows if row in self._devices])
        block.laws = pyo.ConstraintList()
        leaving_p: list[Any] = [0] * grid.bus_count
        leaving_q: list[Any] = [0] * grid.bus_count
        for row in rows:
            self._branches.append(branch := self._write_branch(block, state, row))
            for bus, (p, q) in zip((grid.near[row], grid.far[row]), branch.ends, strict=True):
                leaving_p[bus] += p
                leaving_q[bus] += q
        for bus in lit:
            square, wheeled = block.voltage2[bus], self._wheeling.entering[bus] / base
            load, shunt, ratio = (
                grid.load_pu[bus],
                grid.shunt_pu[bus],
                self._case.rules.reactive_ratio,
            )
            output_p = leaving_p[bus] + shunt.real * square + load.real - wheeled
            output_q = leaving_q[bus] - shunt.imag * square + load.imag - ratio * wheeled
            for output, least, most in (
                (output_p, grid.min_p_pu[bus], grid.max_p_pu[bus]),
                (output_q, grid.min_q_pu[bus], grid.max_q_pu[bus]),
            ):
                if least > -inf or most < inf:
                    block.laws.add((least, output, most))
            if self._case.rules.fixed_voltages and state.holds_voltage[bus]:
                block.laws.add(square == grid.set_point_pu[bus] ** 2)

    def _write_branch(self, block: Any, state: AcState, row: int) -> _Branch:
        grid, network, share = state.grid, self._case.network, float(state.share[row])
        lines, buses, start, end = network.branches, network.buses, grid.near[row], grid.far[row]
        z, charging = complex(grid.impedance_pu[row]) / share, share * lines.charging_pu[row] / 2
        p, q, current2 = block.p[row], block.q[row], block.current2[row]
        sending, receiving = block.voltage2[start] / lines.tap[row] ** 2, block.voltage2[end]
        absorbed, least_z = z.imag * current2, abs(z)
        if row in self._devices:
            low, high = (each / share for each in self._devices[row].hull)
            block.laws.add(block.device_q[row] >= low * current2)
            block.laws.add(block.device_q[row] <= high * current2)
            absorbed, least_z = absorbed + block.device_q[row], abs(z + 1j * low)
        else:
            block.laws.add(
                receiving == sending - 2 * (z.real * p + z.imag * q) + abs(z) ** 2 * current2
            )

        rating = share * lines.rating_mw[row] / network.base_mva
        low, high = buses.min_voltage_pu[end], buses.max_voltage_pu[end]
        highest = buses.max_voltage_pu[start] / lines.tap[row]
        current = (highest + high) / least_z
        if low > 0 and high < inf:
            current = min(current, rating / low + abs(charging) * high)
        current2.setub(current**2)
        for power in (p, q):
            power.bounds = -highest * current, highest * current
        into_from = p, q - charging * sending
        into_to = z.real * current2 - p, absorbed - q - charging * receiving
        return _Branch(p, q, current2, sending, (into_from, into_to), rating)
