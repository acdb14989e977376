"""Step 2 for a block of trials: the screen first, and a method for each state that it leaves."""

from dataclasses import dataclass, replace
from functools import cached_property
from random import Random
from time import monotonic
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np

from ...decomposition.budget import Budget
from ...decomposition.evaluator import Evaluator
from ...decomposition.executors import Executor
from ...decomposition.jobs import Jobs
from ...instances.arrays import Bools, Floats
from ...instances.seismic.quake_file import QuakeKeys
from ...models.errors import OutOfTimeError
from ...models.radiality import RADIALITY
from ...models.solver import MilpRequest, find_solver
from ...models.supply.grid import States, SupplyGrid
from ...models.supply.max_flow import MaxFlow
from ...models.supply.switching import SwitchingModel, SwitchingSolver
from ..options import Options
from ..proofs import SolverBound
from ..result import Answer
from .annealing import HOT, Annealing
from .methods import METHODS
from .problem import Switching, SwitchingProblem, closed_by, search_alone
from .screen import Screen
from .walks import TURNS_A_WALK, Walks

_CACHE_BYTES = 30_000_000
# Together they take about as long as one small MILP.
_BRANCHINGS = 250
# On more sites, the root of one MILP takes seconds, and a run would finish few trials.
_NODES, _MOST_SITES_TO_PROVE = 2000, 150
_GAP = 1e-6
_PUBLISHED_GENERATIONS = 20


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


class _EachState:
    """Each worker compiles the MILP once."""

    def __init__(self, flows: MaxFlow, rules: QuakeKeys, options: Options, answer: Answer) -> None:
        self._flows, self._seed = flows, int(options.seed)
        self._is_exact = METHODS.is_built_in(answer.method, "exact")
        is_ours = METHODS.is_built_in(answer.method, "hybrid", "exact")
        nodes = _NODES * (flows.grid.sites <= _MOST_SITES_TO_PROVE)
        self._nodes = nodes if rules.trial_nodes is None else rules.trial_nodes
        self._method = None if is_ours else METHODS[answer.method]
        self._formulation = RADIALITY[answer.formulation]
        self._factory = find_solver(options.solver, options.solver_options)
        generations = rules.hga.generations
        generations = _PUBLISHED_GENERATIONS if generations is None else generations
        self._hga = rules.hga.model_copy(update={"generations": generations})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_milp"}

    @cached_property
    def _milp(self) -> SwitchingSolver:
        return SwitchingSolver(SwitchingModel(self._flows.grid, self._formulation), self._factory)

    def __call__(self, job: _Job, deadline: float | None) -> tuple[Switching, float]:
        state = States(np.frombuffer(job.state)[None], self._flows.grid.sites)
        problem = SwitchingProblem(self._flows, state, 0 if self._is_exact else job.bound)
        seed = self._seed + crc32(job.state)
        if self._method:
            return search_alone(
                self._method(problem, seed, self._hga), problem, deadline
            ), job.bound
        if self._is_exact or self._nodes:
            return self._by_milp(problem, job.start, deadline)
        walks = Walks(problem, [job.start], [Annealing(problem, Random(seed).random, HOT)])
        return search_alone(walks, problem, deadline, TURNS_A_WALK), job.bound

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
            if run.solution.status == "time_limit":
                raise OutOfTimeError
            proof.take(own, run)
            proof.exhaust(own.path)
            for values in run.found[:1]:
                found = milp.closed_in(values).tobytes()
                if (shed := problem.evaluate(found).objectives[0]) < proof.best:
                    best = found
                    proof.observe(shed)
            if run.solution.status == "node_limit" and not proof.is_confirming:
                break
        return best, proof.value


class Switcher:
    """Equal states of a block are done once. Those that need a method are cached across blocks."""

    def __init__(
        self, grid: SupplyGrid, rules: QuakeKeys, options: Options, answer: Answer, budget: Budget
    ) -> None:
        self._screen = Screen(
            grid, 0 if METHODS.is_built_in(answer.method, "exact") else _BRANCHINGS
        )
        self._trusts_screen = METHODS.is_built_in(answer.method, "hybrid")
        self._jobs = Jobs(_EachState(self._screen.flows, rules, options, answer))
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
