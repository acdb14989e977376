"""A user's own problem gets every algorithm, a bound and `formulate` from what it declares."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from synthetic import EMPTY

import gridbound
from gridbound.decomposition import Binary, Encoding, Evaluation, MasterModel, Problem, Verdict
from gridbound.studies import STUDIES
from gridbound.studies.own import OwnStudy

VALUES, WEIGHTS = np.random.default_rng(1).integers(1, 20, (2, 8))
ROOM = WEIGHTS.sum() // 2
PACKINGS = [each for each in product((0, 1), repeat=8) if WEIGHTS @ each <= ROOM]


class Bits(Encoding):
    space, decode, encode = Binary(8), staticmethod(tuple), staticmethod(list)


class Lazy(MasterModel):
    """It maximises, and learns of the room only by cuts."""

    scale = -1

    def __init__(self):
        self.model = model = pyo.ConcreteModel()
        model.x, model.cuts = pyo.Var(range(8), within=pyo.Binary), pyo.ConstraintList()
        model.value = pyo.Objective(
            expr=sum(VALUES[i] * model.x[i] for i in model.x), sense=pyo.maximize
        )
        self.variables = list(model.x.values())

    def decode(self, values):
        return tuple(map(round, values(self.model.x)))

    def start(self, candidate):
        return list(candidate)

    def add_cuts(self, cuts):
        return [
            self.model.cuts.add(sum(WEIGHTS[i] * self.model.x[i] for i in range(8)) <= ROOM)
            for _ in cuts
        ]


class Knapsack(Problem):
    spoil = staticmethod(lambda evaluation: evaluation)
    offers = "an attribute of the user's own"

    def assess(self, proposal, known):
        over = max(float(WEIGHTS @ proposal.candidate - ROOM), 0)
        cuts = ("room",) if over else ()
        return self.spoil(Evaluation((-float(VALUES @ proposal.candidate),), over, cuts=cuts))

    def subproblem(self, deadline):
        return None

    def encoding(self):
        return Bits()

    def master_model(self, formulation=None):
        return Lazy()

    def check(self, candidate):
        return Verdict(-VALUES @ candidate, [] if candidate in PACKINGS else ["it is too heavy"])


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    monkeypatch.setattr(STUDIES, "_entries", dict(STUDIES._entries))
    monkeypatch.setattr(STUDIES, "added", {})
    STUDIES.register("knapsack", OwnStudy(lambda file, options: Knapsack()))


def solve(method):
    return gridbound.solve("knapsack", EMPTY, method=method, max_evaluations=5000, workers=1)


@pytest.mark.parametrize("method", [None, "exact", "milp", "ga", "pso", "local-search"])
def test_each_method_equals_brute_force_and_has_a_bound(method):
    result, best = solve(method), -max(VALUES @ each for each in PACKINGS)
    assert (result.status, result.objective, result.warnings) == ("optimal", best, ())


@pytest.mark.parametrize("method", [None, "hybrid", "ga"])
def test_it_can_be_changed(method):
    study = gridbound.formulate("knapsack", EMPTY)
    study.model.few = pyo.Constraint(expr=sum(study.decisions.variable) <= 2)
    result = study.solve(method=method, workers=1, max_evaluations=5000)
    assert result.objective == -max(VALUES @ each for each in PACKINGS if sum(each) <= 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"objectives": 3.0}, "must be a tuple"),
        ({"violation": -1}, "cannot be negative"),
        ({"objectives": (np.nan,)}, "needs a number"),
    ],
)
def test_an_evaluation_that_would_mislead_is_refused(change, message, monkeypatch):
    monkeypatch.setattr(Knapsack, "spoil", staticmethod(lambda each: replace(each, **change)))
    with pytest.raises(gridbound.InputError, match=message):
        solve("ga")


def test_a_wrong_sense_and_missing_cuts_are_named(monkeypatch):
    monkeypatch.setattr(Knapsack, "spoil", staticmethod(lambda each: replace(each, cuts=())))
    assert "no evaluation gave a cut" in solve("benders").warnings[0]
    monkeypatch.setattr(Lazy, "scale", 1)
    with pytest.raises(gridbound.InputError, match="needs scale = -1"):
        solve("benders")
