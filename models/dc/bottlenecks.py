"""Remembers bus sets that lacked line capacity, to reject other topologies without an LP solve.

The flow into or out of a set is limited by the lines that cross its boundary. That gives a lower
bound on shedding and curtailment in every state, for any topology.
"""

import numpy as np

from ...instances.arrays import Bools, Floats, Ints
from .grid import DcGrid
from .shedding import Resources

_MAX_SETS = 400
_ENDLESS_MW = 1e9
_MARGIN_MW = 1e-6


class Bottlenecks:
    """Cut-set bounds on shedding (if `imports`) or curtailment. `wind_mw` is by level and farm."""

    def __init__(self, grid: DcGrid, resources: Resources, wind_mw: Floats, imports: bool) -> None:
        self._grid, self._resources, self._wind_mw = grid, resources, wind_mw
        self._imports = imports
        self._capacity_mw = np.minimum(np.maximum(grid.max_flow_mw, -grid.min_flow_mw), _ENDLESS_MW)
        self._edge_mw: Floats = np.zeros((0, grid.line_count))
        self._need_mw: Floats = np.zeros((0, len(wind_mw)))
        self._at_risk_mw: Floats = np.zeros(0)

    def learn(self, members: Bools, counts: Ints) -> None:
        """Stores the bus set if a single outage makes it a bottleneck of this topology."""
        grid, resources = self._grid, self._resources
        edge_mw = self._capacity_mw * (members[grid.from_index] != members[grid.to_index])
        wind_mw = self._wind_mw @ members[resources.farm_bus]
        units, demand_mw = members[resources.unit_bus], resources.demand_mw[members]
        if self._imports:
            need_mw = demand_mw.sum() - resources.max_mw[units].sum() - wind_mw
        else:
            need_mw = wind_mw + resources.min_mw[units].sum() - np.maximum(demand_mw, 0).sum()
        at_risk_mw = need_mw.max() + edge_mw.max()
        if at_risk_mw <= edge_mw @ counts + _MARGIN_MW:
            return
        is_other = (self._edge_mw != edge_mw).any(axis=1) | (self._at_risk_mw != at_risk_mw)
        self._edge_mw = np.vstack([self._edge_mw[is_other], edge_mw])[-_MAX_SETS:]
        self._need_mw = np.vstack([self._need_mw[is_other], need_mw])[-_MAX_SETS:]
        self._at_risk_mw = np.append(self._at_risk_mw[is_other], at_risk_mw)[-_MAX_SETS:]

    def least_mw(self, counts: Ints, outage_chance: Floats, wind_chance: Floats) -> float:
        """Lower bound on the expected MW. `outage_chance` is by line, then for no outage."""
        carried_mw = self._edge_mw @ counts
        (tight,) = (self._at_risk_mw > carried_mw).nonzero()
        if not len(tight):
            return 0.0
        lost_mw = np.concatenate([self._edge_mw[tight], np.zeros((len(tight), 1))], axis=1)
        short_mw = lost_mw[:, :, None] + (self._need_mw[tight] - carried_mw[tight, None])[:, None]
        return float(outage_chance @ short_mw.max(axis=0, initial=0) @ wind_chance) - _MARGIN_MW
