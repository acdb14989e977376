"""Reads the settings and scenarios of the three-objective planning problem (section 4.2)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..files.schema import Schema, Series
from ..files.study_file import StudyFile
from .planning import PlanningCase
from .planning_file import read_plan_keys, read_scenario
from .rules import FrontRules


class ScenarioRow(Schema):
    """A scenario. Each key that it gives replaces the study's own."""

    name: str | None = None
    load_scale: Series | None = None
    generation_scale: Series | None = None
    areas: Any = None
    generator_limits: Any = None
    wind_farms: Any = None


@dataclass(frozen=True)
class FrontCase:
    """The three-objective problem. The first of its `scenarios` is the study itself, `base`."""

    rules: FrontRules
    scenarios: list[tuple[str, PlanningCase]]
    max_shedding_mw: Floats | None

    @property
    def base(self) -> PlanningCase:
        return self.scenarios[0][1]


def read_front_case(study: StudyFile, case: PlanningCase) -> FrontCase:
    rules, scenarios = read_plan_keys(study).front, [("base", case)]
    for number, (place, row) in enumerate(study.table("scenarios", ScenarioRow).located(), 1):
        changed = {key: getattr(row, key) for key in row.model_fields_set - {"name"}}
        varied = study.varied(changed, place, like="scenarios")
        scenarios.append((row.name or str(number), read_scenario(varied, case)))
    limit, stages = rules.max_shedding_mw, case.rules.stages
    if limit and len(limit) not in (1, stages):
        raise InputError(
            f"{study.place('front')}: front.max_shedding_mw has {len(limit)} values, "
            f"but stages is {stages}"
        )
    return FrontCase(rules, scenarios, np.resize(np.array(limit), stages) if limit else None)
