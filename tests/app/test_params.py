"""The parameters of an algorithm: in Python, on the command line and in a bench."""

import json
from dataclasses import dataclass

import pytest
from public_data import ROOT

import gridbound
from gridbound.algorithms import GA, PSO, Algorithm, Benders, Hybrid, Pymoo, register
from gridbound.heuristics.registry import ALGORITHMS

PICKUP = "pickup nara1 --max-evaluations 60 --set compare=false"
PLUGIN = f"--plugin {ROOT / 'examples/own_algorithm.py'}"


@pytest.fixture(autouse=True)
def _own_registry(monkeypatch):
    monkeypatch.setattr(ALGORITHMS, "_entries", dict(ALGORITHMS._entries))
    monkeypatch.setattr(ALGORITHMS, "added", {})


def solve(method, **options):
    options |= {"settings": {"compare": False}, "max_evaluations": 60}
    return gridbound.solve("pickup", "nara1", method=method, **options)


def test_the_command_line_equals_python(run):
    status, out, _ = run(f"{PICKUP} --method pso --param population=6 --param inertia=0.5 --json")
    typed, called = json.loads(out), solve(PSO(population=6, inertia=0.5))
    assert (status, typed["objective"], typed["params"]) == (0, called.objective, called.params)
    assert (called.params["population"], called.params["inertia"]) == (6, 0.5)
    assert called.objective != solve("pso").objective


def test_a_hybrid_takes_its_parts_by_name(run):
    params = (
        "--param heuristic=pso --param population=6 --param exact=benders --param exact.nodes=9"
    )
    typed = json.loads(run(f"{PICKUP} {params} --json")[1])
    assert typed["params"] == Hybrid(PSO(population=6), Benders(nodes=9)).params


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            "--method ga --param populaton=9",
            "no parameter 'populaton'; the nearest is 'population'",
        ),
        ("--method ga --param population=1", "population = 1: it must be greater than or equal"),
        ("--method ga --param population=true", "population = True: it must be a valid integer"),
        ("--method ga --param population=2.5", "population = 2.5"),
        ("--method pso --param inertia=nan", "inertia = nan"),
        ("--method ga --param mutate=swap", "mutate = 'swap': it must be callable"),
        ("--method exact --param population=9", "exact takes no parameters"),
        ("--param heuristic.walker=2", "the nearest is 'walkers'"),
        ("--param heuristic=milp", "a hybrid takes a heuristic and then an exact method"),
        ("--method pymoo --param algorithm=CMA", "the nearest is 'CMAES'"),
        (f"{PLUGIN} --method annealing --param cooling=fast", "annealing: cooling = 'fast'"),
    ],
)
def test_a_bad_parameter_exits_with_2(run, arguments, message):
    status, out, err = run(f"{PICKUP} {arguments}")
    assert (status, out) == (2, "")
    assert message in err


def test_a_bad_parameter_is_refused_as_the_object_is_made():
    with pytest.raises(gridbound.InputError, match="the nearest is 'population'"):
        GA(populaton=80)
    with pytest.raises(gridbound.InputError, match="crossover_rate = 2"):
        GA(crossover_rate=2)
    with pytest.raises(gridbound.InputError, match="give a name, or an object"):
        solve(GA)


def test_a_given_parameter_beats_the_studys_default_even_if_it_is_the_usual_one():
    def population(method):
        keys = {"pairs": "2:5", "outages": "none", "bound_share": 0}
        options = {"method": method, "settings": keys, "max_evaluations": 2}
        return gridbound.solve("transfer", "matpower:case9", **options).params["population"]

    assert (population(GA()), population("ga"), population(GA(population=60))) == (10, 10, 60)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"method": "ga"}, {"method": "ga", "params": {"population": 9}}),
        ({"method": GA(population=8)}, {"method": GA(population=9)}),
        ({"method": Hybrid(GA(population=8))}, {"method": Hybrid(GA(population=9))}),
        ({"method": Pymoo("DE")}, {"method": Pymoo("DE", population=9)}),
    ],
)
def test_other_parameters_are_another_run(first, second, tmp_path):
    saved = solve(**first, out=tmp_path, report=False)
    assert solve(**first, out=tmp_path, resume=True).params == saved.params
    with pytest.raises(gridbound.InputError, match=r"another run: its method is .*population=9"):
        solve(**second, out=tmp_path, resume=True)


