"""A feeder's physics in Pyomo, with the square of each current bounded by tangent planes.

Every true power flow satisfies these rows, so a bound of the MILP holds for the feeder itself.
Each arc has its own copy of the voltage, which is zero unless the arc feeds. The tangents are then
those of a perspective function, and half a switch does not halve a loss.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from pyomo.core import ConstraintList, NonNegativeReals, Var, quicksum

from ..instances.arrays import Bools, Complexes, Floats
from ..instances.feeder import Feeder
from .feeder_flow import Flow
from .radiality import Radiality

_SAME_SLOPE = 3e-4
_LEAST_WEIGHT_SHARE = 1e-2
_GRID_RATIO, _MAX_GRID_ROWS = 1.5, 20_000


def is_tethered(feeder: Feeder) -> Bools:
    """The nodes whose load only a bank can cover."""
    load_pu = feeder.nodes.load_pu.real
    return (load_pu > 0) & (min(load_pu.min(), feeder.nodes.shunt_pu.real.min()) >= 0)


class BranchFlow(ABC):
    """Powers and currents count in mean loads, whatever the feeder's base, to suit the solver.

    `heat` is an arc's squared current times its `weight`, which is about its impedance.
    """

    loss_pu: Any
    _most_slope: Floats

    def __init__(self, tree: Radiality, feeder: Feeder) -> None:
        self.tree, self.feeder, self.model, self.arcs = tree, feeder, tree.model, tree.arcs
        sizes = np.abs(feeder.nodes.load_pu)
        self.unit_pu = float(sizes[sizes > 0].mean()) if sizes.any() else 1.0
        self.load = feeder.nodes.load_pu / self.unit_pu
        link_pu, own_pu = feeder.links.impedance_pu[self.arcs.link], feeder.nodes.r_pu
        self.impedance = (link_pu + own_pu[self.arcs.head]) * self.unit_pu
        size = np.abs(self.impedance)
        floor = _LEAST_WEIGHT_SHARE * size.mean() if size.any() else 1.0
        self.weight: list[float] = np.maximum(size, floor).tolist()
        self._slopes: list[list[complex]] = [[] for _ in self.weight]
        model, each = self.model, range(len(self.arcs))
        model.flow, model.sent = Var(each), Var(each, within=NonNegativeReals)
        model.heat = Var(each, within=NonNegativeReals)
        model.voltage = Var(self.arcs.nodes, within=NonNegativeReals)
        model.physics, model.tangents = ConstraintList(), ConstraintList()
        shares = (self.unit_pu * self.impedance.real / self.weight).tolist()
        self.loss_pu = quicksum(share * model.heat[arc] for arc, share in enumerate(shares))
        self.write()

    @abstractmethod
    def write(self) -> None: ...

    @abstractmethod
    def slopes(self, flow: Flow) -> Complexes:
        """By position, where the tangent lies that is exact for this flow."""

    @abstractmethod
    def plane(self, arc: int, slope: complex) -> Any:
        """No more than the squared current."""

    def add_tangent(self, arc: int, slope: complex) -> list[Any]:
        """The new row, unless one very like it is there."""
        known = self._slopes[arc]
        if any(abs(slope - each) <= _SAME_SLOPE * abs(slope) for each in (0, *known)):
            return []
        known.append(slope)
        plane = self.weight[arc] * self.plane(arc, slope)
        return [self.model.tangents.add(self.model.heat[arc] >= plane)]

    def touch(self, flow: Flow) -> list[Any]:
        """New rows, after which the model has this configuration's true losses."""
        (used,) = np.nonzero(self.arcs.used_by(flow.forest))
        slopes = self.slopes(flow)[flow.forest.position[self.arcs.head[used]]]
        pairs = zip(used.tolist(), slopes.tolist(), strict=True)
        return [row for arc, slope in pairs for row in self.add_tangent(arc, slope)]

    def add_grid(self) -> list[Any]:
        """Tangents at the power factor of the loads, and of any generation, for all the currents that an arc could carry.

        In a dead end the currents hardly vary, so those of any one flow will do.
        """
        (looped,) = np.nonzero(~self.arcs.is_dead_end)
        sizes, gives = np.abs(self.load), self.load.real < 0
        totals = complex(self.load[~gives].sum()), complex(self.load[gives].sum())
        directions = [total / abs(total) for total in totals if abs(total) > sizes.sum() / 10]
        least = np.maximum(sizes[self.arcs.head[looped]], 1) / 2
        spans = np.log(np.maximum(self._most_slope[looped] / least, 1))
        step = max(np.log(_GRID_RATIO), len(directions) * spans.sum() / _MAX_GRID_ROWS)
        return [
            row
            for direction in directions
            for arc, first, span in zip(looped.tolist(), least, spans, strict=True)
            for size in (first * np.exp(np.arange(step / 2, span, step))).tolist()
            for row in self.add_tangent(arc, size * direction)
        ]

    def _copy_voltages(self, least: Floats, most: Floats, both_ways: bool) -> None:
        """`sent` is the voltage at an arc's tail while it feeds. Too low a copy may do no harm."""
        model, lit, rows = self.model, self.tree.lit, self.model.physics
        for arc, tail in enumerate(self.arcs.tail.tolist()):
            sent, feeds, low, high = model.sent[arc], model.feeds[arc], least[tail], most[tail]
            rows.add(sent <= high * feeds)
            rows.add(sent <= model.voltage[tail] - low * (lit[tail] - feeds))
            if both_ways:
                rows.add(sent >= low * feeds)
                rows.add(sent >= model.voltage[tail] - high * (lit[tail] - feeds))

    def _leaving(self, variable: Any, node: int) -> Any:
        return quicksum(variable[arc] for arc in self.arcs.out_of[node])


