"""Solves one state's AC power flow with lightsim2grid's Newton method, and evaluates its limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from lightsim2grid.algorithm import NRSing_KLU
from scipy import sparse

from ...instances.arrays import Bools, Complexes, Floats
from .grid import AcState
from .limits import Limits

_MAX_ITERATIONS, _MAX_SWITCHINGS = 12, 30


@dataclass(frozen=True, slots=True)
class Flow:
    """A power flow solution. The power into each branch end is `own + cross`."""

    voltage: Complexes
    reactance_pu: Floats
    own: Complexes
    cross: Complexes
    output_pu: Complexes
    excess: Floats
    """The excess over each of the state's `Limits`: negative where the limit is met."""
    is_switched: Bools | bool = False
    """Whether each bus has turned from PV to PQ at a Mvar limit."""


class PowerFlow:
    def __init__(self, state: AcState) -> None:
        self.state, self.limits, grid = state, Limits(state), state.grid
        self._newton = NRSing_KLU()
        self._roles = self._roles_for(state.holds_voltage)
        self._fixed_output = 1j * np.where(state.holds_voltage, 0, grid.min_q_pu)
        self._shunt_pu = grid.shunt_pu * state.is_lit

    def solve(
        self, output_pu: Floats, voltage: Complexes, reactance_pu: Floats, injection_pu: Complexes
    ) -> Flow | None:
        """Solves the power flow. Returns None if Newton's method finds no solution.

        It starts from `voltage`, whose magnitudes are the set-points. `reactance_pu` is added to
        each branch. `injection_pu` is the net injection at each bus, excluding the generators.
        """
        own, cross, matrix = self._admittances(reactance_pu)
        wanted = injection_pu + output_pu + self._fixed_output
        grid, is_switched = self.state.grid, np.zeros(len(voltage), bool)
        if grid.switches_to_pq:
            solved, is_switched = self._with_switching(matrix, voltage, wanted)
        else:
            solved = self._newton_solve(matrix, voltage, wanted, self._roles)
        if solved is None:
            return None
        near, far = solved[grid.near], solved[grid.far]
        own, cross = near * np.conj(own * near), near * np.conj(cross * far)
        output = solved * np.conj(matrix @ solved) - injection_pu
        across = np.angle(near[: grid.branch_count] / far[: grid.branch_count])
        excess = self.limits.excess(np.abs(solved), output, np.abs(own + cross), across)
        return Flow(solved, reactance_pu, own, cross, output, excess, is_switched)

    def mismatch(
        self, output_pu: Floats, voltage: Complexes, reactance_pu: Floats, injection_pu: Complexes
    ) -> Complexes:
        """Returns the extra injection that would make `voltage` itself the solution."""
        state, (*_, matrix) = self.state, self._admittances(reactance_pu)
        short = voltage * np.conj(matrix @ voltage) - injection_pu - output_pu - self._fixed_output
        return short.real * ~state.is_reference + 1j * short.imag * ~state.holds_voltage

    def _roles_for(self, holds_voltage: Bools) -> tuple[Any, ...]:
        """Returns the slack buses, their weights, the PV buses and the PQ buses."""
        is_held = self.state.is_reference | ~self.state.is_lit
        kinds = is_held, holds_voltage & ~is_held, ~holds_voltage & ~is_held
        slack, pv, pq = (np.flatnonzero(kind).astype(np.int32) for kind in kinds)
        return slack, is_held / is_held.sum(), pv, pq

    def _newton_solve(
        self, matrix: sparse.csc_matrix, start: Complexes, wanted: Complexes, roles: tuple[Any, ...]
    ) -> Complexes | None:
        newton, tolerance = self._newton, self.state.grid.mismatch_pu
        if newton.compute_pf(matrix, start, wanted, *roles, _MAX_ITERATIONS, tolerance):
            return np.array(newton.get_V())
        return None

    def _with_switching(
        self, matrix: sparse.csc_matrix, voltage: Complexes, wanted: Complexes
    ) -> tuple[Complexes | None, Bools]:
        """Solves with PV-PQ switching. Returns the voltages, and which buses switched.

        A station beyond a Mvar limit is fixed at it. It is released once its voltage passes the
        set-point. The start's voltages say which stations begin at a limit.
        """
        state, grid, margin = self.state, self.state.grid, self.state.grid.mismatch_pu
        sag = (grid.set_point_pu - np.abs(voltage)) * state.may_switch
        side = np.sign(sag) * (np.abs(sag) > margin)  # 1 at the upper limit, and -1 at the lower
        side *= np.isfinite(np.where(side > 0, grid.max_q_pu, grid.min_q_pu))
        for _ in range(_MAX_SWITCHINGS):
            holds = state.holds_voltage & (side == 0)
            start = np.where(holds, voltage * grid.set_point_pu / np.abs(voltage), voltage)
            fixed = np.select([side > 0, side < 0], [grid.max_q_pu, grid.min_q_pu])
            self._newton.reset()  # it keeps the pattern of the last Jacobian
            solved = self._newton_solve(matrix, start, wanted + 1j * fixed, self._roles_for(holds))
            if solved is None:
                break
            voltage, output = solved, (solved * np.conj(matrix @ solved) - wanted).imag
            beyond = 1 * (output > grid.max_q_pu + margin) - (output < grid.min_q_pu - margin)
            stays = side * (grid.set_point_pu - np.abs(voltage)) > -margin
            last, side = side, np.where(holds, beyond * state.may_switch, side * stays)
            if (side == last).all():
                return voltage, side != 0
        return None, side != 0

    def _admittances(self, reactance_pu: Floats) -> tuple[Complexes, Complexes, sparse.csc_matrix]:
        """Returns each branch end's self and mutual admittance, and the bus admittance matrix."""
        state, grid = self.state, self.state.grid
        series = state.share / (grid.impedance_pu + 1j * reactance_pu)
        series = np.concatenate([series, series])
        own, cross = series * grid.own_factor + state.charging_pu, series * grid.cross_factor
        return own, cross, grid.admittances.of(np.concatenate([own, cross, self._shunt_pu]))
