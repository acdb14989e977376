"""Random perturbations that keep the network radial, for local search and NSGA-II."""

from random import Random

import numpy as np

from ...instances.arrays import Floats, Ints
from .growth import Growth
from .outage import Switching
from .problem import RestoreProblem
from .survey import Survey

_ANOTHER_MOVE = 0.6

Moved = tuple[Switching, int]
"""The switching after a move, and a position in the forest that the move affected."""


class Kicks:
    def __init__(self, problem: RestoreProblem, growth: Growth) -> None:
        self._problem, self._growth = problem, growth

    def kicked(self, switching: Switching, rng: Random) -> Switching:
        """Makes a few random moves: one near the outage, then each on the previous one's outlet."""
        near: int | None = None
        while True:
            survey = Survey(self._problem, switching)
            options = (
                (self._exchange, survey.exchanges.top),
                (self._shed, survey.sheddable),
                (self._pick_up, survey.frontier[1]),
            )
            if not (possible := [(move, places) for move, places in options if len(places)]):
                return switching
            move, places = rng.choice(possible)
            near = _near_the_outage(survey, rng) if near is None else near
            switching, touched = move(survey, _on_the_outlet(survey, places, near), rng)
            near = int(survey.forest.node[touched])
            if rng.random() > _ANOTHER_MOVE:
                return switching

    def _exchange(self, survey: Survey, weights: Floats, rng: Random) -> Moved:
        """Makes a random branch exchange. Ties are equally likely; small transfers are favoured."""
        swaps, forest = survey.exchanges, survey.forest
        ease = 1 / (forest.stop[swaps.top] - swaps.top)
        index = _draw(weights * ease / np.bincount(swaps.tie, ease)[swaps.tie], rng)
        touched = rng.choice([swaps.host[index], forest.parent[swaps.top[index]]])
        return survey.after_exchange(index), touched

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
