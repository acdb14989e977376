import json
import re

import numpy as np
import oracle
import pytest
from hypothesis import given
from synthetic import EMPTY, SEEDS, case_file, line, planning_case, two_bus_study

from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.plan.entries import from_entries, read_plan, to_entries
from gridbound.instances.plan.planning import Plan
from gridbound.instances.plan.planning_file import read_planning_case
from gridbound.instances.plan.wind import WindModel


@pytest.mark.parametrize(("name", "circuits", "corridors"), [("ieee14", 23, 20), ("rts24", 38, 33)])
def test_the_bundled_cases_have_their_circuits(name, circuits, corridors):
    kinds = read_planning_case(StudyFile(name)).circuits
    assert (kinds.existing.sum(), kinds.max_new.sum()) == (circuits, 2 * corridors)


@pytest.mark.parametrize("bins", [1, 8])
def test_wind_states_follow_scipys_weibull(bins):
    levels = np.transpose(WindModel(bins=bins).levels())
    assert levels == pytest.approx(np.array(oracle.wind_states(bins)))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stages": 3, "load_scale": [1, 2]}, "load_scale has 2 values, but stages is 3"),
        (
            {"wind_farms": [{"bus": 9, "capacity_mw": 1}]},
            "wind_farms row 1: the network has no bus",
        ),
        ({"areas": [{"area": 4, "load_scale": 1}]}, "areas row 1: the network has no area 4"),
        ({"branch_data": [{"branch": 1}] * 2}, "branch_data row 2: branch 1 is listed twice"),
        ({"candidates": [line(1, 3, cost=1)]}, "candidates row 1: unknown to bus 3"),
        ({"candidates": [line(1, 2, 0, cost=1)]}, "candidates row 1: the reactance is 0"),
        ({"wind": {"rated_m_s": 2}}, "the speeds must rise"),
        ({"max_shedding_share": 5}, "max_shedding_share = 5"),
        (
            {"wind": {"independent": True}, "wind_farms": [{"bus": 1, "capacity_mw": 1}] * 7},
            "set 'samples'",
        ),
    ],
)
def test_bad_planning_data(keys, message):
    with pytest.raises(InputError, match=re.escape(message)):
        planning_case(two_bus_study(**keys))


def test_a_bare_network_names_its_assumptions(tmp_path):
    study = StudyFile(case_file(tmp_path, ("1 200 0;", "1 200 5;")))
    assert read_planning_case(study).circuits.cost.tolist() == [9, 9, 9]
    costs, minima, retirement, upkeep = study.warnings
    assert re.search("retirement is on.* --set retirement=false", retirement)
    assert "costs 20% of its build cost a stage; --set upkeep_cost_share=0" in upkeep
    assert "placeholder costs" in costs
    assert "minimum outputs" in minima


def test_ne_branch_alone_is_the_classic_problem(tmp_path):
    tail = "mpc.ne_branch = [10 35 0 0.2 0 80 0 0 0 0 1 -360 360 17];"
    case = read_planning_case(StudyFile(case_file(tmp_path, tail=tail)))
    kinds = case.circuits
    assert (case.rules.outages, kinds.max_retired.sum()) == ("none", 0)
    assert (kinds.max_new.tolist(), kinds.cost[-1]) == ([0, 0, 0, 1], 17)


@given(seed=SEEDS)
def test_a_plan_survives_being_written_as_entries(seed):
    case, rng = read_planning_case(StudyFile("ieee14")), np.random.default_rng(seed)
    built, retired = (
        rng.multinomial(most, [0.25] * 4).T[:3]
        for most in (case.circuits.max_new, case.circuits.max_retired)
    )
    again = from_entries(case, to_entries(case, Plan(built, retired)), "plan")
    assert (again.built.tolist(), again.retired.tolist()) == (built.tolist(), retired.tolist())


BUILD = {"from": 2, "to": 1, "stage": 2}


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("plan.csv", "action,from,to,stage\nBuild,2,1,2\n"),
        ("plan.toml", "build = [{ from = 2, to = 1, stage = 2 }]"),
        ("plan.json", json.dumps({"build": [BUILD]})),
        ("result.json", json.dumps({"solution": {"build": [BUILD], "retire": [], "stages": []}})),
    ],
)
def test_a_plan_in_a_file(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    study = StudyFile(EMPTY, two_bus_study(stages=2, plan=tmp_path / name))
    assert read_plan(study, read_planning_case(study)).built.tolist() == [[0], [1]]


def test_a_repeated_key_would_lose_entries(tmp_path):
    (tmp_path / "plan.json").write_text('{"build": [], "build": []}')
    study = StudyFile(EMPTY, two_bus_study(plan=tmp_path / "plan.json"))
    with pytest.raises(InputError, match="'build' appears twice"):
        read_plan(study, read_planning_case(study))


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"build": [BUILD] * 3}, "build row 3: 2-1 has only 2 such circuits to build"),
        ({"build": [BUILD | {"stage": 0}]}, "stage 0 is not one of 1 to 2"),
        ({"build": [BUILD | {"to": 5}]}, "2-5 has no circuit to build"),
        ({"retire": [BUILD]}, "the circuits of 2-1 differ; add branch = 1 or 2"),
        ({"retire": [BUILD | {"branch": 1}] * 2}, "retire row 2"),
        ({"built": []}, "the nearest is 'build'"),
    ],
)
def test_a_plan_that_cannot_be_carried_out(entries, message):
    keys = two_bus_study(stages=2)
    keys["branches"].append(line(1, 2, rating_mw=30, cost=3))
    with pytest.raises(InputError, match=re.escape(message)):
        from_entries(planning_case(keys), entries, "plan")