class SectionFlow(BranchFlow):
    """`flow` is the current into a section, and `heat` goes by that at its middle."""

    def write(self) -> None:
        model, arcs, rows, lit = self.model, self.arcs, self.model.physics, self.tree.lit
        nodes, banks, load = self.feeder.nodes, self.feeder.banks, self.load.real
        capacity = np.full(len(load), banks.capacity_pu.max())
        capacity[banks.node] = banks.capacity_pu
        limit = np.minimum(nodes.max_current_pu, capacity) / self.unit_pu
        most = np.minimum(limit[arcs.head], limit[arcs.tail] - load[arcs.tail])
        self._most_slope = most = np.minimum(most, arcs.most_beyond(load))
        least_pu = nodes.min_voltage_pu.copy()
        least_pu[banks.node] = 1
        self._copy_voltages(least_pu, nodes.max_voltage_pu, both_ways=False)
        for arc, head in enumerate(arcs.head.tolist()):
            rows.add(model.flow[arc] <= most[arc] * model.feeds[arc])
            rows.add(model.flow[arc] >= load[head] * model.feeds[arc])
            rows.add(self._arriving(arc) >= least_pu[head] * model.feeds[arc])
        for node in arcs.fed:
            entering = quicksum(model.flow[arc] for arc in arcs.into[node])
            rows.add(entering == load[node] * lit[node] + self._leaving(model.flow, node))
            rows.add(model.voltage[node] == quicksum(map(self._arriving, arcs.into[node])))
        for node in arcs.graph.roots.tolist():
            model.voltage[node].bounds = 1, 1
            if arcs.out_of[node]:
                rows.add(self._leaving(model.flow, node) <= limit[node])
        own_pu = nodes.r_pu * nodes.load_pu.real**2 / 12
        self.loss_pu += quicksum(own_pu[node] * lit[node] for node in arcs.fed)

    def slopes(self, flow: Flow) -> Complexes:
        return flow.current_pu / self.unit_pu - self.load[flow.forest.node] / 2

    def plane(self, arc: int, slope: complex) -> Any:
        return 2 * slope.real * self._middle(arc) - slope.real**2 * self.model.feeds[arc]

    def _middle(self, arc: int) -> Any:
        half = self.load[self.arcs.head[arc]].real / 2
        return self.model.flow[arc] - half * self.model.feeds[arc]

    def _arriving(self, arc: int) -> Any:
        drop = self.feeder.nodes.drop_pu[self.arcs.head[arc]] * self.unit_pu
        return self.model.sent[arc] - drop * self._middle(arc)


