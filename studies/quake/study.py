"""Runs a seismic study."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...decomposition.contract import TWO_OBJECTIVES
from ...instances.errors import list_some
from ...instances.files.limits import require_time_to_breed
from ...instances.files.study_file import StudyFile
from ...instances.quake.quake_file import read_quake_case
from ...instances.quake.system import System
from ...models.feeder.radiality import RADIALITY
from ...models.supply.grid import SupplyGrid
from ..core.options import Options
from ..core.result import Answer, resolution_of
from ..experiments.study_model import StudyModel
from .intact import IntactModel, intact_problem, solve_intact
from .methods import HGA, METHODS, with_keys

_GENERATIONS_IN_A_TRIAL = 20


def solve(file: StudyFile, options: Options) -> Answer:
    RADIALITY.require(formulation := options.formulation or "parent-arcs")
    case = read_quake_case(file)
    keys, has_retrofits = case.rules.hga, case.threat is not None and bool(case.retrofits)
    if case.threat is not None and keys.generations is None:
        keys = keys.model_copy(update={"generations": _GENERATIONS_IN_A_TRIAL})
    choice = METHODS.choose(options, keys, offers=[TWO_OBJECTIVES] if has_retrofits else [])
    if (isinstance(own := choice.algorithm, HGA) and own.exchanges) or case.rules.ablations:
        population = own.population if isinstance(own, HGA) else keys.population
        require_time_to_breed("hga.population", population, options.time_limit)
    file.warnings += _short_already(case.system, file)
    answer = replace(blank_answer(choice.name, formulation, case.system), params=own.params)
    choice = replace(choice, algorithm=with_keys(own, keys))
    if case.threat is not None:
        from .risk import solve_risk

        return solve_risk(case, case.threat, choice, options, file.warnings, answer)
    if case.rules.ablations:
        from .ablations import solve_ablations

        return solve_ablations(case, choice, options, file.warnings, answer)
    return solve_intact(case, choice, options, file.warnings, answer)


def formulate(file: StudyFile, formulation: str | None) -> StudyModel:
    system = read_quake_case(file, needs_threat=False).system
    blank = blank_answer("", formulation or "parent-arcs", system)
    return IntactModel(intact_problem(system, is_plain=True), blank, RADIALITY)


def blank_answer(method: str, formulation: str, system: System) -> Answer:
    resolution = resolution_of(np.array([site.priority * site.load_mw for site in system.sites]))
    return Answer(method, formulation, unit_of(system), {}, resolution=resolution)


def unit_of(system: System) -> str:
    return "weighted MW" if any(site.priority != 1 for site in system.sites) else "MW"


def _short_already(system: System, file: StudyFile) -> Iterator[str]:
    """What loses load before any earthquake is often a slip, or a placeholder in a case file."""
    grid, label = SupplyGrid(system), file.label
    is_dark = ~grid.graph.reached(grid.intact.capacity_mw[0] > 0)[:-1] & (grid.load_mw > 0)
    if dark := [system.sites[at].number for at in is_dark.nonzero()[0]]:
        yield f"{label}: no line leads from a source to site {list_some(map(file.bus_key, dark))}"
    if (source_mw := sum(site.source_mw for site in system.sites)) < grid.total_mw * (1 - 1e-9):
        yield (
            f"{label}: the sources have {source_mw:g} MW for {grid.total_mw:g} MW of load; "
            "'source_mw' in the table 'sites' sets another capacity"
        )
