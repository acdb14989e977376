"""Compares seeded random PyPSA networks, all synthetic, with PyPSA's optimize, lpf and pf.

A warning alone excuses no difference. What it speaks of is taken off the elements that it names,
and the results must then be equal.
"""

import argparse
import logging
import re
import sys
import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pypsa

import gridbound

pypsa.options.general.allow_network_requests = False

LINE_TYPE, TRANSFORMER_TYPE = "Al/St 240/40 2-bundle 220.0", "100 MVA 220/110 kV"
BRANCHES = ("Line", "Transformer")


class Draw:
    """Builds one network. About half of the seeds use attributes that a run warns of."""

    most_snapshots = 3

    def __init__(self, seed):
        self.rng, self.n = np.random.default_rng(seed), pypsa.Network()
        self.rarely = 0.08 if self.happens(0.5) else 0
        count = self.rng.integers(1, self.most_snapshots + 1)
        self.n.set_snapshots(pd.date_range("2030-01-01", periods=count, freq="h"))
        self.has_periods = self.happens(0.1)
        if self.has_periods:
            self.n.investment_periods = [2030, 2040]
        self.snapshot = self.n.snapshots[self.rng.integers(len(self.n.snapshots))]
        if self.happens(self.rarely):
            self.n.snapshot_weightings.loc[:, "objective"] = 3
        islands = [self.island("a", self.rng.integers(3, 7), "AC")]
        if self.happens(0.3):
            other = "heat" if self.happens(3 * self.rarely) else "AC"
            islands.append(self.island("b", self.rng.integers(1, 4), self.pick(["DC", other])))
        self.devices([bus for island in islands for bus in island])

    def happens(self, chance):
        return self.rng.random() < chance

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def varying(self, low, high):
        """One number, or one for each snapshot."""
        if self.happens(0.6):
            return self.rng.uniform(low, high)
        return pd.Series(self.rng.uniform(low, high, len(self.n.snapshots)), self.n.snapshots)

    def some(self, chance, **values):
        return {key: each for key, each in values.items() if self.happens(chance)}

    def add(self, kind, **values):
        self.n.add(kind, f"{kind[0].lower()}{len(self.n.c[kind].static)}", **values)

    def lifetime(self):
        years = self.some(0.1, build_year=self.pick([2020, 2035]), lifetime=self.pick([15, 2035]))
        return self.some(0.06, active=False) | years

    def island(self, prefix, size, carrier):
        uniform, names = self.rng.uniform, [f"{prefix}{at}" for at in range(size)]
        for name in names:
            kv = self.pick([220, 220, 110]) if carrier == "AC" else 220
            optional = self.some(0.3, v_mag_pu_set=self.varying(0.99, 1.03), v_mag_pu_min=0.95)
            self.n.add("Bus", name, v_nom=kv, carrier=carrier, **optional)
        for at in range(1, size):
            self.branch(names[at], self.pick(names[:at]), {})
        for _ in range(self.rng.integers(1, 4) if size > 1 else 0):
            odd = self.some(0.04, s_nom=0, s_max_pu=0) | self.some(0.08, num_parallel=0)
            self.branch(*self.rng.choice(names, 2, replace=False), odd | self.lifetime())
        for name in names:
            for _ in range(self.rng.integers(3)):
                self.generator(name)
            optional = self.some(0.5, q_set=self.varying(-5, 10)) | self.some(0.05, active=False)
            self.add(
                "Load", bus=name, p_set=self.varying(5, 50), **optional, **self.some(0.1, sign=0.2)
            )
            if self.happens(0.2):
                optional = self.some(0.2, sign=1, active=False) | self.some(4 * self.rarely, g=5e-5)
                self.add("ShuntImpedance", bus=name, b=uniform(-2e-4, 2e-4), **optional)
        for name in names:
            if name == names[0] or self.happens(0.6):
                self.add("Generator", bus=name, p_nom=300, marginal_cost=uniform(100, 200))
        return names

    def branch(self, start, end, odd):
        uniform, kv = self.rng.uniform, self.n.c.buses.static.v_nom
        values = {"bus0": str(start), "bus1": str(end), "s_nom": uniform(25, 120)}
        values |= self.some(0.3, s_max_pu=self.varying(0.6, 1), num_parallel=self.pick([0.5, 2]))
        values |= self.some(0.1, v_ang_max=0.1, capital_cost=9, s_nom_max=5)
        values |= self.some(self.rarely, s_nom_extendable=True)
        if kv[start] == kv[end]:
            ohm = kv[start] ** 2 / 100
            values |= {"x": uniform(0.02, 0.2) * ohm, "r": uniform(0.002, 0.02) * ohm}
            values |= self.some(0.4, b=0.03 / ohm, g=0.002 / ohm, type=LINE_TYPE)
            self.add("Line", length=uniform(20, 90), **values | odd)
            return
        values |= {"x": uniform(0.05, 0.15), "tap_ratio": self.pick([1, uniform(0.95, 1.05)])}
        values |= self.some(0.4, r=0.004, b=-0.01, g=0.002, tap_side=1, model="pi", tap_position=2)
        values |= self.some(0.2, type=TRANSFORMER_TYPE)
        values |= self.some(3 * self.rarely, phase_shift=uniform(-4, 4))
        self.add("Transformer", **values | odd)

    def generator(self, bus):
        uniform = self.rng.uniform
        values = {"p_nom": uniform(20, 120), "marginal_cost": self.varying(5, 90)}
        values |= self.some(0.3, p_max_pu=self.varying(0.5, 1), q_set=self.varying(-5, 5))
        values |= self.some(0.4, control=self.pick(["PQ", "PV", "Slack"]))
        values |= self.some(0.15, p_min_pu=self.varying(-0.1, 0.1), efficiency=0.4, capital_cost=7)
        values |= self.some(0.1, sign=self.pick([-1, 0.5]), stand_by_cost=40, start_up_cost=30)
        set_point = self.pick([0, self.varying(2, 10)])
        if isinstance(set_point, pd.Series):
            set_point = set_point.mask(self.rng.random(len(set_point)) < 0.3)
        values |= self.some(0.2, p_set=set_point)
        values |= self.some(self.rarely / 2, p_nom_extendable=True, committable=True, e_sum_max=9)
        values |= self.some(self.rarely / 2, ramp_limit_up=0.1, p_init=0)
        if not self.rarely:  # HiGHS takes no quadratic cost beside a committable unit
            values |= self.some(0.1, marginal_cost_quadratic=uniform(0.01, 0.3))
        self.add("Generator", bus=bus, **values | self.lifetime())

    def devices(self, buses):
        def optional():
            return self.some(0.5, p_set=self.varying(0, 8)) | self.some(0.2, active=False)

        if self.happens(3 * self.rarely):
            start, end, third = (str(each) for each in self.rng.choice(buses, 3, replace=False))
            ports = {"bus2": third, "efficiency2": 0.2} if self.happens(0.4) else {}
            self.add("Link", bus0=start, bus1=end, p_nom=30, efficiency=0.7, **ports, **optional())
        for kind, size in (
            ("StorageUnit", {"p_nom": 20, "state_of_charge_initial": 15, "control": "PV"}),
            ("Store", {"e_nom": 20, "e_initial": 15}),
        ):
            if self.happens(2 * self.rarely):
                self.add(kind, bus=self.pick(buses), q_set=3, **size, **optional())


