"""Networks of PyPSA, against its own results."""

import io
from unittest import mock

import numpy as np
import pandas as pd
import pypsa
import pytest
import random_pypsa
from synthetic import numbers_of

import gridbound
from gridbound import InputError
from gridbound.instances.formats.detection import read_network_file
from gridbound.instances.formats.pypsa.conversion import convert_pypsa
from gridbound.instances.network.notes import EVERYTHING, Data

pytestmark = pytest.mark.filterwarnings("ignore")
pypsa.options.general.allow_network_requests = False


def flows_by_name(instance):
    flows = gridbound.dc_flows(instance)
    return dict(zip(flows.name, flows.flow_mw, strict=True))


class TestPypsa:
    @pytest.fixture
    def n(self):
        """Synthetic: two voltages, a standard type, a tap at each end, and a load that varies."""
        n = pypsa.Network()
        n.set_snapshots(["night", "day"])
        n.add("Bus", ["北", "south", "east"], v_nom=380, x=[9, 9, 11], y=[53, 50, 51])
        n.add("Bus", "town", v_nom=110, x=10, y=50)
        n.add("Line", "a", bus0="北", bus1="south", x=30, r=3, s_nom=400, s_max_pu=0.3)
        n.add(
            "Line",
            "b",
            bus0="北",
            bus1="east",
            type="Al/St 240/40 4-bundle 380.0",
            length=90,
            s_nom=900,
        )
        n.add("Line", "off", bus0="south", bus1="east", x=9, s_nom=50, active=False)
        ends = {"bus0": ["south", "east"], "bus1": "town", "tap_side": [0, 1]}
        n.add("Transformer", ["t1", "t2"], x=0.1, s_nom=300, tap_ratio=[1.05, 0.97], **ends)
        n.add(
            "Generator",
            "wind",
            bus="北",
            p_nom=500,
            p_max_pu=[0.9, 0.6],
            marginal_cost=1,
            control="Slack",
        )
        n.add("Generator", "gas", bus="town", p_nom=400, marginal_cost=60)
        n.add("Load", "town", bus="town", p_set=[280, 390])
        return n

    def test_its_linear_power_flow(self, n, tmp_path):
        n.generators.loc["gas", "p_set"], n.transformers.loc["t2", "phase_shift"] = 70, 2
        n.add("Link", "cable", bus0="town", bus1="east", p_set=20, efficiency=0.9)
        n.add("StorageUnit", "dam", bus="south", p_set=-15)
        n.export_to_netcdf(tmp_path / "n.nc")
        n.export_to_csv_folder(tmp_path / "csv")
        edited = n.transformers[
            ["x", "s_nom", "bus0", "bus1", "tap_ratio", "tap_side", "phase_shift"]
        ]
        edited.rename(columns=str.upper).to_csv(
            tmp_path / "csv/transformers.csv", sep=";", decimal=",", encoding="utf-16"
        )
        n.lpf()
        day = gridbound.from_pypsa(n, "day")
        for instance, at in (
            (tmp_path / "n.nc", "night"),
            (tmp_path / "csv", "night"),
            (day, "day"),
            (tmp_path / "n.nc#day", "day"),
        ):
            theirs = [
                *n.lines_t.p0.loc[at].reindex(n.lines.index).fillna(0),
                *n.transformers_t.p0.loc[at],
            ]
            assert list(flows_by_name(instance).values()) == pytest.approx(theirs)

    @pytest.mark.parametrize("first_column", ["name", "Line"])
    def test_a_flag_in_a_folder_means_what_it_says(self, n, tmp_path, first_column):
        n.export_to_csv_folder(tmp_path)
        lines = n.lines.assign(active=["Yes", "1.0", "no"])
        lines.to_csv(tmp_path / "lines.csv", index_label=first_column)
        assert flows_by_name(tmp_path) == pytest.approx(flows_by_name(n))

    def test_each_bad_cell_of_a_folder_is_named(self, n, tmp_path):
        n.export_to_csv_folder(tmp_path)
        lines = n.lines.assign(active=["True", "True", "later"], s_nom=["NaN", "9 MW", ""])
        lines.to_csv(tmp_path / "lines.csv")
        (tmp_path / "loads-p_set.csv").write_text(",town\n0,high\n1,280\n")
        with pytest.raises(InputError) as refusal:
            gridbound.read_network(tmp_path)
        assert [each.removeprefix(str(tmp_path))[1:] for each in refusal.value.problems] == [
            "lines.csv, line 2: s_nom is 'NaN', not a number",
            "lines.csv, line 3: s_nom is '9 MW', not a number",
            "lines.csv, line 4: active is 'later', not true or false",
            "loads-p_set.csv, line 2: p_set of town is 'high', not a number",
        ]

    def test_a_time_series_finds_its_element_or_says_that_it_has_none(self, n, tmp_path):
        n.export_to_csv_folder(tmp_path)
        series = tmp_path / "loads-p_set.csv"
        series.write_text(", TOWN,Remarks\n0, 123,checked\n,,\n1, 456,\n")
        network = gridbound.read_network(tmp_path)
        assert network.buses.load_mw.sum() == 123
        assert "name no Load and are left out: 'Remarks'" in network.left_out[0]
        series.write_text(",town,Town\n0,1,2\n1,3,4\n")
        with pytest.raises(InputError, match="the column 'town' appears twice"):
            gridbound.read_network(tmp_path)
        n.add("Load", "Town", bus="south")
        n.export_to_csv_folder(tmp_path)
        series.write_text(",TOWN\n0,1\n1,3\n")
        with pytest.raises(InputError, match="'TOWN' could be any of"):
            gridbound.read_network(tmp_path)

    def test_a_row_that_is_repeated_does_not_count_twice(self, n, tmp_path):
        n.export_to_csv_folder(tmp_path)
        n.loads.iloc[[0, 0]].to_csv(tmp_path / "loads.csv")
        n.buses.iloc[[0, 1, 2, 3, 1]].to_csv(tmp_path / "buses.csv")
        with pytest.raises(InputError, match=r"(?s)Bus south is listed twice.*Load town is listed"):
            gridbound.read_network(tmp_path)

    def test_a_gap_counts_only_at_its_snapshot(self, n):
        n.loads_t.p_set.loc["day", "town"] = np.nan
        assert gridbound.from_pypsa(n, "night").buses.load_mw.sum() == 280
        with pytest.raises(InputError, match="Load town: p_set is NaN"):
            gridbound.from_pypsa(n, "day")

    def test_its_optimum_and_its_prices(self, n):
        n.remove("Line", "off")  # PyPSA's own optimum still counts the loop through it
        n.optimize(log_to_console=False)
        result = gridbound.solve("dispatch", n)
        assert result.tables["buses"].lmp.values == pytest.approx(
            n.buses_t.marginal_price.values[0]
        )
        assert result.tables["branches"].flow_mw[0] == pytest.approx(n.lines_t.p0["a"]["night"])
        assert "only the first of its 2 snapshots" in result.warnings[0]

    def test_what_is_left_out_or_wrong_is_named(self, n):
        n.add("Link", "cable", bus0="北", bus1="town", p_nom=10)
        assert "or else at 0: Link cable" in gridbound.from_pypsa(n, "day").left_out[0]
        n.loads.loc["town", "bus"] = "twon"
        with pytest.raises(InputError, match="Load town: unknown bus 'twon'"):
            gridbound.from_pypsa(n)


