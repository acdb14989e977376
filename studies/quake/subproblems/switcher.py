"""Step 2 for a block of trials: the screen first, and a method for each state that it leaves."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from random import Random
from time import monotonic
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from ....decomposition.algorithm import Algorithm
from ....decomposition.bounding.proofs import SolverBound
from ....decomposition.budget import Budget
from ....decomposition.contract import is_proven
from ....decomposition.evaluator import Evaluator
from ....decomposition.execution.executors import Executor
from ....decomposition.execution.jobs import Jobs
from ....heuristics.exact import Hybrid
from ....instances.arrays import Bools, Floats
from ....instances.quake.quake_file import QuakeKeys
from ....models.errors import OutOfTimeError
from ....models.feeder.radiality import RADIALITY
from ....models.solver import MilpRequest
from ....models.supply.grid import States, SupplyGrid
from ....models.supply.max_flow import MaxFlow
from ....models.supply.screen import Screen
from ....models.supply.switching import SwitchingModel, SwitchingSolver
from ...core.driver import Driver
from ...core.methods import Choice, FromFunction
from ...core.options import Options
from ..neighbourhood import HOT, TURNS_A_WALK, Annealing, Walks
from ..problem import Switching, SwitchingProblem, closed_by

_CACHE_BYTES = 30_000_000
# Together they take about as long as one small MILP.
_BRANCHINGS = 250
# On more sites, the root of one MILP takes seconds, and a run would finish few trials.
_NODES, _MOST_SITES_TO_PROVE = 2000, 150
_GAP = 1e-6
# They end a master that has no end of its own.
_MOST_EVALUATIONS = 100_000


class _Job(NamedTuple):
    """A state, with the screen's bound and forest, which follow from it."""

    state: bytes
    bound: float
    start: Switching


@dataclass(frozen=True)
class Switched:
    """A row for each trial. A line that carries nothing is open.

    `bound` is on the weighted shedding of the load that is left.
    """

    flow_mw: Floats
    served_mw: Floats
    bound: Floats
    is_screened: Bools
    is_whole: bool
    """False if the deadline left a state unsolved."""


def search_alone(
    problem: SwitchingProblem,
    algorithm: Algorithm,
    driver: Driver,
    deadline: float | None,
    most: int = _MOST_EVALUATIONS,
) -> tuple[Switching, float]:
    """One search of many, and its bound. It counts only if it runs to its end.

    If it finds nothing, all is open.
    """
    is_enough = partial(is_proven, problem.bound, resolution=problem.resolution, gap=0)
    budget = Budget(deadline, most, started=0, is_enough=is_enough)
    found = driver.run(problem, algorithm, budget).found
    if found.ending == "interrupted":
        raise KeyboardInterrupt
    if found.ending == "time limit":
        raise OutOfTimeError
    best = found.feasible[-1].candidate if found.feasible else problem.all_open
    return best, max(problem.bound, found.bound)


def _hot_walk(problem: SwitchingProblem, seed: int) -> Walks:
    return Walks(problem, problem.starts, [Annealing(problem, Random(seed).random, HOT)])


