"""Places buses so that their distances on the page follow those along the lines.

Classical scaling from a few pivots (Brandes and Pich) starts a stress majorisation (Gansner, Koren
and North), whose terms are each bus's neighbourhood and the pivots.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

_ALL_PAIRS_UP_TO, _PIVOTS = 400, 60
_ROUNDS, _TERMS_IN_ALL = 300, 40_000_000
_GOLDEN_ANGLE = 2.4
_NEIGHBOURS, _MOVES_IN_ALL = 7, 250_000
_SPREADING_ROUNDS, _LEAST_APART = 30, 0.75
"""In lengths of a line, so that no bus hides another."""


def positions(count: int, start: Any, end: Any, given: Any = None) -> Any:
    """Buses with no `given` position settle among their neighbours."""
    ends = np.array(start, dtype=int), np.array(end, dtype=int)
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count, count))
    graph = ((graph + graph.T) > 0).astype(float)
    if given is not None:
        return _completed(graph, np.array(given, dtype=float))
    if count < 3:
        return np.column_stack([np.arange(count), np.zeros(count)])
    points = _relaxed(_joined(graph))
    points -= points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # the long way lies across
    return points * np.where(points[0] > 0, -1, 1)


def parted(points: Any, apart: float, corner: Any) -> Any:
    """Moves the points that are closer than `apart`, within the box from 0 to `corner`."""
    count = len(points)
    if count < 2:
        return points
    turn = _GOLDEN_ANGLE * np.arange(count)  # or points in one place would have no way to go
    nudge = 0.01 * apart * np.column_stack([np.cos(turn), np.sin(turn)])
    is_crowded = KDTree(points).query(points, k=2)[0][:, 1] < 0.1 * apart
    points = points + nudge * is_crowded[:, None]
    for _ in range(min(_ROUNDS, _MOVES_IN_ALL // count)):
        distance, other = KDTree(points).query(points, k=range(2, min(count, _NEIGHBOURS) + 1))
        if distance.min() > 0.97 * apart:
            break
        share = np.maximum(apart - distance, 0) / (distance + 1e-12)
        points += 0.5 * ((points[:, None] - points[other]) * share[..., None]).sum(axis=1)
        points = np.clip(points, nudge + apart / 2, nudge + corner - apart / 2)
    return points


def _completed(graph: Any, points: Any) -> Any:
    """Islands with no position at all are laid out beside the rest."""
    is_free = np.isnan(points).any(axis=1)
    part, known = connected_components(graph, directed=False)[1], points[~is_free]
    spacing = np.ptp(known, axis=0).max() / np.sqrt(len(points))
    is_adrift = ~np.isin(part, part[~is_free])
    if (is_tied := is_free & ~is_adrift).any():
        laplacian = (sparse.diags_array(graph.sum(axis=1)) - graph).tocsr()[is_tied]
        settled = splu(laplacian[:, is_tied].tocsc()).solve(-laplacian[:, ~is_free] @ known)
        turn = _GOLDEN_ANGLE * np.arange(len(settled))  # or a leaf would lie on its neighbour
        points[is_tied] = settled + 0.4 * spacing * np.column_stack([np.cos(turn), np.sin(turn)])
    if is_adrift.any():
        own = spacing * positions(int(is_adrift.sum()), *graph[is_adrift][:, is_adrift].nonzero())
        corner = known[:, 0].max() + spacing, known[:, 1].min()
        points[is_adrift] = own - own.min(axis=0) + corner
    return points


def _joined(graph: Any) -> Any:
    """Islands hang from the largest by lines that are not drawn."""
    part = connected_components(graph, directed=False)[1]
    firsts = np.unique(part, return_index=True)[1]
    hub = firsts[np.bincount(part).argmax()]
    others = firsts[firsts != hub]
    ties = sparse.csr_array((np.full(len(others), 2.0), (others, 0 * others + hub)), graph.shape)
    return graph + ties + ties.T


def _relaxed(graph: Any) -> Any:
    count = graph.shape[0]
    pivots, distance = _pivots(graph, count if count <= _ALL_PAIRS_UP_TO else _PIVOTS)
    centred = distance**2 - (distance**2).mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    points = centred.T @ np.linalg.eigh(centred @ centred.T)[1][:, -2:]
    near, far = graph.nonzero()
    points /= np.hypot(*(points[near] - points[far]).T).mean() or 1
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts twin leaves
    # A pivot stands in for the buses that are nearest to it.
    share = np.bincount(distance.argmin(axis=0), minlength=len(pivots))
    bus, other = np.tile(np.arange(count), len(pivots)), np.repeat(pivots, count)
    length, weight = distance.ravel(), np.repeat(share, count).astype(float)
    if len(pivots) < count:
        weight = np.minimum(weight, np.maximum(length, 1) ** 2)
        second: Any = (
            (graph @ graph).nonzero() if (graph.sum(axis=1) ** 2).sum() < 50 * count else ([], [])
        )
        bus, other = np.concatenate([bus, near, second[0]]), np.concatenate([other, far, second[1]])
        length = np.concatenate([length, np.ones(len(near)), np.full(len(second[0]), 2)])
        weight = np.append(weight, np.ones(len(length) - len(weight)))
    is_pair = bus != other
    bus, other, length = bus[is_pair].astype(int), other[is_pair].astype(int), length[is_pair]
    weight = weight[is_pair] / length**2
    place, total = points[:, 0] + 1j * points[:, 1], np.bincount(bus, weight, count)
    for _ in range(min(_ROUNDS, _TERMS_IN_ALL // len(bus))):
        apart = place[bus] - place[other]
        wish = weight * (place[other] + apart * length / (np.abs(apart) + 1e-12))
        wished = np.bincount(bus, wish.real, count) + 1j * np.bincount(bus, wish.imag, count)
        place += 0.9 * (wished / total - place)
    for _ in range(_SPREADING_ROUNDS if len(pivots) == count else 0):
        apart = place[:, None] - place
        overlap = np.maximum(_LEAST_APART - np.abs(apart), 0)
        place += 0.3 * (apart * overlap / (np.abs(apart) + 1e-12)).sum(axis=1)
    return np.column_stack([place.real, place.imag])


def _pivots(graph: Any, count: int) -> tuple[Any, Any]:
    """Each is as far as can be from the earlier ones. With them come their distances to all."""
    # Before SciPy 1.15, dijkstra takes only 32-bit indices.
    indices = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    graph = sparse.csr_array((graph.data, *indices), shape=graph.shape)
    if count == graph.shape[0]:
        return np.arange(count), dijkstra(graph)
    pivots, rows, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        rows.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
    return np.array(pivots), np.array(rows)
