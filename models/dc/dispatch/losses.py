"""LMPs with losses (section 4.4): re-estimates the losses and redispatches until convergence."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ....instances.arrays import Floats
from ....instances.network.tolerances import tolerance_factor
from ..grid import Topology
from .opf import Clearing, LossEstimate, Opf

MAX_ITERATIONS = 300
_SETTLED_MW, _LEAST_MOVE_SHARE = 1e-3, 1e-4
_SETTLED_PRICE_SHARE = 1e-5
_SETTLED_FACTOR = 2e-5
_MARGINAL_PRICE_SHARE = 5e-5


@dataclass(frozen=True)
class LossIteration:
    """The iteration's result: the last dispatch found, and the last loss estimate tried."""

    ending: Literal["converged", "infeasible", "iteration_limit"]
    clearing: Clearing | None
    estimate: LossEstimate
    iterations: int
    was_damped: bool


def clear_with_losses(
    opf: Opf,
    topology: Topology,
    max_iterations: int = MAX_ITERATIONS,
    deadline: float | None = None,
) -> LossIteration:
    estimate = LossEstimate.none(topology.grid.bus_count)
    last = opf.clear(topology, deadline=deadline)
    if last is None:
        return LossIteration("infeasible", None, estimate, 1, False)
    offers, settled_mw = opf.offers, _SETTLED_MW * tolerance_factor(opf.demand_mw)
    damper = _Damper(len(last.output_mw), _LEAST_MOVE_SHARE * settled_mw)
    for iteration in range(2, max_iterations + 1):
        estimate = LossEstimate.at(topology, last.flow_mw)
        low = np.maximum(offers.min_mw, last.output_mw - damper.reach_mw)
        high = np.minimum(offers.max_mw, last.output_mw + damper.reach_mw)
        clearing = opf.clear(topology, estimate, (low, high), deadline)
        if clearing is None:
            if (low == offers.min_mw).all() and (high == offers.max_mw).all():
                return LossIteration("infeasible", last, estimate, iteration, damper.was_used)
            damper.loosen()
            continue
        step_mw = clearing.output_mw - last.output_mw
        moved_mw = np.abs(np.append(step_mw, clearing.flow_mw - last.flow_mw)).max(initial=0)
        last = clearing
        if moved_mw < settled_mw and not (
            damper.was_used and _is_held_back(opf, clearing, settled_mw)
        ):
            # With high resistances, even so small a move changes the losses.
            factor = LossEstimate.at(topology, last.flow_mw).delivery_factor
            if np.abs(factor - estimate.delivery_factor).max() < _SETTLED_FACTOR:
                last = _priced_by_widest(opf, topology, last, factor)
                return LossIteration("converged", last, estimate, iteration, damper.was_used)
        damper.observe(step_mw)
    return LossIteration("iteration_limit", last, estimate, max_iterations, damper.was_used)


def _is_held_back(opf: Opf, clearing: Clearing, step_mw: float) -> bool:
    """Whether some unit has stopped moving only because the damper restrains it."""
    price = clearing.lmp[opf.offers.bus_index]
    surplus = opf.offers.surplus(price, clearing.output_mw, step_mw)
    return bool((surplus > _SETTLED_PRICE_SHARE * _price_scale(price)).any())


def _priced_by_widest(opf: Opf, topology: Topology, clearing: Clearing, factor: Floats) -> Clearing:
    """Shifts each island's energy price slightly, so that its widest marginal unit breaks even.

    The iteration gives prices to five digits. Multiplied by the range of an external grid, often
    1e9 MW or unlimited, that error would look like forgone profit and void the optimality check.
    """
    offers, at = opf.offers, opf.offers.bus_index
    price = (clearing.energy * factor + clearing.congestion)[at]
    error = offers.marginal_cost(clearing.output_mw) - price
    is_marginal = np.abs(error) < _MARGINAL_PRICE_SHARE * _price_scale(price)
    range_mw = np.nan_to_num(offers.max_mw - offers.min_mw, posinf=1e30)
    slight = _SETTLED_PRICE_SHARE * np.abs(price) * np.abs(opf.demand_mw).sum()
    units = np.flatnonzero(is_marginal & (offers.quadratic == 0))
    if not (np.abs(error) * range_mw > slight)[units].any():
        return clearing
    shift = np.zeros(len(factor))
    for unit in units[np.argsort(range_mw[units], kind="stable")]:
        shift[topology.reference[at[unit]]] = error[unit] / factor[at[unit]]
    energy = clearing.energy + shift[topology.reference]
    return replace(clearing, energy=energy, loss=energy * (factor - 1))


def _price_scale(price: Floats) -> Floats:
    """Returns the scale for a relative tolerance on each price, in any currency."""
    return np.abs(price) + (np.abs(price).max(initial=0) or 1) / 100


class _Damper:
    """Limits the next move of each unit that oscillates.

    If two units tie once losses count, the fixed point lies between two vertices, and the LP jumps
    between them forever. Averaging the estimates cannot stop that. Halving a unit's move limit
    whenever it reverses converges to the tie.
    """

    def __init__(self, units: int, least_move_mw: float) -> None:
        self._least_move_mw = least_move_mw
        self.reach_mw: Floats = np.full(units, np.inf)
        self.was_used = False
        self._last_step_mw: Floats = np.zeros(units)

    def observe(self, step_mw: Floats) -> None:
        size, last = np.abs(step_mw), self._last_step_mw
        moved = size > self._least_move_mw
        turned = moved & (step_mw * last < 0) & (size > 0.45 * np.abs(last))
        pressing = (step_mw * last > 0) & (size > 0.99 * self.reach_mw)
        self.reach_mw[pressing] *= 1.2
        self.reach_mw[turned] = np.minimum(self.reach_mw[turned] / 2, size[turned])
        # A unit with a far tighter move limit than the others could not follow them.
        self.reach_mw = np.maximum(self.reach_mw, 0.1 * size.max(initial=0))
        self.was_used |= bool(turned.any())
        self._last_step_mw = np.where(moved, step_mw, last)

    def loosen(self) -> None:
        self.reach_mw *= 2
