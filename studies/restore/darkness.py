"""Explains why each de-energised node is not restored."""

from math import inf

import numpy as np

from .checker import RestoreChecker
from .outage import Switching
from .problem import RestoreProblem
from .survey import Survey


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
        if problems := checker.check(outage.open_rows(tried)).problems:
            return f"fed through branch {link + 1}, {problems[0]}"
        if outage.worth[outage.zone == zone].any():
            return f"no limit: branch {link + 1} could feed it"
        return "it has no load that counts"

    by_zone = {zone: next_to_light(zone) for zone in tries}
    found = {}
    for node in np.flatnonzero(~survey.lit & outage.feeder.nodes.in_service).tolist():
        if outage.is_faulted[node]:
            found[node] = "the fault is there"
        elif not outage.is_reachable[node]:
            found[node] = "no path leads to it from any bank"
        else:
            found[node] = by_zone.get(int(outage.zone[node]), "every path to it is dark")
    return found
