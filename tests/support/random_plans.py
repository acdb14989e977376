"""Seeded synthetic planning studies, small enough for brute force, and gridbound's faults on them.

python tests/support/random_plans.py --instances 200 --first 0 --method exact
"""

import argparse
import json
from zlib import crc32

import numpy as np
from plan_oracle import PlanOracle
from synthetic import line, solve

FEATURES = {
    "stages": 0.4,
    "spur": 0.3,
    "unconnected": 0.2,
    "retirement": 0.5,
    "copies": 0.2,
    "shifters": 0.25,
    "shunts": 0.15,
    "areas": 0.3,
    "total": 0.55,
    "value_of_lost_load": 0.7,
    "limits": 0.4,
    "hours": 0.6,
    "hourly_availability": 0.6,
    "hourly_cost": 0.4,
    "wind": 0.4,
    "links": 0.3,
    "minimum_outputs": 0.25,
    "single": 0.8,
    "all": 0.25,
    "connected": 0.3,
    "list": 0.25,
    "probability": 0.05,
    "emergency_rating": 0.25,
    "emergency_mw": 0.25,
    "preventive": 0.35,
    "redispatch_mw": 0.4,
    "budget": 0.15,
    "stage_budget": 0.25,
    "must_build": 0.2,
    "must_not_build": 0.15,
}
"""Each with its chance in a mix. With none, a study is an expansion for the intact network."""
OUTAGES = "single", "all", "connected", "list", "probability"
"""Of several, the last holds."""
NEEDS = {
    "value_of_lost_load": {"total"},
    "limits": {"total"},
    "hourly_availability": {"hours"},
    "hourly_cost": {"hours", "total"},
    "redispatch_mw": {"total"},
    "stage_budget": {"stages"},
}
PROVING = "exact", "hybrid", "benders", "branch-and-bound", "extensive", "milp"
OPTIMAL_GAP, ROUNDING = 1e-4, 1e-6


def random_features(seed):
    rng = np.random.default_rng([seed, 0])
    drawn = {name for name, chance in FEATURES.items() if rng.random() < chance}
    drawn -= {name for name, needed in NEEDS.items() if not needed <= drawn}
    drawn -= set([name for name in OUTAGES if name in drawn][:-1])
    if not drawn & set(OUTAGES[:-1]):
        drawn -= {"emergency_rating", "emergency_mw", "preventive", "redispatch_mw"}
    if "preventive" in drawn:
        drawn -= {"redispatch_mw"}
    return [name for name in FEATURES if name in drawn]


def random_plan_study(seed, features):
    """Returns a study's keys. Each feature has its own random numbers, so it changes no other."""
    features = set(features).union(*(NEEDS.get(name, ()) for name in features))
    assert features <= FEATURES.keys(), features - FEATURES.keys()

    def stream(name):
        return np.random.default_rng([seed, crc32(name.encode())])

    keys = _network(stream, features)
    for add in _add_operation, _add_outages, _add_rules:
        add(keys, stream, features)
    return keys


def _between(rng, low, high):
    return round(float(rng.uniform(low, high)), 3)