def setting(**values):
    def remedy(n, kind, name):
        for key, value in values.items():
            n.c[kind].static.loc[name, key] = value
            if key in (dynamic := n.c[kind].dynamic):
                dynamic[key] = dynamic[key].drop(columns=name, errors="ignore")

    return remedy


def removing(n, kind, name):
    n.remove(kind, name)


def fixing_capacity(n, kind, name):
    size = "s_nom" if kind in BRANCHES else "e_nom" if kind == "Store" else "p_nom"
    setting(**{f"{size}_extendable": False})(n, kind, name)


def making_ac(n, kind, name):
    n.c.buses.static.loc[n.c.buses.static.carrier == "heat", "carrier"] = "AC"


FOR_OPTIMIZE = {
    "either charge or discharge": setting(p_set=np.nan),
    "a set-point fixes": removing,
    "delays are left out": setting(delay=0),
    "not extended past": fixing_capacity,
    "always on, though committable": setting(committable=False),
    "limits on energy": setting(e_sum_max=np.inf),
    "p_set holds only in a power flow": setting(p_set=np.nan),
    "p_set fixes the output, though it is out of range": setting(p_set=np.nan),
    "infinite impedance": removing,
    "optimize holds the angle across them": removing,
    "optimize takes r": making_ac,
    "the phase shift counts": setting(phase_shift=0.0),
    "g counts, as in lpf": setting(g=0.0),
}
FOR_PF = {"the T model of pf": setting(model="pi"), "pf ignores it": setting(sign=-1.0)}


