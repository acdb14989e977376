"""Checks DC dispatches of damage states, and proves their bounds, from the study's input data."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ....instances.arrays import Bools, Floats
from ....instances.quake.system import System
from ....models.supply.meshed import Dispatches

_TOLERANCE = 1e-8
# A dual below this share of the largest is a rounded 0.
_ZERO_DUAL = 1e-11


class DispatchChecker:
    """The checker of meshed operation. Arrays have a row per state.

    A state is the surviving share of each site's load, then of each line, then of each source.
    """

    def __init__(self, system: System) -> None:
        electrical = system.electrical
        assert electrical is not None
        sites, lines, table = system.sites, system.lines, electrical.branches
        self._load_mw = np.array([site.load_mw for site in sites], dtype=float)
        self._priority = np.array([site.priority for site in sites], dtype=float)
        self._sources = [at for at, site in enumerate(sites) if site.source_mw]
        self._source_mw = np.array([sites[at].source_mw for at in self._sources], dtype=float)
        self._slack_mw = _TOLERANCE * self._load_mw.sum()

        rows, per_degree = [line.row for line in lines], np.pi / 180 * electrical.base_mva
        r_pu, x_pu = table.r_pu[rows], table.x_pu[rows]
        if electrical.susceptance == "admittance":
            self._b, self._shift = -(1 / (r_pu + 1j * x_pu)).imag, np.zeros(len(rows))
        else:
            self._b, self._shift = 1 / x_pu / table.tap[rows], table.shift_deg[rows] * per_degree
        rating_mw = np.array([line.rating_mw for line in lines], dtype=float)
        one, other = (
            self._b * (limit[rows] * per_degree - self._shift)
            for limit in (table.min_angle_deg, table.max_angle_deg)
        )
        self._least_mw = np.maximum(np.minimum(one, other), -rating_mw)
        self._most_mw = np.minimum(np.maximum(one, other), rating_mw)
        ends = [line.start for line in lines] + [line.end for line in lines]
        places = np.tile(np.arange(len(lines)), 2), np.array(ends, dtype=int)
        signs, shape = np.repeat([1.0, -1.0], len(lines)), (len(lines), len(sites))
        self._leaving = sparse.csr_array((signs, places), shape=shape)

        links, index = electrical.links, {site.number: at for at, site in enumerate(sites)}
        self._link_mw = np.minimum(links.flow.min_mw[0], 0), np.maximum(links.flow.max_mw[0], 0)
        self._drawn = sparse.lil_array((len(links.from_bus), len(sites)))
        for link, bus in enumerate(links.from_bus.tolist()):
            self._drawn[link, index[bus]] += 1
        for link, bus, share in zip(
            links.end_link, links.end_bus, links.efficiency[0], strict=True
        ):
            self._drawn[link, index[bus]] -= share
        self._drawn = self._drawn.tocsr()
        # No source can give more than the loads and the losses of the DC lines take.
        lost_mw = _part(self._link_mw[1] - self._link_mw[0], np.abs(self._drawn.sum(axis=1)))
        self._drawn_mw = self._load_mw.sum() + lost_mw.sum()

    def loss(self, served_mw: Floats) -> Floats:
        """Returns the unserved load, weighted by priority."""
        return (np.maximum(self._load_mw - served_mw, 0) * self._priority).sum(axis=1)

    def flow_mw(self, states: Floats, angle: Floats) -> Floats:
        return self._left(states)[1] * self._b * (self._across(angle) - self._shift)

    def faults(self, states: Floats, stated: Dispatches) -> list[str]:
        """Returns the violations. The flows follow from the angles."""
        load_mw, shares, source_mw = self._left(states)
        flow_mw, slack_mw = self.flow_mw(states, stated.angle), self._slack_mw
        lacking_mw = stated.served_mw + flow_mw @ self._leaving + stated.link_mw @ self._drawn
        lacking_mw[:, self._sources] -= stated.output_mw

        def is_within(mw: Floats, least_mw: Floats | float, most_mw: Floats) -> Bools:
            return (mw >= least_mw - slack_mw) & (mw <= most_mw + slack_mw)

        limits_mw = _part(self._least_mw, shares), _part(self._most_mw, shares)
        holds = {
            "power does not balance at a site": np.abs(lacking_mw) <= slack_mw,
            "a line carries more than it can": is_within(flow_mw, *limits_mw),
            "a DC line carries more than it can": is_within(stated.link_mw, *self._link_mw),
            "a site is served more than its load, or less than nothing": is_within(
                stated.served_mw, 0, load_mw
            ),
            "a source gives more than it can, or less than nothing": is_within(
                stated.output_mw, 0, source_mw
            ),
        }
        return [fault for fault, is_kept in holds.items() if not is_kept.all()]

    def bound(self, states: Floats, duals: Dispatches) -> Floats:
        """Returns a lower bound on the loss of any dispatch. It holds whatever the duals are."""
        inside = self.loss(self._left(states)[0])
        return inside + np.fmax(self._lagrangian(states, duals, self._priority), 0)

    def is_infeasible(self, states: Floats, duals: Dispatches) -> Bools:
        """Returns whether the duals are a Farkas certificate that the state has no dispatch."""
        size = np.abs(duals.site_duals).sum(axis=1) + np.abs(duals.line_duals).sum(axis=1)
        return (
            self._lagrangian(states, duals, 0 * self._priority) > _TOLERANCE * self._slack_mw * size
        )

    def _lagrangian(self, states: Floats, duals: Dispatches, priority: Floats) -> Floats:
        """Returns the least weighted shedding if each site could buy and sell at its price.

        Every term is minimised on its own. The angles have no limits, so the prices are first made
        such that the angles cost nothing.
        """
        load_mw, shares, source_mw = self._left(states)
        zero = _ZERO_DUAL * np.abs(duals.site_duals).max(axis=1, keepdims=True)
        limit_mw = np.where(duals.line_duals > 0, self._least_mw, self._most_mw)
        is_binding = np.isfinite(limit_mw) & (np.abs(duals.line_duals) > zero)
        on_limits = np.where(is_binding, duals.line_duals, 0)
        price = self._consistent(duals.site_duals, on_limits, shares * self._b)
        terms = (
            np.minimum(price, priority) * load_mw,
            _least(-price[:, self._sources], 0, np.minimum(source_mw, self._drawn_mw), zero),
            _least(price @ self._drawn.T, *self._link_mw, zero),
            np.where(is_binding, limit_mw, 0) * on_limits * shares,
            (on_limits - self._across(price)) * shares * self._b * self._shift,
        )
        return sum((each.sum(axis=1) for each in terms), np.zeros(len(states)))

    def _consistent(self, price: Floats, on_limits: Floats, susceptance: Floats) -> Floats:
        """Returns the prices that follow from the lines' duals, and from one price in each island.

        Those of a state whose reactances cancel are NaN.
        """
        residual = ((self._across(price) - on_limits) * susceptance) @ self._leaving
        if not len(rows := np.flatnonzero(residual.any(axis=1))):
            return price
        incidence = sparse.kron(sparse.eye_array(len(rows)), self._leaving, format="csr")
        incidence = incidence[np.flatnonzero(weights := susceptance[rows].ravel())]
        laplacian = incidence.T @ sparse.diags_array(weights[weights != 0]) @ incidence
        island = connected_components(incidence.T @ incidence, directed=False)[1]
        is_free = np.ones(len(island), bool)
        is_free[np.unique(island, return_index=True)[1]] = False
        price, correction = price.copy(), np.zeros(len(island))
        try:
            factors = splu(laplacian.tocsr()[is_free][:, is_free].tocsc(), "MMD_AT_PLUS_A", 0.1)
        except RuntimeError:
            for at in rows:
                own = price[[at]], on_limits[[at]], susceptance[[at]]
                price[at] = self._consistent(*own)[0] if len(rows) > 1 else np.nan
            return price
        correction[is_free] = factors.solve(residual[rows].ravel()[is_free])
        price[rows] -= correction.reshape(len(rows), -1)
        return price

    def _across(self, by_site: Floats) -> Floats:
        return by_site @ self._leaving.T

    def _left(self, states: Floats) -> tuple[Floats, Floats, Floats]:
        loads, lines, sources = np.split(states, np.cumsum(self._leaving.shape[::-1]), axis=1)
        return loads * self._load_mw, lines, _part(self._source_mw, sources)


def _part(whole: Floats, shares: Floats) -> Floats:
    """Returns shares of amounts that may be infinite."""
    return np.where(shares > 0, whole, 0) * shares


def _least(cost: Floats, least: Floats | float, most: Floats, zero: Floats) -> Floats:
    """Returns the minimum of `cost * x` for x from `least` to `most`."""
    best = np.where(cost > 0, least, most)
    return cost * np.where(np.isinf(best) & (np.abs(cost) <= zero), 0, best)
