"""A sub-transmission system: its sites, the lines between them, and measures that change them."""

from dataclasses import dataclass, replace
from functools import cached_property

from ..network.network import Branches
from ..network.network_file import Susceptance
from ..operation.operation import Links
from .layouts import Scheme, SubstationLayout, template


@dataclass(frozen=True, slots=True)
class Generator:
    """A generating unit, with its `share` of its site's source.

    `row` indexes the network's generators. It is None for a source that the study gives as a whole.
    """

    row: int | None
    name: str
    share: float
    safety_factor: float = 1


@dataclass(frozen=True, slots=True)
class Site:
    """A substation, or with no equipment a junction of lines. `drawn` is the user's own layout.

    Its `generators` together are its plant. `label` is its `name`, or else that of its bus.
    """

    number: int
    name: str | None
    load_mw: float
    source_mw: float
    priority: float
    scheme: Scheme
    transformers: int
    transformer_share: float
    safety_factor: float
    drawn: SubstationLayout = ()
    generators: tuple[Generator, ...] = ()
    plant_safety_factor: float = 1
    label: str = ""

    @property
    def has_template(self) -> bool:
        return self.scheme != "none" and not self.drawn


@dataclass(frozen=True, slots=True)
class Line:
    """A line between two site indices. `rating_mw` is the total of all its circuits."""

    row: int
    start: int
    end: int
    rating_mw: float
    circuits: int
    name: str = ""
    safety_factor: float = 1


@dataclass(frozen=True)
class Measure:
    """A countermeasure for the named `sites`, `rows` of lines and rows of `generators`.

    None means all of them, or for the generators those at the `sites`.
    """

    name: str
    cost: float | None = None
    sites: frozenset[int] | None = None
    rows: frozenset[int] | None = None
    safety_factor: float = 1
    scheme: Scheme | None = None
    rating_factor: float = 1
    circuits: int | None = None
    generators: frozenset[int] | None = None
    line_safety_factor: float = 1
    generator_safety_factor: float = 1

    def on_site(self, site: Site) -> Site:
        if self.generator_safety_factor != 1:
            site = self._on_plant(site)
        if self.sites is not None and site.number not in self.sites:
            return site
        scheme = self.scheme if self.scheme and site.has_template else site.scheme
        return replace(site, scheme=scheme, safety_factor=site.safety_factor * self.safety_factor)

    def on_line(self, line: Line) -> Line:
        if self.rows is not None and line.row not in self.rows:
            return line
        return replace(
            line,
            rating_mw=line.rating_mw * self.rating_factor,
            circuits=self.circuits or line.circuits,
            safety_factor=line.safety_factor * self.line_safety_factor,
        )

    def _on_plant(self, site: Site) -> Site:
        factor, named = self.generator_safety_factor, self.generators or ()
        is_whole = self.generators is None and (self.sites is None or site.number in self.sites)
        generators = tuple(
            replace(each, safety_factor=each.safety_factor * factor)
            if is_whole or each.row in named
            else each
            for each in site.generators
        )
        of_plant = site.plant_safety_factor * (factor if is_whole else 1)
        return replace(site, generators=generators, plant_safety_factor=of_plant)


@dataclass(frozen=True)
class Electrical:
    """What a DC power flow needs beyond the sites and lines.

    A line's impedance and angle limits are in its `row` of `branches`. Its rating is its own.
    """

    branches: Branches
    base_mva: float
    susceptance: Susceptance
    links: Links


@dataclass(frozen=True)
class System:
    """The sites and lines. A line's `row` indexes the file's table, which may hold more lines.

    `electrical` is None under radial operation.
    """

    sites: tuple[Site, ...]
    lines: tuple[Line, ...]
    electrical: Electrical | None = None

    @cached_property
    def lines_at(self) -> list[list[Line]]:
        around: list[list[Line]] = [[] for _ in self.sites]
        for line in self.lines:
            around[line.start].append(line)
            around[line.end].append(line)
        return around

    @cached_property
    def layouts(self) -> list[SubstationLayout]:
        return [
            site.drawn or _from_template(site, lines)
            for site, lines in zip(self.sites, self.lines_at, strict=True)
        ]

    def after(self, *measures: Measure) -> "System":
        """Returns the system after these measures. Factors multiply; other settings overwrite."""
        sites, lines = self.sites, self.lines
        for measure in measures:
            sites, lines = tuple(map(measure.on_site, sites)), tuple(map(measure.on_line, lines))
        return replace(self, sites=sites, lines=lines)


def _from_template(site: Site, lines: list[Line]) -> SubstationLayout:
    shares = (site.transformer_share,) * site.transformers
    circuits = tuple((line.row, line.circuits) for line in lines)
    return template(
        site.scheme, circuits, shares if site.load_mw else (), shares if site.source_mw else ()
    )
