"""The check at the end of a planning run, and the time that the search must leave for it."""

from dataclasses import replace
from time import monotonic

import numpy as np

from ....decomposition.budget import LONGEST_SECONDS
from ....decomposition.contract import Progress, Verdict
from ....decomposition.execution.executors import worker_count
from ....instances.plan.entries import from_entries
from ....instances.plan.planning import Plan, PlanningCase
from ...core.options import Options
from ...core.result import Answer
from ..checker import PlanVerdict, StageCheck
from ..checking.batches import Workers, is_shared
from ..checking.timing import estimate_seconds
from ..report import checked
from .details import Details

# A run may pass its limit by 10% and 2 s. The details take up to half of that.
_LATE_SHARE, _LATE_SECONDS = 0.1, 2.0
_MARGIN, _WORKER_START_SECONDS, _WORKER_WORTH = 1.3, 1.0, 0.8
_LEAST_SEARCH_SHARE, _SEARCH_SHARE_IF_LATE = 0.25, 0.5
_DETAILED_CIRCUITS, _MOST_DETAIL_SHARE, _MOST_ALL_HOURS_SHARE = 10, 0.05, 0.25


class FinalCheck:
    """Checks plans on a run's workers. `seconds` is the run's time limit, if it has one."""

    def __init__(
        self, case: PlanningCase, options: Options, warnings: list[str], seconds: float | None
    ) -> None:
        self._case, self._options, self._warnings = case, options, warnings
        self._seconds, deadline = seconds, None
        if seconds is not None:
            late = (_LATE_SHARE * seconds + _LATE_SECONDS) / 2
            deadline = options.started + min(seconds + late, LONGEST_SECONDS)
        self._workers = Workers(options, warnings, deadline)
        self._last: tuple[Plan, PlanVerdict] | None = None

    def reserve(self, searches: bool = True) -> float:
        """Returns the seconds that a search must leave, and says so if the limit cannot be kept."""
        if (limit := self._seconds) is None:
            return 0
        seconds, case = self._estimate(limit), self._case
        needed, spent = _MARGIN * seconds + 0.1, monotonic() - self._options.started
        least_search = _LEAST_SEARCH_SHARE * limit if searches else 0
        if self.warn_if_late(seconds, least_search):
            return max(min(needed, (1 - _SEARCH_SHARE_IF_LATE) * limit - spent), 0)
        details = min(_DETAILED_CIRCUITS * seconds, _MOST_DETAIL_SHARE * limit)
        if case.all_hours and case.operation:
            times = len(case.all_hours.hours.number) / len(case.operation.hours.number)
            details += min(times * seconds, _MOST_ALL_HOURS_SHARE * limit)
        return max(min(needed + details, limit - spent - least_search), 0)

    def warn_if_late(self, check_seconds: float, search_seconds: float = 0) -> bool:
        """Says at once, and in a warning, if a search and a check may pass the time limit."""
        limit, spent = self._seconds, monotonic() - self._options.started
        end = spent + search_seconds + _MARGIN * check_seconds
        if limit is None or end <= (1 + _LATE_SHARE) * limit + _LATE_SECONDS:
            return False
        notice = (
            f"the time limit of {limit:g} s may not be kept: reading and timing took {spent:.1f} "
            f"s, and the check takes about {check_seconds:.1f} s; give more time or workers, or "
            "fewer outages or hours"
        )
        self._warnings.append(notice)
        if show := self._options.progress:
            show(Progress(spent, 0, None, None, notice=notice))
        return True

    def verdict(self, plan: Plan) -> Verdict:
        verdict, found = checked(self._case, plan, self._workers)
        self._last = plan, found
        return verdict

    def detailed(self, answer: Answer, is_interrupted: bool = False) -> Answer:
        """Adds the details of the plan that was checked last."""
        assert self._last
        workers = replace(self._workers, deadline=monotonic()) if is_interrupted else self._workers
        details = Details(self._case, *self._last, workers)
        details.add()
        self._warnings += details.warnings
        return replace(answer, solution=answer.solution | details.solution)

    def _estimate(self, limit: float) -> float:
        """Returns the seconds of one check, from the last stage with nothing built."""
        case, stages = self._case, self._case.rules.stages
        tasks = StageCheck(case, from_entries(case, {}, "no plan"), stages - 1).tasks
        timed_until = monotonic() + _LATE_SHARE * limit + _LATE_SECONDS
        seconds = stages * estimate_seconds(tasks, timed_until)
        if not is_shared(tasks * stages):
            return seconds
        batches = stages * sum(np.ceil(task.count / task.batch_size) for task in tasks)
        workers = min(worker_count(self._options.workers), worker_count(None), batches)
        shared = _WORKER_START_SECONDS + seconds / (1 + _WORKER_WORTH * (workers - 1))
        return float(min(seconds, shared))
