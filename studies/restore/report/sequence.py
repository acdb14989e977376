"""Orders the switching operations so that the feeder is radial and within limits at each step."""

from collections.abc import Iterable, Iterator

import numpy as np

from ....instances.arrays import Bools
from ..problem import RestoreProblem
from ..subproblems.outage import IsolatedFeeder, Switching

# The power flows that the search may take: so many, and more for each switch that is operated.
_MAX_FLOWS, _FLOWS_A_SWITCH = 3000, 2
_TRIES = 50

Step = list[int]
"""Switches that are operated together, with the opening ones first."""


def switching_sequence(problem: RestoreProblem, target: Switching) -> list[Step]:
    """Returns the steps to a switching, of which the last make up its islands and start them.

    An island that is de-energised at first is joined up before its unit starts, since a part of it
    may have too little load for the unit, or lack the generation that it relies on.
    """
    outage, graph = problem.outage, problem.outage.graph
    if outage.feeder.levels and (start := problem.state(frozenset())) and start.flow.has_collapsed:
        # A collapse at one level would excuse any step at the others, so none is made alone.
        return [_opening_first(outage, target)]
    if not (starts := [k for k in sorted(target) if k >= outage.feeder.links.branch_count]):
        return _steps_to(problem, target)
    part, buses = graph.parts(outage.closed_by(target)), outage.feeder.bus_count
    was_live = part[:buses][outage.is_healthy[:buses]]
    starts = [link for link in starts if part[graph.end[link]] not in was_live]
    is_within = np.isin(part[graph.start], part[graph.end[starts]]) & ~outage.closed
    last = [link for link in sorted(target) if is_within[link]]
    return _steps_to(problem, target.difference(last)) + [[link] for link in last]


def _steps_to(problem: RestoreProblem, target: Switching) -> list[Step]:
    """Returns the steps: switching in the de-energised area first, then pick-ups and transfers.

    If the initial state violates a limit, no step exceeds that violation. If no such order is
    found, the last step transfers several loads at once. A meshed start has a step before all
    these, which opens its loops.
    """
    outage, graph = problem.outage, problem.outage.graph
    is_ever_lit = outage.is_healthy | graph.reached(outage.closed_by(target))
    stays_dark = ~is_ever_lit[graph.start] & ~is_ever_lit[graph.end]
    feeds_nothing = np.where(outage.closed, ~outage.is_healthy[graph.start], stays_dark)
    in_the_dark = _opening_first(outage, (link for link in target if feeds_nothing[link]))
    order, first = _Order(problem, target), []
    if outage.is_meshed:
        first = [order.opening_loops(target.difference(in_the_dark))]
    if first and not first[0]:
        return [_opening_first(outage, target)]
    steps = order.from_state(frozenset(in_the_dark).union(*first))
    if order.starts_collapsed and steps:  # no step may leave it so
        return [_opening_first(outage, in_the_dark + steps[0]), *steps[1:]]
    return first + [[link] for link in in_the_dark] + steps


def _opening_first(outage: IsolatedFeeder, links: Iterable[int]) -> list[int]:
    return sorted(links, key=lambda link: (not outage.closed[link], link))


