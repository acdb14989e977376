from dataclasses import dataclass
from time import sleep

import pytest
from commands import WARM_SOLVERS, require_solver
from small_models import covering

import gridbound
from gridbound.algorithms import MILP, Algorithm, Hybrid
from gridbound.decomposition.bounding.time_slices import TimeSlices


@pytest.mark.parametrize("solver", WARM_SOLVERS)
def test_with_one_worker_the_solver_waits_while_the_heuristic_works(solver, monkeypatch):
    require_solver(solver)
    arrivals, overlaps, turns = [0], [], set()
    pause = TimeSlices._pause_if_wanted

    def counted(self):
        arrivals[0] += 1
        pause(self)

    @dataclass(frozen=True)
    class Watching(Algorithm):
        """Sees whether the solver gets on while a batch is made. It stops after some turns."""

        def search(self, problem, context):
            encoding = problem.encoding()
            while len(turns) < 6:
                before = arrivals[0]
                sleep(0.02 if before else 0)
                overlaps.append(arrivals[0] - before)
                turns.add(before)
                yield [encoding.decode([1] * encoding.space.size)] * 50
            raise KeyboardInterrupt

    monkeypatch.setattr(TimeSlices, "_pause_if_wanted", counted)
    problem, method = gridbound.decompose(covering(40, 150)), Hybrid(Watching(), MILP())
    result = problem.solve(method, solver=solver, workers=1, time_limit=600)
    assert (result.solution["stopped_by"], len(turns)) == ("interrupted", 6)
    assert not any(overlaps)
