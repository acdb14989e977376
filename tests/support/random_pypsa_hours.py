"""Compares a dispatch over hours with PyPSA's optimize, on seeded random networks, all synthetic.

As in `random_pypsa`, a warning alone excuses no difference.
"""

import numpy as np
import pandas as pd
import random_pypsa
from random_pypsa import FOR_OPTIMIZE, optimum, remedied

import gridbound

STEP_MW = 0.01
MOST_PRICES_PROBED = 3


class Draw(random_pypsa.Draw):
    """Builds one network with links, storage, ramp limits and weightings, and picks its hours."""

    most_snapshots = 8

    def __init__(self, seed):
        super().__init__(seed)
        n, count = self.n, len(self.n.snapshots)
        for key in self.some(0.6, objective=1, stores=1):
            n.snapshot_weightings[key] = self.rng.choice([0.5, 1, 2, 3], count)
        if self.has_periods:
            n.investment_period_weightings["objective"] = [1, 4]
        is_chosen = self.rng.random(count) < (0.6 if self.happens(0.3) else 1)
        self.positions = np.flatnonzero(is_chosen | (n.snapshots == self.snapshot))

    def sometimes(self, low, high):
        """A set-point or limit in some of the snapshots."""
        values = pd.Series(self.rng.uniform(low, high, len(self.n.snapshots)), self.n.snapshots)
        return values.mask(self.rng.random(len(values)) < 0.7)

    def add(self, kind, **values):
        if kind in ("Generator", "Link") and values["p_nom"] < 300 and self.happens(0.3):
            up, down = self.varying(0.05, 0.4), self.pick([0.2, self.sometimes(0.1, 0.3)])
            values |= self.some(0.7, ramp_limit_up=up, ramp_limit_down=down, p_init=5)
            values |= self.some(0.1, ramp_limit_start_up=0.3, up_time_before=0)
        super().add(kind, **values)

    def costs(self):
        costs = self.some(0.5, marginal_cost=self.varying(0, 9))
        if not self.rarely:
            costs |= self.some(0.1, marginal_cost_quadratic=self.varying(0.01, 0.1))
        return costs

    def devices(self, buses):
        for _ in range(self.rng.integers(3)):
            self.link(*(str(each) for each in self.rng.choice(buses, 3, replace=False)))
        for _ in range(self.rng.integers(3)):
            self.storage_unit(self.pick(buses))
        if self.happens(0.4):
            self.store(self.pick(buses))
        if self.happens(0.4):
            self.n.add("Bus", "tank", carrier="hydrogen")
            self.store("tank")
            for ends in ((self.pick(buses), "tank"), ("tank", self.pick(buses))):
                self.add("Link", bus0=ends[0], bus1=ends[1], p_nom=25, efficiency=0.9)

    def link(self, start, end, third):
        values = {"p_nom": self.rng.uniform(10, 40)} | self.costs() | self.lifetime()
        values |= self.some(0.5, efficiency=self.varying(0.7, 1), p_min_pu=self.varying(-1, 0))
        values |= self.some(0.2, p_max_pu=self.varying(0.5, 1), p_set=self.sometimes(0, 4))
        values |= self.some(self.rarely, p_nom_extendable=True, committable=True, delay=1)
        if self.happens(0.3):
            values |= {"bus2": third, "efficiency2": self.varying(-0.2, 0.2)}
        self.add("Link", bus0=start, bus1=end, **values)

    def of_storage(self):
        values = self.some(0.4, standing_loss=self.varying(0, 0.05)) | self.costs()
        values |= self.some(0.2, marginal_cost_storage=self.varying(0, 2))
        values |= self.some(0.15, sign=self.pick([0.5, 2, -1]), p_set=self.sometimes(-2, 1))
        return values | self.lifetime()

    def storage_unit(self, bus):
        values = {"p_nom": self.rng.uniform(10, 30), "max_hours": self.rng.uniform(1, 4)}
        values |= self.some(0.6, efficiency_store=self.varying(0.8, 1), state_of_charge_initial=9)
        values |= self.some(0.6, efficiency_dispatch=self.varying(0.8, 1))
        values |= self.some(0.3, cyclic_state_of_charge=True, inflow=self.varying(-1, 30))
        values |= self.some(0.3, p_min_pu=self.varying(-1, -0.3), p_max_pu=self.varying(0.3, 1))
        values |= self.some(0.3, spill_cost=self.varying(0, 5), cyclic_state_of_charge_per_period=1)
        values |= self.some(0.15, state_of_charge_set=self.sometimes(4, 9))
        if "p_set" not in (common := self.of_storage()):
            sets = {key: self.sometimes(0, 2) for key in ("p_dispatch_set", "p_store_set")}
            values |= self.some(0.1, **sets)
        values |= self.some(self.rarely, p_nom_extendable=True)
        self.add("StorageUnit", bus=bus, **values | common)

    def store(self, bus):
        values = {"e_nom": self.rng.uniform(20, 60)} | self.of_storage()
        values |= self.some(0.4, e_initial=12, e_cyclic=True, e_initial_per_period=True)
        values |= self.some(0.3, e_min_pu=self.varying(-0.1, 0.1), e_max_pu=self.varying(0.6, 1))
        values |= self.some(0.15, e_set=self.sometimes(6, 12))
        values |= self.some(self.rarely, e_nom_extendable=True)
        self.add("Store", bus=bus, **values)


