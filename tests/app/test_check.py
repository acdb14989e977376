import json
import re
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from public_data import MATPOWER

import gridbound
from gridbound import InputError
from gridbound.instances.files.sources import starter

FEEDER = "matpower:case33bw"
RUNS = {
    "dispatch": ("dispatch", starter("dispatch"), {"settings": {"losses": True}}),
    "plan": ("plan", starter("plan"), {}),
    "front": ("plan", starter("plan"), {"method": "nsga2", "max_evaluations": 3}),
    "restore": ("restore", starter("restore"), {}),
    "faults": ("restore", "matpower:case4_dist", {"settings": {"all_faults": True}}),
    "pickup": ("pickup", starter("pickup"), {"settings": {"generators.2.rated": 20}}),
    "transfer": ("transfer", starter("transfer"), {"settings": {"outages": "3,4"}}),
    "risk": ("quake", starter("quake"), {"seed": 3, "settings": {"trials": 300}}),
    "forest": ("quake", starter("quake"), {"settings": {"intact": True}}),
}
MEASURES = {"compare": True, "rank": True, "keep_trials": True, "budget": 1, "retrofit_trials": 5}
WEAK_LINES = {"intact": True, "branches.2.rating_mw": 10}
SEARCHED = {"pair_count": 1, "outages": "none", "tcsc": 0}
SECURE = {"outages": "all", "security": "corrective", "redispatch_mw": 5, "value_of_lost_load": 90}
SECURE |= {"links": [{"from": 1, "to": 3, "max_mw": 10}]}
SECURE |= {"storage": [{"bus": 4, "power_mw": 9, "energy_mwh": 9, "initial_mwh": 4}]}
SECURE |= {"ramps": [{"generator": 1, "up_mw": 5, "initial_mw": 10}]}
RECORD = "formulation", "solver", "evaluations", "seconds", "check", "history", "bound_history"
MODES = RUNS | {
    "lossless": ("dispatch", starter("dispatch"), {}),
    "secure": ("dispatch", "matpower:case5", {"settings": SECURE}),
    "switchings": (
        "restore",
        FEEDER,
        {"method": "nsga2", "max_evaluations": 10, "settings": {"fault_buses": [17]}},
    ),
    "policy": ("pickup", "nara1", {"settings": {"policy": "block"}}),
    "indivisible": ("pickup", starter("pickup"), {"settings": {"indivisible": True}}),
    "searched pairs": ("transfer", "matpower:case9", {"max_evaluations": 30, "settings": SEARCHED}),
    "left out": ("transfer", "matpower:case9", {"settings": {"pairs": "2:5", "outages": "1,2,4"}}),
    "measures": (
        "quake",
        "kushiro_synthetic",
        {"max_evaluations": 3, "settings": {"trials": 6, **MEASURES}},
    ),
    "shedding": ("quake", starter("quake"), {"settings": WEAK_LINES}),
}


@cache
def solved(name):
    study, instance, options = MODES[name]
    return instance, gridbound.solve(study, instance, workers=1, **options).to_dict()


def problems_of(instance, answer, **settings):
    return "\n".join(gridbound.check(instance, answer, settings=settings).check.problems)


def not_checked(checked):
    lists = re.findall(r"ot checked: (.*?)\.(?: |$)", checked.message)
    return {name.replace("the proof of its ", "") for each in lists for name in each.split(", ")}


def cells(value, path=()):
    """The path to each figure, and the figure."""
    if value and isinstance(value, dict | list):
        for step, part in value.items() if isinstance(value, dict) else enumerate(value):
            yield from cells(part, (*path, step))
    else:
        yield path, value


def changed(result, path, value):
    result = holder = json.loads(json.dumps(result))
    for step in path[:-1]:
        holder = holder[step]
    holder[path[-1]] = value
    return result


def other_than(value):
    if isinstance(value, bool):
        return not value
    if isinstance(value, str):
        return {"optimal": "feasible", "feasible": "optimal"}.get(value, "other")
    return [97] if value == [] else 2 * (value or 0) + 97


@pytest.mark.parametrize("name", MODES)
def test_each_changed_figure_fails_or_is_named_as_not_checked(name):
    instance, result = solved(name)
    honest = gridbound.check(instance, result)
    assert honest.check.problems == ()
    # Other settings ask another question. The record of a run is alike in every study.
    skipped = {"settings", *(() if name == "dispatch" else RECORD)}
    assert set(RECORD) <= not_checked(honest)
    figures = cells({key: each for key, each in result.items() if key not in skipped})
    by_column = {}
    for path, value in figures:
        column = tuple(step for step in path if isinstance(step, str) and step != "solution")
        # Each column once, and once more for its empty cells; and each objective of a front.
        by_column[path[0], column, value in (None, []), path[0] == "front" and path[-1]] = (
            path,
            value,
        )
    passed = []
    for (_, column, *_), (path, value) in by_column.items():
        with suppress(InputError):
            checked = gridbound.check(instance, changed(result, path, other_than(value)))
            names = {".".join(column[: end + 1]) for end in range(len(column))}
            if checked.has_answer and not names & not_checked(checked):
                passed.append(path)
    assert (passed, len(by_column) > 20) == ([], True)


