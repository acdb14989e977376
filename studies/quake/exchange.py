"""Branch exchange by overload potential, as Shumuta et al. (1996) give it in equations 11 to 14."""

import numpy as np

from ...instances.arrays import Bools
from .problem import SwitchingProblem

_LEAST_GAIN_MW = 1e-9


def exchanged(problem: SwitchingProblem, closed: Bools) -> Bools:
    """Improves a forest by branch exchanges, until none lowers a site's overload potential.

    The potential is the worst overload on the path to the source, which counts as a link. Each step
    moves the subtree that gains most to an open line. That evens out loading even with no overload.
    """
    grid, graph, closed = problem.grid, problem.grid.graph, closed.copy()
    load_mw, capacity_mw = np.append(problem.load_mw, 0), np.append(problem.capacity_mw, np.inf)
    lines = np.flatnonzero(problem.is_live[: grid.lines])
    link = np.tile(lines, 2)
    site = np.append(graph.start[lines], graph.end[lines])
    other = np.append(graph.end[lines], graph.start[lines])
    while len(link):
        forest = graph.trace(closed)
        assert forest is not None
        carried = forest.downstream_sums(load_mw[forest.node])
        potential = -forest.upstream_least(capacity_mw[forest.link] - carried)
        moved, host = forest.position[site], forest.position[other]
        after = carried[moved] + np.maximum(potential[host], -capacity_mw[link])
        is_possible = (
            ~closed[link]
            & (forest.parent[moved] > 0)  # a source site is never moved
            & (moved > 0)
            & (carried[moved] > _LEAST_GAIN_MW)
            & ((host < moved) | (host >= forest.stop[moved]))
            & (np.minimum(potential[moved], potential[host]) <= 0)
        )
        gain = np.where(is_possible, potential[moved] - after, 0)
        if gain[best := gain.argmax()] <= _LEAST_GAIN_MW:
            break
        closed[forest.link[moved[best]]], closed[link[best]] = False, True
    return closed
