"""Checked calls into HiGHS: return codes are tested, and a failed solve is retried another way."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from ...errors import SolverError
from ..base import Status

_STATUSES: dict[Any, Status] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kTimeLimit: "time_limit",
    highspy.HighsModelStatus.kSolutionLimit: "node_limit",
    highspy.HighsModelStatus.kObjectiveTarget: "node_limit",
}
_ERROR = highspy.HighsStatus.kError
_PRIMAL_SIMPLEX = 4
_FALLBACKS: tuple[dict[str, Any], ...] = (
    {},
    {"solver": "simplex", "simplex_strategy": _PRIMAL_SIMPLEX},
    {"presolve": "off"},
    {"solver": "ipm"},
    {"solver": "ipm", "presolve": "off"},
)
_UNCHANGED_BY_PRESOLVE = (
    highspy.HighsPresolveStatus.kNotPresolved,
    highspy.HighsPresolveStatus.kNotReduced,
)


def run(highs: highspy.Highs) -> Status:
    """Solves the model. If that ends inconclusively, tries other algorithms from a cold start."""
    if status := _run_once(highs):
        return status
    for options in _FALLBACKS:
        if status := run_cold(highs, options):
            return status
    ending, costs = highs.getModelStatus(), np.array(highs.getLp().col_cost_)
    if ending == highspy.HighsModelStatus.kUnboundedOrInfeasible and costs.any():
        columns = np.arange(len(costs))
        highs.changeColsCost(len(costs), columns, 0 * costs)
        try:
            status = run(highs)
        finally:
            highs.changeColsCost(len(costs), columns, costs)
        return "unbounded" if status == "optimal" else status
    raise SolverError(
        f"HiGHS ended with: {highs.modelStatusToString(ending)}, by the dual and the primal "
        "simplex and by interior point; try another formulation or solver"
    )


def run_lp(highs: highspy.Highs) -> Status:
    """Like `run`, but re-solves without presolve if a presolved LP is reported infeasible."""
    status = run(highs)
    if status == "infeasible" and highs.getModelPresolveStatus() not in _UNCHANGED_BY_PRESOLVE:
        return run_cold(highs, {"presolve": "off"}) or status
    return status


@contextmanager
def using(highs: highspy.Highs, options: Mapping[str, Any]) -> Iterator[None]:
    """Sets these options for the duration of the `with` block."""
    usual = {key: highs.getOptionValue(key)[1] for key in options}
    for key, value in options.items():
        highs.setOptionValue(key, value)
    try:
        yield
    finally:
        for key, value in usual.items():
            highs.setOptionValue(key, value)


def require_accepted(code: Any) -> None:
    """Raises SolverError if HiGHS has rejected a change to its model."""
    if code == _ERROR:
        raise SolverError("HiGHS rejects the model's data: a number is NaN or far out of range")


def run_cold(highs: highspy.Highs, options: Mapping[str, Any]) -> Status | None:
    """Solves from a cold start under these options. Returns None if that is inconclusive."""
    with using(highs, options):
        highs.clearSolver()
        return _run_once(highs)


def _run_once(highs: highspy.Highs) -> Status | None:
    code = highs.run()
    if code == _ERROR and highs.getOptionValue("threads")[1]:
        # A thread's first solve fixes how many threads HiGHS has there, until they are released.
        highs.resetGlobalScheduler(True)
        code = highs.run()
    return None if code == _ERROR else _STATUSES.get(highs.getModelStatus())
