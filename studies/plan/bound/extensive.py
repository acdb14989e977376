"""The plain MILP: every state of every stage at once, as the baseline for the decomposed one."""

from collections.abc import Iterable, Iterator
from time import monotonic

from ....instances.errors import InputError
from ....instances.planning import PlanningCase
from ....models.errors import OutOfTimeError
from ....models.solver import SolverFactory
from ....models.switched_state import TransportState
from .cuts import State
from .expectation import StageExpectation, stage_expectations
from .milp import PlanMilp
from .model import PlanModel

MAX_LINE_STATES = 200_000
# Compiling the model and starting the solver cannot be cut short, and outlast writing it.
_SHARE_FOR_WRITING = 0.15


class ExtensiveMilp(PlanMilp):
    def __init__(
        self,
        case: PlanningCase,
        solver: SolverFactory,
        formulation: type[TransportState],
        deadline: float | None,
    ) -> None:
        super().__init__(case, stage_expectations(case), solver, formulation)
        self._deadline = deadline
        require_small(case, self._stages.values())

    @property
    def has_states(self) -> bool:
        return True

    def _write(self, model: PlanModel) -> None:
        if self._case.circuits.max_retired.any():
            model.keep_connected()
        model.write_states(self._every_state())

    def _every_state(self) -> Iterator[State]:
        started = monotonic()
        for state in every_state(self._stages.values()):
            spent = monotonic() - started
            if self._deadline and spent > _SHARE_FOR_WRITING * (self._deadline - started) + 0.2:
                raise OutOfTimeError("the extensive MILP cannot be written within the time limit")
            yield state


def every_state(stages: Iterable[StageExpectation]) -> Iterator[State]:
    for each in stages:
        for index, contingency in enumerate(each.outages.contingencies):
            yield from (State(each.stage, index, w) for w in range(len(contingency.winds.chances)))


def require_small(case: PlanningCase, stages: Iterable[StageExpectation]) -> None:
    states = sum(len(c.winds.chances) for each in stages for c in each.outages.contingencies)
    if states * len(case.circuits) > MAX_LINE_STATES:
        raise InputError(
            f"{states:,} states times {len(case.circuits):,} kinds of circuit pass the limit "
            f"of {MAX_LINE_STATES:,} for the extensive MILP; use exact"
        )
