"""A lower bound on a feeder's losses, from the resistive flow with every switch closed.

Give each node a price for P and one for Q, and add the priced balances to the losses. That sum
falls apart into a term for each node and for each link, and the least of each term is known. The
total is a bound whatever the prices are, so it holds with generation and capacitors too. The best
prices are the potentials of the meshed resistive flow, which one sparse solve finds.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...instances.arrays import Bools, Complexes, Floats
from .radial import Graph
from .ranges import Ranges

_SOLVES = 2
_ROUNDING = 1e-9
_LEAST_SHARE_OF_RESISTANCE = 0.5


def meshed_bound_pu(ranges: Ranges, is_served: Bools) -> float:
    """Bounds the losses of each radial configuration within the limits that serves these nodes."""
    dual = _Dual(ranges, is_served)
    price, bounds = np.zeros(len(is_served), complex), [0.0]
    # The second solve allows for the losses that flow on through each link.
    for _ in range(_SOLVES):
        price = dual.prices_after(price)
        bounds.append(dual.value(price))
    return float(np.nanmax(bounds)) * (1 - _ROUNDING)


class _Dual:
    """The Lagrangian dual. The real part of a price is that of P, and the imaginary part of Q."""

    def __init__(self, ranges: Ranges, is_served: Bools) -> None:
        self._ranges, self._is_served, feeder = ranges, is_served, ranges.feeder
        nodes, links = feeder.nodes, feeder.links
        self._link = link = np.flatnonzero(ranges.may_close)
        self._ends = ends = np.array([links.start[link], links.end[link]])
        inside_tap = np.array([links.tap[link] ** -2.0, np.ones(len(link))])
        self._voltages = np.array([ranges.least[ends], ranges.most[ends]]) * inside_tap
        self._highest = self._voltages[1].max(axis=0)
        self._impedance = links.impedance_pu[link]
        self._resistance = self._impedance.real
        if feeder.has_sections:
            # A section loses r (entering² + leaving²) / 2 - r load² / 6.
            self._resistance, self._highest = nodes.r_pu[ends].mean(axis=0), np.ones(len(link))

    def prices_after(self, price: Complexes) -> Complexes:
        """Returns the potentials, with the resistances as these prices weigh them."""
        feeder, ends, count = self._ranges.feeder, self._ends, len(price)
        is_resistive = self._resistance > 0
        group = Graph(count, ends[0], ends[1], feeder.banks.node).parts(~is_resistive)
        weighed = np.maximum(
            self._per_current(price), _LEAST_SHARE_OF_RESISTANCE * self._resistance
        )
        conductance = self._highest[is_resistive] / (2 * weighed[is_resistive])
        entries = np.repeat([1.0, -1.0], len(conductance))
        places = group[ends[:, is_resistive]].ravel(), np.tile(np.arange(len(conductance)), 2)
        incidence = sparse.csr_array((entries, places), shape=(count, len(conductance)))
        free = np.setdiff1d(group[self._ranges.is_reached], group[feeder.banks.node])
        drawn = feeder.nodes.load_pu + feeder.nodes.shunt_pu.conj()
        np.add.at(drawn, ends, feeder.links.end_shunt_pu[self._link].T.conj())
        totals, found = np.zeros(count, complex), np.zeros(count, complex)
        np.add.at(totals, group, drawn * self._is_served)
        if len(free):
            laplacian = incidence[free] @ sparse.diags_array(conductance) @ incidence[free].T
            found[free] = spsolve(sparse.csc_array(laplacian, dtype=complex), totals[free])
        return found[group]

    def value(self, price: Complexes) -> float:
        ranges, nodes, links = self._ranges, self._ranges.feeder.nodes, self._ranges.feeder.links
        per_voltage = (price * nodes.shunt_pu + (1 + price) * ranges.always_open_pu).real
        at_node = (price.conj() * nodes.load_pu).real - nodes.r_pu * nodes.load_pu.real**2 / 6
        at_node += np.minimum(per_voltage * ranges.least, per_voltage * ranges.most)
        at_node = np.where(self._is_served, at_node, np.minimum(at_node, 0))
        ends, link = self._ends, self._link
        in_shunts = ((1 + price[ends]) * links.end_shunt_pu[link].T).real * self._voltages
        closed = self._least_in_impedance(price) + in_shunts.min(axis=0).sum(axis=0)
        hanging = ((1 + price[ends]) * ranges.open_end_pu(np.array([link, link]), ends)).real
        opened = np.minimum(hanging * ranges.most[ends], 0).sum(axis=0)
        may_be_idle = links.is_switch[link] | ~self._is_served[ends].all(axis=0)
        at_link = np.where(may_be_idle, np.minimum(closed, opened), closed)
        return float(at_node[ranges.is_reached].sum() + at_link.sum())

    def _per_current(self, price: Complexes) -> Floats:
        """Returns the least cost of a link's squared current, whichever end it feeds."""
        return self._resistance + (price[self._ends].conj() * self._impedance).real.min(axis=0)

    def _least_in_impedance(self, price: Complexes) -> Floats:
        """Returns the least of cost · current² - difference in price · voltage · current."""
        cost, most = self._per_current(price), self._ranges.most_current_pu[self._link]
        gain = np.abs(price[self._ends[0]] - price[self._ends[1]]) * self._highest**0.5
        current = np.minimum(np.divide(gain, 2 * cost, most.copy(), where=cost > 0), most)
        return cost * current**2 - gain * current
