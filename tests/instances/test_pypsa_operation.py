"""The hours, links, storage and ramp limits of a PyPSA network, as a dispatch takes them."""

import json
import pickle

import numpy as np
import pandas as pd
import pypsa
import pytest
import random_pypsa_hours

import gridbound
from gridbound import InputError
from gridbound.instances.formats.detection import read_network_file
from gridbound.instances.formats.pypsa.conversion import convert_pypsa
from gridbound.studies import StudyFile, digest, instance_hash

pytestmark = pytest.mark.filterwarnings("ignore")
pypsa.options.general.allow_network_requests = False

ALL = np.arange(3)


@pytest.fixture
def n():
    """Synthetic: 50, 150 and 130 MW of load, of which a line brings up to 100 MW for nothing."""
    n = pypsa.Network(name="pair")
    n.set_snapshots(["night", "day", "dusk"])
    n.add("Bus", ["north", "south"], v_nom=380)
    n.add("Line", "corridor", bus0="north", bus1="south", x=30, s_nom=100)
    n.add("Generator", ["wind", "gas"], bus=["north", "south"], p_nom=200, marginal_cost=[0, 60])
    n.add("Load", "city", bus="south", p_set=[50, 150, 130])
    return n


def source_of(n, snapshot=None):
    return convert_pypsa(n, snapshot).source.operation


def dispatch(instance, hours="all", **settings):
    return gridbound.solve("dispatch", instance, settings={"hours": hours} | settings)


def errors_of(operation):
    return [note.text for note in operation.notes if note.is_error]


@pytest.mark.skipif(
    not hasattr(pypsa.Network().c, "processes"), reason="optimize has changed since"
)
def test_a_random_network_has_the_cost_and_the_prices_of_optimize():
    assert random_pypsa_hours.outcomes(4) == {"optimize": "matched"}


def test_only_what_varies_has_numbers(n):
    n.generators_t.p_max_pu["wind"] = [1, 0.5, 0.25]
    n.snapshot_weightings["objective"], n.snapshot_weightings["stores"] = [2, 3, 4], [5, 6, 7]
    n.add("StorageUnit", "battery", bus="south", p_nom=30, p_set=[0, 8, np.nan])
    source = source_of(n, "day")
    n.generators_t.p_max_pu.iloc[:] = n.storage_units.loc["battery", "p_nom"] = 0
    source = pickle.loads(pickle.dumps(source))
    operation, own = source.at(np.array([2, 0])), source.at(None)
    assert (source.hour_count, source.held_mw.tolist()) == (3, [0, -8])
    assert [operation.hours.name(row) for row in (0, 1)] == ["hour 3 (dusk)", "hour 1 (night)"]
    assert (operation.hours.weight.tolist(), own.hours.weight.tolist()) == ([4, 2], [1])
    assert (operation.hours.duration_h.tolist(), own.hours.duration_h.tolist()) == ([7, 5], [6])
    for found, expected in (
        (operation.load_mw, [[np.nan, 130], [np.nan, 50]]),
        (operation.generators.max_mw, [[50, np.nan], [200, np.nan]]),
        (operation.generators.min_mw, [[np.nan] * 2]),
        (operation.rating_mw, [[np.nan]]),
        (operation.storage.max_discharge_mw, [[30], [0]]),
        (own.load_mw, [[np.nan] * 2]),
        (own.generators.max_mw, [[np.nan] * 2]),
        (own.storage.min_discharge_mw, [[8]]),
    ):
        np.testing.assert_array_equal(found, np.array(expected, float), strict=True)


def test_files_hold_the_same_operation(n, tmp_path):
    n.snapshot_weightings["stores"] = [1, 2, 0.5]
    n.add("Link", "chp", bus0="north", bus1="south", bus2="north", efficiency2=[0.1, 0.2, 0.3])
    n.add("Store", "tank", bus="south", e_nom=9, e_set=[np.nan, 4, np.nan])
    n.export_to_netcdf(tmp_path / "n.nc")
    n.export_to_csv_folder(tmp_path)

    def numbers(source):
        own = source.at(ALL)
        return digest((own.hours, own.load_mw, own.links.efficiency, own.storage.min_mwh))

    for path in (tmp_path, tmp_path / "n.nc"):
        assert numbers(read_network_file(path).source.operation) == numbers(source_of(n))


