import re
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from public_data import public_file
from synthetic import CASE_TEXT, case_file, numbers_of

from gridbound import InputError, read_matpower
from gridbound.instances.formats.matpower.interpreter import interpret
from gridbound.instances.formats.matpower.nodes import ScriptError
from gridbound.instances.network.costs import PiecewiseCost, PolynomialCost


def test_the_conventions_of_the_format(tmp_path):
    network = read_matpower(
        case_file(
            tmp_path,
            ("35 1 90", "35 1 50/3"),
            ("1 200 0;", "1 Inf -Inf;"),
            ("50 0 0 0 0 1 -360 360", "50 0 0 0.95 2 0 -30 0"),
            ("100 0 0 0 0 1 -360 360", "100 0 0 0 0 1 0 0"),
            ("2 0 0 2 10 0;", "2 0 0 3 0.5 10 7 0;"),
            ("2 0 0 2 30 0;", "1 0 0 2 0 0 10 300;"),
        )
    )
    units, lines = network.generators, network.branches
    assert network.buses.load_mw.tolist() == [0, 0, 50 / 3]
    assert (units.min_mw[0], units.max_mw[0]) == (-np.inf, np.inf)
    assert units.costs == (PolynomialCost((7, 10, 0.5)), PiecewiseCost(((0, 0), (10, 300))))
    assert lines.rating_mw.tolist() == [np.inf, 50, 100]
    assert lines.tap.tolist() == [1, 0.95, 1]
    assert lines.in_service.tolist() == [True, False, True]
    assert lines.min_angle_deg.tolist() == [-np.inf, -30, -np.inf]
    assert lines.max_angle_deg.tolist() == [np.inf, 0, np.inf]


def test_unit_conversions_after_the_tables(tmp_path):
    tail = """
        [PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, ...
            VA, BASE_KV] = idx_bus;
        [F_BUS, T_BUS, BR_R, BR_X] = idx_brch;
        ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;
        if 0
            mpc.bus(:, PD) = 0;
        end
    """
    network = read_matpower(case_file(tmp_path, tail=tail))
    assert network.branches.x_pu == pytest.approx(0.1 / 529)
    assert network.buses.load_mw[2] == pytest.approx(0.09)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[1 -2]", [[1, -2]]),
        ("[1 - 2]", [[-1]]),
        ("[1-2, 3]", [[-1, 3]]),
        ("-2^2", [[-4]]),
        ("2^3^2", [[64]]),
        ("2^-1", [[0.5]]),
        ("8/2*2", [[8]]),
        ("[1 2]'", [[1], [2]]),
        ("1:2:6", [[1, 3, 5]]),
        ("[1 2; 3 4] .* [10 100]", [[10, 200], [30, 400]]),
        ("find([0 5 7] > 1)", [[2, 3]]),
        ("[1 ... more\n 2]", [[1, 2]]),
    ],
)
def test_arithmetic_is_matlabs(expression, expected):
    assert interpret(f"mpc.x = {expression};")["x"].value.tolist() == expected


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.bus(:, 3) = rand(3, 1);",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "eval('mpc.baseMVA = 1');",
        "mpc.bus(4, 3) = 1;",
        "mpc.bus(2, :) = [];",
        "mpc.bus(:, PD) = 0;",
        "mpc.bus(:, 3) = sqrt(-1);",
        "x = zeros(1e6, 1e6);",
        "x = " + "(" * 5000,
    ],
    ids=lambda statement: statement[:30],
)
def test_a_statement_that_cannot_be_applied_is_refused_by_line(tmp_path, statement):
    with pytest.raises(InputError, match=r"triangle\.m, line 22: "):
        read_matpower(case_file(tmp_path, tail=statement))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("20 35 0.01", "20 36 0.01", "line 16: mpc.branch row 3: unknown to bus 36"),
        ("20 2  0", "10 2  0", "line 6: mpc.bus row 2: bus 10 is listed twice"),
        ("35 1 90", "35 1 NaN", "line 7: mpc.bus row 3: PD is NaN"),
        ("35 1 90", "35 7 90", "BUS_TYPE is 7, not a whole number from 1 to 4"),
        ("35 1 90 9", "35 1 90", "line 7: this row has 12 values, but the first (line 5) has 13"),
        ("1 200 0;", "1 200 300;", "mpc.gen row 1: the minimum output 300 MW is above"),
        ("    2 0 0 2 30 0;\n", "", "mpc.gencost has 1 rows for 2 generators"),
        ("2 0 0 2 30", "2 0 0 3 30", "mpc.gencost row 2: NCOST asks for 3 values"),
        ("1 200 0;", "1 Inf Inf;", "mpc.gen row 1: the outputs inf to inf MW hold no number"),
        ("mpc.baseMVA = 100;", "", "it sets no mpc.baseMVA"),
    ],
)
def test_bad_data_is_named_by_row_and_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_matpower(case_file(tmp_path, (old, new)))


