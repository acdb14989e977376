"""The branch flow equations for buses with constant-power loads."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core import NonNegativeReals, Var, quicksum

from ...instances.arrays import Complexes, Floats
from .branch_flow import MAX_GRID_ROWS, SMALL_CURRENT, BranchFlow
from .ranges import Ranges
from .stubs import Stubs
from .sweep import Flow

_AXIS_RATIO, _LEAST_ON_AXIS = 2, 0.5


class BusFlow(BranchFlow):
    """Baran and Wu's DistFlow. Voltages are squared, and powers enter an arc's impedance."""

    def write(self) -> None:
        model, arcs, rows, feeder = self.model, self.arcs, self.model.physics, self.feeder
        nodes, links, banks = feeder.nodes, feeder.links, feeder.banks
        model.reactive = Var(range(len(arcs)))
        tap, is_forward = links.tap[arcs.link], links.start[arcs.link] == arcs.tail
        self._before = np.where(is_forward, tap**-2, 1).tolist()
        self._after = np.where(is_forward, 1, tap**2).tolist()
        own = links.end_shunt_pu[arcs.link].T
        # Part by part, since a complex division rounds differently.
        own = own.real / self.unit_pu + 1j * (own.imag / self.unit_pu)
        self._at_tail, self._at_head = np.where(is_forward, own, own[::-1]).tolist()
        self._shunt = nodes.shunt_pu / self.unit_pu
        self._stubs, parallels = Stubs(links, self.faulted), self.parallel.parallels
        # Current ratings at each arc's tail and head, referred to the impedance's side of the tap.
        at_start, at_end = links.max_terminal_current_pu[arcs.link].T / self.unit_pu
        self._rated = np.where(is_forward, (at_start * tap, at_end), (at_end, at_start * tap))
        lines_give_reactive = links.end_shunt_pu.any() or (links.impedance_pu.imag < 0).any()
        loads_give = min(self.load.real.min(), self.load.imag.min()) < 0 or self._shunt.any()
        only_falls = not (lines_give_reactive or loads_give or (tap != 1).any() or parallels)
        least, most = nodes.min_voltage_pu.copy(), nodes.max_voltage_pu.copy()
        least[banks.node] = most[banks.node] = banks.voltage_pu
        highest = banks.voltage_pu.max()
        is_capped = not only_falls or bool((most[arcs.fed] < highest).any())
        most = np.minimum(most, highest) if only_falls else most
        self._copy_voltages(least**2, most**2, both_ways=is_capped)
        self._stubs_at = self._add_stubs(least**2, most**2)

        may_close = np.isin(np.arange(len(links.start)), arcs.link)
        ranges = Ranges(feeder, arcs.is_reached, may_close, parallels, self.faulted)
        current = np.maximum(ranges.most_current_along(arcs) / self.unit_pu, SMALL_CURRENT)
        self._most_slope = np.minimum(current, arcs.most_beyond(np.abs(self.load)))
        power = current * most[arcs.tail] * np.sqrt(self._before)
        least_active = self._least_delivered(self.load.real, self._shunt.real * most**2)
        least_active -= (
            self._most_in_branch_shunts(lambda y: np.maximum(-y.real, 0)) * most.max() ** 2
        )
        least_reactive = self._least_delivered(self.load.imag, -self._shunt.imag * most**2)
        for arc, head in enumerate(arcs.head.tolist()):
            feeds, (active, reactive) = self.in_use[arc], self._delivered(arc)
            # On a loop of parallel links, what an arc delivers need not be the load beyond it.
            is_on_loop = parallels.is_involved[arcs.link[arc]]
            rows.add(model.heat[arc] <= self.weight[arc] * current[arc] ** 2 * feeds)
            rows.add(model.flow[arc] <= power[arc] * feeds)
            rows.add(model.reactive[arc] <= power[arc] * feeds)
            if is_on_loop:
                rows.add(model.flow[arc] >= -power[arc] * feeds)
            else:
                rows.add(active >= least_active[arc] * feeds)
            if lines_give_reactive or is_on_loop:
                rows.add(model.reactive[arc] >= -power[arc] * feeds)
            else:
                rows.add(reactive >= least_reactive[arc] * feeds)
            rows.add(self._at_its_head(arc) >= least[head] ** 2 * feeds)
            if self._at_tail[arc] or self._at_head[arc]:
                self._limit_terminals(arc)
            self.loss_pu += self.unit_pu * self._in_conductances(arc)
        self.has_split_heat = bool(parallels or self._stubs or links.shunt_pu is not None)
        if self.has_split_heat:
            self._split_heat()
        for arc, mate in self.parallel.mate.items():
            self._share(arc, mate, least**2, most**2, power[mate])
        for node in arcs.fed:
            self._balance(node)
            model.voltage[node].setub(most[node] ** 2)
        for node, capacity_pu in zip(banks.node.tolist(), banks.capacity_pu, strict=True):
            if arcs.is_reached[node]:
                model.voltage[node].bounds = least[node] ** 2, most[node] ** 2
                if node < feeder.bus_count:
                    rows.add(self._drawn(node)[0] <= capacity_pu / self.unit_pu)
                else:
                    self._limit_unit(node, capacity_pu)

    def slopes(self, flow: Flow) -> Complexes:
        return np.conj(flow.current_pu / flow.sent_pu / self.unit_pu)

    def plane(self, arc: int, slope: complex) -> Any:
        model = self.model
        along = slope.real * model.flow[arc] + slope.imag * model.reactive[arc]
        return 2 * along - abs(slope) ** 2 * self._before[arc] * model.sent[arc]

    def add_grid(self) -> list[Any]:
        """Adds tangent cuts across each arc's range.

        Parallel links and branch shunts send power at any angle, where cuts at the power factor
        of the load would price it at nothing. P² and Q² then get cuts of their own, of both signs.
        """
        if not self.has_split_heat:
            return super().add_grid()
        model, (looped,) = self.model, np.nonzero(~self.arcs.is_dead_end)
        shunts = np.append(self._shunt, self.feeder.links.end_shunt_pu / self.unit_pu)
        drawn, axes = np.append(self.load, shunts.conj()), np.array([1, -1, 1j, -1j])
        totals = np.maximum((drawn / axes[:, None]).real, 0).sum(axis=1)
        most = np.minimum(self._most_slope[looped], totals[:, None])
        spans = np.log(np.maximum(most / _LEAST_ON_AXIS, 1))
        step = max(np.log(_AXIS_RATIO), spans.sum() / MAX_GRID_ROWS)
        return [
            model.tangents.add(part[arc] >= self.weight[arc] * self.plane(arc, size * axis))
            for axis, own in zip(axes.tolist(), spans, strict=True)
            for part in [model.active_heat if axis.real else model.reactive_heat]
            for arc, span in zip(looped.tolist(), own, strict=True)
            for size in (_LEAST_ON_AXIS * np.exp(np.arange(step / 2, span, step))).tolist()
        ]

    def add_tangents_at(self, flow: Flow) -> list[Any]:
        rows, current, voltage = (
            super().add_tangents_at(flow),
            flow.alongside_current_pu,
            flow.alongside_voltage_pu,
        )
        if current is None or voltage is None:
            return rows
        is_used = self.parallel.used_by(flow.forest)
        for at, (link, _) in enumerate(flow.forest.alongside):
            for arc in (arc for arc in self.arcs.along[link] if is_used[arc]):
                is_forward = self.arcs.tail[arc] == self.feeder.links.start[link]
                slope = current[at] / (voltage[at, 0] if is_forward else -voltage[at, 1])
                rows += self.add_tangent(arc, complex(slope).conjugate() / self.unit_pu)
        return rows

    def _limit_unit(self, node: int, capacity_pu: float) -> None:
        """Limits the power of the grid-forming unit at this node, while it feeds an island."""
        model, units, at = self.model, self.feeder.banks.units, node - self.feeder.bus_count
        for arc in self.arcs.out_of[node]:
            for power, least_pu, most_pu in (
                (model.flow[arc], units.min_active_pu[at], capacity_pu),
                (model.reactive[arc], units.min_reactive_pu[at], units.max_reactive_pu[at]),
            ):
                if least_pu > -np.inf:
                    model.physics.add(power >= least_pu / self.unit_pu * self.in_use[arc])
                if most_pu < np.inf:
                    model.physics.add(power <= most_pu / self.unit_pu * self.in_use[arc])

    def _split_heat(self) -> None:
        """Gives each arc on a loop the parts of its heat that are due to P and to Q."""
        model, looped = self.model, np.flatnonzero(~self.arcs.is_dead_end).tolist()
        model.active_heat = Var(looped, within=NonNegativeReals)
        model.reactive_heat = Var(looped, within=NonNegativeReals)
        for arc in looped:
            model.physics.add(model.heat[arc] >= model.active_heat[arc] + model.reactive_heat[arc])

    def _add_stubs(self, least: Floats, most: Floats) -> dict[int, list[tuple[complex, Any]]]:
        """Returns, by node, the admittance of each open link and its copy of the squared voltage.

        That copy is what the link's arcs leave of the voltage, so it is zero while it is closed.
        """
        model, arcs, stubs, rows = self.model, self.arcs, self._stubs, self.model.physics
        found: dict[int, list[tuple[complex, Any]]] = {}
        reached = np.flatnonzero(arcs.is_reached[stubs.node])
        if len(reached):
            model.open_end = Var(stubs.link[reached].tolist(), within=NonNegativeReals)
        for at in reached.tolist():
            link, node = int(stubs.link[at]), int(stubs.node[at])
            copy, admittance_pu = model.open_end[link], complex(stubs.admittance_pu[at])
            taken = quicksum(
                model.sent[arc] if arcs.tail[arc] == node else self._at_its_head(arc)
                for arc in arcs.along[link]
            )
            is_open = self.tree.lit[node] - self.parallel.closed(link)
            rows.add(copy == model.voltage[node] - taken)
            rows.add(copy >= least[node] * is_open)
            rows.add(copy <= most[node] * is_open)
            if abs(admittance_pu) ** 2 * most[node] > stubs.max_current_pu[at] ** 2:
                copy.setub((stubs.max_current_pu[at] / abs(admittance_pu)) ** 2)
            self.loss_pu += admittance_pu.real * copy
            found.setdefault(node, []).append((admittance_pu / self.unit_pu, copy))
        return found

    def _share(self, arc: int, mate: int, least: Floats, most: Floats, most_power: float) -> None:
        """Divides the flow between an arc in use and the arc of the tree that it runs alongside.

        Between ideal busbars, the tail's voltage times the conjugate of the head's is the same for
        both, and is linear in each one's flow. Otherwise only the voltage magnitudes are tied.
        """
        model, arcs, rows, in_use = self.model, self.arcs, self.model.physics, self.in_use
        head, parallels = arcs.head[arc], self.parallel.parallels
        rest, is_idle = (
            model.voltage[head] - self._at_its_head(arc),
            self.tree.lit[head] - in_use[arc],
        )
        rows.add(rest >= least[head] * is_idle)
        rows.add(rest <= most[head] * is_idle)
        if not parallels.has_ideal_busbars([int(arcs.link[mate])]):
            return
        size = abs(self.impedance[mate])
        tap = self.feeder.links.tap[arcs.link[mate]]
        widest = abs(1 - tap * self._before[mate]) * most[arcs.tail[mate]] / size + tap * most_power
        for own, other in zip(self._drop(arc), self._drop(mate), strict=True):
            for sign in (1, -1):
                rows.add(sign * (own - other) / size <= widest * (in_use[mate] - in_use[arc]))

    def _drop(self, arc: int) -> tuple[Any, Any]:
        """Returns both parts of the tail's voltage times the conjugate of the drop to the head."""
        model, tap = self.model, float(self.feeder.links.tap[self.arcs.link[arc]])
        z, active, reactive = (
            tap * complex(self.impedance[arc]),
            model.flow[arc],
            model.reactive[arc],
        )
        by_tap = (1 - tap * self._before[arc]) * model.sent[arc]
        return by_tap + z.real * active + z.imag * reactive, z.real * reactive - z.imag * active

    def _most_in_branch_shunts(self, size: Callable[[Complexes], Floats]) -> float:
        """Bounds the sum of some size of the links' shunts, as their nodes see them."""
        links = self.feeder.links
        stretch = np.maximum(links.tap, 1 / links.tap)
        closed = size(links.end_shunt_pu).sum(axis=1) * stretch**2
        return float(closed.sum() + size(self._stubs.admittance_pu).sum()) / self.unit_pu

    def _least_delivered(self, load: Floats, most_shunt: Floats) -> Floats:
        """Returns each arc's least delivery: its head's load, less all infeed it could have."""
        given = -np.minimum(load, 0) - np.minimum(most_shunt, 0)
        least = np.maximum(load, 0)[self.arcs.head] - self.arcs.most_beyond(given)
        is_small = np.abs(least) < SMALL_CURRENT
        return np.where(is_small, np.where(least < 0, -SMALL_CURRENT, 0), least)

    def _limit_terminals(self, arc: int) -> None:
        """Limits the squared current at each end. With shunts, it is still linear."""
        model, weight, impedance = self.model, self.weight[arc], complex(self.impedance[arc])
        at_tail, at_head, series = self._at_tail[arc], self._at_head[arc], model.heat[arc] / weight
        entering = model.reactive[arc]
        leaving = entering - impedance.imag * series
        squares = [
            series
            - 2 * at_tail.imag * entering
            + abs(at_tail) ** 2 * self._before[arc] * model.sent[arc],
            series + 2 * at_head.imag * leaving + abs(at_head) ** 2 * self._arriving(arc),
        ]
        if at_tail.real or at_head.real:
            squares[0] += 2 * at_tail.real * model.flow[arc]
            squares[1] -= 2 * at_head.real * (model.flow[arc] - impedance.real * series)
        for square, rated in zip(squares, self._rated[:, arc].tolist(), strict=True):
            if rated < np.inf:
                model.physics.add(weight * square <= weight * rated**2 * self.in_use[arc])

    def _arriving(self, arc: int) -> Any:
        """Returns the squared voltage at the receiving end of the impedance."""
        model, impedance = self.model, complex(self.impedance[arc])
        drop = impedance.real * model.flow[arc] + impedance.imag * model.reactive[arc]
        rise = abs(impedance) ** 2 / self.weight[arc] * model.heat[arc]
        return self._before[arc] * model.sent[arc] - 2 * drop + rise

    def _at_its_head(self, arc: int) -> Any:
        """Returns the squared voltage of the head if the arc is in use, and otherwise 0."""
        return self._after[arc] * self._arriving(arc)

    def _in_conductances(self, arc: int) -> Any:
        at_tail, at_head = self._at_tail[arc].real, self._at_head[arc].real
        if not (at_tail or at_head):
            return 0
        return at_tail * self._before[arc] * self.model.sent[arc] + at_head * self._arriving(arc)

    def _delivered(self, arc: int) -> tuple[Any, Any]:
        model, lost = self.model, complex(self.impedance[arc]) / self.weight[arc]
        active = model.flow[arc] - lost.real * model.heat[arc]
        reactive = model.reactive[arc] - lost.imag * model.heat[arc]
        if conductance := self._at_head[arc].real:
            active -= conductance * self._arriving(arc)
        if susceptance := self._at_head[arc].imag:
            reactive += susceptance * self._arriving(arc)
        return active, reactive

    def _drawn(self, node: int) -> tuple[Any, Any]:
        model, load, shunt = self.model, complex(self.load[node]), complex(self._shunt[node])
        lit, voltage = self.tree.lit[node], model.voltage[node]
        shunts = [
            (self._at_tail[arc] * self._before[arc], model.sent[arc])
            for arc in self.arcs.out_of[node]
        ]
        shunts += self._stubs_at.get(node, [])
        lost = quicksum(each.real * square for each, square in shunts if each.real)
        charging = quicksum(each.imag * square for each, square in shunts)
        return (
            load.real * lit + shunt.real * voltage + self._leaving(model.flow, node) + lost,
            load.imag * lit - shunt.imag * voltage + self._leaving(model.reactive, node) - charging,
        )

    def _balance(self, node: int) -> None:
        rows = self.model.physics
        delivered = zip(*map(self._delivered, self.arcs.into[node]), strict=True)
        for parts, drawn in zip(delivered, self._drawn(node), strict=True):
            rows.add(quicksum(parts) == drawn)
        arriving = quicksum(map(self._at_its_head, self.tree.arcs.into[node]))
        rows.add(self.model.voltage[node] == arriving)
