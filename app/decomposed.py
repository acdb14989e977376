"""What `gridbound.decompose` returns."""

from collections.abc import Callable
from typing import Any

import pyomo.core as pyo

from gridbound import api
from gridbound.decomposition.algorithm import Algorithm
from gridbound.decomposition.model.checker import put_values
from gridbound.decomposition.model.given import GivenModel
from gridbound.decomposition.model.scaled import Snapshot
from gridbound.studies import InputError, Result, interruptible
from gridbound.studies.model.recheck import values_by_name
from gridbound.studies.model.report import description


class _Text(str):
    """Text that a prompt or a notebook shows as it prints."""

    __repr__: Callable[[str], str] = str.__str__  # type: ignore[assignment]


class Decomposed(GivenModel):
    """A Pyomo model with its master variables. Each call reads the model as it then stands.

    It can stand for an instance of the study `model` in `solve`, `check` and `bench`.
    """

    def describe(self) -> str:
        """The split: the master's variables and constraints, and the blocks."""
        return _Text(description(Snapshot(self)))

    def solve(self, method: str | Algorithm | None = None, **options: Any) -> Result:
        """Solves the model, and checks the answer, which the variables then hold.

        With no answer, they keep the values that they had.

        Parameters
        ----------
        method : str or Algorithm, optional
            `hybrid`, `benders`, `branch-and-bound`, `exact`, `ga`, `pso`, `nsga2`, or any other
            algorithm. By default `hybrid`, or `nsga2` with several objectives.
        **options
            Those of `gridbound.solve`, such as `time_limit`, `seed`, `workers` and `out`. The
            `formulation` is `grouped-cuts`, `single-cut` or `multi-cut`.
        """
        variables = list(self.model.component_data_objects(pyo.Var))
        before, result = [each.value for each in variables], None
        try:
            with interruptible(passes_on=True) as interrupts:  # a large model's check takes a while
                options["progress"] = interrupts.sparing_the_check(options.get("progress"))
                result = api.solve("model", self, method=method, **options)
        finally:
            if result is None or not result.has_answer:
                put_values(variables, before)
        if result.has_answer and options.get("resume"):  # it may be the saved one
            self.load(result)
        return result

    def load(self, result: Result, point: int | None = None) -> None:
        """Puts a result's answer into the variables, or that `point` of its front, from 1."""
        if not isinstance(result, Result):
            raise InputError(f"result is {result!r:.60}; give what solve returns")
        if not result.has_answer or "variables" not in result.solution:
            raise InputError("the result holds no values of variables")
        rows, count = result.solution["variables"], len(result.front)
        if point is not None:
            if point not in range(1, count + 1):
                raise InputError(f"point is {point!r}, but the result's front has {count} points")
            rows = [row for row in result.solution["front_variables"] if row["point"] == point]
        snapshot, stated = Snapshot(self), [(row["variable"], row["value"]) for row in rows]
        put_values(snapshot.variables, values_by_name(snapshot, stated, "the result").tolist())
