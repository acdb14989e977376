import logging
import re
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from powsybl_files import CDF, DGS, RAW, UCTE
from public_data import public_file

import gridbound
from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.formats.detection import as_network, read_network_file
from gridbound.instances.formats.powsybl.conversion import TAKEN
from gridbound.instances.network.network import Element
from gridbound.instances.network.notes import DC_FLOW, EVERYTHING, Data
from gridbound.studies import instance_hash

pypowsybl = pytest.importorskip("pypowsybl")
from powsybl_flows import ac_flows_of_both, dc_flows_of_both  # noqa: E402

# PYPOWER divides by an infinite range of Mvar.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore:::pypower.pfsoln")


def saved(folder, text=RAW, name="grid.raw", encoding="utf-8"):
    (path := folder / name).write_bytes(text.encode(encoding))
    return path


def changed(old, new, text=RAW):
    assert text.count(old) == 1
    return text.replace(old, new)


def warnings_of(network, reads=EVERYTHING):
    return "\n".join(network.warnings(reads))


def assert_same_flows(given, network=None, compare=(dc_flows_of_both, ac_flows_of_both)):
    for flows_of_both in compare:
        ours, theirs = flows_of_both(given, network or gridbound.from_pypowsybl(given))
        assert np.abs(theirs).max() > 1
        assert ours == pytest.approx(theirs, abs=1e-6)


