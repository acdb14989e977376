"""Small random blackouts, and their optima by other means than the product's."""

from fractions import Fraction
from itertools import permutations
from math import ceil, exp, inf
from random import Random

import numpy as np
from scipy.optimize import linear_sum_assignment

import gridbound
from gridbound.instances.pickup.synthetic_blackout import as_toml

STEP = 0.1


def solve(folder, keys, settings=None, **options):
    (folder / "blackout.toml").write_text(as_toml(keys), encoding="utf-8")
    return gridbound.solve("pickup", folder / "blackout.toml", settings=settings, **options)


def random_blackout(seed, loads, steps, indivisible=False):
    """With ties, jumps either way, mixed classes, remainders, plateaus and shortages."""
    rng = Random(seed)

    def curve():
        draw = rng.choice([lambda high: rng.uniform(0, high), lambda high: rng.choice([0, high])])
        return [
            {"until_min": until, "a": draw(200), "b": draw(20), "c": draw(0.2)}
            for until in (rng.choice([10, 20, 30]), 1440)
        ]

    curves, rows = [curve() for _ in range(rng.randint(1, loads))], []
    for index in range(loads):
        row = {"name": f"L{index}", "size": rng.randint(1, steps) / 10, "block": rng.randint(1, 3)}
        row["priority"] = 10 * row["block"] + rng.randint(0, 3)
        row["size"] -= 0.04 * (rng.random() < 0.15)
        row |= {"cold_load_factor": 1.5} if rng.random() < 0.15 else {}
        mixed = [{"share": share, "cost": rng.choice(curves)} for share in (0.3, 0.7)]
        rows.append(row | rng.choice([{"classes": mixed}] + 4 * [{"cost": rng.choice(curves)}]))
    if indivisible and rng.random() < 0.5:
        for later in range(1, loads):
            rows[later]["after"] = [f"L{each}" for each in range(later) if rng.random() < 0.2]
    rng.shuffle(rows)
    total = sum(map(steps_of, rows)) * rng.choice([0.4, 0.7, 1.5, 1.5])
    rated = [ceil(total * share) / 10 for share in (0.5, 0.3, 0.2)]
    restart = {"min_start_min": 12, "cold_start_min": 90, "cooling_per_min": 0.01}
    return {
        "study": "pickup",
        "step": STEP,
        "outage_age_min": rng.choice([0, 5]),
        "indivisible": indivisible,
        "generators": [
            {"name": "a", "ramp_per_min": rated[0] / 10, "rated": rated[0], "output": 0},
            {"name": "b", "ramp_per_min": 0.05, "rated": rated[1], "restart": restart},
            {
                "name": "c",
                "ramp_per_min": 0.1,
                "rated": rated[2],
                "restart": restart | {"idle_min": 7},
            },
            {"name": "over", "ramp_per_min": 1, "rated": 1, "output": 1.2},
        ],
        "loads": rows,
    }


def steps_of(load):
    return max(ceil(round(load["size"] * load.get("cold_load_factor", 1) / STEP, 6)), 1)


def outage_minutes(keys):
    """For each whole step that generation can give, from none. The arithmetic is exact."""
    units = []
    for unit in keys["generators"]:
        start = 0
        if r := unit.get("restart"):
            idle = r.get("idle_min", 0)
            cooled = 1 - exp(-r.get("cooling_per_min", 0) * idle)
            start = idle + r.get("cold_start_min", 0) * cooled + r["min_start_min"]
        numbers = start, unit["ramp_per_min"], max(unit["rated"] - unit.get("output", 0), 0)
        units.append([Fraction(each).limit_denominator(10**9) for each in numbers])
    bends = sorted({0, *(s for s, _, _ in units), *(s + spare / r for s, r, spare in units)})
    rises = [sum(min(max(t - s, 0) * r, spare) for s, r, spare in units) for t in bends]
    minutes, step = [0], Fraction(str(keys["step"]))
    for t0, t1, p0, p1 in zip(bends, bends[1:], rises, rises[1:], strict=False):
        while len(minutes) * step <= p1:
            minutes.append(t0 + (t1 - t0) * (len(minutes) * step - p0) / (p1 - p0))
    return [round(float(each + keys["outage_age_min"]), 10) for each in minutes]


def unit_cost(load, t):
    total = 0
    for part in load.get("classes") or [{"share": 1, "cost": load["cost"]}]:
        own = next((each for each in part["cost"] if t < each["until_min"]), part["cost"][-1])
        total += part["share"] * (own["a"] + own["b"] * t + own["c"] * t * t)
    return total


def by_assignment(keys, has_levels):
    times, blocks = outage_minutes(keys)[1:], []
    for load in keys["loads"]:
        size, count = STEP / load.get("cold_load_factor", 1), steps_of(load)
        blocks += [(load, size)] * (count - 1) + [(load, load["size"] - (count - 1) * size)]
    times = (times + [1440] * len(blocks))[: len(blocks)]
    cost = np.array([[size * unit_cost(load, t) for t in times] for load, size in blocks])
    if has_levels:
        levels = np.array([load["block"] for load, _ in blocks])
        cost[levels[:, None] != np.sort(levels)] = inf
    return cost[linear_sum_assignment(cost)].sum()


def by_brute_force(keys, has_levels):
    times, loads = outage_minutes(keys), keys["loads"]
    level = {load["name"]: load["block"] * has_levels for load in loads}
    for _ in loads:
        for load in loads:
            for name in load.get("after", ()):
                level[name] = min(level[name], level[load["name"]])

    def cost(order):
        total, taken, tried, back, turn = 0, 0, set(), set(), 0
        for load in order:
            waits = set(load.get("after", ()))
            if level[load["name"]] < turn or not waits <= tried:
                return inf
            turn = level[load["name"]]
            tried.add(load["name"])
            if waits <= back and taken + steps_of(load) < len(times):
                taken += steps_of(load)
                back.add(load["name"])
            total += load["size"] * unit_cost(load, times[taken] if load["name"] in back else 1440)
        return total

    return min(map(cost, permutations(loads)))
