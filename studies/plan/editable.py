"""The planning MILP of all stages, for experiments."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...decomposition.contract import Proposal
from ...decomposition.evaluator import Evaluator
from ...decomposition.executors import Executor
from ...instances.plan_entries import to_entries
from ...instances.planning_file import read_planning_case
from ...instances.study_file import StudyFile
from ...models.solver import find_solver
from ..result import Answer
from ..study_model import Judged, StudyModel, values_of
from .bound.cuts import Cut, State
from .bound.expectation import stage_expectations
from .bound.extensive import every_state, require_small
from .bound.methods import FORMULATIONS, Prover
from .bound.model import PlanModel
from .checker import check_plan
from .encoding import Encoding, Layout
from .tables import plan_check, plan_tables


class Editable(StudyModel):
    """It starts with no state at all, and gains the cuts and states that `exact` would give it."""

    caveat = "a relaxation: a state may trade shedding against curtailment, and may be congested"

    def __init__(self, file: StudyFile, formulation: str | None) -> None:
        name, self._case = formulation or "disjunctive", read_planning_case(file)
        self.formulations = [each for each in FORMULATIONS if each != "angle"]
        writer, resolution = FORMULATIONS[name], Encoding(self._case).cost_resolution
        self.blank = Answer("", name, self._case.rules.cost_unit, {}, resolution=resolution)
        self._stages = stage_expectations(self._case)
        self._written = PlanModel(self._case, self._stages, writer)
        self._problem = problem = Prover(self._case, find_solver(), writer, 0, 1).problem()
        self._evaluator = Evaluator(problem, Executor(problem, None))
        self._cuts: set[Cut] = set()
        self._states: set[State] = set()
        self.model, self._switched = self._written.model, self._stages[0].switched
        lines, existing = self._case.circuits.lines, self._case.circuits.existing
        kind, count = self._switched.level_line, self._switched.level_count
        self.decisions = [
            {
                "stage": stage + 1,
                "from_bus": int(lines.from_bus[kind[level]]),
                "to_bus": int(lines.to_bus[kind[level]]),
                "circuit": int(count[level]),
                "is_new": bool(count[level] > existing[kind[level]]),
                "variable": variable,
            }
            for (stage, level), variable in self.model.in_service.items()
        ]

    def complete(self) -> None:
        require_small(self._case, self._stages)
        if self._case.circuits.max_retired.any():
            self._written.keep_connected()
        self._write(set(every_state(self._stages)))

    def judge(self, deadline: float | None) -> Judged:
        levels = np.split(values_of(self.model.in_service), len(self._stages))
        layout = self._problem.encoding.layout(np.array([*map(self._switched.counts_of, levels)]))
        (evaluation,) = self._evaluator.evaluate([Proposal(layout, wants_cuts=True)])
        assert evaluation is not None
        for cut in evaluation.cuts:
            if isinstance(cut, Cut) and cut not in self._cuts:
                self._cuts.add(cut)
                self._written.add_cut(cut)
        self._write({each for each in evaluation.cuts if isinstance(each, State)})
        return Judged(evaluation.is_feasible, partial(self._review, layout))

    def _write(self, states: set[State]) -> None:
        if not states <= self._states:
            self._states |= states
            self._written.write_states(sorted(self._states))

    def _review(self, layout: Layout) -> Answer:
        entries = to_entries(self._case, self._problem.encoding.plan(layout))
        verdict = check_plan(self._case, entries)
        solution, check = plan_tables(entries, verdict), plan_check(verdict)
        return replace(self.blank, solution=solution, objective=verdict.cost, check=check)