class TestRaw:
    def test_numbers_names_order_and_limits_are_those_of_the_file(self, tmp_path):
        network = read_network_file(saved(tmp_path))
        buses, units, lines = network.buses, network.generators, network.branches
        assert network.base_mva == 50
        assert buses.number.tolist() == [40, 10, 20, 30, 35, 50, 60, 61]
        assert buses.origin.elements[:2] == (
            ("bus", 40, "NORTH, 1/2", ""),
            ("bus", 10, "Zürich", ""),
        )
        assert buses.number[buses.is_reference].tolist() == [10]
        assert buses.number[~buses.in_service].tolist() == [60]
        assert buses.area[:7].tolist() == [1, 1, 2, 2, 7, 2, 2]
        assert (buses.min_voltage_pu[1], buses.max_voltage_pu[1]) == (0.95, 1.05)
        assert buses.load_mw.tolist() == [0, 0, 40, 55.5, 30, 8, 0, 0]
        assert buses.shunt_mvar.tolist() == [0, 0, 0, 6, 4, 0, 0, 0]
        assert [each.key for each in units.origin.elements] == ["B40-G1", "B10-GA", "B10-GB"]
        assert units.in_service.tolist() == [True, True, False]
        assert (units.min_mw.tolist(), units.max_mw.tolist()) == ([10, 0, 0], [120, 200, 30])
        assert units.costs is None
        assert lines.origin.elements[7] == Element(
            "transformer", "T-40-35-50-1", "THREE", "winding 2"
        )
        assert lines.in_service.tolist() == [True, True, False, *[True] * 6]
        assert lines.rating_mw.tolist() == [150, 110, 110, np.inf, 80, 90, 100, 70, 20]
        assert lines.x_pu[:6] == pytest.approx([0.05, 0.04, 0.04, 0.07, 0.06, 0.06])
        assert lines.tap[:6].tolist() == [1, 1, 1, 1, 1, 0.975]
        assert lines.charging_pu[[0, 3]].tolist() == [0.04, 0.03]

    @pytest.mark.parametrize(
        ("name", "encoding", "text"),
        [
            ("GRID.RAW", "cp1252", RAW.replace("\n", "\r\n")),
            ("réseau 1.v2.Raw", "utf-16", RAW),
            ("grid.raw", "utf-8-sig", RAW.removesuffix("Q\n")),
            ("grid.raw", "utf-8", RAW.replace(",", " ").replace("NORTH ", "NORTH,")),
        ],
        ids=["Windows", "UTF-16", "no Q", "blanks"],
    )
    def test_other_ways_to_save_it(self, tmp_path, name, encoding, text):
        plain = read_network_file(saved(tmp_path, name="plain.raw"))
        network = read_network_file(saved(tmp_path, text, name, encoding))
        assert network.labels() == plain.labels()
        for table in ("bus", "gen", "branch"):
            assert (network.source.tables[table] == plain.source.tables[table]).all()

    def test_a_cut_file_is_refused(self, tmp_path):
        for length in range(0, RAW.index("0 / END OF SWITCHED SHUNT"), 13):
            with pytest.raises(InputError, match=r"grid\.raw: (is cut short|states no|is of RAW)"):
                read_network_file(saved(tmp_path, RAW[:length]))

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            (
                " 33, 0",
                " 34, 0",
                "grid.raw: is of RAW revision 34, and pypowsybl reads 32, 33 and 35",
            ),
            (", 33, 0, 0, 60.0", "", "grid.raw: states no RAW revision"),
            ("0, 50.0, 33", "bus, name", "grid.raw, line 1: expected PSS/E's IC, SBASE and REV"),
            ("0, 50.0, 33", "1, 50.0, 33", "(IC = 1) is not supported"),
            ("0 / END OF ZONE", "/", "line 52: ends the switched shunt data, where the FACTS"),
            ("55.5", "55.5x", "grid.raw, line 13 (load data): pypowsybl cannot read it"),
            ("0.975", "O.975", "grid.raw, lines 30 to 38 (transformer data): pypowsybl cannot"),
            ("120.0,10.0", "5.0,10.0", "Generator: 40 1 Unexpected Pmin: 10.00 Pmax: 5.00"),
        ],
    )
    def test_a_refusal_names_its_cause(self, tmp_path, old, new, message):
        with pytest.raises(InputError, match=re.escape(message)):
            read_network_file(saved(tmp_path, changed(old, new)))

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            ("30,35,'1 '", "30,99,'1 '", "bus not found J: 99"),
            ("10,20,'2 '", "10,20,'1 '", "keeps only the first record of an id"),
            (
                " 13.8,1",
                " 13.8,4",
                "keeps them in service with what is attached: bus 50 (TERTIARY)",
            ),
            ("1,0.0,6.0", "1,2.0,6.0", "unlike in pypowsybl's DC load flow: shunt B30-SH1"),
            (
                "0 / END OF IMPEDANCE",
                "1,-30,1.1,30,1.1\n0 / END OF IMPEDANCE",
                "pypowsybl leaves out line 44 (impedance correction data)",
            ),
            (
                "0 / END OF FACTS",
                "'UPFC',30,35,1,9,0,1,99,99,0.9,1.1,1,0,0.05,100,1,0,0,0,0,''\n0 / END OF FACTS",
                "pypowsybl leaves out these FACTS devices: UPFC",
            ),
        ],
    )
    def test_what_is_dropped_is_named(self, tmp_path, old, new, message):
        network = read_network_file(saved(tmp_path, changed(old, new)))
        assert message in warnings_of(network, DC_FLOW)

    def test_a_dc_study_is_spared_the_warnings_about_ac_data(self, tmp_path):
        network = read_network_file(saved(tmp_path))
        assert "Branch G" in warnings_of(network, Data.AC)
        assert [each.split(": ")[1] for each in network.warnings(DC_FLOW)] == [
            "each winding is a branch to a star point"
        ]

    def test_rawx(self, tmp_path):
        given = pypowsybl.network.create_ieee14()
        given.update_voltage_levels(id="VL1", high_voltage_limit=135 * 1.07)
        given.save(path := tmp_path / "grid.rawx", "PSS/E", {"psse.export.raw-format": "false"})
        network = read_network_file(path)
        assert network.buses.max_voltage_pu[:2] == pytest.approx([1.07, 1.1])
        assert_same_flows(pypowsybl.network.load(path), network)

    def test_revision_35_with_substations_keeps_its_bus_numbers(self, tmp_path):
        given = pypowsybl.network.create_four_substations_node_breaker_network()
        given.save(path := tmp_path / "four.raw", "PSS/E")
        network = read_network_file(path)
        assert network.buses.base_kv.tolist() == [400, 225, 400, 400, 400]
        assert network.buses.max_voltage_pu[1] == pytest.approx(240 / 225)
        lines = network.branches
        ends = [f"-{start}-{end}-" for start, end in zip(lines.from_bus, lines.to_bus, strict=True)]
        assert [each.key[1:6] for each in lines.origin.elements] == ends
        assert_same_flows(pypowsybl.network.load(path), network)


