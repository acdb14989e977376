"""The curvature of the losses, as a piecewise-linear proximal term in the OPF.

Linearised losses leave an LP that leaps between vertices. With the term, each solve is nearly a
Newton step, as in sequential quadratic programming. The term vanishes with the step, so it does
not move the point of convergence.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo
from scipy import sparse

from ....instances.arrays import Floats, Ints
from ...solver.compiler import RowBlock, constraints_of
from ..grid import Topology
from .opf import Opf

_CANDIDATES, _MOST_NEIGHBOURS, _LEAST_GAIN = 120, 24, 3e-4
# Buses that lossless lines join would make the Hessian singular.
_REGULARISATION = 1e-6
# The slope at each breakpoint, in multiples of the first. The last one bars a step far too long.
_EDGES = np.array([0.0, 1, 3, 9, 27, 810])
_FIRST_ZOOM, _USUAL_LEAST_ZOOM, _LEAST_ZOOM = 1e-3, 3e-6, 1e-8
_ALIGNED, _STIFFENING = 0.6, 1.5
_STEADY, _MOST_EASED = 0.9, 1e-4


class Curvature:
    """A twin `opf` whose objective also has about `sum(price * r * change in flow ** 2)`.

    The change is that which the injections at `buses` drive. It is written as a sum of sparse
    patterns of injection that hardly interact, so that the term is separable. The breakpoints are
    shares of `price_scale` that shrink with the step. That and the `price` of losses are positive,
    and are by bus.
    """

    def __init__(
        self, opf: Opf, topology: Topology, buses: Ints, price: Floats, price_scale: Floats
    ) -> None:
        grid = topology.grid
        weight = (price[grid.from_index] + price[grid.to_index]) * np.abs(grid.loss_per_mw2)
        self.buses = buses = buses[np.argsort(topology.reference[buses], kind="stable")]
        parts = [_patterns(each) for each in _hessians(topology, buses, weight * topology.counts)]
        self._patterns = sparse.block_diag([each for each, _ in parts], format="csr")
        self._curvature, self._price = np.concatenate([each for _, each in parts]), price[buses]
        self._scale, units = price_scale[buses], opf.offers.bus_index
        self._bus_count = grid.bus_count
        self._at_buses = sparse.eye_array(self._bus_count, format="csr")[units].T.tocsr()[buses]
        self.opf = opf.twin(self._write)
        solver, model = self.opf.solver, self.opf.model
        solver.expect_edits()
        solver.expect_duals(float(np.median(self._scale)))
        self._steps, self._pieces = solver.columns(model.step), solver.columns(model.step_piece)
        self._anchors = solver.rows(model.step_from_centre)
        self._zoom, self._least_zoom, self._stiffness = _FIRST_ZOOM, _USUAL_LEAST_ZOOM, 1.0
        self._last_steps_mw = np.zeros((2, len(buses)))
        self._eased = np.ones(len(buses))

    def centre_on(self, output_mw: Floats, price: Floats) -> None:
        """Measures the next step from these outputs, at this price of losses."""
        price = np.maximum(price[self.buses], self._price / 2)  # a low one may not last
        self._curvature, self._price = self._curvature * price / self._price, price
        solver, centre_mw = self.opf.solver, self._at_buses @ output_mw
        solver.set_row_bounds(self._anchors, centre_mw, centre_mw)
        unit = self._zoom * self._scale
        widths = np.tile(np.append(np.diff(_EDGES)[:-1], np.inf), 2)
        upper = np.outer(unit / (self._stiffness * self._eased * self._curvature), widths).ravel()
        solver.set_bounds(self._pieces, np.zeros(len(upper)), upper)
        slopes = np.tile(_EDGES[:-1] + _EDGES[1:], 2) / 2
        solver.set_costs(self._pieces, np.outer(unit, slopes).ravel())

    def pull(self) -> Floats:
        """Returns the term's share of `price_scale` in the price at each bus, in the last solve."""
        duals = self.opf.solution.duals[self._anchors] / self._scale
        return np.bincount(self.buses, np.abs(duals), self._bus_count).astype(float)

    def observe(self, has_stopped: bool, is_held_back: bool) -> None:
        """Adapts the term to the last step. It grows stiffer if the steps turn back or circle."""
        step_mw, earlier_mw = self.opf.solution.values[self._steps], self._last_steps_mw
        self._last_steps_mw = np.array([step_mw, earlier_mw[0]])
        # The kink at the centre stops all steps whose gain is below the first slope.
        if has_stopped and is_held_back and self._zoom <= self._least_zoom:
            self._least_zoom = max(self._least_zoom / 3, _LEAST_ZOOM)
        elif not (has_stopped or is_held_back):
            self._least_zoom = min(self._least_zoom * 2, _FIRST_ZOOM)
        slope = self._stiffness * self._eased * self._curvature * step_mw / self._scale
        zoom = np.clip(np.abs(slope).max() / _EDGES[-2], self._zoom / 8, self._zoom * 4)
        self._zoom = max(float(zoom), self._least_zoom)
        if has_stopped:
            return
        along = earlier_mw * step_mw @ self._curvature
        aligned = _ALIGNED * earlier_mw**2 @ self._curvature
        if (along < -aligned).any():
            self._stiffness *= _STIFFENING
        elif (along > aligned).all():
            self._stiffness = max(self._stiffness / _STIFFENING, 1)
        # A pattern that keeps its pace has less curvature than is assumed, as at a price near 0.
        pace = earlier_mw * step_mw
        self._eased[(pace > _STEADY * earlier_mw**2).all(axis=0)] /= 2
        self._eased[pace[0] < 0] *= 4
        self._eased = self._eased.clip(_MOST_EASED, 1)

    def _write(self, model: Any) -> None:
        count, directions = len(self.buses), np.repeat([-1.0, 1.0], len(_EDGES) - 1)
        model.step = pyo.Var(range(count))
        model.step_piece = pyo.Var(range(count * len(directions)), bounds=(0, 0))
        each, zeros = sparse.eye_array(count), np.zeros(count)
        for name, blocks, variables in (
            ("step_from_centre", [self._at_buses, -self._patterns], model.output),
            ("step_in_pieces", [sparse.kron(each, directions[None]), each], model.step_piece),
        ):
            block = RowBlock(sparse.csr_array(sparse.hstack(blocks)), zeros, zeros)
            block.matrix.eliminate_zeros()
            model.add_component(name, constraints := pyo.ConstraintList())
            for constraint in constraints_of(block, [*variables.values(), *model.step.values()]):
                constraints.add(constraint)