@pytest.mark.parametrize(
    ("name", "left"),
    [
        ("lossless", ""),
        ("plan", "status bound"),
        ("restore", "criteria.bound criteria.proven dark.why status bound"),
        ("risk", ""),
        ("shedding", "status bound"),
    ],
)
def test_what_a_checker_can_work_out_is_not_listed(name, left):
    checked = gridbound.check(*solved(name))
    figures = replace(checked, message=checked.message.split("The record of the run")[0])
    assert not_checked(figures) == set(left.split())


@pytest.mark.parametrize("name", RUNS)
def test_optimal_needs_a_bound_and_the_objective_its_unit_and_sense(name):
    instance, result = solved(name)
    bare = {"status": "optimal", "bound": None, "gap": None, "unit": "GW"}
    problems = problems_of(instance, result | bare | {"is_maximised": not result["is_maximised"]})
    assert "called optimal, but has no bound" in problems
    assert "is_maximised is" in problems
    assert ("the unit is" in problems) == (name != "pickup")


def test_a_key_or_a_column_of_a_later_release_is_listed():
    instance, result = solved("pickup")
    for path in (("side",), ("schedule", 0, "note"), ("dark", 0, "note")):
        result = changed(result, ("solution", *path), 1)
    checked = gridbound.check(instance, result)
    assert checked.has_answer
    assert {"side", "schedule.note", "dark.note"} <= not_checked(checked)


@pytest.mark.parametrize("name", RUNS)
def test_our_answer_passes_but_not_with_another_objective(name):
    instance, result = solved(name)
    again = gridbound.check(instance, result)
    assert (again.has_answer, again.objective) == (True, pytest.approx(result["objective"]))
    other = result | {"objective": result["objective"] * 1.001 + 0.01}
    assert "the objective is" in problems_of(instance, other)


@pytest.mark.parametrize("name", RUNS)
def test_whole_numbers_may_be_written_with_a_point(name):
    instance, result = solved(name)
    pointed = json.loads(json.dumps(result), parse_int=float)
    again = gridbound.check(instance, pointed)
    assert (again.check.problems, again.objective) == ((), pytest.approx(result["objective"]))


@pytest.mark.parametrize(
    ("name", "path", "value", "problem"),
    [
        ("dispatch", "generators.0.output_mw", 201, "generator 1 is 1 MW outside its range"),
        ("dispatch", "branches.0.branch", 1.5, "branch 1.5 is stated, but is no part"),
        ("dispatch", "buses.2.lmp", 1.0, "buses, bus 3: lmp is"),
        ("dispatch", "buses.2.congestion", 1.0, "bus 3's price is off"),
        ("plan", "build", [], "expected shedding is"),
        ("plan", "stages.1.cost", 1.0, "stages, stage 2: cost is"),
        ("front", "front.0.fuel_cost", 1.0, "the fuel of plan 1 of the front"),
        ("restore", "open_branches", [], "branch 1 is closed onto a fault"),
        ("restore", "sequence.0.action", "open", "step 1 cannot open branch 5"),
        ("restore", "loss_kw", 1.0, "loss_kw is"),
        ("faults", "faults.3.open_branches", [], "is closed onto a fault"),
        ("pickup", "schedule.0.minute", 1.0, "the minute of row 1 is 5, not 1.0"),
        ("pickup", "schedule.0.size", 50, "do not make up its 10"),
        ("pickup", "dark_cost", 1.0, "dark_cost is"),
        ("transfer", "secure_cases.1.generators.0.v_pu", 1.2, "outage 3: the voltage at bus 1"),
        ("transfer", "secure_cases.2.outage", 3, "there is no point for outage 4"),
        ("transfer", "cases.0.pairs.0.mw", 400, "cases, outage none"),
        ("risk", "expected_loss_mw", 50.0, "expected_loss_mw is"),
        ("forest", "flows.0.flow_mw", 99, "a line carries more than it can"),
        ("forest", "open_branches", [], "the closed lines form a loop"),
        ("shedding", "flows.0.rating_mw", 99, "flows, branch 1: rating_mw is 40"),
        ("shedding", "sources.0.output_mw", 1.0, "sources, site 1: output_mw is"),
        ("transfer", "cases.0.tcsc.0.capacitor_pu", 1.0, "capacitor_pu is"),
        ("restore", "criteria.1.value", 9, "criterion operations: value is 1"),
        ("front", "picks.0.cost", 1.0, "the cost of pick 1"),
    ],
)
def test_a_changed_answer_fails_by_name(name, path, value, problem):
    instance, result = solved(name)
    steps = [int(each) if each.isdecimal() else each for each in path.split(".")]
    result = changed(result, ("solution", *steps), value)
    assert problem in problems_of(instance, result)


