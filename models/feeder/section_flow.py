"""The branch flow equations for sections with constant-current loads."""

from typing import Any

import numpy as np
from pyomo.core import quicksum

from ...instances.arrays import Complexes
from .branch_flow import BranchFlow
from .sweep import Flow


class SectionFlow(BranchFlow):
    """The section model. `flow` is the current entering; `heat` uses the current at the middle."""

    def write(self) -> None:
        model, arcs, rows, lit = self.model, self.arcs, self.model.physics, self.tree.lit
        nodes, banks, load = self.feeder.nodes, self.feeder.banks, self.load.real
        capacity = np.full(len(load), banks.capacity_pu.max())
        capacity[banks.node] = banks.capacity_pu
        limit = np.minimum(nodes.max_current_pu, capacity) / self.unit_pu
        most = np.minimum(limit[arcs.head], limit[arcs.tail] - load[arcs.tail])
        self._most_slope = most = np.minimum(most, arcs.most_beyond(load))
        least_pu = nodes.min_voltage_pu.copy()
        least_pu[banks.node] = 1
        self._copy_voltages(least_pu, nodes.max_voltage_pu, both_ways=False)
        for arc, head in enumerate(arcs.head.tolist()):
            rows.add(model.flow[arc] <= most[arc] * model.feeds[arc])
            rows.add(model.flow[arc] >= load[head] * model.feeds[arc])
            rows.add(self._arriving(arc) >= least_pu[head] * model.feeds[arc])
        for node in arcs.fed:
            entering = quicksum(model.flow[arc] for arc in arcs.into[node])
            rows.add(entering == load[node] * lit[node] + self._leaving(model.flow, node))
            rows.add(model.voltage[node] == quicksum(map(self._arriving, arcs.into[node])))
        for node in arcs.graph.roots.tolist():
            model.voltage[node].bounds = 1, 1
            if arcs.out_of[node]:
                rows.add(self._leaving(model.flow, node) <= limit[node])
        own_pu = nodes.r_pu * nodes.load_pu.real**2 / 12
        self.loss_pu += quicksum(own_pu[node] * lit[node] for node in arcs.fed)

    def slopes(self, flow: Flow) -> Complexes:
        return flow.current_pu / self.unit_pu - self.load[flow.forest.node] / 2

    def plane(self, arc: int, slope: complex) -> Any:
        return 2 * slope.real * self._middle(arc) - slope.real**2 * self.model.feeds[arc]

    def _middle(self, arc: int) -> Any:
        half = self.load[self.arcs.head[arc]].real / 2
        return self.model.flow[arc] - half * self.model.feeds[arc]

    def _arriving(self, arc: int) -> Any:
        drop = self.feeder.nodes.drop_pu[self.arcs.head[arc]] * self.unit_pu
        return self.model.sent[arc] - drop * self._middle(arc)
