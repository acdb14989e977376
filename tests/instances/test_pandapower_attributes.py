"""Every table and attribute of pandapower is used, warned of, or known to be irrelevant."""

import copy
import inspect
import re
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from random_pandapower import add_step_table, add_tap_table

from gridbound.instances.formats.pandapower.conversion import convert_pandapower

pytestmark = pytest.mark.filterwarnings("ignore")

LIMITS = "min_p_mw max_p_mw min_q_mvar max_q_mvar controllable"
TAP = "side neutral pos step_percent step_degree changer_type"
TAPS = " ".join(f"tap_{key}" for key in TAP.split())
PHASES = "bus p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling in_service"
WARD = "bus ps_mw qs_mvar pz_mw qz_mvar in_service"
CURVE = "reactive_capability_curve id_q_capability_characteristic"
USED = {
    "bus": "name vn_kv in_service geo min_vm_pu max_vm_pu",
    "line": "name from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km "
    "max_i_ka df parallel max_loading_percent in_service",
    "trafo": "name hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent "
    f"shift_degree parallel df max_loading_percent in_service {TAPS} {TAPS.replace('tap', 'tap2')} "
    "tap_dependency_table id_characteristic_table leakage_resistance_ratio_hv "
    "leakage_reactance_ratio_hv",
    "trafo3w": f"name pfe_kw i0_percent shift_mv_degree shift_lv_degree {TAPS} tap_at_star_point "
    "tap_dependency_table id_characteristic_table max_loading_percent in_service loss_side "
    + " ".join(
        f"{w}_bus sn_{w}_mva vn_{w}_kv vk_{w}_percent vkr_{w}_percent" for w in ("hv", "mv", "lv")
    ),
    "impedance": "name from_bus to_bus rft_pu xft_pu gf_pu bf_pu gt_pu bt_pu sn_mva in_service",
    "switch": "name bus element et closed z_ohm in_ka",
    "ext_grid": "name bus vm_pu in_service min_p_mw max_p_mw min_q_mvar max_q_mvar",
    "gen": f"name bus p_mw vm_pu scaling slack in_service min_vm_pu max_vm_pu {LIMITS} {CURVE}",
    "sgen": f"name bus p_mw q_mvar scaling in_service {LIMITS} {CURVE}",
    "load": f"name bus p_mw q_mvar scaling in_service {LIMITS}",
    "storage": f"name bus p_mw q_mvar scaling in_service {LIMITS}",
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling in_service",
    "shunt": "bus p_mw q_mvar vn_kv step step_dependency_table id_characteristic_table in_service",
    "ward": WARD,
    "xward": WARD,
    "asymmetric_load": PHASES,
    "asymmetric_sgen": PHASES,
    "dcline": "name from_bus to_bus p_mw loss_percent loss_mw max_p_mw in_service",
    "poly_cost": "element et cp0_eur cp1_eur_per_mw cp2_eur_per_mw2",
    "pwl_cost": "element et points power_type",
}
WARNED = {
    "load": {r"const_[zi]_([pq]_)?percent": "constant power: load 0"},
    "impedance": {"rtf_pu|xtf_pu": "both ways: impedance 0"},
    "ext_grid": {
        "va_degree": "va_degree is left out: ext_grid 0",
        "controllable": "as pandapower's OPF does: ext_grid 0",
    },
    "xward": {"r_ohm|x_ohm|vm_pu": "voltage source within these is left out: xward 0"},
    "dcline": {r"vm_\w+|min_p_mw|m.._q_\w+": "held at their p_mw, with no Mvar: dcline 0"},
    "poly_cost": {r"cq\w+": "reactive power costs are left out: gen 0"},
}
LEFT_OUT = (
    "svc ssc tcsc vsc vsc_stacked vsc_bipolar b2b_vsc bus_dc line_dc load_dc source_dc controller"
)
"""The tables that a warning names with their rows, whatever their attributes."""
NO_ELEMENTS = "measurement group"
IRRELEVANT = {
    "a label, or a drawing": r"\w+\.(type|std_type|zone|vector_group|curve_style)|line\.geo"
    r"|(motor|shunt|x?ward|asymmetric_\w+)\.name",
    "for short circuits": r"ext_grid\.(s_sc_\w+|rx_m..|r0x0_max|x0x_max)|line\.endtemp_degree"
    r"|gen\.(vn_kv|xdss_pu|rdss_ohm|cos_phi|pg_percent|power_station_trafo)"
    r"|\w*sgen\.(k|rx|current_source|generator_type|lrc_pu|max_ik_ka|kappa)"
    r"|motor\.(cos_phi_n|efficiency_n_percent|lrc_pu|rx|vn_kv)"
    r"|trafo\.(oltc|pt_percent|power_station_unit|[rx]n_ohm)",
    "of the zero sequence": r"(line|impedance|trafo|trafo3w)\.([a-z]+0_\w+)(?<!\.i0_percent)",
    "a nameplate value, which limits nothing in pandapower": r"(\w*load|\w*gen|storage)\.sn_\w*mva",
    "the range of a controller, which is warned of": r"trafo(3w)?\.tap2?_m(in|ax)|shunt\.max_step",
    "energy, which its OPF of one instant ignores": r"storage\.(soc_percent|m.._e_mwh)",
    "only read under a power flow option, which is warned of": r"\w+\.slack_weight"
    r"|line\.(alpha|tdpf|\w*temperature_\w+|wind_\w+|solar_\w+|conductor_\w+|emissivity"
    r"|r_theta_\w+|mc_joule_\w+)",
    "only for PowerModels' redispatch": r"poly_cost\.redispatch_\w+",
}
NOT_COLUMNS = {"net", "index", "kwargs", "geodata", "coords", "check"}
CREATORS = {"trafo": "transformer", "trafo3w": "transformer3w"}
# What a change is, where a slightly larger number or the other flag is none.
CHANGES = {
    "name": "other",
    "geo": '{"coordinates": [1, 2]}',
    "tap_side": "lv",
    "tap2_side": "lv",
    "tap_changer_type": None,
    "tap2_changer_type": None,
    "loss_side": "lv",
    "parallel": 2,
    "step": 2,
    "id_characteristic_table": 1,
    "id_q_capability_characteristic": 1,
    "power_type": "q",
    "points": [[0, 9, 9]],
    "element": 1,
    **dict.fromkeys(("bus", "from_bus", "to_bus", "hv_bus"), 2),
    **dict.fromkeys(("mv_bus", "lv_bus"), 5),
}
OWN_CHANGES = {
    "gen.bus": 0,
    "switch.et": "l",
    "switch.bus": 2,
    "poly_cost.et": "sgen",
    "pwl_cost.et": "load",
}
NEIGHBOURS = {"switch": ["line"], "poly_cost": ["gen", "sgen"], "pwl_cost": ["ext_grid", "load"]}
ON_SECOND_ROW = r"(trafo|trafo3w|shunt)\.(\w+_dependency_table|id_\w+)|s?gen\.(reactive|id)_\w+"


