"""The semidefinite relaxation of the AC transfer problem, solved as an LP with cuts for a bound."""

from collections.abc import Mapping, Sequence
from math import cos, inf, pi, sin
from time import monotonic
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Ints
from ...instances.transfer.transfer_file import TransferCase
from ..solver import MilpRequest, Solution, SolverFactory
from .grid import AcState
from .semidefinite import EigenCuts, Entry, Semidefinite, cliques
from .tcsc import Tcsc
from .wheeling import Wheeling, limit_redispatch

_MAX_ROUNDS, _LULL, _LEAST_FALL = 40, 8, 1e-3
_NEAR = 2e-4
_LARGEST_CLIQUE = 8
_USUAL_DROP_PU = 0.1


class Relaxation:
    """The relaxed problem: a free pair may spread over many buses, and every site has a TCSC."""

    def __init__(
        self,
        case: TransferCase,
        states: Sequence[AcState],
        zones: Ints,
        devices: Mapping[int, Tcsc],
    ) -> None:
        self.model = model = pyo.ConcreteModel()
        grid, buses, base = states[0].grid, case.network.buses, case.network.base_mva
        ratings = np.tile(np.where(grid.is_live, states[0].rating_mva, 0), 2)
        own = np.maximum(grid.max_p_pu, -grid.min_p_pu) * base + np.abs(buses.load_mw)
        shunt = np.abs(buses.shunt_mw) * np.where(buses.shunt_mw, buses.max_voltage_pu, 0) ** 2
        reach = np.bincount(grid.near, ratings, grid.bus_count) + own + shunt
        wheeling = Wheeling(model, case.pairs, zones, reach, is_relaxed=True)
        model.state = pyo.Block(range(len(states)))
        self._matrices: list[Semidefinite] = []
        for block, state in zip(model.state.values(), states, strict=True):
            self._matrices += _RelaxedState(block, case, state, devices, wheeling).matrices
        if states[0].outage is None:
            for block, state in list(zip(model.state.values(), states, strict=True))[1:]:
                _couple_controls(case, model.state[0], block, state)

    def bound_mw(
        self, make_solver: SolverFactory, deadline: float, most_cuts: int, known_mw: float
    ) -> float:
        """Returns an upper bound on the total transfer, or minus infinity if it is infeasible.

        It stops once the bound falls to `known_mw`. A bound near that value, or a claim of
        infeasibility, counts only as far as a second, cold solve without presolve confirms it.
        """
        solver, bounds = make_solver(self.model), [inf] * _LULL
        cuts = EigenCuts(self.model, solver, self._matrices)
        for _ in range(_MAX_ROUNDS):
            if (seconds := deadline - monotonic()) <= 0:
                break
            solution = solver.solve(time_limit=seconds)
            if _ceiling(solution) <= known_mw * (1 + _NEAR):
                again = solver.solve_milp(MilpRequest(deadline - monotonic(), path=1)).solution
                solution = max(solution, again, key=_ceiling)
            if solution.status == "infeasible":
                return -inf
            if solution.status != "optimal" or (bound := solution.objective) is None:
                break
            bounds.append(bound)
            is_level = known_mw > -inf and bounds[-1 - _LULL] - bound < _LEAST_FALL * bound
            if bound <= known_mw or is_level or len(cuts) >= most_cuts:
                break
            if not cuts.add(solution.values):
                break
        return min(bounds)


def _couple_controls(case: TransferCase, intact: Any, block: Any, state: AcState) -> None:
    """Limits how far the outputs and set-points after an outage are from those before it."""
    grid, rules = state.grid, case.rules
    limit_redispatch(intact, block, state, rules.move_after_outage_mw / case.network.base_mva)
    if rules.security == "preventive" and not rules.fixed_voltages:
        for bus in np.flatnonzero(grid.min_q_pu < grid.max_q_pu).tolist():
            block.laws.add(block.voltage2[bus] == intact.voltage2[bus])


def _ceiling(solution: Solution) -> float:
    """Returns the upper bound that a solve claims."""
    if solution.status == "infeasible":
        return -inf
    return inf if solution.status != "optimal" or solution.objective is None else solution.objective


