"""The planning problem once more, on dense matrices and SciPy, straight from a study's keys."""

from itertools import count, product

import numpy as np
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components
from scipy.stats import weibull_min


def wind_states(bins):
    below = weibull_min(2, scale=11).cdf
    speeds = np.linspace(3, 12, bins + 1)
    middle = [((k + 0.5) / bins, below(speeds[k + 1]) - below(speeds[k])) for k in range(bins)]
    return [(0, below(3) + 1 - below(25)), *middle, (1, below(25) - below(12))]


def incidence(keys, circuits):
    numbers = np.array([row["bus"] for row in keys["buses"]])
    rows = [1.0 * (numbers == each["from"]) - (numbers == each["to"]) for each in circuits]
    return np.reshape(rows, (len(circuits), len(numbers)))


def is_connected(keys, circuits):
    touches = np.abs(incidence(keys, circuits))
    return connected_components(touches.T @ touches)[0] == 1


def state(keys, circuits, wind_mw, load_scale=1, penalties=None):
    """Least shedding and then least curtailment, or None where nothing balances.

    With the `penalties` on those two: the least cost, and 0.
    """
    numbers = np.array([row["bus"] for row in keys["buses"]])
    load = np.array([load_scale * row["load_mw"] + row.get("shunt_mw", 0) for row in keys["buses"]])
    farms, units, size = keys.get("wind_farms", []), keys["generators"], len(numbers)

    def column(name, default):
        return np.array([each.get(name, default) for each in circuits], dtype=float)

    # The variables: angles in degrees, unserved load, wind, and outputs.
    across = incidence(keys, circuits)
    per_degree = 100 * np.pi / 180 / column("x_pu", 0) / column("tap", 1)
    flow, pushed = per_degree[:, None] * across, per_degree * column("shift_deg", 0)
    sources = np.array([numbers == row["bus"] for row in (*farms, *units)]).T
    balance = np.hstack([-across.T @ flow, np.eye(size), sources]), load - across.T @ pushed
    rating = column("rating_mw", 1e7)
    sides = np.vstack([flow, -flow, across, -across])
    sides = np.hstack([sides, np.zeros((len(sides), size + sources.shape[1]))])
    angles = column("max_angle_deg", 1e7), -column("min_angle_deg", -1e7)
    most = np.concatenate([rating + pushed, rating - pushed, *angles])
    shed, wind = np.zeros((2, sides.shape[1]))
    shed[size : 2 * size], wind[2 * size : 2 * size + len(farms)] = load > 0, 1

    def minimise(costs, least_wind, cap=1e7):
        bounds = [(None, None)] * size + [(min(mw, 0), max(mw, 0)) for mw in load]
        bounds += [(least_wind * mw, mw) for mw in wind_mw]
        bounds += [(keys["minimum_outputs"] * u.get("min_mw", 0), u["max_mw"]) for u in units]
        return linprog(costs, np.vstack([sides, shed]), np.append(most, cap), *balance, bounds)

    if penalties:
        costs = penalties[0] * shed - penalties[1] * wind
        costs[-len(units) :] = [unit["cost_per_mwh"] for unit in units]
        return minimise(costs, 0).fun + penalties[1] * sum(wind_mw), 0
    if keys.get("wind_rule") == "must-take" and (taken := minimise(shed, 1)).success:
        return taken.fun, 0
    if not (least := minimise(shed, 0)).success:
        return None
    if not sum(wind_mw):
        return least.fun, 0
    return least.fun, sum(wind_mw) + minimise(-wind, 0, least.fun + 1e-9).fun


def expectations(keys, circuits, load_scale=1, penalties=None):
    """Expected shedding and curtailment, or None if some state cannot balance."""
    capacity = np.array([row["capacity_mw"] for row in keys.get("wind_farms", [])])
    model = keys.get("wind", {})
    draws = len(capacity) if model.get("independent") else min(len(capacity), 1)
    winds = [
        (capacity * [share for share, _ in draw], np.prod([chance for _, chance in draw]))
        for draw in product(wind_states(model.get("bins", 8)), repeat=draws)
    ]
    rest = [circuits[:index] + circuits[index + 1 :] for index in range(len(circuits))]
    outages = [(each, 1) for each in rest] or [(circuits, 1)]
    if keys.get("outages") == "none":
        outages = [(circuits, 1)]
    elif keys.get("outages") == "probability":
        fails = np.array([each["outage_probability"] for each in circuits])
        patterns = np.vstack([np.eye(len(fails)), np.zeros(len(fails))])
        chances = np.where(patterns, fails, 1 - fails).prod(axis=1)
        outages = list(zip([*rest, circuits], chances, strict=True))
    total = np.zeros(2)
    for (left, weight), (wind_mw, chance) in product(outages, winds):
        if (found := state(keys, left, wind_mw, load_scale, penalties)) is None:
            return None
        total += weight * chance * np.array(found)
    return total / sum(weight for _, weight in outages)


def every_plan(keys):
    """Its cost and its counts by stage, for one new circuit a corridor and the default rates."""
    cost, stages = np.array([row["cost"] for row in keys["branches"]]), len(keys["load_scale"])
    # The stage at which each circuit is built, and each retired. One past the last means never.
    when = np.array(list(product(range(stages + 1), repeat=2 * len(cost))))
    built, retired = np.split(when, 2, axis=1)
    total, counts = np.zeros(len(when)), []
    for stage in range(stages):
        counts.append(1 + (built <= stage) - 1 * (retired <= stage))
        spent = (built == stage) + 0.15 * (retired == stage) + 0.2 * counts[-1]
        total += spent @ cost / 1.05 ** (10 * stage)
    return [(total[plan], [tuple(each[plan]) for each in counts]) for plan in np.argsort(total)]


def circuits_of(keys, counts):
    return [row for row, n in zip(keys["branches"], counts, strict=True) for _ in range(n)]


def cheapest_plan(keys):
    """By brute force. None if no plan holds."""
    scales, verdicts = keys["load_scale"], {}
    load_mw = sum(row["load_mw"] for row in keys["buses"])
    wind_mw = sum(row["capacity_mw"] for row in keys["wind_farms"])

    def holds(stage, counts):
        if (stage, counts) not in verdicts:
            circuits = circuits_of(keys, counts)
            limits = (
                keys["max_shedding_share"] * load_mw * scales[stage],
                keys["max_curtailment_share"] * wind_mw,
            )
            verdicts[stage, counts] = is_connected(keys, circuits) and all(
                expectations(keys, circuits, scales[stage]) <= np.add(limits, 1e-6)
            )
        return verdicts[stage, counts]

    plans = (cost for cost, counts in every_plan(keys) if all(map(holds, count(), counts)))
    return next(plans, None)
