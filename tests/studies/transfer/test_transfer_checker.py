"""The checker refuses each way in which an answer can be wrong."""

import copy
from functools import cache

import pytest
from ac_oracle import transfer_case
from synthetic import EMPTY, line, solve

import gridbound
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.transfer.transfer_file import read_transfer_case
from gridbound.models.ac.limits import Limits
from gridbound.studies.transfer.checker import check_row, check_together

BUNDLED, KEYS = "shimura15_synthetic", {"outages": [6], "bound_share": 0}


@cache
def secure_rows():
    return gridbound.solve("transfer", BUNDLED, settings=KEYS, workers=1).solution["secure_cases"]


def problems(keys=None, change=None):
    row = copy.deepcopy(secure_rows()[1])
    for path, value in (change or {}).items():
        *steps, last = path
        holder = row
        for step in steps:
            holder = holder[step]
        holder[last] = value(holder[last]) if callable(value) else value
    return "\n".join(check_row(read_transfer_case(StudyFile(BUNDLED, KEYS | (keys or {}))), row))


def test_an_answer_passes_from_a_flat_start():
    assert problems() == ""
    assert check_together(transfer_case(KEYS, BUNDLED), secure_rows(), [6]) == []


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({("total_mw",): lambda mw: mw + 0.01}, "do not add up"),
        ({("pairs", 0, "mw"): 51}, "outside 26.66 to 50"),
        ({("pairs", 0, "sink"): 7}, "not such as the study allows"),
        ({("pairs",): lambda pairs: [pairs[0], pairs[0]]}, "not such as the study allows"),
        ({("generators", 1, "p_mw"): lambda mw: mw - 0.01}, "the MW that balance bus"),
        ({("generators", 3, "p_mw"): 37.01}, "the MW of generator 4"),
        ({("generators", 0, "v_pu"): 1.031}, "though it is fixed at 1.03"),
        ({("tcsc", 0, "angle_deg"): 145}, "too near resonance"),
        ({("tcsc", 0, "angle_deg"): 170}, "at its angle"),
        ({("tcsc", 0, "reactance_pu"): -0.36}, "beyond its most compensation"),
        ({("tcsc",): lambda each: [each[0], each[0]]}, "two on one branch"),
        ({("tcsc",): []}, "the power flow has no solution"),
        ({("outage",): None}, "the MW that balance bus"),
    ],
)
def test_a_changed_answer_is_refused(change, words):
    assert words in problems(change=change)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"min_voltage_pu": 1}, "the voltage at bus"),
        ({"generators.4.max_mvar": 30}, "the Mvar at bus 4"),
        ({"branches.6.rating_mva": 150}, "the MVA on branch 6"),
        ({"branches.6.max_angle_deg": 5}, "the angle across branch 6"),
        ({"branches.14.in_service": False}, "bus 15 is cut off"),
        ({"circuits": 1}, "from one island to another"),
        ({"tcsc": 1}, "more than 1 devices"),
        ({"device.branches": [1, 2]}, "where none may stand"),
        ({"reactive_ratio": 0.1}, "the M"),
    ],
)
def test_an_answer_to_a_looser_case_is_refused(keys, words):
    assert words in problems(keys)


def test_rows_that_are_not_one_scheme_are_refused():
    case, rows = transfer_case(KEYS, BUNDLED), copy.deepcopy(secure_rows())
    rows[0]["pairs"][0]["mw"] -= 1
    rows[0]["tcsc"] = [{"branch": 1}]
    assert check_together(case, rows, [6, 7]) == [
        "the transfers differ between outages",
        "the outages use 3 sites between them",
        "there is no point for outage 7",
    ]


def test_a_search_that_breaks_a_limit_gives_no_answer(monkeypatch):
    honest = Limits.excess
    monkeypatch.setattr(Limits, "excess", lambda *values: honest(*values) - 1e-4)
    result = gridbound.solve("transfer", "matpower:case30", settings={"pairs": "2:21"}, workers=1)
    assert (result.status, result.objective, result.check.passed) == ("no_solution", None, False)
    assert result.solution["cases"][0]["total_mw"] is None


@pytest.mark.parametrize("power", [1, 1e-4])
def test_an_overload_of_a_thousandth_is_refused_on_a_network_of_any_size(power):
    keys = {
        "buses": [{"bus": 1, "load_mw": 0}, {"bus": 2, "load_mw": 20 * power}],
        "generators": [{"bus": 1, "max_mw": 500 * power, "min_mw": 0}],
        "branches": [line(1, 2, 0.01 / power, rating_mva=100 * power)],
        "pairs": "1:2",
    }
    most_mw = solve("transfer", keys).objective
    assert most_mw == pytest.approx(80 * power, rel=1e-3)
    for share, passes in ((0.999, True), (1.001, False)):
        answer = {"study": "transfer", "pairs": [{"source": 1, "sink": 2, "mw": share * most_mw}]}
        assert gridbound.check(EMPTY, answer, settings=keys).check.passed == passes
