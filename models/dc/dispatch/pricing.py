"""Clears the market of a whole network once, and checks the dispatch and prices."""

from dataclasses import dataclass

from ....instances.arrays import Floats
from ....instances.network.network import Network
from ....instances.network.network_file import Susceptance
from ...solver import SolverFactory
from ..formulations import AngleFormulation, Formulation
from ..grid import DcGrid, Topology, demand_mw
from .check import ClaimedDispatch, DispatchChecker, DispatchVerdict
from .losses import MAX_ITERATIONS, LossIteration, clear_with_losses
from .offers import Offers
from .opf import Clearing, LossEstimate, Opf


@dataclass(frozen=True)
class Market:
    """The part of a network that is in service. Its lines are those branches, in file order."""

    network: Network
    convention: Susceptance
    topology: Topology
    offers: Offers
    demand_mw: Floats

    @classmethod
    def of(cls, network: Network, convention: Susceptance) -> "Market":
        grid = DcGrid.of(network, network.branches, network.live_branches(), convention)
        return cls(network, convention, Topology(grid), Offers.of(network), demand_mw(network))

    def clear(
        self,
        solver: SolverFactory,
        formulation: type[Formulation] = AngleFormulation,
        losses: bool = False,
        max_iterations: int = MAX_ITERATIONS,
        deadline: float | None = None,
    ) -> LossIteration:
        opf = Opf(self.topology, self.offers, self.demand_mw, solver, formulation)
        if losses:
            return clear_with_losses(opf, self.topology, max_iterations, deadline)
        clearing = opf.clear(self.topology, deadline=deadline)
        lossless = LossEstimate.none(len(self.demand_mw))
        return LossIteration(
            "converged" if clearing else "infeasible", clearing, lossless, 1, False
        )

    def check(self, clearing: Clearing, losses: bool) -> DispatchVerdict:
        claim = ClaimedDispatch(**vars(clearing))
        return DispatchChecker(self.network, self.convention).check(claim, losses)
