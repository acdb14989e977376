"""Reads countermeasures to compare, and retrofits to choose from."""

from collections.abc import Iterator, Sequence

from ..errors import list_some, raise_if_any
from ..files.schema import Branches, Buses, Generators, Name, NonNegative, Positive, Schema
from ..files.study_file import StudyFile
from .fragility import Fixed, Part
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
_OF_A_PLANT = "plant", "generator"


class MeasureRow(Schema):
    name: Name
    cost: NonNegative | None = None
    sites: Buses | None = None
    branches: Branches | None = None
    safety_factor: Positive = 1
    scheme: SchemeName | None = None
    rating_factor: Positive = 1
    circuits: Count | None = None
    generators: Generators | None = None
    line_safety_factor: Positive = 1
    generator_safety_factor: Positive = 1


class RetrofitRow(MeasureRow):
    cost: Positive


def read_measures(
    study: StudyFile, key: str, schema: type[MeasureRow], system: System, parts: Sequence[Part]
) -> tuple[Measure, ...]:
    measures: dict[str, Measure] = {}
    problems = []
    for place, row in study.table(key, schema).located():
        if row.name in (*measures, AS_IT_STANDS):
            problems.append(f"{place}: the name '{row.name}' is taken")
        problems += [f"{place}: {fault}" for fault in _faults(row, system)]
        measures[row.name] = measure = Measure(
            **row.model_dump(exclude={"sites", "branches", "generators"}),
            sites=None if row.sites is None else frozenset(row.sites),
            rows=_indices(row.branches),
            generators=_indices(row.generators),
        )
        study.warnings += [
            f"{place}: {key} has no effect, since no {key.partition('_')[0]} that it strengthens "
            "has a curve that depends on the shaking"
            for key in _idle_factors(measure, system, parts)
        ]
    raise_if_any(problems)
    return tuple(measures.values())


def placeholder_retrofits(system: System, parts: Sequence[Part]) -> tuple[Measure, ...]:
    """Returns one for each substation, and for each line and plant that the shaking can damage."""
    factor, shaken = PLACEHOLDER_FACTOR, [p for p in parts if not isinstance(p.curve, Fixed)]
    plants = {system.sites[p.site].number: None for p in shaken if p.kind in _OF_A_PLANT}
    rows = {part.row for part in shaken if part.kind == "line"}
    return (
        *(
            Measure(f"site {site.number}", 1, frozenset([site.number]), safety_factor=factor)
            for site, layout in zip(system.sites, system.layouts, strict=True)
            if layout
        ),
        *(
            Measure(f"plant {site}", 1, frozenset([site]), generator_safety_factor=factor)
            for site in plants
        ),
        *(
            Measure(line.name, 1, rows=frozenset([line.row]), line_safety_factor=factor)
            for line in system.lines
            if line.row in rows
        ),
    )


def _indices(numbers: tuple[int, ...] | None) -> frozenset[int] | None:
    return None if numbers is None else frozenset(number - 1 for number in numbers)


def _idle_factors(measure: Measure, system: System, parts: Sequence[Part]) -> Iterator[str]:
    """Yields the factors on lines and generators that change no chance of failing."""

    def rows_of(*kinds: str) -> Iterator[tuple[int, int | None]]:
        shaken = (p for p in parts if p.kind in kinds and not isinstance(p.curve, Fixed))
        return ((system.sites[part.site].number, part.row) for part in shaken)

    if measure.line_safety_factor != 1 and not any(
        measure.rows is None or row in measure.rows for _, row in rows_of("line")
    ):
        yield "line_safety_factor"
    if measure.generator_safety_factor != 1 and not any(
        row in measure.generators
        if measure.generators is not None
        else measure.sites is None or site in measure.sites
        for site, row in rows_of(*_OF_A_PLANT)
    ):
        yield "generator_safety_factor"


def _faults(row: MeasureRow, system: System) -> Iterator[str]:
    sites = {site.number: site for site in system.sites}
    if unknown := set(row.sites or ()) - sites.keys():
        yield f"there is no site {list_some(sorted(unknown))}"
    elif row.scheme and (fixed := [n for n in row.sites or () if not sites[n].has_template]):
        yield f"site {list_some(fixed)} has no template whose scheme could change"
    if row.scheme == "none":
        yield "a measure cannot take a substation's equipment away"
    if unknown := set(row.branches or ()) - {line.row + 1 for line in system.lines}:
        which = " in service" if system.electrical else ""
        yield f"there is no branch {list_some(sorted(unknown))}{which}"
    known = {each.row for site in system.sites for each in site.generators}
    if unknown := {number for number in row.generators or () if number - 1 not in known}:
        yield f"generator {list_some(sorted(unknown))} is no source"
    yield from _faults_of_scope(row)


def _faults_of_scope(row: MeasureRow) -> Iterator[str]:
    """Yields where a measure meant for one place would silently apply to the whole system."""
    named = [key for key in ("sites", "branches", "generators") if getattr(row, key) is not None]
    changes_sites = row.safety_factor != 1 or row.scheme is not None
    changes_lines = (row.rating_factor, row.circuits, row.line_safety_factor) != (1, None, 1)
    changes_generators = row.generator_safety_factor != 1
    if not (changes_sites or changes_lines or changes_generators):
        yield (
            "it changes nothing; give safety_factor, scheme, rating_factor, circuits, "
            "line_safety_factor or generator_safety_factor"
        )
    elif named and changes_lines and row.branches is None:
        yield f"it names {named[0]} and changes lines; name its 'branches' too"
    elif named and changes_sites and row.sites is None:
        yield (
            f"it names {named[0]} and changes substations; name its 'sites' too, or give "
            f"{'line' if named[0] == 'branches' else 'generator'}_safety_factor"
        )
    elif named == ["branches"] and changes_generators:
        yield "it names branches and changes generators; name its 'sites' or 'generators' too"
    elif row.generators is not None and not changes_generators:
        yield "it names generators, and gives no generator_safety_factor"
