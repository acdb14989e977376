"""Compares seeded synthetic pandapower networks with pandapower's own OPF and power flows.

A difference is excused only if it vanishes once the very attribute that a warning names is taken
from the very elements that it names.
"""

import argparse
import copy
import logging
import re
import sys
import warnings
from collections import Counter

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic
from scipy.optimize import root

import gridbound
from gridbound.instances.network.notes import DC_FLOW, Data

FLOW_COLUMNS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}
TIGHT = {f"PDIPM_{name}TOL": 1e-9 for name in ("GRAD", "COMP", "COST")}


class Builder:
    """A meshed 110 kV network that feeds 20 and 10 kV. Each optional attribute may be missing."""

    def __init__(self, seed, dc_line_chance=0):
        self.rng = rng = np.random.default_rng(seed)
        self.net = net = pp.create_empty_network(
            sn_mva=rng.choice([1, 10, 100]), f_hz=rng.choice([50, 60])
        )
        count = int(rng.integers(4, 8))
        numbers = rng.permutation(40)[: count + 3].tolist()
        self.high, self.low = numbers[:count], numbers[count:]
        pp.create_buses(net, count + 3, [110] * count + [20, 20, 10], index=numbers)
        self.branches()
        self.transformers()
        self.loads()
        self.units()
        self.switches()
        style = self.costs()
        for kind in ("line", "load", "sgen", "gen", "storage", "shunt", "ward", "trafo"):
            net[kind].loc[rng.random(len(net[kind])) < 0.05, "in_service"] = False
        if self.sometimes(0.1):
            net.bus.loc[self.pick(numbers[1:]), "in_service"] = False
        if self.sometimes(dc_line_chance):
            self.dc_lines(style)

    def sometimes(self, chance=0.5):
        return self.rng.random() < chance

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def optional(self, chance=0.5, **ranges):
        return {k: self.rng.uniform(*each) for k, each in ranges.items() if self.sometimes(chance)}

    def several(self, most):
        return range(self.rng.integers(most + 1))

    def any_bus(self):
        return self.pick(self.high + self.low)

    def pair(self):
        return self.rng.choice(self.high, 2, replace=False).tolist()

    def branches(self):
        net, between, high = self.net, self.rng.uniform, self.high
        ends = [(high[at], self.pick(high[:at])) for at in range(1, len(high))]
        for start, end in [*ends, self.pair(), self.pair(), self.low[:2]]:
            km, ka = (between(5, 30), between(0.1, 0.5)) if start in high else (2, between(0.4, 1))
            pp.create_line_from_parameters(
                *(net, start, end, km, between(0.05, 0.2), between(0.2, 0.4), between(0, 30), ka),
                parallel=self.pick([1, 1, 2]),
                **self.optional(0.8, max_loading_percent=(60, 120)),
                **self.optional(0.2, df=(0.7, 1), g_us_per_km=(0, 1)),
            )
        for _ in self.several(1):
            shunts = self.optional(0.3, gf_pu=(0, 0.01), bf_pu=(0, 0.02), bt_pu=(0, 0.02))
            more = self.optional(0.2, xtf_pu=(0.01, 0.05))
            pp.create_impedance(
                net, *self.pair(), 0.003, between(0.01, 0.05), between(10, 60), **shunts, **more
            )

    def tap(self, prefix="tap", sides=("hv", "lv")):
        kind = self.pick(["Ratio", "Ratio", "Symmetrical", "Ideal", None])
        steps = {"step_percent": self.rng.uniform(0.5, 1.5)}
        if kind == "Symmetrical" or self.sometimes(0.3):
            steps["step_degree"] = 90 if kind == "Symmetrical" else self.rng.uniform(0, 40)
        if kind == "Ideal" and "step_degree" in steps:
            steps = {"step_degree": self.rng.uniform(0.1, 0.5)}
        tap = {"side": self.pick(sides), "neutral": self.pick([0, 1]), "min": -3, "max": 3}
        tap |= {"pos": self.pick(range(-2, 3)), "changer_type": kind, **steps}
        return {f"{prefix}_{key}": value for key, value in tap.items()}

    def transformers(self):
        net, between, shift = self.net, self.rng.uniform, self.pick([0, 150])
        for lv_bus in self.low[: self.pick([1, 2])]:
            pp.create_transformer_from_parameters(
                *(net, self.pick(self.high), lv_bus, between(30, 60), self.pick([110, 115])),
                *(self.pick([20, 21]), 0.3, between(8, 14), *self.pick([(0, 0), (20, 0.2)])),
                shift_degree=shift,
                parallel=self.pick([1, 1, 2]),
                **self.optional(0.8, max_loading_percent=(70, 120)),
                **self.optional(0.2, df=(0.8, 1)),
                **(self.tap() if self.sometimes(0.7) else {}),
                **(self.tap("tap2") if self.sometimes(0.2) else {}),
            )
        if "tap2_pos" in net.trafo:  # pandapower 3.0 needs the column
            net.trafo["tap2_step_degree"] = net.trafo.get("tap2_step_degree", np.nan)
        if self.sometimes(0.2):
            net.trafo[[f"leakage_{x}_ratio_hv" for x in ("resistance", "reactance")]] = 0.3, 0.8
        if self.sometimes(0.15):
            add_tap_table(net)
        elif self.sometimes(0.15):
            add_tap_curve(net, self.pick([Characteristic, SplineCharacteristic]))
        if self.sometimes(0.4):
            pp.create_transformer3w_from_parameters(
                *(net, self.pick(self.high), *self.low[1:], 110, 20, 10.5, 60, 40, 25),
                *(between(10, 12), between(9, 11), between(10, 12), 0.3, 0.31, 0.32, 30, 0.1),
                shift_mv_degree=shift,
                shift_lv_degree=self.pick([0, 150]),
                tap_at_star_point=self.sometimes(0.3),
                **self.optional(0.8, max_loading_percent=(70, 120)),
                **(self.tap(sides=("hv", "mv", "lv")) if self.sometimes() else {}),
            )

    def limits(self, least, most, chance=0.9):
        limits = self.optional(chance, min_p_mw=least, max_p_mw=most)
        return limits | self.optional(0.3, min_q_mvar=(-20, -10), max_q_mvar=(10, 20))

    def controllable(self, chance):
        return {"controllable": self.sometimes(chance)} if self.sometimes(0.8) else {}

    def scaling(self):
        return self.optional(0.2, scaling=(0.5, 1.2))

    def loads(self):
        net, between = self.net, self.rng.uniform
        for bus in self.high + self.low:
            mw = between(3, 15) if bus in self.high else between(1, 4)
            control = self.controllable(0.15)
            limits = self.limits((0, 1), (5, 15)) if control.get("controllable") else {}
            pp.create_load(net, bus, mw, mw / 5, **self.scaling(), **control, **limits)
        if self.sometimes(0.1):
            net.load.loc[0, [key for key in net.load if key.startswith("const_z")]] = 30.0
        for _ in self.several(1):
            more = self.scaling() | self.controllable(0.6) | self.limits((-5, -2), (2, 5))
            pp.create_storage(net, self.any_bus(), between(-2, 2), 10, 0.2, **more)
        for _ in self.several(1):
            bus = self.any_bus()
            rated = {"vn_kv": net.bus.vn_kv[bus] * 1.05} if self.sometimes() else {}
            pp.create_shunt(net, bus, -1, 0.2, step=self.pick([0, 1, 2]), max_step=2, **rated)
            if self.sometimes(0.3):
                add_step_table(net)
        if self.sometimes(0.2):
            pp.create_motor(net, self.any_bus(), 1, 0.9, 92, between(50, 100), **self.scaling())
        if self.sometimes(0.2):
            pp.create_ward(net, self.any_bus(), between(-2, 2), 0.3, between(0, 1), 0.2)
        if self.sometimes(0.1):
            pp.create_xward(net, self.pick(self.high), 2, 0.3, between(0, 1), 0.2, 3, 60, 1.0)
        if self.sometimes(0.08):
            create = self.pick([pp.create_asymmetric_load, pp.create_asymmetric_sgen])
            create(net, self.any_bus(), 0.3, 0.2, 0.4, 0.1, **self.scaling())
        if self.sometimes(0.08):
            pp.create_dcline(net, *self.pair(), between(1, 5), 2, 0.1, 1.01, 1.01, max_p_mw=8)

    def units(self):
        net, between = self.net, self.rng.uniform
        limits = self.limits((-30, 0), (120, 200), 0.7)
        if self.sometimes(0.85):
            pp.create_ext_grid(net, self.high[0], 1.01, self.pick([0, 0, 10]), **limits)
        else:
            more = self.controllable(0.8) | limits
            pp.create_gen(net, self.high[0], 30, 1.01, slack=True, **more)
        if self.sometimes(0.1):
            limits = self.limits((-5, 0), (20, 50), 1)
            pp.create_ext_grid(net, self.high[1], 1.01, self.pick([0, 1]), **limits)
        for _ in range(self.pick([1, 2, 3])):
            more = self.scaling() | self.controllable(0.8) | self.limits((0, 3), (20, 60))
            pp.create_gen(net, self.pick(self.high), between(3, 15), 1.01, **more)
        for _ in self.several(3):
            more = self.scaling() | self.controllable(0.5) | self.limits((0, 1), (3.8, 10), 0.8)
            pp.create_sgen(net, self.any_bus(), between(1, 4), between(-0.5, 0.5), **more)

    def switches(self):
        net = self.net
        if self.sometimes(0.3):
            return
        for kind, code in (("line", "l"), ("trafo", "t"), ("trafo3w", "t3")):
            for at, ends in net[kind].filter(like="_bus").iterrows():
                for bus in (each for each in ends if self.sometimes(0.4)):
                    pp.create_switch(net, bus, at, code, closed=self.sometimes(0.9))
        for _ in self.several(2):
            bus = pp.create_bus(net, 110)
            pp.create_load(net, bus, self.rng.uniform(1, 5))
            more = self.optional(0.2, z_ohm=(0.5, 3), in_ka=(0.02, 0.2))
            for other in self.pair()[: self.pick([1, 1, 2])]:
                pp.create_switch(net, other, bus, "b", closed=self.sometimes(0.8), **more)

    def costs(self):
        net, style = self.net, self.pick(["none", "linear", "linear", *["square", "pieces"] * 2])
        for kind in ("ext_grid", "gen", "sgen", "load", "storage") if style != "none" else ():
            sign = -1 if kind in ("load", "storage") else 1
            is_free = net[kind].get("controllable", pd.Series(False, net[kind].index))
            usual = kind in ("ext_grid", "gen")
            for at in net[kind].index:
                if not self.sometimes(0.95 if usual or is_free[at] is np.True_ else 0.05):
                    continue
                price = sign * self.rng.uniform(10, 60)
                if style == "pieces" and self.sometimes(0.6):
                    second = price + self.pick([0, 9] if sign > 0 else [0, 0, 9, -9])
                    pieces = [[self.pick([-5, 0]), 4, price], [4, 30, second]]
                    pp.create_pwl_cost(net, at, kind, pieces[: self.pick([1, 2, 2])])
                    continue
                more = self.optional(0.3, cp0_eur=(0, 50))
                if style == "square":
                    more["cp2_eur_per_mw2"] = sign * self.rng.uniform(0.01, 0.3)
                pp.create_poly_cost(net, at, kind, price, **more)
        return style

    def dc_lines(self, style):
        net, between = self.net, self.rng.uniform
        for _ in range(self.pick([1, 1, 2])):
            ends = self.rng.choice(net.bus.index, 2, replace=False).tolist()
            losses = self.pick([0, between(1, 5)]), self.pick([0, 0.02])
            at = pp.create_dcline(
                net, *ends, self.pick([3, 3, -2, 0]), *losses, 1.01, 1.01, max_p_mw=between(4, 20)
            )
            price = between(-3, 3)
            if style == "pieces" and self.sometimes():
                pieces = [[-20, 2, price], [2, 20, price + self.pick([0, 4, -4])]]
                pp.create_pwl_cost(net, at, "dcline", pieces)
            elif style != "none" and self.sometimes(0.7):
                square = {"cp2_eur_per_mw2": -between(0.01, 0.3)} if style == "square" else {}
                more = self.optional(0.3, cp0_eur=(0, 50)) | square
                pp.create_poly_cost(net, at, "dcline", price, **more)


