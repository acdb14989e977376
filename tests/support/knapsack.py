"""A toy problem for the layers that know nothing about grids."""

import os
import time
from itertools import product

import numpy as np

from gridbound.decomposition.contract import Evaluation, Master, Problem, Proposal
from gridbound.heuristics.local_search import Neighbourhood, Perturbation


class Knapsack(Problem):
    """The cheapest choice of items that weighs enough. Weighing is the subproblem."""

    def __init__(self, seed=0, items=10, pause=0.0):
        self.costs, self.weights = np.random.default_rng(seed).integers(5, 40, (2, items))
        self.needed, self.pause, self.weighed = self.weights.sum() // 2, pause, []

    def assess(self, proposal, known):
        if proposal.candidate not in known:
            return [proposal.candidate]
        weight, _ = known[proposal.candidate]
        return Evaluation((float(self.costs @ proposal.candidate),), max(self.needed - weight, 0))

    def subproblem(self, deadline):
        return self.weigh

    def weigh(self, choice):
        time.sleep(self.pause)
        self.weighed.append(choice)
        return int(self.weights @ choice), os.getpid()

    def choices(self):
        return list(product((0, 1), repeat=len(self.costs)))

    def optimum(self):
        choices = np.array(self.choices())
        return (choices @ self.costs)[choices @ self.weights >= self.needed].min()


class Listed(Master):
    def __init__(self, *batches):
        self.batches, self.told = iter(batches), []

    def ask(self):
        return [Proposal(candidate) for candidate in next(self.batches, [])]

    def tell(self, evaluations):
        self.told += evaluations


class Flips(Neighbourhood):
    def __init__(self, items):
        self.items = items

    def starts(self):
        return [(0,) * self.items]

    def savings(self, candidate, focus, rng):
        return [(item, 0) for item in rng.sample(range(self.items), self.items) if candidate[item]]

    def repairs(self, candidate, focus, rng):
        return [(item, 1) for item in range(self.items) if not candidate[item]]

    def apply(self, candidate, move):
        item, value = move
        return (*candidate[:item], value, *candidate[item + 1 :])

    def kick(self, candidate, rng):
        return Perturbation(tuple(bit ^ (rng.random() < 0.25) for bit in candidate))
