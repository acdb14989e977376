"""A master of your own: simulated annealing for `pickup`, benched against the GA and the optimum.

python examples/own_master.py
gridbound pickup nara1 --method annealing --plugin examples/own_master.py --out results
"""

import math
import random

import gridbound
from gridbound.decomposition.contract import Master, Proposal
from gridbound.studies.pickup.methods import METHODS

BATCH, COOLING = 10, 0.97


class Annealing(Master):
    """It only proposes and listens. Cache, workers, budget, checkpoint and check come with it."""

    def __init__(self, problem, seed):
        # All its chance comes from the seed, which is what lets a killed run resume.
        self.random = random.Random(seed)
        self.order, self.cost, self.heat = problem.listed, math.inf, 0.01

    def ask(self):
        self.batch = [self.neighbour() for _ in range(BATCH)]
        return [Proposal(order) for order in self.batch]

    def tell(self, evaluations):
        costs = [each.objectives[0] for each in evaluations]
        cost, order = min(zip(costs, self.batch, strict=True))
        if cost < self.cost * (1 + self.heat * self.random.expovariate(1)):
            self.order, self.cost = order, cost
        self.heat *= COOLING

    def neighbour(self):
        order = list(self.order)
        block = order.pop(self.random.randrange(len(order)))
        order.insert(self.random.randrange(len(order) + 1), block)
        return tuple(order)


METHODS.register("annealing", Annealing)

if __name__ == "__main__":
    spec = {
        "study": "pickup",
        "instances": ["nara1"],
        "methods": ["annealing", "ga", "exact"],
        "settings": {"compare": False},
        "seeds": 3,
        "max_evaluations": 2000,
    }
    summary = gridbound.bench(spec).tables["summary"]
    print(summary[["contender", "success_rate", "median", "gap_to_best_bound"]])
