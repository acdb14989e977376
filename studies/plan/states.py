"""The states over which a stage's expectations are taken: outages, and wind levels or hours."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...decomposition.sampling.states import Failure, FailureSamples, at_most_one, each_in_turn
from ...instances.arrays import Bools, Floats, Ints
from ...instances.operation.operation import filled
from ...instances.plan.planning import PlanningCase
from ...instances.plan.stage_operation import operation_at

Levels = tuple[int, ...]
"""The wind level of each farm, or a single level if all farms share the same wind.

With hours, it holds the row of the hour.
"""


@dataclass(frozen=True)
class WindRun:
    """States whose wind rises along a straight line, or the states of one `hour`.

    `probability` is by outage and wind.
    """

    winds: tuple[Levels, ...]
    failures: list[Failure]
    probability: Floats
    hour: int | None = None


class StateSpace:
    """The states of a case. `chances` has the probability of each wind level or hour."""

    def __init__(self, case: PlanningCase) -> None:
        self._case, self._rules = case, case.rules
        self.shares, self.chances = case.wind.model.levels()
        if not case.wind.capacity_mw.any():
            self.shares, self.chances = np.zeros(1), np.ones(1)
        self._dimensions = max(len(case.wind.bus), 1) if case.wind.model.independent else 1
        self._spares = case.spares_radial or bool(case.circuits.spared)
        if case.has_hours and case.operation:
            weight = case.operation.hours.weight
            self.chances, self._dimensions = weight / weight.sum(), 1

    def available_mw(self, stage: int) -> Floats:
        """Returns the availability of each generator that `is_farm`, by wind level or hour."""
        case = self._case
        if not case.has_hours:
            return self.shares[:, None] * case.wind.capacity_mw[stage]
        series = operation_at(case, stage).generators.max_mw
        most_mw = filled(series, case.network_at(stage).generators.max_mw)[:, is_farm(case)]
        return np.broadcast_to(most_mw, (len(self.chances), most_mw.shape[1]))

    @property
    def is_one_run(self) -> bool:
        """Whether the states are all pairs of an outage and one of the same levels or hours."""
        return not self._rules.samples and self._dimensions == 1

    def winds(self) -> tuple[list[Levels], Floats]:
        """Returns every wind state and its probability, for enumerated (not sampled) states."""
        if self._case.has_hours:
            return [(hour,) for hour in range(len(self.chances))], self.chances
        winds = [levels for line, _ in self._lines for levels in line]
        return winds, np.concatenate([self.chances * rest for _, rest in self._lines])

    def runs(self, counts: Ints) -> list[WindRun]:
        if self._rules.samples:
            return self._sampled_runs(counts)
        chances = self.outage_chances(counts)
        (kinds,) = chances.nonzero()
        failures: list[Failure] = [(kind,) if kind < len(counts) else () for kind in kinds.tolist()]
        probability = chances[kinds, None] * self.chances
        if self._case.has_hours:
            hours = np.flatnonzero(self.chances).tolist()
            return [WindRun(((h,),), failures, probability[:, h : h + 1], h) for h in hours]
        return [WindRun(winds, failures, probability * rest) for winds, rest in self._lines]

    def samples(self, counts: Ints) -> list[tuple[Failure, Levels]]:
        failures, winds = self.draws
        if self._rules.outages == "none":
            return [((), wind) for wind in winds]
        draw = failures.one_each if self._rules.outages == "single" else failures.independent
        return list(zip(draw(counts), winds, strict=True))

    def outage_chances(self, counts: Ints) -> Floats:
        """Returns each kind's outage probability, then that of no outage, for enumerated states."""
        if self._rules.outages == "single":
            return each_in_turn(counts * self._case.failing(counts) if self._spares else counts)
        if self._rules.outages == "probability":
            return at_most_one(counts, self._case.circuits.outage_probability)
        return np.append(np.zeros(len(counts)), 1)

    @cached_property
    def _lines(self) -> list[tuple[tuple[Levels, ...], float]]:
        """Lines of wind states, with probabilities: the first farm varies, the others are fixed."""
        levels = range(len(self.shares))
        return [
            (tuple((level, *rest) for level in levels), float(self.chances[list(rest)].prod()))
            for rest in product(levels, repeat=self._dimensions - 1)
        ]

    @cached_property
    def draws(self) -> tuple[FailureSamples, list[Levels]]:
        kinds, size = self._case.circuits, self._rules.samples
        rng = np.random.default_rng(self._rules.sample_seed)
        winds = rng.choice(len(self.chances), (size, self._dimensions), p=self.chances)
        most = kinds.most
        failures = FailureSamples(most, kinds.outage_probability, size, rng)
        return failures, list(map(tuple, winds.tolist()))

    def _sampled_runs(self, counts: Ints) -> list[WindRun]:
        tallies: dict[Levels, dict[tuple[Failure, Levels], int]] = {}
        has_hours = self._case.has_hours
        for (failure, wind), times in Counter(self.samples(counts)).items():
            tallies.setdefault(wind if has_hours else wind[1:], {})[failure, wind] = times
        runs = []
        for tally in tallies.values():
            failures = {each: row for row, each in enumerate(dict.fromkeys(f for f, _ in tally))}
            winds = tuple(sorted({wind for _, wind in tally}))
            probability = np.zeros((len(failures), len(winds)))
            for (failure, wind), times in tally.items():
                probability[failures[failure], winds.index(wind)] = times / self._rules.samples
            hour = winds[0][0] if has_hours else None
            runs.append(WindRun(winds, list(failures), probability, hour))
        return runs


def is_farm(case: PlanningCase) -> Bools:
    """For each generator: whether the search counts its curtailment.

    With hours it counts none if no limit can bind, as any dispatch that sheds least will then do.
    """
    rules, is_variable, min_mw = case.rules, case.is_variable, case.network.generators.min_mw
    is_free = case.has_hours and rules.max_curtailment_share == 1 and rules.wind_rule == "curtail"
    can_draw = (min_mw[is_variable[: len(min_mw)]] < 0).any()
    return np.zeros_like(is_variable) if is_free and not can_draw else is_variable


def at_levels(available_mw: Floats, winds: Sequence[Levels]) -> Floats:
    """Returns each farm's availability in these wind states, from `StateSpace.available_mw`."""
    return available_mw[np.array(winds), np.arange(available_mw.shape[1])]