def test_what_is_left_out_is_named(tmp_path):
    tail = "mpc.dcline = [10 35 1];\nmpc.storage = [35 1];\nmpc.bus_name = {'a % b'; 'c]'; 'd'};"
    dc_line, storage = read_matpower(case_file(tmp_path, tail=tail)).left_out
    assert dc_line.endswith("line 22: mpc.dcline (DC lines) is left out")
    assert storage.endswith("line 23: mpc.storage (storage) is left out")


def test_comments_hide_statements(tmp_path):
    tail = "% mpc.baseMVA = 1;\n%{\nmpc.baseMVA = 2;\n%}\nreturn\nmpc.baseMVA = 3;"
    assert read_matpower(case_file(tmp_path, tail=tail)).base_mva == 100


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_however_the_file_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "saved.m"
    path.write_bytes((CASE_TEXT + "% Liège\n").replace("\n", newline).encode(encoding))
    assert numbers_of(read_matpower(path)) == numbers_of(read_matpower(case_file(tmp_path)))


def test_a_file_cut_off_inside_a_table_is_refused():
    for table in re.finditer(r"\[[^]]*", CASE_TEXT):
        for end in range(table.start() + 1, table.end()):
            with pytest.raises(ScriptError):
                interpret(CASE_TEXT[:end])


@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=1, max_size=4),
    gap=st.sampled_from([" ", "\t", ",", " , "]),
    row_end=st.sampled_from([";", "\n", ";\n", "; % remark ] \n\n"]),
)
def test_any_table_reads_back_exactly(rows, gap, row_end):
    text = row_end.join(gap.join(map(repr, row)) for row in rows)
    assert interpret(f"mpc.x = [{text}];")["x"].value.tolist() == list(map(list, rows))


def test_a_copy_of_a_table_is_its_own():
    fields = interpret("mpc.a = [1 2]; mpc.b = mpc.a'; mpc.c = mpc.a; mpc.a(1, 1) = 5;")
    assert [fields[name].value.flat[0] for name in "abc"] == [5, 1, 1]


def test_endless_arithmetic_is_refused(monkeypatch):
    monkeypatch.setattr("gridbound.instances.formats.matpower.interpreter.MAX_WORK", 10_000)
    with pytest.raises(ScriptError, match="computes more than the limit"):
        interpret("x = ones(30, 30);" + "x = x + 1;" * 10)


SCRIPT = CASE_TEXT + "define_constants;\nif 1\nmpc.bus(:, [PD QD]) = 2^-1 * ones(3, 2);\nend\n"
TOKENS = re.findall(r"\w+|\s+|.", SCRIPT)
ODD = "Inf NaN 1e308 0 -1 [] {} '' : end ' ( ) [ ] ; , ... %{ mpc 1:1e9 system('ls') \\ @ . = ~"


@settings(max_examples=max(400, settings().max_examples))
@given(
    st.dictionaries(st.integers(0, len(TOKENS)), st.sampled_from(["", *ODD.split()]), max_size=4)
)
def test_any_damage_gives_a_network_or_an_input_error(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "fuzzed.m"
    path.write_text("".join(changes.get(at, token) for at, token in enumerate(TOKENS)))
    with suppress(InputError):
        assert np.isfinite(read_matpower(path).buses.load_mw).all()


def test_powermodels_files_with_extras():
    network = read_matpower(public_file("powermodels/case5_tnep.m"))
    assert len(network.new_branches.x_pu) == len(network.new_branch_cost) == 3
    assert "DC lines" in read_matpower(public_file("powermodels/case5_dc.m")).left_out[0]
    assert read_matpower(public_file("powermodels/case7_tplgy.m")).isolated_parts()
