"""Estimates how long the tasks of a check take, by timing a few of their states and hours."""

from collections.abc import Sequence
from math import ceil
from time import monotonic

from .tasks import Enumeration, Task

_TIMED_BUS_STATES, _FEWEST_STATES = 10_000, 32
_TIMED_BUS_HOURS, _FEWEST_HOURS = 1000, 2


def estimate_seconds(tasks: Sequence[Task], deadline: float | None = None) -> float:
    """Returns the time in one process. It is too low if the `deadline` cuts the timing short."""
    return sum(_seconds(task, deadline) for task in tasks)


def _seconds(task: Task, deadline: float | None) -> float:
    if isinstance(task, Enumeration):
        size = max(_TIMED_BUS_STATES // task.buses, _FEWEST_STATES)
    else:
        size = max(_TIMED_BUS_HOURS // task.buses, _FEWEST_HOURS)
    size, started = min(size, task.count), monotonic()
    solve, first = task.solver(), (task.count - size) // 2
    building, timed = monotonic() - started, list[float]()
    for count in sorted({1, size}):
        started = monotonic()
        try:
            solve(slice(first, first + count), deadline)
        except TimeoutError:
            return building + task.count * max([*timed, (monotonic() - started) / count])
        timed.append(monotonic() - started)
    # The first row of a batch pays for a cold start.
    cold = min(timed)
    each = (timed[-1] - cold) / max(size - 1, 1)
    return building + ceil(task.count / task.batch_size) * cold + task.count * each
