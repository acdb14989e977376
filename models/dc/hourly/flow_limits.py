"""Limits on weighted sums of flows, which are added to a compiled OPF as they are violated."""

from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ....instances.arrays import Floats, Ints
from ...solver import Solution
from ...solver.compiler import RowBlock, constraints_of
from ..formulations import AngleFormulation, Formulation
from ..grid import Topology

_NEGLIGIBLE_FACTOR = 1e-12


class FlowLimits:
    """The constraints `low <= weights @ flow + terms @ output <= high`.

    They are written in the formulation's flow variables if it has them, and else in PTDFs.
    """

    def __init__(self, model: Any, network: Formulation, topology: Topology, buses: Ints) -> None:
        self._network, self._topology, self._buses = network, topology, buses
        self._has_flows = isinstance(network, AngleFormulation)
        self._variables = [
            *model.output.values(),
            *(model.flow.values() if self._has_flows else ()),
        ]
        self._constraints = model.security = pyo.ConstraintList()
        self._weights = sparse.csr_array((0, topology.grid.line_count))
        self._transposed = self._weights.T
        self._rows: Ints = np.empty(0, int)
        self._withdrawal_mw = np.zeros(topology.grid.bus_count)
        self.low, self.high = np.empty((2, 0))
        """The limits, which take effect at the next `load`."""

    def load(self, withdrawal_mw: Floats) -> None:
        self._withdrawal_mw = withdrawal_mw
        if len(self._rows):
            given = self._given(self._weights)
            self._network.solver.set_row_bounds(self._rows, self.low - given, self.high - given)

    def add(self, weights: Any, low: Floats, high: Floats, terms: Any = None) -> None:
        """Adds a constraint for each row of the sparse `weights`."""
        if terms is None:
            terms = sparse.csr_array((len(low), len(self._buses)))
        if self._has_flows:
            matrix = sparse.hstack([terms, weights], format="csr")
        else:
            matrix = sparse.csr_array(terms + self._topology.sensitivities(weights)[:, self._buses])
        matrix.data[np.abs(matrix.data) < _NEGLIGIBLE_FACTOR] = 0
        matrix.eliminate_zeros()
        given = self._given(weights)
        written = constraints_of(RowBlock(matrix, low - given, high - given), self._variables)
        added = [self._constraints.add(each) for each in written]
        self._rows = np.append(self._rows, self._network.solver.add_constraints(added))
        self._weights = sparse.vstack([self._weights, weights], format="csr")
        self._transposed = self._weights.T
        self.low, self.high = np.append(self.low, low), np.append(self.high, high)

    def duals(self, solution: Solution) -> Floats:
        return solution.duals[self._rows]

    def line_duals(self, solution: Solution) -> tuple[Floats, Floats]:
        """Returns the dual of each line's own limit, and that with these limits' share added."""
        own = self._network.limit_duals(solution)
        if not len(self._rows):
            return own, own
        added = self._transposed @ self.duals(solution)
        # The reduced cost of a flow variable holds both.
        return (own - added, own) if self._has_flows else (own, own + added)

    def _given(self, weights: Any) -> Floats | float:
        """Returns the part of each sum that no variable holds."""
        return 0.0 if self._has_flows else weights @ self._topology.flows(-self._withdrawal_mw)
