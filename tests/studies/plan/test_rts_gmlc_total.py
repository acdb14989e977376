"""Investment plus operation on RTS-GMLC, against the totals that PyPSA's dispatch gives."""

import runpy

import pandas as pd
import pytest
from public_data import public_file

import gridbound

BEST_CANDIDATES, BEST_TOTAL = (7, 30, 40, 85, 86, 106, 109, 119), 441.7247


@pytest.fixture(scope="module")
def solve():
    pytest.importorskip("pypsa")
    future = runpy.run_path(str(public_file("rts_gmlc/to_pypsa.py")))["build"](1.2, 2)
    keys, study = {"network": gridbound.from_pypsa(future)}, public_file("rts_gmlc/plan.toml")
    return lambda more, **options: gridbound.solve(
        "plan", study, settings=keys | more, workers=1, **options
    )


@pytest.mark.parametrize(("built", "total"), [((), 482.1436), (BEST_CANDIDATES, BEST_TOTAL)])
def test_a_plan_has_its_known_total(solve, built, total):
    rows = pd.read_csv(public_file("rts_gmlc/candidates.csv")).to_dict("records")
    build = [{key: rows[n - 1][key] for key in ("from", "to")} | {"candidate": n} for n in built]
    result = solve({"plan": {"build": [row | {"stage": 1} for row in build]}})
    assert result.objective == pytest.approx(total, abs=5e-5)
    assert all(row["benefit"] > 0 for row in result.solution["build"])


def test_the_root_of_the_tree_bounds_the_total_as_the_plain_milp_does(solve):
    result = solve({}, method="branch-and-bound", max_evaluations=30)
    assert 434.9 < result.bound < BEST_TOTAL <= result.objective + 5e-5 < 450