def remedied(n, warned, remedies):
    """Takes what the warnings speak of off the elements that they name. Returns whether any did."""
    found = False
    for text in warned:
        for fragment, remedy in remedies.items():
            for kind, name in re.findall(r"([A-Z]\w+) (\w+)", text.rpartition(": ")[2]):
                if fragment in text and name in n.c[kind].static.index:
                    remedy(n, kind, name)
                    found = True
    return found


def optimum(n, positions):
    """PyPSA's copy of the network, solved at these snapshots, or None if it is infeasible."""
    # A plain copy of a network with periods cannot be optimised.
    solved = n.copy(snapshots=n.snapshots) if len(n.investment_periods) else n.copy()
    for kind in ("Generator", "Link", "StorageUnit", "Store"):
        # PyPSA fails on an inactive one beside a ramp limit, a quadratic cost or a set-point.
        solved.remove(kind, solved.c[kind].static.query("not active").index)
    _, ending = solved.optimize(
        n.snapshots[positions],
        multi_investment_periods=bool(len(n.investment_periods)),
        log_to_console=False,
        solver_options={"qp_iteration_limit": 100_000},  # HiGHS may cycle on a quadratic cost
    )
    if ending in ("iteration_limit", "internal_solver_error"):
        raise TimeoutError
    assert ending == "optimal" or "infeasible" in ending, ending
    return solved if ending == "optimal" else None


def their_flows(n, snapshot, elements):
    return np.array([n.c[e.kind].dynamic.p0.loc[snapshot].get(e.key, 0) for e in elements])


def price_is_unique(network, bus):
    """Whether a little more and a little less load at this row of the buses cost the same."""
    prices = []
    for step_mw in (-0.01, 0.01):
        load_mw = network.buses.load_mw + step_mw * (np.arange(len(network.buses.number)) == bus)
        moved = replace(network, buses=replace(network.buses, load_mw=load_mw))
        if (result := gridbound.solve("dispatch", moved)).status != "optimal":
            return False
        prices.append(result.tables["buses"].lmp[bus])
    return abs(prices[0] - prices[1]) < 0.01


def opf_difference(network, result, solved, snapshot):
    """What differs between our dispatch and PyPSA's, or else nothing."""
    if solved is None or result.status != "optimal":
        return "" if solved is None and result.status == "infeasible" else f"status {result.status}"
    if abs(result.objective - solved.objective) > 1e-6 * max(1, abs(solved.objective)):
        return f"cost {result.objective} against {solved.objective}"
    branches = result.tables["branches"]
    elements = [network.branches.origin.elements[row - 1] for row in branches.branch]
    # HiGHS regularises a quadratic cost, which moves outputs and prices by about this much.
    tolerance = 1e-2 if solved.c.generators.static.marginal_cost_quadratic.any() else 1e-5
    flows = their_flows(solved, snapshot, elements)
    if not np.allclose(branches.flow_mw.to_numpy(float), flows, atol=tolerance, rtol=0):
        return "optimal flows"
    theirs = solved.c.buses.dynamic.marginal_price.loc[snapshot].reindex(
        solved.c.buses.static.index
    )
    gaps = np.abs(result.tables["buses"].lmp.to_numpy(float) - theirs.fillna(0).to_numpy())
    is_wrong = any(price_is_unique(network, bus) for bus in np.flatnonzero(gaps > tolerance))
    return "prices" if is_wrong else ""


def opf_outcome(n, snapshot):
    """Returns `matched`, `infeasible in both`, `warned` and the like, or `FAULT` with its cause."""
    n, was_warned = n.copy(), False
    while True:
        network = gridbound.from_pypsa(n, snapshot)
        result = gridbound.solve("dispatch", network)
        try:
            solved = optimum(n, [n.snapshots.get_loc(snapshot)])
        except TimeoutError:
            return "not solved by PyPSA"
        except (ValueError, LookupError) as error:  # as on a ramp limit beside an inactive unit
            difference = f"PyPSA fails with {error}"
        else:
            difference = opf_difference(network, result, solved, snapshot)
        if not difference:
            ending = "infeasible in both" if solved is None else "matched"
            return f"warned, and without that {ending}" if was_warned else ending
        was_warned = remedied(n, result.warnings, FOR_OPTIMIZE)
        if any(f"weighting: 3 of snapshot {snapshot}" in each for each in result.warnings):
            n.snapshot_weightings.loc[:, "objective"], was_warned = 1, True
        if not was_warned:
            has_no_oracle = difference.startswith("PyPSA fails")
            return "not solved by PyPSA" if has_no_oracle else f"FAULT: {difference}"


