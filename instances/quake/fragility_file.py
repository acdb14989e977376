"""Reads the fragility curve of each component and of each whole substation."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import InputError, raise_if_any, suggest
from ..files.schema import Buses, Lowercase, Name, Positive, Schema
from ..files.study_file import StudyFile
from .fragility import ANY_KIND, Curve, Fixed, Fragility, Insulator, Lognormal
from .hazus import CurveTable
from .layouts import Kind
from .site_file import Share
from .system import System

_PAPER = "insulator"


class FragilityRow(Schema):
    kind: Annotated[Literal[Kind, "equipment", "substation"], Lowercase]
    sites: Buses | None = None
    component: Name | None = None
    probability: float | None = Field(default=None, ge=0, le=1)
    median_g: float | None = Field(default=None, gt=0, le=50)
    beta: Positive | None = None
    curve: Name | None = None
    limit_state: int | None = Field(default=None, ge=1)
    lost_share: Share = 1

    @model_validator(mode="after")
    def _gives_one_curve(self) -> Self:
        keys = "probability", "median_g", "beta", "curve", "limit_state"
        given = tuple(key for key in keys if getattr(self, key) is not None)
        named = keys[3:4] if self.curve == _PAPER else keys[3:]
        if given not in (keys[:1], keys[1:3], named):
            raise ValueError(
                f"give one of: probability; median_g and beta; curve and limit_state; or "
                f"curve = '{_PAPER}'"
            )
        if self.kind != "substation" and self.lost_share != 1:
            raise ValueError("only a whole substation has a lost_share")
        if self.kind == "substation" and self.component:
            raise ValueError("a whole substation is no component")
        return self


def read_fragility(study: StudyFile, system: System) -> Fragility:
    table = _curve_table(study)
    layouts = {site.number: each for site, each in zip(system.sites, system.layouts, strict=True)}
    by_kind: dict[Any, Curve] = {}
    by_name: dict[Any, Curve] = {}
    states: dict[int | None, dict[float, Curve]] = {}
    problems = []
    for place, row in study.table("fragility", FragilityRow).located():
        curve = _curve(place, row, table)
        for site in (None,) if row.sites is None else dict.fromkeys(row.sites):
            if site is not None and not layouts.get(site):
                cause = "has no equipment" if site in layouts else "does not exist"
                problems.append(f"{place}: site {site} {cause}")
                continue
            rules: dict[Any, Curve] = by_kind
            key: Any = site, row.kind
            if row.kind == "substation":
                rules, key = states.setdefault(site, {}), row.lost_share
            elif row.component:
                rules, key = by_name, (site, row.component)
                among = layouts.values() if site is None else [layouts[site]]
                names = {c.name for each in among for c in each if row.kind in (c.kind, ANY_KIND)}
                if row.component not in names:
                    hint = suggest(row.component, sorted(names))
                    problems.append(f"{place}: there is no {row.kind} '{row.component}'{hint}")
            if key in rules:
                problems.append(f"{place}: an earlier row gives this {row.kind} a curve already")
            rules[key] = curve
    raise_if_any(problems)
    return Fragility(by_kind, by_name, states)


def _curve_table(study: StudyFile) -> CurveTable | None:
    return CurveTable(*study.sheet_named("curves")) if study.keys.get("curves") else None


def _curve(place: str, row: FragilityRow, table: CurveTable | None) -> Curve:
    if row.probability is not None:
        return Fixed(row.probability)
    if row.median_g and row.beta:
        return Lognormal(row.median_g, row.beta)
    if not (row.curve and row.limit_state):
        return Insulator()
    if table is None:
        raise InputError(f"{place}: name the file that holds '{row.curve}' under the key 'curves'")
    return table.curve(row.curve, row.limit_state, place)
