"""Generates a random blackout of a given size, as a pick-up study file."""

import json
from random import Random
from typing import Any

_STEP, _UNITS, _LEVELS = 0.1, 6, 3


def synthetic_blackout(loads: int, blocks: int, seed: int, cover: float = 1.2) -> dict[str, Any]:
    """Returns the keys of a study whose units reach `cover` times the load in about three hours.

    Each load has its own cost curve, of about the size of Nara and Yamashiro's. It may be convex or
    concave, and changes its coefficients after an hour.
    """
    rng = Random(seed)
    ends = [0, *sorted(rng.sample(range(1, blocks), loads - 1)), blocks]
    levels = sorted(rng.randint(1, _LEVELS) for _ in range(loads))
    shares = [rng.uniform(1, 3) for _ in range(_UNITS)]
    ratings = [cover * blocks * _STEP * share / sum(shares) for share in shares]
    return {
        "study": "pickup",
        "description": f"Synthetic: {loads} loads in {blocks} blocks",
        "step": _STEP,
        "outage_age_min": rng.choice((0, 20, 60)),
        "generators": [_unit(index, rated, rng) for index, rated in enumerate(ratings)],
        "loads": [
            {
                "name": f"L{index + 1}",
                "size": round((ends[index + 1] - ends[index]) * _STEP, 1),
                "block": levels[index],
                "priority": index + 1,
                "cost": _cost(rng),
            }
            for index in range(loads)
        ],
    }


def as_toml(keys: dict[str, Any]) -> str:
    return "".join(f"{key} = {_value(value)}\n" for key, value in keys.items())


def _unit(index: int, rated: float, rng: Random) -> dict[str, Any]:
    restart = {"restart": {"min_start_min": rng.randint(5, 40)}}
    own = {"name": f"G{index + 1}", "ramp_per_min": rated / rng.uniform(20, 140), "rated": rated}
    return own | (restart if index % 2 else {"output": 0})


def _cost(rng: Random) -> list[dict[str, float]]:
    a, b, c = rng.uniform(25, 175), rng.uniform(500, 10_000), rng.uniform(-4, 60)
    at_an_hour = a + 60 * b + 3600 * c
    later_b, later_c = rng.uniform(500, 10_000), rng.uniform(0, 20)
    later_a = at_an_hour - 60 * later_b - 3600 * later_c
    return [
        {"until_min": 60, "a": a, "b": b, "c": c},
        {"until_min": 1440, "a": later_a, "b": later_b, "c": later_c},
    ]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