def _network(stream, features):
    """A ring with cheap power at one bus and too little dear power at the others."""
    rng = stream("network")
    numbers = rng.choice(np.arange(1, 60), 4, replace=False).tolist()
    ring = numbers[
        : 3 if {"spur", "unconnected"} <= features else 3 + int(stream("size").random() < 0.6)
    ]
    loads = [0, *(_between(rng, 25, 60) for _ in range(3))]
    buses = [
        {"bus": bus, "load_mw": mw, "area": 1 + n % 2}
        for n, (bus, mw) in enumerate(zip(ring, loads, strict=False))
    ]
    load_mw = sum(own["load_mw"] for own in buses)

    def circuit(rng, start, end, low_mw, high_mw):
        x_pu, rating_mw = _between(rng, 0.08, 0.25), _between(rng, low_mw, high_mw)
        return line(start, end, x_pu, rating_mw=rating_mw, cost=_between(rng, 8, 50))

    def unit(rng, bus, low_mw, high_mw):
        return {
            "bus": bus,
            "max_mw": _between(rng, low_mw, high_mw),
            "cost_per_mwh": _between(rng, 40, 90),
        }

    units = [{"bus": ring[0], "max_mw": 500, "cost_per_mwh": _between(rng, 10, 25)}]
    units += [
        unit(rng, own["bus"], 0.1 * own["load_mw"], 0.6 * own["load_mw"]) for own in buses[1:]
    ]
    is_secure = bool(features & set(OUTAGES))
    low_mw, high_mw = np.array([0.3, 0.7] if is_secure else [0.25, 0.55]) * load_mw
    branches = [circuit(rng, ring[n - 1], bus, low_mw, high_mw) for n, bus in enumerate(ring)]
    chords = [(ring[0], bus) for bus in rng.permutation(ring[1:]).tolist()]
    chords += [rng.choice(ring, 2, replace=False).tolist() for _ in range(2)]
    new = [circuit(rng, *ends, 0.6 * load_mw, 1.2 * load_mw) for ends in chords]
    if rng.random() < 0.3:
        new[1] = dict(branches[int(rng.integers(2))])
    is_double = rng.random() < 0.25
    for name, bus in ("spur", 70), ("unconnected", 80):
        if name in features:
            rng = stream(name)
            buses.append({"bus": bus, "load_mw": _between(rng, 8, 20), "area": 2})
            units.append(unit(rng, bus, 4, 40) if name == "spur" else unit(rng, bus, 10, 50))
            links = [circuit(rng, int(rng.choice(ring)), bus, 25, 50) for _ in range(2)]
            branches += links[1:] if name == "spur" else []
            new.insert(1, links[0])

    # Five decisions in one stage make 32 plans, and four in two stages 81.
    decisions = 4 if "stages" in features else 5
    keys = {"buses": buses, "generators": units, "branches": branches, "max_new_circuits": 1}
    keys |= {"retirement": "retirement" in features, "copy_branches": "copies" in features}
    if "retirement" in features:
        rng = stream("retirement")
        branches.append(circuit(rng, *rng.choice(ring, 2, replace=False).tolist(), 15, high_mw))
        rows = [len(branches) - 1, int(rng.integers(len(branches) - 1))][: decisions - 3]
        for row, own in enumerate(branches):
            own["retirable"] = row in rows
        decisions -= len(rows)
    decisions -= "copies" in features
    if is_double and decisions > 3:
        new[0]["max_new"], decisions = 2, decisions - 1
    keys["candidates"] = new = new[:decisions]
    if "copies" in features:  # a candidate that cannot be built keeps its corridor from copies
        for own in [branches[n] for n in stream("copies").permutation(len(branches))]:
            if len(_corridors(branches) - _corridors(new)) > 1 and not _corridors(
                [own]
            ) <= _corridors(new):
                new.append(line(own["from"], own["to"], rating_mw=50, cost=1, max_new=0))
    if "shifters" in features:
        rng = stream("shifters")
        for own in branches[int(rng.integers(len(ring)))], new[int(rng.integers(2))]:
            own["shift_deg"] = _between(rng, -4, 4) * float(rng.choice([1, 1, 5]))
    if "shunts" in features:
        rng = stream("shunts")
        buses[0]["load_mw"], buses[1]["shunt_mw"] = _between(rng, -20, -5), _between(rng, 3, 15)
    return keys


def _corridors(lines):
    return {frozenset((own["from"], own["to"])) for own in lines}


