"""Branch-and-bound over any tree, with an incumbent and a valid bound at every moment."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from math import inf
from time import monotonic
from typing import Generic, Literal, TypeVar

from ..decomposition.contract import C, Evaluation, Proposal, ProvingMaster

S = TypeVar("S")


@dataclass(frozen=True, slots=True)
class Node(Generic[S]):
    """No candidate below `state` has a first objective under `bound`."""

    bound: float
    state: S


@dataclass(frozen=True, slots=True)
class Bounded(Generic[S, C]):
    """What bounding made of a node. A `candidate` is worth evaluating, wherever it lies."""

    node: Node[S]
    candidate: C | None = None
    then: Literal["branch", "close", "bound again"] = "branch"
    """`close` where nothing below beats the candidate. `bound again` splits a long bounding into
    turns, between which candidates are evaluated and limits are heeded."""


Bounding = Callable[[Node[S], float], Bounded[S, C]]
"""From a node and the cutoff, past which its bound need not be raised."""
Branching = Callable[[Node[S], float], Iterable[Node[S]]]
"""Children that between them hold an optimum of the node, each with a cheap bound. Depth-first
takes them in this order. Those that reach the cutoff may be left out."""


@dataclass(frozen=True)
class TreeSettings:
    """How a tree is searched."""

    search: Literal["depth-first", "best-first"] = "depth-first"
    gap: float = 1e-9
    """A node is dropped once it cannot beat the incumbent by more than this share."""
    max_open: int = 1_000_000
    """With this many nodes waiting, best-first goes depth-first to spare memory."""
    nodes_a_turn: int = 500
    deadline: float | None = None
    """A `time.monotonic()`, which cuts a turn short."""
    resolution: float = 0.0
    """As `gap`, but in the objective's unit."""
    plunge_share: float = 1.0
    """A plunge ends at a node whose bound is more than this share of the way to the cutoff."""


class BranchAndBound(ProvingMaster[C], Generic[S, C]):
    """Each `ask` is a turn, which ends at the first candidate. `allowance` counts in `nodes`.

    Once a turn, best-first plunges from its best node through each first child, to find candidates.
    """

    nodes: int

    def __init__(
        self,
        root: Node[S],
        branching: Branching[S],
        bounding: Bounding[S, C],
        settings: TreeSettings | None = None,
    ) -> None:
        self._branch, self._bounding = branching, bounding
        self._settings = settings or TreeSettings()
        self._heap: list[tuple[float, int, Node[S]]] = []
        # Each with the least bound from it down, so that the whole tree's is at hand.
        self._stack: list[tuple[float, Node[S]]] = [(root.bound, root)]
        self._ages = count(step=-1)  # of equal bounds the youngest is first, being the deepest
        self._pending: Bounded[S, C] | None = None
        self._is_plunging = self._owes_plunge = True
        self._least_dropped = self._objective = self._cutoff = inf
        self.nodes, self.bound = 0, root.bound

    def ask(self) -> list[Proposal[C]]:
        deadline, self._owes_plunge = self._settings.deadline or inf, True
        with self.giving_up_on_failure():
            for _ in range(self._settings.nodes_a_turn):
                if self._pending or not self.is_proving or monotonic() >= deadline or self._visit():
                    break
            self._raise_bound()
        found = self._pending.candidate if self._pending else None
        return [] if found is None else [Proposal(found)]

    def tell(self, evaluations: Sequence[Evaluation]) -> None:
        if (pending := self._pending) and pending.candidate is not None:
            self.suggest(pending.candidate, evaluations[0])
            self._settle(pending)
            self._pending = None
            self._raise_bound()

    def suggest(self, candidate: C, evaluation: Evaluation) -> None:
        if (objective := self._objective_of(evaluation)) < self._objective:
            self.incumbent, self._objective, settings = candidate, objective, self._settings
            self._cutoff = objective - settings.gap * abs(objective) - settings.resolution

    def close(self) -> None:
        """The bound stays that of the last whole turn: one that broke off may have lost nodes."""

    def _objective_of(self, evaluation: Evaluation) -> float:
        return evaluation.objectives[0] if evaluation.is_feasible else inf

    def _visit(self) -> bool:
        """Bounds the next node. True if that ends the turn."""
        if self.allowance < 1 or not (self._stack or self._heap):
            self.is_proving = False
            return True
        if self._stack:
            node = self._stack.pop()[1]
        else:
            node = heappop(self._heap)[2]
            self._is_plunging, self._owes_plunge = self._owes_plunge, False
        if node.bound >= self._cutoff:
            self._drop(node)
            return False
        bounded = self._bounding(node, self._cutoff)
        if bounded.then != "bound again":
            self.nodes, self.allowance = self.nodes + 1, self.allowance - 1
        if bounded.candidate is not None:
            self._pending = bounded
            return True
        self._settle(bounded)
        return bounded.then == "bound again"

    def _settle(self, bounded: Bounded[S, C]) -> None:
        node = bounded.node
        if bounded.then == "close" or node.bound >= self._cutoff:
            self._drop(node)
            return
        settings = self._settings
        is_deep = settings.search == "depth-first" or len(self._heap) >= settings.max_open
        children = [node]
        if bounded.then == "branch":
            children = list(self._branch(node, self._cutoff))
            self._least_dropped = min(self._least_dropped, self._cutoff)
        children = [child for child in children if child.bound < self._cutoff]
        if settings.plunge_share < 1 and self._heap and self._cutoff < inf:
            gap = self._cutoff - self._heap[0][0]
            self._is_plunging &= node.bound <= self._heap[0][0] + settings.plunge_share * gap
        deep = len(children) if is_deep or self._stack else int(self._is_plunging)
        for child in reversed(children[deep:]):
            heappush(self._heap, (child.bound, next(self._ages), child))
        for child in reversed(children[:deep]):
            least = min(child.bound, self._stack[-1][0]) if self._stack else child.bound
            self._stack.append((least, child))

    def _drop(self, node: Node[S]) -> None:
        self._least_dropped = min(self._least_dropped, node.bound)

    def _raise_bound(self) -> None:
        waiting = [each[0] for each in self._stack[-1:]] + [each[0] for each in self._heap[:1]]
        waiting += [self._pending.node.bound] if self._pending else []
        self.bound = max(self.bound, min(self._objective, self._least_dropped, *waiting))
        self.is_proving = self.is_proving and min(waiting, default=inf) < self._cutoff
