import pytest
from synthetic import case_file, solve, two_bus_study

import gridbound

BUSES = "bus,load_mw,gen_max_mw,gen_fixed_mw\n1,0,200,40\n2,150,0,\n3,0,150,110\n"
CORRIDORS = "from,to,n_existing,x_pu,limit_mw,cost_per_circuit\n1,2,2,0.1,50,10\n2,3,0,0.1,40,12\n"


@pytest.fixture
def study(tmp_path):
    def study(*edits, **keys):
        for name, text in (("buses", BUSES), ("corridors", CORRIDORS)):
            for old, new in edits:
                text = text.replace(old, new)
            (tmp_path / f"{name}.csv").write_text(text)
        path = tmp_path / "study.toml"
        path.write_text('buses = "buses.csv"\ncorridors = "corridors.csv"\n')
        return gridbound.solve("plan", path, method="exact", settings=keys, workers=1)

    return study


def test_redispatch_needs_less_than_fixed_generation(study):
    free, fixed = (study(max_new_circuits=3, generation=g) for g in ("redispatched", "fixed"))
    assert (free.status, free.objective, free.warnings) == ("optimal", 10, ())
    assert [[*row.values()][:4] for row in fixed.solution["build"]] == [[2, 3, 1, 2]] * 3


def test_the_default_number_of_new_circuits_is_not_silent(study):
    result = study(generation="fixed")
    assert result.status == "infeasible"
    assert "2 new circuits at most" in result.warnings[0]


def test_the_same_tables_serve_the_full_problem(study):
    assert study(max_new_circuits=3, outages="single").objective == 20
    assert study(max_new_circuits=3, classic=False).objective == pytest.approx(20 + 0.2 * 40)


def test_classic_is_a_setting_of_any_study():
    assert solve("plan", two_bus_study(classic=True, load_scale=2)).objective == 10


@pytest.mark.parametrize(
    ("edit", "keys", "message"),
    [
        (("2,3,0", "2,9,0"), {}, "corridors.csv, line 3: corridors row 2: unknown to bus 9"),
        (("1,2,2,0.1", "1,2,2,0"), {}, "line 2: corridors row 1: the reactance is 0"),
        (("1,2,2,", "1,2,1.5,"), {}, "line 2: corridors row 1: n_existing"),
        (("150,110", "150,100"), {"generation": "fixed"}, "sum to 140 MW.*to 150 MW"),
        (("gen_fixed_mw", "gen_fix_mw"), {}, "the nearest is 'gen_fixed_mw'"),
        (("", ""), {"candidates": []}, "'candidates' cannot stand beside 'corridors'"),
        (("", ""), {"generation": "fixed", "wind_farms": [{"bus": 1, "capacity_mw": 1}]}, "wind"),
    ],
)
def test_bad_tables_are_named(study, edit, keys, message):
    with pytest.raises(gridbound.InputError, match=message):
        study(edit, **keys)


def test_the_reference_unit_makes_fixed_outputs_meet_the_load(tmp_path):
    """Bus 10 must then send 80 MW, which puts 56.7 MW on a line of 50."""
    path = case_file(tmp_path, ("10 0 0 50", "10 85 0 50"), ("20 0 0 50", "20 10 0 50"))
    keys = {"classic": True, "circuit_cost": {"fixed": 1, "per_pu_reactance": 0}}
    assert gridbound.solve("plan", path, settings=keys).objective == 0
    fixed = gridbound.solve("plan", path, settings=keys | {"generation": "fixed"})
    assert (fixed.status, fixed.objective) == ("optimal", 1)
    assert "sum to 95 MW" in fixed.warnings[0]
