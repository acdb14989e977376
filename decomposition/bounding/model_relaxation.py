"""A master model on a solver, as the relaxation of a cut loop."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import partial
from math import inf
from time import monotonic
from typing import Any, Generic, TypeVar

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Objective

from ...instances.errors import InputError
from ...models.errors import OutOfTimeError
from ...models.solver import MilpRequest, MilpRun, Solver
from ..algorithm import Context
from ..contract import C, Evaluation, Problem
from .cut_loop import Effort, Relaxation, Round
from .master_model import MasterModel, read_values
from .proofs import SolverBound

M = TypeVar("M", bound=MasterModel[Any])


class CompiledRelaxation(Relaxation[C], Generic[C, M]):
    """Writes and compiles a master model on first use, with the constraints that a user has added.

    Pyomo is not safe on two threads, so `prepare` does all the work in it. The round that it
    returns uses only the solver.
    """

    is_revisable = True
    most_candidates = 4
    """How many of a round's solutions are evaluated."""
    seconds_to_write = 0.0
    """With less time left, the model is not written, since that cannot be cut short."""

    def __init__(self, write: Callable[[], M], context: Context) -> None:
        self._write, self.context = write, context
        self.compiled: tuple[M, Solver] | None = None

    @property
    def runs_aside(self) -> bool:
        return self.compiled is not None and self.compiled[1].runs_aside

    def stop(self) -> None:
        if self.compiled:
            self.compiled[1].stop()

    def compile(self, deadline: float | None) -> tuple[M, Solver]:
        """The master model and its solver."""
        if self.compiled is None:
            if self.seconds_to_write and monotonic() + self.seconds_to_write > (deadline or inf):
                raise OutOfTimeError("there was no time to write the MILP")
            with PauseGC():
                master = with_constraints(self._write(), self.context)
                self.compiled = master, self.context.make_solver(master.model)
        return self.compiled

    def start_at(self, candidate: C | None) -> Any:
        """The integer columns and their values at a candidate, as a solver takes a start."""
        master, solver = self.compile(None)
        if candidate is None or (values := master.start(candidate)) is None:
            return None
        free = [at for at, each in enumerate(master.variables) if _is_free_integer(each)]
        return (
            (
                solver.columns([master.variables[at] for at in free]),
                np.asarray(values, dtype=float)[free],
            )
            if free
            else None
        )

    def round_of(
        self, request: MilpRequest, effort: Effort[C], read: Callable[[MilpRun], Round[C]]
    ) -> Callable[[], Round[C]]:
        """A round that solves the model as it stands, in the time that is left by then."""
        _, solver = self.compile(None)

        def run() -> Round[C]:
            if (seconds := effort.seconds_left()) == 0:
                return Round((), False)
            return read(solver.solve_milp(replace(request, seconds=seconds)))

        return run

    def candidates_in(self, run: MilpRun) -> Round[C]:
        """The distinct candidates that a solve found, the best first."""
        master, solver = self.compile(None)
        found: dict[C, None] = {}
        for values in run.found:
            if len(found) < self.most_candidates:
                found[master.decode(partial(read_values, solver.columns, values))] = None
        return Round.of(run, list(found))


class ModelRelaxation(CompiledRelaxation[C, M]):
    """Any master model as a relaxation. `SolverBound` confirms what the solver claims of it.

    Parameters
    ----------
    write : callable
        Gives a new master model.
    context : Context
    certain : float
        A bound that needs no solver.
    resolution : float
        The largest difference in the objective that is rounding error.
    """

    expects_cuts = True
    """Whether to warn if its optimum proves nothing, and yet earns no cut."""

    def __init__(
        self, write: Callable[[], M], context: Context, certain: float, resolution: float
    ) -> None:
        super().__init__(write, context)
        self.proof = SolverBound(certain, resolution, self.proven_gap)
        self.resolutions = (resolution,)
        self.cuts: dict[Hashable, None] = {}
        self._written = 0
        self._solved_on: int | None = None

    @staticmethod
    def of(problem: Problem[C], context: Context, is_complete: bool) -> "ModelRelaxation[C, Any]":
        """That of a problem's master model in the context's formulation."""

        def write() -> MasterModel[C]:
            master = problem.master_model(context.formulation)
            if is_complete:
                master.complete()
            return master

        return ModelRelaxation(write, context, -inf, problem.resolution)

    @property
    def bound(self) -> float:
        return self.proof.value

    @property
    def is_confirming(self) -> bool:
        return self.proof.is_confirming

    @property
    def warnings(self) -> Sequence[str]:
        return self.proof.warnings

    def observe(self, candidate: C, evaluation: Evaluation) -> None:
        self.proof.observe(evaluation.objectives[0])

    def add(self, cuts: Sequence[Hashable]) -> bool:
        before = len(self.cuts)
        self.cuts |= dict.fromkeys(cuts)
        return len(self.cuts) > before

    def discard(self) -> None:
        """Has the next round write the model anew, with all its cuts."""
        self.compiled, self._written = None, 0

    def prepare(self, effort: Effort[C]) -> Callable[[], Round[C]] | None:
        master, _ = self.compile(effort.deadline)
        if not self._write_cuts() and self._solved_on is not None:
            self.proof.exhaust(self._solved_on)
        if self.proof.path is None and master.is_relaxation:
            if not self.cuts and self.expects_cuts:
                self.proof.warnings.append(
                    "the master model's optimum is not the problem's, and no evaluation gave a cut"
                )
            return None
        start, known = self.start_at(effort.incumbent), None
        if self.proof.best < inf:
            known = (self.proof.best - master.offset) * master.scale
        request = self.proof.request(self.request(effort, start), known, master.objective_of)
        return self.round_of(request, effort, partial(self.read, request))

    def request(self, effort: Effort[C], start: Any) -> MilpRequest:
        """How to solve the next round."""
        return MilpRequest(None, effort.nodes, self.proven_gap / 4, start=start)

    def read(self, request: MilpRequest, run: MilpRun) -> Round[C]:
        """Takes the bound of a solve, and gives its candidates."""
        master, _ = self.compile(None)
        self.proof.take(request, run, master.objective_of)
        found = self.candidates_in(run)
        is_final = run.solution.status not in ("time_limit", "node_limit") or (
            run.solution.status == "node_limit" and request.nodes is None
        )
        # The next path would not keep the user's limits.
        is_final = is_final and not run.is_stopped_by_option
        self._solved_on = request.path if is_final else None
        if is_final and not master.is_relaxation:
            self.proof.exhaust(request.path)
        return found

    def _write_cuts(self) -> bool:
        """Whether the model has changed."""
        master, solver = self.compile(None)
        cuts, self._written = list(self.cuts)[self._written :], len(self.cuts)
        with PauseGC():
            if (constraints := master.add_cuts(cuts)) is None:
                self.compiled = master, self.context.make_solver(master.model)
            elif constraints:
                solver.add_constraints(constraints)
        return constraints != []


def with_constraints(master: M, context: Context) -> M:
    """A new master model, with the constraints that a user has added."""
    for objective in master.model.component_data_objects(Objective, active=True):
        if objective.is_minimizing() != (master.scale > 0):
            raise InputError(
                "a problem minimises, so a master model that maximises needs scale = -1"
            )
    context.constraints.write(master.model)
    return master


def _is_free_integer(variable: Any) -> bool:
    return bool(variable.is_integer() and not variable.fixed)
