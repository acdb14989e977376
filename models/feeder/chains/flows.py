"""The power flow over the chains in Pyomo: a balance at each junction, and cuts for each supply.

Each state of a chain has its own copy of the voltage at both ends, and each state that feeds
through has its own flow. The LP is so the convex hull of each chain's states.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from math import floor
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import ConstraintList, VarList, quicksum

from ....instances.arrays import Bools, Complexes, Floats
from ..ranges import Ranges
from .bus_segments import BusSegments
from .section_segments import SectionSegments
from .segments import Cuts, Segment, Segments
from .states import ChainStates, Supply

Valuer = Callable[[Any], float]

VOLTAGE_UNIT_PU = 0.01
# Solvers err on tiny coefficients, so such a term is replaced by the worst that it can be.
_LEAST_COEFFICIENT, _ROUNDING = 1e-6, 1e-9
_LARGEST_COEFFICIENT = 1e6


@dataclass
class Variables:
    """The variables of one supply, which are 0 unless one of its states is chosen.

    A sag is how far a junction's voltage, as `Ranges` has it, is below the highest it can have.
    """

    sags: list[Any]
    """That of the tail, in each state."""
    losses: Any
    reactive: Any
    """The reactive power that enters."""
    delivered: tuple[Any, ...] = ()
    """P and Q, or a current."""
    most_delivered: float = 0.0
    head_sag: Any = 0
    points: list[tuple[float, complex]] = field(default_factory=list)
    """Where it has exact cuts."""


class Point(NamedTuple):
    """A supply's voltage at its tail and what it delivers, in per unit."""

    supply: Supply
    sent: float
    delivered: complex = 0


