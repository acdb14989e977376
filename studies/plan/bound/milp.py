"""One MILP on its solver, as cuts and states are added to it."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np
from pyomo.common.gc_manager import PauseGC

from ....decomposition.contract import is_proven
from ....decomposition.cut_loop import Effort, Round
from ....instances.arrays import Ints
from ....instances.planning import PlanningCase
from ....models.solver import MilpRequest, MilpRun, Solver, SolverFactory
from ....models.switched_state import TransportState
from ...proofs import MilpRelaxation
from ..encoding import Encoding, Layout
from .cuts import Cut, State
from .expectation import StageExpectation
from .model import PlanModel, stage_cost

_CANDIDATES = 4
_MORE_NODES_WITH_STATES = 10


class PlanMilp(MilpRelaxation[Layout]):
    """The planning MILP of some stages. Its candidates hold a topology for each of them."""

    def __init__(
        self,
        case: PlanningCase,
        stages: Sequence[StageExpectation],
        solver: SolverFactory,
        formulation: type[TransportState],
    ) -> None:
        self._case, self._formulation, self._factory = case, formulation, solver
        self._stages = {each.stage: each for each in stages}
        self._code, self._switched = Encoding(case), stages[0].switched
        self._cuts: dict[Cut, None] = {}
        self._states: set[State] = set()
        self._compiled: tuple[PlanModel, Solver] | None = None
        self._written = 0
        self._optimum: list[Ints] | None = None
        self._last_path = 0
        shares = [stage_cost(self._code, self._switched, stage) for stage in self._stages]
        certain = sum(constant + float(costs[costs < 0].sum()) for constant, costs in shares)
        super().__init__(certain, self._code.cost_resolution)
        self.latest: Layout = self._code.layout(np.tile(self._code.existing, (len(stages), 1)))

    @property
    def runs_aside(self) -> bool:
        return self._compiled is not None and self._compiled[1].runs_aside

    @property
    def has_states(self) -> bool:
        return bool(self._states)

    @property
    def is_solved(self) -> bool:
        """Whether the path that is due has found an optimum which no cut refuses."""
        return self._optimum is not None and self.proof.path == self._last_path

    def add(self, cuts: Sequence[Hashable]) -> bool:
        """Takes those for its own stages. True if any was new."""
        before = len(self._cuts) + len(self._states)
        for cut in cuts:
            if isinstance(cut, State) and cut.stage in self._stages and cut not in self._states:
                self._states.add(cut)
                self._compiled = None
            elif isinstance(cut, Cut) and cut.stage in self._stages:
                self._cuts[cut] = None
                if self._optimum is not None:
                    counts = self._optimum[list(self._stages).index(cut.stage)]
                    if cut.refuses(self._switched.levels_of(counts)):
                        self._optimum = None
        return len(self._cuts) + len(self._states) > before

    def prepare(self, effort: Effort[Layout]) -> Callable[[], Round[Layout]] | None:
        """All work in Pyomo, which is not safe on two threads, is done before this returns."""
        if self.is_solved:
            return None
        model, solver = self._compile()
        solver.add_constraints([model.add_cut(cut) for cut in list(self._cuts)[self._written :]])
        self._written, columns = len(self._cuts), solver.columns(model.model.in_service)
        start = known = None
        if effort.incumbent is not None:
            counts = self._code.counts(effort.incumbent)[list(self._stages)]
            start = columns, np.concatenate([self._switched.levels_of(row) for row in counts])
            known = self._code.cost(effort.incumbent)

        request = MilpRequest(None, effort.nodes, effort.gap, bool(start), start)
        if self.has_states:  # likely the last round, and not one of many that only find cuts
            nodes = effort.nodes and effort.nodes * _MORE_NODES_WITH_STATES
            request = replace(request, nodes=nodes, gap=0.0, is_lean=False)
        request = self.proof.request(request, known)

        def run() -> Round[Layout]:
            if (seconds := effort.seconds_left()) == 0:
                return Round((), False)
            return self._read(
                solver.solve_milp(replace(request, seconds=seconds)), columns, request
            )

        return run

    def stop(self) -> None:
        if self._compiled:
            self._compiled[1].stop()

    def _compile(self) -> tuple[PlanModel, Solver]:
        if self._compiled is None:
            with PauseGC():
                model = PlanModel(self._case, list(self._stages.values()), self._formulation)
                self._write(model)
                self._compiled, self._written = (model, self._factory(model.model)), 0
        return self._compiled

    def _write(self, model: PlanModel) -> None:
        model.write_states(sorted(self._states))

    def _read(self, run: MilpRun, columns: Ints, request: MilpRequest) -> Round[Layout]:
        solution, stages = run.solution, len(self._stages)
        self.proof.take(request, run)
        self._optimum, self._last_path = None, request.path
        found = [
            [self._switched.counts_of(levels) for levels in np.split(values[columns], stages)]
            for values in run.found
        ]
        if solution.status == "optimal" and solution.objective is not None:
            is_closed = not request.gap or solution.bound is None
            is_closed = is_closed or is_proven(
                self.proof.highest(request.path),
                solution.objective,
                self.proven_gap,
                *self.resolutions,
            )
            self._optimum = found[0] if is_closed else None
        layouts = list(dict.fromkeys(self._code.layout(np.array(each)) for each in found))
        self.latest = layouts[0] if layouts else self.latest
        return Round(
            layouts[:_CANDIDATES], solution.status in ("optimal", "infeasible"), run.iterations
        )
