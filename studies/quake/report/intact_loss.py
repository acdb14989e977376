"""Explains the load that a network loses with nothing damaged."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ....instances.arrays import Floats, Ints
from ....instances.errors import list_some
from ....instances.files.study_file import StudyFile
from ....instances.quake.system import System

_ROUNDING = 1e-9


def about_sources(system: System, file: StudyFile) -> Iterator[str]:
    """Yields warnings of missing sources: often a slip, or a placeholder in a case file."""
    load_mw, source_mw, island = _islands(system)
    is_dark = (np.bincount(island, source_mw)[island] == 0) & (load_mw > 0)
    if dark := [system.sites[at].number for at in is_dark.nonzero()[0]]:
        named = list_some(map(file.bus_key, dark))
        yield f"{file.label}: no line leads from a source to site {named}"
    if source_mw.sum() < load_mw.sum() * (1 - _ROUNDING):
        yield (
            f"{file.label}: the sources have {source_mw.sum():g} MW for {load_mw.sum():g} MW of "
            "load; 'source_mw' in the table 'sites' sets another capacity"
        )


def about_intact_loss(system: System, loss_mw: float, is_proven: bool) -> str:
    """Returns the warning that so much is lost without an earthquake, with its cause."""
    load_mw, source_mw, island = _islands(system)
    shortfall_mw = np.maximum(
        np.bincount(island, load_mw) - np.bincount(island, source_mw), 0
    ).sum()
    is_radial = system.electrical is None
    if loss_mw <= shortfall_mw + _ROUNDING * load_mw.sum():
        cause = "the sources that can reach it are too small"
    elif is_radial:
        cause = "radial operation must keep the ratings with no loop and one source in each tree"
    else:
        cause = "the lines cannot carry more within their limits"
    if not is_proven:
        cause = f"{cause}, or because the search ended before it found the least loss"
    advice = '; if the network is run with loops, set operation = "meshed"' if is_radial else ""
    return (
        f"{loss_mw:g} MW of the {load_mw.sum():g} MW of load is lost with nothing damaged "
        f"(intact_loss_mw), because {cause}. The earthquake's own part is added_loss_mw{advice}"
    )


def _islands(system: System) -> tuple[Floats, Floats, Ints]:
    """Returns each site's load, its source and its island. DC lines join islands too."""
    sites, ends = system.sites, [(line.start, line.end) for line in system.lines]
    if system.electrical:
        links, index = system.electrical.links, {site.number: at for at, site in enumerate(sites)}
        pairs = zip(links.from_bus[links.end_link], links.end_bus, strict=True)
        ends += [(index[start], index[end]) for start, end in pairs]
    places = tuple(np.array(ends, dtype=int).reshape(-1, 2).T)
    joints = sparse.coo_array((np.ones(len(ends)), places), shape=(len(sites), len(sites)))
    load_mw, source_mw = np.array([(site.load_mw, site.source_mw) for site in sites], float).T
    return load_mw, source_mw, connected_components(joints, directed=False)[1]
