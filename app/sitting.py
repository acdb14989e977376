"""Runs or resumes a study, and saves its result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from gridbound.output import ResultFolder
from gridbound.saved import improves_on, is_own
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
    on_interrupt,
    run_identity,
)


class Sitting:
    """One run or resumed run of a study, with its checkpoint if it has a `folder`.

    It saves in a second step, so that a caller can show the result even if saving fails.
    """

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
        self._identity = run_identity(study, self._file, options) if folder else {}
        self._checkpoint = folder.checkpoint(self._identity) if folder else None
        self._is_finished = self._keeps_saved = False

    def solve(self) -> Result:
        """The result of the run, or the saved one if the run has finished or done better before."""
        checkpoint, folder = self._checkpoint, self._folder
        if checkpoint is None or folder is None:
            return self._solve(self._options)
        accepts = partial(is_own, checkpoint, self._study, self._file, self._options)
        saved = folder.read(checkpoint.outcome, accepts) if checkpoint.earlier_seconds else None
        if checkpoint.outcome is not None:
            if saved:
                self._is_finished = True
                return saved
            checkpoint = self._checkpoint = folder.checkpoint(self._identity, anew=True)
            checkpoint.warnings["result.json no longer held this run, so it was run again"] = None
        result = self._solve_keeping(checkpoint)
        if saved and checkpoint.is_sealed and not improves_on(result, saved):
            self._keeps_saved = True
            return saved if checkpoint.run_id else result  # with no id, it may be another run's
        return result

    def save(self, result: Result, with_report: bool = True) -> list[str]:
        """Saves the result and the checkpoint, and returns warnings."""
        checkpoint = self._checkpoint
        if checkpoint is None or self._folder is None or self._is_finished:
            return []
        # First, so that no kill leaves this result beside the checkpoint of the run it replaces.
        checkpoint.save(even_if_empty=True)
        if self._keeps_saved:
            warnings = ["the saved result is kept, since the resumed run had not improved on it"]
        else:
            warnings = self._folder.write(result, self._file, with_report, checkpoint.run_id)
        if checkpoint.is_sealed:
            return [*warnings, "the run was interrupted; --resume continues it"]
        checkpoint.finish(result.layouts())
        return warnings

    def _solve_keeping(self, checkpoint: Checkpoint) -> Result:
        progress = self._options.progress and _sealing(checkpoint, self._options.progress)
        with keeping(checkpoint):
            result = self._solve(
                replace(self._options, journal=Journal(checkpoint), progress=progress)
            )
        # A user's own method may have raised KeyboardInterrupt.
        checkpoint.is_sealed |= result.solution.get("stopped_by") == "interrupted"
        seconds, warnings = result.seconds + checkpoint.earlier_seconds, tuple(checkpoint.warnings)
        return replace(result, seconds=seconds, warnings=result.warnings + warnings)

    def _solve(self, options: Options) -> Result:
        return Result.of(self._study, self._file, options, self._run(self._file, options))


@contextmanager
def keeping(checkpoint: Checkpoint) -> Iterator[None]:
    """Seals the checkpoint when a signal interrupts the run, and saves it however the run ends."""

    def seal() -> None:
        checkpoint.is_sealed = True

    try:
        with on_interrupt(seal):
            yield
    except InputError:
        checkpoint.discard()  # or the corrected command would be refused
        raise
    finally:
        checkpoint.save()


def _sealing(
    checkpoint: Checkpoint, show: Callable[[Progress], None]
) -> Callable[[Progress], None]:
    """Wraps a progress callback, which may interrupt the run by raising KeyboardInterrupt."""

    def progress(state: Progress) -> None:
        try:
            show(state)
        except KeyboardInterrupt:
            checkpoint.is_sealed = True
            raise

    return progress
