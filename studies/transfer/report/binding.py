"""Reports the constraints that bind in a feasible scheme, or that an infeasible one violates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....instances.arrays import Bools
from ....models.ac.grid import Outage
from ..subproblems.prices import Prices
from ..subproblems.scheme import Scheme
from ..subproblems.system import System

Finding = tuple[Outage, str]

CUT_APART = "is cut apart"
_BEYOND = 1.005


def islanded_buses(system: System, outage: Outage) -> list[int]:
    """Returns the buses on the smaller side, if this outage splits an island."""
    if outage is None:
        return []
    part, grid = system.state(outage).part, system.grid
    sides = sorted((part == part[bus[outage]] for bus in (grid.near, grid.far)), key=np.sum)
    return grid.network.buses.number[sides[0] & ~sides[1]].tolist()


def lost_load(system: System, outage: Outage) -> str:
    buses, cut = system.case.network.buses, system.state(outage).lost_load
    return (
        f"islands {buses.load_mw[cut].sum():g} MW of load with no generator, at bus "
        f"{buses.listed(cut)}"
    )


def holding_back(system: System, scheme: Scheme, tight: Scheme) -> list[Finding]:
    """Returns a feasible scheme's binding limits, largest dual first. The list is never empty.

    `tight` is the same scheme, restricted to the states in which a limit may bind.
    """
    zones = system.zones(scheme.outages)
    most = system.range_pu(scheme.pairs, zones)[1]
    cuts = list(_cut_pairs(system, scheme))
    if (scheme.transfers_pu >= most).all():
        return cuts or [(scheme.outages[0], "every transfer is at the top of its range")]
    priced = Prices(system, tight, zones).binding
    limits = [(outage, system.power_flow(outage).limits.describe(at)) for outage, at in priced]
    if not limits and system.grid.holds_outputs:
        limits = list(_just_beyond(system, tight))
    if not limits:
        outage, text = _tightest(system, scheme)
        limits = [(outage, f"no limit is reached; the nearest is {text}")]
    return limits + cuts


def at_fault(system: System, scheme: Scheme, outages: tuple[Outage, ...]) -> Finding:
    """Returns the worst violation of a scheme that should be feasible under these outages."""
    for outage, text in _cut_pairs(system, scheme.under(outages), system.least_pu > 0):
        return outage, f"{text}, though it has a least transfer"
    return _tightest(system, scheme)


def _cut_pairs(system: System, scheme: Scheme, counts: Bools | bool = True) -> Iterator[Finding]:
    pairs, network = system.case.pairs, system.case.network
    for at in np.flatnonzero(counts & (scheme.transfers_pu == 0)).tolist():
        for outage in scheme.outages:
            if not pairs.are_joined(scheme.pairs[at], system.state(outage).island):
                yield outage, f"pair {pairs.name(scheme.pairs[at], network)} {CUT_APART}"
                break


def _just_beyond(system: System, scheme: Scheme) -> Iterator[Finding]:
    """Yields what fails at slightly larger transfers.

    The LP sees neither the nose of a PV curve nor a limit that a switch from PV to PQ brings on.
    """
    larger = replace(scheme, transfers_pu=_BEYOND * scheme.transfers_pu)
    for point in scheme.points:
        if (flow := system.flow(larger, point)) is None:
            yield point.outage, "voltage collapse"
        elif system.violation(point.outage, flow):
            limits = system.power_flow(point.outage).limits
            yield point.outage, limits.describe(int((flow.excess * limits.weight).argmax()))


def _tightest(system: System, scheme: Scheme) -> Finding:
    found = []
    for point in scheme.points:
        if (flow := system.flow(scheme, point)) is None:
            return point.outage, "voltage collapse: the power flow has no solution"
        limits = system.power_flow(point.outage).limits
        is_moot = limits.is_set & (flow.excess <= system.tolerance_pu)
        weighted = np.where(is_moot, -np.inf, flow.excess * limits.weight)
        at = int(weighted.argmax())
        found.append((weighted[at], point.outage, limits.describe(at, flow.excess[at])))
    return max(found, key=lambda each: each[0])[1:]
