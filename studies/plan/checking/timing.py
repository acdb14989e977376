"""Estimates how long the tasks of a check take, by timing some of their states and hours."""

from collections.abc import Sequence
from time import monotonic

from .tasks import Enumeration, Task

_TIMED_BUS_STATES, _FEWEST_STATES = 20_000, 192
_TIMED_BUS_HOURS, _FEWEST_HOURS = 2000, 6


def estimate_seconds(tasks: Sequence[Task], deadline: float | None = None) -> float:
    """Returns the time in one process. It is rough if the `deadline` cuts the timing short."""
    return sum(_seconds(task, deadline) for task in tasks)


def _seconds(task: Task, deadline: float | None) -> float:
    size, starts = max(_TIMED_BUS_HOURS // task.buses, _FEWEST_HOURS), 1
    if isinstance(task, Enumeration):
        size = max(_TIMED_BUS_STATES // task.buses, _FEWEST_STATES)
        if task.planned.has_many_outages:  # each hour or wind state starts with its margins
            starts = len(task.planned.states.wind_mw)
    size = min(size, task.count)
    first, began = task.count // size // 2 * size, monotonic()
    solve, timed = task.solver(), [monotonic() - began]
    for count in (1, size) if size > 1 else (1,):
        began = monotonic()
        try:
            solve(slice(first, first + count), deadline)
        except TimeoutError:
            share = task.count / count if count > 1 else task.count / size
            return sum(timed) + share * max([monotonic() - began, *timed[1:]])
        timed.append(monotonic() - began)
    building, start, *rest = timed
    return building + starts * start + task.count / size * sum(rest)