def add_tap_table(net):
    """Gives the first transformer a table of ratios, angles and impedances."""
    steps = np.arange(-3, 4)
    columns = {
        "voltage_ratio": 1 + steps / 90,
        "angle_deg": steps / 5,
        "vk_percent": 11 + steps / 2,
    }
    net["trafo_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": steps, "vkr_percent": 0.3, **columns}
    )
    keys = ["tap_dependency_table", "id_characteristic_table", "tap_pos", "tap_side"]
    net.trafo.loc[net.trafo.index[0], keys] = True, 0, 2, "hv"


def add_tap_curve(net, kind=SplineCharacteristic, **options):
    """Gives the first transformer an impedance that depends on its tap, as before version 3."""
    curve = kind(net, np.array([1, 2, 4, 6]), [8, 9, 12.5, 13], **options)
    is_first = np.arange(len(net.trafo)) == 0
    net.trafo = net.trafo.drop(columns=["tap_dependency_table"], errors="ignore")
    net.trafo["tap_dependent_impedance"] = is_first
    net.trafo["vk_percent_characteristic"] = np.where(is_first, curve.index, np.nan)
    net.trafo.loc[is_first, "tap_pos"] = 3


def add_step_table(net):
    """Gives the first shunt a table of its power at each step."""
    net["shunt_characteristic_table"] = pd.DataFrame(
        {"id_characteristic": 0, "step": [0, 1, 2], "q_mvar": [0, -1, -3], "p_mw": [0, 0.1, 0.7]}
    )
    net.shunt.loc[0, ["step_dependency_table", "id_characteristic_table"]] = True, 0


