"""Linear inequalities for segments of sections, whose currents and voltages are linear already."""

from collections.abc import Sequence

import numpy as np

from ....instances.arrays import Bools, Complexes, Floats, Ints
from ..ranges import Ranges
from .segments import Cuts, Segment, Segments


class SectionSegments(Segments):
    """A junction's own resistance belongs to the segment that feeds it."""

    def __init__(self, ranges: Ranges, segments: Sequence[Segment]) -> None:
        super().__init__(ranges, segments)
        forest, nodes = self.forest, ranges.feeder.nodes
        node, self._is_fed = forest.node, forest.link >= 0
        self.drawn, self.resistance = self.load, nodes.r_pu[node] * self._is_fed
        self._drop, self._own = nodes.drop_pu[node] * self._is_fed, nodes.load_pu.real[node]
        # The currents with nothing delivered, and whether what is delivered passes each position.
        self._entering = forest.downstream_sums(self.load.real)
        self._middle = self._entering - self._own / 2
        self._is_on_path = forest.stop > self.spread(self.last)
        self._fall = forest.upstream_sums(self._drop * self._middle)
        self._fall_per_current = forest.upstream_sums(self._drop * self._is_on_path)

    def linearise(self, sent: Floats, delivered: Complexes, is_exact: bool) -> None:
        self._sent, self._delivered = self.spread(sent), self.spread(delivered.real)

    def losses(self) -> Cuts:
        passing = self._delivered * self._is_on_path
        flow = self.totals(2 * self.resistance * (self._middle + passing) * self._is_on_path)
        squares = self._middle**2 - passing**2 + self._own**2 / 12
        return _cuts(self.totals(self.resistance * squares), flow, 0)

    def arriving(self, sign: int) -> Cuts:
        return self._voltage_at(self.last, sign)

    def voltage_limit(self, sign: int) -> tuple[Cuts, Bools]:
        limit = (self._ranges.most if sign > 0 else self._ranges.least)[self.forest.node]
        voltage = self._sent - self._fall - self._fall_per_current * self._delivered
        at, is_broken = self.worst(np.where(self._is_fed, sign * (voltage - limit), -1))
        cuts = self._voltage_at(at, sign)
        return cuts._replace(constant=cuts.constant - sign * limit[at]), is_broken

    def current_limit(self) -> tuple[Cuts, Bools]:
        limit = self._ranges.feeder.nodes.max_current_pu[self.forest.node]
        is_limited = self._is_fed & (limit < np.inf)
        excess = np.where(is_limited, self._entering - limit, -1)
        on_flow = (self._is_on_path & is_limited).astype(float)
        at, is_broken = self.worst(excess + on_flow * self._delivered)
        return _cuts(excess[at], on_flow[at], 0), is_broken

    def _voltage_at(self, at: Ints, sign: int) -> Cuts:
        return _cuts(-sign * self._fall[at], -sign * self._fall_per_current[at], sign)


def _cuts(constant: Floats, flow: Floats, voltage: float) -> Cuts:
    return Cuts(constant, flow + 0j, np.full(len(flow), float(voltage)), np.zeros(len(flow)))
