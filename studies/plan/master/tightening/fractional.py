"""Separation at fractional points: Benders cuts of one state at a time, strengthened by rounding.

The point is rounded at random to a topology, its origin. The subproblem gets a growing multiple of
what the point has beyond the origin, which leaves only the shortage that the point covers least.
"""

from dataclasses import dataclass

import numpy as np

from .....instances.arrays import Floats, Ints
from .....models.dc.benders_subproblem import BendersSubproblem, Duals
from .....models.errors import raise_if_past
from .....models.solver import SolverFactory
from ..cut_sets import CURTAILMENT, SHEDDING, least_capacity_mw
from ..cuts import Cut
from ..expectation import Contingency, StageExpectation
from ..separation import WEIGHTS
from .rounding import Rounded, deepest

_MOST_STEPS, _STEP_SHARE, _MOST_MULTIPLE = 5, 0.9, 200
_LEAST_ROUNDED_UP = 0.3
# Every circuit counts as built to this extent, so that no cut leans on those that the point lacks.
_EVERY_CIRCUIT = 0.003
_MEMORY, _LEAST_SCORE = 0.8, 0.03
_MOST_CUTS_OF_A_TOPOLOGY, _WEIGHT_OF_CORE = 4, 0.2


@dataclass(frozen=True)
class _Limit:
    """The limit on a loss, as it bears on one contingency, or else on the intact network."""

    contingency: Contingency
    loss: int
    has_kirchhoff: bool
    is_intact: bool = False