class BusFlow(BranchFlow):
    """Baran and Wu's equations. Voltages are squared, and powers enter an arc's impedance."""

    def write(self) -> None:
        model, arcs, rows, feeder = self.model, self.arcs, self.model.physics, self.feeder
        nodes, links, banks = feeder.nodes, feeder.links, feeder.banks
        model.reactive = Var(range(len(arcs)))
        tap, is_forward = links.tap[arcs.link], links.start[arcs.link] == arcs.tail
        self._before = np.where(is_forward, tap**-2, 1).tolist()
        self._after = np.where(is_forward, 1, tap**2).tolist()
        self._half_charging = (links.charging_pu[arcs.link] / 2 / self.unit_pu).tolist()
        self._shunt = nodes.shunt_pu / self.unit_pu
        lines_give_reactive = links.charging_pu.any() or (links.impedance_pu.imag < 0).any()
        loads_give = min(self.load.real.min(), self.load.imag.min()) < 0 or self._shunt.any()
        only_falls = not (lines_give_reactive or loads_give or (tap != 1).any())
        least, most = nodes.min_voltage_pu.copy(), nodes.max_voltage_pu.copy()
        least[banks.node] = most[banks.node] = banks.voltage_pu
        highest = banks.voltage_pu.max()
        is_capped = not only_falls or bool((most[arcs.fed] < highest).any())
        most = np.minimum(most, highest) if only_falls else most
        self._copy_voltages(least**2, most**2, both_ways=is_capped)

        current = self._most_current(least, most)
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
        for node in arcs.fed:
            self._balance(node)
            model.voltage[node].setub(most[node] ** 2)
        for node, capacity_pu in zip(banks.node.tolist(), banks.capacity_pu, strict=True):
            if arcs.is_reached[node]:
                model.voltage[node].bounds = least[node] ** 2, most[node] ** 2
                rows.add(self._drawn(node)[0] <= capacity_pu / self.unit_pu)

    def slopes(self, flow: Flow) -> Complexes:
        return np.conj(flow.current_pu / flow.sent_pu) / self.unit_pu

    def plane(self, arc: int, slope: complex) -> Any:
        model = self.model
        along = slope.real * model.flow[arc] + slope.imag * model.reactive[arc]
        return 2 * along - abs(slope) ** 2 * self._before[arc] * model.sent[arc]

    def _least_delivered(self, load: Floats, most_shunt: Floats) -> Floats:
        """What each arc's head draws, less all that could be fed in there and beyond."""
        given = -np.minimum(load, 0) - np.minimum(most_shunt, 0)
        return np.maximum(load, 0)[self.arcs.head] - self.arcs.most_beyond(given)

    def _most_current(self, least: Floats, most: Floats) -> Floats:
        """By its rating, by all that it could feed, and by Ohm's law."""
        arcs, links = self.arcs, self.feeder.links
        drawn = np.abs(self.load) / least + np.abs(self._shunt) * most
        stretch = np.maximum(links.tap, 1 / links.tap)
        charging = np.abs(links.charging_pu * stretch).sum() * most.max() / self.unit_pu
        with np.errstate(divide="ignore", over="ignore"):
            by_load = (arcs.most_beyond(drawn) + charging) * stretch.prod()
            by_ohm = 2 * most.max() * stretch[arcs.link] / np.abs(self.impedance)
        return np.minimum.reduce([links.max_current_pu[arcs.link] / self.unit_pu, by_load, by_ohm])

    def _arriving(self, arc: int) -> Any:
        """The squared voltage at the far end of the impedance."""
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