@pytest.fixture
def ring():
    """Synthetic: 60 MW of the cheap unit's output fit on `direct`, so the optimum is 1,800 $/h."""
    n = pypsa.Network(name="ring")
    n.set_snapshots(["early", "late"])
    n.add("Bus", ["west", "hill", "east"], v_nom=110)
    ends = {"bus0": ["west", "west", "hill"], "bus1": ["east", "hill", "east"]}
    n.add("Line", ["direct", "up", "down"], x=6, r=0.5, s_nom=[60, 200, 200], **ends)
    n.add("Generator", ["cheap", "dear"], bus=["west", "east"], p_nom=200, marginal_cost=[10, 90])
    n.add("Load", "town", bus="east", p_set=100, q_set=10)
    return n


def cost_of(instance):
    return gridbound.solve("dispatch", instance).objective


def warning_of(n, fragment):
    (found,) = (each for each in convert_pypsa(n).left_out if fragment in each)
    return found


@pytest.mark.skipif(
    pypsa.__version__.startswith("1.0."),
    reason="the optimize of PyPSA 1.0 ignores a static p_set and the sign of a load",
)
@pytest.mark.parametrize("seed", [0, 2])
def test_a_random_network_has_its_results(seed):
    assert [each for each in random_pypsa.outcomes(seed).values() if "FAULT" in each] == []


