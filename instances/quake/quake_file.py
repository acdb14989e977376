"""Reads a seismic study."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, TypeAdapter, ValidationError

from ..errors import InputError
from ..files.limits import MAX_KEPT_TRIALS, MAX_TRIALS, CostlyPopulation, limit_genes
from ..files.schema import NonNegative, Positive, Schema, StudyKeys
from ..files.study_file import StudyFile
from ..network.network_file import learn_names
from .fragility import Fixed, Fragility, Part
from .fragility_file import read_fragility
from .hazard import Hazard, HazardKeys, read_hazard
from .layout_file import with_drawn_layouts
from .measure_file import (
    FIGURE_19,
    PLACEHOLDER_FACTOR,
    MeasureRow,
    RetrofitRow,
    placeholder_retrofits,
    read_measures,
)
from .site_file import SystemKeys, read_system
from .system import Measure, System

_OF_TRIALS = ("trials", "precision", "precision_mw", "compare", "rank", "budget", "keep_trials")
_OF_SWITCHING = ("hga", "ablation_seeds", "bound_share", "trial_nodes", "trial_evaluations")


class HgaKeys(Schema):
    population: CostlyPopulation = Field(default=10, ge=2)
    generations: int | None = Field(default=None, ge=0)
    crossover_rate: float = Field(default=0.3, ge=0, le=1)
    mutation_rate: float = Field(default=0.1, ge=0, le=1)


def _what_to_keep(value: Any) -> bool | str:
    if isinstance(value, str) and value.strip().lower() == "damage":
        return "damage"
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValidationError:
        raise ValueError("give true, false or 'damage'") from None


class QuakeKeys(StudyKeys, SystemKeys, HazardKeys):
    study: Literal["quake"] = "quake"
    coordinates: Any = None
    components: Any = None
    fragility: Any = None
    curves: Path | None = None
    intact: bool = False
    ablations: bool = False
    ablation_seeds: int = Field(default=10, ge=2, le=100_000)
    bound_share: float = Field(default=0.25, ge=0, lt=1)
    hga: HgaKeys = HgaKeys()
    trials: int | None = Field(default=None, ge=1, le=MAX_TRIALS)
    precision: float | None = Field(default=None, gt=0, lt=1)
    precision_mw: Positive | None = None
    confidence: float = Field(default=0.95, ge=0.5, lt=1)
    trial_nodes: int | None = Field(default=None, ge=0)
    trial_evaluations: int = Field(default=200, ge=1)
    keep_trials: Annotated[bool | Literal["damage"], PlainValidator(_what_to_keep)] = False
    rank: bool = False
    compare: bool | None = None
    countermeasures: Any = None
    retrofits: Any = None
    budget: NonNegative | None = None
    retrofit_method: Literal["ga", "nsga2"] = "ga"
    retrofit_trials: int = Field(default=2000, ge=1, le=1_000_000)


@dataclass(frozen=True)
class Threat:
    hazard: Hazard
    fragility: Fragility


@dataclass(frozen=True)
class QuakeCase:
    """A seismic study. `threat` is None if the network is studied intact."""

    system: System
    rules: QuakeKeys
    threat: Threat | None = None
    countermeasures: tuple[Measure, ...] = ()
    retrofits: tuple[Measure, ...] = ()


def read_quake_case(study: StudyFile, needs_threat: bool = True) -> QuakeCase:
    study.require_study("quake")
    learn_names(study)
    with study.gathering():
        return _read(study, needs_threat)


def read_quake_system(study: StudyFile) -> System:
    """Reads only the study's sites and lines."""
    study.require_study("quake")
    learn_names(study)
    with study.gathering():
        return read_system(study, study.settings(QuakeKeys))[0]


def require_endable_trials(trials: int, keys: QuakeKeys, time_limit: float | None) -> None:
    """Rejects a `max_evaluations` above the trial limit, if nothing else would end the run."""
    most = MAX_KEPT_TRIALS if keys.keep_trials else MAX_TRIALS
    if trials > most and not (time_limit or keys.precision or keys.precision_mw):
        raise InputError(
            f"max_evaluations is {trials}; as a count of trials, the limit is {most:,}"
        )


def _read(study: StudyFile, needs_threat: bool) -> QuakeCase:
    keys = study.settings(QuakeKeys)
    system, rows = read_system(study, keys)
    if keys.operation == "meshed":
        _review_meshed(study, keys)
    limit_genes(study, "hga.population", keys.hga.population, len(system.sites), "sites")
    if keys.intact or keys.ablations or not needs_threat:
        for key in (*HazardKeys.keys(), *_OF_TRIALS):
            if study.is_overridden(key):
                study.warnings.append(f"{study.place(key)}: an intact network ignores '{key}'")
        return QuakeCase(system, keys)
    if keys.keep_trials and (keys.trials or 0) > MAX_KEPT_TRIALS:
        raise InputError(
            f"{study.place('trials')}: trials = {keys.trials}: with keep_trials, the limit is "
            f"{MAX_KEPT_TRIALS:,}"
        )
    system = with_drawn_layouts(study, system)
    fragility = read_fragility(study, system)
    parts = list(fragility.parts(system))
    hazard = read_hazard(study, keys, system, rows, _depends_on_shaking(system, parts))
    measures = read_measures(study, "countermeasures", MeasureRow, system, parts)
    if keys.compare is not None:
        measures = (measures or FIGURE_19) if keys.compare else ()
    retrofits = _retrofits(study, keys, system, parts)
    return QuakeCase(system, keys, Threat(hazard, fragility), measures, retrofits)


def _review_meshed(study: StudyFile, keys: QuakeKeys) -> None:
    if keys.ablations:
        raise InputError(
            f"{study.place('ablations')}: the ablations search for a radial switching, and "
            'operation is "meshed"'
        )
    study.warnings += [
        f'{study.place(key)}: {key} has no effect with operation = "meshed"'
        for key in _OF_SWITCHING
        if key in keys.model_fields_set
    ]


def _depends_on_shaking(system: System, parts: list[Part]) -> list[bool]:
    shaken = {at for p in parts if not isinstance(p.curve, Fixed) for at in (p.site, p.far_site)}
    return [at in shaken for at in range(len(system.sites))]


def _retrofits(
    study: StudyFile, keys: QuakeKeys, system: System, parts: list[Part]
) -> tuple[Measure, ...]:
    retrofits = read_measures(study, "retrofits", RetrofitRow, system, parts)
    if keys.budget is None:
        if retrofits:
            study.warnings.append(f"{study.label}: with no 'budget', the retrofits are left out")
        return ()
    if not retrofits:
        retrofits = placeholder_retrofits(system, parts)
        others = any(each.safety_factor == 1 for each in retrofits)
        which = "substation, and each line or plant with a curve," if others else "substation"
        study.warnings.append(
            f"{study.label}: there is no table 'retrofits', so each {which} may have its safety "
            f"factor raised {PLACEHOLDER_FACTOR} times, at a placeholder cost of 1"
        )
    if not (affordable := tuple(each for each in retrofits if (each.cost or 0) <= keys.budget)):
        raise InputError(f"{study.place('budget')}: a budget of {keys.budget:g} buys no retrofit")
    return affordable
