"""Computes a stage's LMPs with losses for any topology, on one persistent model."""

from ....instances.arrays import Ints
from ....instances.network.network import Network
from ....instances.plan.planning import PlanningCase
from ....models.dc.dispatch.losses import clear_with_losses
from ....models.dc.dispatch.offers import Offers
from ....models.dc.dispatch.opf import Clearing, Opf
from ....models.dc.grid import Topology, demand_mw
from ....models.errors import LicenceError, SolverError
from ....models.solver import SolverFactory
from .outages import planning_grid


class StagePrices:
    """The market clearing of one stage, whose loads and generators `network` gives."""

    def __init__(
        self, case: PlanningCase, network: Network, solver: SolverFactory, deadline: float | None
    ) -> None:
        self._grid, self._deadline, kinds = planning_grid(case), deadline, case.circuits
        first = Topology(self._grid, kinds.existing)
        fullest = Topology(self._grid, kinds.most)
        self._opf = Opf(fullest, Offers.of(network), demand_mw(network), solver, sparsest=first)
        self._opf.solver.expect_edits()  # now, so that the first topology is solved as the others

    def clear(self, counts: Ints) -> Clearing | None:
        """Clears the market. Returns None if the load cannot be served or no prices are found."""
        self._opf.solver.forget()  # degenerate prices must not depend on earlier solves
        try:
            run = clear_with_losses(
                self._opf, Topology(self._grid, counts), deadline=self._deadline
            )
        except LicenceError:
            raise
        except SolverError:  # HiGHS can end with no verdict on a large, barely feasible dispatch
            return None
        return run.clearing if run.ending == "converged" else None
