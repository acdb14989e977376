"""Small blackouts with decaying cold load, and their optima by trying every order.

The timeline sums each block's own exponential, and finds each minute by plain bisection.
"""

from math import ceil, exp, inf
from random import Random

from blackouts import random_blackout, unit_cost

DARK_MIN = 1440


def decaying_blackout(seed, loads, indivisible):
    """One of `random_blackout`, with one or several time constants or none, and maybe no step."""
    rng, keys = Random(seed), random_blackout(seed, loads, 9 if indivisible else 2, indivisible)
    constants = rng.choice([[8], [8], [0.2, 8, 40], [None, 15], [None] if indivisible else [3]])
    factors = rng.choice([[2], [1, 1.5, 3]])
    has_step = not indivisible or rng.random() < 0.3
    is_decimal, is_rising = rng.random() < 0.5, rng.random() < 0.5
    for load in keys["loads"]:
        load["cold_load_factor"] = rng.choice(factors)
        if constant := rng.choice(constants):
            load["cold_load_decay_min"] = constant
        if not indivisible:
            load["size"] /= load["cold_load_factor"]
        elif not is_decimal:
            load["size"] *= rng.uniform(0.7, 1.1)
        if is_rising:
            load.pop("classes", None)
            a, b, c = rng.uniform(0, 50), rng.uniform(0, 20), rng.choice([0, 0.2])
            jump = rng.choice([0, 300])
            load["cost"] = [
                {"until_min": 20, "a": a, "b": b, "c": c},
                {"a": a + jump, "b": b, "c": c, "until_min": 10**6},
            ]
    if not has_step:
        del keys["step"]
    return keys


def blocks_of(keys):
    """Each block as its load, its size and the generation that it takes as it returns."""
    step, blocks = keys.get("step"), []
    for own in keys["loads"]:
        shared = {key: keys[key] for key in keys if key.startswith("cold_load")}
        load = {"cold_load_factor": 1} | shared | own
        peak = load["size"] * load["cold_load_factor"]
        steps = ceil(round(peak / step, 6)) if step else 0
        if keys.get("indivisible"):
            blocks.append((load, load["size"], step * steps if step else peak))
        else:
            size = step / load["cold_load_factor"]
            sizes = [size] * (steps - 1) + [load["size"] - (steps - 1) * size]
            blocks += [(load, each, step) for each in sizes]
    return blocks


def return_minute(keys, back, peak):
    """When a block can return after those that are `back`, as (load, peak, minute); or None."""
    units = []
    for unit in keys["generators"]:
        r = {"min_start_min": 0} | unit.get("restart", {})
        cooled = 1 - exp(-r.get("cooling_per_min", 0) * r.get("idle_min", 0))
        start = r.get("idle_min", 0) + r.get("cold_start_min", 0) * cooled + r["min_start_min"]
        units.append((start, unit["ramp_per_min"], max(unit["rated"] - unit.get("output", 0), 0)))
    steady, cold = peak, []
    for load, own, minute in back:
        factor = load["cold_load_factor"] if "cold_load_decay_min" in load else 1
        steady += own / factor
        if factor > 1:
            cold.append((own - own / factor, minute, load["cold_load_decay_min"]))

    def is_covered(t):
        spare = sum(min(max(t - start, 0) * rate, most) for start, rate, most in units) - steady
        if not cold:
            return spare >= -1e-13
        return spare > 1e-11 and spare >= sum(e * exp((since - t) / tau) for e, since, tau in cold)

    low, high = back[-1][2] if back else 0, 1e4
    if not is_covered(high):
        return None
    for _ in range(52):
        middle = (low + high) / 2
        low, high = (low, middle) if is_covered(middle) else (middle, high)
    return high


def by_every_order(keys, has_levels):
    """The least cost over all orders, in which a block that does not fit is passed over."""
    loads, age = keys["loads"], keys.get("outage_age_min", 0)
    level = {load["name"]: load["block"] if has_levels else 0 for load in loads}
    for _ in loads:
        for load in loads:
            for name in load.get("after", ()):
                level[name] = min(level[name], level[load["name"]])

    def least(left, back):
        best, turn = inf if left else 0, min((level[b[0]["name"]] for b in left), default=0)
        waiting, served = ({each[0]["name"] for each in group} for group in (left, back))
        for at, (load, size, peak) in enumerate(left):
            after = set(load.get("after", ()))
            if level[load["name"]] > turn or after & waiting or left[at] in left[:at]:
                continue
            minute = return_minute(keys, back, peak) if after <= served else None
            own = size * unit_cost(load, DARK_MIN if minute is None else round(age + minute, 9))
            now_back = back if minute is None else [*back, (load, peak, minute)]
            best = min(best, own + least(left[:at] + left[at + 1 :], now_back))
        return best

    return least(blocks_of(keys), [])
