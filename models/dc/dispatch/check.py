"""Checks a dispatch and its prices against the network's input data, without a solver.

It shares no code with the models: it recomputes the power flow, the costs and the prices. The
prices then serve as Lagrange multipliers, which prove a lower bound on the cost.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from ....instances.arrays import Bools, Floats, Ints
from ....instances.network.costs import CostCurve, PolynomialCost
from ....instances.network.network import Network
from ....instances.network.network_file import Susceptance
from ....instances.network.tolerances import tolerance_factor

_TOLERANCE_MW = 1e-4
_TOLERANCE_WITH_LOSSES_MW = 2e-3
_PRICE_SHARE = 1e-4
_GAP_SHARE = 1e-4
_FLAT_SLOPE = 1e-7
_LOSS_ROUNDS = 50


@dataclass(frozen=True)
class ClaimedDispatch:
    """A dispatch to check, by bus and by generator and branch in service, in file order."""

    output_mw: Floats
    flow_mw: Floats
    energy: Floats
    congestion: Floats
    loss: Floats
    limit_dual: Floats


@dataclass(frozen=True)
class DispatchVerdict:
    """The check's result. With losses `bound` is None: prices then prove only local optimality."""

    problems: tuple[str, ...]
    cost: float
    bound: float | None
    losses_mw: float
    breaches: tuple[str, ...] = ()
    """The problems that concern the dispatch itself, not its prices."""


