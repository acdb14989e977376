"""Where the supplies get their cuts: on a grid of flows, and at the power flow of a switching."""

from collections.abc import Iterator

import numpy as np

from ....instances.arrays import Bools
from ..sweep import Flow
from .flows import ChainFlows, Point

# Tangents on the grid underestimate a chain's losses by at most 0.5% of the mean chain's, or by
# 0.7% of its own. The grid ends where one chain would have 30% of the part's losses.
_ERROR_SHARE, _RATIO, _LARGEST_SHARE = 0.005, 0.18, 0.3
_POINTS_WITH_ALL_CUTS = 4
_LEAST_SHARE_OF_FLOW = 0.1
_SAME_FLOW, _SAME_VOLTAGE_PU = 1e-3, 1e-3


def grid(flows: ChainFlows, coarseness: float) -> tuple[list[Point], Bools]:
    """Returns points across the range of each supply that feeds through, and which get all cuts.

    They lie at the power factors of the load and of the generation, `coarseness` times as far
    apart as on the finest grid.
    """
    supplies, drawn, voltage = flows.states.through, flows.drawn_pu, flows.ranges.most
    if not supplies:
        return [], np.zeros(0, bool)
    segments = flows.segments([each.segments[0] for each in supplies])
    resistances = np.maximum(segments.path_sums(segments.resistance), 1e-30)
    on_the_way = segments.resistance * segments.forest.downstream_sums(segments.drawn)
    # A chain loses about as much as if all of it carried this much more than it delivers.
    offsets = segments.path_sums(on_the_way) / resistances
    # With no resistance that is rounding error over nothing. A point so far out would swamp the
    # running sums of the other segments, and make their cuts weak.
    offsets[np.abs(offsets) > np.abs(segments.drawn).sum()] = 0
    totals = complex(drawn[drawn.real >= 0].sum()), complex(drawn[drawn.real < 0].sum())
    part_pu = flows.loss_unit_pu * len(flows.states.part.chains)
    points, wants_all = [], []
    for total in (each for each in totals if abs(each) > _LEAST_SHARE_OF_FLOW * sum(abs(drawn))):
        direction = total / abs(total)
        for supply, resistance, offset in zip(supplies, resistances, offsets, strict=True):
            first = max((offset / direction).real, 0) if flows.ranges.only_falls else 0
            last = min(abs(total), flows.of[supply].most_delivered * flows.unit_pu + abs(offset))
            last = min(last, (_LARGEST_SHARE * part_pu / resistance) ** 0.5)
            step = 2 * coarseness * (_ERROR_SHARE * flows.loss_unit_pu / resistance) ** 0.5
            sizes = list(_sizes(first, last, step, coarseness * _RATIO))
            points += [Point(supply, voltage[supply.tail], at * direction - offset) for at in sizes]
            every = max(round(_POINTS_WITH_ALL_CUTS / coarseness**0.5), 1)
            wants_all += [at % every == min(1, len(sizes) - 1) % every for at in range(len(sizes))]
    return points, np.array(wants_all, bool)


def _sizes(first: float, last: float, step: float, ratio: float) -> Iterator[float]:
    size = first + step / 2
    while size < last:
        yield size
        size += max(step, size * ratio)
    yield max(last, first)


def at_flow(flows: ChainFlows, flow: Flow) -> list[Point]:
    """Returns the points of a power flow that feeds every node, unless they have exact cuts."""
    forest, feeder, found = flow.forest, flows.ranges.feeder, []
    places, links = flows.states.places_in(forest), feeder.links
    voltage = flow.voltage_pu ** (1 if feeder.has_sections else 2)
    for supply, own in flows.of.items():
        if supply.chain is not None and places[supply.chain] not in supply.places:
            continue
        sent, delivered = float(voltage[forest.position[supply.tail]]), 0j
        if supply.state and supply.head is not None:
            if forest.alongside and flows.ranges.parallels.is_involved[supply.state.link]:
                continue
            link, at = supply.state.link, forest.position[supply.head]
            current = flow.current_pu[at]
            arriving = flow.sent_pu[at] - links.impedance_pu[link] * current
            shunt = links.end_shunt_pu[link, int(links.end[link] == supply.head)]
            delivered = complex(arriving * np.conj(current - shunt * arriving))
        close = _SAME_FLOW * max(abs(delivered), _SAME_FLOW * flows.unit_pu)
        if all(
            abs(sent - v) > _SAME_VOLTAGE_PU or abs(delivered - s) > close for v, s in own.points
        ):
            own.points.append((sent, delivered))
            found.append(Point(supply, sent, delivered))
    return found