class FractionalSeparator:
    """Finds cuts of a stage at fractional levels.

    It draws the states to try, and favours those that have lately given cuts.

    Attributes
    ----------
    most_weight : float
        The cuts hold for the plans whose outages have at most this total weight: at first, all.
    solves : int
        How many LPs it has solved.
    """

    def __init__(
        self,
        expectation: StageExpectation,
        solver: SolverFactory,
        deadline: float | None,
        rng: np.random.Generator,
    ) -> None:
        self._expectation, self._deadline, self._rng = expectation, deadline, rng
        self._switched = switched = expectation.switched
        self._model = BendersSubproblem(switched, expectation.sources, solver)
        self._rating_mw = np.nan_to_num(np.abs(switched.flow_range_mw).max(axis=0), posinf=0)
        losses = [SHEDDING, CURTAILMENT][: 1 + bool(expectation.winds.mw.any())]
        weighting, intact = expectation.outages, expectation.intact.contingencies[0]
        self._limits = [_Limit(intact, loss, False, is_intact=True) for loss in losses]
        self.most_weight = weighting.total(switched.most)
        for each in weighting.contingencies:
            # One outage among many may curtail almost anything.
            for loss in losses if each.counts_curtailment and not each.lost else [SHEDDING]:
                self._limits += [_Limit(each, loss, law) for law in (False, True)]
        self._scores, self.solves = np.ones(len(self._limits)), 0

    def cuts(self, levels: Floats, tries: int) -> list[Cut]:
        """Returns the cuts that so many tries find to remove these levels."""
        switched, rng, cuts = self._switched, self._rng, []
        shares = switched.shares_of(levels)
        others = [switched.counts_of((levels > least).astype(float)) for least in (0.999, 0.5)]
        owners = [each.contingency.owner for each in self._limits]
        chances = self._scores * [owner is None or shares[owner, 0] < 0.99 for owner in owners]
        for at in rng.choice(len(chances), tries, p=chances / chances.sum()):
            thresholds = rng.uniform(_LEAST_ROUNDED_UP, 1, len(shares))
            origin = switched.counts_of((levels >= thresholds[switched.level_line]).astype(float))
            if (owner := owners[at]) is not None:
                origin[owner] = max(origin[owner], 1)
            found = self._search(self._limits[at], shares, shares, [origin, *others])
            self._scores[at] += (1 - _MEMORY) * (bool(found) + _LEAST_SCORE - self._scores[at])
            cuts += [found] if found else []
        return [cut for each in cuts if (cut := self._cut(each)).removes(levels)]

    def cuts_of(self, counts: Ints, core: Floats) -> list[Cut]:
        """Returns cuts that remove a topology, and all they can towards the `core` levels."""
        switched = self._switched
        towards, levels = switched.shares_of(core), switched.levels_of(counts)
        shares = switched.shares_of(levels + _WEIGHT_OF_CORE * (core - levels))
        limits = (each for each in self._limits if each.has_kirchhoff)
        found = filter(None, (self._search(each, towards, shares, [counts]) for each in limits))
        cuts = map(self._cut, sorted(found, key=lambda each: -each.efficacy))
        return [cut for cut in cuts if cut.removes(levels)][:_MOST_CUTS_OF_A_TOPOLOGY]

    def _cut(self, found: Rounded) -> Cut:
        return Cut.of(self._expectation.stage, self._switched, found.gain, found.need)

    def _search(
        self, limit: _Limit, towards: Floats, shares: Floats, origins: list[Ints]
    ) -> Rounded | None:
        """Dinkelbach's iteration on the ratio of the need to what `towards` gains."""
        switched, origin, contingency = self._switched, origins[0], limit.contingency
        if not contingency.weight_in(origin):
            return None
        added = switched.counts - origin[:, None]
        beyond, everywhere = towards * (added > 0), _EVERY_CIRCUIT * switched.is_possible
        multiple, best, wind = 0.0, None, self._wind(limit)
        least_mw = 100 * self._expectation.zero_mw
        for step in range(_MOST_STEPS):
            taken = multiple * (beyond + everywhere * (added != 0))
            taken /= np.maximum(taken.sum(axis=1, keepdims=True), 1)
            if (duals := self._duals(limit, wind, origin, taken)) is None:
                break
            supply, need = self._inequality(limit, duals, origin)
            now = switched.at(supply, origin)
            if not least_mw < (short := need - now.sum()) < np.inf:
                break
            found = deepest(switched, supply, need, shares, origins, least_mw)
            if found and (best is None or found.efficacy > best.efficacy):
                best = found
            gain = np.maximum(supply - now[:, None], 0)
            if step:  # a gain that is capped anyway should not hold the duals back
                beyond = beyond * (gain < short)
            gained = ((beyond + everywhere) * np.where(gain < np.inf, gain, short)).sum()
            before, multiple = multiple, _STEP_SHARE * short / max(gained, least_mw)
            if not 1.02 * before < multiple < _MOST_MULTIPLE:
                break
        return best

    def _wind(self, limit: _Limit) -> int:
        winds = limit.contingency.winds
        if winds.hours is not None:
            return int(self._rng.integers(len(winds.hours)))
        total_mw = winds.mw.sum(axis=1)
        return int(total_mw.argmax() if limit.loss == CURTAILMENT else total_mw.argmin())

    def _duals(self, limit: _Limit, wind: int, origin: Ints, taken: Floats) -> Duals | None:
        """Returns those of the origin, with each line loosened by the other counts `taken`."""
        raise_if_past(self._deadline)
        switched, winds = self._switched, limit.contingency.winds
        table = switched.left(limit.contingency.lost)
        left = switched.at(table, origin)
        change = table - left[:, None]
        extra_mw = self._rating_mw * (taken * np.maximum(change, 0)).sum(axis=1)
        slack_mw = self._rating_mw * (taken * np.abs(change)).sum(axis=1)
        slack_mw += 0 if limit.has_kirchhoff else np.inf
        hour = None if winds.hours is None else int(winds.hours[wind])
        self.solves += 1
        duals = self._model.solve(
            WEIGHTS[limit.loss], winds.mw[wind], left, extra_mw, slack_mw, hour
        )
        return duals if duals and duals.bus.any() else None

    def _inequality(self, limit: _Limit, duals: Duals, origin: Ints) -> tuple[Floats, float]:
        """Returns a table and the least that it sums to in a feasible plan."""
        contingency, winds = limit.contingency, limit.contingency.winds
        supply = -duals.of_lines(self._switched, contingency.lost)
        # Without the voltage law, the limit on the intact network covers an outage of nothing.
        if contingency.owner is not None and duals.loop.any():
            supply[contingency.owner, 0] = np.inf
        if contingency.listed:
            supply[contingency.listed.ending(contingency.owner, origin)] = np.inf
        short_mw = duals.of_sources(winds.sources, WEIGHTS[limit.loss], winds.mw)
        allowed_mw = float(np.dot(WEIGHTS[limit.loss], self._expectation.limits_mw))
        if not limit.is_intact:
            allowed_mw *= self.most_weight / contingency.weight
        return supply, float(least_capacity_mw(short_mw, winds.chances, allowed_mw))
