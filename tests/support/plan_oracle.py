"""Planning by brute force, on SciPy, straight from a study's keys with inline tables.

Stages count from 0 here, and from 1 in the entries of a plan.
"""

from collections import Counter
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from dispatch_lp import Lp, add_hour, emergency_mw
from oracle import incidence, wind_states
from scipy.sparse.csgraph import connected_components

TOLERANCE_MW = 1e-6
DEFAULTS = {
    "stages": 1,
    "years_per_stage": 10,
    "discount_rate": 0.05,
    "removal_cost_share": 0.15,
    "upkeep_cost_share": 0.2,
    "money_per_cost_unit": 1e6,
    "objective": "investment",
    "load_scale": 1,
    "max_new_circuits": 2,
    "copy_branches": True,
    "retirement": True,
    "minimum_outputs": False,
    "outages": "single",
    "outage_probability": 0.001,
    "security": "corrective",
    "emergency_rating": 1,
    "wind": {"bins": 8},
}
TABLES = "buses", "generators", "branches", "candidates", "areas", "wind_farms", "links", "hours"
SERIES = "hourly_load", "hourly_availability", "hourly_cost"
SHARES = {"max_shedding_share": 5e-5, "max_curtailment_share": 0.05}
OTHERS = "value_of_lost_load", "redispatch_mw", "budget", "must_build", "must_not_build"
LINE = "from", "to", "x_pu", "tap", "shift_deg", "rating_mw", "min_angle_deg", "max_angle_deg"