def _add_operation(keys, stream, features):
    buses, units, stages = keys["buses"], keys["generators"], 1 + ("stages" in features)
    numbers, rng = [own["bus"] for own in buses], stream("hours")
    weights = rng.uniform(1, 6, int(rng.integers(2, 5)))

    def by_stage(rng, low, high):
        return [_between(rng, low, high) for _ in range(stages)]

    def by_hour(rng, values, low, high):
        return [
            {"hour": n + 1}
            | {str(key): value * _between(rng, low, high) for key, value in values.items()}
            for n in range(len(weights))
        ]

    if "hours" in features:
        weights *= 8760 / weights.sum()
        keys["hours"] = [{"hour": n, "weight": mw} for n, mw in enumerate(weights.tolist(), 1)]
        keys["hourly_load"] = by_hour(
            rng, {own["bus"]: own["load_mw"] for own in buses[1:3]}, 0.4, 1.3
        )
    if "stages" in features:
        rng = stream("stages")
        keys |= {"stages": 2, "load_scale": [_between(rng, 0.6, 1), _between(rng, 0.8, 1.25)]}
        keys["years_per_stage"] = float(rng.choice([10, 5, 7.5]))
    if "areas" in features:
        keys["areas"] = [{"area": 2, "load_scale": by_stage(stream("areas"), 0.6, 1.4)}]
    if "hourly_cost" in features:
        keys["hourly_cost"] = by_hour(stream("hourly_cost"), {1: 30, 2: 30}, -0.1, 2.5)
    if "minimum_outputs" in features:
        rng = stream("minimum_outputs")
        keys["minimum_outputs"] = True
        units[0]["min_mw"] = _between(rng, 20, 55)
        units[2]["min_mw"] = units[2]["max_mw"] * _between(rng, 0.3, 1)
    if "hourly_availability" in features or {"hours", "wind"} <= features:
        rng = stream("hourly_availability")
        units.append({"bus": int(rng.choice(numbers)), "max_mw": 70, "cost_per_mwh": 1})
        keys["hourly_availability"] = by_hour(rng, {len(units): _between(rng, 20, 70)}, 0, 1)
    if "wind" in features:
        rng = stream("wind")
        farm = {"bus": int(rng.choice(numbers)), "capacity_mw": by_stage(rng, 30, 110)}
        keys["wind_farms"] = [farm | ({"follows": len(units)} if "hours" in features else {})]
        keys |= {} if "hours" in features else {"wind": {"bins": 1}}
    if "links" in features:
        rng = stream("links")
        ends = numbers[0], int(rng.choice(numbers[1:]))
        link = {"from": ends[0], "to": ends[1], "max_mw": _between(rng, 10, 30)}
        lossy = {"min_mw": 0, "efficiency": _between(rng, 0.8, 0.97), "cost_per_mwh": 2}
        lossless = {"min_mw": -link["max_mw"], "efficiency": 1, "cost_per_mwh": 0}
        keys["links"] = [link | (lossy if rng.random() < 0.7 else lossless)]


def _add_outages(keys, stream, features):
    branches = keys["branches"]
    keys["outages"] = ["none", *(name for name in OUTAGES if name in features)][-1]
    if keys["outages"] == "list":
        rows = 1 + stream("list").choice(len(branches), 2, replace=False)
        keys["outages"] = sorted(rows.tolist())
    if keys["outages"] == "probability":
        keys["outage_probability"] = 0.05
    if "emergency_rating" in features:
        keys["emergency_rating"] = _between(stream("emergency_rating"), 1.1, 1.8)
    if "emergency_mw" in features:
        rng = stream("emergency_mw")
        for own in *branches, *keys["candidates"]:
            if rng.random() < 0.6:
                own["emergency_mw"] = own["rating_mw"] * _between(rng, 1, 1.8)
    if "preventive" in features:
        keys["security"] = "preventive"
    if "redispatch_mw" in features:
        keys["redispatch_mw"] = _between(stream("redispatch_mw"), 1, 15)


