"""The lines whose loss a dispatch must withstand, and the flows after each loss."""

from collections.abc import Iterator

import numpy as np

from ....instances.arrays import Floats, Ints
from ....instances.operation.security import Security
from ..grid import Topology

_BLOCK, _MOST_KEPT = 250_000, 60_000_000
"""The outage factors to work on at once, and the most to keep in memory."""


def emergency_mw(security: Security, rows: Ints, rating_mw: Floats) -> Floats:
    """Returns the limits after an outage of the branches in these rows, given their ratings."""
    stated_mw = np.nan if security.emergency_mw is None else security.emergency_mw[rows]
    return np.where(np.isnan(stated_mw), security.emergency_factor * rating_mw, stated_mw)


class Contingencies:
    """The outages of one hour's grid, whose lines are the network's branches in these `rows`.

    The parts that a bridge joins balance by themselves only if it carries nothing. Its outage is
    thus a limit of 0 on its own flow, and changes no other flow.
    """

    def __init__(self, topology: Topology, rows: Ints, security: Security) -> None:
        self.topology, self.rows, self.security = topology, rows, security
        self.lost: Ints = np.searchsorted(rows, security.outages)
        self.is_bridge = np.isin(rows, security.splitting)
        self._kept: dict[int, Floats] = {}

    def shares(self, lost: Ints) -> Floats:
        """Returns, for each lost line, the share of its flow that each line gains."""
        shares, is_meshed = np.zeros((len(lost), len(self.rows))), ~self.is_bridge[lost]
        if is_meshed.any():
            shares[is_meshed] = self.topology.outage_factors(lost[is_meshed])
        return shares

    def blocks(self) -> Iterator[tuple[Ints, Floats]]:
        """Yields some of the lost lines at a time, with their `shares`."""
        lines = max(self.topology.grid.line_count, 1)
        count = max(_BLOCK // lines, 1)
        for first in range(0, len(self.lost), count):
            lost = self.lost[first : first + count]
            if (shares := self._kept.get(first)) is None:
                shares = self.shares(lost)
                if first * lines < _MOST_KEPT:
                    self._kept[first] = shares
            yield lost, shares

    def overloads(self, lost: Ints, shares: Floats, flow_mw: Floats, limit_mw: Floats) -> Floats:
        """Returns by how much each line passes its limit after each outage of a block."""
        excess = shares * flow_mw[lost, None]
        excess += flow_mw
        np.abs(excess, out=excess)
        excess -= limit_mw
        (at,) = self.is_bridge[lost].nonzero()
        excess[at, lost[at]] = np.abs(flow_mw[lost[at]])
        return excess
