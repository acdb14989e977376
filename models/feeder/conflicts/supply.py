"""An upper bound on a node's voltage, over every path by which a bank could feed it."""

from math import inf

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ....instances.arrays import Bools, Floats
from ..radiality import Arcs
from .optimistic import OptimisticFeeder


class Supply:
    """The best that each outlet could do for each node. An outlet is an arc that leaves a bank.

    The resistance, the reactance and the drop due to the loads on the way are each those of their
    own shortest path, so no one path does better. Losses on the way are left out.
    """

    def __init__(self, feeder: OptimisticFeeder, must_serve: Bools) -> None:
        arcs, data, load = feeder.arcs, feeder.data, feeder.load
        self._count = count = arcs.graph.count
        is_outlet = np.isin(arcs.tail, arcs.graph.roots)
        tail, head = arcs.tail[~is_outlet], arcs.head[~is_outlet]
        self._pairs, self._pair = np.unique(tail * count + head, return_inverse=True)
        # A path passes each tap once at most, and in whichever direction suits it.
        once = np.unique(arcs.link[~is_outlet], return_index=True)[1]
        stretch = float(np.maximum(data.ratio, 1 / data.ratio)[~is_outlet][once].prod())
        on_the_way = [
            _at_tails(arcs, each, must_serve)[~is_outlet] for each in (load.real, load.imag)
        ]
        each_once = np.unique(arcs.link, return_index=True)[1]
        most_by = (data.by_active + 1j * data.by_reactive + data.spread) / data.head_ratio
        turned = np.maximum(data.ratio, 1 / data.ratio)
        self._longest = stretch * complex((turned * most_by)[each_once].sum())
        offers = []
        for outlet in np.flatnonzero(is_outlet).tolist():
            bank, first = arcs.tail[outlet], arcs.head[outlet]
            active, reactive = (
                by[outlet] + self._shortest(first, by[~is_outlet])
                for by in (data.by_active, data.by_reactive)
            )
            is_reached = active < inf
            active, reactive = np.where(is_reached, (active, reactive), 0)
            own = active[tail] * on_the_way[0] + reactive[tail] * on_the_way[1] - feeder.rise[tail]
            drop = self._shortest(first, np.maximum(own, 0)) - feeder.rise
            held = data.ratio[outlet] * feeder.most_voltage[bank]
            most = min(
                feeder.most_active[bank] - load[bank].real,
                feeder.most_active[first],
                (data.most_squared_current[outlet] * held / data.head_ratio[outlet]) ** 0.5,
            )
            idle = held * stretch - drop / stretch
            offers.append([idle, -active / stretch, -reactive / stretch, np.full(count, most)])
        self._offers = np.array(offers).reshape(-1, 4, count)
        self._best: dict[int, list[list[float]]] = {}

    def most_voltage(self, node: int, active: float, reactive: float) -> float:
        """The bound, if each arc on the way carries at least this on top of the loads on the way.

        It is minus infinity if no outlet can give that much.
        """
        best, rise = -inf, 0.0
        if active < 0 or reactive < 0:  # which raises the voltage most on the longest path
            rise = -self._longest.real * min(active, 0) - self._longest.imag * min(reactive, 0)
        for idle, by_active, by_reactive, most in self._undominated(node):
            if active <= most:
                best = max(best, idle + by_active * max(active, 0) + by_reactive * max(reactive, 0))
        return best + rise

    def least_impedance(self, node: int) -> complex:
        """The least fall of the node's voltage for a unit of P, and for a unit of Q."""
        _, by_active, by_reactive, _ = zip(*self._undominated(node), strict=True)
        return -complex(max(by_active), max(by_reactive))

    def _undominated(self, node: int) -> list[list[float]]:
        if node not in self._best:
            offers = self._offers[:, :, node]
            offers = np.unique(offers[offers[:, 0] > -inf], axis=0)
            is_matched = (offers[:, None] >= offers).all(axis=2)
            self._best[node] = offers[is_matched.sum(axis=0) == 1].tolist()
        return self._best[node]

    def _shortest(self, first: int, lengths: Floats) -> Floats:
        least = np.full(len(self._pairs), inf)
        np.minimum.at(least, self._pair, lengths)
        ends = [each.astype(np.int32) for each in np.divmod(self._pairs, self._count)]
        matrix = sparse.csr_array((least, tuple(ends)), shape=(self._count, self._count))
        return dijkstra(matrix, indices=first)


def _at_tails(arcs: Arcs, load: Floats, must_serve: Bools) -> Floats:
    """For each arc, its tail's load, with what must be served in the tail's other dead ends."""
    own = np.maximum(load, 0)
    beyond = arcs.most_beyond(own * must_serve) * arcs.is_dead_end
    in_dead_ends = np.bincount(arcs.tail, beyond, len(load))
    return (own + in_dead_ends)[arcs.tail] - beyond
