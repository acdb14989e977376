"""Sensitivities of a solved power flow's limits to each injection, set-point and reactance."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import splu

from ...instances.arrays import Floats, Ints
from ..errors import SolverError
from .flow import Flow, PowerFlow
from .limits import Kind


@dataclass(frozen=True)
class Slopes:
    """The derivatives of the excess over some limits, with one column per limit."""

    active: Floats
    """With respect to the active power injected at each bus."""
    reactive: Floats
    set_point: Floats
    reactance: Floats
    """With respect to the reactance of each requested branch."""


class Sensitivity:
    """Adjoint sensitivities: one linear solve per limit gives its derivatives for all controls.

    The unknowns are all angles, then all magnitudes. The equations are all active balances, then
    all reactive ones. For a fixed unknown, the equation `x = set` replaces the balance.
    """

    def __init__(self, power_flow: PowerFlow, flow: Flow) -> None:
        self._state, self._limits, self._flow = power_flow.state, power_flow.limits, flow
        state, grid = self._state, self._state.grid
        magnitude, size = np.abs(flow.voltage), grid.bus_count
        by_near = (2 * flow.own + flow.cross) / magnitude[grid.near]
        self._by_end = np.array(
            [1j * flow.cross, -1j * flow.cross, by_near, flow.cross / magnitude[grid.far]]
        )
        """Derivatives of each end's power: by near and far angle, then near and far magnitude."""
        by_shunt = 2 * magnitude * grid.shunt_pu.conj()
        power = np.concatenate([*self._by_end[:2], np.zeros(size), *self._by_end[2:], by_shunt])
        self._balances = np.append(power.real, power.imag)
        self._is_held = np.append(state.is_reference, state.holds_voltage ^ flow.is_switched)
        self._is_held |= ~np.tile(state.is_lit, 2)
        entries = self._balances * ~self._is_held[grid.jacobian.rows]
        diagonal = len(entries) // 4 - size
        entries[diagonal : diagonal + size] += self._is_held[:size]
        entries[-size:] += self._is_held[size:]
        matrix = grid.jacobian.of(entries)
        try:
            self._factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        except RuntimeError:
            raise SolverError("the Jacobian of the power flow is singular") from None

    def of(self, watched: Ints, branches: Ints) -> Slopes:
        grid, limits, flow = self._state.grid, self._limits, self._flow
        kind, place, sign = limits.kind[watched], limits.place[watched], limits.sign[watched]
        size, count = grid.bus_count, len(watched)
        is_output = (kind == Kind.ACTIVE) | (kind == Kind.REACTIVE)
        voltages, outputs, ratings, angles = map(
            np.flatnonzero,
            (kind == Kind.VOLTAGE, is_output, kind == Kind.RATING, kind == Kind.ANGLE),
        )

        # The voltage of a bus at a Mvar limit can only return to its set-point, and not pass it.
        at = place[voltages]
        is_towards = sign[voltages] * (grid.set_point_pu[at] - np.abs(flow.voltage[at])) > 0
        voltages = voltages[~(self._state.may_switch[at] & is_towards)]

        direct = np.zeros((2 * size, count), order="F")
        direct[size + place[voltages], voltages] = 1
        direct[grid.near[place[angles]], angles] = 1
        direct[grid.far[place[angles]], angles] = -1
        balances = place[outputs] + size * (kind[outputs] == Kind.REACTIVE)
        direct[:, outputs] = grid.jacobian.dense_rows(self._balances, balances).T
        ends = place[ratings]
        along = np.exp(-1j * np.angle(flow.own[ends] + flow.cross[ends]))
        unknowns = grid.near[ends], grid.far[ends], grid.near[ends] + size, grid.far[ends] + size
        direct[np.array(unknowns), ratings] = (along * self._by_end[:, ends]).real

        by_power = self._factors.solve(direct, trans="T")
        set_point = by_power[size:] * self._is_held[size:, None]
        by_power[self._is_held] = 0
        by_power[balances, outputs] -= 1

        # More power into a branch end is less into its bus, and also counts against its own rating.
        both = np.append(branches, branches + grid.branch_count)
        by_end = 1j * by_power[size + grid.near[both]] - by_power[grid.near[both]]
        by_end[:, ratings] += along * (both[:, None] == ends)
        charged = np.abs(flow.voltage[grid.near[both]]) ** 2 * self._state.charging_pu[both].conj()
        impedance = np.tile((grid.impedance_pu + 1j * flow.reactance_pu)[branches], 2)
        per_reactance = 1j * (flow.own[both] + flow.cross[both] - charged) / impedance.conj()
        reactance = (
            (by_end * per_reactance[:, None]).real.reshape(2, len(branches), count).sum(axis=0)
        )
        return Slopes(
            sign * by_power[:size], sign * by_power[size:], sign * set_point, sign * reactance
        )
