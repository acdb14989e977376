"""Adds the limits of a window's hours that a dispatch violates: hourly ratings, and N-1."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....instances.arrays import Bools, Floats, Ints
from ...errors import raise_if_past
from ...solver import SolverFactory
from ..schedule import ByOutage
from .contingencies import Contingencies, emergency_mw
from .flow_limits import FlowLimits
from .injections import Injections, varies
from .redispatch import Redispatch, Shortfall

NO_OUTAGE = -1
_PATIENCE = 10
"""A round that has found a cut ends after so many outages in a row without one."""


class _Limit(NamedTuple):
    """The limit of a line in an hour of the window, when it gains a `share` of a lost line."""

    hour: int
    lost: int
    line: int
    share: float


class _Cut(NamedTuple):
    """The limits after an outage, weighted by their duals, when each mover does all it can."""

    hour: int
    lost: int
    shortfall: Shortfall
    weights: Floats
    terms: Floats
    reaches_end: Bools
    """Whether each mover is held by the end of its range, and not by the most that it may move."""


class SecurityConstraints:
    """The lazy constraints of a model of `count` hours, whose lines and units go by hour.

    `rating_mw` is by hour and line. Only those of the lines in `hourly` are imposed here.
    Preventive security adds each line's worst outage, and corrective a Benders feasibility cut.
    """

    def __init__(
        self,
        limits: FlowLimits,
        outages: Contingencies,
        units: Injections,
        rating_mw: Floats,
        hourly: Ints,
        count: int,
        solver: SolverFactory,
        tolerance_mw: float,
    ) -> None:
        self._limits, self._outages, self._units, self._count = limits, outages, units, count
        self._rating_mw, self._hourly = units.by_hour(rating_mw), hourly
        self._emergency_mw = units.by_hour(emergency_mw(outages.security, outages.rows, rating_mw))
        self._tolerance_mw, self._lines, self._first = tolerance_mw, rating_mw.shape[1], 0
        self._known: set[tuple[int, int, int]] = set()
        self._added = np.empty((0, 4), int)
        """The place among the flow limits, the hour, the lost line and the line of each limit."""
        self._cuts: dict[int, _Cut] = {}
        self._moves: list[tuple[int, int, int, float]] = []
        self._has_cut, self._redispatch = np.zeros(self._lines, bool), None
        if outages.security.is_corrective and len(outages.lost):
            self._redispatch = Redispatch(outages, units, solver, tolerance_mw)

    def load(self, first: int) -> None:
        """Moves the window to start at this hour, and the constraints with it."""
        self._first, limits = first, self._limits
        if len(self._hourly):
            places, *keys = self._added.T
            limits.high[places] = self._limit_mw(*keys)
            limits.low[places] = -limits.high[places]
        if self._cuts and varies(self._units.efficiency):  # which is part of their coefficients
            limits.low[list(self._cuts)], self._cuts = -np.inf, {}
        if self._cuts:
            limits.low[list(self._cuts)] = self._least(list(self._cuts.values()))

    def tighten(self, output_mw: Floats, flow_mw: Floats, deadline: float | None) -> bool:
        """Adds constraints that this dispatch violates. Returns whether it found any."""
        flow_mw = flow_mw.reshape(self._count, self._lines)
        if len(self._hourly) and self._add_limits(self._overloaded(flow_mw)):
            return True
        if self._redispatch:
            return self._correct(output_mw.reshape(self._count, -1), flow_mw, deadline)
        return bool(len(self._outages.lost)) and self._add_limits(self._worst(flow_mw, deadline))

    def outcome(self, duals: Floats) -> tuple[ByOutage, ByOutage, ByOutage]:
        """Returns the duals of the lines' limits, the redispatch, and the duals of its balances.

        The duals of the hourly ratings have `NO_OUTAGE`. Hours count from the window's first.
        """
        places, hours, lost, lines = self._added[duals[self._added[:, 0]] != 0].T
        of_lines, of_islands = [ByOutage(hours, lost, lines, duals[places])], [ByOutage.of()]
        for place, cut in (each for each in self._cuts.items() if duals[each[0]]):
            by_island = cut.shortfall.price * self._outages.topology.is_reference
            for found, values in ((of_lines, cut.shortfall.limit_dual), (of_islands, by_island)):
                (at,) = (values * duals[place]).nonzero()
                state = np.full(len(at), cut.hour), np.full(len(at), cut.lost)
                found.append(ByOutage(*state, at, values[at] * duals[place]))
        return ByOutage.joined(of_lines), ByOutage.of(self._moves), ByOutage.joined(of_islands)

    def _overloaded(self, flow_mw: Floats) -> list[_Limit]:
        rating_mw = self._rating_mw[self._first : self._first + self._count, self._hourly]
        hours, at = (np.abs(flow_mw[:, self._hourly]) > rating_mw + self._tolerance_mw).nonzero()
        pairs = zip(hours.tolist(), self._hourly[at].tolist(), strict=True)
        return [_Limit(hour, NO_OUTAGE, line, 0) for hour, line in pairs]

    def _worst(self, flow_mw: Floats, deadline: float | None) -> list[_Limit]:
        """Returns, for each overloaded line in each hour, the outage that overloads it most."""
        worst_mw, worst = np.full(flow_mw.shape, self._tolerance_mw), {}
        for lost, shares in self._outages.blocks():
            raise_if_past(deadline)
            for hour, flows in enumerate(flow_mw):
                limit_mw = self._emergency_mw[self._first + hour]
                excess = self._outages.overloads(lost, shares, flows, limit_mw)
                for line in np.flatnonzero(excess.max(axis=0) > worst_mw[hour]).tolist():
                    at = excess[:, line].argmax()
                    worst_mw[hour, line] = excess[at, line]
                    worst[hour, line] = _Limit(hour, int(lost[at]), line, shares[at, line])
        return list(worst.values())

    def _add_limits(self, found: list[_Limit]) -> bool:
        if not (found := [each for each in found if each[:3] not in self._known]):
            return False
        self._known.update(each[:3] for each in found)
        hours, lost, lines, shares = map(np.array, zip(*found, strict=True))
        rows, first = np.arange(len(found)), hours * self._lines
        places = np.tile(rows, 2), np.append(first + lines, first + lost.clip(0))
        entries = np.append(np.ones(len(found)), shares), places
        weights = sparse.csr_array(entries, (len(found), self._count * self._lines))
        added = np.column_stack([len(self._limits.low) + rows, hours, lost, lines])
        self._added, limit_mw = np.vstack([self._added, added]), self._limit_mw(hours, lost, lines)
        self._limits.add(weights, -limit_mw, limit_mw)
        return True

    def _limit_mw(self, hours: Ints, lost: Ints, lines: Ints) -> Floats:
        at = self._first + hours, lines
        after_mw = np.where(lost == lines, 0, self._emergency_mw[at])
        return np.where(lost == NO_OUTAGE, self._rating_mw[at], after_mw)

    def _correct(self, output_mw: Floats, flow_mw: Floats, deadline: float | None) -> bool:
        """Finds a redispatch after each outage that needs one, or else adds a cut."""
        assert self._redispatch is not None
        units, outages, most_mw = self._units, self._outages, self._outages.security.redispatch_mw
        cuts, limits, self._moves = list[_Cut](), list[_Limit](), []
        for hour, (outputs, flows) in enumerate(zip(output_mw, flow_mw, strict=True)):
            row, moved_mw, since_cut = self._first + hour, outputs[units.movers], 0
            low, high = units.low[row, units.movers], units.high[row, units.movers]
            self._redispatch.load(
                row, (moved_mw - low).clip(0, most_mw), (high - moved_mw).clip(0, most_mw)
            )
            for lost in self._insecure(row, flows):
                if cuts and since_cut >= _PATIENCE:  # the dispatch is about to change anyway
                    break
                shares = outages.shares(np.array([lost]))[0]
                limit_mw = self._emergency_mw[row].copy()
                after_mw, limit_mw[lost] = flows + shares * flows[lost], 0
                found = self._redispatch.solve(lost, after_mw, limit_mw, deadline)
                since_cut += 1
                if isinstance(found, Shortfall):
                    cuts.append(self._cut(hour, lost, shares, moved_mw, found))
                    self._has_cut[lost], since_cut = True, 0
                elif found is None:  # no dispatch keeps these limits, which the model will show
                    lines = np.flatnonzero(np.abs(after_mw) > limit_mw + self._tolerance_mw)
                    limits += [_Limit(hour, lost, line, shares[line]) for line in lines.tolist()]
                else:
                    (moved,) = (np.abs(found) > self._tolerance_mw / 1000).nonzero()
                    self._moves += [(hour, lost, unit, found[unit]) for unit in moved.tolist()]
        return self._add_cuts(cuts, output_mw, flow_mw) | self._add_limits(limits)

    def _insecure(self, row: int, flow_mw: Floats) -> list[int]:
        """Returns the outages that need a redispatch: first those with a cut, and the worst."""
        outages, limit_mw = self._outages, self._emergency_mw[row]
        worst_mw = np.concatenate(
            [outages.overloads(*block, flow_mw, limit_mw).max(axis=1) for block in outages.blocks()]
        )
        order = np.lexsort((-worst_mw, ~self._has_cut[outages.lost]))
        return outages.lost[order[worst_mw[order] > self._tolerance_mw]].tolist()

    def _cut(
        self, hour: int, lost: int, shares: Floats, moved_mw: Floats, shortfall: Shortfall
    ) -> _Cut:
        weights = shortfall.limit_dual.copy()
        weights[lost] += shortfall.limit_dual @ shares
        end_mw = self._ends_mw(self._first + hour, shortfall.paid)
        reaches_end = np.abs(end_mw - moved_mw) < self._outages.security.redispatch_mw
        terms = np.zeros(self._units.count)
        terms[self._units.movers] = -shortfall.paid * reaches_end
        return _Cut(hour, lost, shortfall, weights, terms, reaches_end)

    def _ends_mw(self, rows: Ints | int, paid: Floats) -> Floats:
        """Returns the end of each mover's range towards which it is paid to move."""
        units = self._units
        return np.where(paid > 0, units.high[rows, units.movers], units.low[rows, units.movers])

    def _least(self, cuts: list[_Cut]) -> Floats:
        """Returns the right-hand sides of these cuts, in the window's present hours."""
        rows = self._first + np.array([cut.hour for cut in cuts])
        dual = np.abs([cut.shortfall.limit_dual for cut in cuts])
        dual[np.arange(len(cuts)), [cut.lost for cut in cuts]] = 0  # a bridge's limit is 0
        paid = np.array([c.shortfall.paid for c in cuts])
        most_mw = self._outages.security.redispatch_mw
        # A mover without any limit is paid nothing, except by a rounding error.
        step_mw = np.sign(paid) * (most_mw if most_mw < np.inf else 0)
        reaches_end = np.array([cut.reaches_end for cut in cuts]) & (paid != 0)
        reach_mw = np.where(reaches_end, self._ends_mw(rows, paid), step_mw)
        limit_mw = np.where(dual > 0, self._emergency_mw[rows], 0)
        return -(dual * limit_mw).sum(axis=1) - (paid * reach_mw).sum(axis=1)

    def _add_cuts(self, cuts: list[_Cut], output_mw: Floats, flow_mw: Floats) -> bool:
        if not cuts:
            return False
        hours, least = np.array([cut.hour for cut in cuts]), self._least(cuts)
        weights, terms = np.array([c.weights for c in cuts]), np.array([c.terms for c in cuts])
        reached = (weights * flow_mw[hours]).sum(axis=1) + (terms * output_mw[hours]).sum(axis=1)
        # One that the solver would take as met could be found again for ever.
        (new,) = (reached < least - self._tolerance_mw / 2).nonzero()
        if len(new):
            self._cuts |= dict(enumerate((cuts[at] for at in new), len(self._limits.low)))
            weights, terms = (self._in_hours(each[new], hours[new]) for each in (weights, terms))
            self._limits.add(weights, least[new], np.full(len(new), np.inf), terms)
        return bool(len(new))

    def _in_hours(self, matrix: Floats, hours: Ints) -> sparse.csr_array:
        """Moves each row's entries to the columns of its hour."""
        (rows, columns), (count, size) = matrix.nonzero(), matrix.shape
        places = rows, columns + size * hours[rows]
        return sparse.csr_array((matrix[rows, columns], places), (count, size * self._count))