@pytest.mark.parametrize("name", ["plan", "risk"])
def test_a_bound_a_gap_or_a_status_that_does_not_fit_fails(name):
    instance, result = solved(name)
    assert "is passed by" in problems_of(instance, result | {"bound": result["objective"] + 1})
    weaker = problems_of(instance, result | {"bound": result["objective"] / 2})
    assert ("the gap is 0.5" in weaker, "called optimal" in weaker) == (True, True)
    assert "but its status is" in problems_of(instance, result | {"status": "infeasible"})


@pytest.mark.parametrize(("typed", "passes"), [("139.6", True), ("139.60", False), ("1.4e2", True)])
def test_a_typed_zero_is_a_digit(tmp_path, typed, passes):
    text = f'study = "restore"\nopen_branches = [7, 9, 14, 32, 37]\nloss_kw = {typed}'
    (tmp_path / "paper.toml").write_text(text)
    assert gridbound.check(FEEDER, tmp_path / "paper.toml").has_answer == passes


def test_a_published_switching_passes_to_its_last_digit():
    answer = {"study": "restore", "open_branches": [7, 9, 14, 32, 37]}
    passes = [
        not problems_of(FEEDER, answer | {"loss_kw": kw}) for kw in (139.55, 140, 139.56, 139)
    ]
    assert passes == [True, True, False, False]
    assert "bus 32 is at 0.937819 p.u., below" in problems_of(FEEDER, answer, min_voltage_pu=0.94)


def test_the_papers_order_of_pick_up_has_its_cost():
    result = gridbound.check("nara1", {"order": [5, 6, 11, 13, 7]})
    assert (result.status, result.objective) == ("feasible", pytest.approx(1_303_149, abs=1))
    assert "has generation enough" in problems_of("nara1", {"order": [5, 6]})
    assert "the policy puts later" in problems_of(
        "nara1", {"order": [6, 5, 11, 13, 7]}, policy="list"
    )


def test_typed_outputs_need_no_prices():
    def answer(*outputs):
        return {
            "generators": [{"generator": at, "output_mw": mw} for at, mw in enumerate(outputs, 1)]
        }

    assert gridbound.check(starter("dispatch"), answer(50, 60)).objective == 2300
    assert "branch 2 is 16.67 MW beyond its limit" in problems_of(
        starter("dispatch"), answer(110, 0)
    )


def test_a_typed_transfer_is_tried_under_each_outage():
    def answer(mw, **more):
        return {"pairs": [{"source": 2, "sink": 4, "mw": mw}], **more}

    assert not problems_of(
        starter("transfer"), answer(10, tcsc=[{"branch": 5, "reactance_pu": -0.1}])
    )
    assert not problems_of(starter("transfer"), answer(65), outages="none")
    assert "outage 4: the MVA on branch 3" in problems_of(starter("transfer"), answer(65))


@pytest.mark.parametrize(
    ("instance", "answer", "message"),
    [
        (FEEDER, {"open_branches": [7]}, "say which study"),
        (FEEDER, {"study": "restore", "open_branches": [0, 38]}, "branch 38 is not one of rows"),
        (FEEDER, {"study": "restore", "open_branch": [7]}, "the nearest is 'open_branches'"),
        (starter("plan"), {"build": [], "retired": []}, "the nearest is 'retire'"),
        ("nara1", {"order": [5, 66]}, "there is no load '66'"),
        ("nara1", {"order": [5], "indivisible": True}, "put it in 'settings'"),
        ("nara1", {"status": "no_solution"}, "holds no answer"),
        ("nara1", {"order": [5], "settings": {"loads": None}}, "could not store its setting"),
        ("nara1", {"order": [5], "format_version": 2}, "this release reads 1"),
    ],
)
def test_what_is_no_answer_is_bad_input(instance, answer, message):
    with pytest.raises(InputError, match=message):
        gridbound.check(instance, answer)


def test_the_command_takes_the_fault_from_the_result_or_from_its_option(run):
    feeder = MATPOWER / "case33bw.m"
    saved = json.loads(run(f"restore {feeder} --fault-branch 6 --max-evaluations 50 --json")[1])
    Path("saved.json").write_text(json.dumps(saved), "utf-16")
    status, out, err = run(f"check {feeder} saved.json")
    assert (status, "passes its check" in out, "fault_branches = [6]" in err) == (0, True, True)
    status, out, _ = run(f"check {feeder} saved.json --fault-branch 7 --json")
    assert (status, json.loads(out)["status"]) == (1, "infeasible")
