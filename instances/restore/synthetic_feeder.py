"""Generates a random distribution network with given totals, for restoration studies."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

_TRUNK_A, _LATERAL_A = 1000, 325
_TRUNK_SHARE, _MANUAL_SHARE = 0.4, 0.1
_NEIGHBOURS = 2


@dataclass(frozen=True)
class BankPlan:
    """A transformer bank: capacity and load in A, and numbers of sections and outlets."""

    capacity_a: int
    load_a: int
    sections: int
    outlets: int


def synthetic_feeder(
    banks: Sequence[BankPlan], switches: int, ties: int, trunk_ohm: float, seed: int
) -> dict[str, Any]:
    """Generates a random 6.6 kV distribution network for a restoration study.

    Each outlet of a bank feeds a trunk with laterals. The banks form a ring, and each tie joins the
    areas of two banks at most two places apart.

    Parameters
    ----------
    banks : sequence of BankPlan
        The capacity, load and size of each transformer bank.
    switches : int
        The total number of switches, including the outlets and the ties.
    ties : int
        The number of normally open tie switches.
    trunk_ohm : float
        The mean resistance of a trunk section, in ohms. That of a lateral is three times as high.
    seed : int
        The random seed.

    Returns
    -------
    dict
        The keys of a study file.
    """
    rng, first = Random(seed), 10 ** len(str(len(banks) * 10)) + 1
    sections: list[dict[str, Any]] = []
    closed: list[tuple[int, int]] = []
    areas = []
    for bank, plan in enumerate(banks, 1):
        areas.append(range(first + len(sections), first + len(sections) + plan.sections))
        loads = iter(_split(plan.load_a, plan.sections, rng))
        for size in _split(plan.sections, plan.outlets, rng):
            head, trunk = first + len(sections), max(round(_TRUNK_SHARE * size), 1)
            for number in range(head, head + size):
                is_trunk = number < head + trunk
                above = (
                    number - 1 if is_trunk or rng.random() < 0.5 else rng.randrange(head, number)
                )
                closed.append((bank if number == head else above, number))
                ohm = round(trunk_ohm * (1 if is_trunk else 3) * rng.uniform(0.6, 1.4), 4)
                limit = _TRUNK_A if is_trunk else _LATERAL_A
                sections.append(
                    {"section": number, "load_a": next(loads), "r_ohm": ohm, "max_a": limit}
                )
    opened: dict[tuple[int, int], None] = {}
    while len(opened) < ties:
        own = len(opened) % len(areas)
        other = (own + 1 + len(opened) // len(areas) % _NEIGHBOURS) % len(areas)
        ends = rng.choice(areas[own]), rng.choice(areas[other])
        if ends[0] != ends[1]:
            opened[min(ends), max(ends)] = None
    inner = [ends for ends in closed if ends[0] >= first]
    solid = set(rng.sample(inner, len(closed) + ties - switches))

    def branch(ends: tuple[int, int], is_closed: bool) -> dict[str, Any]:
        is_manual = ends[0] >= first and rng.random() < _MANUAL_SHARE
        switch = "none" if is_closed and ends in solid else "manual" if is_manual else "remote"
        return {"from": ends[0], "to": ends[1], "switch": switch, "closed": is_closed}

    return {
        "study": "restore",
        "voltage_v": 6600,
        "max_drop_v": 660,
        "banks": [{"bank": n, "capacity_a": plan.capacity_a} for n, plan in enumerate(banks, 1)],
        "sections": sections,
        "branches": [branch(each, True) for each in closed] + [branch(e, False) for e in opened],
    }


def _split(total: int, count: int, rng: Random) -> list[int]:
    """Splits `total` at random into `count` integers of uneven size."""
    weights = [rng.uniform(0.4, 1.6) for _ in range(count)]
    parts = [int(total * weight / sum(weights)) for weight in weights]
    for index in rng.sample(range(count), total - sum(parts)):
        parts[index] += 1
    return parts
