"""Networks of PYPOWER, pandapower and PyPSA, against those tools' own results."""

import json

import numpy as np
import pypower.api
import pytest
import scipy.io
from public_data import MATPOWER
from synthetic import case_file, numbers_of

import gridbound
from gridbound import InputError

pytestmark = pytest.mark.filterwarnings("ignore")
# PYPOWER would take CPLEX or Gurobi if it found them; 200 is its own solver.
QUIET = pypower.api.ppoption(VERBOSE=0, OUT_ALL=0, OPF_ALG_DC=200)


def flows_by_name(instance):
    flows = gridbound.dc_flows(instance)
    return dict(
        zip(flows.name.str.replace(r" \(.*|, with.*", "", regex=True), flows.flow_mw, strict=True)
    )


def as_pypower(path):
    case = scipy.io.loadmat(path, simplify_cells=True)["mpc"]
    return case | {key: np.atleast_2d(case[key]) for key in ("bus", "gen", "branch", "gencost")}


def test_a_pypower_dictionary_has_its_flows_and_its_cost():
    case = pypower.api.case30()
    solved, _ = pypower.api.rundcpf(case, QUIET)
    assert gridbound.dc_flows(case).flow_mw.values == pytest.approx(solved["branch"][:, 13])
    best = pypower.api.rundcopf(case, QUIET)
    result = gridbound.solve("dispatch", best)
    assert (result.objective, result.warnings) == (pytest.approx(best["f"]), ())
    with pytest.raises(InputError, match="internal numbering"):
        gridbound.from_pypower(pypower.api.ext2int(case))


@pytest.mark.parametrize("name", ["case24_ieee_rts", "case33bw", "case30pwl", "case_RTS_GMLC"])
def test_what_is_written_reads_back_the_same(name, tmp_path):
    network = gridbound.read_matpower(MATPOWER / f"{name}.m")
    gridbound.write_matpower(
        network, path := tmp_path / f"9 copy.{'mat' if 'GMLC' in name else 'm'}"
    )
    again = gridbound.read_matpower(path)
    assert numbers_of(again) == numbers_of(network)
    assert again.source.tables.keys() == network.source.tables.keys()
    assert (again.source.tables["branch"] == network.source.tables["branch"]).all()


def test_mat_files_of_either_version_and_damaged_ones(tmp_path):
    case, path = pypower.api.case9(), tmp_path / "case.mat"
    expected = numbers_of(gridbound.from_pypower(case))
    for content in (case, {"mine": case | {"storage": [[1.0]]}}):
        scipy.io.savemat(path, content)
        assert numbers_of(network := gridbound.read_matpower(path)) == expected
    assert "mpc.storage" in network.left_out[0]
    whole = path.read_bytes()
    unknown_type = whole.replace(bytes([9, 0, 0, 0, 168, 3]), bytes([8, 0, 0, 0, 168, 3]))
    for damaged in (whole[:-200], unknown_type):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="damaged"):
            gridbound.read_matpower(path)


def test_a_switched_network_has_its_losses_in_pypower(run, tmp_path):
    answer = {"study": "restore", "open_branches": [7, 9, 14, 32, 37]}
    (tmp_path / "best.json").write_text(json.dumps(answer))
    assert run("convert matpower:case33bw best.mat --result best.json")[0] == 0
    solved, _ = pypower.api.runpf(as_pypower("best.mat"), QUIET)
    assert 1000 * solved["branch"][:, [13, 15]].sum() == pytest.approx(139.55, abs=0.01)


def test_a_planned_network_is_that_of_its_stage(tmp_path):
    build, retire = {"from": 6, "to": 13, "stage": 1}, {"from": 2, "to": 4, "stage": 3}
    plan = {"build": [build], "retire": [retire]}
    for stage in (1, 3):
        network = gridbound.read_network("ieee14", plan, stage=stage)
        gridbound.write_matpower(network, tmp_path / "planned.mat")
        assert len(network.live_branches()) == {1: 24, 3: 23}[stage]
        ours = gridbound.solve("dispatch", "ieee14", settings={"plan": plan, "stage": stage})
        theirs = pypower.api.rundcopf(as_pypower(tmp_path / "planned.mat"), QUIET)
        assert theirs["f"] == pytest.approx(ours.objective)


def test_a_planning_study_is_written_with_its_wind_and_each_island_with_a_reference(run):
    assert run("convert ieee14 first.m")[0] == 0
    costs = [gridbound.solve("dispatch", name).objective for name in ("first.m", "ieee14")]
    assert costs[0] == pytest.approx(costs[1])
    run("init dispatch")
    cuts = "--set branches.1.in_service=false --set branches.2.in_service=false"
    run(f"convert dispatch.toml two.m {cuts}")
    assert gridbound.read_matpower("two.m").buses.is_reference.tolist() == [True, True, False]


def test_the_network_is_its_key_too(tmp_path):
    (tmp_path / "study.toml").write_text('study = "dispatch"\nnetwork = "triangle.m"')
    case_file(tmp_path)
    settings = {"network": pypower.api.case9()}
    result = gridbound.solve("dispatch", tmp_path / "study.toml", settings=settings)
    assert result.objective == pytest.approx(5216.0266)
