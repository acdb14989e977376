"""Each input of each PyPSA component is used, warned of, or irrelevant for a stated reason.

That holds for a study of one snapshot, and for a dispatch over hours.
"""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa
import pytest
from synthetic import numbers_of

import gridbound
from gridbound.instances.formats.pypsa.stored import Stored
from gridbound.studies import digest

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
# Every active element of these is warned of, which covers each attribute that is not used. A
# dispatch takes the first three, as the tables further down say.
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
    "it acts only with commitment or a ramp limit, which are warned of or dispatched": {
        "Generator": "start_up_cost shut_down_cost min_up_time min_down_time up_time_before "
        "down_time_before p_init",
    },
    "it acts only through a global constraint, which is warned of": {
        "Generator": "carrier efficiency",
        "Carrier": "co2_emissions",
    },
}

# What a dispatch uses besides: a value that changes the Operation.
COSTS = {"marginal_cost": 7, "marginal_cost_quadratic": 0.1}
RAMPS = {"ramp_limit_up": 0.1, "ramp_limit_down": 0.1}
SWITCHING = {"ramp_limit_start_up": 0.1, "ramp_limit_shut_down": 0.1}
RANGE = {"p_nom": 70, "p_min_pu": -0.5, "p_max_pu": 0.9}
STORED = {"standing_loss": 0.1, "marginal_cost_storage": 1, "p_set": 3, "sign": 2} | COSTS
DISPATCHED = {
    ("Generator", "plain"): RAMPS | SWITCHING,
    ("Generator", "ramped"): {"p_init": 5, "up_time_before": 0},
    ("Link", "free"): {"bus0": "c", "bus1": "c", "efficiency": 0.5, "p_set": 3}
    | (RANGE | COSTS | RAMPS | SWITCHING),
    ("Link", "ramped"): {"p_init": 5, "up_time_before": 0},
    ("Link", "extendable"): {"p_nom_set": 33},
    ("Link", "committable"): {"stand_by_cost": 5},
    ("StorageUnit", "free"): {"bus": "c", "p_dispatch_set": 1, "p_store_set": 1, "max_hours": 2}
    | {"efficiency_store": 0.5, "efficiency_dispatch": 0.5, "inflow": 1, "spill_cost": 1}
    | {"state_of_charge_initial": 1, "state_of_charge_set": 1, "cyclic_state_of_charge": True}
    | {"cyclic_state_of_charge_per_period": True}
    | (RANGE | STORED),
    ("StorageUnit", "cyclic"): {"state_of_charge_initial_per_period": True},
    ("StorageUnit", "extendable"): {"p_nom_set": 33},
    ("Store", "free"): {"bus": "c", "e_nom": 70, "e_min_pu": 0.1, "e_max_pu": 0.9, "e_set": 1}
    | {"e_initial": 1, "e_cyclic": True, "e_cyclic_per_period": True}
    | STORED,
    ("Store", "cyclic"): {"e_initial_per_period": True},
    ("Store", "extendable"): {"e_nom_set": 33},
}
WARNED_IN_DISPATCH = {
    ("Generator", "plain"): {"committable": True, "e_sum_min": 1, "e_sum_max": 1},
    ("Link", "free"): {"p_nom_extendable": True, "committable": True, "delay": 1},
    ("StorageUnit", "free"): {"p_nom_extendable": True},
    ("Store", "free"): {"e_nom_extendable": True},
}
DEVICES = WARNED_WHOLE[:3]
for kind in DEVICES:
    DISPATCHED[kind, "free"] |= {"active": False, "build_year": 2031, "lifetime": 5}
    WARNED_IN_DISPATCH[kind, "extendable"] = CAPITAL
IRRELEVANT_IN_DISPATCH = {
    "it is a label, or optimize does not read it": {
        "Link": "type carrier length terrain_factor",
        "StorageUnit": "type carrier control q_set",
        "Store": "type carrier q_set",
    },
    "it acts only on an extendable element, which is warned of": {
        "Link": "p_nom_mod p_nom_min p_nom_max discount_rate",
        "StorageUnit": "p_nom_mod p_nom_min p_nom_max discount_rate",
        "Store": "e_nom_mod e_nom_min e_nom_max discount_rate",
    },
    "it acts only with commitment or a delay, which are warned of": {
        "Link": "start_up_cost shut_down_cost min_up_time min_down_time down_time_before "
        "cyclic_delay",
    },
}
# The time series that only an AC power flow or a global constraint reads.
UNREAD_SERIES = {"q_set", "v_mag_pu_set", ("Generator", "efficiency")}


