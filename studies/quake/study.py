"""Runs a seismic study."""

from ...instances.errors import list_some
from ...instances.seismic.quake_file import read_quake_case
from ...instances.seismic.system import System
from ...instances.study_file import StudyFile
from ...models.radiality import RADIALITY
from ...models.supply.grid import SupplyGrid
from ..options import Options
from ..result import Answer
from .intact import IntactRun
from .methods import METHODS


def solve(file: StudyFile, options: Options) -> Answer:
    method, formulation = options.method or "hybrid", options.formulation or "parent-arcs"
    METHODS.require(method, "hybrid", "exact")
    RADIALITY.require(formulation)
    case = read_quake_case(file)
    file.warnings += _out_of_reach(case.system, file.label)
    is_weighted = any(site.priority != 1 for site in case.system.sites)
    answer = Answer(method, formulation, "weighted MW" if is_weighted else "MW", {})
    if case.threat is not None:
        from .risk import solve_risk

        return solve_risk(case, case.threat, options, file.warnings, answer)
    if case.rules.ablations:
        from .ablations import solve_ablations

        return solve_ablations(case, options, file.warnings, answer)
    return IntactRun(case, options, file.warnings, answer).solve()


def _out_of_reach(system: System, label: str) -> list[str]:
    grid = SupplyGrid(system)
    is_reached = grid.graph.reached(grid.intact.capacity_mw[0] > 0)
    dark = [
        s.number for s, lit in zip(system.sites, is_reached, strict=False) if s.load_mw > 0 >= lit
    ]
    return [f"{label}: no line leads from a source to site {list_some(dark)}"] if dark else []
