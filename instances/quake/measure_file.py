"""Reads countermeasures to compare, and retrofits to choose from."""

from collections.abc import Iterator

from ..errors import list_some, raise_if_any
from ..files.schema import Branches, Buses, Name, NonNegative, Positive, Schema
from ..files.study_file import StudyFile
from .site_file import Count, SchemeName
from .system import Measure, System

AS_IT_STANDS = "as it stands"

FIGURE_19 = (
    Measure("safety factor 1.1", safety_factor=1.1),
    Measure("double bus", scheme="double-bus"),
    Measure("ratings doubled", rating_factor=2),
    Measure("ratings halved", rating_factor=0.5),
    Measure("one circuit", circuits=1),
    Measure("safety factor 1.1, one circuit", safety_factor=1.1, circuits=1),
)
PLACEHOLDER_FACTOR = 1.2


class MeasureRow(Schema):
    name: Name
    cost: NonNegative | None = None
    sites: Buses | None = None
    branches: Branches | None = None
    safety_factor: Positive = 1
    scheme: SchemeName | None = None
    rating_factor: Positive = 1
    circuits: Count | None = None


class RetrofitRow(MeasureRow):
    cost: Positive


def read_measures(
    study: StudyFile, key: str, schema: type[MeasureRow], system: System
) -> tuple[Measure, ...]:
    measures: dict[str, Measure] = {}
    problems = []
    for place, row in study.table(key, schema).located():
        if row.name in (*measures, AS_IT_STANDS):
            problems.append(f"{place}: the name '{row.name}' is taken")
        problems += [f"{place}: {fault}" for fault in _faults(row, system)]
        measures[row.name] = Measure(
            **row.model_dump(exclude={"sites", "branches"}),
            sites=None if row.sites is None else frozenset(row.sites),
            rows=None if row.branches is None else frozenset(n - 1 for n in row.branches),
        )
    raise_if_any(problems)
    return tuple(measures.values())


def placeholder_retrofits(system: System) -> tuple[Measure, ...]:
    return tuple(
        Measure(
            f"site {site.number}", 1, frozenset([site.number]), safety_factor=PLACEHOLDER_FACTOR
        )
        for site, layout in zip(system.sites, system.layouts, strict=True)
        if layout
    )


def _faults(row: MeasureRow, system: System) -> Iterator[str]:
    sites = {site.number: site for site in system.sites}
    if unknown := set(row.sites or ()) - sites.keys():
        yield f"there is no site {list_some(sorted(unknown))}"
    elif row.scheme and (fixed := [n for n in row.sites or () if not sites[n].has_template]):
        yield f"site {list_some(fixed)} has no template whose scheme could change"
    if row.scheme == "none":
        yield "a measure cannot take a substation's equipment away"
    if unknown := set(row.branches or ()) - {line.row + 1 for line in system.lines}:
        yield f"there is no branch {list_some(sorted(unknown))}"
    changes_sites = row.safety_factor != 1 or row.scheme is not None
    changes_lines = row.rating_factor != 1 or row.circuits is not None
    if not changes_sites and not changes_lines:
        yield "it changes nothing; give safety_factor, scheme, rating_factor or circuits"
    # Otherwise a measure meant for one place would silently apply to the whole system.
    elif row.sites is not None and row.branches is None and changes_lines:
        yield "it names sites and changes lines; name its 'branches' too"
    elif row.branches is not None and row.sites is None and changes_sites:
        yield "it names branches and changes substations; name its 'sites' too"
