from math import hypot

import pytest
from quakes import branch, case_of, only, quake
from synthetic import case_file

import gridbound
from gridbound import InputError
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.quake.fragility import Fixed, Insulator, Lognormal
from gridbound.instances.quake.hazard import attenuation_g
from gridbound.instances.quake.quake_file import read_quake_case

SOURCE, LOAD = {"site": 1, "source_mw": 50}, {"site": 2, "load_mw": 10}
BASE = {"sites": [SOURCE, LOAD], "branches": [branch(1, 2)], "pga_g": 0.5}
BUS = {"site": 2, "component": "bar", "kind": "bus", "branch": 1, "load_share": 1}
MANY = [{"name": number, "cost": 1, "circuits": 1} for number in range(12)]
REBUILT = {"name": "a", "sites": 2, "scheme": "four-ties"}
HAZUS = """\
ID,Incomplete,Demand-Type,Demand-Unit,LS1-Family,LS1-Theta_0,LS1-Theta_1,LS2-Family,LS2-Theta_0,LS2-Theta_1
GOOD,0.0,Peak Ground Acceleration,g,lognormal,0.2,0.6,lognormal,0.5,0.4
SPEED,0,Peak Ground Velocity,inps,lognormal,20,0.6,,,
METRIC,0,Peak Ground Acceleration,mps2,lognormal,2,0.6,,,
NORMAL,0,Peak Ground Acceleration,g,normal,0.2,0.6,,,
DRAFT,1,Peak Ground Acceleration,g,lognormal,0.2,0.6,,,
BLANK,0,Peak Ground Acceleration,g,lognormal,0.2,,,,
"""


def test_the_attenuation_gives_the_published_figure():
    assert attenuation_g(5, 10) == pytest.approx(0.155, abs=5e-4)


@pytest.mark.parametrize(
    ("centre", "place", "distance_km"),
    [
        ({"x_km": 1, "y_km": 2}, {"x_km": 4, "y_km": 6}, 5),
        ({"latitude": 43, "longitude": 144}, {"latitude": 44, "longitude": 144}, 111.195),
        ({"latitude": 60, "longitude": 179.9}, {"latitude": 60, "longitude": -179.9}, 11.12),
    ],
)
def test_an_earthquake_shakes_by_distance(centre, place, distance_km):
    keys = {"earthquake": {"magnitude": 7, "depth_km": 12, **centre}, "pga_g": None}
    keys["sites"] = [SOURCE | {"scheme": "none"}, LOAD | place]
    pga_g = case_of(BASE | keys).threat.hazard.pga_g[1]
    assert pga_g == pytest.approx(attenuation_g(7, hypot(distance_km, 12)), rel=1e-4)


def test_shaking_that_is_set_replaces_the_files():
    hazard = read_quake_case(StudyFile("kushiro_synthetic", {"pga_g": 0.6})).threat.hazard
    assert (set(hazard.pga_g), hazard.scatter) == ({0.6}, 0.21)


def test_the_most_specific_curve_holds():
    rows = [
        {"kind": "equipment", "probability": 0.1},
        {"kind": "Breaker", "probability": 0.2},
        {"kind": "bus", "sites": 2, "median_g": 1, "beta": 0.5},
        {
            "kind": "breaker",
            "sites": "2",
            "component": "transformer 1 breaker",
            "curve": "insulator",
        },
    ]
    case = case_of(BASE | {"fragility": rows})
    found = {c.name: case.threat.fragility.of_component(2, c) for c in case.system.layouts[1]}
    names = "transformer 1", "transformer 2 breaker", "bus A", "transformer 1 breaker"
    assert [found[each] for each in names] == [
        Fixed(0.1),
        Fixed(0.2),
        Lognormal(1, 0.5),
        Insulator(),
    ]


