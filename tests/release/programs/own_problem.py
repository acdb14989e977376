"""A problem of your own: which units to start. A GA chooses, and an LP dispatches them."""

from functools import partial
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from deap import tools

import gridbound
from gridbound.decomposition.contract import Evaluation, Problem
from gridbound.heuristics.ga import GeneticAlgorithm, GeneticOperators
from gridbound.models.solver import find_solver
from gridbound.studies import STUDIES
from gridbound.studies.own import OwnStudy, Verdict


class Commitment(Problem):
    def __init__(self, file, options):
        self.solver = find_solver(options.solver, options.solver_options)
        self.load_mw, units = file.keys["load_mw"], file.keys["units"]
        self.low, self.high, self.price, self.start = np.array(units, dtype=float).T

    def assess(self, proposal, known):
        on = proposal.candidate
        if miss_mw := max(self.low @ on - self.load_mw, self.load_mw - self.high @ on, 0):
            return Evaluation((0,), violation=miss_mw)
        # A list asks for subproblems, which are cached, spread over the workers and checkpointed.
        return Evaluation((self.start @ on + known[on],)) if on in known else [on]

    def subproblem(self, deadline):
        model = pyo.ConcreteModel()
        model.mw = pyo.Var(range(len(self.price)))
        model.balance = pyo.Constraint(expr=sum(model.mw.values()) == self.load_mw)
        model.fuel = pyo.Objective(expr=sum(self.price[unit] * model.mw[unit] for unit in model.mw))
        solver = self.solver(model)  # compiled once on each worker

        def fuel_cost(on):
            solver.set_bounds(solver.columns(model.mw), self.low * on, self.high * on)
            return round(solver.solve().objective, 6)  # whatever the warm start

        return fuel_cost


def ga(problem, seed):
    operators = GeneticOperators(
        draw=lambda rng: rng.integers(2, size=len(problem.price)).tolist(),
        cross=partial(tools.cxUniform, indpb=0.5),
        mutate=partial(tools.mutFlipBit, indpb=0.1),
    )
    return GeneticAlgorithm(operators, tuple, seed)


def check(problem, on):
    """By the merit order, with no solver."""
    mw = problem.low * on
    for unit in np.argsort(problem.price):
        mw[unit] += np.clip(problem.load_mw - mw.sum(), 0, on[unit] * problem.high[unit] - mw[unit])
    faults = [] if np.isclose(mw.sum(), problem.load_mw) else ["output and load differ"]
    units = [{"unit": unit + 1, "mw": mw[unit]} for unit in np.flatnonzero(on)]
    return Verdict(problem.price @ mw + problem.start @ on, faults, {"units": units})


STUDIES.register("commitment", OwnStudy(Commitment, {"ga": ga}, check, unit="$"))

if __name__ == "__main__":
    instance = Path(__file__).with_name("commitment.toml")
    result = gridbound.solve("commitment", instance, max_evaluations=2000)
    print(result.status, result.objective, result.tables["units"], sep="\n")
    spec = {"study": "commitment", "instances": instance, "methods": "ga", "max_evaluations": 500}
    print(gridbound.bench(spec | {"seeds": 3}).tables["runs"][["seed", "status", "objective"]])
