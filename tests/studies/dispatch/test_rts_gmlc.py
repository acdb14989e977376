"""RTS-GMLC as a PyPSA network, against the costs that PyPSA 1.2.4 gives."""

import runpy

import pytest
from public_data import public_file

import gridbound

BATTERY = {"bus": "313", "p_nom": 200, "max_hours": 4, "cyclic_state_of_charge": True}
BATTERY |= {"efficiency_store": 0.92, "efficiency_dispatch": 0.92}


@pytest.fixture(scope="module")
def year():
    pytest.importorskip("pypsa")
    return runpy.run_path(str(public_file("rts_gmlc/to_pypsa.py")))["build"]()


@pytest.mark.parametrize(
    ("keys", "cost"),
    [
        ({"hours": "1-168"}, 3_862_405.274),
        ({"hours": "all"}, 387_064_770.648),
        ({"hours": "1-24", "outages": "connected"}, 890_722.576),
        ({"hours": "1-168", "outages": "connected"}, 5_177_305.608),
    ],
)
def test_the_cost_is_pypsa_s(year, keys, cost):
    result = gridbound.solve("dispatch", year, settings=keys, workers=1)
    assert (result.status, result.objective) == ("optimal", pytest.approx(cost, rel=1e-9))
    assert result.solution.get("outage_names_left_out", ["B11", "C11"]) == ["B11", "C11"]


def test_a_battery_saves_what_it_does_in_pypsa_and_rolling_windows_save_less(year):
    network, cost = year.copy(snapshots=year.snapshots[:168]), 3_773_511.669
    network.add("StorageUnit", "battery", **BATTERY)
    whole = gridbound.solve("dispatch", network, settings={"hours": "all"})
    assert (whole.status, whole.objective) == ("optimal", pytest.approx(cost, rel=1e-9))
    rolling = gridbound.solve("dispatch", network, settings={"hours": "all", "window": 24})
    assert rolling.status == "feasible"
    assert rolling.bound < cost < rolling.objective < 3_862_405
