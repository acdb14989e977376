"""The radial configurations that keep a feeder's limits, as a satisfiability problem."""

from itertools import combinations

import numpy as np

from ....instances.arrays import Bools, Floats
from .clauses import Clause, ClauseLearning
from .optimistic import OptimisticFeeder
from .subtrees import SubtreeTest


class ForestSearch(ClauseLearning):
    """Looks for a forest that leaves less than a given load unserved, or proves that none does.

    Arc a feeds its head if literal 2a holds. Each subtree that fails the `SubtreeTest` gives a
    clause, so no feasible forest is ever ruled out. A forest that it finds may yet be infeasible.

    Parameters
    ----------
    feeder : OptimisticFeeder
    always_feeds : ndarray of bool
        For each link, whether it feeds one of its ends whenever they are energised.
    is_solid : ndarray of bool
        For each link, whether its ends are energised together.
    must_serve : ndarray of bool
        For each node, whether it must be energised.
    worth : ndarray of float
        For each node, the load that is unserved if it is de-energised. None is negative.

    Attributes
    ----------
    breaches : list of int
        How many subtrees have broken a rating or capacity, and how many a voltage limit.
    """

    def __init__(
        self,
        feeder: OptimisticFeeder,
        always_feeds: Bools,
        is_solid: Bools,
        must_serve: Bools,
        worth: Floats,
    ) -> None:
        super().__init__()
        self._arcs = arcs = feeder.arcs
        self._test, self.breaches = SubtreeTest(feeder, must_serve), [0, 0]
        self._tail, self._head = arcs.tail.tolist(), arcs.head.tolist()
        self.add_variables(len(arcs))
        self._energised = self.add_variables(arcs.graph.count)
        self._worth = {
            self._energised[node]: float(worth[node])
            for node in np.argsort(worth, kind="stable").tolist()
            if worth[node] > 0 and not must_serve[node]
        }
        self._targets: dict[float, int] = {}
        self._target, self._preferred = -1.0, self._energised
        # The outlets of any other bank do not affect each other, and are tested one by one.
        roots, most_drawn = arcs.graph.roots, 2 * np.abs(feeder.load).sum()
        self._ample_banks = set(roots[feeder.most_active[roots] > most_drawn].tolist())
        self._only_before: dict[int, int] = {}
        """For an arc that can follow only one other, that other."""
        for node in arcs.fed:
            self._write_node(node)
        for link in np.unique(arcs.link[is_solid[arcs.link]]).tolist():
            ends = self._energised[arcs.graph.start[link]], self._energised[arcs.graph.end[link]]
            for one, other in (ends, ends[::-1]):
                self.add_clause([one ^ 1, other])
                if always_feeds[link]:
                    self.add_clause([one ^ 1, *(2 * arc for arc in arcs.along[link])])
        for node, literal in enumerate(self._energised):
            if not arcs.is_reached[node]:
                self.add_clause([literal ^ 1])
            elif must_serve[node] or node in roots:
                self.add_clause([literal])

    @property
    def feeding(self) -> Bools:
        """For each arc, whether it is in the forest just found."""
        return np.array(self.holds[: 2 * len(self._arcs) : 2], dtype=bool)

    def prefer(self, feeding: Bools) -> None:
        """Has the search for each new target try these arcs first, with every node energised."""
        self._preferred = (2 * np.arange(len(feeding)) + ~feeding).tolist() + self._energised

    def has_less_than(self, unserved: float, work: float) -> bool | None:
        """Whether some forest leaves less unserved. None if it takes more than this much work."""
        if unserved not in self._targets:
            (self._targets[unserved],) = (assumed,) = self.add_variables(1)
            for literal, worth in self._worth.items():
                if worth >= unserved:
                    self.add_clause([assumed ^ 1, literal])
        if unserved != self._target:
            self.begin_with(self._preferred + [each ^ 1 for each in self._targets.values()])
        self._target = unserved
        return self.solve(self._targets[unserved], self.work + work)

    def conflict(self, new: list[int]) -> Clause | None:
        first_node, assumed = 2 * len(self._arcs), self._targets[self._target]
        self.work += 20 + len(new)
        is_worse = any(each == assumed or each ^ 1 in self._worth for each in new)
        if is_worse and self.holds[assumed] and (clause := self._too_much_unserved()):
            return clause
        starts: dict[tuple[int, ...], None] = {}
        passed: dict[int, int] = {}
        for literal in new:
            if literal < first_node and (arc := self._arc_affected(literal)) is not None:
                while arc is not None and arc not in passed:
                    passed[arc], last, arc = literal, arc, self._feeding_arc(self._tail[arc])
                if arc is None:
                    starts[self._first_arcs(last)] = None
                elif passed[arc] == literal:
                    return self._way_into_loop(arc)
        self.work += 4 * len(passed)
        return next(filter(lambda each: each is not None, map(self._broken_limit, starts)), None)

    def _write_node(self, node: int) -> None:
        """An energised node has one parent, and an arc needs another to feed its tail."""
        energised, into = self._energised[node], self._arcs.into[node]
        self.add_clause([energised ^ 1, *(2 * arc for arc in into)])
        for arc in into + self._arcs.out_of[node]:
            self.add_clause([2 * arc + 1, energised])
        for one, other in combinations(into, 2):
            self.add_clause([2 * one + 1, 2 * other + 1])
        for arc in self._arcs.out_of[node]:
            before = [each for each in into if self._tail[each] != self._head[arc]]
            self.add_clause([2 * arc + 1, *(2 * each for each in before)])
            for back in into:
                if back not in before and back < arc:
                    self.add_clause([2 * arc + 1, 2 * back + 1])
            if len(before) == 1:
                self._only_before[arc] = before[0]

    def _arc_affected(self, literal: int) -> int | None:
        """One of the subtree that must be tested again: it grew, or lost a way to some infeed."""
        if not literal & 1:
            return literal >> 1
        return self._feeding_arc(self._tail[literal >> 1]) if self._test.all_infeed else None

    def _feeding_arc(self, node: int) -> int | None:
        for arc in self._arcs.into[node]:
            if self.holds[2 * arc]:
                return arc
        return None

    def _first_arcs(self, arc: int) -> tuple[int, ...]:
        """Those of the subtree that this arc, which has none before it, belongs to."""
        if (top := self._tail[arc]) in self._ample_banks:
            return (arc,)
        return tuple(each for each in self._arcs.out_of[top] if self.holds[2 * each])

    def _broken_limit(self, first_arcs: tuple[int, ...]) -> Clause | None:
        tree, holds, level, test = list(first_arcs), self.holds, self.level, self._test
        out_of, heads = self._arcs.out_of, self._head
        for arc in tree:
            for each in out_of[heads[arc]]:
                if holds[2 * each]:
                    tree.append(each)
        infeed, ways_out = self._infeed_within_reach(tree) if test.all_infeed else (0j, [])
        if breach := test.breach(tree, infeed):
            self.breaches[breach.is_voltage] += 1
            if ways_out and (anyway := test.breach(tree, test.all_infeed)):
                breach, infeed, ways_out = anyway, test.all_infeed, []
            tree = test.cause(tree, infeed, breach, lambda arc: not level[arc])
        self.work, test.work = self.work + test.work, 0
        if breach is None:
            return None
        free = [arc for arc in tree if level[arc]]
        implied = set(map(self._only_before.get, free))
        return [2 * arc + 1 for arc in free if arc not in implied] + ways_out

    def _infeed_within_reach(self, tree: list[int]) -> tuple[complex, Clause]:
        """That of all nodes that a subtree may yet feed, and the unused arcs that leave them."""
        nodes, heads, unused = [self._head[arc] for arc in tree], self._head, []
        reached = set(nodes)
        for node in nodes:
            for arc in self._arcs.out_of[node]:
                if self.holds[2 * arc + 1]:
                    unused.append(arc)
                elif heads[arc] not in reached:
                    reached.add(heads[arc])
                    nodes.append(heads[arc])
        self.work += 5 * len(nodes)
        ways_out = [2 * arc for arc in unused if heads[arc] not in reached]
        return sum(self._test.infeed[node] for node in nodes), ways_out

    def _way_into_loop(self, arc: int) -> Clause:
        """The nodes of the loop through this arc are energised only if an arc enters them."""
        node = self._head[arc]
        nodes = {node: None}
        while (each := self._feeding_arc(node)) is not None and self._tail[each] not in nodes:
            node = self._tail[each]
            nodes[node] = None
        entering = (2 * a for n in nodes for a in self._arcs.into[n] if self._tail[a] not in nodes)
        return [self._energised[node] ^ 1, *entering]

    def _too_much_unserved(self) -> Clause | None:
        self.work += len(self._worth)
        dark = [literal for literal in self._worth if self.holds[literal ^ 1]]
        clause, total = [self._targets[self._target] ^ 1], 0.0
        while dark and total < self._target:
            clause.append(dark.pop())
            total += self._worth[clause[-1]]
        return clause if total >= self._target else None
