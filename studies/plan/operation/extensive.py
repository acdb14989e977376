"""The dispatch of an hour as a block of the planning MILP, for the extensive form."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from ....instances.errors import InputError
from ....instances.plan.planning import PlanningCase
from ....models.dc.hourly.coupling import write_links
from ....models.dc.hourly.injections import Injections
from ....models.dc.resources import Sources
from ....models.dc.switched import Lost, SwitchedGrid, TransportState
from ..master.expectation import switched_grid
from ..master.model import MAX_LINE_STATES
from .costs import OperatingCosts
from .dispatch import certain_outages, under_dispatch_rules

_TANGENTS = 12


def require_few_hours(case: PlanningCase, stages: Sequence[OperatingCosts]) -> None:
    """Refuses a case whose hours and outages are too many to write out."""
    states = sum(len(each.group) for each in stages) * (1 + int(certain_outages(case).sum()))
    if states * len(case.circuits) > MAX_LINE_STATES:
        raise InputError(
            f"{states:,} states of operation times {len(case.circuits):,} kinds of circuit pass "
            f"the limit of {MAX_LINE_STATES:,} for the extensive MILP; use exact"
        )


class HourWriter:
    """Writes an hour's intact state, and a state for each outage that every plan must withstand."""

    def __init__(self, case: PlanningCase, formulation: type[TransportState]) -> None:
        self._switched, self._formulation = switched_grid(case), formulation
        self._after_outage = switched_grid(under_dispatch_rules(case))
        self._outages = np.flatnonzero(certain_outages(case)).tolist()
        self._most_moved_mw = 0 if case.is_preventive else case.rules.redispatch_mw

    def write(self, block: Any, has: Sequence[dict[int, Any]], units: Injections, hour: int) -> Any:
        """Returns the hour's cost. Tangents stand in for a quadratic one, from below."""
        output = self._state(block, self._switched, has, (), units, hour)
        block.outage, block.redispatch = pyo.Block(self._outages), pyo.ConstraintList()
        most_mw = np.zeros(units.count)
        most_mw[units.movers], most_mw[units.ends] = self._most_moved_mw, np.inf
        for kind, state in block.outage.items():
            after = self._state(state, self._after_outage, has, ((kind, 0),), units, hour)
            for unit in np.flatnonzero(np.isfinite(most_mw)).tolist():
                most = float(most_mw[unit])
                block.redispatch.add((-most, after[unit] - output[unit], most))
        return _cost(block, output, units, hour)

    def _state(
        self,
        block: Any,
        switched: SwitchedGrid,
        has: Sequence[dict[int, Any]],
        lost: Lost,
        units: Injections,
        hour: int,
    ) -> list[Any]:
        ranges, none = (units.low[hour], units.high[hour]), slice(0)
        sources = Sources(units.demand_mw[hour], units.bus_index, *ranges, none, none)
        self._formulation(block, switched, has, lost).write(sources, np.empty(0), 1)
        block.output = pyo.Reference(block.supply)
        write_links(block, units, range(hour, hour + 1))
        return list(block.supply.values())


def _cost(block: Any, output: list[Any], units: Injections, hour: int) -> Any:
    offers = units.offers(slice(hour, hour + 1), np.ones(1))
    block.convex_cost, block.cost_piece = pyo.VarList(), pyo.ConstraintList()
    reach_mw = np.abs(units.demand_mw[hour]).sum()
    total = float(offers.constant.sum())
    for unit, variable in enumerate(output):
        total += float(offers.linear[unit]) * variable
        curves = [offers.pieces[unit]]
        if square := float(offers.quadratic[unit]):
            low, high = np.clip([offers.min_mw[unit], offers.max_mw[unit]], -reach_mw, reach_mw)
            points = np.linspace(low, high, _TANGENTS).tolist()
            curves.append(tuple((2 * square * mw, -square * mw**2) for mw in points))
        for lines in filter(None, curves):
            total += (cost := block.convex_cost.add())
            for slope, intercept in lines:
                block.cost_piece.add(cost >= slope * variable + intercept)
    return total
