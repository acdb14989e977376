"""Turns what a solver claims of a MILP into a bound, without taking its word for a proof."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf

from ...models.errors import SolverError
from ...models.solver import MilpRequest, MilpRun
from ..contract import OPTIMAL_GAP, is_proven

_PATHS = 4
# A claim this close to the best answer would make the result optimal.
_CLOSING_GAP = 1.1 * OPTIMAL_GAP
# How far the solver's tolerances can lift a bound above a solution: this share of its objective,
# and so many times the rounding error.
_TOLERATED_EXCESS, _TOLERATED_ROUNDINGS = 1e-5, 1e4
_LONG_SEARCH_ITERATIONS, _WIDEST_SAFE_RANGE = 5000, 1e7


@dataclass
class _Path:
    """What the solver has claimed under one set of settings."""

    claims: list[float] = field(default_factory=lambda: [-inf])
    """Rising."""
    beyond_doubt: float = -inf
    is_tried: bool = False
    is_exhausted: bool = False
    is_wrong: bool = False


class SolverBound:
    """A lower bound from the solves of one MILP, which may gain constraints between them.

    Each solve takes a path: a set of solver settings, such as no presolve. A claim that would close
    the gap or prove infeasibility counts only once a second path makes it too, unless it is beyond
    doubt. A path that claims more than a known solution achieves is wrong, and all its claims are
    withdrawn.

    Parameters
    ----------
    certain : float
        A bound that needs no solver.
    resolution : float
        The largest difference in the objective that is mere rounding error.
    gap : float
        The relative gap at which the best answer is proven.
    """

    def __init__(self, certain: float, resolution: float, gap: float) -> None:
        self.certain, self._resolution, self._gap = certain, resolution, gap
        self.best = inf
        """The objective of the best feasible answer."""
        self.warnings: list[str] = []
        self._paths = [_Path(is_tried=not number) for number in range(_PATHS)]
        self._has_searched = False
        """Whether the last solve took any simplex iteration."""

    @property
    def value(self) -> float:
        """The bound. It is infinite if nothing is feasible."""
        is_confirmed = self._is_confirmed
        if not is_confirmed and self._has_erred and self.path is None:
            # No other path bears out the last one, so its earlier claims are in doubt too.
            return self.certain
        claims = (
            next(each for each in reversed(path.claims) if is_confirmed or not self._closes(each))
            for path in self._paths
            if not path.is_wrong
        )
        return max(self.certain, min(max(claims, default=-inf), self.best))

    @property
    def is_proven(self) -> bool:
        return is_proven(self.value, self.best, self._gap, self._resolution)

    @property
    def path(self) -> int | None:
        """The one that the next solve should take. None if none is left."""
        closing = self._closing_paths
        # Once the claim is confirmed, the last path to make it narrows the gap further.
        skipped = range(closing[-1]) if closing and self._is_confirmed else closing
        usable = (
            n for n, path in enumerate(self._paths) if not (path.is_wrong or path.is_exhausted)
        )
        return next((number for number in usable if number not in skipped), None)

    @property
    def is_confirming(self) -> bool:
        """Whether the next solve is a new path's first, which confirms or replaces a claim."""
        number = self.path
        return not (number is None or self._paths[number].is_tried or self.is_proven)

    def observe(self, objective: float) -> None:
        """Takes the objective of a feasible answer."""
        self.best = min(self.best, objective)
        for path in self._paths:
            self._refute(path, path.claims[-1], self.best, _TOLERATED_EXCESS)

    def request(
        self,
        request: MilpRequest,
        known: float | None = None,
        convert: Callable[[float], float] = float,
    ) -> MilpRequest:
        """The request for the next path, with `on_bound` set. Raises SolverError if none is left.

        `known` is the MILP's objective at a solution that it is known to have. `convert` turns a
        bound on the MILP's objective into one on ours.
        """
        if (number := self.path) is None:
            raise SolverError("no two of the solver's paths agree on a proof")
        self._paths[number].is_tried = True
        request = replace(request, path=number, on_bound=partial(self._report, number, convert))
        if not number:
            return request
        # Given a start, a solver that wrongly finds nothing feasible calls the start optimal.
        # Without one, it has to find the known solution by itself, or be caught.
        start = request.start if self._has_searched and not self._has_erred else None
        return replace(request, start=start, known_objective=known)

    def take(
        self, request: MilpRequest, run: MilpRun, convert: Callable[[float], float] = float
    ) -> None:
        """Takes the outcome of a solve, with the `convert` that its request was given."""
        solution, own = run.solution, self._paths[request.path]
        if solution.objective is not None:
            for path in self._paths:
                self._refute(path, path.claims[-1], convert(solution.objective), OPTIMAL_GAP)
        self._has_searched = run.iterations > 0
        if solution.status == "infeasible":
            self.claim(request.path, convert(inf))
        elif solution.bound is not None:
            self.claim(request.path, convert(solution.bound))
            if _is_beyond_doubt(request, run):
                own.beyond_doubt = max(own.beyond_doubt, convert(solution.bound))

    def claim(self, path: int, bound: float) -> None:
        """Takes a bound that this path has given."""
        if bound > (own := self._paths[path]).claims[-1]:
            self._refute(own, bound, self.best, _TOLERATED_EXCESS)
            own.claims.append(bound)

    def highest(self, path: int) -> float:
        """The highest bound that this path has claimed, confirmed or not."""
        own = self._paths[path]
        return self.certain if own.is_wrong else max(self.certain, own.claims[-1])

    def exhaust(self, path: int) -> None:
        """Notes that this path has solved the MILP, so that to solve it again would add nothing."""
        self._paths[path].is_exhausted = True

    @property
    def _closing_paths(self) -> list[int]:
        paths = enumerate(self._paths)
        return [n for n, path in paths if not path.is_wrong and self._closes(path.claims[-1])]

    @property
    def _is_confirmed(self) -> bool:
        if len(self._closing_paths) >= 2:
            return True
        return not self._has_erred and any(self._closes(path.beyond_doubt) for path in self._paths)

    @property
    def _has_erred(self) -> bool:
        return any(path.is_wrong for path in self._paths)

    def _closes(self, claim: float) -> bool:
        return is_proven(claim, self.best, _CLOSING_GAP, 1.1 * self._resolution)

    def _report(self, path: int, convert: Callable[[float], float], bound: float) -> None:
        if abs(bound) < inf:
            self.claim(path, convert(bound))

    def _refute(self, path: _Path, claim: float, objective: float, share: float) -> None:
        tolerance = share * abs(objective) + _TOLERATED_ROUNDINGS * self._resolution
        if not path.is_wrong and claim > objective + tolerance:
            path.is_wrong = True
            said = "that nothing is feasible" if claim == inf else f"a bound of {claim:.8g}"
            self.warnings.append(
                f"the solver claimed {said}, though a solution of {objective:.8g} is known; its "
                "claims were withdrawn, and it went on with other settings"
            )


def _is_beyond_doubt(request: MilpRequest, run: MilpRun) -> bool:
    """Whether the bound comes from a long search of a well-scaled model.

    False proofs come from tiny coefficients, and most take no search at all. A short solve is also
    cheap to repeat, where a long one would double the time.
    """
    start_alone = request.start is not None and len(run.found) <= 2 and run.nodes <= 1
    is_long = run.iterations > _LONG_SEARCH_ITERATIONS and not start_alone
    return is_long and run.coefficient_range <= _WIDEST_SAFE_RANGE
