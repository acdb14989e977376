"""Grids of a method's parameters and of a study's keys."""

from math import prod

import numpy as np
import pandas as pd
import pytest
from benches import PLAIN, made_up
from hypothesis import given, settings
from hypothesis import strategies as st

import gridbound
from gridbound.algorithms import PSO
from gridbound.benchmark.report.sensitivity import param_panels, sensitivity_figure, settings_panels
from gridbound.benchmark.spec import read_spec

SPEC = """
study = "pickup"
instances = "nara1"
methods = "pso"
max_evaluations = 60
settings = { compare = false, bound_share = 0.5 }
param_grid = { population = [4, 8], inertia = [0.4] }
settings_grid.cold_load_factor = [1.0, 1.2]
"""


def test_each_point_gives_what_a_single_solve_gives(run, tmp_path):
    (tmp_path / "grid.toml").write_text(SPEC)
    status, out, _ = run("bench grid.toml --workers 1")
    runs = pd.read_csv("grid-bench/runs.csv")
    assert (status, len(runs)) == (0, 4)
    for row in runs.itertuples():
        factor, population = row.setting_cold_load_factor, row.param_population
        assert row.instance == f"nara1 (cold_load_factor={factor})"
        assert row.contender == f"pso(inertia=0.4, population={population})"
        alone = gridbound.solve(
            "pickup",
            "nara1",
            method=PSO(population=population, inertia=row.param_inertia),
            max_evaluations=60,
            settings={"compare": False, "bound_share": 0.5, "cold_load_factor": factor},
            workers=1,
        )
        assert row.objective == pytest.approx(alone.objective, rel=1e-12)
    points = runs.groupby("instance")
    assert points.target.first().tolist() == points.objective.min().tolist()
    assert (runs.best_bound.nunique(), runs.instance_hash.nunique()) == (2, 2)
    best = runs.contender[points.objective.idxmin()].tolist()
    assert pd.read_csv("grid-bench/tuning.csv").contender.tolist() == best
    assert f"the best of 2 points is {best[0]}" in out
    histories = pd.read_csv("grid-bench/histories.csv")
    ends = histories.groupby(["setting_cold_load_factor", "param_population"]).tail(1)
    assert ends.objective.tolist() == runs.objective.tolist()
    assert ends.bound.tolist() == runs.bound.tolist()
    assert histories.bound.count() > len(runs)


def test_a_methods_own_keys_come_before_the_groups():
    methods = [
        "ga",
        {"method": "pso", "params": {"population": 5}, "param_grid": {"inertia": [0.1, 0.2]}},
        {"method": "pso", "name": "swarm", "param_grid": {"population": np.array([7])}},
        PSO(population=9),
    ]
    runs = read_spec(PLAIN | {"methods": methods, "param_grid": {"population": range(4, 6)}}).runs
    assert {run.method: run.cell.options.get("params") for run in runs} == {
        "ga(population=4)": {"population": 4},
        "ga(population=5)": {"population": 5},
        "pso(inertia=0.1, population=5)": {"inertia": 0.1, "population": 5},
        "pso(inertia=0.2, population=5)": {"inertia": 0.2, "population": 5},
        "swarm(population=7)": {"population": 7},
        "pso(population=9)": None,
    }


def test_a_value_may_be_a_list_and_a_group_may_vary_what_the_top_fixes():
    keys = {"study": "restore", "instances": "matpower:case33bw", "label": "a"}
    keys |= {"settings": {"fault_branches": [2]}}
    keys |= {"groups": [{"settings_grid": {"fault_branches": [[6], [6, 20]]}}]}
    runs = made_up(keys, lambda run: sum(run.cell.settings["fault_branches"])).tables["runs"]
    assert runs.instance[1] == "matpower:case33bw (a, fault_branches=[6, 20])"
    assert runs.setting_fault_branches.tolist() == ["[6]", "[6, 20]"]
    assert runs.target.tolist() == [6, 26]


