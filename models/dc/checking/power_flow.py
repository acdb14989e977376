"""The checker's own DC power flow. Its matrices have a row for each hour or outage."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ....instances.arrays import Bools, Floats, Ints
from ....instances.network.network import Network
from ....instances.network.network_file import Susceptance

_LOSS_ROUNDS = 50
_PRICE_ROUNDS, _SETTLED_SHARE = 1000, 1e-13
# A line with less than this share of a transfer across it going elsewhere may be a bridge.
_MAYBE_BRIDGE = 1e-5


class PowerFlow:
    """The power flow on the branches in service, and the effect of its duals on the prices."""

    def __init__(self, network: Network, convention: Susceptance) -> None:
        buses, self.rows = network.buses, network.live_branches()
        self._lines = lines = network.branches.take(self.rows)
        self.resistance: Floats = lines.r_pu / network.base_mva
        if convention == "admittance":
            self._mw_per_radian = -network.base_mva * (1 / (lines.r_pu + 1j * lines.x_pu)).imag
            self._shift = np.zeros(len(lines.x_pu))
        else:
            self._mw_per_radian = network.base_mva / lines.x_pu / lines.tap
            self._shift = np.radians(lines.shift_deg)
        identity = sparse.eye_array(len(buses.number), format="csr")
        starts, ends = buses.positions(lines.from_bus), buses.positions(lines.to_bus)
        self.across = identity[starts] - identity[ends]
        self.touches = abs(self.across)
        self._island_count, island = self._islands(np.ones(len(starts), bool))
        self.reference: Ints = _references(network, island)
        """The reference bus of each bus."""
        self._is_free = self.reference != np.arange(len(island))
        self._members = identity[self.reference]
        self._is_tie = np.isin(self.rows, network.source.ideal_ties)
        across = self.across[:, self._is_free]
        matrix = across.T @ sparse.diags_array(self._mw_per_radian) @ across
        if self._is_tie.any():  # its flow is an unknown, and its ends have one angle
            ties = across[self._is_tie]
            matrix = sparse.block_array([[matrix, ties.T], [ties, None]])
        self._factors = splu(matrix.tocsc())
        self._is_bridge: dict[int, bool] = {}

    def flows(self, injection_mw: Floats, shift: Floats | None = None) -> Floats:
        """Returns the flows, by default under the lines' own shifts. References take the rest."""
        if shift is None:
            shift = np.broadcast_to(self._shift, (len(injection_mw), len(self._shift)))
        pushed_mw = (self._mw_per_radian * shift) @ self.across
        angles, tied_mw = self._solve(injection_mw + pushed_mw, shift[:, self._is_tie])
        flow_mw = self._mw_per_radian * (angles @ self.across.T - shift)
        flow_mw[:, self._is_tie] += tied_mw
        return flow_mw

    def flows_with_losses(self, injection_mw: Floats) -> Floats:
        flow_mw = self.flows(injection_mw)
        for _ in range(_LOSS_ROUNDS):
            flow_mw = self.flows(injection_mw - self.halves(self.resistance * flow_mw**2))
        return flow_mw

    def halves(self, by_line: Floats) -> Floats:
        """Returns, by bus, half of the value of each line that ends there."""
        return by_line @ self.touches / 2

    def island_totals(self, by_bus: Floats) -> Floats:
        """Returns each island's total at its reference bus, and 0 at the others."""
        return by_bus @ self._members

    def price_effect(self, by_line: Floats) -> Floats:
        """Returns the change in `by_line @ flows` for each MW injected at each bus."""
        by_bus = (by_line * self._mw_per_radian) @ self.across
        return self._solve(by_bus, by_line[:, self._is_tie])[0]

    def balanced_loss_price(self, lossless: Floats, flow_mw: Floats) -> Floats:
        """Returns the loss part of the prices, if a line buys its losses at its own two ends.

        `lossless` is the sum of the other two parts. The result is NaN if it does not settle.
        """
        loss, settled = 0 * lossless, _SETTLED_SHARE * np.abs(lossless).max(initial=0)
        for _ in range(_PRICE_ROUNDS):
            at_ends = (lossless + loss) @ self.touches.T
            last, loss = loss, -self.price_effect(self.resistance * flow_mw * at_ends)
            if not np.abs(loss - last).max(initial=0) > settled:
                return loss
        return loss * np.nan

    def limits(self, rating_mw: Floats) -> tuple[Floats, Floats]:
        """Returns the least and the most flow that these ratings and the angle limits allow."""
        lines = self._lines
        first = self._mw_per_radian * (np.radians(lines.min_angle_deg) - self._shift)
        second = self._mw_per_radian * (np.radians(lines.max_angle_deg) - self._shift)
        least = np.maximum(np.minimum(first, second), -rating_mw)
        return least, np.minimum(np.maximum(first, second), rating_mw)

    def outage_shares(self, lost: Ints) -> tuple[Floats, Bools]:
        """Returns the share of each lost line's flow that each line gains, and the bridges.

        To lose a line is to shift its phase until it carries nothing. No shift does that for a
        bridge, whose shares are 0.
        """
        outages = np.arange(len(lost))
        shift = np.zeros((len(lost), len(self._shift)))
        shift[outages, lost] = 1
        loop_mw = self.flows(np.zeros((len(lost), len(self.reference))), shift)
        own_mw = loop_mw[outages, lost]
        is_bridge = np.abs(own_mw) < _MAYBE_BRIDGE * np.abs(self._mw_per_radian[lost])
        is_bridge[is_bridge] = [self._splits(line) for line in lost[is_bridge].tolist()]
        return -loop_mw / np.where(is_bridge, np.inf, own_mw)[:, None], is_bridge

    def _splits(self, line: int) -> bool:
        if line not in self._is_bridge:
            count, _ = self._islands(np.arange(len(self._shift)) != line)
            self._is_bridge[line] = count > self._island_count
        return self._is_bridge[line]

    def _islands(self, is_in: Bools) -> tuple[int, Ints]:
        ends = self.touches.indices.reshape(-1, 2)[is_in].T
        graph = sparse.csr_array((np.ones(ends.shape[1]), ends), (self.touches.shape[1],) * 2)
        return connected_components(graph, directed=False)

    def _solve(self, injection_mw: Floats, across_ties: Floats) -> tuple[Floats, Floats]:
        """Returns the bus angles, and the flows of the ideal ties."""
        known = np.hstack([injection_mw[:, self._is_free], across_ties])
        solved = self._factors.solve(known.T).T if known.size else known
        angles, count = np.zeros(injection_mw.shape), np.count_nonzero(self._is_free)
        angles[:, self._is_free] = solved[:, :count]
        return angles, solved[:, count:]


def _references(network: Network, island: Ints) -> Ints:
    """An island prefers a marked bus, then a generator's bus, then its first."""
    merit = 2.0 * network.buses.is_reference
    merit[np.unique(network.stations())] += 1
    by_merit = np.argsort(-merit, kind="stable")
    return by_merit[np.unique(island[by_merit], return_index=True)[1]][island]
