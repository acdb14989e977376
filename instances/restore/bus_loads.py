"""What the buses of a feeder draw, at one load level or at each of several."""

import numpy as np

from ..arrays import Complexes, Floats, Ints
from ..network.network import Network

_ROUNDING = 1e-9


def embedded_generators(network: Network, bank_nodes: Ints) -> Ints:
    """Returns the row indices of the generators in service that are not at a bank."""
    live = network.live_generators()
    return live[~np.isin(network.generators.bus[live], network.buses.number[bank_nodes])]


def net_load_pu(
    network: Network, bank_nodes: Ints, load_mva: Complexes, output_mva: Complexes
) -> Complexes:
    """Returns the load less the embedded generation. Each array may have a row for each level."""
    buses, embedded = network.buses, embedded_generators(network, bank_nodes)
    net_mva = load_mva.copy()
    at = buses.positions(network.generators.bus[embedded])
    np.subtract.at(net_mva.T, at, output_mva.T[embedded])
    return net_mva * buses.in_service / network.base_mva


def demand_kw(network: Network, load_mw: Floats) -> Floats:
    """Returns the customers' part of these loads: no storage, and nothing below 0."""
    customers_mw = load_mw.copy()
    for unit in network.source.storage:
        (at,) = network.buses.positions(np.array([unit.bus]))
        customers_mw[..., at] += unit.output_mva.real
    # What is left at a bus with nothing but storage is rounding error.
    customers_mw[customers_mw < _ROUNDING * np.abs(load_mw)] = 0
    return 1000 * customers_mw * network.buses.in_service