def test_a_difference_that_no_warning_names_is_a_fault(ring):
    ring.generators.loc["cheap", "e_sum_max"] = 50
    assert random_pypsa.opf_outcome(ring, "early") == "warned, and without that matched"
    with mock.patch("gridbound.instances.formats.pypsa.tables.Table.warn"):
        assert random_pypsa.opf_outcome(ring, "early").startswith("FAULT: cost")


class TestSetPoints:
    def test_p_set_fixes_the_output_at_the_snapshots_that_have_one(self, ring):
        ring.add("Generator", "sun", bus="east", p_nom=50, p_set=[0, np.nan])
        assert [cost_of(gridbound.from_pypsa(ring, at)) for at in ring.snapshots] == [1800, 500]
        ring.generators.loc["cheap", "p_set"] = 0
        assert cost_of(ring) == 9000
        assert warning_of(ring, "of these slack generators").endswith("Generator cheap")

    def test_a_single_bus_is_no_network_for_a_power_flow(self):
        n = pypsa.Network()
        n.add("Bus", "all")
        units = {"p_nom": 9, "p_set": [0, np.nan], "marginal_cost": [1, 5]}
        n.add("Generator", ["off", "on"], bus="all", **units)
        n.add("Load", "town", bus="all", p_set=4)
        assert gridbound.from_pypsa(n).generators.max_mw.tolist() == [0, 9]

    def test_the_slack_covers_the_losses_if_every_output_is_set(self, ring):
        ring.generators["p_set"] = [70, 30]
        units = gridbound.from_pypsa(ring).generators
        assert (units.min_mw.tolist(), units.max_mw.tolist()) == ([0, 30], [200, 30])
        assert cost_of(ring) == pytest.approx(3400)
        assert warning_of(ring, "only in a power flow").endswith(": Generator cheap")

    def test_one_out_of_range_is_warned_of(self, ring):
        ring.generators.loc["dear", ["p_set", "p_nom"]] = 30, 20
        assert warning_of(ring, "out of range").endswith("Generator dear")

    def test_a_minimum_above_the_maximum_is_not_turned_round(self, ring):
        ring.generators.loc["dear", ["p_min_pu", "p_max_pu"]] = 0.5, 0.2
        with pytest.raises(InputError, match="Generator dear: the minimum output 100 MW is above"):
            cost_of(ring)

    def test_storage_and_links_are_no_load_of_a_customer(self, ring):
        ring.add("StorageUnit", "dam", bus="hill", p_set=-4, q_set=3)
        ring.add("Store", "tank", bus="east", q_set=2)
        ring.add("Link", "cable", bus0="west", bus1="east", p_set=10, efficiency=0.9)
        network = gridbound.from_pypsa(ring)
        assert network.source.non_load_mva.tolist() == [10, 4 - 3j, -9 - 2j]
        assert network.buses.load_mvar.tolist() == [0, -3, 8]


