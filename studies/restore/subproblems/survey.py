"""Estimates the effect of each move from one power flow, assuming constant load currents."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import floor, log10

import numpy as np

from ....instances.arrays import Bools, Floats, Ints
from ..problem import RestoreProblem
from .goal import Score
from .outage import Switching

_LEAST_IMPEDANCE_PU = 1e-12
# Decimals of unserved load, to hide noise in running sums. More are kept if the total is small.
_DECIMALS = 7


@dataclass(frozen=True)
class Exchanges:
    """Branch exchanges: closing `tie` and opening the link above `top` moves its load to `host`.

    `top` and `host` are positions in the forest. `doubt_kw` is the uncertainty of the loss change.
    """

    tie: Ints
    top: Ints
    host: Ints
    change: Score
    doubt_kw: Floats


class Survey:
    """The moves that a radial switching allows, with their estimated effects."""

    def __init__(self, problem: RestoreProblem, switching: Switching) -> None:
        state = problem.state(switching)
        assert state is not None
        self.outage, self.switching, self.state = problem.outage, switching, state
        self._problem = problem
        self.forest, self.current_pu = state.flow.forest, state.flow.current_pu
        self.closed, self.lit = self.outage.closed_by(switching), self.forest.position >= 0
        self._impedance_pu = problem.sweep.impedance_pu(self.forest)
        self._decimals = _DECIMALS - min(floor(log10(problem.outage.worth.sum() or 1)), 0)
        self._can_open: Bools = np.append(self.outage.can_switch, False)[self.forest.link]
        for link, fed in self.forest.alongside:
            self._can_open[fed] &= self.outage.can_switch[link]

    @cached_property
    def exchanges(self) -> Exchanges:
        """All exchanges, by Civanlar's formula: loop current I adds R|I|² and 2I times its drop."""
        outage, forest, graph = self.outage, self.forest, self.outage.graph
        is_between_lit = self.lit[graph.start] & self.lit[graph.end]
        ties = np.flatnonzero(outage.can_switch & ~self.closed & is_between_lit)
        ends = forest.position[graph.start[ties]], forest.position[graph.end[ties]]
        near, far = np.concatenate(ends), np.concatenate(ends[::-1])
        side, top = forest.loop_sides(near, far)
        resistance, loop = self._impedance_pu.real, side % max(len(ties), 1)
        own_pu = outage.feeder.links.impedance_pu.real[ties]
        loop_pu = own_pu + np.bincount(loop, resistance[top], len(ties))
        is_switch = self._can_open[top]
        side, top, loop = side[is_switch], top[is_switch], loop[is_switch]
        drop_pu = forest.upstream_sums(resistance * self.current_pu)
        moved_pu, per_pu = self.current_pu[top], outage.feeder.losses_per_pu
        round_kw = loop_pu[loop] * np.abs(moved_pu) ** 2 * per_pu
        across_kw = 2 * (moved_pu.conj() * (drop_pu[far] - drop_pu[near])[side]).real * per_pu
        operations = self._toggling[ties[loop]] + self._toggling[forest.link[top]]
        change = Score(np.zeros(len(top)), operations, round_kw + across_kw)
        # Load currents do vary with the voltage. That error is of second order in the drop.
        whole_drop_pu = forest.upstream_sums(self._impedance_pu * self.current_pu)
        by_voltage_kw = np.abs(moved_pu * (drop_pu * whole_drop_pu)[far[side]]) * per_pu
        return Exchanges(ties[loop], top, far[side], change, 0.1 * round_kw + by_voltage_kw)

    @cached_property
    def outlet(self) -> Ints:
        """A label of each position's outlet: the part that one link from a bank feeds."""
        return np.cumsum(self.forest.link[self.forest.parent] < 0)

    def on_outlets_of(self, links: Switching) -> Bools:
        """Marks the positions that share an outlet with an end of one of these links."""
        graph, chosen = self.outage.graph, list(links)
        ends = self.forest.position[np.append(graph.start[chosen], graph.end[chosen])]
        is_marked = np.zeros(len(self.outlet) + 1, dtype=bool)
        is_marked[self.outlet[ends[ends >= 0]]] = True
        return is_marked[self.outlet]

    def closest_in_losses(self, count: int) -> list[Switching]:
        """Returns the switchings one branch exchange away with the lowest estimated losses."""
        order = np.argsort(self.exchanges.change.losses, kind="stable")
        return list(map(self.after_exchange, order[:count]))

    def after_exchange(self, index: int) -> Switching:
        """Links in parallel open together, and a tie closes with those that run alongside it."""
        outage, tie, top = self.outage, int(self.exchanges.tie[index]), self.exchanges.top[index]
        switching = self.switching ^ {tie, int(self.forest.link[top])}
        if not outage.parallels:
            return switching
        switching ^= {link for link, fed in self.forest.alongside if fed == top}
        wanted = np.zeros(len(self.closed), dtype=bool)
        wanted[next((each for each in outage.parallels.sets if tie in each), [])] = True
        wanted[self.forest.link[top]] = False
        return outage.with_parallels(self._radial(switching), wanted & ~self.closed)

    @cached_property
    def parallel_switches(self) -> Ints:
        """The switches of parallel links and their couplers, between energised nodes."""
        outage = self.outage
        if not outage.parallels:
            return np.zeros(0, dtype=int)
        is_between_lit = self.lit[outage.graph.start] & self.lit[outage.graph.end]
        return np.flatnonzero(outage.parallels.is_involved & outage.can_switch & is_between_lit)

    def after_operating(self, link: int) -> Switching | None:
        """Returns the switching with this link operated, if it is radial and serves the same."""
        forest = self.outage.trace(switching := self.switching ^ {link})
        return switching if forest and len(forest.node) == len(self.forest.node) else None

    def after_shedding(self, top: int) -> Switching:
        lit, below = self.lit.copy(), slice(top, self.forest.stop[top])
        lit[self.forest.node[below]] = False
        graph, links = self.outage.graph, self.forest.closed_links()
        links = links[lit[graph.start[links]] & lit[graph.end[links]]]
        return self._radial(self.outage.switching_for(links, lit))

    def after_pick_up(self, grown: Sequence[tuple[int, int]]) -> Switching:
        """Returns the switching that energises these zones, each through its given switch."""
        zones, links = zip(*grown, strict=True)
        is_new = np.zeros(len(self.lit), dtype=bool)
        is_new[list(zones)] = True
        lit = self.lit | is_new[self.outage.zone]
        switching = self.outage.switching_for(np.append(self.forest.closed_links(), links), lit)
        was_dark = ~self.lit[self.outage.graph.start] | ~self.lit[self.outage.graph.end]
        return self.outage.with_parallels(self._radial(switching), was_dark)

    def _radial(self, switching: Switching) -> Switching:
        """Repairs a move that parts a busbar, so that its parallel links would form a loop."""
        if self.outage.parallels and self._problem.state(switching) is None:
            return self.outage.radial(self.outage.closed_by(switching))
        return switching

    @cached_property
    def sheddable(self) -> Ints:
        """The positions that a switch can disconnect without losing a node that must be served."""
        kept = self.forest.downstream_sums(1 * self.outage.must_serve[self.forest.node])
        return np.flatnonzero(self._can_open & (kept == 0))

    def shedding(self, tops: Ints) -> Score:
        forest, current_pu, resistance = self.forest, self.current_pu, self._impedance_pu.real
        unserved = forest.downstream_sums(self.outage.worth[forest.node])[tops]
        saved_pu = forest.downstream_sums(resistance * np.abs(current_pu) ** 2)[tops]
        drop_pu = forest.upstream_sums(resistance * current_pu)[forest.parent[tops]]
        saved_pu += (current_pu[tops].conj() * drop_pu).real
        losses = -saved_pu * self.outage.feeder.losses_per_pu
        return Score(np.round(unserved, self._decimals), self._toggling[forest.link[tops]], losses)

    @cached_property
    def frontier(self) -> tuple[Ints, Ints, Ints]:
        """Switches with one energised end, with that end's position and the other end's node."""
        graph = self.outage.graph
        is_start_lit = self.lit[graph.start]
        links = np.flatnonzero(self.outage.can_switch & (is_start_lit != self.lit[graph.end]))
        start, end, forward = graph.start[links], graph.end[links], is_start_lit[links]
        lit_end, dark_end = np.where(forward, start, end), np.where(forward, end, start)
        return links, self.forest.position[lit_end], dark_end

    @cached_property
    def spare_pu(self) -> Floats:
        """The extra current that each position could draw. If negative, the reduction it needs."""
        by_voltage = np.where(self.forest.link < 0, np.inf, self._lowest_margin_pu / self._path_pu)
        return np.minimum(self.forest.upstream_least(by_voltage), self._spare_current_pu)

    @cached_property
    def relief_pu(self) -> Floats:
        """How much of the violation, as a current, disconnecting each subtree would remove."""
        forest, moved_pu = self.forest, np.abs(self.current_pu)
        is_low = self._lowest_margin_pu < 0
        lack_pu = -forest.upstream_least(np.where(forest.link < 0, 0, self._lowest_margin_pu))
        shared_pu = forest.upstream_sums(np.abs(self._impedance_pu) * is_low)
        rise_pu = np.minimum(moved_pu * shared_pu, lack_pu)
        by_voltage = rise_pu / self._path_pu[is_low].max(initial=_LEAST_IMPEDANCE_PU)
        return np.clip(-self._spare_current_pu, 0, moved_pu) + by_voltage

    @cached_property
    def _spare_current_pu(self) -> Floats:
        margins = self.state.margins
        return self.forest.upstream_least(np.minimum(margins.current_pu, margins.bank_pu))

    @cached_property
    def _lowest_margin_pu(self) -> Floats:
        """The smallest margin to the lower voltage limit in each position's subtree."""
        return self.forest.downstream_least(self.state.margins.low_voltage_pu)

    @cached_property
    def _path_pu(self) -> Floats:
        path_pu = self.forest.upstream_sums(np.abs(self._impedance_pu))
        return np.maximum(path_pu, _LEAST_IMPEDANCE_PU)

    @cached_property
    def _toggling(self) -> Ints:
        """The change in the number of operations if each link were operated now."""
        operations = self.outage.operations
        return np.where(self.closed == self.outage.closed, operations, -operations)
