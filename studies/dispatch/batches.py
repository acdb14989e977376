"""Dispatches and checks hours in batches, on the workers if the hours are independent."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
from threading import current_thread
from time import monotonic
from typing import Any, Literal, Self

import numpy as np

from ...decomposition.contract import Progress
from ...decomposition.execution.jobs import Jobs
from ...decomposition.storage.serialisation import storable
from ...instances.arrays import Ints
from ...instances.dispatch.dispatch_file import DispatchCase
from ...instances.operation.operation import Operation
from ...models.dc.checking.checker import ScheduleChecker
from ...models.dc.checking.findings import Problem, ScheduleVerdict
from ...models.dc.formulations import Formulation
from ...models.dc.hourly.checked import check_solved, proven_infeasible
from ...models.dc.hourly.dispatcher import Dispatch, Dispatcher, Ending
from ...models.dc.hourly.window import HourlyGrid
from ...models.dc.schedule import ByOutage, Schedule
from ..core.options import Options
from .report.conflicts import HourConflict, conflict_of
from .report.elements import Elements

for _name, _kind in {
    "schedule": Schedule,
    "values by outage": ByOutage,
    "schedule's verdict": ScheduleVerdict,
    "hour's problem": Problem,
}.items():
    storable(_name)(_kind)

# A batch starts from a cold model, so that no answer depends on the workers. That start should
# be a small part of its work, and a batch a small part of a year.
_BUS_HOURS_A_BATCH, _FEWEST_HOURS, _MOST_HOURS = 40_000, 24, 512
_SLOWER_IF_ITERATED = 10

HourEnding = Ending | Literal["proven_infeasible", "not_tried"]


@storable("dispatched hours")
@dataclass(frozen=True)
class Outcome:
    """Some hours with their check. Rows count from the first of them, except a conflict's."""

    schedule: Schedule
    verdict: ScheduleVerdict
    endings: list[HourEnding]
    conflicts: list[HourConflict]
    iterations: int = 0
    was_damped: bool = False

    @classmethod
    def untried(cls, case: DispatchCase, operation: Operation) -> Self:
        schedule = Schedule.filled(case.network, operation, np.nan)
        endings: list[HourEnding] = ["not_tried"] * len(schedule)
        return cls(schedule, ScheduleVerdict.unchecked(*schedule.output_mw.shape), endings, [])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            Schedule.joined([each.schedule for each in parts]),
            ScheduleVerdict.joined([each.verdict for each in parts]),
            [ending for each in parts for ending in each.endings],
            [conflict for each in parts for conflict in each.conflicts],
            sum(each.iterations for each in parts),
            any(each.was_damped for each in parts),
        )


def checker_of(case: DispatchCase) -> ScheduleChecker:
    rules = case.rules
    losses = rules.loss_model if rules.losses else None
    return ScheduleChecker(
        case.network, case.susceptance, case.security, losses, rules.value_of_lost_load
    )


