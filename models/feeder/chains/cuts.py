"""Writes the inequalities of segments as cuts on the variables of their supplies."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from operator import mul
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import quicksum, value

from ....instances.arrays import Bools
from .flows import LEAST_COEFFICIENT, VOLTAGE_UNIT_PU, ChainFlows, Point, Variables
from .segments import Cuts, Segments
from .states import Supply

_LARGEST_COEFFICIENT, _ROUNDING, _SURE_VIOLATION = 1e6, 1e-9, 1e-4


class _Kind(NamedTuple):
    """A cut for each segment, and which of them are needed.

    `target` gives the bounded expression from a supply's variables, in this unit, or else None.
    """

    cuts: Cuts
    unit_pu: float
    target: Callable[[Variables], Any]
    is_needed: Bools


def add_cuts(
    flows: ChainFlows,
    points: Sequence[Point],
    wants_all: Bools | None = None,
    least_violation: float | None = None,
) -> list[Any]:
    """Adds the cuts that are tight at these points, and returns them.

    Parameters
    ----------
    flows : ChainFlows
    points : sequence of Point
    wants_all : ndarray of bool, optional
        For the points of a grid, whose cuts need not be exact: those that get more than the cut on
        their losses.
    least_violation : float, optional
        Adds only the cuts that the variables' present values break by this much.
    """
    if not points:
        return []
    supplies, sent, delivered = zip(*points, strict=True)
    counts = [len(each.chosen) for each in supplies]
    segments = flows.segments([segment for each in supplies for segment in each.segments])
    segments.linearise(
        np.repeat(sent, counts), np.repeat(delivered, counts) + 0j, wants_all is None
    )
    highest = np.repeat(flows.ranges.most[[each.tail for each in supplies]], counts)
    firsts, rows = (np.cumsum(counts) - counts).tolist(), []
    for number, (cuts, unit_pu, target, is_needed) in enumerate(_kinds(flows, segments)):
        scaled = Cuts(
            (cuts.constant + cuts.voltage * highest) / unit_pu,
            cuts.flow * flows.unit_pu / unit_pu,
            -cuts.voltage * VOLTAGE_UNIT_PU / unit_pu,
            cuts.loss * flows.loss_unit_pu / unit_pu,
        )
        is_kept = np.logical_and.reduceat(np.abs(scaled).max(axis=0) < _LARGEST_COEFFICIENT, firsts)
        is_kept &= np.logical_or.reduceat(is_needed, firsts)
        if number and wants_all is not None:
            is_kept &= wants_all
        for at in np.flatnonzero(is_kept).tolist():
            own = flows.of[supplies[at]]
            if (bounded := target(own)) is None:
                continue
            by_state = Cuts(*(each[firsts[at] : firsts[at] + counts[at]] for each in scaled))
            excess = _bound(flows, supplies[at], by_state) - bounded
            if isinstance(
                excess, int | float
            ):  # a limit on a bank's laterals, whatever is switched
                rows += [flows.block.cuts.add(own.losses <= -1)] if excess > _SURE_VIOLATION else []
            elif least_violation is None or value(excess) >= least_violation:
                rows.append(flows.block.cuts.add(excess <= 0))
    return rows


def _kinds(flows: ChainFlows, segments: Segments) -> Iterator[_Kind]:
    """Yields the cuts on the losses first, then those on Q, on the voltage and of the limits."""
    every, cuts = np.ones(len(segments.first), bool), segments.losses()
    # The losses are on both sides of their own cuts.
    share = 1 / (1 - cuts.loss)
    cuts = Cuts(share * cuts.constant, share * cuts.flow, share * cuts.voltage, 0 * cuts.loss)
    yield _Kind(cuts, flows.loss_unit_pu, lambda own: own.losses, every)
    highest = flows.ranges.most[segments.forest.node[segments.last]]
    # Where the voltage only falls, more reactive power or a lower voltage never helps.
    for sign in (1,) if flows.ranges.only_falls else (1, -1):

        def reactive(own: Variables, sign: int = sign) -> Any:
            return None if own.reactive is None else sign * own.reactive

        def drop(own: Variables, sign: int = sign) -> Any:
            return sign * own.head_drop if own.delivered else None

        if (entering := segments.reactive(sign)) is not None:
            yield _Kind(entering, flows.unit_pu, reactive, every)
        cuts = segments.arriving(-sign)
        cuts = cuts._replace(constant=cuts.constant + sign * highest)
        yield _Kind(cuts, VOLTAGE_UNIT_PU, drop, every)
        cuts, is_broken = segments.voltage_limit(-sign)
        yield _Kind(cuts, VOLTAGE_UNIT_PU, lambda _: 0, is_broken)
    cuts, is_broken = segments.current_limit()
    yield _Kind(cuts, flows.unit_pu, lambda _: 0, is_broken)


def _bound(flows: ChainFlows, supply: Supply, cuts: Cuts) -> Any:
    """Returns the lower bound of whichever state is chosen, given each state's cut."""
    own, flow = flows.of[supply], complex(cuts.flow[0])
    terms, constants = [], cuts.constant
    for factor, part in zip((flow.real, flow.imag), own.delivered, strict=False):
        if abs(factor) >= LEAST_COEFFICIENT:
            terms.append(factor * part)
        else:
            constants = constants - abs(factor) * own.most_delivered
    kept = np.where(np.abs(cuts.voltage) >= LEAST_COEFFICIENT, cuts.voltage, 0)
    constants = constants + np.minimum(cuts.voltage - kept, 0) * flows.most_drop[supply.tail]
    terms += [
        factor * drop for factor, drop in zip(kept.tolist(), own.drops, strict=True) if factor
    ]
    terms += map(mul, _evened(constants.tolist()), supply.chosen)
    if (factor := float(cuts.loss.min())) < 0:
        terms.append(min(factor, -LEAST_COEFFICIENT) * own.losses)
    return quicksum(terms)


def _evened(constants: list[float]) -> list[float]:
    """Lowers a cut's constants, so that none is tiny and no neighbours differ by a tiny amount.

    The difference between two neighbouring states is the coefficient of a binary.
    """
    own = [
        each if abs(each) >= LEAST_COEFFICIENT else 0 if each > -_ROUNDING else -LEAST_COEFFICIENT
        for each in constants
    ]
    for order in (range(len(own)), range(len(own))[::-1]):
        for before, at in pairwise(order):
            if 0 < own[at] - own[before] < LEAST_COEFFICIENT:
                own[at] = own[before]
    return own
