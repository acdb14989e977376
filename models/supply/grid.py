"""Sites and lines as arrays, with an extra root node that feeds every source."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...instances.arrays import Bools, Floats, Ints, label_rows
from ...instances.quake.system import System
from ..feeder.radial import Graph


@dataclass(frozen=True)
class States:
    """Network states, one per row: the load at each site, then each link's capacity, in MW."""

    rows: Floats
    sites: int

    @property
    def load_mw(self) -> Floats:
        return self.rows[:, : self.sites]

    @property
    def capacity_mw(self) -> Floats:
        return self.rows[:, self.sites :]

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, indices: Ints | Bools | list[int]) -> Self:
        return type(self)(self.rows[indices], self.sites)

    def distinct(self) -> tuple[Self, Ints]:
        """Returns the distinct states, and the index among them of each original row."""
        labels = label_rows(self.rows)
        return self.take(np.unique(labels, return_index=True)[1]), labels


class SupplyGrid:
    """The supply graph. Its links are the lines, then an infeed from the `root` to each source.

    A source with any capacity left is fed by nothing else, so no tree holds two. A source with no
    capacity left is an ordinary site.
    """

    def __init__(self, system: System) -> None:
        self.sites = self.root = len(system.sites)
        self.lines = len(system.lines)
        self.load_mw = np.array([site.load_mw for site in system.sites], dtype=float)
        self.priority = np.array([site.priority for site in system.sites], dtype=float)
        self.sources = np.flatnonzero([site.source_mw for site in system.sites])
        start = np.array([line.start for line in system.lines] + [self.root] * len(self.sources))
        end = np.array([line.end for line in system.lines] + self.sources.tolist())
        self.graph = Graph(self.sites + 1, start, end, np.array([self.root]))
        self.links, self.total_mw = len(start), float(self.load_mw.sum())
        self.weighted_total_mw = float(self.priority @ self.load_mw)
        self.is_infeed = np.arange(self.links) >= self.lines
        self.intact = self.states(system, np.ones((1, self.sites + self.links)))

    def states(self, system: System, shares: Floats) -> States:
        """Returns the states left of a `system`, which may differ from this grid in ratings."""
        ratings = [line.rating_mw for line in system.lines]
        ratings += [system.sites[at].source_mw for at in self.sources]
        whole = np.minimum(np.append(self.load_mw, ratings), np.finfo(float).max)
        # No link can carry more than the total load, so states that differ only above it are equal.
        return States(np.minimum(shares * whole, self.total_mw), self.sites)

    def shed(self, states: States, served_mw: Floats) -> Floats:
        """Returns the priority-weighted shedding of the load that survives in each state."""
        return ((states.load_mw - served_mw) * self.priority).sum(axis=1)

    def spanning(self, capacity_mw: Floats, merit: Floats | Bools) -> Bools:
        """Returns a forest that energises all it can, preferring links of higher merit."""
        order = np.lexsort((-merit.astype(float), ~self.is_infeed))
        closed = self.graph.spanning(order[capacity_mw[order] > 0])
        return closed & self.graph.reached(closed)[self.graph.start]
