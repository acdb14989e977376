"""Synthetic networks and studies, as the keys of a study file."""

import re
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np
import oracle
from hypothesis import strategies as st

import gridbound
from gridbound.instances.dispatch.dispatch_file import read_dispatch_case
from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.plan.planning_file import read_planning_case

EMPTY = Path(__file__).with_name("empty.toml")
SEEDS = st.integers(0, 2**32 - 1)

_TRIANGLE = Path(__file__).parents[2] / "examples" / "triangle.m"
CASE_TEXT = re.sub(r"(?m)^%.*\n", "", _TRIANGLE.read_text("utf-8"))
"""Line 10-35 binds: the units give 60 and 30 MW for 1500 $/h, at prices of 10, 30 and 50."""


def case_file(folder, *edits, tail=""):
    """CASE_TEXT as a file, with each (old, new) replaced and `tail` from line 22 on."""
    text = CASE_TEXT
    for old, new in edits:
        assert old in text
        text = text.replace(old, new, 1)
    path = folder / "triangle.m"
    path.write_text(text + tail)
    return path


def numbers_of(network):
    tables = network.buses, network.generators, network.branches
    columns = [getattr(table, each.name) for table in tables for each in fields(table)[1:]]
    return [np.asarray(column).tolist() for column in columns]


def solve(study, keys, **options):
    return gridbound.solve(study, EMPTY, settings=keys, **{"workers": 1, **options})


def planning_case(keys):
    return read_planning_case(StudyFile(EMPTY, keys))


def network_of(keys):
    return read_dispatch_case(StudyFile(EMPTY, keys)).network


def line(start, end, x_pu=0.1, **columns):
    return {"from": start, "to": end, "x_pu": x_pu, **columns}


def random_network(rng, size=6, extra_lines=4, odd=True):
    """Connected. With `odd`: taps, shifts, shunts, angle limits and negative loads too."""

    def now_and_then(**spans):
        chosen = [name for name in spans if odd and rng.random() < 0.15]
        return {name: float(rng.uniform(*spans[name])) for name in chosen}

    numbers = rng.choice(np.arange(1, 100), size, replace=False).tolist()
    buses = [
        {"bus": bus, "load_mw": float(rng.choice([0, 20, 35, 60]))}
        | now_and_then(shunt_mw=(0, 3), load_mw=(-15, 15))
        for bus in numbers
    ]
    ends = [(numbers[rng.integers(index)], numbers[index]) for index in range(1, size)]
    ends += [rng.choice(numbers, 2, replace=False).tolist() for _ in range(extra_lines)]
    branches = [
        line(*pair, float(rng.uniform(0.05, 0.3)), r_pu=float(rng.uniform(0, 0.03)))
        | {"rating_mw": float(rng.choice([40, 70, 120]))}
        | now_and_then(
            tap=(0.9, 1.1), shift_deg=(-3, 3), min_angle_deg=(-9, -4), max_angle_deg=(4, 9)
        )
        for pair in ends
    ]
    generators = [
        {"bus": bus, "max_mw": float(rng.uniform(15, 40) * size)}
        | {"cost_per_mwh": float(rng.uniform(10, 50))}
        | now_and_then(min_mw=(0, 15))
        for bus in rng.choice(numbers, 3).tolist()
    ]
    return {"buses": buses, "generators": generators, "branches": branches}


def random_study(rng, farms=1, **network):
    keys = random_network(rng, **network)
    for branch in keys["branches"]:
        branch["cost"] = float(rng.integers(1, 9))
    sites = rng.choice([row["bus"] for row in keys["buses"]], farms).tolist()
    keys["wind_farms"] = [{"bus": bus, "capacity_mw": float(rng.uniform(20, 160))} for bus in sites]
    return keys | {"minimum_outputs": False}


def ring_study(seed):
    """Four buses in a ring, over two stages: few enough plans to try them all."""
    rng = np.random.default_rng(seed)
    keys = random_study(rng, size=4, extra_lines=1, odd=False)
    numbers = [row["bus"] for row in keys["buses"]]
    for index, branch in enumerate(keys["branches"]):
        branch["from"], branch["to"] = numbers[index - 1], numbers[index]
    keys |= {"stages": 2, "load_scale": [1.0, float(rng.uniform(0.6, 1.4))], "wind": {"bins": 1}}
    return keys | {"max_new_circuits": 1, "max_shedding_share": 0.005, "max_curtailment_share": 0.1}


@cache
def small_study(seed):
    """A ring, with its optimum by brute force."""
    return ring_study(seed), oracle.cheapest_plan(ring_study(seed))


def odd_study(rng, **keys):
    """A small mesh under any of the rules, with circuits that cannot be retired or built."""
    study = random_study(rng, int(rng.integers(3)), size=4, extra_lines=2)
    for branch in study["branches"]:
        branch |= {"retirable": bool(rng.random() < 0.7)}
        if rng.random() < 0.1:
            del branch["rating_mw"]
        if rng.random() < 0.03:
            branch["x_pu"] *= -0.3
    outages = str(rng.choice(["single", "single", "probability", "none"]))
    if outages == "probability":
        study["outage_probability"] = float(rng.choice([0.01, 0.2]))
    if rng.random() < 0.3:
        study["buses"].append({"bus": 100, "load_mw": float(rng.choice([0, 25]))})
        ends = [row["bus"] for row in study["buses"][:2]]
        study["candidates"] = [line(100, bus, rating_mw=50, cost=3) for bus in ends]
        study["branches"].pop()
    return study | {
        "outages": outages,
        "samples": int(rng.choice([0, 0, 0, 60])),
        "wind": {"bins": 1, "independent": bool(rng.random() < 0.3)},
        "wind_rule": str(rng.choice(["curtail", "must-take"])),
        "minimum_outputs": bool(rng.random() < 0.5),
        "max_new_circuits": 1,
        "max_shedding_share": float(rng.choice([0, 0.002, 0.03])),
        "max_curtailment_share": float(rng.choice([0.02, 0.2, 0.5])),
        **keys,
    }


def two_bus_study(**keys):
    """One 60 MW line feeds 50 MW of load, so a second is needed once outages count."""
    return {
        "buses": [{"bus": 1, "load_mw": 0}, {"bus": 2, "load_mw": 50}],
        "generators": [{"bus": 1, "max_mw": 200, "cost_per_mwh": 10}],
        "branches": [line(1, 2, rating_mw=60, cost=10)],
        **keys,
    }
