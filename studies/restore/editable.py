"""The restoration MILP, for experiments."""

from functools import partial
from typing import Any

from pyomo.core.expr import identify_variables

from ...decomposition.budget import Budget
from ...decomposition.search import Search
from ...instances.errors import InputError
from ...instances.restoration_file import read_restoration_case
from ...instances.study_file import StudyFile
from ...models.radiality import RADIALITY
from ..result import Answer
from ..study_model import Judged, StudyModel, values_of
from .goal import Goal, level_resolution, unit_of
from .model import RestoreModel
from .outage import Switching
from .placeholders import without_placeholders
from .problem import RestoreProblem
from .review import Review


class Editable(StudyModel):
    """It minimises the goal's first level, in `unserved`, `operations` and `losses`."""

    formulations = RADIALITY
    caveat = "a relaxation: tangents stand in for the squares of the currents"

    def __init__(self, file: StudyFile, formulation: str | None) -> None:
        name = formulation or "parent-arcs"
        writer = RADIALITY[name]
        case = without_placeholders(read_restoration_case(file), file.warnings)
        if case.rules.all_faults:
            raise InputError(f"{file.label}: each fault has a model of its own, so name one")
        goal = Goal.of(case.rules, bool(case.fault))
        self._problem = problem = RestoreProblem(case, goal)
        unit, resolution = (
            unit_of(goal.names[0], case.feeder),
            level_resolution(goal.levels[0], case.feeder),
        )
        self.blank = Answer("", name, unit, {}, resolution=resolution)
        self._written = written = RestoreModel(problem.outage, writer, goal.levels[0])
        self.model, self._review = written.model, Review(problem, file.warnings)
        self._has_grid = False
        arcs, numbers = written.arcs, case.feeder.nodes.number
        self.decisions = [
            {
                "branch": int(arcs.link[arc]) + 1,
                "from_bus": int(numbers[arcs.tail[arc]]),
                "to_bus": int(numbers[arcs.head[arc]]),
                "variable": variable,
            }
            for arc, variable in self.model.feeds.items()
        ]

    def complete(self) -> None:
        self._add_grid()
        if (start := self._problem.state(frozenset())) and not start.flow.has_collapsed:
            self._written.physics.touch(start.flow)

    def prepare(self, objective: Any) -> None:
        """Tangents slow each node down, so they come only where losses count."""
        if any(each is self.model.losses for each in identify_variables(objective)):
            self._add_grid()

    def judge(self, deadline: float | None) -> Judged:
        written, is_feeding = self._written, values_of(self.model.feeds) > 0.5
        state = self._problem.state(switching := written.switching(is_feeding))
        if not (holds := state is not None and not state.violation):
            written.refuse(is_feeding)
        if state and not state.flow.has_collapsed:
            written.physics.touch(state.flow)
            for variable, value in zip(written.criteria, state.score, strict=True):
                variable.set_value(value)
        return Judged(holds, partial(self._reviewed, switching))

    def _add_grid(self) -> None:
        if not self._has_grid:
            self._has_grid = True
            self._written.physics.add_grid()

    def _reviewed(self, switching: Switching) -> Answer:
        found: Search[Switching] = Search()
        found.record(switching, self._problem.evaluate(switching), Budget())
        return self._review.best_of(self.blank, found).answer