def synthetic_network(snapshots=("now",)):
    """Synthetic: an element of each kind, in an investment period."""
    n = pypsa.Network()
    n.set_snapshots(snapshots)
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
    # PyPSA 1.0 adds the further ports of a link in any network to the defaults of all.
    return set(status.index[status != "Output"]) - {"name", "bus2", "efficiency2"}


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


class TestDispatchOverHours:
    @pytest.fixture(scope="class")
    def n(self):
        n = synthetic_network(["early", "late"])
        n.add("Generator", "ramped", bus="a", p_nom=9, ramp_limit_up=0.5)
        names, ends = ["free", "extendable", "committable", "ramped"], {"bus0": "a", "bus1": "b"}
        kinds = {"p_nom_extendable": [0, 1, 0, 0], "committable": [0, 0, 1, 0]}
        n.add("Link", names, p_nom=9, ramp_limit_up=[np.nan] * 3 + [0.5], **ends, **kinds)
        names, second, third = ["free", "extendable", "cyclic"], [0, 1, 0], [0, 0, 1]
        kinds = {"p_nom_extendable": second, "cyclic_state_of_charge": third}
        n.add("StorageUnit", names, bus="b", p_nom=9, **kinds)
        n.add("Store", names, bus="b", e_nom=9, e_nom_extendable=second, e_cyclic=third)
        n.c.storage_units.static["cyclic_state_of_charge_per_period"] = False
        n.c.stores.static["e_cyclic_per_period"] = False
        return n

    @pytest.fixture(scope="class")
    def read(self, n):
        """Reads the hours of `n` as it then is, without converting the rest of it each time."""
        source = gridbound.from_pypsa(n).source.operation

        def read():
            operation = replace(source, stored=Stored.of(n, "n", {}, {})).at(np.arange(2))
            hours = (replace(operation.take([row]), notes=(), hours=None) for row in (0, 1))
            return list(map(digest, hours)), {note.text for note in operation.notes}

        return read

    @pytest.fixture(scope="class")
    def before(self, read):
        (first, second), _ = found = read()
        assert first == second
        return found

    @pytest.fixture
    def change(self, n, monkeypatch):
        def change(kind, name, key, value):
            monkeypatch.setattr(n.c[kind], "static", n.c[kind].static.copy())
            n.c[kind].static.loc[name, key] = value

        return change

    @pytest.mark.parametrize("kind", DEVICES)
    def test_every_input_is_in_one_class(self, n, kind):
        tables = (*DISPATCHED.items(), *WARNED_IN_DISPATCH.items())
        classed = [key for (own, _), values in tables for key in values if own == kind]
        classed += " ".join(each.get(kind, "") for each in IRRELEVANT_IN_DISPATCH.values()).split()
        assert len(classed) == len(set(classed))
        assert inputs_of(n.c[kind]) - set(classed) == set()

    @pytest.mark.parametrize(("kind", "name", "key", "value"), cases(DISPATCHED))
    def test_what_is_used_changes_the_operation(
        self, n, read, before, change, kind, name, key, value
    ):
        if key in SWITCHING and n.c[kind].defaults.default[key] == 1:
            pytest.skip("in this version of PyPSA it acts only with commitment")
        change(kind, name, key, value)
        assert read()[0] != before[0]

    @pytest.mark.parametrize(("kind", "name", "key", "value"), cases(WARNED_IN_DISPATCH))
    def test_what_is_warned_of_is_named(self, read, before, change, kind, name, key, value):
        change(kind, name, key, value)
        assert any(f"{kind} {name}" in each for each in read()[1] - before[1])

    def test_what_is_irrelevant_changes_nothing(self, n, read, before, change):
        for kinds in IRRELEVANT_IN_DISPATCH.values():
            for kind, keys in kinds.items():
                for key in inputs_of(n.c[kind]) & set(keys.split()):
                    usual = n.c[kind].defaults.default[key]
                    change(kind, "free", key, {str: "PV", bool: False}.get(type(usual), 3))
        assert read() == before

    @pytest.mark.parametrize("kind", sorted({kind for kind, _ in USED}))
    def test_each_time_series_counts_in_its_second_hour(self, n, read, monkeypatch, kind):
        component = n.c[kind]
        for key in inputs_of(component) & set(component.defaults.query("varying").index):
            if {key, (kind, key)} & UNREAD_SERIES:
                continue
            name = "free" if kind in DEVICES else "plain"
            name = "committable" if key == "stand_by_cost" else name
            with monkeypatch.context() as patch:
                patch.setitem(component.dynamic, key, pd.DataFrame({name: [0.4, 0.5]}, n.snapshots))
                (first, second), warned = read()
            assert first != second or any("stand-by cost of one" in text for text in warned), key
