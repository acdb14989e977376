"""Progress on standard error: a bar on a terminal, and a line now and then in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from gridbound.studies import Progress

_LOG_SECONDS = 5.0


@contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    if not sys.stderr.isatty():
        yield _Log()
        return
    columns = bars.SpinnerColumn(), bars.BarColumn(20), bars.TextColumn("{task.description}")
    with bars.Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("starting", total=None)

        def show(state: Progress) -> None:
            if state.notice:
                display.console.print(state.notice, markup=False, highlight=False)
            total = None if state.share_done is None else 1
            display.update(task, description=_line(state), total=total, completed=state.share_done)

        yield show


class _Log:
    def __init__(self) -> None:
        self._next_seconds, self._phase = 0.0, ""

    def __call__(self, state: Progress) -> None:
        if state.notice:
            print(state.notice, file=sys.stderr, flush=True)
        elif state.seconds >= self._next_seconds or state.phase != self._phase:
            self._next_seconds, self._phase = state.seconds + _LOG_SECONDS, state.phase
            print(_line(state), file=sys.stderr, flush=True)


def _line(state: Progress) -> str:
    word = state.objective_name
    best = "nothing feasible yet" if state.objective is None else f"{word} {state.objective:.6g}"
    best += "" if state.bound is None else f", bound {state.bound:.6g}"
    noun = "evaluation" if state.evaluations == 1 else "evaluations"
    return f"{state.phase}: {state.seconds:.0f} s, {state.evaluations:,} {noun}, {best}"