def test_a_name_can_be_registered_again_but_not_a_built_in_one():
    for count in (1, 2):

        @register("few")
        @dataclass(frozen=True)
        class Few(Algorithm):
            samples: int = count

            def search(self, problem, context):
                encoding, rng = problem.encoding(), context.rng()
                yield [encoding.decode(encoding.sample(rng)) for _ in range(self.samples)]

        assert solve("few").evaluations == count
    assert (solve(Few(5)).method, solve("few", params={"samples": 5}).evaluations) == ("few", 5)
    with pytest.raises(ValueError, match="already registered"):
        register("ga", Few)


def test_parameters_without_a_dataclass_are_refused():
    class Loose(Algorithm):
        size: int = 3

    with pytest.raises(gridbound.InputError, match="needs @dataclass"):
        register("loose", Loose)


def test_a_bench_takes_params_objects_and_a_plugin(run, tmp_path):
    (tmp_path / "spec.toml").write_text(
        'study = "pickup"\ninstances = ["nara1"]\nmax_evaluations = 60\n'
        "settings = {compare = false}\n"
        'methods = ["annealing", {method = "ga", params = {population = 6}}, "ga"]\n'
    )
    status, out, _ = run(f"bench spec.toml {PLUGIN} --workers 1 --json")
    runs = {row["method"]: row for row in json.loads(out)["runs"]}
    assert (status, list(runs)) == (0, ["annealing", "ga(population=6)", "ga"])
    assert runs["annealing"]["objective"] == solve("annealing").objective
    assert runs["ga(population=6)"]["objective"] == solve(GA(population=6)).objective
    assert json.loads(runs["ga(population=6)"]["params"])["population"] == 6
    spec = {"study": "pickup", "instances": "nara1", "max_evaluations": 60}
    spec |= {"methods": [GA(population=6), Pymoo("DE")], "settings": {"compare": False}}
    table = gridbound.bench(spec, workers=1, out=tmp_path / "objects").tables["runs"]
    assert table.objective.tolist() == [solve(each).objective for each in spec["methods"]]
    (tmp_path / "spec.toml").write_text(
        (tmp_path / "spec.toml").read_text().replace("popul", "pul")
    )
    status, _, err = run("bench spec.toml --force")
    assert (status, "the nearest is 'population'" in err) == (2, True)


def test_the_list_of_methods_is_true(run):
    rows = json.loads(run(f"methods {PLUGIN} --json")[1])["methods"]
    own = {row["method"]: row for row in rows if row["study"] == "pickup"}
    assert own["nsga2"]["lacks"] == "two objectives"
    for name in (name for name, row in own.items() if row["runs"]):
        assert solve(name).params == own[name]["params"]
    assert "annealing" in own
    assert "population=40" in run("methods plan")[1]
    assert run("methods plans")[0] == 2


@pytest.mark.parametrize(
    "name", ["GA", "PSO", "ES", "CMAES", "BRKGA", "NelderMead", "PatternSearch"]
)
def test_pymoos_other_algorithms_run_and_repeat(name):
    keys = {"planted.side": 3, "planted.decoy_mw": 3, "bound_share": 0}
    options = {"method": Pymoo(name), "settings": keys, "max_evaluations": 1200}
    first, second = (gridbound.solve("quake", "planted_synthetic", **options) for _ in range(2))
    assert (first.has_answer, first.evaluations > 20) == (True, True)
    assert first.solution["open_branches"] == second.solution["open_branches"]