def setting(**values):
    def remedy(net, kind, at):
        for key, value in values.items():
            net[kind].loc[at, key] = value

    return remedy


def without_cost(net, kind, at):
    for name in ("poly_cost", "pwl_cost"):
        net[name] = net[name][(net[name].et != kind) | (net[name].element != at)]


def without_element(net, kind, at):
    without_cost(net, kind, at)
    net[kind] = net[kind].drop(at)


def without_rating(net, kind, at):
    net[kind].loc[at, "in_ka" if kind == "switch" else "max_loading_percent"] = 0.0


def with_one_piece(net, kind, at):
    for row in net.pwl_cost.index[(net.pwl_cost.et == kind) & (net.pwl_cost.element == at)]:
        net.pwl_cost.at[row, "points"] = net.pwl_cost.points[row][:1]


def without_second_slack(net, kind, at):
    if kind == "ext_grid" and len(net.ext_grid) + net.gen.slack.sum() > 1:
        without_element(net, kind, at)


def with_constant_power(net, kind, at):
    net.load.loc[at, [key for key in net.load if key.startswith("const_")]] = 0.0


def with_even_impedance(net, kind, at):
    net.impedance.loc[at, ["rtf_pu", "xtf_pu"]] = net.impedance.loc[at, ["rft_pu", "xft_pu"]].values