def _add_rules(keys, stream, features):
    if "total" in features:
        keys["objective"] = "total"
    if "value_of_lost_load" in features:
        keys["value_of_lost_load"] = float(stream("value_of_lost_load").choice([35, 70, 500]))
    if "total" not in features or "limits" in features:
        rng = stream("limits")
        keys["max_shedding_share"] = float(rng.choice([0, 0.003, 0.02]))
        share = float(rng.choice([0.02, 0.08, 0.2, 0.4]))
        if "total" not in features or rng.random() < 0.7:
            keys["max_curtailment_share"] = share
    if "budget" in features:
        keys["budget"] = _between(stream("budget"), 10, 50)
    if "stage_budget" in features:
        keys["budget"] = [
            _between(stream("stage_budget"), 10, 50),
            _between(stream("budget"), 0, 50),
        ]
    new = [own for own in PlanOracle(keys).circuits if own.get("max_new")]
    order = stream("must").permutation(len(new))
    for name, at in zip(("must_build", "must_not_build"), order, strict=False):
        if name in features:
            own, rng = new[at], stream(name)
            entry = {"from": own["from"], "to": own["to"]}
            rivals = [
                each for each in keys["candidates"] if _corridors([each]) == _corridors([own])
            ]
            if len(rivals) > 1 or (rivals and rng.random() < 0.5):
                entry["candidate"] = own["candidate"]
            if name == "must_build" and "stages" in features and rng.random() < 0.6:
                entry["stage"] = 2
            keys[name] = [entry]
    if "must_build" in features and "budget" in keys:  # one that cannot pay for it is bad input
        cost, budget = new[order[0]]["cost"], np.atleast_1d(keys["budget"]).tolist()
        if max(budget[: keys["must_build"][0].get("stage", 1)]) < cost:
            keys["budget"] = [cost, budget[1]] if len(budget) > 1 else cost


def faults_of(oracle, result, must_prove):
    """Yields each way in which a result of `plan` disagrees with brute force."""
    optimum, plan = oracle.optimum
    figures = f"{result.status}, {result.objective} with a bound of {result.bound}"
    figures += f", where the optimum is {optimum} by {plan}"
    if result.has_answer:
        own = oracle.objective(result.solution)
        entries = {action: result.solution[action] for action in ("build", "retire")}
        if own is None:
            broken = oracle.breaches(result.solution) or "a stage"
            yield f"the oracle refuses {entries} for {broken}: {figures}"
        elif abs(own - result.objective) > ROUNDING * abs(own):
            yield f"{entries} costs {own}: {figures}"
    if optimum is None:
        if must_prove and result.status != "infeasible":
            yield f"misses that nothing is feasible: {figures}"
        return
    if result.status == "infeasible":
        yield f"proves falsely that nothing is feasible: {figures}"
    elif must_prove and result.status != "optimal":
        yield f"proves nothing: {figures}"
    if result.bound is not None and result.bound > optimum + ROUNDING * abs(optimum):
        yield f"has a bound above the optimum: {figures}"
    if result.status == "optimal" and abs(result.objective - optimum) > OPTIMAL_GAP * abs(optimum):
        yield f"has another optimum: {figures}"


def solve_plan(keys, method, **options):
    limit = {} if method in PROVING else {"max_evaluations": 300}
    return solve("plan", keys, method=method, **limit, **options)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--instances", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--method", default="exact")
    names = {"nargs": "+", "choices": FEATURES, "default": [], "metavar": "FEATURE"}
    parser.add_argument("--only", **names, help="these features in place of a random mix")
    parser.add_argument("--with", **names, dest="added", help="add these to each mix")
    parser.add_argument("--without", **names, help="take these out of each mix")
    parser.add_argument("--show", action="store_true", help="print each study's keys as JSON")
    given, failed, feasible = parser.parse_args(), 0, 0
    for seed in range(given.first, given.first + given.instances):
        drawn = {*(given.only or random_features(seed)), *given.added} - {*given.without}
        features = [
            n for n in FEATURES if n in drawn and NEEDS.get(n, drawn).isdisjoint(given.without)
        ]
        keys = random_plan_study(seed, features)
        if given.show:
            print(json.dumps(keys))
        oracle = PlanOracle(keys)
        feasible += oracle.optimum[0] is not None
        try:
            result = solve_plan(keys, given.method, time_limit=60)
        except Exception as error:
            faults = [f"crashes: {error!r}"]
        else:
            faults = list(faults_of(oracle, result, given.method in PROVING))
        failed += bool(faults)
        for fault in faults:
            print(f"seed {seed} ({' '.join(features)}): {fault}", flush=True)
    print(f"{failed} of {given.instances} instances have a fault; {feasible} are feasible")
    return bool(failed)


if __name__ == "__main__":
    raise SystemExit(main())
