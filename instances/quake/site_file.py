"""Reads the sites and lines of a seismic study: tables, a MATPOWER case, or a planted grid."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, raise_if_any
from ..files.schema import (
    Identifier,
    LoadKeys,
    Lowercase,
    Name,
    NonNegative,
    Positive,
    Schema,
    UnmergedBus,
)
from ..files.study_file import Rows, StudyFile, validate_rows
from ..network.network import Network, Origin
from ..network.network_file import named_network
from ..network.notes import Data
from .electrical import (
    ElectricalKeys,
    ImpedanceRow,
    dispatched_network,
    typed_electrical,
    unscaled_demand_mw,
    warn_of_radial_operation,
)
from .layouts import Scheme
from .planted import Planted, planted_grid
from .system import Generator, Line, Site, System

SchemeName = Annotated[Scheme, Lowercase]
_MOST_CIRCUITS = 16
Count = Annotated[int, Field(ge=1, le=_MOST_CIRCUITS)]
Share = Annotated[float, Field(gt=0, le=1)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Megawatts = Annotated[float, Field(ge=0, le=1e9)]

READS = Data.OUTPUT_LIMITS | Data.RATINGS | Data.OPEN_BRANCHES | Data.CIRCUITS
_SITE_DEFAULTS = ("scheme", "transformers", "transformer_share", "safety_factor")


class SystemKeys(LoadKeys, ElectricalKeys):
    network: Any = None
    buses: Any = None
    generators: Any = None
    planted: Planted | None = None
    sites: Any = None
    branches: Any = None
    scheme: SchemeName = "single-bus"
    transformers: Count = 2
    transformer_share: Share | None = None
    safety_factor: Positive = 1
    circuits: Count = 2
    rating_factor: Positive = 1


class Position(Schema):
    x_km: float | None = None
    y_km: float | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None


class SiteRow(Position):
    site: UnmergedBus
    name: Name | None = None
    load_mw: Megawatts = 0
    source_mw: NonNegative = 0
    priority: Annotated[float, Field(ge=1e-6, le=1e6)] = 1
    scheme: SchemeName | None = None
    transformers: Count | None = None
    transformer_share: Share | None = None
    safety_factor: Positive | None = None


class BranchRow(ImpedanceRow):
    rating_mw: Positive = np.inf
    circuits: Count | None = None
    from_site: Identifier = Field(alias="from")
    to_site: Identifier = Field(alias="to")


Placed = list[tuple[str, SiteRow]]
_ByNumber = dict[int, tuple[str, SiteRow]]
_Units = list[tuple[int | None, str, float]]
"""The row index, name and capacity in MW of each generator of a site."""


def read_system(study: StudyFile, keys: SystemKeys) -> tuple[System, Placed]:
    """Returns the system, and each site's row with its location for error messages."""
    is_meshed, electrical, unscaled_mw = keys.operation == "meshed", None, {}
    network, units = None, dict[int, _Units]()
    if not is_meshed:
        warn_of_radial_operation(study, keys)
    if keys.network is None:
        raise_if_any(
            [
                f"{study.label}: '{key}' needs a 'network'"
                for key in ("buses", "generators")
                if key in study.keys
            ]
        )
        sites, table = _from_tables(study, keys)
        branches = dict(enumerate(table.rows))
        electrical = typed_electrical(study, keys, table) if is_meshed else None
    elif keys.planted:
        raise InputError(f"{study.label}: 'planted' cannot stand beside a MATPOWER network")
    elif is_meshed:
        network, electrical = dispatched_network(study, keys)
        sites, branches = _from_network(study, network, _meshed_buses(network), network.carries())
        units = _units_by_bus(network, network.live_generators())
        by_bus = unscaled_demand_mw(network, electrical.links).tolist()
        unscaled_mw = dict(zip(network.buses.number.tolist(), by_bus, strict=True))
    else:
        network = named_network(study, READS)
        study.warnings += network.caveats(READS)
        # Every branch between live buses is a switch, even if it is out of service.
        is_line = network.is_live(network.branches.from_bus)
        is_line &= network.is_live(network.branches.to_bus)
        sites, branches = _from_network(study, network, _radial_buses(study, network), is_line)
        units = _units_by_bus(network, _energising(network))
    index = {row.site: at for at, (_, row) in enumerate(sites)}
    lines = [
        Line(
            at,
            index[row.from_site],
            index[row.to_site],
            row.rating_mw * keys.rating_factor,
            row.circuits or keys.circuits,
            network.branches.name(at) if network else f"branch {at + 1}",
        )
        for at, row in branches.items()
    ]
    names = _bus_names(network) if network else {}
    built = (
        replace(
            _site(place, row, keys, unscaled_mw.get(row.site, 0), units.get(row.site, [])),
            label=row.name or names.get(row.site, f"site {row.site}"),
        )
        for place, row in sites
    )
    system = System(tuple(built), tuple(lines), electrical)
    if not any(site.source_mw for site in system.sites):
        raise InputError(f"{study.label}: no site has a source; give one a 'source_mw'")
    if not any(site.load_mw for site in system.sites):
        raise InputError(f"{study.label}: no site has load; give one a 'load_mw'")
    for key in _SITE_DEFAULTS:
        _report_unheeded(study, key, "sites", [row for _, row in sites])
    _report_unheeded(study, "circuits", "branches", list(branches.values()))
    return system, sites


