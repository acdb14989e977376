"""Linear inequalities for segments of buses, by Lagrangian duality on the branch flow equations.

Given the squared currents, those equations are linear. A weighted sum of them, and of tangents to
the squared currents, leaves only the figures at a segment's two ends. Any weights give a valid
inequality, and the duals at a power flow give one that is tight there.
"""

from collections.abc import Sequence

import numpy as np

from ....instances.arrays import Bools, Complexes, Floats, Ints
from ..radial import Values
from ..ranges import Ranges
from .segments import Cuts, Segment, Segments

_ROUGH_SWEEPS, _EXACT_SWEEPS = 3, 10
_LEAST_SQUARED_VOLTAGE = 0.25
_NEGLIGIBLE, _MARGIN = 1e-4, 1.1


class BusSegments(Segments):
    """Impedances, shunts and squared voltages are referred to each first node, past any taps."""

    def __init__(self, ranges: Ranges, segments: Sequence[Segment]) -> None:
        super().__init__(ranges, segments)
        forest, nodes, links = self.forest, ranges.feeder.nodes, ranges.feeder.links
        node, link, is_fed = forest.node, forest.link, forest.link >= 0

        def of_link(values: Values, otherwise: float) -> Values:
            return np.append(values, otherwise)[link]

        is_forward = np.append(links.end, -1)[link] == node
        turns = np.where(is_forward, -2, 2) * np.log(of_link(links.tap, 1))
        self._ratio = ratio = np.exp(forest.upstream_sums(turns))
        inner = np.where(is_forward, ratio, ratio[forest.parent])
        self._impedance = of_link(links.impedance_pu, 0) / inner
        at_start, at_end = (of_link(each, 0) * inner for each in links.end_shunt_pu.T)
        own = self._is_own * (nodes.shunt_pu + ranges.always_open_pu)[node] * ratio
        self._shunt = own + np.where(is_forward, at_end, at_start)
        np.add.at(self._shunt, forest.parent, np.where(is_forward, at_start, at_end))
        at = self.first + [each.open_at for each in segments]
        opened = np.array([each.open_link for each in segments])
        self._shunt[at] += ranges.open_end_pu(opened, node[at]) * ratio[at]
        self._in_buses = self._is_own * nodes.shunt_pu.real[node] * ratio
        self._voltages = np.array([ranges.least[node], ranges.most[node]]) / ratio
        self._most_current = np.append(ranges.most_current_pu, 0)[link] * inner**0.5
        self._is_fed, self.resistance = is_fed, self._impedance.real
        self.drawn = self.load + self._shunt.conj()

    def in_bus_shunts(self) -> Floats:
        return np.add.reduceat(np.sort(self._in_buses * self._voltages, axis=0), self.first, axis=1)

    def linearise(self, sent: Floats, delivered: Complexes, is_exact: bool) -> None:
        forest, impedance = self.forest, self._impedance
        self._sweeps = _EXACT_SWEEPS if is_exact else _ROUGH_SWEEPS
        load, held, squared = self.load.copy(), np.zeros(len(self.load)), np.zeros(len(self.load))
        load[self.last] += delivered
        held[self.first] = sent
        self._voltage = self.spread(sent)
        for _ in range(self._sweeps // 2 + 1):
            in_shunts = self._shunt.conj() * self._voltage
            power = forest.downstream_sums(load + in_shunts + impedance * squared)
            drop = 2 * (impedance.conj() * power).real - np.abs(impedance) ** 2 * squared
            self._voltage = np.maximum(forest.upstream_sums(held - drop), _LEAST_SQUARED_VOLTAGE)
            self._slope = power / self._voltage[forest.parent]
            # Past a voltage collapse the sweeps diverge, and would spoil other segments' sums.
            squared = np.minimum((power * self._slope.conj()).real, self._most_current**2)

    def losses(self) -> Cuts:
        return self._with_losses(self._at(self.first, 0j), self._at(self.first, 0.0), 1.0)

    def arriving(self, sign: int) -> Cuts:
        return self._cuts(self._at(self.first, 0j), self._at(self.last, sign) * self._ratio)

    def reactive(self, sign: int) -> Cuts:
        return self._cuts(self._at(self.first, sign * 1j), self._at(self.first, 0.0))

    def voltage_limit(self, sign: int) -> tuple[Cuts, Bools]:
        limit = self._voltages[int(sign > 0)]
        at, is_broken = self.worst(np.where(self._is_fed, sign * (self._voltage - limit), -1))
        cuts = self._cuts(self._at(at, 0j), self._at(at, float(sign)))
        return cuts._replace(constant=cuts.constant - sign * limit[at]), is_broken

    def current_limit(self) -> tuple[Cuts, Bools]:
        """The power along its own direction is at most the current limit times the voltage."""
        parent = self.forest.parent
        root = self._voltage[parent] ** 0.5
        excess = np.where(self._is_fed, np.abs(self._slope) * root - self._most_current, -1)
        at, is_broken = self.worst(excess)
        direction = np.exp(1j * np.angle(self._slope[at])) * self._is_fed[at]
        half, root = self._most_current[at] / 2, root[at]
        cuts = self._cuts(self._at(at, direction), self._at(parent[at], -half / root))
        return cuts._replace(constant=cuts.constant - half * root), is_broken

    def _at(self, positions: Ints, values: complex | Values) -> Values:
        found = np.zeros(len(self.load), np.result_type(values, float))
        found[positions] = values
        return found

    def _cuts(self, on_power: Complexes, on_voltage: Floats) -> Cuts:
        """Bounds a weighted sum of the power that enters each position, and of the voltages.

        Where more current lowers that sum, no tangent bounds it. It then gets enough of the losses
        added to outweigh that, and the cut takes them off again.
        """
        cuts = self._dual(on_power, on_voltage)
        if (cuts.loss > -_NEGLIGIBLE).all():
            return cuts
        added = -_MARGIN * cuts.loss
        cuts = self._with_losses(on_power, on_voltage, added)
        return cuts._replace(loss=cuts.loss - added)

    def _with_losses(self, on_power: Complexes, on_voltage: Floats, times: float | Floats) -> Cuts:
        """The losses are the active power that enters, less what is drawn and delivered."""
        each = np.broadcast_to(times, self.first.shape)
        on_voltage = on_voltage - self.spread(each) * self._in_buses
        cuts = self._dual(on_power + self._at(self.first, each), on_voltage)
        constant = cuts.constant - each * self.totals(self.load.real)
        return cuts._replace(constant=constant, flow=cuts.flow - each)

    def _dual(self, on_power: Complexes, on_voltage: Floats) -> Cuts:
        """Returns the cut of the duals that a few sweeps find.

        They are the `price` of each balance, the `drop` of each voltage equation, and the `weight`
        of each tangent.
        """
        forest, impedance, slope, shunt = self.forest, self._impedance, self._slope, self._shunt
        steepness, size = np.abs(slope) ** 2, np.abs(impedance) ** 2
        price, drop = forest.upstream_sums(on_power), forest.downstream_sums(on_voltage)
        for _ in range(self._sweeps):
            weight = np.maximum((price.conj() * impedance).real + drop * size, 0)
            weight[self._voltage <= _LEAST_SQUARED_VOLTAGE] = 0
            own = on_voltage + (price * shunt).real - weight * steepness
            drop = forest.downstream_sums(own) + weight * steepness
            price = forest.upstream_sums(on_power + 2 * (weight * slope - drop * impedance))
        price[self.first] = on_power[self.first]
        return self._cut_of(on_power, on_voltage, price, drop, weight)

    def _cut_of(
        self,
        on_power: Complexes,
        on_voltage: Floats,
        price: Complexes,
        drop: Floats,
        weight: Floats,
    ) -> Cuts:
        """Returns the cut of any duals: what they leave on a variable is bounded by its range.

        It takes no running sum, in which the rounding error of one segment could reach another.
        """
        parent, impedance, slope = self.forest.parent, self._impedance, self._slope
        passed_up = np.bincount(
            parent, self._is_fed * (drop - weight * np.abs(slope) ** 2), len(drop)
        )
        per_voltage = on_voltage + (price * self._shunt).real + passed_up
        per_power = on_power + price[parent] - price + 2 * (weight * slope - drop * impedance)
        per_current = (price.conj() * impedance).real + drop * np.abs(impedance) ** 2 - weight
        per_current, is_resistive = np.minimum(per_current, 0), self.resistance > 0
        left = ((per_voltage - drop) * self._voltages).min(axis=0)
        left -= np.abs(per_power) * self._most_current * self._voltages[1, parent] ** 0.5
        # A squared current is at most the segment's losses over its resistance, if it has any.
        left += np.where(is_resistive, 0, per_current) * self._most_current**2
        per_loss = np.divide(per_current, self.resistance, 0 * drop, where=is_resistive)
        constant = self.totals((price.conj() * self.load).real + self._is_fed * left)
        loss = np.minimum.reduceat(per_loss, self.first)
        return Cuts(constant, price[self.last], per_voltage[self.first], loss)
