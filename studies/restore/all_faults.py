"""Restores each single fault in turn, on the workers, and ranks them by their unserved load."""

from contextlib import closing
from dataclasses import dataclass, field, replace
from time import monotonic
from typing import Any

import numpy as np

from ...decomposition.budget import Budget
from ...decomposition.contract import Progress
from ...decomposition.execution.executors import worker_count
from ...decomposition.execution.jobs import Jobs
from ...decomposition.execution.plugins import Plugins
from ...decomposition.storage.serialisation import storable
from ...instances.errors import list_some
from ...instances.restore.restoration_file import Fault, RestorationCase
from ..core.methods import Choice
from ..core.options import Options
from ..core.result import Answer, Check, Table
from .master.model import FORMULATION
from .report.tables import ENERGIES, switch_states
from .study import problem_of, solve_fault
from .subproblems.goal import UNSERVED, level_resolution
from .subproblems.outage import IsolatedFeeder

_SECONDS_A_FAULT, _LEAST_SECONDS = 5.0, 0.05
_PATIENCE = 500
_FAULTS_A_WORKER = 4
_FIGURES = ("unserved_kw", "operations", "loss_kw", "min_voltage_pu")
_COLUMNS = ("fault", "status", "outage_kw", *_FIGURES, "proven", "branch", "bus")
_SHOWN = ("fault", "outage_kw", "unserved_kw", "operations", "loss_kw", "proven")
_CHECKED_BY = "a separate, full power flow of each fault's answer and steps"


@dataclass(frozen=True)
class _Turn:
    """A resumed run takes over the answer, whatever time it would give the fault."""

    fault: Fault
    seconds: float | None = field(compare=False)


@storable("fault outcome")
@dataclass(frozen=True)
class _Outcome:
    """`unserved` and its bound are weighted by priority, in the feeder's unit."""

    row: dict[str, Any]
    unserved: float | None
    bound: float | None
    evaluations: int
    warnings: list[str]


@dataclass(frozen=True)
class _EachFault:
    case: RestorationCase
    options: Options
    choice: Choice
    plugins: Plugins = field(default_factory=Plugins)

    def __call__(self, turn: _Turn, deadline: float | None) -> _Outcome:
        fault, seconds = turn.fault, turn.seconds
        feeder, warnings = self.case.feeder, list[str]()
        problem = problem_of(
            replace(self.case, fault=fault), None if self.choice.runs_to_proof else 1
        )
        budget = Budget(seconds, self.options.max_evaluations, _PATIENCE)
        answer = solve_fault(problem, self.choice, self.options, warnings, budget)
        solution = answer.solution
        if solution["stopped_by"] == "interrupted":
            raise KeyboardInterrupt
        none = "infeasible" if answer.is_infeasible else "no_solution"
        criteria = {row["criterion"]: row for row in solution.get("criteria", ())}
        least = criteria.get("unserved", {})
        outage_kw = feeder.mean_demand @ ~problem.outage.is_healthy * feeder.kw_per_load
        row = {
            "fault": _name(self.case, fault),
            "status": none if answer.objective is None else "solved",
            "outage_kw": float(outage_kw),
            **{name: solution[name] for name in _FIGURES},
            "proven": least.get("proven", False),
            "branch": fault.links[0] + 1 if fault.links else None,
            "bus": int(feeder.nodes.number[fault.nodes[0]]) if fault.nodes else None,
            **switch_states(feeder, solution["open_branches"], solution.get("started_units")),
            **{name: solution[name] for name in ENERGIES if feeder.levels},
        }
        warnings = [f"{row['fault']}: {each}" for each in warnings]
        return _Outcome(row, least.get("value"), least.get("bound"), answer.evaluations, warnings)


