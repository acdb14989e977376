"""The keys by which every study file gives its network: a file that it names, or tables."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from ..arrays import Floats
from ..errors import InputError
from ..files.schema import Bus, Drawn, Identifier, LoadKeys, Positive, Schema, StudyKeys
from ..files.sources import locate
from ..files.study_file import NETWORK_TABLES, Rows, StudyFile
from ..files.tables import S
from ..formats.detection import read_network_file, tool_of
from ..formats.tools import imported
from .adjustments import with_bus_ties, with_straight_costs
from .changes import changed
from .costs import PolynomialCost
from .names import Names
from .network import Branches, Buses, Generators, Network, NetworkError, Origin
from .notes import DC_FLOW, Data

Susceptance = Literal["reactance", "admittance"]


class NetworkKeys(StudyKeys):
    network: Any = None
    buses: Any = None
    generators: Any = None
    branches: Any = None
    coordinates: Any = None
    base_mva: Positive = 100
    reference_bus: Bus | None = None
    susceptance: Susceptance = "reactance"


class BusRow(Drawn):
    bus: Identifier
    load_mw: float
    shunt_mw: float = 0
    area: Identifier = 1


class GeneratorRow(Schema):
    bus: Identifier
    max_mw: float
    min_mw: float = 0
    cost_per_mwh: float | None = None
    cost_per_mw2h: float = 0
    in_service: bool = True


class LineRow(Schema):
    from_bus: Bus = Field(alias="from")
    to_bus: Bus = Field(alias="to")
    x_pu: float
    r_pu: float = 0
    rating_mw: Positive = np.inf
    tap: Positive = 1
    shift_deg: float = 0
    min_angle_deg: float = -np.inf
    max_angle_deg: float = np.inf
    in_service: bool = True


def read_network(
    study: StudyFile,
    keys: NetworkKeys,
    lines: Rows[Any],
    from_tables: Callable[[StudyFile, NetworkKeys, Rows[Any]], Network] | None = None,
    reads: Data = Data.BASIC,
) -> Network:
    """Reads the study's network from a file or from its tables.

    `lines` is the study's `own_branches`. A study passes `from_tables` if its bus and generator
    tables have their own columns too.
    """
    if keys.network is None:
        if missing := [key for key in NETWORK_TABLES if key not in study.keys]:
            raise InputError(f"{study.label}: give 'network', or the tables {', '.join(missing)}")
        network = (from_tables or _from_tables)(study, keys, lines)
    elif "base_mva" in study.keys:
        raise InputError(f"{study.label}: 'base_mva' cannot stand beside a MATPOWER network")
    else:
        network = named_network(study, reads)
    return with_reference(study, keys, network, reads)


def own_branches(study: StudyFile, schema: type[S]) -> Rows[S]:
    """Returns the table `branches`, or no rows if that holds changes to a named network."""
    is_named = study.keys.get("network") is not None
    return (
        Rows(Origin(study.label, "branches"), ()) if is_named else study.table("branches", schema)
    )


def dc_data(keys: NetworkKeys) -> Data:
    """Returns the data that a DC power flow reads."""
    return DC_FLOW | (Data.RESISTANCES if keys.susceptance == "admittance" else Data.BASIC)


def for_dc_flow(
    study: StudyFile, keys: NetworkKeys, network: Network, has_ideal_ties: bool = False
) -> Network:
    """Adjusts a named network to a DC study. A zero reactance in a typed table stays an error."""
    lines, known = network.branches, len(network.left_out)
    if keys.network is not None:
        is_tie = (lines.x_pu == 0) & ((lines.r_pu == 0) | (keys.susceptance == "reactance"))
        network = with_straight_costs(with_bus_ties(network, is_tie, has_ideal_ties))
    study.warnings += network.left_out[known:]
    return network


@contextmanager
def refusing_in_branches(refused: Callable[[Branches], list[str]]) -> Iterator[None]:
    """Adds this study's own branch errors to those of a network that is already invalid."""
    try:
        yield
    except NetworkError as error:
        more = refused(error.branches) if error.branches else []
        raise InputError(*error.problems, *more) from None


def without_reactance(lines: Branches) -> list[str]:
    return lines.origin.flag(lines.in_service & (lines.x_pu == 0), "the reactance is 0")


def with_reference(
    study: StudyFile, keys: NetworkKeys, network: Network, reads: Data = Data.BASIC
) -> Network:
    """Applies the key `reference_bus`, and warns of what the network leaves out."""
    if keys.reference_bus is not None:
        if keys.reference_bus not in network.buses.number[network.buses.in_service]:
            place = study.place("reference_bus")
            raise InputError(f"{place}: reference_bus {keys.reference_bus} is no bus in service")
        network = network.referred_to(keys.reference_bus)
    study.warnings += network.warnings(reads)
    return network


