"""Reads a restoration study: the feeder, its faults, and what to minimise."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ..errors import InputError, raise_if_any
from ..files.limits import CostlyPopulation, Population, limit_genes
from ..files.schema import Branches, Buses, Schema, StudyKeys, as_list
from ..files.study_file import StudyFile
from ..network.network_file import learn_names
from ..network.notes import Data
from .bus_feeder import BusFeederKeys, read_bus_feeder
from .feeder import Feeder
from .section_file import SectionKeys, read_sections

Criterion = Literal["unserved", "operations", "losses"]
CRITERIA: tuple[Criterion, ...] = ("unserved", "operations", "losses")


Order = Annotated[tuple[Criterion, ...], BeforeValidator(as_list), Field(min_length=1)]
Weight = Annotated[float, Field(ge=0, le=1e100)]


class Weights(Schema):
    """Objective weights. The defaults are Vanny and Aoki's, per feeder load unit and per watt."""

    unserved: Weight = 1
    operations: Weight = 0.003
    losses: Weight = 0.000333


class NigaRules(Schema):
    population: Population = Field(default=40, ge=3)
    generations: int = Field(default=100, ge=1)
    mutation_rate: float = Field(default=0.5, ge=0, le=1)


class RestoreRules(StudyKeys):
    study: Literal["restore"] = "restore"
    fault_branches: Branches = ()
    fault_buses: Buses = ()
    all_faults: bool = False
    objective: Literal["weighted", "order"] | None = None
    order: Order | None = None
    weights: Weights = Weights()
    manual_operations: int = Field(default=10, ge=1, le=10**12)
    niga: NigaRules = NigaRules()
    population: CostlyPopulation = Field(default=60, ge=4)
    bound_share: float = Field(default=0.2, ge=0, le=0.5)

    @model_validator(mode="after")
    def _agree(self) -> Self:
        if self.order and len(set(self.order)) < len(self.order):
            raise ValueError("order names a criterion twice")
        if self.order and "weights" in self.model_fields_set and not self.objective:
            raise ValueError("with both order and weights, objective must say which one counts")
        if self.all_faults and (self.fault_branches or self.fault_buses):
            raise ValueError("all_faults tries each fault alone, so no other can be named")
        return self


class _BusKeys(RestoreRules, BusFeederKeys):
    pass


class _SectionKeys(RestoreRules, SectionKeys):
    pass


@dataclass(frozen=True)
class Fault:
    """The faulted links and nodes, by index in the feeder."""

    links: tuple[int, ...] = ()
    nodes: tuple[int, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.links or self.nodes)


@dataclass(frozen=True)
class RestorationCase:
    feeder: Feeder
    fault: Fault
    rules: RestoreRules
    unstated_banks: tuple[int, ...] = ()
    """The banks whose capacity comes from a MATPOWER case, and so may be a placeholder."""


def read_restoration_case(study: StudyFile) -> RestorationCase:
    study.require_study("restore")
    with study.gathering():
        case = _read(study)
    rules, branches = case.rules, len(case.feeder.links.start)
    limit_genes(study, "population", rules.population, branches, "branches")
    limit_genes(study, "niga.population", rules.niga.population, branches, "branches")
    return case


def _read(study: StudyFile) -> RestorationCase:
    if "network" in study.keys:
        learn_names(study, Data.SWITCHES)
        keys = study.settings(_BusKeys)
        feeder, unstated = read_bus_feeder(study, keys)
        return RestorationCase(feeder, _fault(study, keys, feeder), keys, unstated)
    if "sections" not in study.keys:
        raise InputError(f"{study.label}: give 'network', or the tables banks, sections, branches")
    section_keys = study.settings(_SectionKeys)
    feeder = read_sections(study, section_keys)
    return RestorationCase(feeder, _fault(study, section_keys, feeder), section_keys)


def _fault(study: StudyFile, rules: RestoreRules, feeder: Feeder) -> Fault:
    numbers = feeder.nodes.number[: feeder.bus_count].tolist()
    position = {number: node for node, number in enumerate(numbers)}
    count, kind = feeder.links.branch_count, "bank or section" if feeder.has_sections else "bus"
    raise_if_any(
        [
            f"{study.label}: a fault on branch {row}, but the branches are rows 1 to {count}"
            for row in rules.fault_branches
            if not 1 <= row <= count
        ]
        + [
            f"{study.label}: a fault on {kind} {number}, which the network does not have"
            for number in rules.fault_buses
            if number not in position
        ]
    )
    return Fault(
        tuple(sorted({row - 1 for row in rules.fault_branches})),
        tuple(sorted({position[number] for number in rules.fault_buses})),
    )
