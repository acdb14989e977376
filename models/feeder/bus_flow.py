"""The branch flow equations for buses with constant-power loads."""

from typing import Any

import numpy as np
from pyomo.core import Var, quicksum

from ...instances.arrays import Complexes, Floats
from .branch_flow import SMALL_CURRENT, BranchFlow
from .sweep import Flow


class BusFlow(BranchFlow):
    """Baran and Wu's DistFlow. Voltages are squared, and powers enter an arc's impedance."""

    def write(self) -> None:
        model, arcs, rows, feeder = self.model, self.arcs, self.model.physics, self.feeder
        nodes, links, banks = feeder.nodes, feeder.links, feeder.banks
        model.reactive = Var(range(len(arcs)))
        tap, is_forward = links.tap[arcs.link], links.start[arcs.link] == arcs.tail
        self._before = np.where(is_forward, tap**-2, 1).tolist()
        self._after = np.where(is_forward, 1, tap**2).tolist()
        self._half_charging = (links.charging_pu[arcs.link] / 2 / self.unit_pu).tolist()
        self._shunt = nodes.shunt_pu / self.unit_pu
        # Current ratings at each arc's tail and head, referred to the impedance's side of the tap.
        at_start, at_end = links.max_terminal_current_pu[arcs.link].T / self.unit_pu
        self._rated = np.where(is_forward, (at_start * tap, at_end), (at_end, at_start * tap))
        lines_give_reactive = links.charging_pu.any() or (links.impedance_pu.imag < 0).any()
        loads_give = min(self.load.real.min(), self.load.imag.min()) < 0 or self._shunt.any()
        only_falls = not (lines_give_reactive or loads_give or (tap != 1).any())
        least, most = nodes.min_voltage_pu.copy(), nodes.max_voltage_pu.copy()
        least[banks.node] = most[banks.node] = banks.voltage_pu
        highest = banks.voltage_pu.max()
        is_capped = not only_falls or bool((most[arcs.fed] < highest).any())
        most = np.minimum(most, highest) if only_falls else most
        self._copy_voltages(least**2, most**2, both_ways=is_capped)

        current = np.maximum(self._most_current(least, most), SMALL_CURRENT)
        self._most_slope = np.minimum(current, arcs.most_beyond(np.abs(self.load)))
        power = current * most[arcs.tail] * np.sqrt(self._before)
        least_active = self._least_delivered(self.load.real, self._shunt.real * most**2)
        least_reactive = self._least_delivered(self.load.imag, -self._shunt.imag * most**2)
        for arc, head in enumerate(arcs.head.tolist()):
            feeds, (active, reactive) = model.feeds[arc], self._delivered(arc)
            rows.add(model.heat[arc] <= self.weight[arc] * current[arc] ** 2 * feeds)
            rows.add(model.flow[arc] <= power[arc] * feeds)
            rows.add(model.reactive[arc] <= power[arc] * feeds)
            rows.add(active >= least_active[arc] * feeds)
            if lines_give_reactive:
                rows.add(model.reactive[arc] >= -power[arc] * feeds)
            else:
                rows.add(reactive >= least_reactive[arc] * feeds)
            rows.add(self._after[arc] * self._arriving(arc) >= least[head] ** 2 * feeds)
            if self._half_charging[arc]:
                self._limit_terminals(arc)
        for node in arcs.fed:
            self._balance(node)
            model.voltage[node].setub(most[node] ** 2)
        for node, capacity_pu in zip(banks.node.tolist(), banks.capacity_pu, strict=True):
            if arcs.is_reached[node]:
                model.voltage[node].bounds = least[node] ** 2, most[node] ** 2
                rows.add(self._drawn(node)[0] <= capacity_pu / self.unit_pu)

    def slopes(self, flow: Flow) -> Complexes:
        return np.conj(flow.current_pu / flow.sent_pu / self.unit_pu)

    def plane(self, arc: int, slope: complex) -> Any:
        model = self.model
        along = slope.real * model.flow[arc] + slope.imag * model.reactive[arc]
        return 2 * along - abs(slope) ** 2 * self._before[arc] * model.sent[arc]

    def _least_delivered(self, load: Floats, most_shunt: Floats) -> Floats:
        """Returns each arc's least delivery: its head's load, less all infeed it could have."""
        given = -np.minimum(load, 0) - np.minimum(most_shunt, 0)
        least = np.maximum(load, 0)[self.arcs.head] - self.arcs.most_beyond(given)
        is_small = np.abs(least) < SMALL_CURRENT
        return np.where(is_small, np.where(least < 0, -SMALL_CURRENT, 0), least)

    def _most_current(self, least: Floats, most: Floats) -> Floats:
        """Bounds each arc's current by its rating, by all it could feed, and by Ohm's law."""
        arcs, links = self.arcs, self.feeder.links
        drawn = np.abs(self.load) / least + np.abs(self._shunt) * most
        stretch = np.maximum(links.tap, 1 / links.tap)
        charging = np.abs(links.charging_pu * stretch).sum() * most.max() / self.unit_pu
        with np.errstate(divide="ignore", over="ignore"):
            by_load = (arcs.most_beyond(drawn) + charging) * stretch.prod()
            by_ohm = 2 * most.max() * stretch[arcs.link] / np.abs(self.impedance)
        own_charging = np.abs(self._half_charging) * most.max() * stretch[arcs.link]
        return np.minimum.reduce([self._rated.min(axis=0) + own_charging, by_load, by_ohm])

    def _limit_terminals(self, arc: int) -> None:
        """Limits the squared current at each end. With charging, it is still linear."""
        model, half, weight = self.model, self._half_charging[arc], self.weight[arc]
        series = model.heat[arc] / weight
        entering = model.reactive[arc]
        leaving = entering - complex(self.impedance[arc]).imag * series
        squares = (
            series - 2 * half * entering + half**2 * self._before[arc] * model.sent[arc],
            series + 2 * half * leaving + half**2 * self._arriving(arc),
        )
        for square, rated in zip(squares, self._rated[:, arc].tolist(), strict=True):
            if rated < np.inf:
                model.physics.add(weight * square <= weight * rated**2 * model.feeds[arc])

    def _arriving(self, arc: int) -> Any:
        """Returns the squared voltage at the receiving end of the impedance."""
        model, impedance = self.model, complex(self.impedance[arc])
        drop = impedance.real * model.flow[arc] + impedance.imag * model.reactive[arc]
        rise = abs(impedance) ** 2 / self.weight[arc] * model.heat[arc]
        return self._before[arc] * model.sent[arc] - 2 * drop + rise

    def _delivered(self, arc: int) -> tuple[Any, Any]:
        model, lost = self.model, complex(self.impedance[arc]) / self.weight[arc]
        reactive = model.reactive[arc] - lost.imag * model.heat[arc]
        if half := self._half_charging[arc]:
            reactive += half * self._arriving(arc)
        return model.flow[arc] - lost.real * model.heat[arc], reactive

    def _drawn(self, node: int) -> tuple[Any, Any]:
        model, load, shunt = self.model, complex(self.load[node]), complex(self._shunt[node])
        lit, voltage = self.tree.lit[node], model.voltage[node]
        charging = quicksum(
            self._half_charging[arc] * self._before[arc] * model.sent[arc]
            for arc in self.arcs.out_of[node]
        )
        return (
            load.real * lit + shunt.real * voltage + self._leaving(model.flow, node),
            load.imag * lit - shunt.imag * voltage + self._leaving(model.reactive, node) - charging,
        )

    def _balance(self, node: int) -> None:
        rows, into = self.model.physics, self.arcs.into[node]
        delivered = zip(*map(self._delivered, into), strict=True)
        for parts, drawn in zip(delivered, self._drawn(node), strict=True):
            rows.add(quicksum(parts) == drawn)
        arriving = quicksum(self._after[arc] * self._arriving(arc) for arc in into)
        rows.add(self.model.voltage[node] == arriving)