class ChainFlows:
    """The flows at one load level, on a block of the model.

    Parameters
    ----------
    block : pyomo.environ.Block
    states : ChainStates
    ranges : Ranges
    loss_unit_pu : float
        About the losses of a chain. Powers are in units of the mean load of a chain.

    Attributes
    ----------
    losses : expression
        The total, in that unit.
    """

    def __init__(
        self, block: Any, states: ChainStates, ranges: Ranges, loss_unit_pu: float
    ) -> None:
        self.block, self.states, self.ranges, self.loss_unit_pu = (
            block,
            states,
            ranges,
            loss_unit_pu,
        )
        self._has_buses = not ranges.feeder.has_sections
        block.continuous, block.voltages = VarList(), ConstraintList()
        block.balance, block.cuts = ConstraintList(), ConstraintList()
        chains = states.part.chains
        own = [Segment.at(states.topology, node) for node in states.junctions]
        inside = [Segment.along(states.topology, each)[-1] for each in chains]
        self.drawn_pu: Complexes = (
            self.segments(own + inside).drawn if chains else np.zeros(0, complex)
        )
        self.unit_pu = float(np.abs(self.drawn_pu).sum()) / max(len(chains), 1) or 1.0
        self._span: list[float] = ((ranges.most - ranges.least) / VOLTAGE_UNIT_PU).tolist()
        self._sag = {node: self._variable(0, self._span[node]) for node in states.junctions}
        self._copies = [
            [self._copy_sag(node, chosen) for node in (chain.nodes[0], chain.nodes[-1])]
            for chain, chosen in zip(chains, states.chosen, strict=True)
        ]
        self.of = {each: self._variables_of(each) for each in states.supplies}
        self.losses = quicksum(each.losses for each in self.of.values())
        self._write_balances()
        for node, parents in states.parents.items():
            block.voltages.add(quicksum(self.of[e].head_sag for e in parents) == self._sag[node])

    def segments(self, segments: Sequence[Segment]) -> Segments:
        return (BusSegments if self._has_buses else SectionSegments)(self.ranges, segments)

    def add_cuts(
        self,
        points: Sequence[Point],
        is_exact: bool = True,
        wants_all: Bools | None = None,
        least_violation: tuple[Valuer, float] | None = None,
    ) -> list[Any]:
        """Adds the cuts that are tight at these points, and returns them.

        A point that does not `wants_all` gets only the cut on its losses. With `least_violation`,
        a cut is added only if those values break it by that much.
        """
        if not points:
            return []
        supplies, counts = [each.supply for each in points], [len(e.supply.chosen) for e in points]
        segments = self.segments([segment for each in supplies for segment in each.segments])
        sent, delivered = (np.repeat(each, counts) for each in list(zip(*points, strict=True))[1:])
        segments.linearise(sent, delivered + 0j, is_exact)
        highest = np.repeat(self.ranges.most[[each.tail for each in supplies]], counts)
        firsts, rows = (np.cumsum(counts) - counts).tolist(), []
        for kind, (cuts, unit_pu, target, is_wanted) in enumerate(self._kinds(segments)):
            scaled = Cuts(
                (cuts.constant + cuts.voltage * highest) / unit_pu,
                cuts.flow * self.unit_pu / unit_pu,
                -cuts.voltage * VOLTAGE_UNIT_PU / unit_pu,
                cuts.loss * self.loss_unit_pu / unit_pu,
            )
            is_sound = np.logical_and.reduceat(np.abs(scaled).max(0) < _LARGEST_COEFFICIENT, firsts)
            is_kept = is_sound & np.logical_or.reduceat(is_wanted, firsts)
            if kind and wants_all is not None:
                is_kept &= wants_all
            for at in np.flatnonzero(is_kept).tolist():
                if (bounded := target(supplies[at])) is not None:
                    own = Cuts(*(each[firsts[at] : firsts[at] + counts[at]] for each in scaled))
                    rows += self._add(supplies[at], bounded, own, least_violation)
        return rows

    def points_at(self, value: Valuer, least_share: float) -> list[Point]:
        """Returns the points of a solution, for each supply that has at least this share of it."""
        found = []
        for supply, own in self.of.items():
            if (share := sum(map(value, supply.chosen))) >= least_share:
                sag_pu = sum(map(value, own.sags)) * VOLTAGE_UNIT_PU / share
                delivered = complex(*map(value, own.delivered)) * self.unit_pu / share
                found.append(Point(supply, self.ranges.most[supply.tail] - sag_pu, delivered))
        return found

    def _kinds(
        self, segments: Segments
    ) -> Iterator[tuple[Cuts, float, Callable[[Supply], Any], Bools]]:
        """Yields cuts with their unit, the target of each supply, and which segments need one."""
        every, of = np.ones(len(segments.first), bool), self.of
        cuts = segments.losses()
        # The losses are on both sides of their own cuts.
        cuts = Cuts(*(each / (1 - cuts.loss) for each in cuts[:3]), 0 * cuts.loss)
        yield cuts, self.loss_unit_pu, lambda supply: of[supply].losses, every
        highest = self.ranges.most[segments.forest.node[segments.last]]
        # Where the voltage only falls, more reactive power or a lower voltage never helps.
        for sign in (1,) if self.ranges.only_falls else (1, -1):

            def reactive(supply: Supply, sign: int = sign) -> Any:
                return sign * of[supply].reactive if supply.tail in self._sag else None

            def sag(supply: Supply, sign: int = sign) -> Any:
                return sign * of[supply].head_sag if supply.state else None

            if (entering := segments.reactive(sign)) is not None:
                yield entering, self.unit_pu, reactive, every
            cuts = segments.arriving(-sign)
            yield (
                cuts._replace(constant=cuts.constant + sign * highest),
                VOLTAGE_UNIT_PU,
                sag,
                every,
            )
            cuts, is_broken = segments.voltage_limit(-sign)
            yield cuts, VOLTAGE_UNIT_PU, lambda _: 0, is_broken
        cuts, is_broken = segments.current_limit()
        yield cuts, self.unit_pu, lambda _: 0, is_broken

    def _add(
        self, supply: Supply, target: Any, cuts: Cuts, least_violation: tuple[Valuer, float] | None
    ) -> list[Any]:
        own, flow, span = self.of[supply], complex(cuts.flow[0]), self._span[supply.tail]
        terms, lost = [], 0.0
        for factor, part in zip((flow.real, flow.imag), own.delivered, strict=False):
            if abs(factor) >= _LEAST_COEFFICIENT:
                terms.append(factor * part)
            else:
                lost += abs(factor) * own.most_delivered
        is_kept = np.abs(cuts.voltage) >= _LEAST_COEFFICIENT
        constants = cuts.constant - lost + np.where(is_kept, 0, np.minimum(cuts.voltage, 0) * span)
        terms += map(mul, (cuts.voltage * is_kept).tolist(), own.sags)
        terms += map(mul, _evened(constants.tolist()), supply.chosen)
        if (factor := float(cuts.loss.min())) < 0:
            terms.append(min(factor, -_LEAST_COEFFICIENT) * own.losses)
        excess = quicksum(terms) - target
        if least_violation and least_violation[0](excess) < least_violation[1]:
            return []
        if isinstance(excess, int | float):  # the laterals of a bank, which no switching changes
            return [self.block.cuts.add(own.losses <= -1)] if excess > 1e-4 else []
        return [self.block.cuts.add(excess <= 0)]

    def _variable(self, lower: float | None = None, upper: float | None = None) -> Any:
        variable = self.block.continuous.add()
        variable.bounds = lower, upper
        return variable

    def _copy_sag(self, node: int, chosen: list[Any]) -> list[Any]:
        if node not in self._sag or len(chosen) == 1:
            return [self._sag.get(node, 0)] * len(chosen)
        copies = [self._variable(0, self._span[node]) for _ in chosen]
        for copy, each in zip(copies, chosen, strict=True):
            self.block.voltages.add(copy <= self._span[node] * each)
        self.block.voltages.add(quicksum(copies) == self._sag[node])
        return copies

    def _variables_of(self, supply: Supply) -> Variables:
        if supply.chain is None:
            sags = [self._sag.get(supply.tail, 0)]
        else:
            sags = [self._copies[supply.chain][supply.side][at] for at in supply.places]
        is_balanced = self._has_buses and supply.tail in self._sag
        own = Variables(sags, self._variable(0), self._variable() if is_balanced else 0)
        if supply.state and supply.chain is not None and supply.head is not None:
            own.head_sag = self._copies[supply.chain][1 - supply.side][supply.places[0]]
            link, chosen = supply.state.link, supply.chosen[0]
            own.most_delivered = most = float(self.ranges.most_power_pu[link]) / self.unit_pu
            own.delivered = tuple(self._variable() for _ in range(1 + self._has_buses))
            least = self._least_delivered(supply.head, link)
            for part, lowest in zip(own.delivered, (least.real, least.imag), strict=False):
                lowest = floor(max(lowest, -most) / _LEAST_COEFFICIENT) * _LEAST_COEFFICIENT
                self.block.balance.add(part <= max(most, _LEAST_COEFFICIENT) * chosen)
                self.block.balance.add(part >= lowest * chosen)
        return own

    def _least_delivered(self, head: int, link: int) -> complex:
        """Returns the least P and Q: what the head and its laterals draw, less all the infeed."""
        ranges = self.ranges
        if ranges.parallels.is_involved[link]:
            return complex(-np.inf, -np.inf)
        own, infeed = (
            ranges.least_drawn_pu[Segment.at(self.states.topology, head).node],
            ranges.infeed_pu,
        )
        active = np.maximum(own.real, 0).sum() - infeed.real
        reactive = np.maximum(own.imag, 0).sum() - infeed.imag
        return complex(active / self.unit_pu, reactive / self.unit_pu)

    def _write_balances(self) -> None:
        states, rows, banks = self.states, self.block.balance, self.ranges.feeder.banks
        every = self.segments([each for supply in states.supplies for each in supply.segments])
        drawn = (every.totals(every.load.real) + every.in_bus_shunts()) / self.unit_pu
        least, most = iter(drawn[0].tolist()), iter(drawn[1].tolist())
        limited = set(states.part.banks).intersection(states.topology.limited.tolist())
        nodes = [*sorted(limited), *states.junctions]
        passed, lower, upper, reactive = ({node: list[Any]() for node in nodes} for _ in range(4))
        per_loss = self.loss_unit_pu / self.unit_pu if self._has_buses else 0
        for supply, own in self.of.items():
            loads = [[next(each) * chosen for chosen in supply.chosen] for each in (least, most)]
            if supply.tail in passed:
                passed[supply.tail] += [per_loss * own.losses, *own.delivered[:1]]
                lower[supply.tail] += loads[0]
                upper[supply.tail] += loads[1]
                reactive[supply.tail].append(own.reactive)
            if supply.head is not None:
                passed[supply.head].append(-own.delivered[0])
                reactive[supply.head] += [-each for each in own.delivered[1:]]
        capacity_pu = dict(zip(banks.node.tolist(), banks.capacity_pu.tolist(), strict=True))
        for node in nodes:
            output = quicksum(passed[node] + lower[node])
            if node in limited:
                spare = self._variable(0)
                rows.add(output + spare == max(capacity_pu[node], 0) / self.unit_pu)
                continue
            if (drawn[0] == drawn[1]).all():
                rows.add(output == 0)
            else:
                rows.add(output <= 0)
                rows.add(quicksum(passed[node] + upper[node]) >= 0)
            if self._has_buses:
                rows.add(quicksum(reactive[node]) == 0)


def _evened(constants: list[float]) -> list[float]:
    """Lowers a cut's constants, so that none is tiny and no neighbours differ by a tiny amount.

    The difference between two neighbouring states is the coefficient of a binary.
    """
    own = [
        each if abs(each) >= _LEAST_COEFFICIENT else 0 if each > -_ROUNDING else -_LEAST_COEFFICIENT
        for each in constants
    ]
    for order in (range(len(own)), range(len(own))[::-1]):
        for before, at in pairwise(order):
            if 0 < own[at] - own[before] < _LEAST_COEFFICIENT:
                own[at] = own[before]
    return own