@pytest.mark.parametrize(
    "name", ["case3", "case7_tplgy", "case14", "case30", "case73", "three_winding_test"]
)
def test_the_public_samples_have_the_flows_of_pypowsybl(name):
    path = public_file(f"psse/{name}.raw")
    assert_same_flows(pypowsybl.network.load(path), read_network_file(path))


def test_the_public_sample_of_every_record_has_its_dc_flows():
    # pypowsybl's own AC load flow does not converge on it.
    network = read_network_file(path := public_file("psse/frankenstein_70.raw"))
    assert_same_flows(pypowsybl.network.load(path), network, [dc_flows_of_both])
    assert "lines 57 to 66 (multi-terminal DC data)" in warnings_of(network)


class TestOtherFormats:
    @pytest.mark.parametrize(
        ("name", "text", "label"),
        [
            ("grid.raw", RAW, "bus 10 (Zürich)"),
            ("grid.txt", CDF, "bus 7 (Genève HV)"),
            ("grid.uct", UCTE, "bus FNORTH11"),
            ("grid.dgs", DGS, "bus VL4_0 (VL4_Süd)"),
        ],
        ids=["RAW", "CDF", "UCTE", "DGS"],
    )
    def test_flows_are_those_of_pypowsybl(self, tmp_path, name, text, label):
        network = read_network_file(saved(tmp_path, text, name.upper(), "cp1252"))
        assert label in [each["name"] for each in network.labels()]
        assert_same_flows(pypowsybl.network.load_from_string(name, text), network)

    def test_cdf_keeps_its_base_and_warns_of_its_ratings(self, tmp_path):
        network = read_network_file(saved(tmp_path, CDF, "grid.cdf"))
        assert (network.base_mva, network.buses.number.tolist()) == (50, [7, 8, 9])
        assert network.branches.x_pu == pytest.approx([0.05, 0.1, 0.2])
        assert "reads no ratings from IEEE CDF" in warnings_of(network, Data.RATINGS)
        assert network.warnings(DC_FLOW) == []

    @pytest.mark.parametrize(
        ("name", "text", "message"),
        [
            ("grid.txt", CDF[: CDF.index("   8    9")], "is cut short: it has no BRANCH DATA"),
            ("notes.txt", "Some notes", "expected a network (MATPOWER .m or .mat, PSS/E .raw"),
            ("grid.rawx", '{"network": {"caseid": ', "grid.rawx: not valid JSON"),
            ("grid.rawx", "[]", "grid.rawx: not RAWX"),
            ("grid.xiidm", "<html/>", "grid.xiidm: pypowsybl cannot read it as XIIDM"),
            ("grid_EQ.xml", "<rdf:RDF/>", "is one profile of a CGMES model; name the folder"),
            ("grid.zip", "PK", "grid.zip cannot be unpacked"),
        ],
    )
    def test_a_refusal_names_its_cause(self, tmp_path, name, text, message):
        with pytest.raises(InputError, match=re.escape(message)):
            gridbound.read_network(saved(tmp_path, text, name))

    @pytest.mark.parametrize("end", ["##T", "FSOUTH11 XBORDE11"])
    def test_a_cut_ucte_file_gives_a_warning(self, tmp_path, end):
        path = saved(tmp_path, UCTE[: UCTE.index(end)], "grid.uct")
        assert "it may be cut short" in warnings_of(read_network_file(path), Data.BASIC)

    @pytest.mark.parametrize("form", ["XIIDM", "JIIDM", "BIIDM"])
    def test_iidm_is_read_whole_or_not_at_all(self, tmp_path, form):
        given = pypowsybl.network.create_eurostag_tutorial_example1_with_tie_lines_and_areas()
        given.save(path := tmp_path / f"grid.{form.lower()}", form)
        assert_same_flows(given, read_network_file(path))
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
        with pytest.raises(InputError, match=f"cannot read it as {form}"):
            read_network_file(path)

    def test_cgmes_as_a_folder_or_zipped(self, tmp_path):
        (folder := tmp_path / "model").mkdir()
        pypowsybl.network.create_ieee14().save(folder / "grid", "CGMES")
        network = read_network_file(folder)
        assert network.buses.load_mw.sum() == pytest.approx(259)
        assert_same_flows(pypowsybl.network.load(folder), network)
        with zipfile.ZipFile(tmp_path / "model.ZIP", "w") as outer:
            for profile in folder.iterdir():
                with zipfile.ZipFile(inner := tmp_path / f"{profile.stem}.zip", "w") as archive:
                    archive.write(profile, profile.name)
                outer.write(inner, f"profiles/{inner.name}")
        assert read_network_file(tmp_path / "model.ZIP").labels() == network.labels()

        before, loads = instance_hash(StudyFile(folder)), folder / "grid_SSH.xml"
        loads.write_text(changed(">94.2<", ">95<", loads.read_text()))
        assert instance_hash(StudyFile(folder)) != before
        loads.write_text(loads.read_text()[:-900])
        with pytest.raises(InputError, match="cannot read it as CGMES"):
            read_network_file(folder)
        loads.unlink()
        with pytest.raises(InputError, match="it has no SSH"):
            read_network_file(folder)

    def test_a_missing_or_old_extra_is_named(self, tmp_path, monkeypatch):
        monkeypatch.setattr(pypowsybl, "__version__", "1.9.0")
        with pytest.raises(InputError, match="pip install --upgrade pypowsybl"):
            read_network_file(saved(tmp_path))
        monkeypatch.setitem(sys.modules, "pypowsybl", None)
        with pytest.raises(InputError, match="needs `pip install pypowsybl`"):
            read_network_file(saved(tmp_path))

    def test_reading_leaves_the_logs_as_they_were(self, tmp_path, caplog):
        logger = logging.getLogger("powsybl")
        before = logger.level, logger.propagate, list(logger.handlers)
        read_network_file(saved(tmp_path))
        assert caplog.records == []
        assert (logger.level, logger.propagate, logger.handlers) == before

    def test_a_new_process_prints_no_logs_and_still_takes_ctrl_c(self, tmp_path):
        script = (
            "import gridbound, signal, sys\n"
            "gridbound.read_network(sys.argv[1])\n"
            "try:\n    signal.raise_signal(signal.SIGINT)\n"
            "except KeyboardInterrupt:\n    print('interrupted')\n"
        )
        command = [sys.executable, "-c", script, saved(tmp_path)]
        ended = subprocess.run(command, capture_output=True, text=True, check=True)
        assert (ended.stdout, ended.stderr) == ("interrupted\n", "")


