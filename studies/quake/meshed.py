"""The undamaged network under meshed operation: its dispatch, its model, and the check of one."""

from dataclasses import replace
from types import MappingProxyType

import numpy as np

from ...instances.quake.system import System
from ...models.solver import find_solver
from ...models.supply.least_shedding import LeastShedding
from ...models.supply.meshed import MeshedGrid
from ..checking.claim import Claim
from ..core.methods import Choice
from ..core.options import Options
from ..core.result import Answer
from ..experiments.study_model import Judged, StudyModel, values_of
from .report.intact import dispatch_verdict
from .subproblems.dispatcher import Dispatched, Dispatcher

FORMULATION = "angle"


def dispatch_intact(
    system: System, choice: Choice, options: Options, warnings: list[str], blank: Answer
) -> Answer:
    dispatcher = Dispatcher(system, options.find_subproblem_solver(), choice.is_named("hybrid"))
    found = dispatcher(dispatcher.grid.intact, options.deadline)
    if not found.is_solved[0]:
        return replace(blank, message="No dispatch was found (time limit).")
    if found.opens_shifters[0]:
        warnings.append(about_shifters("the undamaged network"))
    answer = blank.with_verdict(dispatch_verdict(system, found.states, found.dispatches))
    return replace(_bounded(answer, found), evaluations=1)


def about_shifters(where: str) -> str:
    return (
        f"in {where}, phase shifts or angle limits overload a line whatever is shed, so the "
        "branches that force a flow are opened"
    )


def _bounded(answer: Answer, found: Dispatched) -> Answer:
    return replace(answer, bound=float(min(found.bound[0], found.loss[0])))


def recheck_dispatch(system: System, claim: Claim, blank: Answer) -> Answer:
    """Checks the stated outputs and shedding by a power flow, and proves the bound again."""
    dispatcher = Dispatcher(system, find_solver())
    grid, sites = dispatcher.grid, np.array([site.number for site in system.sites])
    best = dispatcher(grid.intact, None)
    stated = best.dispatches
    if is_stated := claim.has("sources"):
        links = np.arange(len(grid.links.bus)) + 1
        shed_mw, output_mw, link_mw = (
            np.nan_to_num(claim.column(*where))[None]
            for where in (
                ("shed", "site", "shed_mw", sites),
                ("sources", "site", "output_mw", sites[grid.sources]),
                ("links", "link", "flow_mw", links),
            )
        )
        stated = replace(
            stated, served_mw=grid.load_mw - shed_mw, output_mw=output_mw, link_mw=link_mw
        )
        stated = replace(stated, angle=grid.angles(best.states[0], stated)[None])
    answer = blank.with_verdict(dispatch_verdict(system, best.states, stated))
    figures = "load_mw", "shed_mw", "intact_loss_mw", "added_loss_mw", "open_branches"
    claim.compare(answer.solution, *figures)
    compare = claim.compare if is_stated else claim.confirm
    compare(answer.solution, flows="branch", shed="site", sources="site", links="link")
    return _bounded(answer, best)


class MeshedModel(StudyModel):
    """The least-shedding LP of the undamaged network, for experiments."""

    formulations = (FORMULATION,)
    settings = MappingProxyType({"intact": True})

    def __init__(self, system: System, blank: Answer) -> None:
        self._system, self._written, self.blank = system, LeastShedding(MeshedGrid(system)), blank
        self.model, sites = self._written.model, system.sites
        sources = [sites[at] for at in self._written.grid.sources]
        self.decisions = [
            {"kind": kind, "site": site.number, "variable": variable}
            for kind, own in (("shed", sites), ("output", sources))
            for site, variable in zip(own, self.model.component(kind).values(), strict=True)
            if kind == "output" or site.load_mw
        ]

    def judge(self, deadline: float | None) -> Judged:
        model, intact = self.model, self._written.grid.intact
        variables = model.shed, model.output, model.link_output, model.angle
        dispatch = self._written.dispatch(*(np.nan_to_num(values_of(each)) for each in variables))
        verdict = dispatch_verdict(self._system, intact, dispatch)
        return Judged(True, lambda: self.blank.with_verdict(verdict))
