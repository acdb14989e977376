"""A scheme's continuous controls as one vector: the transfers, then each state's own controls."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ....instances.arrays import Bools, Complexes, Floats, Ints
from ....models.ac.flow import Flow
from ....models.ac.limits import Kind
from ....models.ac.sensitivity import Sensitivity, Slopes
from .scheme import Point, Scheme
from .system import System

# First trust radii: of the network's size, in p.u. voltage, of a TCSC's range, of the support.
_POWER_MOVE, _VOLTAGE_MOVE, _REACTANCE_MOVE, _SUPPORT_MOVE = 0.25, 0.02, 0.4, 0.25
_DEEP_SAG_PU = 0.15
# Low, so that limits stay met as the support is removed. They keep the path clear of collapse.
_SUPPORT_WEIGHT = 0.3
_AWAY_FROM_BYPASS = 3.0
_NEGLIGIBLE = 1e-9


class StateControls:
    """One state's controls: outputs, voltage set-points, reactances, and the share of `support`.

    If the start has no power flow solution, or one near voltage collapse, `support` is the
    fictitious injection that makes the start's voltages a solution.
    """

    def __init__(self, system: System, scheme: Scheme, point: Point) -> None:
        self.power_flow, grid = system.power_flow(point.outage), system.grid
        state, (low, high) = self.power_flow.state, system.voltage_range_pu
        magnitude = np.abs(point.voltage)
        held = np.where(state.holds_voltage, magnitude.clip(low, high) / magnitude, 1)
        self.point = replace(point, voltage=point.voltage * held)
        self.stations = np.flatnonzero(~state.is_reference & (state.min_p_pu < state.max_p_pu))
        self.regulators = np.flatnonzero(state.holds_voltage & (low < high))
        self.sites = np.array([site for site in scheme.sites if state.share[site]], dtype=int)
        devices = [system.devices[site] for site in self.sites.tolist()]
        least, most = np.reshape([each.hull for each in devices], (-1, 2)).T
        self.lower = np.concatenate(
            [grid.min_p_pu[self.stations], low[self.regulators], least, [0]]
        )
        self.upper = np.concatenate(
            [grid.max_p_pu[self.stations], high[self.regulators], most, [0]]
        )
        self.scale = np.concatenate(
            [
                np.full(len(self.stations), _POWER_MOVE * grid.size_pu),
                np.full(len(self.regulators), _VOLTAGE_MOVE),
                [_REACTANCE_MOVE * each.most_pu for each in devices],
                [_SUPPORT_MOVE],
            ]
        )
        self._cuts = len(self.stations), len(self.stations) + len(self.regulators)
        self._output_pu = np.clip(point.output_pu, state.min_p_pu, state.max_p_pu)
        self.support: Complexes = np.zeros(grid.bus_count, complex)
        self.is_set = self.power_flow.limits.is_set
        self.coupled, self.coupled_to = np.zeros((2, 0), int)
        """Which controls are changes from the intact state's, and the indices of those."""

    def couple(self, system: System, intact: "StateControls", offset: int) -> None:
        """Makes the limited controls changes from the intact state's, which begin at `offset`."""
        coupling, grid, (first, second) = system.coupling, system.grid, self._cuts
        coupled, coupled_to = [np.arange(first)], [np.searchsorted(intact.stations, self.stations)]
        reach = [coupling.move_pu[self.stations]]
        if coupling.is_preventive:
            has_range = (grid.min_q_pu < grid.max_q_pu)[self.regulators]
            regulators = np.searchsorted(intact.regulators, self.regulators[has_range])
            sites = [intact.sites.tolist().index(site) for site in self.sites]
            coupled += [first + np.flatnonzero(has_range), second + np.arange(len(sites))]
            coupled_to += [intact._cuts[0] + regulators, intact._cuts[1] + np.array(sites, int)]
            reach.append(np.zeros(len(regulators) + len(sites)))
        else:  # the bounds now hold the change, so the LP must hold the output itself
            limits = self.power_flow.limits
            is_moving = (limits.kind == Kind.ACTIVE) & np.isin(limits.place, self.stations)
            self.is_set = self.is_set & ~is_moving
        self.coupled, self.coupled_to = np.concatenate(coupled), offset + np.concatenate(coupled_to)
        self.upper[self.coupled] = np.concatenate(reach)
        self.lower[self.coupled] = -self.upper[self.coupled]

    def own(self, values: Floats, span: slice) -> Floats:
        """Returns its controls' actual values, from those of all the states."""
        own = values[span].copy()
        own[self.coupled] += values[self.coupled_to]
        return own

    @property
    def first(self) -> Floats:
        point = self.point
        values = point.output_pu[self.stations], np.abs(point.voltage[self.regulators])
        return np.concatenate([*values, point.reactance_pu[self.sites], [0]])

    def settings(self, values: Floats, voltage: Complexes) -> tuple[Floats, Complexes, Floats]:
        first, second = self._cuts
        output, voltage = self._output_pu.copy(), voltage.copy()
        reactance = np.zeros(len(self.point.reactance_pu))
        output[self.stations], reactance[self.sites] = values[:first], values[second:-1]
        voltage[self.regulators] *= values[first:second] / np.abs(voltage[self.regulators])
        return output, voltage, reactance

    def solve(self, values: Floats, voltage: Complexes, injection_pu: Complexes) -> Flow | None:
        injection_pu = injection_pu + values[-1] * self.support
        return self.power_flow.solve(*self.settings(values, voltage), injection_pu)

    def columns(self, slopes: Slopes, watched: Ints) -> Floats:
        """Returns the sensitivities, with a row per control and a column per `watched` limit."""
        support = self.support.real @ slopes.active + self.support.imag @ slopes.reactive
        limits, by_output = self.power_flow.limits, slopes.active[self.stations]
        if len(self.coupled):  # a station's own MW limits are then constraints, not bounds
            is_own = self.stations[:, None] == limits.place[watched]
            by_output += is_own * (limits.kind == Kind.ACTIVE)[watched] * limits.sign[watched]
        return np.vstack([by_output, slopes.set_point[self.regulators], slopes.reactance, support])


