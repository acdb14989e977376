"""Stops a run at SIGTERM and SIGHUP as at Ctrl-C, and keeps signals from cutting a save short."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..contract import Progress

STOP_SIGNALS = tuple(
    each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")
)


@dataclass
class Interrupts:
    """Turns each stop signal into KeyboardInterrupt, at once or when it is safe."""

    termination: int | None = None
    """The first SIGTERM or SIGHUP that came."""
    _phase: str = ""
    _is_held: bool = False
    _is_pending: bool = False

    def hold(self) -> None:
        """Lets the work from here on finish despite a signal. A second Ctrl-C still stops it."""
        self._is_held, self._is_pending = True, False

    def sparing_the_check(
        self, show: "Callable[[Progress], None] | None"
    ) -> "Callable[[Progress], None]":
        """Wraps a progress callback, so that a signal during the check waits for the next report.

        An answer whose check is cut short could not be reported.
        """

        def progress(state: "Progress") -> None:
            if show:
                show(state)
            if state.phase == "checking" != self._phase:
                self.hold()
            else:
                self._is_held = False
            self._phase = state.phase
            if self._is_pending and not self._is_held:
                self._is_pending = False
                raise KeyboardInterrupt

        return progress

    def handle(self, number: int, frame: object) -> None:
        """The handler of each stop signal."""
        if number != signal.SIGINT:
            if self.termination:  # a scheduler or a shell often sends it twice
                return
            self.termination = number
        if not self._is_held or (self._is_pending and number == signal.SIGINT):
            raise KeyboardInterrupt
        self._is_pending = True


@contextmanager
def interruptible(passes_on: bool = False) -> Iterator[Interrupts]:
    """Handles the stop signals, except one that the program ignores or handles itself.

    With `passes_on`, a SIGTERM or SIGHUP takes its usual effect when the block has ended.
    """
    interrupts, defaults = Interrupts(), (signal.SIG_DFL, signal.default_int_handler)
    numbers = [each for each in STOP_SIGNALS if signal.getsignal(each) in defaults]
    try:
        with _handling(dict.fromkeys(numbers, interrupts.handle)):
            yield interrupts
    finally:
        if passes_on and interrupts.termination:
            signal.raise_signal(interrupts.termination)


@contextmanager
def on_interrupt(notify: Callable[[], None]) -> Iterator[None]:
    """Calls `notify` whenever a stop signal's handler raises, wherever that is then caught."""
    usual: dict[int, Any] = {each: signal.getsignal(each) for each in STOP_SIGNALS}

    def handle(number: int, frame: object) -> None:
        try:
            usual[number](number, frame)
        except BaseException:
            notify()
            raise

    with _handling({number: handle for number, each in usual.items() if callable(each)}):
        yield


@contextmanager
def _handling(handlers: Mapping[int, Callable[[int, object], None]]) -> Iterator[None]:
    """Sets these handlers for a while. Python lets only the main thread do so."""
    is_main = threading.current_thread() is threading.main_thread()
    usual = {number: signal.getsignal(number) for number in handlers if is_main}
    try:
        for number in usual:
            signal.signal(number, handlers[number])
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
