"""A feeder once its faults are isolated: what is de-energised, and which switches are usable."""

from functools import cached_property

import numpy as np

from ....instances.arrays import Bools, Floats, Ints
from ....instances.restore.feeder import Feeder
from ....instances.restore.restoration_file import Fault
from ....models.feeder.parallels import Parallels
from ....models.feeder.radial import Forest, Graph

Switching = frozenset[int]
"""The switches that are operated after the fault, by position among the links."""


class IsolatedFeeder:
    """A feeder after its faults are isolated.

    A zone is what solid links hold together. A fault spreads to the nearest switches all round, so
    it takes out the zone at each end of its branch that has no switch.

    Radial means with no loop but those of `parallels`. In a de-energised part, the loops of the
    normal state may stay too. A node `is_healthy` if it is still energised, and `is_unaffected` if
    it has also kept all its paths to a bank. Only parallel links and meshes make these differ.

    A grid-forming unit is a root only if its bus is alive, and is not one that must be served.
    """

    def __init__(self, feeder: Feeder, fault: Fault, manual_operations: int) -> None:
        self.feeder, self.fault, nodes, links = feeder, fault, feeder.nodes, feeder.links
        start, end, count = links.start, links.end, len(nodes.number)
        self.is_solid = ~links.is_switch & links.is_closed
        self.zone = Graph(count, start, end, feeder.banks.node).parts(self.is_solid)
        faulted = list(fault.links)
        exposed = np.column_stack([start, end])[faulted][~links.can_isolate[faulted]]
        struck = [*fault.nodes, *exposed.tolist()]
        self.is_faulted = np.isin(self.zone, self.zone[struck])
        is_alive = nodes.in_service & ~self.is_faulted
        is_alive[feeder.bus_count :] = False
        self.is_usable = is_alive[start] & is_alive[end]
        self.is_usable[faulted] = False
        self.graph = Graph(count, start, end, feeder.banks.node[is_alive[feeder.banks.node]])
        self.closed = links.is_closed & self.is_usable
        self.can_switch = links.is_switch & self.is_usable
        self.is_reachable = self.graph.reached(self.is_usable)
        self.is_healthy = self.graph.reached(self.closed)
        self.is_unaffected = self.is_healthy & ~self._lost_a_path(is_alive)
        self.must_serve = self.is_unaffected if fault else self.is_reachable
        if feeder.banks.units:
            self._admit_units(is_alive)
        self.is_waiting = self.is_reachable & ~self.is_healthy
        self.operations = np.where(links.is_manual, manual_operations, 1)
        self.worth = nodes.demand * nodes.priority
        self.parallels = Parallels(links, self.closed)

    @cached_property
    def is_meshed(self) -> bool:
        """Whether switches must be opened to make it radial."""
        return self.trace(frozenset()) is None

    @cached_property
    def nearest_radial(self) -> Switching:
        """No operation, or those that open the loops of a meshed start and serve all it must."""
        return self.radial(self.closed) if self.is_meshed else frozenset()

    def _admit_units(self, is_alive: Bools) -> None:
        """Makes a root of each grid-forming unit that may feed an island, and frees its switch."""
        graph, units = self.graph, self.feeder.banks.units
        links = units.link[is_alive[units.bus] & ~self.must_serve[units.bus]]
        self.is_usable[links] = self.can_switch[links] = True
        nodes = graph.start[links]
        self.graph = Graph(graph.count, graph.start, graph.end, np.append(graph.roots, nodes))
        self.is_reachable = self.graph.reached(self.is_usable)
        self.is_healthy[nodes] = self.is_unaffected[nodes] = self.must_serve[nodes] = True

    def _lost_a_path(self, is_alive: Bools) -> Bools:
        links, banks = self.feeder.links, self.feeder.banks.node
        whole = Graph(len(is_alive), links.start, links.end, banks)
        return whole.fed_through(links.is_closed, ~self.is_usable, ~is_alive[banks])

    def islands_worth(self) -> Floats:
        """Returns the weighted load of each de-energised part that a source could reach, or 0."""
        return np.bincount(self.graph.parts(self.closed), self.worth * self.is_waiting).astype(
            float
        )

    def closed_by(self, switching: Switching) -> Bools:
        closed = self.closed.copy()
        closed[np.fromiter(switching, np.intp, len(switching))] ^= True
        return closed

    def switching_to(self, closed: Bools) -> Switching:
        return frozenset(np.flatnonzero(closed != self.closed).tolist())

    def open_rows(self, switching: Switching) -> list[int]:
        """Returns the rows of the open branches, from 1, with those that isolate a fault."""
        is_open = self.feeder.links.is_switch & ~self.closed_by(switching)
        return (np.flatnonzero(is_open[: self.feeder.links.branch_count]) + 1).tolist()

    def started_units(self, switching: Switching) -> list[str]:
        """Returns the names of the grid-forming units that feed an island."""
        links = self.feeder.links
        return [links.name(link) for link in sorted(switching) if link >= links.branch_count]

    def switching_for(self, feeding: Ints, lit: Bools) -> Switching:
        """Returns the fewest operations by which just these switches feed just these nodes."""
        closed = self.closed & (self.is_solid | ~(lit[self.graph.start] | lit[self.graph.end]))
        closed[feeding[feeding >= 0]] = True
        return self.switching_to(closed)

    def trace(self, switching: Switching) -> Forest | None:
        """Returns the energised forest, or None if any part, energised or not, is meshed."""
        closed, graph = self.closed_by(switching), self.graph
        forest = self.parallels.trace(graph, closed) if self.parallels else graph.trace(closed)
        if forest and len(forest.node) < graph.count:
            is_new = closed & ~self.closed & (forest.position[graph.start] < 0)
            if is_new.any():
                joined = graph.parts(closed & ~is_new).max() - graph.parts(closed).max()
                return forest if joined == np.count_nonzero(is_new) else None
        return forest

    def with_parallels(self, switching: Switching, wanted: Bools) -> Switching:
        """Closes again those of these links that can run in parallel between energised nodes."""
        is_candidate = wanted & self.parallels.is_involved
        left = [link for link in sorted(switching) if is_candidate[link]]
        if not left or (forest := self.trace(switching)) is None:
            return switching
        lit = forest.position >= 0
        left = [link for link in left if lit[self.graph.start[link]] and lit[self.graph.end[link]]]
        if self.trace(switching.difference(left)):
            return switching.difference(left)
        # One link may fit only once a coupler is closed.
        while fitting := next(({k} for k in left if self.trace(switching - {k})), None):
            switching, left = switching - fitting, [link for link in left if link not in fitting]
        return switching

    def radial(self, wanted: Bools, merit: Floats | None = None) -> Switching:
        """Returns the radial network nearest these closed links that feeds all it must.

        On a loop, the link of the least `merit` opens; by default, one that is normally closed.
        """
        usable, doubt = np.flatnonzero(self.is_usable), self.closed if merit is None else 1 - merit
        rank = np.where(self.is_solid, 0, np.where(wanted, 1, 3) + doubt)[usable]
        forest = self.graph.trace(self.graph.spanning(usable[np.argsort(rank, kind="stable")]))
        assert forest is not None
        is_needed = forest.downstream_sums(1 * self.must_serve[forest.node]) > 0
        is_cut = ~np.append(wanted | self.is_solid, True)[forest.link] & ~is_needed
        kept = forest.upstream_sums(1 * is_cut) == 0
        lit = np.zeros(self.graph.count, dtype=bool)
        lit[forest.node[kept]] = True
        return self.with_parallels(self.switching_for(forest.link[kept], lit), wanted)
