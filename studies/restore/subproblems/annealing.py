"""Simulated annealing over branch exchanges, on constant load currents and with no power flow."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ....instances.arrays import Complexes, Floats, Ints
from .goal import Score
from .outage import Switching
from .survey import Survey

_LEAST_RESISTANCE = 1e-30
_MAX_DESCENT_SWEEPS = 50
_ROUNDING = 1e-11
# Of switchings with equal losses, that with the fewest operations is preferred.
_TIE_BREAK = 1e-9


class Part(NamedTuple):
    """Exchanges that go together: the links that they operate, and the estimated change in cost."""

    links: Switching
    change: float


class _Loop(NamedTuple):
    columns: Ints
    sign: Complexes
    share: Complexes
    """Each link's share of the loop's resistance."""
    resistance: float
    opening_cost: Floats


class Annealing:
    """The radial networks that some ties and the links on their loops can form.

    With constant load currents, a branch exchange adds a current round one loop, which cancels that
    of the link that opens. The fundamental loop matrix has a row for each open link and a column
    for each link, and an exchange is a pivot on it. The cost is the losses and operations, weighted
    by `level`. No exchange may add to an overload, but voltage limits are left to the power flow.

    `added_pu` is a further load current at each node. It adds twice its product with the node's
    voltage drop to the losses, so it acts as a Lagrange multiplier of a voltage limit.
    """

    def __init__(
        self, survey: Survey, ties: Ints, level: Score, added_pu: Complexes | None = None
    ) -> None:
        outage, forest, count = survey.outage, survey.forest, len(ties)
        links, margins = outage.feeder.links, survey.state.margins
        start, end = forest.position[links.start[ties]], forest.position[links.end[ties]]
        side, position = forest.loop_sides(np.append(start, end), np.append(end, start))
        # A root on a loop has a column too, which stands for its bank.
        tree, column = np.unique(position, return_inverse=True)
        self._matrix = np.eye(count, count + len(tree), dtype=np.int8)
        self._matrix[side % count, count + column] = np.where(side < count, 1, -1)
        self._first_matrix, self._open = self._matrix.copy(), list(range(count))
        self._link = link = np.append(ties, forest.link[tree])
        current = survey.current_pu
        if added_pu is not None:
            current = current + forest.downstream_sums(added_pu[forest.node])
        self._current = np.append(np.zeros(count), current[tree])
        self._first_current = self._current.copy()

        # Half of a section's resistance goes to each side, so that the direction does not matter.
        at_nodes = outage.feeder.nodes.r_pu
        resistance = links.impedance_pu.real + (at_nodes[links.start] + at_nodes[links.end]) / 2
        resistance = (
            np.where(link < 0, 0, resistance[link]) * level.losses * outage.feeder.losses_per_pu
        )
        self._resistance = np.maximum(resistance, _LEAST_RESISTANCE)
        can_open = (link >= 0) & (outage.can_switch & ~outage.parallels.is_involved)[link]
        operations = np.where(outage.closed, outage.operations, -outage.operations)[link]
        self.cost_per_loop = float(self._resistance @ np.abs(self._current) ** 2) / count
        """The weighted losses on the loops, for each loop: the scale of a useful temperature."""
        each = level.operations + _TIE_BREAK * self.cost_per_loop
        self._opening_cost = np.where(can_open, each * operations, np.inf)
        spare = np.maximum(np.minimum(margins.current_pu, margins.bank_pu)[tree], 0)
        limit = np.abs(self._current) + np.append(links.max_current_pu[ties], spare)
        self._limit = limit + _ROUNDING * outage.feeder.size_pu
        self._loops: list[_Loop | None] = [None] * count

    def cool(self, temperatures: Floats, rng: np.random.Generator) -> None:
        """At each temperature, redraws each loop's open link from the Boltzmann distribution."""
        count, width = self._matrix.shape
        for temperature in temperatures.tolist():
            noise = temperature * rng.gumbel(size=2 * width)
            offsets = rng.integers(width, size=count).tolist()
            for row in rng.permutation(count).tolist():
                self._reopen(row, noise[offsets[row] :])

    def descend(self) -> None:
        """Opens each loop at its best link, until none changes."""
        for _ in range(_MAX_DESCENT_SWEEPS):
            if not sum(self._reopen(row, None) for row in range(len(self._open))):
                return

    def parts(self) -> list[Part]:
        """Returns the changes so far in independent parts, the best first.

        The loops of two parts share no link. So any choice of parts is radial, and their changes in
        cost add up.
        """
        count, is_open = len(self._open), np.zeros(len(self._link), dtype=bool)
        is_open[self._open] = True
        on_loop = self._first_matrix[~is_open[:count]] != 0
        is_operated = is_open != (np.arange(len(is_open)) < count)
        change = self._resistance * (np.abs(self._current) ** 2 - np.abs(self._first_current) ** 2)
        change[is_operated] += (self._opening_cost * np.where(is_open, 1, -1))[is_operated]
        shared = on_loop.astype(np.float32)
        number, part = connected_components(shared @ shared.T, directed=False)
        found = [
            Part(frozenset(self._link[own & is_operated].tolist()), float(change[own].sum()))
            for own in (on_loop[part == each].any(axis=0) for each in range(number))
        ]
        return sorted(found, key=lambda each: each.change)

    def _reopen(self, row: int, noise: Floats | None) -> bool:
        """Opens a loop where the cost less the noise is least. Returns whether that is a change."""
        columns, sign, share, resistance, opening_cost = self._loops[row] or self._loop(row)
        along = self._current[columns] * sign
        # Each link's current if the loop were closed. To cancel it adds its square to the losses.
        meshed = np.abs(along - share.dot(along))
        cost = resistance * meshed * meshed + opening_cost
        if noise is not None:
            cost -= noise[: len(cost)]
        best = cost.argmin()
        if (column := int(columns[best])) == self._open[row]:
            return False
        if noise is None:
            now = cost[columns.searchsorted(self._open[row])]
            if now - cost[best] <= _ROUNDING * self.cost_per_loop:
                return False
        along -= along[best]
        if (np.abs(along) > self._limit[columns]).any():
            return False
        self._current[columns] = along * sign
        self._pivot(row, column)
        return True

    def _loop(self, row: int) -> _Loop:
        (columns,) = self._matrix[row].nonzero()
        resistance = self._resistance[columns]
        sign, total = self._matrix[row][columns].astype(complex), float(resistance.sum())
        share = (resistance / total).astype(complex)
        loop = self._loops[row] = _Loop(columns, sign, share, total, self._opening_cost[columns])
        return loop

    def _pivot(self, row: int, column: int) -> None:
        matrix, self._open[row] = self._matrix, column
        own = matrix[row]
        for other in matrix[:, column].nonzero()[0].tolist():
            if other != row:
                if matrix[other, column] == own[column]:
                    matrix[other] -= own
                else:
                    matrix[other] += own
                self._loops[other] = None
