"""Each input of each PyPSA component is used, warned of, or irrelevant for a stated reason."""

from copy import deepcopy

import numpy as np
import pypsa
import pytest
from synthetic import numbers_of

import gridbound

pytestmark = pytest.mark.filterwarnings("ignore")
pypsa.options.general.allow_network_requests = False

# By component and element of the network below: a value of each attribute that changes the Network.
USED = {
    ("Bus", "a"): {"v_nom": 230, "x": 3, "y": 3, "carrier": "DC", "v_mag_pu_set": 1.02}
    | {"v_mag_pu_min": 0.93, "v_mag_pu_max": 1.07},
    ("Generator", "plain"): {"bus": "c", "control": "PV", "p_nom": 70, "p_min_pu": 0.1}
    | {"p_max_pu": 0.9, "p_set": 0, "q_set": 4, "sign": -1, "marginal_cost": 7}
    | {"marginal_cost_quadratic": 0.1},
    ("Generator", "extendable"): {"p_nom_set": 33},
    ("Generator", "committable"): {"stand_by_cost": 5},
    ("Load", "plain"): {"bus": "a", "p_set": 3, "q_set": 3, "sign": 1, "active": False},
    ("ShuntImpedance", "plain"): {"bus": "a", "g": 3e-5, "b": 3e-5, "sign": 1, "active": False},
    ("Line", "plain"): {"bus0": "c", "bus1": "c", "x": 3, "r": 3, "g": 1e-5, "b": 1e-5}
    | {"s_nom": 7, "s_max_pu": 0.5, "type": "own"},
    ("Line", "typed"): {"length": 7, "num_parallel": 2},
    ("Line", "extendable"): {"s_nom_set": 33},
    ("LineType", "own"): {"f_nom": 60, "r_per_length": 1, "x_per_length": 1, "c_per_length": 1},
    ("Transformer", "plain"): {"bus0": "b", "bus1": "b", "x": 0.2, "r": 0.02, "g": 0.01, "b": 0.03}
    | {"s_nom": 7, "s_max_pu": 0.5, "type": "own", "model": "pi", "tap_ratio": 0.9}
    | {"tap_side": 1, "phase_shift": 4},
    ("Transformer", "typed"): {"num_parallel": 2, "tap_position": 3},
    ("Transformer", "extendable"): {"s_nom_set": 33},
    ("TransformerType", "own"): {"s_nom": 7, "vsc": 7, "vscr": 1, "pfe": 9, "i0": 3}
    | {"phase_shift": 4, "tap_side": 1, "tap_neutral": 2, "tap_step": 3},
    ("Link", "plain"): {"bus0": "c", "bus1": "c", "efficiency": 0.5, "p_set": 3},
    ("StorageUnit", "plain"): {"bus": "c", "p_set": 3, "q_set": 3, "sign": -1},
    ("Store", "plain"): {"bus": "c", "p_set": 3, "q_set": 3, "sign": -1},
}
for kind in ("Generator", "Line", "Transformer", "Link", "StorageUnit", "Store"):
    USED[kind, "plain"] |= {"active": False, "build_year": 2031, "lifetime": 5}

CAPITAL = {"capital_cost": 1, "overnight_cost": 1, "fom_cost": 1}
ANGLES = {"v_ang_min": -9, "v_ang_max": 9}
# A value of each attribute that gives a new warning, which names the element.
WARNED = {
    ("Generator", "plain"): {"p_nom_extendable": True, "committable": True, "e_sum_min": 1}
    | {"e_sum_max": 1, "ramp_limit_up": 0.1, "ramp_limit_down": 0.1, "ramp_limit_start_up": 0.1}
    | {"ramp_limit_shut_down": 0.1},
    ("Generator", "extendable"): CAPITAL,
    ("Line", "plain"): {"s_nom_extendable": True} | ANGLES,
    ("Line", "extendable"): CAPITAL,
    ("Transformer", "plain"): {"s_nom_extendable": True} | ANGLES,
    ("Transformer", "extendable"): CAPITAL,
}
# Every active element of these is warned of, which covers each attribute that is not used.
WARNED_WHOLE = ("Link", "StorageUnit", "Store", "Process", "GlobalConstraint")

IRRELEVANT = {
    "it is a label": {
        "Bus": "type unit location",
        "Generator": "type",
        "Load": "type carrier",
        "Line": "carrier",
        "Carrier": "color nice_name",
        "LineType": "mounting cross_section references",
        "TransformerType": "references",
        "Shape": "geometry component idx type",
    },
    "neither optimize nor a power flow reads it": {
        "Generator": "weight",
        "Line": "terrain_factor",
        "LineType": "i_nom",
        "TransformerType": "f_nom v_nom_0 v_nom_1 tap_min tap_max",
    },
    "it acts only on an extendable element, which is warned of": {
        "Generator": "p_nom_mod p_nom_min p_nom_max discount_rate",
        "Line": "s_nom_mod s_nom_min s_nom_max discount_rate",
        "Transformer": "s_nom_mod s_nom_min s_nom_max discount_rate",
        "Carrier": "max_growth max_relative_growth",
    },
    "it acts only with commitment or a ramp limit, which are warned of": {
        "Generator": "start_up_cost shut_down_cost min_up_time min_down_time up_time_before "
        "down_time_before p_init",
    },
    "it acts only through a global constraint, which is warned of": {
        "Generator": "carrier efficiency",
        "Carrier": "co2_emissions",
    },
}


