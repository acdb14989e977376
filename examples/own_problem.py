"""A problem of your own: which units to start. Any heuristic chooses, and an LP dispatches them."""

from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import gridbound
from gridbound.decomposition import Binary, Encoding, Evaluation, Problem, Verdict
from gridbound.studies import STUDIES
from gridbound.studies.own import OwnStudy


class OnOrOff(Encoding):
    def __init__(self, units):
        self.space = Binary(units)

    def decode(self, genes):
        return tuple(genes)

    def encode(self, candidate):
        return list(candidate)


class Commitment(Problem):
    def __init__(self, file, options):
        self.solver = options.find_subproblem_solver()
        self.load_mw, units = file.keys["load_mw"], file.keys["units"]
        self.low, self.high, self.price, self.start = np.array(units, dtype=float).T

    def encoding(self):
        return OnOrOff(len(self.price))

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

    def check(self, on):
        """By the merit order, with no solver."""
        mw = self.low * on
        for unit in np.argsort(self.price):
            mw[unit] += np.clip(self.load_mw - mw.sum(), 0, on[unit] * self.high[unit] - mw[unit])
        faults = [] if np.isclose(mw.sum(), self.load_mw) else ["output and load differ"]
        units = [{"unit": unit + 1, "mw": mw[unit]} for unit in np.flatnonzero(on)]
        return Verdict(self.price @ mw + self.start @ on, faults, {"units": units})


STUDIES.register("commitment", OwnStudy(Commitment, unit="$"))

if __name__ == "__main__":
    instance = Path(__file__).with_name("commitment.toml")
    result = gridbound.solve("commitment", instance, max_evaluations=2000)
    print(result.status, result.objective, result.tables["units"], sep="\n")
    spec = {"study": "commitment", "instances": instance, "methods": ["ga", "pso"], "seeds": 3}
    runs = gridbound.bench(spec | {"max_evaluations": 500}).tables["runs"]
    print(runs[["method", "seed", "status", "objective"]])
