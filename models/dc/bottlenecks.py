"""Remembers bus sets that lacked line capacity, to reject other topologies without an LP solve.

The flow into or out of a set is limited by the lines that cross its boundary. That gives a lower
bound on shedding and curtailment in every state, for any topology.
"""

import numpy as np

from ...instances.arrays import Bools, Floats, Ints
from .grid import DcGrid
from .resources import Sources

_MAX_SETS = 400
_MAX_STATES_OF_SETS = 10_000_000
_ENDLESS_MW = 1e9
_MARGIN_MW = 1e-6


class Bottlenecks:
    """Cut-set bounds on shedding (if `imports`) or curtailment.

    `wind_mw` is by farm, with a row for each wind level or each hour of the `sources`.
    """

    def __init__(self, grid: DcGrid, sources: Sources, wind_mw: Floats, imports: bool) -> None:
        self._grid, self._sources, self._wind_mw = grid, sources, wind_mw
        self._sign, self._weights = (1.0, (1.0, 0.0)) if imports else (-1.0, (0.0, 1.0))
        most_sets = np.clip(_MAX_STATES_OF_SETS // (grid.line_count * len(wind_mw)), 1, _MAX_SETS)
        self._latest = slice(-int(most_sets), None)
        self._capacity_mw = np.minimum(np.maximum(grid.max_flow_mw, -grid.min_flow_mw), _ENDLESS_MW)
        self._edge_mw: Floats = np.zeros((0, grid.line_count))
        self._need_mw: Floats = np.zeros((0, len(wind_mw)))
        self._at_risk_mw: Floats = np.zeros(0)

    def learn(self, members: Bools, counts: Ints) -> None:
        """Stores the bus set if a single outage makes it a bottleneck of this topology."""
        grid = self._grid
        edge_mw = self._capacity_mw * (members[grid.from_index] != members[grid.to_index])
        price = self._sign * members.astype(float)
        need_mw = self._sources.least_loss_mw(price, self._weights, self._wind_mw)
        at_risk_mw = need_mw.max() + edge_mw.max()
        if at_risk_mw <= edge_mw @ counts + _MARGIN_MW:
            return
        is_other = (self._edge_mw != edge_mw).any(axis=1) | (self._at_risk_mw != at_risk_mw)
        self._edge_mw = np.vstack([self._edge_mw[is_other], edge_mw])[self._latest]
        self._need_mw = np.vstack([self._need_mw[is_other], need_mw])[self._latest]
        self._at_risk_mw = np.append(self._at_risk_mw[is_other], at_risk_mw)[self._latest]

    def least_mw(self, counts: Ints, outage_chance: Floats, wind_chance: Floats) -> float:
        """Lower bound on the expected MW. `outage_chance` is by line, then for no outage."""
        carried_mw = self._edge_mw @ counts
        (tight,) = (self._at_risk_mw > carried_mw).nonzero()
        if not len(tight):
            return 0.0
        lost_mw = np.concatenate([self._edge_mw[tight], np.zeros((len(tight), 1))], axis=1)
        short_mw = lost_mw[:, :, None] + (self._need_mw[tight] - carried_mw[tight, None])[:, None]
        return float(outage_chance @ short_mw.max(axis=0, initial=0) @ wind_chance) - _MARGIN_MW
