import numpy as np
import pytest
from ac_oracle import power_flow, pypower_case, random_ac_study, transfer_case
from hypothesis import given
from public_data import MATPOWER
from synthetic import SEEDS

import gridbound
from gridbound.models.ac.check import CheckedState, OperatingPoint
from gridbound.models.ac.flow import PowerFlow
from gridbound.models.ac.grid import AcGrid, AcState
from gridbound.models.ac.limits import Kind
from gridbound.models.ac.sensitivity import Sensitivity

SMALL_FILES = sorted(path for path in MATPOWER.glob("case*.m") if path.stat().st_size < 120_000)


def controls_of(grid, reactance_pu=None):
    """The file's own: outputs, a flat start, added reactances and injections."""
    added = np.zeros(grid.branch_count) if reactance_pu is None else reactance_pu
    outputs = grid.by_station(grid.network.generators.output_mw)
    return [outputs, grid.set_point_pu + 0j, added, -grid.load_pu]


def voltages_of(solved):
    return solved["bus"][:, 7] * np.exp(1j * np.radians(solved["bus"][:, 8]))


@pytest.mark.parametrize("path", SMALL_FILES, ids=lambda path: path.stem)
def test_matpowers_cases_match_pypower(path):
    network = gridbound.read_matpower(path)
    grid = AcGrid(network, np.ones(len(network.branches.tap), int))
    ours = PowerFlow(AcState(grid, None)).solve(*controls_of(grid))
    theirs = power_flow(pypower_case(network), max(1e-9, grid.mismatch_pu))
    assert ours.voltage == pytest.approx(voltages_of(theirs), abs=1e-6)
    ends = theirs["branch"][:, [13, 15]] + 1j * theirs["branch"][:, [14, 16]]
    assert ours.own + ours.cross == pytest.approx(ends.T.ravel() / network.base_mva, abs=1e-6)


def random_state(seed, **keys):
    rng = np.random.default_rng(seed)
    study = random_ac_study(rng)
    study["reference_bus"] = study["generators"][0]["bus"]
    study["branches"][2] |= {"min_angle_deg": -20, "max_angle_deg": 25}
    case = transfer_case(study | keys)
    grid = AcGrid(case.network, case.circuits)
    added = case.network.branches.x_pu * rng.uniform(-0.7, 0.5, grid.branch_count)
    return case, AcState(grid, int(rng.integers(grid.branch_count))), added


@pytest.mark.parametrize("circuits", [1, 2, 3])
@given(SEEDS)
def test_an_outage_and_compensation_match_pypower_in_search_and_check(circuits, seed):
    case, state, added = random_state(seed, circuits=circuits)
    network, units = case.network, case.network.generators
    theirs = power_flow(pypower_case(network, state.outage + 1, circuits, enumerate(added, 1)))
    ours = PowerFlow(state).solve(*controls_of(state.grid, added))
    point = OperatingPoint(state.share, added, units.output_mw, units.voltage_pu, np.zeros(5))
    checked = CheckedState(network, point).solve()
    assert ours.voltage == pytest.approx(voltages_of(theirs), abs=1e-7)
    assert checked == pytest.approx(voltages_of(theirs), abs=1e-7)


@given(SEEDS)
def test_every_slope_matches_finite_differences(seed):
    _, state, added = random_state(seed, circuits=2)
    flow, grid, step = PowerFlow(state), state.grid, 1e-5
    controls = controls_of(grid, added)
    every, branches = np.arange(len(flow.limits.kind)), np.arange(grid.branch_count)
    slopes = Sensitivity(flow, flow.solve(*controls)).of(every, branches)
    assert set(flow.limits.kind) == set(Kind)

    def differences(control, unit, places):
        for at in places:
            sides = []
            for change in (step, -step):
                moved = [each.copy() for each in controls]
                moved[control][at] += unit * change
                sides.append(flow.solve(*moved).excess)
            yield (sides[0] - sides[1]) / (2 * step)

    buses, held = np.arange(grid.bus_count), np.flatnonzero(state.holds_voltage)
    for ours, theirs in (
        (slopes.active, differences(3, 1, buses)),
        (slopes.reactive, differences(3, 1j, buses)),
        (slopes.set_point[held], differences(1, 1, held)),
        (slopes.reactance, differences(2, 1, branches)),
    ):
        assert ours == pytest.approx(np.array(list(theirs)), abs=2e-3, rel=1e-3)


@given(SEEDS)
def test_the_mismatch_makes_any_voltage_a_solution(seed):
    _, state, added = random_state(seed)
    flow, rng = PowerFlow(state), np.random.default_rng(seed)
    outputs, _, _, injection = controls_of(state.grid)
    voltage = rng.uniform(0.9, 1.1, 5) * np.exp(1j * rng.uniform(-0.2, 0.2, 5))
    injection = injection + flow.mismatch(outputs, voltage, added, injection)
    assert flow.solve(outputs, voltage, added, injection).voltage == pytest.approx(voltage)


def test_too_much_load_has_no_power_flow():
    _, state, _ = random_state(0)
    outputs, voltage, added, injection = controls_of(state.grid)
    assert PowerFlow(state).solve(outputs, voltage, added, 100 * injection) is None
