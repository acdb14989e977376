"""The keys of a dispatch under N-1, as they are read."""

import numpy as np
import pytest
from hypothesis import given
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from synthetic import EMPTY, SEEDS, case_file, line

import gridbound
from gridbound import InputError
from gridbound.instances.dispatch.dispatch_file import read_dispatch_case
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.network.bridges import is_bridge

# A triangle, then two parallel branches to bus 4, and a spur to bus 5.
KITE = {
    "buses": [{"bus": bus, "load_mw": 1} for bus in range(1, 6)],
    "generators": [{"bus": 1, "max_mw": 9, "cost_per_mwh": 1}],
    "branches": [
        line(*ends, rating_mw=9) for ends in ((1, 2), (2, 3), (3, 1), (3, 4), (4, 3), (4, 5))
    ],
}


def read(instance=EMPTY, **keys):
    file = StudyFile(instance, KITE | keys if instance is EMPTY else keys)
    return read_dispatch_case(file).security, "\n".join(file.warnings)


@given(SEEDS)
def test_a_bridge_is_an_edge_whose_loss_adds_a_part(seed):
    rng = np.random.default_rng(seed)
    start, end = rng.integers(20, size=(2, rng.integers(30)))

    def parts(kept):
        graph = coo_array((np.ones(kept.sum()), (start[kept], end[kept])), (20, 20))
        return connected_components(graph, directed=False)[0]

    edges = np.arange(len(start))
    expected = [parts(edges != edge) > parts(edges >= 0) for edge in edges]
    assert is_bridge(20, start, end).tolist() == expected


def test_a_long_chain_needs_no_recursion():
    assert is_bridge(50_001, np.arange(50_000), np.arange(50_000) + 1).all()


@pytest.mark.parametrize(
    ("outages", "taken", "left_out", "splitting", "words"),
    [
        ("none", [], [], [], ""),
        ("Connected", [0, 1, 2, 3, 4], [5], [], "so they are left out: 6"),
        (["all"], [0, 1, 2, 3, 4, 5], [], [5], "by itself ('connected' leaves them out): 6"),
        ("5-6,1", [0, 4, 5], [], [5], "by itself ('connected' leaves them out): 6"),
        (4, [3], [], [], ""),
    ],
)
def test_outages_that_split_the_network_are_named(outages, taken, left_out, splitting, words):
    found, warnings = read(outages=outages)
    rows = [each.tolist() for each in (found.outages, found.left_out, found.splitting)]
    assert rows == [taken, left_out, splitting]
    assert warnings.endswith(words) if words else warnings == ""


def test_an_emergency_rating_is_a_branch_s_own_or_else_its_column_s(tmp_path):
    path = case_file(tmp_path, ("50 0 0", "50 60 70"), ("100 0 0 0 0 1", "100 0 90 0 0 1"))
    found, warnings = read(path, outages=1, emergency_rating="rate_b")
    np.testing.assert_equal(found.emergency_mw, [np.nan, 60, np.nan])
    assert warnings.endswith("keep their normal rating: 3")
    change = {"branches.2.emergency_mw": np.inf}
    found, warnings = read(path, outages=1, emergency_rating="RATE_C", **change)
    np.testing.assert_equal(found.emergency_mw, [np.nan, np.inf, 90])
    assert warnings.endswith("below their normal rating, and holds all the same: 3")
    found, _ = read(path, outages=1, emergency_rating="RATE_A")
    assert (found.emergency_mw, found.emergency_factor) == (None, 1)
    with pytest.raises(InputError, match="only dispatch, plan and transfer read emergency_mw"):
        gridbound.solve("restore", path, settings=change)


def test_a_typed_branch_has_its_own_emergency_rating():
    branches = [KITE["branches"][0] | {"emergency_mw": 12}, *KITE["branches"][1:]]
    keys = {"security": "Corrective", "redispatch_mw": 3, "emergency_rating": 1.2}
    found, warnings = read(outages=2, branches=branches, **keys)
    np.testing.assert_equal(found.emergency_mw, [12, *[np.nan] * 5])
    assert (found.emergency_factor, found.is_corrective, found.redispatch_mw) == (1.2, True, 3)
    assert warnings == ""


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"security": "corrective"}, "security has no effect without outages"),
        ({"outages": 1, "redispatch_mw": 5}, "unless security is 'corrective'"),
        ({"outages": 1, "emergency_rating": 120}, "for 120%, write 1.2"),
        ({"outages": 1, "emergency_rating": 0.2}, "for 20% more, write 1.2"),
    ],
)
def test_unlikely_keys_give_a_warning(keys, words):
    found, warnings = read(**keys)
    assert warnings.endswith(words)
    assert found.redispatch_mw == np.inf


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"outages": 7}, "the branches are rows 1 to 6"),
        ({"outages": 1, "emergency_rating": "RATE_B"}, "has no such column"),
        *(({"emergency_rating": x}, "give RATE_A") for x in ("RATE_D", 0, True, "120%", np.nan)),
    ],
)
def test_bad_keys_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        read(**keys)


def test_a_stage_does_not_take_its_plan_s_outages():
    assert not len(read("ieee14", outages="probability")[0].outages)
    assert read("ieee14", outages=["1-2"])[0].outages.tolist() == [0, 1]
