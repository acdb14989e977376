"""Solves one state's AC power flow with lightsim2grid's Newton method, and evaluates its limits."""

from dataclasses import dataclass

import numpy as np
from lightsim2grid.algorithm import NRSing_KLU
from scipy import sparse

from ...instances.arrays import Complexes, Floats
from .grid import AcState
from .limits import Limits

_MAX_ITERATIONS = 12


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


class PowerFlow:
    def __init__(self, state: AcState) -> None:
        self.state, self.limits, grid = state, Limits(state), state.grid
        self._newton = NRSing_KLU()
        is_held = state.is_reference | ~state.is_lit
        kinds = is_held, state.holds_voltage & ~is_held, ~state.holds_voltage & ~is_held
        slack, pv, pq = (np.flatnonzero(kind).astype(np.int32) for kind in kinds)
        self._roles = slack, is_held / is_held.sum(), pv, pq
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
        newton, grid = self._newton, self.state.grid
        if not newton.compute_pf(
            matrix, voltage, wanted, *self._roles, _MAX_ITERATIONS, grid.mismatch_pu
        ):
            return None
        solved = np.array(newton.get_V())
        near, far = solved[grid.near], solved[grid.far]
        own, cross = near * np.conj(own * near), near * np.conj(cross * far)
        output = solved * np.conj(matrix @ solved) - injection_pu
        across = np.angle(near[: grid.branch_count] / far[: grid.branch_count])
        excess = self.limits.excess(np.abs(solved), output, np.abs(own + cross), across)
        return Flow(solved, reactance_pu, own, cross, output, excess)

    def mismatch(
        self, output_pu: Floats, voltage: Complexes, reactance_pu: Floats, injection_pu: Complexes
    ) -> Complexes:
        """Returns the extra injection that would make `voltage` itself the solution."""
        state, (*_, matrix) = self.state, self._admittances(reactance_pu)
        short = voltage * np.conj(matrix @ voltage) - injection_pu - output_pu - self._fixed_output
        return short.real * ~state.is_reference + 1j * short.imag * ~state.holds_voltage

    def _admittances(self, reactance_pu: Floats) -> tuple[Complexes, Complexes, sparse.csc_matrix]:
        """Returns each branch end's self and mutual admittance, and the bus admittance matrix."""
        state, grid = self.state, self.state.grid
        series = state.share / (grid.impedance_pu + 1j * reactance_pu)
        series = np.concatenate([series, series])
        own, cross = series * grid.own_factor + state.charging_pu, series * grid.cross_factor
        return own, cross, grid.admittances.of(np.concatenate([own, cross, self._shunt_pu]))