def without_shunt(net, kind, at):
    keys = ["c_nf_per_km", "g_us_per_km"] if kind == "line" else ["i0_percent", "pfe_kw"]
    net[kind].loc[at, keys] = 0.0


REMEDIES = {
    "cost": {
        "short these out": setting(in_service=False),
        "own tool's OPF lacks them": without_rating,
        "since a bus of theirs is": without_element,
        "these lose their loss_mw": setting(loss_mw=0.0),
        "misplaces the costs of these": without_cost,
        "count as balanced": without_element,
        "slacks keep their range": setting(controllable=True),
        "ignores the scaling": setting(scaling=1.0),
        "keep their p_mw": setting(min_p_mw=np.nan, max_p_mw=np.nan),
        "z_ohm has R/X": setting(z_ohm=0.0),
        "may give their costs to another": without_cost,
        "are at their p_mw, not at minus it": with_one_piece,
    },
    "flows": {"count as balanced": without_element, "slacks share an island": without_second_slack},
    "voltages": {
        "slacks share an island": without_second_slack,
        "the voltage source within": without_element,
        "held at their p_mw, with no Mvar": without_element,
        "loads of constant power": with_constant_power,
        "from-to impedance both ways": with_even_impedance,
        "short these out": setting(in_service=False),
        "draw no charging current": without_shunt,
    },
}
"""For each comparison, how to take what a warning is about from an element that it names."""


