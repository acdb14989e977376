"""Stores expensive subproblem results in a checkpoint, so that a run can be resumed.

A resumed run restarts from its seed and looks up whatever was solved before. No master has to save
its own state, and the search follows the same path as an uninterrupted run.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

from .checkpoint import Checkpoint
from .serialisation import NotSerialisableError, decode, digest, encode

T = TypeVar("T")


class Journal:
    """Results by key, stored in one part of a checkpoint. With no checkpoint it stores nothing."""

    def __init__(self, checkpoint: Checkpoint | None = None, name: str = "") -> None:
        self._checkpoint, self._name = checkpoint, name
        self._earlier = checkpoint.earlier.get(name, {}) if checkpoint else {}
        self._parts: Counter[str] = Counter()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickles as an empty journal: only the main process writes, not the workers."""
        return Journal, ()

    @property
    def is_kept(self) -> bool:
        return self._checkpoint is not None

    def part(self, name: str) -> "Journal":
        """Returns a sub-journal with its own keys. Repeating a name gives a new sub-journal."""
        if not self.is_kept:
            return self
        self._parts[name] += 1
        return Journal(self._checkpoint, f"{self._name}/{name} {self._parts[name]}")

    def recall(self, keys: Iterable[Hashable]) -> dict[Any, Any]:
        """Returns the results for these keys that were stored before the run was resumed."""
        answers = {}
        for key in keys if self._earlier else ():
            try:
                if (name := digest(key)) in self._earlier:
                    answers[key] = decode(self._earlier[name])
            except NotSerialisableError as error:
                self._warn(error)
        return answers

    def keep(self, key: Hashable, answer: Any) -> None:
        if self._checkpoint:
            try:
                self._checkpoint.add(self._name, digest(key), encode(answer))
            except NotSerialisableError as error:
                self._warn(error)

    def once(
        self, key: Hashable, solve: Callable[[], T], is_final: Callable[[T], bool] = lambda _: True
    ) -> T:
        """Returns the stored result for `key`, or calls `solve` and stores it if `is_final`."""
        if known := self.recall([key]):
            return known[key]
        self.save()  # the solve may take a long time
        if is_final(answer := solve()):
            self.keep(key, answer)
        return answer

    def save(self) -> None:
        """Saves the checkpoint if the last save is more than a second old."""
        if self._checkpoint:
            self._checkpoint.save_if_due()

    def _warn(self, error: NotSerialisableError) -> None:
        assert self._checkpoint is not None
        self._checkpoint.warnings[f"the checkpoint lacks some of the work: {error}"] = None


NO_JOURNAL = Journal()
