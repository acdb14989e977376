"""Estimates how long the tasks of a check take, by timing a few of their states and hours."""

from collections.abc import Sequence
from time import monotonic

from .tasks import Task

_TIMED_ROWS = 30


def estimate_seconds(tasks: Sequence[Task]) -> float:
    seconds = 0.0
    for task in tasks:
        started, count = monotonic(), min(task.count, _TIMED_ROWS)
        task.solver()(slice(count), None)
        seconds += (monotonic() - started) * task.count / count
    return seconds