def test_tables_in_files_give_the_same_study(tmp_path):
    tables = {
        "sites": "Site;Load (MW);Source (MW);Scheme\n1;0;50,5;Double-Bus\n2;10;;\n",
        "branches": "from,to,rating_mw\n1,2,8\n",
        "shaking": "site,PGA (g)\n2,0.4\n1,0.3\n",
        "components": "site,component,kind,joins,branch,load_share\n2,1,bus,2/3,,\n"
        "2,2,disconnector,,1,\n2,3,transformer,,,1\n",
        "fragility": "kind,sites,curve,limit_state\ntransformer,1/2,GOOD,2\n",
        "curves": HAZUS,
    }
    for name, text in tables.items():
        (tmp_path / f"{name}.csv").write_text(text)
    (tmp_path / "study.toml").write_text("".join(f'{name} = "{name}.csv"\n' for name in tables))
    case = read_quake_case(StudyFile(tmp_path / "study.toml"))
    (source, _), (bus, _, transformer) = case.system.sites, case.system.layouts[1]
    assert (source.source_mw, source.scheme, bus.joins) == (50.5, "double-bus", ("2", "3"))
    assert case.threat.hazard.pga_g.tolist() == [0.3, 0.4]
    assert case.threat.fragility.of_component(2, transformer) == Lognormal(0.5, 0.4)