def test_each_study_warns_only_of_what_is_true_of_it(n):
    n.add("StorageUnit", "battery", bus="south", p_nom=30)
    n.generators["ramp_limit_up"], n.snapshot_weightings["objective"] = 0.9, 2
    fragments = "only the first", "objective weighting", "held at their p_set", "limits on ramps"
    for result, count in (
        (dispatch(n), 0),
        (gridbound.solve("dispatch", n), 2),
        (gridbound.solve("transfer", n, settings={"pair_count": 1}), 3),
    ):
        assert sum(each in "".join(result.warnings) for each in fragments) == count
    assert dispatch(n).objective == pytest.approx(2 * 60 * (50 + 30 - 30))


def test_a_slack_keeps_its_range_only_while_nothing_else_can_vary(n):
    n.remove("Generator", "gas")
    n.add("StorageUnit", "battery", bus="south", p_nom=30, p_set=[0, np.nan, 0])
    n.generators["p_set"] = 70
    operation = source_of(n).at(ALL)
    assert operation.generators.max_mw.ravel().tolist() == [200, 70, 200]
    assert "only in a power flow, and not in a study: Generator wind" in operation.notes[0].text


def test_devices_made_for_a_power_flow_follow_their_set_points(n):
    n.add("Link", "cable", bus0="north", bus1="south", p_set=10)
    n.add("StorageUnit", "dam", bus="south", p_set=5, cyclic_state_of_charge=True)
    n.add("Store", "tank", bus="south", p_set=[np.nan, 2, np.nan])
    result = dispatch(n)
    assert result.objective == pytest.approx(60 * (50 - 17 + 30 - 15))
    assert [each.split()[-1] for each in result.warnings] == ["cable", "dam", "tank"]


@pytest.mark.parametrize(
    ("kind", "name", "key", "value", "cause"),
    [
        ("Load", "city", "p_set", np.nan, "p_set is NaN"),
        ("Generator", "gas", "marginal_cost", "ask", "marginal_cost is 'ask', not a number"),
        ("Generator", "gas", "p_min_pu", 2, "the minimum output 400 MW is not below the maximum"),
        ("Line", "corridor", "s_max_pu", -1, "s_max_pu is -1, below 0"),
        ("Store", "tank", "e_min_pu", 2, "the minimum of the energy, 18, is not below"),
        ("Store", "tank", "p_set", np.inf, "p_set is infinite"),
    ],
)
def test_a_bad_value_counts_only_in_its_hour(n, kind, name, key, value, cause):
    n.add("Store", "tank", bus="south", e_nom=9)
    n.c[kind].dynamic[key] = pd.DataFrame({name: [0.5, value, 0.5]}, n.snapshots)
    source = source_of(n)
    (error,) = errors_of(source.at(ALL))
    assert error.startswith(f"pair: {kind} {name}: {cause}")
    assert error.endswith("in hour 2 (day)")
    assert errors_of(source.at(np.array([0, 2]))) == []


def test_a_gap_in_the_first_snapshot_stops_no_other_hours(n):
    n.loads_t.p_set.iloc[0] = np.nan
    assert dispatch(n, "2-3").objective == pytest.approx(60 * 80)
    with pytest.raises(InputError, match=r"Load city: p_set is NaN, in hour 1 \(night\)"):
        dispatch(n)
    assert dispatch(n, buses={"south": {"load_mw": 110}}).objective == pytest.approx(3 * 600)


def test_a_bad_weighting_is_named(n):
    n.snapshot_weightings["objective"] = [1, np.nan, 1]
    with pytest.raises(InputError, match=r"objective weighting is nan.*hour 2 \(day\)"):
        source_of(n).at(ALL)


