"""Small synthetic feeders at several load levels, and brute force at each level by itself."""

from copy import deepcopy

import numpy as np
from feeders import BusOracle, case_text, random_buses, random_islands


def by_hour(columns, values):
    """An inline table with a row for each row of values."""
    rows = enumerate(np.asarray(values).tolist(), 1)
    return [{"hour": hour, **dict(zip(map(str, columns), row, strict=True))} for hour, row in rows]


def random_levels(seed, folder, count=3, has_islands=False):
    """An instance, its keys, and an oracle whose scores are energies over `count` levels.

    Each load has a profile of its own. So has a generator, which with islands may form one.
    """
    rng = np.random.default_rng([seed, 2])
    if has_islands:
        _, keys, oracle = random_islands(seed, folder)
        case = oracle.case
    else:
        case, keys = random_buses(seed)
        solar = np.zeros(21)
        solar[:10] = len(case["bus"]) - 1, 0.5, 0.1, 1, -1, 1, 10, 1, 2, 0
        case["gen"] = np.vstack([case["gen"], solar])
    (folder / "feeder.m").write_text(case_text(case))
    bus, row = case["bus"], int(np.sum(case["bus"][:, 1] == 3))
    loaded, (_, own_mw, own_mvar, *_, most_mw, least_mw) = bus[:, 2] != 0, case["gen"][row, :10]
    shares = rng.uniform(0.3, 1, (count, 1)) * rng.uniform(0.5, 1.4, (count, len(bus)))
    available_mw = most_mw * rng.uniform(0.5 * has_islands, 1, count)
    weights, scores = rng.uniform(0.5, 9, count).round(1).tolist(), []
    for share, mw in zip(shares, available_mw, strict=True):
        own = deepcopy(case)
        own["bus"][loaded, 2:4] *= share[loaded, None]
        mvar = own_mvar * mw / own_mw if own_mw else own_mvar
        own["gen"][row, [1, 2, 8, 9]] = mw, mvar, mw, min(least_mw, mw)
        scores.append((oracle := BusOracle(own, keys)).scores)
    oracle.scores = {
        state: (round(np.dot(weights, own[:, 0]), 7), own[0, 1], np.dot(weights, own[:, 2]))
        for state in set(scores[0]).intersection(*scores)
        for own in [np.array([each[state] for each in scores])]
    }
    keys = keys | {
        "hours": [{"hour": hour, "weight": each} for hour, each in enumerate(weights, 1)],
        "hourly_load": by_hour(bus[loaded, 0].astype(int), (shares * bus[:, 2])[:, loaded]),
        "hourly_availability": by_hour([row + 1], available_mw[:, None]),
    }
    return folder / "feeder.m", keys, oracle


def swinging_loads(network, seed, count):
    """The keys of hours whose loads swing widely, and now and then turn into generation."""
    rng, buses = np.random.default_rng([seed, 3]), network.buses
    shares = rng.uniform(0, 1.2, (count, 1)) * rng.uniform(-0.6, 1.6, (count, len(buses.number)))
    weights = rng.uniform(0.1, 9, count).tolist()
    return {
        "hours": [{"hour": hour, "weight": each} for hour, each in enumerate(weights, 1)],
        "hourly_load": by_hour(buses.number, shares * buses.load_mw),
    }