@pytest.mark.parametrize(
    ("curve", "state", "message"),
    [
        ("GOD", 1, "has no 'GOD'; the nearest is 'GOOD'"),
        ("GOOD", 3, "has no limit state 3"),
        ("SPEED", 1, "line 3: demand_type is 'Peak Ground Velocity'"),
        ("METRIC", 1, "line 4: demand_unit is 'mps2'"),
        ("NORMAL", 1, "line 5: ls1_family is 'normal'"),
        ("DRAFT", 1, "line 6: incomplete is '1'"),
        ("BLANK", 1, "line 7.*theta_1' is missing"),
    ],
)
def test_a_curve_that_does_not_fit_is_refused(tmp_path, curve, state, message):
    (tmp_path / "curves.csv").write_text(HAZUS)
    row = {"kind": "substation", "curve": curve, "limit_state": state}
    with pytest.raises(InputError, match=message):
        case_of(BASE | {"curves": tmp_path / "curves.csv", "fragility": [row]})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sites": [SOURCE, LOAD, LOAD]}, "sites row 3: site 2 is listed twice"),
        ({"sites": [SOURCE, {"site": 2}]}, "no site has load"),
        ({"sites": [{"site": 1}, LOAD]}, "no site has a source"),
        ({"sites": [SOURCE, LOAD | {"transformer_share": 0.4}]}, "row 2: 2 transformers that"),
        ({"branches": [branch(1, 3)]}, "branches row 1: there is no site 3"),
        ({"branches": [branch(2, 2)]}, "joins site 2 to itself"),
        ({"planted": {}}, "'sites' cannot stand beside 'planted'"),
        ({"scheme": "ring"}, "should be 'single-bus'"),
        ({"pga_g": None}, "give the shaking"),
        ({"pga_g": 350}, "less than or equal to 5"),
        ({"pga_g": True}, "give a number"),
        ({"shaking": []}, "not both"),
        ({"pga_g": None, "shaking": [{"site": 2, "pga_g": 1}]}, "no row for site 1"),
        ({"pga_g": None, "earthquake": {"magnitude": 7, "x_km": 0}}, "needs either x_km and y_km"),
        ({"pga_g": None, "earthquake": {"magnitude": 7, "x_km": 0, "y_km": 0}}, "site 2 needs"),
        ({"fragility": [{"kind": "bus"}]}, "row 1: give one of"),
        ({"fragility": [{"kind": "tap"}]}, "row 1: kind = 'tap'.*'transformer', 'equipment' or"),
        ({"fragility": [{"kind": "bus", "median_g": 1}]}, "give one of"),
        ({"fragility": [{"kind": "bus", "probability": 0, "lost_share": 0.5}]}, "only a whole"),
        ({"fragility": [{"kind": "bus", "curve": "X", "limit_state": 1}]}, "the key 'curves'"),
        ({"fragility": only(*only())}, "row 2: an earlier row"),
        ({"fragility": [{"kind": "bus", "sites": 5, "probability": 0}]}, "site 5 does not exist"),
        ({"fragility": [{"kind": "bus", "component": "A", "probability": 0}]}, "is 'bus A'"),
        ({"components": [BUS | {"site": 4}]}, "there is no site 4"),
        ({"components": [BUS, BUS]}, "row 2: site 2 has two components"),
        ({"components": [BUS | {"joins": "baz"}]}, "no component 'baz'; the nearest is 'bar'"),
        ({"components": [BUS | {"kind": "breaker"}]}, "has no bus"),
        ({"components": [BUS | {"branch": 2}]}, "branch 2 does not end at site 2"),
        ({"components": [BUS | {"branch": None}]}, "no component whose 'branch' is 1"),
        ({"components": [BUS | {"load_share": 0.5}]}, "load_share of 0.5 in all"),
        ({"components": [BUS, BUS | {"component": "x"}]}, "row 2: nothing joins 'x'"),
        ({"countermeasures": [{"name": "a"}]}, "it changes nothing"),
        ({"countermeasures": [{"name": "a", "circuits": 1}] * 2}, "row 2: the name 'a' is taken"),
        ({"countermeasures": [{"name": "a", "sites": 2, "circuits": 1}]}, "name its 'branches'"),
        ({"countermeasures": [{"name": "a", "branches": 7, "circuits": 1}]}, "no branch 7"),
        ({"components": [BUS], "countermeasures": [REBUILT]}, "no template"),
        ({"countermeasures": [{"name": "a", "scheme": "none"}]}, "cannot take"),
        ({"budget": 1, "retrofits": [{"name": "a", "circuits": 1}]}, "'cost' is missing"),
        ({"budget": 0.5}, "buys no retrofit"),
    ],
)
def test_bad_input_names_its_cause(keys, message):
    with pytest.raises(InputError, match=message):
        case_of(BASE | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"intact": True}, "an intact network ignores 'pga_g'"),
        ({"branches": []}, "no line leads from a source to site 2"),
        ({"sites": [SOURCE | {"source_mw": 4}, LOAD]}, "the sources have 4 MW for 10 MW"),
        ({"circuits": 1, "branches": [branch(1, 2, circuits=2)]}, "keep their own circuits"),
        ({"retrofits": [{"name": "a", "cost": 1, "circuits": 1}]}, "retrofits are left out"),
        ({"budget": 1, "retrofit_trials": 20}, "placeholder cost"),
        ({"budget": 1, "retrofit_trials": 20, "retrofits": MANY}, "only 9 of the 12 retrofits"),
    ],
)
def test_what_is_assumed_or_left_out_is_said(keys, message):
    result = quake(BASE | keys, max_evaluations=10)
    assert result.has_answer
    assert message in "".join(result.warnings)


def test_a_matpower_case_gets_template_substations(tmp_path):
    path = case_file(tmp_path, ("20 2  0", "20 2 -5"), ("1 100 1 200 0;\n];", "1 100 1 0 0;\n];"))
    changes = {"pga_g": 0.6, "branches": [{"branch": 2, "circuits": 1}]}
    file = StudyFile(path, changes | {"sites": [{"site": 35, "scheme": "four-ties"}]})
    system = read_quake_case(file).system
    assert [(site.load_mw, site.source_mw) for site in system.sites] == [(0, 200), (0, 0), (90, 0)]
    assert [(line.rating_mw, line.circuits) for line in system.lines[1:]] == [(50, 1), (100, 2)]
    assert list(map(len, system.layouts)) == [
        1 + 3 * 3 + 2 * 4,
        1 + 4 * 3,
        4 + 4 * 3 + 3 * 4 + 2 * 5,
    ]
    assert "a negative load counts as none, at buses 20" in file.warnings[0]
    assert gridbound.solve("quake", path, settings=changes, max_evaluations=50).status == "optimal"
