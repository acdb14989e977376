"""Independent jobs for an executor, such as whole searches, that no master proposes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..contract import Evaluation, Problem, Proposal, Subproblem


@dataclass(frozen=True)
class Jobs(Problem[Any]):
    """Wraps a function as a `Problem`, so that an executor can run it on many keys.

    Parameters
    ----------
    do : callable
        `do(key, deadline)` returns the result for a key. The deadline is a `time.monotonic()` value
        in seconds, or None. The function may raise TimeoutError once it has passed.
    is_slow : bool, default False
        Whether a job takes a good part of a second or more. Workers then take one job at a time.
    """

    do: Callable[[Any, float | None], Any]
    """Maps a key and the deadline to the result."""
    is_slow: bool = False

    def assess(self, proposal: Proposal[Any], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        return Evaluation(()) if proposal.candidate in known else [proposal.candidate]

    def subproblem(self, deadline: float | None) -> Subproblem:
        return lambda key: self.do(key, deadline)
