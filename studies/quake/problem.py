"""Step 2 for one state of the network: a candidate is a set of closed links."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...decomposition.algorithm import Context
from ...decomposition.bounding.cut_loop import Relaxation
from ...decomposition.bounding.master_model import MasterModel
from ...decomposition.contract import Evaluation, Problem, Proposal, Subproblem, Verdict
from ...decomposition.encoding import Encoding
from ...instances.arrays import Bools
from ...instances.quake.system import System
from ...models.supply.grid import States
from ...models.supply.max_flow import MaxFlow
from ..core.result import resolution_of
from .report.intact import verdict_on

Switching = bytes
"""Which links are closed, a byte each."""


class SwitchingProblem(Problem[Switching]):
    """The least shedding in one state of the network.

    `bound` is what is known of it before any search, and `starts` are forests to begin from. With
    its `system`, the state is the undamaged one, and a forest can be checked.
    """

    noun, cache_size = "forest", 5000
    starts: Sequence[Switching] = ()
    tries_zero = True
    """Whether the MILP beside a heuristic also asks for a forest that sheds nothing."""

    def __init__(
        self, flows: MaxFlow, state: States, bound: float, system: System | None = None
    ) -> None:
        self.grid, self.flows, self.state, self.bound = flows.grid, flows, state, bound
        self.system = system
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

    # The modules of these parts import this one.

    def encoding(self) -> Encoding[Switching]:
        from .encoding import ForestEncoding

        return ForestEncoding(self)

    def master_model(self, formulation: str | None = None) -> MasterModel[Switching]:
        from .master import ForestModel

        master = ForestModel(self, formulation)
        master.written.hold_to(self.capacity_mw, self.load_mw)
        return master

    def relaxation(self, context: Context, is_complete: bool = False) -> Relaxation[Switching]:
        from .master import SwitchingRelaxation

        return SwitchingRelaxation(self, context, self.tries_zero and context.has_heuristic)

    def check(self, candidate: Switching) -> Verdict:
        assert self.system is not None
        grid, closed = self.grid, closed_by(candidate)
        closed = closed & grid.graph.reached(closed)[grid.graph.start]
        flows = self.flows.serve(self.state, closed[None])
        return verdict_on(self.system, grid, closed, flows.flow_mw[0], flows.served_mw[0])


def closed_by(switching: Switching) -> Bools:
    return np.frombuffer(switching, dtype=bool)