class DispatchChecker:
    def __init__(self, network: Network, convention: Susceptance) -> None:
        buses, self._network = network.buses, network
        self._unit_rows, self._line_rows = network.live_generators(), network.live_branches()
        self._lines = lines = network.branches.take(self._line_rows)
        self._unit_bus = buses.positions(network.generators.bus[self._unit_rows])
        self._low = network.generators.min_mw[self._unit_rows]
        self._high = network.generators.max_mw[self._unit_rows]
        self._load_mw = np.where(buses.in_service, buses.load_mw + buses.shunt_mw, 0)
        self._factor = tolerance_factor(self._load_mw)
        if convention == "admittance":
            self._mw_per_radian = -network.base_mva * (1 / (lines.r_pu + 1j * lines.x_pu)).imag
            self._shift = np.zeros(len(lines.x_pu))
        else:
            self._mw_per_radian = network.base_mva / lines.x_pu / lines.tap
            self._shift = np.radians(lines.shift_deg)
        identity = sparse.eye_array(len(buses.number), format="csr")
        starts, ends = buses.positions(lines.from_bus), buses.positions(lines.to_bus)
        self._across = identity[starts] - identity[ends]
        touches = abs(self._across)
        self._island: Ints = connected_components(touches.T @ touches, directed=False)[1]
        self._is_free = self._non_references()
        self._is_tie = np.isin(self._line_rows, network.source.ideal_ties)
        across = self._across[:, self._is_free]
        matrix = across.T @ sparse.diags_array(self._mw_per_radian) @ across
        if self._is_tie.any():  # its flow is an unknown, and its ends have one angle
            ties = across[self._is_tie]
            matrix = sparse.block_array([[matrix, ties.T], [ties, None]])
        self._factors = splu(matrix.tocsc())

    def check(self, claim: ClaimedDispatch, with_losses: bool) -> DispatchVerdict:
        tolerance = self._factor * (_TOLERANCE_WITH_LOSSES_MW if with_losses else _TOLERANCE_MW)
        resistance = self._lines.r_pu / self._network.base_mva * with_losses
        lost_mw = resistance * claim.flow_mw**2
        supply_mw = np.bincount(self._unit_bus, claim.output_mw, len(self._island)).astype(float)
        net_mw = supply_mw - self._load_mw
        fictitious_mw: Floats = abs(self._across).T @ lost_mw / 2
        flow_mw = self._flows(net_mw - fictitious_mw)
        loss_factor = self._price_effect(2 * resistance * claim.flow_mw)
        # Eq. 4.4.15, where the losses on a phase shifter's loop flow have no loss factor.
        unpriced_mw = lost_mw - 2 * resistance * claim.flow_mw * self._flows(0 * net_mw)
        balance = (1 - loss_factor) * net_mw + abs(self._across).T @ unpriced_mw / 2
        mismatch_mw = np.bincount(self._island, balance)[self._island]

        least, most = self._flow_limits()
        limit_dual, limit_mw = self._priced_limits(claim.limit_dual)
        energy = self._at_references(claim.energy)
        parts = np.array([energy, self._price_effect(limit_dual), -energy * loss_factor])
        price_error = np.abs(parts - [claim.energy, claim.congestion, claim.loss]).max(axis=0)
        cost, forgone = self._cost_and_forgone_profit(claim.output_mw, parts.sum(axis=0))
        gap = forgone + float(limit_dual @ (flow_mw - limit_mw))
        small_price = self._small_price()
        turnover = (
            small_price * self._factor
            + abs(cost)
            + float(np.abs(parts.sum(axis=0) * self._load_mw).sum())
        )

        buses, units, lines = self._network.buses.name, self._unit_name, self._line_name
        beyond_range = np.maximum(self._low - claim.output_mw, claim.output_mw - self._high)
        beyond_limit = np.maximum(least - flow_mw, flow_mw - most)
        flow_error = np.abs(flow_mw - claim.flow_mw)
        imbalance = np.abs(mismatch_mw) * ~self._is_free
        price_tolerance = _PRICE_SHARE * (small_price + np.abs(parts).max())
        breaches = (
            *_over(beyond_range, tolerance, units, "{} is {:.4g} MW outside its range"),
            *_over(imbalance, tolerance, buses, "{}'s island is {:.4g} MW out of balance"),
            *_over(flow_error, tolerance, lines, "{} is {:.4g} MW off the power flow"),
            *_over(beyond_limit, tolerance, lines, "{} is {:.4g} MW beyond its limit"),
        )
        problems = [
            *breaches,
            *_over(price_error, price_tolerance, buses, "{}'s price is off by {:.4g} $/MWh"),
        ]
        if not gap <= _GAP_SHARE * turnover:
            problems.append(f"at these prices the dispatch could be {gap:.4g} $/h cheaper")
        bound = cost - gap - float(energy @ net_mw)
        is_proven = not with_losses and np.isfinite(bound)
        least_cost = min(bound, cost) if is_proven else None
        return DispatchVerdict(tuple(problems), cost, least_cost, float(lost_mw.sum()), breaches)

    def flows(self, output_mw: Floats, with_losses: bool = False) -> Floats:
        """Returns the flow on each branch in service. Reference buses absorb any imbalance."""
        supply_mw = np.bincount(self._unit_bus, output_mw, len(self._island)).astype(float)
        resistance = self._lines.r_pu / self._network.base_mva
        flow_mw = self._flows(supply_mw - self._load_mw)
        for _ in range(_LOSS_ROUNDS * with_losses):
            lost_mw = abs(self._across).T @ (resistance * flow_mw**2) / 2
            flow_mw = self._flows(supply_mw - self._load_mw - lost_mw)
        return flow_mw

    def limit_duals(self, flow_mw: Floats, shadow_price: Floats) -> Floats:
        """Gives each shadow price the sign of the limit that its flow is nearer to."""
        least, most = self._flow_limits()
        return np.where(flow_mw - least < most - flow_mw, shadow_price, -shadow_price)

    def proves_infeasible(self, energy: Floats, limit_dual: Floats) -> bool:
        """Whether these multipliers of balances and limits are a valid Farkas certificate."""
        limit_dual, limit_mw = self._priced_limits(limit_dual)
        price = self._at_references(energy) + self._price_effect(limit_dual)
        at_units = price[self._unit_bus]
        is_priced = np.abs(at_units) > 1e-12
        most = at_units[is_priced] @ np.where(at_units > 0, self._high, self._low)[is_priced]
        needed = price @ self._load_mw + limit_dual @ (limit_mw - self._flows(0 * price))
        return bool(needed > most + 1e-9 * self._factor)

    def _unit_name(self, unit: int) -> str:
        return self._network.generators.name(self._unit_rows[unit])

    def _line_name(self, line: int) -> str:
        return self._network.branches.name(self._line_rows[line])

    def _small_price(self) -> float:
        """Returns a small price: 1 per MWh, or less if no generator costs that much."""
        curves = self._network.generators.costs or ()
        slopes = [
            abs(_cost(curves[row], self._factor) - _cost(curves[row], 0)) for row in self._unit_rows
        ]
        return min(max(slopes, default=0) / self._factor, 1.0) or 1.0

    def _non_references(self) -> Bools:
        """Marks non-reference buses. An island prefers a marked bus, a generator bus, its first."""
        merit = 2.0 * self._network.buses.is_reference
        merit[np.unique(self._unit_bus)] += 1
        by_merit = np.argsort(-merit, kind="stable")
        is_free = np.ones(len(merit), dtype=bool)
        is_free[by_merit[np.unique(self._island[by_merit], return_index=True)[1]]] = False
        return is_free

    def _at_references(self, by_bus: Floats) -> Floats:
        return np.bincount(self._island, by_bus * ~self._is_free).astype(float)[self._island]

    def _solve(self, injection_mw: Floats, across_ties: Floats) -> tuple[Floats, Floats]:
        """Returns the bus angles, and the flows of the ideal ties."""
        solved = self._factors.solve(np.append(injection_mw[self._is_free], across_ties))
        angles, count = np.zeros(len(injection_mw)), np.count_nonzero(self._is_free)
        angles[self._is_free] = solved[:count]
        return angles, solved[count:]

    def _flows(self, injection_mw: Floats) -> Floats:
        pushed_mw = self._across.T @ (self._mw_per_radian * self._shift)
        angles, tied_mw = self._solve(injection_mw + pushed_mw, self._shift[self._is_tie])
        flow_mw = self._mw_per_radian * (self._across @ angles - self._shift)
        flow_mw[self._is_tie] += tied_mw
        return flow_mw

    def _price_effect(self, by_line: Floats) -> Floats:
        by_bus = self._across.T @ (by_line * self._mw_per_radian)
        return self._solve(by_bus, by_line[self._is_tie])[0]

    def _flow_limits(self) -> tuple[Floats, Floats]:
        lines = self._lines
        first = self._mw_per_radian * (np.radians(lines.min_angle_deg) - self._shift)
        second = self._mw_per_radian * (np.radians(lines.max_angle_deg) - self._shift)
        least = np.maximum(np.minimum(first, second), -lines.rating_mw)
        return least, np.minimum(np.maximum(first, second), lines.rating_mw)

    def _priced_limits(self, limit_dual: Floats) -> tuple[Floats, Floats]:
        """Returns each dual and the limit that its sign selects, or zeros if there is none."""
        limit_mw = np.where(limit_dual > 0, *self._flow_limits())
        exists = np.isfinite(limit_mw)
        return np.where(exists, limit_dual, 0), np.where(exists, limit_mw, 0)

    def _cost_and_forgone_profit(self, output_mw: Floats, price: Floats) -> tuple[float, float]:
        curves = self._network.generators.costs or ()
        cost = forgone = 0.0
        columns = self._unit_rows, output_mw, price[self._unit_bus], self._low, self._high
        for row, mw, paid, low, high in zip(*(each.tolist() for each in columns), strict=True):
            curve = curves[row]
            own = _cost(curve, mw)
            candidates = [min(max(each, low), high) for each in _turning_points(curve, paid)]
            best = max(_profit(curve, paid, each, mw) for each in (low, high, mw, *candidates))
            cost, forgone = cost + own, forgone + best - (paid * mw - own)
        return cost, forgone


