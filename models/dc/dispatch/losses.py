"""LMPs with losses (section 4.4): re-estimates the losses and redispatches until convergence."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ....instances.arrays import Floats
from ....instances.network.tolerances import tolerance_factor
from ..grid import Topology
from .balanced import balanced_estimate, balanced_loss_price
from .opf import Clearing, LossEstimate, Opf
from .stabiliser import SETTLED_PRICE_SHARE, Stabiliser, price_scale

MAX_ITERATIONS = 300
_SETTLED_MW = 1e-3
_SETTLED_FACTOR = 2e-5
_MARGINAL_PRICE_SHARE = 5e-5
_MOST_RETREATS = 20


@dataclass(frozen=True)
class LossIteration:
    """The iteration's result: the last dispatch found, and the last loss estimate tried."""

    ending: Literal["converged", "infeasible", "iteration_limit"]
    clearing: Clearing | None
    estimate: LossEstimate
    iterations: int
    was_damped: bool
    opf: Opf | None = None
    """The model that gave the clearing, which may be a twin of the first."""


def clear_with_losses(
    opf: Opf,
    topology: Topology,
    max_iterations: int = MAX_ITERATIONS,
    deadline: float | None = None,
    is_balanced: bool = False,
    start: Clearing | None = None,
) -> LossIteration:
    """Iterates to the thesis's fixed point, or with `is_balanced` to the balanced optimum.

    The first estimate is made at the lossless dispatch, or at the flows of a `start`.
    """
    last = start or opf.clear(topology, deadline=deadline)
    if last is None:
        return LossIteration("infeasible", None, LossEstimate.none(len(opf.demand_mw)), 1, False)

    def linearised(flow_mw: Floats, prices: Clearing) -> LossEstimate:
        if is_balanced:
            return balanced_estimate(topology, flow_mw, prices)
        return LossEstimate.at(topology, flow_mw)

    opf.solver.expect_edits()
    hours = opf.demand_mw.reshape(opf.hour_count, -1)
    settled_mw = _SETTLED_MW * min(map(tolerance_factor, hours))
    stabiliser = Stabiliser(opf, topology, is_balanced, settled_mw)
    about_mw, feasible_mw, retreats, solved_by = last.flow_mw, None, 0, opf
    estimate = following = linearised(about_mw, last)
    ending: Literal["converged", "infeasible", "iteration_limit"] = "iteration_limit"
    iteration = 1
    while ending == "iteration_limit" and iteration < max_iterations:
        iteration, estimate = iteration + 1, following
        clearing = stabiliser.clear(estimate, last, deadline)
        if clearing is None and stabiliser.loosen():
            continue
        if clearing is None:
            if feasible_mw is None or (retreats := retreats + 1) > _MOST_RETREATS:
                ending = "infeasible"
            else:  # back towards the last linearisation that had a dispatch
                about_mw = (about_mw + feasible_mw) / 2
                following = linearised(about_mw, last)
            continue
        step_mw = clearing.output_mw - last.output_mw
        moved_mw = np.abs(np.append(step_mw, clearing.flow_mw - about_mw)).max(initial=0)
        last, solved_by = clearing, stabiliser.opf
        feasible_mw, about_mw = about_mw, last.flow_mw
        following, has_stopped = linearised(about_mw, last), moved_mw < settled_mw
        is_settled = has_stopped and not stabiliser.holds_back(last)
        if is_settled and _is_consistent(opf, topology, last, estimate, following, settled_mw):
            ending, last = "converged", _final_prices(opf, topology, last, following)
        else:
            stabiliser.observe(step_mw, last, has_stopped)
    return LossIteration(ending, last, estimate, iteration, stabiliser.was_used, solved_by)


def _is_consistent(
    opf: Opf,
    topology: Topology,
    clearing: Clearing,
    used: LossEstimate,
    own: LossEstimate,
    tolerance_mw: float,
) -> bool:
    """Whether a clearing fits the losses of its `own` flows as well as the estimate that it `used`.

    With high resistances or many lines, even a small move changes the losses.
    """
    if np.abs(own.delivery_factor - used.delivery_factor).max() >= _SETTLED_FACTOR:
        return False
    if own.price_shift is not None and used.price_shift is not None:
        error = np.abs(own.price_shift - used.price_shift)
        if (error > SETTLED_PRICE_SHARE * price_scale(clearing.lmp)).any():
            return False
    supply_mw = np.bincount(opf.offers.bus_index, clearing.output_mw, len(opf.demand_mw))
    net_mw = supply_mw - opf.demand_mw
    imbalance_mw = np.bincount(topology.reference, own.delivery_factor * net_mw + own.offset_mw)
    off_mw = topology.flows(net_mw - own.fictitious_demand_mw) - clearing.flow_mw
    return bool(np.abs(np.append(imbalance_mw, off_mw)).max() < tolerance_mw)


def _final_prices(opf: Opf, topology: Topology, clearing: Clearing, own: LossEstimate) -> Clearing:
    """Shifts each island's energy price slightly, so that its widest marginal unit breaks even.

    The iteration gives prices to five digits. Multiplied by the range of an external grid, often
    1e9 MW or unlimited, that error would look like forgone profit and void the optimality check.
    """
    offers, at, factor = opf.offers, opf.offers.bus_index, own.delivery_factor
    loss = clearing.energy * (factor - 1)
    if own.price_shift is not None:
        loss = own.price_shift
        clearing = replace(clearing, loss=loss)
    price = (clearing.energy + clearing.congestion + loss)[at]
    error = offers.marginal_cost(clearing.output_mw) - price
    is_marginal = np.abs(error) < _MARGINAL_PRICE_SHARE * price_scale(price)
    range_mw = np.nan_to_num(offers.max_mw - offers.min_mw, posinf=1e30)
    slight = SETTLED_PRICE_SHARE * np.abs(price) * np.abs(opf.demand_mw).sum() / opf.hour_count
    units = np.flatnonzero(is_marginal & (offers.quadratic == 0))
    if not (np.abs(error) * range_mw > slight)[units].any():
        return clearing
    if own.price_shift is not None:
        factor = 1 + balanced_loss_price(topology, clearing.flow_mw, factor, 0 * factor)
    shift = np.zeros(len(factor))
    for unit in units[np.argsort(range_mw[units], kind="stable")]:
        shift[topology.reference[at[unit]]] = error[unit] / factor[at[unit]]
    shift = shift[topology.reference]
    return replace(clearing, energy=clearing.energy + shift, loss=loss + shift * (factor - 1))
