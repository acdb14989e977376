"""Small synthetic seismic studies, and their answers by brute force."""

from itertools import combinations, permutations, product
from math import inf

import numpy as np
from synthetic import EMPTY, solve

from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.quake.quake_file import read_quake_case


def quake(keys, **options):
    return solve("quake", keys, **options)


def case_of(keys):
    return read_quake_case(StudyFile(EMPTY, keys))


def branch(start, end, rating_mw=None, **columns):
    return {"from": start, "to": end, "rating_mw": rating_mw, **columns}


def only(*rows):
    """A fragility table in which nothing else fails."""
    return [{"kind": "equipment", "probability": 0}, *rows]


def random_system(rng, size=6, lines=8, priorities=False):
    """With parallel lines, junctions, unrated lines and islands now and then."""
    sources = rng.choice(size, rng.integers(1, 4), replace=False)
    sites = [
        {
            "site": 10 + at,
            "load_mw": round(rng.uniform(1, 9), 1) * (at == 0 or rng.random() < 0.8),
            "source_mw": round(rng.uniform(4, 30), 1) * (at in sources),
            "priority": int(rng.integers(1, 4)) if priorities else 1,
        }
        for at in range(size)
    ]
    branches = [
        branch(*(10 + rng.choice(size, 2, replace=False)).tolist(), rating)
        for rating in rng.choice([None, 2, 3.5, 5, 6.5, 8, 12], lines)
    ]
    return {"sites": sites, "branches": branches}


def plain(keys):
    """The loads, sources, lines and priorities that the functions below take."""
    sites = keys["sites"]
    return (
        {row["site"]: row.get("load_mw", 0) for row in sites},
        {row["site"]: row.get("source_mw", 0) for row in sites},
        [(row["from"], row["to"], row["rating_mw"] or inf) for row in keys["branches"]],
        {row["site"]: row.get("priority", 1) for row in sites},
    )


def shed_by(loads, sources, closed, priority):
    """The least weighted shedding of these closed lines, or infinity unless they are radial."""
    ways = {site: [(site, limit)] for site, limit in sources.items() if limit}
    waiting = list(enumerate(closed))
    while found := [each for each in waiting if each[1][0] in ways or each[1][1] in ways]:
        waiting.remove(found[0])
        number, (near, far, limit) = found[0]
        near, far = (near, far) if near in ways else (far, near)
        if far in ways:
            return inf
        ways[far] = [*ways[near], (f"line {number}", limit)]
    spare, shed = {name: limit for way in ways.values() for name, limit in way}, 0
    for site in sorted(loads, key=priority.get, reverse=True):
        served = min(loads[site], *(spare[name] for name, _ in ways[site])) if site in ways else 0
        for name, _ in ways.get(site, ()):
            spare[name] -= served
        shed += priority[site] * (loads[site] - served)
    return shed


def least_shed(loads, sources, lines, priority):
    return min(
        shed_by(loads, sources, closed, priority)
        for count in range(len(loads))
        for closed in combinations(lines, count)
    )


def _failing(site, kind, component, probability):
    return {"kind": kind, "sites": [site], "component": component, "probability": probability}


RING = {
    "sites": [
        {"site": 1, "source_mw": 30},
        {"site": 2, "load_mw": 8},
        {"site": 3, "load_mw": 6},
        {"site": 4, "load_mw": 10, "source_mw": 22},
    ],
    "branches": [branch(1, 2, 16), branch(2, 3, 9), branch(3, 4, 12)],
    "fragility": only(
        _failing(1, "bus", "bus A", 0.1),
        _failing(3, "bus", "bus A", 0.05),
        _failing(2, "breaker", "branch 1 circuit 1 breaker", 0.3),
        _failing(4, "breaker", "branch 3 circuit 2 breaker", 0.25),
        _failing(2, "transformer", "transformer 2", 0.15),
        _failing(4, "transformer", "infeed 1", 0.2),
        _failing(4, "transformer", "infeed 2", 0.35),
    ),
}
RING_CHANCES = [row["probability"] for row in RING["fragility"][1:]]


def ring_loss(failed):
    """The effect of each of RING's seven parts is written out here, with no isolation rule."""
    bus_1, bus_3, circuit_12, circuit_34, transformer, infeed_1, infeed_2 = map(int, failed)
    loads = {1: 0, 2: 8 - 4 * transformer, 3: 6 * (1 - bus_3), 4: 10}
    sources = {1: 30 * (1 - bus_1), 4: 22 - 11 * infeed_1 - 11 * infeed_2}
    lines = [
        (1, 2, (16 - 8 * circuit_12) * (1 - bus_1)),
        (2, 3, 9 * (1 - bus_3)),
        (3, 4, (12 - 6 * circuit_34) * (1 - bus_3)),
    ]
    return 24 - sum(loads.values()) + least_shed(loads, sources, lines, dict.fromkeys(loads, 1))


def ring_states():
    """Each state's failures, chance and loss."""
    for failed in product([False, True], repeat=len(RING_CHANCES)):
        chance = np.prod(np.where(failed, RING_CHANCES, 1 - np.array(RING_CHANCES)))
        yield failed, chance, ring_loss(failed)


def ring_shapley():
    loss = {failed: each for failed, _, each in ring_states()}
    values = np.zeros(len(RING_CHANCES))
    for failed, chance, _ in ring_states():
        orders = list(permutations(np.flatnonzero(failed)))
        for order in orders:
            state = [False] * len(failed)
            for part in order:
                before, state[part] = loss[tuple(state)], True
                values[part] += chance * (loss[tuple(state)] - before) / len(orders)
    return values