def synthetic_network():
    """Synthetic: an element of each kind, in an investment period."""
    n = pypsa.Network()
    n.investment_periods = [2030]
    n.add("Carrier", "plain")
    n.add("Bus", ["a", "b", "c", "d"], v_nom=[220, 220, 220, 110])
    n.add("LineType", "own", r_per_length=0.1, x_per_length=0.3, c_per_length=9)
    n.add("TransformerType", "own", s_nom=90, vsc=12, vscr=0.3, pfe=50, i0=0.1, tap_step=1)
    names, extendable = ["plain", "typed", "extendable"], [False, False, True]
    branches = {"bus0": "a", "s_nom": 90, "type": ["", "own", ""], "s_nom_extendable": extendable}
    n.add("Line", names, bus1=["b", "c", "b"], x=9, r=1, length=50, **branches)
    taps = {"tap_ratio": 1.03, "tap_position": 1}
    n.add("Transformer", names, bus1="d", x=0.1, r=0.01, b=-0.02, **taps, **branches)
    units = {"p_nom": 80, "marginal_cost": [10, 20, 30, 40]}
    units |= {"p_nom_extendable": [0, 0, 1, 0], "committable": [0, 0, 0, 1]}
    n.add("Generator", ["first", "plain", "extendable", "committable"], bus=list("abcc"), **units)
    n.add("Load", "plain", bus="d", p_set=100)
    n.add("ShuntImpedance", "plain", bus="d", g=1e-5, b=1e-5)
    n.add("Link", "plain", bus0="a", bus1="b", p_set=5)
    for kind in ("StorageUnit", "Store"):
        n.add(kind, "plain", bus="b", p_set=2)
    return n


@pytest.fixture(scope="module")
def base():
    return synthetic_network()


def inputs_of(component):
    status = component.defaults.status.str.strip()
    return set(status.index[status != "Output"]) - {"name"}


def cases(table):
    """Each case whose attribute this version of PyPSA has."""
    known = pypsa.Network().c
    return [
        pytest.param(kind, name, key, value, id=f"{kind}.{key}")
        for (kind, name), values in table.items()
        for key, value in values.items()
        if key in inputs_of(known[kind])
    ]


def read_with(n, kind, name, key, value):
    component = n.c[kind]
    original, component.static = component.static, component.static.copy()
    component.static.loc[name, key] = value
    try:
        return gridbound.from_pypsa(n)
    finally:
        component.static = original


def content_of(network):
    shunts = network.source.branch_shunt_pu
    return numbers_of(network), np.asarray(shunts).tolist(), network.source.positions.tolist()


@pytest.fixture(scope="module")
def unchanged(base):
    return gridbound.from_pypsa(base)


def test_every_input_is_in_one_class():
    for component in pypsa.Network().c.values():
        classed = [
            key
            for (kind, _), values in (*USED.items(), *WARNED.items())
            for key in values
            if kind == component.name
        ]
        classed += " ".join(each.get(component.name, "") for each in IRRELEVANT.values()).split()
        assert len(classed) == len(set(classed))
        if component.name not in WARNED_WHOLE:
            assert inputs_of(component) - set(classed) == set(), component.name


@pytest.mark.parametrize(("kind", "name", "key", "value"), cases(USED))
def test_what_is_used_changes_the_network(base, unchanged, kind, name, key, value):
    assert content_of(read_with(base, kind, name, key, value)) != content_of(unchanged)


@pytest.mark.parametrize(("kind", "name", "key", "value"), cases(WARNED))
def test_what_is_warned_of_names_its_element(base, unchanged, kind, name, key, value):
    added = set(read_with(base, kind, name, key, value).left_out) - set(unchanged.left_out)
    assert any(f"{kind} {name}" in each for each in added)


@pytest.mark.parametrize("kind", WARNED_WHOLE)
def test_each_element_of_a_component_that_no_study_models_is_named(base, kind):
    n = deepcopy(base)
    if kind not in n.all_components:
        pytest.skip("this version of PyPSA has no such component")
    ports = inputs_of(n.c[kind]) & {"bus", "bus0", "bus1"}
    n.add(kind, "odd", **dict.fromkeys(ports, "a"))
    assert any(each.endswith("odd") for each in gridbound.from_pypsa(n).left_out)


def test_no_warning_names_an_inactive_generator_link_or_store(base):
    n = deepcopy(base)
    n.add("Generator", "odd", bus="a", active=False, **WARNED["Generator", "plain"])
    n.add("Link", "odd", bus0="a", bus1="b", active=False)
    n.add("Store", "odd", bus="a", build_year=2031)
    assert gridbound.from_pypsa(n).left_out == gridbound.from_pypsa(base).left_out


def test_what_is_irrelevant_changes_neither_our_network_nor_its_optimum():
    n = synthetic_network()
    n.remove("Generator", ["extendable", "committable"])
    for kind in ("Line", "Transformer"):
        n.remove(kind, "extendable")
    for kind in ("Link", "StorageUnit", "Store", "ShuntImpedance"):
        n.remove(kind, "plain")
    before = gridbound.from_pypsa(n)
    for kinds in IRRELEVANT.values():
        for kind, keys in kinds.items():
            static = n.c[kind].static
            for key in inputs_of(n.c[kind]) & set(keys.split()):
                static[key] = 3 if static[key].dtype.kind in "if" else "plain"
    after = gridbound.from_pypsa(n)
    assert (content_of(after), after.left_out) == (content_of(before), before.left_out)
    n.optimize(multi_investment_periods=True, log_to_console=False)
    assert gridbound.solve("dispatch", after).objective == pytest.approx(n.objective)
