"""Local search moves for restoration: branch exchange, load pick-up and load shedding."""

from collections.abc import Iterable, Iterator
from random import Random
from typing import NamedTuple

import numpy as np

from ...decomposition.neighbourhood import Kick, Neighbourhood
from ...instances.arrays import Bools
from .goal import Score
from .growth import Growth
from .kicks import Kicks
from .outage import Switching
from .problem import RestoreProblem
from .survey import Survey

_OF_A_KIND, _LONG_SHOTS, _ENTRANCES = 6, 2, 12
# Spare capacity is only an estimate, so moves of up to this multiple of it are tried.
_HOPE = 2


class Move(NamedTuple):
    made: Switching
    undone: Switching


class SwitchMoves(Neighbourhood[Switching, Move]):
    def __init__(self, problem: RestoreProblem) -> None:
        self._problem, self._outage = problem, problem.outage
        self._growth = Growth(problem.outage)
        self._kicks = Kicks(problem, self._growth)
        self._last: Survey | None = None

    def starts(self) -> list[Switching]:
        return [self._outage.radial(self._outage.closed)]

    def savings(self, candidate: Switching, focus: object, rng: Random) -> list[Move]:
        survey = self._survey(candidate)
        swaps, tops = survey.exchanges, survey.sheddable
        hopeful = swaps.change._replace(losses=swaps.change.losses - swaps.doubt_kw)
        order = np.lexsort(self._problem.goal.objectives(swaps.change)[::-1])
        order = order[self._improves(hopeful)[order]]
        fits = (np.abs(survey.current_pu[swaps.top]) <= _HOPE * survey.spare_pu[swaps.host])[order]
        exchanges = [*order[fits][:_OF_A_KIND], *order[~fits][:_LONG_SHOTS]]
        sheds = tops[self._improves(survey.shedding(tops))][:_OF_A_KIND] if len(tops) else ()
        return _moves_to(
            candidate,
            self._pick_ups(survey),
            map(survey.after_exchange, exchanges),
            map(survey.after_shedding, sheds),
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
        )

    def apply(self, candidate: Switching, move: Move) -> Switching | None:
        if move.undone <= candidate and candidate.isdisjoint(move.made):
            return (candidate - move.undone) | move.made
        return None

    def kick(self, candidate: Switching, rng: Random) -> Kick[Switching, Move]:
        return Kick(self._kicks.kicked(candidate, rng))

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


def _moves_to(start: Switching, *groups: Iterable[Switching]) -> list[Move]:
    ends = dict.fromkeys(end for group in groups for end in group)
    return [Move(end - start, start - end) for end in ends]
