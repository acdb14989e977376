"""Work for an executor that no master asks for, such as a whole search of its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .contract import Evaluation, Problem, Proposal, Subproblem


@dataclass(frozen=True)
class Jobs(Problem[Any]):
    do: Callable[[Any, float | None], Any]
    """From a key and the deadline to the answer."""
    is_slow: bool = False

    def assess(self, proposal: Proposal[Any], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        return Evaluation(()) if proposal.candidate in known else [proposal.candidate]

    def subproblem(self, deadline: float | None) -> Subproblem:
        return lambda key: self.do(key, deadline)
