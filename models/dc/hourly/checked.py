"""What the checker accepts of a dispatch: its solved hours, and its proofs of infeasibility."""

from dataclasses import replace

import numpy as np

from ....instances.arrays import Bools
from ....instances.operation.operation import Operation
from ..checking.checker import ScheduleChecker
from ..checking.findings import ScheduleVerdict
from ..schedule import Schedule
from .dispatcher import Dispatch


def check_solved(
    checker: ScheduleChecker, operation: Operation, schedule: Schedule
) -> ScheduleVerdict:
    """Checks the hours that have a dispatch. The figures of the others are NaN."""
    (rows,) = (~np.isnan(schedule.energy[:, 0])).nonzero()
    if len(rows) == len(schedule):
        return checker.check(operation, schedule)
    verdict = ScheduleVerdict.unchecked(*schedule.output_mw.shape)
    if not len(rows):
        return verdict
    return verdict.with_rows(rows, checker.check(operation.take(rows), schedule.take(rows)))


def proven_infeasible(checker: ScheduleChecker, operation: Operation, elastic: Dispatch) -> Bools:
    """Returns, for each hour, whether the elastic problem's duals prove that it has no dispatch."""
    is_proven = np.zeros(len(elastic.endings), bool)
    (rows,) = np.isin(elastic.endings, ["solved", "iteration_limit"]).nonzero()
    if len(rows):
        own = operation.take(rows)
        if operation.is_coupled:  # its hours count alike
            own = replace(own, hours=replace(own.hours, weight=np.ones(len(rows))))
        least = checker.least_violation(own, elastic.schedule.take(rows))
        is_proven[rows] = (least.sum() if operation.is_coupled else least) > 0
    return is_proven
