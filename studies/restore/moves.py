"""The local search's moves: exchange two switches on a loop, pick up dark load, or shed some."""

from collections.abc import Iterator, Sequence
from random import Random
from typing import NamedTuple

import numpy as np

from ...heuristics.local_search import Kick, Neighbourhood
from ...instances.arrays import Bools, Ints
from .goal import Score
from .growth import Growth
from .outage import Switching
from .problem import RestoreProblem
from .survey import Survey

_MOVES_OF_A_KIND = 6
_ANOTHER_KICK = 0.6


class Move(NamedTuple):
    made: Switching
    undone: Switching

    @classmethod
    def between(cls, before: Switching, after: Switching) -> "Move":
        return cls(after - before, before - after)


class SwitchMoves(Neighbourhood[Switching, Move]):
    def __init__(self, problem: RestoreProblem) -> None:
        self._problem, self._outage = problem, problem.outage
        self._growth = Growth(problem.outage)
        self._last: Survey | None = None

    def starts(self) -> list[Switching]:
        return [self._outage.radial(self._outage.closed)]

    def savings(self, candidate: Switching, focus: object, rng: Random) -> list[Move]:
        survey = self._survey(candidate)
        swaps, tops = survey.exchanges, survey.sheddable
        hopeful = swaps.change._replace(losses=swaps.change.losses - swaps.doubt_kw)
        is_better, order = self._improves(hopeful), self._order(swaps.change)
        fits = np.abs(survey.current_pu[swaps.top]) <= 2 * survey.spare_pu[swaps.host]
        likely = self._exchanges(survey, order[(is_better & fits)[order]])
        others = self._exchanges(survey, order[(is_better & ~fits)[order]], 2)
        sheds = tops[self._improves(survey.shedding(tops))] if len(tops) else tops
        moves = [*self._pick_ups(survey), *likely, *others, *self._sheds(survey, sheds)]
        return list(dict.fromkeys(moves))

    def repairs(self, candidate: Switching, focus: object, rng: Random) -> list[Move]:
        """Handing load over comes before shedding it."""
        survey = self._survey(candidate)
        swaps, tops, relief_pu = survey.exchanges, survey.sheddable, survey.relief_pu
        moved_pu = np.abs(survey.current_pu[swaps.top])
        harm_pu = np.clip(moved_pu - survey.spare_pu[swaps.host], 0, moved_pu)
        gain_pu = np.round(relief_pu[swaps.top] - harm_pu, 9)
        order = np.lexsort((swaps.change.losses, swaps.change.operations, -gain_pu))
        moves = self._exchanges(survey, order[gain_pu[order] > 0])
        tops = tops[relief_pu[tops] > 0]
        price = survey.shedding(tops).unserved / relief_pu[tops]
        return moves + self._sheds(survey, tops[np.lexsort((-relief_pu[tops], price.round(3)))])

    def apply(self, candidate: Switching, move: Move) -> Switching | None:
        if move.undone <= candidate and candidate.isdisjoint(move.made):
            return (candidate - move.undone) | move.made
        return None

    def kick(self, candidate: Switching, rng: Random) -> Kick[Switching, Move]:
        """A few random moves, each near the last."""
        near: int | None = None
        while True:
            candidate, near = self.stray(candidate, rng, near)
            if rng.random() > _ANOTHER_KICK:
                return Kick(candidate)

    def stray(
        self, candidate: Switching, rng: Random, near: int | None = None
    ) -> tuple[Switching, int | None]:
        """One random move that keeps it radial, and a node that the move touched."""
        survey = self._survey(candidate)
        forest, swaps, (_, hosts, _) = survey.forest, survey.exchanges, survey.frontier
        places = swaps.top, survey.sheddable, hosts
        if not (kinds := [kind for kind, each in enumerate(places) if len(each)]):
            return candidate, None
        kind = rng.choice(kinds)
        outlet = np.cumsum(forest.link[forest.parent] < 0)
        weights = np.ones(len(places[kind]))
        if kind == 0:  # a tie moves a short way more often than a long one
            moved = forest.stop[swaps.top] - swaps.top
            weights = 1 / moved
            weights /= np.bincount(swaps.tie, weights)[swaps.tie]
        if near is None and self._outage.fault:
            nodes = np.flatnonzero(survey.lit & ~self._outage.is_healthy).tolist()
            near = rng.choice(nodes + forest.node[hosts].tolist() or [None])
        if near is not None and survey.lit[near]:
            is_near = outlet[places[kind]] == outlet[forest.position[near]]
            weights = weights * is_near if is_near.any() else weights
        running = np.cumsum(weights)
        index = int(np.searchsorted(running, rng.random() * running[-1], side="right"))
        if kind == 0:
            (move,) = self._exchanges(survey, np.array([index]))
            touched = rng.choice([swaps.host[index], forest.parent[swaps.top[index]]])
        elif kind == 1:
            (move,) = self._sheds(survey, places[1][index : index + 1])
            touched = forest.parent[places[1][index]]
        else:
            grown = self._growth.from_switch(survey, index)
            move = self._picking_up(survey, grown[: rng.randint(1, len(grown))])
            touched = hosts[index]
        return (candidate - move.undone) | move.made, int(forest.node[touched])

    def merge(self, base: Switching, first: Switching, second: Switching) -> Switching | None:
        return None if (base ^ first) & (base ^ second) else base ^ first ^ second

    def _survey(self, candidate: Switching) -> Survey:
        if self._last is None or self._last.switching != candidate:
            self._last = Survey(self._problem, candidate)
        return self._last

    def _improves(self, change: Score) -> Bools:
        is_better = np.zeros(len(change.losses), dtype=bool)
        for level in reversed(self._problem.goal.objectives(change)):
            is_better = (level < 0) | ((level == 0) & is_better)
        return is_better

    def _order(self, change: Score) -> Ints:
        return np.lexsort(self._problem.goal.objectives(change)[::-1])

    def _exchanges(self, survey: Survey, order: Ints, most: int = _MOVES_OF_A_KIND) -> list[Move]:
        return [Move.between(survey.switching, each) for each in survey.exchanged(order[:most])]

    def _sheds(self, survey: Survey, tops: Ints) -> list[Move]:
        forest, moves = survey.forest, []
        for top in tops[:_MOVES_OF_A_KIND].tolist():
            lit, below = survey.lit.copy(), slice(top, forest.stop[top])
            lit[forest.node[below]] = False
            moves.append(self._towards(survey, np.delete(forest.link, below), lit))
        return moves

    def _pick_ups(self, survey: Survey) -> Iterator[Move]:
        """Through the switches with most to spare: as much as should fit, then ever less."""
        _, hosts, dark = survey.frontier
        if not len(hosts):
            return
        spare_pu, growth = survey.spare_pu[hosts], self._growth
        for index in np.argsort(-spare_pu, kind="stable")[: 2 * _MOVES_OF_A_KIND].tolist():
            if growth.load_pu[self._outage.zone[dark[index]]] > 2 * spare_pu[index]:
                continue
            for budget_pu in (2 * spare_pu[index], spare_pu[index]):
                grown = growth.from_switch(survey, index, budget_pu)
                yield self._picking_up(survey, grown)
            while grown := grown[: len(grown) // 2]:
                yield self._picking_up(survey, grown)

    def _picking_up(self, survey: Survey, grown: Sequence[tuple[int, int]]) -> Move:
        outage, (zones, links) = self._outage, zip(*grown, strict=True)
        is_new = np.zeros(outage.graph.count, dtype=bool)
        is_new[list(zones)] = True
        lit = survey.lit | is_new[outage.zone]
        return self._towards(survey, np.append(survey.forest.link, links), lit)

    def _towards(self, survey: Survey, feeding: Ints, lit: Bools) -> Move:
        return Move.between(survey.switching, self._outage.switching_for(feeding, lit))
