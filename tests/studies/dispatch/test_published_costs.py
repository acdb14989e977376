import numpy as np
import pypower.api
import pytest
from public_data import public_file
from synthetic import line, solve

import gridbound

PGLIB = {
    "case3_lmbd": 5.6959e3,
    "case5_pjm": 1.7480e4,
    "case14_ieee": 2.0515e3,
    "case24_ieee_rts": 6.1001e4,
    "case30_ieee": 7.4728e3,
    "case39_epri": 1.3689e5,
    "case73_ieee_rts": 1.8300e5,
    "case118_ieee": 9.3101e4,
    "case300_ieee": 5.1785e5,
    "case500_goc": 4.4055e5,
    "case1354_pegase": 1.2182e6,
    "case2869_pegase": 2.3864e6,
    "case118_ieee__api": 2.3129e5,
    "case24_ieee_rts__sad": 7.8122e4,
}
BY_PYPOWER_AND_EGRET = {
    "case24_ieee_rts": 61001.2403,
    "case118_ieee": 93132.6793,
    "case2869_pegase": 2386235.3295,
}
POWERMODELS = {
    "case5_gap": -27410,
    "case5_pwlc": 42575,
    "case5_asym": 17479,
    "case5_db": 16710,
    "case6": 11391.8,
}

pytestmark = pytest.mark.parametrize("formulation", ["angle", "ptdf"])


def dispatch(name, formulation, susceptance="admittance"):
    settings = {"susceptance": susceptance}
    return gridbound.solve(
        "dispatch", public_file(name), formulation=formulation, settings=settings
    )


@pytest.mark.parametrize("name", PGLIB)
def test_pglib_to_its_five_digits(name, formulation):
    result = dispatch(f"pglib/pglib_opf_{name}.m", formulation)
    assert (result.status, float(f"{result.objective:.4e}")) == ("optimal", PGLIB[name])


def test_pglibs_infeasible_case(formulation):
    result = dispatch("pglib/pglib_opf_case5_pjm__sad.m", formulation)
    assert (result.status, result.check.passed) == ("infeasible", True)
    assert "angle_deg" in result.message


@pytest.mark.parametrize("name", BY_PYPOWER_AND_EGRET)
def test_matpowers_convention(name, formulation):
    result = dispatch(f"pglib/pglib_opf_{name}.m", formulation, "reactance")
    assert result.objective == pytest.approx(BY_PYPOWER_AND_EGRET[name], abs=1e-3)


@pytest.mark.parametrize("name", POWERMODELS)
def test_powermodels(name, formulation):
    result = dispatch(f"powermodels/{name}.m", formulation)
    assert (result.status, result.objective) == ("optimal", pytest.approx(POWERMODELS[name], abs=1))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", ["case24_ieee_rts", "case30", "case39", "case118"])
def test_costs_flows_and_prices_equal_pypowers(name, formulation):
    # PYPOWER would take CPLEX or Gurobi if it found them; 200 is its own solver.
    quiet = pypower.api.ppoption(VERBOSE=0, OUT_ALL=0, OPF_ALG_DC=200)
    theirs = pypower.api.rundcopf(getattr(pypower.api, name)(), quiet)
    ours = gridbound.solve("dispatch", f"matpower:{name}", formulation=formulation)
    assert ours.objective == pytest.approx(theirs["f"], rel=1e-6)
    assert list(ours.tables["buses"].lmp) == pytest.approx(theirs["bus"][:, 13], abs=1e-3)
    assert list(ours.tables["branches"].flow_mw) == pytest.approx(theirs["branch"][:, 13], abs=0.05)


def test_the_five_bus_prices_with_losses(formulation):
    ends = (1, 2), (1, 4), (1, 5), (2, 3), (3, 4), (4, 5)
    reactances = 0.0281, 0.0304, 0.0064, 0.0108, 0.0297, 0.0297
    units = (1, 110, 14), (1, 100, 15), (3, 520, 30), (4, 200, 35), (5, 600, 10)
    keys = {
        "buses": [{"bus": bus, "load_mw": 300 * (1 < bus < 5)} for bus in range(1, 6)],
        "generators": [{"bus": bus, "max_mw": mw, "cost_per_mwh": c} for bus, mw, c in units],
        "branches": [line(*pair, x, r_pu=x / 10) for pair, x in zip(ends, reactances, strict=True)],
        "reference_bus": 4,
        "losses": True,
    }
    keys["branches"][-1]["rating_mw"] = 240
    result = solve("dispatch", keys, formulation=formulation)
    buses = result.tables["buses"]
    assert (result.status, result.bound) == ("feasible", None)
    assert list(buses.lmp) == pytest.approx([15.860, 24.307, 27.325, 35, 10], abs=5e-4)
    assert result.solution["losses_mw"] == pytest.approx(8.859, abs=5e-4)
    assert np.allclose(buses.energy, 35)
    assert np.allclose(buses.lmp, buses.energy + buses.congestion + buses.loss)
