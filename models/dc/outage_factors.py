"""Line outage distribution factors (LODFs): a dispatch's flows after each outage, with no solve."""

import numpy as np

from ...instances.arrays import Bools, Floats, Ints
from .grid import DcGrid

MAX_LINES = 2000
"""The most lines to screen, since the factors are a dense lines-by-lines matrix."""

_SPLITS = 1e-6
_ZERO_MW = 1e-8
_BLOCK = 100_000


class OutageScreen:
    """Data common to all topologies of a grid. Overloads up to `zero_mw` are ignored."""

    def __init__(self, grid: DcGrid, zero_mw: float = _ZERO_MW) -> None:
        self.grid, self.zero_mw = grid, zero_mw
        self.incidence: Floats = grid.incidence.toarray()
        self.weighted: Floats = grid.susceptance_pu[:, None] * self.incidence
        self.pushed: Floats = grid.susceptance_pu * grid.shift


class OutageFactors:
    """The LODFs of one topology. Outage `k` loses one circuit of line `k`; one more loses nothing.

    Flows are per circuit, and are indexed by line in service.
    """

    def __init__(self, screen: OutageScreen, counts: Ints, reference: Ints) -> None:
        """Raises LinAlgError if reactances cancel."""
        grid, lines, self._zero_mw = screen.grid, np.flatnonzero(counts), screen.zero_mw
        roots = np.flatnonzero(reference == np.arange(len(reference)))
        self.lines, self.roots, self.line_count = lines, roots, len(counts)
        incidence, weighted, circuits = (
            screen.incidence[lines],
            screen.weighted[lines],
            counts[lines],
        )
        matrix = (incidence.T * circuits) @ weighted
        matrix[roots, roots] += 1  # grounds each island; balanced flows are unaffected
        self.ptdf = np.linalg.solve(matrix, weighted.T)
        self.islands = reference[:, None] == roots
        pushed = screen.pushed[lines]
        self.loop_flow_mw = (pushed * circuits) @ incidence @ self.ptdf - pushed
        self.min_flow_mw, self.max_flow_mw = grid.min_flow_mw[lines], grid.max_flow_mw[lines]

        transfer = self.ptdf[grid.from_index[lines]] - self.ptdf[grid.to_index[lines]]
        elsewhere = 1 - transfer.diagonal()
        splits = np.abs(elsewhere) < _SPLITS
        self._factors = np.zeros((len(lines) + 1, len(lines)))
        self._factors[:-1] = transfer / np.where(splits, np.inf, elsewhere)[:, None]
        last = np.flatnonzero(circuits == 1)
        # The lost line's flow becomes 0. If its limits exclude 0, the screen is only conservative.
        self._factors[last, last] = -1
        self._splits = np.append(splits, False)
        self._row = np.append(np.cumsum(counts > 0) - 1, len(lines))

    def effects(self, outages: Ints) -> tuple[Ints, Floats]:
        """Returns, for each outage, its line and the share of that line's flow each line gains."""
        rows = self._row[outages]
        # With no outage every share is 0, so any line will do.
        return np.minimum(rows, len(self.min_flow_mw) - 1), self._factors[rows]

    def after(self, flow_mw: Floats, lost: Ints, spread: Floats) -> Floats:
        """Returns post-outage flows from `effects`, given a set of flows for each outage."""
        return flow_mw + flow_mw[np.arange(len(lost)), lost, None] * spread

    def splits(self, outages: Ints) -> Bools:
        """Whether each outage splits an island, in which case the factors are not valid."""
        return self._splits[self._row[outages]]

    def overload_mw(self, injections_mw: Floats, outages: Ints) -> Floats:
        """Returns, for each outage, the worst overload of the best dispatch: 0 if one is feasible.

        `injections_mw` has a row for each dispatch. Power that flowed into a part that is cut off
        counts as overload, and so does the imbalance of an island.
        """
        flows = injections_mw @ self.ptdf + self.loop_flow_mw
        imbalance = np.abs(injections_mw @ self.islands).max(axis=1, keepdims=True)
        lost = np.concatenate([flows, np.zeros((len(flows), 1))], axis=1)
        rows, worst = self._row[outages], np.full(len(outages), np.inf)
        unproven, first = np.arange(len(outages)), 0
        while first < len(flows) and len(unproven):
            chosen = rows[unproven]
            block = slice(first, first + 1 + _BLOCK // (1 + len(chosen) * flows.shape[1]))
            moved = lost[block, chosen]
            after = flows[block, None, :] + moved[:, :, None] * self._factors[chosen]
            excess = np.maximum(after - self.max_flow_mw, self.min_flow_mw - after).max(
                axis=2, initial=0
            )
            excess = np.maximum(excess, np.abs(moved) * self._splits[chosen] + imbalance[block])
            worst[unproven] = np.minimum(worst[unproven], excess.min(axis=0))
            unproven, first = unproven[worst[unproven] > self._zero_mw], block.stop
        worst[worst <= self._zero_mw] = 0
        return worst