@cache
def blank():
    return pp.create_empty_network()


def attributes(kind):
    """Those of the empty table, of the functions that create a row, and of the table's schema."""
    names, stem = set(blank()[kind].columns), CREATORS.get(kind, kind)
    for name in (f"create_{stem}", f"create_{stem}_from_parameters"):
        names |= (
            set(inspect.signature(getattr(pp, name)).parameters) if hasattr(pp, name) else set()
        )
    # Importing a schema needs pandera.
    if (schema := Path(pp.__file__).with_name("network_schema") / f"{kind}.py").exists():
        inputs = re.split(r"(?m)^res_", schema.read_text(encoding="utf-8"))[0]
        names |= set(re.findall(r'"(\w+)": pa\.Column', inputs))
    return names - NOT_COLUMNS


@cache
def full_net():
    """Synthetic: every kind of element, with a second row where a table replaces its values."""
    net = copy.deepcopy(blank())
    pp.create_buses(net, 6, [110, 110, 110, 20, 10, 20], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_lines_from_parameters(
        net, [0, 0, 3], [1, 2, 5], 9, 0.1, 0.3, 9, 0.4, max_loading_percent=90
    )
    tap = dict(zip(TAPS.split(), ("hv", 0, 2, 1.5, 10, "Ratio"), strict=True))
    second = {key.replace("tap", "tap2"): value for key, value in tap.items()}
    for _ in range(2):
        pp.create_transformer_from_parameters(
            net, 0, 3, 40, 110, 20, 0.3, 12, 20, 0.2, max_loading_percent=90, **tap, **second
        )
        pp.create_transformer3w_from_parameters(
            *(net, 0, 3, 4, 110, 20, 10, 60, 40, 25, 10, 11, 12, 0.3, 0.31, 0.32, 30, 0.1),
            max_loading_percent=90,
            **tap,
        )
        pp.create_shunt(net, 1, -2, 0.1, max_step=2)
    net.trafo[["leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"]] = 0.5
    net.trafo3w["loss_side"] = "hv"
    pp.create_impedance(net, 0, 1, 0.01, 0.1, 30)
    pp.create_switch(net, pp.create_bus(net, 110), 0, "b", z_ohm=1, in_ka=1)
    limits = {"min_p_mw": 1, "max_p_mw": 9, "min_q_mvar": -3, "max_q_mvar": 3, "controllable": True}
    for bus in (0, 1):
        pp.create_ext_grid(net, bus, **limits)
        pp.create_gen(net, 2 - bus, 2, min_vm_pu=0.92, max_vm_pu=1.0, **limits)
        pp.create_sgen(net, 1, 2, 1, **limits)
    pp.create_load(net, 1, 2, 1, **limits)
    pp.create_storage(net, 1, 2, 9, 1, **limits)
    pp.create_motor(net, 1, 1, 0.9)
    pp.create_ward(net, 1, 1, 1, 1, 1)
    pp.create_xward(net, 1, 1, 1, 1, 1, 1, 1, 1)
    pp.create_asymmetric_load(net, 1, 1)
    pp.create_asymmetric_sgen(net, 1, 1)
    pp.create_dcline(net, 0, 1, 3, 1, 0.1, 1, 1)
    pp.create_poly_cost(net, 0, "gen", 5, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 9, 7]])
    with_tables(net)
    return net


