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
    """Returns the customers' part of these loads.

    That leaves out storage. What a DC link or a ward gives does not offset the bus's own load.
    """
    others_mw = network.non_load_mva().real
    own_mw, noise_mw = load_mw - others_mw, _ROUNDING * np.abs(others_mw)
    for unit in network.source.storage:
        (at,) = network.buses.positions(np.array([unit.bus]))
        others_mw[at] += unit.output_mva.real
    own_mw, others_mw = (np.where(each > noise_mw, each, 0.0) for each in (own_mw, others_mw))
    return 1000 * (own_mw + others_mw) * network.buses.in_service