class PlanOracle:
    """The objective of any plan of a study, and the optimum over all of them.

    A circuit is a row of `branches` with its number as `branch`, or a new one with `candidate`.
    A topology is the number in service of each of `circuits`.
    """

    def __init__(self, keys):
        unknown = keys.keys() - {*DEFAULTS, *TABLES, *SERIES, *SHARES, *OTHERS}
        assert not unknown, f"the oracle does not know {unknown}"
        self.keys = keys = DEFAULTS | {table: [] for table in TABLES} | keys
        self.is_total = keys["objective"] == "total"
        self.shares = [keys.get(key, 1 if self.is_total else SHARES[key]) for key in SHARES]
        self.existing = [own | {"branch": row} for row, own in enumerate(keys["branches"], 1)]
        self.circuits = self.existing + self._new_circuits()
        self._stage_costs = {}

    def objective(self, plan):
        """Returns the objective of `{"build": [...], "retire": [...]}`, or None if infeasible."""
        if self.breaches(plan):
            return None
        total = self.investment(plan)
        for stage in range(self.keys["stages"]):
            if (cost := self.operating_cost(stage, plan)) is None:
                return None
            total += cost
        return total

    @cached_property
    def optimum(self):
        """The least objective and a plan that has it, or (None, None)."""
        best = None, None
        for plan in sorted(self.plans(), key=self.investment):
            value = self.objective(plan)
            if value is not None and (best[0] is None or value < best[0]):
                best = value, plan
                if not self.is_total:
                    break
        return best

    def plans(self):
        """Yields every plan, feasible or not."""
        never, choices = self.keys["stages"] + 1, []
        for own in self.circuits:
            most = int(self._is_retirable(own)) if "branch" in own else own["max_new"]
            entry = {key: own[key] for key in ("from", "to", "branch", "candidate") if key in own}
            choices.append(
                [
                    [entry | {"stage": stage} for stage in stages if stage < never]
                    for stages in combinations_with_replacement(range(1, never + 1), most)
                ]
            )
        for chosen in product(*choices):
            entries = [entry for each in chosen for entry in each]
            yield {
                "build": [entry for entry in entries if "branch" not in entry],
                "retire": [entry for entry in entries if "branch" in entry],
            }

    def investment(self, plan):
        """Returns the discounted cost of building, removal and upkeep."""
        keys, total = self.keys, 0.0
        for stage in range(keys["stages"]):
            upkeep = sum(own["cost"] for own in self.in_service(stage, plan))
            total += self._discount(stage * keys["years_per_stage"]) * (
                self._spent(plan["build"], stage)
                + keys["removal_cost_share"] * self._spent(plan["retire"], stage)
                + keys["upkeep_cost_share"] * upkeep
            )
        return total

    def breaches(self, plan):
        """Returns the keys that the plan breaks, whatever its dispatch."""
        keys, found = self.keys, []
        for at, count in Counter(map(self._index, plan["build"])).items():
            if count > self.circuits[at]["max_new"]:
                found.append("max_new")
        retired = [self.circuits[self._index(entry)] for entry in plan["retire"]]
        if not all(map(self._is_retirable, retired)):
            found.append("retirement")
        spent = np.array([self._spent(plan["build"], stage) for stage in range(keys["stages"])])
        budget = np.atleast_1d(keys.get("budget", np.inf))
        if ((spent if len(budget) > 1 else spent.sum()) > budget * (1 + 1e-9)).any():
            found.append("budget")
        for entry in keys.get("must_build", []):
            at, stage = self._index(entry), entry.get("stage", 1)
            due = self._counted(keys["must_build"], stage)[at]
            is_undone = any(self._is_like(own, self.circuits[at]) for own in retired)
            if self._counted(plan["build"], stage)[at] < due or is_undone:
                found.append("must_build")
        for entry, built in product(keys.get("must_not_build", []), plan["build"]):
            if _names(entry, self.circuits[self._index(built)]):
                found.append("must_not_build")
        return found

    def in_service(self, stage, plan):
        topology = zip(self.circuits, self._topology(stage, plan), strict=True)
        return [own for own, count in topology for _ in range(count)]

    def operating_cost(self, stage, plan):
        """Returns what the stage's operation adds to the objective, or None if it is infeasible."""
        key = stage, self._topology(stage, plan)
        if key not in self._stage_costs:
            self._stage_costs[key] = self._stage_cost(stage, self.in_service(stage, plan))
        return self._stage_costs[key]

    def operation_factor(self, stage):
        """Returns what one unit of money in each year of the stage adds to the objective."""
        years = self.keys["years_per_stage"]
        parts = [min(1, years - year) for year in range(int(np.ceil(years)))]
        worth = sum(part * self._discount(stage * years + year) for year, part in enumerate(parts))
        return worth / self.keys["money_per_cost_unit"]

    def dispatch_keys(self, stage, circuits):
        """Returns the stage as the keys of a `dispatch`. Wind farms follow the generators."""
        keys = self.keys
        branches = [{key: own[key] for key in LINE if key in own} for own in circuits]
        study = self._hours(stage) | {"branches": branches}
        study |= {key: keys[key] for key in ("links", "value_of_lost_load") if keys.get(key)}
        if failing := self._failing(circuits):
            study |= {"outages": failing, "security": keys["security"]}
            if keys["security"] == "corrective" and "redispatch_mw" in keys:
                study["redispatch_mw"] = keys["redispatch_mw"]
            for branch, own in zip(branches, circuits, strict=True):
                branch["emergency_mw"] = emergency_mw(keys, own)
        return study

    def _stage_cost(self, stage, circuits):
        before, now = self._islands(self.existing), self._islands(circuits)
        if len(set(zip(before, now, strict=True))) > len(set(before)):
            return None
        study = self.dispatch_keys(stage, circuits)
        if not self.is_total or min(self.shares) < 1:
            states = self._states(study, circuits)
            if not all(self._keeps_limits(stage, study, each) for each in states):
                return None
        if not self.is_total:
            return 0.0
        lp = Lp()
        for row in study["hours"]:
            add_hour(lp, study, row["hour"], row["weight"] / 8760)
        cost = lp.least_cost()
        return None if cost is None else 8760 * cost * self.operation_factor(stage)

    def _states(self, study, circuits):
        """Yields each set of (weight, dispatch keys) whose means must keep the limits."""
        keys, branches = self.keys, study["branches"]
        intact = _with_every_injection_sheddable(study) | {"outages": []}

        def without(row):
            left = _all_but(branches, row)
            rated = [own | {"rating_mw": emergency_mw(keys, own)} for own in left]
            return intact | {"branches": rated}

        if keys["outages"] == "probability":
            chance = [own.get("outage_probability", keys["outage_probability"]) for own in circuits]
            yield [(1, intact), *((p / (1 - p), without(row)) for row, p in enumerate(chance, 1))]
            return
        if keys["security"] == "preventive" and keys["outages"] != "none":
            yield [(1, study)]
        else:
            yield [(1, without(row)) for row in study.get("outages", [])] or [(1, intact)]
        has_emergency = any(emergency_mw(keys, own) != own["rating_mw"] for own in self.circuits)
        if keys["outages"] != "none" and (keys["outages"] != "single" or has_emergency):
            yield [(1, intact)]

    def _keeps_limits(self, stage, study, states):
        """The states are independent, so the least mean is that in which each has its least."""
        hours = study["hours"]
        variable = [unit for unit in study.get("hourly_availability", [{}])[0] if unit != "hour"]
        total = sum(weight for weight, _ in states) * sum(row["weight"] for row in hours)
        lp, taken, available_mw, load_mw = Lp(), [], 0, 0
        for (weight, state), row in product(states, hours):
            chance, hour = weight * row["weight"] / total, row["hour"]
            outputs, _ = add_hour(lp, _pricing_only_shedding(state), hour, chance)
            taken += [(chance, outputs[int(unit) - 1]) for unit in variable]
            available_mw += chance * sum(
                study["hourly_availability"][hour - 1][unit] for unit in variable
            )
            load_mw += chance * sum(max(mw, 0) for mw in _demand_mw(study, hour).values())
        shed_mw = lp.least_cost()
        if shed_mw is None or shed_mw > self.shares[0] * load_mw + TOLERANCE_MW:
            return False
        if not variable:
            return True
        lp.equal([(cost, at) for at, cost in enumerate(lp.costs) if cost], -1, shed_mw + 1e-9)
        lp.costs = [0.0] * len(lp.costs)
        for chance, at in taken:
            lp.costs[at] = -chance
        most_mw = self.shares[1] * self._variable_capacity_mw(stage)
        return available_mw + lp.least_cost() <= most_mw + TOLERANCE_MW

    def _hours(self, stage):
        """Returns the stage's buses, generators and time series. A wind level is an hour too."""
        keys, farms = self.keys, self.keys["wind_farms"]
        areas = {row["area"]: _at(row["load_scale"], stage) for row in keys["areas"]}
        growth = {
            str(own["bus"]): _at(keys["load_scale"], stage) * areas.get(own.get("area", 1), 1)
            for own in keys["buses"]
        }
        buses = [
            own | {"load_mw": own["load_mw"] * growth[str(own["bus"])]} for own in keys["buses"]
        ]
        units = [
            own | ({} if keys["minimum_outputs"] else {"min_mw": 0}) for own in keys["generators"]
        ]
        farm_mw = {
            str(row): _at(own["capacity_mw"], stage)
            for row, own in enumerate(farms, len(units) + 1)
        }
        units += [
            {"bus": own["bus"], "max_mw": mw, "cost_per_mwh": 0}
            for own, mw in zip(farms, farm_mw.values(), strict=True)
        ]
        if keys["hours"]:
            hours, series = keys["hours"], {key: keys[key] for key in SERIES if key in keys}
            followed = [str(own["follows"]) for own in farms]
            available = series.get("hourly_availability", [])
            shares = [[row[unit] / self._peak_mw(unit) for unit in followed] for row in available]
        else:
            levels = wind_states(keys["wind"]["bins"]) if farms else [(0, 1)]
            hours = [{"hour": n, "weight": 8760 * float(p)} for n, (_, p) in enumerate(levels, 1)]
            series, available = {}, [{"hour": row["hour"]} for row in hours]
            shares = [[share] * len(farms) for share, _ in levels]
        if farms:
            series["hourly_availability"] = [
                row
                | {unit: farm_mw[unit] * share for unit, share in zip(farm_mw, own, strict=True)}
                for row, own in zip(available, shares, strict=True)
            ]
        series["hourly_load"] = [
            {"hour": row["hour"]}
            | {str(own["bus"]): own["load_mw"] for own in buses}
            | {bus: mw * growth[bus] for bus, mw in row.items() if bus != "hour"}
            for row in series.get("hourly_load", [{"hour": row["hour"]} for row in hours])
        ]
        return {"buses": buses, "generators": units, "hours": hours, **series}

    def _peak_mw(self, unit):
        return max(row[unit] for row in self.keys["hourly_availability"])

    def _variable_capacity_mw(self, stage):
        units = self.keys.get("hourly_availability", [{}])[0].keys() - {"hour"}
        farms_mw = sum(_at(own["capacity_mw"], stage) for own in self.keys["wind_farms"])
        return farms_mw + sum(map(self._peak_mw, sorted(units)))

    def _failing(self, circuits):
        """Returns the rows of these circuits whose outage is a contingency."""
        rule = self.keys["outages"]
        rows = [row for row, own in enumerate(circuits, 1) if self._can_fail(own)]
        if rule != "connected":
            return rows
        return [
            row
            for row in rows
            if self._joins(_all_but(circuits, row), circuits[row - 1])
            or all(
                self._joins(_all_but(self.existing, own["branch"]), circuits[row - 1])
                for own in self.existing
            )
        ]

    def _is_retirable(self, circuit):
        is_listed = not isinstance(self.keys["outages"], str) and self._can_fail(circuit)
        return self.keys["retirement"] and circuit.get("retirable", True) and not is_listed

    def _can_fail(self, circuit):
        rule = self.keys["outages"]
        if isinstance(rule, list):
            return circuit.get("branch") in rule
        return rule not in ("none", "probability")

    def _is_like(self, one, other):
        return (
            all(one.get(key) == other.get(key) for key in (*LINE, "cost", "outage_probability"))
            and emergency_mw(self.keys, one) == emergency_mw(self.keys, other)
            and self._can_fail(one) == self._can_fail(other)
        )

    def _islands(self, circuits):
        touches = np.abs(incidence(self.keys, circuits))
        return connected_components(touches.T @ touches)[1].tolist()

    def _joins(self, circuits, line):
        reached = {line["from"]}
        for _ in self.keys["buses"]:
            reached = reached.union(*(_ends(own) for own in circuits if _ends(own) & reached))
        return line["to"] in reached

    def _new_circuits(self):
        keys, most = self.keys, {"max_new": self.keys["max_new_circuits"]}
        new = [most | own | {"candidate": row} for row, own in enumerate(keys["candidates"], 1)]
        for own in sorted(keys["branches"], key=lambda own: -own["rating_mw"]):
            if keys["copy_branches"] and _ends(own) not in map(_ends, new):
                new.append(own | most)
        return new

    def _index(self, entry):
        """Returns the position in `circuits` of an entry to build or retire."""
        if entry.get("branch"):
            assert _ends(entry) == _ends(self.existing[entry["branch"] - 1])
            return entry["branch"] - 1
        (at,) = (
            at for at, own in enumerate(self.circuits) if "branch" not in own and _names(entry, own)
        )
        return at

    def _counted(self, entries, by_stage):
        return Counter(self._index(each) for each in entries if each.get("stage", 1) <= by_stage)

    def _topology(self, stage, plan):
        built, retired = (self._counted(plan[action], stage + 1) for action in ("build", "retire"))
        return tuple(
            ("branch" in own) + built[at] - retired[at] for at, own in enumerate(self.circuits)
        )

    def _spent(self, entries, stage):
        now = [each for each in entries if each["stage"] == stage + 1]
        return sum(self.circuits[self._index(each)]["cost"] for each in now)

    def _discount(self, years):
        return (1 + self.keys["discount_rate"]) ** -years