def for_power_flow(n, snapshot):
    """A copy without the inactive elements that PyPSA's power flows would count all the same."""
    n = n.copy()
    period = snapshot[0] if len(n.investment_periods) else None
    for kind in ("Link", "ShuntImpedance", *(("Generator", *BRANCHES) if period else ())):
        is_active = n.c[kind].get_active_assets(period)
        n.remove(kind, is_active.index[~is_active.astype(bool)])
    warned = gridbound.from_pypsa(n, snapshot).left_out
    remedied(n, warned, {"infinite impedance": removing})
    if any("an inactive generator" in each for each in warned):
        n.remove("Generator", n.c.generators.static.query("not active").index)
    return n


def lpf_outcome(n, snapshot):
    """Our flows are those of the network as it was drawn, with its inactive elements."""
    network, theirs = gridbound.from_pypsa(n, snapshot), for_power_flow(n, snapshot)
    theirs.lpf()
    flows = np.nan_to_num(their_flows(theirs, snapshot, network.branches.origin.elements))
    is_equal = np.allclose(gridbound.dc_flows(network).flow_mw, flows, atol=1e-6, rtol=0)
    return "matched" if is_equal else "FAULT: flows"


def ac_error(network, voltage):
    """How far these voltages are from a power flow of our network, in p.u."""
    buses, units, lines = network.buses, network.generators, network.branches
    start, end = buses.positions(lines.from_bus), buses.positions(lines.to_bus)
    shunts = network.source.branch_shunt_pu
    shunts = 0.5j * lines.charging_pu + (np.zeros((2, 1)) if shunts is None else shunts.T)
    inner = voltage[start] / (lines.tap * np.exp(1j * np.radians(lines.shift_deg)))
    current = (inner - voltage[end]) / (lines.r_pu + 1j * lines.x_pu)
    short = buses.load_mw + 1j * buses.load_mvar
    short = (
        short + abs(voltage) ** 2 * (buses.shunt_mw - 1j * buses.shunt_mvar)
    ) / network.base_mva
    np.add.at(short, start, lines.in_service * inner * np.conj(current + shunts[0] * inner))
    into_end = shunts[1] * voltage[end] - current
    np.add.at(short, end, lines.in_service * voltage[end] * np.conj(into_end))
    live, at = network.live_generators(), network.stations()
    np.subtract.at(short, at, (units.output_mw + 1j * units.output_mvar)[live] / network.base_mva)
    is_free = (units.min_mvar < units.max_mvar)[live]
    off_set_point = abs(voltage[at[is_free]]) - units.voltage_pu[live][is_free]
    errors = short.real[~buses.is_reference], np.delete(short.imag, at[is_free]), off_set_point
    return np.abs(np.concatenate(errors)).max(initial=0)


def pf_outcome(n, snapshot):
    n = for_power_flow(n, snapshot)
    network = gridbound.from_pypsa(n, snapshot)
    islands = network.islands()
    if set(n.c.buses.static.carrier) != {"AC"} or set(islands) - set(islands[network.stations()]):
        return "not for pf"
    was_warned = remedied(n, network.left_out, FOR_PF)
    network = gridbound.from_pypsa(n, snapshot)
    if not n.pf(x_tol=1e-8).converged.loc[snapshot].all():
        return "pf does not converge"
    solved, names = n.c.buses.dynamic, n.c.buses.static.index
    voltage = solved.v_mag_pu.loc[snapshot, names] * np.exp(1j * solved.v_ang.loc[snapshot, names])
    if (error := ac_error(network, voltage.to_numpy(complex))) > 1e-8:
        return f"FAULT: off by {error} p.u."
    return "warned, and without that matched" if was_warned else "matched"


def outcomes(seed):
    draw = Draw(seed)
    checks = {"optimize": opf_outcome, "lpf": lpf_outcome, "pf": pf_outcome}
    return {name: check(draw.n, draw.snapshot) for name, check in checks.items()}


def main(outcomes, description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--instances", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="that of the first network")
    arguments, counts = parser.parse_args(), Counter()
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    for seed in range(arguments.seed, arguments.seed + arguments.instances):
        for name, outcome in outcomes(seed).items():
            counts[name, outcome.partition(":")[0]] += 1
            if outcome.startswith("FAULT"):
                print(f"seed {seed}, {name}: {outcome}", flush=True)
    for (name, outcome), count in sorted(counts.items()):
        print(f"{name}: {count} {outcome}")
    sys.exit(any(outcome == "FAULT" for _, outcome in counts))


if __name__ == "__main__":
    main(outcomes, __doc__)