class _RelaxedState:
    """The relaxed branch-flow equations in per unit, which are linear in products of two voltages.

    The rank-one matrix of those products is relaxed to be semidefinite on each branch and on each
    clique of a chordal extension. A TCSC decouples its branch's flow from the voltages.
    """

    def __init__(
        self,
        block: Any,
        case: TransferCase,
        state: AcState,
        devices: Mapping[int, Tcsc],
        wheeling: Wheeling,
    ) -> None:
        self._block, self._case, self._state, self._devices = block, case, state, devices
        self.matrices: list[Semidefinite] = []
        self._products: dict[tuple[int, int], Entry] = {}
        grid, buses = state.grid, case.network.buses
        lit, rows = np.flatnonzero(state.is_lit).tolist(), np.flatnonzero(state.share).tolist()
        low, high = np.maximum(buses.min_voltage_pu, 0), buses.max_voltage_pu
        block.voltage2 = pyo.Var(lit, bounds=lambda _, bus: (low[bus] ** 2, high[bus] ** 2))
        block.p, block.q = pyo.Var(rows), pyo.Var(rows)
        block.current2 = pyo.Var(rows, domain=pyo.NonNegativeReals)
        block.device_q = pyo.Var([row for row in rows if row in devices])
        block.product, block.laws = pyo.VarList(), pyo.ConstraintList()
        leaving: dict[int, list[Entry]] = {bus: [] for bus in lit}
        for row in rows:
            for bus, power in zip((grid.near[row], grid.far[row]), self._branch(row), strict=True):
                leaving[bus].append(power)
        block.output = pyo.Expression(lit)
        for bus, powers in leaving.items():
            self._balance(bus, powers, wheeling.entering[bus] / case.network.base_mva)
        for clique in cliques(list(self._products), _LARGEST_CLIQUE):
            upper = [[self._product(i, j) for j in clique[at:]] for at, i in enumerate(clique)]
            drops = np.eye(len(clique)) / _USUAL_DROP_PU
            drops[:, 0], drops[0, 0] = -1 / _USUAL_DROP_PU, 1
            self.matrices.append(Semidefinite(upper, drops))

    def _balance(self, bus: int, leaving: list[Entry], wheeled: Any) -> None:
        state, rules, square = self._state, self._case.rules, self._block.voltage2[bus]
        grid = state.grid
        load, shunt = complex(grid.load_pu[bus]), complex(grid.shunt_pu[bus])
        p, q = (sum(power[part] for power in leaving) for part in (0, 1))
        p += shunt.real * square + load.real - wheeled
        q += -shunt.imag * square + load.imag - rules.reactive_ratio * wheeled
        self._block.output[bus] = p
        for output, least, most in (
            (p, state.min_p_pu[bus], state.max_p_pu[bus]),
            (q, grid.min_q_pu[bus], grid.max_q_pu[bus]),
        ):
            if least > -inf or most < inf:
                self._block.laws.add((least, output, most))
        if rules.fixed_voltages and state.holds_voltage[bus] and not state.may_switch[bus]:
            self._block.laws.add(square == grid.set_point_pu[bus] ** 2)

    def _branch(self, row: int) -> tuple[Entry, Entry]:
        """Adds a branch and returns the power into its ends. `p`, `q` enter its series element."""
        block, grid, network = self._block, self._state.grid, self._case.network
        lines, start, end = network.branches, int(grid.near[row]), int(grid.far[row])
        share = float(self._state.share[row])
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
            drop = z.real * p + z.imag * q
            block.laws.add(receiving == sending - 2 * drop + abs(z) ** 2 * current2)
            real, imag = sending - drop, z.imag * p - z.real * q
            ratio = complex(-1 / grid.cross_factor[row].conjugate())
            turned = ratio.real * real - ratio.imag * imag, ratio.real * imag + ratio.imag * real
            self._tie(start, end, turned)
            least, most = np.radians([lines.min_angle_deg[row], lines.max_angle_deg[row]]).tolist()
            if most - least < pi:
                block.laws.add(cos(most) * turned[1] <= sin(most) * turned[0])
                block.laws.add(cos(least) * turned[1] >= sin(least) * turned[0])
        self.matrices.append(Semidefinite([[(sending, 0), (p, q)], [(current2, 0)]]))

        powers = (
            (p, q - charging * sending),
            (z.real * current2 - p, absorbed - q - charging * receiving),
        )
        if (rating := share * self._state.rating_mva[row] / network.base_mva) < inf:
            self.matrices += [Semidefinite([[(rating, 0), each], [(rating, 0)]]) for each in powers]
        # These bounds are redundant, but keep the LP bounded before it has any cut.
        low, high = network.buses.min_voltage_pu[end], network.buses.max_voltage_pu[end]
        highest = network.buses.max_voltage_pu[start] / lines.tap[row]
        current = (highest + high) / least_z
        if low > 0 and high < inf:
            current = min(current, rating / low + abs(charging) * high)
        current2.setub(current**2)
        p.bounds = q.bounds = -highest * current, highest * current
        return powers

    def _tie(self, start: int, end: int, product: Entry) -> None:
        """Makes parallel branches share the same voltage product."""
        key, own = (
            (min(start, end), max(start, end)),
            (product[0], np.sign(end - start) * product[1]),
        )
        if (first := self._products.setdefault(key, own)) is not own:
            for one, other in zip(first, own, strict=True):
                self._block.laws.add(one == other)

    def _product(self, one: int, other: int) -> Entry:
        if one == other:
            return self._block.voltage2[one], 0
        if (one, other) not in self._products:
            self._products[one, other] = self._block.product.add(), self._block.product.add()
        return self._products[one, other]