def named_network(study: StudyFile, reads: Data = Data.BASIC) -> Network:
    """Returns the network under the key `network`, as a study that `reads` this data takes it.

    It has the study's changes to its rows. Raises InputError for flaws in that data.
    """
    network = changed(study, unchanged_network(study, reads), reads)
    network = (network.without_unfed_islands() if Data.FED_ISLANDS in reads else network).checked(
        reads
    )
    return network if Data.FLEXIBLE_LOADS in reads else network.with_loads_held()


def unchanged_network(study: StudyFile, reads: Data = Data.BASIC) -> Network:
    """Returns the network as its file gives it, and sets `study.names`. The file is read once."""
    named = study.keys["network"]
    if isinstance(named, str | Path):
        named = read_network_file(locate(str(named), study.folder("network")))
    if not isinstance(named, Network):
        raise InputError(f"{study.place('network')}: 'network' must name a network's file")
    if Data.SWITCHES in reads:
        named = named.source.switched or named
    if study.names is None or study.keys["network"] is not named:
        study.keys["network"], study.names = named, Names(named, study.warnings)
    return named


def learn_names(study: StudyFile, reads: Data = Data.BASIC) -> None:
    """Reads the named network, if any, so that the study's keys can use its names."""
    if study.keys.get("network") is not None:
        with suppress(InputError):  # it is raised again, beside the errors in the keys
            unchanged_network(study, reads)


def import_reader(study: StudyFile) -> None:
    """Imports the library that reads the study's network, so that no run is timed with that."""
    if isinstance(named := study.keys.get("network"), str | Path):
        with suppress(InputError):  # the run reports it
            path = locate(str(named), study.folder("network"))
            if tool := tool_of(path):
                imported(tool, path)


def load_scale_of(study: StudyFile) -> float:
    """Returns the key `load_scale` of a study file whose other keys may be of any study."""
    origin = Origin(study.place("load_scale"), "", labels=("the study",))
    (keys,) = study.rows(origin, [{"load_scale": study.keys.get("load_scale")}], LoadKeys).rows
    return keys.load_scale


def branches_from(origin: Origin, rows: Sequence[LineRow]) -> Branches:
    return Branches(
        origin=origin,
        from_bus=column_of(rows, "from_bus", np.int64),
        to_bus=column_of(rows, "to_bus", np.int64),
        in_service=column_of(rows, "in_service", bool),
        r_pu=column_of(rows, "r_pu"),
        x_pu=column_of(rows, "x_pu"),
        charging_pu=np.zeros(len(rows)),
        rating_mw=column_of(rows, "rating_mw"),
        tap=column_of(rows, "tap"),
        shift_deg=column_of(rows, "shift_deg"),
        min_angle_deg=column_of(rows, "min_angle_deg"),
        max_angle_deg=column_of(rows, "max_angle_deg"),
    )


def _from_tables(study: StudyFile, keys: NetworkKeys, lines: Rows[Any]) -> Network:
    buses = study.table("buses", BusRow)
    return Network(
        keys.base_mva,
        buses_from(buses.origin, buses.rows),
        _generators(study.table("generators", GeneratorRow)),
        branches_from(lines.origin, lines.rows),
    )


def buses_from(origin: Origin, rows: Sequence[BusRow]) -> Buses:
    zeros: Floats = np.zeros(len(rows))
    return Buses(
        origin=origin,
        number=column_of(rows, "bus", np.int64),
        in_service=zeros == 0,
        is_reference=zeros != 0,
        area=column_of(rows, "area", np.int64),
        load_mw=column_of(rows, "load_mw"),
        load_mvar=zeros,
        shunt_mw=column_of(rows, "shunt_mw"),
        shunt_mvar=zeros,
        base_kv=zeros,
        min_voltage_pu=zeros,
        max_voltage_pu=zeros + np.inf,
    )


def _generators(table: Rows[GeneratorRow]) -> Generators:
    unpriced = [place for place, row in table.located() if row.cost_per_mwh is None]
    if unpriced and any(row.cost_per_mwh is not None or row.cost_per_mw2h for row in table.rows):
        raise InputError(*(f"{place}: 'cost_per_mwh' is missing" for place in unpriced))
    costs = [PolynomialCost((0, row.cost_per_mwh or 0, row.cost_per_mw2h)) for row in table.rows]
    return Generators.active_only(
        origin=table.origin,
        bus=column_of(table.rows, "bus", np.int64),
        in_service=column_of(table.rows, "in_service", bool),
        min_mw=column_of(table.rows, "min_mw"),
        max_mw=column_of(table.rows, "max_mw"),
        costs=None if unpriced else tuple(costs),
    )


def column_of(rows: Sequence[Schema], name: str, dtype: type = float) -> Any:
    return np.array([getattr(row, name) for row in rows], dtype=dtype)