def two_levels():
    """A synthetic network with each kind of element that a network of buses can hold."""
    n = pypowsybl.network.create_eurostag_tutorial_example1_network()
    n.update_generators(id="GEN2", connected=False)
    n.create_substations(id="FAR")
    n.create_voltage_levels(id="V", substation_id="FAR", topology_kind="BUS_BREAKER", nominal_v=400)
    n.create_buses(id=["A", "B", "C"], voltage_level_id=["V"] * 3)
    for name, end, is_open in (("closed", "B", False), ("open", "C", True)):
        n.create_switches(
            id=name, voltage_level_id="V", bus1_id="A", bus2_id=end, kind="BREAKER", open=is_open
        )
    for name, level, start, end in (
        ("up", "VLHV1", "NHV1", "A"),
        ("down", "VLHV2", "NHV2", "B"),
        ("spur", "VLHV2", "NHV2", "C"),
    ):
        ends = {
            "voltage_level1_id": level,
            "bus1_id": start,
            "voltage_level2_id": "V",
            "bus2_id": end,
        }
        n.create_lines(id=name, r=2, x=25, g1=1e-6, b1=1e-4, g2=3e-6, b2=4e-5, **ends)
    at = {bus: {"voltage_level_id": "V", "bus_id": bus} for bus in "ABC"}
    n.create_loads(id="load", p0=70, q0=9, **at["B"])
    n.create_batteries(id="cells", min_p=-20, max_p=20, target_p=15, target_q=4, **at["C"])
    n.create_static_var_compensators(
        id="svc",
        b_min=-1e-3,
        b_max=1e-3,
        regulation_mode="REACTIVE_POWER",
        regulating=True,
        target_q=12,
        target_v=400,
        **at["A"],
    )
    line = {"r": 1, "x": 9, "g": 2e-6, "b": 8e-5, "p0": 30, "q0": 5, **at["C"]}
    behind = {"min_p": 0, "max_p": 90, "target_p": 11, "target_q": 3, "voltage_regulator_on": False}
    n.create_boundary_lines(pd.DataFrame(line, ["abroad"]), pd.DataFrame(behind, ["abroad"]))
    n.update_buses(id="VLLOAD_0", fictitious_p0=7, fictitious_q0=2)
    return n


