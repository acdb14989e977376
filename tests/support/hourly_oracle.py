"""A dispatch over hours once more: one LP with a copy of the network for each outage, on SciPy."""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from synthetic import random_network


class Lp:
    def __init__(self):
        self.costs, self.bounds, self.rows = [], [], []

    def variable(self, low=-np.inf, high=np.inf, cost=0.0):
        self.costs.append(cost)
        self.bounds.append((low, high))
        return len(self.costs) - 1

    def equal(self, terms, low, high=None):
        """With `high`, a slack variable makes it a range."""
        if high is not None:
            terms, low = [*terms, (-1, self.variable(low, high))], 0
        self.rows.append((terms, low))

    def least_cost(self):
        entries = [(v, row, at) for row, (terms, _) in enumerate(self.rows) for v, at in terms]
        values, *places = zip(*entries, strict=True)
        matrix = sparse.csr_array((values, places), (len(self.rows), len(self.costs)))
        found = linprog(self.costs, None, None, matrix, [b for _, b in self.rows], self.bounds)
        assert found.status in (0, 2)
        return found.fun if found.status == 0 else None


def least_cost(keys):
    """The least weighted cost of a study's keys, or None. `outages` is a list of rows."""
    lp, history = Lp(), []
    for row in keys["hours"]:
        history.append(_hour(lp, keys, row["hour"], row["weight"]))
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


def _hour(lp, keys, hour, weight):
    def given(table, column, otherwise):
        return keys[table][hour - 1].get(str(column), otherwise) if table in keys else otherwise

    # A mover has a range, a cost, and a share of its output at each of its buses.
    movers = [
        (
            (own.get("min_mw", 0), given("hourly_availability", row, own["max_mw"])),
            given("hourly_cost", row, own["cost_per_mwh"]),
            [(own["bus"], 1)],
        )
        for row, own in enumerate(keys["generators"], 1)
    ] + [
        (
            (own["min_mw"], own["max_mw"]),
            own["cost_per_mwh"],
            [(own["from"], -1), (own["to"], own["efficiency"])],
        )
        for own in keys.get("links", [])
    ]
    outputs = [lp.variable(*limits, weight * cost) for limits, cost, _ in movers]
    load = {own["bus"]: given("hourly_load", own["bus"], own["load_mw"]) for own in keys["buses"]}
    held, stores = [], []
    if (price := keys.get("value_of_lost_load")) is not None:
        held += [(bus, 1, lp.variable(0, max(mw, 0), weight * price)) for bus, mw in load.items()]
    for own in keys.get("storage", []):
        charge, discharge = (
            lp.variable(0, own["power_mw"], c * weight) for c in (0, own["cost_per_mwh"])
        )
        held += [(own["bus"], -1, charge), (own["bus"], 1, discharge)]
        stores.append((charge, discharge, lp.variable(0, own["energy_mwh"])))
    for lost in [None, *keys.get("outages", [])]:
        moved = outputs
        if lost and keys.get("security") == "corrective":
            moved = [lp.variable(*each[0]) for each in movers]
            most = keys.get("redispatch_mw", np.inf)
            for before, after in zip(outputs, moved, strict=True):
                lp.equal([(1, after), (-1, before)], -most, most)
        supply = [(b, s, v) for (*_, ends), v in zip(movers, moved, strict=True) for b, s in ends]
        _state(lp, keys, lost, supply + held, load)
    return outputs, stores


def _state(lp, keys, lost, supply, load):
    degrees = {bus: lp.variable() for bus in load}
    for row, own in enumerate(keys["branches"], 1):
        if row != lost:
            most = own["rating_mw"] * (keys.get("emergency_rating", 1) if lost else 1)
            flow = lp.variable(-most, most)
            factor = np.radians(100) / own["x_pu"] / own.get("tap", 1)
            across = [(1, degrees[own["from"]]), (-1, degrees[own["to"]])]
            lp.equal([*across, (-1 / factor, flow)], own.get("shift_deg", 0))
            if not lost:
                lp.equal(
                    across, own.get("min_angle_deg", -np.inf), own.get("max_angle_deg", np.inf)
                )
            supply = [*supply, (own["from"], -1, flow), (own["to"], 1, flow)]
    for own in keys["buses"]:
        terms = [(share, variable) for bus, share, variable in supply if bus == own["bus"]]
        lp.equal([*terms, (0, degrees[own["bus"]])], load[own["bus"]] + own.get("shunt_mw", 0))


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
