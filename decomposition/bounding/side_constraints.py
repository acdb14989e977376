"""Linear constraints that a user has added over a problem's decisions.

They are plain data, and know each variable by its name in the master model. They can therefore go
to a worker, into a run's identity, and into any copy of that model.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import fsum, inf
from typing import Any

import numpy as np

from ..contract import C, Evaluation, Problem, Proposal, Subproblem

Decided = Mapping[str, float]
"""The value of each decision variable that is not 0, by its name."""

_TOLERANCE = 1e-7


@dataclass(frozen=True)
class SideConstraint:
    """`lower` <= the sum of each coefficient times its variable <= `upper`."""

    name: str
    terms: tuple[tuple[str, float], ...]
    lower: float = -inf
    upper: float = inf

    def excess(self, decided: Decided) -> float:
        """How far it is broken, in units of its largest coefficient."""
        parts = [factor * decided.get(name, 0) for name, factor in self.terms]
        total, size = fsum(parts), max((abs(each) for _, each in self.terms), default=0) or 1
        excess = max(self.lower - total, total - self.upper)
        return excess / size if excess > _TOLERANCE * fsum(map(abs, parts)) else 0.0


@dataclass(frozen=True)
class SideConstraints:
    """All the constraints of a changed problem. It is false if there is none."""

    rows: tuple[SideConstraint, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.rows)

    def violation(self, decided: Decided | None) -> float:
        """The sum of the excesses. None stands for a candidate that the model cannot express."""
        if decided is None:
            return float(len(self.rows))
        return fsum(row.excess(decided) for row in self.rows)

    def breaches(self, decided: Decided | None) -> Iterator[str]:
        """A sentence for each that is broken."""
        for row in self.rows:
            if decided is None or row.excess(decided):
                yield f"the added constraint {row.name} does not hold"

    def range_of(self, variable: str) -> tuple[float, float]:
        """The bounds that the constraints on this variable alone give it."""
        ends = [
            sorted((row.lower / factor, row.upper / factor))
            for row in self.rows
            for name, factor in row.terms
            if name == variable and len(row.terms) == 1
        ]
        lowers, uppers = zip((-inf, inf), *ends, strict=True)
        return max(lowers), min(uppers)

    def write(self, model: Any) -> None:
        """Adds each whose variables the model has. Leaving one out keeps a relaxation valid."""
        if not self.rows:
            return
        import pyomo.core as pyo

        variables = {each.name: each for each in model.component_data_objects(pyo.Var)}
        model.side_constraints = pyo.ConstraintList()
        for row in self.rows:
            if row.terms and all(name in variables for name, _ in row.terms):
                total = pyo.quicksum(factor * variables[name] for name, factor in row.terms)
                lower, upper = (
                    each if abs(each) < inf else None for each in (row.lower, row.upper)
                )
                model.side_constraints.add((lower, total, upper))


class ConstrainedProblem(Problem[C]):
    """A problem whose evaluations add the violation of some side constraints."""

    def __init__(
        self, problem: Problem[C], constraints: SideConstraints, formulation: str | None
    ) -> None:
        self._problem, self._constraints, self._formulation = problem, constraints, formulation
        self.cache_size, self.is_quick = problem.cache_size, problem.is_quick
        self.is_slow = problem.is_slow

    def __getstate__(self) -> dict[str, Any]:
        """A worker only solves subproblems, so it needs no master model."""
        return {name: each for name, each in vars(self).items() if name != "_master"}

    def assess(self, proposal: Proposal[C], known: Mapping[Any, Any]) -> Evaluation | list[Any]:
        outcome = self._problem.assess(proposal, known)
        if not isinstance(outcome, Evaluation) or outcome.violation == inf:
            return outcome
        added = self._constraints.violation(self.decided(proposal.candidate))
        return replace(outcome, violation=outcome.violation + added)

    def subproblem(self, deadline: float | None) -> Subproblem:
        return self._problem.subproblem(deadline)

    def decided(self, candidate: C) -> Decided | None:
        """The values of the master model's variables at a candidate."""
        master, names = self._master
        if (values := master.start(candidate)) is None:
            return None
        return {names[at]: float(values[at]) for at in np.flatnonzero(values).tolist()}

    @cached_property
    def _master(self) -> tuple[Any, list[str]]:
        master = self._problem.master_model(self._formulation)
        return master, [each.name for each in master.variables]