@dataclass(frozen=True)
class Iterate:
    controls: "Controls"
    values: Floats
    flows: list[Flow]
    _factorised: dict[int, Sensitivity] = field(default_factory=dict)

    @cached_property
    def excess(self) -> Floats:
        """The unweighted excess over every limit of every state. Any support counts as excess."""
        given = self.values[self.controls.supports]
        return np.concatenate([*(flow.excess for flow in self.flows), given]) + self.controls.margin

    @cached_property
    def violation(self) -> float:
        return float(np.maximum(self.excess, 0) @ self.controls.weight)

    @cached_property
    def is_feasible(self) -> bool:
        is_within = self.excess.max() <= self.controls.system.tolerance_pu
        return is_within and not self.values[self.controls.supports].any()

    @cached_property
    def total_pu(self) -> float:
        return float(self.values[: self.controls.pair_count].sum())

    def sensitivity(self, state: int) -> Sensitivity:
        if state not in self._factorised:
            power_flow = self.controls.states[state].power_flow
            self._factorised[state] = Sensitivity(power_flow, self.flows[state])
        return self._factorised[state]

    def moved(self, move: Floats) -> "Iterate | None":
        """Returns the iterate after a move, or None if a state's power flow has no solution."""
        controls, flows = self.controls, []
        values = np.clip(self.values + move, controls.lower, controls.upper)
        for bound in (controls.lower, controls.upper, 0 * values):  # snap rounding errors
            values = np.where(np.abs(values - bound) < 1e-12, bound, values)
        injection = controls.system.injection_pu(
            controls.scheme.pairs, values[: controls.pair_count]
        )
        for state, span, last in zip(controls.states, controls.spans, self.flows, strict=True):
            if (flow := state.solve(state.own(values, span), last.voltage, injection)) is None:
                return None
            flows.append(flow)
        return Iterate(controls, values, flows)

    def as_scheme(self) -> Scheme:
        controls = self.controls
        points = tuple(map(controls.system.point_of, controls.scheme.outages, self.flows))
        transfers = self.values[: controls.pair_count]
        return replace(controls.scheme, transfers_pu=transfers, points=points, is_start=False)


