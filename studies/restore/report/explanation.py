"""Says what is proven of each criterion, and why each de-energised node stays so."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, repeat
from math import inf
from typing import Any

import numpy as np

from ....instances.restore.feeder import Feeder
from ...core.result import OPTIMAL_GAP, Answer, Table, gap_between
from ..checker import RestoreChecker
from ..problem import RestoreProblem
from ..subproblems.goal import UNSERVED, Score, level_resolution, unit_of
from ..subproblems.outage import Switching
from ..subproblems.survey import Survey

_COLUMNS = ("criterion", "unit", "value", "bound", "proven")


def with_criteria(
    answer: Answer,
    problem: RestoreProblem,
    score: Score,
    later_bounds: Sequence[float],
    least_unserved: float | None,
) -> Answer:
    """Adds the criteria table. A bound assumes optimal earlier criteria, so needs them proven."""
    feeder, goal = problem.case.feeder, problem.goal
    criteria, bounds = Table(_COLUMNS), chain([answer.bound], later_bounds, repeat(None))
    levels = zip(goal.names, goal.levels, goal.objectives(score), bounds, strict=False)
    for name, level, value, bound in levels:
        is_tied = all(row["proven"] for row in criteria)
        criteria.append(_row(feeder, name, level, value, bound if is_tied else None))
    unproven = [row["criterion"] for row in criteria if not row["proven"]]
    unserved = _row(feeder, "unserved", UNSERVED, score.unserved, least_unserved)
    words = list(_darkness(feeder, answer.solution, unserved))
    words += filter(None, [answer.message])
    if unproven and criteria[0]["proven"]:
        words.append(f"Not proven least: {' and '.join(unproven)}.")
    if problem.case.fault and "unserved" not in goal.names:
        criteria.append(unserved)
    solution = {"criteria": criteria, **answer.solution}
    message = " ".join(words)
    return replace(answer, solution=solution, message=message, has_open_criteria=bool(unproven))


def _row(
    feeder: Feeder, name: str, level: Score, value: float, bound: float | None
) -> dict[str, Any]:
    resolution = level_resolution(level, feeder)
    bound = None if bound is None else min(bound, value)
    is_proven = bound is not None and gap_between(value, bound, resolution) <= OPTIMAL_GAP
    return dict(zip(_COLUMNS, (name, unit_of(name, feeder), value, bound, is_proven), strict=True))


def _darkness(feeder: Feeder, solution: dict[str, Any], unserved: dict[str, Any]) -> Iterator[str]:
    if load := solution[f"unserved_{feeder.load_unit.lower()}"]:
        numbers = [row["bus"] for row in solution["dark"] if row["load_kw"]]
        where = feeder.listed(
            np.flatnonzero(np.isin(feeder.nodes.number[: feeder.bus_count], numbers)), 12
        )
        if not feeder.nodes.origin.labels:
            where = f"{'sections' if feeder.has_sections else 'buses'} {where}"
        yield f"{load:,.6g} {feeder.load_unit} stay dark ({where}); the table 'dark' says why."
        if unserved["bound"]:
            is_even = len(set(feeder.nodes.priority[feeder.nodes.demand > 0])) == 1
            more = "more" if is_even else "more, by priority"
            yield f"No switching within the limits serves {more if unserved['proven'] else 'all'}."


def reasons(
    problem: RestoreProblem, checker: RestoreChecker, switching: Switching
) -> dict[int, str]:
    """Returns a reason per node. A zone next to an energised one is tried by its best switch."""
    outage, survey = problem.outage, Survey(problem, switching)
    tries: dict[int, list[tuple[float, int, Switching]]] = {}
    links, _, dark = survey.frontier
    for link, zone in zip(links.tolist(), outage.zone[dark].tolist(), strict=True):
        tried = survey.after_pick_up([(zone, link)])
        state = problem.state(tried)
        tries.setdefault(zone, []).append((state.violation if state else inf, link, tried))

    def next_to_light(zone: int) -> str:
        _, link, tried = min(tries[zone])
        name = outage.feeder.links.name(link)
        if problems := checker.check(
            outage.open_rows(tried), None, outage.started_units(tried)
        ).problems:
            return f"fed through {name}, {problems[0]}"
        if outage.worth[outage.zone == zone].any():
            return f"no limit: {name} could feed it"
        return "it has no load that counts"

    by_zone = {zone: next_to_light(zone) for zone in tries}
    found = {}
    is_dark = ~survey.lit & outage.feeder.nodes.in_service
    for node in np.flatnonzero(is_dark[: outage.feeder.bus_count]).tolist():
        if outage.is_faulted[node]:
            found[node] = "the fault is there"
        elif not outage.is_reachable[node]:
            found[node] = "no path leads to it from any bank"
        else:
            found[node] = by_zone.get(int(outage.zone[node]), "every path to it is dark")
    return found
