"""A method's objective and history are its own, and a user's method runs under any name."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from quakes import RING
from synthetic import EMPTY

import gridbound
from gridbound.decomposition.contract import Master, Proposal
from gridbound.instances.pickup.synthetic_blackout import as_toml
from gridbound.studies.transfer.methods import Method

CASES = {
    "plan": ("ieee14", {"bound_share": 0.01}),
    "restore": ("matpower:case33bw", {"fault_branches": 6}),
    "pickup": ("nara3", {}),
    "transfer": ("matpower:case30", {"pairs": "2:21"}),
    "quake": (EMPTY, RING | {"intact": True}),
}


@pytest.fixture
def register(monkeypatch):
    def register(study, name, candidates=lambda problem: ()):
        class Listed(Master):
            """Proposes the candidates. Being local, it can travel to a bench's worker."""

            def __init__(self, problem, *_):
                self.left = list(candidates(problem))

            def ask(self):
                batch, self.left = self.left, []
                return [Proposal(each) for each in batch]

            def tell(self, evaluations):
                pass

        methods = import_module(f"gridbound.studies.{study}.methods").METHODS
        monkeypatch.setattr(methods, "_entries", dict(methods._entries))
        monkeypatch.setattr(methods, "added", dict(methods.added))
        methods.register(name, Method(Listed) if study == "transfer" else Listed)

    return register


def solve(study, method, **settings):
    instance, keys = CASES[study]
    options = {"method": method, "workers": 1, "max_evaluations": 50}
    return gridbound.solve(study, instance, settings=keys | settings, **options)


@pytest.mark.parametrize(
    ("study", "name"),
    [
        *((study, "idle") for study in CASES),
        *((study, "exact") for study in ("plan", "restore", "pickup", "quake")),
        ("plan", "evaluate"),
        ("pickup", "branch-and-bound"),
        ("quake", "hybrid"),
    ],
)
def test_a_method_that_proposes_nothing_has_no_answer_whatever_its_name(register, study, name):
    register(study, name)
    result = solve(study, name)
    assert (result.status, result.objective, result.history) == ("no_solution", None, [])


def test_a_poor_order_stays_the_answer_and_a_better_one_gets_another_name(register):
    register("pickup", "backwards", lambda problem: [problem.listed[::-1]])
    result, exact = solve("pickup", "backwards"), solve("pickup", "exact")
    assert (result.status, result.solution["order"]) == ("feasible", ["13", "11", "5"])
    assert [row["objective"] for row in result.history] == pytest.approx([result.objective])
    assert result.objective > 1.01 * exact.objective
    best, own = result.solution["policies"][0], exact.solution["policies"][0]
    assert (best["cost"], best["order"]) == (pytest.approx(exact.objective), own["order"])
    assert (best["found_by"], own["found_by"]) == ("the priority list", "exact")
    assert gridbound.check("nara3", result).check.passed


def test_the_bench_scores_no_success_for_an_idle_method(register):
    register("pickup", "idle")
    spec = {"study": "pickup", "instances": ["nara3"], "methods": ["idle", "exact"], "seeds": 2}
    runs = gridbound.bench(spec | {"max_evaluations": 50}, workers=1).tables["runs"]
    assert set(runs.status[runs.method == "idle"]) == {"no_solution"}
    assert runs.groupby("method").success.sum().to_dict() == {"exact": 2, "idle": 0}


def test_a_transfer_of_nothing_is_no_find(register):
    def far_too_much(problem):
        return [replace(problem.origin, transfers_pu=np.array([9.0]), is_start=False)]

    register("transfer", "reckless", far_too_much)
    result = solve("transfer", "reckless")
    assert (result.status, result.objective, result.history) == ("no_solution", None, [])


@pytest.mark.parametrize("name", ["idle", "exact", "hybrid"])
def test_trials_serve_only_the_sources_own_load_where_the_method_finds_nothing(register, name):
    register("quake", name)
    settings = RING | {"fragility": RING["fragility"][:1], "pga_g": 0.1, "trials": 4}
    result = gridbound.solve("quake", EMPTY, method=name, settings=settings, workers=1)
    assert (result.status, result.objective, result.bound) == ("feasible", 8 + 6, 0)


def test_a_front_with_no_evaluation_has_no_answer(monkeypatch, run):
    monkeypatch.setattr("gridbound.heuristics.nsga2.Nsga2.ask", lambda _: [])
    status, out, _ = run("plan ieee14 --method nsga2 --max-evaluations 5 --workers 1")
    assert (status, out.splitlines()[0]) == (1, "plan ieee14: no solution")


def test_the_bench_tells_orders_apart_however_small_their_costs(register, tmp_path):
    register("pickup", "backwards", lambda problem: [problem.listed[::-1]])
    loads = [{"name": f"L{n}", "size": 1, "cost": [{"b": 1e-9 * (3 - n)}]} for n in range(2)]
    units = [{"name": "g", "ramp_per_min": 1, "rated": 5, "output": 0}]
    keys = {"study": "pickup", "step": 1, "generators": units, "loads": loads}
    (tmp_path / "tiny.toml").write_text(as_toml(keys))
    spec = {"study": "pickup", "instances": [str(tmp_path / "tiny.toml")], "seeds": 1}
    spec |= {"methods": ["backwards", "exact"], "max_evaluations": 50}
    runs = gridbound.bench(spec, workers=1).tables["runs"].set_index("method")
    assert runs.status.to_dict() == {"backwards": "feasible", "exact": "optimal"}
    assert runs.success.to_dict() == {"backwards": False, "exact": True}
