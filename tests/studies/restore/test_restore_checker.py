"""The checker refuses each kind of wrong answer, and the sequences hold at every step."""

import pytest
from feeders import EMPTY, random_study, two_banks

import gridbound
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.restore.restoration_file import read_restoration_case
from gridbound.studies.restore.checker import RestoreChecker
from gridbound.studies.restore.problem import RestoreProblem

BANK_1 = {"fault_buses": 1}


def check(open_branches, sequence=None, **changes):
    case = read_restoration_case(StudyFile(EMPTY, two_banks(**changes)))
    return RestoreChecker(case).check(open_branches, sequence)


def test_figures_worked_by_hand():
    verdict = check([1, 2], [[("open", 2)], [("close", 4)]], **BANK_1)
    assert (verdict.problems, verdict.unserved, verdict.operations) == ([], 100, 2)
    # Four sections in a row are one line of 0.4 ohm, with 400 A spread along it.
    assert verdict.state.loss_kw == pytest.approx(3 * 0.4 * 400**2 / 3 / 1000)
    assert verdict.state.voltage_pu.min() == pytest.approx(1 - 3**0.5 * 0.4 * 200 / 6600)


@pytest.mark.parametrize(
    ("open_branches", "changes", "problem"),
    [
        ([], {}, "not radial"),
        ([4, 5], BANK_1, "branch 1 is closed onto a fault"),
        ([1, 4, 5], BANK_1, "section 22 is dark, but must be served"),
        ([1], BANK_1, "bank 2 is at 500 A, above its limit of 400"),
        ([4], {"max_drop_v": 60}, "section 13 is at 0.988191 p.u., below its limit of 0.990909"),
        ([4], {"sections.2.max_a": 199}, "section 12 is at 200 A, above its limit of 199"),
        ([3], {"branches.3.switch": "none"}, "branch 3 is open, but has no switch"),
    ],
)
def test_a_wrong_answer_is_refused(open_branches, changes, problem):
    assert problem in " ".join(check(open_branches, **changes).problems)


@pytest.mark.parametrize(
    ("sequence", "problem"),
    [
        ([[("close", 4)], [("open", 2)]], "after step 1, bank 2 is at 500 A"),
        ([[("open", 2)]], "ends with other branches open"),
        ([[("open", 2)], [("open", 2)], [("close", 4)]], "step 2 cannot open branch 2"),
        ([[("open", 5)], [("close", 5), ("open", 2), ("close", 4)]], "step 1, section 22 is dark"),
    ],
)
def test_a_wrong_sequence_is_refused(sequence, problem):
    assert problem in " ".join(check([1, 2], sequence, **BANK_1).problems)


def test_a_search_that_errs_gives_no_answer(monkeypatch):
    solve = RestoreProblem.solve

    def blind(problem, switching):
        state = solve(problem, switching)
        return state and type(state)(state.flow, state.margins, state.score._replace(losses=0), 0)

    monkeypatch.setattr(RestoreProblem, "solve", blind)
    settings = two_banks(**BANK_1, bound_share=0)
    result = gridbound.solve("restore", EMPTY, settings=settings, max_evaluations=50)
    assert (result.status, result.objective, result.check.passed) == ("no_solution", None, False)


@pytest.mark.parametrize("kind", ["sections", "buses"])
@pytest.mark.parametrize("seed", range(20, 30))
def test_each_step_is_a_state_that_brute_force_allows(kind, seed, tmp_path):
    instance, keys, oracle = random_study(kind, seed, tmp_path)
    settings = keys | {"bound_share": 0}
    result = gridbound.solve("restore", instance, settings=settings, max_evaluations=200)
    assert result.has_answer == bool(oracle.scores)
    opened, steps = set(result.solution["open_branches"] or ()), result.tables["sequence"]
    for _, step in reversed(list(steps.groupby("step"))):
        assert (frozenset(opened) in oracle.scores) == step.within_limits.all()
        assert list(step.action) == sorted(step.action, reverse=True)
        opened ^= set(step.branch)
    assert steps.within_limits.all() or frozenset(opened) not in oracle.scores


def test_two_full_banks_swap_loads_in_one_step_and_say_so():
    sections = [(11, 100, 0), (12, 100, 0), (13, 0, 1), (14, 0, 1)]
    pairs = (1, 13), (13, 11), (2, 14), (14, 12), (2, 11), (1, 12)
    settings = {
        "voltage_v": 6600,
        "banks": [{"bank": 1, "capacity_a": 100}, {"bank": 2, "capacity_a": 100}],
        "sections": [{"section": n, "load_a": a, "r_ohm": r} for n, a, r in sections],
        "branches": [{"from": a, "to": b, "closed": n < 4} for n, (a, b) in enumerate(pairs)],
    }
    result = gridbound.solve("restore", EMPTY, settings=settings, method="exact")
    assert (result.status, result.objective) == ("optimal", 0)
    assert list(result.tables["sequence"].step) == [1, 1, 1, 1]
    assert "operates these branches together" in result.warnings[0]


@pytest.mark.parametrize(
    ("changes", "reasons"),
    [
        (BANK_1, {1: "the fault is there", 11: "fed through branch 2, bank 2 is at 500 A"}),
        ({"fault_buses": [11, 13]}, {11: "the fault", 12: "no path leads", 13: "the fault"}),
        (
            {**BANK_1, "banks.2.capacity_a": 300},
            {1: "the fault", 11: "every path to it is dark", 12: "fed through branch 3"},
        ),
    ],
)
def test_each_dark_section_has_its_reason(changes, reasons):
    result = gridbound.solve("restore", EMPTY, settings=two_banks(**changes), method="exact")
    found = {row["bus"]: row["why"] for row in result.solution["dark"]}
    assert {bus: why[: len(reasons[bus])] for bus, why in found.items()} == reasons
