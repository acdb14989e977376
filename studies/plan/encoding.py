"""A plan as counts of circuits, and as the stage at which each decision is taken."""

import random
from dataclasses import replace

import numpy as np

from ...decomposition import encoding
from ...decomposition.spaces import Genes, Integer, Keys
from ...instances.arrays import Floats, Ints
from ...instances.plan.planning import BUDGET_TOLERANCE, Plan, PlanningCase
from ..core.result import resolution_of

Topologies = tuple[bytes, ...]
"""For each stage, one byte for each kind of circuit: how many are in service."""

_ANOTHER_MUTATION = 0.6


def counts_of(topology: bytes) -> Ints:
    return np.frombuffer(topology, np.int8).astype(int)


class Stages(Integer):
    """The stage of each decision, from 0. One past the last stage means never.

    As in the thesis (figure 4.2), a particle has one coordinate a decision, which is taken where
    that is in the upper half of its range. The higher it is, the earlier the stage.
    """

    def __init__(self, stages: int, decisions: int) -> None:
        super().__init__(0, stages, decisions)
        self._never = stages

    def from_unit(self, keys: Keys) -> Genes:
        return np.minimum((1 - keys) * 2 * self._never, self._never).astype(int).tolist()

    def to_unit(self, genes: Genes, rng: np.random.Generator) -> Keys:
        stage, within = np.array(genes), rng.uniform(0.001, 0.999, self.size)
        return np.where(stage < self._never, 1 - (stage + within) / self._never / 2, within / 2)


