"""Dispatches a network's hours: one at a time on a warm model, or together if they are coupled."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from ....instances.arrays import Floats
from ....instances.network.tolerances import tolerance_factor
from ....instances.operation.operation import Operation
from ...errors import LicenceError, SolverError
from ...solver import SolverFactory
from ..dispatch.losses import MAX_ITERATIONS, LossIteration, clear_with_losses
from ..dispatch.opf import Clearing, LossEstimate
from ..formulations import Formulation
from ..schedule import ByOutage, Schedule
from .injections import Injections, varies
from .window import HourlyGrid, Window

Ending = Literal["solved", "infeasible", "losses_not_covered", "iteration_limit", "solver_failed"]


@dataclass(frozen=True)
class Dispatch:
    """A schedule, and how the solve of each hour ended. It may hold an unsettled loss iterate."""

    schedule: Schedule
    endings: list[Ending]
    iterations: int
    was_damped: bool
    slack_mw: Floats
    """Of an elastic problem: what each bus lacks in each hour, or below 0 has in excess."""
    failure: SolverError | None = None
    objective: Floats = field(default_factory=lambda: np.empty(0))
    """Of independent hours without losses: the solver's cost of each, or NaN."""


@dataclass(frozen=True)
class Dispatcher:
    """The rules of a dispatch, and the solver for it. `losses` names their model, if they count."""

    grid: HourlyGrid
    solver: SolverFactory
    formulation: type[Formulation]
    value_of_lost_load: float | None = None
    losses: Literal["thesis", "balanced"] | None = None
    max_loss_iterations: int = MAX_ITERATIONS

    def solve(
        self, operation: Operation, deadline: float | None = None, is_elastic: bool = False
    ) -> Dispatch:
        """Dispatches these hours. The result does not depend on earlier calls."""
        network = self.grid.network
        units = Injections(network, operation, self.value_of_lost_load, is_elastic)
        schedule = Schedule.filled(network, operation)
        outputs, is_coupled = np.full((len(schedule), units.count), np.nan), operation.is_coupled
        endings: list[Ending] = []
        by_outage, window, failure = [[ByOutage.of()] * 3], None, None
        iterations, was_damped, objective = 0, False, np.full(len(schedule), np.nan)
        squares, has_hourly_squares = units.quadratic, varies(units.quadratic)
        for hour in range(1 if is_coupled else len(schedule)):
            if window is None or (
                has_hourly_squares and (squares[hour] != squares[hour - 1]).any()
            ):
                window = Window(self.grid, units, self.solver, self.formulation, hour)
            else:
                window.load(hour)
            try:
                run = self._clear(window, hour, deadline)
            except LicenceError:
                raise
            except SolverError as error:  # which often means that nothing is feasible
                endings.append("solver_failed")
                window, failure = None, error
                continue
            iterations, was_damped = iterations + run.iterations, was_damped or run.was_damped
            endings.append(_ending(run))
            if run.clearing and run.ending != "infeasible":
                solved_by = run.opf if isinstance(run.opf, Window) else window
                by_outage.append(solved_by.record(run.clearing, outputs, schedule))
                objective[hour] = solved_by.solution.objective
        duals, moves, prices = (
            ByOutage.joined(e).summed() for e in zip(*filter(None, by_outage), strict=True)
        )
        schedule = replace(
            schedule, outage_dual=duals, redispatch_mw=moves, redispatch_price=prices
        )
        slack_mw = write_outputs(schedule, units, outputs)
        endings *= len(schedule) if is_coupled else 1
        return Dispatch(schedule, endings, iterations, was_damped, slack_mw, failure, objective)

    def _clear(self, window: Window, hour: int, deadline: float | None) -> LossIteration:
        is_balanced, is_elastic = self.losses == "balanced", window.units.is_elastic
        # Only the balanced form has a Lagrangian, which can prove that losses cannot be covered.
        if not self.losses or (is_elastic and not is_balanced):
            clearing = window.clear(window.topology, deadline=deadline)
            ending: Any = "converged" if clearing else "infeasible"
            return LossIteration(ending, clearing, _NONE, 1, False)
        run = self._iterate(window, 0, deadline)
        if run.ending == "infeasible" and not is_elastic and (is_balanced or run.clearing):
            return self._restored(window, hour, run, deadline)
        return run

    def _restored(
        self, window: Window, hour: int, failed: LossIteration, deadline: float | None
    ) -> LossIteration:
        """Iterates again from a dispatch that covers the losses, if the elastic problem has one."""
        own = window.units
        units = Injections(self.grid.network, own.operation, self.value_of_lost_load, True)
        elastic = Window(self.grid, units, self.solver, self.formulation, hour)
        run = self._iterate(elastic, failed.iterations, deadline)
        failed = replace(failed, iterations=run.iterations)
        if run.ending != "converged" or not run.clearing:
            return failed
        output_mw, slack_mw = np.hsplit(
            run.clearing.output_mw.reshape(-1, units.count), [own.count]
        )
        if np.abs(slack_mw).max() > _NO_SLACK_MW * tolerance_factor(window.demand_mw):
            return failed
        start = replace(run.clearing, output_mw=output_mw.ravel())
        run = self._iterate(window, run.iterations, deadline, start)
        return replace(failed, iterations=run.iterations) if run.clearing is start else run

    def _iterate(
        self, window: Window, done: int, deadline: float | None, start: Clearing | None = None
    ) -> LossIteration:
        """Runs the iterations that are left after so many are `done`, and counts on from those."""
        left, is_balanced = self.max_loss_iterations - done, self.losses == "balanced"
        if left < 1:
            return LossIteration("iteration_limit", start, _NONE, done, False)
        run = clear_with_losses(window, window.topology, left, deadline, is_balanced, start)
        return replace(run, iterations=done + run.iterations)


_NONE = LossEstimate.none(0)
_NO_SLACK_MW = 1e-6


def _ending(run: LossIteration) -> Ending:
    if run.ending == "infeasible":
        return "infeasible" if run.clearing is None else "losses_not_covered"
    return "solved" if run.ending == "converged" else "iteration_limit"


def write_outputs(schedule: Schedule, units: Injections, outputs: Floats) -> Floats:
    """Fills in the schedule from the units' outputs. Returns those of the slack units by bus."""
    schedule.output_mw[:] = outputs[:, units.generators]
    schedule.link_mw[:] = 0 - outputs[:, units.links]
    schedule.discharge_mw[:] = outputs[:, units.discharge]
    schedule.charge_mw[:] = 0 - outputs[:, units.charge]
    schedule.shed_mw[:, units.bus_index[units.shedding]] = outputs[:, units.shedding]
    is_unsolved = np.isnan(outputs).any(axis=1)
    for matrix in vars(schedule).values():
        if isinstance(matrix, np.ndarray):
            matrix[is_unsolved] = np.nan
    slack_mw = np.zeros(schedule.shed_mw.shape if units.is_elastic else (0, 0))
    if units.is_elastic:
        total_mw = outputs[:, units.shortage] + outputs[:, units.surplus]
        slack_mw[:, units.bus_index[units.shortage]] = total_mw
    return slack_mw
