"""Networks of PyPSA, against its own results."""

import numpy as np
import pytest

import gridbound
from gridbound import InputError

pytestmark = pytest.mark.filterwarnings("ignore")


def flows_by_name(instance):
    flows = gridbound.dc_flows(instance)
    return dict(zip(flows.name, flows.flow_mw, strict=True))


class TestPypsa:
    @pytest.fixture
    def n(self):
        """Synthetic: two voltages, a standard type, a tap at each end, and a load that varies."""
        import pypsa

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
