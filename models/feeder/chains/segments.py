"""Segments: what one end of a chain feeds in one state, and linear inequalities for its flows."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ....instances.arrays import Bools, Complexes, Floats, Ints
from ..radial import Forest, Values
from ..ranges import Ranges
from .topology import Chain, Topology


@dataclass(frozen=True)
class Segment:
    """The nodes that one junction feeds along one chain, in depth-first order from that junction.

    Attributes
    ----------
    node, link, parent, stop : ndarray of int
        As in a `Forest`. Only the first `size` entries count, so that segments can share arrays.
    is_own : ndarray of bool
        Whether each node's load and shunt belong to the segment. Those of a chain's ends do not.
    open_link, open_at : int
        The open link at which it ends, or -1, and the position of its node at that link.
    """

    node: Ints
    link: Ints
    parent: Ints
    stop: Ints
    is_own: Bools
    size: int
    open_link: int = -1
    open_at: int = 0

    @classmethod
    def at(cls, topology: Topology, node: int) -> Self:
        """A junction by itself, with its laterals."""
        forest = topology.laterals
        first = int(forest.position[node])
        size = int(forest.stop[first]) - first
        own = slice(first, first + size)
        parent, stop = forest.parent[own] - first, forest.stop[own] - first
        return cls(forest.node[own], forest.link[own], parent, stop, np.ones(size, bool), size)

    @classmethod
    def along(cls, topology: Topology, chain: Chain) -> list[Self]:
        """What the chain's first node feeds with each link open in turn, and then with none."""
        forest = topology.laterals
        first = forest.position[list(chain.nodes)]
        sizes = forest.stop[first] - first
        sizes[[0, -1]] = 1
        path, size = np.cumsum(sizes) - sizes, int(sizes.sum())
        shift = np.repeat(first - path, sizes)
        at, is_own = np.arange(size) + shift, np.ones(size, bool)
        link, parent, stop = forest.link[at], forest.parent[at] - shift, forest.stop[at] - shift
        link[path[1:]], parent[path[1:]], stop[path] = chain.links, path[:-1], size
        is_own[[0, -1]] = False
        whole = cls(forest.node[at], link, parent, stop, is_own, size)
        ends = zip(chain.links, path[:-1].tolist(), path[1:].tolist(), strict=True)
        return [
            *(replace(whole, size=far, open_link=k, open_at=near) for k, near, far in ends),
            whole,
        ]


class Cuts(NamedTuple):
    """For each segment: target ≥ constant + flow · delivered + voltage · sent + loss · losses.

    `delivered` is what leaves the last node, `sent` the first node's voltage as `Ranges` has it,
    and `losses` the segment's own. The real part of `flow` multiplies P, and its imaginary part Q.
    """

    constant: Floats
    flow: Complexes
    voltage: Floats
    loss: Floats


class Segments(ABC):
    """Many segments as one forest, so that each sweep handles them all. All is in per unit.

    Attributes
    ----------
    first, last : ndarray of int
        The positions of each segment's ends.
    drawn : ndarray of complex
        What the load and the shunts at each position draw at 1 p.u.
    resistance : ndarray of float
        That which the flow into each position passes.
    """

    drawn: Complexes
    resistance: Floats

    def __init__(self, ranges: Ranges, segments: Sequence[Segment]) -> None:
        self._ranges, self._sizes = ranges, np.array([each.size for each in segments])
        self.last = np.cumsum(self._sizes) - 1
        self.first = self.last + 1 - self._sizes
        node, link, parent, stop, self._is_own = (
            np.concatenate([getattr(each, name)[: each.size] for each in segments])
            for name in ("node", "link", "parent", "stop", "is_own")
        )
        offset = self.spread(self.first)
        stop = np.minimum(stop, self.spread(self._sizes)) + offset
        self.forest = Forest(node, parent + offset, link, stop, node[:0])
        self.load = self._is_own * ranges.feeder.nodes.load_pu[node]

    def spread(self, values: Values) -> Values:
        """Returns each segment's value at each of its positions."""
        return np.repeat(values, self._sizes)

    def totals(self, values: Values) -> Values:
        return np.add.reduceat(values, self.first)

    def path_sums(self, values: Values) -> Values:
        """Returns the sum of `values` along the path to each last node."""
        return self.forest.upstream_sums(values)[self.last]

    def worst(self, excess: Floats) -> tuple[Ints, Bools]:
        """Returns the position of each segment's largest excess, and whether that is above 0."""
        order = np.lexsort((excess, self.spread(self.first)))
        return order[self.last], excess[order[self.last]] > 0

    def in_bus_shunts(self) -> Floats:
        """Returns the least and the most active power that each segment's bus shunts draw."""
        return np.zeros((2, len(self.first)))

    @abstractmethod
    def linearise(self, sent: Floats, delivered: Complexes, is_exact: bool) -> None:
        """Makes the cuts that follow tight at the flow with these figures at each one's ends.

        Unless `is_exact`, they may fall a little short, and take less time.
        """

    @abstractmethod
    def losses(self) -> Cuts:
        """Bounds the losses from below."""

    @abstractmethod
    def arriving(self, sign: int) -> Cuts:
        """Bounds the last node's voltage, times the sign, from below."""

    def reactive(self, sign: int) -> Cuts | None:
        """Bounds the reactive power that enters, times the sign, from below, if there is any."""
        return None

    @abstractmethod
    def voltage_limit(self, sign: int) -> tuple[Cuts, Bools]:
        """Returns cuts with a target of 0, and which segments break the limit as linearised.

        Each keeps the worst voltage under its upper limit, or with a sign of -1 over its lower.
        """

    @abstractmethod
    def current_limit(self) -> tuple[Cuts, Bools]:
        """Likewise, for the worst current."""
