"""The moves on a switching: exchange two switches on a loop, pick up load, or shed some."""

from collections.abc import Iterable, Iterator
from heapq import heappop, heappush
from itertools import islice
from random import Random
from typing import NamedTuple

import numpy as np

from ...decomposition.neighbourhood import Neighbourhood, Perturbation
from ...instances.arrays import Bools, Floats, Ints
from .problem import RestoreProblem
from .subproblems.goal import Score
from .subproblems.outage import IsolatedFeeder, Switching
from .subproblems.reconfiguration import Reconfiguration
from .subproblems.survey import Survey


class Growth:
    """Greedy growth along closed switches, to the zones of highest mean priority first."""

    def __init__(self, outage: IsolatedFeeder) -> None:
        self._zone, graph = outage.zone, outage.graph
        load_pu = np.bincount(self._zone, np.abs(outage.feeder.nodes.load_pu))
        self.load_pu: list[float] = load_pu.tolist()
        worth = np.bincount(self._zone, outage.worth)
        self._rank: list[float] = (-worth / np.maximum(load_pu, 1e-12)).round(3).tolist()
        self._around: list[list[tuple[int, int]]] = [[] for _ in load_pu]
        is_affected = ~outage.is_unaffected[graph.start] & ~outage.is_unaffected[graph.end]
        for link in np.flatnonzero(outage.can_switch & outage.closed & is_affected):
            start, end = int(self._zone[graph.start[link]]), int(self._zone[graph.end[link]])
            self._around[start].append((end, int(link)))
            self._around[end].append((start, int(link)))

    def from_switch(
        self, survey: Survey, index: int, budget_pu: float = np.inf
    ) -> list[tuple[int, int]]:
        """Returns (zone, feeding switch) pairs, at least one, from frontier switch `index`."""
        links, _, dark = survey.frontier
        first = int(self._zone[dark[index]])
        is_seen = np.zeros(len(self.load_pu), dtype=bool)
        is_seen[self._zone[survey.forest.node]] = is_seen[first] = True
        grown: list[tuple[int, int]] = []
        waiting = [(0.0, 0, first, int(links[index]))]
        while waiting:
            _, _, zone, link = heappop(waiting)
            if grown and self.load_pu[zone] > budget_pu + 1e-9:
                continue
            budget_pu -= self.load_pu[zone]
            grown.append((zone, link))
            for other, joint in self._around[zone]:
                if not is_seen[other]:
                    is_seen[other] = True
                    heappush(waiting, (self._rank[other], len(grown), other, joint))
        return grown


_ANOTHER_MOVE = 0.6

Moved = tuple[Switching, int]
"""The switching after a move, and a position in the forest that the move affected."""


class Perturbations:
    """Random moves, which take no account of the objective or the limits."""

    def __init__(self, problem: RestoreProblem, growth: Growth) -> None:
        self._problem, self._growth = problem, growth

    def kicked(self, switching: Switching, rng: Random) -> Switching:
        """Makes a few random moves: one near the outage, then each on the previous one's outlet."""
        near: int | None = None
        graph = self._problem.outage.graph
        while True:
            survey = Survey(self._problem, switching)
            options = (
                (self._exchange, survey.exchanges.top),
                (self._shed, survey.sheddable),
                (self._pick_up, survey.frontier[1]),
                (
                    self._operate_parallel,
                    survey.forest.position[graph.end[survey.parallel_switches]],
                ),
            )
            if not (possible := [(move, places) for move, places in options if len(places)]):
                return switching
            move, places = rng.choice(possible)
            near = _near_the_outage(survey, rng) if near is None else near
            switching, touched = move(survey, _on_the_outlet(survey, places, near), rng)
            near = int(survey.forest.node[touched])
            if rng.random() > _ANOTHER_MOVE:
                return switching

    def picked_up(self, survey: Survey, rng: Random) -> Switching:
        """Picks up some load at a random switch, whatever the limits."""
        return self._pick_up(survey, np.ones(len(survey.frontier[0])), rng)[0]

    def _exchange(self, survey: Survey, weights: Floats, rng: Random) -> Moved:
        """Makes a random branch exchange. Ties are equally likely; small transfers are favoured."""
        swaps, forest = survey.exchanges, survey.forest
        ease = 1 / (forest.stop[swaps.top] - swaps.top)
        index = _draw(weights * ease / np.bincount(swaps.tie, ease)[swaps.tie], rng)
        touched = rng.choice([swaps.host[index], forest.parent[swaps.top[index]]])
        return survey.after_exchange(index), touched

    def _operate_parallel(self, survey: Survey, weights: Floats, rng: Random) -> Moved:
        link = int(survey.parallel_switches[_draw(weights, rng)])
        after = survey.after_operating(link)
        touched = survey.forest.position[survey.outage.graph.end[link]]
        return survey.switching if after is None else after, touched

    def _shed(self, survey: Survey, weights: Floats, rng: Random) -> Moved:
        top = survey.sheddable[_draw(weights, rng)]
        return survey.after_shedding(top), survey.forest.parent[top]

    def _pick_up(self, survey: Survey, weights: Floats, rng: Random) -> Moved:
        index = _draw(weights, rng)
        grown = self._growth.from_switch(survey, index)
        return survey.after_pick_up(grown[: rng.randint(1, len(grown))]), survey.frontier[1][index]


