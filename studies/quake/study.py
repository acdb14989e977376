"""Runs a seismic study."""

from dataclasses import replace

import numpy as np

from ...decomposition.contract import TWO_OBJECTIVES
from ...instances.errors import InputError
from ...instances.files.limits import require_time_to_breed
from ...instances.files.study_file import StudyFile
from ...instances.quake.quake_file import read_quake_case
from ...instances.quake.system import System
from ...models.feeder.radiality import RADIALITY
from ..core.options import Options
from ..core.result import Answer, resolution_of
from ..experiments.study_model import StudyModel
from .intact import IntactModel, intact_problem, solve_intact
from .meshed import FORMULATION, MeshedModel, dispatch_intact
from .methods import HGA, METHODS, with_keys
from .report.intact_loss import about_intact_loss, about_sources

_GENERATIONS_IN_A_TRIAL = 20


def solve(file: StudyFile, options: Options) -> Answer:
    case = read_quake_case(file)
    formulation = _formulation(case.system, options.formulation)
    keys, has_retrofits = case.rules.hga, case.threat is not None and bool(case.retrofits)
    if case.threat is not None and keys.generations is None:
        keys = keys.model_copy(update={"generations": _GENERATIONS_IN_A_TRIAL})
    choice = METHODS.choose(options, keys, offers=[TWO_OBJECTIVES] if has_retrofits else [])
    is_lp = case.system.electrical is not None and not choice.algorithm.is_multi_objective
    if is_lp and (options.params or not choice.is_named("hybrid", "exact")):
        raise InputError(
            'with operation = "meshed" each state is an LP, which needs no search: the methods are '
            "hybrid and exact, without parameters, and nsga2 for the retrofits of a budget"
        )
    if (isinstance(own := choice.algorithm, HGA) and own.exchanges) or case.rules.ablations:
        population = own.population if isinstance(own, HGA) else keys.population
        require_time_to_breed("hga.population", population, options.time_limit)
    file.warnings += about_sources(case.system, file)
    answer = blank_answer(choice.name, formulation, case.system)
    answer = answer if is_lp else replace(answer, params=own.params)
    choice = replace(choice, algorithm=with_keys(own, keys))
    if case.threat is not None:
        from .risk import solve_risk

        return solve_risk(case, case.threat, choice, options, file.warnings, answer)
    if case.rules.ablations:
        from .ablations import solve_ablations

        return solve_ablations(case, choice, options, file.warnings, answer)
    if is_lp:
        answer = dispatch_intact(case.system, choice, options, file.warnings, answer)
    else:
        answer = solve_intact(case, choice, options, file.warnings, answer)
    if answer.objective is not None and (answer.bound or 0) > answer.resolution:
        loss_mw = answer.solution["shed_mw"]
        file.warnings.append(about_intact_loss(case.system, loss_mw, answer.is_closed))
    return answer


def formulate(file: StudyFile, formulation: str | None) -> StudyModel:
    system = read_quake_case(file, needs_threat=False).system
    blank = blank_answer("", _formulation(system, formulation), system)
    if system.electrical:
        return MeshedModel(system, blank)
    return IntactModel(intact_problem(system, is_plain=True), blank, RADIALITY)


def _formulation(system: System, name: str | None) -> str:
    if system.electrical is None:
        RADIALITY.require(name := name or "parent-arcs")
        return name
    if name not in (None, FORMULATION):
        raise InputError(
            f"with operation = \"meshed\" the formulation is {FORMULATION}, not '{name}'"
        )
    return FORMULATION


def blank_answer(method: str, formulation: str, system: System) -> Answer:
    resolution = resolution_of(np.array([site.priority * site.load_mw for site in system.sites]))
    return Answer(method, formulation, unit_of(system), {}, resolution=resolution)


def unit_of(system: System) -> str:
    return "weighted MW" if any(site.priority != 1 for site in system.sites) else "MW"
