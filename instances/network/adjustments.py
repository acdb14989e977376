"""Adjusts a network to what a study's equations can hold. Each adjustment is a warning."""

from dataclasses import replace

import numpy as np

from ..arrays import Bools
from .costs import straightened
from .network import Network

# A reactance that stands for none, as a share of the network's median. With a smaller one, a MILP's
# big-M or Newton's method would lose too many digits.
_TIE_SHARE, _USUAL_REACTANCE_PU = 1e-4, 0.1


def with_bus_ties(network: Network, is_tie: Bools, are_ideal: bool = False) -> Network:
    """Gives these branches, which have no impedance, a negligible reactance.

    Unlike a merger of their buses, this keeps each one's row, rating and outage. If they
    `are_ideal`, a DC power flow also holds the angles at their two ends equal, which is exact.
    """
    lines, carries = network.branches, network.carries()
    if not (is_tie := is_tie & carries).any():
        return network
    others = np.abs(lines.x_pu[carries & (lines.x_pu != 0)])
    x_pu = float(f"{_TIE_SHARE * (np.median(others) if len(others) else _USUAL_REACTANCE_PU):.0e}")
    is_ideal = _without_loops(network, is_tie) & (lines.shift_deg == 0) & are_ideal
    tied = replace(
        network,
        branches=replace(lines, x_pu=np.where(is_tie, x_pu, lines.x_pu)),
        source=replace(network.source, ideal_ties=tuple(np.flatnonzero(is_ideal).tolist())),
    )
    if not len(rows := np.flatnonzero(is_tie & ~is_ideal)):
        return tied
    what = f"these branches have no reactance, so they join their buses through {x_pu:g} p.u."
    return tied.with_warning(what, lines.origin.listed(rows, rows + 1))


def _without_loops(network: Network, is_tie: Bools) -> Bools:
    """Marks the groups of ties that form no loop. Only reactances can divide a flow on a loop."""
    group = replace(network, branches=replace(network.branches, in_service=is_tie)).islands()
    of_branch = group[network.buses.positions(network.branches.from_bus)]
    is_tree = np.bincount(of_branch[is_tie], minlength=group.max() + 1) < np.bincount(group)
    return is_tie & is_tree[of_branch]


def with_straight_costs(network: Network) -> Network:
    """Makes convex the piecewise costs that only the rounding of their points has bent."""
    units = network.generators
    curves = tuple(map(straightened, units.costs or ()))
    rows = np.flatnonzero(
        [new is not old for new, old in zip(curves, units.costs or (), strict=True)]
    )
    if not len(rows):
        return network
    what = "rounded points bend the costs of these generators, so their convex hulls are taken"
    network = replace(network, generators=replace(units, costs=curves))
    return network.with_warning(what, units.origin.listed(rows, rows + 1))


def with_shunts_at_buses(network: Network) -> Network:
    """Moves the iron losses and leakage of branches to the buses at their ends."""
    buses, lines, shunt_pu = network.buses, network.branches, network.source.branch_shunt_pu
    if shunt_pu is None or not len(
        rows := np.flatnonzero(shunt_pu.any(axis=1) & network.carries())
    ):
        return network
    added = np.zeros(len(buses.number), complex)
    np.add.at(
        added, buses.positions(lines.from_bus[rows]), shunt_pu[rows, 0] / lines.tap[rows] ** 2
    )
    np.add.at(added, buses.positions(lines.to_bus[rows]), shunt_pu[rows, 1])
    added *= network.base_mva
    buses = replace(
        buses, shunt_mw=buses.shunt_mw + added.real, shunt_mvar=buses.shunt_mvar + added.imag
    )
    moved = replace(network, buses=buses, source=replace(network.source, branch_shunt_pu=None))
    what = "the iron losses and leakage of these count at their buses, also while they are out"
    return moved.with_warning(what, lines.origin.listed(rows, rows + 1))