class TestCapacities:
    def test_a_branch_of_no_circuit_is_left_out(self, ring):
        ends = {"bus0": "west", "bus1": "east"}
        ring.add("Line", "planned", type=random_pypsa.LINE_TYPE, length=9, num_parallel=0, **ends)
        ring.add("Line", "endless", x=np.inf, **ends)
        ring.add("Transformer", "ordered", x=0.1, **ends)
        ring.add("Transformer", "spare", x=0.1, s_nom=50, active=False, **ends)
        network = gridbound.from_pypsa(ring)
        kept = [each.key for each in network.branches.origin.elements]
        assert (kept, cost_of(network)) == (["direct", "up", "down", "spare"], pytest.approx(1800))
        assert "left out: Line planned, Line endless" in "".join(network.left_out)

    @pytest.mark.parametrize("zero", [{"s_nom": 0}, {"s_nom": np.inf, "s_max_pu": 0}])
    def test_a_capacity_of_0_carries_nothing(self, ring, zero):
        ring.add("Bus", "far", v_nom=110)
        ring.add("Line", "spur", bus0="far", bus1="east", x=6, **zero)
        ring.add("Generator", "free", bus="far", p_nom=100)
        assert cost_of(ring) == pytest.approx(1800)

    def test_a_network_for_a_power_flow_has_no_limits(self, ring):
        ring.lines["s_nom"] = 0.0
        assert cost_of(ring) == pytest.approx(1000)
        ring.add("Bus", "low", v_nom=20)
        ring.add("Transformer", "step", bus0="east", bus1="low", x=0.1, s_nom=40)
        assert gridbound.from_pypsa(ring).branches.rating_mw.tolist() == [np.inf] * 3 + [40]
        assert warning_of(ring, "no limit").endswith("Line direct, Line up, Line down")


@pytest.mark.parametrize(
    ("controls", "slack", "holds_voltage"),
    [
        (["PQ", "PQ", "pv"], "west", [True, False, False]),
        (["PQ", "PV", "Slack"], "hill", [False, True, True]),
        (["PQ", "Slack", "Slack"], "east", [False, True, True]),
    ],
)
def test_the_slack_is_the_one_that_pypsa_picks(ring, controls, slack, holds_voltage):
    ring.add("Generator", "third", bus="hill", p_nom=9)
    ring.add("StorageUnit", "dam", bus="hill", control="Slack")
    ring.generators["control"] = controls
    network = gridbound.from_pypsa(ring)
    assert ring.buses.index[network.buses.is_reference].tolist() == [slack]
    assert np.isinf(network.generators.max_mvar).tolist() == holds_voltage
    assert random_pypsa.pf_outcome(ring, "early") == "matched"


def test_an_inactive_generator_holds_no_voltage_and_is_no_slack(ring):
    ring.add("Generator", "retired", bus="hill", control="Slack", active=False)
    assert gridbound.from_pypsa(ring).buses.is_reference.tolist() == [True, False, False]
    assert warning_of(ring, "pick an inactive generator").endswith(": Generator cheap")
    assert warning_of(ring, "hold no voltage").endswith(": Bus hill")


def test_a_period_is_not_one_snapshot(ring):
    ring.investment_periods = [2030, 2040]
    ring.investment_period_weightings.loc[2040, "objective"] = 10
    assert "10 of period 2040" in "".join(gridbound.from_pypsa(ring, (2040, "late")).left_out)
    with pytest.raises(InputError, match="2040 is not one snapshot"):
        gridbound.from_pypsa(ring, 2040)