def dispatch(n, positions):
    network = gridbound.from_pypsa(n, n.snapshots[positions[0]])
    return gridbound.solve("dispatch", network, settings={"hours": (positions + 1).tolist()})


def slopes(n, positions, row, bus, cost):
    """The cost of a little less and of a little more load at a bus, in this row of the hours."""
    weight = n.snapshot_weightings.objective.iloc[positions[row]]
    if len(n.investment_periods):
        weight *= n.investment_period_weightings.objective[n.snapshots[positions[row]][0]]
    for step_mw in (-STEP_MW, STEP_MW):
        moved, is_then = n.copy(), np.arange(len(n.snapshots)) == positions[row]
        moved.add("Load", "probe", bus=bus, p_set=pd.Series(step_mw * is_then, n.snapshots))
        result = dispatch(moved, positions)
        more = result.objective - cost if result.status == "optimal" else np.inf
        yield more / step_mw / weight


def difference(n, positions, result, solved):
    """What differs between our dispatch and PyPSA's, or else nothing."""
    if solved is None or result.status != "optimal":
        return "" if solved is None and result.status == "infeasible" else f"status {result.status}"
    if abs(result.objective - solved.objective) > 1e-6 * max(1, abs(solved.objective)):
        return f"cost {result.objective} against {solved.objective}"
    names = n.c.buses.static.index
    theirs = solved.c.buses.dynamic.marginal_price.iloc[positions].reindex(columns=names).to_numpy()
    ours = result.tables["hourly_lmp"].iloc[:, -len(names) :].to_numpy(float)
    # HiGHS regularises a quadratic cost, which moves prices by about this much.
    tolerance = 1e-2 if solved.model.objective.is_quadratic else 1e-5
    gaps = np.abs(np.nan_to_num(ours) - np.nan_to_num(theirs))
    for cell in np.argsort(-gaps, axis=None)[:MOST_PRICES_PROBED]:
        row, bus = np.unravel_index(cell, gaps.shape)
        if gaps[row, bus] > tolerance:
            less, more = slopes(n, positions, row, names[bus], result.objective)
            price = np.nan_to_num(ours[row, bus])
            if more - less < gaps[row, bus] / 2 or not less - 0.01 <= price <= more + 0.01:
                return f"price {price} at {names[bus]} against {theirs[row, bus]}, row {row}"
    return ""


def outcome(n, positions):
    """Returns `matched`, `infeasible in both`, `warned` and the like, or `FAULT` with its cause."""
    n, was_warned = n.copy(), False
    while True:
        try:
            result = dispatch(n, positions)
        except gridbound.InputError as error:
            if "one period at a time" not in str(error):
                raise
            periods = n.snapshots.get_level_values(0)[positions]
            positions = positions[periods == periods[-1]]
            continue
        try:
            solved = optimum(n, positions)
        except TimeoutError:
            return "not solved by PyPSA"
        except (ValueError, LookupError) as error:
            found = f"PyPSA fails with {error}"
        else:
            found = difference(n, positions, result, solved)
        if not found:
            ending = "infeasible in both" if solved is None else "matched"
            return f"warned, and without that {ending}" if was_warned else ending
        if not (was_warned := remedied(n, result.warnings, FOR_OPTIMIZE)):
            return "not solved by PyPSA" if found.startswith("PyPSA fails") else f"FAULT: {found}"


def outcomes(seed):
    draw = Draw(seed)
    return {"optimize": outcome(draw.n, draw.positions)}


if __name__ == "__main__":
    random_pypsa.main(outcomes, __doc__)