class NoSolutionError(Exception):
    """pandapower has no result to compare with."""


def solved(run, net, **options):
    net = copy.deepcopy(net)
    try:
        run(net, **options)
    except Exception as error:
        raise NoSolutionError from error
    if np.isnan(net._ppc["branch"][:, 9]).any():  # a phase shift, which it goes on to compute with
        raise NoSolutionError
    return net


def flows_by_element(instance):
    flows = gridbound.dc_flows(instance)
    names = flows.name.str.replace(r" \(.*\)|, with.*", "", regex=True)
    return dict(zip(names, flows.flow_mw, strict=True))


def compare_cost(net):
    """Returns the differences in the cost and the prices, and the warnings of the run."""
    theirs = solved(pp.rundcopp, net, **TIGHT)
    if abs(theirs.res_cost) > 1e8:  # it stopped at its own stand-in for no limit
        raise NoSolutionError
    try:
        ours = gridbound.solve("dispatch", net)
    except gridbound.InputError as error:
        return [str(error)], ()
    if ours.status != "optimal" or not np.isclose(ours.objective, theirs.res_cost, 1e-6, 1e-6):
        return [f"{ours.status} at {ours.objective}, against {theirs.res_cost}"], ours.warnings
    if theirs.res_bus.p_mw.abs().max() > 1e6 or theirs.res_gen.p_mw.abs().max() > 1e6:
        return [], ours.warnings  # among tied outputs near that stand-in, its prices are noise
    prices = ours.tables["buses"].set_index("bus").lmp.dropna()
    wrong = [
        f"the price at bus {bus} is {prices[bus]}, against {price}"
        for bus, price in theirs.res_bus.lam_p[theirs.res_bus.va_degree.notna()].items()
        if bus in prices.index
        and not np.isclose(prices[bus], price, 1e-4, 1e-4)
        and not is_a_price(net, bus, price, ours.objective)
    ]
    return wrong, ours.warnings


def is_a_price(net, bus, price, cost, step_mw=1e-3):
    """Whether the cost has a kink at this bus's load, with the price between its two slopes."""
    slopes = []
    for mw in (-step_mw, step_mw):
        pp.create_ward(other := copy.deepcopy(net), bus, mw, 0, 0, 0)
        result = gridbound.solve("dispatch", other)
        slopes.append((result.objective - cost) / mw if result.has_answer else mw * np.inf)
    return slopes[1] - slopes[0] > 1e-2 and slopes[0] - 1e-3 <= price <= slopes[1] + 1e-3


def compare_flows(net):
    theirs, ours = solved(pp.rundcpp, net), flows_by_element(net)
    expected = {
        f"{kind} {at}": mw
        for kind, key in FLOW_COLUMNS.items()
        for at, mw in theirs[f"res_{kind}"][key].fillna(0).items()
    }
    for at, mw in theirs.res_trafo3w.p_hv_mw.fillna(0).items():
        expected[f"trafo3w {at}, hv"] = mw
    # A branch that closed switches short out has no row.
    wrong = [
        f"{name} carries {ours[name]}, against {mw}"
        for name, mw in expected.items()
        if name in ours and not np.isclose(ours[name], mw, 1e-6, 1e-6)
    ]
    return wrong, gridbound.from_pandapower(net).warnings(DC_FLOW)


def compare_voltages(net):
    theirs, network = solved(pp.runpp, net, numba=False), gridbound.from_pandapower(net)
    ours = voltages(network.with_loads_held())
    wrong = [
        f"bus {bus} is at {ours[bus]}, against {pu}"
        for bus, pu in theirs.res_bus.vm_pu.dropna().items()
        if bus in ours and not np.isclose(ours[bus], pu, 0, 1e-7)
    ]
    return wrong, network.warnings(Data.AC | Data.ANGLES)