class Controls:
    def __init__(self, system: System, scheme: Scheme, least_pu: Floats, most_pu: Floats) -> None:
        """`least_pu` and `most_pu` are the bounds on the transfers."""
        self.system, self.scheme, self.pair_count = system, scheme, len(scheme.pairs)
        self.states = states = [StateControls(system, scheme, point) for point in scheme.points]
        for state in states[1:] if system.are_coupled(scheme) else ():
            state.couple(system, states[0], self.pair_count)
        self.lower = np.concatenate([least_pu, *(each.lower for each in states)])
        self.upper = np.concatenate([most_pu, *(each.upper for each in states)])
        move = np.full(self.pair_count, _POWER_MOVE * system.grid.size_pu)
        self.scale = np.concatenate([move, *(each.scale for each in states)])
        ends = np.cumsum([self.pair_count, *(len(each.scale) for each in states)])
        self.spans, self.supports = list(map(slice, ends[:-1], ends[1:])), ends[1:] - 1

        limits = [each.power_flow.limits for each in states]
        self.first_limits = np.cumsum([0, *(len(each.weight) for each in limits)])
        """The index of each state's first limit, and lastly that of the supports."""
        self.weight = np.concatenate([*(each.weight for each in limits), np.ones(len(states))])
        self.is_set = np.concatenate([*(each.is_set for each in states), [False] * len(states)])
        self.margin: Floats | float = 0.0
        """The amount by which each limit is tightened."""

    @property
    def is_set_point(self) -> Bools:
        """Whether each control is a voltage set-point."""
        flags = np.zeros(len(self.scale), bool)
        for state, span in zip(self.states, self.spans, strict=True):
            flags[span][len(state.stations) :][: len(state.regulators)] = True
        return flags

    def fix_first_state(self) -> None:
        span, first = self.spans[0], self.states[0].first
        self.lower[span] = self.upper[span] = np.clip(first, self.lower[span], self.upper[span])

    def begin(self) -> Iterate | None:
        values = np.concatenate([self.scheme.transfers_pu, *(each.first for each in self.states)])
        for state, span in zip(self.states, self.spans, strict=True):
            values[span][state.coupled] -= values[state.coupled_to]
        values, flows = np.clip(values, self.lower, self.upper), list[Flow]()
        injection = self.system.injection_pu(self.scheme.pairs, values[: self.pair_count])
        for state, span in zip(self.states, self.spans, strict=True):
            own, voltage = state.own(values, span), state.point.voltage
            flow = state.solve(own, voltage, injection)
            if flow is None or (np.abs(voltage) - np.abs(flow.voltage)).max() > _DEEP_SAG_PU:
                state.support = state.power_flow.mismatch(*state.settings(own, voltage), injection)
                own[-1] = values[span.stop - 1] = self.upper[span.stop - 1] = 1
                power = np.abs(state.support).sum()
                self.scale[span.stop - 1] *= min(self.system.grid.size_pu / power, 1)
                self.weight[self.first_limits[-1] + len(flows)] = _SUPPORT_WEIGHT * power
                if (flow := state.solve(own, voltage, injection)) is None:
                    return None
            flows.append(flow)
        return Iterate(self, values, flows)

    def narrow_devices(self, values: Floats) -> bool:
        """Confines each TCSC at an unattainable reactance to its nearest attainable interval.

        A device's range starts as the convex hull of its intervals. Returns whether any changed.
        """
        narrowed = False
        for state, span in zip(self.states, self.spans, strict=True):
            for at, site in enumerate(state.sites.tolist(), span.stop - 1 - len(state.sites)):
                device, value = self.system.devices[site], float(values[at])
                if device.nearest(value) != value:
                    # The search has already seen the bypass, so pick it only if far nearer.
                    is_idle = device.nearest(_AWAY_FROM_BYPASS * value) == 0
                    self.lower[at], self.upper[at] = (0, 0) if is_idle else device.span_near(value)
                    narrowed = True
        return narrowed

    def by_state(self, watched: Ints) -> list[tuple[Ints, Ints]]:
        """Returns, by state, its limits' positions in `watched` and their indices in the state."""
        owner = np.searchsorted(self.first_limits, watched, side="right") - 1
        places = (np.flatnonzero(owner == index) for index in range(len(self.first_limits)))
        return [
            (rows, watched[rows] - first)
            for rows, first in zip(places, self.first_limits, strict=True)
        ]

    def slopes(self, iterate: Iterate, watched: Ints) -> tuple[Ints, Ints, Floats]:
        """Returns the weighted Jacobian as triplets: position in `watched`, control and value."""
        *groups, (rows, supported) = self.by_state(watched)
        blocks = [(rows, self.supports[supported], np.ones(len(rows)))]
        sources, sinks = zip(*self.scheme.pairs, strict=True)
        ratio, at_ends = self.system.case.rules.reactive_ratio, self.system.at_ends
        for index, (rows, own) in enumerate(groups):
            if len(rows):
                state, span = self.states[index], self.spans[index]
                slopes = iterate.sensitivity(index).of(own, state.sites)
                wheeled = slopes.active + ratio * slopes.reactive
                by_pair = at_ends(wheeled, sources) - at_ends(wheeled, sinks)
                by_own = state.columns(slopes, own)
                by_intact = by_own[state.coupled]
                by_own[state.coupled[state.upper[state.coupled] == 0]] = 0  # these cannot move
                block = np.vstack([by_pair, by_own, by_intact])
                columns = np.r_[: self.pair_count, span, state.coupled_to]
                controls, limits = np.nonzero(np.abs(block) > _NEGLIGIBLE)
                blocks.append((rows[limits], columns[controls], block[controls, limits]))
        rows, columns, values = map(np.concatenate, zip(*blocks, strict=True))
        return rows, columns, values * self.weight[watched[rows]]
