"""An algorithm of your own: simulated annealing, which runs on every study.

gridbound pickup nara1 --plugin examples/own_algorithm.py --method annealing --param cooling=0.9
"""

from dataclasses import dataclass

from gridbound.algorithms import Algorithm, register


@register("annealing")
@dataclass(frozen=True)
class Annealing(Algorithm):
    """Simulated annealing in the problem's own search space."""

    batch: int = 10
    temperature: float = 0.01  # as a share of the objective
    cooling: float = 0.97

    def search(self, problem, context):
        encoding, rng = problem.encoding(), context.rng()
        trials = [encoding.sample(rng) for _ in range(self.batch)]
        heat, current = self.temperature, None
        while True:
            # The driver evaluates each batch, with its cache, workers, budget and checkpoint.
            evaluations = yield [encoding.decode(genes) for genes in trials]
            best, genes = min(zip(evaluations, trials, strict=True), key=lambda pair: pair[0].rank)
            cost = best.objectives[0]
            slack = heat * abs(cost) * rng.exponential()
            if current is None or (best.violation, cost - slack) < current:
                current, point = (best.violation, cost), genes
            trials = [encoding.space.neighbour(point, rng) for _ in range(self.batch)]
            heat *= self.cooling