def _hessians(topology: Topology, buses: Ints, weight: Floats) -> list[Floats]:
    """Returns each island's Hessian in the injections at its `buses`, which are sorted by island.

    Islands do not affect each other, so one solve serves a bus in each of them.
    """
    island = topology.reference[buses]
    turn = np.arange(len(buses)) - np.searchsorted(island, island)
    rows = np.empty((turn.max() + 1, len(buses)))
    for now, row in enumerate(rows):
        injection_mw = np.bincount(buses[turn == now], minlength=topology.grid.bus_count)
        flow_mw = topology.flows(injection_mw.astype(float)) - topology.loop_flows
        row[:] = topology.sensitivity(weight * flow_mw)[buses]
    least = _REGULARISATION * (rows[turn, np.arange(len(buses))].mean() or weight.max())
    rows[turn, np.arange(len(buses))] += least
    return [each[: each.shape[1]] for each in np.hsplit(rows, np.flatnonzero(turn == 0)[1:])]


def _patterns(hessian: Floats) -> tuple[sparse.csr_array, Floats]:
    """Returns sparse columns `P`, and `d` such that `P.T @ hessian @ P` is nearly `diag(d)`.

    This is a sparse inverse Cholesky factor (Vecchia's approximation). Each bus in turn is the
    farthest from those before it. Its pattern injects 1 MW there, and takes from a few of
    those buses what makes the losses least.
    """
    count, own = len(hessian), hessian.diagonal()
    order, nearest = np.zeros(count, int), own.copy()
    patterns, curvature = sparse.lil_array((count, count)), np.zeros(count)
    for turn in range(count):
        bus = order[turn] = nearest.argmax()
        distance = own + own[bus] - 2 * hessian[bus]
        near = order[np.argsort(distance[order[:turn]], kind="stable")[:_CANDIDATES]]
        near = near[_most_useful(hessian[np.ix_(*[np.append(near, bus)] * 2)])]
        shares = np.linalg.solve(hessian[np.ix_(near, near)], hessian[near, bus])
        patterns[bus, np.append(near, bus)] = np.append(-shares, 1)
        curvature[bus] = own[bus] - shares @ hessian[near, bus]
        nearest = np.minimum(nearest, distance)
        nearest[bus] = -np.inf
    return sparse.csr_array(patterns.T), curvature


def _most_useful(hessian: Floats) -> list[int]:
    """Chooses greedily the buses that can best offset the losses of an injection at the last."""
    chosen: list[int] = []
    while len(chosen) < min(_MOST_NEIGHBOURS, len(hessian) - 1):
        left = hessian.diagonal()[:-1].copy()
        left[chosen] = np.inf
        gain = hessian[-1, :-1] ** 2 / left
        if gain[best := int(gain.argmax())] < _LEAST_GAIN * hessian[-1, -1]:
            break
        chosen.append(best)
        hessian = hessian - np.outer(hessian[best], hessian[best] / left[best])
    return chosen
