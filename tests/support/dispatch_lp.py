"""The LP of a dispatch on SciPy, with a copy of the network for each outage."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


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


def add_hour(lp, keys, hour, weight):
    """Returns the variables of the generators and links, and those of the storage.

    With the key `spills`, which no study has, negative load may be spilled.
    """

    def given(table, column, otherwise):
        return keys[table][hour - 1].get(str(column), otherwise) if table in keys else otherwise

    def output_range(row, own):
        most = given("hourly_availability", row, own["max_mw"])
        return min(own.get("min_mw", 0), most), most

    # A mover has a range, a cost, and a share of its output at each of its buses.
    movers = [
        (
            output_range(row, own),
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
    if keys.get("spills"):
        held += [(bus, 1, lp.variable(mw, 0)) for bus, mw in load.items() if mw < 0]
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


def emergency_mw(keys, branch):
    return branch.get("emergency_mw", keys.get("emergency_rating", 1) * branch["rating_mw"])


def _state(lp, keys, lost, supply, load):
    degrees = {bus: lp.variable() for bus in load}
    for row, own in enumerate(keys["branches"], 1):
        if row != lost:
            most = emergency_mw(keys, own) if lost else own["rating_mw"]
            flow = lp.variable(-most, most)
            factor = np.radians(100) / own["x_pu"] / own.get("tap", 1)
            across = [(1, degrees[own["from"]]), (-1, degrees[own["to"]])]
            lp.equal([*across, (-1 / factor, flow)], own.get("shift_deg", 0))
            if not lost and own.keys() & {"min_angle_deg", "max_angle_deg"}:
                lp.equal(
                    across, own.get("min_angle_deg", -np.inf), own.get("max_angle_deg", np.inf)
                )
            supply = [*supply, (own["from"], -1, flow), (own["to"], 1, flow)]
    for own in keys["buses"]:
        terms = [(share, variable) for bus, share, variable in supply if bus == own["bus"]]
        lp.equal([*terms, (0, degrees[own["bus"]])], load[own["bus"]] + own.get("shunt_mw", 0))