def voltages(network):
    """Returns each supplied bus's voltage in a textbook AC power flow of the per-unit data."""
    buses, units, lines = network.buses, network.generators, network.branches
    admittance = np.diag(buses.shunt_mw + 1j * buses.shunt_mvar) / network.base_mva
    more = network.source.branch_shunt_pu
    for row in network.live_branches():
        ends = buses.positions(np.array([lines.from_bus[row], lines.to_bus[row]]))
        series = np.array([[1, -1], [-1, 1]]) / (lines.r_pu[row] + 1j * lines.x_pu[row])
        shunt = 0.5j * lines.charging_pu[row] + (np.zeros(2) if more is None else more[row])
        ratio = np.array([lines.tap[row] * np.exp(1j * np.radians(lines.shift_deg[row])), 1])
        admittance[np.ix_(ends, ends)] += (series + np.diag(shunt)) / np.outer(ratio.conj(), ratio)
    power, size = -(buses.load_mw + 1j * buses.load_mvar), np.ones(len(buses.number))
    island = network.islands()
    is_fed = np.isin(island, island[buses.is_reference])
    has_angle, has_size = is_fed & ~buses.is_reference, is_fed.copy()
    for row, at in zip(network.live_generators(), network.stations(), strict=True):
        power[at] += units.output_mw[row] + 1j * units.output_mvar[row]
        if units.origin.elements[row].kind != "sgen":
            size[at], has_size[at] = units.voltage_pu[row], False
    angle = np.zeros(len(size))

    def mismatch(unknown):
        angle[has_angle], size[has_size] = np.split(unknown, [has_angle.sum()])
        voltage = size * np.exp(1j * angle)
        error = voltage * (admittance @ voltage).conj() - power / network.base_mva
        return np.append(error.real[has_angle], error.imag[has_size])

    if has_angle.any():
        mismatch(root(mismatch, np.append(angle[has_angle], size[has_size]), tol=1e-12).x)
    return dict(zip(buses.number[is_fed].tolist(), size[is_fed], strict=True))


COMPARISONS = {"cost": compare_cost, "flows": compare_flows, "voltages": compare_voltages}


def verdict(net, name, most_rounds=8):
    """Returns `equal`, `warned`, `unsolved` by pandapower, or else the differences."""
    net = copy.deepcopy(net)
    for earlier_rounds in range(most_rounds):
        try:
            differences, texts = COMPARISONS[name](net)
        except NoSolutionError:
            return "unsolved once remedied" if earlier_rounds else "unsolved"
        if not differences:
            return "warned" if earlier_rounds else "equal"
        remedies = [
            (remedy, kind, int(at))
            for text in texts
            for words, remedy in REMEDIES[name].items()
            if words in text
            for kind, at in re.findall(
                r"(\w+) (\d+)", re.sub(NOT_NAMED, "", text.split(": ", 2)[2])
            )
        ]
        if not remedies:
            break
        for remedy, kind, at in remedies:
            if at in net[kind].index:
                remedy(net, kind, at)
    return "; ".join(differences[:3])


NOT_NAMED = r" \([^)]*\)|, with switch [\d, ]*\d| and \d+ more"
EXCUSED = ("equal", "warned", "unsolved", "unsolved once remedied")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--instances", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="that of the first network")
    parser.add_argument("--dc-lines", type=float, default=0, help="the chance of varied ones")
    arguments, counts = parser.parse_args(), {name: Counter() for name in COMPARISONS}
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    for seed in range(arguments.seed, arguments.seed + arguments.instances):
        synthetic = Builder(seed, arguments.dc_lines).net
        for name, count in counts.items():
            found = verdict(synthetic, name)
            count[found if found in EXCUSED else "different"] += 1
            if found not in EXCUSED:
                print(f"seed {seed}, {name}: {found}", flush=True)
    for name, count in counts.items():
        print(f"{name}: " + ", ".join(f"{n} {what}" for what, n in count.most_common()))
    sys.exit(any(count["different"] for count in counts.values()))