def _at(series, stage):
    return series[stage] if isinstance(series, list) else series


def _ends(line):
    return {line["from"], line["to"]}


def _all_but(circuits, row):
    return circuits[: row - 1] + circuits[row:]


def _names(entry, circuit):
    is_its_row = entry.get("candidate") in (None, circuit.get("candidate"))
    return _ends(entry) == _ends(circuit) and is_its_row


def _demand_mw(study, hour):
    load_mw = study["hourly_load"][hour - 1]
    return {own["bus"]: load_mw[str(own["bus"])] + own.get("shunt_mw", 0) for own in study["buses"]}


def _pricing_only_shedding(study):
    return {key: value for key, value in study.items() if key != "hourly_cost"} | {
        "generators": [own | {"cost_per_mwh": 0} for own in study["generators"]],
        "links": [own | {"cost_per_mwh": 0} for own in study.get("links", [])],
        "value_of_lost_load": 1,
    }


def _with_every_injection_sheddable(study):
    """In a corrective state a shunt is shed like load, and negative load is spilled for free."""
    demands = [_demand_mw(study, row["hour"]) for row in study["hourly_load"]]
    return study | {
        "buses": [own | {"shunt_mw": 0} for own in study["buses"]],
        "hourly_load": [{str(bus): mw for bus, mw in each.items()} for each in demands],
        "spills": True,
    }
