"""Tests whether a subtree breaks a limit in every radial configuration that contains it."""

from bisect import bisect_left
from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from ....instances.arrays import Bools
from .optimistic import OptimisticFeeder
from .supply import Supply

_MOST_SWEEPS = 8
_NEXT_CHANGE = 0.25
"""The share of its last change by which a further sweep is taken to lower a voltage, at most."""


class Breach(NamedTuple):
    """A limit that is broken at a node: its voltage, or else what flows into it."""

    node: int
    is_voltage: bool


class SubtreeTest:
    """A backward and forward sweep that bounds flows from below and voltages from above.

    A subtree is a list of arcs, each after the arc that feeds it. Its top need not be a bank.
    Whatever is joined to it later adds load and losses, and so only makes matters worse. The
    exception is infeed, so each arc is credited with all the infeed that could yet join below it.

    Attributes
    ----------
    infeed : list of complex
        For each node, the most P and the most Q that it gives. `all_infeed` is their sum.
    work : int
        The steps taken so far, in the unit of `ClauseLearning.work`.
    """

    def __init__(self, feeder: OptimisticFeeder, must_serve: Bools) -> None:
        arcs, load = feeder.arcs, feeder.load
        self._supply, self.work = Supply(feeder, must_serve), 0
        self._banks = set(arcs.graph.roots.tolist())
        self._tail, self._head = arcs.tail.tolist(), arcs.head.tolist()
        self._data = list(zip(*(each.tolist() for each in feeder.data), strict=True))
        self._load: list[complex] = load.tolist()
        self._least, self._most = feeder.least_voltage.tolist(), feeder.most_voltage.tolist()
        self._rise, self._most_active = feeder.rise.tolist(), feeder.most_active.tolist()
        infeed = np.maximum([-load.real, -load.imag], 0) * np.isin(np.arange(len(load)), arcs.fed)
        self.infeed: list[complex] = (infeed[0] + 1j * infeed[1]).tolist()
        self.all_infeed: complex = sum(self.infeed)
        self._shunt_infeed = feeder.shunt_infeed.tolist() if feeder.shunt_infeed.any() else []
        self._beyond = (arcs.most_beyond(infeed[0]) + 1j * arcs.most_beyond(infeed[1])).tolist()

    def breach(self, tree: list[int], infeed: complex) -> Breach | None:
        """Returns a limit that the subtree is certain to break, if it finds one.

        `infeed` is that of the nodes which its arcs feed, and of all that could be fed from those.
        """
        tails, heads, data, least, most = (
            self._tail,
            self._head,
            self._data,
            self._least,
            self._most,
        )
        rise, most_active, top = self._rise, self._most_active, self._tail[tree[0]]
        nodes = [top, *(heads[arc] for arc in tree)]
        voltage, credit = {node: most[node] for node in nodes}, self._credits(tree, infeed)
        for _ in range(_MOST_SWEEPS):
            self.work += 30 + 12 * len(tree)
            drawn, drops, loading = {node: self._load[node] for node in nodes}, [], 0.0
            for node in nodes if self._shunt_infeed else ():
                drawn[node] += self._shunt_infeed[node] * (most[node] - voltage[node])
            for arc in reversed(tree):
                _, after, by_active, by_reactive, by_current, r, x, rating, spread = data[arc]
                own = drawn[head := heads[arc]]
                power = own - credit[head] if credit else own
                p, q = power.real, power.imag
                current = (
                    ((p * p if p > 0 else 0) + (q * q if q > 0 else 0)) * after / voltage[head]
                )
                if current > loading * rating or p > loading * most_active[head]:
                    if current > rating or p > most_active[head]:
                        return Breach(head, False)
                    loading = max(current / rating, p / most_active[head])
                drawn[tails[arc]] += own + complex(r * current, x * current)
                drops.append(by_active * p + by_reactive * q + by_current * current - rise[head])
                if spread:
                    drops[-1] += spread.real * min(p, 0) + spread.imag * min(q, 0)
            power = drawn[top] - credit[top] if credit else drawn[top]
            if power.real > most_active[top]:
                return Breach(top, False)
            loading = max(loading, power.real / (most_active[top] or inf))
            if top not in self._banks:
                voltage[top] = min(
                    self._supply.most_voltage(top, power.real, power.imag), most[top]
                )
                if voltage[top] == -inf:
                    return Breach(top, False)
            margin, lowest, change = voltage[top] - least[top], top, 0.0
            margin = inf if top in self._banks else margin
            for arc, drop in zip(tree, reversed(drops), strict=True):
                value = data[arc][0] * voltage[tails[arc]] - drop
                if (fall := voltage[head := heads[arc]] - value) > 0:
                    voltage[head] = value
                    if fall > change:
                        change = fall
                if value - least[head] < margin:
                    margin, lowest = value - least[head], head
            if margin < 0:
                return Breach(lowest, True)
            if margin >= _NEXT_CHANGE * change and loading * (1 + 2 * change) <= 1:
                break
        return None

    def cause(
        self, tree: list[int], infeed: complex, breach: Breach, is_fixed: Callable[[int], bool]
    ) -> list[int]:
        """Returns a small part of a subtree with a `breach`, which still breaks a limit.

        The loads that matter least go first. An arc that `is_fixed` goes only with its feeding arc.
        """
        tails, heads = self._tail, self._head
        spare = self._least_needed_first(tree, breach, is_fixed)

        def without(count: int) -> list[int]:
            gone, kept = {heads[arc] for arc in spare[:count]}, []
            for arc in tree:
                if tails[arc] in gone:
                    gone.add(heads[arc])
                elif heads[arc] not in gone:
                    kept.append(arc)
            return kept

        found = {0: tree}

        def passes(count: int) -> bool:
            if (part := without(count)) and self.breach(part, infeed):
                found[count] = part
            return count not in found

        bisect_left(range(1, len(spare) + 1), True, key=passes)
        part = found[max(found)]
        while part[1:] and tails[part[1]] != tails[part[0]] and self.breach(part[1:], infeed):
            part = part[1:]
        return part

    def _least_needed_first(
        self, tree: list[int], breach: Breach, is_fixed: Callable[[int], bool]
    ) -> list[int]:
        """The arcs off the path to the breach, each before the arc that feeds it."""
        tails, heads, top = self._tail, self._head, self._tail[tree[0]]
        self.work += 20 * len(tree)
        above, path, node = {heads[arc]: tails[arc] for arc in tree}, set(), breach.node
        while node != top:
            path.add(node)
            node = above[node]
        # How much a load at each node adds to the breach, for P and for Q.
        if breach.is_voltage:
            effect = {top: 0j if top in self._banks else self._supply.least_impedance(top)}
        else:
            effect = {top: complex(breach.node == top)}
        for arc in tree:
            effect[head := heads[arc]] = effect[tails[arc]]
            if breach.is_voltage and head in path:
                effect[head] += complex(*self._data[arc][2:4])
            elif not breach.is_voltage and head == breach.node:
                effect[head] = 1 + 0.5j
        weight = {n: max((each.conjugate() * self._load[n]).real, 0) for n, each in effect.items()}
        rank, spare = dict.fromkeys(effect, 0.0), []
        for arc in reversed(tree):
            if (head := heads[arc]) not in path:
                if is_fixed(arc):
                    weight[tails[arc]] += weight[head]
                else:
                    rank[head] = max(rank[head], weight[head])
                    spare.append(arc)
                rank[tails[arc]] = max(rank[tails[arc]], rank[head])
        return sorted(spare, key=lambda arc: rank[heads[arc]])

    def _credits(self, tree: list[int], infeed: complex) -> dict[int, complex]:
        """By node, the most infeed outside the subtree that could lessen the flow into it."""
        if not self.all_infeed:
            return {}
        self.work += 10 * len(tree)
        below = {self._head[arc]: self.infeed[self._head[arc]] for arc in tree}
        inside, top = sum(below.values()), self._tail[tree[0]]
        outside, below[top] = infeed - inside, 0
        credit = {top: self.all_infeed - inside - self.infeed[top]}
        for arc in reversed(tree):
            head = self._head[arc]
            below[self._tail[arc]] += below[head]
            left = self._beyond[arc] - below[head]
            credit[head] = complex(min(left.real, outside.real), min(left.imag, outside.imag))
        return credit
