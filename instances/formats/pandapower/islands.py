"""Treats the islands of a pandapower network as its power flow and OPF do."""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...arrays import Bools
from ...network.notes import Data
from ..assembly import Assembly
from .tables import UNITS, is_slack, live


def unfed_buses(net: Any, built: Assembly) -> Bools:
    """Marks the buses of each island that has no slack, and warns of islands that have several.

    An island with nothing attached stays, and so does all of a net without any slack.
    """
    kind, number = built.column("bus", "BUS_TYPE"), built.column("bus", "BUS_I")
    order = np.argsort(number)
    start, end, unit_bus = (
        order[np.searchsorted(number, built.column(*each), sorter=order)]
        for each in (("branch", "F_BUS"), ("branch", "T_BUS"), ("gen", "GEN_BUS"))
    )
    joins = (built.column("branch", "BR_STATUS") > 0) & (kind[start] < 4) & (kind[end] < 4)
    graph = sparse.coo_array((joins[joins], (start[joins], end[joins])), (len(kind), len(kind)))
    island = connected_components(graph, directed=False)[1]
    references = Counter(island[kind == 3].tolist())
    if not references:
        return np.zeros(len(kind), bool)
    slacks = {each for name in UNITS for each in live(net, name, is_slack(net, name))}
    units = zip(built.elements["gen"], island[unit_bus].tolist(), strict=True)
    sharing = [each for each, own in units if each in slacks and references[own] > 1]
    what = (
        "these slacks share an island, so their angles are not fixed as in pandapower's power flow"
    )
    built.note(what, sharing, Data.ANGLES)
    is_used = np.any([built.column("bus", name) for name in ("PD", "QD", "GS", "BS")], axis=0)
    is_used[unit_bus[built.column("gen", "GEN_STATUS") > 0]] = True
    return np.isin(island, island[is_used]) & ~np.isin(island, list(references)) & (kind < 4)
