"""One MILP solve as every solver gets it: the scaled model, the start, the limits and settings."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from math import inf
from time import monotonic
from typing import Any

import numpy as np
from scipy import sparse

from ...instances.arrays import Floats
from ..solver_context import PAUSE_POINT
from .base import MilpRequest, MilpRun, Solution, Status
from .compiler import LinearModel
from .scaling import Scaling, coefficient_range

Options = Mapping[str, Any]

INFINITY = 1e20
"""The size from which a solver takes a number as infinite."""

_LARGE_MODEL_ROWS = 20_000
_LEAST_GAP, _MOST_NODES = 1e-7, 2**31 - 1


@dataclass(frozen=True)
class MilpSettings:
    """What one solver calls its limits, and its settings for each hint of a `MilpRequest`.

    Attributes
    ----------
    seconds, nodes, gap : str or None
        The options that limit the time, the nodes and the relative gap, where it has them.
    objective_limits : tuple of str
        Options that stop a solve, and are in the objective's unit, such as an absolute gap.
    other_limits : tuple of str
        Other options that stop a solve, such as the number of solutions.
    cutoffs : tuple of str
        Options that discard solutions unseen. The solver's bound then holds only for the rest.
    usual, lean, degenerate : mapping
        Settings for every solve, and for those two hints. The user's options override them.
    paths : tuple of mapping
        The settings of each path, which override the user's.
    light_presolve : mapping
        What a large model gets on paths 1 and 2, where no presolve at all would be too slow.
    """

    seconds: str | None = None
    nodes: str | None = None
    gap: str | None = None
    objective_limits: tuple[str, ...] = ()
    other_limits: tuple[str, ...] = ()
    cutoffs: tuple[str, ...] = ()
    usual: Options = field(default_factory=dict)
    lean: Options = field(default_factory=dict)
    degenerate: Options = field(default_factory=dict)
    paths: tuple[Options, ...] = ({},)
    light_presolve: Options = field(default_factory=dict)

    def without_limits(self, options: Options) -> dict[str, Any]:
        """The options that hold for an LP, and for a solve that confirms a proof."""
        limits = {self.seconds, self.nodes, self.gap, *self.objective_limits, *self.other_limits}
        limits.update(self.cutoffs)
        return {key: value for key, value in options.items() if key not in limits}


@dataclass
class MilpEnding:
    """What a solver reports of a scaled MILP. A status of None is "infeasible or unbounded"."""

    status: Status | None
    bound: float | None = None
    solutions: Iterable[Any] = ()
    """The best first."""
    iterations: float = 0
    nodes: float = 0


class ScaledMilp:
    """A MILP and a request, ready for a solver.

    Attributes
    ----------
    model : LinearModel
        Scaled, unless it has a quadratic objective.
    start : tuple of ndarray or None
        The columns of the start and their scaled values.
    settings : dict
        Every option for the solver but the time limit, which `seconds_left` gives.
    pause_point : callable or None
        To be called often during the solve.
    is_stopped : bool
        Whether another thread has asked it to stop.
    """

    def __init__(
        self,
        model: LinearModel,
        hessian: sparse.csc_array,
        request: MilpRequest,
        names: MilpSettings,
        options: Options,
    ) -> None:
        began, self.request, self.hessian = monotonic(), request, hessian
        self._names, self.pause_point, self.is_stopped = names, PAUSE_POINT.get(), False
        self._given = given = names.without_limits(options) if request.path else dict(options)
        self._has_cutoff = not given.keys().isdisjoint(names.cutoffs)
        own_seconds = float(given.pop(names.seconds or "", inf))
        seconds = inf if request.seconds is None else request.seconds
        self._has_own_time_limit = own_seconds < seconds
        self._deadline = began + min(seconds, own_seconds)

        columns, values = request.start or (np.empty(0, int), np.empty(0))
        if hessian.nnz:
            self._scaling = Scaling.none(len(model.cost), len(model.rows.lower))
        else:
            paid = float(np.abs(model.cost[columns] * values).sum())
            self._scaling = Scaling.of(model, request.known_objective, paid)
        self.model = self._scaling.applied(model)
        self.start = request.start and (columns, values / self._scaling.columns[columns])
        self.settings = self._settings()

    @property
    def on_bound(self) -> Callable[[float], None] | None:
        """Takes a scaled bound. None for a partial start, whose sub-MIP has bounds of its own."""
        tell, start = self.request.on_bound, self.start
        if tell is None or (start and len(start[0]) < self.model.is_integer.sum()):
            return None

        def tell_unscaled(bound: float) -> None:
            if (unscaled := self._unscaled_bound(bound)) is not None:
                tell(unscaled)

        return tell_unscaled

    def seconds_left(self) -> float:
        """The time limit, less the time spent on writing the model. Infinite if there is none."""
        return 0.0 if self.is_stopped else max(self._deadline - monotonic(), 0.0)

    def result(
        self, status: Status, ending: MilpEnding, objective: Callable[[Floats], float]
    ) -> MilpRun:
        """The outcome of the solve in the model's own units, with the unscaled `objective`."""
        if self._has_cutoff and status in ("optimal", "infeasible"):
            status = "node_limit"  # neither is proven
        solution, found = Solution(status), []
        if status in ("optimal", "time_limit", "node_limit"):
            solution.bound = self._unscaled_bound(ending.bound)
            found = [self._unscaled(np.array(each, dtype=float)) for each in ending.solutions]
        if found:
            solution.objective, solution.values = objective(found[0]), found[0]
        work = int(ending.iterations), int(ending.nodes)
        is_by_option = bool(self._given or self._has_own_time_limit) and self._is_short(
            solution, work[1]
        )
        return MilpRun(solution, found, *work, coefficient_range(self.model), is_by_option)

    def _settings(self) -> dict[str, Any]:
        names, request, given = self._names, self.request, self._given
        settings = {names.gap: max(request.gap, _LEAST_GAP)} if names.gap else {}
        settings |= names.usual
        settings |= names.degenerate if request.is_degenerate else {}
        settings |= names.lean if request.is_lean else {}
        settings |= given
        for key in given.keys() & names.objective_limits:
            settings[key] = float(given[key]) / self._scaling.objective
        if names.nodes and request.nodes:
            own = float(given.get(names.nodes, inf))
            settings[names.nodes] = int(min(request.nodes, _MOST_NODES, inf if own < 0 else own))
        path = request.path % len(names.paths)
        settings |= names.paths[path]
        is_large = len(self.model.rows.lower) > _LARGE_MODEL_ROWS
        if path in (1, 2) and is_large and not request.is_degenerate:
            settings |= names.light_presolve
        return settings

    def _is_short(self, solution: Solution, nodes: int) -> bool:
        """Whether the solve ended before any limit of the request was reached."""
        if solution.status == "time_limit":
            return self._has_own_time_limit and not self.is_stopped
        if solution.status == "node_limit":
            return nodes < min(self.request.nodes or inf, _MOST_NODES)
        if solution.objective is None or solution.bound is None:
            return False
        size = max(abs(solution.objective), abs(solution.bound), self._scaling.objective)
        return abs(solution.objective - solution.bound) > size * (self.request.gap + 1e-6)

    def _unscaled(self, values: Floats) -> Floats:
        return np.where(self.model.is_integer, np.round(values), self._scaling.columns * values)

    def _unscaled_bound(self, bound: float | None) -> float | None:
        if bound is None or self._has_cutoff or not abs(bound) < INFINITY:
            return None
        return self._scaling.objective * bound