def _site(place: str, row: SiteRow, keys: SystemKeys, unscaled_mw: float, units: _Units) -> Site:
    """Builds a site. A negative demand is a source, since it must be curtailed in an island."""
    scheme, count, share, factor = (getattr(row, k) or getattr(keys, k) for k in _SITE_DEFAULTS)
    if row.transformer_share and share * count < 1 - 1e-9:
        raise InputError(
            f"{place}: {count} transformers that each carry {share:g} cannot carry the whole load"
        )
    share = max(share or 0, 1 / count)
    demand_mw = keys.load_scale * row.load_mw + unscaled_mw
    return Site(
        row.site,
        row.name,
        max(demand_mw, 0.0),
        row.source_mw + max(-demand_mw, 0.0),
        row.priority,
        scheme,
        count,
        share,
        factor,
        generators=_generators(units, row.source_mw, max(-demand_mw, 0.0)),
    )


def _generators(units: _Units, plant_mw: float, other_mw: float) -> tuple[Generator, ...]:
    """Divides a site's plant among its units, by their capacities. With none, it is one unit."""
    if not plant_mw:
        return ()
    units = units or [(None, "generator", plant_mw)]
    sizes = np.array([size_mw for _, _, size_mw in units])
    sizes = np.isinf(sizes) if np.isinf(sizes).any() else sizes
    shares = sizes / sizes.sum() / (1 + other_mw / plant_mw)
    return tuple(
        Generator(row, name, share)
        for (row, name, _), share in zip(units, shares.tolist(), strict=True)
    )


def _units_by_bus(network: Network, rows: Ints) -> dict[int, _Units]:
    units, by_bus = network.generators, dict[int, _Units]()
    for row in rows[units.max_mw[rows] > 0].tolist():
        own = row, units.name(row), float(units.max_mw[row])
        by_bus.setdefault(int(units.bus[row]), []).append(own)
    return by_bus


def _bus_names(network: Network) -> dict[int, str]:
    return {bus: network.buses.name(at) for at, bus in enumerate(network.buses.number.tolist())}


def _energising(network: Network) -> Ints:
    """Returns the row indices of the generators in service, less pandapower's static ones."""
    elements = network.generators.origin.elements
    static = [row for row, each in enumerate(elements) if each.kind == "sgen"]
    return np.setdiff1d(network.live_generators(), np.array(static, dtype=int))


