"""The constraints that tie units together: a link's ends, storage and ramp limits."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from ....instances.arrays import Floats
from ..formulations import weighted_sum
from .injections import Injections


def write_links(model: Any, units: Injections, hours: range) -> None:
    """Writes `link_end`: each end delivers its share of the flow, less its fixed loss."""
    ends = list(enumerate(range(units.count)[units.ends]))
    link, loss_mw = units.link_of_end.tolist(), units.operation.links.loss_mw.tolist()
    model.link_end = pyo.ConstraintList()
    for at, hour in enumerate(hours):
        first, efficiency = at * units.count, units.efficiency[hour].tolist()
        for end, unit in ends:
            delivered, drawn = model.output[first + unit], model.output[first + link[end]]
            body = weighted_sum([(1, delivered), (efficiency[end], drawn)])
            model.link_end.add((body, -loss_mw[end]))


def write_storage(model: Any, units: Injections, weight: Floats) -> list[tuple[float, Any]]:
    """Writes `stored`, `spill` and `energy_balance` by hour and storage. Returns their costs."""
    own, hours = units.operation.storage, units.operation.hours.duration_h[:, None]
    size, count = len(own.bus), len(weight) * len(own.bus)

    def flat(series: Floats) -> list[float]:
        return units.by_hour(series).ravel().tolist()

    low, high, inflow = flat(own.min_mwh), flat(own.max_mwh), flat(own.inflow_mw)
    model.stored = pyo.Var(range(count), bounds=lambda _, at: (low[at], high[at]))
    model.spill = pyo.Var(range(count), bounds=lambda _, at: (0, max(inflow[at], 0)))
    kept, duration = flat((1 - own.standing_loss) ** hours), flat(hours * np.ones(size))
    gain, drain = flat(hours * own.charge_efficiency), flat(hours / own.discharge_efficiency)

    def energy_balance(_: Any, at: int) -> Any:
        hour, unit = divmod(at, size)
        first, added_mwh = hour * units.count + unit, duration[at] * inflow[at]
        terms = [
            (1, model.stored[at]),
            (gain[at], model.output[first + units.charge.start]),
            (drain[at], model.output[first + units.discharge.start]),
            (duration[at], model.spill[at]),
            *_slack(model, units),
        ]
        if hour or own.is_cyclic[unit]:
            return weighted_sum([*terms, (-kept[at], model.stored[(at - size) % count])]), added_mwh
        return weighted_sum(terms), added_mwh + float(own.initial_mwh[unit])

    model.energy_balance = pyo.Constraint(range(count), rule=energy_balance)
    priced = (model.stored, own.holding_cost), (model.spill, own.spill_cost)
    return [
        (cost, variable)
        for variables, series in priced
        for cost, variable in zip(flat(series * weight[:, None]), variables.values(), strict=True)
        if cost and not units.is_elastic
    ]


def write_ramps(model: Any, units: Injections) -> None:
    """Writes `ramp`, by hour and mover, for each that has a limit."""
    down, up, initial_mw = units.ramp_limits()
    is_limited = np.isfinite(down) | np.isfinite(up)
    is_limited[0] &= ~np.isnan(initial_mw)

    def ramp(_: Any, hour: int, unit: int) -> Any:
        at, before_mw = hour * units.count + unit, 0.0 if hour else initial_mw[unit]
        terms = [(1, model.output[at]), *_slack(model, units)]
        if hour:
            terms.append((-1, model.output[at - units.count]))
        low, high = before_mw - down[hour, unit], before_mw + up[hour, unit]
        return float(low), weighted_sum(terms), float(high)

    model.ramp = pyo.Constraint(list(map(tuple, np.argwhere(is_limited).tolist())), rule=ramp)


def _slack(model: Any, units: Injections) -> list[tuple[float, Any]]:
    """Returns the terms by which an elastic problem may break a constraint either way."""
    return [(sign, model.slack.add()) for sign in (1, -1)] if units.is_elastic else []
