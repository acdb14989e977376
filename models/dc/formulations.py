"""DC power flow formulations in Pyomo: by voltage angles, or by PTDFs."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ...instances.arrays import Floats, Ints
from ...instances.network.tolerances import tolerance_factor
from ...instances.registry import Registry
from ..solver import Solution, Solver
from ..solver.compiler import RowBlock, constraints_of
from ..solver.compiler import weighted_sum as weighted_sum
from .grid import DcGrid, Topology

_FLOW_TOLERANCE_MW = 1e-6
_FEWEST_NEW_LIMITS, _MORE_FOR_EACH_ISLAND = 50, 8

Supply = Sequence[tuple[int, Any]]
"""The power injections, as pairs of a bus index and a variable."""


class Formulation(ABC):
    """Base class of the DC power flow formulations, which keep line flows within their limits.

    The calling model supplies the objective and the power balance of each island. A subclass
    implements `__init__`, `load` and `limit_duals`, and also `tighten` if it adds limits lazily.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        The model to extend.
    fullest : Topology
        The network with every circuit in service that a later `load` may use.
    supply : sequence of (int, Var)
        The bus index and the variable of each power injection, in MW.
    demand_mw : ndarray
        The demand at each bus, in MW.

    Attributes
    ----------
    solver : Solver
        The compiled model, set by `attach`.
    """

    solver: Solver

    @abstractmethod
    def __init__(self, model: Any, fullest: Topology, supply: Supply, demand_mw: Floats) -> None:
        """Writes variables and constraints into `model`, with every circuit in service."""

    def attach(self, solver: Solver) -> None:
        """Receives the compiled model. It is called once."""
        self.solver = solver

    @abstractmethod
    def load(self, topology: Topology, demand_mw: Floats) -> None:
        """Sets the circuits in service and the demand for the next solves."""

    def tighten(self, flow_mw: Floats) -> bool:
        """Adds omitted flow limits that `flow_mw` violates. Returns whether it added any."""
        return False

    @abstractmethod
    def limit_duals(self, solution: Solution) -> Floats:
        """Returns, for each line, the change in cost if its binding total limit rises by 1 MW."""


class AngleFormulation(Formulation):
    """The B-theta formulation: a flow variable per line and an angle variable per bus.

    A line has one `kirchhoff` constraint for each number of circuits that it can have. At most one
    is active, so building, retiring or losing a circuit changes only bounds.
    """

    def __init__(self, model: Any, fullest: Topology, supply: Supply, demand_mw: Floats) -> None:
        grid, most = fullest.grid, fullest.counts.tolist()
        self._model, self._grid, self._counts = model, grid, list(most)
        # What `derate` has left of each line, and has divided its flow by in `kirchhoff`.
        self._shares, self._divisors = np.ones((2, grid.line_count))
        self._limits = np.column_stack([grid.min_flow_mw, grid.max_flow_mw]).tolist()
        self._pushed = (grid.susceptance_pu * grid.shift).tolist()
        self._first_row = (np.cumsum(fullest.counts) - fullest.counts).tolist()
        start, end = grid.from_index.tolist(), grid.to_index.tolist()
        susceptance, ties = grid.susceptance_pu.tolist(), set(grid.ideal_ties)

        model.angle = pyo.Var(
            range(grid.bus_count),
            bounds=lambda _, bus: (0, 0) if fullest.is_reference[bus] else (None, None),
        )
        model.flow = pyo.Var(
            range(grid.line_count), bounds=lambda _, line: self._flow_bounds(line, most[line])
        )
        angle, flow = list(model.angle.values()), list(model.flow.values())

        def kirchhoff(_: Any, line: int, circuits: int) -> Any:
            if line in ties:
                return weighted_sum([(1, angle[start[line]]), (-1, angle[end[line]])]), 0
            b, offset = circuits * susceptance[line], -circuits * self._pushed[line]
            body = weighted_sum([(1, flow[line]), (-b, angle[start[line]]), (b, angle[end[line]])])
            return (body, offset) if circuits == most[line] else (-np.inf, body, np.inf)

        sizes = [(line, n) for line, count in enumerate(most) for n in range(1, count + 1)]
        model.kirchhoff = pyo.Constraint(sizes, rule=kirchhoff)

        inflow: list[list[tuple[float, Any]]] = [[] for _ in angle]
        for bus, variable in supply:
            inflow[bus].append((1, variable))
        for line, variable in enumerate(flow):
            inflow[start[line]].append((-1, variable))
            inflow[end[line]].append((1, variable))
        model.balance = pyo.Constraint(
            range(grid.bus_count),
            rule=lambda _, bus: (weighted_sum(inflow[bus]), float(demand_mw[bus])),
        )

    def attach(self, solver: Solver) -> None:
        super().attach(solver)
        self._flow_places = solver.columns(self._model.flow)
        self._flow_columns = self._flow_places.tolist()
        self._kirchhoff_rows = solver.rows(self._model.kirchhoff).tolist()
        self._balance_rows = solver.rows(self._model.balance)
        self._kirchhoff_places = np.array(self._first_row, int), np.array(self._kirchhoff_rows, int)

    def load(self, topology: Topology, demand_mw: Floats) -> None:
        if (counts := topology.counts.tolist()) != self._counts:
            self.switch(enumerate(counts))
        # The island's power balance replaces that of its reference bus.
        slack = np.where(topology.is_reference, np.inf, 0)
        self.solver.set_row_bounds(self._balance_rows, demand_mw - slack, demand_mw + slack)

    def switch(self, counts: Iterable[tuple[int, int]]) -> None:
        """Sets the circuits in service, from pairs of a line and its number of circuits."""
        rows: list[int] = []
        columns: list[int] = []
        row_bounds: list[tuple[float, float]] = []
        bounds: list[tuple[float, float]] = []
        for line, count in counts:
            before = self._counts[line]
            if count == before:
                continue
            self._counts[line] = count
            columns.append(self._flow_columns[line])
            bounds.append(self._flow_bounds(line, count))
            if before:
                rows.append(self._kirchhoff_row(line, before))
                row_bounds.append((-np.inf, np.inf))
            if count:
                rows.append(self._kirchhoff_row(line, count))
                row_bounds.append((-count * self._pushed[line],) * 2)
        if columns:
            self.solver.set_bounds(np.array(columns, dtype=np.int32), *np.array(bounds).T)
            self.solver.set_row_bounds(np.array(rows, dtype=np.int32), *np.array(row_bounds).T)

    def derate(self, shares: Floats) -> None:
        """Leaves each line this share of its susceptance and flow limits. With 0 it is out.

        It is for a grid without ideal ties whose lines have one circuit each. Unlike `switch`, it
        takes any fraction, and so has to change a coefficient.
        """
        (lines,) = (shares != self._shares).nonzero()
        grid, own, is_in = self._grid, shares[lines], shares[lines] > 0
        columns, rows = self._flow_places[lines], self._kirchhoff_places[1][lines]
        limits = np.where(is_in, [grid.min_flow_mw[lines], grid.max_flow_mw[lines]], 0)
        self.solver.set_bounds(columns, *(own * limits))
        offset, slack = -grid.susceptance_pu[lines] * grid.shift[lines], np.where(is_in, 0, np.inf)
        self.solver.set_row_bounds(rows, offset - slack, offset + slack)
        divisors = np.where(is_in, own, 1)
        for at in np.flatnonzero(divisors != self._divisors[lines]).tolist():
            self.solver.set_coefficients(rows[at], columns[at : at + 1], 1 / divisors[at : at + 1])
        self._shares[lines], self._divisors[lines] = own, divisors
        self._counts = np.ceil(shares).astype(int).tolist()

    def limit_duals(self, solution: Solution) -> Floats:
        """Returns the reduced costs of the flows, computed from the duals of their constraints."""
        counts = np.array(self._counts, int)
        (lines,) = counts.nonzero()
        first, all_rows = self._kirchhoff_places
        rows = all_rows[first[lines] + counts[lines] - 1]
        price, duals = solution.duals[self._balance_rows], np.zeros(len(self._counts))
        across = price[self._grid.from_index] - price[self._grid.to_index]
        has_flow = ~np.isin(lines, self._grid.ideal_ties) if self._grid.ideal_ties else 1
        duals[lines] = across[lines] - has_flow * solution.duals[rows] / self._divisors[lines]
        return duals

    def _kirchhoff_row(self, line: int, circuits: int) -> int:
        return self._kirchhoff_rows[self._first_row[line] + circuits - 1]

    def _flow_bounds(self, line: int, circuits: int) -> tuple[float, float]:
        low, high = self._limits[line]
        return (circuits * low, circuits * high) if circuits else (0.0, 0.0)


class PtdfFormulation(Formulation):
    """The PTDF formulation: no network variables, and dense flow limits added once violated."""

    def __init__(self, model: Any, fullest: Topology, supply: Supply, demand_mw: Floats) -> None:
        self._model, self._topology = model, fullest
        self._grid: DcGrid = fullest.grid
        self._buses = np.array([bus for bus, _ in supply], dtype=int)
        self._variables = [variable for _, variable in supply]
        self._lines: Ints = np.empty(0, dtype=int)
        self._rows: Ints = np.empty(0, dtype=int)
        self._unsupplied_flow = fullest.flows(-demand_mw)
        self._tolerance_mw = _FLOW_TOLERANCE_MW * tolerance_factor(demand_mw)
        model.flow_limit = pyo.Constraint(pyo.Any)

    def load(self, topology: Topology, demand_mw: Floats) -> None:
        if topology is not self._topology and (topology.counts != self._topology.counts).any():
            raise ValueError("the PTDF formulation cannot switch circuits")
        self._unsupplied_flow = topology.flows(-demand_mw)
        self.solver.set_row_bounds(self._rows, *self._bounds(self._lines))

    def tighten(self, flow_mw: Floats) -> bool:
        excess = np.maximum(flow_mw - self._grid.max_flow_mw, self._grid.min_flow_mw - flow_mw)
        excess[self._lines] = 0
        (broken,) = (excess > self._tolerance_mw).nonzero()
        if not len(broken):
            return False
        # Relieving the most overloaded lines relieves most of the others.
        islands = len(np.unique(self._topology.reference[self._grid.from_index[broken]]))
        count = max(_FEWEST_NEW_LIMITS + _MORE_FOR_EACH_ISLAND * (islands - 1), len(self._lines))
        lines, limit = broken[np.argsort(-excess[broken])[:count]], self._model.flow_limit
        weights = sparse.eye_array(self._grid.line_count, format="csr")[lines]
        factors = self._topology.sensitivities(weights)[:, self._buses].sorted_indices()
        constraints = constraints_of(RowBlock(factors, *self._bounds(lines)), self._variables)
        for line, constraint in zip(lines.tolist(), constraints, strict=True):
            limit[line] = constraint
        rows = self.solver.add_constraints([limit[line] for line in lines.tolist()])
        self._lines, self._rows = np.append(self._lines, lines), np.append(self._rows, rows)
        return True

    def limit_duals(self, solution: Solution) -> Floats:
        duals = np.zeros(self._grid.line_count)
        duals[self._lines] = solution.duals[self._rows] / self._topology.counts[self._lines]
        return duals

    def _bounds(self, lines: Ints) -> tuple[Floats, Floats]:
        given = self._unsupplied_flow[lines]
        return self._grid.min_flow_mw[lines] - given, self._grid.max_flow_mw[lines] - given


FORMULATIONS: Registry[type[Formulation]] = Registry(
    "formulation", {"angle": AngleFormulation, "ptdf": PtdfFormulation}, f"{__name__}:FORMULATIONS"
)