class _EachState:
    """Solves a state that the screen has left. Each worker compiles the MILP once."""

    def __init__(
        self, flows: MaxFlow, rules: QuakeKeys, choice: Choice, options: Options, formulation: str
    ) -> None:
        self._flows, self._seed, self._formulation = flows, int(options.seed), formulation
        self._is_exact, self._choice = choice.is_named("exact"), choice
        nodes = _NODES * (flows.grid.sites <= _MOST_SITES_TO_PROVE)
        self._nodes = nodes if rules.trial_nodes is None else rules.trial_nodes
        self._factory = options.find_subproblem_solver()
        algorithm = choice.algorithm
        heuristic = algorithm.heuristic if isinstance(algorithm, Hybrid) else algorithm
        is_limited = heuristic.is_endless and not isinstance(heuristic, FromFunction)
        self._most = rules.trial_evaluations if is_limited else _MOST_EVALUATIONS

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_milp"}

    @cached_property
    def _milp(self) -> SwitchingSolver:
        written = SwitchingModel(self._flows.grid, RADIALITY[self._formulation])
        return SwitchingSolver(written, self._factory)

    def __call__(self, job: _Job, deadline: float | None) -> tuple[Switching, float]:
        state = States(np.frombuffer(job.state)[None], self._flows.grid.sites)
        problem = SwitchingProblem(self._flows, state, 0 if self._is_exact else job.bound)
        problem.starts, seed = [job.start], self._seed + crc32(job.state)
        algorithm, most = self._choice.algorithm, self._most
        if self._choice.is_named("hybrid", "exact"):
            if self._is_exact or self._nodes:
                return self._by_milp(problem, job.start, deadline)
            algorithm, most = FromFunction(_hot_walk), TURNS_A_WALK
        driver = Driver(Options(seed=seed, workers=1), [], self._formulation, self._factory)
        return search_alone(problem, algorithm, driver, deadline, most)

    def _by_milp(
        self, problem: SwitchingProblem, start: Switching, deadline: float | None
    ) -> tuple[Switching, float]:
        """Solves on one path after another, until two agree or a node limit is met."""
        milp, best = self._milp, problem.all_open if self._is_exact else start
        milp.load(problem.state, least=problem.bound)
        proof = SolverBound(problem.bound, problem.resolution, _GAP)
        request = MilpRequest(gap=_GAP / 4, is_lean=True)
        proof.observe(problem.evaluate(best).objectives[0])
        if not self._is_exact:
            request = replace(request, nodes=self._nodes, start=milp.start(closed_by(best)))
        while not proof.is_proven and proof.path is not None:
            seconds = None if deadline is None else max(deadline - monotonic(), 0)
            own = proof.request(replace(request, seconds=seconds), proof.best)
            run = milp.solver.solve_milp(replace(own, on_bound=None))
            if run.solution.status == "time_limit" and not run.is_stopped_by_option:
                raise OutOfTimeError
            proof.take(own, run)
            if not run.is_stopped_by_option:  # the next path would not keep the user's limits
                proof.exhaust(own.path)
            for values in run.found[:1]:
                found = milp.closed_in(values).tobytes()
                if (shed := problem.evaluate(found).objectives[0]) < proof.best:
                    best = found
                    proof.observe(shed)
            is_cut_short = run.solution.status == "node_limit" or run.is_stopped_by_option
            if is_cut_short and not proof.is_confirming:
                break
        return best, proof.value


class Switcher:
    """Equal states of a block are done once. Those that need a method are cached across blocks."""

    def __init__(
        self,
        grid: SupplyGrid,
        rules: QuakeKeys,
        choice: Choice,
        options: Options,
        formulation: str,
        budget: Budget,
    ) -> None:
        self._screen = Screen(grid, 0 if choice.is_named("exact") else _BRANCHINGS)
        self._trusts_screen = choice.is_named("hybrid")
        self._jobs = Jobs(_EachState(self._screen.flows, rules, choice, options, formulation))
        self._room = _CACHE_BYTES // (grid.intact.rows.nbytes + 600)
        self.executor = options.open_executor(self._jobs, budget.deadline, "states")
        self._cache = Evaluator(self._jobs, self.executor, self._room)
        self.method_seconds = 0.0

    def __getstate__(self) -> dict[str, Any]:
        """A worker that takes whole blocks solves their states by itself."""
        executor = Executor(self._jobs, None)
        cache = Evaluator(self._jobs, executor, self._room)
        return vars(self) | {"executor": executor, "_cache": cache}

    def __call__(self, states: States) -> Switched:
        distinct, labels = states.distinct()
        screened = self._screen(distinct)
        closed, bound = screened.closed, screened.bound
        is_screened = screened.is_settled & self._trusts_screen
        hard = np.flatnonzero(~is_screened).tolist()
        jobs = [_Job(distinct.rows[at].tobytes(), bound[at], closed[at].tobytes()) for at in hard]
        began, answers = monotonic(), self._cache.answers(jobs)
        self.method_seconds += monotonic() - began
        for at, answer in zip(hard, answers, strict=True):
            if answer is not None:
                closed[at], bound[at] = closed_by(answer[0]), answer[1]
            elif not self._trusts_screen:  # the screen's forest would flatter the method
                closed[at] = self._screen.grid.is_infeed & (distinct.capacity_mw[at] > 0)
        flows = self._screen.flows.serve(distinct, closed)
        flow_mw, served_mw = flows.flow_mw[labels], flows.served_mw[labels]
        return Switched(flow_mw, served_mw, bound[labels], is_screened[labels], None not in answers)
