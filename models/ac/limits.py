"""The operating limits of an AC state, as one list of one-sided constraints."""

from enum import IntEnum

import numpy as np

from ...instances.arrays import Complexes, Floats
from .grid import AcState

# A violation of 0.01 p.u. or 0.01 rad weighs as much as 1% of the network's load.
_PER_VOLTAGE = 10.0


class Kind(IntEnum):
    VOLTAGE, ACTIVE, REACTIVE, RATING, ANGLE = range(5)


class Limits:
    """The one-sided limits of a state, each of a `kind` at a `place`: a bus, end or branch.

    A limit is met if `sign * (value - limit) <= 0`. Multiplying by `weight` turns that into a
    power.
    """

    def __init__(self, state: AcState) -> None:
        grid, network = state.grid, state.grid.network
        buses, lines, carries = network.buses, network.branches, state.share > 0
        rating = np.tile(state.rating_mva * np.where(carries, state.share, 1), 2) / network.base_mva
        kinds = [
            (state.is_lit, buses.min_voltage_pu, buses.max_voltage_pu),
            (grid.is_station, grid.min_p_pu, grid.max_p_pu),
            (grid.is_station, grid.min_q_pu, grid.max_q_pu),
            (np.tile(carries, 2), np.full(len(rating), -np.inf), rating),
            (carries, np.radians(lines.min_angle_deg), np.radians(lines.max_angle_deg)),
        ]
        applies, lower, upper = map(np.concatenate, zip(*kinds, strict=True))
        below, above = (np.flatnonzero(applies & np.isfinite(side)) for side in (lower, upper))
        self._state, self._index = state, np.append(below, above)
        self.sign = np.repeat([-1.0, 1.0], [len(below), len(above)])
        self.limit = np.append(lower[below], upper[above])
        width = (upper - np.where(np.isinf(lower), 0, lower))[self._index]
        self.width = np.where(np.isfinite(width), width, 0).clip(0)
        """Of the range that each limit ends: a rating's begins at 0. An open range has none."""
        sizes = [len(each) for each, _, _ in kinds]
        self.kind = np.repeat(list(Kind), sizes)[self._index]
        self.place = np.concatenate([np.arange(size) for size in sizes])[self._index]
        none = np.zeros(sum(sizes[Kind.RATING :]), dtype=bool)
        inputs = state.holds_voltage & ~state.may_switch, ~state.is_reference, state.may_switch
        self.is_set = np.concatenate([*inputs, none])[self._index]
        """Whether the power flow itself keeps the limit, as it does for each of its inputs."""
        is_power = (self.kind != Kind.VOLTAGE) & (self.kind != Kind.ANGLE)
        self.weight = np.where(is_power, 1.0, _PER_VOLTAGE * grid.size_pu)

    def excess(self, voltage: Floats, output: Complexes, loading: Floats, angle: Floats) -> Floats:
        values = np.concatenate([voltage, output.real, output.imag, loading, angle])
        return self.sign * (values[self._index] - self.limit)

    def describe(self, index: int, excess: float | None = None) -> str:
        """Describes a limit in words. Given the `excess`, it also states the actual value."""
        grid, kind, place = self._state.grid, self.kind[index], int(self.place[index])
        network, base = grid.network, grid.network.base_mva
        side = "upper" if self.sign[index] > 0 else "lower"
        if kind < Kind.RATING:
            what = ("voltage", "active output", "reactive output")[kind]
            name = f"{what} at {network.buses.name(place)}, {side} limit"
        else:
            branch = place % grid.branch_count
            what = "rating" if kind == Kind.RATING else f"{side} angle limit"
            name = f"{network.branches.name(branch)} ({network.corridor(branch)}), {what}"
        scale = (1, base, base, base, np.degrees(1))[kind]
        unit, limit = ("p.u.", "MW", "Mvar", "MVA", "degrees")[kind], self.limit[index]
        at = "" if excess is None else f" (at {scale * (limit + self.sign[index] * excess):.6g})"
        return f"{name} {scale * limit:.6g} {unit}{at}"