class TestFlaws:
    @pytest.mark.parametrize(
        ("kind", "name", "key", "value", "concerns"),
        [
            ("Generator", "dear", "marginal_cost", np.nan, Data.COSTS),
            ("Generator", "dear", "marginal_cost", "ask", Data.COSTS),
            ("Generator", "dear", "p_max_pu", np.nan, Data.OUTPUT_LIMITS),
            ("Load", "town", "q_set", "low", Data.AC),
            ("Load", "town", "active", "later", Data.BASIC),
            ("Bus", "west", "v_nom", 0, Data.REACTANCES),
            ("Line", "up", "r", np.inf, Data.RESISTANCES),
            ("Line", "up", "type", "copper", Data.RATINGS),
        ],
    )
    def test_each_concerns_its_own_data(self, ring, kind, name, key, value, concerns):
        ring.c[kind].static[key] = ring.c[kind].static[key].astype(object)
        ring.c[kind].static.loc[name, key] = value
        (flaw,) = (note for note in convert_pypsa(ring).source.notes if note.is_error)
        assert flaw.concerns == concerns
        with pytest.raises(InputError, match=f"ring: {kind} {name}: .*{key}"):
            gridbound.from_pypsa(ring)

    def test_a_study_is_refused_only_for_what_it_reads(self, ring):
        ring.loads["q_set"], ring.lines["length"] = np.nan, "long"
        ring.add("Generator", "retired", bus="hill", active=False)
        ring.add("Line", "tie", bus0="hill", bus1="east", active=False)
        ring.generators.loc["retired", "p_nom"] = ring.lines.loc["tie", "x"] = np.nan
        assert cost_of(ring) == pytest.approx(1800)
        with pytest.raises(InputError) as refusal:
            gridbound.solve("restore", ring)
        expected = "ring: Line tie: x is NaN", "ring: Load town: q_set is NaN"
        assert refusal.value.problems == expected

    def test_a_structural_fault_lists_the_flaws_too(self, ring):
        ring.loads["bus"], ring.generators.loc["dear", "marginal_cost"] = "eats", np.nan
        with pytest.raises(InputError, match=r"(?s)unknown bus 'eats'.*marginal_cost is NaN"):
            convert_pypsa(ring)


