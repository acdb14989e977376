"""Step 2 alone: the best switching of the undamaged network."""

from dataclasses import replace
from types import MappingProxyType

import numpy as np

from ...instances.quake.quake_file import QuakeCase
from ...instances.quake.system import System
from ...models.supply.grid import SupplyGrid
from ...models.supply.screen import Screen
from ..core.driver import Driver
from ..core.methods import Choice
from ..core.options import Options
from ..core.result import Answer
from ..experiments.study_model import Judged, ProblemModel, values_of
from .master import ForestModel
from .problem import SwitchingProblem
from .report.intact import verdict_on

_DEFAULT_SECONDS = 60
# For one state alone they are slower than the annealing.
_BRANCHINGS = 12


def intact_problem(system: System, is_plain: bool = False) -> SwitchingProblem:
    """With `is_plain`, for the MILP alone, it takes no bound or forest from a maximum flow."""
    screen = Screen(grid := SupplyGrid(system), _BRANCHINGS)
    problem, merits = (
        SwitchingProblem(screen.flows, grid.intact, 0, system),
        [*grid.intact.capacity_mw],
    )
    if not is_plain:
        screened = screen(grid.intact)
        problem.bound, merits = float(screened.bound[0]), [screened.closed[0], *merits]
    problem.starts = [
        problem.switching(grid.spanning(problem.capacity_mw, each)) for each in merits
    ]
    problem.tries_zero = not is_plain
    return problem


def solve_intact(
    case: QuakeCase, choice: Choice, options: Options, warnings: list[str], blank: Answer
) -> Answer:
    problem = intact_problem(case.system, choice.runs_to_proof)
    # An evaluation takes less time than sending it to a worker does.
    driver = Driver(replace(options.with_workers(1), scheduler=None), warnings, blank.formulation)
    budget = driver.budget(None if choice.runs_to_proof else _DEFAULT_SECONDS, 1.0, patience=0)
    outcome = driver.run(problem, choice.algorithm, budget, case.rules.bound_share)
    outcome.proof.record_bound(problem.bound, budget)
    return driver.answer(problem, outcome, blank)[0]


class IntactModel(ProblemModel):
    """The answer has the MILP's own flows, since a user may have constrained those too."""

    settings = MappingProxyType({"intact": True})
    problem: SwitchingProblem
    master: ForestModel

    def judge(self, deadline: float | None) -> Judged:
        grid, arcs, model = self.problem.grid, self.master.written.arcs, self.model
        is_feeding, closed = values_of(model.feeds) > 0.5, np.zeros(grid.links, dtype=bool)
        closed[arcs.link[is_feeding]] = True
        closed &= self.problem.is_live
        closed &= grid.graph.reached(closed)[grid.graph.start]
        along = np.where(arcs.tail == grid.graph.start[arcs.link], 1, -1) * values_of(model.flow)
        flow_mw = np.bincount(arcs.link, along * is_feeding, grid.links).astype(float) * closed
        served_mw = np.clip(grid.load_mw - values_of(model.shed), 0, grid.load_mw)
        model.total.set_value(float(grid.priority @ (grid.load_mw - served_mw)))
        assert self.problem.system is not None
        verdict = verdict_on(self.problem.system, grid, closed, flow_mw, served_mw)
        return Judged(True, lambda: self.blank.with_verdict(verdict))
