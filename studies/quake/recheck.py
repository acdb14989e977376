"""Checks a stated answer for the undamaged network, or runs the trials of a stated risk again."""

from dataclasses import replace

import numpy as np

from ...instances.errors import InputError
from ...instances.files.study_file import StudyFile
from ...instances.quake.quake_file import read_quake_system
from ...instances.quake.system import System
from ...models.supply.grid import SupplyGrid
from ...models.supply.max_flow import MaxFlow
from ..checking.claim import Claim, agrees, int_if_whole
from ..core.options import Options
from ..core.result import Answer
from .meshed import FORMULATION, recheck_dispatch
from .report.intact import verdict_on
from .study import blank_answer, solve

_OF_THE_DAMAGE = (
    "load_mw", "components", "confidence", "lost_inside_substations_mw", "trials_with_damage",
)  # fmt: skip
_OF_THE_SWITCHING = (
    "expected_loss_mw", "intact_loss_mw", "added_loss_mw", "interval_mw", "chance_of_loss",
    "worst_loss_mw",
)  # fmt: skip
_OF_A_SEARCH = "precision", "precision_mw", "budget", "retrofits", "countermeasures", "rank"


def recheck(file: StudyFile, claim: Claim) -> Answer:
    claim.require("open_branches", "trials")
    if not claim.has("open_branches"):
        return _risk(file, claim)
    if (system := read_quake_system(file)).electrical:
        return recheck_dispatch(system, claim, blank_answer("check", FORMULATION, system))
    return _forest(system, claim)


def _forest(system: System, claim: Claim) -> Answer:
    """Checks a switching of the intact network, under its stated flows or else a maximum flow."""
    grid, rows = SupplyGrid(system), [line.row + 1 for line in system.lines]
    open_rows = claim.branches(claim.solution["open_branches"], max(rows, default=0))
    closed = grid.is_infeed.copy()
    closed[: grid.lines] = ~np.isin(rows, open_rows)
    flows = MaxFlow(grid).serve(grid.intact, closed[None])
    flow_mw, served_mw = flows.flow_mw[0], flows.served_mw[0]
    if claim.has("flows") and claim.has("shed"):
        sites = [site.number for site in system.sites]
        flow_mw[: grid.lines] = np.nan_to_num(claim.column("flows", "branch", "flow_mw", rows))
        served_mw = grid.load_mw - np.nan_to_num(claim.column("shed", "site", "shed_mw", sites))
        start, end = grid.graph.start[: grid.lines], grid.graph.end[: grid.lines]
        output_mw = served_mw.copy()
        np.add.at(output_mw, start, flow_mw[: grid.lines])
        np.subtract.at(output_mw, end, flow_mw[: grid.lines])
        flow_mw[grid.lines :] = output_mw[grid.sources]
    verdict = verdict_on(system, grid, closed, flow_mw, served_mw)
    answer = blank_answer("check", "parent-arcs", system).with_verdict(verdict)
    claim.compare(answer.solution, "load_mw", "shed_mw", "intact_loss_mw", "added_loss_mw")
    # A typed answer may list idle lines, or give flows that are not the checker's input.
    compare = claim.confirm if claim.is_typed else claim.compare
    compare(answer.solution, flows="branch", shed="site", sources="site")
    return answer


def _risk(file: StudyFile, claim: Claim) -> Answer:
    """Runs the same trials again, from the seed. Each switching is found and checked anew."""
    trials, seed = map(int_if_whole, (claim.solution["trials"], claim.content.get("seed", 0)))
    if type(trials) is not int or type(seed) is not int or trials < 1 or seed < 0:
        raise InputError(f"{claim.label}: 'trials' and 'seed' must be whole numbers")
    file.keys = {key: each for key, each in file.keys.items() if key not in _OF_A_SEARCH}
    file.keys |= {"trials": trials, "compare": False, "intact": False, "ablations": False}
    answer = replace(solve(file, Options(seed=seed)), method="check")
    assert answer.objective is not None
    assert answer.bound is not None
    objective = claim.figure("objective")
    claim.header.take("seed")
    claim.compare(answer.solution, *_OF_THE_DAMAGE)
    if answer.is_closed and claim.solution.get("trials_proven", trials) == trials:
        claim.compare(answer.solution, *_OF_THE_SWITCHING, quantiles="quantile", sites="site")
        claim.header.at("objective").hold("the objective", answer.objective)
    elif objective is not None and objective < answer.bound and not agrees(objective, answer.bound):
        # A search that is not proven may end anywhere above the bound.
        claim.misstatements.append(
            f"the objective of {objective:.10g} is below {answer.bound:.10g}, which is proven"
        )
    return answer
