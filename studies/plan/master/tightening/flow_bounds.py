"""Bounds on each line's flow in the states of the MILP, for plans no dearer than the incumbent.

The relaxation lets a small share of three new circuits carry that share of all their ratings. A
bound on the line's total flow divides among its circuits, and so takes most of that away.
"""

from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from .....decomposition.algorithm import Context
from .....decomposition.bounding.bound_tightening import BoundTightening
from .....instances.arrays import Floats
from .....models.dc.switched import TransportState
from .....models.solver.compiler import CompiledModel

_MOST_FLOWS = 1000
_LEAST_RISE, _GAP_LEFT_TO_RETRY = 0.05, 0.9


class FlowBounds:
    """Tightens the bounds in passes, while that raises the LP's optimum or the cutoff falls.

    Attributes
    ----------
    bound : float
        The LP's optimum before the latest pass.
    has_paid : bool
        Whether a pass has ever raised that by enough to go on.
    """

    def __init__(self) -> None:
        self._ranges_mw: dict[Any, Floats] = {}
        """By the index of a state's block: the least and the most total flow of each line."""
        self._writers: list[TransportState] = []
        self.bound, self._cutoff, self._has_stalled = -inf, inf, True
        self.has_paid = False

    def applied_to(self, formulation: type[TransportState]) -> type[TransportState]:
        """Returns the formulation with these bounds, for a model that is about to be written."""
        ranges_mw, writers = self._ranges_mw, self._writers
        writers.clear()
        if formulation.write_flows is not TransportState.write_flows:
            return formulation

        class Bounded(formulation):  # type: ignore[valid-type, misc]
            def write_flows(self) -> None:
                rated_mw = self.switched.most * np.array(self.switched.flow_range_mw)
                self.range_mw = ranges_mw.setdefault(self.block.index(), rated_mw)
                writers.append(self)
                super().write_flows()

            def _limit(self, variable: Any, low: float, high: float, switch: Any) -> None:
                if variable.parent_component() is self.block.component("flow"):
                    line, count = variable.index()
                    least, most = (self.range_mw[:, line] / self.left[line][count]).tolist()
                    low, high = max(low, least), min(high, most)
                super()._limit(variable, low, high, switch)

        return Bounded

    def is_due(self, cutoff: float) -> bool:
        """Whether a pass on the model that was last written is likely to pay."""
        flows = sum(len(each.has) for each in self._writers)
        if not 0 < flows <= _MOST_FLOWS or cutoff == inf:
            return False
        if not self._has_stalled or self._cutoff == inf:
            return True
        return cutoff - self.bound < _GAP_LEFT_TO_RETRY * (self._cutoff - self.bound)

    def tighten(self, model: Any, cutoff: float, context: Context, deadline: float | None) -> int:
        """Makes a pass on the model that was last written. Returns how many LPs that took."""
        compiled, before, is_retry = CompiledModel(model), self.bound, self._has_stalled
        self._cutoff, self._has_stalled = cutoff, True
        lp = BoundTightening(compiled.linear(), cutoff, context.make_solver, deadline)
        if lp.bound is None:
            return lp.solves
        self.bound = lp.bound
        if is_retry or lp.bound - before > _LEAST_RISE * abs(before):
            for writer in self._writers:
                range_mw = self._ranges_mw[writer.block.index()]
                range_mw[:] = lp.ranges(_total_flows(writer, compiled), range_mw)
            self._has_stalled, self.has_paid = False, self.has_paid or not is_retry
        return lp.solves


def _total_flows(writer: TransportState, compiled: CompiledModel) -> sparse.csr_array:
    """Returns the matrix that gives each line's flow over all its circuits."""
    flow = writer.block.flow
    circuits = np.array([writer.left[line][count] for line, count in flow], dtype=float)
    places = np.array([line for line, _ in flow], dtype=int), compiled.columns(flow)
    return sparse.csr_array((circuits, places), shape=(len(writer.has), len(compiled.cost)))