class TestObjects:
    @pytest.mark.parametrize(
        "name",
        [
            "ieee300",
            "micro_grid_nl_network",
            "four_substations_node_breaker_network",
            "metrix_tutorial_six_buses_network",
        ],
    )
    def test_flows_are_those_of_pypowsybl(self, name):
        assert_same_flows(getattr(pypowsybl.network, f"create_{name}")())

    def test_phase_shifters_and_boundary_lines(self):
        given = pypowsybl.network.create_micro_grid_be_network()
        assert_same_flows(given, compare=[ac_flows_of_both])
        assert "not of a remote one" in warnings_of(as_network(given), Data.AC)
        shunts = given.get_shunt_compensators()
        given.remove_elements(shunts.index[shunts.g != 0].tolist())
        assert_same_flows(given, compare=[dc_flows_of_both])

    def test_switches_batteries_compensators_and_lines_between_voltages(self):
        network = gridbound.from_pypowsybl(given := two_levels(), "mine")
        assert_same_flows(given, network)
        assert network.source.merged_buses == ((Element("bus", "B"), 6, 5),)
        assert network.source.non_load_mva.sum() == pytest.approx(30 + 5j - (15 + 4j) - (11 + 3j))
        assert "mine: these are held at their target_p: battery cells" in network.left_out
        assert network.branches.origin.labels[-1] == "switch open"
        assert not network.branches.in_service[-1]

    def test_it_is_an_instance_and_stays_as_it_was(self):
        given = pypowsybl.network.create_ieee14()
        flows = gridbound.dc_flows(given)
        given.per_unit = True
        assert gridbound.dc_flows(given).equals(flows)
        assert given.per_unit
        assert flows.flow_mw[0] == pytest.approx(147.8386, abs=1e-4)

    def test_open_breakers_take_elements_out_of_service(self):
        given = pypowsybl.network.create_four_substations_node_breaker_network()
        opened = ["S1VL2_GH1_BREAKER", "S1VL2_LD2_BREAKER", "S1VL2_LCC1_BREAKER"]
        given.update_switches(id=opened, open=[True] * 3)
        network = gridbound.from_pypowsybl(given)
        assert len(network.buses.number) == 5
        assert (
            network.generators.origin.listed(*[np.flatnonzero(~network.generators.in_service)] * 2)
            == "generator GH1"
        )
        assert "held at their target_p: HVDC line HVDC1\n" in warnings_of(network)
        assert_same_flows(given, network)

    def test_the_least_permanent_limit_is_the_rating(self):
        given = pypowsybl.network.create_eurostag_tutorial_example1_network()
        assert as_network(given).branches.rating_mw[0] == pytest.approx(3**0.5 * 380 * 0.5)
        given.create_loading_limits(
            element_id="NHV1_NHV2_1",
            side="TWO",
            name="permanent_limit",
            type="ACTIVE_POWER",
            value=250,
            acceptable_duration=-1,
        )
        assert as_network(given).branches.rating_mw[0] == 250

    def test_a_line_without_impedance_has_none(self):
        given = pypowsybl.network.create_ieee14()
        given.update_lines(id="L1-2-1", r=0, x=1e-9)
        assert gridbound.from_pypowsybl(given).branches.x_pu[0] == 0

    def test_a_missing_set_point_stops_only_the_studies_that_read_it(self):
        given = pypowsybl.network.create_ieee14()
        given.set_min_validation_level(pypowsybl.network.ValidationLevel.EQUIPMENT)
        given.update_generators(id="B2-G", target_p=np.nan)
        assert as_network(given).errors(DC_FLOW | Data.OUTPUT_LIMITS) == []
        with pytest.raises(InputError, match="generator B2-G: has no target_p"):
            gridbound.from_pypowsybl(given)


