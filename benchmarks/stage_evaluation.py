"""A full evaluation of each stage of rts24: uncached, with no early exit, on one core."""

import sys
from functools import partial

import numpy as np
from stage_peers import Stage, WarmHighs, expect_by_rebuilding
from timing import meets, race

from gridbound.instances.files.study_file import StudyFile
from gridbound.instances.plan.planning import PlanningCase
from gridbound.instances.plan.planning_file import read_planning_case
from gridbound.models.solver import find_solver
from gridbound.studies.plan.subproblems.reliability import StageReliability

ROUNDS, REPEATS = 3, 40


def compare(case: PlanningCase, stage: int) -> tuple[float, float]:
    """How many times faster gridbound is than each peer."""
    plain, counts = Stage(case, stage), case.circuits.existing
    tuned = StageReliability(case, stage, find_solver())

    def ours() -> tuple[float, float]:
        tuned.outages.forget()  # no dispatch is remembered from the round before
        found = tuned.expect(counts)
        return found.shedding_mw, found.curtailment_mw

    quick = {"gridbound": ours, "warm highspy": WarmHighs(plain).expect}
    turns = [*quick.items()] * REPEATS + [("Pyomo rebuilt", partial(expect_by_rebuilding, plain))]
    times, states = race(turns, ROUNDS), len(plain.start) * len(plain.winds)
    solves = tuned.outages.model.solves / ROUNDS / REPEATS
    print(f"stage {stage + 1}: {states} states, {solves:.0f} LPs")
    for name, (seconds, answer) in times.items():
        np.testing.assert_allclose(answer, times["gridbound"][1], atol=1e-5)
        print(f"  {name:14}{1e3 * seconds:9.2f} ms {1e3 * seconds / states:8.3f} ms a state")
    own, warm, rebuilt = (seconds for seconds, _ in times.values())
    return warm / own, rebuilt / own


if __name__ == "__main__":
    rts24 = read_planning_case(StudyFile("rts24"))
    over_warm, over_rebuilt = np.min([compare(rts24, stage) for stage in range(3)], axis=0)
    verdicts = [
        meets("worst stage, against the warm loop", over_warm, 4),
        meets("worst stage, against rebuilding", over_rebuilt, 500),
    ]
    sys.exit(not all(verdicts))
