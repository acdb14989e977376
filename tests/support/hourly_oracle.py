"""A dispatch over hours once more: one LP with a copy of the network for each outage, on SciPy."""

import itertools

import numpy as np
from dispatch_lp import Lp, add_hour
from synthetic import random_network


def least_cost(keys):
    """The least weighted cost of a study's keys, or None. `outages` is a list of rows."""
    lp, history = Lp(), []
    for row in keys["hours"]:
        history.append(add_hour(lp, keys, row["hour"], row["weight"]))
    for at, own in enumerate(keys.get("storage", [])):
        for hour, (_, stores) in enumerate(history):
            charge, discharge, stored = stores[at]
            terms = [(1, stored), (-own["charge_efficiency"], charge)]
            terms.append((1 / own["discharge_efficiency"], discharge))
            if hour or "initial_mwh" not in own:
                lp.equal([*terms, (own["standing_loss"] - 1, history[hour - 1][1][at][2])], 0)
            else:
                lp.equal(terms, own["initial_mwh"])
    for own in keys.get("ramps", []):
        outputs = [movers[own["generator"] - 1] for movers, _ in history]
        if "initial_mw" in own:
            outputs.insert(0, lp.variable(own["initial_mw"], own["initial_mw"]))
        for before, now in itertools.pairwise(outputs):
            lp.equal([(1, now), (-1, before)], -own["down_mw"], own["up_mw"])
    return lp.least_cost()


def random_hours(rng, hours=4):
    """The keys of a synthetic dispatch, with each feature present now and then."""
    keys, chance = random_network(rng, size=5, extra_lines=int(rng.integers(2, 5))), rng.random
    buses = [row["bus"] for row in keys["buses"]]
    keys["generators"] += [
        {"bus": bus, "max_mw": 45, "cost_per_mwh": 70 + bus} for bus in buses[2:]
    ]

    def series(columns, low, high):
        return [
            {"hour": hour, **{str(each): float(rng.uniform(low, high)) for each in columns}}
            for hour in range(1, hours + 1)
        ]

    if chance() < 0.15:  # which may make an island
        del keys["branches"][0]
    keys["hours"] = [
        {"hour": h + 1, "weight": float(rng.choice([1, 1, 3.5]))} for h in range(hours)
    ]
    keys["hourly_load"] = series(buses[:3], 0, 60)
    keys |= {"hourly_availability": series([1], 15, 120)} if chance() < 0.6 else {}
    keys |= {"hourly_cost": series([2], -5, 60)} if chance() < 0.5 else {}
    keys |= {"value_of_lost_load": 400} if chance() < 0.6 else {}
    if chance() < 0.5:
        kinds = (
            {"min_mw": -20, "efficiency": 1, "cost_per_mwh": 0},
            {"min_mw": 0, "efficiency": 0.9, "cost_per_mwh": 2},
        )
        keys["links"] = [
            dict(zip(("from", "to"), rng.choice(buses, 2, replace=False).tolist(), strict=True))
            | {"max_mw": 25, **kind}
            for kind in kinds
        ]
    if chance() < 0.4:
        keys["storage"] = [
            {"bus": int(rng.choice(buses)), "power_mw": 15, "energy_mwh": 25, "cost_per_mwh": 1}
            | {
                "charge_efficiency": 0.9,
                "discharge_efficiency": 0.8,
                "standing_loss": 0.03,
                **start,
            }
            for start in ({}, {"initial_mwh": 10})
        ]
    if chance() < 0.3:
        keys["ramps"] = [
            {"generator": 1, "up_mw": 8, "down_mw": 120},
            {"generator": 2, "up_mw": 15, "down_mw": 9, "initial_mw": 15},
        ]
    if chance() < 0.7:
        rows = 1 + np.flatnonzero(rng.random(len(keys["branches"])) < 0.7)
        keys |= {
            "outages": rows.tolist() or [1],
            "emergency_rating": float(rng.choice([0.9, 1, 1.3])),
        }
        if chance() < 0.5:
            keys |= {"security": "corrective"} | ({"redispatch_mw": 6} if chance() < 0.6 else {})
    return keys