def test_a_period_with_other_elements_is_dispatched_alone(n, tmp_path):
    n.investment_periods = [2030, 2040]
    n.investment_period_weightings["objective"] = [1, 10]
    assert source_of(n).at(np.arange(6)).hours.weight.tolist() == [1, 1, 1, 10, 10, 10]
    n.add("Generator", "sun", bus="south", p_nom=30, build_year=2035)
    n.export_to_netcdf(path := tmp_path / "n.nc")
    with pytest.raises(InputError, match=r"Generator sun.*hours = 4-6.*snapshot \(2040, night\)"):
        dispatch(n)
    assert dispatch(f"{path}#(2040, night)", "4-6").objective == pytest.approx(10 * 60 * 20)


class TestFolder:
    @pytest.fixture
    def read(self, tmp_path):
        for name, text in {
            "buses": "name\na",
            "loads": "name,bus\nmill,a",
            "snapshots": "name\nx\ny\nz",
        }.items():
            (tmp_path / f"{name}.csv").write_text(text)

        def read(series):
            (tmp_path / "loads-p_set.csv").write_text(series)
            return read_network_file(tmp_path).source.operation

        return read

    @pytest.mark.parametrize(
        "series",
        [
            "Demand\n\n;Mill;note\n0;12,5;\n# peak\n1;1.234,5;high\n\n2; 1,250 ;",
            'hour\tmill\t\nx\t12.5\t\ny\t"1,234.5"\nz\t1.250\t\t',
        ],
    )
    def test_any_dialect(self, read, series):
        assert read(series).at(ALL).load_mw.ravel().tolist() == [12.5, 1234.5, 1.25]

    @pytest.mark.parametrize(
        ("series", "problem"),
        [
            (";mill\n0;1\n1;1.250\n2;3", "line 3: is '.' in p_set of mill = 1.250 a decimal mark"),
            (",mill\n0,1\n1,high\n2,3", "line 3: p_set of mill is 'high', not a number, in hour 2"),
            (",mill\n0,1\n1,12,5\n2,3", "line 3: '5' stands under no column name"),
            (",mill\n0,1\n1\n2,3", "line 3: 1 values for 2 columns"),
        ],
    )
    def test_a_bad_row_counts_only_in_its_hour(self, read, series, problem):
        source = read(series)
        assert source.at(np.array([2, 0])).load_mw.ravel().tolist() == [3, 1]
        with pytest.raises(InputError, match=problem):
            raise InputError(*errors_of(source.at(ALL)))

    def test_its_hash_covers_each_hour(self, read):
        first, other, same = (digest(read(f",mill\n0,1\n1,2\n2,{mw}")) for mw in (3, 4, 3))
        assert first == same != other


class TestCheckpoints:
    def test_the_hash_of_the_network_is_that_of_the_release(self, n):
        n.add("Store", "tank", bus="south", e_nom=9)
        n.generators["ramp_limit_up"], n.generators["committable"] = 0.9, True
        n.generators.loc["wind", "control"], n.snapshot_weightings["objective"] = "Slack", 2
        assert instance_hash(StudyFile(n, None, "transfer")) == "8d69d8a3373ced6e8c2082de"

    def test_a_dispatch_knows_its_other_hours_and_an_earlier_release(self, n, tmp_path):
        options = {"out": tmp_path, "report": False, "settings": {"hours": "all"}}
        gridbound.solve("dispatch", n, **options)
        n.loads_t.p_set.iloc[2] = 140
        with pytest.raises(InputError, match="hours, links and storage"):
            gridbound.solve("dispatch", n, resume=True, **options)
        header, *saves = (path := tmp_path / "checkpoint.jsonl").read_text().splitlines()
        header = json.loads(header)
        header["run"] = {key: each for key, each in header["run"].items() if "network's" not in key}
        path.write_text("\n".join([json.dumps(header), *saves, ""]))
        resumed = gridbound.solve("dispatch", n, resume=True, **options)
        assert "of an earlier release" in resumed.warnings[-1]
