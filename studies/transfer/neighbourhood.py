"""Initial source-sink pairs, and a scheme's neighbouring layouts, ranked by its duals."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ...instances.transfer.pairs import Ends, Pairs
from ...models.ac.wheeling import can_wheel
from .problem import TransferProblem
from .subproblems.prices import Prices
from .subproblems.scheme import Scheme, Siting
from .subproblems.system import System

LEAST_GAIN = 2e-4
"""The least improvement that counts, as a share of the total. Less is noise of the SLP."""
_ALIKE = 0.01


def chosen_pairs(pairs: Pairs, sources: Iterable[int], sinks: Sequence[int]) -> tuple[Ends, ...]:
    """Returns the given pairs, or else pairs of the first sources and sinks that share no bus."""
    count, starts, left = len(pairs.min_mw), list[int](), set(sinks)
    for bus in sources:
        if len(starts) < count and (bus not in left or len(left) > count):
            starts.append(bus)
            left.discard(bus)
    return pairs.given or tuple(zip(starts, (bus for bus in sinks if bus in left), strict=False))


def first_pairs(system: System) -> tuple[Ends, ...]:
    pairs, (supply, demand) = system.case.pairs, system.reach_pu
    sources = sorted(pairs.sources, key=lambda bus: -supply[bus])
    return chosen_pairs(pairs, sources, sorted(pairs.sinks, key=lambda bus: -demand[bus]))


def idle_scheme(system: System) -> Scheme:
    """Returns the file's operating point, with the first pairs and no transfer."""
    return Scheme(first_pairs(system), 0 * system.least_pu, (), (system.initial,))


class Neighbours:
    """Yields neighbouring layouts (TCSC sites and source-sink pairs), never the same one twice."""

    def __init__(self, problem: TransferProblem, seed: int) -> None:
        self._problem, self._system = problem, problem.system
        self._rng = np.random.default_rng(seed)
        self._seen: set[Siting] = set()

    def __call__(self, scheme: Scheme) -> Iterator[Scheme]:
        scheme = scheme.trimmed()
        self._seen.add(scheme.layout)
        is_searching = not self._system.case.pairs.given
        if not (is_searching or self._problem.devices) or self._is_like_lead(scheme):
            return
        prices = Prices(self._system, scheme, self._problem.zones)
        kinds = [self._resited(scheme, prices)] * bool(self._problem.devices)
        kinds += [self._moved_pairs(scheme, prices)] * is_searching
        yield from (each.as_start() for each in _in_turns(map(self._unseen, kinds)))

    def _is_like_lead(self, scheme: Scheme) -> bool:
        """Whether the outage barely affects the lead scheme, whose neighbours would fail again."""
        lead = self._problem.lead
        if lead is None or len(scheme.points) > 1:
            return False
        if (lead.transfers_pu >= self._system.most_pu).all():  # it never tried a neighbour
            return False
        return abs(scheme.total_pu - lead.total_pu) < _ALIKE * lead.total_pu

    def _unseen(self, schemes: Iterator[Scheme]) -> Iterator[Scheme]:
        for scheme in schemes:
            if scheme.layout not in self._seen:
                self._seen.add(scheme.layout)
                yield scheme

    def _resited(self, scheme: Scheme, prices: Prices) -> Iterator[Scheme]:
        """Yields schemes with one more TCSC, or with one relocated if none is left."""
        gain, least = prices.by_site, LEAST_GAIN * scheme.total_pu + 1e-9
        new = [site for site in gain if gain[site] > least and site not in scheme.sites]
        new.sort(key=lambda site: -gain[site])
        if len(scheme.sites) < self._problem.devices:
            yield from (scheme.on((*scheme.sites, site)) for site in new)
            return
        old = sorted(scheme.sites, key=prices.by_loss.__getitem__)
        for into, out in sorted(product(range(len(new)), range(len(old))), key=sum):
            yield scheme.on((new[into], *old[:out], *old[out + 1 :]))

    def _moved_pairs(self, scheme: Scheme, prices: Prices) -> Iterator[Scheme]:
        """Yields schemes that move a pair, smallest first: both ends, its source or its sink."""
        pairs, grid = self._system.case.pairs, self._system.grid
        if (scheme.transfers_pu >= self._system.most_pu).all() and not prices.binding:
            return
        sources, sinks = np.array(pairs.sources), np.array(pairs.sinks)
        # Adjacent buses load the network least. A random sample represents the distant pairs.
        far = (self._rng.choice(each, 2 * grid.branch_count) for each in (sources, sinks))
        both = np.hstack([[grid.near, grid.far], [*far]])
        both = both[:, np.isin(both[0], sources) & np.isin(both[1], sinks)]
        order = np.argsort(scheme.transfers_pu, kind="stable").tolist()
        choices = [(index, both) for index in order]
        for index in order:
            source, sink = scheme.pairs[index]
            choices += [
                (index, np.array([sources, np.full(len(sources), sink)])),
                (index, np.array([np.full(len(sinks), source), sinks])),
            ]
        yield from _in_turns(self._ranked(scheme, prices, *choice) for choice in choices)

    def _ranked(
        self, scheme: Scheme, prices: Prices, index: int, ends: np.ndarray
    ) -> Iterator[Scheme]:
        system, zones, (source, sink) = self._system, self._problem.zones, ends
        others = [bus for at, pair in enumerate(scheme.pairs) if at != index for bus in pair]
        fits = (source != sink) & can_wheel(zones, source, sink)
        fits &= ~np.isin(ends, others).any(axis=0)
        supply, demand = system.reach_pu
        reach = np.minimum(np.minimum(supply[source], demand[sink]), 2 * system.most_pu[index])
        score = reach * (1 - prices.by_bus[source] + prices.by_bus[sink]).clip(0.1, 1.2)
        for at in np.flatnonzero(fits)[np.argsort(-score[fits], kind="stable")].tolist():
            pair, transfers = (int(source[at]), int(sink[at])), scheme.transfers_pu.copy()
            transfers[index] *= bool(set(pair) & set(scheme.pairs[index]))
            pairs = *scheme.pairs[:index], pair, *scheme.pairs[index + 1 :]
            yield replace(scheme, pairs=pairs, transfers_pu=transfers)


def _in_turns(kinds: Iterable[Iterator[Scheme]]) -> Iterator[Scheme]:
    running = list(kinds)
    while running:
        for kind in list(running):
            if (scheme := next(kind, None)) is None:
                running.remove(kind)
            else:
                yield scheme
