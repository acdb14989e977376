"""The keys of a dispatch over hours, as they are read."""

import json

import numpy as np
import pandas as pd
import pytest
from synthetic import case_file

import gridbound
from gridbound import InputError
from gridbound.instances.dispatch.dispatch_file import read_dispatch_case
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.network.costs import PolynomialCost
from gridbound.studies.core.identity import instance_hash

NAN = np.nan


def hourly(columns):
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    return [{"hour": hour, **dict(zip(map(str, columns), row, strict=True))} for hour, row in rows]


LOAD = hourly({35: [10, 20, 30, 40, 50]})


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Reads the triangle with these keys, for its case and its warnings."""
    monkeypatch.chdir(tmp_path)

    def read(*edits, instance=None, tail="", **keys):
        file = StudyFile(instance or case_file(tmp_path, *edits, tail=tail), keys)
        return read_dispatch_case(file), "\n".join(file.warnings)

    return read


def same(found, expected):
    return np.shape(found) == np.shape(expected) and np.allclose(found, expected, equal_nan=True)


@pytest.mark.parametrize(
    ("hours", "numbers"),
    [
        (" ALL", [1, 2, 3, 4, 5]),
        (3, [3]),
        ("2-4", [2, 3, 4]),
        ("5, 1,2 - 3", [5, 1, 2, 3]),
        ([4, "1-2"], [4, 1, 2]),
        (range(2, 6, 2), [2, 4]),
        (np.array([3.0, 1.0]), [3, 1]),
        ([{"hour": 4}, {"hour": 2}], [4, 2]),
    ],
)
def test_hours_keep_their_order(read, hours, numbers):
    case, warnings = read(hours=hours, hourly_load=LOAD)
    assert (case.has_hours, case.operation.hours.number.tolist(), warnings) == (True, numbers, "")
    assert same(case.operation.load_mw, [[NAN, NAN, 10 * hour] for hour in numbers])


def test_a_table_of_hours_gives_weights_but_no_durations(read, tmp_path):
    (tmp_path / "hours.csv").write_text("Hour;Weight\n4;91,5\n2;3\n")
    indexed = pd.DataFrame({"weight": [91.5, 3]}, pd.Index([4, 2], name="hour"))
    for given in ("hours.csv", indexed):
        hours = read(hours=given, hourly_load=LOAD)[0].operation.hours
        assert same([hours.number, hours.weight, hours.duration_h], [[4, 2], [91.5, 3], [1, 1]])


@pytest.mark.parametrize(
    ("hours", "cause"),
    [
        (0, "names 0, but the time series have the hours 1 to 5"),
        ("1-999999999999", "but the time series have the hours 1 to 5"),
        (range(1, 10**12), "names 6, but"),
        ("4-2", "runs backwards"),
        ("1-3,2", "names these twice: 2"),
        *((each, "give all, positions from 1") for each in ("week", True, 1.5, [], "")),
        ([{"hour": 1}, {"hour": 1}], "hours row 2: hour 1 is listed twice"),
        ([{"hour": 6}], "hours row 1: hour is 6"),
        ([{"hour": 1, "weight": 0}], "hours row 1: weight = 0"),
        ([{"hour": 1, "weight": 2}, {"hour": 2}], "hours row 2: 'weight' is missing"),
    ],
)
def test_bad_hours_are_refused(read, hours, cause):
    with pytest.raises(InputError, match=cause):
        read(hours=hours, hourly_load=LOAD)


def test_series_and_hours_need_each_other(read):
    case, warnings = read(hourly_load=LOAD)
    assert not case.has_hours
    assert same(case.operation.load_mw, [[NAN, NAN, 10]])
    assert "only the first hour of hourly_load" in warnings
    with pytest.raises(InputError, match="needs time series"):
        read(hours="all")
    with pytest.raises(InputError, match="hourly_load has 5, hourly_cost has 2"):
        read(hours=1, hourly_load=LOAD, hourly_cost=hourly({1: [3, 4]}))


@pytest.mark.parametrize(
    "text",
    [
        "hour,35,20\n1,1200.5,-3\n2,0.125,4\n",
        "Loads\n\n# MW\nHour;Bus 35 (MW);bus_20\n2;0,125;4\n# night\n1;1.200,5;\u22123\n",
        ',hour,35,20,\n0,1.0,"1,200.5",-3e0,\n1,2.0, .125 ,+4,\n',
        "hour\t35\t20\r\n2020-01-01 23:00\t1 200,5\t-3\r\n2020-01-02 00:00\t0,125\t4\r\n",
        "\ufeffhour|3.5E+01|\uff12\uff10\n31/12/2020 23:00|1200.5|-3\n01/01/2021 00:00|0.125|4",
    ],
)
def test_a_time_series_is_read_in_any_dialect(read, tmp_path, text):
    (tmp_path / "load.csv").write_bytes(text.encode())
    case, warnings = read(hours="all", hourly_load="load.csv")
    assert same(case.operation.load_mw, [[NAN, -3, 1200.5], [NAN, 4, 0.125]])
    assert warnings == ""


def test_a_time_series_is_read_from_pandas_and_excel(read, tmp_path):
    stamps = pd.date_range("2020-01-01", periods=2, freq="h")
    table = pd.DataFrame({35: [1.234, 5], 20: [-3, 4]}, stamps)
    table.rename_axis("hour").to_excel(tmp_path / "load.xlsx")
    for given in (table, table.astype(str), "load.xlsx"):
        operation = read(hours=2, hourly_load=given)[0].operation
        assert operation.hours.labels == ("2020-01-01 01:00:00",)
        assert same(operation.load_mw, [[NAN, 4, 5]])
        assert read(hourly_load=given)[0].operation.load_mw[0, 2] == 1.234
    with pytest.raises(InputError, match="row 2: the column '35' has no finite number"):
        read(hourly_load=table.replace(5, NAN))
    with pytest.raises(InputError, match="needs a column 'hour'"):
        read(hourly_load=table.reset_index(drop=True))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hour,36\n1,5", "load.csv: hourly_load, column '36': the network has no bus 36"),
        ("hour,North\n1,5", "no bus has the name 'North'"),
        ("hour,35,35\n1,5,5", "the column '35' appears twice"),
        ("hour,35,bus 35\n1,5,5", "the column '35' is of the same bus"),
        ("hour,35,20\n1,5,6\n2,,6", "line 3: .* the column '35' is empty"),
        ("hour,35,20\n1,5", "line 2: 2 values for 3 columns"),
        ("hour,35\n1,5,7", "line 2: '7' stands under no column name"),
        *((f"hour,35\n1,{x}", f"line 2: .* holds '{x}'") for x in ("n/a", "nan", "1_0", "5/6")),
        ("hour,35\n1,1e999", "line 2: .* no finite number"),
        ("hour;35\n1;1.234", "line 2: .* a decimal mark or a thousands separator"),
        ("hour,35\n1,5\n1,6", "line 3: .* hour 1 is listed twice"),
        ("hour,35\n1,5\n3,6", "line 3: .* hour 2 is missing"),
        ("hour,35\n0,5\n1,6", "line 2: .* hours count from 1"),
        ("hour,35\n1,5\nTotal,5", "line 3: .* not a whole number"),
        ("hour,35\n2020-01-02 00:00,5\n2020-01-01 23:00,5", "line 3: .* is not later"),
        ("hour,35\n", "has no rows"),
        ("time,35\n1,5", "needs a column 'hour'"),
    ],
)
def test_a_bad_time_series_is_refused(read, tmp_path, text, cause):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(hours="all", hourly_load="load.csv")


def test_time_stamps_that_skip_or_differ_are_named(read):
    def at(*times):
        return [{"hour": f"2020-01-01T{each}:00"} for each in times]

    load = [row | {"35": 5} for row in at("00", "03")]
    cost = [row | {"1": 5} for row in at("00", "01")]
    warnings = read(hours="all", hourly_load=load, hourly_cost=cost)[1]
    assert "is 3 hours after the row above" in warnings
    assert "its 2020-01-01T01:00 is hour 2 (2020-01-01T03:00)" in warnings


def test_an_area_shares_its_load_and_load_scale_multiplies_it(read):
    loads = {"buses.10.load_mw": 10, "buses.20.load_mw": 30, "load_scale": 2}
    areas = hourly({"Area 1": [100, 200]})
    case, warnings = read(hours="all", hourly_area_load=areas, **loads)
    assert same(case.operation.load_mw, [[50, 150, NAN], [100, 300, NAN]])
    assert (case.network.buses.load_mw[2], warnings) == (180, "")
    case, warnings = read(
        hours=2, hourly_area_load=areas, hourly_load=hourly({10: [1, 2]}), **loads
    )
    assert same(case.operation.load_mw, [[4, 300, NAN]])
    assert "replaces the share of these in their area's load: bus 10" in warnings
    assert "replaces the study's change to load_mw of: bus 10" in warnings
    with pytest.raises(InputError, match="area 1 have no load to share it by"):
        read(hours="all", hourly_area_load=areas)


def test_availability_replaces_the_maximum_and_lowers_the_minimum(read):
    available = hourly({1: [5, 250], "gen 2": [0.2, 1]})
    case, warnings = read(("200 0;", "200 20;"), hours="all", hourly_availability=available)
    assert same(case.operation.generators.max_mw, [[5, 0.2], [250, 1]])
    assert same(case.operation.generators.min_mw, [[5, NAN], [20, NAN]])
    for words in (
        "all that is available: generator 1",
        "replaces it: generator 1",
        "1 for these: generator 2",
    ):
        assert words in warnings
    with pytest.raises(InputError, match="generator 2 has -1 MW in hour 2"):
        read(hours="all", hourly_availability=hourly({2: [1, -1]}))


def test_an_hourly_cost_replaces_a_piecewise_one_or_stands_for_none(read):
    edits = ("2 0 0 2 10 0;", "1 0 0 2 0 0 9 90;"), ("2 0 0 2 30 0;", "2 0 0 3 0.5 30 7 0;")
    case, warnings = read(*edits, hours="all", hourly_cost=hourly({1: [3, 4], 2: [5, 6]}))
    assert case.network.generators.costs == (PolynomialCost((0, 3)), PolynomialCost((7, 5, 0.5)))
    assert same(case.operation.generators.cost_per_mwh, [[3, 5], [4, 6]])
    assert warnings.endswith("it replaces the piecewise costs of: generator 1")
    with pytest.raises(InputError, match="generator 2 has no cost_per_mwh"):
        read(("mpc.gencost", "unused"), hours="all", hourly_cost=hourly({1: [3, 4]}))


BATTERY = {"bus": 35, "power_mw": 5, "energy_mwh": 20}
LINK = {"from": 10, "to": 35, "max_mw": 30}


def test_storage_links_and_ramps_have_their_defaults(read):
    case, warnings = read(
        hours="1,2,4",
        hourly_load=LOAD,
        storage=[BATTERY, BATTERY | {"initial_mwh": 7}, BATTERY | {"cyclic": False, "min_mwh": 2}],
        links=[LINK | {"name": "West"}, LINK | {"min_mw": 0, "efficiency": 0.9}],
        ramps=[{"generator": 2, "up_mw": 4}],
    )
    storage, links, units = case.operation.storage, case.operation.links, case.operation.generators
    assert storage.is_cyclic.tolist() == [True, False, False]
    assert storage.initial_mwh[1:].tolist() == [7, 2]
    assert (links.name(0), links.end_link.tolist()) == ("link 1 (West)", [0, 1])
    assert same([links.flow.min_mw, links.efficiency], [[[-30, 0]], [[1, 0.9]]])
    assert same([units.ramp_up_mw, units.ramp_down_mw], [[[np.inf, 4]], [[np.inf, np.inf]]])
    assert warnings.endswith("coupled by storage and ramp limits as if they were: 2 to 4")


@pytest.mark.parametrize(
    ("key", "row", "cause"),
    [
        ("storage", BATTERY | {"bus": 7}, "unknown bus 7"),
        ("storage", BATTERY | {"charge_efficiency": 92}, "for 92%, write 0.92"),
        ("storage", BATTERY | {"initial_mwh": 21}, "initial_mwh is 21, above"),
        ("storage", BATTERY | {"initial_mwh": 1, "min_mwh": 2}, "below its min_mwh"),
        ("storage", BATTERY | {"initial_mwh": 1, "cyclic": True}, "takes no initial_mwh"),
        ("links", LINK | {"to": 10}, "joins bus 10 to itself"),
        ("links", LINK | {"min_mw": 31}, "above the most"),
        ("links", LINK | {"efficiency": 0.9}, "losses would be gains"),
        ("links", LINK | {"cost_per_mwh": 1}, "cost would be an income"),
        ("ramps", {"generator": 3, "up_mw": 1}, "the network has no generator 3"),
    ],
)
def test_a_bad_device_is_refused(read, key, row, cause):
    with pytest.raises(InputError, match=f"{key} row 1: .*{cause}"):
        read(**{key: [row]})


def test_a_device_at_a_bus_out_of_service_is_left_out(read):
    keys = {"storage": [BATTERY | {"bus": 20}, BATTERY], "links": [LINK | {"to": 20}, LINK]}
    case, warnings = read(("20 2 ", "20 4 "), **keys)
    links, storage = case.operation.links, case.operation.storage
    assert (links.name(0), links.end_link.tolist(), links.end_bus.tolist()) == ("link 2", [0], [35])
    assert (storage.name(0), storage.bus.tolist()) == ("storage 2", [35])
    assert "since a bus of theirs is: link 1, storage 1" in warnings


def test_keys_without_effect_are_named(read):
    warnings = read(window=24, loss_model="balanced", dcline=True, storage=[BATTERY])[1]
    for words in ("window has no", "loss_model has no", "dcline has no", "'hours', storage can"):
        assert words in warnings


def test_tasks_that_dispatch_nothing_pass_over_the_keys(tmp_path):
    (study := tmp_path / "study.toml").write_text(gridbound.template("dispatch"))
    flows, loads = gridbound.dc_flows(study), gridbound.read_network(study).buses.load_mw
    lines = study.read_text().splitlines()
    study.write_text(
        "\n".join(x[2:] if x.split()[2:3] == ["="] and x[0] == "#" else x for x in lines)
    )
    assert read_dispatch_case(StudyFile(study)).has_hours
    assert gridbound.dc_flows(study).equals(flows)
    assert (
        "only a dispatch reads hours, hourly_load" in gridbound.dc_flows(study).attrs["warnings"][0]
    )
    assert same(gridbound.read_network(study).buses.load_mw, loads)


def test_a_long_table_is_hashed_but_not_stored(read, tmp_path):
    def file(table):
        return StudyFile(case_file(tmp_path), {"hours": "all", "hourly_load": table})

    year = pd.DataFrame(np.ones((8784, 3)), pd.RangeIndex(1, 8785, name="hour"), [10, 20, 35])
    other = year.copy()
    other.iloc[5000, 1] = 2
    tables = year, year.copy(), other, year.set_axis([20, 10, 35], axis=1), year[::-1]
    assert len({instance_hash(file(each)) for each in tables}) == 4
    assert file(year).stored_overrides() == {"hours": "all", "hourly_load": None}
    day = other[4990:5014].set_axis(pd.date_range("2020-01-01", periods=24, freq="h"))
    stored = json.loads(json.dumps(file(day).stored_overrides()))
    assert same(read(**stored)[0].operation.load_mw, day)


@pytest.fixture(scope="module")
def two_towns():
    """A synthetic PyPSA network, in which a load, a limit, a cost and a rating vary."""
    import pypsa

    pypsa.options.general.allow_network_requests = False
    n = pypsa.Network()
    n.set_snapshots(["a", "b", "c"])
    n.snapshot_weightings.loc[:, :] = 3.0
    n.add("Bus", ["North", "South"])
    n.add("Line", "ns", bus0="North", bus1="South", x=1, s_nom=100, s_max_pu=[1, 0.5, 0.2])
    n.add("Link", "dc", bus0="North", bus1="South", p_nom=9, p_set=4, efficiency=[0.5, 0.6, 0.7])
    n.add("Load", "town", bus="South", p_set=[10, 20, 30])
    n.add("Generator", "wind", bus="North", p_nom=50, p_max_pu=[1, 0.2, 0.4])
    n.add("Generator", "gas", bus="South", p_nom=50, marginal_cost=[5, 6, 7])
    n.add("StorageUnit", "dam", bus="North", p_nom=1, inflow=[1, 2, 3])
    return gridbound.from_pypsa(n)


@pytest.mark.filterwarnings("ignore")
class TestBesideTheSeriesOfANetwork:
    def test_tables_replace_their_columns_and_add_their_rows(self, read, two_towns):
        case, warnings = read(
            instance=two_towns,
            hours=[{"hour": 2, "weight": 5}, {"hour": 3, "weight": 6}],
            load_scale=2,
            hourly_load=hourly({"North": [1, 2, 3]}),
            hourly_cost=hourly({"gas": [7, 8, 9]}),
            links=[{"from": "South", "to": "North", "max_mw": 3}],
            storage=[BATTERY | {"bus": "South"}],
        )
        own = case.operation
        assert same([own.hours.weight, own.hours.duration_h], [[5, 6], [3, 3]])
        assert same(case.network.buses.load_mw, [0, 20])
        assert same(own.load_mw, [[4, 40], [6, 60]])
        assert same(own.generators.cost_per_mwh, [[NAN, 8], [NAN, 9]])
        assert same(own.links.efficiency, [[0.6, 1], [0.7, 1]])
        assert same(own.storage.inflow_mw, [[2, 0], [3, 0]])
        assert [own.links.name(0), own.links.name(1)] == ["Link dc", "link 1"]
        assert "held" not in warnings
        with pytest.raises(InputError, match="has 3, hourly_load has 2"):
            read(instance=two_towns, hours=1, hourly_load=hourly({"North": [1, 2]}))

    def test_a_change_holds_in_every_hour(self, read, two_towns):
        changes = {"buses.South.load_mw": 7, "generators.wind.max_mw": 8}
        changes |= {"generators.gas.cost_per_mwh": 9, "branches.ns.rating_mw": 10}
        case, warnings = read(instance=two_towns, hours="all", **changes)
        own, units = case.operation, case.operation.generators
        for series in (own.load_mw, own.rating_mw, units.max_mw, units.cost_per_mwh):
            assert np.isnan(series).all()
        assert same(case.network.buses.load_mw, [0, 7])
        assert "every hour: load_mw of Bus South, rating_mw of Line ns, max_mw of Gen" in warnings
        with pytest.raises(
            InputError, match=r"in hour 2 \(b\), the minimum output of Generator wind"
        ):
            read(instance=two_towns, hours="all", **{"generators.wind.min_mw": 15})
