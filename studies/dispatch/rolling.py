"""Dispatches coupled hours in rolling windows, each from the state that the last one left."""

from dataclasses import replace

import numpy as np

from ...instances.arrays import Floats
from ...instances.operation.operation import Operation
from ...models.dc.schedule import Schedule
from ..core.options import Options
from .batches import HourSolver, Outcome, show_progress


def solve_rolling(solver: HourSolver, options: Options, warnings: list[str]) -> Outcome:
    """Keeps `window` hours of each solve, which sees `look_ahead` more.

    Cyclic storage is cyclic in the first window, and ends each later one at the energy that it
    began with. The hours are then checked as one, and their prices bound the whole problem.
    """
    case, journal, deadline = solver.case, options.journal.part("windows"), options.deadline
    whole, rules = case.operation, case.rules
    count, size = len(whole.hours.number), rules.window or 1
    parts, start_mwh = list[Outcome](), np.empty(0)
    try:
        for first in range(0, count, size):
            own = whole.take(slice(first, first + size + rules.look_ahead))
            if parts:
                own = _following(solver, own, parts[-1].schedule, start_mwh)
            part = journal.once(first, lambda: _window(solver, own, first, deadline))  # noqa: B023
            start_mwh = start_mwh if parts else part.schedule.stored_mwh[-1]
            if set(part.endings) != {"solved"}:
                parts.append(_unproven(part) if first or own.storage.is_cyclic.any() else part)
                break
            kept = np.arange(min(size, count - first))
            schedule, verdict = part.schedule.take(kept), part.verdict.first(len(kept))
            endings = part.endings[:size]
            parts.append(replace(part, schedule=schedule, verdict=verdict, endings=endings))
            show_progress(options, first + len(kept), count)
    except TimeoutError:
        pass
    except KeyboardInterrupt:
        warnings.append("the run was interrupted")
    if (done := sum(len(each.endings) for each in parts)) < count:
        parts.append(Outcome.untried(case, whole.take(slice(done, None))))
    outcome = Outcome.joined(parts)
    if set(outcome.endings) != {"solved"}:
        return outcome
    return replace(outcome, verdict=solver.checker.check(whole, outcome.schedule, is_optimal=False))


def _window(solver: HourSolver, own: Operation, first: int, deadline: float | None) -> Outcome:
    run = solver.dispatcher.solve(own, deadline)
    return solver.explained(solver.checked(own, run), own, first, run, deadline)


def _unproven(part: Outcome) -> Outcome:
    """A window that fails from the state that it was given proves nothing about the whole."""
    endings = ["infeasible" if each == "proven_infeasible" else each for each in part.endings]
    return replace(part, endings=endings)  # type: ignore[arg-type]


def _following(
    solver: HourSolver, own: Operation, before: Schedule, start_mwh: Floats
) -> Operation:
    """Returns a window's operation, from the last hour `before` it."""
    storage, shape = own.storage, (len(own.hours.number), len(own.storage.bus))
    low, high = (np.broadcast_to(each, shape).copy() for each in (storage.min_mwh, storage.max_mwh))
    end_mwh = np.clip(start_mwh, low[-1], high[-1])
    low[-1, storage.is_cyclic] = high[-1, storage.is_cyclic] = end_mwh[storage.is_cyclic]
    kept = (1 - storage.standing_loss[0]) ** own.hours.duration_h[0]
    output_mw = own.generators.initial_mw.copy()
    output_mw[solver.case.network.live_generators()] = before.output_mw[-1]
    return replace(
        own,
        generators=replace(own.generators, initial_mw=output_mw),
        links=replace(own.links, flow=replace(own.links.flow, initial_mw=before.link_mw[-1])),
        storage=replace(
            storage,
            is_cyclic=np.zeros(shape[1], bool),
            initial_mwh=kept * before.stored_mwh[-1],
            min_mwh=low,
            max_mwh=high,
        ),
    )