# What becomes of each table of pypowsybl that is not of a type in TAKEN.
USED = """BUS_FROM_BUS_BREAKER_VIEW BOUNDARY_LINE_GENERATION LCC_CONVERTER_STATION
    VSC_CONVERTER_STATION SELECTED_LOADING_LIMITS AREA_VOLTAGE_LEVELS"""
IN_THE_COLUMNS_OF_OTHERS = """LINEAR_SHUNT_COMPENSATOR_SECTION NON_LINEAR_SHUNT_COMPENSATOR_SECTION
    RATIO_TAP_CHANGER RATIO_TAP_CHANGER_STEP PHASE_TAP_CHANGER PHASE_TAP_CHANGER_STEP
    REACTIVE_CAPABILITY_CURVE_POINT MINMAX_REACTIVE_LIMITS INTERNAL_CONNECTION"""
WARNED_OF = """GROUND VOLTAGE_ANGLE_LIMITS DC_LINE DC_NODE DC_GROUND DC_SWITCH
    VOLTAGE_SOURCE_CONVERTER OVERLOAD_MANAGEMENT_SYSTEM"""
# Other views of the same elements, labels, and parts of what is warned of.
IRRELEVANT = """IDENTIFIABLE INJECTION BRANCH TERMINAL SUB_NETWORK ALIAS PROPERTIES AREA_BOUNDARIES
    LOADING_LIMITS DC_BUS DROOP_CURVE_SEGMENT OVERLOAD_MANAGEMENT_SYSTEM_TRIPPING"""


def test_every_type_of_element_is_used_or_warned_of_or_irrelevant():
    known = f"{TAKEN} {USED} {IN_THE_COLUMNS_OF_OTHERS} {WARNED_OF} {IRRELEVANT}".split()
    assert set(pypowsybl.network.ElementType.__members__) - set(known) == set()


def test_what_is_left_out_is_named():
    given = pypowsybl.network.create_ac_dc_bipolar_network()
    given.create_grounds(id="earth", voltage_level_id="vl1", bus_id="b1")
    said = warnings_of(as_network(given), Data.BASIC)
    for named in ("ground earth", "dc line dl3Gn", "dc node dn3n", "voltage source converter conv"):
        assert named in said
