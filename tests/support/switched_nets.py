"""Small synthetic pandapower feeders with parallel branches, and their optimum by `runpp`."""

from copy import deepcopy

import numpy as np
from feeders import Oracle


def random_net(seed):
    """A substation and a few cables. Returns the net, and the keys of its faults.

    The seed picks the busbars, and whether the ties are closed. The rest is drawn.
    """
    import pandapower as pp

    rng, net = np.random.default_rng(seed), pp.create_empty_network(sn_mva=1 + 9 * (seed % 2))

    def add_bus(kv):
        return pp.create_bus(net, kv, min_vm_pu=0.95, max_vm_pu=1.05)

    def add_busbar(kv, is_split):
        one = add_bus(kv)
        if not is_split:
            return one, one
        z_ohm = 0.05 * (rng.random() < 0.2)
        pp.create_switch(net, one, other := add_bus(kv), "b", z_ohm=z_ohm)
        return one, other

    def add_switches(kind, element, ends, is_closed):
        sides = [[0, 1], [0], [1], []][rng.choice(4 if is_closed else 3)]
        for side in sides:
            closed = is_closed or (side != sides[0] and rng.random() < 0.7)
            pp.create_switch(net, ends[side], element, kind, closed=closed)

    def add_line(ends, is_closed=True, is_switched=False):
        ends = ends[:: rng.choice([1, -1])]
        per_km = rng.uniform(0.1, 0.5), rng.uniform(0.1, 0.4), rng.choice([0, 300])
        rating_ka, leak = rng.choice([0.07, 0.15, 0.4, 0.4]), rng.choice([0, 0, 2])
        line = pp.create_line_from_parameters(
            net, *ends, rng.uniform(1, 6), *per_km, rating_ka, g_us_per_km=leak
        )
        add_switches("l", line, ends, is_closed)
        if is_switched and not ((net.switch.et == "l") & (net.switch.element == line)).any():
            pp.create_switch(net, ends[0], line, "l")

    high, low = add_busbar(110, seed % 3 == 0), add_busbar(20, seed % 3 < 2)
    pp.create_ext_grid(net, 0, 1.01)
    for ends in zip(high, low, strict=True):
        tap = {"tap_side": "hv", "tap_neutral": 0, "tap_step_percent": 1.0}
        tap |= {"tap_pos": rng.choice([0, 0, -1]), "tap_changer_type": "Ratio"}
        mva, vk_percent, iron_kw = rng.choice([4, 10]), rng.uniform(6, 12), rng.choice([0, 2, 12])
        trafo = pp.create_transformer_from_parameters(
            net, *ends, mva, 110, 20, 0.6, vk_percent, iron_kw, iron_kw / 25, 150, **tap
        )
        add_switches("t", trafo, ends, True)
    buses = [*low]
    for _ in range(3):
        above, bus = rng.choice(buses[-3:]), add_bus(20)
        pp.create_load(net, bus, rng.uniform(0.2, 1.6), rng.uniform(0, 0.6))
        if rng.random() < 0.2:
            pp.create_sgen(net, bus, rng.uniform(0, 2.5))
        add_line((above, bus))
        if rng.random() < 0.3:
            add_line((rng.choice(low) if above in low else above, bus), is_switched=True)
        buses.append(bus)
    for _ in range(2):
        add_line(rng.choice(sorted(set(buses)), 2, replace=False), seed % 4 == 3, is_switched=True)
    rows = len(net.line) + len(net.trafo)
    faults = [{}, {"fault_branches": [int(rng.integers(1, rows + 1))]}]
    faults += [{"fault_branches": [rows]}, {"fault_buses": [int(rng.choice(buses))]}]
    return net, faults[rng.choice(4, p=[0.4, 0.35, 0.1, 0.15])]


def branches_of(net):
    """The two buses and the switches of each branch, in the order of our rows."""
    switch = net.switch

    def own(kind, table, *ends):
        return [
            (tuple(buses), list(switch.index[(switch.et == kind) & (switch.element == at)]))
            for at, *buses in table[list(ends)].itertuples()
        ]

    couplers = switch[switch.et == "b"]
    return [
        *own("l", net.line, "from_bus", "to_bus"),
        *own("t", net.trafo, "hv_bus", "lv_bus"),
        *(((row.bus, row.element), [row.Index]) for row in couplers.itertuples()),
    ]


def switched(net, open_rows, faulted=(), branches=None):
    """A copy with an answer applied. A branch that is open already stays so, unless faulted."""
    net = deepcopy(net)
    for row, (_, switches) in enumerate(branches or branches_of(net), 1):
        if row not in open_rows or row in faulted or net.switch.closed[switches].all():
            net.switch.loc[switches, "closed"] = row not in open_rows
    return net


def loss_if_within_limits(net):
    """The losses in kW by pandapower's power flow, or None if that breaks a limit."""
    import pandapower as pp

    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    voltage = net.res_bus.vm_pu
    is_out = (voltage < net.bus.min_vm_pu) | (voltage > net.bus.max_vm_pu)
    if is_out.any() or any((t.loading_percent > 100).any() for t in (net.res_line, net.res_trafo)):
        return None
    in_switches = (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0]
    return 1000 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() + in_switches.sum())


class NetOracle(Oracle):
    """Brute force over the switches of a net whose source is bus 0."""

    def __init__(self, net, keys):
        self.net, self.branches, self.known = net, branches_of(net), {}
        self.faulted = keys.get("fault_branches", [])
        ends = [two for two, _ in self.branches]
        closed = [net.switch.closed[own].all() for _, own in self.branches]
        self.couplers = set(range(len(net.line) + len(net.trafo), len(ends)))
        struck = [*keys.get("fault_buses", [])]
        for row in self.faulted:
            if row - 1 not in self.couplers:
                struck += set(ends[row - 1]) - set(net.switch.bus[self.branches[row - 1][1]])
        worth = 1000 * np.bincount(net.load.bus, net.load.p_mw, len(net.bus))
        kinds = ["remote" if own else "none" for _, own in self.branches]
        keys = keys | {"fault_buses": [bus + 1 for bus in struck]}
        super().__init__(keys, len(net.bus), 1, ends, kinds, closed, worth)

    def loss_kw(self, fed, rows):
        if not fed:
            return 0.0
        if (key := frozenset(rows)) not in self.known:
            opened = {row + 1 for row in range(len(self.ends)) if row not in key}
            net = switched(self.net, opened, self.faulted, self.branches)
            self.known[key] = loss_if_within_limits(net)
        return self.known[key]
