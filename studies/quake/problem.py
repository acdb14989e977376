"""Step 2 for one state of the network: a candidate is a set of closed links."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...decomposition.budget import Budget
from ...decomposition.contract import Evaluation, Master, Problem, Proposal, Subproblem
from ...decomposition.search import search
from ...instances.arrays import Bools
from ...models.errors import OutOfTimeError
from ...models.supply.grid import States
from ...models.supply.max_flow import MaxFlow
from ..result import resolution_of

Switching = bytes
"""Which links are closed, a byte each."""

# Evaluations, which end a master that has no end of its own.
_MOST = 100_000


class SwitchingProblem(Problem[Switching]):
    """`bound` is what is known of the least shedding before any search."""

    cache_size = 5000

    def __init__(self, flows: MaxFlow, state: States, bound: float) -> None:
        self.grid, self.flows, self.state, self.bound = flows.grid, flows, state, bound
        (self.load_mw,), (self.capacity_mw,) = state.load_mw, state.capacity_mw
        self.is_live = self.capacity_mw > 0
        self.resolution = resolution_of(self.grid.priority * self.grid.load_mw)

    @property
    def typical_load_mw(self) -> float:
        loads = self.load_mw[self.load_mw > 0]
        return float(np.median(loads)) if len(loads) else 1.0

    @property
    def all_open(self) -> Switching:
        """What counts for a state in which a method has found nothing."""
        return self.switching(np.zeros(self.grid.links, dtype=bool))

    def in_whole_loads(self) -> States:
        """Capacities rounded down to what the loads can add up to: the same, if nothing is shed."""
        watts = self.load_mw * 1e6
        unit_mw = np.gcd.reduce(np.round(watts).astype(np.int64)) / 1e6
        if not unit_mw or np.abs(watts - np.round(watts)).max() > 1e-6:
            return self.state
        rounded = np.floor(self.capacity_mw / unit_mw + 1e-6) * unit_mw
        rounded[self.grid.lines :] = self.capacity_mw[self.grid.lines :]  # a source stays one
        return States(np.append(self.load_mw, rounded)[None], self.grid.sites)

    def lines_around(self) -> list[list[tuple[int, int]]]:
        """For each site, the far end and the number of each of its live lines."""
        graph = self.grid.graph
        around: list[list[tuple[int, int]]] = [[] for _ in range(self.grid.sites)]
        for line in np.flatnonzero(self.is_live[: self.grid.lines]).tolist():
            start, end = int(graph.start[line]), int(graph.end[line])
            around[start].append((end, line))
            around[end].append((start, line))
        return around

    def switching(self, closed: Bools) -> Switching:
        """Dead links are opened, and live infeeds closed."""
        return ((closed | self.grid.is_infeed) & self.is_live).tobytes()

    def assess(self, proposal: Proposal[Switching], known: Mapping[Any, Any]) -> Any:
        return known.get(proposal.candidate) or [proposal.candidate]

    def subproblem(self, deadline: float | None) -> Subproblem:
        return self.evaluate

    def evaluate(self, switching: Switching) -> Evaluation:
        closed = closed_by(switching)
        if self.grid.graph.trace(closed) is None:
            return Evaluation((np.inf,), violation=1)
        served_mw = self.flows.serve(self.state, closed[None]).served_mw
        return Evaluation((float(self.grid.shed(self.state, served_mw)[0]),))


def search_alone(
    master: Master[Switching], problem: SwitchingProblem, deadline: float | None, most: int = _MOST
) -> Switching:
    """One search of many, which counts only if it runs to its end. With no find, all is open."""
    found = search(master, problem, Budget(deadline, most, started=0), workers=1)
    if found.ending == "interrupted":
        raise KeyboardInterrupt
    if found.ending == "time limit":
        raise OutOfTimeError
    return found.feasible[-1].candidate if found.feasible else problem.all_open


def closed_by(switching: Switching) -> Bools:
    return np.frombuffer(switching, dtype=bool)
