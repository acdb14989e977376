"""One start of a run that has a checkpoint."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from gridbound.output import ResultFolder
from gridbound.studies import (
    STUDIES,
    Checkpoint,
    InputError,
    Instance,
    Journal,
    Options,
    Progress,
    Result,
    StudyFile,
    run_identity,
)


class Sitting:
    """It saves in a second step, so that a caller can show the result even if that fails."""

    def __init__(
        self,
        study: str,
        instance: Instance,
        options: Options,
        settings: Any,
        folder: ResultFolder | None,
    ) -> None:
        self._study, self._run, self._options, self._folder = study, STUDIES[study], options, folder
        self._file = StudyFile(instance, settings)
        self._checkpoint = (
            folder.checkpoint(run_identity(study, self._file, options)) if folder else None
        )
        self._is_saved = False

    def solve(self) -> Result:
        checkpoint, folder = self._checkpoint, self._folder
        if checkpoint is None or folder is None:
            return self._solve(self._options)
        if checkpoint.outcome is not None and (saved := folder.read(checkpoint.outcome)):
            self._is_saved = True
            return saved
        progress = self._options.progress and _sealing(checkpoint, self._options.progress)
        with keeping(checkpoint):
            result = self._solve(
                replace(self._options, journal=Journal(checkpoint), progress=progress)
            )
        seconds, warnings = result.seconds + checkpoint.earlier_seconds, tuple(checkpoint.warnings)
        return replace(result, seconds=seconds, warnings=result.warnings + warnings)

    def save(self, result: Result, with_report: bool = True) -> list[str]:
        """Returns warnings."""
        if self._checkpoint is None or self._folder is None or self._is_saved:
            return []
        warnings = self._folder.write(result, self._file, with_report)
        if self._checkpoint.is_sealed:
            self._checkpoint.save(even_if_empty=True)
            return [*warnings, "the run was interrupted; --resume continues it"]
        self._checkpoint.finish(result.layouts())
        return warnings

    def _solve(self, options: Options) -> Result:
        return Result.of(self._study, self._file, options, self._run(self._file, options))


@contextmanager
def keeping(checkpoint: Checkpoint) -> Iterator[None]:
    """Seals it at Ctrl-C, wherever that is caught, and saves it however the run ends."""
    usual = signal.getsignal(signal.SIGINT)
    is_watched = callable(usual) and threading.current_thread() is threading.main_thread()

    def seal(*arguments: Any) -> None:
        checkpoint.is_sealed = True
        usual(*arguments)  # type: ignore[misc,operator]

    if is_watched:
        signal.signal(signal.SIGINT, seal)
    try:
        yield
    except InputError:
        checkpoint.discard()  # or the corrected command would be refused
        raise
    finally:
        if is_watched:
            signal.signal(signal.SIGINT, usual)
        checkpoint.save()


def _sealing(
    checkpoint: Checkpoint, show: Callable[[Progress], None]
) -> Callable[[Progress], None]:
    """A callback stops a run by raising KeyboardInterrupt."""

    def progress(state: Progress) -> None:
        try:
            show(state)
        except KeyboardInterrupt:
            checkpoint.is_sealed = True
            raise

    return progress
