"""Replays a restoration of a pandapower net in pandapower, and lists what that finds wrong."""

import numpy as np
from switched_nets import branches_of

import gridbound

_SLACK = 1e-6


def single_faults(net):
    """The keys of a fault on each external grid, and on each branch that is closed."""
    rows = [row for row, (_, own) in enumerate(branches_of(net), 1) if net.switch.closed[own].all()]
    grids = [{"fault_buses": [bus]} for bus in net.ext_grid.bus.tolist()]
    return grids + [{"fault_branches": [row]} for row in rows]


def replayed(net, result):
    """The problems of the answer, and of each step. The steps are undone, from the last one."""
    import pandapower as pp

    after, branches = gridbound.apply(net, result), branches_of(net)
    solution, problems = result.solution, []
    steps = [row["step"] for row in solution["sequence"]]
    for step in sorted({*steps, 0}, reverse=True):
        rows = [row for row in solution["sequence"] if row["step"] == step]
        pp.runpp(after, numba=False, tolerance_mva=1e-9)
        found = _live_fault(after, branches, result.settings)
        if step == max(steps, default=0):
            loss_kw = 1000 * (after.res_line.pl_mw.sum() + after.res_trafo.pl_mw.sum())
            found += _beyond_limits(after) + _misstated(after, solution, loss_kw=loss_kw)
        elif rows:
            found += _beyond_limits(after) + _misstated(after, rows[-1])
        problems += [f"after step {step}: {each}" for each in found]
        for row in rows:
            own = branches[row["branch"] - 1][1]
            after.switch.loc[own, "closed"] = net.switch.closed[own]
    return problems


def _live_fault(after, branches, fault):
    """A faulted branch is dead if each end is either switched off or at a de-energised bus."""
    buses = list(fault.get("fault_buses", ()))
    for row in fault.get("fault_branches", ()):
        ends, own = branches[row - 1]
        switches = after.switch.loc[own]
        buses += set(ends) - set(switches.bus[~switches.closed])
    return [f"the fault is fed at bus {bus}" for bus in buses if after.res_bus.vm_pu[bus] > 0]


def _beyond_limits(net):
    voltage = net.res_bus.vm_pu
    least, most = net.bus.get("min_vm_pu", 0.9), net.bus.get("max_vm_pu", 1.1)
    is_out = (voltage < least - _SLACK) | (voltage > most + _SLACK)
    problems = [f"bus {bus} is at {pu} p.u." for bus, pu in voltage[is_out].items()]
    for kind in ("line", "trafo"):
        loading = net[f"res_{kind}"].loading_percent
        over = loading[loading > 100 * (1 + _SLACK)]
        problems += [f"{kind} {at} is at {percent}%" for at, percent in over.items()]
    return problems


def _misstated(net, stated, **found):
    found["unserved_kw"] = 1000 * (net.load.p_mw @ net.load.scaling - net.res_load.p_mw.sum())
    found["min_voltage_pu"] = net.res_bus.vm_pu.min()
    return [
        f"{key} is {value}, not {stated[key]}"
        for key, value in found.items()
        if not np.isclose(value, stated[key], rtol=_SLACK, atol=_SLACK)
    ]