def _near_the_outage(survey: Survey, rng: Random) -> int | None:
    restored = np.flatnonzero(survey.lit & survey.outage.is_waiting & bool(survey.outage.fault))
    nodes = [*restored.tolist(), *survey.forest.node[survey.frontier[1]].tolist()]
    return rng.choice(nodes) if nodes else None


def _on_the_outlet(survey: Survey, places: Ints, node: int | None) -> Floats:
    """Returns weight 1 for each place on the node's outlet, or for all if none is on it."""
    forest = survey.forest
    if node is not None and survey.lit[node]:
        outlet = np.searchsorted(forest.outlets(), [forest.position[node], *places], side="right")
        if (is_near := outlet[1:] == outlet[0]).any():
            return is_near.astype(float)
    return np.ones(len(places))


def _draw(weights: Floats, rng: Random) -> int:
    running = np.cumsum(weights)
    return int(np.searchsorted(running, rng.random() * running[-1], side="right"))


_OF_A_KIND, _LONG_SHOTS, _ENTRANCES = 6, 2, 12
# Spare capacity is only an estimate, so moves of up to this multiple of it are tried.
_HOPE = 2
# The share of perturbations that anneal. It grows with the nodes, since a power flow then costs
# more and annealing a region does not.
_ANNEALED_SHARES, _ANNEALED_SHARE_A_NODE = (0.25, 0.9), 1e-3
_PICK_UP_SHARE = 0.7


class Move(NamedTuple):
    """The operations that a move adds to a switching, and those that it takes back."""

    made: Switching
    undone: Switching


class Focus(NamedTuple):
    """The links that a perturbation operated. Moves on their outlets are tried first."""

    operated: Switching


