"""Converts a pypowsybl network, taking each element as pypowsybl's load flows take it."""

import re
from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from ...errors import InputError
from ...network.network import Network
from ...network.notes import Data, Note
from ..assembly import Assembly
from ..tools import converting
from .branches import BranchTable
from .buses import BusTable
from .injections import Injections
from .outline import Outline
from .tables import element, in_physical_units

_LOWEST_RELEASE = (1, 17)
_WITHOUT_RATINGS = {"IEEE-CDF": "IEEE CDF", "POWER-FACTORY": "PowerFactory DGS"}
TAKEN = (
    "NETWORK SUBSTATION VOLTAGE_LEVEL AREA BUS BUSBAR_SECTION SWITCH LINE TIE_LINE BOUNDARY_LINE "
    "TWO_WINDINGS_TRANSFORMER THREE_WINDINGS_TRANSFORMER GENERATOR BATTERY LOAD SHUNT_COMPENSATOR "
    "STATIC_VAR_COMPENSATOR HVDC_LINE HVDC_CONVERTER_STATION"
)
"""The types of pypowsybl's identifiables that are converted. Any other is named in a warning."""


def from_pypowsybl(network: Any, name: str | None = None) -> Network:
    """Converts a pypowsybl network to a Network, on a base of 100 MVA.

    Buses keep the numbers of a PSS/E or IEEE CDF file, and otherwise count from 1. Taps, shunts,
    batteries and HVDC lines are held at their set-points. The network has no costs.

    Parameters
    ----------
    network : pypowsybl.network.Network
        The network to convert, in its working variant. It is not changed.
    name : str, optional
        The network's name in messages and results. By default `network.name`.

    Returns
    -------
    Network
        Its `left_out` lists what was ignored or simplified.

    Raises
    ------
    InputError
        If the network is invalid, or lacks data that some study reads.
    """
    return convert(network, name).checked()


def convert(given: Any, name: str | None = None, outline: Outline | None = None) -> Network:
    """Converts a network whose flaws are errors only for the studies that read that data."""
    name, outline = name or getattr(given, "name", "") or "pypowsybl", outline or Outline()
    require_release(import_module("pypowsybl"), name)
    with converting("pypowsybl", name), in_physical_units(given):
        built = Assembly(name, outline.base_mva)
        for warning in outline.warnings:
            built.note(warning, concerns=Data.BASIC)
        for warning in outline.ac_warnings:
            built.note(warning, concerns=Data.AC)
        if given.get_bus_breaker_view_buses().empty:
            raise InputError(
                f"{name}: has no bus", *(f"{name}: {each}" for each in outline.warnings)
            )
        _add_elements(given, built, outline)
        _name_what_is_left_out(given, built, outline)
        return _with_references(built.network(is_geographic=built.positions is not None))


def require_release(tool: Any, file: object) -> None:
    if tuple(map(int, re.findall(r"\d+", tool.__version__)[:2])) < _LOWEST_RELEASE:
        needs = "reading it needs `pip install --upgrade pypowsybl`"
        raise InputError(f"{file}: {needs}, since {tool.__version__} is too old")


def _add_elements(given: Any, built: Assembly, outline: Outline) -> None:
    buses = BusTable(given, built, outline)
    branches, injections = BranchTable(given, built, buses), Injections(given, built, buses)
    branches.add_lines()
    branches.add_transformers()
    branches.add_three_winding_transformers()
    boundaries = branches.add_boundary_lines()
    branches.add_switches()
    injections.add_loads()
    injections.add_shunts()
    injections.add_generators()
    injections.add_batteries()
    injections.add_compensators()
    injections.add_boundaries(boundaries)
    injections.add_dc_links()
    buses.mark_references()
    is_loop = built.column("branch", "F_BUS") == built.column("branch", "T_BUS")
    built.keep_branches(~is_loop, "these have both ends at one bus, so they are left out")
    built.fuse(np.array([each.kind == "switch" for each in built.elements["branch"]], bool))
    kv = built.column("bus", "BASE_KV")
    if given.source_format in ("PSS/E", "IEEE-CDF") and (kv == 1).all():
        kv[:] = 0  # pypowsybl puts 1 kV where a file has no base voltage


def _name_what_is_left_out(given: Any, built: Assembly, outline: Outline) -> None:
    types = given.get_identifiables().type
    for kind in sorted(set(types) - set(TAKEN.split())):
        words = kind.lower().replace("_", " ")
        named = (element(words, key) for key in sorted(types.index[types == kind]))
        built.note("these are left out", named, Data.BASIC)
    built.note(
        "these angle limits are left out", given.get_voltage_angle_limits().index, Data.ANGLES
    )
    what = "the standby mode and fixed susceptance of these are left out"
    built.note(what, given.get_extensions("standbyAutomaton").index, Data.AC)
    taken = {each.strip() for each in given.get_static_var_compensators()["name"]}
    dropped = (each for each in dict.fromkeys(outline.facts_devices) if each not in taken)
    built.note("pypowsybl leaves out these FACTS devices", dropped, Data.BASIC)
    if source := _WITHOUT_RATINGS.get(given.source_format):
        if np.isinf(built.column("branch", "RATE_A")).all():
            built.note(f"pypowsybl reads no ratings from {source}", concerns=Data.RATINGS)
        if given.get_areas().empty:
            built.note(f"pypowsybl reads no areas from {source}", concerns=Data.AREAS)


def _with_references(network: Network) -> Network:
    """Returns a copy in which an island without a slack bus has one at its largest generator."""
    by_size = np.argsort(-network.generators.max_mw[network.live_generators()], kind="stable")
    marked = network.with_references(network.stations()[by_size])
    chosen = marked.buses.is_reference & ~network.buses.is_reference
    if not chosen.any():
        return network
    named = network.buses.listed(chosen)
    text = f"{network.file}: an island with no slack bus has it at its largest generator: {named}"
    source = replace(network.source, notes=(*network.source.notes, Note(text, Data.SET_POINTS)))
    return replace(marked, left_out=(*network.left_out, text), source=source)