class _Order:
    """The search for an order of the operations that lead to the `target`."""

    def __init__(self, problem: RestoreProblem, target: Switching) -> None:
        self._problem, self._outage, self._target = problem, problem.outage, target
        outage, graph = problem.outage, problem.outage.graph
        self._ends_lit = graph.reached(outage.closed_by(target))
        sheds = outage.closed & ~(self._ends_lit[graph.start] & self._ends_lit[graph.end])
        self._may_open_alone = sheds | outage.parallels.is_involved
        self._allowed = tolerances = problem.sweep.tolerances
        # A meshed start has no power flow here, so it excuses no violation.
        self.starts_collapsed = False
        if start := problem.state(frozenset()):
            self._allowed = tolerances + start.margins.breaches(tolerances)
            self.starts_collapsed = start.flow.has_collapsed
            if self.starts_collapsed:
                self._allowed += np.inf
        self._seen: set[bytes] = set()
        self._failures: dict[tuple[int, ...], int] = {}

    def opening_loops(self, operated: Switching) -> Step:
        """Returns some of these switches whose opening leaves it radial and within its limits.

        It returns none if it finds no such choice.
        """
        outage, rng = self._outage, np.random.default_rng(0)
        opened = np.array(sorted(link for link in operated if outage.closed[link]), dtype=int)
        stays = outage.closed.copy()
        stays[opened] = False
        for _ in range(_TRIES):
            # Of those that the answer opens, keep just enough closed to leave no load unserved.
            links = np.append(np.flatnonzero(stays), rng.permutation(opened))
            chosen = opened[~outage.graph.spanning(links)[opened]].tolist()
            if self._holds(frozenset(chosen)):
                self._seen.clear()
                return list(chosen)
        return []

    def from_state(self, first: Switching) -> list[Step]:
        """Searches depth first. It avoids recursion, as a large feeder can take 1,000 steps."""
        path: list[Step] = []
        furthest: list[Step] = []
        stack = [(first, self._steps(first))]
        most = _MAX_FLOWS + _FLOWS_A_SWITCH * len(self._target)
        while stack and stack[-1][0] != self._target and len(self._seen) < most:
            done, steps = stack[-1]
            if step := next(steps, None):
                path.append(step)
                stack.append((done.union(step), self._steps(done.union(step))))
                furthest = max(furthest, path, key=len).copy()
            else:
                del stack[-1], path[-1:]
        last = _opening_first(self._outage, self._target.difference(first, *furthest))
        return furthest + [last] * bool(last)

    def _steps(self, done: Switching) -> Iterator[Step]:
        """Yields the feasible next steps: pick-ups first, to restore load as early as possible."""
        left = self._target - done
        pick_ups, transfers, lit = self._closings(done)
        yield from self._feasible(done, pick_ups)
        for link in sorted(left):
            if self._may_open_alone[link] and self._keeps(done | {link}, lit & self._ends_lit):
                yield from self._feasible(done, [[link]])
        yield from self._feasible(done, transfers)

    def _closings(self, done: Switching) -> tuple[list[Step], list[Step], Bools]:
        """Returns the pick-ups and transfers that are left and possible, and the energised nodes.

        It keeps no power flow, since the search holds what it returns for each step of its path.
        """
        outage, graph, left = self._outage, self._outage.graph, self._target - done
        state = self._problem.state(done)
        assert state is not None
        forest, is_left = state.flow.forest, outage.closed_by(left) != outage.closed
        ties = np.flatnonzero(is_left & ~outage.closed)
        near, far = forest.position[graph.start[ties]], forest.position[graph.end[ties]]
        pick_ups = [[tie] for tie in ties[(near < 0) != (far < 0)].tolist()]
        on_loop = (near >= 0) & (far >= 0)
        ties, near, far = ties[on_loop], near[on_loop], far[on_loop]
        side, tops = forest.loop_sides(np.ravel([near, far], "F"), np.ravel([far, near], "F"))
        opens, transfers = np.append(is_left, False)[forest.link[tops]], []
        for tie, top in zip(ties[side[opens] // 2].tolist(), tops[opens].tolist(), strict=True):
            links = [int(forest.link[top]), *(k for k, fed in forest.alongside if fed == top)]
            if left.issuperset(links):
                transfers.append([*links, tie])
        return pick_ups, transfers, forest.position >= 0

    def _keeps(self, switching: Switching, nodes: Bools) -> bool:
        """Whether it is radial and energises all these nodes."""
        forest = self._outage.trace(switching)
        return forest is not None and bool((forest.position[nodes] >= 0).all())

    def _feasible(self, done: Switching, steps: list[Step]) -> Iterator[Step]:
        """Yields those that keep the limits. One that failed before is tried last."""
        for step in sorted(steps, key=lambda step: self._failures.get(tuple(step), 0)):
            if self._holds(done.union(step)):
                yield step
            else:
                self._failures[tuple(step)] = self._failures.get(tuple(step), 0) + 1

    def _holds(self, switching: Switching) -> bool:
        """Whether it is new, radial, and no further outside its limits than the start."""
        if (key := np.packbits(self._outage.closed_by(switching)).tobytes()) in self._seen:
            return False
        self._seen.add(key)
        state = self._problem.state(switching)
        if state is None or state.flow.has_collapsed:
            return False
        return bool((state.margins.breaches(0) <= self._allowed).all())
