"""A stage of a plan as the checker sees it: its network, its hours and its states."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from ....instances.arrays import Bools, Floats, Ints
from ....instances.network.bridges import is_bridge
from ....instances.network.network import Network, Source
from ....instances.operation.devices import plain_operation
from ....instances.operation.operation import Operation, filled
from ....instances.plan.planning import Plan, PlanningCase
from ....instances.plan.stage_operation import operation_at
from ..states import StateSpace

_MANY_OUTAGES = 400


@dataclass(frozen=True)
class OperatingState:
    """An outage in an hour, or at a wind level."""

    out: tuple[int, ...]
    """The circuits on outage, as positions among the branches in service."""
    wind_mw: Floats
    """The availability of each variable generator in service."""
    probability: float
    hour: int = 0


@dataclass(frozen=True)
class States:
    """States in arrays. Each has its place among the `outages`, and its row of `wind_mw`."""

    outages: list[tuple[int, ...]]
    wind_mw: Floats
    has_hours: bool
    outage: Ints
    wind: Ints
    probability: Floats

    def __len__(self) -> int:
        return len(self.probability)

    def take(self, rows: slice) -> list[OperatingState]:
        columns = (each[rows].tolist() for each in (self.outage, self.wind, self.probability))
        return [
            OperatingState(self.outages[out], self.wind_mw[row], p, row if self.has_hours else 0)
            for out, row, p in zip(*columns, strict=True)
        ]


@dataclass(frozen=True, eq=False)
class PlannedStage:
    """One stage under a plan. A circuit is a position among its branches in service."""

    case: PlanningCase
    plan: Plan
    stage: int

    def intact(self) -> "PlannedStage":
        return replace(self, case=self.case.intact())

    @cached_property
    def network(self) -> Network:
        return self.case.network_at(self.stage, self.plan)

    @cached_property
    def kinds(self) -> Ints:
        return self.case.kinds_at(self.stage, self.plan)

    @cached_property
    def operation(self) -> Operation:
        """The stage's hours, or without any only its DC links."""
        if self.case.has_hours:
            return operation_at(self.case, self.stage)
        plain = plain_operation(self.network)
        return replace(plain, links=(self.case.operation or plain).links)

    @cached_property
    def failing(self) -> Ints:
        """The circuits whose outage is a contingency."""
        fails = self.case.circuits.can_fail[self.kinds] & (self.case.rules.outages != "none")
        if self.case.spares_radial:
            start, end = _ends(self.network)
            part = _meshed_parts(self.case.network)
            fails &= ~_splits(self.network) | (part[start] == part[end])
        return np.flatnonzero(fails)

    @property
    def has_many_outages(self) -> bool:
        """Whether each hour or wind state has so many that a dispatch with margins pays."""
        return len(self.failing) >= _MANY_OUTAGES and not self.case.rules.samples

    def rated_for_states(self) -> Network:
        """Returns the network with the ratings that hold in its `states`."""
        case = self.case.after_outages() if len(self.failing) else self.case
        return case.network_at(self.stage, self.plan)

    def buses_cut_off(self) -> Ints:
        """Returns the buses no longer in the largest part of their original island."""
        before, now = self.case.network.islands().tolist(), self.network.islands().tolist()
        main = {
            a: b for (a, b), _ in reversed(Counter(zip(before, now, strict=True)).most_common())
        }
        return self.network.buses.number[[main[a] != b for a, b in zip(before, now, strict=True)]]

    @cached_property
    def states(self) -> States:
        """Every state that may occur, in the order in which they are solved quickest."""
        if self.case.rules.samples:
            return self._sampled_states()
        (wind_mw, chances), outages = self._winds(), self._outages()
        weights, has_hours = np.array([*outages.values()]), self.case.has_hours
        probability = np.outer(weights / weights.sum(), chances)
        if has_hours or self.has_many_outages:
            wind, outage = probability.T.nonzero()
        else:
            outage, wind = probability.nonzero()
        return States([*outages], wind_mw, has_hours, outage, wind, probability[outage, wind])

    def _outages(self) -> dict[tuple[int, ...], float]:
        if self.case.rules.outages == "probability":
            chances = self.case.circuits.outage_probability[self.kinds].tolist()
            return {(): 1.0} | {(at,): p / (1 - p) for at, p in enumerate(chances) if p}
        return {(circuit,): 1.0 for circuit in self.failing.tolist()} or {(): 1.0}

    def _winds(self) -> tuple[Floats, Floats]:
        """Returns the availability in each hour or wind state, and the probability of that."""
        wind, capacity_mw = self.case.wind, self.case.wind.capacity_mw[self.stage]
        if self.case.has_hours:
            weight, series = self.operation.hours.weight, self.operation.generators.max_mw
            most_mw = filled(series, self.network.generators.max_mw)[:, self.variable_rows]
            return most_mw * np.ones((len(weight), 1)), weight / weight.sum()
        if not capacity_mw.any():
            return capacity_mw[None], np.ones(1)
        (shares, chances), farms = wind.model.levels(), len(capacity_mw)
        draws = product(range(len(shares)), repeat=farms if wind.model.independent else 1)
        levels = np.array([*draws])
        return capacity_mw * shares[levels], chances[levels].prod(axis=1)

    @cached_property
    def variable_rows(self) -> Ints:
        """The generators in service whose unused availability is curtailment."""
        live = self.network.live_generators()
        return live[self.case.is_variable[live]]

    def _sampled_states(self) -> States:
        """Returns the sampled states. The draws define the problem, so the search shares them."""
        case, kinds, space = self.case, self.kinds, StateSpace(self.case)
        drawn = Counter(space.samples(np.bincount(kinds, minlength=len(case.circuits))))
        pairs = sorted(drawn, key=lambda each: each[::-1] if case.has_hours else each)
        outages = [
            tuple(
                circuit
                for kind, count in Counter(failure).items()
                for circuit in np.flatnonzero(kinds == kind)[:count].tolist()
            )
            for failure, _ in pairs
        ]
        levels, each = np.array([levels for _, levels in pairs]), np.arange(len(pairs))
        probability = np.array([drawn[pair] for pair in pairs]) / case.rules.samples
        if case.has_hours:
            return States(outages, self._winds()[0], True, each, levels[:, 0], probability)
        wind_mw = case.wind.capacity_mw[self.stage] * space.shares[levels]
        return States(outages, wind_mw, False, each, each, probability)


def _ends(network: Network) -> tuple[Ints, Ints]:
    lines, positions = network.branches.take(network.live_branches()), network.buses.positions
    return positions(lines.from_bus), positions(lines.to_bus)


def _splits(network: Network) -> Bools:
    return is_bridge(len(network.buses.number), *_ends(network))


def _meshed_parts(network: Network) -> Ints:
    """Labels the buses, so that those with two separate paths between them have one label."""
    meshed = network.branches.take(network.live_branches()[~_splits(network)])
    return replace(network, branches=meshed, source=Source(defers_errors=True)).islands()