def with_tables(net):
    donor = copy.deepcopy(net)
    add_tap_table(donor)
    add_step_table(donor)
    for side, vk in (("hv", 10), ("mv", 11), ("lv", 13)):
        donor.trafo_characteristic_table[[f"vk_{side}_percent", f"vkr_{side}_percent"]] = vk, 0.3
    for name, key in (("trafo", "voltage_ratio"), ("shunt", "p_mw")):
        first = donor[f"{name}_characteristic_table"]
        second = first.assign(id_characteristic=1, **{key: first[key] * 1.01})
        net[f"{name}_characteristic_table"] = pd.concat([first, second], ignore_index=True)
    for kind, key in (("trafo", "tap"), ("trafo3w", "tap"), ("shunt", "step")):
        net[kind].loc[1, [f"{key}_dependency_table", "id_characteristic_table"]] = True, 0
    curves = {"q_min_characteristic": [np.negative, np.sin], "q_max_characteristic": [abs, np.exp]}
    net["q_capability_characteristic"] = pd.DataFrame(curves)
    for kind in ("gen", "sgen"):
        net[kind]["reactive_capability_curve"] = [False, True]
        net[kind]["id_q_capability_characteristic"] = [np.nan, 0]


def content(value):
    """Returns a Network's data as plain values, without its warnings."""
    if is_dataclass(value):
        names = (each.name for each in fields(value) if each.name not in ("left_out", "notes"))
        return [content(getattr(value, name)) for name in names if name != "tables"]
    return value.tobytes() if isinstance(value, np.ndarray) else value


def changed(*cells, only=None):
    """Returns the network that is read once these `table.column` cells are changed.

    With `only`, it lacks the tables that this one does not refer to, which is quicker.
    """
    net = copy.copy(full_net())
    if only:
        for kind in USED.keys() - {only, "bus", *NEIGHBOURS.get(only, ())}:
            net[kind] = blank()[kind]
    for cell in cells:
        kind, key = cell.split(".")
        table = net[kind] = net[kind].copy()
        row = 1 if re.fullmatch(ON_SECOND_ROW, cell) else 0
        old = table[key][row] if key in table else np.nan
        if cell in OWN_CHANGES or key in CHANGES:
            new = OWN_CHANGES.get(cell, CHANGES.get(key))
        elif isinstance(old, bool | np.bool_):
            new = not old
        else:
            new = old * 1.03 if isinstance(old, float | np.number) and abs(old) > 0 else 0.5
        values = table[key].tolist() if key in table else [np.nan] * len(table)
        values[row] = new
        table[key] = values
    return convert_pandapower(net)


def classes_of(kind, key):
    return [
        *(["used"] if key in USED[kind].split() else []),
        *("warned" for each in WARNED.get(kind, ()) if re.fullmatch(each, key)),
        *(why for why, each in IRRELEVANT.items() if re.fullmatch(each, f"{kind}.{key}")),
    ]


def test_every_table_has_a_class():
    tables = {name for name, table in blank().items() if isinstance(table, pd.DataFrame)}
    tables = {name for name in tables if not name.startswith(("res_", "_"))}
    assert tables - {*USED, *LEFT_OUT.split(), *NO_ELEMENTS.split()} == set()


def test_every_attribute_has_one_class():
    found = {f"{kind}.{key}": classes_of(kind, key) for kind in USED for key in attributes(kind)}
    assert {name: each for name, each in found.items() if len(each) != 1} == {}


@pytest.mark.parametrize("kind", USED)
def test_what_is_used_changes_the_network(kind):
    same = content(changed(only=kind))
    for key in USED[kind].split():
        assert content(changed(f"{kind}.{key}", only=kind)) != same, key


@pytest.mark.parametrize("kind", WARNED)
def test_what_is_warned_of_names_its_element(kind):
    for pattern, words in WARNED[kind].items():
        keys = [key for key in attributes(kind) if re.fullmatch(pattern, key)]
        assert keys
        for key in keys:
            texts = changed(f"{kind}.{key}", only=kind).left_out
            assert any(words in text for text in texts), key


def test_what_is_irrelevant_changes_nothing():
    cells = [
        f"{kind}.{key}"
        for kind in USED
        for key in attributes(kind)
        if set(classes_of(kind, key)) & set(IRRELEVANT)
    ]
    assert content(changed(*cells)) == content(changed())


def test_a_table_that_is_left_out_is_named_with_its_rows_in_service():
    net, names = copy.copy(full_net()), [name for name in LEFT_OUT.split() if name in blank()]
    for name in (*names, "of_my_own"):
        net[name] = net.get(name, pd.DataFrame()).reindex([3, 7]).assign(in_service=[False, True])
    texts = convert_pandapower(net).left_out
    for name in (*names, "of_my_own"):
        assert f"pandapower: the table '{name}' is left out, with rows: 7" in texts
