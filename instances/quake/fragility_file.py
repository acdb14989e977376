"""Reads the fragility curve of each component, substation, line, plant and generator."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..errors import list_some, raise_if_any, suggest
from ..files.schema import Branches, Buses, Generators, Lowercase, Name, Positive, Schema
from ..files.study_file import StudyFile
from .fragility import ANY_KIND, Curve, Fixed, Fragility, Insulator, Lognormal, Scope
from .hazus import CurveTable, named_curve
from .layouts import Kind
from .site_file import Share
from .system import System

_PAPER = "insulator"
# Each kind of whole element, with the columns that can narrow it.
_WHOLE = {
    "substation": ("sites",),
    "line": ("branches",),
    "plant": ("sites",),
    "generator": ("sites", "generators"),
}


class FragilityRow(Schema):
    kind: Annotated[
        Literal["line", "plant", "generator", Kind, "equipment", "substation"], Lowercase
    ]
    sites: Buses | None = None
    branches: Branches | None = None
    generators: Generators | None = None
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
        if self.kind not in _WHOLE and self.lost_share != 1:
            raise ValueError("only a whole substation, line, plant or generator has a lost_share")
        if self.kind in _WHOLE and self.component:
            raise ValueError(f"a whole {self.kind} is no component")
        return self

    @model_validator(mode="after")
    def _is_narrowed_once(self) -> Self:
        allowed = _WHOLE.get(self.kind, ("sites",))
        keys = "sites", "branches", "generators"
        given = [key for key in keys if getattr(self, key) is not None]
        if given[1:] or set(given) - set(allowed):
            raise ValueError(
                f"kind = '{self.kind}' is narrowed by {' or '.join(allowed)}, and not by "
                f"{' and '.join(given)}"
            )
        return self


def read_fragility(study: StudyFile, system: System) -> Fragility:
    table = _curve_table(study)
    layouts = {site.number: each for site, each in zip(system.sites, system.layouts, strict=True)}
    by_kind: dict[tuple[int | None, str], Curve] = {}
    by_name: dict[tuple[int | None, str], Curve] = {}
    states: dict[Scope, dict[float, Curve]] = {}
    problems: list[str] = []
    elements = _Elements(system)
    for place, row in study.table("fragility", FragilityRow).located():
        curve = _curve(place, row, table)
        for scope in _scopes(row):
            if cause := elements.lack(scope):
                problems.append(f"{place}: {cause}")
                continue
            rules: dict[Any, Curve] = by_kind
            key: Any = scope.site, row.kind
            if row.kind in _WHOLE:
                rules, key = states.setdefault(scope, {}), row.lost_share
            elif row.component:
                rules, key = by_name, (scope.site, row.component)
                among = layouts.values() if scope.site is None else [layouts[scope.site]]
                names = {c.name for each in among for c in each if row.kind in (c.kind, ANY_KIND)}
                if row.component not in names:
                    hint = suggest(row.component, sorted(names))
                    problems.append(f"{place}: there is no {row.kind} '{row.component}'{hint}")
            if key in rules:
                problems.append(f"{place}: an earlier row gives this {row.kind} a curve already")
            rules[key] = curve
    raise_if_any(problems)
    fragility = Fragility(by_kind, by_name, states)
    raise_if_any(list(_unlimited(study, system, fragility)))
    return fragility


def _scopes(row: FragilityRow) -> list[Scope]:
    if row.sites is not None:
        return [Scope(row.kind, site) for site in dict.fromkeys(row.sites)]
    if (numbers := row.generators if row.branches is None else row.branches) is not None:
        return [Scope(row.kind, row=number - 1) for number in dict.fromkeys(numbers)]
    return [Scope(row.kind)]


class _Elements:
    """The sites, lines and generators that a row can name."""

    def __init__(self, system: System) -> None:
        self._sites = {site.number: at for at, site in enumerate(system.sites)}
        self._lines = {line.row for line in system.lines}
        self._generators = {each.row for site in system.sites for each in site.generators}
        self._system = system

    def lack(self, scope: Scope) -> str | None:
        """Returns why the system has nothing in this scope, or None if it has."""
        kind, site, row = scope
        if row is not None and kind == "line":
            return None if row in self._lines else f"branch {row + 1} is no line of the study"
        if row is not None and self._generators == {None}:
            return "only a 'network' has rows of generators; name their 'sites'"
        if row is not None:
            return None if row in self._generators else f"generator {row + 1} is no source"
        if site is None:
            return None
        if (at := self._sites.get(site)) is None:
            return f"site {site} does not exist"
        if kind in ("plant", "generator"):
            return None if self._system.sites[at].generators else f"site {site} has no generator"
        return None if self._system.layouts[at] else f"site {site} has no equipment"


def _unlimited(study: StudyFile, system: System, fragility: Fragility) -> Iterator[str]:
    """Yields an error for each site at which the loss of a unit would leave no share of its source.

    Beside an unlimited unit, the others have a share of 0.
    """
    for site in system.sites:
        if any(not each.share for each in site.generators) and (
            unlimited := [
                each.name
                for each in site.generators
                if each.share and fragility.of_element("generator", site.number, each.row)
            ]
        ):
            yield (
                f"{study.place('fragility')}: {list_some(unlimited)} can fail, has no limit, and "
                f"shares site {study.bus_key(site.number)} with other generators; give it a "
                "max_mw in the table 'generators'"
            )


def _curve_table(study: StudyFile) -> CurveTable | None:
    return CurveTable(*study.sheet_named("curves")) if study.keys.get("curves") else None


def _curve(place: str, row: FragilityRow, table: CurveTable | None) -> Curve:
    if row.probability is not None:
        return Fixed(row.probability)
    if row.median_g and row.beta:
        return Lognormal(row.median_g, row.beta)
    if not (row.curve and row.limit_state):
        return Insulator()
    return named_curve(row.curve, row.limit_state, table, place)