@dataclass(frozen=True)
class HourSolver:
    """Dispatches, checks and explains any of a case's hours. It can be sent to a worker."""

    case: DispatchCase
    options: Options
    formulation: type[Formulation]

    def __getstate__(self) -> dict[str, Any]:
        """Leaves out what is cached, since a factorisation cannot be pickled."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def dispatcher(self) -> Dispatcher:
        case, rules = self.case, self.case.rules
        return Dispatcher(
            HourlyGrid.of(case.network, case.susceptance, case.operation, case.security),
            self.options.find_master_solver(),
            self.formulation,
            rules.value_of_lost_load,
            rules.loss_model if rules.losses else None,
            rules.max_loss_iterations,
        )

    @cached_property
    def checker(self) -> ScheduleChecker:
        return checker_of(self.case)

    @cached_property
    def _elements(self) -> Elements:
        return Elements(self.case)

    def __call__(self, span: tuple[int, int], deadline: float | None) -> Outcome:
        operation = self.case.operation.take(slice(*span))
        run = self.dispatcher.solve(operation, deadline)
        return self.explained(self.checked(operation, run), operation, span[0], run, deadline)

    def checked(self, operation: Operation, run: Dispatch) -> Outcome:
        verdict = check_solved(self.checker, operation, run.schedule)
        return Outcome(run.schedule, verdict, [*run.endings], [], run.iterations, run.was_damped)

    def explained(
        self,
        outcome: Outcome,
        operation: Operation,
        first: int,
        run: Dispatch,
        deadline: float | None,
    ) -> Outcome:
        """Adds the conflict of each hour that is proven infeasible. The hours start at `first`.

        Raises the solver's error if it has failed on any other.
        """
        endings, conflicts = outcome.endings.copy(), []
        unproven = ["infeasible", "solver_failed"]
        if self.dispatcher.losses == "balanced":
            unproven.append("losses_not_covered")
        (rows,) = np.isin(run.endings, unproven).nonzero()
        if not len(rows):
            return outcome
        own = operation.take(rows)
        proof = self.dispatcher.solve(own, deadline, is_elastic=True)
        is_proven = self._proofs(own, proof)
        for at in _culprits(own, proof, is_proven).tolist():
            endings[rows[at]], hour = "proven_infeasible", first + int(rows[at])
            conflicts.append(conflict_of(self._elements, proof.schedule, proof.slack_mw, at, hour))
        if run.failure and "solver_failed" in np.array(run.endings)[rows[~is_proven]]:
            raise run.failure
        return replace(outcome, endings=endings, conflicts=conflicts)

    def _proofs(self, operation: Operation, proof: Dispatch) -> Any:
        """Returns whether the checker accepts each hour's certificate of infeasibility."""
        lossless = replace(self.case, rules=self.case.rules.model_copy(update={"losses": False}))
        checker = checker_of(lossless) if self.dispatcher.losses == "thesis" else self.checker
        return proven_infeasible(checker, operation, proof)


def _culprits(operation: Operation, proof: Dispatch, is_proven: Any) -> Ints:
    """Returns the rows of the hours to name. Coupled hours share one proof."""
    if not operation.is_coupled or not is_proven.any():
        return np.flatnonzero(is_proven)
    own = proof.schedule
    for amounts in (
        proof.slack_mw,
        np.hstack([own.storage_value, own.ramp_dual, own.link_ramp_dual]),
    ):
        if (size := np.abs(amounts).max(axis=1, initial=0)).any():
            return np.flatnonzero(size > 1e-6 * size.max())
    return np.flatnonzero(is_proven)


def solve_batches(solver: HourSolver, options: Options, warnings: list[str]) -> Outcome:
    """Dispatches all hours, or as many batches as there is time for."""
    case, thread = solver.case, current_thread()
    count, size = len(case.operation.hours.number), _batch_size(case)
    spans = [(first, min(first + size, count)) for first in range(0, count, size)]
    solved: dict[Any, Outcome] = {}

    def note(span: tuple[int, int], outcome: Outcome) -> None:
        solved[span] = outcome
        if current_thread() is thread:
            show_progress(options, sum(last - first for first, last in list(solved)), count)

    jobs = Jobs(solver, is_slow=True)
    with closing(options.open_executor(jobs, options.deadline, "hours")) as executor:
        executor.on_answer = note
        try:
            solved.update(executor.solve(spans))
        except KeyboardInterrupt:
            warnings.append("the run was interrupted")
    warnings += executor.warnings
    return Outcome.joined(
        [
            solved.get(span) or Outcome.untried(case, case.operation.take(slice(*span)))
            for span in spans
        ]
    )


def show_progress(options: Options, done: int, count: int) -> None:
    if options.progress:
        seconds = monotonic() - options.started
        options.progress(
            Progress(seconds, done, done, done / count, "dispatching", None, "hours done")
        )


def _batch_size(case: DispatchCase) -> int:
    if case.operation.is_coupled:
        return len(case.operation.hours.number)
    is_iterated = case.rules.losses or case.security.is_corrective
    work = len(case.network.buses.number) * (_SLOWER_IF_ITERATED if is_iterated else 1)
    return min(max(_BUS_HOURS_A_BATCH // work, _FEWEST_HOURS), _MOST_HOURS)
