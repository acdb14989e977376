"""Step 1: the paper's examples, and the bitwise code against the checker's plain walk."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from quakes import branch, case_of, only, random_system
from synthetic import SEEDS

from gridbound.models.supply.grid import SupplyGrid
from gridbound.models.supply.isolation import Substations, isolated_by
from gridbound.studies.quake.checker import Checker

SITES = [{"site": 1, "source_mw": 50, "scheme": "none"}, {"site": 2, "load_mw": 10}]
TEMPLATE = {"sites": SITES, "branches": [branch(1, 2, 8)], "fragility": only()}
KINDS = {7: "bus", 14: "transformer", 15: "transformer"} | dict.fromkeys((3, 4, 10, 11), "breaker")
JOINS = {
    1: 3,
    3: 5,
    5: 7,
    2: 4,
    4: 6,
    6: 7,
    8: 7,
    10: 8,
    12: 10,
    14: 12,
    9: 7,
    11: 9,
    13: 11,
    15: 13,
}
DRAWN = TEMPLATE | {
    "components": [
        {
            "site": 2,
            "component": number,
            "kind": KINDS.get(number, "disconnector"),
            "joins": JOINS.get(number),
            "branch": 1 if number < 3 else None,
            "load_share": 0.5 * (number > 13),
        }
        for number in range(1, 16)
    ]
}
# The paper's number for each component of a layout, in its order.
FIGURE_3 = [
    pytest.param(DRAWN, list(range(1, 16)), id="drawn"),
    pytest.param(TEMPLATE, [7, 5, 3, 1, 6, 4, 2, 8, 10, 12, 14, 9, 11, 13, 15], id="template"),
]


@pytest.mark.parametrize(("keys", "numbers"), FIGURE_3)
@pytest.mark.parametrize(
    ("damaged", "opened"), [([3], {1, 5}), ([3, 7], {1, 5, 6, 8, 9}), ([5], {1, 6, 8, 9})]
)
def test_damage_opens_the_disconnectors_of_the_text(keys, numbers, damaged, opened):
    layout = case_of(keys).system.layouts[1]
    found = [at for each in damaged for at in isolated_by(layout, numbers.index(each))[1]]
    assert {numbers[at] for at in found} == opened


@pytest.mark.parametrize(("keys", "numbers"), FIGURE_3)
def test_two_breakers_cut_off_what_the_text_says(keys, numbers):
    system = case_of(keys).system
    substations, is_damaged = Substations(system, SupplyGrid(system)), np.isin(numbers, [3, 11])
    is_connected = substations.connected(is_damaged[:, None])[:, 0]
    assert set(np.array(numbers)[~is_connected]) == {1, 3, 5, 9, 11, 13, 15}
    # The two loads, the line and the source.
    assert substations.shares(is_damaged[:, None]).tolist() == [[1, 0.5, 0.5, 1]]


def test_load_on_a_bus_dies_with_a_disconnector_beside_it():
    rows = [{**row, "load_share": int(row["kind"] == "bus")} for row in DRAWN["components"]]
    system = case_of(DRAWN | {"components": rows}).system
    shares = Substations(system, SupplyGrid(system)).shares(np.eye(15, dtype=bool))
    assert (np.flatnonzero(shares[:, 1] == 0) + 1).tolist() == [5, 6, 7, 8, 9]


@given(SEEDS, st.sampled_from([1, 63, 64, 70]))
def test_all_trials_at_once_agree_with_one_at_a_time(seed, trials):
    rng = np.random.default_rng(seed)
    keys = random_system(rng) | {"pga_g": 0.5}
    for row in keys["sites"]:
        row["scheme"] = rng.choice(["single-bus", "double-bus", "four-ties", "none"]).item()
        row["transformers"] = int(rng.integers(1, 4))
    for row in keys["branches"]:
        row["circuits"] = int(rng.integers(1, 4))
    system = case_of(keys | {"transformer_share": 0.6}).system
    grid, checker = SupplyGrid(system), Checker(system)
    parts = [(at, each.name) for at, layout in enumerate(system.layouts) for each in layout]
    is_damaged = rng.random((len(parts), trials)) < 0.05
    states = grid.states(system, Substations(system, grid).shares(is_damaged))
    for trial in (0, *rng.integers(trials, size=4), trials - 1):
        damaged = {}
        for at in np.flatnonzero(is_damaged[:, trial]):
            damaged.setdefault(parts[at][0], []).append(parts[at][1])
        assert states.rows[trial] == pytest.approx(checker.state_after(system, damaged, {}))
