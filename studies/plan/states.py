"""The states over which a stage's expectations are taken: circuit outages and wind levels."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...decomposition.sampling.states import Failure, FailureSamples, at_most_one, each_in_turn
from ...instances.arrays import Floats, Ints
from ...instances.plan.planning import PlanningCase

Levels = tuple[int, ...]
"""The wind level of each farm, or a single level if all farms share the same wind."""


@dataclass(frozen=True)
class WindRun:
    """States whose wind rises along a straight line. `probability` is by outage and wind."""

    winds: tuple[Levels, ...]
    failures: list[Failure]
    probability: Floats


class StateSpace:
    def __init__(self, case: PlanningCase) -> None:
        self._case, self._rules = case, case.rules
        self.shares, self.chances = case.wind.model.levels()
        if not case.wind.capacity_mw.any():
            self.shares, self.chances = np.zeros(1), np.ones(1)
        self._dimensions = max(len(case.wind.bus), 1) if case.wind.model.independent else 1

    @property
    def is_one_run(self) -> bool:
        """Whether the states are all pairs of an outage and one of the same few wind levels."""
        return not self._rules.samples and self._dimensions == 1

    def winds(self) -> tuple[list[Levels], Floats]:
        """Returns every wind state and its probability, for enumerated (not sampled) states."""
        winds = [levels for line, _ in self._lines for levels in line]
        return winds, np.concatenate([self.chances * rest for _, rest in self._lines])

    def runs(self, counts: Ints) -> list[WindRun]:
        if self._rules.samples:
            return self._sampled_runs(counts)
        chances = self.outage_chances(counts)
        (kinds,) = chances.nonzero()
        failures: list[Failure] = [(kind,) if kind < len(counts) else () for kind in kinds.tolist()]
        probability = chances[kinds, None] * self.chances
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
            return each_in_turn(counts)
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
        winds = rng.choice(len(self.shares), (size, self._dimensions), p=self.chances)
        most = kinds.most
        failures = FailureSamples(most, kinds.outage_probability, size, rng)
        return failures, list(map(tuple, winds.tolist()))

    def _sampled_runs(self, counts: Ints) -> list[WindRun]:
        tallies: dict[Levels, dict[tuple[Failure, Levels], int]] = {}
        for (failure, wind), times in Counter(self.samples(counts)).items():
            tallies.setdefault(wind[1:], {})[failure, wind] = times
        runs = []
        for tally in tallies.values():
            failures = {each: row for row, each in enumerate(dict.fromkeys(f for f, _ in tally))}
            winds = tuple(sorted({wind for _, wind in tally}))
            probability = np.zeros((len(failures), len(winds)))
            for (failure, wind), times in tally.items():
                probability[failures[failure], winds.index(wind)] = times / self._rules.samples
            runs.append(WindRun(winds, list(failures), probability))
        return runs
