"""Moves of many branch exchanges at once, each found by annealing or descent in one region."""

import numpy as np

from ....instances.arrays import Bools, Complexes, Ints
from ..problem import RestoreProblem
from .annealing import Annealing, Part
from .goal import Score
from .outage import Switching
from .survey import Survey

_LOSSES = Score(0, 0, 1)
# The ties of a region. Large regions cross high barriers, and small ones keep what is already good.
_REGION_TIES = 8, 80
# The loop matrix is dense, so even a descent takes only so many ties at a time.
_DESCENT_TIES = 400
# Temperatures, in units of the cost for each loop.
_FIRST_TEMPERATURES, _LAST_TEMPERATURE = (0.3, 10), 0.001
_SWEEPS_A_TIE = 2
_RELIEF_ROUNDS = 4
# The current added at a low voltage in one round, as a share of that of its outlet.
_ADDED_SHARES = 0.05, 1


class Reconfiguration:
    """Proposes switchings that serve the same load with less loss, or with higher voltages."""

    def __init__(self, problem: RestoreProblem) -> None:
        self._problem = problem
        # Where fewer operations come before lower losses, to anneal for the losses gains nothing.
        level = next((each for each in problem.goal.levels if each.operations or each.losses), None)
        self._level = level if level and level.losses else None

    def descent(self, survey: Survey, ties: Ints) -> list[Switching]:
        """Returns the switchings of a descent on the loops of these ties, one for each part."""
        ties = _exchangeable(survey, np.array(list(dict.fromkeys(ties.tolist())), dtype=int))
        if self._level is None or not len(ties):
            return []
        annealing = Annealing(survey, ties[:_DESCENT_TIES], self._level)
        annealing.descend()
        return [part.links for part in annealing.parts()]

    def annealed(self, survey: Survey, rng: np.random.Generator) -> Switching:
        """Anneals random regions until one gains, and keeps the parts that do.

        It gives up after about the work of one large region, which grows with the square of its
        ties. It then returns the part that lost least, if any.
        """
        if self._level is None:
            return survey.switching
        work = min(len(np.unique(survey.exchanges.tie)), _REGION_TIES[1]) ** 2
        worse: list[Part] = []
        while work > 0 and len(ties := _region(survey, None, rng)):
            parts = _cooled(Annealing(survey, ties, self._level), len(ties), rng).parts()
            if gains := [part.links for part in parts if part.change < 0]:
                return survey.switching ^ frozenset().union(*gains)
            worse, work = worse + parts, work - len(ties) ** 2
        least = min(worse, key=lambda part: part.change, default=Part(frozenset(), 0))
        return survey.switching ^ least.links

    def relieved(self, survey: Survey, rng: np.random.Generator) -> Switching:
        """Reconfigures near a violation for least loss, with ever more weight on low voltages."""
        added_pu = np.zeros(len(survey.lit), dtype=complex)
        share, best = _log_uniform(_ADDED_SHARES, rng), None
        for round_ in range(_RELIEF_ROUNDS):
            added_pu += share * _at_lowest_voltages(survey)
            if not len(ties := _region(survey, survey.relief_pu > 0, rng)):
                break
            annealing = Annealing(survey, ties, _LOSSES, added_pu)
            if round_:
                annealing.descend()
            else:
                _cooled(annealing, len(ties) // 2, rng)
            links = frozenset().union(*(part.links for part in annealing.parts()))
            survey = Survey(self._problem, survey.switching ^ links)
            if best is None or survey.state.violation < best.state.violation:
                best = survey
            if not (survey.state.margins.low_voltage_pu < 0).any():
                break
        return (best or survey).switching


def _cooled(annealing: Annealing, ties: int, rng: np.random.Generator) -> Annealing:
    first = _log_uniform(_FIRST_TEMPERATURES, rng)
    temperatures = np.geomspace(first, _LAST_TEMPERATURE, _SWEEPS_A_TIE * ties)
    annealing.cool(temperatures * annealing.cost_per_loop, rng)
    annealing.descend()
    return annealing


def _at_lowest_voltages(survey: Survey) -> Complexes:
    """Returns, by node, each outlet's current at its lowest voltage, if that is below the limit."""
    forest, margin_pu = survey.forest, survey.state.margins.low_voltage_pu
    firsts = forest.outlets()
    lowest = np.lexsort((margin_pu, survey.outlet))[firsts]
    current_pu = np.zeros(len(survey.lit), dtype=complex)
    current_pu[forest.node[lowest]] = np.where(margin_pu[lowest] < 0, survey.current_pu[firsts], 0)
    return current_pu


def _exchangeable(survey: Survey, ties: Ints) -> Ints:
    """Leaves out parallel links and their couplers, which have moves of their own."""
    return ties[~survey.outage.parallels.is_involved[ties]]


def _region(survey: Survey, around: Bools | None, rng: np.random.Generator) -> Ints:
    """Returns some ties whose loops overlap, beginning at these positions or at a random tie."""
    swaps, count = survey.exchanges, round(_log_uniform(_REGION_TIES, rng))
    ties = _exchangeable(survey, np.unique(swaps.tie))
    if len(ties) <= count:
        return ties
    is_chosen = np.zeros(len(survey.closed), dtype=bool)
    is_covered = np.zeros(len(survey.forest.node), dtype=bool) if around is None else around.copy()
    length = np.bincount(swaps.tie)[ties]
    while (chosen := np.count_nonzero(is_chosen)) < count:
        overlap = np.bincount(swaps.tie, is_covered[swaps.top])[ties] / length
        merit = np.where(is_chosen[ties], -1, (overlap + 1e-9) * rng.uniform(1, 2, len(ties)))
        is_chosen[ties[np.argsort(-merit)[: min(chosen // 2 + 1, count - chosen)]]] = True
        is_covered[swaps.top[is_chosen[swaps.tie]]] = True
    return np.flatnonzero(is_chosen)


def _log_uniform(ends: tuple[float, float], rng: np.random.Generator) -> float:
    return float(np.exp(rng.uniform(*np.log(ends))))