def single_faults(case: RestorationCase) -> list[Fault]:
    """Each bank, and each line: a zone of sections, or a closed branch between buses."""
    feeder = case.feeder
    faults = [Fault(nodes=(node,)) for node in feeder.banks.node[~feeder.banks.is_unit].tolist()]
    if not feeder.has_sections:
        return faults + [Fault((link,)) for link in np.flatnonzero(feeder.links.is_closed).tolist()]
    firsts = np.unique(IsolatedFeeder(feeder, Fault(), 1).zone, return_index=True)[1]
    return faults + [Fault(nodes=(n,)) for n in np.setdiff1d(firsts, feeder.banks.node).tolist()]


def solve_all(
    case: RestorationCase, choice: Choice, options: Options, warnings: list[str]
) -> Answer:
    """The objective is the most that any fault leaves unserved."""
    faults, workers = single_faults(case), worker_count(options.workers)
    outcomes: list[_Outcome] = []
    problem = Jobs(_EachFault(case, options.alone(), choice), is_slow=True)
    with closing(options.open_executor(problem, None, "faults")) as executor:
        try:
            while (left := faults[len(outcomes) :]) and (options.deadline or np.inf) > monotonic():
                _show(options, outcomes, len(faults))
                seconds = _seconds_each(options, choice, len(left), workers)
                keys = [_Turn(fault, seconds) for fault in left[: _FAULTS_A_WORKER * workers]]
                solved = executor.solve(keys)
                outcomes += [solved[key] for key in keys]
        except KeyboardInterrupt:
            warnings.append("the run was interrupted")
    warnings += [*executor.warnings, *(each for o in outcomes for each in o.warnings)]
    answer = choice.blank(options.formulation or FORMULATION, case.feeder.unserved_unit)
    return _ranked(case, answer, outcomes, faults[len(outcomes) :])


def _name(case: RestorationCase, fault: Fault) -> str:
    return (
        case.feeder.name(fault.nodes[0]) if fault.nodes else case.feeder.links.name(fault.links[0])
    )


def _seconds_each(options: Options, choice: Choice, left: int, workers: int) -> float | None:
    """What an easy fault does not use goes to those that follow."""
    if options.deadline is None:
        return _SECONDS_A_FAULT if options.is_open_ended and not choice.runs_to_proof else None
    return max(0.8 * (options.deadline - monotonic()) / max(left / workers, 1), _LEAST_SECONDS)


def _show(options: Options, outcomes: list[_Outcome], total: int) -> None:
    if options.progress:
        worst = max((each.unserved for each in outcomes if each.unserved is not None), default=None)
        seconds, evaluations = monotonic() - options.started, sum(o.evaluations for o in outcomes)
        options.progress(Progress(seconds, evaluations, worst, len(outcomes) / total, "faults"))


def _ranked(
    case: RestorationCase, answer: Answer, outcomes: list[_Outcome], untried: list[Fault]
) -> Answer:
    """A fault with no answer comes first. The worst case is then unknown, so nothing is optimal."""
    solved = [each for each in outcomes if each.row["status"] == "solved"]
    failed = [each.row for each in outcomes if each.row["status"] != "solved"]
    rows = sorted((each.row for each in solved), key=lambda r: (-r["unserved_kw"], -r["outage_kw"]))
    notes = [
        f"{what}: {list_some(names)}."
        for what, names in (
            ("No switching within the limits was found for", [row["fault"] for row in failed]),
            ("There was no time for", [_name(case, fault) for fault in untried]),
        )
        if names
    ]
    columns = (*_COLUMNS, *switch_states(case.feeder, None, None))
    columns += ENERGIES if case.feeder.levels else ()
    shown = _SHOWN + tuple(each for each in ("unserved_kwh", "started_units") if each in columns)
    answer = replace(
        answer,
        solution={"faults": Table(columns, failed + rows, shown)},
        message=" ".join(notes),
        evaluations=sum(each.evaluations for each in outcomes),
        has_open_criteria=bool(notes),
        resolution=level_resolution(UNSERVED, case.feeder),
    )
    if not solved:
        return answer
    bounds = [each.bound for each in solved if each.bound is not None]
    worst = max(each.unserved or 0.0 for each in solved)
    check = Check(True, _CHECKED_BY)
    return replace(answer, objective=worst, bound=max(bounds, default=None), check=check)
