"""Runs a seismic study."""

from collections.abc import Iterator

import numpy as np

from ...instances.errors import list_some
from ...instances.seismic.quake_file import read_quake_case
from ...instances.seismic.system import System
from ...instances.study_file import StudyFile
from ...models.radiality import RADIALITY
from ...models.supply.grid import SupplyGrid
from ..options import Options
from ..result import Answer, resolution_of
from .intact import IntactRun
from .methods import METHODS


def solve(file: StudyFile, options: Options) -> Answer:
    method, formulation = options.method or "hybrid", options.formulation or "parent-arcs"
    METHODS.require(method, "hybrid", "exact")
    RADIALITY.require(formulation)
    case = read_quake_case(file)
    if method in ("hga", "bem-rs-ir") or case.rules.ablations:
        options.require_time_to_breed("hga.population", case.rules.hga.population)
    file.warnings += _short_already(case.system, file.label)
    answer = blank_answer(method, formulation, case.system)
    if case.threat is not None:
        from .risk import solve_risk

        return solve_risk(case, case.threat, options, file.warnings, answer)
    if case.rules.ablations:
        from .ablations import solve_ablations

        return solve_ablations(case, options, file.warnings, answer)
    return IntactRun(case, options, file.warnings, answer).solve()


def blank_answer(method: str, formulation: str, system: System) -> Answer:
    resolution = resolution_of(np.array([site.priority * site.load_mw for site in system.sites]))
    return Answer(method, formulation, unit_of(system), {}, resolution=resolution)


def unit_of(system: System) -> str:
    return "weighted MW" if any(site.priority != 1 for site in system.sites) else "MW"


def _short_already(system: System, label: str) -> Iterator[str]:
    """What loses load before any earthquake is often a slip, or a placeholder in a case file."""
    grid = SupplyGrid(system)
    is_dark = ~grid.graph.reached(grid.intact.capacity_mw[0] > 0)[:-1] & (grid.load_mw > 0)
    if dark := [system.sites[at].number for at in is_dark.nonzero()[0]]:
        yield f"{label}: no line leads from a source to site {list_some(dark)}"
    if (source_mw := sum(site.source_mw for site in system.sites)) < grid.total_mw * (1 - 1e-9):
        yield (
            f"{label}: the sources have {source_mw:g} MW for {grid.total_mw:g} MW of load; "
            "'source_mw' in the table 'sites' sets another capacity"
        )
