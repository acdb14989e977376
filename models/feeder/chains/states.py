"""The states of the chains in Pyomo: each is open at one link, or fed through from one end."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Binary, ConstraintList, VarList, quicksum

from ....instances.arrays import Bools, Floats
from ..parallels import Parallels
from ..radial import Forest
from .segments import Segment
from .topology import Chain, Part, Topology


class State(NamedTuple):
    """A chain is open at `link`, or else its end `side` feeds it, and `link` is the last passed."""

    link: int
    side: int | None = None
    is_alongside: bool = False
    """Whether it runs in parallel with the link that feeds its far end."""


@dataclass(frozen=True, eq=False)
class Supply:
    """What a junction, the `tail`, supplies along one chain in some states that exclude each other.

    These are all the open states, or else the one `state` in which the chain feeds its `head`. A
    junction's own load and laterals are a supply with no chain.

    Attributes
    ----------
    segments, chosen : list
        For each state, what it feeds and the expression that is 1 if it is chosen.
    places : list of int
        For each, its place among the states of the chain.
    """

    tail: int
    segments: list[Segment]
    chosen: list[Any]
    places: list[int]
    chain: int | None = None
    side: int = 0
    head: int | None = None
    state: State | None = None


class ChainStates:
    """Binaries that choose one state for each chain of a part, and one parent for each junction.

    The states of a chain are in order: fed from its last node, open at each link in turn, and fed
    from its first. A binary `past` says that the state is past a place in that order, so that to
    branch on it halves the chain.

    Attributes
    ----------
    chosen : list of list
        For each chain and state, the expression that is 1 if it is chosen.
    junctions : list of int
        The ends of the chains, but for the banks.
    supplies, through : list of Supply
        All of them, and those that have a head.
    """

    def __init__(
        self, model: Any, topology: Topology, part: Part, can_open: Bools, parallels: Parallels
    ) -> None:
        self.model, self.topology, self.part, self._parallels = model, topology, part, parallels
        model.past, model.radial = VarList(domain=Binary), ConstraintList()
        self._banks = set(topology.graph.roots.tolist())
        ends = {node for each in part.chains for node in (each.nodes[0], each.nodes[-1])}
        self.junctions = sorted(ends - self._banks)
        own = part.banks + self.junctions
        self.supplies = [Supply(node, [Segment.at(topology, node)], [1], [0]) for node in own]
        self._set_of = {link: members for members in parallels.sets for link in members}
        self._states = [self._states_of(each, can_open) for each in part.chains]
        self.chosen: list[list[Any]] = []
        for index, states in enumerate(self._states):
            past = [1, *(model.past.add() for _ in states[1:]), 0]
            self.chosen.append([one - other for one, other in pairwise(past)])
            for each in self.chosen[-1][1:-1]:
                model.radial.add(each >= 0)
            self.supplies += self._supplies_along(index)
        self.through = [each for each in self.supplies if each.state]
        self.parents: dict[int, list[Supply]] = {node: [] for node in self.junctions}
        for each in self.through:
            self._add_parent(each)
        for parents in self.parents.values():
            if (has_one := quicksum(each.chosen[0] for each in parents) == 1) is not True:
                model.radial.add(has_one)

    def cost_of_opening(self, costs: Floats) -> Any:
        """Returns the sum of these costs over the links that are open."""
        return quicksum(
            float(costs[state.link]) * chosen
            for states, own in zip(self._states, self.chosen, strict=True)
            for state, chosen in zip(states, own, strict=True)
            if state.side is None and costs[state.link]
        )

    def places_in(self, forest: Forest) -> list[int]:
        """Returns the place of each chain's state in a configuration that feeds every node."""
        is_closed = np.zeros(len(self.topology.may_close), bool)
        is_closed[forest.closed_links()] = True
        fed_by, places = dict(forest.alongside), []
        for chain, states in zip(self.part.chains, self._states, strict=True):
            if opened := [link for link in chain.links if not is_closed[link]]:
                places.append(states.index(State(opened[0])))
                continue
            link, last = chain.links[-1], chain.nodes[-1]
            if link in fed_by:
                busbar = self._parallels.busbar
                side = int(busbar(int(forest.node[fed_by[link]])) != busbar(last))
            else:
                side = int(forest.link[forest.position[last]] != link)
            places.append(states.index(State(chain.links[side - 1], side, link in fed_by)))
        return places

    def binaries_at(self, places: list[int]) -> Floats:
        pairs = zip(places, self._states, strict=True)
        return np.array([at < place for place, own in pairs for at in range(len(own) - 1)], float)

    def places_at(self, binaries: Floats) -> list[int]:
        ends = np.cumsum([len(states) - 1 for states in self._states])
        return [round(each.sum()) for each in np.split(binaries, ends)[:-1]]

    def open_links(self, places: list[int]) -> list[int]:
        states = (own[place] for own, place in zip(self._states, places, strict=True))
        return [each.link for each in states if each.side is None]

    def add_no_good(self, places: list[int]) -> Any:
        chosen = (own[place] for own, place in zip(self.chosen, places, strict=True))
        return self.model.radial.add(quicksum(chosen) <= len(places) - 1)

    def add_connecting_cuts(self, value: Callable[[Any], float]) -> list[Any]:
        """Requires a parent from outside for any junctions that only feed each other."""
        children: dict[int, list[int]] = {}
        for node, parents in self.parents.items():
            for each in parents:
                if value(each.chosen[0]) > 1e-6:
                    children.setdefault(each.tail, []).append(node)
        reached, left = list(self._banks), set(self.junctions)
        for node in reached:
            reached += left.intersection(children.get(node, ()))
            left.difference_update(children.get(node, ()))
        entering = [
            e.chosen[0] for node in sorted(left) for e in self.parents[node] if e.tail not in left
        ]
        return [self.model.radial.add(quicksum(entering) >= 1)] if left else []

    def _states_of(self, chain: Chain, can_open: Bools) -> list[State]:
        first, last, links = chain.nodes[0], chain.nodes[-1], chain.links
        if chain.is_bridge:
            return [State(links[-1], 0)]
        is_later = links[0] in self._set_of.get(links[0], ())[1:]
        kinds = [] if first == last else [False, True] if is_later else [False]
        backward = [State(links[0], 1, each) for each in kinds[::-1] if first not in self._banks]
        forward = [State(links[-1], 0, each) for each in kinds if last not in self._banks]
        return [*backward, *(State(link) for link in links if can_open[link]), *forward]

    def _supplies_along(self, index: int) -> list[Supply]:
        chain, states, chosen = self.part.chains[index], self._states[index], self.chosen[index]
        opened, found = [at for at, each in enumerate(states) if each.side is None], []
        for side, way in enumerate((chain, chain.reversed())):
            tail, head = way.nodes[0], way.nodes[-1]
            by_link = {each.open_link: each for each in Segment.along(self.topology, way)}
            if opened:
                segments = [by_link[states[at].link] for at in opened]
                found.append(
                    Supply(tail, segments, [chosen[at] for at in opened], opened, index, side)
                )
            found += [
                Supply(tail, [by_link[-1]], [chosen[at]], [at], index, side, head, state)
                for at, state in enumerate(states)
                if state.side == side
            ]
        return found

    def _add_parent(self, supply: Supply) -> None:
        """A link in parallel is no parent, but needs an earlier one of its set to be."""
        assert supply.state is not None
        assert supply.head is not None
        if not supply.state.is_alongside:
            self.parents[supply.head].append(supply)
            return
        link, busbar = supply.state.link, self._parallels.busbar
        mates = [
            each.chosen[0]
            for each in self.through
            if each.state and each.head is not None and busbar(each.head) == busbar(supply.head)
            if each.state.link in self._set_of[link] and each.state.link < link
            if not each.state.is_alongside
        ]
        self.model.radial.add(supply.chosen[0] <= quicksum(mates))
