"""Gaussian random fields: standard normal draws whose correlation falls with distance."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import cholesky
from scipy.sparse.linalg import spsolve_triangular
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

_Floats = NDArray[np.float64]

_MOST_EXACT, _NEIGHBOURS, _POINTS_AT_ONCE = 2000, 60, 256
# Points within this share of the range count as one, so that no matrix is nearly singular.
_RESOLUTION = 1e-7


class ExponentialField:
    """Correlates standard normal draws by exp(-3 distance / range).

    Up to 2,000 distinct points it is exact, by a Cholesky factor. With more, each point is drawn
    given its 60 nearest among those drawn before it (Vecchia's approximation), so that time and
    memory grow only linearly.

    Parameters
    ----------
    points : ndarray of shape (points, dimensions)
        Points that coincide get equal values.
    range_ : float
        The distance at which the correlation has fallen to 5%, in the unit of the points.
    """

    def __init__(self, points: _Floats, range_: float) -> None:
        scaled = np.round(points / range_ / _RESOLUTION) * _RESOLUTION
        distinct, first, place = np.unique(scaled, axis=0, return_index=True, return_inverse=True)
        order = _coarse_to_fine(distinct)
        self._first, self._place = first[order], np.argsort(order)[place.ravel()]
        distinct = distinct[order]
        self._factor: _Floats | None = None
        if len(distinct) <= _MOST_EXACT:
            self._factor = cholesky(_correlation(cdist(distinct, distinct)), lower=True)
        else:
            self._regression, self._deviation = _regressions(distinct)

    def correlated(self, normals: _Floats) -> _Floats:
        """Turns independent draws into the field's. Both have a row per point."""
        own = normals[self._first]
        if self._factor is not None:
            return (self._factor @ own)[self._place]
        own *= self._deviation[:, None]
        return spsolve_triangular(self._regression, own, unit_diagonal=True)[self._place]


def _correlation(ranges: _Floats) -> _Floats:
    return np.exp(-3 * ranges)


def _coarse_to_fine(points: _Floats) -> NDArray[np.intp]:
    """Orders the points so that the first ones cover the region, which the approximation needs.

    A point comes with the coarsest of ever finer grids in which it is the first of its cell.
    """
    order = np.random.RandomState(0).permutation(len(points))
    offsets, cell = (points - points.min(axis=0))[order], np.ptp(points)
    grids = np.zeros(len(points))
    while cell > _RESOLUTION and not grids.all():
        grids[np.unique(offsets // cell, axis=0, return_index=True)[1]] += 1
        cell /= 2
    return order[np.argsort(-grids, kind="stable")]


def _regressions(points: _Floats) -> tuple[sparse.csr_matrix, _Floats]:
    """Regresses each point on its nearest earlier ones.

    Returns the identity less the weights, and the deviation of what they leave unexplained.
    """
    entries, deviation = [], np.ones(len(points))
    first = 1
    while first < len(points):
        # A batch is small beside the points before it, so most of its neighbours are among those.
        stop = min(first + min(first // 16 + 1, _POINTS_AT_ONCE), len(points))
        rows, count = np.arange(first, stop), min(_NEIGHBOURS, first)
        near = KDTree(points[:stop]).query(points[rows], min(count + len(rows), stop))[1]
        earlier = np.argsort(near >= rows[:, None], axis=1, kind="stable")[:, :count]
        near = np.take_along_axis(near, earlier, axis=1)
        offsets = points[near] - points[rows, None]
        among = _correlation(np.array([cdist(each, each) for each in offsets]))
        with_own = _correlation(np.linalg.norm(offsets, axis=2))
        weights = np.linalg.solve(among, with_own[:, :, None])[:, :, 0]
        deviation[rows] = np.sqrt(1 - (weights * with_own).sum(axis=1))
        entries.append((-weights.ravel(), rows.repeat(count), near.ravel()))
        first = stop
    values, at_rows, at_columns = map(np.concatenate, zip(*entries, strict=True))
    lower = sparse.csr_matrix((values, (at_rows, at_columns)), shape=(len(points), len(points)))
    return lower + sparse.identity(len(points), format="csr"), deviation