class TestFiles:
    @pytest.fixture
    def folder(self, tmp_path):
        """Synthetic: two buses, with 12.5 MW of load and then 1,234.5 MW."""
        for name, text in {
            "buses": "name,v_nom\na,110\nb,110",
            "lines": "name,bus0,bus1,x,s_nom\nab,a,b,5,2000",
            "generators": "name,bus,p_nom,marginal_cost\ng,a,2000,2",
            "loads": "name,bus\nmühle,b\n007,b",
            "snapshots": ",snapshot,objective\n0,2030-01-01 00:00,1\n1,2030-01-01 01:00,1",
            "loads-p_set": ",mühle\n0,12.5\n1,1234.5",
        }.items():
            (tmp_path / f"{name}.csv").write_text(text, "utf-8")
        return tmp_path

    def test_reading_asks_for_no_new_release_and_keeps_the_options(self, ring, folder):
        ring.export_to_netcdf(folder / "ring.nc")
        ask, allowed = pypsa.common._check_for_update, "general.allow_network_requests"
        with (
            mock.patch("pypsa.common.request.urlopen", return_value=io.BytesIO(b"{}")) as opened,
            mock.patch("pypsa.network.io._check_for_update", getattr(ask, "__wrapped__", ask)),
            pypsa.option_context(allowed, True),
        ):
            for instance in (folder, folder / "ring.nc", ring):
                gridbound.read_network(instance)
            assert (opened.call_count, pypsa.get_option(allowed)) == (0, True)
            pypsa.Network(folder / "ring.nc")
            assert opened.call_count == 1

    def test_the_new_components_api_reads_the_same(self, ring, folder):
        ring.export_to_netcdf(folder / "ring.nc")
        instances = folder, folder / "ring.nc", ring
        expected = [numbers_of(gridbound.read_network(each)) for each in instances]
        with pypsa.option_context("api.new_components_api", True):
            assert [numbers_of(gridbound.read_network(each)) for each in instances] == expected
            assert pypsa.options.api.new_components_api

    @pytest.mark.parametrize(
        ("series", "snapshots", "encoding"),
        [
            (
                "Demand\n\n;Mühle\n0;12,5\n# peak\n1;1.234,5",
                "Hours;\n;Snapshot\n0;x\n1;y",
                "cp1252",
            ),
            (
                "hour\tmühle\t\r\nx\t12.5\t\r\ny\t1,234.5\t",
                "name\tweightings\nx\t1\ny\t1",
                "utf-16",
            ),
            ('|007\n0|"12,5"\n1|1234,500', "snapshot|objective\nx|0,5\ny|0,5", "utf-8-sig"),
        ],
    )
    def test_time_series_and_snapshots_in_any_dialect(self, folder, series, snapshots, encoding):
        (folder / "loads-p_set.csv").write_text(series, encoding)
        (folder / "snapshots.csv").write_text(snapshots, encoding)
        loads = [gridbound.read_network(f"{folder}#{at}").buses.load_mw[1] for at in "xy"]
        assert loads == [12.5, 1234.5]

    @pytest.mark.parametrize(
        ("series", "problem"),
        [
            (";mühle\n0;1,250\n1;3", "a decimal mark or a thousands separator"),
            (",mühle\n0,12,5\n1,3", "line 2: '5' stands under no column name"),
            (",mühle\n0,12", "has 1 rows for 2 snapshots"),
            ("mühle\n12\n3", "'mühle' heads the first column"),
        ],
    )
    def test_a_bad_time_series_stops_only_the_studies_that_read_it(self, folder, series, problem):
        (folder / "loads-q_set.csv").write_text(series, "utf-8")
        network = read_network_file(folder)
        assert cost_of(network) == 25
        (found,) = network.errors(Data.AC)
        assert problem in found

    def test_a_snapshot_that_is_repeated_matters_only_if_it_is_named(self, folder):
        (folder / "snapshots.csv").write_text(",snapshot\n0,2030-10-27 02:00\n1,2030-10-27 02:00")
        assert cost_of(folder) == 25
        with pytest.raises(InputError, match="is not one snapshot"):
            gridbound.read_network(f"{folder}#2030-10-27 02:00")

    def test_what_no_study_reads_may_hold_anything(self, folder):
        for name, text in {
            "generators": "name;bus;p_nom;marginal_cost;weight;efficiency\ng;a;2000;2;1,250;good",
            "loads-p_set": ",mühle\n0,12.5\n1,high",
            "loads-pset": ",mühle\n0,1\n1,2",
            "generators-p": "results\nto come",
            "carriers": "name;color\nAC;red;blue",
            "global_constraints": "name,constant\ncap,none yet",
            "processes": "none",
        }.items():
            (folder / f"{name}.csv").write_text(text, "utf-8")
        network = read_network_file(folder)
        assert (network.errors(EVERYTHING), cost_of(network)) == ([], 25)
        assert network.left_out[1].endswith("global constraints are left out: cap")
        assert "processes.csv" in network.left_out[-2]
        assert network.left_out[-1].endswith("left out: loads-pset.csv")

    def test_a_bad_cost_and_a_bad_type_are_not_taken_as_the_default(self, folder):
        (folder / "generators.csv").write_text("name;bus;p_nom;marginal_cost\ng;a;2000;1,250")
        (folder / "lines.csv").write_text("name,bus0,bus1,type,length\nab,a,b,own,9")
        (folder / "line_types.csv").write_text("name;x_per_length;c_per_length\nown;0,3;n/a")
        network = read_network_file(folder)
        assert network.branches.x_pu == pytest.approx(2.7 / 121)
        assert "marginal_cost = 1,250" in network.errors(Data.COSTS)[0]
        assert "c_per_length is 'n/a'" in network.errors(Data.AC)[0]

    def test_a_link_keeps_its_further_ports(self, ring, tmp_path):
        ends = {"bus0": "west", "bus1": "east", "bus2": "hill"}
        ring.add("Link", "chp", p_set=10, efficiency=0.5, efficiency2=[0.2, 0.3], **ends)
        ring.export_to_csv_folder(tmp_path)
        assert gridbound.read_network(f"{tmp_path}#late").buses.load_mw.tolist() == [10, -3, 95]

    def test_a_folder_with_periods_reads_as_its_network(self, ring, tmp_path):
        ring.investment_periods = [2030, 2040]
        ring.generators.loc["cheap", "build_year"] = 2035
        ring.loads_t.p_set["town"] = pd.Series([1.0, 2, 3, 4], ring.snapshots)
        ring.export_to_csv_folder(tmp_path)
        assert [cost_of(f"{tmp_path}#{at}") for at in ring.snapshots[1:3]] == [180, 30]