class Encoding(encoding.Encoding[Topologies]):
    """A gene for each circuit that can be built or retired: the stage at which that is done.

    A rise in a kind's count builds, and a fall retires: doing both at once never pays.
    """

    def __init__(self, case: PlanningCase) -> None:
        kinds, rules = case.circuits, case.rules
        self.stages, self.kinds = rules.stages, len(kinds)
        self.existing, self.max_new, self.max_retired = (
            kinds.existing,
            kinds.max_new,
            kinds.max_retired,
        )
        self._budget, self._circuit_cost = np.array(case.budget), kinds.cost
        self._least: Ints | None = None
        if case.must_build is not None:
            self._least = np.where(case.must_build > 0, self.existing + case.must_build, 0)
        self._before = self.existing.astype(np.int8).tobytes()
        self.build_cost: Floats = np.outer(
            [case.discount(t) for t in range(self.stages)], kinds.cost
        )
        self.removal_cost: Floats = rules.removal_cost_share * self.build_cost
        self.upkeep_cost: Floats = rules.upkeep_cost_share * self.build_cost
        self.cost_resolution = resolution_of(kinds.cost)
        # With max(d, 0) = (|d| + d) / 2, the cost is two dot products.
        self._per_change = ((self.build_cost + self.removal_cost) / 2).ravel()
        per_rise = (self.build_cost - self.removal_cost) / 2
        per_circuit = np.zeros((self.stages + 1, self.kinds))
        per_circuit[1:] += self.upkeep_cost + per_rise
        per_circuit[:-1] -= per_rise
        self._per_circuit = per_circuit.ravel()

        # One decision for each circuit that can be built, and then for each that can be retired.
        every = np.arange(self.kinds)
        self.slot_kind = np.append(
            np.repeat(every, self.max_new), np.repeat(every, self.max_retired)
        )
        self.slot_builds = np.arange(len(self.slot_kind)) < self.max_new.sum()
        self.space = Stages(self.stages, len(self.slot_kind))

    def __call__(self) -> "Encoding":
        """Itself, since `problem.encoding` is both an attribute and the method of a `Problem`."""
        return self

    def decode(self, genes: Genes) -> Topologies:
        return self.from_stages(genes)

    def encode(self, candidate: Topologies) -> Genes:
        plan, genes = self.plan(candidate), []
        for changes, most in ((plan.built, self.max_new), (plan.retired, self.max_retired)):
            for by_stage, count in zip(changes.T, most.tolist(), strict=True):
                stages = np.repeat(np.arange(self.stages), by_stage).tolist()
                genes += (stages + [self.stages] * count)[:count]
        return genes

    def sample(self, rng: np.random.Generator) -> Genes:
        """A plan that retires little: even odds would leave hardly any network connected."""
        chance, size = np.where(self.slot_builds, rng.random(), 0.1 * rng.random()), self.space.size
        stage = np.where(rng.random(size) < 0.5, 0, rng.integers(self.stages, size=size))
        return np.where(rng.random(size) < chance, stage, self.stages).tolist()

    def cost(self, layout: Topologies) -> float:
        """Eqs. 4.1.8-4.1.11."""
        counts = np.frombuffer(self._before + b"".join(layout), np.int8).astype(float)
        changes = np.abs(counts[self.kinds :] - counts[: -self.kinds])
        # Rounded to 12 digits, so that the order of a sum cannot tell equal plans apart.
        cost = counts @ self._per_circuit + changes @ self._per_change
        return float(f"{cost:.12g}") if abs(cost) > self.cost_resolution else 0.0

    def layout(self, counts: Ints) -> Topologies:
        return tuple(row.tobytes() for row in counts.astype(np.int8))

    def counts(self, layout: Topologies) -> Ints:
        return np.frombuffer(b"".join(layout), np.int8).reshape(self.stages, -1).astype(int)

    def plan(self, layout: Topologies) -> Plan:
        change = np.diff(self.counts(layout), axis=0, prepend=self.existing[None])
        return Plan(np.maximum(change, 0), np.maximum(-change, 0))

    def from_plan(self, plan: Plan) -> Topologies:
        return self.layout(self.existing + (plan.built - plan.retired).cumsum(axis=0))

    def allows(self, layout: Topologies) -> bool:
        """Whether it builds and retires no more of any kind than it may, and has no `breach`."""
        plan = self.plan(layout)
        is_within = (plan.built.sum(0) <= self.max_new) & (plan.retired.sum(0) <= self.max_retired)
        return bool(is_within.all()) and not self.breach(layout)

    def breach(self, layout: Topologies) -> float:
        """The circuits of `must_build` that it lacks, plus a share for passing the budget."""
        found = 0.0
        if self._least is not None:
            found += np.maximum(self._least - self.counts(layout), 0).sum()
        if len(self._budget):
            spent = self.plan(layout).built @ self._circuit_cost
            spent = spent if len(self._budget) > 1 else spent.sum()
            excess = np.maximum(spent - self._budget * (1 + BUDGET_TOLERANCE), 0).sum()
            found += excess and max(excess / (self._circuit_cost @ self.max_new), 1e-9)
        return float(found)

    def required(self, layout: Topologies) -> Ints:
        """Its counts, with every circuit of `must_build`."""
        counts = self.counts(layout)
        return counts if self._least is None else np.maximum(counts, self._least)

    def from_stages(self, when: Ints | list[int]) -> Topologies:
        """From the stage at which each decision is taken. One past the last stage means never."""
        places = np.asarray(when, dtype=int) * self.kinds + self.slot_kind
        change = np.bincount(places, 2 * self.slot_builds - 1, (self.stages + 1) * self.kinds)
        counts = self.existing + change.reshape(-1, self.kinds)[:-1].cumsum(axis=0)
        return self.layout(counts if self._least is None else np.maximum(counts, self._least))

    def from_signs(self, position: Floats) -> Topologies:
        """From one coordinate a stage and decision, which is taken once that is positive."""
        taken = np.vstack([position.reshape(self.stages, -1) > 0, np.ones(len(self.slot_kind))])
        return self.from_stages(taken.argmax(axis=0))


class FrontEncoding(Encoding):
    """The same genes, with samples and a mutation that spread along a Pareto front."""

    def sample(self, rng: np.random.Generator) -> Genes:
        """From nothing done to a great deal, but mostly little."""
        is_kept = rng.random(self.space.size) < rng.random() ** 2
        return np.where(is_kept, super().sample(rng), self.stages).tolist()

    def operators(self, seed: int) -> encoding.GeneticOperators:
        return replace(super().operators(seed), mutate=self._mutate)

    def _mutate(self, genes: Genes) -> None:
        """As likely to change a decision that is taken as one of the many that are not."""
        while genes and random.random() < _ANOTHER_MUTATION:
            taken = [slot for slot, stage in enumerate(genes) if stage < self.stages]
            slots = taken if taken and random.random() < 0.5 else range(len(genes))
            genes[random.choice(slots)] = random.randint(0, self.stages)
