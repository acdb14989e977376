"""Runs or resumes a study, and saves its result unless the saved one is better."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from math import inf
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
    on_interrupt,
    run_identity,
    run_study,
    stale_work,
)


class Run:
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
        self._file = StudyFile(instance, settings, study)
        self._identity = run_identity(study, self._file, options) if folder else {}
        self._checkpoint = folder.checkpoint(self._identity) if folder else None
        self._is_finished = self._keeps_saved = False

    def solve(self) -> Result:
        """The result of the run, or the saved one if the run has finished or done better before."""
        checkpoint, folder = self._checkpoint, self._folder
        if checkpoint is None or folder is None:
            return self._solve(self._options)
        result = self._resumed(checkpoint, folder)
        assert self._checkpoint is not None  # a new one, if the run had to start anew
        stale = stale_work(self._identity, self._checkpoint.first_identity)
        return replace(result, warnings=(*result.warnings, *stale)) if stale else result

    def _resumed(self, checkpoint: Checkpoint, folder: ResultFolder) -> Result:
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
        checkpoint.is_sealed |= self._study == "dispatch" and "hours_left" in result.solution
        seconds, warnings = result.seconds + checkpoint.earlier_seconds, tuple(checkpoint.warnings)
        return replace(result, seconds=seconds, warnings=result.warnings + warnings)

    def _solve(self, options: Options) -> Result:
        return run_study(self._study, self._file, options, self._run)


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


_RANKS = {"no_solution": 0, "feasible": 1, "optimal": 2, "infeasible": 2}


def is_own(
    checkpoint: Checkpoint,
    study: str,
    file: StudyFile,
    options: Options,
    content: Mapping[str, Any],
) -> bool:
    """Whether the checkpoint's run wrote this content of result.json."""
    if checkpoint.run_id or content.get("run_id"):
        return checkpoint.run_id == content.get("run_id")
    # Older files have no id, so the result must agree with all that is known of the run.
    known: dict[str, Any] = {
        "study": study,
        "instance": file.name,
        "settings": file.stored_overrides(),
    }
    known |= {"solver": options.solver, "seed": options.seed}
    known |= {"formulation": options.formulation} if options.formulation else {}
    if study != "dispatch":  # which has one method, under two names
        known["method"] = options.method or ("evaluate" if "plan" in file.keys else "hybrid")
    if checkpoint.outcome is not None:
        known["layouts"] = checkpoint.outcome
        if content.get("report_files") and "diagram" not in content:
            return False  # its run was killed while drawing, so never finished a checkpoint
    return all(content.get(key, value) == value for key, value in known.items())


def improves_on(new: Result, saved: Result) -> bool:
    """Whether a result of the same run is better or larger than the saved one, and no worse."""
    if new.has_answer and saved.has_answer and _cases(new) != _cases(saved):
        return _cases(new) > _cases(saved)  # their objectives cannot be compared
    pairs = list(zip(_merits(new), _merits(saved), strict=True))
    if saved.front:
        pairs += [(_covers(new, saved), True), (True, _covers(saved, new))]
    if any(own < other for own, other in pairs):
        return False
    return any(own > other for own, other in pairs) or new.evaluations > saved.evaluations


def _cases(result: Result) -> int:
    """The trials or the faults that its objective is taken over."""
    return result.evaluations if result.is_sampled else len(result.solution.get("faults", ()))


def _merits(result: Result) -> tuple[float, float, float]:
    """Its status, objective and bound, each such that more is better."""
    sign = 1 if result.is_maximised else -1
    # The objective beside a front is that of one pick, which may cost more on a better front.
    objective = 0 if result.front else result.objective
    no_bound = inf if result.status == "infeasible" else -inf
    return (
        _RANKS[result.status],
        -inf if objective is None else sign * objective,
        no_bound if result.bound is None else -sign * result.bound,
    )


def _covers(result: Result, other: Result) -> bool:
    """Whether its front weakly dominates each point of the other's."""
    return all(
        any(all(a <= b for a, b in zip(own, point, strict=True)) for own in result.front)
        for point in other.front
    )
