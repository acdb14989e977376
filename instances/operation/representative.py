"""Chooses a few real hours of a time series, with weights, to stand for all of it.

The extreme hours stand only for themselves. The others are clustered by k-means, and each cluster
gives its most central hour. The weights are then calibrated, as in survey sampling (raking), since
central hours alone spread too little and so cost too little. Nothing is random.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..network.network import Network
from .operation import Operation, filled, is_stated

_COMPONENTS = 12
"""How many principal components of the hours are kept."""
_NET_LOAD_EMPHASIS = 0.5
"""The spread of the total net load as a further coordinate, against that of all the others."""
_TAIL_SHARE, _HOURS_PER_TAIL_CLUSTER = 0.01, 8
"""Load is shed in the few hours of highest net load, so these get clusters of their own."""
_HOURS_PER_EXTREME, _HOURS_PER_MEAN = 8, 4
_ROUNDS = 15
_FIRM, _SOFT = 1e-4, 1e-2
"""Ridge terms of the calibration. The smaller one is, the more closely its mean is matched."""
_LEAST_WEIGHT_SHARE = 0.01


def representative_hours(network: Network, operation: Operation, count: int) -> tuple[Ints, Floats]:
    """Returns the rows of `count` of the hours, in order, and weights that keep the total weight.

    `count` must be less than the number of hours.
    """
    weight, buses = operation.hours.weight, network.buses
    load_mw, net_mw, cost_mw = _series(network, operation)
    total_mw, totals = net_mw.sum(axis=1), [load_mw.sum(axis=1)]
    parts = _principal_components(np.hstack([net_mw, cost_mw]), weight)
    spread = np.sqrt(np.average((parts**2).sum(axis=1), weights=weight))
    level = _standardised(total_mw, weight)
    points = np.column_stack([parts, _NET_LOAD_EMPHASIS * spread * level])

    area = buses.area[buses.in_service]
    extremes = _extremes(load_mw, net_mw, area, count)
    others = np.setdiff1d(np.arange(len(weight)), extremes)
    others = others[np.argsort(-total_mw[others], kind="stable")]
    left, tail = count - len(extremes), int(_TAIL_SHARE * len(others))
    in_tail = min(count // _HOURS_PER_TAIL_CLUSTER, tail)
    tail = tail if left - in_tail < len(others) - tail and in_tail else 0
    groups = (
        [(others[:tail], in_tail), (others[tail:], left - in_tail)] if tail else [(others, left)]
    )
    rows, weights = [extremes], [weight[extremes]]
    for members, clusters in groups:
        central, summed = _clustered(points[members], weight[members], clusters)
        rows.append(members[central])
        weights.append(summed)

    totals += total_mw, np.maximum(total_mw, 0), level**2, (parts**2).sum(axis=1)
    totals += cost_mw.sum(axis=1), cost_mw.sum(axis=1) * total_mw
    means = [*totals, *parts.T[: count // _HOURS_PER_MEAN]]
    ridge = np.where(np.arange(len(means)) < len(totals), _FIRM, _SOFT)
    scores = np.column_stack([_standardised(each, weight) for each in means])
    chosen, shares = np.concatenate(rows), np.concatenate(weights) / weight.sum()
    shares = _calibrated(scores[chosen], shares, ridge, len(chosen) - len(rows[-1]))
    order = np.argsort(chosen)
    return chosen[order], weight.sum() * shares[order]


def _series(network: Network, operation: Operation) -> tuple[Floats, Floats, Floats]:
    """Returns the load and the net load by hour and live bus, and the costs that vary.

    A unit's cost is scaled to MW: its capacity times its cost over the mean of these costs.
    """
    buses, units, live = network.buses, network.generators, network.live_generators()
    hours, given = len(operation.hours.weight), operation.generators
    load_mw = np.broadcast_to(filled(operation.load_mw, buses.load_mw), (hours, len(buses.number)))
    most_mw = filled(given.max_mw, units.max_mw)
    most_mw = np.where(np.isfinite(most_mw), most_mw, np.abs(load_mw).sum(axis=1).max())
    net_mw = load_mw.copy()
    for row in live[is_stated(given.max_mw)[live]].tolist():
        net_mw[:, buses.positions(units.bus[row : row + 1])[0]] -= most_mw[:, row]
    priced = live[np.ptp(given.cost_per_mwh[:, live], axis=0) > 0]
    cost = np.broadcast_to(given.cost_per_mwh[:, priced], (hours, len(priced)))
    cost_mw = cost * most_mw[:, priced].mean(axis=0) / (np.abs(cost).mean() if cost.size else 1)
    return load_mw[:, buses.in_service], net_mw[:, buses.in_service], cost_mw


def _standardised(values: Floats, weight: Floats) -> Floats:
    """Returns the values with a mean of 0 and a variance of 1, or zeros if they do not vary."""
    centred = values - np.average(values, weights=weight)
    deviation = np.sqrt(np.average(centred**2, weights=weight))
    return centred / deviation if deviation > 1e-9 * np.abs(values).max() else 0 * centred


def _principal_components(series: Floats, weight: Floats) -> Floats:
    series = series[:, np.ptp(series, axis=0) > 0]
    series = series - weight @ series / weight.sum()
    if series.shape[1] > _COMPONENTS:
        # Subspace iteration from the widest series: an eigendecomposition is slow for many buses.
        basis = series[:, np.argsort(-series.var(axis=0), kind="stable")[: 4 * _COMPONENTS]]
        for _ in range(2):
            basis = series @ np.linalg.qr(series.T @ (weight[:, None] * basis))[0]
        series = basis
    variance, axes = np.linalg.eigh(series.T @ (weight[:, None] * series))
    is_real = variance > 1e-12 * variance.max(initial=0)
    return (series @ axes[:, is_real])[:, ::-1][:, :_COMPONENTS]


def _extremes(load_mw: Floats, net_mw: Floats, area: Ints, count: int) -> Ints:
    """Returns the hours of peak net load, peak load and most surplus, and then those by area."""
    total_mw = net_mw.sum(axis=1)
    rows = [total_mw.argmax(), load_mw.sum(axis=1).argmax(), total_mw.argmin()]
    by_area = np.array([net_mw[:, area == each].sum(axis=1) for each in np.unique(area)])
    by_area = by_area[np.argsort(-np.ptp(by_area, axis=1), kind="stable")]
    by_area = by_area[np.ptp(by_area, axis=1) > 0]
    rows += [*by_area.argmax(axis=1), *by_area.argmin(axis=1)]
    most = max(count // _HOURS_PER_EXTREME, min(len(set(rows[:3])), count // 2))
    return np.array(list(dict.fromkeys(rows))[:most], int)


def alike_hours(series: Floats, weight: Floats, count: int) -> Ints:
    """Labels the rows of some time series with `count` clusters. The weights must be positive."""
    points = np.pad(_principal_components(series, weight), ((0, 0), (0, 1)))  # none may vary
    return _k_means(points, weight, count)


def _k_means(points: Floats, weight: Floats, count: int) -> Ints:
    labels = _divided(points, weight, count)
    for _ in range(_ROUNDS):
        centres = _centres(points, weight, labels)
        nearest = (points @ (-2 * centres.T) + (centres**2).sum(axis=1)).argmin(axis=1)
        if (nearest == labels).all() or not np.bincount(nearest, minlength=count).all():
            break
        labels = nearest
    return labels


def _clustered(points: Floats, weight: Floats, count: int) -> tuple[Ints, Floats]:
    """Returns the most central point of each of `count` clusters, and the cluster's weight."""
    labels = _k_means(points, weight, count)
    distance = ((points - _centres(points, weight, labels)[labels]) ** 2).sum(axis=1)
    order = np.lexsort((distance, labels))
    central = order[np.searchsorted(labels[order], np.arange(count))]
    return central, np.bincount(labels, weight).astype(float)