@settings(max_examples=15)
@given(st.lists(st.integers(1, 3), min_size=3, max_size=3))
def test_a_grid_has_each_combination_once(sizes):
    grid = {"population": range(4, 4 + sizes[0]), "inertia": [0.1, 0.2, 0.3][: sizes[1]]}
    runs = read_spec(PLAIN | {"methods": "pso", "param_grid": grid, "seeds": sizes[2]}).runs
    points = {(*run.cell.options["params"].values(), run.cell.options["seed"]) for run in runs}
    assert len(runs) == len(points) == prod(sizes)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("param_grid.population = 4", "param_grid: 'population' is 4; give a list"),
        ("param_grid.population = []", "param_grid: 'population' has no values"),
        ("param_grid = [4]", "param_grid = .4.: input should be a valid dict"),
        ("param_grid.population = [4, 4.0]", "param_grid: 'population' has the value 4.0 twice"),
        ("param_grid.population = [4, -1]", "param_grid: ga: population = -1"),
        ("param_grid.pupulation = [4]", "param_grid: .*the nearest is 'population'"),
        ("param_grid.population = [4]\nparams.population = 5", "'population' is also fixed"),
        ("settings_grid.compare = [true]\nsettings.compare = false", "'compare' is also fixed"),
        ("settings_grid.comparr = [true]", "settings_grid at comparr=True: .*nearest is 'compare'"),
        ("settings_grid.bound_share = [0, -1]", "settings_grid at bound_share=-1: .*greater"),
        ("settings_grid.compare = [true]\ntarget = 1.0", "cannot share a 'target'"),
        (
            'methods = [{method = "ga", settings.compare = false}]\nsettings_grid.compare = [true]',
            "'compare' is also fixed",
        ),
    ],
)
def test_a_bad_grid_is_refused_with_its_place(keys, message, tmp_path):
    top = 'study = "pickup"\ninstances = "nara1"\nmethods = "ga"\ntime_limit = 1\n'
    (tmp_path / "my.toml").write_text(f'{top}[[groups]]\nmethods = "exact"\n[[groups]]\n{keys}')
    with pytest.raises(gridbound.InputError, match=f"my.toml, group 2: .*{message}"):
        gridbound.bench(tmp_path / "my.toml")


def test_grids_that_overlap_are_refused():
    methods = [{"method": "ga", "param_grid": {"population": each}} for each in ([4, 5], [5, 6])]
    with pytest.raises(gridbound.InputError, match=r"two methods .* ga\(population=5\)"):
        read_spec(PLAIN | {"methods": methods})


def test_too_many_points_are_refused_before_they_are_listed():
    grid = {f"key{number}": list(range(10)) for number in range(9)}
    with pytest.raises(gridbound.InputError, match="1,000,000,000,000,000,000 runs pass"):
        read_spec(PLAIN | {"param_grid": grid, "settings_grid": grid})
    with pytest.raises(gridbound.InputError, match="more values than the limit"):
        read_spec(PLAIN | {"param_grid": {"population": range(10**30)}})


@pytest.mark.parametrize(("is_maximised", "best", "line"), [(False, 4, [5, 9]), (True, 8, [6, 10])])
def test_the_best_point_and_its_line_follow_the_sense(is_maximised, best, line):
    keys = {"methods": "pso", "param_grid": {"population": [8, 4], "inertia": [1, 2]}}
    found = made_up(
        keys, lambda run: sum(run.param_point.values.values()), is_maximised=is_maximised
    )
    (row,) = found.named_tables["tuning"]
    assert (row["method"], row["points"], row["param_population"]) == ("pso", 4, best)
    _, axes = sensitivity_figure(param_panels(found.contests, found.named_tables["summary"])).axes
    assert axes.get_xlabel() == "population"
    assert axes.lines[0].get_xydata().T.tolist() == [[4, 8], line]


def test_fronts_are_tuned_by_hypervolume_but_not_compared_across_settings():
    keys = {"param_grid": {"population": [4, 8]}, "settings_grid": {"compare": [True, False]}}
    found = made_up(
        keys, lambda run: {"objective": 1, "front": [(-run.param_point.values["population"],) * 2]}
    )
    assert found.tables["tuning"].param_population.tolist() == [8, 8]
    assert settings_panels(found.contests, found.named_tables["summary"]) == []


def test_a_setting_has_a_line_for_each_contender():
    keys = {"methods": ["ga", "pso"], "settings_grid": {"compare": [True, False]}}
    found = made_up(keys, lambda run: len(run.method) + 10 * run.cell.settings["compare"])
    (axes,) = sensitivity_figure(
        settings_panels(found.contests, found.named_tables["summary"])
    ).axes
    assert [each.get_text() for each in axes.get_xticklabels()] == ["True", "False"]
    lines = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    assert lines == {"ga": [12, 2], "pso": [13, 3]}