def _over(excess: Floats, tolerance: float, name: Callable[[int], str], message: str) -> list[str]:
    return [
        message.format(name(i), excess[i]) for i in np.flatnonzero(~(excess <= tolerance)).tolist()
    ]


def _cost(curve: CostCurve, mw: float) -> float:
    if isinstance(curve, PolynomialCost):
        return sum(factor * mw**power for power, factor in enumerate(curve.coefficients))
    points = sorted(set(curve.points))
    if len(points) == 1:
        return points[0][1]
    piece = sum(mw > point[0] for point in points[1:-1])
    (left, left_cost), (right, right_cost) = points[piece : piece + 2]
    return left_cost + (right_cost - left_cost) * (mw - left) / (right - left)


def _turning_points(curve: CostCurve, price: float) -> list[float]:
    if not isinstance(curve, PolynomialCost):
        return [mw for mw, _ in curve.points]
    _, linear, square, *_ = (*curve.coefficients, 0, 0, 0)
    return [(price - linear) / (2 * square)] if square else []


def _profit(curve: CostCurve, price: float, mw: float, actual_mw: float) -> float:
    if abs(mw) < np.inf:
        return price * mw - _cost(curve, mw)
    # With no limit in this direction, profit is unbounded if it rises past every turning point.
    way = 1 if mw > 0 else -1
    far = way * max(way * each for each in (actual_mw, *_turning_points(curve, price)))
    slope = price * way - (_cost(curve, far + way) - _cost(curve, far))
    return np.inf if slope > _FLAT_SLOPE * (1 + abs(price)) else -np.inf