class SwitchMoves(Neighbourhood[Switching, Move]):
    """The neighbourhood of a switching. Estimates order the moves, and a power flow decides."""

    def __init__(self, problem: RestoreProblem) -> None:
        self._problem, self._outage = problem, problem.outage
        self._growth = Growth(problem.outage)
        self._kicks = Perturbations(problem, self._growth)
        self._reconfiguration = Reconfiguration(problem)
        share = _ANNEALED_SHARE_A_NODE * problem.outage.graph.count
        self._annealed_share = float(np.clip(share, *_ANNEALED_SHARES))
        self._last: Survey | None = None

    def starts(self) -> list[Switching]:
        return [self._outage.radial(self._outage.closed)]

    def savings(self, candidate: Switching, focus: Focus | None, rng: Random) -> list[Move]:
        survey = self._survey(candidate)
        swaps, tops = survey.exchanges, survey.sheddable
        hopeful = swaps.change._replace(losses=swaps.change.losses - swaps.doubt_kw)
        order = np.lexsort(self._problem.goal.objectives(swaps.change)[::-1])
        order = order[self._improves(hopeful)[order]]
        descents = []
        if focus is None:
            if len(np.unique(swaps.tie[order])) > _OF_A_KIND:
                descents = self._reconfiguration.descent(survey, swaps.tie[order])
        else:
            is_near = survey.on_outlets_of(focus.operated)
            is_far = ~is_near[swaps.top] & ~is_near[swaps.host]
            order = order[np.argsort(is_far[order], kind="stable")]
        fits = (np.abs(survey.current_pu[swaps.top]) <= _HOPE * survey.spare_pu[swaps.host])[order]
        exchanges = [*order[fits][:_OF_A_KIND], *order[~fits][:_LONG_SHOTS]]
        sheds = tops[self._improves(survey.shedding(tops))][:_OF_A_KIND] if len(tops) else ()
        return _moves_to(
            candidate,
            self._pick_ups(survey),
            (candidate ^ links for links in descents),
            map(survey.after_exchange, exchanges),
            map(survey.after_shedding, sheds),
            _among_parallels(survey, rng),
        )

    def repairs(self, candidate: Switching, focus: object, rng: Random) -> list[Move]:
        """Returns moves that may relieve a violation: load transfers first, then shedding."""
        survey = self._survey(candidate)
        swaps, relief_pu = survey.exchanges, survey.relief_pu
        moved_pu = np.abs(survey.current_pu[swaps.top])
        harm_pu = np.clip(moved_pu - survey.spare_pu[swaps.host], 0, moved_pu)
        gain_pu = np.round(relief_pu[swaps.top] - harm_pu, 9)
        order = np.lexsort((swaps.change.losses, swaps.change.operations, -gain_pu))
        tops = survey.sheddable[relief_pu[survey.sheddable] > 0]
        price = survey.shedding(tops).unserved / relief_pu[tops]
        sheds = tops[np.lexsort((-relief_pu[tops], price.round(3)))]
        return _moves_to(
            candidate,
            map(survey.after_exchange, order[gain_pu[order] > 0][:_OF_A_KIND]),
            map(survey.after_shedding, sheds[:_OF_A_KIND]),
            _among_parallels(survey, rng),
        )

    def apply(self, candidate: Switching, move: Move) -> Switching | None:
        if move.undone <= candidate and candidate.isdisjoint(move.made):
            return (candidate - move.undone) | move.made
        return None

    def kick(self, candidate: Switching, rng: Random) -> Perturbation[Switching, Move]:
        after = candidate
        if rng.random() < self._annealed_share:
            after = self._annealed(self._survey(candidate), rng)
        if after == candidate:
            after = self._kicks.kicked(candidate, rng)
        return Perturbation(after, Focus(after ^ candidate))

    def _annealed(self, survey: Survey, rng: Random) -> Switching:
        """Anneals a region: to make room for load that the limits keep out, or for less loss."""
        generator = np.random.default_rng(rng.getrandbits(64))
        if len(survey.frontier[0]) and not survey.state.violation and rng.random() < _PICK_UP_SHARE:
            survey = Survey(self._problem, self._kicks.picked_up(survey, rng))
        if survey.state.violation:
            return self._reconfiguration.relieved(survey, generator)
        return self._reconfiguration.annealed(survey, generator)

    def _survey(self, candidate: Switching) -> Survey:
        if self._last is None or self._last.switching != candidate:
            self._last = Survey(self._problem, candidate)
        return self._last

    def _improves(self, change: Score) -> Bools:
        is_better = np.zeros(len(change.losses), dtype=bool)
        for level in reversed(self._problem.goal.objectives(change)):
            is_better = (level < 0) | ((level == 0) & is_better)
        return is_better

    def _pick_ups(self, survey: Survey) -> Iterator[Switching]:
        """Yields pick-ups by the switches with most spare capacity: all that may fit, then less."""
        _, hosts, dark = survey.frontier
        spare_pu, growth = survey.spare_pu[hosts], self._growth
        for index in np.argsort(-spare_pu, kind="stable")[:_ENTRANCES].tolist():
            if growth.load_pu[self._outage.zone[dark[index]]] <= _HOPE * spare_pu[index]:
                yield survey.after_pick_up(
                    growth.from_switch(survey, index, _HOPE * spare_pu[index])
                )
                grown = growth.from_switch(survey, index, spare_pu[index])
                while grown:
                    yield survey.after_pick_up(grown)
                    grown = grown[: len(grown) // 2]


def _among_parallels(survey: Survey, rng: Random) -> Iterator[Switching]:
    """Returns a few switchings that put one link into parallel, or take one out."""
    links = survey.parallel_switches.tolist()
    rng.shuffle(links)
    found = (each for each in map(survey.after_operating, links) if each is not None)
    return islice(found, _OF_A_KIND)


def _moves_to(start: Switching, *groups: Iterable[Switching]) -> list[Move]:
    ends = dict.fromkeys(end for group in groups for end in group)
    return [Move(end - start, start - end) for end in ends]
