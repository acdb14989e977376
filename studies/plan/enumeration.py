"""The checker's state enumeration: an independent DC model, with one branch for each circuit."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from time import monotonic
from typing import Any

import numpy as np
import pyomo.core as pyo

from ...instances.arrays import Bools, Floats
from ...instances.network.tolerances import tolerance_factor
from ...instances.operation.operation import filled
from ...models.dc.checking.power_flow import PowerFlow
from ...models.errors import SolverError
from ...models.solver import find_solver
from .checking.known_dispatches import KnownDispatches
from .checking.states import OperatingState, PlannedStage

__all__ = ["OperatingState", "PlainEnumeration"]

Guess = Callable[[OperatingState, bool, float | None], tuple[Floats, Floats] | None]
"""Gives the injections and variable output of a dispatch that sheds nothing, as `Margins` does."""

_RESIDUAL_MW = 1e-5
_NOTHING_MW = 1e-8


class PlainEnumeration:
    """The LP of a stage, which takes on one state after another."""

    def __init__(self, planned: PlannedStage) -> None:
        self._network = network = planned.rated_for_states()
        self._operation, convention = planned.operation, planned.case.susceptance
        buses, units, links = network.buses, network.generators, self._operation.links
        lines, self._live = (
            network.branches.take(network.live_branches()),
            network.live_generators(),
        )
        loads = filled(self._operation.load_mw, buses.load_mw) + buses.shunt_mw
        self._loads = np.where(buses.in_service, loads, 0)
        self._factor = tolerance_factor((buses.load_mw + buses.shunt_mw) * buses.in_service)
        self._start, self._end = buses.positions(lines.from_bus), buses.positions(lines.to_bus)
        # A link is a unit that draws its flow, and one for each end that delivers a share of it.
        drawn_at = np.concatenate([units.bus[self._live], links.from_bus])
        self._unit_bus, self._link_end = buses.positions(drawn_at), buses.positions(links.end_bus)
        self._sign = np.where(np.arange(len(drawn_at)) < len(self._live), 1.0, -1.0)
        self._end_unit = len(self._live) + links.end_link
        self._link_loss_mw = np.bincount(self._link_end, links.loss_mw, len(buses.number))
        self._variable = np.searchsorted(self._live, planned.variable_rows)
        # Angles are in radians times the base MVA.
        self._b, self._shift = 1 / lines.x_pu / lines.tap, np.radians(lines.shift_deg)
        if convention == "admittance":
            self._b, self._shift = -(1 / (lines.r_pu + 1j * lines.x_pu)).imag, 0 * lines.x_pu
        self._shift = self._shift * network.base_mva
        angles = np.radians([lines.min_angle_deg, lines.max_angle_deg]) * network.base_mva
        low, high = np.sort(self._b * (angles - self._shift), axis=0)
        self._low, self._high = np.maximum(low, -lines.rating_mw), np.minimum(high, lines.rating_mw)
        self._grid: PowerFlow | None = None
        with suppress(RuntimeError):  # negative reactances can make its matrix singular
            self._grid = PowerFlow(network, convention)

        model = self._model()
        # Always HiGHS: other solvers take minutes, and this cross-checks the search's solver.
        self._solver = solver = find_solver(role="check")(model)
        self._output, self._delivered, self._shed, self._spilled = map(
            solver.columns, (model.output, model.delivered, model.shed, model.spilled)
        )
        self._angle, self._flow = solver.columns(model.angle), solver.columns(model.flow)
        self._ohm, self._node, self._link, self._cap = map(
            solver.rows, (model.ohm, model.node, model.link, model.cap)
        )
        self._wind = self._output[self._variable]
        solver.expect_edits()
        self._is_in = np.ones(len(self._b), dtype=bool)
        self._out: tuple[int, ...] = ()
        self._switch(range(len(self._b)), True)
        self._set_hour(0)
        self._deadline: float | None = None

    def outcomes(
        self,
        states: Sequence[OperatingState],
        must_take: bool,
        deadline: float | None = None,
        guess: Guess | None = None,
    ) -> tuple[Floats, Floats]:
        """Returns the MW shed and curtailed in each state. Shedding is inf if it is infeasible.

        A state needs no LP if a dispatch that loses nothing is shown to be feasible in it: that of
        an earlier state, or the `guess`. The result does not depend on earlier calls.
        """
        self._deadline, nothing_mw = deadline, self._factor * _NOTHING_MW
        self._solver.forget()
        known = None
        if self._grid and (guess or len({state.out for state in states}) > 1):
            known = KnownDispatches(self._grid, (self._low, self._high), states, nothing_mw)

        def each(among: Bools, solve: Callable[[int], Floats | None], takes_all: bool) -> Floats:
            """Returns the MW shed and, if the aim is to take all, the MW curtailed."""
            lost_mw, is_open, tried = np.zeros((2, len(states))), among.copy(), None
            for at, state in enumerate(states):
                if known and guess and is_open[at]:
                    if (found := guess(state, takes_all, deadline)) and found is not tried:
                        is_open &= ~known.feasible(is_open, state.hour, *found, takes_all)
                    tried = found
                if not is_open[at]:
                    continue
                is_open[at] = False
                if (values := solve(at)) is None:
                    lost_mw[0, at] = np.inf
                    continue
                wind_mw = values[self._wind]
                unused_mw = (state.wind_mw - wind_mw).sum() if takes_all else 0
                lost_mw[:, at] = max(values[self._shed].sum(), 0), max(unused_mw, 0)
                if known and self._sheds_nothing(values) and unused_mw <= nothing_mw:
                    given_mw = self._injection_mw(values)
                    is_open &= ~known.feasible(is_open, state.hour, given_mw, wind_mw, takes_all)
            return lost_mw

        def least_curtailing(at: int) -> Floats:
            for slack in (0, 1e-7, 1e-6):
                cap_mw = shedding[at] + self._factor * slack
                if (values := self._solve(states[at], cap_mw=cap_mw)) is not None:
                    return values
            raise SolverError("HiGHS cannot find again the least shedding that it just found")

        self._minimise(shedding=1, wind=0)
        shedding, is_flexible = np.zeros(len(states)), np.ones(len(states), bool)
        if must_take:
            shedding = each(is_flexible, lambda at: self._solve(states[at], True), True)[0]
            is_flexible = np.isinf(shedding)
        least_mw = each(is_flexible, lambda at: self._solve(states[at]), False)[0]
        shedding = np.where(is_flexible, least_mw, shedding)
        is_flexible &= np.isfinite(shedding) & [state.wind_mw.any() for state in states]
        self._minimise(shedding=0, wind=-1)
        return shedding, each(is_flexible, least_curtailing, True)[1]

    def _model(self) -> Any:
        model, buses = pyo.ConcreteModel(), range(self._loads.shape[1])
        self._shed_bus = np.flatnonzero(self._loads.max(axis=0) > 0)
        self._spill_bus = np.flatnonzero(self._loads.min(axis=0) < 0)
        model.output = pyo.Var(range(len(self._unit_bus)))
        model.delivered = pyo.Var(range(len(self._link_end)))
        model.shed = pyo.Var(range(len(self._shed_bus)))
        model.spilled = pyo.Var(range(len(self._spill_bus)))
        model.angle, model.flow = pyo.Var(buses), pyo.Var(range(len(self._b)))
        model.nothing = pyo.Var(bounds=(0, 0))
        model.ohm, model.node, model.link = (pyo.ConstraintList() for _ in range(3))
        net = [model.nothing for _ in buses]
        for unit, bus in enumerate(self._unit_bus.tolist()):
            net[bus] = net[bus] + float(self._sign[unit]) * model.output[unit]
        for given, at_buses in (
            (model.delivered, self._link_end),
            (model.shed, self._shed_bus),
            (model.spilled, self._spill_bus),
        ):
            for at, bus in enumerate(at_buses.tolist()):
                net[bus] = net[bus] + given[at]
        for end, unit in enumerate(self._end_unit.tolist()):
            model.link.add(model.output[unit] - model.delivered[end] == 0)
        for line, (start, end) in enumerate(np.transpose([self._start, self._end]).tolist()):
            drop = float(self._b[line]) * (model.angle[start] - model.angle[end])
            model.ohm.add(model.flow[line] - drop == 0)
            net[start], net[end] = net[start] - model.flow[line], net[end] + model.flow[line]
        for supplied in net:
            model.node.add(supplied == 0)
        shed = model.nothing + sum(model.shed.values())
        model.cap = pyo.Constraint(expr=(-np.inf, shed, np.inf))
        model.goal = pyo.Objective(expr=self._goal(model))
        return model

    def _goal(self, model: Any) -> Any:
        """Returns the objective terms other than shedding and curtailment."""
        return model.nothing

    def _minimise(self, shedding: float, wind: float) -> None:
        self._solver.set_costs(self._shed, np.full(len(self._shed), float(shedding)))
        self._solver.set_costs(self._wind, np.full(len(self._wind), float(wind)))

    def _of_units(self, series: str, hour: int, otherwise: Floats | float = np.nan) -> Floats:
        """Returns a time series of the generators in service and of the links, in one hour."""
        own, flow = (
            _in_hour(getattr(each, series), hour)
            for each in (self._operation.generators, self._operation.links.flow)
        )
        return np.append(filled(own, otherwise)[self._live], flow)

    def _set_hour(self, hour: int) -> None:
        solver, units, self._hour = self._solver, self._network.generators, hour
        self._load = load = _in_hour(self._loads, hour)
        self._least = self._of_units("min_mw", hour, units.min_mw)
        self._most = self._of_units("max_mw", hour, units.max_mw)
        self._efficiency = _in_hour(self._operation.links.efficiency, hour)
        solver.set_bounds(self._output, self._least, self._most)
        solver.set_row_bounds(self._node, *[load + self._link_loss_mw] * 2)
        sheddable, spillable = load[self._shed_bus], load[self._spill_bus]
        solver.set_bounds(self._shed, 0 * sheddable, np.maximum(sheddable, 0))
        solver.set_bounds(self._spilled, np.minimum(spillable, 0), 0 * spillable)
        for end, row in enumerate(self._link.tolist()):
            link = self._output[self._end_unit[end, None]]
            solver.set_coefficients(row, link, self._efficiency[end, None])

    def _switch(self, circuits: Iterable[int], is_in: bool) -> None:
        lines = np.array(list(circuits), dtype=int)
        self._is_in[lines] = is_in
        offset, slack = -(self._b * self._shift)[lines], 0 if is_in else np.inf
        self._solver.set_row_bounds(self._ohm[lines], offset - slack, offset + slack)
        low, high = (self._low[lines], self._high[lines]) if is_in else (0.0 * lines,) * 2
        self._solver.set_bounds(self._flow[lines], low, high)

    def _solve(
        self, state: OperatingState, fixed_wind: bool = False, cap_mw: float = np.inf
    ) -> Floats | None:
        if self._deadline is not None and monotonic() > self._deadline:
            raise TimeoutError
        if state.hour != self._hour:
            self._set_hour(state.hour)
        if state.out != self._out:
            self._switch(self._out, True)
            self._switch(state.out, False)
            self._out = state.out
        least_mw = state.wind_mw if fixed_wind else self._least[self._variable]
        self._solver.set_bounds(self._wind, least_mw, state.wind_mw)
        self._solver.set_row_bounds(self._cap, np.array([-np.inf]), np.array([cap_mw]))
        for _ in range(2):
            solution = self._solver.solve()
            if solution.status != "optimal":
                return None
            if self._residual_mw(solution.values, state) <= self._factor * _RESIDUAL_MW:
                return solution.values
            self._solver.forget()
        raise SolverError("HiGHS gave a dispatch that breaks the network's equations")

    def _sheds_nothing(self, values: Floats) -> bool:
        return bool(values[self._shed].sum() <= self._factor * _NOTHING_MW)

    def _unserved_mw(self, values: Floats) -> Floats:
        unserved_mw = np.zeros(len(self._load))
        unserved_mw[self._shed_bus] = values[self._shed]
        unserved_mw[self._spill_bus] += values[self._spilled]
        return unserved_mw

    def _injection_mw(self, values: Floats) -> Floats:
        output, size = values[self._output], len(self._load)
        delivered = np.bincount(self._link_end, self._efficiency * output[self._end_unit], size)
        given = np.bincount(self._unit_bus, self._sign * output, size) + delivered
        return given + self._unserved_mw(values) - self._load - self._link_loss_mw

    def _residual_mw(self, values: Floats, state: OperatingState) -> float:
        """Returns the largest constraint violation, with flows recomputed from the angles."""
        angle, output = values[self._angle], values[self._output]
        flow = self._b * (angle[self._start] - angle[self._end] - self._shift) * self._is_in
        size = len(angle)
        sent = np.bincount(self._start, flow, size) - np.bincount(self._end, flow, size)
        faults = (
            np.abs(self._injection_mw(values) - sent),
            np.maximum(self._low - flow, flow - self._high)[self._is_in],
            np.maximum(self._least - output, output - self._most),
            np.abs(self._unserved_mw(values) - self._load / 2) - np.abs(self._load) / 2,
            values[self._wind] - state.wind_mw,
        )
        return float(np.concatenate(faults).max())


def _in_hour(series: Floats, hour: int) -> Floats:
    return series[hour if len(series) > 1 else 0]
