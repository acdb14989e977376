"""Lists the switchings with few operations, which spares a large feeder its MILP."""

from itertools import combinations, product
from math import comb

import numpy as np

from ..subproblems.outage import IsolatedFeeder, Switching

_MOST_SWITCHINGS, _MOST_NODES_SWEPT = 400, 3_000_000


def keeps_unaffected_paths(outage: IsolatedFeeder, most: float, parts: int) -> bool:
    """Whether so many operations are too few to re-route any load that the fault did not affect.

    Each of the de-energised `parts` that must be served takes one, and to re-route takes two more.
    That does not hold among parallel links.
    """
    return most < parts + 2 and not outage.is_meshed


def with_few_operations(outage: IsolatedFeeder, most: float, parts: int) -> list[Switching] | None:
    """Returns every switching with at most so many operations that could serve those `parts`.

    Not all are radial. It returns None if they are too many to evaluate.
    """
    if not keeps_unaffected_paths(outage, most, parts):
        return None
    is_unaffected = (
        outage.is_unaffected[outage.graph.start] & outage.is_unaffected[outage.graph.end]
    )
    is_free = outage.can_switch & (~is_unaffected | outage.parallels.is_involved)
    ties, closed = (
        np.flatnonzero(is_free & each).tolist() for each in (~outage.closed, outage.closed)
    )
    sizes = [(n, total - n) for total in range(int(most) + 1) for n in range(parts, total + 1)]
    count = sum(comb(len(ties), closing) * comb(len(closed), opening) for closing, opening in sizes)
    nodes_swept = outage.graph.count * max(len(outage.feeder.levels or ()), 1)
    if count > min(_MOST_SWITCHINGS, _MOST_NODES_SWEPT // nodes_swept):
        return None
    found = (
        frozenset(one + other)
        for closing, opening in sizes
        for one, other in product(combinations(ties, closing), combinations(closed, opening))
    )
    return [each for each in found if outage.operations[list(each)].sum() <= most]