def _report_unheeded(study: StudyFile, key: str, table: str, rows: list[Any]) -> None:
    if study.is_overridden(key) and (count := sum(getattr(r, key) is not None for r in rows)):
        study.warnings.append(
            f"{study.place(key)}: {count} of the {table} keep their own {key}; a countermeasure "
            "can change those too"
        )


def _from_tables(study: StudyFile, keys: SystemKeys) -> tuple[Placed, Rows[BranchRow]]:
    if keys.planted is None:
        if "sites" not in study.keys:
            raise InputError(f"{study.label}: give 'network', or the tables sites and branches")
        sites, branches = study.table("sites", SiteRow), study.table("branches", BranchRow)
    elif beside := [key for key in ("sites", "branches") if key in study.keys]:
        raise InputError(f"{study.label}: '{beside[0]}' cannot stand beside 'planted'")
    else:
        grid = planted_grid(**keys.planted.model_dump())
        sites = validate_rows(Origin(study.label, "sites"), grid["sites"], SiteRow)
        branches = validate_rows(Origin(study.label, "branches"), grid["branches"], BranchRow)
    problems: list[str] = []
    known = {row.site for row in sites.rows}
    placed = sites.known_once("site", known, problems)
    for place, row in branches.located():
        ends = dict.fromkeys((row.from_site, row.to_site))
        problems += [f"{place}: there is no site {end}" for end in ends if end not in known]
        problems += [f"{place}: joins site {row.to_site} to itself"] * (len(ends) == 1)
    raise_if_any(problems)
    return placed, branches


def _from_network(
    study: StudyFile, network: Network, sites: _ByNumber, is_line: Bools
) -> tuple[Placed, dict[int, BranchRow]]:
    """Returns the `sites` with the study's changes, and the branches that are lines."""
    lines = network.branches
    branches = {
        at: BranchRow.model_construct(
            from_site=int(lines.from_bus[at]),
            to_site=int(lines.to_bus[at]),
            rating_mw=float(lines.rating_mw[at]),
            circuits=network.source.circuits.get(at),
        )
        for at in np.flatnonzero(is_line).tolist()
    }
    problems = [
        f"{lines.origin.row(at)}: {count} circuits pass the limit of {_MOST_CIRCUITS}"
        for at, count in network.source.circuits.items()
        if count > _MOST_CIRCUITS
    ]
    for place, row in study.table("sites", SiteRow).known_once("site", sites, problems):
        given = row.model_dump(exclude_unset=True)
        sites[row.site] = place, sites[row.site][1].model_copy(update=given)
    raise_if_any(problems)
    return list(sites.values()), branches


def _radial_buses(study: StudyFile, network: Network) -> _ByNumber:
    buses, units = network.buses, network.generators
    sources = _energising(network)
    if len(static := np.setdiff1d(network.live_generators(), sources)):
        study.warnings.append(
            f"{network.file}: a static generator cannot energise a network, so these are no "
            f"source: {units.origin.listed(static, static + 1)}"
        )
    if negative := buses.listed(buses.in_service & (buses.load_mw < 0)):
        study.warnings.append(
            f"{network.file}: a negative load counts as none, at buses {negative}"
        )
    return _buses(network, np.maximum(buses.load_mw, 0), sources)


def _meshed_buses(network: Network) -> _ByNumber:
    load_mw = network.buses.load_mw - network.non_load_mva().real
    return _buses(network, load_mw, network.live_generators())


def _buses(network: Network, load_mw: Floats, generators: Ints) -> _ByNumber:
    """Returns a site for each bus in service, whose source is these rows of the generators."""
    buses, units = network.buses, network.generators
    at_bus = buses.positions(units.bus[generators])
    source_mw = np.bincount(at_bus, np.maximum(units.max_mw[generators], 0), len(buses.number))
    return {
        int(buses.number[at]): (
            buses.origin.row(at),
            SiteRow.model_construct(
                site=int(buses.number[at]),
                load_mw=float(load_mw[at]),
                source_mw=float(source_mw[at]),
            ),
        )
        for at in np.flatnonzero(buses.in_service).tolist()
    }