def _centres(points: Floats, weight: Floats, labels: Ints) -> Floats:
    sums = np.column_stack([np.bincount(labels, weight * each) for each in points.T])
    return sums / np.bincount(labels, weight)[:, None]


def _divided(points: Floats, weight: Floats, count: int) -> Ints:
    """Labels the first clusters: it halves the widest across its main axis, again and again."""
    labels, scatter = np.zeros(len(points), int), np.full(count, -np.inf)

    def centred(label: int) -> tuple[Ints, Floats]:
        rows = np.flatnonzero(labels == label)
        return rows, points[rows] - np.average(points[rows], axis=0, weights=weight[rows])

    for new in range(1, count):
        rows, own = centred(widest := int(scatter.argmax()))
        is_beyond = own @ np.linalg.eigh(own.T @ (weight[rows, None] * own))[1][:, -1] > 0
        if is_beyond.all() or not is_beyond.any():  # the points are equal
            is_beyond = np.arange(len(rows)) >= len(rows) // 2
        labels[rows[is_beyond]] = new
        for label in (widest, new):
            rows, own = centred(label)
            scatter[label] = weight[rows] @ (own**2).sum(axis=1) if len(rows) > 1 else -np.inf
    return labels


def _calibrated(scores: Floats, shares: Floats, ridge: Floats, held: int) -> Floats:
    """Returns the shares nearest to these under which the scores average about 0.

    The first `held` shares stay. The others are tilted by the least relative entropy.
    """
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    free = shares[held:]
    floor = np.append(shares[:held], _LEAST_WEIGHT_SHARE * free)
    rest = 1 - floor.sum()
    own, logs = scores[held:] + floor @ scores / rest, np.log(free / free.sum())

    def dual(tilt: Floats) -> tuple[float, Floats]:
        tilted = logs + own @ tilt
        return logsumexp(tilted) + ridge @ tilt**2 / 2, softmax(tilted) @ own + ridge * tilt

    tilt = minimize(dual, np.zeros(len(ridge)), jac=True, method="BFGS").x
    return floor + np.append(np.zeros(held), rest * softmax(logs + own @ tilt))
